"""Split the rows of a table into cells and read the plain numbers among them. The loop is native/src/tokeniser.c."""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bytes, Floats, Int32s, Ints
from ecgcodec.formats.table.cells import Dialect
from ecgcodec.native import Out, c_function

NUMBER, CLOCK, TEXT = 0, 1, 2

_MAX_EXPONENT = 64


class Tokens(NamedTuple):
    """The rows of a text. Comments, and lines with no filled cell, are not rows.

    `values` is (columns, rows): NaN for an empty cell, and infinite for one that is left to `value_of`. `edges` is
    (rows, columns, 2): where each cell begins and ends. `counts` has each row's number of cells, without remarks and
    empty cells past the last column. `empty_rows` counts the lines that hold only separators, and `remarks` the
    comments and the rows that go on with words.
    """

    values: Floats
    edges: Int32s
    counts: Int32s
    used_bytes: int
    empty_rows: int
    remarks: int


def tokenise(data: bytes, dialect: Dialect, kinds: list[int], max_rows: int) -> Tokens:
    """Up to `max_rows` rows of `data`, whose columns are each NUMBER, CLOCK or TEXT."""
    text = np.frombuffer(data + b"\n", np.uint8)
    room = min(int(np.count_nonzero(text <= ord("\r"))), max_rows)
    values, edges = np.empty((len(kinds), room)), np.empty((room, len(kinds), 2), np.int32)
    counts, totals = np.empty(room, np.int32), np.empty(3, np.int64)
    marks = ord(dialect.separator), ord(dialect.thousands or "\0")
    rows = _split_rows(text, *marks, np.array(kinds, np.uint8), _powers(), values, edges, counts, totals)
    return Tokens(values[:, :rows], edges[:rows], counts[:rows], *totals.tolist())


@cache
def _powers() -> Floats:
    """Each power of ten as the nearest float, and then the rounding error of each."""
    exact = [Fraction(10) ** exponent for exponent in range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)]
    return np.array([*map(float, exact), *(float(power - Fraction(float(power))) for power in exact)])


@c_function
def _split_rows(
    text: Bytes,
    separator: int,
    thousands: int,
    kinds: Bytes,
    powers: Floats,
    values: Out[Floats],
    edges: Out[Int32s],
    counts: Out[Int32s],
    totals: Out[Ints],
) -> int:
    """Fill the arrays of `Tokens` and its three totals, and return the number of rows. `text` ends in a line feed."""

"""Write any recording as a table: laid out as its source was if that still fits, or else as plain CSV."""

import math
import re
from collections.abc import Iterable

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.errors import warn
from ecgcodec.formats.conversion import at_highest_rate, lost_in_a_matrix
from ecgcodec.formats.envelope import Envelope, reading_envelope, text, whole
from ecgcodec.formats.source import Create, spans
from ecgcodec.formats.table.cells import FORMULA_START
from ecgcodec.formats.table.column_names import is_unit
from ecgcodec.formats.table.exact import signature, write_as_source
from ecgcodec.formats.table.number_format import NumberFormat, join_cells
from ecgcodec.formats.text import ENCODINGS, is_mark, one_line
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record

_ASKED_SEPARATORS = {".csv": (",", ";"), ".tsv": ("\t",)}
_BYTES_A_CELL = 8  # So that a chunk of text takes about the memory of a block.


def write_table(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    fields = envelope.fields
    with reading_envelope():
        suffix, separator = text(fields.get("suffix", "" if fields else ".csv")), text(fields.get("separator", ""))
        is_whole = fields.get("signature", fields.get("signals")) == signature(header.signals)
        is_whole = is_whole and sum(fields["stretches"]) == frames
        allowed = _ASKED_SEPARATORS.get(text(fields.get("asked", "")).lower(), (separator,))
        head = _source_head(envelope, header) if is_whole and separator in allowed else None
    if head is not None:
        write_as_source(envelope, head, name, header, frames, blocks, create, edited=False)
        return
    if lost := [*[f"the source's {fields.get('holds')!s:.200}"] * ("holds" in fields), *lost_in_a_matrix(header)]:
        warn(f"{name}: the table does not hold {', '.join(lost)}.")
    separator = "\t" if suffix.lower() == ".tsv" else ","
    with create(name + suffix) as file:
        lines = [_comment(comment) for comment in header.comments if is_mark(comment)]
        names = separator.join(["time (s)", *(_cell(_title(signal)) for signal in header.signals)])
        file.write("\n".join([*lines, names]).encode(errors="replace"))
        for rows in _rows(header, blocks, separator.encode()):
            file.write(rows)
        file.write(b"\n")


def _source_head(envelope: Envelope, header: Header) -> bytes:
    """The source's head, under the comments that the record has gained."""
    encoding = ENCODINGS[ENCODINGS.index(envelope.fields.get("encoding", "utf-8"))]
    head = envelope.blob(0).decode(encoding)
    added = header.comments[whole(envelope.fields.get("comments", 0), 1 << 30) :]
    newline = text(envelope.fields["newline"]).strip(" \t,;|") or "\n"
    lines = "".join(_comment(comment) + newline for comment in added)
    for name in (name for name in header.names if name.startswith(FORMULA_START)):
        head = re.sub(rf"(?m)(?:^|(?<=[\ufeff,;|\t\" ]))(?={re.escape(name)})", "'", head)
    return ("\ufeff" * head.startswith("\ufeff") + lines + head.removeprefix("\ufeff")).encode(encoding, "replace")


def _comment(comment: str) -> str:
    """A spreadsheet splits even a comment into cells, so none of them may begin as a formula does."""
    return "# " + re.sub(r"(?<=[,;])(?=[\s\"]*[-=+@])", "'", one_line(comment))


def _title(signal: Signal) -> str:
    unit = one_line(signal.unit)
    return one_line(signal.name) + (f" ({unit})" if is_unit(unit) else f" [{unit}]" if unit else "")


def _cell(words: str) -> str:
    """A `#` is quoted too, or a reader that skips comments would drop the rest of the names."""
    words = "'" * words.startswith(FORMULA_START) + words
    return '"' + words.replace('"', '""') + '"' if re.search('[,;|"#]', words) else words


def _rows(header: Header, blocks: Iterable[Record], separator: bytes) -> Iterable[bytes]:
    most = max(signal.per_frame for signal in header.signals)
    rate, done = header.frame_rate * most, 0
    # Times are exact if a few decimals do it, and otherwise good to a thousandth of the interval.
    fine = max(math.ceil(math.log10(rate)) + 3, 0)
    decimals = fine if header.breaks else next((d for d in range(fine) if (10**d / rate).is_integer()), fine)
    for block in blocks:
        signals = at_highest_rate(block)
        for first, end in spans(len(signals[0]), _BYTES_A_CELL * len(signals)):
            times = _times(header, np.arange(done + first, done + end) / most)
            columns = [NumberFormat(f".{decimals}f").cells(np.round(times, decimals))]
            for signal, stored in zip(header.signals, signals, strict=True):
                columns.append(NumberFormat().cells(signal.to_physical(stored[first:end]) + 0.0))
            yield join_cells(columns, separator, b"\n")[0]
        done += len(signals[0])


def _times(header: Header, frames: Floats) -> Floats:
    starts, onsets = np.array([(0, 0.0), *header.breaks]).T
    run = np.searchsorted(starts, frames, side="right") - 1
    return np.asarray(onsets[run] + (frames - starts[run]) / header.frame_rate)

"""Split the rows of a table into cells and read the plain numbers among them, each to the nearest float64."""

from fractions import Fraction

import numpy as np

from ecgcodec.arrays import Array, Bytes, Floats
from ecgcodec.jit import inner_kernel, kernel

# A cell that the kernel leaves to `value_of`. A real infinity is left to it too.
UNREAD = np.inf
NUMBER, CLOCK, TEXT = 0, 1, 2

_TAB, _LINE_FEED, _RETURN, _SPACE, _QUOTE, _HASH = 9, 10, 13, 32, 34, 35
_PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _COLON = 43, 44, 45, 46, 48, 57, 58
_LOWER_CASE, _A, _E, _N = 32, 97, 101, 110
_REACH = 64
_SPLITTER = 2.0**27 + 1

_EXACT_POWERS = [Fraction(10) ** exponent for exponent in range(-_REACH, _REACH + 1)]
_POWERS = np.array([float(power) for power in _EXACT_POWERS])
_POWER_ERRORS = np.array([float(power - Fraction(float(power))) for power in _EXACT_POWERS])


@kernel
def split_rows(
    data: Bytes, separator: int, thousands: int, kinds: Bytes, values: Floats, edges: Array, counts: Array
) -> tuple[int, int, int]:
    """Fill `values` (columns, rows), `edges` (rows, columns, 2) and `counts` (rows,) of cells, while there is room.

    `data` ends in a line feed. Comments and lines with no value are passed over. A row's count leaves out empty cells
    past the last column. Return the rows, the bytes used, and how many lines held only separators.
    """
    position = row = hollow = 0
    while position < len(data) and row < len(counts):
        column = count = filled = 0
        is_comment = data[position] == _HASH and not _is_spreadsheet_error(data, position)
        while True:
            start = position
            while data[position] == _SPACE or (data[position] == _TAB and separator != _TAB):
                position += 1
            first, value = position, np.nan
            if column < len(kinds) and kinds[column] == NUMBER:
                value, position = _number(data, position, separator, thousands)
            if data[position] != separator or separator == _SPACE:
                last, position = position, _cell_end(data, position, separator, first)
                if position > last:
                    value = _awkward(data, first, position, kinds[column] if column < len(kinds) else TEXT, thousands)
            if separator == _SPACE and position == first:
                break
            filled += position > first
            if column < len(kinds):
                values[column, row], edges[row, column, 0], edges[row, column, 1] = value, start, position
            column += 1
            if column <= len(kinds) or position > first:
                count = column
            if data[position] == _LINE_FEED or data[position] == _RETURN:
                break
            position += separator != _SPACE
        for absent in range(column, len(kinds)):
            values[absent, row], edges[row, absent, 0], edges[row, absent, 1] = np.nan, position, position
        position += 1
        counts[row] = count
        row += filled > 0 and not is_comment
        hollow += filled == 0 and column > 1
    return row, position, hollow


@inner_kernel
def _is_spreadsheet_error(data: Bytes, position: int) -> bool:
    """#N/A, #NUM! and their like are values, though they begin as a comment does."""
    position += 1
    while _A - _LOWER_CASE <= data[position] < _A - 6:
        position += 1
    return bool(data[position] == _ZERO - 1 or data[position] == _SPACE + 1)


@inner_kernel
def _cell_end(data: Bytes, position: int, separator: int, first: int) -> int:
    quoted = False
    while data[position] != _LINE_FEED and data[position] != _RETURN:
        byte = data[position]
        if byte == _QUOTE and data[first] == _QUOTE:
            quoted = not quoted
        elif not quoted and (byte == separator or (byte == _TAB and separator == _SPACE)):
            break
        position += 1
    return position


@inner_kernel
def _awkward(data: Bytes, first: int, end: int, kind: int, thousands: int) -> float:
    """A cell that is not a bare number: one in quotes or with blanks after it, a NaN, or a time of day."""
    if kind == CLOCK:
        return _clock(data, first, end)
    while end > first and (data[end - 1] == _SPACE or data[end - 1] == _TAB):
        end -= 1
    if end - first > 1 and data[first] == _QUOTE and data[end - 1] == _QUOTE:
        first, end = first + 1, end - 1
    if end - first == 3 and data[first] | _LOWER_CASE == data[first + 2] | _LOWER_CASE == _N:
        return np.nan if data[first + 1] | _LOWER_CASE == _A else UNREAD
    value, position = _number(data, first, _LINE_FEED, thousands)
    return value if position == end else UNREAD


@inner_kernel
def _number(data: Bytes, start: int, separator: int, thousands: int) -> tuple[float, int]:
    """The number at `start` and where it ends, or NaN and `start`."""
    sign = -1.0 if data[start] == _MINUS else 1.0
    position = start + (data[start] == _MINUS or data[start] == _PLUS)
    mantissa = exponent = digits = 0
    extra, weight, in_fraction = 0.0, 1.0, False
    while True:
        byte = int(data[position])
        if _ZERO <= byte <= _NINE:
            digits += 1
            if mantissa < 10**17:
                mantissa, exponent = mantissa * 10 + (byte - _ZERO), exponent - in_fraction
            else:
                weight /= 10
                extra, exponent = extra + (byte - _ZERO) * weight, exponent + (not in_fraction)
        elif byte in (_POINT, _COMMA) and byte != separator and byte != thousands and not in_fraction:
            in_fraction = True
        else:
            break
        position += 1
    if not digits:
        return np.nan, start
    if data[position] | _LOWER_CASE == _E:
        first = position + 1 + (data[position + 1] == _MINUS or data[position + 1] == _PLUS)
        power, end = _integer(data, first)
        if end > first:
            exponent, position = exponent + (-power if data[position + 1] == _MINUS else power), end
    return sign * _scaled(mantissa, extra, exponent), position


@inner_kernel
def _scaled(mantissa: int, extra: float, exponent: int) -> float:
    """(mantissa + extra) * 10**exponent, correctly rounded, or UNREAD if that is too close to call."""
    high = float(mantissa)
    if mantissa < 2**53 and abs(exponent) <= 22:  # Both are exact, so one operation rounds correctly.
        return float(high * _POWERS[_REACH + exponent] if exponent > 0 else high / _POWERS[_REACH - exponent])
    if abs(exponent) > _REACH:
        return UNREAD
    low, power = float(mantissa - int(high)) + extra, _POWERS[_REACH + exponent]
    # Dekker's product: each factor in two halves, whose products are exact.
    top, power_top = _SPLITTER * high - (_SPLITTER * high - high), _SPLITTER * power - (_SPLITTER * power - power)
    bottom, power_bottom, product = high - top, power - power_top, high * power
    rest = ((top * power_top - product) + top * power_bottom + bottom * power_top) + bottom * power_bottom
    rest += high * _POWER_ERRORS[_REACH + exponent] + low * power
    return float(product + rest) if product + rest * (1 + 1e-9) == product + rest * (1 - 1e-9) else UNREAD


@inner_kernel
def _integer(data: Bytes, position: int) -> tuple[int, int]:
    value = 0
    while _ZERO <= data[position] <= _NINE:
        value, position = min(value * 10 + (int(data[position]) - _ZERO), 10**15), position + 1
    return value, position


@inner_kernel
def _clock(data: Bytes, position: int, end: int) -> float:
    """Seconds in the first [h:]m:s[.f] of a cell."""
    seconds = 0
    while position < end and data[position] != _COLON:
        seconds, after = _integer(data, position)
        position = max(after, position + 1)
    if position >= end:
        return UNREAD
    for _ in range(2):
        if position < end and data[position] == _COLON:
            part, position = _integer(data, position + 1)
            seconds = seconds * 60 + part
    fraction, weight = 0.0, 1.0
    if position < end and (data[position] == _POINT or data[position] == _COMMA or data[position] == _COLON):
        while position + 1 < end and _ZERO <= data[position + 1] <= _NINE:
            position, weight = position + 1, weight / 10
            fraction += (int(data[position]) - _ZERO) * weight
    return seconds + fraction

"""Find where an EDF file's samples begin. One byte too many in its header would turn them all into noise."""

import re
from pathlib import Path

from ecgcodec.errors import DataError, warn
from ecgcodec.formats.edf import header as edf_header
from ecgcodec.formats.edf.header import BDF_VERSION, HEAD_BYTES, MAIN_FIELDS, SIGNAL_FIELDS, EdfHeader
from ecgcodec.formats.source import check_signal_count, read_bytes

_DATE_AT = MAIN_FIELDS["version"] + MAIN_FIELDS["patient"] + MAIN_FIELDS["recording"]
_DATE_TIME_SIZE = re.compile(rb"(?:\d\d[-.:/]\d\d[-.:/]\d\d){2}\d{3}")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1f\x7f-\xff]")
_MEND = "Correct the header, or export the file again."


def read_header_bytes(path: Path, size: int) -> bytes:
    """All that stands before the first data record."""
    if size < HEAD_BYTES:
        raise DataError(f"{path} holds {size} bytes, but an EDF header alone takes {HEAD_BYTES} or more.")
    head = read_bytes(path, 0, HEAD_BYTES)
    fixed = EdfHeader.parse(head)
    main = fixed.main
    if not _DATE_TIME_SIZE.match(head, _DATE_AT) and (date := _DATE_TIME_SIZE.search(head, _DATE_AT - 64)):
        raise _shifted(path, date.start() - _DATE_AT)
    if not fixed.has_usual_version and (BDF_VERSION[1:4] in main["version"] or _count(main["header size"]) is None):
        raise DataError(f"{path} does not begin as an EDF or BDF file does.")
    count = edf_header.count(main, "signal count", path)
    check_signal_count(path, count)
    if size < (needed := HEAD_BYTES * (count + 1)):
        raise DataError(f"{path} holds {size:,} bytes, but the header of its {count} signals takes {needed:,}.")
    raw = read_bytes(path, 0, needed)
    return raw + read_bytes(path, needed, _padding(path, size, raw))


def _padding(path: Path, size: int, raw: bytes) -> int:
    """The bytes between the last field and the samples. The size of the file decides where the header is in doubt."""
    parsed = EdfHeader.parse(raw)
    samples, records = sum(parsed.widths(path)), _count(parsed.main["record count"])
    record_bytes, stated = samples * parsed.sample_format // 8, _count(parsed.main["header size"])
    if not record_bytes:
        return 0

    def fits(start: int) -> bool:
        return size >= start and (
            size - start == records * record_bytes if records else not (size - start) % record_bytes
        )

    if fits(len(raw)):
        return 0
    if stated not in (None, len(raw)):
        found = f"The header of {path} gives its size as {stated:,} bytes, but its fields take {len(raw):,}."
        if stated and fits(stated):
            if not 0 < stated - len(raw) < HEAD_BYTES:
                raise DataError(f"{found} {_MEND}")
            _check_alignment(path, raw, stated - len(raw), b"")
            return stated - len(raw)
        warn(f"{found} The samples are read from the end of the fields, and are wrong if they begin elsewhere.")
    if records and size - len(raw) == records * samples * 3:
        raise DataError(
            f"The header of {path} says EDF, but the file has the size of BDF, with 3 bytes a sample. {_MEND}"
        )
    excess = size - len(raw) - records * record_bytes if records else (size - len(raw)) % record_bytes
    following = read_bytes(path, len(raw), excess) if 0 < excess < HEAD_BYTES else b""
    _check_alignment(path, raw, excess, following)
    if not records:
        _check_alignment(path, raw, excess - record_bytes, b"")
    return 0


def _check_alignment(path: Path, raw: bytes, excess: int, following: bytes) -> None:
    """Refuse a file whose `excess` bytes, which may be negative, are evidently in the header and not at its end.

    Fields are aligned left. So surplus bytes push blanks in front of the last numbers, or past the header's end, and
    missing ones pull those numbers forward and samples in behind them.
    """
    count = len(raw) // HEAD_BYTES - 1
    widths_at = len(raw) - count * (SIGNAL_FIELDS["reserved"] + SIGNAL_FIELDS["samples a record"])
    is_pushed = 0 < excess < 8 and re.match(rb" {%d}\d+ " % excess, raw[widths_at : widths_at + 8])
    has_samples = -SIGNAL_FIELDS["reserved"] <= excess < 0 and _BINARY.search(raw[excess:])
    if pulled := re.search(rb"  (\d{1,7})$", raw[widths_at - 9 : widths_at]):
        raise _shifted(path, -len(pulled[1]))
    if is_pushed or has_samples or (following and not following.strip(b" \r\n")):
        raise _shifted(path, excess)


def _shifted(path: Path, by: int) -> DataError:
    amount = f"{abs(by)} byte{'s' * (abs(by) > 1)} too {'long' if by > 0 else 'short'}"
    return DataError(f"The header of {path} has a field that is {amount}, which shifts all that follows. {_MEND}")


def _count(field: bytes) -> int | None:
    return int(field) if field.strip().isdigit() else None

"""Parse a WFDB header, as PhysioNet's header(5) specifies it.

wfdb-python's parser drops every character that is not ASCII, so that microvolts read as volts, and refuses headers that
PhysioNet's own tools write. This one stops only at what makes the samples unreadable.
"""

import re
import zlib
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats.packing import NULL, STORAGES
from ecgcodec.formats.source import check_header_size, check_signal_count, read_bytes
from ecgcodec.formats.text import NUMBER, encoding_of, unnamed, usual_unit

DEFAULT_RATE_HZ = 250.0
DEFAULT_GAIN = 200.0
NO_FILE = "~"
MAX_LINES = 200_000
_LONGEST_NAME = 120  # So that a signal's line, which begins with it, fits 255 bytes.

# A byte-order mark and DOS's end-of-file mark count as blanks.
BLANKS = " \t\r\n\f\v\0\x1a\ufeff\u00a0"
_LINE = re.compile(r"[^\r\n]+")
_FIELD = re.compile(f"[^{BLANKS}]+")
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_COUNT = re.compile(r"\+?[0-9]{1,18}")
_RATE = re.compile(rf"({NUMBER})(/.*)?")
_STORAGE = re.compile(r"(\d{1,3})(?:[xX](\d{1,18})|:(\d{1,18})|\+(\d{1,18}))*")
_GAIN = re.compile(rf"({NUMBER})?(?:\(({NUMBER})\))?(?:/(.*))?")

Span = tuple[int, int]


@dataclass(frozen=True)
class Field:
    """An integer in the header, and where it stands in the text."""

    value: int
    span: Span


@dataclass(frozen=True)
class SignalLine:
    file: str
    file_at: int
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    is_calibrated: bool
    baseline: float
    unit: str
    adc_bits: int
    adc_zero: int
    first: Field | None
    checksum: Field | None
    name: str


@dataclass(frozen=True)
class WfdbHeader:
    """`frames` is None where the header leaves the length to the signal files. `doubts` were not understood."""

    text: str
    encoding: str
    name_span: Span
    frame_rate: float
    counter: str
    frames: Field | None
    start: str
    signals: tuple[SignalLine, ...]
    segments: tuple[tuple[str, int], ...]
    comment_spans: tuple[Span, ...]
    doubts: tuple[str, ...]

    @property
    def comments(self) -> tuple[str, ...]:
        return tuple(self.text[first:end] for first, end in self.comment_spans)


@dataclass(frozen=True)
class _Line:
    path: Path
    text: str
    fields: list[re.Match[str]]
    end: int

    def error(self, problem: str) -> DataError:
        number = len(re.findall(r"\r\n?|\n", self.text[: self.end])) + 1
        return DataError(f"{self.path}, line {number}: {problem}. Correct the header.")

    def parsed(self, index: int, pattern: re.Pattern[str], meaning: str) -> re.Match[str]:
        if index >= len(self.fields):
            raise self.error(f"{meaning} is missing")
        if match := pattern.fullmatch(self.fields[index][0]):
            return match
        raise self.error(f"{self.fields[index][0][:40]!r} stands where {meaning} belongs")

    def count(self, index: int, meaning: str) -> Field:
        return Field(int(self.parsed(index, _COUNT, meaning)[0]), self.fields[index].span())

    def rest(self, index: int) -> str:
        return self.text[self.fields[index].start() : self.end].strip(BLANKS) if index < len(self.fields) else ""


def read_header(path: Path) -> WfdbHeader:
    size = path.stat().st_size
    check_header_size(path, size)
    data = read_bytes(path, 0, size)
    encoding = encoding_of(data)
    text = data.decode(encoding)
    spans, comment_spans = _split(path, text)
    if not spans:
        raise DataError(f"{path} has no record line, so it is not a WFDB header.")
    line = _fields(path, text, spans[0])
    signal_count = line.count(1, "the number of signals").value
    check_signal_count(path, signal_count)
    segmented = re.fullmatch(r"[^/]+/(\d{1,18})", line.fields[0][0])
    count, kind = (int(segmented[1]), "segments") if segmented else (signal_count, "signals")
    if len(spans) - 1 < count:
        raise line.error(f"it declares {count:,} {kind}, but {len(spans) - 1} lines follow")
    doubts = [f"the lines after its {count} {kind}"] if len(spans) - 1 > count else []
    body = (_fields(path, text, span) for span in spans[1 : count + 1])
    rate = line.parsed(2, _RATE, "the sampling rate") if len(line.fields) > 2 else None
    frames = line.count(3, "the number of samples") if len(line.fields) > 3 else None
    return WfdbHeader(
        text=text,
        encoding=encoding,
        name_span=line.fields[0].span(),
        frame_rate=float(rate[1]) if rate else DEFAULT_RATE_HZ,
        counter=(rate[2] or "") if rate else "",
        frames=frames if frames and frames.value else None,
        start=_start(line.rest(4), doubts),
        signals=() if segmented else tuple(_signal(each, position, doubts) for position, each in enumerate(body)),
        segments=tuple((each.fields[0][0], each.count(1, "the segment's length").value) for each in body),
        comment_spans=tuple(comment_spans),
        doubts=tuple(doubts),
    )


def plain_name(name: str) -> str:
    """A record's name as every WFDB reader takes it. A checksum keeps apart names that would become equal."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:_LONGEST_NAME]
    return plain if plain == name else f"{plain}_{zlib.crc32(name.encode(errors='surrogatepass')):08x}"


def _split(path: Path, text: str) -> tuple[list[Span], list[Span]]:
    """Where the lines that hold fields stand, and where the text of each comment does."""
    lines: list[Span] = []
    comments: list[Span] = []
    for count, match in enumerate(_LINE.finditer(text)):
        if count >= MAX_LINES:
            raise DataError(f"{path} has more than {MAX_LINES:,} lines, which is the limit for a header.")
        content = match[0].lstrip(BLANKS)
        if content.startswith("#"):
            comment = content[1:].lstrip(BLANKS)
            first = match.end() - len(comment)
            comments.append((first, first + len(comment.rstrip(BLANKS))))
        elif content:
            lines.append(match.span())
    return lines, comments


def _fields(path: Path, text: str, span: Span) -> _Line:
    matches = _FIELD.finditer(text, *span)
    return _Line(path, text, [match for _, match in zip(range(9), matches, strict=False)], span[1])


def _signal(line: _Line, position: int, doubts: list[str]) -> SignalLine:
    storage = line.parsed(1, _STORAGE, "the storage format")
    if int(storage[1]) not in (NULL, *STORAGES):
        raise line.error(f"{storage[1]} is not a storage format; they are {', '.join(map(str, STORAGES))}")
    gain, baseline, unit = line.parsed(2, _GAIN, "the gain").groups() if len(line.fields) > 2 else (None,) * 3
    # ADC resolution, ADC zero, first value, checksum and block size. The description begins where they stop.
    numbers: list[Field | None] = []
    for field in line.fields[3:8]:
        if not _INTEGER.fullmatch(field[0]):
            break
        numbers.append(Field(int(field[0]), field.span()))
    name = line.rest(3 + len(numbers))
    if len(numbers) < 5 and re.match(NUMBER, name):
        if len(numbers) < 2 and not baseline:
            raise line.error(f"{name[:40]!r} stands where the ADC resolution and zero belong")
        doubts.append(f"the fields {name[:40]!r} of signal {position}")
    adc_bits, adc_zero, first, checksum = [*numbers, None, None, None, None][:4]
    zero = adc_zero.value if adc_zero else 0
    return SignalLine(
        file=line.fields[0][0],
        file_at=line.fields[0].start(),
        format=int(storage[1]),
        per_frame=int(storage[2] or 1) or 1,
        skew=int(storage[3] or 0),
        offset=int(storage[4] or 0),
        gain=float(gain or 0) or DEFAULT_GAIN,
        is_calibrated=bool(float(gain or 0)),
        baseline=float(baseline or zero),
        unit=usual_unit(unit or "mV"),
        adc_bits=adc_bits.value if adc_bits else 0,
        adc_zero=zero,
        first=first,
        checksum=checksum,
        name=name or unnamed(position),
    )


def _start(fields: str, doubts: list[str]) -> str:
    """The base time and date in ISO 8601, or as much of them as makes sense."""
    clock, _, day = " ".join(fields.split()).partition(" ")
    start = ""
    try:
        if clock:
            *larger, seconds = clock.split(":")
            hours, minutes = map(int, ["0"] * (2 - len(larger)) + larger)
            start = time(hours, minutes, *divmod(round(float(seconds) * 1e6), 10**6)).isoformat()
        if day.strip("0/"):
            day_of_month, month, year = day.split("/")
            if len(year) < 4:
                raise ValueError("the century is unknown")
            start = f"{date(int(year), int(month), int(day_of_month)).isoformat()}T{start}"
    except (ValueError, OverflowError):
        doubts.append(f"the start {fields[:40]!r}")
    return start

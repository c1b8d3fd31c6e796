"""What the index says of an entry: one line of JSON, then the envelope of the record's format. See docs/format.md."""

import json
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar, get_args

import numpy as np

from ecgcodec.archive.container.pages import FILE_MARK
from ecgcodec.errors import DamagedArchiveError, DataError
from ecgcodec.formats import mark_lossy
from ecgcodec.formats.source import check_limits
from ecgcodec.header import Header, Signal
from ecgcodec.history import after_cut
from ecgcodec.limits import MAX_SIGNALS
from ecgcodec.metrics import Figures
from ecgcodec.quality import Measure, Quality
from ecgcodec.record import Origin, Record

METHODS = ("auto", "lead-svd", "beat-svd")
MAX_JSON_BYTES = 32 << 20
MAX_DESCRIPTION_BYTES = 240 << 20

Value = TypeVar("Value")

_BLANK_SIGNAL = {field.name: field.default for field in fields(Signal)[1:]}
_KEYS = {"rate", "names", *_BLANK_SIGNAL, "bits", "start", "breaks", "comments", "format", "verbatim", "files", "kept"}
_KEYS |= {"stem", "unlisted", "segments", "method", "rank", "bound", "per_lead"}
_CACHED_BYTES = 1 << 14
_INT32 = (-(2**31), 2**31 - 1)


@dataclass(frozen=True)
class Segment:
    """The record `name`, beside its master, fills `frames` from `start` on. `places` pair their signals' positions."""

    name: str
    start: int
    frames: int
    places: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Description:
    """A record, apart from its name, length and samples, so that most records of a database share one.

    `bits` is what a sample of each signal took in the source. `files` are those that restoring it makes, and `kept`
    those of its files that are stored as they are: each a suffix to its stem, or `/` and a name beside it. With
    `verbatim` they are the source's bytes. `stem` is empty unless the record is written under another name.
    """

    header: Header
    bits: tuple[float, ...]
    origin: Origin | None = None
    verbatim: bool = False
    files: tuple[str, ...] = ()
    kept: tuple[str, ...] = ()
    stem: str = ""
    unlisted: bool = False
    segments: tuple[Segment, ...] = ()
    method: str = "auto"
    rank: int | str | None = None
    quality: Quality = Quality()  # noqa: RUF009

    @property
    def promise(self) -> str:
        return promise_of(self.method, self.rank, self.quality)

    @property
    def default_format(self) -> str | None:
        """A record that came from no file goes to WFDB, unless it holds floats, which only a table keeps exactly."""
        has_floats = any(signal.dtype != "int32" for signal in self.header.signals)
        return "csv" if has_floats and self.origin is None else None

    @cached_property
    def lossy_header(self) -> Header:
        return mark_lossy(self.header, self.promise)

    def sample_bytes(self, frames: int) -> int:
        bits = sum(bits * signal.per_frame for bits, signal in zip(self.bits, self.header.signals, strict=True))
        return round(frames * bits / 8)

    def pack(self) -> bytes:
        header, quality = self.header, self.quality
        document: dict[str, Any] = {"rate": float(header.frame_rate), "names": header.names}
        for key, blank in _BLANK_SIGNAL.items():
            if (column := _column([getattr(signal, key) for signal in header.signals])) != blank:
                document[key] = column
        optional = {
            "bits": _column(self.bits),
            "method": self.method != "auto" and self.method,
            "rank": self.rank,
            "stem": self.stem,
            "unlisted": self.unlisted,
            "segments": [astuple(segment) for segment in self.segments],
            "kept": self.kept,
            "format": self.origin and self.origin.format,
            "files": self.files,
            "verbatim": self.verbatim,
            "per_lead": quality.per_lead,
            "bound": quality.measure != "lossless" and [quality.measure, _short(quality.value)],
            "start": header.start,
            "breaks": header.breaks,
            "comments": header.comments,
        }
        line = _json(document | {key: value for key, value in optional.items() if value})
        data = line + b"\n" + (self.origin.envelope if self.origin else b"")
        if len(line) > MAX_JSON_BYTES or len(data) > MAX_DESCRIPTION_BYTES:
            raise DataError(
                f"The record has {len(data):,} bytes of header and notes, which is past an archive's limit."
            )
        return data


def promise_of(method: str, rank: int | str | None, quality: Quality) -> str:
    """What a record is stored under, in words."""
    asked = str(quality) if rank is None else f"rank {'by PRESS' if rank == 'press' else rank}"
    return asked if method == "auto" else f"{method}, {asked}"


def unpack_description(data: bytes) -> Description:
    return (_unpack_cached if len(data) < _CACHED_BYTES else _unpack)(data)


def is_unlisted(data: bytes) -> bool:
    """Like `is_plain`, this parses only a description that may have the field."""
    return b'"unlisted":' in data and unpack_description(data).unlisted


def is_plain(data: bytes) -> bool:
    return b'"method":' in data and unpack_description(data).method != "auto"


def pack_reason(reason: str) -> bytes:
    """A file's description: why it could not be read as a record, if it looked like one."""
    return _json({"reason": reason[:2000]}) if reason else b""


def unpack_reason(data: bytes) -> str:
    try:
        return _typed(json.loads(data[:MAX_JSON_BYTES])["reason"], str) if data else ""
    except (LookupError, RecursionError, TypeError, ValueError) as error:
        raise DamagedArchiveError("Its description does not parse.") from error


def header_of_part(header: Header, frames: int, first: int, end: int, positions: Sequence[int] | None) -> Header:
    """The header of frames `first` to `end`, and the signals at `positions`, of a record of `frames`."""
    part = header.cut(first, end) if positions is None else header.cut(first, end).select(positions)
    comments = after_cut(part.comments, in_time=end - first < frames, in_leads=len(part.signals) < len(header.signals))
    return part if comments == part.comments else replace(part, comments=comments)


def short_name(stem: str, name: str) -> str:
    """A file's path from its record's folder, as `files` and `kept` list it."""
    return name[len(stem) :] if name == stem or name.startswith(stem + ".") else FILE_MARK + name


def full_name(stem: str, name: str) -> str:
    """A file's name in the archive, from an item of `files` or `kept`."""
    return stem[: stem.rfind("/") + 1] + name[1:] if name.startswith(FILE_MARK) else stem + name


def pack_figures(figures: Figures) -> bytes:
    """Half-precision floats, rounded up. NaN is a figure that the record does not have."""
    exact = np.array([math.nan if value is None else value for value in vars(figures).values()])
    with np.errstate(over="ignore"):
        halves = exact.astype("<f2")
        return np.where(halves < exact, np.nextafter(halves, np.float16(np.inf)), halves).astype("<f2").tobytes()


def unpack_figures(data: bytes, description: Description) -> Figures:
    """An exact record has no `data`. A figure that rounding took past the record's bound is the bound."""
    if not data:
        zero_uv = 0.0 if any(signal.step_uv is not None for signal in description.header.signals) else None
        return Figures(0.0, 0.0, zero_uv, zero_uv)
    values: dict[str, Any] = {}
    for field, value in zip(fields(Figures), np.frombuffer(data, "<f2").tolist(), strict=True):
        bound = description.quality.value if field.name == description.quality.measure else math.inf
        values[field.name] = None if math.isnan(value) else min(value, bound)
    return Figures(**values)


def bits_of(record: Record) -> tuple[float, ...]:
    """For a record in memory, the bits that each signal's range takes."""
    return tuple(
        (int(signal.maximum) - int(signal.minimum)).bit_length() if signal.dtype == "int32" else int(signal.dtype[-2:])
        for signal in record.signals
    )


def _json(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":"), allow_nan=False, default=lambda value: value.item()).encode()


def _short(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _column(values: Sequence[object]) -> Any:
    return _short(values[0]) if len(set(values)) == 1 else list(map(_short, values))


def _unpack(data: bytes) -> Description:
    line, _, envelope = data.partition(b"\n")
    try:
        if len(line) > MAX_JSON_BYTES:
            raise ValueError(f"it is past the limit of {MAX_JSON_BYTES:,} bytes")
        document = _typed(json.loads(line), dict)
        if unknown := sorted(document.keys() - _KEYS):
            raise ValueError(f"this version does not know the field {unknown[0]!r:.40}")
        return _description(document, envelope)
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise DamagedArchiveError(f"Its description cannot be used: {str(error).rstrip('.'):.200}.") from error


_unpack_cached = lru_cache(256)(_unpack)


def _description(document: dict[str, Any], envelope: bytes) -> Description:
    get, header = document.get, _header(document)
    measure, value = get("bound", ["lossless", 0])
    for name, found, known in (("method", get("method", "auto"), METHODS), ("bound", measure, get_args(Measure))):
        if found not in known:
            raise ValueError(f"this version does not know the {name} {found!r:.40}")
    return Description(
        header,
        tuple(_number(bits, 0, 1 << 48) for bits in _spread(get("bits", 0), len(header.signals))),
        Origin(_typed(document["format"], str), envelope) if "format" in document else None,
        _typed(get("verbatim", False), bool),
        _texts(get("files", [])),
        _texts(get("kept", [])),
        _typed(get("stem", ""), str),
        _typed(get("unlisted", False), bool),
        tuple(_segment(*segment) for segment in get("segments", [])),
        get("method", "auto"),
        get("rank") if get("rank") in (None, "press") else _whole(document["rank"], 1, 2**63),
        Quality(measure, _number(value, 0), _typed(get("per_lead", False), bool)),
    )


def _header(document: dict[str, Any]) -> Header:
    get = document.get
    columns = json.dumps([document["rate"], document["names"], *map(get, _BLANK_SIGNAL, _BLANK_SIGNAL.values())])
    layout = (_signals_cached if len(columns) < _CACHED_BYTES else _signals)(columns)
    breaks = tuple((_whole(frame, 0, 2**62), _number(onset_s)) for frame, onset_s in get("breaks", []))
    return Header(layout.frame_rate, layout.signals, _texts(get("comments", [])), _typed(get("start", ""), str), breaks)


def _signals(text: str) -> Header:
    """A header of just a rate and signals. Records that differ in their comments or envelopes still share it."""
    rate, names, *columns = json.loads(text)
    if not 0 < len(_texts(names)) <= MAX_SIGNALS:
        raise ValueError(f"it has {len(names):,} signals, and the limit is {MAX_SIGNALS:,}")
    header = Header(_number(rate), tuple(map(_signal, names, *(_spread(column, len(names)) for column in columns))))
    check_limits("it", header, 0)
    return header


_signals_cached = lru_cache(256)(_signals)


def _signal(name: str, *values: Any) -> Signal:
    unit, gain, baseline, minimum, maximum, invalid, per_frame, dtype = values
    if dtype not in ("int32", "float32", "float64"):
        raise ValueError(f"this version does not know the sample type {dtype!r:.40}")
    limits = _whole(minimum, *_INT32), _whole(maximum, minimum, _INT32[1])
    marker = None if invalid is None else _whole(invalid, *_INT32)
    calibration = _number(gain), _number(baseline)
    return Signal(name, _typed(unit, str), *calibration, *limits, marker, _whole(per_frame, 1, 2**31), dtype)


def _segment(name: object, start: object, frames: object, places: Any) -> Segment:
    pairs = tuple((_whole(ours, 0, MAX_SIGNALS), _whole(theirs, 0, MAX_SIGNALS)) for ours, theirs in places)
    return Segment(_typed(name, str), _whole(start, 0, 2**62), _whole(frames, 0, 2**62), pairs)


def _spread(column: Any, count: int) -> list[Any]:
    """A column has one value for each signal, or one for all."""
    if isinstance(column, list) and len(column) != count:
        raise ValueError("a list does not have one value for each signal")
    return column if isinstance(column, list) else [column] * count


def _typed(value: object, kind: type[Value]) -> Value:
    if not isinstance(value, kind):
        raise TypeError(f"{value!r:.40} is not of type {kind.__name__}")
    return value


def _texts(values: object) -> tuple[str, ...]:
    return tuple(_typed(value, str) for value in _typed(values, list))


def _whole(value: object, lowest: int, highest: int) -> int:
    if type(value) is not int or not lowest <= value <= highest:
        raise ValueError(f"{value!r:.40} is not an integer from {lowest} to {highest}")
    return value


def _number(value: object, lowest: float = -math.inf, highest: float = math.inf) -> float:
    if not isinstance(value, int | float) or not (math.isfinite(value) and lowest <= value <= highest):
        raise ValueError(f"{value!r:.40} is not a number in range")
    return float(value)

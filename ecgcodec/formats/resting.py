"""What the formats of resting ECGs share: a file that is parsed whole, and leads that may cover different times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.envelope import Fields, pack, text, whole
from ecgcodec.formats.source import ReadOptions, Source, check_signal_count
from ecgcodec.formats.text import with_units
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record

MAX_FILE_BYTES = 64 << 20
MAX_RESTING_SAMPLES = 1 << 25
INVALID = -32768

Patch = list[int | str]

_INVALID_32 = -(2**31)


@dataclass(frozen=True)
class Lead:
    """A signal, and the stretches of it that the file holds: each is a first frame and (samples,) integers."""

    signal: Signal
    stretches: Sequence[tuple[int, Array]]


class RestingSource(Source):
    """A recording whose samples are decoded when it is opened. Frames that a lead does not cover are invalid."""

    def __init__(self, path: Path, options: ReadOptions, rate: float, start: str, leads: Sequence[Lead]) -> None:
        check_signal_count(path, len(leads))
        frames = max((first + len(values) for lead in leads for first, values in lead.stretches), default=0)
        if not frames:
            raise DataError(f"{path} holds no samples of a rhythm strip.")
        check_sample_count(path, frames * len(leads))
        signals = tuple(map(_with_range, leads))
        header = with_units(Header(rate, signals, start=start), options.units)
        super().__init__((path,), header, frames, (16.0,) * len(leads))
        self._rows = tuple(np.full(frames, signal.invalid, np.int32) for signal in signals)
        for lead, row in zip(leads, self._rows, strict=True):
            for first, values in lead.stretches:
                row[first : first + len(values)] = values
        self._fields: Fields = {}
        self._blobs: Sequence[bytes] = ()

    @property
    def kept(self) -> tuple[Path, ...]:
        return () if self._blobs else self.files

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        return tuple(row[first:end].copy() for row in self._rows)

    def _envelope(self, *, exact: bool) -> bytes:
        fields = {"suffix": self.files[0].suffix, "holds": "patient data, measurements, statements and median beats"}
        if not exact:
            return pack(fields)
        return pack(fields | self._fields | {"kept": bool(self.kept) or None}, self._blobs)


def read_whole(path: Path) -> bytes:
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise DataError(f"{path} has {size:,} bytes, and the limit for its format is {MAX_FILE_BYTES:,}.")
    return path.read_bytes()


def check_sample_count(where: object, count: float) -> None:
    if count > MAX_RESTING_SAMPLES:
        raise DataError(f"{where} declares {count:,.0f} samples, and its format's limit is {MAX_RESTING_SAMPLES:,}.")


def unsupported(where: object, feature: str) -> DataError:
    return DataError(f"{where} uses {feature}, which ecgcodec does not read. Export it without that, or as DICOM.")


def start_of(date: Sequence[int], clock: Sequence[int]) -> str:
    """A header's `start`, from (year, month, day) and (hour, minute, second). An impossible date is left out."""
    parts: list[Any] = [*date, *clock]
    if len(clock) < 2:
        return ""
    for kind, values in ((datetime, parts if len(date) == 3 else []), (time, parts[len(date) :])):
        try:
            return str(kind(*values).isoformat())
        except (OverflowError, TypeError, ValueError):
            continue
    return ""


def joined(header: Header, blocks: Iterable[Record]) -> list[Array]:
    """Each signal's samples, whole."""
    pieces = [block.samples for block in blocks]
    return [np.concatenate([each[position] for each in pieces]) for position in range(len(header.signals))]


def patch_between(ours: bytes, theirs: bytes) -> Patch:
    """What turns our encoding of a lead into the maker's: nothing, or the bytes to drop from its end and to add."""
    size = min(len(ours), len(theirs))
    differing = np.flatnonzero(np.frombuffer(ours, np.uint8, size) != np.frombuffer(theirs, np.uint8, size))
    same = int(differing[0]) if len(differing) else size
    return [] if ours == theirs else [len(ours) - same, theirs[same:].hex()]


def patched(ours: bytes, patch: Patch) -> bytes:
    return ours[: len(ours) - whole(patch[0], len(ours))] + bytes.fromhex(text(patch[1])) if patch else ours


def _with_range(lead: Lead) -> Signal:
    """Makers mark a lost sample with -32768. At steps under 1 uV that could be a measured voltage, and is kept."""
    fits = all(values.min(initial=0) >= INVALID and values.max(initial=0) < -INVALID for _, values in lead.stretches)
    is_measured = (lead.signal.step_uv or 1) < 1 and any((values == INVALID).any() for _, values in lead.stretches)
    marker = INVALID if fits and not is_measured else _INVALID_32
    return replace(lead.signal, minimum=marker + 1, maximum=-marker - 1, invalid=marker)

"""Write NumPy's .npy files: one record, or a stack of them. They hold no rate, names or units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import warn
from ecgcodec.formats.array.npy import ArrayLayout, NpyHeader, parse_header
from ecgcodec.formats.array.stored import WINDOW_BYTES
from ecgcodec.formats.conversion import at_highest_rate, lost_in_a_matrix
from ecgcodec.formats.envelope import Envelope, factor, reading_envelope, text, whole
from ecgcodec.formats.source import Create
from ecgcodec.formats.text import is_mark, is_unnamed
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record


@dataclass(frozen=True)
class _Plan:
    """How one record is written. `signals` turn its stored values into the file's, and `source` is the old header."""

    source: NpyHeader
    suffix: str
    axis: int
    signals: list[Signal]

    @classmethod
    def of(cls, envelope: Envelope, name: str, header: Header, *, exact: bool) -> "_Plan":
        fields, raw = envelope.fields, envelope.blob(0)
        with reading_envelope():
            source = parse_header(raw, name) if raw or exact else NpyHeader("<f8", False, (0, 0))
            if exact:
                gains = [factor(gain) for gain in fields.get("gains", [1])]
                pairs = zip(header.signals, gains * (len(header.signals) // len(gains)), strict=True)
                signals = [replace(signal, gain=gain, baseline=0) for signal, gain in pairs]
            else:
                scale = factor(fields.get("scale", 1))
                signals = [replace(signal, gain=_unscaled(signal.gain, scale)) for signal in header.signals]
            return cls(
                source, text(fields.get("suffix", "" if raw else ".npy")), whole(fields.get("axis", 0), 1), signals
            )

    def shape(self, samples: int) -> tuple[int, ...]:
        if len(self.source.shape) == len(self.signals) == 1:
            return (samples,)
        return (len(self.signals), samples) if self.axis else (samples, len(self.signals))

    def dtype(self) -> str:
        """The source's type if the values allow, or else floats."""
        if all(_holds(np.dtype(self.source.dtype), signal) for signal in self.signals):
            return self.source.dtype
        return "<f4" if all(signal.dtype == "float32" for signal in self.signals) else "<f8"

    def values(self, block: Record, dtype: str) -> list[Array]:
        def one(signal: Signal, stored: Array) -> Array:
            as_stored = (signal.gain, signal.baseline) == (1, 0) and (signal.dtype != "int32" or dtype[1] != "f")
            return stored if as_stored else signal.to_physical(stored)

        return list(map(one, self.signals, at_highest_rate(block)))

    def write(self, file: BinaryIO, layout: ArrayLayout, blocks: Iterable[Record]) -> None:
        first = 0
        file.seek(layout.offset)
        for block in blocks:
            layout.write(file, first, values := self.values(block, layout.dtype))
            first += len(values[0])
        file.seek(layout.end)


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    plan, raw = _Plan.of(envelope, name, header, exact=True), envelope.blob(0)
    _require_shape(plan.source.shape, plan.shape(frames))
    with create(name + plan.suffix) as file:
        file.write(raw)
        plan.write(file, plan.source.layout(len(raw), plan.axis), blocks)
        file.write(envelope.blob(1))


def write_npy(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    """In the source's type and orientation if the values allow, or else as physical values."""
    plan, most = _Plan.of(envelope, name, header, exact=False), max(signal.per_frame for signal in header.signals)
    marks = tuple(filter(is_mark, header.comments))
    fresh = NpyHeader(plan.dtype(), plan.source.fortran_order, plan.shape(frames * most), marks)
    if not envelope.blob(0):
        _say_what_is_lost(name, header, most)
    with create(name + plan.suffix) as file:
        file.write(raw := fresh.to_bytes())
        plan.write(file, fresh.layout(len(raw), plan.axis), blocks)


def stack_size(envelope: bytes) -> int:
    """The number of records in the stack that one of them came from."""
    with reading_envelope():
        return parse_header(Envelope(envelope).blob(0), "A stack").shape[0]


def write_stack(
    name: str,
    members: Sequence[tuple[bytes, Header]],
    frames: int,
    blocks: Iterable[Iterable[Record]],
    create: Create,
    *,
    exact: bool,
) -> None:
    """Write a 3-D array from the envelope, header and blocks of each record. All have the same frames and signals."""

    def plans() -> Iterable[_Plan]:
        return (_Plan.of(Envelope(envelope), name, header, exact=exact) for envelope, header in members)

    first = next(iter(plans()))
    stack, raw, shape = first.source, Envelope(members[0][0]).blob(0), (len(members), *first.shape(frames))
    if not exact:
        dtypes = {plan.dtype() for plan in plans()}
        marks = dict.fromkeys(comment for _, header in members for comment in header.comments if is_mark(comment))
        stack = NpyHeader(dtypes.pop() if len(dtypes) == 1 else "<f8", False, shape, tuple(marks))
        raw = stack.to_bytes()
    _require_shape(stack.shape, shape)
    with create(name + first.suffix) as file:
        file.write(raw)
        if stack.fortran_order:
            _write_interleaved(file, len(raw), stack, zip(plans(), blocks, strict=True))
            return
        layout = replace(stack, shape=shape[1:]).layout(len(raw), first.axis)
        for plan, own_blocks in zip(plans(), blocks, strict=True):
            plan.write(file, layout, own_blocks)
            layout = replace(layout, offset=layout.end)


def _write_interleaved(
    file: BinaryIO, offset: int, stack: NpyHeader, members: Iterable[tuple[_Plan, Iterable[Record]]]
) -> None:
    """In Fortran order the first index runs fastest, so a window of records is gathered and then spread out."""
    count, size = stack.shape[0], stack.shape[1] * stack.shape[2]
    layout, window = ArrayLayout(offset, stack.dtype, count, size, by_frame=False), []
    for done, (plan, blocks) in enumerate(members, 1):
        values = np.hstack([np.array(plan.values(block, stack.dtype), stack.dtype) for block in blocks])
        window.append((values.T if plan.axis else values).ravel())
        if done == count or len(window) * values.nbytes >= WINDOW_BYTES:
            layout.write(file, done - len(window), np.array(window).T)
            window = []


def _require_shape(stated: tuple[int, ...], found: tuple[int, ...]) -> None:
    with reading_envelope():
        if stated != found:
            raise ValueError("the array has another shape than the record")


def _unscaled(gain: float, scale: float) -> float:
    """The gain that the file's own values have, without the scale that `--units` gave them."""
    return gain if scale == 1 else float(f"{gain / scale:.14g}")


def _holds(dtype: np.dtype[Any], signal: Signal) -> bool:
    if dtype.kind == "f":
        return dtype.itemsize == 8 or (dtype.itemsize == 4 and signal.dtype == "float32")
    is_plain = (signal.dtype, signal.gain, signal.baseline, signal.invalid) == ("int32", 1, 0, None)
    return is_plain and np.iinfo(dtype).min <= signal.minimum and signal.maximum <= np.iinfo(dtype).max


def _say_what_is_lost(name: str, header: Header, most: int) -> None:
    units = ", ".join(dict.fromkeys(signal.unit for signal in header.signals if signal.unit))
    lost = [f"the rate ({header.frame_rate * most:g} Hz)"]
    lost += [f"the units ({units})"] * bool(units) + ["the lead names"] * (not all(map(is_unnamed, header.names)))
    lost += ["the pauses"] * bool(header.breaks) + lost_in_a_matrix(header)
    warn(f"{name}: .npy cannot hold {', '.join(lost)}.")

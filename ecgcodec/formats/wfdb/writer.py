"""Write any recording as a WFDB record with a fresh header."""

import math
import re
import struct
import textwrap
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, BinaryIO

from ecgcodec.errors import DataError, warn
from ecgcodec.formats.conversion import Extent, recalibrated, spooled, warn_of_zone
from ecgcodec.formats.envelope import Envelope, reading_envelope, text, whole
from ecgcodec.formats.packing import DIFFERENCES, STORAGES
from ecgcodec.formats.source import Create
from ecgcodec.formats.text import is_unnamed, one_line, plain_number, usual_unit
from ecgcodec.formats.wfdb.flac import MAX_CHANNELS, FlacWriter
from ecgcodec.formats.wfdb.header import DEFAULT_GAIN, plain_name
from ecgcodec.formats.wfdb.signals import SignalWriter, Totals
from ecgcodec.formats.wfdb.style import COUNTER
from ecgcodec.header import Header, Signal, pause_comment
from ecgcodec.record import Record

_PLAIN_FORMATS = (16, 24, 32)
_HIGHEST = STORAGES[32].highest
_MAT_PROLOGUE = struct.Struct("<5i4s")
_MAT_INT16 = 30
_LINE_BYTES = 254  # With its line feed, the longest that header(5) allows.


@dataclass(frozen=True)
class _Column:
    """A signal with the calibration that it is written with, and the way that it is stored."""

    signal: Signal
    suffix: str = ".dat"
    format: int = 16
    adc_bits: int = 0
    adc_zero: int = 0
    is_calibrated: bool = True


def write_wfdb(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    with reading_envelope():
        columns = [_as_before(signal, envelope, frames) for signal in header.signals]
        counter = text(envelope.fields.get("counter", ""))
    if (stem := plain_name(name)) != name:
        advice = "Give any annotation files that name too."
        warn(f"{name}: other WFDB readers cannot open a record of this name, so it is written as {stem}. {advice}")
    warn_of_zone(name, "WFDB", header.start)
    with ExitStack() as stack:
        extents = [Extent()] * len(columns)
        if None in columns:
            extents, blocks = stack.enter_context(spooled(header, blocks))
        fitted = [
            column or _fitted(name, signal, extent)
            for column, signal, extent in zip(columns, header.signals, extents, strict=True)
        ]
        signal_lines = _write_signals(_files(stem, fitted), fitted, header, frames, blocks, create)
    for unit, written in {usual_unit(signal.unit): _unit(signal) for signal in header.signals}.items():
        if written != unit:
            warn(f"{name}: WFDB cannot hold the unit {unit!r}, and has {written!r}.")
    comments = _comment_lines(name, header, wrap="stored" not in envelope.fields)
    lines = [_record_line(stem, header, frames, counter), *(_short(name, line) for line in signal_lines), *comments]
    with create(stem + ".hea") as file:
        file.write("".join(line + "\n" for line in lines).encode(errors="replace"))


def _as_before(signal: Signal, envelope: Envelope, frames: int) -> _Column | None:
    """The way that the source stored a signal, or format 16, if that holds every value that the signal may take."""
    way: Any = envelope.fields.get("others", {}).get(signal.name, envelope.fields.get("stored", (".dat", 16, 0, 0)))
    suffix, format, adc_bits, adc_zero = way
    if not re.fullmatch(r"\.[A-Za-z0-9_]{1,16}", suffix) or suffix.lower() == ".hea":
        suffix = ".dat"
    ways = [(".dat", 16, 0, 0)]
    # New values may differ by more than format 8's one byte, and a FLAC stream cannot be empty.
    if format in STORAGES and format != DIFFERENCES and (frames or not STORAGES[format].is_flac):
        if suffix.lower() == ".mat" and (format != 16 or frames > _HIGHEST):
            suffix = ".dat"
        ways.insert(0, (suffix, format, whole(adc_bits, 2**63, -(2**63)), whole(adc_zero, 2**63, -(2**63))))
    if signal.dtype == "int32" and float(signal.baseline).is_integer() and abs(signal.baseline) <= _HIGHEST:
        for way in ways:
            if max(-signal.minimum, signal.maximum) <= STORAGES[way[1]].highest:
                is_calibrated = signal.gain != DEFAULT_GAIN or signal.name not in envelope.fields.get(
                    "uncalibrated", []
                )
                return _Column(_stored_as(signal, way[1]), way[0], way[1], way[2], way[3], is_calibrated)
    return None


def _fitted(name: str, signal: Signal, extent: Extent) -> _Column:
    """The narrowest plain format that holds a signal, on a grid whose baseline is an integer as WFDB requires."""
    largest = max(map(abs, extent.ends))
    baseline = Fraction(signal.baseline)
    room = int(_HIGHEST / max(largest, abs(signal.baseline), 1))
    if signal.dtype == "int32" and room:
        finer = baseline.limit_denominator(min(room, 1 << 16)).denominator
        fitted = replace(signal, gain=signal.gain * finer, baseline=round(baseline * finer))
        error = abs(fitted.baseline / fitted.gain - signal.baseline / signal.gain)
        if error * abs(signal.gain) < 1e-9:
            error = 0.0
        format = next(format for format in _PLAIN_FORMATS if largest * finer <= STORAGES[format].highest)
    else:
        peak = max(abs((end - signal.baseline) / signal.gain) for end in extent.ends)
        gain = 10.0 ** min(math.floor(math.log10(_HIGHEST) - math.log10(peak or 1)), 29)
        if gain < 1e-29:
            raise DataError(f"{name}: lead {signal.name!r} reaches {peak:g}, which WFDB cannot hold. Use csv or npy.")
        fitted, format, error = replace(signal, gain=gain, baseline=0, dtype="int32"), 32, 0.5 / gain
    if error:
        moved = f"{error:.2g} {signal.unit}".strip()
        warn(f"{name}: WFDB holds only integers, so values of lead {signal.name!r} moved by up to {moved}.")
    return _Column(_stored_as(fitted, format), format=format)


def _stored_as(signal: Signal, format: int) -> Signal:
    storage = STORAGES[format]
    return replace(signal, minimum=-storage.highest, maximum=storage.highest, invalid=storage.invalid)


def _files(stem: str, columns: list[_Column]) -> dict[str, list[int]]:
    """The name of each signal file, and its signals: neighbours that are stored alike."""
    files: dict[str, list[int]] = {}
    positions: list[int] = []
    for position, column in enumerate(columns):
        last = columns[position - 1]
        fits = len(positions) < MAX_CHANNELS and column.signal.per_frame == last.signal.per_frame
        alike = (column.suffix, column.format) == (last.suffix, last.format)
        if not (positions and alike and (fits or not STORAGES[column.format].is_flac)):
            name = stem + column.suffix
            while name in files:
                name += str(len(files) + 1)
            positions = files[name] = []
        positions.append(position)
    return files


def _write_signals(
    files: dict[str, list[int]],
    columns: list[_Column],
    header: Header,
    frames: int,
    blocks: Iterable[Record],
    create: Create,
) -> list[str]:
    """Write the signal files, and return the header's lines for them."""
    totals = Totals(len(columns))
    with ExitStack() as stack:
        writers = [
            _writer(stack.enter_context(create(name)), name, [columns[at] for at in positions], frames)
            for name, positions in files.items()
        ]
        for writer in writers:
            stack.callback(writer.finish)
        for block in blocks:
            signals = list(map(recalibrated, header.signals, (column.signal for column in columns), block.samples))
            for position, stored in enumerate(signals):
                totals.add(position, stored)
            for writer, positions in zip(writers, files.values(), strict=True):
                writer.write([signals[position] for position in positions])
    return [_signal_line(name, columns[at], totals, at) for name, positions in files.items() for at in positions]


def _writer(file: BinaryIO, name: str, columns: list[_Column], frames: int) -> FlacWriter | SignalWriter:
    format, widths = columns[0].format, [column.signal.per_frame for column in columns]
    if STORAGES[format].is_flac:
        return FlacWriter(file, channels=len(columns), bits=STORAGES[format].bits)
    if _is_mat(name):
        file.write(_MAT_PROLOGUE.pack(_MAT_INT16, sum(widths), frames, 0, 4, b"val\0"))
    return SignalWriter(file, format, widths)


def _is_mat(name: str) -> bool:
    """A `.mat` signal file is also a MATLAB version 4 file, with the samples as the matrix `val`."""
    return name.lower().endswith(".mat")


def _signal_line(file: str, column: _Column, totals: Totals, position: int) -> str:
    signal = column.signal
    storage = str(column.format) + (f"x{signal.per_frame}" if signal.per_frame > 1 else "")
    storage += f"+{_MAT_PROLOGUE.size}" if _is_mat(file) else ""
    # A header that gives no unit means millivolts, so an unknown one is spelt out.
    gain = f"{plain_number(signal.gain * column.is_calibrated)}({int(signal.baseline)})/{_unit(signal) or '?'}"
    adc = f"{column.adc_bits or STORAGES[column.format].bits} {column.adc_zero}"
    name = "" if is_unnamed(signal.name) else one_line(signal.name)
    return (
        f"{file} {storage} {gain} {adc} {totals.firsts[position] or 0} {totals.signed_sum(position)} 0 {name}".strip()
    )


def _unit(signal: Signal) -> str:
    return re.sub(r"[^\w^?%/\u00b0-]", "_", usual_unit(signal.unit))


def _short(name: str, line: str) -> str:
    """A signal's line ends with its description, which is cut if the line is too long."""
    short = line.encode(errors="replace")[:_LINE_BYTES].decode(errors="ignore")
    if len(short) < len(line):
        warn(f"{name}: WFDB cannot hold a lead name that long, so it is cut before {line[len(short) :][:40]!r}.")
    return short


def _record_line(stem: str, header: Header, frames: int, counter: str) -> str:
    rate = plain_number(header.frame_rate) + (counter if COUNTER.fullmatch(counter) else "")
    fields = [stem, str(len(header.signals)), rate, str(frames)]
    start = re.match(r"(?:(\d{4})-(\d\d)-(\d\d)T)?(\d\d:\d\d:\d\d(?:\.\d{1,6})?)", header.start)
    if start and start[1]:
        fields += [start[4], f"{start[3]}/{start[2]}/{start[1]}"]
    elif start and start[4] >= "00:00:00.001":  # The C library refuses a time of 0 ms with no date. It is the default.
        fields.append(start[4])
    return " ".join(fields)


def _comment_lines(name: str, header: Header, *, wrap: bool) -> list[str]:
    """The comments of a WFDB source are not wrapped, since programs parse them line by line."""
    if header.breaks:
        warn(f"{name}: WFDB cannot hold the pauses in the recording. They are listed in the header's comments.")
    pauses = [pause_comment(*pause) for pause in header.breaks]
    lines = []
    for comment in map(one_line, (*header.comments, *pauses)):
        widest = max((len(letter.encode(errors="replace")) for letter in set(comment)), default=1)
        is_long = wrap and len(comment.encode(errors="replace")) > _LINE_BYTES - 2
        lines += textwrap.wrap(comment, (_LINE_BYTES - 2) // widest) if is_long else [comment]
    return [f"# {line}".rstrip() for line in lines]

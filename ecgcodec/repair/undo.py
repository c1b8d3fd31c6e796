"""Faults that lose nothing, and so are undone and not estimated: swapped cables and slipped leads."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.header import Signal
from ecgcodec.leads import microvolts_per_unit, standard_name
from ecgcodec.record import Record
from ecgcodec.repair.electrodes import RIGHT_LEG, electrode_name, standard_positions, swap_matrix
from ecgcodec.repair.filters import without_holes
from ecgcodec.repair.marks import SWAP_MARK
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Fault, Stretch, Swap

Pair = tuple[str, str] | Swap
_OFF_BY_ONE = 0.1  # About this share of the shifts that are found are one sample off.
_JUDGED_SAMPLES = 30_000


def checked_swaps(swaps: Iterable[Pair]) -> list[tuple[str, str]]:
    """Each swap as two different electrodes in their usual spelling."""
    pairs = []
    for swap in [swaps] if isinstance(swaps, str | Swap) else swaps:
        pair = swap.electrodes if isinstance(swap, Swap) else swap
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise UsageError(f"Expected a list of swaps, such as [('RA', 'LA')], but it holds {swap!r}.")
        first, second = (electrode_name(name, ground=True) for name in pair)
        if first == second:
            raise UsageError(f"A swap takes two electrodes, not {first} twice.")
        if RIGHT_LEG in (first, second):
            raise UsageError(
                f"A swap of {first} and {second} cannot be undone. The right leg's cable is the ground, "
                "so one electrode was never measured. Record the ECG again."
            )
        pairs.append((first, second))
    return pairs


def undo_swap(recording: Recording, first: str, second: str) -> Recording:
    """The recording as if two cables had been the other way round, with a comment that says so."""
    signals = recording.header.signals
    standard = standard_positions(signals)
    if odd := [
        each.name for at, each in enumerate(signals) if standard_name(each.name) and at not in standard.values()
    ]:
        raise DataError(f"Undoing a swap takes each lead once, at one rate and in like units, unlike {', '.join(odd)}.")
    matrix = swap_matrix(list(standard), first, second) if standard else None
    if matrix is None or np.array_equal(matrix, np.eye(len(matrix))):
        raise DataError(
            f"The leads {', '.join(recording.header.names)} do not give what undoing {first}:{second} takes."
        )
    if others := [signals[at].name for at in ecg_leads(signals) if at not in standard.values()]:
        warn(f"The swap was not undone in {', '.join(others)}, since their electrodes are not known.")
    positions = np.array(list(standard.values()))
    microvolts = np.array([microvolts_per_unit(signals[position].unit) or 1 for position in positions])
    changed = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    matrix = matrix * microvolts / microvolts[:, None]
    header = replace(recording.header, comments=(*recording.header.comments, f"{SWAP_MARK}: {first} and {second}"))

    def read(start: int, end: int) -> Record:
        block = recording.read(start, end)
        samples = list(block.samples)
        for row in changed:
            terms = (matrix[row, column] * block.lead(int(positions[column])) for column in np.flatnonzero(matrix[row]))
            samples[positions[row]] = _stored_whole(signals[positions[row]], np.sum(list(terms), axis=0))
        return replace(block, header=header.cut(start, end), samples=tuple(samples))

    return Recording(header, recording.frames, read)


def _stored_whole(signal: Signal, values: Floats) -> Array:
    stored = signal.to_stored(values)
    if signal.dtype == "int32" and (np.abs(signal.to_physical(stored) - values) > 2 / abs(signal.gain)).any():
        raise DataError(f"With the swap undone, lead {signal.name} leaves the range that it is stored in.")
    return stored


def undo_slips(recording: Recording, slips: Sequence[Fault]) -> tuple[Recording, list[Stretch], list[Fault]]:
    """The recording with each slipped lead moved back, the stretches that were moved, and the gaps that this leaves."""
    stretches, gaps = [], []
    for slip in slips:
        signal, rate = recording.header.signals[slip.position], recording.rate(slip.position)
        first, end, delay = (round(time_s * rate) for time_s in (slip.start_s, slip.end_s, slip.shift_s or 0))
        moved, gap = (
            ((first, end - delay), (end - delay, end)) if delay > 0 else ((first - delay, end), (first, first - delay))
        )
        recording = _moved(recording, slip.position, *moved, delay)
        place = signal.name, slip.position, moved[0] / rate, moved[1] / rate, slip.cause, signal.unit
        error, q1 = _timing_error(recording, slip.position, *moved)
        stretches.append(Stretch(*place, True, "shift", error, q1, shift_s=slip.shift_s))
        gaps.append(replace(slip, start_s=gap[0] / rate, end_s=gap[1] / rate))
    return recording, stretches, gaps


def _timing_error(recording: Recording, position: int, first: int, end: int) -> tuple[float, float]:
    """The expected RMS error and Q1 of moved samples, since a shift may be one sample off. Judged on their start."""
    per_frame = recording.header.signals[position].per_frame
    end = min(end, first + _JUDGED_SAMPLES)
    values = without_holes(recording.physical([position], first // per_frame, -(-end // per_frame))[0])
    variance = _OFF_BY_ONE * float(np.mean(np.diff(values, prepend=values[:1]) ** 2))
    return variance**0.5, max(0.0, 1 - variance / (float(values.var()) or 1))


def _moved(recording: Recording, position: int, first: int, end: int, delay: int) -> Recording:
    """Samples `first` to `end` of one signal are those that were recorded `delay` samples later."""
    per_frame = recording.header.signals[position].per_frame

    def read(start: int, stop: int) -> Record:
        block = recording.read(start, stop)
        low, high = max(first, start * per_frame), min(end, stop * per_frame)
        if low >= high:
            return block
        frame, skipped = divmod(low + delay, per_frame)
        source = recording.read(frame, -(-(high + delay) // per_frame)).samples[position]
        samples = list(block.samples)
        samples[position] = samples[position].copy()
        samples[position][low - start * per_frame : high - start * per_frame] = source[skipped : skipped + high - low]
        return replace(block, samples=tuple(samples))

    return replace(recording, read=read)

"""What tells the user of a change: header comments, annotations and warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgcodec.errors import warn
from ecgcodec.formats import Annotations
from ecgcodec.header import Header
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.repair.electrodes import LIMB_ELECTRODES
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Fault, Stretch, Swap

ESTIMATE_MARK = "Estimate made by ecgcodec, not measured"
SWAP_MARK = "Cable swap undone by ecgcodec"
SHIFT_MARK = "Slipped lead moved by ecgcodec"
ANNOTATION_SUFFIX = "repair"
_ALIKE = 1.5
_MOST_WARNINGS = 5
_MOST_COMMENTS = 1000


def joined(stretches: list[Stretch], recording: Recording) -> tuple[Stretch, ...]:
    """Join the pieces of a long gap that fared alike, and put all in order of time. `stretches` go lead by lead."""
    pauses_s = {round(first / recording.header.frame_rate, 6) for first, _ in recording.segments()}
    groups: list[list[Stretch]] = []
    for stretch in stretches:
        follows = groups and groups[-1][-1].end_s == stretch.start_s and round(stretch.start_s, 6) not in pauses_s
        if follows and _alike(groups[-1][0], stretch):
            groups[-1].append(stretch)
        else:
            groups.append([stretch])
    return tuple(sorted(map(_pooled, groups), key=lambda stretch: (stretch.start_s, stretch.position)))


def _alike(one: Stretch, other: Stretch) -> bool:
    kinds = [
        (part.position, part.cause, part.filled, part.method, part.reason, part.electrode) for part in (one, other)
    ]
    low, high = sorted(part.expected_error or 0 for part in (one, other))
    return kinds[0] == kinds[1] and (high <= _ALIKE * low or not one.filled) and one.projection == other.projection


def _pooled(group: list[Stretch]) -> Stretch:
    whole = replace(group[0], end_s=group[-1].end_s)
    if len(group) == 1 or whole.method is None:
        return whole
    seconds = [part.end_s - part.start_s for part in group]

    def mean(values: list[float]) -> float:
        return float(np.average(values, weights=seconds))

    names = dict.fromkeys(name for part in group for name in part.weights)
    return replace(
        whole,
        expected_error=mean([(part.expected_error or 0) ** 2 for part in group]) ** 0.5,
        expected_q1=mean([part.expected_q1 or 0 for part in group]),
        weights={name: round(mean([part.weights.get(name, 0) for part in group]), 3) for name in names},
        band=np.concatenate([part.band for part in group if part.band is not None]) if whole.filled else None,
    )


def place(stretch: Stretch) -> str:
    start, end = (f"{time_s:.4f}".rstrip("0").rstrip(".") for time_s in (stretch.start_s, stretch.end_s))
    return f"{stretch.lead} {start}-{end} s"


def describe(stretch: Stretch) -> str:
    if not stretch.filled:
        return f"{place(stretch)}, {stretch.cause}, not repaired: {stretch.reason}"
    if stretch.method == "shift":
        return f"{place(stretch)}, recorded {lateness(stretch.shift_s or 0)}"
    error = np.format_float_positional(stretch.expected_error or 0, 2, unique=False, fractional=False, trim="-")
    source = f"electrode {stretch.electrode}, " if stretch.electrode in LIMB_ELECTRODES else ""
    return f"{place(stretch)}, {source}method {stretch.method}, expected RMS error {error} {stretch.unit}".rstrip()


def subject(finding: Fault | Stretch) -> str:
    """The lead that is at fault, or the limb electrode. A chest electrode goes by the name of its one lead."""
    return f"electrode {finding.electrode}" if finding.electrode in LIMB_ELECTRODES else finding.lead


def lateness(shift_s: float) -> str:
    return f"{1000 * abs(shift_s):.4g} ms {'late' if shift_s > 0 else 'early'}"


def describe_swap(swap: Swap) -> str:
    first, second = swap.electrodes
    found = f"Cables {first} and {second} may be swapped (probability {min(swap.probability, 0.99):.2f})."
    if not swap.reversible:
        return f"{found} A swap with the right leg cannot be undone: record the ECG again."
    return f"{found} Some hearts look the same. If you agree, undo it with --swap {first}:{second}."


def by_finding(stretches: Sequence[Stretch]) -> list[Stretch]:
    """Of the stretches that one repair in electrode space gave, only the lead with the largest expected error."""
    kept: dict[object, Stretch] = {}
    for at, stretch in enumerate(stretches):
        key = (stretch.electrode, stretch.start_s, stretch.end_s, stretch.filled) if stretch.electrode else at
        if key not in kept or _error_uv(stretch) > _error_uv(kept[key]):
            kept[key] = stretch
    return list(kept.values())


def _error_uv(stretch: Stretch) -> float:
    return (stretch.expected_error or 0) * (microvolts_per_unit(stretch.unit) or 1)


def comments(stretches: Sequence[Stretch]) -> list[str]:
    """A line for each estimate. Of very many, the last lines each stand for all the rest in one lead."""
    filled = [stretch for stretch in stretches if stretch.filled]
    lines = [
        f"{SHIFT_MARK if each.method == 'shift' else ESTIMATE_MARK}: {describe(each)}"
        for each in filled[:_MOST_COMMENTS]
    ]
    rest: dict[int, list[Stretch]] = {}
    for stretch in filled[_MOST_COMMENTS:]:
        rest.setdefault(stretch.position, []).append(stretch)
    for own in rest.values():
        lines.append(f"{ESTIMATE_MARK}: {len(own)} more stretches of {place(replace(own[0], end_s=own[-1].end_s))}")
    return lines


def annotations(stretches: Sequence[Stretch], header: Header) -> Annotations:
    """A comment mark on the first and on the last frame of each stretch, filled or not, on the lead's own channel."""
    frames: list[int] = []
    notes: list[str] = []
    for stretch in stretches:
        per_frame = header.signals[stretch.position].per_frame
        first, end = (round(time_s * header.frame_rate * per_frame) for time_s in (stretch.start_s, stretch.end_s))
        word = "moved" if stretch.method == "shift" else "estimate" if stretch.filled else "fault"
        frames += [first // per_frame, (end - 1) // per_frame]
        notes += [f"({word} {describe(stretch)}", f"{word} {stretch.lead})"]
    channels = tuple(stretch.position for stretch in stretches for _ in range(2))
    return Annotations(np.array(frames, np.int64), ('"',) * len(frames), tuple(notes), channels, header.frame_rate)


def warn_of_doubts(stretches: Sequence[Stretch]) -> None:
    doubted = [stretch for stretch in by_finding(stretches) if stretch.reason]
    for stretch in doubted[:_MOST_WARNINGS]:
        outcome = "filled, but" if stretch.filled else "not repaired:"
        warn(f"{place(replace(stretch, lead=subject(stretch)))} was {outcome} {stretch.reason}.")
    if len(doubted) > _MOST_WARNINGS:
        warn(f"{len(doubted) - _MOST_WARNINGS:,} more stretches were not repaired or are in doubt.")

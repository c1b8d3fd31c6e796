"""Line up the leads and samples of two versions of one recording."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.header import Header, Signal
from ecgcodec.leads import find_leads, microvolts_per_unit, standard_name
from ecgcodec.record import Origin, Record

SAME_RATE = 1e-6  # A rate that went through a column of times, or an EDF header, is a little off.


@dataclass(frozen=True)
class Recording:
    """A record in memory, on disk or in an archive. `read` takes a first frame and an end frame.

    `files` are its own on disk. `side_files` gives the bytes of the other small files that share its stem.
    """

    name: str
    header: Header
    frames: int
    read: Callable[[int, int], Record]
    origin: Callable[[], Origin | None] = lambda: None
    files: tuple[Path, ...] = ()
    side_files: Callable[[], Iterable[bytes]] = tuple

    def select(self, positions: list[int]) -> "Recording":
        def read(first: int, end: int) -> Record:
            return self.read(first, end).select(positions)

        return replace(self, header=self.header.select(positions), read=read)


@dataclass(frozen=True)
class LeadPair:
    """One lead on both sides, and its position on each. `scale` turns the other's unit into the original's."""

    original: Signal
    other: Signal
    positions: tuple[int, int]
    scale: float


@dataclass(frozen=True)
class Pair:
    """Frames `first` to `end` of the original, and the other, which begins at the original's frame `offset`.

    `absent` names the chosen leads of the original that the other lacks.
    """

    original: Recording
    other: Recording
    leads: tuple[LeadPair, ...]
    absent: tuple[str, ...]
    first: int
    end: int
    offset: int

    def read(self, first: int, end: int) -> list[tuple[Array, Array]]:
        """Each lead's stored values on both sides, for those frames of the original."""
        # Formats group samples into frames in their own ways, so the other side's frames may be longer or shorter.
        ours, theirs = self.leads[0].original.per_frame, self.leads[0].other.per_frame
        other_first = (first - self.offset) * ours // theirs
        original = self.original.read(first, end).samples
        other = self.other.read(other_first, -((self.offset - end) * ours // theirs)).samples
        both = []
        for lead in self.leads:
            stored = original[lead.positions[0]]
            skip = (first - self.offset) * lead.original.per_frame - other_first * lead.other.per_frame
            both.append((stored, other[lead.positions[1]][skip : skip + len(stored)]))
        return both


def pair_up(
    original: Recording,
    other: Recording,
    *,
    leads: str | Iterable[str | int] | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
) -> Pair:
    names = original.header.names
    chosen = range(len(names)) if leads is None else find_leads(names, leads)
    places = _places(original.name, names, other.header.names, chosen)
    pairs = tuple(_lead_pair(original, other, position, places[position]) for position in chosen if position in places)
    absent = tuple(names[position] for position in chosen if position not in places)
    if not pairs or (absent and leads is not None):
        raise DataError(
            f"The other version of {original.name} has no lead {', '.join(map(repr, absent))}. "
            f"Its leads are {', '.join(map(repr, other.header.names))}."
        )
    first, end = original.header.frame_range(original.frames, start_s, seconds)
    return Pair(original, other, pairs, absent, first, end, _offset(original, other, pairs[0], first, end))


def _places(record: str, names: Sequence[str], other_names: Sequence[str], chosen: Sequence[int]) -> dict[int, int]:
    """Each lead's position on the other side. Leads that share a name are taken in order."""
    waiting = defaultdict(list)
    for position, name in enumerate(other_names):
        waiting[_meaning(name)].append(position)
    places = {at: waiting[_meaning(name)].pop(0) for at, name in enumerate(names) if waiting[_meaning(name)]}
    in_order = range(len(names)) if len(other_names) == len(names) else chosen
    if places or len(other_names) != len(in_order):
        return places
    warn(f"The two versions of {record} share no lead name, so their leads were matched in order.")
    return {position: place for place, position in enumerate(in_order)}


def _meaning(name: str) -> str:
    return standard_name(name) or name.strip().casefold()


def _lead_pair(original: Recording, other: Recording, position: int, place: int) -> LeadPair:
    ours, theirs = original.header.signals[position], other.header.signals[place]
    lead = f"Lead {ours.name!r} of {original.name}"
    rates = original.header.frame_rate * ours.per_frame, other.header.frame_rate * theirs.per_frame
    if not math.isclose(*rates, rel_tol=SAME_RATE):
        raise DataError(f"{lead} is at {rates[0]:g} Hz, and at {rates[1]:g} Hz in the other. Resample one of them.")
    our_uv, their_uv = microvolts_per_unit(ours.unit), microvolts_per_unit(theirs.unit)
    if our_uv and their_uv:
        return LeadPair(ours, theirs, (position, place), their_uv / our_uv)
    if (our_uv or their_uv) and not (ours.unit and theirs.unit):
        raise DataError(
            f"{lead} is in {ours.unit or theirs.unit} on one side, and has no unit on the other. Pass --units."
        )
    if ours.unit and theirs.unit and ours.unit.casefold() != theirs.unit.casefold():
        raise DataError(f"{lead} is in {ours.unit}, and in {theirs.unit} in the other. Leave it out with --leads.")
    return LeadPair(ours, theirs, (position, place), 1.0)


def _offset(original: Recording, other: Recording, lead: LeadPair, first: int, end: int) -> int:
    """Where the other begins. It is the whole original, just the chosen stretch, or covers a stretch from 0."""
    frames = other.frames * lead.other.per_frame / lead.original.per_frame
    if frames == end - first:
        return first
    if frames == original.frames or (not first and end <= frames and end < original.frames):
        return 0
    lengths = (
        f"{original.name} lasts {original.frames / original.header.frame_rate:g} s, "
        f"and the other version {other.frames / other.header.frame_rate:g} s."
    )
    if frames < original.frames:
        raise DataError(f"{lengths} Say which stretch of the original that is, with --start and --seconds.")
    warn(f"{lengths} What it has past the original's end was not compared.")
    return 0

"""Score any two versions of the same recordings against each other, a stretch at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ecgcodec.archive.summary import LeadPools, LeadSummary
from ecgcodec.arrays import Array, Floats
from ecgcodec.comparison.alignment import LeadPair, Pair, pair_up
from ecgcodec.comparison.inputs import Comparable, Input, match_records, open_input
from ecgcodec.errors import DamagedArchiveError, DataError, warn
from ecgcodec.history import history_of
from ecgcodec.limits import BLOCK_SAMPLES
from ecgcodec.metrics import ErrorSums, Figures, error_sums, figures

SAME_STEP = 1e-6  # A value this near a whole step of the original differs from it only by a change of unit.


@dataclass(frozen=True)
class LeadComparison:
    """One lead of a `RecordComparison`.

    Attributes
    ----------
    name : str
        The lead's name in the original.
    figures : Figures
        Errors over the samples that are valid in both versions.
    lost : int
        Samples that are valid only in the original.
    filled : int
        Samples that are valid only in the other version.
    worst_s : float
        The time of the largest error, in seconds into the original.
    """

    name: str
    figures: Figures
    lost: int
    filled: int
    worst_s: float


@dataclass(frozen=True)
class RecordComparison:
    """One record of a `Comparison`.

    Attributes
    ----------
    name : str
        The record's name in the original.
    figures : Figures
        Errors pooled over its leads.
    identical : bool
        Whether no lead is absent and all samples are equal.
    leads : tuple of LeadComparison
        Each lead that both versions have.
    absent : tuple of str
        The leads of the original that the other version lacks.
    original_history, history : tuple of str
        The marks of loss and repair that the original and the other version carry, oldest first. `figures` do not
        count what the original had lost.
    """

    name: str
    figures: Figures
    identical: bool
    leads: tuple[LeadComparison, ...]
    absent: tuple[str, ...]
    original_history: tuple[str, ...] = ()
    history: tuple[str, ...] = ()


@dataclass(frozen=True)
class Comparison:
    """What `compare` finds.

    Attributes
    ----------
    figures : Figures
        Errors pooled over every record.
    identical : bool
        Whether no record was left out, no lead is absent, and all samples are equal.
    leads : tuple of LeadSummary
        Errors pooled by lead name.
    records : tuple of RecordComparison
        Each record that was compared.
    left_out : dict of str to str
        The reason for each record that was not compared.
    """

    figures: Figures
    identical: bool
    leads: tuple[LeadSummary, ...]
    records: tuple[RecordComparison, ...]
    left_out: dict[str, str]

    def __repr__(self) -> str:
        verdict = "identical" if self.identical else str(self.figures)
        if any(record.original_history for record in self.records):
            verdict = f"{verdict}, against a changed copy"
        return f"<Comparison: {len(self.records):,} records, {len(self.left_out):,} left out, {verdict}>"


@dataclass(frozen=True)
class Tally:
    """One lead's comparison so far."""

    sums: ErrorSums
    lost: int = 0
    filled: int = 0
    worst_s: float = 0.0

    def __add__(self, later: "Tally") -> "Tally":
        worst = later if later.sums.max_error > self.sums.max_error else self
        return Tally(self.sums + later.sums, self.lost + later.lost, self.filled + later.filled, worst.worst_s)


def compare(
    original: Comparable,
    restored: Comparable,
    *,
    records: str | Iterable[str] | None = None,
    leads: str | Iterable[str | int] | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
    dataset: str | None = None,
) -> Comparison:
    """Measure how far one version of some recordings is from another.

    Records and leads are matched by name, and voltages across units. A record that cannot be compared is left out
    with a warning, unless it is the only one.

    Parameters
    ----------
    original, restored : Record, Archive or path
        A path may name a record, a folder or an archive.
    records : str or iterable of str, optional
        The records of the original to compare. By default, all.
    leads : str or iterable of str or int, optional
        Names or positions of the original's leads. By default, all.
    start_s, seconds : float, optional
        The stretch of the original. If `restored` is just that long, it is taken to be that stretch.
    fs, units, salvage, dataset : optional
        How to read files, as for `read`.

    Returns
    -------
    Comparison
        PRD, PRDN, RMS and largest error, pooled and by record and lead.

    Raises
    ------
    UsageError
        If an input is of another type, or an option is out of range.
    DataError
        If no record can be compared: names, rates, units or lengths do not match.

    Examples
    --------
    >>> _ = ecgcodec.compress("data/ptbxl/00001_hr", "small.h5", max_error_uv=25)
    >>> ecgcodec.compare("data/ptbxl/00001_hr", "small.h5").figures.max_error_uv <= 25
    True
    """
    with ExitStack() as stack:
        ours, theirs = (
            open_input(side, stack, fs=fs, units=units, salvage=salvage, dataset=dataset)
            for side in (original, restored)
        )
        return MatchedInputs(ours, theirs, records=records, leads=leads, start_s=start_s, seconds=seconds).score()


class MatchedInputs:
    """Two inputs with their records matched. Each pair is opened when it is needed, so memory stays flat."""

    def __init__(
        self,
        original: Input,
        other: Input,
        *,
        records: str | Iterable[str] | None,
        leads: str | Iterable[str | int] | None,
        start_s: float | None,
        seconds: float | None,
    ) -> None:
        self._original, self._other = original, other
        self._matches, self._unmatched = match_records(original, other, records)
        self._leads = leads if leads is None or isinstance(leads, str) else tuple(leads)
        self._start_s, self._seconds = start_s, seconds

    def pair(self, name: str) -> Pair:
        both = self._original.open(name), self._other.open(self._matches[name])
        return pair_up(*both, leads=self._leads, start_s=self._start_s, seconds=self._seconds)

    def score(self, progress: Callable[[float, float], None] | None = None) -> Comparison:
        """A record that cannot be compared is left out, unless it is the only one or an archive is damaged."""
        pools, results, failures = LeadPools(), [], {}
        for done, name in enumerate(self._matches, 1):
            try:
                pair = self.pair(name)
                tallies = tally(pair)
            except DamagedArchiveError:
                raise
            except DataError as error:
                failures[name] = str(error)
            else:
                pools.add([lead.original for lead in pair.leads], [total.sums for total in tallies])
                results.append(record_comparison(pair, tallies))
            if progress:
                progress(done, len(self._matches))
        if not results:
            raise DataError(next(iter(failures.values())))
        if left_out := failures | self._unmatched:
            name, reason = next(iter(left_out.items()))
            others = f" and {len(left_out) - 1:,} more were" if len(left_out) > 1 else " was"
            warn(f"Record {name!r}{others} not compared. {reason}")
        pooled, leads = pools.summaries()
        identical = not left_out and all(result.identical for result in results)
        return Comparison(pooled, identical, leads, tuple(results), left_out)


def tally(pair: Pair) -> list[Tally]:
    """Each lead's comparison over the pair's whole stretch."""
    start_s = pair.first / pair.original.header.frame_rate
    totals = [Tally(ErrorSums(lead.original.step_uv is not None), worst_s=start_s) for lead in pair.leads]
    for first, end in _stretches(pair):
        for position, (lead, (original, other)) in enumerate(zip(pair.leads, pair.read(first, end), strict=True)):
            totals[position] += _tally_stretch(lead, original, other, first, pair.original.header.frame_rate)
    return totals


def _stretches(pair: Pair) -> Iterator[tuple[int, int]]:
    step = max(1, BLOCK_SAMPLES // pair.original.header.frame_samples)
    return ((first, min(first + step, pair.end)) for first in range(pair.first, pair.end, step))


def _tally_stretch(lead: LeadPair, original: Array, other: Array, first: int, frame_rate: float) -> Tally:
    valid, valid_other = lead.original.is_valid(original), lead.other.is_valid(other)
    places = np.flatnonzero(valid & valid_other)
    if len(places) < len(original):
        original, other = original[places], other[places]
    other = _in_original_steps(lead, other)
    sums = error_sums(lead.original, original, other)
    worst = places[np.argmax(np.abs(original - other))] if sums.max_error else 0
    lost, filled = (int(np.count_nonzero(side)) - len(places) for side in (valid, valid_other))
    return Tally(sums, lost, filled, float(first + worst / lead.original.per_frame) / frame_rate)


def _in_original_steps(lead: LeadPair, other: Array) -> Floats:
    """The other side's valid stored values, as the original would store them but without its rounding."""
    signal = lead.original
    if (signal.gain, signal.baseline, 1) == (lead.other.gain, lead.other.baseline, lead.scale):
        return other.astype(np.float64)
    steps: Floats = lead.other.to_physical(other) * (lead.scale * signal.gain) + signal.baseline
    if signal.dtype != "int32":
        return steps
    whole = np.rint(steps)
    return np.where(np.abs(steps - whole) < SAME_STEP, whole, steps)


def record_comparison(pair: Pair, tallies: Sequence[Tally]) -> RecordComparison:
    leads = tuple(
        LeadComparison(lead.original.name, figures([total.sums]), total.lost, total.filled, total.worst_s)
        for lead, total in zip(pair.leads, tallies, strict=True)
    )
    identical = not pair.absent and not any(total.sums.max_error or total.lost or total.filled for total in tallies)
    pooled = figures([total.sums for total in tallies])
    histories = (history_of(version.header.comments) for version in (pair.original, pair.other))
    return RecordComparison(pair.original.name, pooled, identical, leads, pair.absent, *histories)

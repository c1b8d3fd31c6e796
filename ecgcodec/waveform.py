"""Tell waveforms, which may be coded lossily, from counters, times, markers, labels and slow observations.

A signal that is wrongly kept exact costs only bytes, so every doubt is settled that way. See docs/tables.md.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.header import Header, Signal
from ecgcodec.leads import is_ecg_name
from ecgcodec.record import Record

MIN_RATE_HZ = 25.0

# These hold any numbers at all. The other formats exist to hold recordings, and declare each signal.
_GENERIC_FORMATS = ("csv", "npy", "stack", "csv.gz", "npy.gz")
_MAX_LABEL_LEVELS = 16
_MAX_ONE_WAY_SHARE = 0.85  # An arterial pressure falls for about 75% of each beat.
_CHANCE_RUN = 8  # A strip of a few samples may rise or fall throughout.
_MAX_ROUGHNESS = 0.9  # Mean step over mean deviation: 1.41 for white noise, and 1 at a correlation of 0.5.
_MIN_GROWTH = 2.3  # Of the mean squared difference when the lag doubles: 2 for a random walk, 4 for a smooth curve.
_MIN_KURTOSIS = 5.0  # Of the differences: 3 for Gaussian noise and 1.5 for a sine. QRS complexes give far more.
_MIN_SWEEPS = 3.0  # Total variation over range: 2 for a single peak.
_LAGS_S = (0.002, 0.004, 0.008, 0.016)
_SHORTEST_PART_S, _MAX_PARTS = 2.0, 5
_EVEN_RUN, _EVEN_TOLERANCE, _MAX_EVEN_SHARE = 16, 1e-6, 0.2  # Steps in runs of equal ones, as counters have.
_WINDOW_S, _SHORTEST_WINDOW_S, _SWING_LAGS_S = 20.0, 4.0, (0.25, 1.0)
_MIN_SWING = 1.0  # Mean squared difference over variance: 2 for unrelated samples, and 0.3 for a random walk.
_MIN_SWING_OVER_STEP = 1.3
_MANY_LEADS = 8
_LISTED = 4

_OTHER_NAMES = re.compile(
    r"\b(?:time(?! series)|timestamp|date|clock|epoch|index|idx|counter|seq|sequence|packet|crc|checksum"
    r"|label|class|target|annotation|event|marker|mark|trigger|trig|stim|sync|ttl|digital|button|switch"
    r"|status|state|stage|flag|quality|sqi|error|lead ?off|loff|battery|batt|rssi|peak|rpeak|onset"
    r"|(?:acc|acce?l|gyro?|mag) ?[xyz]?|[ag] ?[xyz]|accelerometer|acceleration|gyroscope|magnetometer|xyz|quat|imu"
    r"|gravity|pitch|roll|yaw|motion|movement|activity|step|pos|sat|map|mean|pulse|puls|herzfrequenz|heartrate"
    r"|position|latitude|longitude|altitude|temp|temperature|humidity|age|sex|weight|height|bmi"
    r"|hr|hrv|bpm|rate|rr|rri|ibi|interval|pr|qt|qtc|st|spo|sp o|sao|sa o|systolic|diastolic|sys|dias?|nbp|nibp)s?\b"
)
_RESOLUTION_SUFFIX = re.compile(r"(?<=\d)_hr$")  # After a record's number, this is high resolution and not heart rate.
_OTHER_UNITS = re.compile(
    r"bool(ean)?|%|bpm|\w*/min|(deg ?|\u00b0)[cf]?|m?g|m/s.*|(deg|rad|\u00b0)/s.*|dps|[mun]?s|sec|min", re.IGNORECASE
)


def non_waveforms(
    header: Header, blocks: Iterable[Record], *, format: str | None = None, in_folder: bool = False
) -> tuple[int, ...]:
    """The positions of the signals that must stay exact, judged on all of `blocks`.

    `format` is the one that the record came in, and `in_folder` says that the user did not name its file. If no signal
    is a waveform, every position is returned. Otherwise a flat signal is not: every method keeps it exact.
    """
    is_generic = format in _GENERIC_FORMATS
    evidence = [_Evidence(signal, header.frame_rate * signal.per_frame, is_generic) for signal in header.signals]
    name = ""
    for block in blocks:
        name = _RESOLUTION_SUFFIX.sub("", block.name)
        for each, stored in zip(evidence, block.samples, strict=True):
            each.add(stored)
    plausible = [each for each in evidence if each.is_plausible]
    # A drifting signal has the benefit of the doubt only where the user's bound could have no other signal in mind.
    waveforms = [each for each in plausible if each.is_evident] or plausible
    if is_generic and in_folder:
        is_named_so = len(evidence) < _MANY_LEADS and is_named_otherwise(name) and not is_ecg_name(name)
        waveforms = waveforms if any(each.has_beats and (each.is_ecg or not is_named_so) for each in waveforms) else []
    others = tuple(at for at, each in enumerate(evidence) if each.changes and each not in waveforms)
    return tuple(range(len(evidence))) if others and not waveforms else others


def exact_notice(kept: Mapping[str, Sequence[str]]) -> str:
    """One notice for a run. `kept` has the names of each record's exact signals, or none if all of it is exact."""
    records_of: dict[tuple[str, ...], list[str]] = {}
    for record, names in kept.items():
        records_of.setdefault(tuple(names), []).append(record)
    groups = [
        f"{_listed([repr(name) for name in names]) if names else 'all'} of {_listed(records)}"
        for names, records in records_of.items()
    ]
    return f"Only evident waveforms are coded lossily, so these stay exact: {_listed(groups, '; ')}."


def is_named_otherwise(name: str, unit: str = "") -> bool:
    """Whether a name or a unit is that of a time, counter, marker, status, motion sensor or derived measurement."""
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name[:200])).lower()
    return bool(_OTHER_NAMES.search(words) or _OTHER_UNITS.fullmatch(unit.strip()))


@dataclass(eq=False)
class _Evidence:
    """Sums over one signal's valid samples. A run of equal samples counts as one."""

    signal: Signal
    rate: float
    is_generic: bool
    changes: int = 0
    rises: int = 0
    quick_changes: int = 0
    even_steps: int = 0
    variation: float = 0.0
    deviation: float = 0.0
    has_beats: bool = False
    swing_votes: int = 0  # Windows that oscillate, less those that drift.
    levels: set[float] = field(default_factory=set)
    last: Array | None = None

    def __post_init__(self) -> None:
        self.is_ecg = is_ecg_name(self.signal.name)
        # A declared lead may be all noise, or nearly flat, and is an ECG lead all the same.
        self.is_declared_lead = self.is_ecg and not self.is_generic
        self.is_ruled_out = self.rate < MIN_RATE_HZ or is_named_otherwise(self.signal.name, self.signal.unit)

    @property
    def is_plausible(self) -> bool:
        """Whether nothing speaks against a waveform."""
        one_way = max(self.rises, self.changes - self.rises)
        if self.is_ruled_out or not self.changes or one_way > max(_MAX_ONE_WAY_SHARE * self.changes, _CHANCE_RUN):
            return False
        is_noisy_ecg = self.has_beats and re.search("e[ck]g", self.signal.name, re.IGNORECASE) is not None
        return self.is_declared_lead or (
            len(self.levels) > _MAX_LABEL_LEVELS
            and 2 * self.quick_changes > self.changes
            and self.even_steps < _MAX_EVEN_SHARE * self.changes
            and (self.variation < _MAX_ROUGHNESS * self.deviation or is_noisy_ecg)
        )

    @property
    def is_evident(self) -> bool:
        """Whether something speaks for a waveform."""
        return self.is_ecg or self.has_beats or self.swing_votes > 0

    def add(self, stored: Array) -> None:
        valid = self.signal.is_valid(stored)
        values = stored if valid.all() else stored[valid]
        if not len(values):
            return
        values = values if self.last is None else np.concatenate([self.last, values])
        self.last = values[-1:].copy()
        changed = values[1:] != values[:-1]
        self.changes += int(np.count_nonzero(changed))
        self.rises += int(np.count_nonzero(values[1:] > values[:-1]))
        if not (self.is_declared_lead or self.is_ruled_out) and changed.any():
            places = np.flatnonzero(valid)[-len(changed) :][changed]
            self.quick_changes += int(np.count_nonzero(np.diff(places) <= self.rate / MIN_RATE_HZ))
            with np.errstate(all="ignore"):
                self._add_steps(np.append(values[0], values[1:][changed]).astype(np.float64))
                if not self.has_beats and len(values) >= self.rate:
                    self._add_shape(values.astype(np.float64))

    def _add_steps(self, distinct: Floats) -> None:
        for some in (distinct[: 16 * _MAX_LABEL_LEVELS], distinct):
            if len(self.levels) <= _MAX_LABEL_LEVELS:
                self.levels.update(np.unique(some)[: _MAX_LABEL_LEVELS + 1].tolist())
        steps = np.diff(distinct)
        self.variation += float(np.abs(steps).sum())
        self.deviation += float(np.abs(distinct - distinct.mean()).sum())
        runs = steps[: len(steps) // _EVEN_RUN * _EVEN_RUN].reshape(-1, _EVEN_RUN)
        runs = runs[np.abs(runs[:, 0] - runs[:, -1]) <= _EVEN_TOLERANCE * np.abs(runs[:, 0])]
        self.even_steps += _EVEN_RUN * int(
            np.count_nonzero(np.ptp(runs, axis=1) <= _EVEN_TOLERANCE * np.abs(runs[:, 0]))
        )

    def _add_shape(self, values: Floats) -> None:
        # An artefact can hide the beats of a whole block, so its parts are tried too.
        parts = np.array_split(values, min(max(int(len(values) / self.rate / _SHORTEST_PART_S), 1), _MAX_PARTS))
        self.has_beats = any(_shows_beats(each, self.rate, is_ecg=self.is_ecg) for each in (*parts, values))
        if self.has_beats:
            return
        if 2 * sum(_shows_beats(each, self.rate, is_ecg=True) for each in parts) > len(parts):
            self.swing_votes += len(parts)  # Small beats on a wandering baseline.
        else:
            windows = np.array_split(values, max(int(len(values) / self.rate / _WINDOW_S), 1))
            self.swing_votes += sum(1 if _oscillates(each, self.rate) else -1 for each in windows if np.ptp(each))


def _oscillates(values: Floats, rate: float) -> bool:
    """Whether a signal crosses most of its range within a second but not in one step, as breathing does."""

    def mean_square(lag: int) -> float:
        return float(np.mean((values[lag:] - values[:-lag]) ** 2))

    if len(values) < _SHORTEST_WINDOW_S * rate:
        return False
    swing, variance = max(mean_square(round(lag_s * rate)) for lag_s in _SWING_LAGS_S), float(values.var())
    return swing > _MIN_SWING * variance and swing > _MIN_SWING_OVER_STEP * mean_square(1)


def _shows_beats(values: Floats, rate: float, *, is_ecg: bool) -> bool:
    """Whether a signal goes up and down, is smooth at the scale of a QRS complex, and has sharp peaks.

    A trend or a series of intervals may correlate with its neighbours as well as an ECG does, but is not all three.
    A signal that is named as an ECG need only be smooth or sharp: it may be in fibrillation, or paced.
    """
    if not np.abs(np.diff(values)).sum() > _MIN_SWEEPS * np.ptp(values):
        return False
    for lag in dict.fromkeys(max(round(lag_s * rate), 1) for lag_s in _LAGS_S):
        near, far = ((values[step:] - values[:-step]) ** 2 for step in (lag, 2 * lag))
        is_smooth = far.mean() > _MIN_GROWTH * near.mean()
        is_sharp = np.mean(near**2) > _MIN_KURTOSIS * near.mean() ** 2
        if (is_smooth or is_sharp) if is_ecg else (is_smooth and is_sharp):
            return True
    return False


def _listed(items: Sequence[str], separator: str = ", ") -> str:
    more = len(items) - _LISTED
    return separator.join(items) if more <= 1 else f"{separator.join(items[:_LISTED])} and {more:,} more"

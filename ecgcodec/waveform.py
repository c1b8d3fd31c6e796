"""Tell waveforms, which may be coded lossily, from counters, times, markers, labels and slow observations.

A signal that is wrongly kept exact costs only bytes, so every doubt is settled that way. See docs/tables.md.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats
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
_LISTED = 4

_OTHER_NAMES = re.compile(
    r"\b(?:time(?! series)|timestamp|date|clock|epoch|index|idx|counter|seq|sequence|packet|crc|checksum"
    r"|label|class|target|annotation|event|marker|mark|trigger|trig|stim|sync|ttl|digital|button|switch"
    r"|status|state|stage|flag|quality|sqi|error|lead ?off|loff|battery|batt|rssi|peak|rpeak|onset"
    r"|acc|accel|accelerometer|acceleration|acc[xyz]|gyr|gyro|gyroscope|gyro?[xyz]|mag|magnetometer|mag[xyz]|xyz|quat"
    r"|position|latitude|longitude|altitude|temp|temperature|humidity|age|sex|weight|height|bmi"
    r"|hr|hrv|bpm|rate|rr|rri|ibi|interval|pr|qt|qtc|st|spo|sp o|sao|sa o|systolic|diastolic|sys|dias?|nbp|nibp)s?\b"
)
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
    evidence = [
        _Evidence(signal, header.frame_rate * signal.per_frame, is_generic, needs_beats=is_generic and in_folder)
        for signal in header.signals
    ]
    for block in blocks:
        for each, stored in zip(evidence, block.samples, strict=True):
            each.add(stored)
    varying = [position for position, each in enumerate(evidence) if each.changes]
    waveforms = [position for position in varying if evidence[position].is_waveform]
    if varying and all(evidence[position].needs_beats for position in waveforms):
        return tuple(range(len(evidence)))
    return tuple(position for position in varying if position not in waveforms)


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


@dataclass
class _Evidence:
    """Sums over one signal's valid samples. A run of equal samples counts as one.

    `needs_beats` stays true until a block shows that the file is a recording.
    """

    signal: Signal
    rate: float
    is_generic: bool
    needs_beats: bool
    changes: int = 0
    rises: int = 0
    quick_changes: int = 0
    variation: float = 0.0
    deviation: float = 0.0
    levels: set[float] = field(default_factory=set)
    last: Array | None = None

    def __post_init__(self) -> None:
        self.is_ecg = is_ecg_name(self.signal.name)
        # A declared lead may be all noise, or nearly flat, and is an ECG lead all the same.
        self.is_declared_lead = self.is_ecg and not self.is_generic

    @property
    def is_waveform(self) -> bool:
        if self.rate < MIN_RATE_HZ or is_named_otherwise(self.signal.name, self.signal.unit):
            return False
        if max(self.rises, self.changes - self.rises) > max(_MAX_ONE_WAY_SHARE * self.changes, _CHANCE_RUN):
            return False
        return self.is_declared_lead or (
            len(self.levels) > _MAX_LABEL_LEVELS
            and 2 * self.quick_changes > self.changes
            and self.variation < _MAX_ROUGHNESS * self.deviation
        )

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
        if not self.is_declared_lead and changed.any():
            places = np.flatnonzero(valid)[-len(changed) :][changed]
            self.quick_changes += int(np.count_nonzero(np.diff(places) <= self.rate / MIN_RATE_HZ))
            with np.errstate(all="ignore"):
                self._add_shape(values.astype(np.float64), changed)

    def _add_shape(self, values: Floats, changed: Bools) -> None:
        distinct = np.append(values[0], values[1:][changed])
        for some in (distinct[: 16 * _MAX_LABEL_LEVELS], distinct):
            if len(self.levels) <= _MAX_LABEL_LEVELS:
                self.levels.update(np.unique(some)[: _MAX_LABEL_LEVELS + 1].tolist())
        self.variation += float(np.abs(np.diff(distinct)).sum())
        self.deviation += float(np.abs(distinct - distinct.mean()).sum())
        if self.needs_beats and len(values) >= self.rate >= MIN_RATE_HZ:
            # An artefact can hide the beats of a whole block, so its parts are tried too.
            parts = np.array_split(values, min(max(int(len(values) / self.rate / _SHORTEST_PART_S), 1), _MAX_PARTS))
            self.needs_beats = not any(_shows_beats(each, self.rate, is_ecg=self.is_ecg) for each in (*parts, values))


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

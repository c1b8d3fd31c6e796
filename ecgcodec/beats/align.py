"""Line beats up by cross-correlation with a template."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.native import Matrix, Out, c_function

HALF_WINDOW_S = 0.07
SLOPE_SPAN_S = 0.018  # A difference over this span is blind to baseline wander, and nearly so to 50 and 60 Hz hum.
REACH_S = 0.06
_FIRST_BEATS = 10
_MEMORY_BEATS = 32
_ALIKE = 0.7
_FASTEST_QRS_HZ = 38.0
_FAMILIES = 4
_SMALLEST_FAMILY = 4
_SMALLEST_SHARE = 0.2  # Of the beats still unmatched. Fewer than this can be alike by chance in noise.


@dataclass(frozen=True)
class _Slopes:
    """Leads (signals, samples) at one rate, seen as scaled differences in a window around each beat."""

    leads: Floats
    fs: float
    scales: Floats

    @property
    def half(self) -> int:
        return round(HALF_WINDOW_S * self.fs)

    @property
    def span(self) -> int:
        return max(1, round(SLOPE_SPAN_S * self.fs))

    def mean(self, positions: Ints, span: int | None = None) -> Floats:
        """The mean window: (signals, 2 * half + 1)."""
        total = np.zeros((len(self.leads), 2 * self.half + 1))
        _add_windows(self.leads, self.scales, span or self.span, positions, total)
        return total / len(positions)

    def match(self, positions: Ints, template: Floats, reach: int, update: float = 0.0) -> tuple[Ints, Floats]:
        """Each beat moved by up to `reach` samples to its best correlation with `template`, and that correlation."""
        moved, correlations = positions.copy(), np.empty(len(positions))
        _match_template(self.leads, self.scales, self.span, template, reach, update, _ALIKE, moved, correlations)
        return moved, correlations


def align_beats(leads: Floats, coarse: Floats, fs: float, scales: Floats, peaks: Ints) -> tuple[Ints, Ints]:
    """Sample positions in `leads` of the beats found at `peaks` of `coarse`, which is `leads` at a lower rate.

    Beats unlike the template, such as ectopic ones, get templates of their own. Those that match none stay put.
    The second result numbers the families of beats whose shape repeats, and is -1 for the rest.
    """
    factor = leads.shape[1] // coarse.shape[1]
    slow, full = _Slopes(coarse, fs / factor, scales), _Slopes(leads, fs, scales)
    positions: Ints = peaks * factor + factor // 2
    waiting = np.arange(len(peaks))
    families = np.full(len(peaks), -1)
    for family in range(_FAMILIES):
        if not len(waiting):
            break
        # Later templates draw on the whole record, so that a noisy start cannot use them all up.
        stride = max(1, len(waiting) // _FIRST_BEATS) if family else 1
        template = _first_template(slow, peaks[waiting[::stride][:_FIRST_BEATS]])
        moved, correlations = slow.match(peaks[waiting], template, round(REACH_S * slow.fs), 1 / _MEMORY_BEATS)
        alike = correlations >= min(_ALIKE, correlations.max())
        positions[waiting[alike]] = _refine(full, moved[alike] * factor + factor // 2, factor + 1)
        common = alike.sum() >= max(_SMALLEST_FAMILY, _SMALLEST_SHARE * len(waiting))
        families[waiting[alike]] = family if common and not _is_hum(template, slow.fs) else -1
        waiting = waiting[~alike]
    return positions, families


def _first_template(slopes: _Slopes, peaks: Ints) -> Floats:
    """The mean of the beats that resemble the most typical one."""
    windows = np.zeros((len(peaks), len(slopes.leads), 2 * slopes.half + 1))
    for index, window in enumerate(windows):
        _add_windows(slopes.leads, slopes.scales, slopes.span, peaks[index : index + 1], window)
    rows = windows.reshape(len(peaks), -1)
    rows = rows / (np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None] + 1e-200)
    typical = np.maximum(np.einsum("ik,jk->ij", rows, rows), 0).sum(axis=1).argmax()
    moved, correlations = slopes.match(peaks, windows[typical], round(REACH_S * slopes.fs))
    return slopes.mean(moved[correlations >= min(_ALIKE, correlations.max())])


def _is_hum(template: Floats, fs: float) -> bool:
    """Whether a template oscillates faster than a QRS complex can. Mains hum repeats too."""
    gain = 2 * np.sin(np.pi * min(_FASTEST_QRS_HZ / fs, 0.5))
    return bool(np.sum(np.diff(template) ** 2) > gain**2 * np.sum(template**2))


def _refine(slopes: _Slopes, positions: Ints, reach: int) -> Ints:
    """Align to the sample against the family's fixed mean, then move all alike to that mean's largest deflection."""
    positions = slopes.match(positions, slopes.mean(positions), reach)[0]
    shape = np.cumsum(slopes.mean(positions, span=1), axis=1)
    shape -= shape[:, -1:] * np.linspace(0, 1, shape.shape[1])
    return np.asarray(positions + np.einsum("ij,ij->j", shape, shape).argmax() - slopes.half)


@c_function
def _add_windows(
    leads: Matrix[Floats], scales: Matrix[Floats], span: int, positions: Ints, total: Out[Matrix[Floats]]
) -> None:
    """Add the window centred on each position to `total`. Invalid samples and those off either end count as flat."""


@c_function
def _match_template(
    leads: Matrix[Floats],
    scales: Matrix[Floats],
    span: int,
    template: Out[Matrix[Floats]],
    reach: int,
    update: float,
    alike: float,
    positions: Out[Ints],
    correlations: Out[Floats],
) -> None:
    """Each beat whose correlation reaches `alike` moves the template towards itself by the share `update`.

    A lead that is flat in either is left out, so that beats keep their family and fiducial point while a lead is lost.
    """

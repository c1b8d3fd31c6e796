"""Find the grid that a lead's values lie on, all of them or only more than chance would put there."""

import math

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossless.encoder.grid_fit import WHOLE, Histogram, fit_grid, indices_about, with_offsets
from ecgcodec.codec.lossless.encoder.predictor_search import code_independent_leads
from ecgcodec.codec.lossless.grid import MAX_DENOMINATOR, Contexts, Grid
from ecgcodec.codec.lossless.payload import Layer
from ecgcodec.codec.lossless.rans import Writer, count_bits

_FEWEST_SAMPLES = 64
_MOST_SAMPLES = 8192
_TRIAL_SAMPLES = 4096
_ABOVE_CHANCE = 0.3
_UNDER_NOISE = 0.6
_NEARLY_WHOLE = 0.95

# A filter that runs after rounding leaves values bunched at the old grid. Such grids are looked for at these steps.
_PARTIAL_STEPS = ((2, 1), (5, 2), (3, 1), (4, 1), (5, 1), (6, 1), (8, 1), (10, 1))
_PERIOD = 120
_WAVES = np.exp(2j * np.pi * np.outer([bottom / top for top, bottom in _PARTIAL_STEPS], np.arange(_PERIOD)))
_SAVED_BITS = np.log2([top / bottom for top, bottom in _PARTIAL_STEPS])
_LEAST_BUNCHING = 0.12


class GridFinder:
    """Leads of one record mostly share a grid, or have half its step, so those found before are tried first."""

    def __init__(self) -> None:
        self.whole: list[Grid] = []
        self.partial: dict[float, Grid | None] = {}

    def find(self, samples: Array) -> tuple[Grid, float] | None:
        """A grid that makes int32 `samples` smaller, and about the share of them that lie on it.

        A grid that is not partial has no `contexts` yet, though it may need them.
        """
        if len(samples) < _FEWEST_SAMPLES:
            return None
        histogram = Histogram.of(samples[:: len(samples) // _MOST_SAMPLES + 1])
        return self._known(histogram) or self._new(samples, histogram)

    def find_under_noise(self, estimates: Array) -> Grid | None:
        """The grid of values that these int32 `estimates` are off by one from now and then."""
        found = fit_grid(Histogram.of(estimates), _jumps(estimates[:_MOST_SAMPLES].astype(np.int64)))
        if not found or found[1] < _UNDER_NOISE:
            return None
        self.whole.append(found[0])
        return found[0]

    def _known(self, histogram: Histogram) -> tuple[Grid, float] | None:
        gaps = np.sort(histogram.values[1:] - histogram.values[:-1])
        finest = gaps[len(gaps) // 4] if len(gaps) else math.inf
        for known in self.whole[:-3:-1]:
            for grid in (known, known.halved()):
                usable = grid.step > 1 and grid.denominator <= MAX_DENOMINATOR
                if usable and finest < 1.5 * grid.step and histogram.share_on(grid) == 1:
                    return grid, 1.0
        return None

    def _new(self, samples: Array, histogram: Histogram) -> tuple[Grid, float] | None:
        moves = _moves(samples)
        numerator, denominator, phases = _bunching(moves)
        step = numerator / denominator
        for known in filter(None, self.partial.values()):
            grid: Grid | None = known
            if known.step == step:  # Each lead has offsets of its own.
                grid = with_offsets(numerator, denominator, histogram, indices_about(histogram.values, step, phases))
            share = histogram.share_on(grid) if grid and known.step >= step else 1.0
            if grid and share < _NEARLY_WHOLE and (known.step == step or share > 1 / known.step + 0.5):
                return grid._replace(contexts=known.contexts), share
        grid, share = fit_grid(histogram, _jumps(moves)) or (None, 0.0)
        if grid and share >= WHOLE:
            self.whole.append(grid)
            return grid, share
        weak = not grid or share < min(1 / grid.step + _ABOVE_CHANCE, _NEARLY_WHOLE)
        if weak or (grid and abs(grid.step - step) < 0.002 * step):
            indices = indices_about(histogram.values, step, phases)
            grid = with_offsets(numerator, denominator, histogram, indices) if step > 1 else None
        if grid and grid.step not in self.partial:
            self.partial[grid.step] = _if_it_pays(grid, samples)
        if not grid or not (tried := self.partial[grid.step]):
            return None
        return grid._replace(contexts=tried.contexts), histogram.share_on(grid)


def _if_it_pays(grid: Grid, samples: Array) -> Grid | None:
    """A grid that holds only some samples blurs the prediction of the rest, so it is tried on a few stretches.

    Return it with the contexts that suit its residuals. The quicker ones are preferred.
    """
    trial = Layer(_stretches(samples, _TRIAL_SAMPLES, 4)[None], [0])
    trial.indices[0] = grid.indices(trial.values[0])
    choices: dict[Grid | None, float] = {None: _predicted_bits(trial.values) - _predicted_bits(trial.indices)}
    for contexts, handicap in ((Contexts.RECENT, 1.0), (Contexts.SMOOTH, 1.03)):
        trial.grids[0] = grid._replace(contexts=contexts)
        choices[trial.grids[0]] = handicap * count_bits(trial.rounding_symbols())
    return min(choices, key=choices.__getitem__)


def _predicted_bits(rows: Array) -> float:
    writer = Writer()
    code_independent_leads(list(rows), 1.0, [0]).write(writer)  # At 1 Hz, no beats are looked for.
    return writer.bits()


def _stretches(samples: Array, most: int, count: int) -> Array:
    """A copy of up to `most` samples, from `count` places spread evenly."""
    return np.array(samples[: len(samples) // count * count].reshape(count, -1)[:, : most // count]).ravel()


def _moves(samples: Array) -> Ints:
    """Some samples, without the long repeats, since a flat line lies on any grid."""
    some = _stretches(samples, _MOST_SAMPLES, 16)
    return np.asarray(some[3:][(some[3:] != some[2:-1]) | (some[3:] != some[:-3])], np.int64)


def _jumps(samples: Ints) -> Ints:
    return np.asarray(np.abs(samples[1:] - samples[:-1]))


def _bunching(moves: Ints) -> tuple[int, int, Floats]:
    """The histogram's strongest period, as a fraction that is 1 for none, and a peak of it above and below zero."""
    sides = np.bincount(moves % _PERIOD + _PERIOD * (moves < 0), minlength=2 * _PERIOD).reshape(2, _PERIOD)
    spectrum = _WAVES @ sides.T
    bunching = np.abs(spectrum).sum(axis=1) / max(len(moves), 1)
    best = int((bunching**2 * _SAVED_BITS).argmax())
    numerator, denominator = _PARTIAL_STEPS[best]
    step = numerator / denominator
    if len(moves) < 4 * _FEWEST_SAMPLES or bunching[best] < _LEAST_BUNCHING or moves.std() < 2.5 * step:
        return 1, 1, np.zeros(2)
    return numerator, denominator, np.angle(spectrum[best]) / (2 * math.pi) * step

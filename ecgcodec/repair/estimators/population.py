"""A standard lead that is never seen, from how the leads go together in other people.

The model holds a few types of heart. Each is a covariance of leads I, II and V1 to V6 at a few lags. The leads that a
record has decide its mix of types, and that mix gives the regression from those leads to the missing one. So one model
serves any lead and any set of leads left. `benchmarks/fit_leads.py` fits it.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.leads import CHEST_LEADS, LIMB_WEIGHTS, microvolts_per_unit, standard_name
from ecgcodec.repair.estimators.kriging import Kriging
from ecgcodec.repair.filters import at_length, lag_features, resample, runs, smooth, without_holes
from ecgcodec.repair.result import Estimate
from ecgcodec.repair.window import Window

MODEL_FILE = "lead_model.json"
MODEL_LEADS = ("I", "II", *CHEST_LEADS)
MODEL_RATE_HZ = 250.0
KNOTS = np.array([-45, -18, -7, -3, -1, 0, 1, 3, 7, 18, 45])
LAGS = len(KNOTS) - 2
FLOOR = 0.003  # Of the mean power of a lead: noise that is added to each, so that no direction is taken as exact.
_LOWEST_RATE_HZ = 40.0
_BASELINE_WIDTH_S = 0.5
_SHARPNESS = 1.5
_COMMON_DRIFT = 0.7
_CAUTION = 1.6  # On the RMS error. The types are fitted to usual hearts, and give the unusual ones little weight.
_FEWEST_KNOWN = 16
_NOT_OWN = "it rests on other people's hearts, and cannot show what only this lead would have shown"


def lagged_waves(leads: Floats) -> tuple[Floats, Floats]:
    """`leads` (leads, samples) at the model's rate as lagged waves (leads * LAGS, samples), and their baselines."""
    baselines = np.array([smooth(lead, _BASELINE_WIDTH_S * MODEL_RATE_HZ) for lead in leads])
    waves = np.empty((len(leads), LAGS, leads.shape[1]))
    for lead, rows in zip(leads - baselines, waves, strict=True):
        lag_features(lead, KNOTS, rows)
    return waves.reshape(-1, leads.shape[1]), baselines


def at_no_lag(covariances: Floats) -> Floats:
    return covariances[..., LAGS // 2 :: LAGS, LAGS // 2 :: LAGS]


def type_shares(types: Floats, seen: Floats, sharpness: float) -> Floats:
    """How much a record is of each of `types` (types, leads, leads), by its covariance `seen`, whatever its scale."""
    floor = FLOOR * np.eye(len(seen))
    misfit = np.einsum("kij,ji->k", np.linalg.inv(types + floor), seen + floor)
    scores = -sharpness * (np.linalg.slogdet(types + floor)[1] + len(seen) * np.log(misfit))
    shares = np.exp(scores - scores.max())
    return np.asarray(shares / shares.sum())


def from_population(window: Window, wanted: Bools, predictors: list[int]) -> Estimate | None:
    """Estimate the target where `wanted`, if it and some of the leads at `predictors` are among the standard twelve."""
    target, rate = window.leads[0], window.rates[0]
    names = [standard_name(name) or "" for name in window.header.names]
    predictors = [
        at for at in predictors if names[at] and names.count(names[at]) == 1 and window.rates[at] >= _LOWEST_RATE_HZ
    ]
    count = round(len(target) / rate * MODEL_RATE_HZ)
    if not names[0] or not predictors or rate < _LOWEST_RATE_HZ or count < 2:
        return None
    microvolts = [microvolts_per_unit(signal.unit) or 1e3 for signal in window.header.signals]
    leads = np.array(
        [resample(without_holes(window.leads[at]), window.rates[at] / MODEL_RATE_HZ, count) for at in predictors]
    )
    leads *= np.array(microvolts)[predictors, None] / microvolts[0]
    found = _regress(leads, [names[at] for at in predictors], names[0], at_length(wanted, count))
    if found is None:
        return None
    values, variance, spread = found
    values, index = resample(values, MODEL_RATE_HZ / rate, len(target)), np.flatnonzero(wanted)
    if np.count_nonzero(~np.isnan(target)) >= _FEWEST_KNOWN:
        kriging = Kriging(target - values, np.ones(len(target)), rate)
        values[index] += np.concatenate([kriging.across(first, end)[0] for first, end in runs(wanted).tolist()])
    return Estimate("model", index, values[index], np.full(len(index), variance), spread, _NOT_OWN)


def _regress(leads: Floats, names: list[str], wanted: str, where: Bools) -> tuple[Floats, float, float] | None:
    """The lead `wanted` (samples,), the variance of its error `where` it is needed, and its own variance there."""
    leads, views = _independent(leads, names)
    waves, baselines = lagged_waves(leads)
    present = waves[LAGS // 2 :: LAGS, where]
    seen = present @ present.T / present.shape[1]
    if not np.trace(seen) > 1e-20 * np.mean(leads**2):
        return None
    # From here on the wanted lead is the last.
    views = np.kron(np.vstack([views, _view(wanted)]), np.eye(LAGS))
    types = views @ _types() @ views.T
    instant = at_no_lag(types)[:, :-1, :-1]
    scale = np.trace(seen) / np.trace(instant.mean(axis=0))
    mixed = np.tensordot(type_shares(instant, seen / scale, _SHARPNESS), types, 1)
    given, own = slice(len(waves)), len(waves) + LAGS // 2
    ridge = np.diag(np.tile(FLOOR * (0.7 + 0.15 * np.abs(KNOTS[1:-1])), len(leads)))
    weights = np.linalg.solve(mixed[given, given] + ridge, mixed[given, own])
    # The more the leads that are seen stray from the model, the more the missing one is taken to.
    expected = at_no_lag(mixed)[:-1, :-1] + FLOOR * np.eye(len(seen))
    misfit = np.trace(np.linalg.solve(expected, seen)) / len(seen)
    variance = _CAUTION**2 * misfit * (mixed[own, own] - weights @ mixed[given, own])
    drift, drift_variance = _drift(baselines, sum(name in CHEST_LEADS for name in names), wanted, where)
    values = weights @ waves
    return values + drift, float(variance + drift_variance), float(values[where].var() + variance + drift_variance)


def _view(name: str) -> Floats:
    """A standard lead as a sum of MODEL_LEADS."""
    return np.array([*LIMB_WEIGHTS.get(name, (0, 0)), *(name == chest for chest in CHEST_LEADS)], np.float64)


def _independent(leads: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """The leads with two or more limb leads reduced to I and II, and chest leads last. Also each one's `_view`."""
    views = np.array([_view(name) for name in names])
    limb = np.array([name in LIMB_WEIGHTS for name in names])
    if limb.sum() < 2:
        return np.vstack([leads[limb], leads[~limb]]), np.vstack([views[limb], views[~limb]])
    frontal = np.linalg.pinv(views[limb, :2]) @ leads[limb]
    return np.vstack([frontal, leads[~limb]]), np.vstack([np.eye(8)[:2], views[~limb]])


def _drift(baselines: Floats, chest: int, wanted: str, where: Bools) -> tuple[Floats, float]:
    """What a chest lead shares of the others' drift, and the variance of the rest, which nothing can tell."""
    common = np.zeros(baselines.shape[1])
    if wanted in CHEST_LEADS and chest > 1:
        baselines = baselines[-chest:]
        common = _COMMON_DRIFT * np.median(baselines, axis=0)
    return common, float(np.mean((baselines - common)[:, where] ** 2))


@cache
def _types() -> Floats:
    """(types, leads * LAGS, leads * LAGS). The file holds the lower triangles of Cholesky factors, as integers."""
    model = json.loads(files(__package__).joinpath(MODEL_FILE).read_text(encoding="utf-8"))
    size = len(MODEL_LEADS) * LAGS
    factors = np.zeros((len(model["types"]), size, size))
    factors[:, np.tri(size, dtype=bool)] = np.array(model["types"]) / model["scale"]
    return np.asarray(factors @ factors.transpose(0, 2, 1))

"""Made-up recordings as exporters leave them: derived leads, value grids and upsampling."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from synthetic import heartbeats

ROUNDINGS = {
    "half even": np.rint,
    "half up": lambda values: np.floor(values + 0.5),
    "half away": lambda values: np.sign(values) * np.floor(np.abs(values) + 0.5),
    "down": np.floor,
    "towards zero": np.trunc,
    "up": np.ceil,
}
CURVES = ("hold", "linear", "spline", "convolution")


def microvolts(leads=3, seconds=4.0, fs=500.0, seed=0, noise_uv=6.0):
    """(leads, samples), not rounded."""
    return 1000 * heartbeats(seconds=seconds, fs=fs, leads=leads, noise_uv=noise_uv, seed=seed)[0].T


def with_limb_leads(leads, rounding=np.rint):
    """III, aVR, aVL and aVF, from the first two leads, go in after them."""
    one, two = leads[:2]
    return np.vstack(
        [leads[:2], rounding(np.array([two - one, -(one + two) / 2, one - two / 2, two - one / 2])), leads[2:]]
    )


def upsampled(coarse, stride, period, curve, rounding=np.rint, phase=0):
    """Sample i lies at (i * stride + phase) / period of `coarse`. This uses scipy's curves, not the codec's."""
    knots = np.arange(coarse.shape[1])
    positions = np.arange(phase, knots[-1] * period, stride)
    before, fraction = np.divmod(positions, period)
    if curve == "spline":
        fine = CubicSpline(knots, coarse, axis=1)(positions / period)
    elif curve == "convolution":
        fine = CubicHermiteSpline(knots, coarse, np.gradient(coarse, axis=1), axis=1)(positions / period)
    else:
        fine = coarse[:, before] + (curve == "linear") * (coarse[:, before + 1] - coarse[:, before]) * fraction / period
    return rounding(np.round(fine, 7))


def smoothed_after_rounding(leads, step):
    """On a grid wherever the signal rests, and between its points wherever it moves."""
    return np.rint([np.convolve(lead, [0.1, 0.2, 0.4, 0.2, 0.1], "same") for lead in step * np.rint(leads / step)])


def with_segments(lead, rounding="away", lengths=(22, 14, 6, 4), tolerance=2):
    """As a recorder compresses: at each point, the longest straight line that stays near the integer samples."""
    bias = {"away": lambda length: length - 1, "nearest": lambda length: length // 2, "towards": lambda length: 0}
    drawn, at = lead.copy(), 0
    while at < len(lead) - 1:
        for length in (length for length in (*lengths, 1) if at + length < len(lead)):
            rise, steps = lead[at + length] - lead[at], np.arange(length + 1)
            line = lead[at] + np.sign(rise) * ((steps * abs(rise) + bias[rounding](length)) // length)
            if np.abs(line - lead[at : at + length + 1]).max() <= tolerance:
                drawn[at : at + length + 1] = line
                break
        at += length
    return drawn


def examples():
    """name: (int32 samples, rate, tolerance or None). Between them they use every part of the lossless format."""
    rng = np.random.default_rng(0)
    leads, slow = microvolts(), microvolts(seconds=2.0, fs=400.0, seed=1)
    on_five = 5 * np.rint(slow / 5)
    cases = {
        "empty": np.zeros((2, 0)),
        "stored": np.array([np.full(100, -7), rng.integers(-128, 128, 100), rng.integers(-(2**31), 2**31, 100)]),
        "predicted": np.rint(leads),
        "long": np.rint(microvolts(leads=2, seconds=17.0, fs=1000.0, noise_uv=0.3) / 20),
        "wide": np.rint(4000 * leads[:2, :1000]),
        "derived with residuals": np.rint(with_limb_leads(leads[:2, :1000], np.asarray)),
        "derived on a grid": np.trunc(with_limb_leads(np.rint(leads[:2] / 4.88), np.asarray) * 122 / 25),
        "partial grid": 2.5 * np.rint(leads[:2] / 2.5) + (rng.random(leads[:2].shape) < 0.15),
        "smoothed grid": smoothed_after_rounding(microvolts(leads=2, seconds=6.0, noise_uv=1.0), 10),
        "spline with limb leads": upsampled(with_limb_leads(on_five, np.trunc), 4, 5, "spline"),
        "limb leads after the spline": with_limb_leads(upsampled(on_five[:2], 4, 5, "spline")),
    }

    indices = np.rint(microvolts(noise_uv=4.0) / 5)
    for rounding in ("away", "nearest", "towards"):
        cases[f"segments rounded {rounding}"] = [
            *(with_segments(lead, rounding) for lead in indices[:2]),
            leads[2].round(),
        ]
    cases["grid with ties to even"] = np.rint(2.5 * np.rint(leads[:1] / 2.5))
    faults = np.rint(leads[:2, :1500])
    faults[0, 300:700], faults[1, 900], faults[1, 1200] = faults[0, 300], 30000, -(2**31)
    cases["flat stretch and spikes"] = faults
    off_grid = 8 * np.rint(leads[:1, :1500] / 8) + 3
    off_grid[0, ::200] += rng.integers(1, 8, 8)
    cases["grid with strays"] = off_grid
    rescaled = np.rint([*leads[:2], 0.731 * np.rint(leads[0]) - 1.377 * np.rint(leads[1]) + 1000])
    rescaled[2, 500:540] += np.arange(200, 240)
    cases["derived with any weights"] = rescaled
    partly = np.vstack([upsampled(on_five[:2], 1, 2, "linear"), np.rint(leads[:1, :1598])])
    partly[0, 777] += 40
    cases["partly upsampled"] = partly
    for curve, stride, period, rounding in (
        ("hold", 1, 3, "half even"),
        ("linear", 1, 4, "half up"),
        ("linear", 1, 2, "half away"),
        ("linear", 2, 3, "down"),
        ("convolution", 3, 4, "towards zero"),
        ("spline", 2, 5, "up"),
    ):
        coarse = 7 * np.rint(slow[:1, :500] / 4)
        cases[f"{curve} rounded {rounding}"] = upsampled(coarse, stride, period, curve, ROUNDINGS[rounding], phase=1)

    result = {name: (np.asarray(samples, np.int32), 500.0, None) for name, samples in cases.items()}
    noise = rng.integers(-1000, 1000, (1, 1500))
    result["near-lossless"] = (np.vstack([faults, noise, noise // 200]).astype(np.int32), 500.0, np.array([2, 0, 3, 5]))
    return result

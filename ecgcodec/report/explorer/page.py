"""The beat explorer: one HTML file that holds its data, style and scripts, and asks the network for nothing."""

import html

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.analysis import BeatAnalysis
from ecgcodec.beats.clustering import KINDS
from ecgcodec.beats.patterns import band_pass
from ecgcodec.beats.press import best_rank
from ecgcodec.report.explorer.strips import Strips, pack_strips
from ecgcodec.report.template import base64_text, fill_page
from ecgcodec.report.text import safe

_DATA_BYTES = 20_000_000  # Base64 makes this 27 MB.
_LEAST_STRIP_BYTES = 4_000_000
_SHOWN_WEIGHTS = 8
_SHOWN_CLUSTER_VALUES = 100_000
_SCRIPTS = ("data", "plot", "points", "beat", "basis", "main")


def explorer_page(analysis: BeatAnalysis) -> str:
    labels, label_codes = np.unique(analysis.labels, return_inverse=True)
    columns = {
        "times": analysis.times_s.astype("<f8"),
        "intervals": analysis.intervals_s.astype("<f4"),
        "distances": analysis.distances.astype("<f4"),
        "residuals": analysis.residuals.astype("<f4"),
        "weights": analysis.weights.T[:_SHOWN_WEIGHTS].astype("<f4"),
        "clusters": (analysis.clusters - 1).astype("<u2"),
        "kinds": (analysis.kinds[:, None] == np.array(KINDS)).argmax(axis=1).astype("u1"),
        "labels": label_codes.astype("u1"),
    }
    room = _DATA_BYTES - sum(column.nbytes for column in columns.values())
    strips = pack_strips(analysis, max(room, _LEAST_STRIP_BYTES))
    document = {
        **_about(analysis, strips),
        "labels": labels if any(labels) else [],
        "basis": _basis(analysis, strips.leads),
        "clusters": _clusters(analysis, strips.leads),
        "columns": {name: base64_text(column.tobytes()) for name, column in columns.items()},
        "strips": {
            "rate": strips.rate_hz,
            "step": strips.step,
            "filter": band_pass(analysis.basis.band_hz, strips.rate_hz),
            "pieces": [[piece.first, piece.length, base64_text(piece.data)] for piece in strips.pieces],
        },
    }
    return fill_page(__package__, "explorer", _SCRIPTS, document, name=html.escape(safe(analysis.name)))


def _about(analysis: BeatAnalysis, strips: Strips) -> dict[str, object]:
    recording = analysis._recording
    return {
        "leads": [safe(name) or f"#{at}" for name, at in zip(analysis.leads, recording.positions, strict=True)][
            : strips.leads
        ],
        "allLeads": len(analysis.leads),
        "fs": recording.fs,
        "span": recording.span_s,
        "pauses": [frame / recording.header.frame_rate for frame, _ in recording.header.breaks],
        "microvolts": bool(analysis.basis.unit),
        "method": analysis.method,
        "kinds": KINDS,
        "thinning": _thinning(analysis, strips),
    }


def _thinning(analysis: BeatAnalysis, strips: Strips) -> str:
    """What the page has to say of waveforms that it does not hold in full."""
    fs, losses = analysis._recording.fs, []
    if strips.rate_hz < fs:
        losses.append(f"from {fs:g} to {strips.rate_hz:.4g} Hz")
    if strips.leads < len(analysis.leads):
        losses.append(f"to the first {strips.leads} of {len(analysis.leads)} leads")
    if strips.kept_share < 1:
        losses.append(f"to the {np.floor(100 * strips.kept_share):.0f}% of the time that has the most unusual beats")
    if not losses:
        return ""
    return f"Waveforms on this page were thinned {', and '.join(losses)}. Weights and clusters use every sample."


def _basis(analysis: BeatAnalysis, leads: int) -> dict[str, object]:
    basis = analysis.basis
    return {
        "band": basis.band_hz,
        "window": basis.window_ms,
        "beats": basis.beats,
        "components": len(basis.shapes),
        "mean": _rounded(basis.mean[:leads]),
        "shapes": _rounded(basis.shapes[:_SHOWN_WEIGHTS, :leads]),
        "explained": basis.explained,
        "press": basis.press,
        "pressChoice": best_rank(basis.press),
    }


def _clusters(analysis: BeatAnalysis, leads: int) -> dict[str, object]:
    """Hundreds of clusters on many leads would outweigh the beats, so the smallest may go without their shapes."""
    means, spreads = analysis.cluster_means[:, :leads], analysis.cluster_spreads[:, :leads]
    counts = np.bincount(analysis.clusters, minlength=1)[1:, None, None] * ~np.isnan(means)
    mean = np.nansum(counts * means, axis=0) / np.maximum(counts.sum(axis=0), 1)
    shown = max(1, _SHOWN_CLUSTER_VALUES // mean.size)
    return {
        "count": len(means),
        "mean": _rounded(mean),
        "means": _rounded(means[:shown]),
        "spreads": _rounded(spreads[:shown]),
    }


def _rounded(values: Floats) -> Array:
    """About five digits of the largest value."""
    largest = np.nan_to_num(np.abs(values)).max(initial=0)
    return values.round(5 - int(np.log10(largest or 1)))

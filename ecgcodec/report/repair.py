"""Repaired stretches in place, each with its error band."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgcodec.arrays import Floats
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.record import Record
from ecgcodec.repair.marks import by_finding, lateness, place, subject
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Stretch
from ecgcodec.report.plots import GREY, INK, ORANGE, ecg_grid, label, new_figure
from ecgcodec.report.text import number

MAX_PANELS = 8
WINDOW_S = 10.0
LEAD_IN_S = 2.0
PANEL_HEIGHT_IN = 2.0
BAND_ERRORS = 2
LEAST_RANGE_MV = 1.0


def repair_figure(stretches: Sequence[Stretch], repaired: Recording, original: Recording, *, name: str) -> Figure:
    """One panel a stretch, and one lead for an electrode. Of more than MAX_PANELS the longest are shown."""
    stretches = by_finding(stretches)
    title = f"{label(name)}: a repaired lead is an estimate, not a measurement"
    if len(stretches) > MAX_PANELS:
        title += f" (the {MAX_PANELS} longest of {len(stretches):,} stretches)"
        longest = sorted(range(len(stretches)), key=lambda at: stretches[at].start_s - stretches[at].end_s)
        stretches = [stretches[at] for at in sorted(longest[:MAX_PANELS])]
    figure = new_figure(12, 0.9 + PANEL_HEIGHT_IN * len(stretches))
    figure.suptitle(title if stretches else f"{label(name)}: nothing to repair", x=0.005, ha="left", fontsize=11)
    entries: dict[str, Artist] = {}
    for row, stretch in enumerate(stretches):
        axes = figure.add_subplot(len(stretches), 1, row + 1)
        _draw(axes, stretch, repaired, original, "as recorded")
        entries |= {text: handle for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        axes.set_xlabel("seconds", fontsize=9)
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def draw_repair(axes: Axes, record: Record, stretch: Stretch, *, original: Record | None = None) -> None:
    """Draw one stretch of a repaired record, over the true samples if `original` has them. The lines are labelled."""
    _draw(axes, stretch, Recording.of(record), Recording.of(original) if original else None, "true samples")


def _draw(axes: Axes, stretch: Stretch, repaired: Recording, original: Recording | None, original_name: str) -> None:
    """A stretch that is too long for the window shows its start."""
    frame_rate, rate = repaired.header.frame_rate, repaired.rate(stretch.position)
    window = max(2, round(max(WINDOW_S * frame_rate, 100 * frame_rate / rate)))
    spare = max(LEAD_IN_S * frame_rate, (window - (stretch.end_s - stretch.start_s) * frame_rate) / 2)
    first = max(0, min(round(stretch.start_s * frame_rate - spare), repaired.frames - window))
    end = min(first + window, repaired.frames)
    microvolts = microvolts_per_unit(stretch.unit)
    scale = microvolts / 1000 if microvolts else 1
    values = repaired.physical([stretch.position], first, end)[0] * scale
    times_s = first / frame_rate + np.arange(len(values)) / rate
    inside = (times_s > stretch.start_s - 0.5 / rate) & (times_s < stretch.end_s - 0.5 / rate)
    band = np.zeros(len(values))
    if stretch.band is not None:
        shares = (times_s[inside] + 0.5 / rate - stretch.start_s) / (stretch.end_s - stretch.start_s)
        band[inside] = stretch.band.take((shares * len(stretch.band)).astype(int), mode="clip")
        inside &= (band > 0) | (stretch.cause != "clipped")
    axes.plot(times_s, np.where(inside, np.nan, values), color=INK, linewidth=0.9, label="measured")
    if stretch.filled:
        touching = np.convolve(inside, np.ones(3))[1:-1] > 0
        _draw_estimate(axes, times_s, np.where(touching, values, np.nan), BAND_ERRORS * scale * band)
    if original and stretch.position < len(original.header.signals):
        limits = axes.get_ylim()
        before = np.where(inside, original.physical([stretch.position], first, end)[0] * scale, np.nan)
        if not np.isnan(before).all():
            axes.plot(times_s, before, color=GREY, linewidth=0.8, label=original_name, zorder=1.5)
        if stretch.filled:  # A lead that ran to its rail would squash the rest.
            reach = (limits[1] - limits[0]) / 2
            axes.set_ylim(np.clip(axes.get_ylim(), limits[0] - reach, limits[1] + reach).tolist())
    axes.set_xlim(first / frame_rate, end / frame_rate)
    if microvolts:
        bottom, top = axes.get_ylim()
        margin = max(0.0, LEAST_RANGE_MV - (top - bottom)) / 2
        axes.set_ylim(bottom - margin, top + margin)
    axes.axvspan(stretch.start_s, stretch.end_s, color=GREY, alpha=0.07, linewidth=0)
    ecg_grid(axes, millivolts=bool(microvolts))
    axes.set_ylabel("mV" if microvolts else label(stretch.unit, longest=12), fontsize=9)
    axes.set_title(label(_caption(stretch), longest=150), loc="left", fontsize=9)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.tick_params(labelsize=8)


def _draw_estimate(axes: Axes, times_s: Floats, values: Floats, reach: Floats) -> None:
    axes.plot(times_s, values, color=ORANGE, linewidth=0.9, label="estimate")
    name = f"\u00b1{BAND_ERRORS} expected errors"
    axes.fill_between(times_s, values - reach, values + reach, color=ORANGE, alpha=0.25, linewidth=0, label=name)


def _caption(stretch: Stretch) -> str:
    notes = [note for note in (subject(stretch), stretch.cause) if note not in (stretch.lead, "named")]
    where = place(stretch) + (f" ({', '.join(notes)})" if notes else "")
    if stretch.method == "shift":
        return f"{where}: moved back, since it was recorded {lateness(stretch.shift_s or 0)}"
    if not stretch.filled:
        return f"{where}: not repaired, since {stretch.reason}"
    microvolts = microvolts_per_unit(stretch.unit)
    error = number((stretch.expected_error or 0) * (microvolts or 1), 2)
    unit = "\u00b5V" if microvolts else stretch.unit
    return f"{where}: estimate by {stretch.method}, expected RMS error {error} {unit}".rstrip()

"""The demo's picture: compression, a loose electrode before and after its repair, and a lost stretch."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure, SubFigure

from ecgcodec.comparison.traces import Trace
from ecgcodec.record import Record
from ecgcodec.repair.result import RepairResult
from ecgcodec.report.overlay import draw_overlay
from ecgcodec.report.plots import GREY, INK, ORANGE, ecg_grid, new_figure
from ecgcodec.report.repair import draw_repair

LEADS_DRAWN = ("II", "V2")
SECONDS_DRAWN = 6.0
STRIPS = ("I", "II", "III", "V2", "V6")
STRIP_MV = 2.5
STRIP_TIMES_S = (4.0, 10.0)


def demo_figure(
    original: Record,
    restored: Record,
    noisy: Record,
    cleaned: RepairResult,
    repair: RepairResult,
    titles: Sequence[str],
) -> Figure:
    figure = new_figure(11, 11)
    grid = figure.add_gridspec(3, 1, height_ratios=[3.4, 4.9, 2.4], hspace=0.04)
    above, middle, below = (figure.add_subfigure(grid[row]) for row in range(3))
    _draw_electrode(middle, noisy, cleaned, titles[1])
    before, after = (record.select(seconds=SECONDS_DRAWN) for record in (original, restored))
    traces = [
        Trace(name, original.units[original.names.index(name)], original.fs, 0.0, before.lead(name), after.lead(name))
        for name in LEADS_DRAWN
    ]
    draw_overlay(above, traces, columns=1, title=titles[0], legend=("original", "restored"))
    axes = below.add_subplot()
    draw_repair(axes, repair.record, repair.stretches[0], original=original)
    axes.set_title("", loc="left")
    axes.set_xlabel("seconds", fontsize=9)
    below.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    below.suptitle(titles[2], x=0.005, ha="left", fontsize=11)
    return figure


def _draw_electrode(figure: SubFigure, noisy: Record, cleaned: RepairResult, title: str) -> None:
    """Strips of a few leads on one ECG grid, as recorded and as repaired."""
    times_s = np.arange(noisy.frames) / noisy.fs
    levels = -STRIP_MV * np.arange(len(STRIPS))
    spans = {stretch.lead: (stretch.start_s, stretch.end_s) for stretch in cleaned.stretches if stretch.filled}
    for column, (name, record) in enumerate(
        (("Before", noisy), ("After, with the estimate in orange", cleaned.record))
    ):
        axes = figure.add_subplot(1, 2, column + 1)
        for lead, level in zip(STRIPS, levels, strict=True):
            values, (start_s, end_s) = record.lead(lead) + level, spans.get(lead, (0, 0)) if column else (0, 0)
            inside = (times_s >= start_s) & (times_s < end_s)
            axes.plot(times_s, np.where(inside, np.nan, values), color=INK, linewidth=0.7)
            axes.plot(times_s, np.where(inside, values, np.nan), color=ORANGE, linewidth=0.7)
        for span in set(spans.values()):
            axes.axvspan(*span, color=GREY, alpha=0.07, linewidth=0)
        axes.set(xlim=STRIP_TIMES_S, ylim=(levels[-1] - STRIP_MV / 4, 0.7 * STRIP_MV))
        ecg_grid(axes, millivolts=True)
        axes.set_yticks(levels, STRIPS)
        axes.set_title(name, loc="left", fontsize=9)
        axes.set_xlabel("seconds", fontsize=9)
        axes.tick_params(labelsize=8)
    figure.suptitle(title, x=0.005, ha="left", fontsize=11)

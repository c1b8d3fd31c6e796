"""Two versions of a recording on ECG paper, each lead with its error below."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ecgcodec.comparison.traces import FEW_LEADS, Trace
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.report.plots import BLUE, GREY, INK, ORANGE, ecg_grid, label, new_figure

MAX_LEADS = 16
PANEL_HEIGHT_IN = 1.55
LEAST_RANGE_MV = 1.0


def overlay_figure(
    traces: Sequence[Trace], *, title: str, legend: tuple[str, str] = ("original", "restored")
) -> Figure:
    """One panel a lead. Of more than MAX_LEADS, those with the largest errors are shown, and the title says so."""
    if len(traces) > MAX_LEADS:
        title += f" (the {MAX_LEADS} worst of {len(traces)} leads)"
        worst = sorted(traces, key=lambda trace: (bool(microvolts_per_unit(trace.unit)), _reach(trace)))[-MAX_LEADS:]
        traces = [trace for trace in traces if trace in worst]
    columns = 1 if len(traces) <= FEW_LEADS else 2
    figure = new_figure(12, 0.9 + PANEL_HEIGHT_IN * math.ceil(len(traces) / columns))
    draw_overlay(figure, traces, columns=columns, title=title, legend=legend)
    return figure


def draw_overlay(
    figure: Figure | SubFigure, traces: Sequence[Trace], *, columns: int, title: str, legend: tuple[str, str]
) -> None:
    rows = math.ceil(len(traces) / columns)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    shared_reach = max((_reach(trace) for trace in traces if microvolts_per_unit(trace.unit)), default=0.0)
    for position, trace in enumerate(traces):
        column, row = divmod(position, rows)
        above, below = figure.add_subplot(grid[2 * row, column]), figure.add_subplot(grid[2 * row + 1, column])
        _draw_signal(above, trace)
        _draw_error(below, trace, shared_reach if microvolts_per_unit(trace.unit) else _reach(trace))
        below.set_xlim(above.get_xlim())
        if row == rows - 1 or position == len(traces) - 1:
            below.tick_params(bottom=True, labelbottom=True)
            below.set_xlabel("seconds", fontsize=9)
    figure.suptitle(label(title, longest=130), x=0.005, ha="left", fontsize=11)
    names = [*(label(name, longest=40) for name in legend), "error"]
    figure.legend([*above.lines, below.lines[0]], names, loc="outside lower center", ncols=3, frameon=False, fontsize=9)


def _draw_signal(axes: Axes, trace: Trace) -> None:
    microvolts = microvolts_per_unit(trace.unit)
    scale = microvolts / 1000 if microvolts else 1
    axes.plot(trace.times_s, trace.original * scale, color=INK, linewidth=1.5)
    axes.plot(trace.times_s, trace.other * scale, color="#58b4ff", linewidth=0.7)
    axes.set_xlim(trace.start_s, trace.start_s + max(len(trace.original), 1) / trace.fs)
    if microvolts:
        bottom, top = axes.get_ylim()
        margin = max(0.0, LEAST_RANGE_MV - (top - bottom)) / 2
        axes.set_ylim(bottom - margin, top + margin)
    ecg_grid(axes, millivolts=bool(microvolts))
    name = axes.text(0.008, 0.94, label(trace.name, longest=30), transform=axes.transAxes, va="top", weight="bold")
    name.set(color=BLUE, bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1})
    axes.set_ylabel("mV" if microvolts else label(trace.unit, longest=12), fontsize=8)
    axes.tick_params(labelsize=8, bottom=False, labelbottom=False)


def _draw_error(axes: Axes, trace: Trace, reach: float) -> None:
    microvolts = microvolts_per_unit(trace.unit)
    axes.plot(trace.times_s, (trace.other - trace.original) * (microvolts or 1), color=ORANGE, linewidth=0.5)
    reach = float(f"{reach:.3g}") or 1
    axes.set(ylim=(-1.15 * reach, 1.15 * reach), yticks=[-reach, reach])
    axes.set_ylabel("\u00b5V" if microvolts else label(trace.unit, longest=12), fontsize=8)
    axes.grid(axis="y", color=GREY, linewidth=0.4, linestyle=":")
    axes.tick_params(labelsize=8, left=False, bottom=False, labelbottom=False)
    axes.spines[:].set_visible(False)


def _reach(trace: Trace) -> float:
    """The largest error: in microvolts, or in the unit of a signal that is not a voltage."""
    largest = np.fmax.reduce(np.abs(trace.other - trace.original), initial=0.0)
    return float(largest) * (microvolts_per_unit(trace.unit) or 1)

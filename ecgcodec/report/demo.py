"""The demo's picture: compression above, and a repair below."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ecgcodec.comparison.traces import Trace
from ecgcodec.record import Record
from ecgcodec.repair.result import Stretch
from ecgcodec.report.overlay import draw_overlay
from ecgcodec.report.plots import new_figure
from ecgcodec.report.repair import draw_repair

LEADS_DRAWN = ("II", "V2")
SECONDS_DRAWN = 6.0


def demo_figure(
    original: Record, restored: Record, repaired: Record, stretch: Stretch, titles: Sequence[str]
) -> Figure:
    figure = new_figure(11, 7)
    grid = figure.add_gridspec(2, 1, height_ratios=[3, 2], hspace=0.04)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    before, after = (record.select(seconds=SECONDS_DRAWN) for record in (original, restored))
    traces = [
        Trace(name, original.units[original.names.index(name)], original.fs, 0.0, before.lead(name), after.lead(name))
        for name in LEADS_DRAWN
    ]
    draw_overlay(above, traces, columns=1, title=titles[0], legend=("original", "restored"))
    axes = below.add_subplot()
    draw_repair(axes, repaired, stretch, original=original)
    axes.set_title("", loc="left")
    axes.set_xlabel("seconds", fontsize=9)
    below.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    below.suptitle(titles[1], x=0.005, ha="left", fontsize=11)
    return figure

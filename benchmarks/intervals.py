"""PR, QRS and QT before and after each bound and control, as other people's delineators read them."""

import warnings
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from agreement import LIMITS, bias, limits, signed
from common import IMAGES, markdown_table, on_all_cores, print_figures
from databases import chapman, ludb, packed, snomed_codes
from delineators import DELINEATORS, INTERVALS, POINTS, Delineator
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from treatments import ORIGINAL, TREATMENTS, versions

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.formats import read_annotations
from ecgcodec.formats.wfdb.annotations import Annotations, parse_annotations
from ecgcodec.record import Record

DATABASES = ("Chapman", "LUDB", "QTDB")
QTDB_MARKED_S = (595, 640)  # Around the run of marked beats that each record has. All 15 minutes are coded.
NO_P_WAVES = {"164889003", "164890007"}  # SNOMED CT: atrial fibrillation and flutter.
SAME_BEAT_MS = 150
PLOTTED = ("`--max-error-uv 10`", "`--max-error-uv 25`", "Control: 10 µV of noise", "Control: 40 Hz filter")


class Case(NamedTuple):
    """The part of a record that is read, and the cardiologists' (beats, POINTS) in ms from that part's start."""

    record: Record
    lead: int
    part: slice = slice(None)
    marks: Floats | None = None
    has_p_waves: bool = True


def marked_beats(marks: Annotations, fs: float, part: slice = slice(0, None)) -> Floats:
    """(beats, POINTS) in ms, from marks in which a wave is its peak's symbol, with or without brackets."""
    symbols, beats = "".join(marks.symbols), []
    times = np.append((marks.frames - part.start) * 1000 / fs, np.nan)
    for at in range(1, len(symbols) - 1):
        if symbols[at - 1] + symbols[at + 1] == "()" and symbols[at].isupper():
            t_end = next((at + 1 + len(wave) for wave in ("(t)", "t)") if symbols.startswith(wave, at + 2)), -1)
            if part.start <= marks.frames[at] < (part.stop or np.inf):
                beats.append(times[[at - 4 if symbols.endswith("(p)", 0, at - 1) else -1, at - 1, at + 1, t_end]])
    return np.reshape(beats, (-1, len(POINTS)))


def cases(data: Path, database: str) -> Iterator[Case]:
    if database == "Chapman":
        yield from (Case(record, 1, has_p_waves=not snomed_codes(record) & NO_P_WAVES) for record in chapman(data))
    elif database == "LUDB":
        for path, record in ludb(data).items():
            yield Case(record, 1, marks=marked_beats(read_annotations(path, "ii"), record.fs))
    else:
        with ecgcodec.open_archive(packed(data, "qtdb.h5")) as archive:
            for record in map(archive.read, archive.names):
                part = slice(*(round(seconds * record.fs) for seconds in QTDB_MARKED_S))
                marks = parse_annotations(archive.read_file(f"{record.name}.q1c"))
                yield Case(record, 0, part, marked_beats(marks, record.fs, part))


def intervals_ms(beats: Floats) -> Floats:
    """A record's reading: the median of each of INTERVALS over (beats, POINTS), or NaN."""
    first, last = np.transpose(list(INTERVALS.values()))
    with warnings.catch_warnings(action="ignore"):
        return np.nanmedian(beats[:, last] - beats[:, first], axis=0)


def reading(case: Case, version: Record, delineator: Delineator) -> Floats:
    """Where beats were marked, only those count, and only the intervals that were marked in some."""
    beats = delineator.points_ms(version.lead(case.lead)[case.part], version.fs)
    if case.marks is not None:
        beats = beats[(np.abs(beats[:, 1, None] - case.marks[:, 1]) < SAME_BEAT_MS).any(axis=1)]
        return np.where(np.isnan(intervals_ms(case.marks)), np.nan, intervals_ms(beats))
    return np.where([case.has_p_waves or name != "PR" for name in INTERVALS], intervals_ms(beats), np.nan)


def _all_readings(delineators: list[Delineator], case: Case) -> Floats:
    shown = versions(case.record).values()
    return np.array([[reading(case, version, delineator) for version in shown] for delineator in delineators])


@cache
def readings(data: Path, database: str) -> dict[Delineator, dict[str, Floats]]:
    """(records, INTERVALS) in ms, by delineator and version."""
    judges = [each for each in DELINEATORS if database not in each.trained_on]
    found = np.array(on_all_cores(partial(_all_readings, judges), cases(data, database))).transpose(1, 2, 0, 3)
    return {
        judge: dict(zip([ORIGINAL, *TREATMENTS], own, strict=True)) for judge, own in zip(judges, found, strict=True)
    }


def shifts(data: Path, database: str) -> str:
    parts = []
    for delineator, found in readings(data, database).items():
        original, rows = found[ORIGINAL], []
        for name in TREATMENTS:
            cells = [figure(column) for column in (found[name] - original).T for figure in (bias, limits)]
            rows.append([name, *cells, (np.isnan(found[name]) != np.isnan(original)).any(axis=1).sum()])
        counts = ", ".join(
            f"{name} in {n}" for name, n in zip(INTERVALS, np.isfinite(original).sum(axis=0), strict=True)
        )
        headings = [f"{name} {figure}" for name in INTERVALS for figure in ("bias", "limits")]
        parts.append(f"**{delineator.name}** reads {counts} of {len(original)} originals.")
        parts.append(markdown_table(["Change in ms", *headings, "Read on one side only"], rows))
    return "\n\n".join(parts)


def on_chapman(data: Path) -> str:
    return shifts(data, "Chapman")


def on_ludb(data: Path) -> str:
    return shifts(data, "LUDB")


def on_qtdb(data: Path) -> str:
    return shifts(data, "QTDB")


def summary(data: Path) -> str:
    found = readings(data, "Chapman")
    rows = [
        [name, *(" / ".join(map(signed, np.nanmean(own[name] - own[ORIGINAL], axis=0))) for own in found.values())]
        for name in TREATMENTS
    ]
    return markdown_table([f"Mean change of {' / '.join(INTERVALS)}, ms", *(each.name for each in found)], rows)


def cardiologists(data: Path) -> str:
    parts = []
    for database in DATABASES[1:]:
        truth = np.array([intervals_ms(case.marks) for case in cases(data, database)])
        found = readings(data, database)
        errors = {
            name: np.hstack([abs(own[name] - truth) for own in found.values()]) for name in (ORIGINAL, *TREATMENTS)
        }
        rows = [["Mean distance on the originals", *(f"{mean:.1f}" for mean in np.nanmean(errors[ORIGINAL], axis=0))]]
        rows += [[name, *map(bias, (errors[name] - errors[ORIGINAL]).T)] for name in TREATMENTS]
        headings = [f"{name}, {delineator.name.split()[-1]}" for delineator in found for name in INTERVALS]
        parts.append(markdown_table([f"{database}, ms", *headings], rows))
    return "\n\n".join(parts)


def plots(data: Path) -> str:
    links = []
    for delineator, found in readings(data, "Chapman").items():
        figure = Figure(figsize=(12, 7.5), layout="constrained")
        grid = figure.subplots(len(INTERVALS), len(PLOTTED), sharex="row", sharey="row")
        for row, interval in enumerate(INTERVALS):
            before = found[ORIGINAL][:, row]
            reach = 1.25 * np.abs([np.nanpercentile(found[name][:, row] - before, LIMITS) for name in PLOTTED]).max()
            for axes, name in zip(grid[row], PLOTTED, strict=True):
                _bland_altman(axes, name.strip("`"), before, found[name][:, row], reach)
                axes.set_xlabel(f"Mean {interval} of the pair, ms")
            grid[row, 0].set_ylabel(f"Change in {interval}, ms")
        figure.suptitle(f"Chapman records, lead II, read by {delineator.name}")
        file = f"intervals-{delineator.name.split()[-1].lower()}.png"
        figure.savefig(IMAGES / file, dpi=80)
        links.append(f"![Bland-Altman plots of PR, QRS and QT by {delineator.name}](images/{file})")
    return "\n\n".join(links)


def _bland_altman(axes: Axes, title: str, before: Floats, after: Floats, reach: float) -> None:
    both = np.isfinite(before + after)
    means, changes = (before + after)[both] / 2, (after - before)[both]
    beyond = np.abs(changes) > reach
    axes.scatter(means[~beyond], changes[~beyond], s=9, alpha=0.3, linewidths=0)
    axes.scatter(means[beyond], reach * np.sign(changes[beyond]), s=12, marker="x", color="C1", linewidths=0.7)
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.axhline(changes.mean(), color="C3", linewidth=1)
    for limit in np.percentile(changes, LIMITS):
        axes.axhline(limit, color="C3", linewidth=1, linestyle="--")
    axes.set_ylim(-1.1 * reach, 1.1 * reach)
    axes.set_title(f"{title}: bias {signed(changes.mean())}", fontsize=10)


if __name__ == "__main__":
    print_figures(summary, on_chapman, on_ludb, on_qtdb, cardiologists, plots)

"""The tables of the report's page."""

from collections.abc import Iterable

from ecgcodec.bench.markup import Html, remark, section, table, tag
from ecgcodec.bench.peers import LOSSLESS_PEERS, LOSSY_PEERS
from ecgcodec.bench.readings import MEASURES, SPIKES, Change
from ecgcodec.bench.repair_trials import METHODS, summarise_repairs
from ecgcodec.bench.settings import ADVISED, HEADLINE, LOSSLESS, OURS, RELATIVE, Setting
from ecgcodec.bench.sweep import Results
from ecgcodec.metrics import Figures
from ecgcodec.report.text import number, size

ERRORS = ("PRD %", "PRDN %", "RMS \u00b5V", "Max \u00b5V")
FEWER = "\u2020"


def settings(results: Results) -> Html:
    note = "Errors are pooled over all records."
    ours = [setting for setting in results.summaries if not setting.is_peer]
    return section("settings", "Every setting", remark(note, *_footnote(results, ours)), _in_full(results, ours))


def readings(results: Results) -> Html:
    changes = {setting: summary.changes for setting, summary in results.summaries.items() if summary.changes}
    if not changes:
        return Html()
    counts = {name: max(own[name].count if name in own else 0 for own in changes.values()) for name in MEASURES}
    shown = [name for name in MEASURES if counts[name]]
    rows = [
        [_label(setting) + _mark(results, setting), *(_sizes(own.get(name)) for name in shown)]
        for setting, own in changes.items()
    ]
    note = (
        "Median / 95th percentile / largest change in \u00b5V, over every ECG lead and beat, at places found in the "
        "original. A millimetre on standard paper is 100 \u00b5V. Waves are read against the PR segment, and the ST "
        "level 60 ms after the QRS complex. A spike is a deflection of at least 200 \u00b5V that lasts about 5 ms at "
        "most, so an artefact may count as one, and a filtered spike may not. "
        f"{'' if counts[SPIKES] else 'None was found. '}These are a program's readings, not a clinician's."
    )
    grid = table(["Setting", *(f"{name} ({counts[name]:,})" for name in shown)], rows)
    return section(
        "readings", "Amplitudes, ST level and pacing spikes", remark(note, *_footnote(results, changes)), grid
    )


def peers(results: Results) -> Html:
    theirs = [setting for setting in results.summaries if setting.is_peer]
    missing = [tag("p", f"{name} is missing: {why}.", class_="missing") for name, why in results.missing.items()]
    if not theirs and not missing:
        return Html()
    lossy = [each for each in results.summaries if each.method == OURS and each.quality != LOSSLESS]
    return section(
        "peers",
        "Beside other tools",
        remark(
            "Total CR on the same samples. A lossy peer's tolerance is searched, record by record, for its smallest "
            "output that keeps the same bound.",
            *_footnote(results, theirs),
        ),
        *missing,
        _beside(results, [Setting(OURS)], [peer.name for peer in LOSSLESS_PEERS]),
        _beside(results, lossy, [peer.name for peer in LOSSY_PEERS]),
        tag("details", tag("summary", "The peers' sizes and errors in full"), _in_full(results, theirs)),
    )


def leads(results: Results) -> Html:
    shown = {
        quality: summary.leads
        for quality in (ADVISED, RELATIVE)
        if (summary := results.summaries.get(Setting(OURS, quality)))
    }
    names = dict.fromkeys(name for by_lead in shown.values() for name in by_lead)
    rows = [[name, *(cell for by_lead in shown.values() for cell in _errors(by_lead.get(name)))] for name in names]
    groups = [("", 1), *((f"At {_label(Setting(OURS, quality))}", len(ERRORS)) for quality in shown)]
    note = "Pooled over records. A bound holds on the leads together: a small lead has a higher PRDN than a large one."
    return section("leads", "Lead by lead", remark(note), table(["Lead", *ERRORS * len(shown)], rows, groups=groups))


def speed(results: Results) -> Html:
    rows = [
        [setting.method, _label(setting), summary.encode_speed / 1e6, summary.decode_speed / 1e6]
        for quality in HEADLINE
        for setting, summary in results.summaries.items()
        if setting.quality == quality and not setting.rank
    ]
    note = (
        "Million samples a second of processor time, on one core. For ecgcodec, encoding includes reading the source, "
        "searching for the bound, proving it and writing the archive. For a peer it is one pass in memory at the "
        "tolerance already found; FLAC and WavPack also start a program for each record."
    )
    return section("speed", "Speed", remark(note), table(["Method", "Setting", "Encode", "Decode"], rows, left=2))


def repairs(results: Results) -> Html:
    if not results.repairs:
        return Html()
    by_method = summarise_repairs(results.repairs)
    rows = []
    for lead, first in by_method[METHODS[0]].items():
        parts = [by_method[method][lead] for method in METHODS]
        cells = [(part.filled, f"{part.q1:.3f}", f"{part.q2:.3f}", part.rms_uv, part.expected_rms_uv) for part in parts]
        rows.append([lead or "All leads", first.stretches, *(cell for group in cells for cell in group)])
    columns = ("Filled", "Q1", "Q2", "RMS \u00b5V", "Stated \u00b5V")
    note = (
        "Each lead in turn loses a quarter of the record, 30 s at most, in the middle and then at the end of its first "
        "ten minutes. Q1 is max(0, 1 \u2212 MSE / variance) and Q2 is max(0, correlation), as means in which a stretch "
        "left unfilled scores 0. The true RMS error, and the one that the repair stated, are medians. "
        "A repaired lead is an estimate."
    )
    groups = [("", 2), *((method, len(columns)) for method in METHODS)]
    headings = ["Lead", "Stretches", *columns * len(METHODS)]
    return section("repair", "Repair of hidden stretches", remark(note), table(headings, rows, groups=groups))


def _in_full(results: Results, chosen: Iterable[Setting]) -> Html:
    rows = []
    for setting in chosen:
        summary = results.summaries[setting]
        names = setting.method, _label(setting) + _mark(results, setting)
        ratios = summary.total_cr, summary.mean_cr, summary.median_cr, summary.bits_per_sample
        rows.append([*names, size(summary.bytes), *ratios, *_errors(summary.pooled)])
    headings = ["Method", "Setting", "Stored", "Total CR", "Mean CR", "Median CR", "Bits a sample", *ERRORS]
    return table(headings, rows, left=2)


def _beside(results: Results, ours: Iterable[Setting], names: list[str]) -> Html:
    def cell(setting: Setting) -> str:
        if setting.method in results.missing:
            return "missing"
        summary = results.summaries.get(setting)
        return number(summary.total_cr) + _mark(results, setting) if summary else "-"

    rows = []
    for setting in ours:
        row = [setting, *(Setting(name, setting.quality) for name in names)]
        whole = {each: results.summaries[each].bytes for each in row if _is_whole(results, each)}
        own = whole.pop(setting, None)
        gain = f"{number(min(whole.values()) / own)}\u00d7" if own and whole else "-"
        rows.append([_label(setting), *map(cell, row), gain])
    return table(["Setting", OURS, *names, "Best peer's size over ours"], rows)


def _is_whole(results: Results, setting: Setting) -> bool:
    return setting in results.summaries and setting not in results.failures


def _mark(results: Results, setting: Setting) -> str:
    return "" if _is_whole(results, setting) else FEWER


def _footnote(results: Results, chosen: Iterable[Setting]) -> list[str]:
    if all(_is_whole(results, setting) for setting in chosen):
        return []
    return [f" {FEWER} marks a figure from which some records are ", tag("a", "left out", href="#left-out"), "."]


def _label(setting: Setting) -> str:
    return setting.label.replace(" uV", " \u00b5V")


def _sizes(change: Change | None) -> str:
    return f"{change.median_uv:,} / {change.percentile_95_uv:,} / {change.largest_uv:,}" if change else "-"


def _errors(figures: Figures | None) -> list[float | None]:
    return [figures.prd, figures.prdn, figures.rms_uv, figures.max_error_uv] if figures else [None] * len(ERRORS)

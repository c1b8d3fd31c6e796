"""The report as one HTML page. It has no script and loads nothing."""

from importlib.resources import files

from ecgcodec.bench import tables as page_tables
from ecgcodec.bench.charts import CHARTS, overlay_name
from ecgcodec.bench.machine import listed
from ecgcodec.bench.markup import Html, join, picture, remark, section, table, tag, terms
from ecgcodec.bench.peers import PEERS
from ecgcodec.bench.settings import ADVISED, HEADLINE, LOSSLESS, OURS, RELATIVE, Setting
from ecgcodec.bench.sweep import Results, advise
from ecgcodec.quality import Quality
from ecgcodec.report.text import number, size

MOST_LISTED = 100
CARDS = {
    LOSSLESS: ("Lossless", "Every sample comes back exactly."),
    ADVISED: ("25 \u00b5V max error", "Bounds every sample."),
    RELATIVE: ("PRDN 2%", "Bounds only an average."),
}
WORST = {
    ADVISED: "At 25 \u00b5V max error, the record with the highest PRDN, around its largest error.",
    RELATIVE: "At PRDN 2%, the record with the largest error, around that error.",
}
DEFINITIONS = (
    ("CR", "Compression ratio: the bytes that the samples take in their source files, over the bytes stored."),
    ("Total, mean, median", "Total CR divides the sums over all records, and so predicts disk space. Mean CR, which "
     "papers usually give, and median CR are taken over the records' own ratios."),
    ("Bytes stored", "For ecgcodec and the SVD methods, the size of a real archive of the records, with its headers, "
     "index and checksums. A record is charged its own blocks and an equal share of the rest. For a peer, its streams "
     "alone: names, gains and shapes come free."),
    ("PRD", "100 \u221a(\u03a3(x \u2212 y)\u00b2 / \u03a3x\u00b2), for original x and restored y in physical units. No "
     "ADC offset is left in x, so it is not the far smaller PRD that papers on MIT-BIH print."),
    ("PRDN", "PRD with each lead's mean taken out of the denominator."),
    ("RMS and max error", "In microvolts, on the samples that decoding really gave. Voltage leads are pooled, and "
     "invalid samples left out. Other signals, such as pressures, stay exact under a bound in microvolts."),
    ("Rank", "The components that lead-svd or beat-svd keeps, or all of them where a record has fewer."),
    ("Whole folder", "The sizes measured, scaled up to all records at full length, plus other files in full. "
     "With --sample, \u00b1 gives the 95% interval of that estimate."),
)  # fmt: skip


def page(results: Results, pictures: dict[str, bytes]) -> str:
    """`pictures` are the SVG files of `charts.draw_all`."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"ecgcodec bench: {results.title}"),
        tag("style", Html(files("ecgcodec.bench").joinpath("page.css").read_text(encoding="utf-8"))),
    )
    body = tag(
        "main",
        _answer(results),
        _charts(pictures),
        page_tables.settings(results),
        page_tables.readings(results),
        page_tables.peers(results),
        page_tables.leads(results),
        page_tables.speed(results),
        _worst(results, pictures),
        page_tables.repairs(results),
        _left_out(results),
        _method(results),
    )
    return f"<!doctype html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _answer(results: Results) -> Html:
    advice = advise(results)
    return tag(
        "header",
        tag("h1", "Which bound should I use?"),
        remark(f"{results.title}: {results.scope}", *_cautions(results)),
        tag("p", tag("strong", advice.verdict), " ", advice.reason, id="advice"),
        tag("div", *(_card(results, quality, quality == advice.quality) for quality in HEADLINE), class_="cards"),
        id="answer",
    )


def _cautions(results: Results) -> list[str]:
    if not results.unreadable:
        return []
    return [" ", tag("a", f"{len(results.unreadable):,} could not be read.", href="#left-out")]


def _card(results: Results, quality: Quality, is_advised: bool) -> Html:
    setting = Setting(OURS, quality)
    title, promise = CARDS[quality]
    heading = tag("h2", title, *([tag("span", "advised", class_="badge")] if is_advised else []))
    if not (summary := results.summaries.get(setting)):
        return tag("article", heading, remark("Not measured: ", tag("a", "see why.", href="#left-out")))
    facts = [
        ("CR of the samples measured", number(summary.total_cr)),
        ("Largest error", _with_unit(summary.worst.max_error_uv, " \u00b5V")),
        ("RMS error, median record", _with_unit(summary.median.rms_uv, " \u00b5V")),
        ("PRDN, median record", _with_unit(summary.median.prdn, "%")),
    ]
    if summary.records < len(results.subjects):
        facts.append(("Records that it could code", f"{summary.records:,} of {len(results.subjects):,}"))
    shrunk = results.shrunk[setting]
    doubt = "" if shrunk.margin is None else f", \u00b1 {size(shrunk.margin)}"
    return tag(
        "article",
        heading,
        tag("p", size(shrunk.bytes), class_="size"),
        remark(f"for the whole {size(results.folder.bytes)}{doubt}"),
        terms(facts),
        remark(promise),
        tag("code", f"ecgcodec compress \u2026 {setting.flag}".strip()),
        class_="advised" if is_advised else "",
    )


def _with_unit(value: float | None, unit: str) -> str:
    return "-" if value is None else number(value) + unit


def _charts(pictures: dict[str, bytes]) -> Html:
    shown = [picture(pictures[name], f"CR against {chart.axis}") for name, chart in CHARTS.items() if name in pictures]
    note = remark("Up is a smaller file, and left a smaller error. Numbers beside the SVD methods are ranks.")
    return section("charts", "Size against error", note, tag("div", *shown, class_="charts")) if shown else Html()


def _worst(results: Results, pictures: dict[str, bytes]) -> Html:
    parts = []
    for quality, worst in results.worst.items():
        errors = worst.figures
        facts = f"PRDN {number(errors.prdn)}%, largest error " + _with_unit(errors.max_error_uv, " \u00b5V")
        overlay = picture(pictures[overlay_name(quality.measure)], f"{worst.record}, original and restored")
        parts += [remark(f"{WORST[quality]} {worst.record}: {facts}."), tag("div", overlay, class_="scroll overlay")]
    return section("worst", "The worst records", *parts) if parts else Html()


def _left_out(results: Results) -> Html:
    rows = [(name, "all", reason) for name, reason in results.unreadable.items()]
    settings: dict[tuple[str, str], list[Setting]] = {}
    for setting, failures in results.failures.items():
        for failure in failures.items():
            settings.setdefault(failure, []).append(setting)
    for (name, reason), failed in settings.items():
        rows.append((name, ", ".join(dict.fromkeys(f"{each.method} {each.label}" for each in failed)), reason))
    if not rows:
        return Html()
    more = [remark(f"results.json lists the other {len(rows) - MOST_LISTED:,}.")] if len(rows) > MOST_LISTED else []
    return section("left-out", "Left out", table(("Record", "Settings", "Reason"), rows[:MOST_LISTED], left=3), *more)


def _method(results: Results) -> Html:
    peers = [(name, peer.settings) for name, peer in PEERS.items() if name in results.versions]
    return section(
        "method",
        "Definitions, versions and machine",
        terms([*DEFINITIONS, *peers, ("Versions", listed(results.versions)), ("Machine", results.machine)]),
        remark(
            join(
                ["Beside this page: ", tag("a", "results.csv", href="results.csv"), " has a row for each record and "]
            ),
            join(
                ["setting, ", tag("a", "results.json", href="results.json"), " adds the summaries, and figures/ has "]
            ),
            "each figure as SVG. ecgcodec is not a medical device.",
        ),
    )

"""A sweep's results as the files of a report."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

from ecgcodec.bench.charts import draw_all
from ecgcodec.bench.page import page
from ecgcodec.bench.repair_trials import RepairRow, summarise_repairs
from ecgcodec.bench.settings import Setting
from ecgcodec.bench.summary import Row
from ecgcodec.bench.sweep import Results, advise
from ecgcodec.errors import DataError
from ecgcodec.report.plots import render
from ecgcodec.report.text import spreadsheet_text, to_json
from ecgcodec.staging import Staging, require_free

PAGE = "index.html"
TABLES = ("results.csv", "results.json", "repair.csv")


def require_room(folder: Path, *, force: bool) -> None:
    """Refuse an output that cannot be written, before the sweep and not after it."""
    if blocked := next((path for path in (folder / "figures", folder, *folder.parents) if path.is_file()), None):
        raise DataError(f"{blocked} is a file, but the report needs a folder there. Choose another output.")
    for name in (PAGE, *TABLES):
        require_free(folder / name, force=force)


def write_report(results: Results, folder: Path, *, force: bool = False) -> list[Path]:
    pictures = {name: render(figure, "svg") for name, figure in draw_all(results).items()}
    texts = {
        PAGE: page(results, pictures),
        "results.csv": _csv(Row, results.rows),
        "results.json": to_json(document(results) | {"rows": results.rows, "repair_rows": results.repairs}, indent=1),
    }
    if results.repairs:
        texts["repair.csv"] = _csv(RepairRow, results.repairs)
    contents = {name: text.encode() for name, text in texts.items()}
    contents |= {f"figures/{name}.svg": picture for name, picture in pictures.items()}
    with Staging(folder, force=force, sources=[file for each in results.subjects for file in each.files]) as staging:
        for name, content in contents.items():
            staging.path(name).write_bytes(content)
    return staging.written


def document(results: Results) -> dict[str, Any]:
    """Everything but the rows."""
    advice, folder = advise(results), results.folder
    return {
        "input": results.title,
        "reading": results.reading,
        "records_found": folder.records,
        "records_measured": len(results.subjects),
        "folder_bytes": folder.bytes,
        "advice": {"setting": str(advice.quality), "text": f"{advice.verdict} {advice.reason}"},
        "settings": [
            {**_named(setting), "folder": results.shrunk[setting], **asdict(summary)}
            for setting, summary in results.summaries.items()
        ],
        "repair": [
            {"method": method, "lead": lead or None, **asdict(summary)}
            for method, leads in summarise_repairs(results.repairs).items()
            for lead, summary in leads.items()
        ],
        "unreadable": results.unreadable,
        "left_out": [{**_named(setting), "records": failures} for setting, failures in results.failures.items()],
        "missing_peers": results.missing,
        "versions": results.versions,
        "machine": results.machine,
    }


def _named(setting: Setting) -> dict[str, str]:
    return {"method": setting.method, "setting": setting.label}


def _csv(kind: type[Row | RepairRow], rows: Iterable[Row | RepairRow]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(kind))
    writer.writerows(_cells(astuple(row)) for row in rows)
    return text.getvalue()


def _cells(values: Sequence[object]) -> Iterable[object]:
    for value in values:
        yield (
            spreadsheet_text(value)
            if isinstance(value, str)
            else f"{value:.10g}"
            if isinstance(value, float)
            else value
        )

"""How archives scale: bytes of overhead, time a record, cores, and memory on recordings of days.

Each timed run is a process of its own, so that its peak memory is its own. The three days need 1 GB in the temporary
folder.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from common import markdown_table, print_figures, records

import ecgcodec
from ecgcodec.archive.workers import job_count

QUALITIES: dict[str, dict[str, Any]] = {"lossless": {}, "25 uV": {"max_error_uv": 25}}
HOLTER_HZ, HOLTER_LEADS = 250, ("ii", "v2", "v5")
SCRAP = {"leads": "I", "seconds": 0.2}
LARGE_DATABASE = 800_000

DRIVER = """
import json, resource, sys
import ecgcodec

function, arguments, options = json.loads(sys.argv[1])
call = getattr(ecgcodec, function)
call(*arguments, force=True, **options)
own, workers = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
print(json.dumps({
    "own_s": own.ru_utime + own.ru_stime,
    "workers_s": workers.ru_utime + workers.ru_stime,
    "own_mb": int(status["VmHWM"].split()[0]) * 1024 / 1e6,
    "worker_mb": workers.ru_maxrss * 1024 / 1e6,
}))
"""


def measure(function: str, *arguments: Path, **options: object) -> dict[str, float]:
    job = json.dumps([function, list(map(str, arguments)), options])
    done = subprocess.run([sys.executable, "-c", DRIVER, job], check=True, stdout=subprocess.PIPE)
    return dict(json.loads(done.stdout))


def overhead(data: Path) -> str:
    """All of an archive that is not coded samples."""
    rows = []
    cases: list[tuple[str, list[Path]]] = [
        ("PTB-XL", records(data, "ptbxl")),
        ("PTB, with its long comments", records(data, "ptbdb")),
        ("One PTB-XL record", records(data, "ptbxl")[:1]),
        ("One MIT-BIH record", records(data, "mitdb")[:1]),
    ]
    with TemporaryDirectory() as work:
        for label, paths in cases:
            cells = []
            for quality in QUALITIES.values():
                summary = ecgcodec.compress(paths, Path(work, "a.h5"), force=True, **quality)
                cells.append((summary.stored_bytes - sum(each.stored_bytes for each in summary.records)) / len(paths))
            rows.append([label, len(paths), *(f"{cell:,.1f}" for cell in cells)])
    return markdown_table(["Archive of", "Records", "Bytes a record, lossless", "At 25 uV"], rows)


def copies(headers: list[Path], folder: Path, count: int) -> Path:
    """A folder of `count` records, a thousand to a subfolder, that repeat the given ones under new names."""
    for number in range(count):
        header, name = headers[number % len(headers)], f"{number:05}_hr"
        place = folder / f"{number // 1000:02}000"
        place.mkdir(parents=True, exist_ok=True)
        (place / f"{name}.hea").write_text(header.read_text().replace(header.stem, name))
        (place / f"{name}.dat").symlink_to(header.with_suffix(".dat").resolve())
    return folder


def many_records(data: Path) -> str:
    """A scrap of each record leaves little coding to hide any cost that grows with their number."""
    headers, cores = records(data, "ptbxl"), job_count(None)
    runs = [
        (1000, "a scrap", "lossless", cores),
        (10_000, "a scrap", "lossless", cores),
        (600, "all", "lossless", cores),
        (600, "all", "25 uV", cores),
    ]
    rows, hours = [], {}
    with TemporaryDirectory() as work:
        folders = {count: copies(headers, Path(work, str(count)), count) for count in (600, 1000, 10_000)}
        for count, part, quality, jobs in runs:
            options = {"jobs": jobs, **QUALITIES[quality], **(SCRAP if part == "a scrap" else {})}
            run = measure("compress", folders[count], Path(work, "a.h5"), **options)
            core_s = run["own_s"] + run["workers_s"]
            hours[quality] = LARGE_DATABASE * core_s / count / 3600
            times = (f"{1000 * each / count:.1f}" for each in (core_s, run["own_s"]))
            rows.append([quality, part, f"{count:,}", jobs, *times, f"{run['own_mb']:.0f}"])
    headings = ["Quality", "Of each record", "Records", "Jobs", "Core ms", "Main process, ms", "Its MB"]
    return (
        f"{markdown_table(headings, rows, left=2)}\n\nAt these rates, {LARGE_DATABASE:,} records of 10 seconds take "
        f"{hours['lossless']:.0f} core-hours lossless, and {hours['25 uV']:.0f} at 25 uV."
    )


def holter(data: Path, path: Path, hours: float) -> Path:
    """A long record made of the PTB records, averaged down to 250 Hz and laid end to end as often as it takes."""
    pieces = [ecgcodec.read(header, leads=HOLTER_LEADS).digital for header in records(data, "ptbdb")]
    joined = np.concatenate([piece[: len(piece) // 4 * 4] - np.median(piece, axis=0) for piece in pieces])
    loop = np.rint(joined.reshape(-1, 4, len(HOLTER_LEADS)).mean(axis=1) / 5).astype("<i2")
    frames = round(hours * 3600 * HOLTER_HZ)
    with path.with_suffix(".dat").open("wb") as file:
        for first in range(0, frames, len(loop)):
            file.write(loop[: frames - first].tobytes())
    lines = [f"{path.name}.dat 16 400/mV 16 0" for _ in HOLTER_LEADS]
    path.with_suffix(".hea").write_text("\n".join([f"{path.name} {len(lines)} {HOLTER_HZ} {frames}", *lines, ""]))
    return path


def read_ms(archive: Path, seconds: float) -> float:
    """The median processor time to open an archive and read 10 seconds from a random place."""
    times = []
    for start_s in np.random.default_rng(0).uniform(0, seconds - 10, 15):
        began = time.process_time()
        with ecgcodec.open_archive(archive) as opened:
            opened.read(opened.names[0], start_s=start_s, seconds=10)
        times.append(time.process_time() - began)
    return 1000 * float(np.median(times))


def long_records(data: Path) -> str:
    rows = []
    for label, hours, quality in (
        ("46 minutes (one block)", 0.776, "25 uV"),
        ("24 hours", 24, "25 uV"),
        ("46 minutes (one block)", 0.776, "lossless"),
        ("24 hours", 24, "lossless"),
        ("72 hours", 72, "lossless"),
    ):
        with TemporaryDirectory() as work:
            source, archive = holter(data, Path(work, "holter"), hours), Path(work, "a.h5")
            packing = measure("compress", source, archive, **QUALITIES[quality])
            unpacking = measure("decompress", archive, Path(work, "out"))
            megabytes = (max(packing["own_mb"], packing["worker_mb"]), unpacking["own_mb"])
            core_s = (run["own_s"] + run["workers_s"] for run in (packing, unpacking))
            cells = (*megabytes, *core_s, read_ms(archive, hours * 3600))
            rows.append([label, quality, *(f"{cell:.{int(cell < 10)}f}" for cell in cells)])
    headings = [
        "Length",
        "Quality",
        "Compress, MB a process",
        "Decompress, MB",
        "Compress, core s",
        "Decompress, core s",
    ]
    return markdown_table([*headings, "Read 10 s, ms"], rows, left=2)


def tables(data: Path) -> str:
    return "\n\n".join(part(data) for part in (overhead, many_records, long_records))


if __name__ == "__main__":
    print_figures(overhead, many_records, long_records)

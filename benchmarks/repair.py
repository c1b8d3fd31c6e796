"""How close a repair comes to hidden samples, how honest its expected error is, and what it costs."""

import lzma
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from common import IMAGES, markdown_table, print_figures, records
from held_out import chapman, quietly

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.metrics import q1, q2
from ecgcodec.record import Record
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import RepairResult
from ecgcodec.report.plots import save_figure
from ecgcodec.report.repair import repair_figure

# The name, the seconds read, and the leads hidden in turn.
DATABASES = {
    "chapman": ("Chapman, chest leads, never tuned on", 10, range(6, 12)),
    "ptbdb": ("PTB, chest leads", 38, range(6, 12)),
    "ptbxl": ("PTB-XL, chest leads", 10, range(6, 12)),
    "mitdb": ("MIT-BIH", 600, range(2)),
    "icu": ("ICU: ECG, ABP, pleth, respiration", 180, range(4)),
}
MOST_RECORDS = 50
CALIBRATION_TRIALS = 100
CALIBRATION_SECONDS = 120


def read_all(data: Path, database: str, seconds: float) -> Iterator[Record]:
    if database == "chapman":
        yield from chapman(data)[:MOST_RECORDS]
        return
    for path in records(data, database)[:MOST_RECORDS]:
        record = ecgcodec.read(path, seconds=seconds)
        yield record.select(range(min(12, len(record.names))))


def rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def error_ratios(record: Record, result: RepairResult) -> list[float]:
    """True over expected RMS error, for each filled stretch."""
    ratios = []
    for stretch in result.stretches:
        if stretch.filled and stretch.expected_error:
            part = slice(round(stretch.start_s * record.fs), round(stretch.end_s * record.fs))
            errors = (result.record.lead(stretch.position) - record.lead(stretch.position))[part]
            ratios.append(rms(errors) / stretch.expected_error)
    return ratios


def accuracy(data: Path) -> str:
    rows = []
    for database, (name, seconds, leads) in DATABASES.items():
        scores, ratios = [], []
        for record in read_all(data, database, seconds):
            start = record.frames - int(min(30 * record.fs, record.frames // 4))
            for lead in leads:
                results = [quietly(record, [(lead, start / record.fs, None)], way) for way in ("auto", "projection")]
                pairs = [(record.lead(lead)[start:], result.record.lead(lead)[start:]) for result in results]
                scores.append([score(*pair) for pair in pairs for score in (q1, q2)])
                ratios += error_ratios(record, results[0])
        means = (f"{mean:.3f}" for mean in np.mean(scores, axis=0))
        rows.append([name, len(scores), *means, f"{np.mean(np.array(ratios) <= 2):.0%}"])
    headings = ["Records", "Gaps", "Q1", "Q2", "Q1, projection", "Q2, projection", "Within twice the expected error"]
    return markdown_table(headings, rows)


def calibration(data: Path) -> str:
    rows = []

    def add(name: str, ratios: list[float]) -> None:
        rows.append([name, len(ratios), f"{np.median(ratios):.2f}", f"{np.mean(np.array(ratios) <= 2):.0%}"])

    random = np.random.default_rng(0)
    for database, (name, seconds, leads) in DATABASES.items():
        loaded, ratios = list(read_all(data, database, min(seconds, CALIBRATION_SECONDS))), []
        for trial in range(CALIBRATION_TRIALS):
            record = loaded[trial % len(loaded)]
            length = np.exp(random.uniform(np.log(0.1), np.log(record.seconds / 3)))
            start = random.uniform(0, record.seconds - length)
            ratios += error_ratios(record, quietly(record, [(int(random.choice(leads)), start, start + length)]))
        add(name, ratios)
    return markdown_table(["Records", "Stretches", "True over expected error, median", "Within twice"], rows)


def challenge2010(data: Path) -> str:
    record = ecgcodec.read(data / "challenge2010" / "a11m")
    truth = record.signals[0].to_physical(np.loadtxt(data / "challenge2010" / "a11.missing"))
    rows = []
    for method in ("auto", "projection"):
        result = quietly(record, [("ABP", record.seconds - 30, None)], method)
        estimate, expected = result.record.lead("ABP")[-len(truth) :], result.stretches[0].expected_error
        scores = (f"{score(truth, estimate):.3f}" for score in (q1, q2))
        rows.append([f"`{method}`", *scores, f"{rms(truth - estimate):.1f}", f"{expected:.1f}"])
    return markdown_table(["Method", "Q1", "Q2", "RMS error, mmHg", "Expected, mmHg"], rows)


def speed(data: Path) -> str:
    def fastest(job: Callable[[], object]) -> float:
        spans = []
        for _ in range(2):
            began = time.process_time()
            job()
            spans.append(time.process_time() - began)
        return min(spans)

    path = records(data, "ptbdb")[1]
    record, raw = (
        ecgcodec.read(path),
        b"".join(file.read_bytes() for file in sorted(path.parent.glob(f"{path.stem}.*"))),
    )
    xz_s = fastest(lambda: lzma.compress(raw))
    jobs: dict[str, Callable[[], object]] = {
        "Repair 30 s of V2": lambda: quietly(record, [("V2", 85, 115)]),
        "Find the faults": lambda: ecgcodec.find_faults(record),
    }
    rows = [[name, f"{fastest(job) / xz_s:.2f}"] for name, job in jobs.items()]
    return markdown_table([f"PTB {path.stem}: 15 leads, 115 s", "Processor time over that of `xz -6`"], rows)


def picture(data: Path) -> str:
    record = ecgcodec.read(data / "mitdb" / "119", seconds=600)
    result = quietly(record, [("MLII", 302, 308)])
    figure = repair_figure(result.stretches, Recording.of(result.record), Recording.of(record), name="MIT-BIH 119")
    save_figure(figure, IMAGES / "repair.png", force=True)
    return (
        "![Six seconds of lead MLII, hidden and estimated from lead V1, over the recorded samples](images/repair.png)"
    )


def tables(data: Path) -> str:
    return "\n\n".join(part(data) for part in (accuracy, calibration, challenge2010, speed))


if __name__ == "__main__":
    print_figures(accuracy, calibration, challenge2010, speed)

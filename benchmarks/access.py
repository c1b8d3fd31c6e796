"""Working from an archive: batches, random windows, and one record out of a million, also over HTTP."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import wfdb
from common import markdown_table, print_figures, records

import ecgcodec
from ecgcodec.archive.container.writer import write_archive
from ecgcodec.archive.reading.reader import index_of
from ecgcodec.archive.workers import job_count

QUALITIES: dict[str, dict[str, Any]] = {"lossless": {}, "25 uV": {"max_error_uv": 25}}
WINDOW_S, WINDOWS = 10, 40
MILLION = 1_000_000


def least_s(job: Callable[[], object], clock: Callable[[], float] = time.process_time, runs: int = 5) -> float:
    spans = []
    for _ in range(runs):
        began = clock()
        job()
        spans.append(clock() - began)
    return min(spans)


def batches(data: Path) -> str:
    paths = [path.with_suffix("") for path in records(data, "ptbxl")]
    raw_s = least_s(lambda: [wfdb.rdsamp(str(path)) for path in paths], runs=3)
    rows, cores = [], job_count(None)
    with TemporaryDirectory() as work:
        for label, quality in QUALITIES.items():
            ecgcodec.compress(paths, Path(work, "a.h5"), force=True, **quality)
            with ecgcodec.open_archive(Path(work, "a.h5")) as archive:
                batch = partial(archive.read_many, archive.names)
                singly = least_s(lambda: [archive.read(name).physical.size for name in archive.names])
                together, resampled = (least_s(partial(batch, fs=fs, jobs=1)) for fs in (None, 100))
                one, every = (least_s(partial(batch, jobs=jobs), time.perf_counter, 9) for jobs in (1, cores))
            rows.append(
                [label, *(f"{raw_s / each:.1f}" for each in (singly, together, resampled)), f"{one / every:.1f}"]
            )
    return markdown_table(["Archive", "`read`", "`read_many`", "With `fs=100`", f"Gain from {cores} threads"], rows)


def windows(data: Path) -> str:
    """An archive is opened anew for each window, so that no decoded block is used twice."""
    paths = [path.with_suffix("") for path in records(data, "mitdb")[:4]]
    random = np.random.default_rng(0)
    places = [(paths[random.integers(len(paths))], int(random.integers(1700))) for _ in range(WINDOWS)]
    raw_s = least_s(lambda: [wfdb.rdsamp(str(path), 360 * at, 360 * (at + WINDOW_S)) for path, at in places])

    def read_windows(archive: Path) -> None:
        for path, at in places:
            with ecgcodec.open_archive(archive) as opened:
                assert len(opened.read(path.name, start_s=at, seconds=WINDOW_S).physical) == 360 * WINDOW_S

    rows, usual = [], {}
    with TemporaryDirectory() as work:
        for block_s in (None, 120, 30, 10):
            rows.append([block_s or "Not given"])
            for label, quality in QUALITIES.items():
                size = ecgcodec.compress(paths, Path(work, "a.h5"), block_s=block_s, force=True, **quality).stored_bytes
                speed = raw_s / least_s(partial(read_windows, Path(work, "a.h5")), runs=3 if block_s else 1)
                rows[-1] += [f"{speed:.2f}", f"{size / usual.setdefault(label, size) - 1:+.1%}"]
    return markdown_table(["`--block-s`", "Speed, lossless", "Size", "Speed, 25 uV", "Size"], rows)


def record_name(number: int) -> str:
    return f"records500/{number // 1000:04}000/{number:07}_hr"


def write_copies(source: Path, target: Path, count: int) -> None:
    """An archive of `count` records that repeat those of another under new names."""
    with ecgcodec.open_archive(source) as archive, target.open("wb") as file:
        index = index_of(archive)
        items = [(entry._replace(blocks=tuple(entry.blocks)), list(index.payloads(entry))) for entry in index.entries()]
        chosen = (items[number] for number in np.random.default_rng(0).integers(len(items), size=count))
        write_archive(file, ((entry._replace(name=record_name(at)), data) for at, (entry, data) in enumerate(chosen)))


@contextmanager
def served(path: Path) -> Iterator[tuple[str, list[int]]]:
    """The file's URL on a loopback server, and the size of each response so far."""
    sizes: list[int] = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_HEAD(self) -> None:
            sizes.append(0)
            self.send_response(200)
            self.send_header("Content-Length", str(path.stat().st_size))
            self.end_headers()

        def do_GET(self) -> None:
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            body = os.pread(file.fileno(), last + 1 - first, first)
            sizes.append(len(body))
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{last}/{path.stat().st_size}")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    with path.open("rb") as file, ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{path.name}", sizes
        server.shutdown()


def open_and_read(place: Path | str, number: int) -> None:
    with ecgcodec.open_archive(place) as archive:
        assert archive.read(record_name(number)).physical.shape == (5000, 12)


def million(data: Path) -> str:
    """Needs 1.3 GB in the temporary folder. Over HTTP, the time includes the server's."""
    rows = []
    with TemporaryDirectory() as work:
        ecgcodec.compress(records(data, "ptbxl"), Path(work, "few.h5"), max_error_uv=25)
        for count in (1000, MILLION):
            write_copies(Path(work, "few.h5"), path := Path(work, f"{count}.h5"), count)
            numbers = np.random.default_rng(1).integers(count, size=15).tolist()
            with served(path) as (url, sizes):
                times_ms = [
                    1000 * np.median([least_s(partial(open_and_read, place, at), runs=1) for at in numbers])
                    for place in (path, url)
                ]
            traffic = f"{len(sizes) / len(numbers):.1f}", f"{sum(sizes) / len(numbers) / 1000:.0f}"
            rows.append(
                [f"{count:,}", f"{path.stat().st_size / 1e6:,.0f}", *(f"{ms:.1f}" for ms in times_ms), *traffic]
            )
    return markdown_table(["Records", "MB", "From a file, ms", "Over HTTP, ms", "Requests", "kB fetched"], rows, left=0)


if __name__ == "__main__":
    print_figures(batches, windows, million)

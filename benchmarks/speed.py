"""Speed as ratios to a peer in the same run, in processor time. Each figure is the median of several paired runs."""

import lzma
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import wfdb
from common import markdown_table, print_figures, records

import ecgcodec
from ecgcodec.bench.peers import FLAC

MODES: dict[str, dict[str, float]] = {"Lossless": {}, "Max error 25 µV": {"max_error_uv": 25}}
PAIRS = 3
LONG_RECORDS = 4
BLOCK_S, WINDOW_S, WINDOW_STARTS_S = 10, 5, (3, 8, 14, 19, 25)


def seconds(job: Callable[[], object]) -> float:
    """Processor time, with that of any program that the job runs."""

    def now() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    began = now()
    job()
    return now() - began


def times_as_fast(ours: Callable[[], object], peer: Callable[[], object]) -> str:
    ours()
    return f"{statistics.median(seconds(peer) / seconds(ours) for _ in range(PAIRS)):.1f}"


def read_all(path: Path) -> None:
    with ecgcodec.open_archive(path) as archive:
        for name in archive.names:
            archive.read(name).physical.sum()


def read_windows(path: Path, paths: list[Path]) -> None:
    for record, start_s in product(paths, WINDOW_STARTS_S):
        with ecgcodec.open_archive(path) as archive:
            archive.read(record.stem, start_s=start_s, seconds=WINDOW_S).physical.sum()


def read_raw_windows(paths: list[Path], fs: int) -> None:
    for record, start_s in product(paths, WINDOW_STARTS_S):
        wfdb.rdsamp(str(record.with_suffix("")), fs * start_s, fs * (start_s + WINDOW_S))[0].sum()


def in_process(short: list[Path], long: list[Path], work: Path) -> str:
    raw = b"".join(file.read_bytes() for path in long for file in sorted(path.parent.glob(path.stem + ".*")))
    samples = [np.ascontiguousarray(ecgcodec.read(path).digital.T) for path in long]
    flacs, packed = [FLAC.encode(rows) for rows in samples], lzma.compress(raw)
    peers: dict[str, tuple[str, Callable[[], object]]] = {
        "Reading PTB-XL's records, beside `wfdb.rdsamp` on the raw files": (
            "short",
            lambda: [wfdb.rdsamp(str(path.with_suffix("")))[0].sum() for path in short],
        ),
        "Compressing PTB records, verified, beside `xz -6`": ("compress", lambda: lzma.compress(raw)),
        "Reading those, beside `xz -d`": ("long", lambda: lzma.decompress(packed)),
        "Reading those, beside `flac -d`": (
            "long",
            lambda: [FLAC.decode(streams, rows.shape) for streams, rows in zip(flacs, samples, strict=True)],
        ),
        "Reading windows of those, beside `wfdb.rdsamp`": (
            "windows",
            partial(read_raw_windows, long, round(ecgcodec.read(long[0]).fs)),
        ),
    }
    columns = []
    for options in MODES.values():
        compress = partial(ecgcodec.compress, force=True, jobs=1, **options)
        compress(short, work / "short.h5")
        ours = {name: partial(read_all, work / f"{name}.h5") for name in ("short", "long")}
        compress(long, work / "windows.h5", block_s=BLOCK_S)
        ours["windows"] = partial(read_windows, work / "windows.h5", long)
        ours["compress"] = partial(compress, long, work / "long.h5")
        columns.append([times_as_fast(ours[job], peer) for job, peer in peers.values()])
    return markdown_table(["Times as fast as the peer, in a warm process", *MODES], zip(peers, *columns, strict=True))


def command_line(record: Path, work: Path) -> str:
    program, rows = Path(sys.executable).with_name("ecgcodec"), []
    run = partial(subprocess.run, check=True, capture_output=True)
    imports = partial(run, [sys.executable, "-c", "import numpy, h5py, click"])
    for mode, options in MODES.items():
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        for command in (
            ["compress", record, "-o", work / "one.h5", *flags],
            ["decompress", work / "one.h5", "-o", work / "out"],
        ):
            pairs = [(seconds(partial(run, [program, *command, "--force"])), seconds(imports)) for _ in range(PAIRS)]
            ours, ratio = (statistics.median(values) for values in zip(*((a, a / b) for a, b in pairs), strict=True))
            rows.append([f"`{command[0]}`, {mode[0].lower()}{mode[1:]}", f"{ours:.2f}", f"{ratio:.1f}"])
    headings = ["The command line, on one PTB-XL record", "Seconds", "Over a Python that imports numpy, h5py and click"]
    return markdown_table(headings, rows)


def tables(data: Path) -> str:
    short, long = records(data, "ptbxl"), records(data, "ptbdb")[:LONG_RECORDS]
    with tempfile.TemporaryDirectory() as work:
        return f"{in_process(short, long, Path(work))}\n\n{command_line(short[0], Path(work))}"


if __name__ == "__main__":
    print_figures(tables)

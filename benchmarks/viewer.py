"""How long the viewer takes to give its first page of samples: `python benchmarks/viewer.py DATA`."""

import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import numpy as np
from common import markdown_table, print_figures, records

import ecgcodec

MANY = 20_000


def opening_s(path: Path) -> float:
    """From starting the command to having all that the page asks for first."""
    began = time.perf_counter()
    command = [Path(sys.executable).with_name("ecgcodec"), "view", path, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            root, query = process.stdout.readline().strip().split("?")
            fetch = build_opener(ProxyHandler({})).open
            fetch(f"{root}?{query}").read()
            for kind in ("records", "record", "window"):
                if error := json.load(fetch(f"{root}{kind}?{query}&near=0&number=0&start_s=0&seconds=20")).get("error"):
                    raise RuntimeError(error)
            return time.perf_counter() - began
        finally:
            process.terminate()


def imports_s() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numpy, h5py, click"], check=True)
    return time.perf_counter() - began


def tables(data: Path) -> str:
    parts = [ecgcodec.read(path, seconds=1800) for path in records(data, "mitdb")]
    day = replace(parts[0], samples=tuple(map(np.concatenate, zip(*(part.samples for part in parts), strict=True))))
    scrap = ecgcodec.read(records(data, "ptbxl")[0], leads="II", seconds=0.1)
    with TemporaryDirectory() as folder:
        work = Path(folder)
        ecgcodec.compress(replace(day, origin=None), work / "day.h5")
        ecgcodec.compress({f"{number:05}": scrap for number in range(MANY)}, work / "many.h5")
        ecgcodec.write(scrap, work / "scrap.hea")
        (work / "many").mkdir()
        for number in range(MANY):
            (work / f"many/{number:05}.hea").write_text(
                (work / "scrap.hea").read_text().replace("scrap", f"{number:05}")
            )
            (work / f"many/{number:05}.dat").write_bytes((work / "scrap.dat").read_bytes())
        cases = {
            "A lossless archive of 24 hours, 2 leads (MIT-BIH end to end)": "day.h5",
            f"An archive of {MANY:,} short records": "many.h5",
            f"A folder of {MANY:,} WFDB records": "many",
        }
        base = min(imports_s() for _ in range(3))
        times = {name: min(opening_s(work / path) for _ in range(3)) for name, path in cases.items()}
    rows = [[name, f"{seconds:.2f}", f"{seconds / base:.1f}"] for name, seconds in times.items()]
    return (
        "From starting the command to the first page's samples, without the browser's own time; the best of three.\n\n"
        + markdown_table(["Input", "Seconds", "Times `import numpy, h5py, click`"], rows)
    )


if __name__ == "__main__":
    print_figures(tables)

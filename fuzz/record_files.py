"""WFDB headers, EDF files, gzip files and BIDS JSON: each is refused, or comes back as it is and can be cut.

The first byte chooses the file that the rest stands for.
"""

import gzip
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ecgcodec
from ecgcodec.formats import open_source, restore
from ecgcodec.record import Origin
from ecgcodec.staging import Staging

NAMES = ("r.hea", "r.edf", "r.edf.gz", "r_physio.json")
SAMPLES = np.arange(80).reshape(40, 2) ** 2 % 97
MOST_SAMPLES = 100_000


def seeds() -> Iterator[bytes]:
    record = ecgcodec.Record.from_array(SAMPLES, fs=20, names=["I", "II"], units="uV")
    with TemporaryDirectory() as folder:
        header, edf = (ecgcodec.write(record, Path(folder, name))[-1].read_bytes() for name in NAMES[:2])
    sidecar = {"SamplingFrequency": 20, "Columns": ["cardiac", "trigger"], "cardiac": {"Units": "mV"}}
    for kind, data in enumerate([header, edf, gzip.compress(edf, mtime=0), json.dumps(sidecar).encode()]):
        yield bytes([kind]) + data


def run(data: bytes) -> None:
    with TemporaryDirectory() as name, suppress(ecgcodec.EcgcodecError):
        folder = Path(name)
        (path := folder / NAMES[data[0] % len(NAMES) if data else 0]).write_bytes(data[1:])
        (folder / "r.dat").write_bytes(SAMPLES.astype("<i2").tobytes())
        if path.suffix == ".json":
            np.savetxt(path := folder / "r_physio.tsv.gz", SAMPLES, "%d", "\t")
        source = open_source(path, verbatim=True)
        if source.frames * source.header.frame_samples > MOST_SAMPLES or source.parts:
            return
        origin = Origin(source.format, source.envelope())
        with Staging(folder / "out") as staging:
            restore(origin, source.name, source.header, source.frames, source.blocks(), staging.create, exact=True)
        for file in staging.written:
            assert file.read_bytes() == (folder / file.relative_to(folder / "out")).read_bytes()
        ecgcodec.write(ecgcodec.read(path, leads=[0]).cut(source.frames // 3, source.frames), folder / "part")

"""What the tests of every hospital format ask of a file."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from restoring import restored

import ecgcodec
from ecgcodec.formats import open_source


def read_back(data, *, may_be_kept=False, **options):
    """The record of a file, once its envelope has given the file's bytes back."""
    data = data.encode() if isinstance(data, str) else data
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "ecg.bin")).write_bytes(data)
        source = open_source(path, **options)
        if not (may_be_kept and source.kept):
            assert restored(source, Path(folder, "back"), frames_a_block=333) == {"ecg.bin": data}
        return ecgcodec.read(path, **options)


def microvolts(record):
    """(leads, samples)"""
    return (record.physical * [{"uV": 1, "mV": 1000}[unit] for unit in record.units]).T


def biosig(path, folder):
    """(leads, samples) as BioSig reads a file, in its own units."""
    subprocess.run(["save2gdf", "-CSV", path, folder / "biosig.csv"], check=True, capture_output=True, timeout=30)
    return np.loadtxt(folder / "biosig.csv", delimiter=",", skiprows=1, ndmin=2).T

"""The .npy, .npz and MATLAB parsers: any bytes are read or refused. HDF5 is parsed by its own library."""

import io
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy.io

import ecgcodec

SUFFIXES = (".npy", ".npz", ".mat")
SAMPLES = (np.arange(80).reshape(40, 2) % 7).astype(np.int16)


def seeds() -> Iterator[bytes]:
    for array in (SAMPLES, np.asfortranarray(SAMPLES / 8), SAMPLES.reshape(2, 20, 2)):
        files = [io.BytesIO() for _ in range(6)]
        np.save(files[0], array)
        np.savez(files[1], x=array, fs=500)
        np.savez_compressed(files[2], x=array)
        scipy.io.savemat(files[3], {"x": array, "s": {"fs": 500, "cells": np.array([1, "a"], object)}})
        scipy.io.savemat(files[4], {"x": array}, do_compression=True)
        scipy.io.savemat(files[5], {"x": SAMPLES}, format="4")
        yield from (bytes([kind]) + file.getvalue() for kind, file in zip((0, 1, 1, 2, 2, 2), files, strict=True))


def run(data: bytes) -> None:
    if not data or b"\x89HDF" in data or b"MATLAB 7.3" in data:
        return
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "array" + SUFFIXES[data[0] % len(SUFFIXES)])).write_bytes(data[1:])
        for dataset in (None, "x/1", "1"):
            with suppress(ecgcodec.DataError):
                ecgcodec.read(path, fs=500, dataset=dataset)

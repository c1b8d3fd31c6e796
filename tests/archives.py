"""Folders and archives for the tests of the archive layer."""

import io
import warnings
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import synthetic

import ecgcodec
from ecgcodec.archive.container import writer
from ecgcodec.archive.reading.reader import index_of


def make_folder(folder, count=4, *, seconds=2.0, leads=3, prefix="r"):
    """WFDB records r00, r01 and so on. Returns them by name."""
    records = {}
    for number in range(count):
        name = f"{prefix}{number:02}"
        records[name] = synthetic.ecg(seconds=seconds, leads=leads, seed=number, name=name)
        ecgcodec.write(records[name], Path(folder) / name)
    return records


def tree(folder):
    """Every file below a folder with its bytes, and every folder with None."""
    paths = Path(folder).rglob("*")
    return {path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None for path in paths}


@contextmanager
def notices():
    """Afterwards, `.text` has all that ecgcodec warned of in the block."""
    said = SimpleNamespace()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield said
    said.text = "\n".join(str(each.message) for each in caught if each.category is ecgcodec.EcgcodecWarning)


def same_samples(one, two):
    return len(one.samples) == len(two.samples) and all(map(np.array_equal, one.samples, two.samples))


def block_offset(path, name, number=0):
    """Where in the file a block begins."""
    with ecgcodec.open_archive(path) as archive:
        index = index_of(archive)
        entry = index.find(name)
        return index.starts[0] + entry.blocks[number].offset


def flip(path, offset, mask=0x10):
    data = bytearray(Path(path).read_bytes())
    data[offset] ^= mask
    Path(path).write_bytes(data)


def items_of(path):
    """An archive's entries, each with its blocks' bytes."""
    with ecgcodec.open_archive(path) as archive:
        index = index_of(archive)
        return [(entry, list(index.payloads(entry))) for entry in index.entries()]


def forged(items):
    """An archive with right checksums around whatever entries it is given, and no HDF5 group for any."""
    file = io.BytesIO()
    with mock.patch.object(writer, "is_plain", lambda description: False):
        writer.write_archive(file, sorted(items, key=lambda item: item[0].name))
    return file

"""The records and labels of the databases that several scripts read."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from common import records

import ecgcodec
from ecgcodec.record import Record


def packed(data: Path, name: str) -> Path:
    return data.parent / "packed" / name


@cache
def chapman(data: Path) -> list[Record]:
    with ecgcodec.open_archive(packed(data, "chapman.h5")) as archive:
        return [archive.read(name) for name in archive.names]


def header_field(record: Record, name: str) -> str:
    return next(line for line in record.comments if line.startswith(f"{name}:")).partition(":")[2].strip()


def snomed_codes(record: Record) -> set[str]:
    return set(header_field(record, "Dx").split(","))


def ludb(data: Path) -> dict[Path, Record]:
    """LUDB's gains make every lead span 1 mV, which breaks the limb identities, so a stored step is taken as 1 µV."""
    found = {}
    for path in records(data, "ludb"):
        record = ecgcodec.read(path)
        signals = tuple(replace(signal, gain=1000.0) for signal in record.signals)
        found[path] = replace(record, header=replace(record.header, signals=signals))
    return found

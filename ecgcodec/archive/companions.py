"""Files that depend on a record's files, and so can become wrong when those are cut or coded with loss."""

import os
import re
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import TypeVar

from ecgcodec.errors import some_of
from ecgcodec.formats.text import encoding_of

MAX_COMPANION_BYTES = 64 << 20
CHECKSUM_PROBE_BYTES = 1 << 16

Owner = TypeVar("Owner")

_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".json", ".md", ".yml", ".yaml", ".lst", ".sum", ".hash", ".manifest")
_END_OF_FILE = b"\0\0"
_DIGEST = re.compile(r"(?<![0-9A-Za-z])(?:[0-9a-fA-F]{8}){4,16}(?![0-9A-Za-z])")
_CHECKSUM_NAME = re.compile(r"(sha\d+|md5|b[23]|check)_?sums?\b|\.(sha\d+|md5|sfv|crc)(sum)?$", re.IGNORECASE)


def owner_of(name: str, records: Mapping[str, Owner]) -> Owner | None:
    """The record that a file is named after, as `100.atr` and `100.edf.qrs` are after `100`."""
    while "." in name.rpartition("/")[2]:
        name = name.rpartition(".")[0]
        if name in records:
            return records[name]
    return None


def is_of_other_lead(name: str, leads: Sequence[str], positions: Sequence[int]) -> bool:
    """Whether an annotation file's extension names a lead that was not chosen, as LUDB's `1.v2` may."""
    named = [at for at, lead in enumerate(leads) if lead.casefold() == name.rpartition(".")[2].casefold()]
    return bool(named) and set(positions).isdisjoint(named)


def other_leads_notice(names: Sequence[str]) -> str:
    return f"Left out the annotation files of leads that were not chosen: {some_of(names)}."


def may_be_annotations(path: str) -> bool:
    """A quick test of a file on disk, by its size and last word."""
    if path.lower().endswith((".dat", ".mat", ".edf", ".bdf", ".npy", ".dcm", ".zip", ".npz", ".gz", ".h5")):
        return False
    try:
        if (size := Path(path).stat().st_size) % 2 or not 0 < size <= MAX_COMPANION_BYTES:
            return False
        with Path(path).open("rb") as file:
            file.seek(-len(_END_OF_FILE), os.SEEK_END)
            return file.read() == _END_OF_FILE
    except OSError:
        return False


def files_named_in(header_name: str, data: bytes) -> set[str]:
    """Every path that a WFDB header may mean as a signal file. The header need not parse."""
    folder = header_name[: header_name.rfind("/") + 1]
    lines = [line.split() for line in _as_text(data).replace("\\", "/").splitlines()]
    names = [words[0].removeprefix("./") for words in lines if words and not words[0].startswith("#")]
    return {folder + path for name in names[1:] for path in (name, name.rpartition("/")[2])}


def may_list_checksums(name: str) -> bool:
    """By its name. Only such a file is read."""
    base = name.rpartition("/")[2].lower()
    return bool(_CHECKSUM_NAME.search(base)) or "." not in base or base.endswith(_TEXT_SUFFIXES)


def lists_checksums(name: str, start: bytes, changed: Set[str]) -> bool:
    """Whether a file that begins so may give the checksum of a file with one of the `changed` base names."""
    text = _as_text(start[:CHECKSUM_PROBE_BYTES])
    is_named_so = _CHECKSUM_NAME.search(name.rpartition("/")[2])
    if not is_named_so and ("\0" in text or not _DIGEST.search(text)):
        return False
    if is_named_so and (len(start) >= CHECKSUM_PROBE_BYTES or name.rpartition("/")[2].rpartition(".")[0] in changed):
        return True
    words = (re.findall(pattern, text) for pattern in (r"[^\s/\\*\"',;=()<>]+", r"(?m)(?:  | \*|/)([^/\r\n]+)\r?$"))
    return not all(map(changed.isdisjoint, words))


def stale_checksums_notice(names: Sequence[str]) -> str:
    return f"The checksums in {some_of(names)} are the originals'. They are wrong for lossy, cut or converted records."


def _as_text(data: bytes) -> str:
    return data.decode(encoding_of(data, partial=True), errors="replace")

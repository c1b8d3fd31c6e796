"""Tell from a file's name and first bytes what it is, and find the records in a tree."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats.containers.bids import find_sidecars
from ecgcodec.formats.registry import GZIP
from ecgcodec.formats.source import NoSignalsError, contents_of, stem_of
from ecgcodec.formats.text import encoding_of
from ecgcodec.formats.wfdb.header import NO_FILE, plain_name, read_header
from ecgcodec.staging import PathLike

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc")
CONTAINER_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5", ".hdf")

_SUFFIXES = {".hea": "wfdb", ".edf": "edf", ".bdf": "edf", ".dcm": "dicom", ".npy": "npy", ".scp": "scp"}
_SIGNAL_SUFFIXES = (".dat", ".mat")
_HEADER_SUFFIXES = (".hea", ".HEA", ".Hea", ".hea" + GZIP)
# A record line with signals and no segments, and then the line of a signal that has a file.
_ORDINARY_HEADER = re.compile(rb"[\w.-]+ +[1-9][^\r\n]*\r?\n\w")
_HEAD_BYTES = 4096
_XML_HEAD_BYTES = 1 << 16  # Comments and a DTD may come before the root.
_SIGNATURES = {
    "npy": re.compile(rb"\x93NUMPY"),
    "dicom": re.compile(rb".{128}DICM", re.DOTALL),
    "edf": re.compile(rb"(0 {7}|\xffBIOSEMI).{176}[ \d]{8}.{44}[ \d-]{8}", re.DOTALL),
    "ishne": re.compile(rb"ISHNE1\.0"),
    # Version 1 lacks the name, and is known by section 0's pointer to itself.
    "scp": re.compile(rb".{16}SCPECG|.{8}\0\0(.{4}).{8}\0\0\1\x07\0\0\0", re.DOTALL),
}
_XML_ROOTS = {"RestingECG": "muse", "restingecgdata": "sierra", "AnnotatedECG": "aecg"}
_XML_ROOT = re.compile(rf"<(?:!DOCTYPE\s+)?(?:\w+:)?({'|'.join(_XML_ROOTS)})[\s>\[]")
# These may hold anything, so they are not taken for records when a folder is searched.
_CONTAINERS = {
    "hdf5": re.compile(rb"\x89HDF\r\n|(.{512}|.{1024}|.{2048})\x89HDF\r\n", re.DOTALL),
    "mat": re.compile(rb"MATLAB \d\.\d MAT-file"),
}
_UNREAD_BINARY = {
    "an MFER file": re.compile(rb"@ MFR "),
    "a GDF file": re.compile(rb"GDF \d\.\d"),
}
_UNREAD_SUFFIXES = {".xlsx": "a spreadsheet", ".xls": "a spreadsheet"}
_WAY_OUT = "Export it as WFDB, EDF, BDF, DICOM, CSV or .npy."


def locate(path: PathLike) -> Path:
    """The file that an input names. A WFDB record may be named without `.hea`, or by its signal file."""
    path = Path(path)
    is_signal_file = path.name.lower().removesuffix(GZIP).endswith(_SIGNAL_SUFFIXES)
    stems = [stem_of(path.name)] if is_signal_file and path.is_file() else []
    if not path.is_file():
        stems = [path.name]
    for header in (path.parent / (stem + suffix) for stem in stems for suffix in _HEADER_SUFFIXES):
        if header.is_file():
            return header
    if path.is_file():
        return path
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name one record in it.")
    if path.exists():
        raise DataError(f"{path} is not an ordinary file. Save its contents to one.")
    if (renamed := path.parent / f"{plain_name(path.name.removesuffix('.hea'))}.hea").is_file():
        return renamed  # `write` gave it a name that other WFDB readers take.
    also = "" if path.suffix.lower() in (*_SUFFIXES, *TABLE_SUFFIXES) else f", and neither does {path.name}.hea"
    raise DataError(f"{path} does not exist{also}. Check the path.")


def format_of(path: Path) -> str:
    """The format to read a file as, or the contents of a gzip file. Text of no other kind is taken for a table."""
    path = contents_of(path, head_only=True)
    suffix = path.suffix.lower()
    if suffix == ".hea":
        return "wfdb"
    head = _head(path)
    if format := _by_content(head):
        return format
    if format := _container(head, suffix):
        return format
    if kind := _unread_kind(head, suffix):
        raise UnreadFormatError(f"{path} is {kind}, which ecgcodec does not read. {_WAY_OUT}")
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    if re.search(r"[\x00-\x08\x0e-\x19]", _as_text(head)) and suffix not in TABLE_SUFFIXES:
        lone = f" A WFDB signal file needs its header, {path.stem}.hea." if suffix in _SIGNAL_SUFFIXES else ""
        raise NoSignalsError(f"{path} is in no format that ecgcodec reads.{lone} {_WAY_OUT}")
    return "csv"


class UnreadFormatError(DataError):
    """The file is in a known format that ecgcodec has no reader for."""


def find_records(inputs: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files below a folder, or among some files, that look like records, in sorted order.

    Each segment of a multi-segment record is a record, and its master and layout headers are not. A file that looks
    like a record but is damaged, or is an ECG in a format with no reader, is listed so that opening it says why.
    """
    found = []
    for path in map(Path, [inputs] if isinstance(inputs, str | os.PathLike) else inputs):
        if not path.is_dir():
            found += [path] * _looks_like_record(path)
            continue
        files = (
            Path(folder, name)
            for folder, _, names in os.walk(path)
            for name in names
            if not name.endswith(_SIGNAL_SUFFIXES)
        )
        found += sorted(filter(_looks_like_record, files), key=lambda file: file.parts)
    return found


def _looks_like_record(path: Path) -> bool:
    suffix = os.path.splitext(path.name.lower().removesuffix(GZIP))[1]  # noqa: PTH122
    if suffix in _SIGNAL_SUFFIXES or path.name.startswith("._") or not path.is_file():
        return False
    try:
        if find_sidecars(path):
            return True
        path = contents_of(path, head_only=True)
        if suffix == ".hea":
            is_ordinary = _ORDINARY_HEADER.match(_head(path))
            return bool(is_ordinary) or any(line.file != NO_FILE for line in read_header(path).signals)
        if suffix in TABLE_SUFFIXES:
            from ecgcodec.formats.table.layout import looks_like_table

            return looks_like_table(path)
        head = _head(path)
    except DataError:  # A damaged gzip file counts only if its name says that it holds a record.
        return suffix in (*_SUFFIXES, *TABLE_SUFFIXES)
    except OSError:
        return True
    kind = _unread_kind(head, suffix) or ""
    return suffix in _SUFFIXES or bool(_by_content(head)) or "MFER" in kind


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        return head + file.read(_XML_HEAD_BYTES) if _is_markup(head) else head


def _is_markup(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<")


def _as_text(head: bytes) -> str:
    return head.decode(encoding_of(head, partial=True), errors="ignore")


def _by_content(head: bytes) -> str | None:
    if _is_markup(head) and (root := _XML_ROOT.search(_as_text(head))):
        return _XML_ROOTS[root[1]]
    return next((format for format, signature in _SIGNATURES.items() if signature.match(head)), None)


def _container(head: bytes, suffix: str) -> str | None:
    """A .npz file is a zip, and a MATLAB file of version 4 has no signature, but begins with a small integer."""
    by_suffix = "npz" if suffix == ".npz" else "mat" if suffix == ".mat" and head[:4].count(0) >= 2 else None
    return next((format for format, signature in _CONTAINERS.items() if signature.match(head)), by_suffix)


def _unread_kind(head: bytes, suffix: str) -> str | None:
    kinds = [kind for kind, pattern in _UNREAD_BINARY.items() if pattern.match(head)]
    return kinds[0] if kinds else _UNREAD_SUFFIXES.get(suffix)

"""WFDB annotation files. This is the one module that imports wfdb."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgcodec.arrays import Ints
from ecgcodec.errors import DataError
from ecgcodec.formats.text import one_line
from ecgcodec.staging import PathLike

_END_OF_FILE = b"\0\0"
_LONGEST_NOTE = 255


@dataclass(frozen=True, eq=False)
class Annotations:
    """Marks at `frames`, (marks,) int64 counted at `fs` Hz, each with a WFDB symbol such as `N`, `V` or `"`.

    `notes` (free text) and `channels` (signal positions) are empty or have one entry a mark. `fs` is None if neither
    the annotation file nor a header beside it gives a rate.
    """

    frames: Ints
    symbols: tuple[str, ...]
    notes: tuple[str, ...] = ()
    channels: tuple[int, ...] = ()
    fs: float | None = None


def read_annotations(record: PathLike, extension: str) -> Annotations:
    """Read `<record>.<extension>`. `record` may be given with its own file's suffix or without."""
    import wfdb

    record, extension = Path(record), extension.lstrip(".")
    names = [f"{stem}.{suffix}" for stem in (record.name, record.stem) for suffix in (extension, extension.upper())]
    path = next((record.parent / name for name in names if (record.parent / name).is_file()), None)
    if path is None:
        missing = record.parent / names[2 if record.is_file() else 0]
        raise DataError(f"The annotation file {missing} does not exist. Check its extension.")
    data = path.read_bytes()
    if len(data) % 2 or not data.endswith(_END_OF_FILE):
        raise DataError(f"{path} is not a WFDB annotation file, or is cut short.")
    try:
        with _without_deprecations():
            found = wfdb.rdann(str(path.absolute())[: -len(extension) - 1], path.name[-len(extension) :])
    except Exception as error:  # wfdb raises whatever its indexing runs into.
        raise DataError(f"{path} is not a WFDB annotation file, or is damaged.") from error
    return Annotations(
        np.asarray(found.sample, np.int64),
        tuple(symbol if isinstance(symbol, str) else "?" for symbol in found.symbol),
        tuple((note or "").rstrip("\0") for note in found.aux_note),
        tuple(map(int, found.chan)),
        float(found.fs) if found.fs else None,
    )


def write_annotations(annotations: Annotations, file: BinaryIO) -> None:
    """Write marks in time order. A note is cut to 255 ASCII characters, and a channel past 255 is written as 0."""
    if not len(annotations.frames):
        file.write(_END_OF_FILE)
        return
    import wfdb

    order = np.argsort(annotations.frames, kind="stable")
    notes = [one_line(note).encode("ascii", "replace").decode()[:_LONGEST_NOTE] for note in annotations.notes]
    channels = np.array([channel if channel < 256 else 0 for channel in annotations.channels])
    # wfdb writes only to a path, and only under a plain name.
    with tempfile.TemporaryDirectory() as folder, _without_deprecations():
        wfdb.wrann(
            "marks",
            "ann",
            np.asarray(annotations.frames, np.int64)[order],
            symbol=[annotations.symbols[index] for index in order],
            aux_note=[notes[index] for index in order] if notes else None,
            chan=channels[order] if len(channels) else None,
            fs=annotations.fs,
            write_dir=folder,
        )
        file.write(Path(folder, "marks.ann").read_bytes())


@contextmanager
def _without_deprecations() -> Iterator[None]:
    """What pandas says of wfdb's use of it is nothing that a user can act on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", FutureWarning)
        yield

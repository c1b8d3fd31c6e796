"""Restore a record's files without writing them, to learn their names and to prove their bytes."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, cast

from ecgcodec.archive.container.description import Description
from ecgcodec.errors import collect_warnings
from ecgcodec.formats import restore
from ecgcodec.record import Record


class _Sink(io.RawIOBase):
    """A file that keeps nothing, but notes whether it was given just the bytes of `source`."""

    def __init__(self, source: Path | None) -> None:
        self._source = source
        self._position = self._size = 0
        self._differs = False

    @property
    def matches(self) -> bool:
        return self._source is not None and not self._differs and self._source.stat().st_size == self._size

    def writable(self) -> bool:
        return True

    seekable = readable = writable

    def readinto(self, buffer: Any) -> int:
        return 0

    def write(self, data: Any) -> int:
        written = bytes(data)
        if self._source and written and not self._differs:
            with self._source.open("rb") as source:
                source.seek(self._position)
                self._differs = source.read(len(written)) != written
        self._position += len(written)
        self._size = max(self._size, self._position)
        return len(written)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position


def dry_run(
    description: Description, name: str, frames: int, blocks: Iterable[Record], sources: dict[str, Path]
) -> dict[str, bool]:
    """The name of each file that decompressing makes, and whether it has the bytes of its namesake in `sources`."""
    sinks: dict[str, _Sink] = {}

    def create(file: str) -> BinaryIO:
        sinks[file] = _Sink(sources.get(file))
        return cast(BinaryIO, sinks[file])

    with collect_warnings():
        arguments = description.origin, name, description.header, frames, blocks, create
        restore(*arguments, exact=description.verbatim, format=description.default_format)
    return {file: sink.matches for file, sink in sinks.items()}

"""A recording whose files are gzipped. Its envelope is that of the files inside, with one more key."""

import copy
from base64 import b64decode, b64encode
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, cast

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.containers.gzip_file import Unpacked
from ecgcodec.formats.containers.gzip_stream import GzipOutput, Packing, find_packing, likely_packing, read_gzip_header
from ecgcodec.formats.envelope import Envelope, reading_envelope, whole
from ecgcodec.formats.registry import GZIP
from ecgcodec.formats.source import Create, ReadOptions, Source
from ecgcodec.formats.text import is_mark
from ecgcodec.header import Header


class GzipSource(Source):
    """A table whose `columns` are named in another file has no room for comments, so its marks are the gzip comment."""

    def __init__(self, inner: Source, options: ReadOptions) -> None:
        self._inner, self._is_quick = inner, options.quick
        self._has_marks_outside = bool(options.columns) and not inner.header.comments
        self._members = [file for file in cast(Any, inner.files) if isinstance(file, Unpacked)]
        files = tuple(getattr(file, "packed", file) for file in inner.files)
        if inner.parts:
            raise DataError(f"{files[0]} has segments whose files are gzipped. Unpack them first.")
        marks = filter(is_mark, read_gzip_header(self._members[0].packed)[1].splitlines())
        header = replace(inner.header, comments=(*inner.header.comments, *marks))
        super().__init__(files, header, inner.frames, inner.sample_bits)
        self.name, self.format = inner.name, inner.format + GZIP
        self.is_extract = inner.is_extract
        for member in self._members:
            if member.is_cut:
                warn(f"{member} is cut short. What it holds up to there is read.")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_inner": copy.copy(self._inner)}  # A copy of a source has no cached samples.

    @property
    def kept(self) -> tuple[Path, ...]:
        return self.files if self._inner.kept or None in self._packings else ()

    @property
    def renamable(self) -> bool:
        return self._inner.renamable

    @property
    def exact_reason(self) -> str:
        return self._inner.exact_reason

    @cached_property
    def _packings(self) -> list[Packing | None]:
        if self._is_quick:
            return [likely_packing(member.packed) for member in self._members]
        return [find_packing(member.packed, member.open) for member in self._members]

    def _check(self) -> None:
        self._inner._check()

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        return self._inner._samples(first, end)

    def _envelope(self, *, exact: bool) -> bytes:
        if exact and None in self._packings:
            warn(
                f"{self._members[self._packings.index(None)]} was packed in a way that zlib does not repeat, so it is "
                "stored as it is beside its samples. Unpack it first for a smaller archive."
            )
        is_kept = exact and bool(self.kept)
        envelope = Envelope(self._inner._envelope(exact=exact and not is_kept))
        envelope.fields["marks_outside"] = self._has_marks_outside or None
        if is_kept:
            envelope.fields["kept"] = True
        elif exact:
            envelope.fields["gzip"] = {
                member.name.removeprefix(self.name): _fields(member.packed.suffix, packing)
                for member, packing in zip(self._members, self._packings, strict=True)
                if packing
            }
        return envelope.pack()


def gzipping(envelope: Envelope, name: str, header: Header, create: Create, *, exact: bool) -> tuple[Header, Create]:
    """The header to hand to a writer, and a `create` that gzips its files: as they were, or else all of them."""
    with reading_envelope():
        members = {
            name + ending: _member(*fields) for ending, fields in envelope.fields.get("gzip", {}).items() if exact
        }
        members |= {file.removeprefix(name): member for file, member in members.items()}  # Files of another stem.
    marks = [line for line in header.comments if is_mark(line) and not exact and envelope.fields.get("marks_outside")]
    afresh = None if members else (GZIP, Packing().with_comment("\n".join(marks)))

    def create_gzipped(file: str) -> BinaryIO:
        if (member := members.get(file, afresh)) is None:
            return create(file)
        return cast(BinaryIO, GzipOutput(file + member[0], create(file + member[0]), member[1]))

    return replace(header, comments=tuple(line for line in header.comments if line not in marks)), create_gzipped


def _fields(suffix: str, packing: Packing) -> list[object]:
    outline = [b64encode(packing.outline).decode()] if packing.outline else []
    return [suffix, packing.header.hex(), packing.level, packing.memory, packing.flushed, packing.crc, *outline]


def _member(
    suffix: str, header: str, level: int, memory: int, flushed: bool, crc: int | None, outline: str = ""
) -> tuple[str, Packing]:
    if suffix.lower() != GZIP:
        raise ValueError("a gzip file has another suffix")
    settings = whole(level, 9, 1), whole(memory, 9, 1), bool(flushed)
    return suffix, Packing(bytes.fromhex(header), *settings, crc, b64decode(outline))

"""Read a WFDB record of one segment, and describe its files well enough to write them back."""

import re
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.envelope import MAX_SIDE_BYTES, Fields, pack
from ecgcodec.formats.packing import DIFFERENCES, NULL, STORAGES
from ecgcodec.formats.registry import GZIP
from ecgcodec.formats.source import ReadOptions, Source, check_limits, contents_of, read_bytes, salvaged, spans
from ecgcodec.formats.text import with_units
from ecgcodec.formats.wfdb.header import NO_FILE, SignalLine, Span, WfdbHeader
from ecgcodec.formats.wfdb.signals import SignalFile, Totals
from ecgcodec.formats.wfdb.style import style_of
from ecgcodec.header import Header, Signal

# Signals of format 0 have no file, so a few bytes of header could declare endless work.
MAX_NULL_SAMPLES = 1 << 26
_NULL_SAMPLES_A_STORED_ONE = 16


class WfdbSource(Source):
    format = "wfdb"

    def __init__(self, path: Path, parsed: WfdbHeader, options: ReadOptions) -> None:
        header = with_units(header_of(parsed), options.units)
        check_limits(path, header, 0)
        self._parsed = parsed
        self._signal_files = _signal_files(path, parsed.signals, salvage=options.salvage)
        self._totals: Totals | None = None
        self._checked = False
        files = (path, *(file.path for file in self._signal_files))
        frames = _count_frames(path, parsed, self._signal_files, salvage=options.salvage)
        super().__init__(files, header, frames, tuple(_bits(line.format) for line in parsed.signals))
        _check_null_signals(path, parsed.signals, frames)
        if parsed.doubts:
            warn(f"{path}: did not understand {' or '.join(parsed.doubts)}. The samples are read all the same.")

    @cached_property
    def kept(self) -> tuple[Path, ...]:
        return tuple(file.path for file in self._signal_files if not self._can_rewrite(file))

    @property
    def renamable(self) -> bool:
        stems = {self._parsed.text[slice(*self._parsed.name_span)]}
        for file in self._signal_files:
            stems |= {PurePosixPath(file.name).stem, file.lines[0].file.rpartition(".")[0]}
        return stems == {self.name}

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        """A signal with skew s has stored frame t + s at time t, and is invalid for its last s frames."""
        found: dict[int, Array] = {}
        for file in self._signal_files:
            for skew in {line.skew for line in file.lines}:
                signals = file.read(first + skew, min(end + skew, self.frames))
                found |= {at: signals[i] for i, at in enumerate(file.positions) if file.lines[i].skew == skew}
        samples = tuple(
            _filled(found.get(position), (end - first) * signal.per_frame, signal)
            for position, signal in enumerate(self.header.signals)
        )
        if end - first == self.frames and not self._totals and not any(line.skew for line in self._parsed.signals):
            self._totals = Totals(len(samples))
            for position, stored in enumerate(samples):
                self._totals.add(position, stored)
        return samples

    def _stored_totals(self) -> Totals:
        if not self._totals:
            totals = Totals(len(self.header.signals))
            for file in self._signal_files:
                for first, end in spans(self.frames, sum(file.widths)):
                    for position, stored in zip(file.positions, file.read(first, end), strict=True):
                        totals.add(position, stored)
            self._totals = totals
        return self._totals

    def _check(self) -> None:
        # By the specification, a header that gives no length has no checksums to compare.
        if self._checked or not self._parsed.frames or self._parsed.frames.value != self.frames:
            return
        self._checked = True
        if not any(line.checksum and line.checksum.value for line in self._parsed.signals):
            return  # Writers that compute no checksums leave them all at 0.
        wrong = [
            f"{line.name!r} sums to {total}, not {line.checksum.value % 65536}"
            for line, total in zip(self._parsed.signals, self._stored_totals().sums, strict=True)
            if line.checksum and _has_file(line) and line.checksum.value % 65536 != total
        ]
        if wrong:
            more = f", and {len(wrong) - 1} more differ" if len(wrong) > 1 else ""
            warn(f"{self.files[0]} has a wrong checksum: lead {wrong[0]}{more}. The samples may be damaged.")

    def _envelope(self, *, exact: bool) -> bytes:
        fields = style_of(self._parsed) | {"extra": self._extra()}
        if not exact:
            return pack(fields)
        files = [file for file in self._signal_files if file.path not in self.kept]
        fields |= {
            "suffix": self.files[0].suffix,
            "encoding": self._parsed.encoding,
            "text": self._template(),
            "files": [self._describe(file) for file in files],
        }
        return pack(fields, [blob for file in files for blob in self._prologue_and_tail(file)])

    def _extra(self) -> str:
        """Words for what only an exact restore gives back."""
        extra = list(self._parsed.doubts)
        for file in self._signal_files:
            if file.storage.is_flac:
                continue
            end = file.size_for(self.frames + bool(file.storage.group > 1))  # A last group may be padded.
            if file.size > end and read_bytes(file.path, end, min(file.size - end, MAX_SIDE_BYTES)).strip(b"\0"):
                extra.append(f"{file.size - file.size_for(self.frames):,} bytes after the last frame")
            if file.offset and file.path.suffix.lower() != ".mat":
                extra.append(f"{file.offset:,} bytes before the first frame")
        return " and ".join(dict.fromkeys(words.removeprefix("the ") for words in extra))

    def _can_rewrite(self, file: SignalFile) -> bool:
        if file.storage.is_flac:
            return False
        start, stop = file.rewritten_span(self.frames)
        early = sum(min(line.skew, self.frames) * line.per_frame for line in file.lines)
        room = MAX_SIDE_BYTES // len(self._signal_files)
        return start + file.size - stop + 8 * early <= room and not file.has_stray_bits(self.frames)

    def _prologue_and_tail(self, file: SignalFile) -> tuple[bytes, bytes]:
        start, stop = file.rewritten_span(self.frames)
        if not start and stop == file.size:
            return b"", b""
        return read_bytes(file.path, 0, start), read_bytes(file.path, stop, file.size - stop)

    def _describe(self, file: SignalFile) -> Fields:
        named = file.name.startswith(self.name + ".")
        name = "{name}" + _escaped(file.name[len(self.name) :]) if named else _escaped(file.name)
        fields: Fields = {"name": name, "format": file.format, "signals": file.positions}
        if file.format == DIFFERENCES:
            fields["initial"] = file.initial
        if any(line.skew for line in file.lines):
            skews = enumerate(min(line.skew, self.frames) for line in file.lines)
            fields["early"] = [file.read(0, skew)[index].tolist() for index, skew in skews]
        return fields

    def _template(self) -> str:
        """The header's text, with a placeholder for each thing that the record itself gives."""
        parsed = self._parsed
        marks = dict.fromkeys(parsed.comment_spans, "comment") | self._total_marks()
        if parsed.text[slice(*parsed.name_span)] == self.name:
            marks[parsed.name_span] = "name"
        if parsed.frames and parsed.text[slice(*parsed.frames.span)] == str(self.frames):
            marks[parsed.frames.span] = "frames"
        for line in parsed.signals:
            if line.file.startswith(self.name + "."):
                marks[line.file_at, line.file_at + len(self.name)] = "name"
        pieces, position = [], 0
        for (first, end), mark in sorted(marks.items()):
            pieces += [_escaped(parsed.text[position:first]), "{" + mark + "}"]
            position = end
        return "".join(pieces) + _escaped(parsed.text[position:])

    def _total_marks(self) -> dict[Span, str]:
        totals, marks = self._stored_totals(), {}
        lines = self._parsed.signals
        signed = any(line.checksum and line.checksum.value < 0 for line in lines)
        for position in (at for file in self._signal_files if file.path not in self.kept for at in file.positions):
            line = lines[position]
            checksum = ("signed", totals.signed_sum(position)) if signed else ("sum", totals.sums[position])
            for field, (mark, value) in ((line.first, ("first", totals.firsts[position])), (line.checksum, checksum)):
                if field and self._parsed.text[slice(*field.span)] == str(value):
                    marks[field.span] = f"{mark}{position}"
        return marks


def header_of(parsed: WfdbHeader) -> Header:
    def signal(line: SignalLine) -> Signal:
        storage = STORAGES[line.format or 16]
        limits = (-storage.highest, storage.highest, storage.invalid)
        return Signal(line.name, line.unit, line.gain, line.baseline, *limits, line.per_frame)

    return Header(parsed.frame_rate, tuple(map(signal, parsed.signals)), parsed.comments, parsed.start)


def find_beside(header: Path, name: str) -> str | None:
    """The name on disk, relative to the header's folder, of a file that the header names.

    wfdb2mat writes the path that a file had on PhysioNet, and archives made on Windows change the letter case. A name
    that leads out of the folder is never followed.
    """
    parts = [part for part in re.split(r"[/\\]", name) if part != "."]
    if not parts or parts[-1] in ("", "..") or len(name) > 250:
        return None
    below = [] if {"", ".."} & set(parts) or ":" in parts[0] else ["/".join(parts)]
    for candidate in (*below, parts[-1]):
        if (header.parent / candidate).is_file():
            return candidate
    stem, dot, suffix = parts[-1].rpartition(".")
    spellings = (stem + dot + suffix.upper(), stem + dot + suffix.lower(), parts[-1].upper(), parts[-1].lower())
    return next((candidate for candidate in spellings if (header.parent / candidate).is_file()), None)


def _has_file(line: SignalLine) -> bool:
    return line.format != NULL and line.file != NO_FILE


def _signal_files(path: Path, lines: tuple[SignalLine, ...], *, salvage: bool) -> list[SignalFile]:
    positions: dict[str, list[int]] = {}
    for position, line in enumerate(lines):
        if _has_file(line):
            positions.setdefault(line.file, []).append(position)
    files = []
    for written, signals in positions.items():
        name = find_beside(path, written)
        packed = None if name else find_beside(path, written + GZIP)
        name = name or packed
        if name is None:
            raise DataError(f"{path} names the signal file {written!r}, which is missing. Put it beside the header.")
        file = contents_of(path.parent / name, salvage=salvage) if packed else path.parent / name
        files.append(SignalFile(file, name[: -len(GZIP)] if packed else name, signals, lines))
    return files


def _count_frames(path: Path, parsed: WfdbHeader, files: list[SignalFile], *, salvage: bool) -> int:
    declared = parsed.frames.value if parsed.frames else None
    if not files:
        return declared or 0
    counts = [file.whole_frames(salvage=salvage) for file in files]
    whole = min(counts)
    short = files[counts.index(whole)]
    if declared is None:
        if max(counts) > whole or (not short.storage.is_flac and short.size > short.size_for(whole)):
            warn(f"{path} gives no length, and its signal files end unevenly. The {whole:,} whole frames are read.")
        return whole
    if whole >= declared:
        return declared
    found = f"{short.path} holds {whole:,} frames, but {path.name} declares {declared:,}."
    if not short.storage.is_flac:
        needed = f"{declared:,} frames ({short.size_for(declared):,} bytes)"
        found = f"{short.path} holds {short.size:,} bytes, but {path.name} declares {needed}."
    salvaged(found, f"{whole:,} whole frames", salvage=salvage)
    return whole


def _check_null_signals(path: Path, lines: tuple[SignalLine, ...], frames: int) -> None:
    null = frames * sum(line.per_frame for line in lines if not _has_file(line))
    stored = frames * sum(line.per_frame for line in lines) - null
    if null > (limit := MAX_NULL_SAMPLES + _NULL_SAMPLES_A_STORED_ONE * stored):
        raise DataError(f"{path} declares {null:,} samples that no signal file holds, and the limit is {limit:,}.")


def _bits(format: int) -> float:
    """A FLAC sample counts at its full width, so that a ratio does not depend on who encoded the source."""
    if format == NULL:
        return 0.0
    storage = STORAGES[format]
    return storage.bits if storage.is_flac else 8 * storage.sizes[-1] / storage.group


def _filled(stored: Array | None, length: int, signal: Signal) -> Array:
    if stored is not None and len(stored) == length:
        return stored
    filled = np.full(length, signal.invalid, np.int32)
    if stored is not None:
        filled[: len(stored)] = stored
    return filled


def _escaped(text: str) -> str:
    return text.replace("{", "{{")

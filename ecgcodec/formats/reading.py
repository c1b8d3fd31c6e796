"""Open a recording in any format."""

import math
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.formats.containers.bids import with_sidecars
from ecgcodec.formats.detect import format_of, locate
from ecgcodec.formats.registry import FORMATS, load
from ecgcodec.formats.source import ReadOptions, Source, contents_of, spans
from ecgcodec.header import Header
from ecgcodec.leads import find_leads
from ecgcodec.limits import MAX_RATE_HZ
from ecgcodec.record import Origin, Record
from ecgcodec.staging import PathLike


@dataclass(frozen=True)
class WholeOrigin(Origin):
    """The origin of a record that was read whole, with what tells whether the record has changed since."""

    name: str = field(repr=False)
    renamable: bool = field(repr=False)
    header: Header = field(repr=False)
    checksum: int = field(repr=False)


def read(
    path: PathLike,
    *,
    leads: str | Iterable[str | int] | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
    dataset: str | None = None,
) -> Record:
    """Read a recording, or a part of one, from a file in any format that ecgcodec knows.

    Parameters
    ----------
    path : path
        A WFDB record, an EDF, BDF or DICOM file, a hospital ECG, a table of text or an array. It may be gzipped.
    leads : str or iterable of str or int, optional
        The signals to read, by name or by position from 0. A string may list several, with commas.
    start_s, seconds : float, optional
        The stretch to read. Times count recorded samples, and leave pauses out.
    fs : float, optional
        The sampling rate in Hz, for a file that does not state it.
    units : str, optional
        The unit of signals that state none: "uV", "mV", "5uV" (a value of 1 is 5 uV) or "200/mV".
    salvage : bool
        Read the whole frames of a file that was cut short.
    dataset : str, optional
        The array to read, in a file that holds several.

    Returns
    -------
    Record
        The stored values and their calibration. Its `physical` has them in each signal's unit.

    Raises
    ------
    UsageError
        If an option is out of range.
    DataError
        If the file is missing, damaged, ambiguous or past a limit, or lacks the chosen leads or time.

    Examples
    --------
    >>> record = ecgcodec.read("data/mitdb/100", leads="mlii", start_s=60, seconds=10)
    >>> record.names, record.units, record.physical.shape
    (['MLII'], ['mV'], (3600, 1))
    """
    source = _open(path, ReadOptions(fs, units, salvage, dataset=dataset, quick=True))
    everything = list(range(len(source.header.signals)))
    positions = everything if leads is None else find_leads(source.header.names, leads)
    first, end = source.header.frame_range(source.frames, start_s, seconds)
    with _reading(source.files[0]):
        record = _read_part(source, positions, first, end)
        if end - first < source.frames or positions != everything:
            if end - first == source.frames:
                source.envelope(exact=False)  # This warns of wrong checksums.
            return replace(record, origin=source.origin().of_part(source.header, source.frames, first, end, positions))
        exact = source.same_bytes and not source.kept
        origin = Origin(source.format, source.envelope(exact=exact))
    if exact:
        origin = WholeOrigin(
            origin.format, origin.envelope, source.name, source.renamable, record.header, _checksum(record)
        )
    return replace(record, origin=origin)


def open_source(
    path: PathLike,
    *,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
    verbatim: bool = False,
    dataset: str | None = None,
    member: int | None = None,
) -> Source:
    """Open a recording for streaming. With `verbatim`, a table that its numbers do not spell out is in `kept`."""
    return _open(path, ReadOptions(fs, units, salvage, verbatim, dataset, member=member))


def _open(path: PathLike, options: ReadOptions) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"Expected a path, not {type(path).__name__}. For an array, use Record.from_array.")
    if (fs := options.fs) is not None and not 0 < fs <= MAX_RATE_HZ:
        raise UsageError(f"--fs must be above 0 and at most {MAX_RATE_HZ:,.0f} Hz, not {fs:g}.")
    with _reading(path):
        file = locate(path)
        opener: Callable[[Path, ReadOptions], Source] = load(FORMATS[format_of(file)].opener)
        contents = contents_of(file, salvage=options.salvage)
        options = with_sidecars(file, replace(options, fs=fs and float(fs)))
        source = opener(contents, replace(options, verbatim=True) if contents is not file else options)
        if not all(isinstance(each, Path) for each in source.files):
            source = load("containers.gzip_source:GzipSource")(source, options)
    rates = [source.header.frame_rate * signal.per_frame for signal in source.header.signals]
    if fs is not None and not any(math.isclose(rate, fs, rel_tol=1e-6) for rate in rates):
        warn(f"{file} states its own rate, {max(rates):g} Hz, so --fs {fs:g} was not used.")
    return source


def is_as_read(record: Record) -> bool:
    """Whether a record is still just what its files hold, so that its origin can give their bytes back."""
    origin = record.origin
    if not isinstance(origin, WholeOrigin) or not (origin.renamable or record.name == origin.name):
        return False
    return record.header == origin.header and _checksum(record) == origin.checksum


def _checksum(record: Record) -> int:
    checksum = 0
    for stored in record.samples:
        checksum = zlib.crc32(np.ascontiguousarray(stored).data, checksum)
    return checksum


def _read_part(source: Source, positions: list[int], first: int, end: int) -> Record:
    """Block by block, so that nothing but the result grows with the length."""
    header = source.header.cut(first, end).select(positions)
    needed = (end - first) * sum(signal.per_frame * np.dtype(signal.dtype).itemsize for signal in header.signals)
    if needed > _memory_bytes():
        raise MemoryError
    stretches = list(spans(end - first, source.header.frame_samples))
    if len(stretches) <= 1:
        whole = source.read(first, end).samples
        return Record(header, tuple(whole[position] for position in positions), source.name)
    samples = tuple(np.empty((end - first) * signal.per_frame, signal.dtype) for signal in header.signals)
    for start, stop in stretches:
        block = source.read(first + start, first + stop).samples
        for signal, position, stored in zip(header.signals, positions, samples, strict=True):
            stored[start * signal.per_frame : stop * signal.per_frame] = block[position]
    return Record(header, samples, source.name)


def _memory_bytes() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):  # Windows does not say, and refuses the allocation instead.
        return math.inf


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"{error.filename or path} cannot be read: {error.strerror or error}.") from error
    except MemoryError as error:
        raise DataError(f"{path} does not fit in memory. Read part of it, with --seconds or --leads.") from error

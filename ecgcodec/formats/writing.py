"""Write a recording: its source's own bytes, its source's format, or another format."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ecgcodec.errors import DamagedArchiveError, DataError, UsageError, warn
from ecgcodec.formats.envelope import Envelope
from ecgcodec.formats.parts import trim_origin
from ecgcodec.formats.reading import is_as_read
from ecgcodec.formats.registry import FORMATS, GZIP, load
from ecgcodec.formats.source import Create, spans
from ecgcodec.formats.text import LOSSY_MARK
from ecgcodec.formats.wfdb.header import plain_name
from ecgcodec.header import Header
from ecgcodec.quality import Quality
from ecgcodec.record import Origin, Record, warn_of_edited_copies
from ecgcodec.staging import PathLike, Staging

TARGETS = ("wfdb", "edf", "csv", "npy")

Writer = Callable[[Envelope, str, Header, int, Iterable[Record], Create], None]

_SUFFIXES = {
    ".hea": "wfdb",
    ".dat": "wfdb",
    ".edf": "edf",
    ".bdf": "edf",
    ".dcm": "dicom",
    ".csv": "csv",
    ".tsv": "csv",
    ".txt": "csv",
    ".npy": "npy",
}


def write(record: Record, path: PathLike, *, format: str | None = None, force: bool = False) -> list[Path]:
    """Write a record, all or nothing. A warning names each thing that the format cannot hold.

    A record that is unchanged since `read` gets its source's bytes, or for a gzip file its contents. A part gets only
    the annotations and fields that belong to it.

    Parameters
    ----------
    record : Record
        It is not changed.
    path : path
        The file to write, which is gzipped if it ends in ".gz". A WFDB record may be named without a suffix. If its
        name has other characters than letters, digits, "_" and "-", it is written under one that has not.
    format : {"wfdb", "edf", "csv", "npy"}, optional
        By default, the one that the suffix names, or else the one that the record came in, or else WFDB. A changed
        record that came in a hospital format is written as WFDB.
    force : bool
        Replace files that exist.

    Returns
    -------
    list of Path
        The files made.

    Raises
    ------
    UsageError
        If the format is unknown, or the suffix names another.
    DataError
        If a file is in the way or cannot be written, or the format cannot hold the samples.

    Examples
    --------
    >>> record = ecgcodec.read("data/mitdb/100", seconds=10)
    >>> [path.name for path in ecgcodec.write(record, "strip.edf")]
    ['strip.edf']
    """
    if not isinstance(record, Record):
        raise UsageError(f"Expected a Record, not {type(record).__name__}. Get one from read or Record.from_array.")
    warn_of_edited_copies(record)
    path = Path(path)
    if path.name in ("", ".."):
        raise UsageError(f"{path} is a folder. Give the record's own path, such as {path / record.name}.")
    origin, was_gzipped = _inside_gzip(record.origin)
    if gzipped := path.suffix.lower() == GZIP:
        path = path.with_name(path.stem)
    named = _SUFFIXES.get(path.suffix.lower())
    target = _checked(format) or named or (origin.format if origin else "wfdb")
    if named not in (None, target):
        raise UsageError(f"{path} has the suffix of another format than {target}. Change one of them.")
    if origin and is_read_only(origin.format) and not named:
        own_suffix = str(Envelope(origin.envelope).fields.get("suffix"))
        named = target if is_read_only(target) and path.suffix.lower() == own_suffix.lower() else None
    gzipped = gzipped or (was_gzipped and not (named or format) and target != "wfdb")
    name = path.stem if named else path.name
    exact = is_as_read(replace(record, name=name)) and (name in (record.name, plain_name(name)) or target != "wfdb")
    blocks = (
        replace(record, origin=None).cut(first, end) for first, end in spans(record.frames, record.header.frame_samples)
    )
    suffix = path.suffix if named and target != "wfdb" else None
    try:
        with Staging(path.parent, force=force) as staging:
            arguments = (origin, name, record.header, record.frames, blocks, staging.create)
            _restore(*arguments, exact=exact, format=target, suffix=suffix, gzipped=gzipped)
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror or error}.") from error
    return staging.written


def restore(
    origin: Origin | None,
    name: str,
    header: Header,
    frames: int,
    blocks: Iterable[Record],
    create: Create,
    *,
    exact: bool,
    format: str | None = None,
) -> None:
    """Stream consecutive blocks into the files of one record, each made by `create(name)` and closed here.

    With `exact` they are the source's bytes, but for those in `Source.kept`. Otherwise they are in the source's format
    with its metadata, under a fresh header that follows `header`. Another `format` converts.
    """
    origin, gzipped = _inside_gzip(origin)
    if gzipped and origin and not exact:  # A changed copy in WFDB is left unpacked, as other readers need it.
        gzipped = format is None and origin.format != "wfdb" and not is_read_only(origin.format)
    arguments = origin, name, header, frames, blocks, create
    _restore(*arguments, exact=exact, format=_checked(format), suffix=None, gzipped=gzipped)


def mark_lossy(header: Header, quality: Quality | str) -> Header:
    """Add the comment that says that the samples are not the original ones, and how far from them they may be."""
    return replace(header, comments=(*header.comments, f"{LOSSY_MARK}: {quality}"))


def is_read_only(format: str) -> bool:
    """Whether files of a format are only written as their source's bytes, so that no copy can pass for an original."""
    return format in FORMATS and not FORMATS[format].writer


def _inside_gzip(origin: Origin | None) -> tuple[Origin | None, bool]:
    """The origin with the format of what was gzipped, and whether anything was."""
    if origin is None or not origin.format.endswith(GZIP):
        return origin, False
    return replace(origin, format=origin.format.removesuffix(GZIP)), True


def _checked(format: str | None) -> str | None:
    if format is not None and (
        format.lower() not in FORMATS or format.lower().endswith(GZIP) or is_read_only(format.lower())
    ):
        raise UsageError(f"There is no format {format!r}. The formats are {', '.join(TARGETS)}.")
    return format and format.lower()


def _restore(
    origin: Origin | None,
    name: str,
    header: Header,
    frames: int,
    blocks: Iterable[Record],
    create: Create,
    *,
    exact: bool,
    format: str | None,
    suffix: str | None,
    gzipped: bool,
) -> None:
    if origin and origin.format not in FORMATS:
        raise DamagedArchiveError(f"{name} came in the format {origin.format!r}, which this version cannot write.")
    if not header.signals:
        raise DataError(f"{name} has no signals, so there is nothing to write.")
    target = format or (origin.format if origin else "wfdb")
    if is_read_only(target) and not exact:
        target, suffix = "wfdb" if all(signal.dtype == "int32" for signal in header.signals) else "csv", None
    if origin and origin.format == target and not exact:
        origin = trim_origin(origin, name, header, frames)
    envelope = Envelope(origin.envelope) if origin else Envelope()
    if origin and origin.format != target:
        if lost := envelope.fields.get("holds"):
            warn(f"{name}: {FORMATS[target].title} cannot hold the source's {lost!s:.200}.")
        envelope, exact = Envelope(), False
    if suffix:
        if suffix.lower() != str(envelope.fields.get("suffix")).lower():
            envelope.fields["asked"], exact = suffix, False
        envelope.fields["suffix"] = suffix
    if exact and envelope.fields.get("kept"):
        return
    if gzipped:
        header, create = load("containers.gzip_source:gzipping")(envelope, name, header, create, exact=exact)
    writer: Writer = load(FORMATS[target].exact_writer if exact and origin else FORMATS[target].writer)
    writer(envelope, name, header, frames, _checked_blocks(name, header, frames, blocks), create)


def _checked_blocks(name: str, header: Header, frames: int, blocks: Iterable[Record]) -> Iterator[Record]:
    """Refuse samples that the header does not describe: packing would silently cut them to fit."""
    count = 0
    for block in blocks:
        length = block.frames
        count += length
        if [len(stored) for stored in block.samples] != [length * signal.per_frame for signal in header.signals]:
            raise DataError(f"The signals of {name} do not have the lengths that its header gives them.")
        for signal, stored in zip(header.signals, block.samples, strict=True):
            if signal.dtype == "int32" and length and (stored.min() < signal.minimum or stored.max() > signal.maximum):
                outside = stored[(stored < signal.minimum) | (stored > signal.maximum)]
                if signal.is_valid(outside).any():
                    raise DataError(f"{name}: lead {signal.name!r} leaves {signal.minimum} to {signal.maximum}.")
        if length:
            yield block
    if count != frames:
        raise DataError(f"{name} should have {frames:,} frames, but {count:,} came.")

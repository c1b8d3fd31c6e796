"""Encode one record as bytes that stand alone."""

from dataclasses import replace
from functools import reduce
from operator import add

from ecgcodec.archive.container.description import Description, bits_of, unpack_description
from ecgcodec.archive.container.pages import block_span
from ecgcodec.archive.container.standalone import MAX_SAMPLES, Standalone
from ecgcodec.archive.writing.notices import warn_of_weak_leads, weak_leads
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.codec.block import sample_check
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.formats.envelope import Envelope
from ecgcodec.formats.source import check_limits
from ecgcodec.history import history_of, in_brief
from ecgcodec.quality import Quality
from ecgcodec.record import Record
from ecgcodec.waveform import exact_notice, non_waveforms

_SIZE_BYTES = 5  # At most, in the varint before a block or before the whole.


def encode(
    record: Record,
    *,
    max_error_uv: float | None = None,
    rms_uv: float | None = None,
    prdn: float | None = None,
    prd: float | None = None,
    cr: float | None = None,
    per_lead: bool = False,
) -> bytes:
    """Turn a record into bytes that stand alone, for a key-value store, a table's cell or a message.

    They hold its name, header and samples, with a version and checksums. What else its file held is left out: use
    `compress` to get the same file back. No sample is changed unless one bound is given.

    Parameters
    ----------
    record : Record
        From `read`, an archive or `Record.from_array`.
    max_error_uv, rms_uv, prdn, prd, cr, per_lead : optional
        The bound, as for `compress`. Signals that are no waveforms stay exact, with a warning.

    Returns
    -------
    bytes
        For `decode`, in this release and every later one.

    Raises
    ------
    UsageError
        If `record` is not a `Record`, or the bounds are wrong.
    DataError
        If it has no signals or over 2**28 samples, a bound in microvolts meets an unknown unit, or `cr` is too high.

    Examples
    --------
    >>> record = ecgcodec.read("data/ptbxl/00001_hr")
    >>> data = ecgcodec.encode(record, max_error_uv=25)
    >>> len(data) < 3000, ecgcodec.compare(record, ecgcodec.decode(data)).figures.max_error_uv <= 25
    (True, True)
    """
    quality = Quality.from_options(
        max_error_uv=max_error_uv, rms_uv=rms_uv, prdn=prdn, prd=prd, cr=cr, per_lead=per_lead
    )
    return encode_record(record, quality)


def encode_record(record: Record, quality: Quality) -> bytes:
    _check(record, quality)
    count = Settings(quality).block_count(record.header, record.frames)
    parts = [record.cut(*block_span(record.frames, count, number)) for number in range(count)]
    keep_exact = _exact_positions(record, parts, quality)
    if len(keep_exact) == len(record.signals):
        quality = Quality()
    description = Description(record.header, (0,) * len(record.signals), quality=quality)
    result = Standalone(record.name, unpack_description(description.pack()), record.frames, False, [(0, b"")] * count)
    room = _room(record, result) if quality.measure == "cr" else None
    blocks, errors, is_lossy = [], [], False
    for number, part in enumerate(parts):
        max_bytes = None if room is None else room * part.frames // record.frames
        joined = number > 0, number < count - 1
        block = encode_block(part, quality, max_bytes=max_bytes, joined=joined, keep_exact=keep_exact)
        blocks.append((sample_check(block.samples), block.data))
        errors.append(block.errors)
        is_lossy |= not block.exact
    if is_lossy:
        leads = [reduce(add, lead) for lead in zip(*errors, strict=True)]
        warn_of_weak_leads(quality, list(weak_leads(record.name, description, leads)))
        if history := in_brief(history_of(record.comments)):
            warn(f"The bound counts only this loss, not the earlier changes to {record.name} ({'; '.join(history)}).")
    return replace(result, is_lossy=is_lossy, blocks=blocks).pack()


def _check(record: Record, quality: Quality) -> None:
    if not isinstance(record, Record):
        way_out = "Make one with ecgcodec.read or Record.from_array."
        raise UsageError(f"encode takes a Record, not {type(record).__name__}. {way_out}")
    if not record.signals:
        raise DataError(f"The record {record.name!r} has no signals, so there is nothing to encode.")
    check_limits(f"The record {record.name!r}", record.header, record.frames)
    if record.frames * record.header.frame_samples > MAX_SAMPLES:
        raise DataError(f"{record.name} has over {MAX_SAMPLES:,} samples. Store it in an archive with compress.")
    quality.require_units(record.signals)
    if record.origin and (lost := Envelope(record.origin.envelope).fields.get("holds")):
        warn(f"{record.name}: the bytes do not hold the source's {lost!s:.200}. An archive would.")


def _exact_positions(record: Record, parts: list[Record], quality: Quality) -> tuple[int, ...]:
    if quality.measure == "lossless":
        return ()
    positions = non_waveforms(record.header, parts, format=record.origin.format if record.origin else None)
    if positions:
        names = [record.names[position] for position in positions]
        warn(exact_notice({record.name: names if len(names) < len(record.signals) else []}))
    return positions


def _room(record: Record, empty: Standalone) -> int:
    """The bytes that a compression ratio leaves for the blocks."""
    ratio = empty.description.quality.value
    allowed = int(min(Description(record.header, bits_of(record)).sample_bytes(record.frames) / ratio, 2**48))
    overhead = len(empty.pack()) + _SIZE_BYTES * (len(empty.blocks) + 1)
    if allowed <= overhead:
        raise DataError(f"Nothing fits: cr={ratio:g} allows {allowed:,} bytes, and the header takes {overhead:,}.")
    return allowed - overhead

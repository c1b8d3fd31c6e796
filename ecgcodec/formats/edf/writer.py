"""Write any recording as EDF, EDF+ or BDF, with the source's own fields and annotations if it had them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import warn
from ecgcodec.formats.conversion import Extent, places_in, recalibrated, spooled, warn_of_zone
from ecgcodec.formats.edf import header as edf_header
from ecgcodec.formats.edf.exact import write_records
from ecgcodec.formats.edf.fit import Fit, fit_signal, record_length, spans_format
from ecgcodec.formats.edf.header import BDF_VERSION, LIMIT_FIELDS, SIGNAL_FIELDS, EdfHeader, Raw
from ecgcodec.formats.edf.timing import YEARS, Timing, moment_of, with_start
from ecgcodec.formats.envelope import Envelope, reading_envelope, text
from ecgcodec.formats.packing import STORAGES
from ecgcodec.formats.source import Create
from ecgcodec.formats.text import LOSSY_MARK, is_unnamed, one_line, usual_unit, with_units
from ecgcodec.header import Header, Signal
from ecgcodec.leads import standard_name
from ecgcodec.record import Record

_FREE_TEXT = 80
_ASKED_FORMATS = {".edf": 16, ".bdf": 24}
# What EDF+ wants each field to begin with, and how it says that all of that is unknown.
_SUBFIELDS = {
    "patient": (re.compile(rb"\S+ [FMX] (X|\d\d-[A-Z]{3}-\d{4}) \S"), "X X X X"),
    "recording": (re.compile(rb"Startdate (X|\d\d-[A-Z]{3}-\d{4})( \S+){3}"), "Startdate X X X X"),
}
_FRESH = EdfHeader({"patient": b"X X X X", "recording": b"Startdate X X X X", "kind": b"EDF+C"}, [])


def write_edf(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    with reading_envelope():
        source = EdfHeader.parse(envelope.blob(0)) if envelope.blob(0) else None
        declared = edf_header.interpret(source, name)[0] if source else []
        format = _ASKED_FORMATS.get(envelope.fields.get("asked", "").lower(), source.sample_format if source else None)
        channels, fits = _as_before(source, declared, header, text(envelope.fields.get("units", "")), format)
        timing = Timing(name, header, frames, envelope, source)
        suffix = text(envelope.fields.get("suffix", "")) if source or "asked" in envelope.fields else None
    with ExitStack() as stack:
        extents = [Extent()] * len(fits)
        if None in fits:
            extents, blocks = stack.enter_context(spooled(header, blocks))
        format = format or _narrowest(name, header, extents)
        fitted = [
            fit or _fitted(name, signal, extent, format)
            for fit, signal, extent in zip(fits, header.signals, extents, strict=True)
        ]
        length, duration, is_exact = record_length(header, frames, _record_frames(source, header, fits, name))
        if not is_exact:
            warn(f"{name}: EDF cannot hold a rate of {header.frame_rate:g} Hz, and has {length / duration:.9g} Hz.")
        channels = [
            channel | fit.fields | {"samples a record": b"%d" % (length * signal.per_frame)}
            for channel, fit, signal in zip(channels, fitted, header.signals, strict=True)
        ]
        parsed = EdfHeader(dict((source or _FRESH).main), channels)
        width, notes = timing.notes(length, duration, _place_marks(parsed, header.comments))
        parsed = _completed(parsed, format, width, timing, header.start)
        _warn_of_cuts(name, parsed, header.start)
        parsed.main.update({"record count": b"%d" % -(-frames // length), "record duration": f"{duration:f}".encode()})
        with create(name + (f".{_family(format).decode().lower()}" if suffix is None else suffix)) as file:
            file.write(parsed.to_bytes())
            write_records(file, parsed, _padded(name, header, fitted, blocks, -frames % length), notes)


def _as_before(
    source: EdfHeader | None, declared: list[Signal | None], header: Header, units: str, format: int | None
) -> tuple[list[Raw], list[Fit | None]]:
    """The source's fields for each signal, and a fit for each that still has its calibration and fits the format."""
    channels: list[Raw] = [{} for _ in header.signals]
    fits: list[Fit | None] = [None] * len(header.signals)
    if source is None or format is None:
        return channels, fits
    storage = STORAGES[format]
    for at, place in enumerate(edf_header.find_channels(source, declared, header, units)):
        if place is None:
            continue
        channels[at], signal, before = source.channels[source.signal_places[place]], header.signals[at], declared[place]
        is_same = before and places_in(with_units(Header(1, (before,)), units).signals, [signal]) == [0]
        if (
            is_same
            and signal.invalid is None
            and storage.invalid <= signal.minimum <= signal.maximum <= storage.highest
        ):
            fits[at] = Fit(signal, channels[at])
    return channels, fits


def _record_frames(source: EdfHeader | None, header: Header, fits: list[Fit | None], name: str) -> int | None:
    for signal, fit in zip(header.signals, fits, strict=True):
        if source and fit:
            return min(edf_header.count(fit.fields, "samples a record", name) // signal.per_frame, 1 << 22) or None
    return None


def _narrowest(name: str, header: Header, extents: list[Extent]) -> int:
    for signal, extent in zip(header.signals, extents, strict=True):
        if signal.dtype == "int32" and not spans_format(signal, extent, 16):
            warn(f"{name}: lead {signal.name!r} needs more than EDF's 16 bits, so the file is BDF, which has 24.")
            return 24
    return 16


def _fitted(name: str, signal: Signal, extent: Extent, format: int) -> Fit:
    fit = fit_signal(name, signal, extent, format)
    lead = f"lead {signal.name!r}"
    if fit.error:
        moved = f"{fit.error:.2g} {signal.unit}".strip()
        warn(f"{name}: {_family(format).decode()} cannot hold {lead} exactly. Its values moved by up to {moved}.")
    if extent.invalid:
        warn(f"{name}: EDF cannot mark invalid samples. The {extent.invalid:,} of {lead} have its digital minimum.")
    label = "" if is_unnamed(signal.name) else signal.name
    if len(label) > SIGNAL_FIELDS["label"] or edf_header.is_annotations({"label": label.encode(errors="replace")}):
        label = standard_name(label) or label.replace(" ", "_")
    fields = {"label": _ascii(label, "label"), "unit": _ascii(usual_unit(signal.unit), "unit")}
    for field, given in (("label", "" if is_unnamed(signal.name) else signal.name), ("unit", usual_unit(signal.unit))):
        if fields[field].decode() != given:
            warn(f"{name}: EDF cannot hold the {field} {given!r}, and has {fields[field].decode()!r}.")
    return replace(fit, fields=fit.fields | fields)


def _ascii(words: str, field: str) -> bytes:
    letters = (letter for letter in unicodedata.normalize("NFKD", one_line(words)) if not unicodedata.combining(letter))
    return "".join(letters).encode("ascii", "replace")[: SIGNAL_FIELDS[field]].strip()


def _family(format: int) -> bytes:
    return b"BDF" if format == 24 else b"EDF"


def _place_marks(parsed: EdfHeader, comments: Iterable[str]) -> list[str]:
    """Put each lossy mark in the header, where every viewer shows it. Return the comments that need annotations."""
    places = [(parsed.main, "recording"), *((channel, "filters") for channel in parsed.channels)]
    present, others = parsed.marks(), list[str]()
    for comment in comments:
        if comment in present:
            present.remove(comment)
            continue
        # To keep their order, no mark goes into a place before the last that has one.
        used = [at for at, (raw, field) in enumerate(places) if LOSSY_MARK.encode() in raw.get(field, b"")]
        fits = comment.startswith(LOSSY_MARK) and comment.isascii() and not any(LOSSY_MARK in each for each in others)
        for raw, field in places[max(used, default=0) :] if fits else ():
            marked = (raw.get(field, b"") + b" " + one_line(comment).encode()).strip()
            # A date, or the subfields of EDF+, may yet be added to the recording field.
            growth = 0 if field == "filters" else 10 * marked.startswith(b"Startdate X") + 28 * (not parsed.is_plus)
            if len(marked) + growth <= _FREE_TEXT:
                raw[field] = marked
                break
        else:
            others.append(comment)
    return others


def _completed(parsed: EdfHeader, format: int, width: int, timing: Timing, start: str) -> EdfHeader:
    """Add the version, the start and, if `width` bytes a record are needed for one, an annotation channel."""
    main, channels = dict(parsed.main), list(parsed.channels)
    main["version"] = BDF_VERSION if format == 24 else b"0"
    if width:
        storage = STORAGES[format]
        limits = dict(zip(LIMIT_FIELDS, (-1, 1, storage.invalid, storage.highest), strict=True))
        numbers = limits | {"samples a record": -(-width // (format // 8))}
        channel: Raw = {field: b"%d" % value for field, value in numbers.items()}
        channels.append(channel | {"label": _family(format) + b" Annotations"})
        for field, (pattern, unknown) in () if parsed.is_plus else _SUBFIELDS.items():
            main[field] = main[field] if pattern.match(main[field]) else f"{unknown} ".encode() + main[field]
        main["kind"] = _family(format) + (b"+D" if timing.breaks else b"+C")
    elif parsed.is_plus or format != EdfHeader(parsed.main, []).sample_format:
        main["kind"] = b"24BIT" if format == 24 else b""
    return EdfHeader(with_start(main, start), channels)


def _warn_of_cuts(name: str, parsed: EdfHeader, start: str) -> None:
    """The text is not moved to an annotation, where a tool that makes files anonymous would miss it."""
    for field in _SUBFIELDS:
        if excess := len(parsed.main[field].rstrip()[_FREE_TEXT:]):
            warn(f"{name}: this copy has to be EDF+, whose {field} field has no room for the last {excess} characters.")
    moment = moment_of(start)
    if moment and moment.year not in YEARS and not re.match(rb"Startdate \d", parsed.main["recording"]):
        warn(f"{name}: EDF cannot hold the year {moment.year}, so the date is left out.")
    warn_of_zone(name, "EDF", start)


def _padded(
    name: str, header: Header, fits: list[Fit], blocks: Iterable[Record], missing: int
) -> Iterator[list[Array]]:
    samples: list[Array] = []
    for block in blocks:
        yield (samples := list(map(recalibrated, header.signals, (fit.signal for fit in fits), block.samples)))
    if missing:
        padding = f"{missing:,} frames ({missing / header.frame_rate:g} s)"
        warn(f"{name}: EDF holds whole data records, so the end was padded with {padding} that repeat the last value.")
        yield [
            np.full(missing * signal.per_frame, stored[-1])
            for signal, stored in zip(header.signals, samples, strict=True)
        ]

"""The envelope of a part of an EDF file: the header and annotations that a file of that part alone would have."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal

from ecgcodec.errors import warn
from ecgcodec.formats.edf import header as edf_header
from ecgcodec.formats.edf.annotations import COMMENT, Annotation, AnnotationPacker, as_list
from ecgcodec.formats.edf.exact import stored_annotations
from ecgcodec.formats.edf.header import EdfHeader
from ecgcodec.formats.edf.timing import moment_of, with_start
from ecgcodec.formats.envelope import Envelope, pack, text
from ecgcodec.formats.parts import Part
from ecgcodec.header import Header, onset_of

_CHANNEL_LINK = b"@@"  # EDF+ ties an annotation to a channel by this and the channel's label.


def cut_envelope(envelope: Envelope, part: Part) -> bytes:
    source = EdfHeader.parse(envelope.blob(0))
    declared, start = edf_header.interpret(source, part.name)
    places = edf_header.find_channels(
        source, declared, part.header, text(envelope.fields.get("units", "")), part.positions
    )
    channels = [source.channels[source.signal_places[place]] for place in places if place is not None]
    timekeeping = [channel for channel in source.channels if edf_header.is_annotations(channel)][:1]
    left_out = {each["label"] for each in source.channels} - {each["label"] for each in channels}
    packed, count = b"", 0
    if timekeeping:
        first_onset, annotations = stored_annotations(envelope, source, part.name)
        annotations = (each for each in annotations if each.text.partition(_CHANNEL_LINK)[2] not in left_out - {b""})
        if part.frames != envelope.fields["frames"]:
            first_onset, annotations = _within(part, start, first_onset, annotations)
        lists = [as_list(first_onset, b"", b""), *(as_list(*each) for each in annotations)]
        packer = AnnotationPacker(edf_header.number(source.main, "record duration", part.name))
        packer.add(b"".join(lists))
        packed, count = packer.finish() or b"", len(lists) - 1
        if not packed:
            warn(f"{part.name}: the source's annotations are too many to keep with a part, and are left out.")
    main = with_start(source.main, part.header.start) | {"record count": b"-1"}
    cut = EdfHeader(main, channels + timekeeping)
    fields = {key: envelope.fields.get(key) for key in ("suffix", "units")}
    holds = edf_header.text_fields(cut, annotated=bool(count))
    return pack(fields | {"frames": part.frames, "holds": holds}, [cut.to_bytes(), packed, b""])


def timed_texts(envelope: Envelope, name: str, header: Header) -> Iterator[tuple[float, str]]:
    """Each annotation's time with the pauses left out, and its text. One in a pause stands where the pause ends."""
    first_onset, annotations = stored_annotations(envelope, EdfHeader.parse(envelope.blob(0)), name)
    runs_s = [0.0, *(frame / header.frame_rate for frame, _ in header.breaks), math.inf]
    onsets_s = [0.0, *(onset_s for _, onset_s in header.breaks)]
    for each in annotations:
        onset_s = max(float(each.onset - first_onset), 0.0)
        run = bisect_right(onsets_s, onset_s) - 1
        yield min(runs_s[run] + onset_s - onsets_s[run], runs_s[run + 1]), edf_header.decoded(each.text)


def _within(
    part: Part, source_start: str, first_onset: Decimal, annotations: Iterator[Annotation]
) -> tuple[Decimal, Iterator[Annotation]]:
    """The part's first onset, and the annotations that overlap it, counted from the whole second that it starts in."""
    begin = _begin(part, source_start, first_onset)
    if begin is None:
        if next(annotations, None):
            warn(f"{part.name}: the source's annotations cannot be placed in this part, and are left out.")
        return Decimal(0), iter(())
    end = begin + _seconds(onset_of(part.header, part.frames - 1) + 1 / part.header.frame_rate)
    moment = moment_of(part.header.start)
    shift = round(begin - Decimal(moment.microsecond) / 10**6) if moment else math.floor(begin)

    def moved(onset: Decimal, duration: bytes, words: bytes) -> Annotation:
        reads_as_comment = onset == begin and words.startswith(COMMENT)
        return Annotation(onset - shift, duration, b" " * reads_as_comment + words)

    inside = (each for each in annotations if each.onset < end and (each.onset >= begin or _end_of(each) > begin))
    return begin - shift, (moved(*each) for each in inside)


def _begin(part: Part, source_start: str, first_onset: Decimal) -> Decimal | None:
    """Where the part begins on the source's time line. If that was not recorded, the two start times may tell."""
    if part.first is not None:
        return first_onset + _seconds(part.onset_s)
    moment, before = moment_of(part.header.start), moment_of(source_start)
    if moment is None or before is None:
        return None
    return _seconds(
        ((moment - before) if "T" in source_start else (moment - before) % timedelta(days=1)).total_seconds()
    )


def _seconds(seconds: float) -> Decimal:
    return Decimal(repr(round(seconds, 9)))


def _end_of(annotation: Annotation) -> Decimal:
    is_number = re.fullmatch(rb"\d{1,30}(\.\d{1,30})?", annotation.duration)
    return annotation.onset + (Decimal(annotation.duration.decode()) if is_number else 0)

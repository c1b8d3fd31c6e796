"""Read an SCP-ECG file, and write it back byte for byte: its envelope is the file without the rhythm data."""

import math
from collections.abc import Iterable
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.envelope import MAX_SIDE_BYTES, Envelope, reading_envelope, text, whole
from ecgcodec.formats.resting import (
    MAX_FILE_BYTES,
    Lead,
    RestingSource,
    check_sample_count,
    joined,
    patch_between,
    patched,
    read_whole,
    unsupported,
)
from ecgcodec.formats.scp.huffman import decode_lead, encode_lead, read_codes
from ecgcodec.formats.scp.sections import BEATS, LEAD_NAMES, LEADS, REFERENCE, RHYTHM, Sections
from ecgcodec.formats.source import Create, ReadOptions, salvaged
from ecgcodec.formats.text import unnamed
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record

_MAX_BEATS = 1024


class Waveforms:
    """Section 5 or 6: the size of a step, the time between samples, the order of differences, and each lead's bytes."""

    def __init__(self, sections: Sections, number: int, counts: list[int]) -> None:
        self.codes = read_codes(sections)
        self.step_nv, self.interval_us, self.order, self.mode, *sizes = sections.fields(number, f"HHBB{len(counts)}H")
        if not self.interval_us or self.order > 2:
            raise sections.fault(number, f"has a sample interval of {self.interval_us} and encoding {self.order}")
        if self.codes is None and number == RHYTHM:  # The size of a long lead overflows its 16 bits.
            sizes = [
                2 * count if 2 * count % 65536 == size else size for size, count in zip(sizes, counts, strict=True)
            ]
        body, start = sections.body(number), 6 + 2 * len(counts)
        if start + sum(sizes) > len(body):
            raise sections.fault(number, f"holds {len(body) - start:,} bytes of samples, but declares {sum(sizes):,}")
        self.start = sections.offset(number) + start
        self.streams = [body[first:end] for first, end in pairwise(accumulate(sizes, initial=start))]


class Rhythm:
    """How a file's rhythm data make its leads: lead = residual * `factor` + the reference beats, in `step_nv`."""

    def __init__(self, sections: Sections) -> None:
        self._sections = sections
        self.leads, is_subtracted = sections.leads()
        self.counts = [lead.last - lead.first + 1 for lead in self.leads]
        check_sample_count(sections.where, max(lead.last for lead in self.leads) * len(self.leads))
        earliest = min(lead.first for lead in self.leads)
        self.firsts = [lead.first - earliest for lead in self.leads]
        self.residual = residual = Waveforms(sections, RHYTHM, self.counts)
        if residual.mode:
            raise unsupported(sections.where, "SCP-ECG's bimodal compression")
        self.step_nv, self.factor = residual.step_nv, 1
        self.beats = [np.zeros(count, np.int64) for count in self.counts]
        if is_subtracted:
            self._place_beats(Waveforms(sections, REFERENCE, self.counts))

    def name(self, position: int) -> str:
        return LEAD_NAMES.get(self.leads[position].code, unnamed(position))

    def decode(self, position: int) -> Array:
        residual, count = self.residual, self.counts[position]
        values = decode_lead(residual.streams[position], residual.codes, residual.order, count)
        # A maker who numbers samples from 0 may give their count as the last number.
        if len(values) < count - (self.leads[position].first == 0):
            held = f"{len(values):,} of the {count:,} samples"
            raise self._sections.fault(RHYTHM, f"holds only {held} of lead {self.name(position)}")
        return np.asarray(values.astype(np.int64) * self.factor + self.beats[position][: len(values)])

    def encode(self, position: int, samples: Array) -> bytes:
        residual, values = self.residual, (samples - self.beats[position][: len(samples)]) // self.factor
        return encode_lead(values, residual.codes, residual.order, len(residual.streams[position]))

    def _place_beats(self, reference: Waveforms) -> None:
        sections = self._sections
        if reference.interval_us != self.residual.interval_us:
            raise unsupported(sections.where, "a reference beat at another rate than its SCP-ECG rhythm data")
        if not (reference.step_nv and self.step_nv):
            raise sections.fault(REFERENCE, "cannot be added to the rhythm data, as a multiplier is 0")
        self.step_nv = math.gcd(reference.step_nv, self.step_nv)
        self.factor = self.residual.step_nv // self.step_nv
        length_ms, fiducial, count = sections.fields(BEATS, "HHH")
        if count > _MAX_BEATS:
            raise sections.fault(BEATS, f"is past the limit of {_MAX_BEATS:,} beats")
        zones = [sections.fields(BEATS, "HIII", 6 + 14 * number) for number in range(count)]
        for lead, stream, beats in zip(self.leads, reference.streams, self.beats, strict=True):
            beat = decode_lead(stream, reference.codes, reference.order, length_ms * 1000 // reference.interval_us)
            beat = beat.astype(np.int64) * (reference.step_nv // self.step_nv)
            for kind, first, centre, last in zones:
                first, last, shift = max(first, lead.first), min(last, lead.last), fiducial - 1 - centre
                if kind == 0 and 0 < last >= first:
                    if first + shift < 0 or last + shift >= len(beat):
                        raise sections.fault(BEATS, f"has a zone from sample {first:,} that the reference beat lacks")
                    beats[first - lead.first : last + 1 - lead.first] += beat[first + shift : last + 1 + shift]


class ScpSource(RestingSource):
    format = "scp"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        sections = Sections(data := read_whole(path), path)
        rhythm = Rhythm(sections)
        residual, positions = rhythm.residual, range(len(rhythm.leads))
        if cut := sections.first_cut():
            salvaged(f"{path} is cut short in SCP-ECG {cut}.", f"{len(positions)} whole leads", salvage=options.salvage)
        sections.check_crcs()
        rows = list(map(rhythm.decode, positions))
        if any(np.abs(row).max(initial=0) >= 2**31 for row in rows):
            raise sections.fault(LEADS, "has leads whose samples pass 32 bits")
        unit, gain = ("uV", 1000 / rhythm.step_nv) if rhythm.step_nv else ("", 1.0)
        leads = [Lead(Signal(rhythm.name(at), unit, gain), [(rhythm.firsts[at], rows[at])]) for at in positions]
        super().__init__(path, options, 1e6 / residual.interval_us, sections.start(), leads)
        size = sum(map(len, residual.streams))
        patches = [patch_between(rhythm.encode(at, rows[at]), residual.streams[at]) for at in positions]
        if len(data) - size <= MAX_SIDE_BYTES and sections.is_apart(RHYTHM):
            self._fields = {"size": size, "counts": list(map(len, rows)), "patches": patches}
            self._blobs = [data[: residual.start], data[residual.start + size :]]


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    rows = joined(header, blocks)
    with reading_envelope():
        fields, before, after = envelope.fields, envelope.blob(0), envelope.blob(1)
        try:
            rhythm = Rhythm(Sections(before + bytes(whole(fields["size"], MAX_FILE_BYTES)) + after, name))
        except DataError as error:
            raise ValueError(str(error)) from error
        leads = zip(rows, rhythm.firsts, fields["counts"], fields["patches"], strict=True)
        streams = [
            patched(rhythm.encode(position, row[first:][: whole(count, frames)]), patch)
            for position, (row, first, count, patch) in enumerate(leads)
        ]
        suffix = text(fields.get("suffix", ""))
    with create(name + suffix) as file:
        file.write(b"".join([before, *streams, after]))

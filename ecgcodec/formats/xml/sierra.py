"""Read Philips Sierra XML, versions 1.03 and 1.04: one element holds all leads of the rhythm strip."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.envelope import Fields
from ecgcodec.formats.resting import Lead, RestingSource, check_sample_count, start_of, unsupported
from ecgcodec.formats.source import ReadOptions, check_signal_count
from ecgcodec.formats.text import unnamed
from ecgcodec.formats.xml.parsing import Document, Element
from ecgcodec.formats.xml.sample_text import read_base64, read_integers
from ecgcodec.formats.xml.template import Run, Template
from ecgcodec.formats.xml.xli import decode_chunks, exchange_residuals
from ecgcodec.header import Signal
from ecgcodec.leads import LIMB_LEADS, TWELVE_LEADS, standard_name

_TWELVE_LEAD_SETS = {"STD-12", "10-WIRE"}
_SPARE_CHANNELS = 16  # Carts code channels that no lead uses.


class Waveforms:
    """The `parsedwaveforms` element. Version 1.04 describes it in its attributes, and 1.03 in `dataacquisition`."""

    def __init__(self, document: Document) -> None:
        self._document, self.where = document, f"{document.path}: parsedwaveforms"
        self._settings = document.root.first("dataacquisition/signalcharacteristics")
        self.element = next(document.root.descendants("parsedwaveforms"), document.root)
        if self.element is document.root:
            raise DataError(f"{document.path} holds no parsedwaveforms. Export it with its waveforms.")
        self.rate = self.number("samplingrate", "samplespersecond")
        self.names = self._names()
        frames = self.number("durationperchannel") * self.rate / 1000
        check_sample_count(document.path, abs(frames) * (len(self.names) + _SPARE_CHANNELS) * 2)
        self.frames = max(round(frames), 1)
        if self.number("signaloffset", default=0) or self.setting("signalsigned").lower() == "false":
            raise unsupported(document.path, "unsigned samples or a signaloffset")

    def setting(self, *names: str) -> str:
        found = [*map(self.element.get, names), *(self._document.text(self._settings, name) for name in names)]
        return next(filter(None, found), "")

    def number(self, *names: str, default: float | None = None) -> float:
        return self._document.number(self.setting(*names), names[0], default)

    def decode(self) -> tuple[str, list[Array], Fields]:
        """The code of the element's slot, each channel's samples as stored, and the slot's other keys."""
        path, encoding = self._document.path, self.setting("dataencoding") or "Base64"
        method = self.setting("compression", "compressmethod")
        if encoding.lower() == "plain":
            return "decimal", self._rows(read_integers(self._document, self.element, "parsedwaveforms")), {}
        if encoding.lower() != "base64":
            raise unsupported(path, f"the dataencoding {encoding!r:.40}")
        if (bits := self.number("bitspersample", "nbitspersample", default=16)) != 16:
            raise unsupported(path, f"samples of {bits:g} bits")
        data = read_base64(self._document, self.element, "parsedwaveforms")
        if method.lower() in ("", "none", "uncompressed") or self.setting("compressflag").lower() == "false":
            return "int16", self._rows(np.frombuffer(data, "<i2", len(data) // 2)), {}
        if method.upper() != "XLI":
            raise unsupported(path, f"the compression {method!r:.40}")
        chunks = []
        try:
            for chunk in islice(decode_chunks(data, 2 * self.frames, self.where), len(self.names) + _SPARE_CHANNELS):
                chunks.append(chunk)
        except DataError:
            if len(chunks) < len(self.names):
                raise
        tail = data[sum(chunk.size for chunk in chunks) :]
        keys = {"chunks": [chunk.extras for chunk in chunks], **({"tail": tail.hex()} if tail else {})}
        return "xli", [chunk.samples for chunk in chunks], keys

    def _rows(self, values: Array) -> list[Array]:
        count, spare = divmod(len(values), self.frames)
        if spare or not len(self.names) <= count <= len(self.names) + _SPARE_CHANNELS:
            wanted = f"{len(self.names)} leads of {self.frames:,}"
            raise DataError(f"{self.where} holds {len(values):,} samples, but declares {wanted}.")
        return list(values.reshape(count, -1))

    def _names(self) -> list[str]:
        labels = self.setting("leadlabels").split()
        stated = self.number("numberofleads", default=len(labels))
        count = int(stated or self.number("numberchannelsvalid", "numberchannelsallocated"))
        check_signal_count(self._document.path, count)
        if not labels:
            if not _TWELVE_LEAD_SETS & {self.setting("leadset"), self.setting("acquisitiontype")}:
                kind = self.setting("leadset", "acquisitiontype")
                raise unsupported(self._document.path, f"the lead set {kind!r:.40} with no leadlabels")
            labels = list(TWELVE_LEADS)
        return [standard_name(labels[at]) or labels[at] if at < len(labels) else unnamed(at) for at in range(count)]


class SierraSource(RestingSource):
    format = "sierra"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        document = Document(path)
        version = document.text(document.root, "documentinfo/documentversion")
        if not re.fullmatch(r"1\.0[34](\.\d+)?", version):
            raise unsupported(path, f"Philips XML version {version!r:.40}")
        waveforms, template = Waveforms(document), Template(document)
        names, (code, rows, keys) = waveforms.names, waveforms.decode()
        _check_lengths(waveforms, rows)
        if _has_residuals(path, names, rows, code):
            rows, keys = exchange_residuals(rows, to_leads=True), keys | {"residuals": True}
        step_uv = waveforms.number("resolution", "signalresolution", default=0)
        unit, gain = ("uV", 1 / step_uv) if step_uv else ("", 1.0)
        leads = [Lead(Signal(name, unit, gain), [(0, row)]) for name, row in zip(names, rows, strict=False)]
        super().__init__(path, options, waveforms.rate, _start(document.root.first("dataacquisition")), leads)
        runs: list[Run] = [(row, (at, 0) if at < len(names) else None) for at, row in enumerate(rows)]
        template.add(waveforms.element, code, runs, **keys)
        for beat in document.root.descendants("repbeat"):
            element = next(beat.descendants("waveform"), beat)
            with suppress(DataError):  # It is not part of the record, and stays as text.
                data = read_base64(document, element, "repbeat")
                template.add(element, "int16", [(np.frombuffer(data, "<i2", len(data) // 2), None)])
        self._fields, self._blobs = template.pack()


def _check_lengths(waveforms: Waveforms, rows: list[Array]) -> None:
    names, lengths = waveforms.names, [len(row) for row in rows[: len(waveforms.names)]]
    if len(rows) < len(names) or not names:
        raise DataError(f"{waveforms.where} holds {len(rows)} leads, but declares {len(names)}.")
    if len(set(lengths)) > 1:
        name, length = next(pair for pair in zip(names, lengths, strict=True) if pair[1] != waveforms.frames)
        raise DataError(f"{waveforms.where}: lead {name:.40} holds {length:,} samples, not {waveforms.frames:,}.")
    if abs(lengths[0] - waveforms.frames) > 1:
        warn(f"{waveforms.where} holds {lengths[0]:,} samples a lead, but declares {waveforms.frames:,}. All are read.")


def _has_residuals(path: Path, names: list[str], rows: list[Array], code: str) -> bool:
    """XLI always has them. Programs that decompress it may leave them, which Einthoven's law shows."""
    if tuple(names[:6]) != LIMB_LEADS:
        if code == "xli" and set(names) & set(LIMB_LEADS[2:]):
            raise unsupported(path, "XLI compression of limb leads in another order than I, II, III, aVR, aVL, aVF")
        return False
    one, two, three = (row.astype(np.int64) for row in rows[:3])
    return code == "xli" or bool(4 * np.abs(three).sum() < np.abs(two - one - three).sum())


def _start(acquisition: Element) -> str:
    date, clock = (re.findall(r"[0-9]{1,4}", acquisition.get(name))[:3] for name in ("date", "time"))
    return start_of([int(part) for part in date] if date and len(date[0]) == 4 else [], [int(part) for part in clock])

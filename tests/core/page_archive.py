"""The records of an archive, written from docs/format.md and docs/format-plain.md alone."""

import json
import math
import posixpath
import struct
import zlib
from itertools import pairwise

import numpy as np
from core.page_block import Bytes, Signal, decode_block
from core.page_layers import ROOT
from core.page_stream import need

DICTIONARY = "".join(
    json.loads((ROOT / "ecgcodec/archive/container/dictionary.json").read_text(encoding="utf-8"))
).encode()
MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}


def decode_archive(data):
    """Each listed record's stored values, by name."""
    records = {
        name: (json.loads(description.partition(b"\n")[0]), length, blocks)
        for name, description, length, blocks in entries(data)
        if not name.startswith("/")
    }
    return {name: decode_record(name, records) for name, (about, *_) in records.items() if not about.get("unlisted")}


def entries(data):
    """Name, description, length, and each block with its check."""
    width = data[9]
    heap = Bytes(data[63 + 7 * width :][: int.from_bytes(data[31 + 4 * width :][:width], "little")])
    need(heap.read(2)[0] == 1)
    flags = 0
    while not flags & 1:
        content, tail = unseal(heap)
        flags, names = content.byte(), content.sized().decode("utf-8", "surrogatepass").split("\0")
        numbers = Bytes(content.sized())
        kinds, lengths, counts = ([numbers.varint() for _ in names] for _ in range(3))
        blocks = [[read_block(heap, numbers.varint(), tail) for _ in range(count)] for count in counts]
        content.read(8 * sum(kind % 2 for kind in kinds))
        texts = [content.read(numbers.varint()) for _ in range(sum(kind < 2 for kind in kinds) - 1)] + [content.read()]
        unused = iter(texts)
        chosen = [texts[kind // 2 - 1] if kind >= 2 else next(unused) for kind in kinds]
        yield from zip(names, chosen, lengths, blocks, strict=True)
        if flags & 2:
            unseal(heap)


def unseal(heap):
    start = heap.tell()
    body = heap.sized()
    need(zlib.crc32(heap.getvalue()[start : heap.tell()], 1) == int.from_bytes(heap.read(4), "little"))
    inflater = zlib.decompressobj(-15, DICTIONARY)
    content = inflater.decompress(body[2:])
    need(zlib.crc32(content) & 0xFFFF == int.from_bytes(body[:2], "little"))
    return Bytes(content), Bytes(inflater.unused_data)


def read_block(heap, size, tail):
    block, (crc, check) = heap.read(size), struct.unpack("<IH", tail.read(6))
    need(zlib.crc32(block) == crc)
    return block, check


def signals_of(about):
    given = {key: about[key] for key in Signal._fields if key in about}
    return [
        Signal(**{key: value[position] if isinstance(value, list) else value for key, value in given.items()})
        for position in range(len(about["names"]))
    ]


def as_bytes(rows):
    return b"".join(row.astype(row.dtype.newbyteorder("<")).tobytes() for row in rows)


def check_of(rows):
    words = np.frombuffer(as_bytes(rows), "<u4")
    mixed = (words ^ np.arange(len(words), dtype=np.uint32) * np.uint32(0x9E3779B1)) * np.uint32(0x85EBCA6B)
    total = int((mixed ^ mixed >> 15).sum(dtype=np.uint32))
    return (total ^ total >> 16) & 0xFFFF


def decode_record(name, records):
    about, length, blocks = records[name]
    if about.get("segments"):
        return join_segments(name, records)
    signals = signals_of(about)
    pieces = [[np.zeros(0, signal.dtype) for signal in signals]]
    for i, (block, check) in enumerate(blocks):
        frames = (i + 1) * length // len(blocks) - i * length // len(blocks)
        if about.get("method", "auto") == "auto":
            pieces.append(decode_block(block, signals, about["rate"], frames))
        else:
            pieces.append(decode_plain(Bytes(block), signals, frames))
        need(check_of(pieces[-1]) == check)
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def join_segments(name, records):
    about, length, _ = records[name]
    signals = signals_of(about)
    rows = [np.full(length * signal.per_frame, signal.marker or 0, signal.dtype) for signal in signals]
    for segment, first, frames, places in about["segments"]:
        segment = posixpath.join(posixpath.dirname(about.get("stem", name)), segment)
        theirs, samples = signals_of(records[segment][0]), decode_record(segment, records)
        for here, there in places:
            own, other = signals[here], theirs[there]
            values = stored = samples[there][: frames * own.per_frame]
            if (own.gain, own.baseline, own.unit, own.dtype) != (other.gain, other.baseline, other.unit, other.dtype):
                ratio = MICROVOLTS.get(own.unit, 1) / MICROVOLTS.get(other.unit, 1)
                values = (stored.astype(float) - other.baseline) / (other.gain * ratio) + 0
            if other.invalid is not None:
                values = np.where(stored == other.invalid, own.marker, values)
            rows[here][first * own.per_frame :][: len(values)] = values
    return rows


def read_arrays(source):
    layout = [
        (source.varint(), source.varint(), [source.varint() for _ in range(source.varint())])
        for _ in range(source.varint())
    ]
    for name, kind, shape in layout:
        dtype = np.dtype(("<f4", "<f8", "<i4", "<i8")[kind])
        values = np.frombuffer(source.read(dtype.itemsize * math.prod(shape)), dtype).reshape(shape)
        yield ("means", "basis", "weights", "starts", "invalid")[name], values.astype(float if kind < 2 else int)


def decode_plain(source, signals, frames):
    arrays = dict(read_arrays(source))
    table = np.tile(arrays["means"], (len(arrays["weights"]), 1))
    for weights, vector in zip(arrays["weights"].T, arrays["basis"], strict=True):
        table += np.outer(weights, vector)
    width, rows = table.shape[1] // sum(signal.per_frame for signal in signals), []
    spans = list(pairwise([*arrays.get("starts", range(frames)), frames]))
    for signal in signals:
        each = signal.per_frame
        own, table = np.hsplit(table, [width * each])
        used = [row[max(-start, 0) * each : (end - start) * each] for row, (start, end) in zip(own, spans, strict=True)]
        values = np.concatenate(used) * signal.gain + signal.baseline
        if signal.dtype == "int32":
            values = np.rint(values).clip(signal.minimum, signal.maximum)
        rows.append(values.astype(signal.dtype))
    for position, first, end, kind in arrays.get("invalid", []):
        rows[position][first:end] = (signals[position].marker, np.inf, -np.inf)[kind]
    return rows

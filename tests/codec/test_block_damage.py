"""Damaged blocks, with no checksum in the way, give an error or samples in range: never a crash or a stray access."""

import numpy as np
import pytest
from synthetic import ecg, heartbeats, record_of

from ecgcodec.codec.block import decode_block, describe_block
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.header import Header, Signal
from ecgcodec.quality import Quality
from ecgcodec.record import Record


def blocks(seconds):
    hum = 0.05 * np.sin(2 * np.pi * 50 / 128 * np.arange(128 * seconds))[:, None]
    digital = np.rint(1000 * (heartbeats(fs=128, seconds=seconds, leads=2)[0] + hum))
    digital[5:9, 1] = -32768
    floats = np.array([digital[:, 0] * 0.005, np.sqrt(digital[:, 0] + 5000)])
    signals = (Signal("a", "mV", dtype="float64"), Signal("b", "mV", dtype="float64"))
    cases = [
        (record_of(digital, fs=128), Quality("max_error_uv", 12)),
        (ecg(leads=12, fs=128, seconds=seconds), Quality("rms_uv", 30)),
        (Record(Header(128, signals), tuple(floats)), Quality("prdn", 5)),
        (Record(Header(128, signals), tuple(floats[:, :40].copy())), Quality()),
    ]
    return [(encode_block(*case, joined=(True, True)).data, case[0].header, case[0].frames) for case in cases]


def refusals(cases, trials):
    rng, refused = np.random.default_rng(0), 0
    for data, header, frames in cases:
        for trial in range(trials):
            damaged = bytearray(data)
            place = int(len(data) * rng.random() ** 2)
            damaged[place] ^= 1 << rng.integers(8)
            if trial % 3 == 0:
                damaged[place:] = rng.choice([rng.bytes(len(data)), b"\xff" * 50, b"\0" * 50, b""])
            try:
                samples = decode_block(bytes(damaged), header, frames)
                describe_block(bytes(damaged), header, frames)
            except DamagedArchiveError:
                refused += 1
                continue
            assert [len(stored) for stored in samples] == [frames] * len(header.signals)
            assert all(stored.dtype.kind == "f" or np.abs(stored).max() <= 32768 for stored in samples)
    return refused


def test_decoders_survive_damage():
    assert refusals(blocks(20), 1000) > 2000


@pytest.mark.parametrize(
    ("data", "frames", "words"),
    [
        (b"\x09", 4, "method 9, which this version does not know"),
        (b"\x00", 2**23, "past the limit"),
        (b"", 4, "does not decode"),
        (b"\x03\x00\x00", 4, "does not decode"),  # A grid of floats on integers.
        (b"\x40\x00\x00", 4, "does not decode"),  # A part with no signals.
        (b"\x80\x02\x03\x02\x00", 4, "does not decode"),  # A run past the end.
    ],
)
def test_a_block_that_breaks_the_layout_is_refused(data, frames, words):
    header = Header(500, (Signal("I", invalid=-32768), Signal("II", invalid=-32768)))
    with pytest.raises(DamagedArchiveError, match=words):
        decode_block(data, header, frames)

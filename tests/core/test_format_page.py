"""The format pages say what the code does.

The `page_*` modules beside this one are a second decoder, made from the pages, which imports nothing from ecgcodec.
"""

import hashlib
import json
import re

import numpy as np
import pytest
from core import page_archive, page_block, page_layers, page_lossy
from core.page_layers import ROOT
from core.page_stream import Damaged, Stream

from ecgcodec.codec import lossy
from ecgcodec.codec.float_grid import join_floats
from ecgcodec.codec.lossy.beat_model import BeatModel
from ecgcodec.codec.lossy.beat_times import BeatTimes
from ecgcodec.codec.lossy.corrections import Corrections, EdgeCorrections
from ecgcodec.codec.lossy.hum import Tone
from ecgcodec.codec.lossy.lead_basis import LeadBasis
from ecgcodec.codec.lossy.lead_space import DerivedLead, LeadSpace
from ecgcodec.codec.lossy.payload import Payload
from ecgcodec.codec.lossy.residual import Residual
from ecgcodec.codec.lossy.wavelet import band_edges
from ecgcodec.errors import DamagedArchiveError

FROZEN = ROOT / "tests/core/frozen"
HASHES = json.loads((FROZEN / "hashes.json").read_text(encoding="utf-8"))["samples"]
INT32 = -(2**31), 2**31 - 1


@pytest.mark.parametrize("archive", HASHES)
def test_the_pages_decode_every_frozen_record(archive):
    records = page_archive.decode_archive((FROZEN / archive).read_bytes())
    hashes = {name: hashlib.sha256(page_archive.as_bytes(rows)).hexdigest() for name, rows in records.items()}
    assert hashes == HASHES[archive]


def random_values(rng, rows, columns):
    """Sparse or dense, small or large, and with each row's end left empty."""
    values = np.rint(rng.laplace(size=(rows, columns)) * rng.choice([1, 10, 1000]))
    values *= rng.random(values.shape) < rng.choice([0.02, 0.3, 1])
    return values * (np.arange(columns) < rng.integers(0, 2 * columns + 1, (rows, 1)))


def random_basis(rng, free):
    precisions = rng.integers(0, 21, rng.integers(free))
    reach = 2 ** precisions[:, None]
    return LeadBasis(precisions, rng.integers(-reach, reach + 1, (len(precisions), free)))


def random_beats(rng, free, n):
    usual, width = rng.integers(8, n // 2), int(rng.integers(1, n + 1))
    starts = rng.integers(1 - width, 1) + np.cumsum([0, *(usual + rng.integers(0, usual // 4 + 1, 60))])
    starts, fade = starts[starts < n], int(rng.integers(1, min(usual, width) + 1))
    times = BeatTimes(starts, width, int(rng.integers(width + 1)), fade)
    mean, *basis = (random_values(rng, free, width) for _ in range(1 + rng.integers(min(len(starts), 5) + 1)))
    weights = random_values(rng, 2 + len(basis), len(starts))
    return BeatModel(times, random_basis(rng, free), *rng.integers(200, size=2).tolist(), mean, (*basis,), weights)


def random_tone(rng, free, n):
    frequency_code, hop_bits, index = rng.integers([0, 4, 0], [2 ** rng.integers(24) + 1, 12, 200]).tolist()
    values = random_values(rng, 2 * free, (n - 1 >> hop_bits) + 2)
    return Tone(frequency_code, hop_bits, index, random_basis(rng, free), values)


def random_payload(rng, leads, n, fs):
    """Fields that the encoder would seldom or never choose, but that the format allows."""
    rules = [
        DerivedLead(lead, 0, 1, *rng.integers(-4, 5, 2).tolist()) for lead in rng.permutation(range(2, leads)).tolist()
    ]
    space = LeadSpace(tuple(rng.integers(40, size=leads).tolist()), tuple(rules[: rng.integers(leads)]))
    bands = 0, *(band for band in range(1, len(band_edges(n)) - 1) if rng.random() < 0.3)
    bases = tuple(random_basis(rng, space.free) for _ in bands)
    places = np.flatnonzero(rng.random(leads * n) < rng.choice([0, 0.05, 0.9]))
    return Payload(
        fs,
        space,
        random_beats(rng, space.free, n) if n >= 20 and rng.random() < 0.8 else None,
        tuple(random_tone(rng, space.free, n) for _ in range(rng.choice([0, 1, 6]))),
        Residual(int(rng.integers(4000)), bands, bases, random_values(rng, leads, n)),
        EdgeCorrections(tuple(rng.integers(-99, 99, leads * rng.integers(2)) for _ in range(2))),
        Corrections(rng.integers(1, 99, leads), places, rng.integers(-9, 9, len(places))),
    )


def by_the_code(payload, leads, n, fs):
    try:
        return lossy.decode(payload, np.tile(INT32, (leads, 1)), n, fs).tolist()
    except DamagedArchiveError:
        return None


def by_the_page(payload, leads, n, fs):
    try:
        return page_lossy.decode_lossy(payload, leads, n, fs).clip(*INT32).tolist()
    except Damaged:
        return None


@pytest.mark.parametrize("fs", [0.5, 62.5, 360.0, 1000.0, 1e6])
@pytest.mark.parametrize(("leads", "n"), [(1, 1), (2, 2), (3, 3), (24, 5), (7, 33), (1, 700), (3, 501)])
def test_the_page_and_the_code_agree_on_any_fields(leads, n, fs):
    payload = random_payload(np.random.default_rng([leads, n, int(fs)]), leads, n, fs)
    samples = by_the_code(payload.data, leads, n, fs)
    assert samples is not None
    assert by_the_page(payload.data, leads, n, fs) == samples
    # Rounding would hide a sum that is taken in another order.
    assert np.array_equal(page_lossy.read_unrounded(Stream(payload.data), leads, n, fs), payload.estimate())


def test_the_page_and_the_code_refuse_the_same_damage():
    rng, shape, refused = np.random.default_rng(0), (3, 24, 100.0), []
    for _ in range(200):
        payload = bytearray(random_payload(rng, *shape).data)
        payload[rng.choice([rng.integers(min(len(payload), 30)), -2])] ^= 1 << rng.integers(8)
        samples = by_the_code(bytes(payload), *shape)
        assert by_the_page(bytes(payload), *shape) == samples
        refused.append(samples is None)
    assert any(refused) and not all(refused)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("flags", range(8))
def test_the_page_and_the_code_agree_on_each_formula_of_a_grid(flags, dtype):
    indices = np.random.default_rng(flags).integers(*INT32, 50, np.int32)
    side = bytes([flags, 2 * 49, 2 * 4 - 1, 2 * 3, 2 * 1 - 1])  # The scale is 49e-4, and the offset 3e-1.
    values = page_block.from_grid(indices, page_block.Bytes(side), dtype)
    assert values.tobytes() == join_floats(indices, side, dtype).tobytes()


def worked_example():
    """The block, and the numbers in each of the example's columns of numbers."""
    text = (ROOT / "docs/format-lossy.md").read_text(encoding="utf-8").partition("## A worked example")[2]
    cells = [json.loads(f"[{cell}]") for cell in re.findall(r"(?<=\| )[-\d., ]+(?= \|)", text)]
    fields, stages = cells[:-6], np.reshape(cells[-6:], (3, 2, 4))
    return bytes.fromhex(re.search(r"```text(.*?)```", text, re.DOTALL)[1]), np.concatenate(fields).tolist(), stages


def test_the_worked_example_decodes_as_the_page_says(monkeypatch):
    block, fields, (mixed, unrounded, samples) = worked_example()
    assert by_the_code(block[1:], 2, 4, 500.0) == samples.tolist()
    assert page_lossy.read_unrounded(Stream(block[1:]), 2, 4, 500) == pytest.approx(unrounded, abs=5e-4)
    assert page_lossy.invert_wavelet(mixed) == pytest.approx(unrounded, abs=5e-4)

    read = []

    def noting(function):
        def noted(*arguments, **options):
            values = function(*arguments, **options)
            read.extend(values)
            return values

        return noted

    monkeypatch.setattr(Stream, "list", noting(Stream.list))
    monkeypatch.setattr(page_layers.SubbandRow, "read", noting(page_layers.SubbandRow.read))
    assert np.array_equal(page_block.decode_block(block, [page_block.Signal()] * 2, 500, 4), samples)
    assert read == fields

"""The format is what its page says, on any machine, and no damage gets past the decoder's bounds."""

import os
import pickle
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from synthetic_exports import examples, microvolts, upsampled

from ecgcodec.codec import lossless
from ecgcodec.codec.lossless.encoder.structure import find_structure
from ecgcodec.codec.lossless.predictor import Taps
from ecgcodec.codec.lossless.rans import Writer
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.native.binding import library_path

PAGE = Path(__file__).resolve().parents[3] / "docs" / "format-lossless.md"
EXAMPLES = examples()

DECODE_ALL = """
import pickle, sys
from ecgcodec.codec import lossless
from ecgcodec.errors import DamagedArchiveError

def decoded(data, shape):
    try:
        return lossless.decode(data, *shape).tobytes()
    except DamagedArchiveError:
        return None

pickle.dump([decoded(*case) for case in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
"""


@pytest.fixture(scope="module")
def payloads():
    return {name: lossless.encode(samples, fs, tolerance=bound) for name, (samples, fs, bound) in EXAMPLES.items()}


@pytest.fixture(scope="module")
def page():
    """The names that the page's code defines."""
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)), names)
    return names


def decoded(data, shape):
    try:
        return lossless.decode(data, *shape).tobytes()
    except DamagedArchiveError:
        return None


def decoded_elsewhere(cases, **environment):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", DECODE_ALL]
    done = subprocess.run(command, input=pickle.dumps(cases), capture_output=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr.decode()[-2000:]
    return pickle.loads(done.stdout)


def damaged(payloads, count):
    """Flipped bits, mostly among the fields at the start; cuts; noise; and the wrong shape."""
    rng = np.random.default_rng(0)
    for name, data in payloads.items():
        signals, n = EXAMPLES[name][0].shape
        for _ in range(count if data else 0):
            changed = bytearray(data)
            changed[int(len(data) ** rng.random()) - 1] ^= 1 << rng.integers(8)
            yield bytes(changed), (signals, n)
        yield data[: len(data) // 2], (signals, n)
        yield data[:20] + rng.bytes(50), (signals, n)
        yield data, (signals, n // 2 + 1)
        yield data, (signals + 1, n)


def extreme_payload(rng, page, n):
    """A payload, mostly valid, that no encoder would write: fields at their limits, and random samples.

    The page's decoder reads from a stream that makes up each symbol and writes it down.
    """
    writer = Writer()

    def pick(lowest, highest):
        return int(rng.choice([lowest, highest, rng.integers(lowest, highest + 1), min(max(lowest, 1), highest)]))

    class MakingUp(page["Stream"]):
        def __init__(self, _):
            self.state, self.words, self.next = 0, [], int(rng.integers(2**20))

        def slot(self):
            return self.next

        def take(self, start, size):
            writer.pieces.append(np.array([start << 32 | size]))
            self.next = pick(0, 2**20 - 1) if rng.random() < 0.05 else int(rng.integers(2**20))

        def integers(self, contexts, limits=None):
            values = [pick(*(limits or (-64, 64))) for _ in contexts]
            if limits == (-n, 2 * n):  # The first start, the span and the window.
                values = [min(values[0], n - 17), abs(values[1]), *sorted(map(abs, values[2:]))]
            elif limits == (0, n // 8 + 1) and len(values) == 1:  # The number of cycles.
                values = [min(values[0], 3, n // 17)]
            elif limits == (0, 56):  # The segments: the number of lengths and rounding.
                values[1] %= 3
            elif limits == (0, 3):  # Kinds. The first lead is independent, for the others to be derived from.
                values[0] %= 2
            elif limits and limits != (0, 1) and limits[1] in (n, 2 * n, 3 * n):  # Corrections.
                values = [min(value, 2) for value in values]
            writer.integers(values, np.array(contexts or [0]))
            return values

        def table(self, count, limits):
            rows = [[pick(*column) for column in limits] for _ in range(count)]
            if limits == [(8, n)]:
                rows = [[8]] * count
            elif limits[0] == (0, 2):  # Relations.
                rows = [[0, 0, *row[2:]] for row in rows]
            elif limits[0] == (1, 254):  # Upsampling.
                rows = [[min(row[0], row[1] - 1), row[1], row[2] % row[1], *row[3:]] for row in rows]
            writer.table(rows)
            return rows

    with patch.dict(page, Stream=MakingUp), suppress(ValueError):
        page["decode"](b"", 3, n)
    return writer.finish()


@pytest.fixture(scope="module")
def extremes(page):
    rng = np.random.default_rng(0)
    return [(extreme_payload(rng, page, n), (3, n)) for n in (2, 7, 40, 90) * 75]


def test_the_examples_use_every_part_of_the_format(payloads):
    structures = [find_structure(samples) for samples, _, _ in EXAMPLES.values() if samples.size]
    layers = [layer for one in structures for layer in (one.coarse, one.full) if layer]
    grids = [grid for layer in layers for grid in layer.grids.values()]
    relations = [relation for layer in layers for relation in layer.relations.values()]
    assert {one.upsampling.curve for one in structures if one.upsampling} == {0, 1, 2, 3}
    assert {one.upsampling.rounding for one in structures if one.upsampling} == {0, 1, 2, 3, 4, 5}
    assert any(len(one.corrections[0]) for one in structures)
    assert any(one.coarse and one.coarse.relations for one in structures)
    assert any(one.coarse and one.full.relations for one in structures)
    assert {grid.contexts for grid in grids} == {0, 1, 2, 3} and {grid.ties_to_even for grid in grids} == {0, 1}
    assert len({(relation.by_parity, relation.has_residuals) for relation in relations}) >= 3
    assert any(relation.offset for relation in relations)
    assert any(layer.grids.keys() & layer.relations.keys() for layer in layers)
    findings = [lossless.describe(data, *EXAMPLES[name][0].shape, "abcdefgh")[1] for name, data in payloads.items()]
    assert sum("straight lines" in " ".join(found) for found in findings) >= 3


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_page_decodes_what_the_encoder_writes(page, payloads, name):
    samples, _, tolerance = EXAMPLES[name]
    by_page = np.array(page["decode"](payloads[name], *samples.shape), np.int64).reshape(samples.shape)
    assert np.array_equal(by_page, lossless.decode(payloads[name], *samples.shape))
    assert ((0 if tolerance is None else tolerance) >= np.abs(by_page - samples).T).all()


def test_the_page_and_the_decoder_agree_on_a_long_row_of_rounding_residuals(page):
    indices = np.cumsum(np.random.default_rng(0).integers(-1, 2, (1, 66_000)), axis=1)
    samples = (5 * indices + (np.arange(66_000) % 7 < 2)).astype(np.int32)
    data = lossless.encode(samples, 500.0)
    assert "partly on a grid" in lossless.describe(data, 1, 66_000, ["I"])[1][0]
    assert page["decode"](data, 1, 66_000) == samples.tolist()


def test_the_page_and_the_decoder_agree_at_the_limits_of_every_field(page, extremes):
    def by_page(data, shape):
        with suppress(ValueError):
            return np.array(page["decode"](data, *shape), np.int32).tobytes()

    results = [decoded(*case) for case in extremes]
    assert results == [by_page(*case) for case in extremes]
    assert results.count(None) < len(results) / 2


def test_a_difference_that_is_the_least_int32_in_the_history_is_read_as_the_page_says(page):
    """Its size does not fit an int32."""
    samples = np.cumsum(np.random.default_rng(0).integers(-3, 4, (2, 3000)), axis=1).astype(np.int32)
    samples[0, 1000:] += 2**27 - (samples[0, 1000] - samples[0, 999])
    data = lossless.encode(samples, 500.0)
    assert page["decode"](data, 2, 3000) == lossless.decode(data, 2, 3000).tolist() == samples.tolist()


@pytest.mark.parametrize("order", [1, 9, 10, 25, 26, 57, 58])
@pytest.mark.parametrize("jump", [2000, 32_600, 2**16, 2**22])
def test_the_narrow_sums_of_the_predictor_give_way_to_wide_ones_where_they_must(page, order, jump):
    """The encoder shares these loops with the decoder, so only the page can show a fault in them."""
    samples = np.rint(microvolts(leads=2, seconds=2.0)).astype(np.int32)
    samples[:, 300:] += jump
    samples[:, 500:560] += jump * (np.arange(60) % 2)
    samples[0, 700:724], samples[1, 700:726] = 5, 7
    with patch("ecgcodec.codec.lossless.encoder.predictor_search.choose_taps", return_value=Taps(order, 4, 1, 1, 1)):
        data = lossless.encode(samples, 500.0)
    assert "predictors" in lossless.describe(data, *samples.shape, "ab")[0]
    assert page["decode"](data, *samples.shape) == lossless.decode(data, *samples.shape).tolist() == samples.tolist()


@pytest.mark.parametrize("curve", ["linear", "spline", "convolution"])
@pytest.mark.parametrize(("swing", "level"), [(8190, 0), (8190, -(2**30)), (8195, 0), (2**16, 0), (100, 2**31 - 1000)])
def test_leads_that_are_upsampled_together_match_the_page_up_to_any_size(page, curve, swing, level):
    coarse = 5 * np.random.default_rng(0).integers(0, swing // 5 + 1, (5, 300))
    coarse[:, 100:120] = swing * (np.arange(20) % 2)
    samples = (upsampled(coarse, 2, 5, curve) + level).astype(np.int32)
    data = lossless.encode(samples, 500.0)
    assert "upsampled from 2/5" in lossless.describe(data, *samples.shape, "abcde")[1][0]
    assert page["decode"](data, *samples.shape) == lossless.decode(data, *samples.shape).tolist() == samples.tolist()


def test_damage_is_refused_or_gives_as_many_samples_as_were_asked_for(payloads):
    """A changed bit can make another valid payload, which is what the archive's checksums are for."""
    results = [(decoded(data, shape), shape) for data, shape in damaged(payloads, 40)]
    assert all(result is None or len(result) == 4 * np.prod(shape) for result, shape in results)
    assert sum(result is None for result, _ in results) > len(results) / 2


def test_the_build_without_avx2_decodes_to_the_same(payloads, extremes):
    cases = [(data, EXAMPLES[name][0].shape) for name, data in payloads.items()]
    cases += [*damaged(payloads, 40), *extremes]
    assert decoded_elsewhere(cases, ECGCODEC_LIBRARY=str(library_path("plain"))) == [decoded(*case) for case in cases]

"""A damaged hospital file is refused or comes back byte for byte, and a damaged envelope is reported as damage."""

import json
import random
import re
import warnings
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import pytest
from hospital_checks import read_back

from ecgcodec import DamagedArchiveError, DataError
from ecgcodec.formats import open_source, restore
from ecgcodec.record import Origin

FILES = sorted((Path(__file__).with_name("frozen") / "hospital").glob("[!.]*"))
ODD_TEXTS = (
    b"",
    b"0",
    b"-1",
    b"1",
    b"0.5",
    b"1e-320",
    b"1e308",
    b"-1e308",
    b"99999999999",
    b"x",
    b"nan",
    b"\xb2",
    b"<a/>",
)
ODD_VALUES = (None, -1, 0, 1, 2**40, 1e300, "", "x", [], [[]], [2**40], {})
TRIALS = 60


@pytest.fixture(autouse=True)
def quietly(no_unexpected_warning):
    warnings.filterwarnings("ignore", category=UserWarning)


def damaged(data, rng):
    """Text gets an odd value in one field. Any file may get another byte, or lose its end."""
    values = list(re.finditer(rb'(?<=>)[^<]+(?=</)|(?<==")[^"]*', data))
    if values and rng.random() < 0.7:
        value = rng.choice(values)
        return data[: value.start()] + rng.choice(ODD_TEXTS) + data[value.end() :]
    at = rng.randrange(len(data))
    return data[:at] + bytes([rng.choice([0, 1, 255, rng.randrange(256)])]) + data[at + 1 :] * (rng.random() < 0.9)


def with_odd_value(value, rng):
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.15:
        return rng.choice(ODD_VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    value[key] = with_odd_value(value[key], rng)
    return value


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_damaged_file_is_refused_or_comes_back(path):
    rng, read = random.Random(0), 0
    for _ in range(TRIALS):
        with suppress(DataError):
            read += read_back(damaged(path.read_bytes(), rng), may_be_kept=True).frames > 0
    assert 0 < read < TRIALS


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_damaged_envelope_raises_only_damage(path):
    rng, source, refused = random.Random(0), open_source(path), 0
    line, _, blobs = source.envelope().partition(b"\n")
    for trial in range(TRIALS):
        if trial % 2:
            envelope = json.dumps(with_odd_value(json.loads(line), rng)).encode() + b"\n" + blobs
        else:
            envelope = line + b"\n" + damaged(blobs, rng)
        arguments = Origin(source.format, envelope), "a", source.header, source.frames, source.blocks()
        try:
            restore(*arguments, lambda _: BytesIO(), exact=True)
        except DamagedArchiveError:
            refused += 1
    assert refused

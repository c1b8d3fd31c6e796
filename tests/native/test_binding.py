"""The binding refuses what C would misread, and each declaration matches its C function."""

import importlib
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import ecgcodec
from ecgcodec.header import _calibrate
from ecgcodec.native.binding import Buffer
from ecgcodec.native.build import SOURCES

C_TYPES = {"float64": "double", "float32": "float", "bool": "bool"}


def declarations():
    for found in pkgutil.walk_packages(ecgcodec.__path__, "ecgcodec."):
        source = Path(importlib.util.find_spec(found.name).origin).read_text(encoding="utf-8")
        names = re.findall(r"^@c_function\ndef (\w+)", source, re.MULTILINE)
        yield from (getattr(importlib.import_module(found.name), name) for name in names)


def expected_prototype(declaration):
    annotations = dict(declaration.__annotations__)
    types = ["double" if annotations.pop("return") is float else "int64_t"]
    for kind in annotations.values():
        if kind in (int, bool, float):
            types.append("double" if kind is float else "int64_t")
            continue
        buffer = Buffer.from_annotation(kind)
        element = "uint8_t" if buffer.dtype is None else C_TYPES.get(buffer.dtype.name, f"{buffer.dtype.name}_t")
        types += [f"{'' if buffer.is_written else 'const '}{element} *", *["int64_t"] * (1 + buffer.is_matrix)]
    return types


def test_each_declaration_matches_its_c_function():
    code = "".join(path.read_text(encoding="utf-8") for path in SOURCES.rglob("*.c")).replace("restrict ", "")
    prototypes = {
        name: [result, *(re.sub(r"\s*\w+$", "", " ".join(each.split())) for each in parameters.split(","))]
        for result, name, parameters in re.findall(r"EXPORT (\w+) ecg_(\w+)\(([^)]*)\)", code)
        if parameters != "void"
    }
    declared = [(function.__name__.lstrip("_"), expected_prototype(function)) for function in declarations()]
    assert sorted(declared) == sorted(prototypes.items())


def test_an_input_may_be_strided_or_read_only():
    stored, physical = np.arange(8, dtype=np.int32), np.empty(4)
    stored.flags.writeable = False
    _calibrate(stored[::2], 2.0, 4.0, 6.0, physical)
    np.testing.assert_array_equal(physical, [-0.5, 0, 0.5, np.nan])


@pytest.mark.parametrize(
    ("stored", "physical", "error"),
    [
        (np.zeros(4, np.int64), np.empty(4), TypeError),
        (np.zeros(4, ">i4"), np.empty(4), TypeError),
        (np.zeros(4, np.int32), np.empty(8)[::2], TypeError),
        (np.zeros(4, np.int32), np.frombuffer(bytes(32)), TypeError),
        (np.zeros(4, np.int32), np.empty(3), ValueError),
    ],
)
def test_an_array_that_c_would_misread_is_refused(stored, physical, error):
    with pytest.raises(error, match="calibrate"):
        _calibrate(stored, 0.0, 1.0, 0.0, physical)

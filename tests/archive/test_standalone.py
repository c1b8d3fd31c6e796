import hashlib
import json
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from synthetic import ecg, record_of

import ecgcodec
from ecgcodec.archive.container.standalone import Standalone

FROZEN = Path(__file__).with_name("frozen")


@pytest.mark.parametrize("name", ["exact.bin", "lossy.bin", "floats.bin"])
def test_frozen_bytes_decode_to_their_hash(name):
    physical = ecgcodec.decode((FROZEN / name).read_bytes()).physical
    assert hashlib.sha256(physical.tobytes()).hexdigest() == json.loads((FROZEN / "hashes.json").read_bytes())[name]


@given(arrays(np.int16, array_shapes(min_dims=2, max_dims=2, max_side=9)), st.text(max_size=9))
def test_any_record_comes_back_with_its_name_and_header(digital, text):
    record = record_of(digital, name=text)
    record = replace(record, header=replace(record.header, comments=(text,), start="2001-02-03T04:05:06"))
    restored = ecgcodec.decode(memoryview(ecgcodec.encode(record)))
    assert (restored.name, restored.header) == (record.name, record.header)
    np.testing.assert_array_equal(restored.digital, digital)


def test_a_record_with_no_samples_or_several_blocks(monkeypatch):
    assert ecgcodec.decode(ecgcodec.encode(record_of(np.empty((0, 2))))).digital.shape == (0, 2)
    monkeypatch.setattr("ecgcodec.archive.writing.settings.BLOCK_SAMPLES", 4000)
    data = ecgcodec.encode(record := ecg(), max_error_uv=20)
    assert len(Standalone.unpack(data).blocks) == 4
    assert 0 < np.abs(ecgcodec.decode(data).digital - record.digital).max() <= 20


@pytest.mark.parametrize("bound", [{"max_error_uv": 25}, {"rms_uv": 10}, {"prdn": 3}, {"prd": 3}, {"cr": 60}])
def test_each_bound_holds_on_a_real_record_and_is_marked(data, bound):
    before = 1000 * wfdb.rdsamp(str(data / "ptbxl/00002_hr"))[0]
    encoded = ecgcodec.encode(ecgcodec.read(data / "ptbxl/00002_hr"), **bound)
    error = 1000 * (restored := ecgcodec.decode(encoded)).physical - before
    used = {
        "max_error_uv": np.abs(error).max() / 25,
        "rms_uv": np.sqrt(np.mean(error**2)) / 10,
        "prdn": np.linalg.norm(error) / np.linalg.norm(before - before.mean(axis=0)) / 0.03,
        "prd": np.linalg.norm(error) / np.linalg.norm(before) / 0.03,
        "cr": len(encoded) / (2 * before.size / 60),
    }
    assert 0.9 < used[next(iter(bound))] <= 1 + 1e-9
    assert restored.comments[-1].startswith("Lossy copy")
    assert len(encoded) - len(Standalone.unpack(encoded).blocks[0][1]) <= 100


def test_a_counter_stays_exact_and_a_second_loss_is_told():
    digital = np.column_stack([ecg().digital, np.arange(5000) % 16])
    with pytest.warns(ecgcodec.EcgcodecWarning, match="stay exact: 'ECG3'"):
        once = ecgcodec.decode(ecgcodec.encode(record_of(digital), max_error_uv=25))
    np.testing.assert_array_equal(once.digital[:, 3], digital[:, 3])
    with pytest.warns(ecgcodec.EcgcodecWarning, match="only this loss"):
        twice = ecgcodec.decode(ecgcodec.encode(once.select([0, 1]), max_error_uv=50))
    assert [comment[-5:] for comment in twice.comments] == ["25 uV", "50 uV"]


def test_what_the_bytes_cannot_hold_is_named(tmp_path):
    rows = (f"{at / 500},{value},{'ab'[at % 2]}\n" for at, value in enumerate(ecg().digital[:, 0]))
    (tmp_path / "t.csv").write_text("time (s),II (uV),remark\n" + "".join(rows))
    record = ecgcodec.read(tmp_path / "t.csv")
    with pytest.warns(ecgcodec.EcgcodecWarning, match="do not hold the source's .*remark"):
        ecgcodec.encode(record)


def test_every_changed_byte_and_every_cut_is_refused():
    data = (FROZEN / "floats.bin").read_bytes()
    flipped = [data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(len(data))]
    for damaged in (*flipped, *(data[:end] for end in range(len(data))), data + b"\0"):
        with pytest.raises(ecgcodec.DamagedArchiveError):
            ecgcodec.decode(damaged)


@given(st.data())
def test_damage_under_a_right_crc_is_refused_or_harmless_to_the_reader(choices):
    data = bytearray((FROZEN / "floats.bin").read_bytes())
    data[choices.draw(st.integers(4, len(data) - 5))] ^= choices.draw(st.integers(1, 255))
    data[-4:] = zlib.crc32(data[4:-4], 513).to_bytes(4, "little")
    try:
        record = ecgcodec.decode(data)
    except ecgcodec.DamagedArchiveError:
        return
    np.testing.assert_array_equal(record.physical, ecgcodec.decode((FROZEN / "floats.bin").read_bytes()).physical)


def test_wrong_arguments_name_the_way_out():
    with pytest.raises(ecgcodec.UsageError, match="from_array"):
        ecgcodec.encode(np.zeros((10, 2)))
    with pytest.raises(ecgcodec.UsageError, match="not str"):
        ecgcodec.decode("a.bin")
    with pytest.raises(ecgcodec.DamagedArchiveError, match="version 2, which needs a later"):
        ecgcodec.decode(b"\x89EC\x02rest")
    with pytest.raises(ecgcodec.DataError, match="Nothing fits"):
        ecgcodec.encode(ecg(), cr=10_000)

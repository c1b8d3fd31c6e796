"""Cut annotation files, against wfdb's reader."""

import warnings

import numpy as np
import pytest
import wfdb
from hypothesis import assume, given
from hypothesis import strategies as st
from synthetic import ecg

import ecgcodec
from ecgcodec.formats import cut_annotations
from ecgcodec.formats.wfdb.annotations import parse_annotations

HEADER = ecg(fs=100).header


@pytest.fixture(autouse=True)
def quietly(no_unexpected_warning):
    warnings.simplefilter("ignore")


def rows(path):
    found = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    columns = (found.sample, found.symbol, found.subtype, found.chan, found.num, found.aux_note)
    return list(zip(*columns, strict=True))


def cut(folder, data, *arguments):
    (folder / "part.atr").write_bytes(cut_annotations(data, *arguments))
    return rows(folder / "part.atr")


def written(folder, samples, symbols, **options):
    wfdb.wrann("r", "atr", np.array(samples), symbols, write_dir=str(folder), **options)
    return (folder / "r.atr").read_bytes()


@pytest.mark.parametrize("name", ["100", "207"])
def test_a_real_file_keeps_every_field_of_the_annotations_in_the_part(tmp_path, data, name):
    path, header = data / f"mitdb/{name}.atr", ecgcodec.read(data / "mitdb" / name, seconds=1).header
    expected = [(time - 3000, *rest) for time, *rest in rows(path) if 3000 <= time < 600_000]
    rhythm = [(0, *rest) for time, *rest in rows(path) if time < 3000 and rest[0] == "+"][-1]
    assert cut(tmp_path, path.read_bytes(), header, 650_000, 3000, 600_000) == [rhythm, *expected]


@pytest.mark.parametrize(("first", "expected"), [(5, [(5, "(N")]), (200, [(0, "(AFIB")]), (300, [(0, "(AFIB")])])
def test_a_part_opens_with_the_rhythm_in_force(tmp_path, first, expected):
    data = written(tmp_path, [10, 200, 900], ["+"] * 3, aux_note=["(N", "(AFIB", "(N"])
    assert [(row[0], row[-1]) for row in cut(tmp_path, data, HEADER, 1000, first, first + 100)] == expected


@pytest.mark.parametrize(
    ("first", "end", "positions", "expected"),
    [
        (300, 500, None, [(0, "(estimate I 0-2 s, method blend"), (199, "estimate I)")]),
        (100, 900, None, [(100, "(estimate I 1-5 s, method blend"), (499, "estimate I)")]),
        (600, 900, None, []),
        (0, 200, None, []),
        (0, 1000, [1], []),
    ],
)
def test_the_notes_of_a_repair_enclose_what_a_part_has_of_it(tmp_path, first, end, positions, expected):
    data = written(tmp_path, [200, 599], ['"'] * 2, aux_note=["(estimate I 2-6 s, method blend", "estimate I)"])
    found = parse_annotations(cut_annotations(data, HEADER, 1000, first, end, positions))
    assert list(zip(found.frames, found.notes, strict=True)) == expected


def test_a_file_with_its_own_resolution_and_labels_keeps_both(tmp_path):
    options = {"fs": 1000, "custom_labels": [(45, "z", "made up")]}
    data = written(tmp_path, [1999, 2000, 4999, 5000, 2**31 + 5], ["N", "V", "z", "N", "N"], **options)
    assert [row[:2] for row in cut(tmp_path, data, HEADER, 10**9, 200, 500)] == [(0, "V"), (2999, "z")]
    assert wfdb.rdann(str(tmp_path / "part"), "atr").fs == 1000


def test_a_left_out_lead_loses_its_waves_but_the_record_loses_no_beat(tmp_path):
    data = written(tmp_path, [10, 12, 40, 41, 90], ["N", "N", "t", "t", "V"], chan=np.array([0, 2, 0, 2, 0]))
    found = cut(tmp_path, data, HEADER, 1000, 0, 1000, [1, 2])
    assert [(time, symbol, channel) for time, symbol, _, channel, *_ in found] == [
        (12, "N", 1),
        (41, "t", 1),
        (90, "V", 0),
    ]


@pytest.mark.parametrize("data", [b"", b"N 100\nV 200\n", b"\x05\x04\x01", b"\x05\x04\0\0more", b"\x01\xfc\0\0"])
def test_other_files_are_not_taken_for_annotations(data):
    assert cut_annotations(data, HEADER, 1000, 0, 10) is None


@given(st.lists(st.sampled_from([b"\x05\x04", b"\x00\x58", b"\x01\xf8", b"\x00\xec", b"\x02\xfc", b"\xff\x07", b"##"])))
def test_cutting_a_part_to_itself_changes_nothing(words):
    part = cut_annotations(b"\x05\x04" + b"".join(words) + bytes(8), HEADER, 5000, 3, 2000, [1, 0])
    assume(part is not None)
    assert cut_annotations(part, HEADER, 5000, 0, 1997) == part

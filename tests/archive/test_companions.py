"""Files that depend on a record's files: other headers, annotations and lists of checksums."""

import hashlib
import warnings

import numpy as np
import pytest
import wfdb
from archives import make_folder, notices, tree

import ecgcodec
from ecgcodec import DataError

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning", "ignore::DeprecationWarning")

BEATS = np.arange(100, 2000, 300)


@pytest.fixture
def source(tmp_path):
    make_folder(tmp_path / "in", 1, seconds=4)
    return tmp_path / "in"


def second_header(source, name, *changes):
    """Another record on the signal file of r00."""
    text = (source / "r00.hea").read_text().replace("r00 ", f"{name} ", 1)
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (source / f"{name}.hea").write_text(text)


def annotate(source, extension="atr"):
    with warnings.catch_warnings(action="ignore"):
        wfdb.wrann("r00", extension, BEATS, ["N"] * len(BEATS), write_dir=str(source))


def digital(path):
    return wfdb.rdrecord(str(path), physical=False).d_signal


@pytest.mark.parametrize("change", [("/mV", "/?"), (" 2000\n", " 9000\n"), (" 3 500", " x y")])
def test_a_header_that_is_kept_as_it_is_keeps_the_signal_file_that_it_shares(change, source, tmp_path):
    second_header(source, "other", change)
    with notices() as said:
        ecgcodec.compress(source, tmp_path / "a.h5", max_error_uv=50)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert tree(tmp_path / "out") == tree(source)
    assert "share a signal file" in said.text and "r00.hea" in said.text


def test_two_lossy_records_of_one_signal_file_each_get_their_own(source, tmp_path):
    second_header(source, "other")
    ecgcodec.compress(source, tmp_path / "a.h5", max_error_uv=50)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    for name in ("r00", "other"):
        assert 0 < np.abs(digital(tmp_path / "out" / name) - digital(source / name)).max() <= 50


def test_a_part_that_would_change_another_records_file_is_refused(source, tmp_path):
    second_header(source, "other", ("ECG", "V"))
    with pytest.raises(DataError, match=r"r00\.dat, which another record needs"):
        ecgcodec.compress(source, tmp_path / "a.h5", leads="ECG1")
    (source / "r00.hea").rename(source / "limb.hea")
    ecgcodec.compress(source, tmp_path / "a.h5", leads="ECG1")
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert np.array_equal(digital(tmp_path / "out" / "limb"), digital(source / "other")[:, 1:2])
    assert np.array_equal(digital(tmp_path / "out" / "other"), digital(source / "other"))


def test_appending_does_not_change_a_signal_file_that_a_kept_header_needs(source, tmp_path):
    second_header(source, "other", (" 2000\n", " 9000\n"))
    ecgcodec.compress(source, tmp_path / "a.h5")
    with pytest.raises(DataError, match=r"'other\.hea' .* needs 'r00\.dat'"):
        ecgcodec.compress(source / "r00", tmp_path / "a.h5", append=True, force=True, prdn=5)


def test_decompress_leaves_out_a_header_whose_signal_file_it_changes(source, tmp_path):
    second_header(source, "other", (" 2000\n", " 9000\n"))
    ecgcodec.compress(source, tmp_path / "a.h5")
    with notices() as said:
        ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", leads="ECG1")
    assert set(tree(tmp_path / "out")) == {"r00.hea", "r00.dat"} and "other.hea" in said.text


@pytest.mark.parametrize("when", ["compress", "decompress"])
def test_annotation_files_are_cut_with_the_part_and_other_files_named(when, source, tmp_path):
    annotate(source)
    (source / "r00.txt").write_text("A run of VT at 3.5 s.")
    part = {"start_s": 1, "seconds": 2}
    with notices() as said:
        ecgcodec.compress(source, tmp_path / "a.h5", **part if when == "compress" else {})
        ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", **part if when == "decompress" else {})
    assert wfdb.rdann(str(tmp_path / "out" / "r00"), "atr").sample.tolist() == [200, 500, 800]
    assert "r00.txt" in said.text and "r00.atr" not in said.text


@pytest.mark.parametrize("when", ["compress", "decompress"])
def test_an_annotation_file_of_a_lead_goes_with_that_lead(when, source, tmp_path):
    (source / "r00.hea").write_text((source / "r00.hea").read_text().replace("ECG0", "II").replace("ECG1", "AVF"))
    for extension in ("atr", "ii", "avf"):
        annotate(source, extension)
    with notices() as said:
        ecgcodec.compress(source, tmp_path / "a.h5", leads="II" if when == "compress" else None)
        ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", leads="II" if when == "decompress" else None)
    assert set(tree(tmp_path / "out")) == {"r00.hea", "r00.dat", "r00.atr", "r00.ii"} and "r00.avf" in said.text


def test_an_annotation_file_beside_a_named_record_is_stored_or_named(source, tmp_path):
    annotate(source, "qrs")
    with notices() as said:
        ecgcodec.compress(source / "r00", tmp_path / "a.h5")
    assert "left out" in said.text and "r00.qrs" in said.text
    with notices() as said:
        assert ecgcodec.compress([source / "r00", source / "r00.qrs"], tmp_path / "b.h5").files == 1
    assert not said.text


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("SHA256SUMS.txt", "{sum}  ./{name}\n"),
        ("sums", "MD5 ({name}) = {sum}\n"),
        ("files.json", '[{{"path": "data/{name}", "hash": "{sum}"}}]'),
        ("r00.dat.md5", "{sum}\n"),
    ],
)
def test_a_list_of_checksums_that_is_no_longer_true_is_named(name, line, source, tmp_path):
    (source / name).write_text(
        line.format(sum=hashlib.md5((source / "r00.dat").read_bytes()).hexdigest(), name="r00.dat")
    )
    (source / "MD5SUMS").write_text(f"{'0' * 32}  paper.pdf\n")
    (source / "RECORDS").write_text("r00.dat\n")
    for number, (stored, restored) in enumerate([({}, {}), ({"prdn": 5}, {}), ({}, {"format": "edf"})]):
        with notices() as compressing:
            ecgcodec.compress(source, tmp_path / "a.h5", force=True, **stored)
        with notices() as restoring:
            ecgcodec.decompress(tmp_path / "a.h5", tmp_path / f"out{number}", **restored)
        assert (f"checksums in {name} are" in compressing.text) == bool(stored)
        assert (f"checksums in {name} are" in restoring.text) == bool(stored or restored)

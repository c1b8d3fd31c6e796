"""Outputs appear together or not at all, and never in place of something that must stay."""

import pytest
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, staging
from ecgcodec.staging import Staging


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def stage(folder, files, **options):
    with Staging(folder, **options) as staged:
        for name, data in files:
            staged.create(name).write(data)


def test_an_output_that_exists_needs_force_and_the_refusal_leaves_nothing(tmp_path):
    (tmp_path / "r.hea").write_text("mine")
    with pytest.raises(DataError, match="--force"):
        ecgcodec.write(ecg(), tmp_path / "r")
    assert contents(tmp_path) == {"r.hea": b"mine"}
    assert [path.name for path in ecgcodec.write(ecg(), tmp_path / "r", force=True)] == ["r.dat", "r.hea"]
    assert sorted(contents(tmp_path)) == ["r.dat", "r.hea"]


def test_a_source_is_never_replaced(tmp_path):
    (tmp_path / "a").write_text("source")
    with pytest.raises(DataError, match="is an input"):
        stage(tmp_path, [("a", b"new")], force=True, sources=[tmp_path / "a"])
    assert contents(tmp_path) == {"a": b"source"}


@pytest.mark.parametrize("name", ["../a", "/a", "b/../../a", "", "link/a"])
def test_no_name_leaves_the_folder(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "link").symlink_to(tmp_path)
    with pytest.raises(DataError):
        stage(tmp_path / "out", [("new/first", b"1"), (name, b"2")])
    assert sorted(contents(tmp_path)) == ["out", "out/link"]


def test_one_name_may_come_twice_only_with_the_same_bytes(tmp_path):
    with pytest.raises(DataError, match="Two different outputs"):
        stage(tmp_path, [("a", b"1"), ("a", b"2")])
    stage(tmp_path, [("a", b"1"), ("a", b"1")])
    assert contents(tmp_path) == {"a": b"1"}


def test_a_failure_among_the_renames_puts_back_what_was_there(tmp_path, monkeypatch):
    stage(tmp_path, [("a", b"old"), ("c", b"old")])
    place = staging._place

    def failing(temporary, target, *, force):
        if target.name == "c":
            raise OSError("No space left on device")
        place(temporary, target, force=force)

    monkeypatch.setattr(staging, "_place", failing)
    with pytest.raises(OSError, match="No space"):
        stage(tmp_path, [("a", b"new"), ("b", b"new"), ("c", b"new")], force=True)
    assert contents(tmp_path) == {"a": b"old", "c": b"old"}

"""Zip files as folders, and the ones that must be refused before anything is written."""

import io
import stat
import warnings
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats.containers.zip import unpack_zip


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as packed:
        for name, data in members:
            packed.writestr(name, data)
    return buffer.getvalue()


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def study(tmp_path):
    ecgcodec.write(ecg(seconds=2), tmp_path / "plain/study/p0/rec")
    (tmp_path / "plain/study/Übersicht.txt").write_text("one record")
    (tmp_path / "in").mkdir()
    (tmp_path / "in/download.zip").write_bytes(zipped([*files_in(tmp_path / "plain").items(), ("empty/", b"")]))
    return files_in(tmp_path / "plain")


@pytest.mark.parametrize(("named", "prefix"), [("in/download.zip", ""), ("in", "download/")])
def test_a_zip_is_stored_as_a_folder_and_leaves_nothing_behind(tmp_path, cli, study, named, prefix):
    assert cli("compress", tmp_path / named, "-o", tmp_path / "to/a.h5", "--unpack", "--jobs", 1).exit_code == 0
    assert [path.name for path in (tmp_path / "to").iterdir()] == ["a.h5"]
    restoration = ecgcodec.decompress(tmp_path / "to/a.h5", tmp_path / "out")
    assert [record.name for record in restoration.records] == [prefix + "study/p0/rec"]
    assert files_in(tmp_path / "out" / prefix) == study
    assert (tmp_path / "out" / prefix / "empty").is_dir()


def test_without_the_option_a_zip_keeps_its_bytes_under_any_bound(tmp_path, study):
    with pytest.warns(EcgcodecWarning, match="--unpack"):
        ecgcodec.compress(tmp_path / "in/download.zip", tmp_path / "a.h5", max_error_uv=25, jobs=1)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert archive.read_file("download.zip") == (tmp_path / "in/download.zip").read_bytes()


def test_the_zip_is_never_the_output(tmp_path, study):
    with pytest.raises(DataError, match="is an input"):
        ecgcodec.compress(tmp_path / "in/download.zip", tmp_path / "in/download.zip", unpack=True, force=True)


def link():
    member = zipfile.ZipInfo("link")
    member.external_attr = stat.S_IFLNK << 16
    return member


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        *(([(name, b"")], "leaves the folder") for name in ("../x", "a/../../x", "/x", "..\\x", "C:x")),
        ([(link(), b"..")], "is a link"),
        ([("a", b"1"), ("./a", b"2")], "same path"),
        ([("a", b"1"), ("a/b", b"2")], "same path"),
        ([("zeros", bytes(80 << 20))], "the limit is 64 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_harmful_zip_is_refused_by_its_cause(tmp_path, members, cause):
    (tmp_path / "bad.zip").write_bytes(zipped([("fine.txt", b"fine"), *members]))
    with pytest.raises(DataError, match=cause):
        ecgcodec.compress(tmp_path / "bad.zip", tmp_path / "to/deep/a.h5", unpack=True)
    assert [path.name for path in tmp_path.rglob("*")] == ["bad.zip"]


def test_damage_names_the_member_and_other_methods_are_refused(tmp_path):
    path = tmp_path / "bad.zip"
    path.write_bytes(zipped([("notes.txt", b"some words")], zipfile.ZIP_STORED).replace(b"some", b"same"))
    with pytest.raises(DataError, match=r"damaged in its member 'notes\.txt'"):
        unpack_zip(path, tmp_path / "one")
    path.write_bytes(zipped([("notes.txt", b"some words")], zipfile.ZIP_BZIP2))
    with pytest.raises(DataError, match="another method"):
        unpack_zip(path, tmp_path / "two")


@given(st.lists(st.text("a./\\:", min_size=1, max_size=6), max_size=4))
def test_no_names_put_a_file_outside_the_folder(tmp_path_factory, names):
    top = tmp_path_factory.mktemp("zip")
    (top / "any.zip").write_bytes(zipped((name, b"x") for name in names))
    with suppress(DataError):
        unpack_zip(top / "any.zip", top / "a/b/out")
    assert all(name == "any.zip" or name.startswith("a/b/out/") for name in files_in(top))

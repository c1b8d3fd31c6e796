"""Gzip files and BIDS physio recordings, against the same files unpacked."""

import gzip
import io
import json
import pickle
import shutil
import subprocess
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import examples
from restoring import nudged, restored
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats import find_records, open_source, restore
from ecgcodec.record import Origin
from ecgcodec.staging import Staging

RECORD = ecg(seconds=4, leads=2)
FROZEN = Path(__file__).parents[1] / "frozen/gzip"


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def packed(folder, name, pack=gzip.compress):
    """The plain file that names a record, and the same record with all its files gzipped in `folder / "in"`."""
    with warnings.catch_warnings(action="ignore"):
        record = ecgcodec.read(examples.get_path("waveform")) if name.endswith(".dcm") else RECORD
        paths = ecgcodec.write(record, folder / "plain" / name)
    (folder / "in").mkdir(exist_ok=True)
    for path in paths:
        (folder / "in" / f"{path.name}.gz").write_bytes(pack(path.read_bytes()))
    return paths[-1], folder / "in" / f"{name}.gz"


def as_text_file(data):
    with io.TextIOWrapper(gzip.GzipFile("name", "wb", 4, buffer := io.BytesIO()), newline="") as file:
        file.write(data.decode())
    return buffer.getvalue()


def by_gnu_gzip(data):
    if not shutil.which("gzip"):
        pytest.skip("gzip is not on PATH")
    return subprocess.run(["gzip"], input=data, capture_output=True, check=True).stdout


def in_two_members(data):
    return gzip.compress(data[:999]) + gzip.compress(data[999:])


@pytest.mark.parametrize("name", ["r.csv", "r.edf", "r.npy", "r.dcm", "r.hea"])
def test_each_format_reads_as_it_does_unpacked_and_keeps_its_bytes(tmp_path, name):
    plain, path = packed(tmp_path, name)
    options = {"fs": 500} if name == "r.npy" else {}
    record, expected = ecgcodec.read(path, **options), ecgcodec.read(plain, **options)
    assert (record.name, record.header) == ("r", expected.header)
    assert np.array_equal(record.digital, expected.digital)
    assert find_records(tmp_path / "in") == [path]
    summary = ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", jobs=1, **options)
    assert ([each.name for each in summary.records], summary.files) == (["r"], 0)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert files_in(tmp_path / "out") == files_in(tmp_path / "in")
    ecgcodec.write(record, tmp_path / "unpacked" / name)
    assert files_in(tmp_path / "unpacked") == files_in(tmp_path / "plain")


@pytest.mark.parametrize("pack", [as_text_file, by_gnu_gzip, lambda data: gzip.compress(data, 1)])
def test_the_usual_packers_are_repeated(tmp_path, pack):
    _, path = packed(tmp_path, "r.csv", pack)
    assert restored(open_source(path, verbatim=True), tmp_path / "out") == files_in(tmp_path / "in")


def noisy_record(tmp_path, pack):
    """Binary samples that fill several DEFLATE blocks."""
    (plain,) = ecgcodec.write(ecg(seconds=40, noise_uv=20), tmp_path / "r.edf")
    (tmp_path / "r.edf.gz").write_bytes(pack(plain.read_bytes()))
    return tmp_path / "r.edf.gz"


def test_binary_samples_that_gnu_gzip_packed_are_stored_once(tmp_path, monkeypatch):
    path = noisy_record(tmp_path, by_gnu_gzip)
    assert ecgcodec.compress(path, tmp_path / "a.h5", jobs=1).files == 0
    assert (tmp_path / "a.h5").stat().st_size < 0.9 * path.stat().st_size
    assert ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths[0].read_bytes() == path.read_bytes()
    compressobj = zlib.compressobj
    monkeypatch.setattr(zlib, "compressobj", lambda level, *rest: compressobj(1, *rest))
    with pytest.warns(EcgcodecWarning, match="original contents in other bytes"):
        (other,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "other").paths
    assert gzip.decompress(other.read_bytes()) == gzip.decompress(path.read_bytes())
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive, pytest.warns(EcgcodecWarning, match="other bytes"):
        assert archive.read_file("r.edf.gz") == other.read_bytes()


def test_a_record_in_memory_gets_other_gzip_bytes_only_with_a_warning(tmp_path):
    path = noisy_record(tmp_path, lambda data: gzip.compress(data, 3))
    with pytest.warns(EcgcodecWarning, match="original contents in other bytes"):
        (copy,) = ecgcodec.write(ecgcodec.read(path), tmp_path / "out/r.edf.gz")
    assert gzip.decompress(copy.read_bytes()) == gzip.decompress(path.read_bytes())


def test_the_frozen_outline_gives_its_stream_back():
    data = (FROZEN / "blocks.csv.gz").read_bytes()
    source, origin = open_source(FROZEN / "blocks.csv.gz"), Origin("csv.gz", (FROZEN / "blocks.envelope").read_bytes())
    written = io.BytesIO()
    written.close = lambda: None
    restore(origin, "blocks", source.header, source.frames, source.blocks(), lambda _: written, exact=True)
    assert written.getvalue() == data


def test_a_stream_that_zlib_does_not_repeat_is_stored_as_it_is_and_is_still_a_record(tmp_path):
    _, path = packed(tmp_path, "r.csv", in_two_members)
    with pytest.warns(EcgcodecWarning, match="does not repeat"):
        ecgcodec.compress(path, tmp_path / "a.h5", jobs=1)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert np.array_equal(archive.read("r").physical, RECORD.physical)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert files_in(tmp_path / "out") == files_in(tmp_path / "in")


def test_in_a_folder_a_bound_applies_only_with_convert(tmp_path):
    _, path = packed(tmp_path, "r.edf")
    with pytest.warns(EcgcodecWarning, match="--convert"):
        ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", max_error_uv=25, jobs=1)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "exact")
    assert files_in(tmp_path / "exact") == files_in(tmp_path / "in")
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert archive.read_file("r.edf.gz") == path.read_bytes()
    ecgcodec.compress(tmp_path / "in", tmp_path / "b.h5", max_error_uv=25, convert=True, jobs=1)
    (copy,) = ecgcodec.decompress(tmp_path / "b.h5", tmp_path / "lossy").paths
    assert (copy.name, ecgcodec.read(copy).comments) == ("r.edf.gz", ["Lossy copy made by ecgcodec: max error 25 uV"])
    assert 0 < np.abs(ecgcodec.read(copy).physical - RECORD.physical).max() <= 0.025 + 1e-9


def test_other_gzip_files_stay_files(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/patients.csv.gz").write_bytes(gzip.compress(b"name,ward\nA,north\nB,south\n"))
    (tmp_path / "in/all.tar.gz").write_bytes(gzip.compress(bytes(2000)))
    (tmp_path / "in/notes.gz").write_bytes(b"not packed at all")
    assert find_records(tmp_path / "in") == []
    with pytest.warns(EcgcodecWarning, match="stored as it is"):
        assert ecgcodec.compress(sorted((tmp_path / "in").iterdir()), tmp_path / "a.h5", jobs=1).files == 3


def test_any_record_is_written_gzipped_if_its_path_says_so(tmp_path):
    (path,) = ecgcodec.write(RECORD, tmp_path / "r.edf.gz")
    assert gzip.decompress(path.read_bytes()) == ecgcodec.write(RECORD, tmp_path / "r.edf")[0].read_bytes()


def test_a_cut_or_corrupt_stream_is_named(tmp_path):
    _, path = packed(tmp_path, "r.csv")
    data = path.read_bytes()
    path.write_bytes(data[:-8] + bytes(8))
    with pytest.raises(DataError, match=r"r\.csv\.gz is not a sound gzip file.*CRC"):
        ecgcodec.read(path)
    path.write_bytes(data[: len(data) // 2])
    with pytest.raises(DataError, match=r"cut short\. Pass --salvage"):
        ecgcodec.read(path)
    with pytest.warns(EcgcodecWarning):
        part = ecgcodec.read(path, salvage=True)
    assert part.frames > 500
    assert np.array_equal(part.physical, RECORD.physical[: part.frames])


def test_a_bomb_is_refused_long_before_its_end(tmp_path):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0,0\n" * (1 << 22)) * 600)
    with pytest.raises(DataError, match=r"to [5-9]\d,\d{3},\d{3} or more, and the limit is 64 MiB"):
        ecgcodec.compress(tmp_path / "bomb.csv.gz", tmp_path / "a.h5", fs=500, jobs=1)


@given(st.integers(0, 400), st.binary(min_size=1, max_size=2))
def test_a_changed_byte_is_refused_or_changes_no_sample(tmp_path_factory, at, new):
    data = (FROZEN / "table.csv.gz").read_bytes()
    path = tmp_path_factory.mktemp("gzip") / "table.csv.gz"
    path.write_bytes(data[: at % len(data)] + new + data[at % len(data) + 1 :])
    expected = ecgcodec.read(FROZEN / "table.csv.gz").physical
    with suppress(DataError):
        assert np.array_equal(ecgcodec.read(path).physical, expected)


def test_the_frozen_envelope_gives_its_file_back_and_another_zlib_is_noticed(tmp_path, monkeypatch):
    source, origin = open_source(FROZEN / "table.csv.gz"), Origin("csv.gz", (FROZEN / "table.envelope").read_bytes())

    def written():
        with Staging(tmp_path, force=True) as staging:
            restore(origin, "table", source.header, source.frames, source.blocks(), staging.create, exact=True)
        return (tmp_path / "table.csv.gz").read_bytes()

    assert written() == source.files[0].read_bytes()
    compressobj = zlib.compressobj
    monkeypatch.setattr(zlib, "compressobj", lambda level, *rest: compressobj(1, *rest))
    with pytest.warns(EcgcodecWarning, match="original contents"):
        assert gzip.decompress(written()) == gzip.decompress(source.files[0].read_bytes())


@pytest.fixture
def physio(tmp_path):
    """A recording whose own JSON file gives a unit, under one at the root that gives the rest."""
    path = tmp_path / "in/sub-01/func/sub-01_task-rest_physio.tsv.gz"
    path.parent.mkdir(parents=True)
    np.savetxt(path, np.column_stack([RECORD.physical[:, 0], np.arange(RECORD.frames) % 500 == 0]), "%g", "\t")
    sidecars = {
        "dataset_description.json": {},
        "task-rest_physio.json": {"SamplingFrequency": 500, "Columns": ["cardiac", "trigger"]},
        "task-walk_physio.json": {"SamplingFrequency": 1},
        "sub-01/func/sub-01_task-rest_physio.json": {"cardiac": {"Units": "mV"}},
    }
    for name, fields in sidecars.items():
        (tmp_path / "in" / name).write_text(json.dumps(fields))
    return path


def test_a_physio_recording_inherits_its_description(physio, tmp_path):
    record = ecgcodec.read(physio)
    assert (record.fs, record.names[0], record.units[0]) == (500, "cardiac", "mV")
    assert np.array_equal(record.lead("cardiac"), RECORD.physical[:, 0])
    assert find_records(tmp_path / "in") == [physio]


def test_a_lossy_physio_copy_has_no_heading_and_is_marked_all_the_same(physio, tmp_path):
    ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", max_error_uv=25, convert=True, jobs=1)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    copy = tmp_path / "out" / physio.relative_to(tmp_path / "in")
    errors = np.abs(np.loadtxt(copy, comments=None) - np.loadtxt(physio)).max(axis=0)
    assert 0 < errors[0] <= 0.025 + 1e-9 and errors[1] == 0
    assert ecgcodec.read(copy).comments == ["Lossy copy made by ecgcodec: max error 25 uV"]
    ecgcodec.write(nudged(ecgcodec.read(copy)), copy, force=True)
    assert len(ecgcodec.read(copy).comments) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "not valid JSON"), ('{"SamplingFrequency": "fast"}', "SamplingFrequency"), ('{"Columns": ["a"]}', "column")],
)
def test_a_wrong_json_file_is_named(physio, text, cause):
    physio.with_name("sub-01_task-rest_physio.json").write_text(text)
    with pytest.raises(DataError, match=cause):
        ecgcodec.read(physio)


def test_compress_names_the_json_files_that_it_was_not_given(physio, tmp_path):
    with pytest.warns(EcgcodecWarning, match=r"left out: .*task-rest_physio\.json"):
        ecgcodec.compress(physio, tmp_path / "a.h5", jobs=1)


def test_contents_that_wait_in_a_temporary_file_are_read_at_any_place(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgcodec.formats.containers.gzip_file._IN_MEMORY_BYTES", 100)
    source = pickle.loads(pickle.dumps(open_source(packed(tmp_path, "r.edf")[1])))
    for first, end in ((1500, 2000), (3, 700)):
        assert np.array_equal(source.read(first, end).digital, RECORD.digital[first:end])

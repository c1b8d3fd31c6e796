"""Files that version 1.0.0 stored as they are: the same commands still give their bytes back."""

import gzip
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import wfdb
from hospital_checks import microvolts
from restoring import nudged
from synthetic import ecg
from synthetic_hospital import START, examples, made_up_rows, muse

import ecgcodec
from ecgcodec import EcgcodecWarning, UsageError
from ecgcodec.formats.xml import template

EXAMPLES = examples()
FILES = {name: data for name, (data, _, _) in EXAMPLES.items()}
FROZEN = Path(__file__).parents[1] / "formats" / "frozen"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for name, data in FILES.items():
        (tmp_path / "in" / name).write_bytes(data)
    return tmp_path / "in"


def restored_files(archive, **options):
    out = archive.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    return {path.name: path.read_bytes() for path in ecgcodec.decompress(archive, out, **options).paths}


def require_exact(archive, files):
    assert restored_files(archive) == files
    with ecgcodec.open_archive(archive) as opened:
        assert {name: opened.read_file(name) for name in opened.files} == files


def test_a_folder_is_coded_as_records_and_keeps_its_bytes(folder, tmp_path):
    ecgcodec.compress(folder, archive := tmp_path / "a.h5", jobs=1)
    require_exact(archive, FILES)
    assert restored_files(archive, records="muse.xml") == {"muse.xml": FILES["muse.xml"]}
    with ecgcodec.open_archive(archive) as opened:
        for name, (_, rows, step_uv) in EXAMPLES.items():
            assert np.allclose(microvolts(opened.read(Path(name).stem)), rows * step_uv)


@pytest.mark.parametrize(
    "options", [{"max_error_uv": 25}, {"cr": 3}, {"method": "lead-svd", "rank": 2}, {"leads": "I"}, {"seconds": 1}]
)
def test_without_convert_no_option_changes_them(folder, tmp_path, options):
    with pytest.warns(EcgcodecWarning, match="--convert") as notices:
        ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1, **options)
    assert len(notices) == 1
    require_exact(tmp_path / "a.h5", FILES)


@pytest.mark.parametrize("named", [False, True])
def test_converted_or_named_files_come_back_as_marked_wfdb(folder, tmp_path, cli, named):
    inputs = sorted(folder.iterdir()) if named else [folder, "--convert"]
    result = cli("compress", *inputs, "-o", tmp_path / "a.h5", "--max-error-uv", 25, "--jobs", 1)
    assert (result.exit_code, "left out" in result.stderr) == (0, True)
    assert {Path(name).suffix for name in restored_files(tmp_path / "a.h5")} == {".hea", ".dat"}
    for name, (_, rows, step_uv) in EXAMPLES.items():
        copy = wfdb.rdrecord(tmp_path / "out" / Path(name).stem)
        assert np.abs(copy.p_signal.T * {"uV": 1, "mV": 1000}[copy.units[0]] - rows * step_uv).max() <= 25
        assert (copy.comments, copy.base_datetime.isoformat()) == (
            ["Lossy copy made by ecgcodec: max error 25 uV"],
            START,
        )


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize("options", [{"leads": "I"}, {"seconds": 1}, {"max_error_uv": 25}])
def test_an_archive_of_a_changed_record_holds_nothing_else_of_its_file(folder, tmp_path, options, in_memory):
    inputs = [ecgcodec.read(path) if in_memory else path for path in sorted(folder.iterdir())]
    with pytest.warns(EcgcodecWarning, match="left out"):
        ecgcodec.compress(inputs, tmp_path / "a.h5", jobs=1, **options)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert ([archive.read(name).origin for name in archive], archive.files) == ([None] * 5, [])


def test_gzipped_files_keep_their_bytes_too(folder, tmp_path):
    packed = {f"{name}.gz": gzip.compress(data, mtime=0) for name, data in FILES.items()}
    for name, data in packed.items():
        (folder / name).write_bytes(data)
    with pytest.warns(EcgcodecWarning, match="--convert"):
        assert len(ecgcodec.compress(folder, tmp_path / "a.h5", max_error_uv=25, jobs=1).records) == 10
    require_exact(tmp_path / "a.h5", FILES | packed)
    with pytest.warns(EcgcodecWarning, match="left out"):
        ecgcodec.compress(folder / "muse.xml.gz", tmp_path / "b.h5", max_error_uv=25, jobs=1)
    assert set(restored_files(tmp_path / "b.h5")) == {"muse.hea", "muse.dat"}


def test_a_file_under_a_new_name_keeps_its_bytes(folder, tmp_path):
    inputs = {"one": folder / "muse.xml", "two": ecgcodec.read(folder / "scp.scp")}
    ecgcodec.compress(inputs, tmp_path / "a.h5", jobs=1)
    require_exact(tmp_path / "a.h5", {"one.xml": FILES["muse.xml"], "two.scp": FILES["scp.scp"]})


def test_a_file_that_cannot_be_made_again_is_stored_as_it_is_and_is_still_a_record(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(template, "_merged", lambda *blobs, real=template._merged: real(*blobs) + b"?")
    ecgcodec.compress(folder / "muse.xml", tmp_path / "a.h5", jobs=1)
    require_exact(tmp_path / "a.h5", {"muse.xml": FILES["muse.xml"]})
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert np.array_equal(archive.read("muse").digital.T, EXAMPLES["muse.xml"][1])


def test_a_damaged_file_is_stored_as_it_is_with_its_reason(folder, tmp_path):
    (folder / "cut.xml").write_bytes(cut := FILES["muse.xml"][:5000])
    (uncoded,) = ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1).uncoded
    assert "cut.xml is cut short" in uncoded.reason
    require_exact(tmp_path / "a.h5", FILES | {"cut.xml": cut})


def test_they_take_no_name_from_a_record_of_an_older_format(folder, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        ecgcodec.write(ecg(seconds=1), folder / "ishne.edf")
    ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert [archive.info(name).format for name in ("ishne", "ishne.ecg")] == ["edf", "ishne"]
        assert archive.read_file("ishne.ecg") == FILES["ishne.ecg"]


def test_a_folder_can_be_appended_to_an_archive_that_holds_them_as_files(folder, tmp_path, monkeypatch):
    with monkeypatch.context() as as_in_version_1:
        as_in_version_1.setattr("ecgcodec.archive.writing.inputs.find_records", lambda paths: [])
        assert not ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1).records
    (folder / "new.xml").write_bytes(FILES["muse.xml"])
    with pytest.warns(EcgcodecWarning, match="already holds 5"):
        assert len(ecgcodec.compress(folder, tmp_path / "a.h5", append=True, jobs=1).records) == 1
    require_exact(tmp_path / "a.h5", FILES | {"new.xml": FILES["muse.xml"]})


def test_text_is_stored_against_that_of_the_other_files(tmp_path):
    def text_bytes(count):
        (folder := tmp_path / str(count)).mkdir()
        for seed in range(count):
            (folder / f"{seed}.xml").write_text(muse(made_up_rows(seconds=0.5, seed=seed), medians=False))
        summary = ecgcodec.compress(folder, tmp_path / f"{count}.h5", jobs=1)
        return summary.stored_bytes - sum(record.stored_bytes for record in summary.records)

    assert (text_bytes(11) - (first := text_bytes(1))) / 10 < first / 10


@pytest.mark.parametrize("name", FILES)
def test_only_an_unchanged_record_is_written_as_a_makers_file(folder, tmp_path, name):
    record, path = ecgcodec.read(folder / name), tmp_path / f"copy{Path(name).suffix}"
    with pytest.warns(EcgcodecWarning, match="WFDB cannot hold the source's patient"):
        assert {file.name for file in ecgcodec.write(nudged(record), path)} == {"copy.hea", "copy.dat"}
    assert (ecgcodec.write(record, path), path.read_bytes()) == ([path], FILES[name])
    with pytest.raises(UsageError, match="no format"):
        ecgcodec.write(record, tmp_path / "other", format=record.origin.format)


def test_a_repaired_copy_is_wfdb_even_beside_its_source(folder, cli):
    (folder / "long.xml").write_text(muse(made_up_rows(seconds=10)))
    assert cli("repair", folder / "long.xml", "-o", folder, "--lead", "V2:4-5").exit_code == 0
    assert any("ecgcodec" in comment for comment in ecgcodec.read(folder / "long.hea").comments)


def test_the_frozen_archive_restores_the_frozen_files(tmp_path):
    files = {path.name: path.read_bytes() for path in (FROZEN / "hospital").glob("[!.]*")}
    require_exact(Path(shutil.copy(FROZEN / "hospital.h5", tmp_path)), files)
    with ecgcodec.open_archive(FROZEN / "hospital.h5") as archive:
        assert len(archive) == len(files) == 7

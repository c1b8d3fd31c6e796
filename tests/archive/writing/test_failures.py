"""A failure is a failure: it is never hidden by storing records as their bytes."""

import pytest
from archives import make_folder

import ecgcodec
from ecgcodec import DamagedArchiveError, DataError, EcgcodecError
from ecgcodec.archive.writing import encoding, inspection


def failing(real, error, names):
    def call(first, *arguments, **options):
        if first.name in names:
            raise error
        return real(first, *arguments, **options)

    return call


@pytest.mark.parametrize("error", [ZeroDivisionError(), EcgcodecError("The C core"), DamagedArchiveError("A block")])
def test_the_encoder_failing_on_one_record_stops_the_run(error, cli, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(encoding, "encode_block", failing(encoding.encode_block, error, ["r02"]))
    result = cli("compress", folder, "-o", tmp_path / "a.h5", "--jobs", 1)
    assert result.exit_code == 1 and result.stderr.startswith("Error: ") and "r02" in result.stderr
    assert not (tmp_path / "a.h5").exists()


def test_a_reader_may_fail_on_some_files_of_a_folder_but_not_on_all(folder, tmp_path, monkeypatch):
    real = inspection.open_input
    monkeypatch.setattr(inspection, "open_input", failing(real, KeyError(), ["r02.hea"]))
    (uncoded,) = ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1).uncoded
    assert uncoded.name == "r02.hea" and str(folder) not in uncoded.reason
    monkeypatch.setattr(inspection, "open_input", failing(real, KeyError(), [f"r0{at}.hea" for at in range(4)]))
    with pytest.raises(DataError, match="failed on it"):
        ecgcodec.compress(folder, tmp_path / "b.h5", jobs=1)


def test_an_endless_gap_between_segments_is_not_spelt_out(tmp_path):
    make_folder(tmp_path, 1)
    (tmp_path / "m.hea").write_text(f"m/2 3 500 {10**9 + 1000}\nr00 1000\n~ {10**9}\n")
    assert ecgcodec.compress(tmp_path / "m", tmp_path / "a.h5").archive_bytes < 10_000
    with pytest.raises(DataError, match="--seconds"):
        ecgcodec.compress(tmp_path / "m", tmp_path / "b.h5", leads="ECG0")

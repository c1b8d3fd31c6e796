import json
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from synthetic import ecg, record_of

import ecgcodec
from ecgcodec.comparison import scoring as comparison


def changed(record, lead, at, by):
    digital = record.digital.copy()
    digital[at, lead] += by
    return record_of(digital, fs=record.fs, names=record.names, name=record.name)


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate(["a/one", "a/two", "b/three"]):
        ecgcodec.write(ecg(seed=seed, seconds=4), tmp_path / "in" / f"{name}.hea")
    return tmp_path / "in"


def test_figures_follow_the_formulas_on_what_wfdb_reads(folder, tmp_path):
    ecgcodec.compress(folder / "a/one", tmp_path / "a.h5", rms_uv=10)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    x, y = (wfdb.rdsamp(str(path))[0] for path in (folder / "a/one", tmp_path / "out/one"))
    for other in (tmp_path / "a.h5", tmp_path / "out/one"):
        result = ecgcodec.compare(folder / "a/one", other)
        assert not result.identical
        assert result.figures.prd == pytest.approx(100 * np.linalg.norm(x - y) / np.linalg.norm(x))
        assert result.figures.prdn == pytest.approx(100 * np.linalg.norm(x - y) / np.linalg.norm(x - x.mean(axis=0)))
        assert result.figures.rms_uv == pytest.approx(1000 * np.sqrt(np.mean((x - y) ** 2)))
        assert [lead.figures.max_error_uv for lead in result.leads] == pytest.approx(1000 * np.abs(x - y).max(axis=0))


def test_a_long_record_gives_the_same_figures_stretch_by_stretch(monkeypatch):
    original = ecg()
    other = changed(changed(original, 1, 4321, 70), 1, 10, -20)
    whole = ecgcodec.compare(original, other)
    monkeypatch.setattr(comparison, "BLOCK_SAMPLES", 1000)
    pieces = ecgcodec.compare(original, other)
    assert pieces.figures.prdn == pytest.approx(whole.figures.prdn)
    assert pieces.records[0].leads[1].worst_s == 4321 / 500


def test_leads_match_by_meaning_and_voltages_across_units():
    original = ecg(leads=12)
    names = [f"Lead {name.upper()}" for name in reversed(original.names)]
    other = record_of(original.digital[:, ::-1], names=names, unit="uV", gain=1.0)
    assert ecgcodec.compare(original, other).identical


def test_a_lead_that_the_other_lacks_is_named_and_is_not_identical():
    result = ecgcodec.compare(ecg(), ecg().select("ECG0,ECG2"))
    assert (result.identical, result.records[0].absent, result.figures.max_error_uv) == (False, ("ECG1",), 0)
    assert ecgcodec.compare(ecg(), ecg().select("ECG0,ECG2"), leads="ecg2").identical


def test_samples_invalid_on_one_side_are_counted_and_kept_out_of_the_figures():
    digital = ecg().digital.copy()
    digital[100:150, 0] = -32768
    result = ecgcodec.compare(ecg(), record_of(digital))
    assert (result.identical, result.figures.max_error_uv, result.records[0].leads[0].lost) == (False, 0, 50)
    assert ecgcodec.compare(record_of(digital), ecg()).records[0].leads[0].filled == 50


def test_a_stretch_is_compared_only_where_the_user_says_it_belongs():
    part = ecg().select(start_s=3, seconds=2)
    assert ecgcodec.compare(ecg(), part, start_s=3, seconds=2).identical
    with pytest.raises(ecgcodec.DataError, match="--start and --seconds"):
        ecgcodec.compare(ecg(), part)


def test_another_rate_or_an_array_is_refused():
    with pytest.raises(ecgcodec.DataError, match="500 Hz, and at 250 Hz"):
        ecgcodec.compare(ecg(), ecg(fs=250))
    with pytest.raises(ecgcodec.UsageError, match="from_array"):
        ecgcodec.compare(ecg(), ecg().physical)


def test_a_folder_matches_its_archive_and_one_record_finds_its_namesake(folder, tmp_path):
    ecgcodec.compress(folder, tmp_path / "tree.h5")
    ecgcodec.compress(sorted(folder.rglob("*.hea")), tmp_path / "flat.h5")
    for archive in (tmp_path / "tree.h5", tmp_path / "flat.h5"):
        result = ecgcodec.compare(folder, archive)
        assert result.identical
        assert [record.name for record in result.records] == ["a/one", "a/two", "b/three"]
        assert ecgcodec.compare(folder / "b/three", archive).identical
        assert [record.name for record in ecgcodec.compare(folder, archive, records="two").records] == ["a/two"]


def test_a_record_that_is_missing_or_unreadable_is_listed_and_is_not_identical(folder, tmp_path):
    ecgcodec.compress(folder / "a", tmp_path / "a.h5")
    (folder / "a/two.dat").write_bytes(b"")
    with pytest.warns(ecgcodec.EcgcodecWarning, match="not compared"):
        result = ecgcodec.compare(folder, tmp_path / "a.h5")
    assert (result.identical, set(result.left_out), len(result.records)) == (False, {"a/two", "b/three"}, 1)


def test_the_command_prints_each_lead_and_draws_the_largest_error(cli, tmp_path):
    original = record_of(ecg(seconds=60).digital, names=["I", "$\\bad{", "\x1b[2J"])
    ecgcodec.compress(original, tmp_path / "a.h5")
    ecgcodec.compress(changed(original, 0, 21_000, 400), tmp_path / "b.h5")
    done = cli("compare", tmp_path / "a.h5", tmp_path / "b.h5", "--plot", tmp_path / "p.svg")
    assert done.exit_code == 0
    assert [line.split()[-1] for line in done.stdout.splitlines()[1:5]] == ["400", "0", "0", "400"]
    assert "\x1b" not in done.stdout
    drawn = (tmp_path / "p.svg").read_text()
    assert "<!-- 42 -->" in drawn
    assert "<!-- 400 -->" in drawn
    again = cli("compare", tmp_path / "a.h5", tmp_path / "b.h5", "--plot", tmp_path / "p.svg")
    assert (again.exit_code, again.stdout) == (1, "")
    assert json.loads(cli("compare", tmp_path / "a.h5", tmp_path / "b.h5", "--json").stdout)["identical"] is False


def test_a_pressure_has_no_microvolt_figures_and_can_be_drawn(cli, tmp_path):
    record = ecg(leads=1, seconds=2)
    record = replace(record, header=replace(record.header, signals=(replace(record.signals[0], unit="mmHg"),)))
    ecgcodec.compress(record, tmp_path / "a.h5")
    done = cli("compare", tmp_path / "a.h5", tmp_path / "a.h5", "--json", "--plot", tmp_path / "p.png")
    assert json.loads(done.stdout)["figures"] == {"prd": 0, "prdn": 0, "rms_uv": None, "max_error_uv": None}
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [(["--leads", "V9"], 1, "V9"), (["--record", "four"], 1, "four"), (["--plot", "p.txt"], 2, ".png")],
)
def test_bad_input_gets_one_line(cli, folder, options, status, cause):
    done = cli("compare", folder, folder, *options)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (status, "", 1)
    assert cause in done.stderr

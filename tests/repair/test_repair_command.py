import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from synthetic import ecg, record_of

import ecgcodec
from ecgcodec.errors import collect_warnings
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.metrics import q1
from ecgcodec.repair.pipeline import Request, repair_recording
from ecgcodec.repair.recording import Recording

MARK = "Estimate made by ecgcodec, not measured"


@pytest.fixture
def broken(tmp_path):
    """Twelve leads, with V2 invalid from 4 to 6 s."""
    digital = ecg(leads=12).digital.copy()
    digital[2000:3000, 7] = -32768
    ecgcodec.write(record_of(digital, names=TWELVE_LEADS), tmp_path / "in" / "r")
    return tmp_path / "in" / "r"


def test_a_repair_is_marked_where_wfdb_reads_it(cli, broken, tmp_path):
    done = cli("repair", broken, "-o", tmp_path / "out", "--plot", tmp_path / "out" / "r.svg")
    assert done.exit_code == 0
    assert "is an estimate" in done.stdout
    (before, _), (after, fields) = wfdb.rdsamp(str(broken)), wfdb.rdsamp(str(tmp_path / "out" / "r"))
    assert np.array_equal(after[~np.isnan(before)], before[~np.isnan(before)])
    assert q1(ecg(leads=12).lead("V2")[2000:3000], after[2000:3000, 7]) > 0.9
    assert fields["comments"][0].startswith(f"{MARK}: V2 4-6 s, method blend, expected RMS error 0.0")
    marks = wfdb.rdann(str(tmp_path / "out" / "r"), "repair")
    assert (list(marks.sample), list(marks.chan)) == ([2000, 2999], [7, 7])
    assert marks.aux_note[0].startswith("(estimate V2 4-6 s")
    assert "expected errors" in (tmp_path / "out" / "r.svg").read_text()


def test_a_dry_run_lists_the_faults_and_writes_nothing(cli, broken, tmp_path):
    assert cli("repair", broken, "--dry-run").stdout.splitlines()[1].split() == ["V2", "4.000", "6.000", "invalid"]
    document = json.loads(cli("repair", broken, "--dry-run", "--json", "-o", tmp_path / "out").stdout)
    assert [(fault["lead"], fault["start_s"]) for fault in document["records"][0]["faults"]] == [("V2", 4)]
    assert not (tmp_path / "out").exists()


def test_named_stretches_are_all_that_is_repaired(cli, broken, tmp_path):
    leads = ["--lead", "v5:-1.5", "--lead", "V4,v6:8-", "--method", "projection", "--json"]
    stretches = json.loads(cli("repair", broken, "-o", tmp_path / "out", *leads).stdout)["records"][0]["stretches"]
    assert [(one["lead"], one["start_s"], one["end_s"]) for one in stretches] == [
        ("V5", 0, 1.5),
        ("V4", 8, 10),
        ("V6", 8, 10),
    ]
    assert stretches[0]["projection"]["press"]
    assert np.isnan(ecgcodec.read(tmp_path / "out" / "r").lead("V2")).sum() == 1000


@pytest.mark.parametrize("suffix", [".hea", ".edf", ".csv"])
def test_a_lead_is_added_in_the_format_that_came(cli, tmp_path, suffix):
    record = ecg(leads=12)
    with collect_warnings():
        ecgcodec.write(record.select("I,II,III,V1"), tmp_path / f"r{suffix}")
    assert cli("repair", tmp_path / f"r{suffix}", "-o", tmp_path / "out", "--lead", "aVF").exit_code == 0
    before, after = ecgcodec.read(tmp_path / f"r{suffix}"), ecgcodec.read(tmp_path / "out" / f"r{suffix}")
    assert np.array_equal(after.physical[:, :4], before.physical)
    assert np.abs(after.lead("aVF") - record.lead("aVF")).max() < 0.002
    assert any(MARK in comment for comment in after.comments)


def test_naming_a_whole_lead_that_has_good_samples_gets_a_warning(cli, broken, tmp_path):
    assert "All of v2 is taken as lost" in cli("repair", broken, "-o", tmp_path / "a", "--lead", "v2").stderr
    assert not cli("repair", broken, "-o", tmp_path / "b", "--lead", "v2:4-6").stderr


def test_a_folder_keeps_its_layout(cli, broken, tmp_path):
    ecgcodec.write(ecg(), broken.parent / "sound" / "s")
    done = cli("repair", broken.parent, "-o", tmp_path / "out")
    assert done.stdout.splitlines()[1].split()[:2] == ["r", "V2"]
    assert np.array_equal(ecgcodec.read(tmp_path / "out" / "sound" / "s").digital, ecg().digital)
    failed = cli("repair", broken.parent, "-o", tmp_path / "other", "--lead", "V5:1-2")
    assert "sound/s: There is no lead 'V5'" in failed.stderr
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--lead", "V9"], 1, "no lead 'V9'"),
        (["--lead", "V2:4"], 2, "NAME:START-END"),
        (["--lead", "V2:6-4"], 2, "end after"),
        (["--lead", "V2:20-30"], 1, "lasts 10 s"),
        (["--electrode", "LL:4"], 2, "as in LL:3-6"),
        (["--electrode", "aVF"], 2, "They are RA, LA, LL"),
        (["--swap", "RA"], 2, "as in RA:LA"),
        (["--swap", "RA:RA"], 2, "two electrodes"),
        (["--swap", "LA:RL"], 2, "cannot be undone"),
        (["--rank", "3"], 2, "--method projection"),
        (["--plot", "p.doc"], 2, "kind of picture"),
        (["--plot", "p.png", "--dry-run"], 2, "nothing to --plot"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, broken, tmp_path, arguments, status, words):
    done = cli("repair", broken, "-o", tmp_path / "out", *arguments)
    assert (done.exit_code, len(done.stderr.splitlines())) == (status, 1)
    assert words in done.stderr
    assert not (tmp_path / "out").exists()


def test_nothing_is_overwritten_unasked_and_the_input_never(cli, broken, tmp_path):
    source = broken.with_suffix(".dat").read_bytes()
    assert cli("repair", broken).exit_code == 2
    assert cli("repair", broken, "-o", tmp_path / "out").exit_code == 0
    assert "already exists" in cli("repair", broken, "-o", tmp_path / "out").stderr
    assert cli("repair", broken, "-o", tmp_path / "out", "--force").exit_code == 0
    assert "is an input" in cli("repair", broken, "-o", broken.parent, "--force").stderr
    assert broken.with_suffix(".dat").read_bytes() == source


def test_a_gap_in_a_day_reads_only_its_surroundings():
    minute, frames, asked = ecg(leads=12, seconds=60, fs=1000), 86_400_000, []

    def read(first, end):
        asked.append((first, end))
        return replace(minute, samples=tuple(stored[np.arange(first, end) % 60_000] for stored in minute.samples))

    tracemalloc.start()
    _, (stretch,), _ = repair_recording(Recording(minute.header, frames, read), Request([("V2", 40_000, 40_030)]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert stretch.expected_q1 > 0.9
    assert 39_400_000 < np.min(asked) < np.max(asked) < 40_630_000
    assert peak < 300e6

"""A copy carries its history through any chain of conversions, and every summary shows it."""

import json
from itertools import permutations

import pytest
import synthetic
from archives import notices

import ecgcodec
from ecgcodec.history import describe_history, history_of

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")

FIRST, SECOND = (f"Lossy copy made by ecgcodec: max error {bound} uV" for bound in (40, 25))
SUFFIXES = {"wfdb": "hea", "edf": "edf", "csv": "csv", "npy": "npy"}


def converted(source, folder, format, **bound):
    """The summary of compressing a record, and the path of its copy in another format."""
    reading = {"fs": 500, "units": "mV"} if str(source).endswith(".npy") else {}
    summary = ecgcodec.compress(source, folder.with_suffix(".h5"), **bound, **reading)
    ecgcodec.decompress(folder.with_suffix(".h5"), folder, format=format)
    return summary, folder / f"record.{SUFFIXES[format]}"


@pytest.fixture(scope="module")
def repaired():
    return ecgcodec.repair_leads(synthetic.ecg(seconds=6), gaps=[("ECG1", 2, 3)], method="projection").record


@pytest.mark.parametrize(("one", "two"), list(permutations(SUFFIXES, 2)))
def test_every_mark_survives_every_conversion_in_order(one, two, repaired, tmp_path):
    estimates = history_of(repaired.comments)
    _, path = converted(repaired, tmp_path / "a", one, max_error_uv=40)
    _, path = converted(path, tmp_path / "b", two, max_error_uv=25)
    summary, _ = converted(path, tmp_path / "c", one)
    assert estimates and summary.records[0].history == (*estimates, FIRST, SECOND)
    assert summary.history == ("Estimate made by ecgcodec, not measured", FIRST, SECOND)


def test_every_command_shows_the_earlier_loss(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, path = converted(synthetic.ecg(seconds=4), tmp_path / "copy", "wfdb", max_error_uv=40)
    for name, bound in (("exact.h5", []), ("lossy.h5", ["--max-error-uv", 25])):
        for command in (
            ["compress", path, "-o", name, "--force", *bound],
            ["info", name],
            ["decompress", name, "-o", "out", "--force"],
            ["compare", path, name],
        ):
            text = cli(*command).stdout
            assert FIRST in text and ("up to 65 uV" in text) == bool(bound), command
            (record,) = json.loads(cli(*command, "--json").stdout)["records"]
            assert record.get("original_history", record["history"]) == [FIRST]
    repair = ["repair", path, "-o", "fixed", "--force", "--lead", "ECG1:1-2", "--method", "projection"]
    assert FIRST in cli(*repair).stdout and json.loads(cli(*repair, "--json").stdout)["records"][0]["history"] == [
        FIRST
    ]
    assert "arlier" not in cli("info", "copy.h5").stdout


def test_the_library_warns_only_of_a_second_loss(tmp_path):
    _, path = converted(synthetic.ecg(seconds=4), tmp_path / "copy", "wfdb", max_error_uv=40)
    for bound in ({}, {"prdn": 5}):
        with notices() as said:
            ecgcodec.compress(path, tmp_path / "a.h5", force=True, **bound)
        assert (FIRST in said.text) == bool(bound)


@pytest.mark.parametrize("when", ["compress", "read"])
def test_a_part_of_a_copy_does_not_claim_the_earlier_average_bound(when, tmp_path):
    _, path = converted(synthetic.ecg(seconds=4), tmp_path / "copy", "wfdb", prdn=5)
    ecgcodec.compress(path, tmp_path / "a.h5", seconds=2 if when == "compress" else None)
    part = ecgcodec.open_archive(tmp_path / "a.h5").read("record", seconds=1 if when == "read" else None)
    assert part.comments == ["Lossy copy made by ecgcodec: PRDN 5% before it was cut"]


def test_only_bounds_on_the_largest_error_add_up():
    assert "65 uV" in describe_history([FIRST, SECOND])
    assert "2 times. In all, up to 80 uV" in describe_history([FIRST, FIRST])
    assert "In all" not in describe_history([FIRST, SECOND], "PRDN 2%")
    assert not history_of(["to be stored with ecgcodec", "Age: 60"])

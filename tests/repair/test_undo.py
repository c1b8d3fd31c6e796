import json
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from synthetic import ecg, record_of

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning, UsageError, find_faults, repair_leads
from ecgcodec.leads import TWELVE_LEADS

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")
EIGHT = "I,II,V1,V2,V3,V4,V5,V6"


def twelve(digital):
    return record_of(digital, names=TWELVE_LEADS)


def arms_swapped(record):
    """The textbook rule: I is inverted, II and III change places, and so do aVR and aVL."""
    return twelve(record.digital[:, [0, 2, 1, 4, 3, *range(5, 12)]] * [-1, *[1] * 11])


def slipped(record, lead, delay, first=0):
    digital = record.digital.copy()
    digital[first:, lead] = np.roll(digital[:, lead], delay)[first:]
    return twelve(digital)


@pytest.fixture
def real(data):
    return twelve(ecgcodec.read(data / "ptbxl" / "00001_hr").digital)


@pytest.mark.parametrize("leads", [None, EIGHT])
def test_a_swap_is_undone_to_the_sample_and_marked(leads):
    truth = ecg(leads=12)
    result = repair_leads(arms_swapped(truth).select(leads), gaps=[], swaps=[("la", "RA")])
    assert np.array_equal(result.record.digital, truth.select(leads).digital)
    assert result.record.comments == ["Cable swap undone by ecgcodec: LA and RA"]
    assert result.stretches == ()


def test_swaps_are_undone_in_order_whatever_the_units_and_holes():
    digital = ecg(leads=12).digital.copy()
    digital[100:200, 6] = -32768
    rotated = twelve(digital[:, [*range(6), 7, 8, 6, 9, 10, 11]])
    signals = [replace(one, unit="uV", gain=1.0) if at % 2 else one for at, one in enumerate(rotated.signals)]
    rotated = replace(rotated, header=replace(rotated.header, signals=tuple(signals)))
    assert np.array_equal(repair_leads(rotated, [], swaps=[("V1", "V3"), ("V2", "V3")]).record.digital, digital)


def test_a_swap_that_cannot_be_undone_exactly_is_refused():
    record = ecg(leads=12)
    with pytest.raises(UsageError, match="cannot be undone"):
        repair_leads(record, [], swaps=[("RA", "RL")])
    with pytest.raises(UsageError, match="list of swaps"):
        repair_leads(record, [], swaps=("RA", "LA"))
    with pytest.raises(DataError, match="do not give what undoing V1:V2 takes"):
        repair_leads(record.select("I,II,V1"), [], swaps=[("V1", "V2")])
    with pytest.raises(DataError, match="each lead once"):
        repair_leads(record_of(record.digital[:, :3], names=["I", "II", "ii"]), [], swaps=[("RA", "LA")])
    with pytest.raises(DataError, match="leaves the range"):
        repair_leads(record_of([[30000, -30000]], names=["I", "II"]), [], swaps=[("RA", "LA")])
    with pytest.warns(EcgcodecWarning, match="not undone in V4R"):
        repair_leads(record_of(record.digital[:, :3], names=["I", "II", "V4R"]), [], swaps=[("RA", "LA")])


@pytest.mark.parametrize(("lead", "delay", "leads"), [(1, 5, None), (8, 20, None), (10, -150, None), (0, -12, EIGHT)])
def test_a_slipped_lead_is_named_with_its_shift_and_moved_back(real, lead, delay, leads):
    record, name = slipped(real, lead, delay).select(leads), TWELVE_LEADS[lead]
    (fault,) = find_faults(record)
    assert (fault.lead, fault.cause, fault.start_s, fault.end_s, fault.shift_s) == (name, "slipped", 0, 10, delay / 500)
    for result in (repair_leads(record), repair_leads(record, [fault])):
        kept = slice(max(-delay, 0), 5000 - max(delay, 0))
        assert np.array_equal(result.record.digital[kept], real.select(leads).digital[kept])
        assert np.abs(result.record.lead(name) - real.lead(name)).max() < 0.15
        assert all(0 < stretch.expected_error < 0.2 for stretch in result.stretches)
        marks = sorted(comment.partition(":")[0] for comment in result.record.comments)
        assert marks == ["Estimate made by ecgcodec, not measured", "Slipped lead moved by ecgcodec"]


def test_a_slip_may_begin_midway(real):
    (fault,) = find_faults(slipped(real, 11, 25, first=2700))
    assert (fault.cause, fault.shift_s, fault.end_s) == ("slipped", 0.05, 10)
    assert 4.9 < fault.start_s < 6


def test_a_slip_is_whole_across_the_blocks_that_are_read(data):
    truth = ecgcodec.read(data / "ptbdb" / "patient002" / "s0015lre", leads=range(12))
    record = replace(truth, samples=slipped(truth, 9, 40).samples)
    assert np.array_equal(repair_leads(record).record.digital[:-40], truth.digital[:-40])


def test_the_command_undoes_a_swap_and_nothing_else(cli, tmp_path):
    digital = ecg(leads=12).digital.copy()
    digital[1000:2000, 8] = 0
    ecgcodec.write(arms_swapped(twelve(digital)), tmp_path / "r")
    done = cli("repair", tmp_path / "r", "-o", tmp_path / "out", "--swap", "RA:LA")
    assert "Undid the swap of cables RA and LA" in done.stdout
    restored = wfdb.rdrecord(str(tmp_path / "out" / "r"), physical=False)
    assert np.array_equal(restored.d_signal, digital)
    assert restored.comments == ["Cable swap undone by ecgcodec: RA and LA"]


def test_a_folder_is_screened_with_totals_and_what_was_not_checked(cli, real, tmp_path):
    noisy = real.digital.copy()
    noisy[2000:3500] += np.outer(np.full(1500, 1), [0, 900, 900, -450, -450, 900, *[-300] * 6])
    records = {
        "a": real,
        "b": slipped(real, 8, 20),
        "c": twelve(noisy),
        "d": ecg(),
        "e": ecg(),
        "f": slipped(real, 9, 9),
    }
    for name, record in records.items():
        ecgcodec.write(record, tmp_path / name)
    lines = [" ".join(line.split()) for line in cli("repair", tmp_path, "--dry-run").stdout.splitlines()]
    assert lines[1] == "b V3 0.000 10.000 slipped, 40 ms late"
    assert lines[2].startswith("c electrode LL 3.9")
    assert lines[4].startswith("d and 1 more: Not checked for loose electrodes")
    assert lines[-4:-1] == ["Records with a finding: 3 of 6", "Kind Records Findings Seconds", "slipped 2 2 20.0"]
    document = json.loads(cli("repair", tmp_path, "--dry-run", "--json").stdout)
    assert [(kind["kind"], kind["records"]) for kind in document["kinds"]] == [("slipped", 2), ("electrode jump", 1)]
    assert [[fault["electrode"] for fault in own["faults"]] for own in document["records"][:3]] == [[], [None], ["LL"]]
    done = cli(
        "repair", tmp_path / "c", "-o", tmp_path / "out", "--electrode", "ll:3.9-7.1", "--plot", tmp_path / "p.svg"
    )
    assert [line.split()[:5] for line in done.stdout.splitlines() if "named" in line] == [
        ["electrode", "LL", "3.900", "7.100", "named"]
    ]
    assert np.abs(ecgcodec.read(tmp_path / "out" / "c").digital - real.digital).max() < 150

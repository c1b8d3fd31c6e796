"""The scripts behind the docs measure what they say."""

import re
from pathlib import Path

import numpy as np
import pytest
import wfdb
from synthetic import heartbeats, record_of

ROOT = Path(__file__).parents[2]


def test_every_block_of_figures_is_filled_and_has_its_function(script):
    rebuild = script("rebuild")
    blocks = [
        block
        for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))
        for block in rebuild.BLOCK.finditer(page.read_text(encoding="utf-8"))
    ]
    assert blocks
    for block in blocks:
        module, _, part = block["name"].partition(":")
        assert re.search(rf"^def {part or 'tables'}\(", (ROOT / "benchmarks" / f"{module}.py").read_text("utf-8"), re.M)
        assert block[0].count("\n") > 1, f"{block['name']} is empty"


def test_alternans_has_the_size_stated_and_its_survival_is_measured(script, monkeypatch):
    alternans = script("alternans")
    millivolts, beats_s = heartbeats(seconds=12)
    record = record_of(np.rint(10_000 * millivolts), gain=10_000.0)
    pattern = alternans.alternation(record)
    added_uv = 1000 * (alternans.with_added(record, 25 * pattern).physical - record.physical)
    t_peaks = added_uv[np.rint(500 * (beats_s[:-1] + 0.26)).astype(int)]
    assert np.abs(np.diff(t_peaks, axis=0)).max(axis=1) == pytest.approx(25, abs=1)
    monkeypatch.setattr(alternans, "round_trip", lambda *_: alternans.with_added(record, 10 * pattern))
    assert alternans.surviving(record, pattern, 25) == pytest.approx([40] * len(alternans.BOUNDS), abs=1)


def test_amplitudes_are_read_at_the_marks_that_wfdb_reads(script, data):
    marks = wfdb.rdann(str(data / "ludb" / "10"), "ii")
    points = list(script("amplitudes").marked_points(data / "ludb" / "10.hea", "ii", 500))
    for wave, symbol in (("P", "p"), ("R", "N"), ("T", "t")):
        assert [sample for name, sample, _ in points if name == wave] == [
            sample for sample, mark in zip(marks.sample, marks.symbol, strict=True) if mark == symbol
        ]
    assert points[1] == ("ST", marks.sample[2] + 30, marks.sample[0])

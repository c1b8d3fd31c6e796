import os
import subprocess
import sys
from pathlib import Path

import pytest

REBUILD = Path(__file__).parents[2] / "benchmarks" / "rebuild.py"
SCRIPT = """
def tables(data): return f"| {data.name} | \\\\1 |\\n"
def part(data): return "new part"
def broken(data): raise OSError("no records")
"""


@pytest.fixture
def rebuild(tmp_path):
    (tmp_path / "made_up.py").write_text(SCRIPT)
    (tmp_path / "records").mkdir()
    page = tmp_path / "page.md"

    def run(text, *scripts):
        page.write_text(text)
        command = [sys.executable, REBUILD, tmp_path / "records", "--page", page, *scripts]
        done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
        return done, page.read_text()

    return run


def block(name, body=""):
    return f"<!-- figures: {name} -->\n{body}<!-- end -->\n"


def test_blocks_are_filled_and_the_text_around_them_is_kept(rebuild):
    done, page = rebuild("Before\n" + block("made_up") + "Between\n" + block("made_up:part", "old\n") + "After\n")
    assert done.returncode == 0
    filled = block("made_up", "| records | \\1 |\n"), block("made_up:part", "new part\n")
    assert page == "Before\n{}Between\n{}After\n".format(*filled)


def test_only_the_part_named_is_measured(rebuild):
    _, page = rebuild(block("made_up", "old\n") + block("made_up:part", "old\n"), "made_up:part")
    assert page == block("made_up", "old\n") + block("made_up:part", "new part\n")


def test_a_script_that_fails_keeps_its_figures_and_stops_no_other(rebuild):
    done, page = rebuild(block("made_up:broken", "old\n") + block("made_up:part"))
    assert done.returncode == 1
    assert "unchanged: made_up:broken" in done.stderr
    assert page == block("made_up:broken", "old\n") + block("made_up:part", "new part\n")


def test_a_block_with_no_end_does_not_swallow_the_text_after_it(rebuild):
    text = "<!-- figures: made_up -->\nProse.\n" + block("made_up:part")
    done, page = rebuild(text)
    assert done.returncode == 1
    assert page == text

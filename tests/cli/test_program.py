import json
import os
import re
import shlex
import socket
import subprocess
import sys

import numpy as np
import pydicom
import pytest
import wfdb

from ecgcodec_cli.main import COMMANDS, program

HEAVY = {"h5py", "matplotlib", "numpy", "pandas", "pydicom", "rich", "scipy", "wfdb"}


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_no_help_waits_for_a_heavy_library():
    code = f"""
import sys
from click.testing import CliRunner
from ecgcodec_cli.main import program
for words in [[], *([name] for name in {list(COMMANDS)})]:
    assert CliRunner().invoke(program, [*words, "--help"]).exit_code == 0, words
print(*sys.modules)
"""
    assert not HEAVY & set(python(code).stdout.split())


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_examples_that_parse(cli, command):
    text = cli(*command.split(), "--help").stdout
    examples = re.findall(r"^ +ecgcodec (.*)$", text.partition("Examples:")[2], re.M)
    assert examples
    for name, *words in (shlex.split(example, comments=True) for example in examples):
        if "--help" not in words:
            program.get_command(None, name).make_context(name, words)


@pytest.mark.parametrize("arguments", [["squeeze"], ["compress"], ["compare", "a", "b", "--colour"]])
def test_bad_usage_is_one_line_and_status_2(cli, arguments):
    done = cli(*arguments)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "--help" in done.stderr


def test_a_traceback_is_shown_only_with_debug(cli):
    assert "Traceback" not in cli("compare", "nowhere", "else").stderr
    assert "Traceback" in cli("compare", "nowhere", "else", "--debug").stderr


def test_the_demo_works_offline_and_reports_what_its_files_hold(cli, tmp_path, monkeypatch):
    with monkeypatch.context() as offline:
        offline.setattr(socket.socket, "connect", lambda *_: pytest.fail("The demo used the network."))
        done = cli("demo", "-o", tmp_path, "--json")
    results = json.loads(done.stdout)
    exact, bounded = results["archives"]
    truth = pydicom.dcmread(pydicom.data.get_testdata_file("waveform_ecg.dcm", download=False)).waveform_array(0)
    error_uv = 1000 * wfdb.rdsamp(str(tmp_path / "restored/ecg"))[0] - truth
    assert np.abs(error_uv).max() == pytest.approx(bounded["figures"]["max_error_uv"])
    assert 0 == exact["figures"]["max_error_uv"] < bounded["figures"]["max_error_uv"] <= 25
    assert bounded["cr"] == 2 * truth.size / (tmp_path / "lossy.h5").stat().st_size
    assert 0.9 < results["repair"]["q1"] < 1
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")

    files = sorted(tmp_path.rglob("*"))
    again = cli("demo", "-o", tmp_path)
    assert (again.exit_code, "--force" in again.stderr, sorted(tmp_path.rglob("*"))) == (1, True, files)
    assert "Plot:" in cli("demo", "-o", tmp_path, "--force").stdout

import json

import h5py
import pytest
from archives import block_offset, flip, tree


@pytest.fixture
def here(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_compress_reports_sizes_and_errors_by_lead(cli, here):
    result = cli("compress", "in/r00", "in/r01", "-o", "a.h5", "--max-error-uv", 25)
    assert result.exit_code == 0
    assert f"({(here / 'a.h5').stat().st_size:,} bytes)" in result.stdout
    rows = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines() if line}
    assert float(rows["CR"][0]) == pytest.approx(12000 / (here / "a.h5").stat().st_size, rel=0.01)
    assert all(0 < float(rows[lead][3]) <= 25 for lead in ("ECG0", "ECG1", "ECG2", "All"))


def test_info_and_decompress_report_the_errors_without_the_original(cli, here):
    made = json.loads(cli("compress", "in", "-o", "a.h5", "--prdn", 5, "--json").stdout)
    info = json.loads(cli("info", "a.h5", "--json").stdout)
    restored = json.loads(cli("decompress", "a.h5", "-o", "out", "--json").stdout)
    for told in (info, restored):
        for record, original in zip(told["records"], made["records"], strict=True):
            assert record["figures"] == pytest.approx(original["figures"], rel=1e-3)
    assert sum(info["sections"].values()) == (here / "a.h5").stat().st_size
    assert info["cr"] == made["cr"]
    assert [file["name"] for file in info["files"]] == ["README", "r01.atr"]
    assert "PRDN 5%" in cli("info", "a.h5", "--record", "r01").stdout


def test_info_gives_a_plain_methods_rank_and_arrays(cli, here):
    cli("compress", "in/r00", "-o", "a.h5", "--method", "lead-svd", "--rank", 2)
    (record,) = json.loads(cli("info", "a.h5", "--json").stdout)["records"]
    assert record["findings"] == ["rank 2"] and record["sections"]["weights"] == 1000 * 2 * 4


def test_verify_and_salvage(cli, here):
    cli("compress", "in", "-o", "a.h5")
    assert cli("verify", "a.h5").exit_code == 0
    flip("a.h5", block_offset("a.h5", "r02") + 9)
    result = cli("verify", "a.h5")
    assert result.exit_code == 1 and result.stdout.startswith("r02, 0 s to 2 s: ")
    assert json.loads(cli("verify", "a.h5", "--json").stdout)["damage"][0]["name"] == "r02"
    result = cli("decompress", "a.h5", "-o", "out", "--salvage")
    assert result.exit_code == 0 and "Warning: r02" in result.stderr
    assert tree("out") == {name: data for name, data in tree("in").items() if not name.startswith("r02")}


def test_a_name_with_control_characters_stays_text(cli, here):
    (here / "in" / "\x1b[2J.edf").write_text("no")
    for arguments in (("compress", "in", "-o", "a.h5"), ("info", "a.h5", "--all")):
        result = cli(*arguments)
        assert "\\x1b[2J" in result.stdout and "\x1b" not in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("compress in/missing -o new/b.h5", 1, "does not exist"),
        ("compress in/r00 -o new/b.h5 --leads V9", 1, "no lead 'V9'"),
        ("compress in -o b.h5 --leads V9", 1, "no lead 'V9'"),
        ("compress in/r00 -o b.h5 --start 99", 1, "lasts 2 s"),
        ("compress in/r00 -o b.h5 --start -1", 2, "0 seconds or later"),
        ("compress in/r00 -o b.h5 --prdn 0", 2, "above 0"),
        ("compress in/r00 -o b.h5 --prdn 2 --rms-uv 5", 2, "one bound"),
        ("compress in/r00 -o b.h5 --rank 2", 2, "--method"),
        ("compress in/r00 -o b.h5 --block-s 0", 2, "above 0"),
        ("compress in/r00 -o b.h5 --block-s 1 --method lead-svd --rank 2", 2, "one piece"),
        ("compress in/r00 -o b.h5 --cr 9000", 1, "Nothing fits"),
        ("compress in/r00 -o a.h5", 1, "--force"),
        ("compress in/r00 -o in", 1, "not an ordinary file"),
        ("compress in/r00 -o in/README/b.h5", 1, "cannot be written"),
        ("compress in/r00 -o other.h5 --append", 1, "not an ecgcodec archive"),
        ("compress void -o b.h5", 1, "nothing to store"),
        ("decompress in/r00.dat -o out", 1, "not an ecgcodec archive"),
        ("decompress other.h5 -o out --salvage", 1, "not an ecgcodec archive"),
        ("decompress a.h5 -o in", 1, "--force"),
        ("decompress a.h5 -o in/README", 1, "is a file"),
        ("decompress a.h5 -o out --record r9", 1, "no record 'r9'"),
        ("decompress a.h5 -o out --leads V9", 1, "no lead 'V9'"),
        ("decompress a.h5 -o out --seconds 0", 2, "more than 0"),
        ("info missing.h5", 1, "does not exist"),
        ("info in", 1, "a folder"),
        ("verify other.h5", 1, "not an ecgcodec archive"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(line, status, message, cli, here):
    cli("compress", "in", "-o", "a.h5")
    (here / "void").mkdir()
    with h5py.File("other.h5", "w", libver="latest") as file:
        file["numbers"] = [1, 2, 3]
    before = tree(here)
    result = cli(*line.split())
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr and result.stderr.count("\n") == 1
    assert tree(here) == before


def test_decompress_says_that_its_figures_are_not_those_of_a_part(cli, here):
    cli("compress", "in/r00", "-o", "a.h5", "--prdn", 5)
    assert "whole records" in cli("decompress", "a.h5", "-o", "part", "--seconds", 1).stdout
    assert "whole records" not in cli("decompress", "a.h5", "-o", "all").stdout
    assert "use decompress" in cli("compress", "a.h5", "-o", "b.h5").stderr

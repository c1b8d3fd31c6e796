import subprocess
import sys

import synthetic

import ecgcodec

SCRIPT = """
import sys
from ecgcodec_cli.main import program

try:
    program.main(sys.argv[1:])
except SystemExit as stop:
    assert not stop.code
print(*sys.modules, file=sys.stderr)
"""
HEAVY = {"scipy", "pandas", "wfdb", "rich", "sklearn", "matplotlib", "numba", "h5py", "multiprocessing"}


def modules_of(*arguments):
    done = subprocess.run([sys.executable, "-c", SCRIPT, *map(str, arguments)], capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return set(done.stderr.split())


def test_the_common_path_loads_nothing_heavy_and_a_reader_no_encoder(tmp_path):
    ecgcodec.write(synthetic.ecg(seconds=4), tmp_path / "r")
    assert not HEAVY & modules_of("compress", tmp_path / "r", "-o", tmp_path / "a.h5", "--max-error-uv", 25)
    for arguments in (["decompress", "-o", tmp_path / "out"], ["info"], ["verify"]):
        loaded = modules_of(*arguments, tmp_path / "a.h5")
        assert "ecgcodec.archive.reading.reader" in loaded and not HEAVY & loaded
        assert not [name for name in loaded if name.startswith("ecgcodec.archive.writing")]
        assert not [name for name in loaded if name.startswith("ecgcodec") and "encoder" in name]

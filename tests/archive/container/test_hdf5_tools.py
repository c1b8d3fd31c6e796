"""Archives that the real HDF5 tools have rewritten."""

import shutil
import subprocess

import h5py
import pytest
from archives import tree

import ecgcodec
from ecgcodec import DataError

pytestmark = pytest.mark.skipif(not shutil.which("h5repack"), reason="h5repack is not on PATH")


def repacked(path, *options):
    copy = path.with_name(f"re{path.name}")
    subprocess.run(["h5repack", *options, path, copy], check=True)
    return copy


@pytest.mark.parametrize("options", [(), ("--latest",)])
@pytest.mark.parametrize("stored", [{}, {"method": "lead-svd", "rank": 2}])
def test_a_repacked_archive_is_sound_and_still_opens(options, stored, folder, tmp_path, small_pages):
    ecgcodec.compress(folder, tmp_path / "a.h5", **stored)
    copy = repacked(tmp_path / "a.h5", *options)
    with h5py.File(tmp_path / "a.h5") as before, h5py.File(copy) as after:
        assert after["ecgcodec"][()].tobytes() == before["ecgcodec"][()].tobytes()
    assert ecgcodec.verify(copy).ok and ecgcodec.compare(tmp_path / "a.h5", copy).identical
    for path in (tmp_path / "a.h5", copy):
        ecgcodec.decompress(path, path.with_suffix(""))
    assert tree(tmp_path / "a") == tree(tmp_path / "rea")
    with pytest.raises(DataError, match="HDF5 tool has rewritten"):
        ecgcodec.compress({"new": folder / "r00"}, copy, append=True)


def test_one_repacked_with_a_filter_is_refused_with_the_command_that_undoes_it(folder, tmp_path):
    ecgcodec.compress(folder, tmp_path / "a.h5")
    copy = repacked(tmp_path / "a.h5", "-f", "GZIP=1")
    with pytest.raises(DataError, match="h5repack") as caught:
        ecgcodec.open_archive(copy)
    assert ecgcodec.verify(repacked(copy, *str(caught.value).split("'")[1].split()[1:])).ok

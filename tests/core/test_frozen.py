"""Archives of format 1, which every later release must read. They hold made-up signals, and nothing regenerates them.

| File | What it uses |
| lossless.h5 | Every section of the lossless method, near-lossless, floats on and off a grid, invalid runs |
| lossy.h5 | Every section of the lossy method, floats, two rates, exact beside lossy parts, several blocks |
| ratio.h5 | One record alone, under --cr |
| plain.h5 | lead-svd and beat-svd |
| folder.h5 | Each source format, segments, each coding of other files, a directory and spare pages |
| corners.h5 | 1000 Hz, several vectors and hum lines, many corrections, tiny blocks, binary32 grids, varied segments |
"""

import hashlib
import json
from pathlib import Path

import ecgcodec

FROZEN = Path(__file__).with_name("frozen")


def expected(part):
    return json.loads((FROZEN / "hashes.json").read_text(encoding="utf-8"))[part]


def sample_hashes(path):
    """The SHA-256 of each record's stored values: signal after signal, little-endian."""
    with ecgcodec.open_archive(path) as archive:
        records = {name: archive.read(name).samples for name in archive.names}
    return {
        name: hashlib.sha256(b"".join(row.astype(row.dtype.newbyteorder("<")).tobytes() for row in rows)).hexdigest()
        for name, rows in records.items()
    }


def file_hashes(folder):
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
        for path in folder.rglob("*")
    }


def all_hashes():
    return {path.name: sample_hashes(path) for path in FROZEN.glob("*.h5")}


def test_every_record_decodes_to_its_hash():
    assert all_hashes() == expected("samples")
    assert all(ecgcodec.verify(path, jobs=1).ok for path in FROZEN.glob("*.h5"))


def test_the_folder_comes_back_byte_for_byte(tmp_path):
    ecgcodec.decompress(FROZEN / "folder.h5", tmp_path, jobs=1)
    assert file_hashes(tmp_path) == expected("files")


if __name__ == "__main__":
    print(json.dumps(all_hashes()))

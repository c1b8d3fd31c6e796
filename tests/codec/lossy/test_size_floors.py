"""Lossy archives of real records stay as small as they are."""

import pytest

import ecgcodec
from ecgcodec.leads import TWELVE_LEADS

# Rounding may differ between processors, and sway the encoder's choices.
ROOM = 1.015
# For each database: its leads, how many records from the first, and how many seconds of each.
SETS = {"ptbxl": (TWELVE_LEADS, 12, None), "ptbdb": (TWELVE_LEADS, 4, 38), "mitdb": (None, 3, 600)}
MEASURED_BYTES = [
    ("ptbxl", {"max_error_uv": 25}, 14_042),
    ("ptbxl", {"rms_uv": 10}, 8_854),
    ("ptbxl", {"prdn": 2}, 34_321),
    ("ptbdb", {"max_error_uv": 25}, 14_136),
    ("ptbdb", {"rms_uv": 10}, 5_223),
    ("ptbdb", {"prdn": 2}, 50_294),
    ("mitdb", {"max_error_uv": 50}, 27_279),
    ("mitdb", {"prdn": 8}, 13_053),
]


@pytest.mark.parametrize(("database", "bound", "measured"), MEASURED_BYTES)
def test_an_archive_is_no_larger_than_measured(data, tmp_path, database, bound, measured):
    leads, count, seconds = SETS[database]
    paths = sorted((data / database).rglob("*.hea"))[:count]
    records = [ecgcodec.read(path, leads=leads, seconds=seconds) for path in paths]
    ecgcodec.compress(records, tmp_path / "a.h5", jobs=1, **bound)
    assert (tmp_path / "a.h5").stat().st_size <= ROOM * measured

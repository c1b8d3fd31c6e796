import numpy as np
import pytest

from ecgcodec import DataError
from ecgcodec.formats import Annotations, read_annotations, write_annotations


def test_marks_come_back_in_time_order(tmp_path):
    with (tmp_path / "my record.v2.qrs").open("wb") as file:
        write_annotations(Annotations(np.array([900, 5]), ("V", '"'), ("", "a\nnote"), (1, 0), 360.0), file)
    found = read_annotations(tmp_path / "my record.v2", "qrs")
    assert (found.frames.tolist(), found.symbols, found.notes) == ([5, 900], ('"', "V"), ("a note", ""))
    assert (found.channels, found.fs) == ((0, 1), 360)


def test_a_missing_or_cut_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"r\.atr does not exist"):
        read_annotations(tmp_path / "r", "atr")
    (tmp_path / "r.atr").write_bytes(b"\x05\x04\x01")
    with pytest.raises(DataError, match="cut short"):
        read_annotations(tmp_path / "r", "atr")

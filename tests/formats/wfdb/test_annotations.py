import warnings

import numpy as np
import pytest
import wfdb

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


def test_real_files_read_as_wfdb_reads_them(data):
    paths = [*sorted(data.glob("mitdb/20[0378].atr")), *sorted(data.glob("ludb/**/*.ii"))[:3]]
    assert len(paths) == 7
    for path in paths:
        with warnings.catch_warnings(action="ignore"):
            expected = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
        found = read_annotations(path.with_suffix(""), path.suffix)
        assert (found.frames.tolist(), list(found.symbols)) == (expected.sample.tolist(), expected.symbol)
        assert (list(found.channels), found.fs) == (expected.chan.tolist(), expected.fs)
        assert list(found.notes) == [note.rstrip("\0") for note in expected.aux_note]


def test_wfdb_reads_every_standard_label_and_long_gaps_as_written(tmp_path):
    symbols = tuple('NLRaVFJASEj/Q~|sT*D"=pB^t+u?![]en@xf()r')
    frames = 1 + np.arange(len(symbols)) ** 5
    with (tmp_path / "r.atr").open("wb") as file:
        write_annotations(Annotations(frames, symbols, tuple("x" * at for at in range(39)), (2, 0, 1) * 13, 62.5), file)
    with warnings.catch_warnings(action="ignore"):
        found = wfdb.rdann(str(tmp_path / "r"), "atr")
    assert (found.sample.tolist(), tuple(found.symbol), found.fs) == (frames.tolist(), symbols, 62.5)
    assert (found.chan.tolist(), list(map(len, found.aux_note))) == ([2, 0, 1] * 13, list(range(39)))

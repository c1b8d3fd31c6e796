"""What is known of each database's export is found, and pays."""

import numpy as np
import pytest
import wfdb

import ecgcodec
from ecgcodec.codec import lossless

# The record, the most bits a sample, and words that the findings must hold.
CASES = [
    ("ptbxl/00001_hr", 1.0, ["4/5 of the rate by a cubic spline", "from II and III", "grid of 5 ", "straight lines"]),
    ("ludb/10", 1.6, ["derived from ii and iii", "partly on a grid of 2.5 "]),
    ("ludb/110", 1.3, ["derived from i and ii", "partly on a grid of 5 "]),
    ("challenge2021/E07500", 1.8, ["derived from I and II", "grid of 4.88 ", "aVR, aVL, aVF: on a grid of 2.44 "]),
    ("challenge2021/JS20002", 1.75, ["derived from I and II", "all leads: on a grid of 4.88 "]),
    ("ptbdb/*/s0010_re", 3.5, ["iii, avr, avl, avf: derived from i and ii"]),
    ("mitdb/100", 3.2, []),
]


def read(data, pattern):
    path = next(data.glob(f"{pattern}.hea")).with_suffix("")
    record = wfdb.rdrecord(str(path), physical=False, return_res=32)
    return record.d_signal.T[:, :50_000], record.fs, record.sig_name


@pytest.mark.parametrize(("pattern", "most_bits", "words"), CASES)
def test_the_export_is_undone(data, pattern, most_bits, words):
    samples, fs, names = read(data, pattern)
    coded = lossless.encode(samples, fs)
    assert np.array_equal(lossless.decode(coded, *samples.shape), samples)
    assert 8 * len(coded) / samples.size < most_bits
    findings = "\n".join(lossless.describe(coded, *samples.shape, names)[1])
    assert all(word in findings for word in words) and bool(findings) == bool(words)
    assert 0.5 < lossless.estimate_bytes(samples, fs) / len(coded) < 1.5


@pytest.mark.parametrize(
    ("name", "most_bytes"),
    [
        ("ptbxl/00001_hr", 5_780),
        ("ludb/10", 11_300),
        ("challenge2021/E07500", 13_400),
        ("ptbdb/patient002/s0015lre", 800_000),
        ("mitdb/100", 490_000),
    ],
)
def test_a_whole_lossless_archive_stays_small(data, tmp_path, name, most_bytes):
    """Each limit is 2% above what the encoder writes."""
    ecgcodec.compress(ecgcodec.read(data / name), tmp_path / "a.h5")
    assert (tmp_path / "a.h5").stat().st_size <= most_bytes


@pytest.mark.parametrize("pattern", ["ptbdb/*/s0010_re", "mitdb/100"])
def test_a_wider_tolerance_takes_fewer_bytes(data, pattern):
    samples, fs, _ = read(data, pattern)
    sizes = []
    for bound in (0, 1, 3, 10, 30):
        coded = lossless.encode(samples, fs, tolerance=np.full(len(samples), bound))
        assert np.abs(lossless.decode(coded, *samples.shape) - samples).max() == bound
        sizes.append(len(coded))
    assert sizes == sorted(sizes, reverse=True) and sizes[2] < 0.6 * sizes[0]

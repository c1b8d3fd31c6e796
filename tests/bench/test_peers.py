from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from synthetic import ecg, record_of

from ecgcodec.bench.peer_search import run_peer
from ecgcodec.bench.peers import FLAC, LOSSLESS_PEERS, LOSSY_PEERS, XZ
from ecgcodec.errors import DataError
from ecgcodec.metrics import figures
from ecgcodec.quality import Quality


def installed(peers):
    return [
        pytest.param(peer, id=peer.name, marks=pytest.mark.skipif(bool(peer.missing()), reason=f"{peer.missing()}"))
        for peer in peers
    ]


@pytest.mark.parametrize("peer", installed(LOSSLESS_PEERS))
@pytest.mark.parametrize(
    ("signals", "length", "bits"), [(1, 1, 8), (3, 500, 16), (2, 300, 17), (13, 99, 24), (2, 50, 32)]
)
def test_a_lossless_peer_gives_back_samples_of_any_width(peer, signals, length, bits):
    limit = 1 << (bits - 1)
    samples = np.random.default_rng(bits).integers(-limit, limit, (signals, length), np.int32)
    samples[0, 0], samples[-1, -1] = -limit, limit - 1
    assert np.array_equal(peer.decode(peer.encode(samples), samples.shape), samples)


def test_a_peer_that_changes_a_sample_gets_no_figure():
    careless = replace(XZ, decode=lambda streams, shape: XZ.decode(streams, shape) | 1)
    with pytest.raises(DataError, match="same samples"):
        run_peer(careless, ecg(), Quality())


def test_a_peer_that_is_not_installed_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert FLAC.missing() == "flac is not on PATH"


@pytest.mark.parametrize("peer", installed(LOSSY_PEERS))
@pytest.mark.parametrize(("measure", "bound"), [("max_error_uv", 25), ("rms_uv", 10), ("prdn", 4)])
def test_the_search_keeps_the_bound_and_comes_near_the_best_of_a_fine_scan(peer, measure, bound):
    record = ecg()
    values = record.digital.T.astype(np.float32).ravel()
    sizes = []
    for encode, tolerance in product(peer.encoders, np.geomspace(4, 400, 150)):
        streams = encode(values, tolerance)
        error = np.rint(peer.decode(streams, len(values), tolerance)) - values
        measured = {
            "max_error_uv": np.abs(error).max(),
            "rms_uv": np.sqrt(np.mean(error**2)),
            "prdn": 100 * np.linalg.norm(error) / np.linalg.norm(record.digital - record.digital.mean(axis=0)),
        }
        sizes += [sum(map(len, streams))] * int(measured[measure] <= bound)
    coded = run_peer(peer, record, Quality(measure, bound))
    assert getattr(figures(list(coded.errors.values())), measure) <= bound
    assert coded.size == pytest.approx(min(sizes), rel=0.1)


@pytest.mark.parametrize("peer", installed(LOSSY_PEERS))
def test_a_lossy_peer_keeps_pressure_exact_and_leaves_out_invalid_samples(peer):
    digital = ecg().digital.copy()
    digital[100:900, 0] = -32768
    record = record_of(digital)
    signals = (*record.signals[:2], replace(record.signals[2], unit="mmHg"))
    errors = run_peer(
        peer, replace(record, header=replace(record.header, signals=signals)), Quality("rms_uv", 10)
    ).errors
    assert errors[0].count == len(digital) - 800
    assert errors[1].max_error > 0
    assert errors[2].max_error == 0

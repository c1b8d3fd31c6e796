"""Which signals may be coded lossily."""

from dataclasses import replace

import numpy as np
import pytest

import ecgcodec
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.quality import Quality
from ecgcodec.waveform import exact_notice, is_named_otherwise, non_waveforms

FS, ROWS = 250, 3000
ROW = np.arange(ROWS)


def noise(seed=0, rows=ROWS):
    return np.random.default_rng(seed).normal(size=rows)


def beats(seed=0):
    phase = ROW / FS % 0.83
    return np.rint(
        1200 * np.exp(-(((phase - 0.3) / 0.015) ** 2)) + 300 * np.exp(-(((phase - 0.55) / 0.06) ** 2)) + 6 * noise(seed)
    )


def judged(*columns, names=None, fs=FS, units="uV", blocks=1, **options):
    record = ecgcodec.Record.from_array(np.column_stack(columns), fs=fs, names=names, units=units)
    edges = np.linspace(0, record.frames, blocks + 1).astype(int)
    return non_waveforms(record.header, map(record.cut, edges[:-1], edges[1:]), **options)


NO_WAVEFORMS = {
    "time": ROW / FS,
    "jittered time": 1.7e9 + ROW / FS + noise() / 1500,
    "countdown": ROWS - ROW,
    "4-bit counter": ROW % 16,
    "8-bit counter": ROW % 256,
    "packet number": ROW // 5 % 100,
    "sample indices": np.cumsum(200 + np.rint(10 * noise())),
    "square wave": ROW // 100 % 2 * 5000,
    "labels": np.rint(np.abs(noise())),
    "ages": np.rint(55 + 15 * noise()),
    "event codes": np.where(ROW % 50 == 0, np.rint(100 + 40 * noise()), 0),
    "long event codes": np.where(ROW % 50 < 5, np.repeat(np.rint(100 + 40 * noise(rows=60)), 50), 0),
    "held heart rate": np.repeat(np.round(70 + np.cumsum(noise(rows=60)), 1), 50),
    "status bits": 1 << np.random.default_rng(0).integers(0, 24, ROWS),
    "interpolated heart rate": np.interp(ROW, ROW[::200], 70 + 3 * noise(rows=15)),
    "time with jitter of a whole step": np.rint(4 * ROW + 3 * noise()),
    "temperature": np.round(36 + ROW / 3000 + 0.02 * noise(), 2),
    "position": 51.5 + np.cumsum(noise(1)) / 1e6,
    "a counter after an ECG": np.where(ROW < 2000, beats(1), ROW),
    "late marker": (ROW == ROWS - 5) * 7,
    "sparse intervals": np.where(ROW % 100 == 0, np.rint(800 + np.cumsum(noise())), np.nan),
}


@pytest.mark.parametrize("kind", NO_WAVEFORMS)
@pytest.mark.parametrize("format", ["wfdb", "csv"])
@pytest.mark.parametrize("blocks", [1, 7])
def test_samples_tell_other_columns_from_the_ecg(kind, format, blocks):
    assert judged(beats(), NO_WAVEFORMS[kind], format=format, in_folder=True, blocks=blocks) == (1,)


@pytest.mark.parametrize(
    "values",
    [
        70 + np.cumsum(noise()),
        800 + 40 * np.sin(ROW / 2) + 5 * noise(),
        np.hanning(ROWS),
        1 / (1 + ((ROW - 900) / 20) ** 2),
        beats()[:200],
    ],
    ids=["trend", "intervals", "window", "spectrum", "under a second"],
)
def test_a_file_in_a_folder_needs_heartbeats(values):
    assert judged(values, np.zeros(len(values)), format="npy", in_folder=True) == (0, 1)
    assert judged(values, format="npy") == ()


def test_a_file_name_speaks_for_columns_that_have_none():
    for name, expected in (("hr_smoothed", (0,)), ("ecg_event_3", ()), ("rest", ())):
        record = replace(ecgcodec.Record.from_array(beats(), fs=FS), name=name)
        assert non_waveforms(record.header, [record], format="npy", in_folder=True) == expected


def test_breathing_is_a_waveform():
    assert judged(beats(), np.rint(900 * np.sin(ROW / 160) + 3 * noise())) == ()


def test_an_ecg_that_begins_flat_is_a_waveform():
    assert judged(np.where(ROW > 2000, beats(), 0), format="npy", in_folder=True, blocks=3) == ()


def test_slow_signals_stay_exact():
    assert judged(beats(), names=["II"], fs=1) == (0,)


def test_a_lead_name_excuses_noise_only_where_the_format_declares_leads():
    columns = beats(), noise(), ROW
    assert judged(*columns, names=["V1", "V2", "V3"], format="edf") == (2,)
    assert judged(*columns, names=["V1", "V2", "V3"], format="csv") == (1, 2)


@pytest.mark.parametrize(
    "name",
    ["Accel Channel 0", "accX", "GYRO_Z", "nSeq", "ECG_EMG_Status1", "SpO2", "HeartRate", "LeadOff", "RR", "STIM 1"],
)
def test_names_of_other_things(name):
    assert judged(beats(), beats(1), names=["II", name]) == (1,)


@pytest.mark.parametrize(
    "name", ["MLII", "aVR", "ECG LA-RA", "EXG Channel 0", "ABP", "PLETH", "Chest", "Standard", "#3"]
)
def test_names_of_waveforms(name):
    assert not is_named_otherwise(name, "mV")


def test_real_ecgs_are_waveforms_even_without_names(data):
    paths = [
        *data.glob("challenge2011/**/[0-9]*.txt"),
        *sorted(data.glob("ptbxl/*.hea"))[:20],
        *data.glob("ludb/1*.hea"),
    ]
    assert len(paths) > 40
    for path in paths:
        record = ecgcodec.read(path, **({"fs": 500} if path.suffix == ".txt" else {}))
        unnamed = replace(record.header, signals=tuple(replace(signal, name="") for signal in record.signals))
        assert non_waveforms(unnamed, [record], format="npy", in_folder=True) == (), path


def test_a_block_keeps_the_named_signals_exact():
    record = ecgcodec.Record.from_array(np.column_stack([beats(), beats(1)]), fs=FS, units="uV")
    block = encode_block(record, Quality("max_error_uv", 50), keep_exact=(1,))
    assert [lead.max_error > 0 for lead in block.errors] == [True, False]


@pytest.mark.parametrize("bound", [Quality("prdn", 5), Quality("rms_uv", 10)])
def test_a_counter_with_the_unit_of_a_lead_does_not_loosen_the_bound(bound):
    record = ecgcodec.Record.from_array(np.column_stack([beats(), ROW % 2048]), fs=FS, units="uV")
    assert bound.holds(encode_block(record, bound, keep_exact=(1,)).errors[:1])


def test_a_signal_is_judged_on_all_its_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgcodec.formats.source.BLOCK_SAMPLES", 3000)
    late = ROW >= 2000
    columns = np.column_stack([np.where(late, beats(), 0), np.where(late, ROW % 256, beats(1)), late * 9])
    np.save(tmp_path / "r.npy", columns.astype(np.int16))
    with pytest.warns(ecgcodec.EcgcodecWarning, match="stay exact: '#1', '#2' of r"):
        ecgcodec.compress(tmp_path / "r.npy", tmp_path / "a.h5", fs=FS, units="uV", max_error_uv=25, block_s=4)
    restored = np.load(*ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths)
    assert (restored != columns).any(axis=0).tolist() == [True, False, False]


def test_the_notice_groups_records():
    kept = {f"r{number}": ["nSeq", "I1"] for number in range(30)} | {"labels": []}
    assert exact_notice(kept).endswith(": 'nSeq', 'I1' of r0, r1, r2, r3 and 26 more; all of labels.")

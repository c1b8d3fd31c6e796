"""Made-up recordings with known beats."""

import numpy as np

from ecgcodec.header import Header, Signal
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.record import Record

# Centre in seconds from the R wave, width in seconds, height in mV.
WAVES = ((-0.17, 0.025, 0.12), (-0.025, 0.008, -0.2), (0, 0.01, 1.1), (0.028, 0.009, -0.3), (0.26, 0.05, 0.3))


def heartbeats(*, seconds=10.0, fs=500.0, leads=3, noise_uv=5.0, seed=0):
    """Return (samples, leads) in mV, and the R waves' times in seconds."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * fs)) / fs
    beats = np.cumsum(rng.normal(0.8, 0.03, int(seconds / 0.7) + 1)) - 0.35
    beats = beats[beats < seconds - 0.1]
    waves = np.zeros((len(time), len(WAVES)))
    for beat in beats:
        near = slice(max(0, int((beat - 0.4) * fs)), int((beat + 0.6) * fs))
        for column, (centre, width, height) in enumerate(WAVES):
            size = height * (1 + 0.05 * np.sin(1.5 * beat))
            waves[near, column] += size * np.exp(-0.5 * ((time[near] - beat - centre) / width) ** 2)
    wander = 0.05 * np.sin(1.3 * time[:, None] + rng.uniform(0, 6, leads))
    noise = rng.normal(0, noise_uv / 1000, (len(time), leads))
    return waves @ rng.normal(0.7, 0.5, (len(WAVES), leads)) + wander + noise, beats


def record_of(digital, *, fs=500.0, gain=1000.0, names=None, unit="mV", name="record"):
    """A 16-bit record of (samples, leads) stored values, in which -32768 is invalid."""
    columns = np.asarray(digital).T
    names = names or [f"ECG{position}" for position in range(len(columns))]
    signals = tuple(Signal(lead, unit, gain, invalid=-32768) for lead in names)
    return Record(Header(fs, signals), tuple(np.ascontiguousarray(columns, np.int32)), name)


def ecg(*, fs=500.0, leads=3, name="record", **options):
    """A record at 1 uV a step. With 12 leads, the limb leads follow from I and II."""
    digital = np.rint(1000 * heartbeats(fs=fs, leads=leads, **options)[0])
    if leads != 12:
        return record_of(digital, fs=fs, name=name)
    one, two = digital[:, 0], digital[:, 1]
    digital[:, 2:6] = np.rint([two - one, -(one + two) / 2, one - two / 2, two - one / 2]).T
    return record_of(digital, fs=fs, names=TWELVE_LEADS, name=name)

"""A made-up record with ectopic beats, and its labels."""

from dataclasses import dataclass

import numpy as np
import wfdb
from synthetic import record_of

from ecgcodec.record import Record


@dataclass
class Ectopy:
    record: Record
    times_s: np.ndarray
    labels: np.ndarray

    def save(self, folder, name="r"):
        """Write the record and its `atr` annotations with wfdb."""
        fs, leads = self.record.fs, len(self.record.names)
        calibration = {"fmt": ["16"] * leads, "adc_gain": [1000] * leads, "baseline": [0] * leads}
        wfdb.wrsamp(
            name, fs, ["mV"] * leads, self.record.names, d_signal=self.record.digital, write_dir=folder, **calibration
        )
        wfdb.wrann(name, "atr", np.rint(self.times_s * fs).astype(int), list(self.labels), write_dir=folder)
        return folder / name


def make_ectopy(*, seconds=60, fs=250.0, names=("II", "V1"), noise_uv=4.0):
    """Every fifth beat is wide and early (V), and every 23rd only early (A)."""
    rng = np.random.default_rng(0)
    numbers = np.arange(int(seconds / 0.6))
    labels = np.where(numbers % 5 == 4, "V", np.where(numbers % 23 == 2, "A", "N"))
    times_s = np.cumsum(np.where(labels == "N", 0.85, 0.55) + rng.normal(0, 0.01, len(labels)))
    times_s, labels = times_s[times_s < seconds - 0.3], labels[times_s < seconds - 0.3]
    digital = rng.normal(0, noise_uv, (round(seconds * fs), 2))
    for time_s, label in zip(times_s, labels, strict=True):
        near = np.arange(round((time_s - 0.25) * fs), round((time_s + 0.25) * fs))
        wave = np.exp(-0.5 * ((near / fs - time_s) / (0.03 if label == "V" else 0.012)) ** 2)
        digital[near] += np.outer(wave * (1 + 0.05 * np.sin(time_s)), (-1400, 900) if label == "V" else (1000, 400))
    return Ectopy(record_of(np.rint(digital[:, : len(names)]), fs=fs, names=list(names)), times_s, labels)

"""Pacing spikes, fibrillatory waves, notches, small Q waves, and criteria near their thresholds, in Chapman records."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from common import markdown_table, on_all_cores, print_figures
from databases import chapman, header_field, ludb, snomed_codes
from scipy.signal import butter, find_peaks, periodogram, sosfiltfilt
from treatments import ORIGINAL, TREATMENTS, versions, with_added

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.bench.waves import Waves, find_spikes, find_waves, spike_heights
from ecgcodec.record import Record

FS = 500
LIMBS, II, AVL, V1, V3, V5_V6 = slice(6), 1, 4, 6, 8, slice(10, 12)
FIBRILLATION = "164889003"  # SNOMED CT
F_WAVE_BAND = butter(2, (4, 10), "bandpass", fs=FS, output="sos")
SPIKED_RECORDS, SPIKES_UV, SPIKE_BEFORE_QRS = 60, (100, 500), 20
# From the left leg's electrode, and less strongly from the chest's, in the twelve leads.
SPIKE_DIRECTION = np.array([0, 1, 1, -0.5, -0.5, 1, *[0.5] * 6])
PACED_PTBXL = "00143_hr"
NOTCH_UV, SMALL_Q_UV = (50, 200), (50, 100)
R_WAVE_UV = 200
Versions = dict[str, Floats]  # (leads, samples) in µV


def in_microvolts(record: Record) -> Versions:
    return {name: 1000 * version.physical.T for name, version in versions(record).items()}


def measured(measure: Callable[[Record], dict[str, Floats]], records: Sequence[Record]) -> dict[str, Floats]:
    """Each version's rows of all records, joined."""
    found = on_all_cores(measure, records)
    return {name: np.concatenate([each[name] for each in found]) for name in found[0]}


def waves_of(record: Record) -> Waves:
    return find_waves(record.physical.T, detect_beats(record.physical.T, FS), FS)


def _real_spikes(record: Record) -> dict[str, Floats]:
    leads = in_microvolts(record)
    places = find_spikes(leads[ORIGINAL], FS)
    return {name: spike_heights(version, *places, FS) for name, version in leads.items()}


def added_spikes(size_uv: float, record: Record) -> dict[str, Floats]:
    """A spike of one sample comes before two beats in three, as in demand pacing.

    For each beat in lead II: whether it has one, and the height gained there over the unpaced record, as a share.
    """
    waves = waves_of(record)
    times = waves.windows[:, waves.qrs.start - SPIKE_BEFORE_QRS]
    paced, added = np.arange(len(times)) % 3 > 0, np.zeros(record.physical.shape)
    added[times[paced]] = SPIKE_DIRECTION * size_uv / 1000
    height = partial(spike_heights, lead=np.full(len(times), II), time=times, fs=FS)
    before = height(1000 * record.physical.T)
    found = in_microvolts(with_added(record, added))
    return {name: np.column_stack([paced, (height(leads) - before) / size_uv]) for name, leads in found.items()}


def pacing(data: Path) -> str:
    paced = [record for record in ludb(data).values() if any("pacing" in line for line in record.comments)]
    real = measured(_real_spikes, [*paced, ecgcodec.read(data / "ptbxl" / PACED_PTBXL)])
    columns = [[_kept(real[name] / real[ORIGINAL]) for name in TREATMENTS]]
    headings = [f"{len(real[ORIGINAL])} real spikes"]
    for size_uv in SPIKES_UV:
        found = measured(partial(added_spikes, size_uv), chapman(data)[:SPIKED_RECORDS])
        has_spike, own = found[ORIGINAL][:, 0] > 0, found[ORIGINAL][:, 1]
        columns.append([_kept(found[name][has_spike, 1] / own[has_spike]) for name in TREATMENTS])
        columns.append([f"{size_uv * found[name][~has_spike, 1].max():.0f}" for name in TREATMENTS])
        headings += [f"{has_spike.sum()} of {size_uv} µV", "Tallest false one, µV"]
    return markdown_table(["Height kept, %: median (least)", *headings], zip(TREATMENTS, *columns, strict=True))


def _kept(shares: Floats) -> str:
    return f"{100 * np.median(shares):z.0f} ({100 * shares.min():z.0f})"


def f_waves(leads: Floats, beats: np.ndarray) -> Floats:
    """4 to 10 Hz of (leads, samples), without what repeats at each beat, and with the QRS complexes blanked.

    The repeating wave is fitted by least squares, since at a high rate it overlaps the next beat's.
    """
    rest = sosfiltfilt(butter(2, 1, "highpass", fs=FS, output="sos"), leads)
    is_beat = np.isin(np.arange(rest.shape[-1])[:, None] - np.arange(-0.3 * FS, 0.5 * FS), beats).astype(float)
    outside = np.abs(np.arange(rest.shape[-1])[:, None] - beats).min(axis=1) > 0.06 * FS
    design = is_beat * outside[:, None]
    wave = np.linalg.solve(design.T @ design + 1e-3 * np.eye(design.shape[1]), design.T @ rest.T)
    return sosfiltfilt(F_WAVE_BAND, rest * outside - (design @ wave).T)


def _fibrillation(record: Record) -> dict[str, Floats]:
    beats = detect_beats(record.physical.T, FS)
    shown, found = in_microvolts(record), {}
    waves = dict(zip(shown, f_waves(np.array([leads[V1] for leads in shown.values()]), beats), strict=True))
    for name, own in waves.items():
        frequencies, power = periodogram(own, FS, "hann")
        dominant = frequencies[np.convolve(power, np.hanning(7), "same").argmax()]
        found[name] = np.array([[own.std(), np.corrcoef(own, waves[ORIGINAL])[0, 1], dominant]])
    return found


def fibrillation(data: Path) -> str:
    found = measured(_fibrillation, [record for record in chapman(data) if FIBRILLATION in snomed_codes(record)])
    sizes, _, dominant = found.pop(ORIGINAL).T
    rows = [
        [name, _kept(size / sizes), f"{np.median(alike):.2f} ({alike.min():.2f})", (abs(hz - dominant) > 0.5).sum()]
        for name, (size, alike, hz) in ((name, own.T) for name, own in found.items())
    ]
    headings = [
        "Amplitude kept, %: median (least)",
        "Correlation: median (least)",
        "Dominant rate moved by over 0.5 Hz",
    ]
    return markdown_table([f"{len(sizes)} records, of median {np.median(sizes):.0f} µV RMS", *headings], rows)


def turns(qrs: Floats) -> Floats:
    """(turns, 3): the sample of each peak and dip, its prominence, negative for a dip, and whether it is a notch.

    A notch is a dip in a positive wave, or a bump in a negative one.
    """
    found = []
    for sign in (1, -1):
        places, sizes = find_peaks(sign * qrs, prominence=0)
        found.append(np.column_stack([places, sign * sizes["prominences"], sign * qrs[places] < 0]))
    return np.vstack(found)


def q_depth(qrs: Floats) -> float:
    """The depth of the dip before the R wave. NaN where no R wave follows, or an earlier one comes first."""
    if qrs.max() < R_WAVE_UV:
        return np.nan
    start = qrs[: np.argmax(qrs >= R_WAVE_UV) + 1]
    return np.nan if start[: start.argmin() + 1].max() > SMALL_Q_UV[0] else max(0.0, -start.min())


def _unmatched(ours: Floats, theirs: Floats) -> list[int]:
    """How many of our turns are small notches, and how many of those have no turn of half the size within 4 ms."""
    small = ours[(ours[:, 2] > 0) & (abs(ours[:, 1]) >= NOTCH_UV[0]) & (abs(ours[:, 1]) <= NOTCH_UV[1])]
    alike = (abs(small[:, :1] - theirs[:, 0]) <= 0.004 * FS) & (theirs[:, 1] / small[:, 1:2] >= 0.5)
    return [len(small), (~alike.any(axis=1)).sum()]


def _details(record: Record) -> dict[str, Floats]:
    """In each lead of the middle beat: notches and those lost, the same for new ones, and the Q wave's depth."""
    waves, found = waves_of(record), {}
    beats = {
        name: waves.cut(leads)[:, len(waves.windows) // 2, waves.qrs] for name, leads in in_microvolts(record).items()
    }
    original = list(map(turns, beats[ORIGINAL]))
    for name, beat in beats.items():
        pairs = zip(original, map(turns, beat), map(q_depth, beat), strict=True)
        found[name] = np.array([[*_unmatched(old, new), *_unmatched(new, old), depth] for old, new, depth in pairs])
    return found


def qrs_detail(data: Path) -> str:
    found = measured(_details, chapman(data))
    notch_count, before, rows = found[ORIGINAL][:, 0].sum(), found[ORIGINAL][:, 4], []
    small, absent = (before >= SMALL_Q_UV[0]) & (before <= SMALL_Q_UV[1]), before < SMALL_Q_UV[0] / 2
    for name in TREATMENTS:
        (_, lost, _, new), after = found[name][:, :4].sum(axis=0), found[name][:, 4]
        gone, appeared = ~(after >= before / 2)[small], (after >= SMALL_Q_UV[0]) & absent
        rows.append([name, f"{lost / notch_count:.1%}", f"{new:.0f}", f"{gone.mean():.1%}", appeared.sum()])
    headings = [f"Lost of {notch_count:,.0f} notches", "New notches", f"Lost of {small.sum():,} Q waves", "New Q waves"]
    return markdown_table(["Signal", *headings], rows)


CRITERIA = ("Sokolow-Lyon", "Cornell", "Low limb voltage", "ST elevation, by lead", "ST depression, by lead")


def margins(amplitudes: Floats, is_female: bool) -> list[Floats]:
    """How far past its threshold each of CRITERIA is, in µV, from the (R, S, ST, T) of twelve leads."""
    r, s, st, _ = amplitudes
    voltages = [
        r[V5_V6].max() - s[V1] - 3500,
        r[AVL] - s[V3] - (2000 if is_female else 2800),
        500 - (r - s)[LIMBS].max(),
    ]
    return [*np.reshape(voltages, (-1, 1)), st - 100, -50 - st]


def _criteria(record: Record) -> dict[str, list[Floats]]:
    waves, is_female = waves_of(record), header_field(record, "Sex") == "Female"
    leads = in_microvolts(record)
    return {name: margins(np.median(waves.amplitudes(leads[name]), axis=2), is_female) for name in leads}


def thresholds(data: Path) -> str:
    found = on_all_cores(_criteria, chapman(data))
    joined = {name: list(map(np.concatenate, zip(*(each[name] for each in found), strict=True))) for name in found[0]}
    original = joined.pop(ORIGINAL)
    rows = [["Met in the originals", *(f"{(each >= 0).sum():,} of {len(each):,}" for each in original)]]
    rows.append(["Within 25 µV of the threshold", *(f"{(abs(each) <= 25).sum():,}" for each in original)])
    for name, own in joined.items():
        crossed = [np.abs(old[(old >= 0) != (new >= 0)]) for old, new in zip(original, own, strict=True)]
        rows.append([name, *(f"{len(each)} ({each.max():.0f})" if len(each) else "0" for each in crossed)])
    return markdown_table(["Verdicts changed (the furthest from the threshold, µV)", *CRITERIA], rows)


if __name__ == "__main__":
    print_figures(pacing, fibrillation, qrs_detail, thresholds)

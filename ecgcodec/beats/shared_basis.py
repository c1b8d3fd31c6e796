"""One basis for many records."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ecgcodec.beats.analysis import given_beats
from ecgcodec.beats.basis import BeatBasis, ComponentCount, check_components, fit_basis, most_beats, subsample
from ecgcodec.beats.patterns import Window, cut_beats
from ecgcodec.beats.recording import Leads, Progress, Recording, lead_names, open_recording
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.formats import find_records
from ecgcodec.leads import find_leads
from ecgcodec.record import Record
from ecgcodec.staging import PathLike

Input = Record | PathLike


def list_records(inputs: Input | Iterable[Input]) -> list[Input]:
    """The inputs, with each folder replaced by the records in it."""
    records: list[Input] = []
    for each in [inputs] if isinstance(inputs, Record | str | os.PathLike) else inputs:
        if isinstance(each, Record) or not Path(each).is_dir():
            records.append(each)
        elif found := find_records(each):
            records += found
        else:
            raise DataError(f"The folder {each} holds no records.")
    if not records:
        raise UsageError("The list of records is empty.")
    return records


def fit_beat_basis(
    records: Input | Iterable[Input],
    *,
    annotations: str | None = None,
    band_hz: Sequence[float] | None = None,
    window_ms: float | None = None,
    components: ComponentCount = None,
    leads: Leads | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
    progress: Progress | None = None,
) -> BeatBasis:
    """Fit one basis to the beats of many records, at any mix of sampling rates.

    No record gives more than its share of the beats. Of several records, one that cannot be used is left out with a
    warning.

    Parameters
    ----------
    records : Record, path or iterable of them
        Records, files or folders.
    annotations : str, optional
        The extension of the files that place the beats, such as "atr". By default, beats are detected.
    band_hz : pair of float, optional
        The pass band. The default is (1, 40), and a low edge of 0 is no edge.
    window_ms : float, optional
        The length of a beat, centred on its fiducial point. The default is 280.
    components : int or "press", optional
        How many principal components to keep, from 1 to 20. "press" chooses by cross-validation. The default is 8,
        or fewer where there are few beats.
    leads : str or iterable of str or int, optional
        Names or positions of the leads to use. By default, the ECG leads that all the records have.
    start_s, seconds : float, optional
        The stretch to analyse. By default, the whole record.
    fs, units, salvage : optional
        How to read a file, as for `read`.
    progress : callable, optional
        Called with the records done and their total.

    Returns
    -------
    BeatBasis
        For `analyse_beats`, so that weights can be compared between records.

    Raises
    ------
    UsageError
        If an option is out of range, or there are no records.
    DataError
        If the records share no lead or no unit, or have fewer than two beats.

    Examples
    --------
    >>> basis = ecgcodec.fit_beat_basis(["data/mitdb/100", "data/mitdb/101"], seconds=60, components=5)
    >>> basis.leads, len(basis.shapes)
    (('MLII',), 5)
    """
    check_components(components)
    window, inputs = Window.of(band_hz, window_ms), list_records(records)
    leads = leads if leads is None or isinstance(leads, str) else list(leads)
    recordings = []
    for each in inputs:
        with leaving_out(each.name if isinstance(each, Record) else each, len(inputs)):
            recordings.append(
                open_recording(each, leads=leads, start_s=start_s, seconds=seconds, fs=fs, units=units, salvage=salvage)
            )
    if not recordings:
        raise DataError(f"None of the {len(inputs):,} records can be used.")
    recordings = _on_shared_leads(recordings) if leads is None else recordings
    unit, most = _shared_unit(recordings), most_beats(len(recordings[0].positions) * len(window.offsets_s))
    taken = [recordings[position] for position in subsample(np.arange(len(recordings)), most)]
    parts = []
    for done, recording in enumerate(taken, 1):
        with leaving_out(recording.files[0] if recording.files else recording.name, len(inputs)):
            patterns = cut_beats(recording, given_beats(recording, annotations)[0], window.band_hz, window.offsets_s)[1]
            parts.append(subsample(patterns, most // len(taken)))
        if progress:
            progress(done, len(taken))
    if (beats := sum(map(len, parts))) < 2:
        raise DataError(f"A basis takes at least 2 beats to fit, and there are {beats}.")
    return fit_basis(np.concatenate(parts), lead_names(recordings), unit, window, components)


@contextmanager
def leaving_out(name: PathLike, records: int) -> Iterator[None]:
    """Turn one record's fault into a warning, if it is not the only record."""
    try:
        yield
    except DataError as error:
        if records == 1:
            raise
        warn(f"{name} is left out. {error}")


def _on_shared_leads(recordings: list[Recording]) -> list[Recording]:
    if all(recording.names == recordings[0].names for recording in recordings):
        return recordings
    shared = recordings[0].names
    for recording in recordings:
        shared = [name for name in shared if recording.position(name) in recording.positions]
        if not shared:
            raise DataError(
                f"No ECG lead is in every record: {recording.name!r} has {', '.join(recording.names)}. Name a lead "
                "with --leads to leave out the records that lack it, or go by position with --leads '#0'."
            )
    return [recording.select(find_leads(recording.header.names, shared)) for recording in recordings]


def _shared_unit(recordings: list[Recording]) -> str:
    names = {recording.unit: recording.name for recording in recordings}
    if len(names) > 1:
        raise DataError(f"Record {names['uV']!r} is in volts, and the unit of {names['']!r} is unknown. See --units.")
    return recordings[0].unit

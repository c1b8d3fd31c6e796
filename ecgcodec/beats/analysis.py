"""A recording's beats: detected, written as weights on a basis, and clustered."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.beats.basis import (
    BeatBasis,
    ComponentCount,
    check_components,
    fit_basis,
    project,
    read_basis,
    subsample,
    truncated,
)
from ecgcodec.beats.clustering import KINDS, KMeansClusterer, beat_kinds, choose_clusterer, cluster_shapes
from ecgcodec.beats.fiducials import Tracker
from ecgcodec.beats.patterns import Window, cut_beats
from ecgcodec.beats.recording import Leads, Progress, Recording, lead_names, open_recording
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.leads import find_leads
from ecgcodec.record import Record
from ecgcodec.staging import PathLike

_SIZE_BEATS = 2000


@dataclass(frozen=True, eq=False)
class BeatAnalysis:
    """What `analyse_beats` finds. The arrays from `times_s` to `kinds` have one entry a beat.

    Attributes
    ----------
    name : str
        The record's name.
    leads : tuple of str
        The leads that were analysed.
    method : str
        How the beats were clustered, in words.
    basis : BeatBasis
        The mean beat and the shapes that `weights` refer to.
    times_s : ndarray
        Seconds from the record's beginning.
    intervals_s : ndarray
        Seconds from the beat before, or NaN.
    labels : ndarray of str
        The annotations' symbols, or empty strings.
    weights : ndarray
        (beats, components) in `basis.unit`.
    residuals : ndarray
        The RMS of what the basis leaves out, in `basis.unit`. It estimates the noise.
    distances : ndarray
        The RMS of the difference from the mean weights, in `basis.unit`.
    clusters : ndarray of int
        Numbered from 1, largest first.
    kinds : ndarray of str
        "dominant", "other" or "noisy".
    cluster_means, cluster_spreads : ndarray
        Each cluster's mean and standard deviation: (clusters, leads, points), like `basis.mean`.
    """

    name: str
    leads: tuple[str, ...]
    method: str
    basis: BeatBasis
    times_s: Floats = field(repr=False)
    intervals_s: Floats = field(repr=False)
    labels: Array = field(repr=False)
    weights: Floats = field(repr=False)
    residuals: Floats = field(repr=False)
    distances: Floats = field(repr=False)
    clusters: Ints = field(repr=False)
    kinds: Array = field(repr=False)
    cluster_means: Floats = field(repr=False)
    cluster_spreads: Floats = field(repr=False)
    _recording: Recording = field(repr=False)

    @property
    def counts(self) -> dict[str, int]:
        """How many beats are dominant, other and noisy."""
        return {kind: int(np.sum(self.kinds == kind)) for kind in KINDS}


def find_beats(record: Record | PathLike, *, leads: Leads | None = None) -> Floats:
    """Detect the beats of a recording, from all its ECG leads together.

    Parameters
    ----------
    record : Record or path
        A file is read a block at a time.
    leads : str or iterable of str or int, optional
        Names or positions of the leads to use. By default, all that may be ECG.

    Returns
    -------
    ndarray
        The time of each beat in seconds: (beats,) float64, sorted. There may be none.

    Raises
    ------
    DataError
        If the file cannot be read, or no signal looks like an ECG.

    Examples
    --------
    >>> len(ecgcodec.find_beats("data/mitdb/100"))
    2273
    """
    recording = open_recording(record, leads=leads)
    return np.concatenate([np.empty(0), *map(Tracker(recording.fs).times_s, recording.blocks())])


def analyse_beats(
    record: Record | PathLike,
    *,
    annotations: PathLike | None = None,
    times_s: Sequence[float] | Floats | None = None,
    basis: BeatBasis | PathLike | None = None,
    band_hz: Sequence[float] | None = None,
    window_ms: float | None = None,
    components: ComponentCount = None,
    method: Literal["kmeans", "online"] | None = None,
    clusters: int | None = None,
    timing: bool = True,
    algorithm: int | None = None,
    threshold: float | None = None,
    leads: Leads | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
    progress: Progress | None = None,
) -> BeatAnalysis:
    """Describe each beat of a record by its principal components, and cluster the beats.

    Parameters
    ----------
    record : Record or path
        A file is read a block at a time.
    annotations : str or path, optional
        An extension such as "atr", or a file, that places the beats. Its labels are carried along, and not used.
    times_s : sequence of float, optional
        The beats' times in rising order. With neither this nor `annotations`, beats are detected.
    basis : BeatBasis or path, optional
        A basis from `fit_beat_basis`, or its saved file. By default, one is fitted on this record.
    band_hz : pair of float, optional
        The pass band. The default is (1, 40), and a low edge of 0 is no edge.
    window_ms : float, optional
        The length of a beat, centred on its fiducial point. The default is 280.
    components : int or "press", optional
        How many principal components to keep, from 1 to 20. "press" chooses by cross-validation. The default is 8,
        or fewer where there are few beats.
    method : {"kmeans", "online"}, optional
        The default is k-means, unless `algorithm` or `threshold` is given.
    clusters : int, optional
        For k-means, the number of clusters. By default, 25 are made and the close ones merged.
    timing : bool
        For k-means, whether RR intervals count beside shape.
    algorithm : int, optional
        For the online method, its number in Rappaport et al. (1982). The default is 19.
    threshold : float, optional
        For the online method, the distance at which a beat starts a new cluster.
    leads : str or iterable of str or int, optional
        Names or positions of the leads to use. By default, all that may be ECG.
    start_s, seconds : float, optional
        The stretch to analyse. By default, the whole record.
    fs, units, salvage : optional
        How to read a file, as for `read`.
    progress : callable, optional
        Called after each block with the frames done and their total.

    Returns
    -------
    BeatAnalysis
        Each beat's time, weights and cluster.

    Raises
    ------
    UsageError
        If an option is out of range, or belongs to the other method.
    DataError
        If a file cannot be read, no signal looks like an ECG, or the record lacks the leads of `basis`.

    Examples
    --------
    >>> beats = ecgcodec.analyse_beats("data/mitdb/100", annotations="atr", seconds=60, components=4)
    >>> beats.weights.shape
    (74, 4)
    """
    check_components(components)
    clusterer = choose_clusterer(method, clusters, timing, algorithm, threshold)
    basis = basis if basis is None or isinstance(basis, BeatBasis) else read_basis(basis)
    window = Window.of(band_hz, window_ms) if basis is None else _window_of(basis, band_hz, window_ms)
    recording = open_recording(
        record, leads=leads, start_s=start_s, seconds=seconds, fs=fs, units=units, salvage=salvage
    )
    if basis is not None:
        recording = _leads_for(basis, recording, chosen=leads is not None)
    given_s, labels = given_beats(recording, annotations, times_s)
    found_s, patterns = cut_beats(recording, given_s, window.band_hz, (basis or window).offsets_s, progress)
    if basis is None:
        basis = fit_basis(patterns, lead_names([recording]), recording.unit, window, components)
    else:
        basis = truncated(basis, components)
    weights, residuals, valid_shares = project(basis, patterns)
    size, intervals_s = _typical_size(patterns), _intervals_s(recording, found_s)
    if isinstance(clusterer, KMeansClusterer):
        numbers = clusterer.cluster(weights / size, intervals_s)
    else:
        numbers = clusterer.cluster(recording, found_s, window.band_hz)
    means, spreads = cluster_shapes(patterns, numbers)
    return BeatAnalysis(
        recording.name,
        tuple(recording.names),
        str(clusterer),
        basis,
        times_s=found_s,
        intervals_s=intervals_s,
        labels=np.full(len(found_s), "") if labels is None else labels,
        weights=weights,
        residuals=residuals,
        distances=np.linalg.norm(weights - weights.sum(axis=0) / max(len(weights), 1), axis=1),
        clusters=numbers,
        kinds=beat_kinds(numbers, means, residuals, valid_shares, size),
        cluster_means=means,
        cluster_spreads=spreads,
        _recording=replace(recording, files=recording.files_with(annotations)),
    )


def given_beats(
    recording: Recording, annotations: PathLike | None, times_s: Sequence[float] | Floats | None = None
) -> tuple[Floats | None, Array | None]:
    """The times and labels of the given beats that lie in the stretch being analysed, or None for the detector's."""
    labels = None
    if annotations is not None:
        if times_s is not None:
            raise UsageError("Give annotations or times_s, not both.")
        times_s, labels = recording.annotated_beats(annotations)
    if times_s is None:
        return None, None
    times = np.asarray(times_s, np.float64)
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise UsageError("times_s must be a list of seconds in rising order.")
    if outside := int(np.sum((times < 0) | (times >= recording.seconds))):
        warn(
            f"{outside:,} beats lie outside the {recording.seconds:g} s of record {recording.name!r}, and are left out."
        )
    inside = slice(*np.searchsorted(times, recording.span_s))
    return times[inside], None if labels is None else labels[inside]


def _window_of(basis: BeatBasis, band_hz: Sequence[float] | None, window_ms: float | None) -> Window:
    own = Window(basis.band_hz, basis.window_ms)
    if Window.of(own.band_hz if band_hz is None else band_hz, own.window_ms if window_ms is None else window_ms) != own:
        low, high = own.band_hz
        raise UsageError(f"The basis fixes the band at {low:g}-{high:g} Hz and the window at {own.window_ms:g} ms.")
    return own


def _leads_for(basis: BeatBasis, recording: Recording, *, chosen: bool) -> Recording:
    """The leads that the basis names, or those that the user has `chosen` to stand for them."""
    wanted = f"{len(basis.leads)} lead{'s' * (len(basis.leads) > 1)} ({', '.join(basis.leads)})"
    if not chosen:
        try:
            recording = recording.select(find_leads(recording.header.names, basis.leads))
        except (DataError, UsageError) as error:
            way_out = "Name those to use in their place with --leads."
            raise DataError(f"The basis takes {wanted}. Record {recording.name!r}: {error} {way_out}") from error
    if len(recording.positions) != len(basis.leads):
        raise UsageError(f"The basis takes {wanted}, and --leads names {len(recording.positions)}.")
    if recording.unit != basis.unit:
        unknown = f"record {recording.name!r}" if basis.unit else "the basis"
        raise DataError(f"The unit of {unknown} is unknown or no voltage, so the two cannot be compared. See --units.")
    return recording


def _typical_size(patterns: Array) -> float:
    """The median RMS of the beats, or 1 where that is nothing."""
    some = subsample(patterns, _SIZE_BEATS).astype(np.float64)
    sizes = np.sqrt(np.nansum(some**2, axis=(1, 2)) / np.maximum(np.sum(~np.isnan(some), axis=(1, 2)), 1))
    return float(np.median(sizes) or 1) if len(sizes) else 1.0


def _intervals_s(recording: Recording, times_s: Floats) -> Floats:
    pauses_s = [frame / recording.header.frame_rate for frame, _ in recording.header.breaks]
    paused = np.diff(np.searchsorted(pauses_s, times_s, "right"), prepend=-1) > 0
    return np.where(paused, np.nan, np.diff(times_s, prepend=0))


def summarise(analysis: BeatAnalysis) -> dict[str, Any]:
    """`purity` is the share of beats that have their cluster's commonest label, or None without labels."""
    clusters = []
    for cluster in range(1, len(analysis.cluster_means) + 1):
        members = analysis.clusters == cluster
        intervals_s = analysis.intervals_s[members & ~np.isnan(analysis.intervals_s)]
        clusters.append(
            {
                "cluster": cluster,
                "beats": int(members.sum()),
                "kind": Counter(analysis.kinds[members].tolist()).most_common(1)[0][0],
                "interval_s": float(np.median(intervals_s)) if len(intervals_s) else None,
                "labels": dict(Counter(filter(None, analysis.labels[members].tolist())).most_common()),
            }
        )
    beats, components = analysis.weights.shape
    agreeing = sum(max(cluster["labels"].values(), default=0) for cluster in clusters)
    return {
        "name": analysis.name,
        "leads": analysis.leads,
        "beats": beats,
        **analysis.counts,
        "components": components,
        "explained": float(analysis.basis.explained[:components].sum()),
        "method": analysis.method,
        "purity": agreeing / beats if agreeing else None,
        "clusters": clusters,
    }

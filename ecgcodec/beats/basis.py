"""A basis of beat shapes, beats as weights on it, and its JSON file, whose fields docs/beats.md describes.

After Moody and Mark, "QRS morphology representation and noise estimation using the Karhunen-Loeve transform",
Computers in Cardiology 16, 1989.
"""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.patterns import Window
from ecgcodec.beats.pca import fill_with_means, principal_components
from ecgcodec.beats.press import best_rank, press_curve
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.limits import MAX_SIGNALS
from ecgcodec.staging import PathLike, staged_file

ComponentCount = int | Literal["press"] | None

MAX_COMPONENTS = 20
_USUAL_COMPONENTS = 8
_BEATS_PER_COMPONENT = 3  # With fewer, the basis takes in the noise and the residual no longer shows it.
_MOST_VALUES = 1 << 23  # In the matrix that is factored.
_PRESS_BEATS, _PRESS_PIECES = 2000, 8
_CHUNK_VALUES = 1 << 20

FORMAT, VERSION = "ecgcodec beat basis", 1
_MAX_BYTES = 256 << 20
_MAX_POINTS = 8192
_LARGEST_VALUE = 1e30
_ARRAYS = {"mean": 2, "shapes": 3, "explained": 1, "press": 1}


@dataclass(frozen=True, eq=False)
class BeatBasis:
    """Principal components of beats: a beat is close to `mean + np.tensordot(weights, shapes, 1)`.

    Attributes
    ----------
    leads : tuple of str
        The leads that it covers.
    unit : str
        "uV", or empty if unknown.
    band_hz : tuple of float
        The pass band of the beats.
    window_ms : float
        The length of a beat.
    beats : int
        How many beats were fitted.
    mean : ndarray
        (leads, points) in `unit`, at the times `offsets_s`.
    shapes : ndarray
        (components, leads, points). They are orthogonal with an RMS of 1, so a weight is the RMS that its shape adds.
    explained : ndarray
        The share of the variance along each of the first components, kept or not.
    press : ndarray
        The cross-validated error with 0, 1, 2... components, over that with none.
    """

    leads: tuple[str, ...]
    unit: str
    band_hz: tuple[float, float]
    window_ms: float
    beats: int
    mean: Floats = field(repr=False)
    shapes: Floats = field(repr=False)
    explained: Floats = field(repr=False)
    press: Floats = field(repr=False)

    @property
    def offsets_s(self) -> Floats:
        """The time of each point from the fiducial point: (points,) in seconds."""
        return np.linspace(-self.window_ms / 2000, self.window_ms / 2000, self.mean.shape[1])

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the JSON file that `analyse_beats(basis=path)` and `ecgcodec beats --basis` read.

        Parameters
        ----------
        path : path
            Where to write.
        force : bool
            Replace a file that exists.

        Raises
        ------
        DataError
            If `path` exists without `force`, or the basis has no components.
        """
        with staged_file(path, force=force) as temporary:
            temporary.write_bytes(basis_bytes(self))


def check_components(components: ComponentCount) -> None:
    whole = isinstance(components, int | np.integer) and 1 <= components <= MAX_COMPONENTS
    if not whole and components not in (None, "press"):
        raise UsageError(f"--components must be from 1 to {MAX_COMPONENTS}, or press, not {components!r}.")


def most_beats(pattern_values: int) -> int:
    """How many beats a basis is fitted on, at most."""
    return max(_MOST_VALUES // pattern_values, _BEATS_PER_COMPONENT * MAX_COMPONENTS)


def subsample(rows: Array, count: int) -> Array:
    """At most `count` rows, in order. Chosen at random, since every n-th beat of a bigeminy is all of one kind."""
    if len(rows) <= count:
        return rows
    return np.asarray(rows[np.sort(np.random.default_rng(0).choice(len(rows), count, replace=False))])


def fit_basis(patterns: Array, leads: list[str], unit: str, window: Window, components: ComponentCount) -> BeatBasis:
    """The principal components of `patterns` (beats, leads, points), in which NaN is invalid."""
    shape, length = patterns.shape[1:], patterns.shape[1] * patterns.shape[2]
    rows = fill_with_means(subsample(patterns, most_beats(length)).reshape(-1, length).astype(np.float64))
    fitted = principal_components(rows, min(MAX_COMPONENTS, len(rows) - 1))
    explained = fitted.singular_values**2 / (np.sum((rows - fitted.mean) ** 2) or 1)
    press = press_curve(subsample(rows, _PRESS_BEATS), len(explained), pieces=_PRESS_PIECES)
    press = press[np.isfinite(press)] / (press[0] or 1)
    mean, shapes = fitted.mean.reshape(shape), np.sqrt(length) * fitted.basis.reshape(-1, *shape)
    basis = BeatBasis(tuple(leads), unit, window.band_hz, window.window_ms, len(rows), mean, shapes, explained, press)
    if components is None:
        return replace(basis, shapes=shapes[: np.clip(len(rows) // _BEATS_PER_COMPONENT, 1, _USUAL_COMPONENTS)])
    return truncated(basis, components)


def truncated(basis: BeatBasis, components: ComponentCount) -> BeatBasis:
    if components is None:
        return basis
    if components == "press":
        return replace(basis, shapes=basis.shapes[: max(1, best_rank(basis.press))])
    if components > len(basis.shapes) and basis.beats:
        warn(f"The basis has only {len(basis.shapes)} components, which are used in place of {components}.")
    return replace(basis, shapes=basis.shapes[:components])


def project(basis: BeatBasis, patterns: Array) -> tuple[Floats, Floats, Floats]:
    """Each beat's weights, the RMS of what they leave unexplained, and the share of its pattern that is valid.

    An invalid point is taken to equal the mean, and is left out of the RMS.
    """
    length = basis.mean.size
    rows, shapes = patterns.reshape(-1, length), basis.shapes.reshape(-1, length)
    weights, squares, counts = np.empty((len(rows), len(shapes))), np.empty(len(rows)), np.empty(len(rows))
    step = max(1, _CHUNK_VALUES // length)
    for part in (slice(first, first + step) for first in range(0, len(rows), step)):
        valid = ~np.isnan(rows[part])
        centred = np.where(valid, rows[part] - basis.mean.ravel(), 0)
        weights[part] = centred @ shapes.T / length
        squares[part] = np.sum((centred - weights[part] @ shapes) ** 2, axis=1, where=valid)
        counts[part] = valid.sum(axis=1)
    return weights, np.sqrt(squares / np.where(counts, counts, np.nan)), counts / length


def basis_bytes(basis: BeatBasis) -> bytes:
    if not len(basis.shapes):
        raise DataError(f"A basis takes at least 2 beats to fit, and there are {basis.beats}.")
    fields = {"format": FORMAT, "version": VERSION} | vars(basis)
    lines = (f'"{name}": {json.dumps(value, default=np.ndarray.tolist)}' for name, value in fields.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_basis(path: PathLike) -> BeatBasis:
    path = Path(path)
    if not path.is_file():
        raise DataError(f"The basis file {path} does not exist. --save-basis makes one.")
    try:
        fields = json.loads(path.read_bytes()) if path.stat().st_size <= _MAX_BYTES else None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not a basis file: it is not JSON in UTF-8 ({error}).") from error
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise DataError(f'{path} is not a basis file, whose "format" is "{FORMAT}". --save-basis makes one.')
    if fields.get("version") != VERSION:
        raise DataError(f"{path} is a basis of version {fields.get('version')!r}. Upgrade ecgcodec to read it.")
    try:
        return _parse(fields)
    except KeyError as error:
        raise DataError(f"The basis in {path} is damaged: it has no {error}.") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"The basis in {path} is damaged: {str(error).rstrip('.')}.") from error


def _parse(fields: dict[str, Any]) -> BeatBasis:
    window, leads = Window.of(list(fields["band_hz"]), float(fields["window_ms"])), fields["leads"]
    mean, shapes, explained, press = (_array(fields, name, dimensions) for name, dimensions in _ARRAYS.items())
    if not isinstance(leads, list) or not all(isinstance(lead, str) for lead in leads) or len(leads) > MAX_SIGNALS:
        raise ValueError("the leads are not a list of names")
    if fields["unit"] not in ("uV", ""):
        raise ValueError("the unit is neither uV nor empty")
    fits = shapes.shape[1:] == mean.shape and len(mean) == len(leads) and 2 <= mean.shape[1] <= _MAX_POINTS
    if not fits or not len(shapes) <= len(explained) <= MAX_COMPONENTS or not 0 < len(press) <= MAX_COMPONENTS + 1:
        raise ValueError("its arrays differ in size")
    rows = shapes.reshape(len(shapes), -1)
    if not np.allclose(rows @ rows.T / mean.size, np.eye(len(rows)), rtol=0, atol=1e-4):
        raise ValueError("the shapes are not orthogonal with an RMS of 1")
    settings = tuple(leads), fields["unit"], window.band_hz, window.window_ms, int(fields["beats"])
    return BeatBasis(*settings, mean, shapes, explained, press)


def _array(fields: dict[str, Any], name: str, dimensions: int) -> Floats:
    values = np.array(fields[name], np.float64)
    if values.ndim != dimensions or not (np.abs(values) < _LARGEST_VALUE).all():
        raise ValueError(f"{name} is not a {dimensions}-dimensional array of numbers")
    return values

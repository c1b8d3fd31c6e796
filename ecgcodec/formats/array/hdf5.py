"""The arrays in an HDF5 file, which may be a MATLAB file of version 7.3."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.array.npy import is_sample_type
from ecgcodec.formats.array.stored import File, StoredArray, check_array_count

MAX_CHUNK_BYTES = 1 << 30

_MATLAB_NUMBERS = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


@dataclass(frozen=True)
class _Dataset(StoredArray):
    """MATLAB stores an array with its axes reversed. One that `is_reversed` is given as MATLAB shows it."""

    file: File
    name: str
    is_reversed: bool

    def read(self, axis: int, first: int, end: int) -> Array:
        where = [slice(first, end) if each == axis else slice(None) for each in range(len(self.shape))]
        with _opened(self.file) as opened:
            values = opened[self.name][tuple(where[:: -1 if self.is_reversed else 1])]
        return np.asarray(values.T if self.is_reversed else values)


def list_items(file: File) -> dict[str, StoredArray | None]:
    """Each dataset by its path, and None for one that is not numbers. No link to another file is followed."""
    items: dict[str, StoredArray | None] = {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            items[str(name)] = _array(file, name, item)
            check_array_count(file.path, len(items))

    with _opened(file) as opened:
        opened.visititems(add)
    if "ecgcodec" in items:
        raise DataError(f"{file.path} is an HDF5 file and an ecgcodec archive: use decompress or open_archive.")
    return items


def _array(file: File, name: str, dataset: Any) -> StoredArray | None:
    if dataset.shape is None or dataset.is_virtual or dataset.external or not is_sample_type(dataset.dtype.str):
        return None
    attributes: dict[str, float | str] = {}
    for holder in (dataset.file, dataset.parent, dataset):
        attributes |= dict(_scalars(holder.attrs))
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    if attributes.get("MATLAB_class", "double") not in _MATLAB_NUMBERS or chunk_bytes > MAX_CHUNK_BYTES:
        return None
    is_reversed = "MATLAB_class" in attributes
    shape = dataset.shape[:: -1 if is_reversed else 1] or (1,)
    if not dataset.shape:
        return _Scalar(shape, dataset.dtype.str, float(dataset[()]))
    return _Dataset(shape, dataset.dtype.str, file, name, is_reversed, attributes=tuple(attributes.items()))


@dataclass(frozen=True)
class _Scalar(StoredArray):
    value: float

    def read(self, axis: int, first: int, end: int) -> Array:
        return np.array([self.value])


def _scalars(attributes: Any) -> Iterator[tuple[str, float | str]]:
    for key in attributes:
        if math.prod(attributes.get_id(key).shape or ()) == 1 and np.size(value := attributes[key]) == 1:
            value = np.asarray(value).item()
            if isinstance(value, bytes | str | int | float):
                yield key, value.decode(errors="replace") if isinstance(value, bytes) else value


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    try:
        with file.path.open("rb") as raw, h5py.File(raw, "r") as opened:
            yield opened
    except DataError:
        raise
    except (KeyError, OSError, OverflowError, RuntimeError, TypeError, ValueError) as error:
        raise DataError(f"{file.path} cannot be read as HDF5: {error!s:.200}") from error

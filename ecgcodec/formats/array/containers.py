"""Choose one array in a .npz, MATLAB or HDF5 file, and find the rate and unit that are stored beside it."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from ecgcodec.errors import DataError
from ecgcodec.formats.array.stored import File, StoredArray
from ecgcodec.formats.registry import load
from ecgcodec.formats.source import NoSignalsError

MAX_EXPANSION = 200

_FREE_BYTES = 64 << 20  # An array up to this size may be compressed by any ratio.
_FEWEST_VALUES = 16
_LISTED = 12
_RATE_NAME = re.compile(r"fs|s_?rate|sfreq|sampl(e|ing)[ _]?(rate|freq(uency)?)([ _]?hz)?", re.I)
_UNIT_NAME = re.compile("units?", re.I)


@dataclass(frozen=True)
class Choice:
    """An array, the record in it that was asked for if any, and words for the items that it leaves out."""

    name: str
    array: StoredArray
    index: int | None
    rate: float | None
    unit: str
    others: str


@lru_cache(maxsize=1)
def choose_array(file: File, format: str, dataset: str | None) -> Choice:
    """The array that `dataset` names, or else the only one that could be a recording.

    The choice is cached, since each record of a stack opens its file again.
    """
    items: dict[str, StoredArray | None] = load(f"array.{format}:list_items")(file)
    arrays = {name: array for name, array in items.items() if array}
    name, index = _find(file, arrays, dataset)
    if arrays[name].nbytes > _FREE_BYTES + MAX_EXPANSION * file.size:
        raise DataError(
            f"{file.path} declares {arrays[name].nbytes:,} bytes in {name!r}, which is past the limit of "
            f"{MAX_EXPANSION} times the file's size. Save the array without compression."
        )
    attributes = dict(arrays[name].attributes)
    rates = [value for key, value in attributes.items() if _RATE_NAME.fullmatch(key) and not isinstance(value, str)]
    rate_names = _rates_beside(name, arrays)
    rates += [float(arrays[each].read(0, 0, 1).item()) for each in rate_names]
    unit = next((value for key, value in attributes.items() if _UNIT_NAME.fullmatch(key)), "")
    others = [repr(each) for each in items if each != name and each not in rate_names]
    return Choice(
        name,
        arrays[name],
        index,
        float(rates[0]) if len(set(rates)) == 1 and 0 < rates[0] < math.inf else None,
        unit if isinstance(unit, str) else "",
        f"other items ({_listed(others)})" if others else "",
    )


def record_index(words: str) -> int | None:
    return int(words) if re.fullmatch("[0-9]{1,18}", words) else None


def _find(file: File, arrays: dict[str, StoredArray], dataset: str | None) -> tuple[str, int | None]:
    usable = [name for name, array in arrays.items() if len(array.shape) <= 3 and array.size >= _FEWEST_VALUES]
    if dataset is None and len(usable) == 1:
        return usable[0], None
    wanted = (dataset or "").strip("/")
    for name in (wanted, wanted.replace(".", "/")):
        stack, _, index = name.rpartition("/")
        if name in arrays:
            return name, None
        if stack in arrays and len(arrays[stack].shape) == 3 and record_index(index) is not None:
            return stack, record_index(index)
    if not usable:
        raise NoSignalsError(f"{file.path} holds no array of numbers that could be a recording.")
    listing = _listed([f"{name!r} {arrays[name].shape}" for name in usable])
    problem = "holds several arrays" if dataset is None else f"has no array of numbers named {dataset!r}"
    raise DataError(f"{file.path} {problem}. Choose one with --dataset (dataset= in Python): {listing}.")


def _rates_beside(name: str, arrays: dict[str, StoredArray]) -> list[str]:
    """The single numbers that are named as a rate, in the array's own group or else the nearest above that has any."""
    rates = [each for each, array in arrays.items() if array.size == 1 and _RATE_NAME.fullmatch(each.split("/")[-1])]
    while name:
        name = name.rpartition("/")[0]
        if found := [each for each in rates if each.rpartition("/")[0] == name]:
            return found
    return []


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED)

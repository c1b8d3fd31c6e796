"""Array files and containers of arrays."""

from contextlib import suppress
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats.detect import CONTAINER_SUFFIXES, format_of
from ecgcodec.staging import PathLike


def stack_count(path: PathLike, dataset: str | None) -> int:
    """The number of records in a 3-D array that is wanted whole. Any other file has 0, even a damaged one."""
    if not str(path).lower().endswith((".npy", *CONTAINER_SUFFIXES)):
        return 0
    from ecgcodec.formats.array.containers import choose_array, record_index
    from ecgcodec.formats.array.npy import parse_header, read_header
    from ecgcodec.formats.array.stored import MAX_STACK_RECORDS, File

    shape: tuple[int, ...] = ()
    with suppress(DataError, OSError):
        format = format_of(path := Path(path))
        if format == "npy" and record_index(dataset or "") is None:
            shape = parse_header(read_header(path), path).shape
        elif (
            format in ("npz", "mat", "hdf5") and (choice := choose_array(File.at(path), format, dataset)).index is None
        ):
            shape = choice.array.shape
    return shape[0] if len(shape) == 3 and all(shape) and shape[0] <= MAX_STACK_RECORDS else 0

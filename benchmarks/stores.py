"""Size and reading speed of a training set in each kind of store: `python benchmarks/stores.py DATA`."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import wfdb
import zarr
from common import markdown_table, print_figures
from databases import packed

import ecgcodec

RECORDS, BATCH = 256, 32
BOUNDS = {"lossless": {}, "25 µV": {"max_error_uv": 25}}
Read = Callable[[np.ndarray], np.ndarray]


def stores(records: list[ecgcodec.Record], work: Path) -> Iterator[tuple[str, Path, Read]]:
    """Each store's name, its file or folder, and what reads some of its records as float32 millivolts."""
    digital = np.stack([record.digital for record in records]).astype(np.int16)
    gain, shape = records[0].signals[0].gain, digital.shape[1:]
    scale, chunks, names = np.float32(1 / gain), (1, *shape), [record.name for record in records]

    (folder := work / "wfdb").mkdir()
    for record in records:
        ecgcodec.write(record, folder / f"{record.name}.hea")
    yield "WFDB, raw", folder, lambda some: np.float32([wfdb.rdsamp(str(folder / names[at]))[0] for at in some])

    np.save(work / "a.npy", digital)
    mapped = np.load(work / "a.npy", mmap_mode="r")
    yield "`.npy` of int16, mapped", work / "a.npy", lambda some: mapped[some] * scale

    with h5py.File(work / "a.h5", "w") as file:
        file.create_dataset("ecg", data=digital, chunks=chunks, compression="gzip", shuffle=True)
    with h5py.File(work / "a.h5") as file:
        dataset = file["ecg"]
        yield "HDF5, shuffle and gzip", work / "a.h5", lambda some: np.stack([dataset[at] for at in some]) * scale

    def in_zarr(name: str, **codecs) -> tuple[Path, Read]:
        array = zarr.create_array(work / name, data=digital, chunks=chunks, **codecs)
        return work / name, lambda some: array.oindex[some] * scale

    def in_parquet(name: str, cells: list[bytes], compression: str, unpack) -> tuple[Path, Read]:
        pq.write_table(pa.table({"ecg": cells}), work / name, 1, compression=compression, write_statistics=False)
        file = pq.ParquetFile(work / name)

        def read(some: np.ndarray) -> np.ndarray:
            cells = file.read_row_groups(some.tolist(), use_threads=False)["ecg"].to_pylist()
            return np.stack([unpack(cell) for cell in cells], dtype=np.float32)

        return work / name, read

    blosc = zarr.codecs.BloscCodec(cname="zstd", clevel=5, shuffle="shuffle")
    yield "Zarr, Blosc with zstd", *in_zarr("blosc.zarr", compressors=blosc)
    cells = [one.T.tobytes() for one in digital]
    yield (
        "Parquet, zstd",
        *in_parquet(
            "zstd.parquet", cells, "zstd", lambda cell: np.frombuffer(cell, "<i2").reshape(-1, shape[0]).T * scale
        ),
    )
    for label, bound in BOUNDS.items():
        ecgcodec.compress(records, path := work / f"{len(bound)}.h5", jobs=1, **bound)
        with ecgcodec.open_archive(path) as archive:
            yield f"ecgcodec archive, {label}", path, lambda some: archive.read_many([names[at] for at in some], jobs=1)
    label, bound = list(BOUNDS.items())[-1]
    codec = {"name": "ecgcodec", "configuration": {"fs": records[0].fs, "units": "mV", "gain": gain, **bound}}
    yield f"ecgcodec in Zarr, {label}", *in_zarr("ours.zarr", serializer=codec, compressors=None)
    cells = [ecgcodec.encode(record, **bound) for record in records]
    yield (
        f"ecgcodec in Parquet, {label}",
        *in_parquet("ours.parquet", cells, "none", lambda cell: ecgcodec.decode(cell).physical),
    )


def tables(data: Path) -> str:
    with ecgcodec.open_archive(packed(data, "chapman.h5")) as archive:
        records = [archive.read(name) for name in archive.names[:RECORDS]]
    truth = np.stack([record.physical for record in records])
    batches = np.random.default_rng(0).permutation(RECORDS).reshape(-1, BATCH)
    rows = []
    with TemporaryDirectory() as work:
        for name, path, read in stores(records, Path(work)):
            error_uv = 1000 * max(np.nanmax(np.abs(read(some) - truth[some])) for some in batches)
            spans = []
            for _ in range(3):
                began = time.process_time()
                for some in batches:
                    read(some)
                spans.append(time.process_time() - began)
            size = sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
            rows.append((name, size / RECORDS, error_uv, RECORDS / min(spans)))
    table = markdown_table(
        ["Store", "Bytes a record", "Largest error, µV", "Records a second", "Times WFDB"],
        [
            [name, f"{size:,.0f}", f"{uv:.0f}", f"{rate:,.0f}", f"{rate / rows[0][3]:.1f}"]
            for name, size, uv, rate in rows
        ],
    )
    return (
        f"The first {RECORDS} Chapman records, on which nothing was fitted: 12 leads, 10 s at 500 Hz. Each store gives "
        f"shuffled batches of {BATCH} as float32 millivolts, from the system's file cache, with a record to a chunk or "
        f"row group. Speeds are by processor time, the best of three passes.\n\n{table}"
    )


if __name__ == "__main__":
    print_figures(tables)

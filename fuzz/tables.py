"""Text tables: any bytes are read or refused, and a table that is read comes back with the same bytes."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats import open_source, restore
from ecgcodec.record import Origin
from ecgcodec.staging import Staging

BLOCK = "Interval=\t0.002 s\nExcelDateTime=\t45356.5\t5/3/2024\nChannelTitle=\tECG\nRange=\t10 mV\nUnitName=\t*\n"
HEADS_AND_ROWS = (
    ("time (s),I (mV),II [uV],label\n", "{t:.3f},{v},{n},N\n"),
    ("sep=;\nZeit;I\ns;mV\n", "2024-03-05T12:30:{t:06.3f}+01:00;{n},5\r\n"),
    (BLOCK, "{t:g}\t{v}\t#* up\n"),
    ("2 msec/sample\n1 channels\nECG\nmV\nmin\tCH1\t\n\t100\t\n", "{t:g}\t{v}\t\n"),
    ('# {"a": {"sampling rate": 500, "column": ["nSeq", "A1"], "sensor": ["ECG"], "date": "2024-3-5"}}\n', "{n} {v}\n"),
    ("Datum,2024-03-05 13:30:15 +0100\nMessrate,512 Hertz\nAbleitung,Ableitung I\nEinheit,µV\n\n", "\u2212{n},25\n"),
    ("timestamp,ecg,hr\n", "170964181{t:.3f},{v}\n"),
    ("", "{v} {v} {n} {v} "),
)


def seeds() -> Iterator[bytes]:
    for head, row in HEADS_AND_ROWS:
        text = head + "".join(row.format(n=n, t=n / 500, v=(n * n % 17 - 8) / 8) for n in range(20))
        yield from (text.encode(), text.encode("utf-16"), (text * 2).encode())


def run(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "table.csv")).write_bytes(data)
        try:
            source = open_source(path, fs=500, verbatim=True)
            origin, blocks = Origin(source.format, source.envelope()), list(source.blocks())
        except DataError:
            return
        if source.format != "csv" or source.kept:
            return
        with Staging(folder) as staging:
            restore(origin, "exact", source.header, source.frames, blocks, staging.create, exact=True)
            restore(origin, "fresh", source.header, source.frames, blocks, staging.create, exact=False)
        assert staging.written[0].read_bytes() == data

"""Zip files: each is refused, or unpacks inside its folder."""

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from ecgcodec import DataError
from ecgcodec.formats.containers.zip import unpack_zip


def seeds() -> Iterator[bytes]:
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(buffer := BytesIO(), "w", method) as packed:
            for name in ("a/", "a/b.hea", "./c\\d", "é"):
                packed.writestr(name, name * 9)
        yield buffer.getvalue()


def run(data: bytes) -> None:
    with TemporaryDirectory() as name:
        path, folder = Path(name, "any.zip"), Path(name, "out")
        path.write_bytes(data)
        with suppress(DataError):
            unpack_zip(path, folder)
        assert set(Path(name).iterdir()) <= {path, folder}

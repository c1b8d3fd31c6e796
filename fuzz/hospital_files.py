"""What the targets of the five hospital formats share: a file is refused, or read and given back byte for byte."""

import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats import restore
from ecgcodec.formats.registry import FORMATS, load
from ecgcodec.formats.source import ReadOptions
from ecgcodec.record import Origin

EXAMPLES = Path(__file__).resolve().parents[1] / "tests" / "formats" / "frozen" / "hospital"


class Unclosed(io.BytesIO):
    def close(self) -> None:
        pass


def examples(format: str) -> Iterator[bytes]:
    return (path.read_bytes() for path in sorted(EXAMPLES.glob(f"{format}*")))


def check(format: str, data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "fuzzed")).write_bytes(data)
        try:
            source = load(FORMATS[format].opener)(path, ReadOptions(salvage=True))
        except DataError:
            return
        origin, file = Origin(format, source.envelope()), Unclosed()
        restore(origin, source.name, source.header, source.frames, source.blocks(), lambda _: file, exact=True)
        assert source.kept or file.getvalue() == data

"""The reader of GE MUSE XML."""

from collections.abc import Iterator

from hospital_files import check, examples


def seeds() -> Iterator[bytes]:
    return examples("muse")


def run(data: bytes) -> None:
    check("muse", data)

"""The reader of Philips Sierra XML."""

from collections.abc import Iterator

from hospital_files import check, examples


def seeds() -> Iterator[bytes]:
    return examples("sierra")


def run(data: bytes) -> None:
    check("sierra", data)

"""The reader of ISHNE."""

from collections.abc import Iterator

from hospital_files import check, examples


def seeds() -> Iterator[bytes]:
    return examples("ishne")


def run(data: bytes) -> None:
    check("ishne", data)

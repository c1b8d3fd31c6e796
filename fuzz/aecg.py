"""The reader of HL7 aECG."""

from collections.abc import Iterator

from hospital_files import check, examples


def seeds() -> Iterator[bytes]:
    return examples("aecg")


def run(data: bytes) -> None:
    check("aecg", data)

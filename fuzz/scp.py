"""The reader of SCP-ECG."""

from collections.abc import Iterator

from hospital_files import check, examples


def seeds() -> Iterator[bytes]:
    return examples("scp")


def run(data: bytes) -> None:
    check("scp", data)

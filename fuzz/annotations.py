"""WFDB annotation files: whatever parses is written back as the same annotations, and can be cut."""

from collections.abc import Iterator
from io import BytesIO

import numpy as np

from ecgcodec.formats import Annotations, cut_annotations, parse_annotations, write_annotations
from ecgcodec.formats.wfdb.annotation_bytes import AnnotationFile
from ecgcodec.header import Header, Signal

HEADER = Header(250, (Signal("I"), Signal("II")))


def seeds() -> Iterator[bytes]:
    for fs in (None, 1000.0):
        marks = Annotations(
            np.array([0, 5, 900, 2**32]), ('"', "N", "+", "t"), ("a", "", "(AFIB", ""), (0, 1, 0, 2), fs
        )
        write_annotations(marks, file := BytesIO())
        yield file.getvalue()


def run(data: bytes) -> None:
    file = AnnotationFile.parse(data)
    if file is None:
        return
    assert AnnotationFile.parse(file.to_bytes()) == file
    part = cut_annotations(data, HEADER, 5000, 3, 2000, [1])
    found = parse_annotations(part or b"")
    assert found is not None and (found.frames >= 0).all()

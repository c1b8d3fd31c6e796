"""Files in every format, to and from Record."""

from ecgcodec.formats.detect import find_records, locate
from ecgcodec.formats.parts import embedded_annotations, trim_comments, trim_origin
from ecgcodec.formats.reading import is_as_read, open_source, read
from ecgcodec.formats.source import NoSignalsError, Source, stem_of
from ecgcodec.formats.wfdb.annotations import (
    Annotations,
    cut_annotations,
    parse_annotations,
    read_annotations,
    write_annotations,
)
from ecgcodec.formats.writing import TARGETS, mark_lossy, restore, write

__all__ = [
    "TARGETS",
    "Annotations",
    "NoSignalsError",
    "Source",
    "cut_annotations",
    "embedded_annotations",
    "find_records",
    "is_as_read",
    "locate",
    "mark_lossy",
    "open_source",
    "parse_annotations",
    "read",
    "read_annotations",
    "restore",
    "stem_of",
    "trim_comments",
    "trim_origin",
    "write",
    "write_annotations",
]

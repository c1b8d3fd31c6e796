"""The bounds whose effect on a reading is measured."""

from dataclasses import replace

from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.quality import Quality
from ecgcodec.record import Record

BOUNDS = (Quality("max_error_uv", 25), Quality("rms_uv", 10), *(Quality("prdn", percent) for percent in (2, 5, 9)))


def round_trip(record: Record, quality: Quality) -> Record:
    """What an archive gives back of a record that is one block long."""
    return replace(record, samples=encode_block(record, quality).samples)


def flag(quality: Quality) -> str:
    return f"`--{quality.measure.replace('_', '-')} {quality.value:g}`"

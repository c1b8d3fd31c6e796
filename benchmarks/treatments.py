"""What is done to a record before it is read again: each bound, and the controls that it is set beside."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from hashlib import sha256
from pathlib import Path

import numpy as np
from common import CACHE
from scipy.signal import butter, sosfiltfilt

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.bench.settings import OURS, Setting
from ecgcodec.codec.block import decode_block
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.quality import Quality
from ecgcodec.record import Record

ORIGINAL = "Original"
BOUNDS = (
    *(Quality("max_error_uv", microvolts) for microvolts in (5, 10, 15, 25)),
    Quality("rms_uv", 10),
    *(Quality("prdn", percent) for percent in (2, 5, 9)),
)
LOW_PASS_HZ = 40


def flag(quality: Quality) -> str:
    return f"`{Setting(OURS, quality).flag}`"


@cache
def _encoder_digest() -> str:
    package = Path(ecgcodec.__file__).parent
    files = [
        *package.glob("*.py"),
        *(file for part in ("beats", "codec", "native/src") for file in (package / part).rglob("*.*")),
    ]
    return sha256(b"".join(file.read_bytes() for file in sorted(files) if file.suffix != ".pyc")).hexdigest()


@CACHE.cache(ignore=["record"])
def _coded(_encoder: str, _header: object, _samples: object, quality: Quality, record: Record) -> bytes:
    return encode_block(record, quality).data


def round_trip(record: Record, quality: Quality) -> Record:
    """What an archive gives back of a record that is one block long. It is coded again if the encoder has changed."""
    data = _coded(_encoder_digest(), record.header, record.digital, quality, record)
    return replace(record, samples=decode_block(data, record.header, record.frames))


def with_added(record: Record, millivolts: Floats) -> Record:
    leads = (record.physical + millivolts).T
    return replace(
        record, samples=tuple(signal.to_stored(lead) for signal, lead in zip(record.signals, leads, strict=True))
    )


def with_noise(record: Record, rms_uv: float) -> Record:
    random = np.random.default_rng(zlib.crc32(record.name.encode()))
    return with_added(record, random.normal(0, rms_uv / 1000, record.physical.shape))


def low_passed(record: Record) -> Record:
    """A fourth-order Butterworth filter, run forward and backward so that it delays nothing."""
    filtered = sosfiltfilt(butter(4, LOW_PASS_HZ, fs=record.fs, output="sos"), record.physical, axis=0)
    return with_added(record, filtered - record.physical)


TREATMENTS: dict[str, Callable[[Record], Record]] = {
    **{flag(quality): partial(round_trip, quality=quality) for quality in BOUNDS},
    **{f"Control: {rms_uv} µV of noise": partial(with_noise, rms_uv=rms_uv) for rms_uv in (5, 10)},
    f"Control: {LOW_PASS_HZ} Hz filter": low_passed,
}


def versions(record: Record) -> dict[str, Record]:
    return {ORIGINAL: record} | {name: treat(record) for name, treat in TREATMENTS.items()}

"""The options that decide an archive's bytes, and the keys under which finished work is remembered."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

import ecgcodec
from ecgcodec.archive.container.description import METHODS
from ecgcodec.errors import UsageError
from ecgcodec.header import Header
from ecgcodec.leads import find_leads
from ecgcodec.quality import Quality

KEY_BYTES = 16


@dataclass(frozen=True)
class Settings:
    quality: Quality
    method: Any = "auto"
    rank: Any = None
    leads: str | tuple[str | int, ...] | None = None
    start_s: float | None = None
    seconds: float | None = None
    fs: float | None = None
    units: str | None = None
    salvage: bool = False
    version: str = ecgcodec.__version__

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise UsageError(f"There is no method {self.method!r}. The methods are {', '.join(METHODS)}.")
        if self.method != "auto":
            from ecgcodec.codec.plain import check_plain_options

            check_plain_options(self.method, self.rank, self.quality)
        elif self.rank is not None:
            raise UsageError("--rank goes with --method lead-svd or --method beat-svd.")
        if isinstance(self.rank, np.integer):
            object.__setattr__(self, "rank", int(self.rank))
        Header(1.0, ()).frame_range(2**62, self.start_s and min(self.start_s, 1), self.seconds)

    @property
    def lossless(self) -> bool:
        return self.quality.measure == "lossless" and self.rank is None

    @property
    def selects(self) -> bool:
        return self.leads is not None or bool(self.start_s) or self.seconds is not None

    def positions(self, header: Header) -> list[int]:
        return list(range(len(header.signals))) if self.leads is None else find_leads(header.names, self.leads)


def key_of(*facts: object) -> bytes:
    return hashlib.blake2b(ascii(facts).encode(), digest_size=KEY_BYTES).digest()

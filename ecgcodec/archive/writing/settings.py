"""The options that decide an archive's bytes."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import ecgcodec
from ecgcodec.archive.container.description import METHODS
from ecgcodec.errors import DataError, UsageError
from ecgcodec.header import Header
from ecgcodec.leads import find_leads
from ecgcodec.limits import BLOCK_SAMPLES
from ecgcodec.quality import Quality

_MAX_RECORD_BLOCKS = 1 << 20  # Half of what a page of the index can list.


@dataclass(frozen=True)
class Settings:
    """The fields are the arguments of `compress`. `version` keeps a journal or a worker of another release out."""

    quality: Quality
    method: Any = "auto"
    rank: Any = None
    leads: str | tuple[str | int, ...] | None = None
    start_s: float | None = None
    seconds: float | None = None
    fs: float | None = None
    units: str | None = None
    salvage: bool = False
    block_s: float | None = None
    dataset: str | None = None
    convert: bool = False
    version: str = ecgcodec.__version__

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise UsageError(f"There is no method {self.method!r}. The methods are {', '.join(METHODS)}.")
        if self.method != "auto":
            from ecgcodec.codec.plain import check_plain_options

            check_plain_options(self.method, self.rank, self.quality)
        elif self.rank is not None:
            raise UsageError("--rank goes with --method lead-svd or --method beat-svd.")
        if self.block_s is not None and not 0 < self.block_s < math.inf:
            raise UsageError(f"--block-s must be a number above 0, not {self.block_s:g}.")
        if self.block_s is not None and self.method != "auto":
            raise UsageError(f"--block-s does not go with --method {self.method}, which stores a record in one piece.")
        if isinstance(self.rank, np.integer):
            object.__setattr__(self, "rank", int(self.rank))
        Header(1.0, ()).frame_range(2**62, self.start_s and min(self.start_s, 1), self.seconds)

    @property
    def lossless(self) -> bool:
        return self.quality.measure == "lossless" and self.rank is None

    @property
    def selects(self) -> bool:
        return self.leads is not None or bool(self.start_s) or self.seconds is not None

    def without_loss(self) -> "Settings":
        return replace(self, quality=Quality(), method="auto", rank=None)

    def exact(self) -> "Settings":
        """For an input that must come back whole, with its own bytes."""
        return replace(self.without_loss(), leads=None, start_s=None, seconds=None)

    def positions(self, header: Header) -> list[int]:
        return list(range(len(header.signals))) if self.leads is None else find_leads(header.names, self.leads)

    def block_count(self, header: Header, frames: int) -> int:
        if self.method != "auto":
            return min(frames, 1)
        longest = min(BLOCK_SAMPLES // header.frame_samples, (self.block_s or math.inf) * header.frame_rate + 0.5)
        count = -(-frames // max(int(longest), 1))
        if count > _MAX_RECORD_BLOCKS:
            raise DataError(
                f"It would have {count:,} blocks, and the limit is {_MAX_RECORD_BLOCKS:,}. Raise --block-s."
            )
        return count

"""The twelve-lead records that no model was trained on, and patterns of missing leads."""

from functools import cache
from pathlib import Path

import databases
import numpy as np
from common import records

import ecgcodec
from ecgcodec.arrays import Bools, Floats
from ecgcodec.errors import collect_warnings
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.record import Record
from ecgcodec.repair.gaps import Gap
from ecgcodec.repair.result import RepairResult

FS, SAMPLES = 500, 5000
LAST_PTBXL = 50
PATTERNS = ("All but one chest lead", "I, II and V2", "I and II", "A 3 by 4 printout")


@cache
def ptbxl(data: Path) -> tuple[list[Record], list[Record]]:
    """The records on which settings were chosen, and the last 50, on which none was."""
    found = [ecgcodec.read(path) for path in records(data, "ptbxl")]
    return found[:-LAST_PTBXL], found[-LAST_PTBXL:]


@cache
def chapman(data: Path) -> list[Record]:
    """The Chapman records, less those with a flat lead or invalid samples."""
    return [record for record in databases.chapman(data) if (record.physical.std(axis=0) > 0).all()]


def as_record(samples: Floats) -> Record:
    """Twelve leads (samples, 12) in mV, at 1 uV a step."""
    return Record.from_array(samples.round(3), fs=FS, names=TWELVE_LEADS, units="mV")


def quietly(record: Record, gaps: list[Gap] | None = None, method: str = "auto") -> RepairResult:
    with collect_warnings():
        return ecgcodec.repair_leads(record, gaps, method=method)


def recorded(pattern: str, turn: int) -> Bools:
    """(samples, 12): what one of PATTERNS holds. The missing chest lead goes by `turn`."""
    leads = np.arange(len(TWELVE_LEADS))
    printout = (np.arange(SAMPLES)[:, None] * 4 // SAMPLES == leads // 3) | (leads == 1)
    masks = (leads != 6 + turn % 6, np.isin(leads, [0, 1, 7]), leads < 2, printout)
    return np.broadcast_to(masks[PATTERNS.index(pattern)], (SAMPLES, len(leads)))

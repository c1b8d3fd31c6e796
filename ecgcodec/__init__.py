"""Make multilead ECG archives small, with a proven error bound, and restore lost leads.

The names in `__all__` are the public interface. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgcodec.archive.container.recovery import Damage as Damage
    from ecgcodec.archive.container.standalone import decode as decode
    from ecgcodec.archive.reading.decompression import Restoration as Restoration
    from ecgcodec.archive.reading.decompression import decompress as decompress
    from ecgcodec.archive.reading.reader import Archive as Archive
    from ecgcodec.archive.reading.reader import open_archive as open_archive
    from ecgcodec.archive.reading.record_info import RecordInfo as RecordInfo
    from ecgcodec.archive.reading.verification import Verification as Verification
    from ecgcodec.archive.reading.verification import verify as verify
    from ecgcodec.archive.summary import LeadSummary as LeadSummary
    from ecgcodec.archive.summary import RecordSummary as RecordSummary
    from ecgcodec.archive.summary import Summary as Summary
    from ecgcodec.archive.summary import UncodedRecord as UncodedRecord
    from ecgcodec.archive.writing.compression import compress as compress
    from ecgcodec.archive.writing.standalone import encode as encode
    from ecgcodec.beats.analysis import BeatAnalysis as BeatAnalysis
    from ecgcodec.beats.analysis import analyse_beats as analyse_beats
    from ecgcodec.beats.analysis import find_beats as find_beats
    from ecgcodec.beats.basis import BeatBasis as BeatBasis
    from ecgcodec.beats.shared_basis import fit_beat_basis as fit_beat_basis
    from ecgcodec.comparison.scoring import Comparison as Comparison
    from ecgcodec.comparison.scoring import LeadComparison as LeadComparison
    from ecgcodec.comparison.scoring import RecordComparison as RecordComparison
    from ecgcodec.comparison.scoring import compare as compare
    from ecgcodec.errors import DamagedArchiveError as DamagedArchiveError
    from ecgcodec.errors import DataError as DataError
    from ecgcodec.errors import EcgcodecError as EcgcodecError
    from ecgcodec.errors import EcgcodecWarning as EcgcodecWarning
    from ecgcodec.errors import UsageError as UsageError
    from ecgcodec.formats import read as read
    from ecgcodec.formats import write as write
    from ecgcodec.header import Header as Header
    from ecgcodec.header import Signal as Signal
    from ecgcodec.metrics import Figures as Figures
    from ecgcodec.record import Record as Record
    from ecgcodec.repair import find_faults as find_faults
    from ecgcodec.repair import find_swaps as find_swaps
    from ecgcodec.repair import repair_leads as repair_leads
    from ecgcodec.repair.result import Fault as Fault
    from ecgcodec.repair.result import Projection as Projection
    from ecgcodec.repair.result import RepairResult as RepairResult
    from ecgcodec.repair.result import Stretch as Stretch
    from ecgcodec.repair.result import Swap as Swap
    from ecgcodec.report.explorer.files import save_beats as save_beats

__version__ = "1.1.0"

# Each name is imported on first use, so that a program loads only what it calls.
_NAMES = {
    "archive.container.recovery": "Damage",
    "archive.container.standalone": "decode",
    "archive.reading.decompression": "Restoration decompress",
    "archive.reading.reader": "Archive open_archive",
    "archive.reading.record_info": "RecordInfo",
    "archive.reading.verification": "Verification verify",
    "archive.summary": "LeadSummary RecordSummary Summary UncodedRecord",
    "archive.writing.compression": "compress",
    "archive.writing.standalone": "encode",
    "beats.analysis": "BeatAnalysis analyse_beats find_beats",
    "beats.basis": "BeatBasis",
    "beats.shared_basis": "fit_beat_basis",
    "comparison.scoring": "Comparison LeadComparison RecordComparison compare",
    "errors": "DamagedArchiveError DataError EcgcodecError EcgcodecWarning UsageError",
    "formats": "read write",
    "header": "Header Signal",
    "metrics": "Figures",
    "record": "Record",
    "repair": "find_faults find_swaps repair_leads",
    "repair.result": "Fault Projection RepairResult Stretch Swap",
    "report.explorer.files": "save_beats",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgcodec' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"ecgcodec.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

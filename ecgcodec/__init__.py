"""Make multilead ECG archives small, with a proven error bound, and restore lost leads.

The names in `__all__` are the public interface. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgcodec.archive import compress as compress
    from ecgcodec.archive import decompress as decompress
    from ecgcodec.archive import open_archive as open_archive
    from ecgcodec.archive import verify as verify
    from ecgcodec.beats.analysis import analyse_beats as analyse_beats
    from ecgcodec.beats.analysis import find_beats as find_beats
    from ecgcodec.beats.shared_basis import fit_beat_basis as fit_beat_basis
    from ecgcodec.comparison.scoring import compare as compare
    from ecgcodec.errors import DamagedArchiveError as DamagedArchiveError
    from ecgcodec.errors import DataError as DataError
    from ecgcodec.errors import EcgcodecError as EcgcodecError
    from ecgcodec.errors import EcgcodecWarning as EcgcodecWarning
    from ecgcodec.errors import UsageError as UsageError
    from ecgcodec.formats import read as read
    from ecgcodec.formats import write as write
    from ecgcodec.record import Record as Record
    from ecgcodec.repair import find_faults as find_faults
    from ecgcodec.repair import repair_leads as repair_leads
    from ecgcodec.report.explorer.files import save_beats as save_beats

__version__ = "1.0.0"

# Each name is imported on first use, so that `ecgcodec --help` does not wait for numba, scipy or wfdb.
_HOMES = {
    "DamagedArchiveError": "errors",
    "DataError": "errors",
    "EcgcodecError": "errors",
    "EcgcodecWarning": "errors",
    "UsageError": "errors",
    "Record": "record",
    "read": "formats",
    "write": "formats",
    "compress": "archive",
    "decompress": "archive",
    "open_archive": "archive",
    "verify": "archive",
    "compare": "comparison.scoring",
    "repair_leads": "repair",
    "find_faults": "repair",
    "find_beats": "beats.analysis",
    "analyse_beats": "beats.analysis",
    "fit_beat_basis": "beats.shared_basis",
    "save_beats": "report.explorer.files",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgcodec' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"ecgcodec.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""Lead names and units, matched by meaning."""

import re
from collections.abc import Iterable, Sequence

from ecgcodec.errors import DataError, UsageError

LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
TWELVE_LEADS = LIMB_LEADS + CHEST_LEADS

# Each limb lead as a sum of leads I and II, by Einthoven's and Goldberger's definitions.
LIMB_WEIGHTS = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}

_STANDARD = {name.casefold(): name for name in TWELVE_LEADS} | {"di": "I", "dii": "II", "diii": "III"}
_DECORATION = re.compile(r"^(?:(?:ecg|ekg|lead)[\s_:.-]*)+|\s*\(.*\)$")
_ECG = re.compile(r"e[ck]g|^(?:ml|mcl)(?:i{1,3}|\d)$|^v\d?r?$", re.IGNORECASE)
_LONGEST_NAME = 200
_MICROVOLTS = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_UNIT_WORDS = {"nano": "n", "micro": "u", "mcv": "uv", "milli": "m", "volts": "v", "volt": "v", "\u03bc": "u"}


def standard_name(name: str) -> str | None:
    """The usual spelling of one of the twelve leads (`Lead II`, `AVR`), or None for any other signal."""
    return _STANDARD.get(_DECORATION.sub("", name.strip()[:_LONGEST_NAME].casefold()))


def is_ecg_name(name: str) -> bool:
    """Whether a name is that of an ECG lead, standard or not: `V2`, `MLII`, `ECG1`, `Resting EKG`."""
    return bool(standard_name(name) or _ECG.search(name))


def microvolts_per_unit(unit: str) -> float | None:
    """How many microvolts one `unit` is, or None if it is not a voltage."""
    short = unit.strip().casefold()
    for word, letter in _UNIT_WORDS.items():
        short = short.replace(word, letter)
    return _MICROVOLTS.get(short)


def find_lead(names: Sequence[str], wanted: str | int) -> int:
    """The position of a lead, given its name in any letter case, its position from 0, or `#position`."""
    if isinstance(wanted, str):
        found = _positions(names, wanted.strip())
    else:
        found = [int(wanted)] if 0 <= wanted < len(names) else []
    if not found:
        raise DataError(f"There is no lead {wanted!r}. The leads are {', '.join(map(repr, names))}.")
    if len(found) > 1:
        choices = " or ".join(f"#{position}" for position in found)
        raise DataError(f"{len(found)} leads are named {wanted!r}. Choose by position: {choices}.")
    return found[0]


def find_leads(names: Sequence[str], wanted: str | Iterable[str | int]) -> list[int]:
    """The positions of several leads, in the order asked. A string is one name or a comma-separated list."""
    if isinstance(wanted, str):
        wanted = [wanted] if wanted in names else wanted.split(",")
    positions = [find_lead(names, lead) for lead in wanted]
    if not positions:
        raise UsageError("The list of leads is empty.")
    for position in positions:
        if positions.count(position) > 1:
            raise UsageError(f"Lead {names[position]!r} is named twice.")
    return positions


def _positions(names: Sequence[str], wanted: str) -> list[int]:
    """The leads that match in the strictest way that any does."""
    meaning = standard_name(wanted)
    matches = (
        [position for position, name in enumerate(names) if name == wanted],
        [position for position, name in enumerate(names) if name.strip().casefold() == wanted.casefold()],
        [position for position, name in enumerate(names) if meaning and standard_name(name) == meaning],
        [position for position, name in enumerate(names) if wanted.casefold() in _name_and_remark(name)],
        [position for position in range(len(names)) if wanted == f"#{position}"],
    )
    return next((found for found in matches if found), [])


def _name_and_remark(name: str) -> tuple[str, ...]:
    """`A2 (ECG)` answers to `A2` and to `ECG`."""
    found = re.fullmatch(r"(.+) \((.+)\)", name[:200].casefold())
    return found.groups() if found else ()

"""BIDS physiological recordings: a table with no heading, whose rate, names and units are in JSON files.

See the BIDS specification, "Physiological recordings" and "The Inheritance Principle".
"""

import json
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ecgcodec.errors import DataError
from ecgcodec.formats.source import ReadOptions, check_header_size
from ecgcodec.formats.text import NUMBER, encoding_of, one_line, usual_unit
from ecgcodec.limits import MAX_RATE_HZ

_ENDING = "_physio.tsv.gz"
_ROOT_FILE = "dataset_description.json"
_MOST_LEVELS = 4  # The data type, the session, the subject and the root.


def find_sidecars(path: Path) -> list[Path]:
    """The JSON files that describe a physio recording, from the most general to its own. Other files have none."""
    if not path.name.endswith(_ENDING):
        return []
    stem = path.name.rpartition(".tsv")[0]
    folders = list(islice(path.absolute().parents, _MOST_LEVELS))
    depth = next((at for at, folder in enumerate(folders) if (folder / _ROOT_FILE).is_file()), 0)
    entities = set(stem.split("_"))
    return [
        file
        for folder in folders[depth::-1]
        for file in sorted(folder.glob("*physio.json"), key=lambda file: len(file.name))
        if set(file.stem.split("_")) <= entities
    ]


def with_sidecars(path: Path, options: ReadOptions) -> ReadOptions:
    """The options with what the JSON files say of a physio recording."""
    if not (sidecars := find_sidecars(path)):
        return options
    fields: dict[str, Any] = {}
    for sidecar in sidecars:
        fields |= _read(sidecar)
    rate, names = fields.get("SamplingFrequency", options.fs), fields.get("Columns")
    if isinstance(rate, str) and re.fullmatch(NUMBER, rate.strip()):
        rate = float(rate)
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 < rate <= MAX_RATE_HZ:
        raise DataError(f"{sidecars[-1]} gives {rate!r:.40} as the SamplingFrequency, not a rate in Hz. Correct it.")
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise DataError(f"{sidecars[-1]} gives no list of Columns for {path.name}. Correct it.")
    columns = tuple((one_line(name), _unit(fields.get(name))) for name in names)
    return replace(options, fs=float(rate), columns=columns)


def _read(path: Path) -> dict[str, Any]:
    check_header_size(path, path.stat().st_size)
    data = path.read_bytes()
    try:
        fields = json.loads(data.decode(encoding_of(data)).removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid JSON: {error!s:.100}. Correct it.") from error
    if not isinstance(fields, dict):
        raise DataError(f"{path} does not hold a JSON object. Correct it.")
    return fields


def _unit(description: object) -> str:
    unit = description.get("Units") if isinstance(description, dict) else None
    is_known = isinstance(unit, str) and unit.strip().lower() not in ("n/a", "arbitrary", "a.u.", "au")
    return usual_unit(one_line(str(unit))) if is_known else ""

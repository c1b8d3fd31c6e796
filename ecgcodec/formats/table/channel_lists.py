"""Headings that list the channels in some other way than a row of names above the columns."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ecgcodec.formats.table.cells import split_cells
from ecgcodec.formats.table.column_names import is_unit
from ecgcodec.formats.table.fields import rates_in

_KEYED_LIST = re.compile(r"[\s\ufeff#%/\"]*([A-Za-z][A-Za-z _]{1,30})[=:]\"?(.*)")
_NAME_KEYS = re.compile(r"(channel|signal|lead|column)s?[ _]?((title|name|label)s?)?|labels")
_UNIT_KEYS = re.compile(r"((channel|signal)[ _]?)?units?[ _]?(names?)?")
_CHANNEL_COUNT = re.compile(r"\W*(\d{1,4}) channels?\W*", re.I)
_NO_SENSOR = ("", "RAW", "CUSTOM")


@dataclass(frozen=True)
class ChannelList:
    """Names and units of a table's last columns, the `lines` that gave them, and any other fields in those lines."""

    names: list[str]
    units: list[str]
    lines: list[int]
    fields: list[tuple[str, str]] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)


def find_channel_list(lines: list[str], counts: range) -> ChannelList | None:
    """The first list that has one of `counts` channels."""
    lists = (found for read in (_json_lists, _pairs_of_lines, _keyed_rows) for found in read(lines))
    return next((found for found in lists if len(found.names) in counts), None)


def _keyed_rows(lines: list[str]) -> Iterator[ChannelList]:
    """A key, and then a value for each channel: `ChannelTitle=`, `UnitName=` and `Range=`, or `Leads: I, II`."""
    rows = {}
    for at, line in enumerate(lines):
        if found := _KEYED_LIST.fullmatch(line):
            values = found[2].removeprefix("\t").rstrip()
            separator = next((each for each in "\t;" if each in values), ",")
            rows[found[1].strip().casefold()] = at, split_cells(values.strip(",;"), separator)
    for key, (at, names) in rows.items():
        if not _NAME_KEYS.fullmatch(key) or not all(any(map(str.isalpha, name)) for name in names):
            continue
        units, used = [""] * len(names), [at]
        # A unit of its own replaces the one in a channel's input range.
        for unit_key in sorted(rows, key=lambda each: each != "range"):
            row, values = rows[unit_key]
            if len(values) == len(names) and (unit_key == "range" or _UNIT_KEYS.fullmatch(unit_key)):
                values = [
                    re.sub(r"^[-+\u00b1\d.,\s]+" if unit_key == "range" else r"^\*$", "", each) for each in values
                ]
                if len(names) > 1 or unit_key != "range" or is_unit(values[0]):
                    units = [value or unit for value, unit in zip(values, units, strict=True)]
                    used.append(row)
        # Rows of limits are not comments either, or they would stay with a part that leaves their channel out.
        used += [row for row, values in rows.values() if len(values) == len(names) > 1 and _are_limits(values)]
        yield ChannelList(names, units, used)


def _are_limits(values: list[str]) -> bool:
    return all(re.fullmatch(r"\*|[-+]?[\d.,]+", value) for value in values)


def _pairs_of_lines(lines: list[str]) -> Iterator[ChannelList]:
    """`2 channels`, and then a line with the name and a line with the unit of each."""
    for at, line in enumerate(lines):
        if found := _CHANNEL_COUNT.fullmatch(line[:100]):
            end = at + 1 + 2 * int(found[1])
            pairs = [each.strip(' \t,;"') for each in lines[at + 1 : end]]
            if end <= len(lines) and any(map(is_unit, pairs[1::2])) and not any("\t" in each for each in pairs):
                yield ChannelList(pairs[::2], pairs[1::2], list(range(at + 1, end)))
            return


def _json_lists(lines: list[str]) -> Iterator[ChannelList]:
    """A line of JSON with a list of columns, or with an object for each device that has one."""
    for at, line in enumerate(lines):
        try:
            top = json.loads(line[line.index("{") :]) if line.rstrip().endswith("}") else {}
        except (RecursionError, ValueError):
            continue
        objects = [_lower_keys(each) for each in (top, *top.values()) if isinstance(each, dict)]
        devices = [each for each in objects if _json_names(each)]
        devices.sort(key=lambda each: position if isinstance(position := each.get("position"), int) else 0)
        if devices:
            names = [name for device in devices for name in _json_names(device)]
            units = [unit for device in devices for unit in _json_units(device)]
            scalars = [(key, str(value)) for key, value in devices[0].items() if isinstance(value, str | int | float)]
            rates = [rate for key, value in scalars for rate in rates_in(f"{key}: {value}")]
            yield ChannelList(names, units, [at], scalars, rates)


def _lower_keys(fields: dict[str, Any]) -> dict[str, Any]:
    return {key.casefold(): value for key, value in fields.items()}


def _strings(device: dict[str, Any], *keys: str) -> list[str]:
    lists = (value for key in keys if isinstance(value := device.get(key), list))
    return next((each for each in lists if each and all(isinstance(item, str) for item in each)), [])


def _json_names(device: dict[str, Any]) -> list[str]:
    """The sensors belong to the last columns, and follow their names in brackets: `A2 (ECG)`."""
    names = _strings(device, "column", "columns", "channels", "leads", "names", "labels")
    sensors = _at_the_end(_strings(device, "sensor", "sensors"), len(names))
    return [
        name if sensor.upper() in (*_NO_SENSOR, name.upper()) else f"{name} ({sensor})"
        for name, sensor in zip(names, sensors, strict=True)
    ]


def _json_units(device: dict[str, Any]) -> list[str]:
    count, shared = len(_json_names(device)), device.get("units", device.get("unit"))
    return [shared] * count if isinstance(shared, str) else _at_the_end(_strings(device, "units", "unit"), count)


def _at_the_end(values: list[str], count: int) -> list[str]:
    return [""] * (count - len(values)) + values if len(values) <= count else [""] * count

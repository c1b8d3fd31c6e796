"""One HTML file from a package's template, style and scripts, with its data inside."""

import base64
import re
from collections.abc import Iterable
from importlib.resources import files

import ecgcodec
from ecgcodec.report.text import to_json


def fill_page(package: str, stem: str, scripts: Iterable[str], data: object, **markup: str) -> str:
    """Fill each `{{field}}` of `stem`.html. Text in `data` cannot close its element; `markup` is not escaped."""

    def asset(name: str) -> str:
        return files(package).joinpath(name).read_text(encoding="utf-8")

    parts = markup | {
        "version": ecgcodec.__version__,
        "style": asset(f"{stem}.css"),
        "data": to_json(data, indent=None).replace("<", "\\u003c"),
        "script": "\n".join(asset(f"{name}.js") for name in scripts),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda field: parts[field[1]], asset(f"{stem}.html"))


def base64_text(data: bytes) -> str:
    return base64.b64encode(data).decode()

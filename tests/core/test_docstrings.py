"""Everything public is documented, and each example in a docstring gives what it says."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import ecgcodec

API_PAGE = Path(__file__).parents[2] / "docs" / "api.md"


def public():
    for name in ecgcodec.__all__:
        yield name, (value := getattr(ecgcodec, name))
        if inspect.isclass(value):
            fields = {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
            members = (member for member in vars(value) if not member.startswith("_") and member not in fields)
            yield from ((f"{name}.{member}", getattr(value, member)) for member in members)


PUBLIC = dict(public())


def entries(docstring, section):
    """The names that a numpydoc section lists."""
    body = re.search(rf"^{section}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", docstring, re.MULTILINE | re.DOTALL)
    return {
        name for line in re.findall(r"^(\S.*?)(?: :|$)", body[1] if body else "", re.M) for name in line.split(", ")
    }


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_covers_each_parameter_and_field(name):
    value = PUBLIC[name]
    docstring = inspect.getdoc(value)
    assert docstring
    if dataclasses.is_dataclass(value):
        assert entries(docstring, "Attributes") >= {f.name for f in dataclasses.fields(value) if f.name[0] != "_"}
    elif inspect.isroutine(value) and callable(value):
        signature = inspect.signature(value)
        assert entries(docstring, "Parameters") == set(signature.parameters) - {"self"}
        assert signature.return_annotation is None or entries(docstring, "Returns")
        assert "." in name or (entries(docstring, "Raises") and ">>>" in docstring)


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (inspect.getdoc(value) or "")])
def test_the_example_gives_what_it_says(name, data, tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(data)
    monkeypatch.chdir(tmp_path)
    names = {"ecgcodec": ecgcodec, "np": np}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, None)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example).failed


def test_the_reference_page_lists_every_name():
    assert sorted(re.findall(r"^::: ecgcodec\.(\w+)", API_PAGE.read_text(encoding="utf-8"), re.M)) == ecgcodec.__all__

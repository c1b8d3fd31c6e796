"""Take the zip files among the inputs as folders. They are unpacked beside the output while the run lasts."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ecgcodec.archive.writing.inputs import Input, list_inputs, name_clash
from ecgcodec.archive.writing.output import Output
from ecgcodec.errors import DataError


@contextmanager
def unpacked(items: list[Input], target: Output, *, unpack: bool) -> Iterator[list[Input]]:
    """The inputs, with each zip replaced by its members if `unpack`. The output must be locked."""
    if not unpack:
        yield items
        return
    shutil.rmtree(target.scratch, ignore_errors=True)
    try:
        found: dict[str, Input] = {}
        for number, item in enumerate(items):
            for each in _members(item, target, number) if _is_zip(item) else [item]:
                if (earlier := found.setdefault(each.name, each)) is not each and not each.name.endswith("/"):
                    raise name_clash(earlier, each, each.name)
        yield list(found.values())
    finally:
        shutil.rmtree(target.scratch, ignore_errors=True)


def _is_zip(item: Input) -> bool:
    return item.name.lower().endswith(".zip") and bool(item.path) and not Path(item.path).name.startswith("._")


def _members(item: Input, target: Output, number: int) -> list[Input]:
    """Like a folder, a zip that is named gives its contents, and one that is met in a folder also gives its name."""
    from ecgcodec.formats.containers.zip import unpack_zip

    path = Path(item.path)
    if target.path.exists() and target.path.samefile(path):
        raise DataError(f"{path} is an input, and inputs are never replaced. Choose another output.")
    folder = target.scratch / str(number) / path.name
    unpack_zip(path, folder)
    is_named = not item.in_folder and item.name == path.name
    if is_named and not any(folder.iterdir()):
        raise DataError(f"{path} is empty, so there is nothing to store.")
    return list_inputs(folder if is_named else {item.stem: folder}, absolute=path.is_absolute())

"""Unpack a zip file into a folder. Its whole list of members is checked before a byte is written."""

import re
import shutil
import stat
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats.containers.limits import check_ratio

MAX_MEMBERS = 1_000_000

_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
# zipfile cannot bound the memory that the other methods take.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OverflowError, UnicodeError, ValueError)
_WAY_OUT = "Unpack it yourself, or leave out --unpack to store it as it is."


def unpack_zip(path: Path, folder: Path) -> None:
    """Write the members of the zip at `path` below `folder`, which is made and must not exist."""
    part = "its list of members"
    try:
        with zipfile.ZipFile(path) as packed:
            members = _checked_members(path, packed.infolist())
            folder.mkdir(parents=True)
            _check_room(path, folder, sum(member.file_size for member in members.values()))
            for name, member in members.items():
                part = f"its member {name!r}"
                _unpack_member(packed, member, folder / name)
    except DataError:
        raise
    except (FileExistsError, NotADirectoryError, IsADirectoryError) as error:
        raise DataError(f"{path}: {part} has the same path as another. {_WAY_OUT}") from error
    except _DAMAGE as error:
        raise DataError(f"{path} is cut short or damaged in {part} ({error!s:.100}). Fetch it again.") from error
    except OSError as error:
        raise DataError(f"{path}: {part} cannot be unpacked: {error.strerror or error}.") from error


def _checked_members(path: Path, listed: list[zipfile.ZipInfo]) -> dict[str, zipfile.ZipInfo]:
    if len(listed) > MAX_MEMBERS:
        raise DataError(f"{path} has {len(listed):,} members, and the limit is {MAX_MEMBERS:,}. {_WAY_OUT}")
    check_ratio(path, sum(member.file_size for member in listed), path.stat().st_size)
    members: dict[str, zipfile.ZipInfo] = {}
    for member in listed:
        written = _name_of(member)
        name = "/".join(part for part in written.split("/") if part not in ("", "."))
        faults = {
            "has a path that leaves the folder": re.search(r"^/|^[A-Za-z]:|(^|/)\.\.(/|$)|\0", written),
            "is a link": stat.S_ISLNK(member.external_attr >> 16),
            "is encrypted": member.flag_bits & _ENCRYPTED,
            "is packed by another method than DEFLATE": member.compress_type not in _METHODS,
            "has the same path as another": not _is_folder(member) and (not name or name in members),
        }
        if fault := next((words for words, holds in faults.items() if holds), None):
            raise DataError(f"{path}: its member {written!r:.200} {fault}. {_WAY_OUT}")
        if members.setdefault(name, member) is not member and not _is_folder(members[name]):
            raise DataError(f"{path}: its member {written!r:.200} has the same path as another. {_WAY_OUT}")
    return members


def _name_of(member: zipfile.ZipInfo) -> str:
    """Some programs write UTF-8 without saying so, and some write Windows's separator."""
    name = member.orig_filename
    if not member.flag_bits & _UTF8_NAME:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return name.replace("\\", "/")


def _is_folder(member: zipfile.ZipInfo) -> bool:
    return _name_of(member).endswith("/")


def _check_room(path: Path, folder: Path, size: int) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise DataError(f"{path} unpacks to {size:,} bytes, but the output's disk has only {free:,} free.")


def _unpack_member(packed: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path) -> None:
    """zipfile stops at the size that the list gives, and then compares the CRC."""
    if _is_folder(member):
        target.mkdir(parents=True, exist_ok=True)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with packed.open(member) as source, target.open("xb") as output:
        shutil.copyfileobj(source, output)

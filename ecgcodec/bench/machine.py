"""What a reader needs to repeat a measurement: the machine, and the version of everything measured."""

import os
import platform
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import ecgcodec
from ecgcodec.bench.peers import LosslessPeer, LossyPeer


def machine() -> str:
    return f"{_processor()}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


def versions(peers: Iterable[LosslessPeer | LossyPeer] = ()) -> dict[str, str]:
    ours = {"ecgcodec": ecgcodec.__version__, "Python": platform.python_version()}
    libraries = {name: version(name) for name in ("numpy", "scipy", "h5py")}
    return ours | libraries | {peer.name: peer.version() for peer in peers}


def listed(known: dict[str, str]) -> str:
    """Versions in a line. A program's own account of its version often has its name in it already."""
    return ", ".join(text if name.casefold() in text.casefold() else f"{name} {text}" for name, text in known.items())


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(errors="replace").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"

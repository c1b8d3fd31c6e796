"""Compile the C core: `python ecgcodec/native/build.py`. It needs the standard library alone, since pip runs it too.

On x86-64 the sources are compiled twice, plainly and for AVX2, and the binding loads the one that the processor runs.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCES = Path(__file__).with_name("src")
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

# The formats rest on IEEE operations in a fixed order, so nothing may be fused or reordered unless a loop asks for it
# with `#pragma omp simd`.
FLAGS = [
    "-std=c11",
    "-O3",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fopenmp-simd",
]
AVX2_FLAGS = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mlzcnt"]
_LIBRARY_FLAGS = ["-fvisibility=hidden", *([] if sys.platform == "win32" else ["-fPIC"])]


def system_compiler() -> list[str] | None:
    """`$CC`, or else the first usual compiler that can build a program here."""
    if named := os.environ.get("CC"):
        return shlex.split(named)
    return next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name) and _works(name)), None)


def build(folder: Path) -> None:
    """Write each library that this kind of processor may load into `folder`."""
    compile_library(folder / f"libecgcodec.plain{SUFFIX}")
    if platform.machine().lower() in ("x86_64", "amd64"):
        compile_library(folder / f"libecgcodec.avx2{SUFFIX}", AVX2_FLAGS)


def compile_library(target: Path, flags: Sequence[str] = ()) -> None:
    compiler = system_compiler() or [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-g0"]
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        objects = compile_objects(compiler, [*_LIBRARY_FLAGS, *flags], Path(work))
        linked = Path(work, target.name)
        subprocess.run([*compiler, *flags, "-shared", *map(str, objects), "-lm", "-o", str(linked)], check=True)
        linked.replace(target)  # A process that has the old library loaded keeps it.


def compile_objects(compiler: Sequence[str], flags: Sequence[str], folder: Path) -> list[Path]:
    def compile_object(source: Path) -> Path:
        name = source.relative_to(SOURCES)
        target = folder.absolute() / "_".join(name.with_suffix(".o").parts)
        subprocess.run([*compiler, *FLAGS, *flags, "-I.", "-c", name, "-o", target], cwd=SOURCES, check=True)
        return target

    folder.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        return list(threads.map(compile_object, sorted(SOURCES.rglob("*.c"))))


def _works(compiler: str) -> bool:
    """A compiler may be there without the C library's headers, or as a stub that only offers to install one."""
    with tempfile.TemporaryDirectory() as work:
        Path(work, "probe.c").write_text("#include <math.h>\nint main(void) { return 0; }\n", encoding="ascii")
        return not subprocess.run([compiler, "probe.c"], cwd=work, capture_output=True).returncode


if __name__ == "__main__":
    build(Path(__file__).parent)

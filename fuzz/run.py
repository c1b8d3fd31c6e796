"""Fuzz a decoder or a parser: `python fuzz/run.py NAME SECONDS`, or `all` for each in turn.

NAME.c is a libFuzzer target, built with the C core under ASan and UBSan, and NAME.py gives its `seeds()`. Where there
is no NAME.c, NAME.py also has `run(data)`, which atheris calls. The inputs in regressions/NAME once found a fault, and
are tried first. The corpus and any failing input are kept in build/fuzz/NAME.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path

from ecgcodec.native import build
from ecgcodec.native.binding import library

HERE = Path(__file__).resolve().parent
WORK = HERE.parent / "build" / "fuzz"
SANITIZERS = ["-O2", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
# Without these, clang reports each loop that the sanitizers keep it from vectorising.
QUIET = ["-Wno-pass-failed"]
LIMITS = ["-timeout=25", "-rss_limit_mb=2048", "-max_len=20000"]


def targets() -> list[str]:
    return sorted(path.stem for path in HERE.glob("*.py") if "\ndef seeds(" in path.read_text(encoding="utf-8"))


def compile_target(name: str, avx2: bool) -> Path:
    flags = [*SANITIZERS, *QUIET, *(build.AVX2_FLAGS if avx2 else [])]
    core, program = WORK / ("avx2" if avx2 else "plain"), WORK / name / "fuzzer"
    newest = max(path.stat().st_mtime for path in build.SOURCES.rglob("*.[ch]"))
    objects = list(core.glob("*.o"))
    if len(objects) != len(list(build.SOURCES.rglob("*.c"))) or min(path.stat().st_mtime for path in objects) < newest:
        for path in objects:
            path.unlink()
        objects = build.compile_objects(["clang"], [*flags, "-fsanitize=fuzzer-no-link"], core)
    command = ["clang", *build.FLAGS, *flags, "-fsanitize=fuzzer", f"-I{build.SOURCES}", HERE / f"{name}.c", *objects]
    subprocess.run([*command, "-lm", "-o", program], check=True)
    return program


def sanitized_library(target: Path) -> None:
    """The core for Python to load, with the sanitizers' runtime preloaded. `CC` must be clang."""
    build.compile_library(
        target, [*SANITIZERS, *QUIET, "-shared-libasan", *(build.AVX2_FLAGS * library().ecg_has_avx2())]
    )


def fuzz(name: str, seconds: int, avx2: bool) -> int:
    corpus, regressions = WORK / name / "corpus", HERE / "regressions" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in import_module(name).seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    program = [compile_target(name, avx2)] if (HERE / f"{name}.c").exists() else [sys.executable, __file__, "@", name]
    options = [*LIMITS, f"-max_total_time={seconds}", f"-artifact_prefix={corpus.parent}{os.sep}", corpus]
    with (corpus.parent / "log").open("w+", errors="replace") as log:
        command = [*program, *options, *([regressions] if regressions.is_dir() else [])]
        status = subprocess.run(command, cwd=HERE.parent, stdout=log, stderr=log).returncode
        log.seek(0)
        print(f"{name}:", *log.readlines()[-60 if status else -2 :], end="", flush=True)
    return status


def run_atheris(name: str, options: list[str]) -> None:
    import atheris

    warnings.simplefilter("ignore")
    with atheris.instrument_imports(include=["ecgcodec"]):  # Also around the run, as readers are imported on first use.
        atheris.Setup([name, *options], import_module(name).run)
        atheris.Fuzz()


def main() -> None:
    if sys.argv[1:2] == ["@"]:
        run_atheris(sys.argv[2], sys.argv[3:])
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=["all", *targets()])
    parser.add_argument("seconds", type=int)
    parser.add_argument("--avx2", action="store_true", help="fuzz the build for AVX2")
    options = parser.parse_args()
    names = targets() if options.name == "all" else [options.name]
    if failed := [name for name in names if fuzz(name, options.seconds, options.avx2)]:
        sys.exit(f"Fuzzing found a fault in {', '.join(failed)}.")


if __name__ == "__main__":
    main()

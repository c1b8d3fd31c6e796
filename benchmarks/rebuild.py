"""Measure the figures in the docs again, and write them in place.

    python benchmarks/rebuild.py DATA                            # every figure
    python benchmarks/rebuild.py DATA --page docs/benchmarks.md  # one page
    python benchmarks/rebuild.py DATA lossy reading:alternans    # some scripts, or parts of them

A page holds a script's output between `<!-- figures: SCRIPT -->` and `<!-- end -->`. That calls `tables(data)` in
benchmarks/SCRIPT.py, and `SCRIPT:part` calls `part(data)`. Each returns Markdown.
"""

import argparse
import os
import re
import sys
import time
import traceback
import warnings
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^(<!-- figures: (?P<name>[\w:]+) -->\n)(?:(?!<!-- figures: ).)*?^(<!-- end -->)", re.M | re.S)


def blocks(page: Path) -> list[str]:
    """The names of a page's blocks, in order."""
    text = page.read_text(encoding="utf-8")
    names = [block["name"] for block in BLOCK.finditer(text)]
    if len(names) != len(re.findall(r"^<!-- figures:", text, re.M)):
        sys.exit(f"{page} has a block of figures with a misspelt name or no <!-- end --> line.")
    return names


def measure(name: str, data: Path) -> str:
    script, _, part = name.partition(":")
    return getattr(import_module(script), part or "tables")(data)


def fill(page: Path, name: str, markdown: str) -> None:
    """The page is read again here, so that an edit made during a long measurement is kept."""

    def filled(block: re.Match[str]) -> str:
        return f"{block[1]}{markdown.strip()}\n{block[3]}" if block["name"] == name else block[0]

    page.write_text(BLOCK.sub(filled, page.read_text(encoding="utf-8")), encoding="utf-8")


def rebuild(data: Path, pages: list[Path], wanted: list[str]) -> list[str]:
    """Fill the blocks in `wanted`, or all of them. Return those that failed, which keep their old figures."""
    homes: dict[str, list[Path]] = {}
    for page in pages:
        for name in blocks(page):
            homes.setdefault(name, []).append(page)
    if unknown := set(wanted) - {*homes, *(name.partition(":")[0] for name in homes)}:
        sys.exit(f"No page has figures from {', '.join(sorted(unknown))}. There are: {', '.join(homes)}.")
    failed = []
    for name in (name for name in homes if not wanted or name in wanted or name.partition(":")[0] in wanted):
        began = time.monotonic()
        try:
            markdown = measure(name, data)
        except Exception:
            traceback.print_exc()
            failed.append(name)
            continue
        for page in homes[name]:
            fill(page, name, markdown)
        print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    return failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds ptbdb, ptbxl, mitdb and the other databases")
    parser.add_argument("scripts", nargs="*", metavar="SCRIPT[:part]", help="only these figures")
    parser.add_argument("--page", type=Path, action="append", help="only this page; may be repeated")
    options = parser.parse_intermixed_args()
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder. docs/benchmarks.md says how to download the databases.")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # Spinning BLAS threads would count as processor time.
    warnings.filterwarnings("ignore", "Annotation files were left out")
    pages = options.page or [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if failed := rebuild(options.data.resolve(), pages, options.scripts):
        sys.exit(f"These figures could not be measured, and are unchanged: {', '.join(failed)}.")


if __name__ == "__main__":
    main()

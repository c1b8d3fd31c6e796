"""What the benchmark scripts share."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from joblib import Memory, Parallel, delayed

from ecgcodec.formats import find_records

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
# Several scripts code the same records and have them read. It holds patients' samples, and may be deleted at any time.
CACHE = Memory(Path(__file__).resolve().parent / ".cache", verbose=0)


def records(data: Path, database: str) -> list[Path]:
    """The WFDB headers of one database, in sorted order."""
    found = [path for path in find_records(data / database) if path.suffix == ".hea"]
    if not found:
        raise FileNotFoundError(f"{data / database} holds no records. docs/benchmarks.md says how to download them.")
    return found


def on_all_cores(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return Parallel(n_jobs=-1)(map(delayed(function), items))


def markdown_table(headings: Sequence[object], rows: Iterable[Sequence[object]], *, left: int = 1) -> str:
    """The first `left` columns are flush left, and the rest flush right."""
    rule = ["---" if column < left else "---:" for column in range(len(headings))]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, rule, *rows))


def print_figures(*parts: Callable[[Path], str]) -> None:
    """A script's `__main__`: print each part for the data folder named on the command line."""
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(f"Usage: python {sys.argv[0]} DATA, the folder that docs/benchmarks.md describes.")
    for part in parts:
        print(part(Path(sys.argv[1])), end="\n\n", flush=True)

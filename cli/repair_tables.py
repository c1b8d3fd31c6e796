"""What `ecgcodec repair` prints: its findings, their totals by kind, and what became of them."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from .output import number, print_table, say

if TYPE_CHECKING:
    from ecgcodec.repair.pipeline import Screening
    from ecgcodec.repair.result import Fault, Stretch

_PLACE = ["Lead", "Start s", "End s", "Cause"]


def by_kind(found: "dict[str, Screening]") -> list[dict[str, Any]]:
    """For each kind of finding, how many records have it, how often, and for how long. The commonest comes first."""
    kinds: dict[str, list[tuple[str, float]]] = {}
    for name, own in found.items():
        for fault in own.faults:
            kind = f"electrode {fault.cause}" if fault.electrode else fault.cause
            kinds.setdefault(kind, []).append((name, fault.end_s - fault.start_s))
        for swap in own.swaps:
            kinds.setdefault(f"swap {':'.join(swap.electrodes)}", []).append((name, 0))
    rows: list[dict[str, Any]] = [
        {"kind": kind, "records": len(dict(own)), "findings": len(own), "seconds": sum(time for _, time in own) or None}
        for kind, own in sorted(kinds.items())
    ]
    return sorted(rows, key=lambda row: -row["records"])


def print_faults(found: "dict[str, Screening]", *, with_totals: bool) -> None:
    faulty = sum(bool(own.faults or own.swaps) for own in found.values())
    if any(own.faults for own in found.values()):
        _print_rows(_PLACE, {name: list(map(_place, own.faults)) for name, own in found.items()}, left=(0, 3))
    elif not faulty:
        say("No faults found.")
    _print_notes(found)
    if with_totals and faulty:
        say()
        say(f"Records with a finding: {faulty:,} of {len(found):,}")
        print_table(["Kind", "Records", "Findings", "Seconds"], (list(row.values()) for row in by_kind(found)))


def print_repairs(
    done: "dict[str, tuple[Stretch, ...]]", found: "dict[str, Screening]", undone: list[tuple[str, str]]
) -> None:
    from ecgcodec.repair.marks import by_finding

    for first, second in undone:
        say(f"Undid the swap of cables {first} and {second}.")
    if any(done.values()):
        rows = {
            name: [_place(stretch) + _outcome(stretch) for stretch in by_finding(own)] for name, own in done.items()
        }
        _print_rows([*_PLACE, "Method", "Expected RMS error", "Expected Q1", "Note"], rows, left=(0, 3, 4, 7))
    elif not undone:
        has_swaps = any(own.swaps for own in found.values())
        say("No sample was changed." if has_swaps else "No faults found, so no sample was changed.")
    for stretch in (stretch for own in done.values() for stretch in own):
        if projection := stretch.projection:
            ratios = " ".join(f"{ratio:.2f}" for ratio in projection.ratios) or "none"
            say(f"{stretch.lead} from {stretch.start_s:g} s: rank {projection.rank}, full to partial ratios {ratios}")
            if projection.press:
                say(f"  PRESS from rank 0 up: {' '.join(map(number, projection.press))}")
    _print_notes(found)


def _print_notes(found: "dict[str, Screening]") -> None:
    """The likely swaps, and the checks that could not run. Records that lack the same checks share a line."""
    from ecgcodec.repair.marks import describe_swap

    for name, own in found.items():
        for swap in own.swaps:
            say(f"{name}: {describe_swap(swap)}" if len(found) > 1 else describe_swap(swap))
    examples = {own.unchecked: name for name, own in reversed(found.items())}
    for text, count in Counter(own.unchecked for own in found.values() if own.unchecked).items():
        which = examples[text] + (f" and {count - 1:,} more" if count > 1 else "")
        say(f"{which}: {text}" if len(found) > 1 else text)


def _place(finding: "Fault | Stretch") -> list[object]:
    from ecgcodec.repair.marks import lateness, subject

    cause = f"{finding.cause}, {lateness(finding.shift_s)}" if finding.shift_s else finding.cause
    return [subject(finding), f"{finding.start_s:.3f}", f"{finding.end_s:.3f}", cause]


def _outcome(stretch: "Stretch") -> list[object]:
    if not stretch.filled:
        return ["not repaired", "-", "-", stretch.reason]
    if stretch.method == "shift":
        return [stretch.method, "-", "-", "moved, not estimated"]
    error = f"{number(stretch.expected_error, 2)} {stretch.unit}".rstrip()
    return [stretch.method, error, f"{stretch.expected_q1:.2f}", "in doubt" if stretch.reason else ""]


def _print_rows(headings: list[str], rows: dict[str, list[list[object]]], *, left: tuple[int, ...]) -> None:
    if len(rows) == 1:
        print_table(headings, *rows.values(), left=left)
    else:
        named = [[name, *row] for name, own in rows.items() for row in own]
        print_table(["Record", *headings], named, left=(0, *(column + 1 for column in left)))

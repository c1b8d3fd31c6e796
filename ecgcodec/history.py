"""A copy's history: the comments in which ecgcodec notes each change that it made to the samples."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

_MARK = re.compile(r"[A-Z][A-Za-z ]{0,60} by ecgcodec\b")
_LOSSY = "Lossy copy"
_AVERAGE = re.compile(rf"{_LOSSY} .*: (?:\S+, )?(?:RMS error|PRDN?) \S+(?: uV)?( on each lead)?")
_MAX_ERROR = re.compile(r"max error (\d+(?:\.\d+)?(?:e[-+]\d+)?) uV")


def history_of(comments: Iterable[str]) -> tuple[str, ...]:
    """The marks among a record's comments, oldest first."""
    return tuple(comment for comment in comments if _MARK.match(comment))


def after_cut(comments: tuple[str, ...], *, in_time: bool, in_leads: bool) -> tuple[str, ...]:
    """The comments of a part. A bound on an average need not hold there, so its mark must not claim that it does."""

    def is_void(comment: str) -> bool:
        match = _AVERAGE.fullmatch(comment)
        return bool(match and (in_time or (in_leads and not match[1])))

    return tuple(f"{comment} before it was cut" if is_void(comment) else comment for comment in comments)


def in_brief(history: Iterable[str]) -> tuple[str, ...]:
    """Each different loss, and each other kind of change without its places, of which there may be thousands."""
    return tuple(dict.fromkeys(mark if mark.startswith(_LOSSY) else mark.partition(":")[0] for mark in history))


def describe_history(history: Sequence[str], latest: str = "") -> str:
    """One record's history in a line. If it and the `latest` bound are all on the largest error, add their sum."""
    losses = [*history, latest] if latest else history
    bounds = [float(match[1]) for mark in losses if (match := _MAX_ERROR.search(mark))]
    total = f" In all, up to {sum(bounds):g} uV from the original." if len(bounds) == len(losses) > 1 else ""
    counts = Counter(mark for mark in history if mark.startswith(_LOSSY))
    times = {mark: f", {count} times" for mark, count in counts.items() if count > 1}
    return " ".join(f"{mark}{times.get(mark, '')}." for mark in in_brief(history)) + total

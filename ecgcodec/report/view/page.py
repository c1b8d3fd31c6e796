"""The viewer's one HTML page: served with no data in it, or saved with one stretch."""

from dataclasses import replace

from ecgcodec.errors import UsageError
from ecgcodec.report.template import fill_page
from ecgcodec.report.view.record import RecordView

MAX_SAVED_SAMPLES = 1 << 22
_SCRIPTS = ("data", "paper", "overview", "main")


def served_page(number: int, start_s: float | None) -> str:
    return fill_page(__package__, "view", _SCRIPTS, {"number": number, "start_s": start_s}, connect="'self'")


def saved_page(view: RecordView, start_s: float | None, seconds: float, *, patient_fields: bool) -> str:
    """A page that holds one stretch and asks the network for nothing."""
    header = view.recording.header
    first, end = header.frame_range(view.recording.frames, start_s, seconds)
    if (end - first) * header.frame_samples > MAX_SAVED_SAMPLES:
        longest_s = MAX_SAVED_SAMPLES // header.frame_samples / header.frame_rate
        raise UsageError(f"A page holds at most {longest_s:,.0f} s of this record. Pass fewer --seconds or --leads.")
    view = replace(view if patient_fields else view.anonymous(), first=first, end=end)
    from_s, to_s = view.span_s
    saved = {
        "records": {"total": 1, "found": 1, "records": []},
        "record": view.describe() | {"is_short": True},
        "window": view.window(from_s, to_s - from_s) | {"clock": ""},
        "rates": view.rates(from_s, most_samples=MAX_SAVED_SAMPLES),
        "worst": view.worst(),
    }
    return fill_page(__package__, "view", _SCRIPTS, {"number": 0, "start_s": from_s, "saved": saved}, connect="'none'")

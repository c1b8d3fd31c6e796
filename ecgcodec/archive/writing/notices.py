"""Warn, once a run, of each kind of thing that an archive holds less exactly than its user may expect."""

import os
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ecgcodec.archive.companions import (
    CHECKSUM_PROBE_BYTES,
    lists_checksums,
    may_be_annotations,
    may_list_checksums,
    stale_checksums_notice,
)
from ecgcodec.archive.container.description import Description
from ecgcodec.archive.summary import Summary
from ecgcodec.archive.writing.manifest import Manifest
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import some_of, warn
from ecgcodec.formats import stem_of
from ecgcodec.formats.containers.bids import find_sidecars
from ecgcodec.history import in_brief
from ecgcodec.metrics import ErrorSums, figures
from ecgcodec.quality import Quality
from ecgcodec.waveform import exact_notice

# A lead is weak if its own PRDN is past the first, or past the second and that many times its record's.
_ERASED_PRDN = 50.0
_NOTICED_PRDN = 5.0
_TIMES_POOLED = 5.0


class WeakLead(NamedTuple):
    """A lead that a pooled bound served far worse than the others."""

    prdn: float
    lead: str
    record: str


def warn_about_inputs(manifest: Manifest, settings: Settings) -> None:
    """What stays exact despite the options, annotation files that are left out, and lists of checksums."""
    by_reason = defaultdict(list)
    non_waveforms = {}
    for record in manifest.records:
        if record.inspection.exact_reason:
            by_reason[record.inspection.exact_reason].append(record.item.name)
        elif record.inspection.without_loss or record.inspection.exact_names:
            non_waveforms[record.name] = record.inspection.exact_names
    for reason, names in by_reason.items():
        warn(f"These are stored whole and without loss, since {reason}: {some_of(names)}.")
    if non_waveforms:
        warn(exact_notice(non_waveforms))
    if left_out := list(_annotations_left_out(manifest)):
        warn(f"Annotation files were left out: {some_of(left_out)}. Name them too, or their folder, to store them.")
    if left_out := list(_sidecars_left_out(manifest)):
        warn(f"The JSON files that give BIDS rates and names were left out: {some_of(left_out)}. Name them too.")
    if stale := list(_stale_checksum_lists(manifest)):
        warn(stale_checksums_notice(stale))


def warn_about_errors(summary: Summary, weak: Sequence[WeakLead]) -> None:
    """What the summary's figures do not show: earlier loss, and leads that lost far more than the rest."""
    if copies := [record for record in summary.records if record.history and not record.exact]:
        warn(
            f"The bound and the errors count only this loss, not the earlier changes to "
            f"{some_of([record.name for record in copies])} ({'; '.join(in_brief(copies[0].history))})."
        )
    warn_of_weak_leads(summary.quality, weak)


def warn_of_weak_leads(quality: Quality | str, weak: Sequence[WeakLead]) -> None:
    if weak:
        worst = [f"{each.lead} of {each.record} (PRDN {each.prdn:.0f}%)" for each in sorted(weak, reverse=True)]
        warn(
            f"Under {quality}, leads that are small or noisy lost much of their own signal: {some_of(worst)}. "
            "To hold each lead, use --prdn with --per-lead, or --max-error-uv."
        )


def weak_leads(name: str, description: Description, errors: Sequence[ErrorSums]) -> Iterator[WeakLead]:
    quality = description.quality
    if quality.per_lead or quality.measure in ("lossless", "max_error_uv"):
        return
    limit = min(_ERASED_PRDN, max(_NOTICED_PRDN, _TIMES_POOLED * figures(errors).prdn))
    for signal, lead in zip(description.header.signals, errors, strict=True):
        if (prdn := figures([lead]).prdn) > limit:
            yield WeakLead(prdn, signal.name, name)


def _annotations_left_out(manifest: Manifest) -> Iterator[str]:
    """Those that lie beside a record which was named by itself."""
    stored = {file.item.name for file in manifest.files}
    listing = cache(_sorted_listing)
    for record in manifest.records:
        if record.item.record or record.item.in_folder:
            continue
        path, own = Path(record.item.path), dict(record.inspection.signatures)
        names, prefix = listing(path.parent), stem_of(path.name) + "."
        following = map(names.__getitem__, range(bisect_left(names, prefix), len(names)))
        for name in takewhile(lambda name: name.startswith(prefix), following):  # noqa: B023
            file = record.item.beside(name)
            if name not in own and file.name not in stored and may_be_annotations(file.path):
                yield file.path


def _sidecars_left_out(manifest: Manifest) -> Iterator[str]:
    named = [record.item.path for record in manifest.records if record.item.path and not record.item.in_folder]
    sidecars = dict.fromkeys(sidecar for path in named for sidecar in find_sidecars(Path(path)))
    stored = {Path(file.item.path).absolute() for file in manifest.files} if sidecars else set()
    return (str(sidecar) for sidecar in sidecars if sidecar not in stored)


def _sorted_listing(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208
    except OSError:  # A folder may let its files be read without being listed.
        return []


def _stale_checksum_lists(manifest: Manifest) -> Iterator[str]:
    changed = {file.item.name for file in manifest.files if file.data is not None}
    for record in manifest.records:
        changed.update(() if record.inspection.verbatim else dict(record.inspection.signatures))
    changed = {name.rpartition("/")[2] for name in changed}
    for item in (file.item for file in manifest.files if changed and may_list_checksums(file.item.name)):
        with Path(item.path).open("rb") as file:
            if lists_checksums(item.name, file.read(CHECKSUM_PROBE_BYTES), changed):
                yield item.name

"""Write the records of a 3-D array as one file again."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

from ecgcodec.archive.reading.outputs import Choice, Output
from ecgcodec.archive.reading.stored import StoredRecord
from ecgcodec.errors import collect_warnings
from ecgcodec.formats.envelope import Envelope
from ecgcodec.header import Header
from ecgcodec.leads import find_leads
from ecgcodec.record import Record
from ecgcodec.staging import Staging, safe_relative


def join_stacks(outputs: list[Output], choice: Choice) -> list[Output]:
    """One output in place of the records of each stack that is all there. Any other record stays a file of its own."""
    groups: dict[str, dict[str, Output]] = defaultdict(dict)
    for output in outputs if choice.format in (None, "npy") else ():
        origin = output.stored.description.origin if output.stored else None
        stem, _, index = output.name.rpartition("/")
        if stem and origin and origin.format == "stack" and not choice.bad_blocks(output.name):
            groups[stem][index] = output
    stacks = {stem: stack for stem, members in groups.items() if (stack := _join(stem, members, choice))}
    joined = {output.name for stem in stacks for output in groups[stem].values()}
    return [*(output for output in outputs if output.name not in joined), *stacks.values()]


def _join(stem: str, by_index: dict[str, Output], choice: Choice) -> Output | None:
    from ecgcodec.formats.array.writer import stack_size, write_stack

    members = [by_index.get(str(index)) for index in range(len(by_index))]
    outputs = [output for output in members if output]
    records = [output.stored for output in outputs if output.stored]
    # Records that were appended later may come from another array of the same name.
    kinds = {(each.frames, len(each.header.signals), Envelope(_envelope(each)).blob(0)) for each in records}
    if len(records) < len(members) or len(kinds) > 1 or stack_size(_envelope(records[0])) != len(records):
        return None
    with collect_warnings():  # They were given for each record.
        first, end = records[0].header.frame_range(records[0].frames, choice.start_s, choice.seconds)

    def header_of(stored: StoredRecord) -> Header:
        positions = None if choice.leads is None else find_leads(stored.header.names, choice.leads)
        return stored.header_of(first, end, positions)

    def write(blocks: Iterator[Record], staging: Staging) -> None:
        folder, slash, name = str(safe_relative(stem)).rpartition("/")

        def create(file: str) -> BinaryIO:
            return staging.create(folder + slash + file)

        described = [(_envelope(stored), header_of(stored)) for stored in records]
        exact = all(output.is_verbatim for output in outputs)
        by_record = (islice(blocks, len(output.pieces)) for output in outputs)
        write_stack(name, described, end - first, by_record, create, exact=exact)

    pieces = [piece for output in outputs for piece in output.pieces]
    return Output(stem, pieces, write, weight=sum(output.weight for output in outputs))


def _envelope(stored: StoredRecord) -> bytes:
    return stored.description.origin.envelope if stored.description.origin else b""

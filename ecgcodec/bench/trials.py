"""Run one setting on some records: real bytes, a real decode, and errors against the source."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ecgcodec.archive.reading.reader import Archive, open_archive
from ecgcodec.archive.writing.compression import compress
from ecgcodec.bench.peer_search import run_peer
from ecgcodec.bench.peers import PEERS, LosslessPeer, LossyPeer
from ecgcodec.bench.readings import Changes
from ecgcodec.bench.settings import LOSSLESS, OURS, Setting
from ecgcodec.bench.subjects import Reading, Subject
from ecgcodec.comparison.alignment import Pair, pair_up
from ecgcodec.comparison.inputs import stored_recording
from ecgcodec.comparison.scoring import record_comparison, tally
from ecgcodec.comparison.traces import Trace, worst_stretch
from ecgcodec.errors import DataError, EcgcodecError
from ecgcodec.header import Signal
from ecgcodec.metrics import ErrorSums, Figures
from ecgcodec.quality import Quality
from ecgcodec.record import Record

WARM_UP_S = 5.0

_warm: set[Setting] = set()


@dataclass(frozen=True)
class Outcome:
    subject: Subject
    bytes: float
    signals: tuple[Signal, ...]
    errors: tuple[ErrorSums, ...]


@dataclass
class Trial:
    """`failures` gives the reason for each record that could not be coded. Times are of the processor."""

    outcomes: list[Outcome] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    encode_s: float = 0.0
    decode_s: float = 0.0
    changes: Changes = field(default_factory=Changes)


@dataclass(frozen=True)
class Worst:
    record: str
    figures: Figures
    traces: list[Trace]


def run_trial(setting: Setting, subjects: Sequence[Subject], reading: Reading, scratch: Path) -> Trial:
    """Our methods put the records in one archive, so that its size is what `compress` would give a user."""
    if setting.is_peer:
        return peer_trial(PEERS[setting.method], setting.quality, subjects, reading)
    if setting not in _warm:  # Imports are no part of a method's speed.
        _warm.add(setting)
        with suppress(EcgcodecError):
            _archive_trial(setting, subjects[:1], replace(reading, seconds=WARM_UP_S), scratch)
    try:
        return _archive_trial(setting, subjects, reading, scratch)
    except EcgcodecError:
        failures = dict(filter(None, (_failure(setting, subject, reading, scratch) for subject in subjects)))
    rest = [subject for subject in subjects if subject.name not in failures]
    return replace(_archive_trial(setting, rest, reading, scratch) if rest else Trial(), failures=failures)


def peer_trial(
    peer: LosslessPeer | LossyPeer, quality: Quality, subjects: Sequence[Subject], reading: Reading
) -> Trial:
    """A long record is coded block by block, with the bound on each, as it is in an archive."""
    trial = Trial()
    for subject in subjects:
        try:
            blocks = [(block.signals, run_peer(peer, block, quality)) for block in reading.blocks(subject.path)]
        except (DataError, RuntimeError) as error:  # imagecodecs raises RuntimeError.
            trial.failures[subject.name] = str(error)
            continue
        signals, coded = blocks[0][0], [each for _, each in blocks]
        errors = tuple(sum((each.errors[at] for each in coded[1:]), coded[0].errors[at]) for at in range(len(signals)))
        trial.outcomes.append(Outcome(subject, sum(each.size for each in coded), signals, errors))
        trial.encode_s += sum(each.encode_s for each in coded)
        trial.decode_s += sum(each.decode_s for each in coded)
    return trial


def worst_part(setting: Setting, subject: Subject, reading: Reading, scratch: Path) -> Worst:
    with _stored(setting, [subject], reading, scratch) as (archive, _, _):
        pair = _pair(archive, subject, reading)
        result = record_comparison(pair, tally(pair))
        return Worst(subject.name, result.figures, worst_stretch(pair, result))


@contextmanager
def _stored(
    setting: Setting, subjects: Sequence[Subject], reading: Reading, scratch: Path
) -> Iterator[tuple[Archive, int, float]]:
    """An archive of the records, its size, and the time that it took to make."""
    with TemporaryDirectory(dir=scratch) as folder:
        path, began = Path(folder, "trial.h5"), time.thread_time()
        compress({each.name: each.path for each in subjects}, path, jobs=1, **setting.keywords, **asdict(reading))
        encode_s = time.thread_time() - began
        with open_archive(path) as archive:
            yield archive, path.stat().st_size, encode_s


def _archive_trial(setting: Setting, subjects: Sequence[Subject], reading: Reading, scratch: Path) -> Trial:
    with _stored(setting, subjects, reading, scratch) as (archive, size, encode_s):
        trial = Trial(encode_s=encode_s)
        own_bytes = [archive.info(subject.name).stored_bytes for subject in subjects]
        share = (size - sum(own_bytes)) / len(subjects)
        for subject, stored_bytes in zip(subjects, own_bytes, strict=True):
            pair = _pair(archive, subject, reading)
            errors = tuple(total.sums for total in tally(_timed(pair, trial)))
            if setting.method == OURS and setting.quality != LOSSLESS:
                trial.changes.measure(pair)
            trial.outcomes.append(Outcome(subject, stored_bytes + share, pair.original.header.signals, errors))
    return trial


def _pair(archive: Archive, subject: Subject, reading: Reading) -> Pair:
    return pair_up(reading.recording(subject.name, subject.path), stored_recording(archive, subject.name))


def _timed(pair: Pair, trial: Trial) -> Pair:
    """The same pair, with the time spent reading the archive added to the trial's."""

    def read(first: int, end: int) -> Record:
        began = time.thread_time()
        record = pair.other.read(first, end)
        trial.decode_s += time.thread_time() - began
        return record

    return replace(pair, other=replace(pair.other, read=read))


def _failure(setting: Setting, subject: Subject, reading: Reading, scratch: Path) -> tuple[str, str] | None:
    try:
        _archive_trial(setting, [subject], reading, scratch)
    except EcgcodecError as error:
        return subject.name, str(error)
    return None

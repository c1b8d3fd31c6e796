import os
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import synthetic
from archives import block_offset, flip, make_folder, tree

import ecgcodec
from ecgcodec import DamagedArchiveError, DataError, EcgcodecWarning
from ecgcodec.archive.writing import encoding, output


class StopError(BaseException):
    pass


def stop_after(calls):
    left = iter(range(calls - 1))

    def progress(done, total):
        if next(left, None) is None:
            raise StopError

    return progress


@pytest.fixture
def coded(monkeypatch, small_batches):
    """The name of each block that is coded from now on."""
    names, real = [], encoding.encode_block
    monkeypatch.setattr(
        encoding, "encode_block", lambda record, *a, **k: names.append(record.name) or real(record, *a, **k)
    )
    return names


def interrupted(inputs, path, calls, **options):
    with pytest.raises(StopError):
        ecgcodec.compress(inputs, path, jobs=1, progress=stop_after(calls), **options)


def clean_bytes(inputs, tmp_path, **options):
    ecgcodec.compress(inputs, tmp_path / "clean.h5", force=True, jobs=1, **options)
    return (tmp_path / "clean.h5").read_bytes()


def test_a_stopped_run_goes_on_without_redoing_work(folder, tmp_path, coded):
    interrupted(folder, tmp_path / "a.h5", 4)
    assert not (tmp_path / "a.h5").exists()
    assert ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1).resumed == 2
    assert coded == ["r00", "r01", "r02", "r03"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "in"]
    assert (tmp_path / "a.h5").read_bytes() == clean_bytes(folder, tmp_path)


def test_a_long_record_goes_on_from_its_last_block(tmp_path, coded, small_blocks):
    make_folder(tmp_path / "in", 1, seconds=20)
    interrupted(tmp_path / "in", tmp_path / "a.h5", 4)
    assert len(coded) == 3
    ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", jobs=1)
    assert len(coded) == 5


def test_a_changed_input_or_option_is_noticed(folder, tmp_path, coded):
    interrupted(folder, tmp_path / "a.h5", 4)
    before = (folder / "r00.dat").stat()
    time.sleep(0.02)
    flip(folder / "r00.dat", 100)
    os.utime(folder / "r00.dat", ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.warns(EcgcodecWarning, match="wrong checksum"):
        assert ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1).resumed == 1
        ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
        assert tree(tmp_path / "out") == tree(folder)
        interrupted(folder, tmp_path / "b.h5", 4, max_error_uv=25)
        assert ecgcodec.compress(folder, tmp_path / "b.h5", jobs=1, max_error_uv=10).figures.max_error_uv <= 10


def test_a_file_that_changes_while_it_is_read_stops_the_run(tmp_path, small_blocks, small_batches):
    make_folder(tmp_path / "in", 1, seconds=20)

    def progress(done, total):
        if done:
            time.sleep(0.02)
            flip(tmp_path / "in" / "r00.dat", 100)

    with pytest.raises(DataError, match="changed while"):
        ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", jobs=1, progress=progress)
    assert not (tmp_path / "a.h5").exists()


def test_a_journal_torn_or_damaged_anywhere_still_gives_the_right_archive(folder, tmp_path, small_batches):
    expected = clean_bytes(folder, tmp_path)
    interrupted(folder, tmp_path / "a.h5", 6)
    journal = (tmp_path / "a.h5.partial").read_bytes()
    torn = [journal[:size] for size in (0, 10, *range(100, len(journal), len(journal) // 12))]
    flipped = [journal[:at] + b"\xa5" + journal[at + 1 :] for at in range(110, len(journal), len(journal) // 12)]
    for data in (*torn, *flipped):
        (tmp_path / "a.h5.partial").write_bytes(data)
        ecgcodec.compress(folder, tmp_path / "a.h5", jobs=1, force=True)
        assert (tmp_path / "a.h5").read_bytes() == expected


def test_someone_elses_file_is_not_taken_for_a_journal(folder, tmp_path):
    (tmp_path / "a.h5.partial").write_text("mine")
    with pytest.raises(DataError, match="in the way"):
        ecgcodec.compress(folder, tmp_path / "a.h5")
    assert (tmp_path / "a.h5.partial").read_text() == "mine"


def test_a_full_disk_spares_the_earlier_output_and_the_work_done(folder, tmp_path, coded):
    earlier = clean_bytes(folder / "r00", tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 * len(earlier) + 3000, limits[1]))
    try:
        with pytest.raises(DataError, match="same command"):
            ecgcodec.compress(folder, tmp_path / "clean.h5", force=True, jobs=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "clean.h5").read_bytes() == earlier
    assert ecgcodec.compress(folder, tmp_path / "clean.h5", force=True, jobs=1).resumed


def test_a_temporary_file_that_does_not_read_back_is_not_put_in_place(folder, tmp_path, monkeypatch):
    real = output.write_archive

    def bad_disk(file, items):
        real(file, items)
        file.seek(-500, os.SEEK_END)
        file.write(b"bad sector")

    monkeypatch.setattr(output, "write_archive", bad_disk)
    with pytest.raises(DataError, match="checksum"):
        ecgcodec.compress(folder, tmp_path / "a.h5")
    assert not (tmp_path / "a.h5").exists()


def test_a_second_writer_is_refused(folder, tmp_path):
    def second(done, total):
        if done < total:
            with pytest.raises(DataError, match="Another ecgcodec is writing"):
                ecgcodec.compress(folder / "r00", tmp_path / "a.h5", force=True)

    ecgcodec.compress(folder, tmp_path / "a.h5", progress=second)
    assert ecgcodec.verify(tmp_path / "a.h5").records == 4


def test_racing_appends_lose_nothing(tmp_path):
    def add(name):
        while True:
            try:
                return ecgcodec.compress({name: synthetic.ecg(seconds=0.2)}, tmp_path / "a.h5", append=True)
            except DataError as error:
                assert "Another ecgcodec" in str(error)
                time.sleep(0.005)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, "abcdefgh"))
    assert ecgcodec.open_archive(tmp_path / "a.h5").names == list("abcdefgh")


def test_appending_gives_what_one_run_would(folder, tmp_path, small_pages):
    ecgcodec.compress([folder / "r01", folder / "r03"], tmp_path / "a.h5")
    (tmp_path / "a.h5").chmod(0o600)
    reader = ecgcodec.open_archive(tmp_path / "a.h5")
    with pytest.warns(EcgcodecWarning, match="already holds 2"):
        summary = ecgcodec.compress(folder, tmp_path / "a.h5", append=True)
    assert [record.name for record in summary.records] == ["r00", "r02"]
    assert (tmp_path / "a.h5").read_bytes() == clean_bytes(folder, tmp_path)
    assert (tmp_path / "a.h5").stat().st_mode & 0o777 == 0o600
    assert reader.read("r03").frames == 1000


@pytest.mark.filterwarnings("ignore:.*holds no signals")
def test_appending_replaces_nothing_unless_forced(folder, tmp_path):
    earlier = clean_bytes(folder, tmp_path)
    (tmp_path / "r00.dat").write_bytes(b"\0another file of that name")
    for inputs, options, message in (
        (folder / "r00", {}, "nothing to append"),
        (folder / "r00", {"prdn": 5}, "another record 'r00'"),
        (tmp_path / "r00.dat", {"force": True}, r"both have 'r00\.dat'"),
        ({"README/x": folder / "r00"}, {}, "a file where"),
    ):
        with pytest.raises(DataError, match=message):
            ecgcodec.compress(inputs, tmp_path / "clean.h5", append=True, **options)
        assert (tmp_path / "clean.h5").read_bytes() == earlier
    ecgcodec.compress(folder / "r00", tmp_path / "clean.h5", append=True, force=True, prdn=5)
    archive = ecgcodec.open_archive(tmp_path / "clean.h5")
    assert [archive.info(name).exact for name in archive] == [False, True, True, True]


def test_a_stopped_or_failed_append_leaves_the_archive_as_it_was(folder, tmp_path, monkeypatch):
    earlier = clean_bytes(folder / "r00", tmp_path)
    with monkeypatch.context() as patch, pytest.raises(StopError):
        patch.setattr(output.Output, "commit", lambda self: stop_after(1)(0, 0))
        ecgcodec.compress(folder / "r01", tmp_path / "clean.h5", append=True)
    assert (tmp_path / "clean.h5").read_bytes() == earlier
    flip(tmp_path / "clean.h5", block_offset(tmp_path / "clean.h5", "r00"))
    with pytest.raises(DamagedArchiveError, match="'r00'"):
        ecgcodec.compress(folder / "r01", tmp_path / "clean.h5", append=True)


SCRIPT = """
import sys, time
import ecgcodec
from ecgcodec.archive.writing import batch

batch._BATCH_BYTES = 1

def progress(done, total):
    if done > total / 3:
        print("under way", flush=True)
        time.sleep(60)

ecgcodec.compress(sys.argv[1], sys.argv[2], jobs=2, progress=progress)
"""


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_script_with_no_main_guard_leaves_no_worker_and_can_go_on(number, folder, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    before = tree(folder)
    command = [sys.executable, tmp_path / "script.py", folder, tmp_path / "a.h5"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, preexec_fn=_default_sigint
    ) as process:
        assert process.stdout.readline() == b"under way\n"
        workers = psutil.Process(process.pid).children()
        process.send_signal(number)
        assert process.stdout.read() == b""  # The workers share this pipe, so it ends when the last of them does.
    assert len(workers) == 2
    assert ecgcodec.compress(folder, tmp_path / "a.h5").resumed
    assert (tmp_path / "a.h5").read_bytes() == clean_bytes(folder, tmp_path)
    assert tree(folder) == before


def _default_sigint():
    signal.signal(signal.SIGINT, signal.SIG_DFL)

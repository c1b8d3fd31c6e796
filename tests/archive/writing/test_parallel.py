import json
import multiprocessing
import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pytest
import synthetic
from archives import make_folder, same_samples

import ecgcodec
from ecgcodec import EcgcodecError, EcgcodecWarning
from ecgcodec.archive import workers
from ecgcodec.archive.container import writer
from ecgcodec.archive.writing import encoding

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def compressed(folder, tmp_path, **options):
    ecgcodec.compress(folder, tmp_path / "a.h5", force=True, **options)
    return (tmp_path / "a.h5").read_bytes()


@pytest.fixture
def forking(monkeypatch):
    """Fork even though other tests have left threads running."""
    monkeypatch.setattr(workers.threading, "active_count", lambda: 1)


@pytest.mark.parametrize("bound", [{}, {"max_error_uv": 25}])
def test_the_bytes_do_not_depend_on_where_the_work_runs(bound, folder, tmp_path, small_blocks, small_batches, forking):
    make_folder(folder, 1, seconds=12, prefix="long")
    expected = compressed(folder, tmp_path, jobs=1, **bound)
    assert compressed(folder, tmp_path, jobs=3, **bound) == expected
    with ThreadPoolExecutor(3) as pool:
        assert compressed(folder, tmp_path, executor=pool, **bound) == expected


def test_one_task_starts_no_pool(tmp_path, monkeypatch):
    monkeypatch.setattr(workers.Workers, "_start", None)
    assert ecgcodec.compress(synthetic.ecg(seconds=120, leads=3), tmp_path / "a.h5", jobs=8).exact


def test_no_more_workers_start_than_there_are_tasks(forking):
    others = len(multiprocessing.active_children())
    with workers.Workers(50) as pool:
        for count in (2, 3):
            assert dict(pool.run(str, range(count))) == {number: str(number) for number in range(count)}
            assert len(multiprocessing.active_children()) == others + count


def test_a_workers_warning_reaches_the_caller(folder, tmp_path, small_batches, forking):
    (folder / "r03.dat").write_bytes(bytes(6000))
    with pytest.warns(EcgcodecWarning, match="r03.hea has a wrong checksum"):
        compressed(folder, tmp_path, jobs=2)


def test_a_worker_that_dies_is_a_clear_error(folder, tmp_path, small_batches, forking, monkeypatch):
    parent = os.getpid()
    monkeypatch.setattr(encoding, "encode_block", lambda *_, **__: os.getpid() == parent or os._exit(9))
    with pytest.raises(EcgcodecError, match="A worker stopped"):
        compressed(folder, tmp_path, jobs=2)
    assert not (tmp_path / "a.h5").exists()


@pytest.fixture
def many(tmp_path, monkeypatch):
    """An archive of several pages, too large for the first read of its start to hold."""
    monkeypatch.setattr(writer, "_PAGE_ENTRIES", 16)
    records = {f"r{seed:02}": synthetic.ecg(seconds=4, noise_uv=50, seed=seed) for seed in range(64)}
    ecgcodec.compress(records, tmp_path / "a.h5", jobs=1)
    return tmp_path / "a.h5", records


def reads_right(archive, records):
    return all(same_samples(archive.read(name), record) for _ in range(3) for name, record in records.items())


@pytest.mark.parametrize(
    "opener", [Path, lambda path: path.open("rb"), lambda path: fsspec.open(path).open(), fsspec.open]
)
def test_threads_and_forked_workers_share_an_open_archive(opener, many):
    path, records = many
    place = opener(path)
    with ecgcodec.open_archive(place) as archive:
        context = multiprocessing.get_context("fork")
        children = [context.Process(target=lambda: os._exit(not reads_right(archive, records))) for _ in range(2)]
        for child in children:
            child.start()
        with ThreadPoolExecutor(3) as pool:
            assert all(pool.map(reads_right, [archive] * 3, [records] * 3))
        for child in children:
            child.join()
        assert [child.exitcode for child in children] == [0, 0]
    if hasattr(place, "read"):
        assert not place.closed
        place.close()


def test_a_spawned_worker_gets_an_archive_by_pickle(many, monkeypatch):
    path, records = many
    monkeypatch.chdir(path.parent)
    with (
        ecgcodec.open_archive(path.name) as archive,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        monkeypatch.chdir("/")
        assert same_samples(pool.submit(archive.read, "r40").result(), records["r40"])


@pytest.fixture
def served(many):
    """The archive's URL on a loopback server, and the size of each range that has been asked for."""
    data, ranges = many[0].read_bytes(), []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(self.status())
            self.send_header("Content-Length", len(data))
            self.end_headers()

        def status(self):
            return 200 if self.path == "/a.h5" else int(self.path[1:])

        def do_GET(self):
            if self.status() != 200:
                return self.send_error(self.status())
            first, last = map(int, re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"]).groups())
            body = data[first : last + 1]
            ranges.append(len(body))
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{first + len(body) - 1}/{len(data)}")
            self.send_header("Content-Length", len(body))
            self.end_headers()
            return self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/a.h5", ranges
        server.shutdown()


@pytest.mark.parametrize("opener", [str, lambda url: fsspec.open(url, cache_type="none").open()])
def test_one_record_over_http_costs_a_few_range_requests(opener, many, served):
    (path, records), (url, ranges) = many, served
    with ecgcodec.open_archive(opener(url)) as archive:
        assert same_samples(archive.read("r40"), records["r40"])
        assert len(ranges) == 4 and sum(ranges) < path.stat().st_size / 6
        archive.read("r41")
        assert len(ranges) == 5
        child = multiprocessing.get_context("fork").Process(
            target=lambda: os._exit(not same_samples(archive.read("r20"), records["r20"]))
        )
        child.start()
        child.join(60)
        assert child.exitcode == 0


def test_a_servers_refusal_is_not_taken_for_a_missing_file(served):
    for status, words in ((401, "permission denied"), (403, "permission denied"), (404, "not exist"), (503, "503")):
        with pytest.raises(ecgcodec.DataError, match=words) as caught:
            ecgcodec.open_archive(served[0].replace("a.h5", str(status)))
        assert isinstance(caught.value, PermissionError) == (status < 404)


def test_a_dask_cluster_gives_the_same_bytes_though_a_worker_is_killed(tmp_path, small_batches):
    from distributed import Client

    make_folder(tmp_path / "in", 40)
    expected = compressed(tmp_path / "in", tmp_path, jobs=1)
    note = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            process = subprocess.Popen(
                [*command, "--dashboard-address", "127.0.0.1:0"], cwd=tmp_path, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", note)
        while not (note.exists() and note.read_text().rstrip().endswith("\n}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        options = ("--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        victim, _ = (start("worker", address, *options) for _ in range(2))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        killed_at = []

        def progress(done, total):
            if done > total / 4 and not killed_at:
                victim.kill()
                killed_at.append(done / total)

        assert compressed(tmp_path / "in", tmp_path, scheduler=address, progress=progress) == expected
        assert killed_at[0] < 0.5

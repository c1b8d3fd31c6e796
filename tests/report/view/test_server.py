import base64
import json
import signal
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import wfdb
from synthetic import ecg

import ecgcodec
from ecgcodec.archive.reading.stored import StoredRecord


def get(server, path, host=None, **query):
    connection = HTTPConnection(*server.server_address)
    query = {"token": server.token} | query
    connection.request("GET", f"{path}?{urlencode(query)}", headers={"Host": host} if host else {})
    response = connection.getresponse()
    return response.status, response.read().decode()


def ask(server, path, **query):
    return json.loads(get(server, path, **{"number": 0} | query)[1])


def floats(text):
    return np.frombuffer(base64.b64decode(text), "<f4")


@pytest.fixture
def record(tmp_path):
    ecgcodec.write(ecg(leads=2), tmp_path / "secret.hea")
    return tmp_path / "secret.hea"


def test_it_listens_on_loopback_with_a_new_token_each_time(serve, record):
    one, other = serve(record), serve(record)
    assert one.server_address[0] == "127.0.0.1"
    assert one.token != other.token
    assert len(one.token) >= 32


@pytest.mark.parametrize("path", ["/", "/records", "/record", "/window", "/rates", "/worst"])
def test_nothing_is_served_without_the_token_or_to_another_host(serve, record, path):
    server, query = serve(record), {"number": 0, "near": 0, "start_s": 0, "seconds": 1}
    assert get(server, path, **query)[0] == get(server, path, host="localhost:8000", **query)[0] == 200
    refused = [get(server, path, token=token, **query) for token in ("", server.token[:-1], "\u00e9")]
    refused += [get(server, path, host=host, **query) for host in ("example.test", "127.0.0.1.example.test")]
    assert [status for status, _ in refused] == [403] * 5
    assert not any("secret" in text or server.token in text for _, text in refused)


def test_no_file_is_served_by_path(serve, record):
    server = serve(record.parent)
    for path in ("/secret.hea", "/../secret.hea", record.as_posix(), "/view.html"):
        assert get(server, path)[0] == 404
    for number in ("secret.hea", "-1", "1", "nan", "1e400"):
        assert get(server, "/record", number=number)[0] == 400


def test_a_window_holds_wfdbs_samples_and_annotations(serve, data):
    window = ask(serve(data / "mitdb/203"), "/window", start_s=44, seconds=10)
    expected = wfdb.rdsamp(str(data / "mitdb/203"), 44 * 360, 54 * 360)[0]
    np.testing.assert_allclose(np.transpose([floats(lead["values"]) for lead in window["leads"]]), expected, atol=1e-6)
    marks = wfdb.rdann(str(data / "mitdb/203"), "atr", 44 * 360, 54 * 360)
    texts = [note.rstrip("\0") or symbol for symbol, note in zip(marks.symbol, marks.aux_note, strict=True)]
    assert [(round(360 * time_s), text) for time_s, text, _ in window["annotations"]] == list(
        zip(marks.sample, texts, strict=True)
    )


def test_an_archive_gives_its_annotations_and_heart_rate(serve, ectopy, tmp_path):
    made = ectopy(seconds=40)
    (tmp_path / "in").mkdir()
    ecgcodec.compress(made.save(tmp_path / "in").parent, tmp_path / "a.h5")
    server = serve(tmp_path / "a.h5")
    np.testing.assert_allclose(ask(server, "/record")["events_s"], made.times_s[made.labels != "N"], atol=0.003)
    assert np.median([rate for _, rate in ask(server, "/rates", start_s=0)["rates"]]) == pytest.approx(60 / 0.85, abs=2)


def test_only_the_blocks_of_the_window_are_decoded(serve, tmp_path, monkeypatch):
    ecgcodec.compress(ecg(leads=2, seconds=100), tmp_path / "a.h5", block_s=10)
    decoded, decode = [], StoredRecord.decode_block
    monkeypatch.setattr(
        StoredRecord, "decode_block", lambda self, at, *rest: (decoded.append(at), decode(self, at, *rest))[1]
    )
    server = serve(tmp_path / "a.h5")
    ask(server, "/record")
    ask(server, "/window", start_s=45, seconds=10)
    assert decoded == [4, 5]


def test_eight_leads_give_twelve_in_millivolts(serve, tmp_path):
    values = np.random.default_rng(0).integers(-900, 900, (1000, 8)).astype(float)
    names = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
    ecgcodec.write(ecgcodec.Record.from_array(values, fs=500, names=names, units="uV"), tmp_path / "r.hea")
    server = serve(tmp_path / "r")
    names = [lead["name"] for lead in ask(server, "/record")["leads"]]
    shown = dict(zip(names, ask(server, "/window", start_s=0, seconds=2)["leads"], strict=True))
    np.testing.assert_allclose(floats(shown["aVR"]["values"]), -(values[:, 0] + values[:, 1]) / 2000, atol=1e-6)


def test_a_spike_keeps_its_height_at_a_high_rate(serve, tmp_path):
    values = np.zeros(50_000)
    values[12_345] = 7
    ecgcodec.write(ecgcodec.Record.from_array(values, fs=50_000, names=["II"], units="mV"), tmp_path / "r.hea")
    (lead,) = ask(serve(tmp_path / "r"), "/window", start_s=0, seconds=1)["leads"]
    assert (len(floats(lead["values"])), floats(lead["values"]).max()) == (2000, 7)
    assert floats(lead["values"]).argmax() / lead["fs"] == pytest.approx(12_345 / 50_000, abs=0.001)


def test_an_original_of_another_length_is_not_overlaid(serve, record, tmp_path):
    ecgcodec.compress(record, tmp_path / "part.h5", start_s=2, seconds=3)
    described = ask(serve(tmp_path / "part.h5", record), "/record")
    assert not described["has_original"]
    assert "cannot be lined up" in described["problems"][0]


def test_the_command_prints_an_address_and_stops_cleanly(record):
    command = [Path(sys.executable).with_name("ecgcodec"), "view", record, "--no-browser"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        try:
            assert b"<svg" in build_opener(ProxyHandler({})).open(process.stdout.readline()).read()
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()


def test_faults_are_told_before_serving(cli, serve, record, tmp_path):
    taken = serve(record).server_address[1]
    for options, words in (
        (["--port", taken], f"Port {taken}"),
        (["--record", "other"], "no one record 'other'"),
        (["--start", 999], "nothing starts at 999"),
        (["--leads", "V9"], "no lead 'V9'"),
        (["-o", record.with_suffix(".dat"), "--force"], "is an input"),
    ):
        result = cli("view", record, "--no-browser", *options)
        assert (result.exit_code, words in result.stderr) == (1, True), result.stderr

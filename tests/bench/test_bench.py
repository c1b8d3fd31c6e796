import csv
import json
import statistics
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from synthetic import ecg, record_of

import ecgcodec
from ecgcodec.bench import sweep
from ecgcodec.bench.settings import OURS, RELATIVE, Plan, Setting, plan
from ecgcodec.bench.subjects import Reading, inspect_record
from ecgcodec.bench.sweep import advise

HOSTILE = "<script>alert(1)</script>"
QUICK = ("--prdn", 2, "--rank", 1, "--jobs", 1)


def fill(folder, count=3):
    for seed in range(count):
        record = record_of(
            ecg(seed=seed, seconds=4 + seed % 3, noise_uv=4 + 3 * seed).digital, names=["I", "V2", HOSTILE]
        )
        ecgcodec.write(record, folder / f"={seed}" / "ecg.hea")
    return folder


def read_rows(path, **wanted):
    with path.open(newline="") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def setting_of(document, method, setting):
    return next(each for each in document["settings"] if (each["method"], each["setting"]) == (method, setting))


@pytest.fixture(scope="module")
def report(cli, tmp_path_factory):
    """A report on three records, one that is cut short, and a file of notes."""
    root = tmp_path_factory.mktemp("bench")
    fill(root / "in", 4)
    (root / "in/=3/ecg.dat").write_bytes(b"\0" * 10)
    (root / "in/notes.md").write_text("x" * 500)
    done = cli("bench", root / "in", "-o", root / "out", *QUICK, "--repair")
    assert done.exit_code == 0, done.stderr
    assert "=3/ecg was left out" in done.stderr
    return root


@pytest.fixture(scope="module")
def document(report):
    return json.loads((report / "out/results.json").read_text())


def test_sizes_are_those_of_a_real_archive_and_errors_those_that_wfdb_sees(report, document, tmp_path):
    paths = {f"={seed}/ecg": report / f"in/={seed}/ecg" for seed in range(3)}
    ecgcodec.compress(paths, tmp_path / "a.h5", max_error_uv=25)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    rows = read_rows(report / "out/results.csv", method="ecgcodec", setting="max error 25 uV")
    assert sum(float(row["bytes"]) for row in rows) == pytest.approx((tmp_path / "a.h5").stat().st_size)
    for row, (name, path) in zip(rows, paths.items(), strict=True):
        x, y = (wfdb.rdsamp(str(each))[0] for each in (path, tmp_path / "out" / name))
        assert row["record"] == "'" + name  # A spreadsheet would run it as a formula.
        assert float(row["source_bytes"]) == path.with_suffix(".dat").stat().st_size
        assert float(row["prdn"]) == pytest.approx(100 * np.linalg.norm(x - y) / np.linalg.norm(x - x.mean(axis=0)))
        assert float(row["max_error_uv"]) == pytest.approx(1000 * np.abs(x - y).max())
    summary, ratios = setting_of(document, "ecgcodec", "max error 25 uV"), [float(row["cr"]) for row in rows]
    assert summary["total_cr"] == pytest.approx(summary["source_bytes"] / (tmp_path / "a.h5").stat().st_size)
    assert (summary["mean_cr"], summary["median_cr"]) == pytest.approx((np.mean(ratios), np.median(ratios)))
    others = 500 + 10 + (report / "in/=3/ecg.hea").stat().st_size
    assert summary["folder"] == {"bytes": round(summary["bytes"]) + others, "margin": None}


def test_every_method_has_a_row_for_every_record_and_keeps_its_bound(document):
    methods = {each["method"] for each in document["settings"]} | set(document["missing_peers"])
    assert methods == {"ecgcodec", "lead-svd", "beat-svd", "FLAC", "WavPack", "xz", "SZ3", "ZFP"}
    assert len(document["rows"]) == 3 * len(document["settings"])
    limits = {"lossless": ("max_error_uv", 0), "max error 25 uV": ("max_error_uv", 25), "PRDN 2%": ("prdn", 2)}
    for row in (row for row in document["rows"] if row["setting"] in limits):
        assert row[limits[row["setting"]][0]] <= limits[row["setting"]][1] + 1e-9


def test_repair_is_scored_on_samples_that_it_never_saw(report):
    row = read_rows(report / "out/repair.csv", record="'=1/ecg", lead="V2", method="auto")[0]
    record = ecgcodec.read(report / "in/=1/ecg")
    first, end = (round(500 * float(row[edge])) for edge in ("start_s", "end_s"))
    digital = record.digital.copy()
    digital[first:end, 1] = -32768
    gaps = [("V2", first / 500, end / 500)]
    estimate = ecgcodec.repair_leads(record_of(digital, names=record.names), gaps=gaps).record.physical[first:end, 1]
    truth = record.physical[first:end, 1]
    assert float(row["rms_uv"]) == pytest.approx(1000 * np.sqrt(np.mean((truth - estimate) ** 2)))
    assert float(row["q1"]) == pytest.approx(1 - np.mean((truth - estimate) ** 2) / truth.var())
    assert float(row["q2"]) == pytest.approx(np.corrcoef(truth, estimate)[0, 1])
    assert len(read_rows(report / "out/repair.csv")) == 3 * 3 * 2 * 2


def test_the_first_screen_answers_which_bound_to_use(report, document, open_page):
    page = open_page(report / "out/index.html", width=1280, height=720)
    box = page.locator("#answer").bounding_box()
    assert box["y"] + box["height"] <= 720
    assert page.locator("#advice").inner_text().startswith("Use --max-error-uv 25.")
    kilobytes = [float(text.split()[0]) for text in page.locator("article .size").all_inner_texts()]
    labels = "lossless", "max error 25 uV", "PRDN 2%"
    assert kilobytes == pytest.approx(
        [setting_of(document, OURS, each)["folder"]["bytes"] / 1000 for each in labels], 0.01
    )
    assert "1 could not be read" in page.locator("#answer").inner_text()


def test_the_page_shows_every_part_offline_with_names_as_text(report, open_page):
    page = open_page(report / "out/index.html")
    parts = page.locator("section").evaluate_all("all => all.map(each => each.id)")
    assert parts == [
        "charts",
        "settings",
        "readings",
        "peers",
        "leads",
        "speed",
        "worst",
        "repair",
        "left-out",
        "method",
    ]
    assert page.locator("script").count() == 0
    assert HOSTILE in page.locator("#leads").inner_text()
    widths = page.locator("img").evaluate_all("all => all.map(each => each.naturalWidth)")
    assert len(widths) == len(list((report / "out/figures").glob("*.svg"))) == 6
    assert min(widths) > 0
    page.get_by_text("The peers' sizes and errors in full").click()
    assert page.locator("details table").is_visible()


def test_the_page_fits_a_phone(report, open_page):
    page = open_page(report / "out/index.html", width=360, height=740)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_missing_peer_is_named(cli, tmp_path, monkeypatch):
    fill(tmp_path / "in", 1)
    monkeypatch.setenv("PATH", str(tmp_path))
    done = cli("bench", tmp_path / "in", "-o", tmp_path / "out", *QUICK, "--seconds", 2, "--leads", "I", "--json")
    assert json.loads(done.stdout)["missing_peers"]["FLAC"] == "flac is not on PATH"
    assert "WavPack is missing" in done.stderr
    assert "FLAC is missing: flac is not on PATH" in (tmp_path / "out/index.html").read_text()


def test_records_with_no_unit_get_no_microvolt_promise(cli, tmp_path):
    np.save(tmp_path / "ecg.npy", ecg(seconds=3, leads=1).digital)
    done = cli("bench", tmp_path / "ecg.npy", "-o", tmp_path / "out", *QUICK, "--no-peers", "--fs", 500, "--json")
    document = json.loads(done.stdout)
    assert document["advice"]["setting"] == "lossless"
    assert "--units" in document["left_out"][0]["records"]["ecg"]


def test_lossless_is_advised_where_a_bound_saves_nothing(tmp_path):
    coarse = np.random.default_rng(0).integers(-50, 50, (2000, 1))
    ecgcodec.write(record_of(coarse, gain=10.0), tmp_path / "coarse.hea")
    assert advise(sweep.sweep([tmp_path], only_ours(), Reading(), jobs=1)).verdict == "Stay lossless."


def test_a_record_that_one_setting_refuses_costs_no_other_record(tmp_path):
    np.save(fill(tmp_path, 2) / "bare.npy", ecg(seconds=3).digital)
    with pytest.warns(ecgcodec.EcgcodecWarning, match="could not code 1 of"):
        results = sweep.sweep([tmp_path], only_ours(), Reading(fs=500), jobs=1)
    assert [summary.records for summary in results.summaries.values()] == [3, 2, 3]


def only_ours():
    return Plan([each for each in plan([RELATIVE]).settings if each.method == OURS], {})


def test_a_sample_estimates_the_whole_folder_with_an_interval(tmp_path):
    fill(tmp_path, 12)
    whole, sample = (sweep.sweep([tmp_path], only_ours(), Reading(), sample=count, jobs=1) for count in (None, 6))
    assert (len(sample.subjects), sample.folder.bytes, sample.folder.other_bytes) == (6, whole.folder.bytes, 0)
    exact, estimate = (results.shrunk[Setting(OURS)] for results in (whole, sample))
    assert estimate.bytes == pytest.approx(exact.bytes, abs=estimate.margin)
    misses = [row.bytes - row.source_bytes / sample.summaries[Setting(OURS)].total_cr for row in sample.rows[:6]]
    standard_error = statistics.stdev(misses) / 6**0.5 * (1 - 6 / 12) ** 0.5
    assert estimate.margin / estimate.bytes == pytest.approx(
        2.5706 * standard_error / statistics.mean(row.bytes for row in sample.rows[:6]), rel=0.01
    )


def test_a_stretch_of_each_record_is_scaled_up_by_that_record_s_own_length(tmp_path):
    noise = np.random.default_rng(0).integers(-20_000, 20_000, (2000, 1))
    ecgcodec.write(record_of(noise), tmp_path / "short.hea")
    ecgcodec.write(record_of(np.zeros((40_000, 1))), tmp_path / "long.hea")
    results = sweep.sweep([tmp_path], only_ours(), Reading(seconds=4), jobs=1)
    stored = {row.record: row.bytes for row in results.rows if row.setting == "lossless"}
    assert results.shrunk[Setting(OURS)].bytes == round(stored["short"] + 20 * stored["long"])


def test_workers_and_the_number_of_archives_change_no_error(tmp_path, monkeypatch):
    fill(tmp_path)
    one, two = (sweep.sweep([tmp_path], only_ours(), Reading(), jobs=jobs).rows for jobs in (1, 2))
    assert one == two
    monkeypatch.setattr(sweep, "ARCHIVE_SAMPLES", 1)
    apart = sweep.sweep([tmp_path], only_ours(), Reading(), jobs=1).rows
    assert [replace(row, bytes=0, cr=0) for row in apart] == [replace(row, bytes=0, cr=0) for row in one]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["nowhere"], 1, "does not exist"),
        (["empty"], 1, "no record"),
        (["in", "--prdn", 0], 2, "above 0"),
        (["in", "--leads", "V9"], 1, "V9"),
        (["in", "--seconds", 0], 2, "more than 0"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, tmp_path, monkeypatch, arguments, status, cause):
    monkeypatch.chdir(tmp_path)
    fill(tmp_path / "in", 2)
    (tmp_path / "empty").mkdir()
    done = cli("bench", *arguments, "-o", "out", "--no-peers", "--jobs", 1)
    assert (done.exit_code, done.stderr.count("\n")) == (status, 1)
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_an_earlier_report_is_kept_without_force(cli, report):
    done = cli("bench", report / "in", "-o", report / "out")
    assert (done.exit_code, "--force" in done.stderr) == (1, True)


def test_a_lossy_source_is_said_to_be_one(tmp_path):
    ecgcodec.write(ecgcodec.decode(ecgcodec.encode(ecg(), max_error_uv=50)), tmp_path / "r.hea")
    with pytest.warns(ecgcodec.EcgcodecWarning, match="earlier changes to r .*50 uV"):
        inspect_record("r", tmp_path / "r.hea", Reading())

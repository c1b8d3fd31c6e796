import re
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from synthetic import ecg

import ecgcodec

PIXELS_PER_MM = 96 / 25.4
MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def show(browser, serve):
    """Serve a source, and open it. The test fails on a console error, an exception or a dialog."""
    pages, faults = [], []

    def open_viewer(*arguments, width=1366, **options):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 768}))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(serve(*arguments, **options).url)
        page.wait_for_selector("#paper .trace", state="attached")
        return page

    yield open_viewer
    for page in pages:
        page.close()
    assert not faults


def expect(locator):
    from playwright.sync_api import expect

    return expect(locator)


def saved(record, folder, name="r"):
    ecgcodec.write(record, folder / f"{name}.hea")
    return folder / f"{name}.hea"


def points(locator):
    return np.array(re.findall(r"[ML]([-\d.]+) ([-\d.]+)", locator.get_attribute("d")), float)


def test_twelve_leads_lie_in_the_grid_at_true_scale(show, tmp_path):
    record = ecg(leads=12)
    page = show(saved(record, tmp_path))
    order = [group.get_attribute("data-lead") for group in page.locator("[data-lead]").all()]
    assert " ".join(order) == "I aVR V1 V4 II aVL V2 V5 III aVF V3 V6 II"
    x, y = points(page.locator('[data-lead="V2"] .trace')).T
    np.testing.assert_allclose(np.diff(x), 25 / record.fs, atol=0.002)
    expected = record.lead("V2")[2500:3751]
    np.testing.assert_allclose(y[0] - y, 10 * (expected - expected[0]), atol=0.002)
    assert page.locator("#paper").bounding_box()["width"] == pytest.approx(260 * PIXELS_PER_MM, abs=1)


def test_calipers_read_time_and_voltage(show, tmp_path):
    page = show(saved(ecg(leads=12), tmp_path))
    page.mouse.move(500, 400)
    page.mouse.down()
    page.mouse.move(500 + 25 * PIXELS_PER_MM, 400 - 10 * PIXELS_PER_MM)
    page.mouse.up()
    ms, rate, mv = map(float, re.findall(r"[\d.]+", page.inner_text("#reading")))
    assert (ms, rate, mv) == (pytest.approx(1000, abs=11), pytest.approx(60, abs=1), pytest.approx(1, abs=0.03))


def test_keys_and_the_overview_move_through_a_long_record(show, ectopy, tmp_path):
    page = show(ectopy(seconds=120).save(tmp_path))
    for key, time in (("ArrowRight", "0:20"), ("Shift+ArrowRight", "0:21"), ("End", "1:40"), ("Home", "0:00")):
        page.keyboard.press(key)
        expect(page.locator("#time")).to_have_value(time)
    assert {"V", "A"} == set(page.locator("#paper text.event").all_text_contents())
    page.locator("#overview").click()
    expect(page.locator("#time")).to_have_value("0:50")
    expect(page.locator("#overview")).to_contain_text("heart rate")


def test_search_finds_a_record_and_a_bad_one_says_why(show, tmp_path):
    for name in ("alpha", "beta", "gamma"):
        saved(ecg(leads=2, seconds=3), tmp_path, name)
    (tmp_path / "beta.dat").write_bytes(b"short")
    page = show(tmp_path)
    page.keyboard.press("j")
    expect(page.locator("#problem")).to_contain_text("beta.dat")
    expect(page.locator("#paper")).to_be_hidden()
    page.fill("#search", "GAM")
    expect(page.locator("#list button")).to_have_text(["gamma"])
    page.keyboard.press("Enter")
    expect(page.locator("#name")).to_have_text("gamma")


def test_lossy_and_estimated_samples_are_marked_on_screen_and_in_print(show, tmp_path):
    repaired = ecgcodec.repair_leads(ecg(leads=12), gaps=[("V3", 5.5, 7.0)]).record
    ecgcodec.compress(repaired, tmp_path / "a.h5", max_error_uv=25)
    page = show(tmp_path / "a.h5")
    page.emulate_media(media="print")
    expect(page.locator("#marks")).to_contain_text(re.compile("not measured.*max error 25"))
    expect(page.locator(".tools")).to_be_hidden()
    assert page.locator("#paper .trace.estimate").count() == 1
    x = points(page.locator('[data-lead="V3"] .trace.estimate'))[:, 0]
    assert ((x[[0, -1]] - 10) / 25).tolist() == pytest.approx([5.5, 7.0])


def test_against_goes_to_the_largest_error(show, tmp_path):
    original = ecg(leads=12, seconds=30)
    samples = [row.copy() for row in original.samples]
    samples[11][round(1.2 * original.fs)] += round(0.2 * original.signals[11].gain)
    page = show(saved(replace(original, samples=tuple(samples)), tmp_path, "copy"), saved(original, tmp_path))
    expect(page.locator("#reading")).to_have_text("Largest error: 200 \u00b5V, in V6 at 1.200 s.")
    assert page.locator('[data-lead="V6"] .worst').count() == 1
    assert "at most 200 \u00b5V" in page.inner_text("#legend")


def test_a_phone_gets_strips_and_does_not_scroll_sideways(show, tmp_path):
    page = show(saved(ecg(leads=12), tmp_path), width=375)
    assert page.locator("[data-lead]").count() == 12
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.evaluate("sheet.scrollWidth <= sheet.clientWidth")


@pytest.fixture
def named(tmp_path):
    """A record with a patient's fields, and with markup wherever there is text."""
    record = ecg(leads=2, seconds=40)
    signals = (replace(record.signals[0], name=MARKUP), record.signals[1])
    header = replace(record.header, signals=signals, comments=(f"Zebedee {MARKUP}",), start="1987-06-05T04:03:02")
    path = saved(replace(record, header=header), tmp_path, "Zebedee")
    notes = [f"Zebedee {MARKUP}", "(AFIB", "(VT"]
    wfdb.wrann("Zebedee", "atr", np.array([6000, 7000, 19000]), ['"', "+", "+"], aux_note=notes, write_dir=tmp_path)
    return path


def test_text_from_a_file_stays_text(show, named):
    page = show(named)
    assert MARKUP in page.locator(".lead").all_text_contents()
    assert f"Zebedee {MARKUP}" in page.locator("#paper text.event").all_text_contents()
    assert page.locator("img").count() == 0


def test_a_saved_page_holds_its_stretch_and_no_patient_fields(cli, open_page, named, tmp_path):
    assert cli("view", named, "-o", tmp_path / "p.html", "--start", 10, "--seconds", 5).exit_code == 0
    text = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert not re.search(r"Zebedee|1987-|04:03|\(VT", text)
    page = open_page(tmp_path / "p.html")
    y = points(page.locator('[data-lead="ECG1"] .trace'))[:, 1]
    expected = ecgcodec.read(named, start_s=10, seconds=5).lead(1)
    np.testing.assert_allclose(y[0] - y, 10 * (expected - expected[0]), atol=0.002)
    assert page.locator("#paper text.event").all_text_contents() == ['"', "(AFIB"]

    assert "already exists" in cli("view", named, "-o", tmp_path / "p.html").stderr
    assert cli("view", named, "-o", tmp_path / "p.html", "--force", "--patient-fields", "--seconds", 20).exit_code == 0
    page = open_page(tmp_path / "p.html")
    expect(page.locator("#name")).to_have_text("Zebedee")
    assert "1987-06-05" in page.text_content("#comments")
    assert page.locator("img").count() == 0

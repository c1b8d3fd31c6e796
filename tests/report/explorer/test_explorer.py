import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from synthetic import record_of

import ecgcodec
from ecgcodec.report.explorer import page as explorer
from ecgcodec.report.explorer import strips as explorer_strips


@pytest.fixture(scope="module")
def beats(ectopy, tmp_path_factory):
    return ecgcodec.analyse_beats(ectopy().save(tmp_path_factory.mktemp("record")), annotations="atr")


@pytest.fixture
def show(open_page, tmp_path):
    def save_and_open(analysis, **size):
        ecgcodec.save_beats(analysis, tmp_path / "page.html", force=True)
        return open_page(tmp_path / "page.html", **size)

    return save_and_open


def expect_beat(page, beat):
    expect(page.locator("#chosen")).to_contain_text(f"Beat {beat + 1:,} at")


def click_beat(page, plot, x, y):
    place = page.evaluate("([n, x, y]) => ({x: pointPlots[n].plot.x(x), y: pointPlots[n].plot.y(y)})", [plot, x, y])
    page.click(("#timeline", "#weights")[plot], position=place)


def picture(page, holder):
    return page.evaluate("(id) => document.querySelector(`${id} canvas`).toDataURL()", holder)


def test_clicking_a_point_shows_that_beat(show, beats):
    page = show(beats)
    click_beat(page, 0, beats.times_s[9], beats.distances[9])
    expect(page.locator("#chosen")).to_have_text(re.compile(r"Beat 10 at 0:07\.\d\d: cluster \d, other, labelled V"))
    before = [picture(page, holder) for holder in ("#strip", "#beat", "#rebuilt")]
    page.keyboard.press("ArrowRight")
    expect_beat(page, 10)
    assert not {picture(page, holder) for holder in ("#strip", "#beat", "#rebuilt")} & set(before)
    page.click("#strip", position={"x": page.evaluate("stripPlot.x(times[12])"), "y": 100})
    expect_beat(page, 12)
    furthest = int(np.abs(beats.weights[:, 1]).argmax())
    click_beat(page, 1, *beats.weights[furthest, :2])
    expect_beat(page, furthest)


def test_clicking_a_cluster_picks_out_its_beats(show, beats):
    page, cluster = show(beats), int(beats.clusters[4])
    members = np.flatnonzero(beats.clusters == cluster).tolist()
    card, whole = page.locator("#clusters button").nth(cluster - 1), picture(page, "#timeline")
    expect(card).to_contain_text(f"{len(members)} beats")
    card.click()
    expect(card).to_have_attribute("aria-pressed", "true")
    assert page.evaluate("BEATS.filter(isPicked)") == members
    assert picture(page, "#timeline") != whole
    first = page.evaluate("state.beat")
    page.click("#next" if first == members[0] else "#previous")
    expect_beat(page, members[abs(members.index(first) - 1)])
    page.click("#reset")
    assert picture(page, "#timeline") == whole


def test_each_control_changes_its_plot(show, beats):
    page = show(beats)
    for control, holder, values in (
        ("#colour", "#timeline", ("cluster", "label", "kind", "distance", "weights")),
        ("#up", "#weights", ("1", "2")),
        ("#lead", "#shapes", ("0", "1")),
    ):
        pictures = {(page.select_option(control, value), picture(page, holder))[1] for value in values}
        assert len(pictures) == len(values)
    box = page.locator("#timeline").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 82)
    page.mouse.up()
    assert 3 < page.evaluate("pointPlots[0].shown.length") < len(beats.times_s) / 4


def test_the_page_holds_the_samples_and_filters_them_as_the_analysis_did(show, ectopy):
    made = ectopy()
    made.record.samples[1][7400:7600] = -32768
    beats = ecgcodec.analyse_beats(made.record, components=20)
    page = show(beats)
    assert not page.is_visible("#thinning")
    leads = page.evaluate("stretch(0, 60).then(({leads}) => leads.map((lead) => [...lead]))")
    np.testing.assert_allclose(leads, 1000 * made.record.physical.T, atol=1.5)
    filtered = page.evaluate("stretch(0, 60).then(({leads}) => [...bandPassed(leads[0])])")
    drawn = np.interp(beats.times_s[14] + beats.basis.offsets_s, np.arange(15000) / 250, filtered)
    np.testing.assert_allclose(drawn, beats.basis.mean[0] + beats.weights[14] @ beats.basis.shapes[:, 0], atol=10)
    rebuilt = page.evaluate("state.beat = 14, rebuiltBeat(4)")
    np.testing.assert_allclose(rebuilt, beats.basis.mean[0] + beats.weights[14, :4] @ beats.basis.shapes[:4, 0], atol=1)


def test_names_from_the_record_stay_text(show, ectopy):
    name = "</script><img src=x onerror=alert(1)>{{script}}"
    page = show(ecgcodec.analyse_beats(replace(ectopy(names=("<script>", "<!--</script>")).record, name=name)))
    assert page.locator("#lead option").all_inner_texts() == ["<script>", "<!--</script>"]
    expect(page.locator(".lead").first).to_have_text("<script>")
    assert page.title() == page.inner_text("h1") == f"Beats of {name}"


def test_a_narrow_screen_does_not_scroll_sideways(show, beats):
    page = show(beats)
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.querySelector('#timeline canvas').width < 360")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("times_s", [[], [1.0], [1.0, 2.0]])
def test_a_flat_record_with_few_beats_or_none_opens(show, times_s):
    page = show(ecgcodec.analyse_beats(record_of(np.zeros((2000, 1)), unit=""), times_s=times_s))
    assert page.is_visible("#empty") == (not times_s)
    if times_s:
        page.click("#clusters button")
        expect_beat(page, 0)


def test_thinned_waveforms_stay_in_place_and_the_page_says_what_it_lacks(show, ectopy, monkeypatch):
    monkeypatch.setattr(explorer_strips, "_RATES", ((125.0, 20_000),))
    monkeypatch.setattr(explorer, "_DATA_BYTES", 0)
    monkeypatch.setattr(explorer, "_LEAST_STRIP_BYTES", 3000)
    made = ectopy(seconds=121, fs=500.0)
    made.record.samples[0][31_000:33_000] *= 3
    page = show(ecgcodec.analyse_beats(made.record, start_s=0.002))
    expect(page.locator("#thinning")).to_contain_text(
        re.compile(r"500 to 125 Hz.*first 1 of 2 leads.*\d\d% of the time")
    )
    kept = np.array(page.evaluate("stretch(0, 121).then(({leads}) => [...leads[0]])"))
    assert 0.2 < np.isnan(kept).mean() < 0.9
    np.testing.assert_allclose(kept[7800:8200], made.record.samples[0][31_200:32_800:4], atol=60)


def test_a_day_of_beats_fits_in_30_mb_and_answers_clicks(show, ectopy, tmp_path):
    hour = ectopy(seconds=3600, fs=125.0, noise_uv=30.0)
    record = replace(hour.record, samples=tuple(np.tile(lead, 24) for lead in hour.record.samples))
    beats = ecgcodec.analyse_beats(record)
    page = show(beats)
    assert len(beats.times_s) == 24 * len(hour.times_s) > 100_000
    assert (tmp_path / "page.html").stat().st_size < 30e6
    page.click("#counts button:has-text('other')")
    expect(page.locator("#chosen")).to_contain_text("other")
    click_beat(page, 0, beats.times_s[90_000], np.median(beats.distances[beats.kinds == "other"]))
    assert abs(page.evaluate("state.beat") - 90_000) < 500

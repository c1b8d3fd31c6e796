"""Headings and rows as recorders, straps and watches write them. All the files are made up."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from restoring import lossy_copy, restored
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats import find_records, open_source
from ecgcodec.formats.table import rows as table_rows

MV = ecg(seconds=1.2).digital[:, :2] / 1000
START = datetime(2024, 3, 5, 12, 30, 15, tzinfo=UTC)
UNIX = START.timestamp()


def rows(form, values=MV):
    """`form` may use the row's number n, its time t in seconds, and its samples a and b."""
    return "".join(
        form.format(n=n, t=n / 500, a=a, b=b, ms=UNIX * 1000 + 2 * n, minutes=n / 30000) + "\n"
        for n, (a, b) in enumerate(values.tolist())
    )


def saved(folder, text):
    (folder / "export.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / "export.txt"


def chart(form="{t:g}\t{a}\t{b}", *, after_s=0, titles="ECG\tFinger Pressure", is_dated=True, values=MV):
    days = 45356 + (45015 + after_s) / 86400
    date = f"ExcelDateTime=\t{days / 1e4:.16f}e+004\t05/03/2024 12:30:15\n" * is_dated
    ranges = "Range=\t10.000 mV\t10.000 V\nUnitName=\t*\tmmHg\nTopValue=\t10.5\t300.5\nBottomValue=\t-10.5\t-20.5\n"
    return (
        f"Interval=\t0.002 s\n{date}TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\t{titles}\n{ranges}"
        + rows(form, values)
    )


def kit(*devices):
    shared = {"sampling rate": 500, "date": "2024-3-5", "time": "12:30:15.0"}
    listed = {f"00:0{at}": shared | device for at, device in enumerate(devices)}
    return f"# OpenSignals Text File Format. Version 1\n# {json.dumps(listed)}\n# EndOfHeader\n"


CHART = (["ECG", "Finger Pressure"], ["mV", "mmHg"], "2024-03-05T12:30:15")
ACQ = (
    "rest.acq\nRecording on: 2024-03-05 12:30:15.000\n2 msec/sample\n2 channels\nECG (.5 - 35 Hz)\nmV\nRSP, X\nVolts\n"
)
BIOPAC = (["ECG (.5 - 35 Hz)", "RSP, X"], ["mV", "V"], "2024-03-05T12:30:15")
EXPORTS = {
    "labchart": (chart(), *CHART),
    "labchart without times": (chart("{a}\t{b}"), *CHART),
    "labchart with dates": (chart("3/5/2024\t{t:g}\t{a}\t{b}"), *CHART),
    "labchart with decimal commas": (chart().replace(".", ","), *CHART),
    "labchart with a comment": (chart().replace("\n0.01\t", "\t#* rest, 2 min\n0.01\t"), *CHART),
    "labchart with a late comment": (chart().replace("\n1.1\t", "\t#1 up\t#2 down\n1.1\t"), *CHART),
    "biopac": (ACQ + "min\tCH1\tCH2\t\n\t600\t600\t\n" + rows("{minutes:.6g}\t{a}\t{b}\t"), *BIOPAC),
    "biopac from a spreadsheet": (ACQ + "sec\tCH1\tCH2\n\t6.0E+02\t600.0\n" + rows("{t}\t{a}\t{b}"), *BIOPAC),
    "labchart with semicolons": (chart().replace("\t", ";"), *CHART),
    "biopac without times": (ACQ + "CH1\tCH2\t\n600\t600\t\n" + rows("{a}\t{b}\t"), *BIOPAC),
    "biopac with commas": (ACQ + "sec,CH1,CH40,\n,600 samples,600 samples,\n" + rows("{t},{a},{b},"), *BIOPAC),
    "shimmer": (
        '"sep=\t"\nS_1A_TimestampSync_Unix_CAL\tS_1A_ECG_LA-RA_CAL\tS_1A_Accel_X_CAL\t\nms\tmV\tm/(s^2)\t\n'
        + rows("{ms:.15E}\t{a}\t{b}\t"),
        ["S_1A_ECG_LA-RA_CAL", "S_1A_Accel_X_CAL"],
        ["mV", "m/(s^2)"],
        START.isoformat(),
    ),
    "shimmer's stream": (
        "S1\tS1\tS1\nTime Stamp\tECG LA-RA\tEXG1 Status\nCAL\tCAL\tRAW\nmSecs\tmVolts\tno units\n"
        + rows("{t:.3f}e3\t{a}\t{b}"),
        ["ECG LA-RA", "EXG1 Status"],
        ["mV", ""],
        "",
    ),
    "opensignals": (
        kit({"column": ["A1", "A2"], "sensor": ["RAW", "ECG"]}) + rows("{a}\t{b}\t"),
        ["A1", "A2 (ECG)"],
        ["", ""],
        "2024-03-05T12:30:15",
    ),
    "opensignals with two devices": (
        kit({"column": ["A1"], "position": 1}, {"column": ["CH1"], "sensor": ["ECG"], "position": 0})
        + rows("{a}\t{b}"),
        ["CH1 (ECG)", "A1"],
        ["", ""],
        "2024-03-05T12:30:15",
    ),
    "listed leads": (
        "# Start: 2024/03/05 13:30:15+01:00\n# Exported: 2024-04-01 09:00:00\n# Leads: I, II\n# Units: mV, uV\n"
        + rows("{t},{a},{b}"),
        ["I", "II"],
        ["mV", "uV"],
        "2024-03-05T13:30:15+01:00",
    ),
    "unix milliseconds": ("time,I,II\n" + rows("{ms:.0f},{a},{b}"), ["I", "II"], ["", ""], START.isoformat()),
    "mcV": ("time (s),I (mcV),II_mcV\n" + rows("{t},{a},{b}"), ["I", "II"], ["uV", "uV"], ""),
}


def assert_comes_back(path, folder, **options):
    assert restored(open_source(path, verbatim=True, **options), folder / "exact") == {path.name: path.read_bytes()}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_an_export_keeps_its_names_units_rate_and_date(tmp_path, export, newline):
    text, names, units, start = EXPORTS[export]
    path = saved(tmp_path, text.replace("\n", newline))
    record = ecgcodec.read(path)
    assert find_records(tmp_path) == [path]
    for each in (record, lossy_copy(record, tmp_path / "lossy.txt")):
        assert (each.names, each.units, each.fs, each.header.start) == (names, units, 500, start)
    assert np.array_equal(record.physical, MV)
    assert not any(name in comment for name in names for comment in record.comments if len(name) > 2)
    assert (tmp_path / "lossy.txt").read_text().count("\t#") == text.count("\t#")
    assert_comes_back(path, tmp_path)


def test_a_lead_is_found_by_its_port_or_its_sensor(tmp_path):
    record = ecgcodec.read(saved(tmp_path, EXPORTS["opensignals"][0]))
    assert record.lead("a2").tolist() == record.lead("ECG").tolist() == MV[:, 1].tolist()


@pytest.mark.parametrize("form", ["{t:g}\t{a}\t{b}", "{a}\t{b}"])
@pytest.mark.parametrize("chunk_bytes", [450, 777, 1 << 20])
@pytest.mark.parametrize("first_rows", [30, 600])
def test_blocks_are_one_record_with_pauses(tmp_path, monkeypatch, form, chunk_bytes, first_rows):
    monkeypatch.setattr(table_rows, "CHUNK_BYTES", chunk_bytes)
    path = saved(tmp_path, chart(form, values=MV[:first_rows]) + chart(form, after_s=60) + chart(form, after_s=90.5))
    record = ecgcodec.read(path)
    assert np.array_equal(record.physical, np.concatenate([MV[:first_rows], MV, MV]))
    for each in (record, lossy_copy(record, tmp_path / "lossy.txt")):
        assert (each.fs, each.header.breaks) == (500, ((first_rows, 60), (first_rows + 600, 90.5)))
    assert_comes_back(path, tmp_path)


def test_blocks_without_dates_say_so_and_unlike_blocks_are_refused(tmp_path):
    with pytest.warns(EcgcodecWarning, match="does not say when 1 of its blocks began"):
        assert ecgcodec.read(saved(tmp_path, chart(is_dated=False) * 2)).header.breaks == ((600, 1.2),)
    for other in (chart(titles="EMG\tPulse"), chart().replace("0.002 s", "0.001 s"), chart().replace(" mV", " V")):
        with pytest.raises(DataError, match="line 619: a block begins with other channels, units or rate"):
            ecgcodec.read(saved(tmp_path, chart() + other))


def test_times_with_too_few_digits_are_no_pauses(tmp_path):
    text = "2 msec/sample\nmin\tECG\n" + "".join(f"{9.9 + n / 30000:.6g}\t{n % 50}\n" for n in range(9000))
    assert ecgcodec.read(saved(tmp_path, text)).header.breaks == ()


@pytest.mark.parametrize(
    ("rate", "lead", "unit", "point"),
    [
        ("Messrate,510,852\u00a0Hertz", "Ableitung,Ableitung I", "Einheit", ","),
        ("Fréquence d\u2019échantillonnage,510,852 hertz", "Dérivation,Dérivation I", "Unité", ","),
        ('Frequenza campione,"510,852 hertz"', "Elettrodo,Derivazione I", "Unità", ","),
        ("Näytetaajuus,510,852 hertsiä", "Kytkentä,Kytkentä I", "Yksikkö", ","),
        ("Частота,510,852 герц", "Отведение,Отведение I", "Размерность", ","),
        ("サンプルレート,510.852ヘルツ", "リード,リードI", "単位", "."),
        ("採樣率,510.852赫茲", "導程,導程I", "單位", "."),
        ("주파수,510.852헤르츠", "유도,유도 I", "단위", "."),
    ],
)
def test_a_watch_in_any_language(tmp_path, rate, lead, unit, point):
    values = np.round(MV[:, 0] * 1000 + 0.37, 2)
    head = f'Xx,\nYy,1.1.1990\nZz,2024-03-05 13:30:15 +0100\nWw,"Watch6,2"\n{rate}\n\n\n{lead}\n{unit},µV\n\n'
    path = saved(tmp_path, head + "".join(f"{value}\n".replace(".", point).replace("-", "\u2212") for value in values))
    record = ecgcodec.read(path)
    assert (record.names, record.units, record.fs) == ([lead.split(",")[1]], ["uV"], 510.852)
    assert (record.lead(0).tolist(), record.header.start) == (values.tolist(), "2024-03-05T13:30:15+01:00")
    assert find_records(tmp_path) == [path]


def test_a_watch_export_that_a_spreadsheet_split_is_refused(tmp_path):
    text = "Messrate;512 Hertz\nAbleitung;Ableitung I\nEinheit;µV\n" + rows("{a:.3f}", MV * 777).replace(".", ";")
    with pytest.raises(DataError, match="split at their decimal commas"):
        ecgcodec.read(saved(tmp_path, text))


def test_a_filter_is_not_the_rate(tmp_path):
    with pytest.raises(DataError, match="--fs"):
        ecgcodec.read(saved(tmp_path, "Filtre,150 Hz\nDérivation,Dérivation I\nUnité,µV\n" + rows("{a}")))


def test_rows_may_end_before_columns_that_few_have(tmp_path):
    lines = rows("{ms:.0f}000000,{a}").splitlines()
    for at, extra in {0: ",70,812", 45: ",72,830", 300: ",71", 550: ",73,822,mark"}.items():
        lines[at] += extra
    path = saved(tmp_path, "time,ecg,hr,rr,marker\n" + "\n".join(lines))
    record = ecgcodec.read(path)
    assert (record.names, record.fs, record.header.start) == (["ecg", "hr", "rr"], 500, START.isoformat())
    assert record.lead("ecg").tolist() == MV[:, 0].tolist()
    assert np.flatnonzero(record.lead("rr") > 0).tolist() == [0, 45, 550]
    assert_comes_back(path, tmp_path)


@pytest.mark.parametrize(
    ("joint", "point"), [(" ", "."), (",", "."), (", ", "."), ("\t", "."), (";", ","), (" ", ","), ("   ", ".")]
)
@pytest.mark.parametrize(("head", "end", "repeats"), [("", "", 1), ("Lead II\n", "\r\n", 1), ("", "\n", 40)])
def test_one_long_line_is_one_lead(tmp_path, monkeypatch, joint, point, head, end, repeats):
    monkeypatch.setattr(table_rows, "CHUNK_BYTES", 50_000)
    values = np.tile(MV[:, 0], repeats)
    path = saved(tmp_path, head + joint.join(f"{value}".replace(".", point) for value in values) + end)
    record = ecgcodec.read(path, fs=500)
    assert record.physical.tolist() == values[:, None].tolist()
    assert_comes_back(path, tmp_path, fs=500)
    ecgcodec.write(
        replace(record, header=replace(record.header, comments=(*record.comments, "Lossy copy made by ecgcodec"))),
        tmp_path / "copy.txt",
    )
    assert ecgcodec.read(tmp_path / "copy.txt", fs=500).lead(0).tolist() == values.tolist()


@pytest.mark.parametrize("minus", "\u2212\u2013\u2010")
@pytest.mark.parametrize("form", ["{a:.3f}", "{a:.3f};{b:.3f}"])
def test_typeset_minus_signs_with_decimal_commas(tmp_path, minus, form):
    record = ecgcodec.read(saved(tmp_path, rows(form).replace(".", ",").replace("-", minus)), fs=500)
    assert np.array_equal(record.physical, MV[:, : form.count("{")])


@pytest.mark.parametrize(
    ("head", "form", "scale", "offset"),
    [
        ("", "{a:.3f},{b:.3f}", 1, 0),
        ("I,II\n", "{a:.3f},{b:.3f}", 1, 0),
        ("", "{n},{a:.2f}", 70, 500),
        ("", "{a:.1f},{b:.1f}", 777, 2000),
        ("", "{t:.3f},{n}", 1, 0),
    ],
)
def test_commas_for_both_purposes_are_refused(tmp_path, head, form, scale, offset):
    with pytest.raises(DataError, match="both between its cells and as decimal marks"):
        ecgcodec.read(saved(tmp_path, head + rows(form, MV * scale + offset).replace(".", ",")), fs=500)


@pytest.mark.parametrize("form", ["{a:.0f},{b:.0f},{n}", "{n:05},{a:04.0f},{b:04.0f}"])
def test_whole_numbers_between_commas_are_read(tmp_path, form):
    assert ecgcodec.read(saved(tmp_path, rows(form, MV * 200 + 500)), fs=500).frames == 600


@pytest.mark.parametrize(
    ("top", "form"),
    [
        ("I,II\nerror,0.006", "{a},{b}"),
        ("I,II\n0.006,n.a.", "{a},{b}"),
        ("I,II\nstarting,6", "{a},{b}"),
        ("left,right\nERR,ERR", "{a},{b}"),
        ("ECG\nlead off", "{a}"),
        ("# none\nabout 0.2,0.5", "{a},{b}"),
        ("# none\n#REF!,0.5", "{a},{b}"),
    ],
)
def test_text_in_the_first_row_is_not_taken_for_a_heading(tmp_path, top, form):
    with pytest.raises(DataError, match="line 2"):
        ecgcodec.read(saved(tmp_path, f"{top}\n{rows(form)}"), fs=500)


@pytest.mark.parametrize("names", [False, True])
@pytest.mark.parametrize("shift", [0, 37])
def test_one_recording_to_a_row_is_refused_and_many_leads_are_not(tmp_path, names, shift):
    rng = np.random.default_rng(0)
    beats = np.array([np.roll(MV[::4, 0], shift * row) for row in range(200)]) + rng.normal(0, 0.005, (200, 150))
    head = ",".join(f"V{at}" for at in range(151)) * names
    options = {"fmt": "%.3f", "delimiter": ",", "comments": "", "header": head}
    np.savetxt(path := tmp_path / "beats.csv", np.column_stack([beats, rng.integers(0, 5, 200)]), **options)
    with pytest.raises(DataError, match="one recording to a row"):
        ecgcodec.read(path, fs=125)
    np.savetxt(path, np.outer(MV[:, 0], np.sin(np.arange(151) / 9)) + rng.normal(0, 0.005, (600, 151)), **options)
    assert len(ecgcodec.read(path, fs=500).names) == 151


@pytest.mark.parametrize(
    "text", [chart() + chart(after_s=9), "Messrate,500 Hertz\nECG (mV)\n" + rows("{a}")], ids=range(2)
)
def test_in_a_folder_a_layout_that_the_first_release_refused_changes_only_on_request(tmp_path, text):
    (folder := tmp_path / "in").mkdir()
    path = saved(folder, text)
    with pytest.warns(EcgcodecWarning, match="--convert"):
        ecgcodec.compress(folder, tmp_path / "a.h5", max_error_uv=25, jobs=1)
    ecgcodec.compress(folder, tmp_path / "b.h5", max_error_uv=25, jobs=1, convert=True)
    (kept,), (lossy,) = (ecgcodec.decompress(tmp_path / f"{name}.h5", tmp_path / name).paths for name in "ab")
    assert kept.read_bytes() == path.read_bytes()
    assert 0 < np.abs(ecgcodec.read(lossy).lead(0) - ecgcodec.read(path).lead(0)).max() <= 0.025 + 1e-12


@pytest.mark.parametrize("most_bytes", [4, 1 << 20])
def test_a_lossy_copy_keeps_every_column_that_is_no_waveform(tmp_path, monkeypatch, most_bytes):
    monkeypatch.setattr("ecgcodec.formats.table.envelope.MAX_SIDE_BYTES", most_bytes)
    text = "nSeq,DI,ecg,Accel X,note\n" + "".join(
        f"{n % 16},{n // 90 % 2},{a},{b},{'up' * (n == 500)}\n" for n, (a, b) in enumerate(MV.tolist())
    )
    with pytest.warns(EcgcodecWarning, match="too large" if most_bytes == 4 else "'nSeq', 'DI', 'Accel X' of export"):
        ecgcodec.compress(saved(tmp_path, text), tmp_path / "a.h5", fs=500, units="mV", max_error_uv=25)
    (copy,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths
    before, after = (pd.read_csv(each, comment="#") for each in (tmp_path / "export.txt", copy))
    assert [name for name in before if not before[name].equals(after[name])] == ["ecg"] * (most_bytes > 4)


@pytest.mark.parametrize("part", [{"leads": "ECG"}, {"seconds": 0.5}])
def test_an_archive_of_a_part_holds_nothing_of_the_rest(tmp_path, part):
    path = saved(tmp_path, chart().replace("\n1.1\t", "\t#* fainted\n1.1\t"))
    with pytest.warns(EcgcodecWarning, match="a part does not hold the source's remarks"):
        ecgcodec.compress(path, tmp_path / "a.h5", **part)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        record = archive.read("export")
    held = repr(record.header) + record.origin.envelope.decode()
    assert "fainted" not in held
    assert ("Finger" in held, "-20.5" in held) == ("seconds" in part, False)

"""Tables as devices, spreadsheets and scripts write them."""

import io
import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from restoring import lossy_copy, restored
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats import find_records, open_source
from ecgcodec.formats.table import rows as table_rows
from ecgcodec.formats.table.number_format import NumberFormat

VALUES = ecg(seconds=1.2).digital / 1000
NAMES = ["I", "II", "V1"]
TIMES = np.arange(len(VALUES)) / 500
RATE = "# Sampling rate: 500 Hz\n"


def table(head="time (s),I (mV),II (mV),V1 (mV)\n", first="{t:.3f},", cell="{:.3f}", separator=",", end="\n"):
    rows = (
        first.format(t=time, n=row, ms=2 * row) + separator.join(map(cell.format, values.tolist())) + end
        for row, (time, values) in enumerate(zip(TIMES.tolist(), VALUES, strict=True))
    )
    return head + "".join(rows)


def german(text):
    return text.replace(",", ";").replace(".", ",")


def by_numpy(**options):
    np.savetxt(text := io.StringIO(), np.column_stack([TIMES, VALUES]), **options)
    return text.getvalue()


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[:number], line, *lines[number:]])


PLAIN = table()
HEAD = PLAIN.partition("\n")[0] + "\n"
LEADS = "I (mV),II (mV),V1 (mV)\n"
FRAME = pd.DataFrame(np.column_stack([TIMES, VALUES]), columns=HEAD.strip().split(","))
SPELLINGS = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows line endings": PLAIN.replace("\n", "\r\n"),
    "old mac line endings": PLAIN.replace("\n", "\r"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "no last line ending": PLAIN.rstrip(),
    "dos end mark": PLAIN + "\x1a",
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", " "),
    "spaces after commas": PLAIN.replace(",", ", "),
    "spaces around commas": PLAIN.replace(",", " , "),
    "trailing spaces": PLAIN.replace("\n", "  \n"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": german(PLAIN),
    "decimal commas and tabs": german(PLAIN).replace(";", "\t"),
    "decimal commas and spaces": german(PLAIN).replace(";", " "),
    "quoted decimal commas": german(FRAME.to_csv(index=False, quoting=1)).replace(";", ","),
    "excel's separator line": "sep=;\n" + german(PLAIN),
    "aligned": table("time (s)   I (mV)  II (mV)  V1 (mV)\n", "{t:8.3f}", "{:9.3f}", ""),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "pandas": FRAME.to_csv(index=False),
    "pandas with its index": FRAME.to_csv(),
    "R": '"time (s)" "I (mV)" "II (mV)" "V1 (mV)"\n' + table("", '"{n}" {t} ', "{}", " "),
    "numpy": by_numpy(header="time(s) I(mV) II(mV) V1(mV)"),
    "numpy with commas": by_numpy(header=HEAD.strip(), delimiter=",", fmt="%g"),
    "signs": table(cell="{:+.3f}"),
    "exponents": table(cell="{:.5E}"),
    "no leading zeros": PLAIN.replace(",0.", ",.").replace("-0.", "-."),
    "typeset minus": PLAIN.replace("-", "\u2212"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators under the names": HEAD + table("", end=",\n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in PLAIN.splitlines()),
    "a named empty column": table(HEAD.strip() + ",notes\n", end=",\n"),
    "a column of text": table(HEAD.strip() + ",rhythm\n", end=',"sinus, normal"\n'),
    "a column of labels": table(HEAD.strip() + ",label\n", end=",0\n"),
    "a remark on one row": PLAIN.replace("\n0.010,", ",beat\n0.010,"),
    "a rule under the names": with_line(PLAIN, 1, "-----,---,---,---") + "-----,---,---,---\n",
    "dashes for units": with_line(PLAIN, 1, "-,-,-,-"),
    "full-width brackets": PLAIN.replace("(", "\uff08").replace(")", "\uff09"),
    "a month's name": table("timestamp," + LEADS, "12 Mar 2021 10:00:{t:06.3f},"),
    "empty rows": "\n\n" + with_line(with_line(PLAIN, 300, ""), 1, "") + "\n\n",
    "rows of separators": ",,,\n" + with_line(PLAIN, 300, ",,,") + ",,,\n,,,\n",
    "a title": "Resting ECG, 12 March 2021\n\n" + PLAIN,
    "a padded title": "Resting ECG,,,\n2021,,,\n,,,\n" + PLAIN,
    "a title in a code page": ("Ruhe-EKG von Müller\n" + PLAIN).encode("cp1252"),
    "fields on top": "Name,Anonymous\nAge,42\nHeart rate,61\nFilter frequency,150 Hz\n" + PLAIN,
    "comments": "# one\n# two, three, four, five\n" + with_line(with_line(PLAIN, 200, "# beat, 1,2"), 1, "# x"),
    "a row of units": table("time,I,II,V1\ns,mV,mV,mV\n"),
    "units in brackets": table("Time [sec],I [mV],II [mV],V1 [mV]\n"),
    "units after underscores": table("time_s,I_mV,II_mV,V1_mV\n"),
    "units in capitals": table("TIME (S),I (MV),II (MV),V1 (MV)\n"),
    "one unit on top": table("Units: mV\ntime,I,II,V1\n"),
    "physionet's csv": table("'Elapsed time','I','II','V1'\n'hh:mm:ss.mmm','mV','mV','mV'\n", "'0:{t:06.3f}',"),
    "physionet's text": table(
        "   Elapsed time\t  I\t II\t V1\n(seconds)\t(mV)\t(mV)\t(mV)\n", "{t:15.3f}\t", "{:7.3f}", "\t"
    ),
    "physionet's intervals": table("'sample interval','I','II','V1'\n'0.002 sec','mV','mV','mV'\n", "{n},"),
    "biopac": table(
        "test.acq\nsec\tI (mV)\tII (mV)\tV1 (mV)\t\n\t600\t600\t600\t\n", "{t:g}\t", separator="\t", end="\t\n"
    ),
    "milliseconds": table("time (ms)," + LEADS, "{ms},"),
    "time last": FRAME[[*FRAME.columns[1:], "time (s)"]].to_csv(index=False),
    "timestamps": table("timestamp," + LEADS, "2021-03-12T10:00:{t:09.6f}Z,"),
    "a date and a time": table("date,time," + LEADS, "12/03/2021,10:00:{t:06.3f},"),
    "unix time": table("timestamp," + LEADS, "161554320{t:.3f},"),
    "nanoseconds": table("timestamp [ns]," + LEADS, "161554320{ms:04}000001,"),
    "sample numbers": table(RATE + "sample #," + LEADS, "{n},"),
    **{line: table(f"{line}\n{LEADS}", "") for line in ("fs=500", "Sample Rate,500 hertz", "% sampled at 0.5 kHz")},
    "a stated interval": table("Sampling interval: 2 ms\n" + LEADS, ""),
}


def saved(folder, text, name="ecg.csv"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_record_and_its_own_bytes_back(tmp_path, spelling):
    path = saved(tmp_path, SPELLINGS[spelling])
    record = ecgcodec.read(path)
    assert (record.names, record.units, record.fs) == (NAMES, ["mV"] * 3, 500)
    assert np.array_equal(record.physical, VALUES)
    assert record.digital.dtype == np.int32
    assert find_records(tmp_path) == [path]
    source = open_source(path, verbatim=True)
    assert not source.kept
    assert len(source.envelope()) < (3500 if spelling == "no leading zeros" else 1500)
    assert restored(source, tmp_path / "exact") == {path.name: path.read_bytes()}
    copy = lossy_copy(record, tmp_path / "lossy.csv")
    assert (copy.names, copy.units, copy.fs) == (NAMES, ["mV"] * 3, 500)
    assert np.allclose(copy.physical, VALUES + 0.001, rtol=0, atol=1e-12)
    assert any(comment.startswith("Lossy copy") for comment in copy.comments)


@pytest.mark.parametrize("spelling", ["plain", "utf-16", "windows line endings", "empty rows", "timestamps"])
def test_a_table_is_read_a_chunk_at_a_time(tmp_path, monkeypatch, spelling):
    monkeypatch.setattr(table_rows, "CHUNK_BYTES", 1000)
    path = saved(tmp_path, SPELLINGS[spelling])
    source = pickle.loads(pickle.dumps(open_source(path, verbatim=True)))
    assert np.array_equal(source.read(123, 456).physical, VALUES[123:456])
    assert restored(source, tmp_path / "exact", frames_a_block=77) == {path.name: path.read_bytes()}


@pytest.mark.parametrize(
    "text",
    [table("", ""), table("", "{n},"), table("", "{n} ", separator=" "), pd.DataFrame(VALUES).to_csv(),
     pd.DataFrame(VALUES).to_csv(index=False), "\ufeff" + table("", "")],
    ids=range(6),
)  # fmt: skip
def test_without_names_or_times_the_rate_is_asked_for(tmp_path, text):
    with pytest.raises(DataError, match="--fs"):
        ecgcodec.read(saved(tmp_path, text))
    record = ecgcodec.read(tmp_path / "ecg.csv", fs=250)
    assert (record.fs, record.units) == (250, [""] * 3)
    assert np.array_equal(record.physical, VALUES)
    assert np.allclose(ecgcodec.read(tmp_path / "ecg.csv", fs=250, units="200/mV").physical, VALUES / 200)


@pytest.mark.parametrize("head", ["", "ECG\n", "# one lead\n", "Name,Anonymous\nLead,Lead I\nUnit,µV\n\n"])
@pytest.mark.parametrize("decimal", ".,")
def test_one_column(tmp_path, head, decimal):
    path = saved(tmp_path, head + "".join(f"{value:.3f}\n".replace(".", decimal) for value in VALUES[:, 0]))
    record = ecgcodec.read(path, fs=500)
    assert np.array_equal(record.physical, VALUES[:, :1])
    assert record.units == ["uV" if "Unit" in head else ""]
    assert restored(open_source(path, fs=500, verbatim=True), tmp_path / "out") == {path.name: path.read_bytes()}


def test_two_columns_of_whole_numbers_are_not_one_of_decimals(tmp_path):
    values = np.rint(VALUES[:, :2] * 200) + 1024
    path = saved(tmp_path, "".join(f"{a:.0f},{b:.0f}\n" for a, b in values))
    assert np.array_equal(ecgcodec.read(path, fs=360).physical, values)
    with pytest.warns(EcgcodecWarning, match="'1,5' was read as two columns"):
        assert ecgcodec.read(saved(tmp_path, "1,5\n7,2\n3,9\n"), fs=360).physical.shape == (3, 2)


@pytest.mark.parametrize(("separator", "mark"), [("\t", ","), (";", "."), (";", "'"), (";", "\u00a0")])
def test_thousands_are_not_decimals(tmp_path, separator, mark):
    values = np.concatenate([np.rint(VALUES * 300), np.rint(VALUES * 3000)])
    rows = [separator.join(f"{value:,.0f}".replace(",", mark) for value in row) for row in values]
    assert values[-1].max() < 1000 < np.abs(values).max()
    values, rows = [*values, [1234] * 3], [*rows, separator.join([f"1{mark}234"] * 3)]
    assert np.array_equal(ecgcodec.read(saved(tmp_path, "\n".join(rows)), fs=500).physical, values)


def test_decimal_commas_after_a_flat_start(tmp_path):
    text = "0\t0\n" * 2000 + "1,125\t0,5\n" * 2
    assert ecgcodec.read(saved(tmp_path, text), fs=500).physical[-1].tolist() == [1.125, 0.5]


@pytest.mark.parametrize("word", ["", "NaN", "nan", "NA", "#N/A", "-", "null", '""'])
@pytest.mark.parametrize("column", [0, 2])
def test_a_missing_cell_is_an_invalid_sample(tmp_path, word, column):
    cells = np.char.mod("%.3f", VALUES).astype(object)
    cells[[0, 9, -1], column] = word
    path = saved(tmp_path, RATE + LEADS + "".join(",".join(row) + "\n" for row in cells))
    assert np.argwhere(np.isnan(ecgcodec.read(path).physical)).tolist() == [[row, column] for row in (0, 9, 599)]
    assert restored(open_source(path, verbatim=True), tmp_path / "out") == {path.name: path.read_bytes()}


def test_what_a_column_holds_is_settled_by_all_of_its_rows(tmp_path):
    late = pd.DataFrame({"a": np.resize(VALUES[:, 0], 9000), "b": np.nan, "c": "", "d": np.nan})
    late.loc[8000:, "b"], late.loc[8500, "c"], late.loc[8600, "a"] = 2.5, "V", 1 / 3
    path = saved(tmp_path, late.to_csv(index=False))
    record = ecgcodec.read(path, fs=500)
    assert record.names == ["a", "b"]
    assert np.array_equal(record.physical, late[["a", "b"]], equal_nan=True)
    ecgcodec.write(record, tmp_path / "copy.csv")
    assert (tmp_path / "copy.csv").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(("rate", "decimals"), [(360, 3), (128, 3), (257, 4), (1024, 6), (249.89, 9), (400, 3)])
def test_rounded_times_give_the_true_rate(tmp_path, rate, decimals):
    text = "t,II\n" + "".join(f"{row / rate:.{decimals}f},{row % 7}\n" for row in range(3000))
    record = ecgcodec.read(saved(tmp_path, text))
    assert (record.fs, record.header.breaks) == (rate, ())


def test_jittered_times_give_the_rate_and_come_back(tmp_path):
    times = np.arange(4000) / 250 + np.random.default_rng(0).uniform(0, 0.002, 4000)
    path = saved(tmp_path, "time,II\n" + "".join(f"{time:.5f},{row % 7}\n" for row, time in enumerate(times)))
    record = ecgcodec.read(path)
    assert (record.fs, record.header.breaks) == (250, ())
    ecgcodec.write(record, tmp_path / "copy.csv")
    assert (tmp_path / "copy.csv").read_bytes() == path.read_bytes()


def test_a_jump_in_time_is_a_pause_and_midnight_is_none(tmp_path):
    stamps = pd.Timestamp("2021-03-12 23:59:59.5") + pd.to_timedelta(TIMES + 5 * (TIMES >= 1), "s")
    path = saved(tmp_path, pd.DataFrame({"time": stamps.round("ms"), "II": VALUES[:, 0]}).to_csv(index=False))
    with pytest.warns(EcgcodecWarning, match="first row 501"):
        record = ecgcodec.read(path)
    assert (record.fs, record.header.breaks, record.header.start) == (500, ((500, 6.0),), "2021-03-12T23:59:59.500000")


def test_an_empty_line_in_one_column_may_be_a_lost_sample(tmp_path):
    with pytest.warns(EcgcodecWarning, match="1 empty rows were passed over"):
        assert ecgcodec.read(saved(tmp_path, "II\n5\n3\n\n4\n7\n"), fs=500).lead(0).tolist() == [5, 3, 4, 7]


def test_a_slow_wave_is_not_taken_for_time(tmp_path):
    path = saved(
        tmp_path, pd.DataFrame({"resp": np.sin(TIMES), "T": 37 - TIMES, "II": VALUES[:, 0]}).to_csv(index=False)
    )
    assert ecgcodec.read(path, fs=500).names == ["resp", "T", "II"]
    with pytest.warns(EcgcodecWarning, match="'Nummer' begins by rising evenly"):
        assert ecgcodec.read(saved(tmp_path, table("Nummer," + LEADS, "{n},")), fs=500).names == NAMES


@pytest.mark.parametrize(
    "text", [SPELLINGS["comments"], table(HEAD.strip() + ",serial\n", end=",12345678901234567891\n")], ids=range(2)
)
def test_what_the_numbers_cannot_give_back_is_kept_even_in_a_named_table(tmp_path, text):
    (copy,) = ecgcodec.write(ecgcodec.read(saved(tmp_path, text)), tmp_path / "copy.csv")
    assert copy.read_text() == text


@pytest.mark.parametrize(
    ("head", "cells"),
    [("Age,42", "{0},{0}"), ("Range=\t2 V", "{0}\t{0}"), ("Resting ECG\n", "{0} {0}"), ("ECG of patient 12", "{0}")],
)
def test_a_title_or_a_field_is_not_a_row_of_names(tmp_path, head, cells):
    record = ecgcodec.read(saved(tmp_path, "\n".join([head, *map(cells.format, VALUES[:, 0])])), fs=500)
    assert (record.names[0], record.comments) == ("#0", [head.strip().replace("\t", " ")])


def test_times_out_of_order_are_named_even_if_the_rate_is_given(tmp_path):
    with pytest.warns(EcgcodecWarning, match="goes back at row 601"):
        assert ecgcodec.read(saved(tmp_path, PLAIN + table("")), fs=500).frames == 1200


def test_names_that_do_not_match_the_columns_are_not_used(tmp_path):
    with pytest.warns(EcgcodecWarning, match="do not match the 3 columns"):
        assert ecgcodec.read(saved(tmp_path, table("I,II\n", "")), fs=500).names == ["#0", "#1", "#2"]


def test_a_unit_of_time_is_never_guessed_silently(tmp_path):
    path = saved(tmp_path, table("time," + LEADS, "{ms},"))
    with pytest.warns(EcgcodecWarning, match="milliseconds, which gives 500 Hz"):
        assert ecgcodec.read(path).fs == 500
    assert ecgcodec.read(path, fs=0.5).fs == 0.5
    with pytest.raises(DataError, match=r"goes up by 1 a row.*--fs"):
        ecgcodec.read(saved(tmp_path, table("time," + LEADS, "{n},")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_line(PLAIN, 5, "0.007,1.0,lead off,2.0"), r"line 6: 'lead off' in column 'II' is not a number"),
        (with_line(PLAIN, 5, "0.007,1.0,2.0").encode("utf-16"), "line 6: it has 3 cells, where the rows above have 4"),
        (with_line(table(RATE, ""), 500, "1,2,3,4,5"), "line 501: it has 5 cells"),
        (with_line(table(RATE, ""), 5, "1,2,3,4,5"), "line 6: it has 5 cells"),
        (RATE + "0.1,0.2x,0.3\n" + table("", ""), "line 2: .* is neither names nor a whole row"),
        (RATE + re.sub(r"-([\d.]+)", r"(\1)", table("", "")), "line "),
        (RATE + "ECG\nabout 0.27\n0.28\n0.29\n", "line 3: 'about 0.27'"),
        (PLAIN + "1.2x,1,2,3\n", "line 602: '1.2x'"),
        (PLAIN + PLAIN, "line 602: "),
        (PLAIN + table(""), "goes back at row 601"),
        ("fs = 250\n" + PLAIN, "both 250 Hz and 500 Hz"),
        (HEAD, "no rows of numbers"),
        ("", "no rows of numbers"),
        ("\n".join(",".join(map(str, lead)) for lead in VALUES.T), "one signal to a column"),
        ((RATE + ("1," * 50_000 + "\n") * 3), "one signal to a column"),
    ],
    ids=range(15),
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        ecgcodec.read(saved(tmp_path, text))


def test_a_cut_last_row_is_salvaged_and_a_footer_is_named(tmp_path):
    path = saved(tmp_path, PLAIN + "1.200,0.0")
    with pytest.raises(DataError, match=r"line 602.*--salvage"):
        ecgcodec.read(path)
    with pytest.warns(EcgcodecWarning, match="line 602"):
        assert np.array_equal(ecgcodec.read(path, salvage=True).physical, VALUES)
    with pytest.warns(EcgcodecWarning, match="End of recording"):
        assert np.array_equal(ecgcodec.read(saved(tmp_path, PLAIN + "End of recording\n")).physical, VALUES)


@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=50),
    st.sampled_from(["{!r}", "{:.18e}", "{:.25f}", "{:.4f}", "{:g}"]),
)
def test_any_decimal_is_the_float_that_python_reads_and_comes_back(tmp_path, values, form):
    cells = [form.format(value) for value in values]
    path = saved(tmp_path, "II\n" + "\n".join(cells))
    record = ecgcodec.read(path, fs=1)
    assert record.samples[0].dtype == np.int32 or record.samples[0].tolist() == list(map(float, cells))
    (copy,) = ecgcodec.write(record, tmp_path / "copy.csv", force=True)
    assert list(map(float, copy.read_text().split()[1:])) == list(map(float, cells))


@given(
    st.lists(st.integers(0, 10**7) | st.integers(0, 10**16), min_size=1, max_size=9),
    st.integers(0, 6),
    st.sampled_from(["", "r", ".0f", ".3f", ".6f"]),
)
def test_times_are_spelt_all_at_once_as_they_are_one_by_one(counts, decimals, form):
    spelling, values = NumberFormat(form, ",", '"', '" '), np.array(counts) / 10**decimals
    spelt = [row[row != 0].tobytes().decode() for row in spelling.cells(values)]
    assert spelt == list(map(spelling.cell, values.tolist()))


def test_long_decimals_round_correctly(tmp_path):
    values = np.random.default_rng(0).normal(size=5000) * 10.0 ** np.arange(-25, 25).repeat(100)
    halfway = [f"{(Decimal(value) + Decimal(np.nextafter(value, 1))) / 2:.18e}" for value in values]
    cells = [*map(repr, values.tolist()), *halfway, "9007199254740993", "1e23"]
    assert ecgcodec.read(saved(tmp_path, "\n".join(cells)), fs=1).lead(0).tolist() == list(map(float, cells))


def test_a_list_or_a_table_of_patients_in_a_folder_is_no_record(tmp_path):
    rng = np.random.default_rng(0)
    patients = {"ecg_id": range(1, 301), "age": rng.integers(20, 90, 300), "weight": rng.normal(75, 9, 300).round()}
    saved(tmp_path, pd.DataFrame(patients).to_csv(index=False), "patients.csv")
    saved(tmp_path, "\n".join(map(str, np.sort(rng.integers(10**6, 10**7, 300)))), "RECORDS.txt")
    saved(tmp_path, "Version 1.0 of 2021\nSee the 3 papers.\n", "README.txt")
    saved(tmp_path, "Time\tSample #\tType\n" + "".join(f"0:{n:02}.5\t{n * 360}\tN\n" for n in range(50)), "beats.txt")
    assert find_records(tmp_path) == []


def test_the_challenge_2011_tables(data, tmp_path):
    paths = find_records(data / "challenge2011")
    assert paths == sorted((data / "challenge2011").glob("*.txt"))
    for path in paths[:4]:
        record = ecgcodec.read(path, fs=500, units="200/mV")
        assert np.array_equal(record.physical, np.loadtxt(path, delimiter=",")[:, 1:] / 200)
        assert ecgcodec.write(record, tmp_path / path.name)[0].read_bytes() == path.read_bytes()


@pytest.mark.parametrize("line", ["Gain: 200 adu/mV", "# ADC gain = 200", "Resolution,5 uV", "Scale factor: 0.005"])
def test_whole_numbers_below_a_gain_are_not_taken_for_the_named_unit(tmp_path, line):
    counts = np.rint(VALUES[:, 0] * 200).astype(int)
    head = f"Sampling rate: 500 Hz\nUnits: mV\n{line}\nI,II\n"
    path = saved(tmp_path, head + "".join(f"{count},{3 * count}\n" for count in counts))
    with pytest.warns(ecgcodec.EcgcodecWarning, match="may be counts"):
        assert ecgcodec.read(path).units == ["", ""]
    assert np.allclose(ecgcodec.read(path, units="200/mV").lead("I"), counts / 200)
    ecgcodec.compress(path, tmp_path / "a.h5", max_error_uv=10, units="200/mV")
    (copy,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths
    assert np.abs(ecgcodec.read(copy, units="200/mV").lead("I") - counts / 200).max() <= 0.0100001


@pytest.mark.parametrize(
    ("line", "row"), [("Gain: 200", "{}.5,1\n"), ("Gain: 10 mm/mV", "{},1\n"), ("Resolution: 16 bits", "{},1\n")]
)
def test_other_gains_leave_the_unit_alone(tmp_path, line, row):
    path = saved(
        tmp_path,
        f"Sampling rate: 500 Hz\nUnits: mV\n{line}\nI,II\n" + "".join(row.format(n * n % 71) for n in range(300)),
    )
    assert ecgcodec.read(path).units == ["mV", "mV"]


WATCH = 'Name,A\nSymptoms,\nDevice,"Watch5,2"\nSample Rate,500 hertz\n\n\nLead,Lead I\nUnit,\u00b5V\n\n'


@pytest.mark.parametrize(
    ("head", "row", "name"),
    [
        (WATCH, "{}.125\n", "Lead I"),
        (WATCH, "{}.125,\n", "Lead I"),
        (WATCH, "{},125\n", "Lead I"),
        (WATCH.replace("Lead", "Ableitung").replace("Unit", "Einheit"), "{},125\n", "Ableitung I"),
        (WATCH.replace("Lead,Lead I\n", ""), "{}.125\n", "#0"),
    ],
)
def test_fields_above_one_column_are_not_names_of_two(tmp_path, head, row, name):
    whole = np.rint(VALUES[:, 0] * 1000).astype(int) + 1000
    path = saved(tmp_path, head + "".join(map(row.format, whole)))
    ecgcodec.compress(path, tmp_path / "a.h5", max_error_uv=5)
    (copy,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths
    for record, error in ((ecgcodec.read(path), 0), (ecgcodec.read(copy), 5 + 1e-9)):
        assert (record.names, record.units, record.fs) == ([name], ["uV"], 500)
        assert np.abs(record.lead(0) - whole - 0.125).max() <= error


@pytest.mark.parametrize(
    ("head", "first", "count"),
    [("CH1\tCH2\n600\t600\n", "", 2), ("CH1\n600\n", "", 1), ("sec\tCH1\tCH2\n\t600\t600\n", "{:.3f}\t", 2)],
)
def test_a_row_of_channel_lengths_is_no_sample(tmp_path, head, first, count):
    rows = (first.format(t) + "\t".join(map(str, row[:count])) + "\n" for t, row in zip(TIMES, VALUES, strict=True))
    record = ecgcodec.read(saved(tmp_path, f"x.acq\n2 msec/sample\n{count} channels\n{head}" + "".join(rows)))
    assert record.fs == 500
    assert np.array_equal(record.physical, VALUES[:, :count])


@pytest.mark.parametrize(
    "mark",
    [
        "Lossy copy made by ecgcodec: max error 25 uV",
        "Lossy copy made by ecgcodec: lead-svd, rank 2",
        "Estimate made by ecgcodec, not measured: V2 0-1 s, method blend, expected RMS error 0.019 mV",
    ],
)
@pytest.mark.parametrize(("separator", "count"), [(",", 1), (",", 3), (" ", 3)])
@pytest.mark.parametrize("header", [False, True])
def test_a_mark_on_top_changes_nothing_but_the_comments(tmp_path, mark, separator, count, header):
    text = pd.DataFrame(VALUES[:, :count]).to_csv(sep=separator, index=False, header=header)
    record = ecgcodec.read(saved(tmp_path, f"# {mark}\n{text}"), fs=500)
    names = [f"{at}" if header else f"#{at}" for at in range(count)]
    assert (record.names, record.units, record.comments) == (names, [""] * count, [mark])
    assert np.array_equal(record.physical, VALUES[:, :count])


def test_a_comment_sign_inside_a_title_stays(tmp_path):
    assert ecgcodec.read(saved(tmp_path, "Visit #3 at 95 % effort\n\n" + PLAIN)).comments == ["Visit #3 at 95 % effort"]

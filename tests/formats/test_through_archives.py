"""Each format through compress and decompress, and from each format to each other."""

import shutil
import warnings
from dataclasses import replace

import edfio
import numpy as np
import pandas as pd
import pytest
from pydicom import examples
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning, Record
from ecgcodec.formats import find_records, open_source

RECORD = ecg(seconds=4, name="r")
KINDS = ("r.hea", "r.edf", "r.bdf", "r.dcm", "r.csv", "int.npy", "grid.npy", "single.npy", "free.npy", "free.tsv")


def made(folder, kind):
    """A recording in microvolts that its own library wrote, and the options that it needs."""
    folder.mkdir(exist_ok=True)
    path, microvolts = folder / kind, RECORD.digital
    smooth = microvolts + np.sin(np.arange(len(microvolts)))[:, None]
    arrays = {"int": microvolts.astype("i2"), "grid": microvolts * 0.61, "single": (microvolts / 3).astype("f4")}
    if path.suffix == ".npy":
        np.save(path, arrays.get(path.stem, smooth))
        return path, {"fs": 500, "units": "uV"}
    if path.suffix in (".csv", ".tsv"):
        frame = pd.DataFrame(smooth if path.stem == "free" else microvolts, columns=["I (uV)", "II (uV)", "V1 (uV)"])
        frame.insert(0, "time", np.arange(len(frame)) / 500)
        frame.assign(beat="N").to_csv(path, sep="," if path.suffix == ".csv" else "\t", index=False)
    elif path.suffix == ".dcm":
        shutil.copy(examples.get_path("waveform"), path)
    elif path.suffix == ".hea":
        ecgcodec.write(RECORD, path)
    else:
        signal, file = (edfio.EdfSignal, edfio.Edf) if path.suffix == ".edf" else (edfio.BdfSignal, edfio.Bdf)
        signals = [signal(lead, 500, label=f"V{n}", physical_dimension="uV") for n, lead in enumerate(smooth.T, 1)]
        file(signals, annotations=[edfio.EdfAnnotation(1, None, "AF")]).write(path)
    return path, {}


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def microvolts_between(before, after):
    """The largest difference in a voltage. All else must be the same."""
    assert (after.names, after.units, after.rates) == (before.names, before.units, before.rates)
    worst = 0.0
    for position, signal in enumerate(before.signals):
        old, new = before.lead(position), after.lead(position)
        assert np.array_equal(np.isnan(old), np.isnan(new))
        difference = np.nanmax(np.abs(new - old), initial=0)
        assert signal.step_uv or difference < 1e-9 * np.nanmax(np.abs(old), initial=1)
        worst = max(worst, difference * (signal.step_uv or 0) * abs(signal.gain))
    return worst


@pytest.mark.parametrize("kind", KINDS)
def test_lossless_gives_the_bytes_back_with_the_samples_coded(tmp_path, kind):
    path, options = made(tmp_path / "in", kind)
    ecgcodec.compress(path, tmp_path / "a.h5", **options)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert files_in(tmp_path / "out") == files_in(tmp_path / "in")
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert np.array_equal(archive.read(path.stem).physical, ecgcodec.read(path, **options).physical)
    if kind in ("grid.npy", "single.npy", "int.npy", "r.csv"):
        assert (tmp_path / "a.h5").stat().st_size < RECORD.digital.size + 1000


@pytest.mark.parametrize("kind", KINDS)
def test_a_bound_holds_in_the_file_that_is_written(tmp_path, kind):
    path, options = made(tmp_path / "in", kind)
    ecgcodec.compress(path, tmp_path / "a.h5", max_error_uv=25, **options)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    after = ecgcodec.read(tmp_path / "out" / kind, **options)
    assert 15 < microvolts_between(ecgcodec.read(path, **options), after) <= 25 + 1e-9
    assert after.comments == ["Lossy copy made by ecgcodec: max error 25 uV"]


@pytest.mark.parametrize("format", ["wfdb", "edf", "csv", "npy"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_conversion_keeps_the_values_or_says_how_far_they_moved(tmp_path, kind, format):
    path, options = made(tmp_path / "in", kind)
    before = ecgcodec.read(path, seconds=1, **options)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        written = ecgcodec.write(before, tmp_path / "r", format=format)[-1]
    after = ecgcodec.read(written, fs=before.fs)
    moved = [float(text.split("up to ")[1].split()[0]) for each in said if "up to" in (text := str(each.message))]
    assert np.abs(after.physical - before.physical).max() <= 1.05 * max(moved, default=1e-6)
    assert max(moved, default=0) < 0.05
    assert format == "npy" or after.units == before.units


def test_a_microvolt_bound_on_an_unknown_unit_asks_for_it(tmp_path):
    edfio.Edf([edfio.EdfSignal(RECORD.physical[:, 0], 500, label="II")]).write(path := tmp_path / "r.edf")
    with pytest.raises(DataError, match="--units"):
        ecgcodec.compress(path, tmp_path / "a.h5", max_error_uv=25)
    ecgcodec.compress(path, tmp_path / "a.h5", max_error_uv=25, units="mV")
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert 15 < microvolts_between(*(ecgcodec.read(each, units="mV") for each in (path, tmp_path / "out/r.edf"))) <= 25


def test_the_trigger_bits_of_a_bdf_file_stay_exact(tmp_path):
    status = edfio.BdfSignal.from_digital(
        np.int32(np.arange(2000) % 251), 500, label="Status", physical_dimension="Boolean"
    )
    edfio.Bdf([edfio.BdfSignal(RECORD.physical[:, 0], 500, label="II", physical_dimension="mV"), status]).write(
        tmp_path / "r.bdf"
    )
    with pytest.warns(ecgcodec.EcgcodecWarning, match="stay exact: 'Status' of r"):
        ecgcodec.compress(tmp_path / "r.bdf", tmp_path / "a.h5", prdn=20)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert np.array_equal(archive.read("r").samples[1], status.digital)


def test_a_name_like_a_formula_stays_text_in_a_table(tmp_path):
    record = Record.from_array(RECORD.physical, fs=500, names=["=A1", "-aVR", 'a,"b"'], units=["mV", "", "l/s"])
    (path,) = ecgcodec.write(record, tmp_path / "r.csv")
    assert list(pd.read_csv(path).columns) == ["time (s)", "'=A1 (mV)", "'-aVR", 'a,"b" [l/s]']
    assert (ecgcodec.read(path).names, ecgcodec.read(path).units) == (record.names, record.units)
    path.write_text(path.read_text().replace("'=", "="))
    (copy,) = ecgcodec.write(ecgcodec.read(path), tmp_path / "copy.csv")
    assert copy.read_text().startswith("time (s),'=A1 (mV),'-aVR,")


def test_converting_says_what_the_target_cannot_hold(tmp_path):
    record = replace(RECORD, header=replace(RECORD.header, comments=("Age: 42",), start="10:00:00"))
    ecgcodec.compress(record, tmp_path / "a.h5")
    for format, lost in (("csv", "the comments, the start"), ("npy", r"the rate \(500 Hz\), the units \(mV\)")):
        with pytest.warns(EcgcodecWarning, match=lost):
            ecgcodec.decompress(tmp_path / "a.h5", tmp_path / format, format=format)
    assert np.array_equal(np.load(tmp_path / "npy/r.npy"), record.physical)
    assert np.array_equal(pd.read_csv(tmp_path / "csv/r.csv", index_col=0), record.physical)


@pytest.mark.parametrize(
    ("name", "start", "kind"),
    [("a.mwf", b"@ MFR ", "MFER"), ("a.gdf", b"GDF 2.51", "GDF")],
)
def test_a_format_with_no_reader_is_named(tmp_path, name, start, kind):
    (tmp_path / name).write_bytes(start + b"\n" * 100)
    with pytest.raises(DataError, match=f"{kind}.*does not read"):
        ecgcodec.read(tmp_path / name)


def hard_signals():
    rng, time = np.random.default_rng(0), np.arange(5000)
    beats = ecg(leads=2).digital
    yield "no beats", np.rint(200 * np.sin(time / 300))[:, None]
    yield "upside down", -beats
    yield "paced", beats + 9000 * (time % 400 == 0)[:, None]
    yield "fibrillation", np.rint(500 * np.sin(np.cumsum(rng.uniform(0, 0.15, 5000))))[:, None]
    yield "noise", rng.integers(-2000, 2000, (5000, 2))
    yield "clipped", np.clip(beats * 200, -32767, 32767)
    yield "a few samples", beats[:3]
    yield "invalid", np.where((time[:, None] % 900 < 7) | [False, True], -32768, beats - 32000).clip(-32768)


@pytest.mark.parametrize(
    ("kind", "digital"), list(hard_signals()), ids=lambda each: each if isinstance(each, str) else ""
)
def test_any_signal_keeps_its_bound_and_its_invalid_samples(tmp_path, kind, digital):
    signals = RECORD.signals[: digital.shape[1]]
    record = Record(replace(RECORD.header, signals=signals), tuple(np.ascontiguousarray(digital.T, np.int32)), "r")
    ecgcodec.compress(record, tmp_path / "a.h5", max_error_uv=25)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert microvolts_between(record, ecgcodec.read(tmp_path / "out/r")) <= 25 + 1e-9


@pytest.mark.parametrize("bound", [None, 25])
def test_all_of_wfdb_s_sample_records(data, tmp_path, bound):
    folder = data / "wfdb-samples"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EcgcodecWarning)
        ecgcodec.compress(folder, tmp_path / "a.h5", max_error_uv=bound, jobs=1)
        ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
        if bound is None:
            assert files_in(tmp_path / "out") == files_in(folder)
            return
        paths = [path for path in folder.rglob("*.hea") if "layout" not in path.name]
        errors = [
            microvolts_between(ecgcodec.read(path), ecgcodec.read(tmp_path / "out" / path.relative_to(folder)))
            for path in paths
        ]
    assert len(errors) > len(find_records(folder)) > 40
    assert 20 < max(errors) <= 25 + 1e-6  # A 32-bit sample's physical value is rounded by this much.


@pytest.mark.parametrize("kind", ["r.edf", "r.dcm", "r.csv", "int.npy", "r.hea"])
def test_a_file_with_too_much_for_an_envelope_still_comes_back(tmp_path, monkeypatch, kind):
    path, options = made(tmp_path / "in", kind)
    if kind in ("int.npy", "r.hea"):
        with (path.with_suffix(".dat") if kind == "r.hea" else path).open("ab") as file:
            file.write(b"a trailer")
    for module in ("edf.annotations", "dicom.reader", "table.envelope", "array.reader", "wfdb.reader"):
        monkeypatch.setattr(f"ecgcodec.formats.{module}.MAX_SIDE_BYTES", 4)
    assert open_source(path, **options).kept
    ecgcodec.compress(path, tmp_path / "a.h5", jobs=1, **options)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert files_in(tmp_path / "out") == files_in(tmp_path / "in")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        ecgcodec.compress(path, tmp_path / "b.h5", jobs=1, max_error_uv=25, **options)
        ecgcodec.decompress(tmp_path / "b.h5", tmp_path / "lossy")
    assert said or kind == "int.npy"
    assert microvolts_between(*(ecgcodec.read(each, **options) for each in (path, tmp_path / "lossy" / kind))) < 25.001


@pytest.mark.parametrize("names", [None, ["I", "lead #2", "#x"]])
def test_pandas_reads_every_column_of_a_marked_table_whose_names_have_a_hash(tmp_path, names):
    record = Record.from_array(RECORD.digital, fs=500, names=names, units="uV")
    ecgcodec.compress(record, tmp_path / "a.h5", max_error_uv=25)
    (path,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", format="csv").paths
    table = pd.read_csv(path, comment="#")
    assert list(table.columns) == ["time (s)", *(f"{name} (uV)" for name in record.names)]
    assert np.abs(table.to_numpy()[:, 1:] - record.physical).max() <= 25
    assert ecgcodec.read(path).names == record.names


def test_a_unit_that_wfdb_cannot_spell_is_named(tmp_path):
    with pytest.warns(EcgcodecWarning, match="unit 'mm Hg', and has 'mm_Hg'"):
        ecgcodec.write(Record.from_array(np.arange(9), fs=1, units="mm Hg"), tmp_path / "r.hea")


def test_an_array_in_place_of_a_record_or_path_gets_advice(tmp_path):
    for call in (ecgcodec.read, ecgcodec.find_beats, lambda array: ecgcodec.write(array, tmp_path / "r")):
        with pytest.raises(ecgcodec.UsageError, match="from_array"):
            call(RECORD.physical)

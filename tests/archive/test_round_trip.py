import dataclasses
import os
import shutil

import h5py
import numpy as np
import pytest
import synthetic
import wfdb
from archives import items_of, make_folder, same_samples, tree
from hypothesis import given
from hypothesis import strategies as st

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning, UsageError
from ecgcodec.archive.container.description import pack_figures
from ecgcodec.metrics import Figures

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")


def round_trip(inputs, tmp_path, **options):
    summary = ecgcodec.compress(inputs, tmp_path / "a.h5", **options)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert ecgcodec.verify(tmp_path / "a.h5").ok
    return summary


def test_a_tree_comes_back_byte_for_byte(folder, tmp_path, small_pages):
    record = synthetic.ecg(seconds=2)
    for name in ("deep/er/x.edf", "deep/x.npy", "r00.csv", "ЭКГ 1.2/a b.c.edf"):
        ecgcodec.write(record, folder / name)
    (folder / "empty" / "too").mkdir(parents=True)
    (folder / "nothing").touch()
    (folder / "r02").write_text("A file with a record's name.")
    (folder / os.fsdecode(b"latin\xe9")).write_bytes(os.urandom(1000))
    summary = round_trip(folder, tmp_path, fs=500)
    assert tree(tmp_path / "out") == tree(folder)
    assert not summary.uncoded
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert archive.names == ["deep/er/x", "deep/x", "r00", "r00.csv", "r01", "r02", "r03", "ЭКГ 1.2/a b.c"]
        assert archive.read_file("r01.atr") == bytes(range(200))
        assert np.allclose(archive.read("r00.csv").physical, record.physical)


def test_every_wfdb_sample_comes_back_and_reads_as_its_source(data, tmp_path):
    summary = round_trip(data / "wfdb-samples", tmp_path)
    assert tree(tmp_path / "out") == tree(data / "wfdb-samples")
    assert not [file for file in summary.uncoded if file.name.endswith(".hea")]
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        for name in ("041s/041s", "s25047/s25047-2704-05-04-10-44", "test01_00s_skewframe", "flacformats"):
            source = ecgcodec.read(data / "wfdb-samples" / name, start_s=0.5, seconds=600)
            assert np.array_equal(
                archive.read(name, start_s=0.5, seconds=600).physical, source.physical, equal_nan=True
            )


def test_a_named_multi_segment_record_keeps_its_name_and_its_files(data, tmp_path):
    source = data / "wfdb-samples" / "041s"
    round_trip(source / "041s", tmp_path)
    assert tree(tmp_path / "out") == tree(source)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert archive.names == ["041s"]
    ecgcodec.compress(source / "041s", tmp_path / "b.h5", max_error_uv=25)
    ecgcodec.decompress(tmp_path / "b.h5", tmp_path / "lossy", records="041s")
    before, after = (wfdb.rdrecord(str(place / "041s")).p_signal for place in (source, tmp_path / "lossy"))
    assert "max error 25 uV" in wfdb.rdheader(str(tmp_path / "lossy" / "041s")).comments[-1]
    assert 0 < np.nanmax(np.abs(before - after)) <= 0.025 + 1e-9


def test_ptbxl_costs_under_40_bytes_a_record(data, tmp_path):
    summary = ecgcodec.compress(sorted((data / "ptbxl").rglob("*.hea"))[:16], tmp_path / "a.h5", jobs=1)
    overhead = (tmp_path / "a.h5").stat().st_size - sum(record.stored_bytes for record in summary.records)
    assert overhead < 40 * len(summary.records)


def test_an_unreadable_record_is_kept_as_bytes_with_the_reason(folder, tmp_path):
    os.truncate(folder / "r02.dat", 1001)
    (folder / "junk.edf").write_bytes(b"0       not an EDF file")
    summary = round_trip(folder, tmp_path, max_error_uv=25)
    reasons = {file.name: file.reason for file in summary.uncoded}
    assert set(reasons) == {"r02.hea", "junk.edf"}
    assert reasons["r02.hea"].startswith("r02.dat holds 1,001 bytes")
    kept = ["r02.hea", "r02.dat", "junk.edf", "r01.atr", "README"]
    assert all(tree(tmp_path / "out")[name] == tree(folder)[name] for name in kept)


def test_salvage_of_a_short_source_gives_a_record_that_reads(folder, tmp_path):
    os.truncate(folder / "r02.dat", 1001)
    with pytest.raises(DataError, match="--salvage"):
        ecgcodec.compress(folder / "r02", tmp_path / "a.h5")
    round_trip(folder / "r02", tmp_path, salvage=True)
    assert wfdb.rdsamp(str(tmp_path / "out" / "r02"))[0].shape == (166, 3)


def test_a_writer_that_gives_other_bytes_is_caught_before_the_archive_is_made(folder, tmp_path, monkeypatch):
    from ecgcodec.formats.wfdb import exact as wfdb_exact

    real = wfdb_exact.restore_exactly
    with monkeypatch.context() as patch:
        patch.setattr(
            wfdb_exact,
            "restore_exactly",
            lambda envelope, name, header, frames, *rest: real(envelope, name, header, frames + 1, *rest),
        )
        summary = round_trip(folder / "r00", tmp_path)
    assert summary.files == 2
    assert tree(tmp_path / "out") == {name: data for name, data in tree(folder).items() if name.startswith("r00")}


@pytest.mark.parametrize("bound", [{"max_error_uv": 25}, {"rms_uv": 10}, {"prdn": 4}, {"prd": 4, "per_lead": True}])
def test_stored_figures_are_the_true_ones_rounded_up(bound, folder, tmp_path):
    summary = round_trip(folder / "r00", tmp_path, **bound)
    before = wfdb.rdsamp(str(folder / "r00"))[0]
    after, fields = wfdb.rdsamp(str(tmp_path / "out" / "r00"))
    error = np.linalg.norm(after - before)
    true = {
        "prd": 100 * error / np.linalg.norm(before),
        "prdn": 100 * error / np.linalg.norm(before - before.mean(axis=0)),
        "rms_uv": 1000 * error / before.size**0.5,
        "max_error_uv": 1000 * np.abs(after - before).max(),
    }
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        stored = dataclasses.asdict(archive.info("r00").figures)
        assert archive.read("r00").comments == fields["comments"]
    assert dataclasses.asdict(summary.figures) == pytest.approx(true)
    assert all(true[name] - 1e-9 <= stored[name] <= true[name] * 1.001 for name in true)
    measure, value = next(iter(bound.items()))
    assert 0 < stored[measure] <= value
    assert "Lossy" in fields["comments"][-1] and str(value) in fields["comments"][-1]


@given(st.floats(0, 1e300))
def test_no_figure_rounds_down(value):
    assert np.frombuffer(pack_figures(Figures(value, value, value, value)), "<f2").astype(float).min() >= value


@pytest.mark.parametrize("method", ["auto", "lead-svd"])
def test_a_ratio_counts_the_whole_file(method, tmp_path, small_blocks):
    make_folder(tmp_path / "in", 2, seconds=10, leads=12 if method != "auto" else 3)
    cr = 20 if method == "auto" else 2
    summary = round_trip(tmp_path / "in", tmp_path, cr=cr, method=method)
    real = sum(path.stat().st_size for path in (tmp_path / "in").glob("*.dat")) / (tmp_path / "a.h5").stat().st_size
    assert summary.cr == pytest.approx(real)
    assert cr <= real < cr * (1.1 if method == "auto" else 1.5)
    with pytest.raises(DataError, match="Nothing"):
        ecgcodec.compress(tmp_path / "in", tmp_path / "b.h5", cr=5000, method=method)
    assert not list(tmp_path.glob("b.h5*"))


def test_h5py_reads_the_plain_methods_arrays(tmp_path):
    record = synthetic.ecg(seconds=4, leads=6)
    names = ["a", "a/basis", "ecgcodec", "пациент/1"]
    round_trip(dict.fromkeys(names, record), tmp_path, method="lead-svd", rank=2)
    centred = record.physical - record.physical.mean(axis=0)
    best = np.linalg.norm(np.linalg.svd(centred, compute_uv=False)[2:])
    with h5py.File(tmp_path / "a.h5") as file:
        for group in (file["a"], file["a/basis_"], file["ecgcodec_"], file["пациент/1"]):
            restored = group["weights"][:] @ group["basis"][:] + group["means"][:]
            assert np.linalg.norm(restored - record.physical) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("size", [10, 5_000_000])
def test_every_archive_is_a_valid_hdf5_file(size, tmp_path):
    content = np.random.default_rng(0).bytes(size)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "noise.bin").write_bytes(content)
    round_trip(tmp_path / "in", tmp_path)
    assert (tmp_path / "out" / "noise.bin").read_bytes() == content
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.id.get_create_plist().get_sizes() == (8, 8)
        assert list(file) == ["ecgcodec"]
        assert content[:1000] in file["ecgcodec"][:].tobytes()


def test_a_long_record_streams_in_blocks_and_reads_anywhere(tmp_path, small_blocks):
    record = make_folder(tmp_path / "in", 1, seconds=21)["r00"]
    round_trip(tmp_path / "in", tmp_path)
    assert tree(tmp_path / "out") == tree(tmp_path / "in")
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        for start_s, seconds in ((0, None), (3.498, 0.004), (3.5, 3.5), (1, 15), (20.998, 5), (3.498, 0.004)):
            part = archive.read("r00", leads=["ecg2", 0], start_s=start_s, seconds=seconds)
            assert same_samples(part, record.select([2, 0], start_s=start_s, seconds=seconds))
            part.samples[0][:] = 0  # This must not reach a later read.


def test_only_the_blocks_that_are_needed_are_decoded(tmp_path, small_blocks, monkeypatch):
    from ecgcodec.archive.reading import stored

    ecgcodec.compress(synthetic.ecg(seconds=40), tmp_path / "a.h5")
    calls, real = [], stored.decode_samples
    monkeypatch.setattr(stored, "decode_samples", lambda *arguments: calls.append(1) or real(*arguments))
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        archive.read("record", start_s=21, seconds=1)
        archive.read("record", start_s=22, seconds=1)
    assert len(calls) == 1


@pytest.mark.parametrize("bound", [{}, {"max_error_uv": 25}, {"cr": 8}])
def test_short_blocks_hold_no_more_than_was_asked(bound, tmp_path):
    record = synthetic.ecg(seconds=9)
    ecgcodec.compress(record, tmp_path / "a.h5", block_s=2, **bound)
    ((entry, _),) = items_of(tmp_path / "a.h5")
    assert [entry.span(number) for number in range(len(entry.blocks))] == [(at, at + 900) for at in range(0, 4500, 900)]
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        error = archive.read("record", start_s=3, seconds=3).digital - record.digital[1500:3000]
    assert np.abs(error).max() <= (25 if bound else 0)


def test_block_edges_show_no_step(tmp_path, small_blocks):
    record = synthetic.ecg(seconds=20)
    ecgcodec.compress(record, tmp_path / "a.h5", rms_uv=15)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        steps = np.abs(np.diff(archive.read("record").digital - record.digital, axis=0))
    assert steps[1999::2000].max() <= np.percentile(steps, 99)


@pytest.mark.parametrize("frames", [0, 1, 500])
def test_arrays_come_back_exactly(frames, tmp_path):
    values = np.random.default_rng(0).normal(size=(frames, 2))
    record = synthetic.record_of(np.zeros((0, 2)))
    if frames:
        record = ecgcodec.Record.from_array(values[:, 0], fs=250, names=["=A1"], units="mV")
    round_trip(record, tmp_path)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert same_samples(archive.read("record"), record)
        assert archive.read("record").header == record.header
    if frames > 1:
        assert np.array_equal(ecgcodec.read(next((tmp_path / "out").iterdir())).physical, record.physical)


def test_a_record_as_read_gets_its_sources_bytes(folder, tmp_path):
    (folder / "r00.hea").write_text((folder / "r00.hea").read_text().replace("\n", "  \r\n"))
    round_trip(ecgcodec.read(folder / "r00"), tmp_path)
    assert (tmp_path / "out" / "r00.hea").read_bytes() == (folder / "r00.hea").read_bytes()


def test_a_selection_is_stored_or_restored(folder, tmp_path):
    expected = wfdb.rdsamp(str(folder / "r01"), 250, 750, channels=[2, 0])[0]
    choice = {"leads": "ecg2,ECG0", "start_s": 0.5, "seconds": 1}
    round_trip(folder / "r01", tmp_path, **choice)
    ecgcodec.compress(folder, tmp_path / "b.h5")
    ecgcodec.decompress(tmp_path / "b.h5", tmp_path / "part", records=["r01"], **choice)
    for place in ("out", "part"):
        assert set(tree(tmp_path / place)) == {"r01.hea", "r01.dat"}
        assert np.array_equal(wfdb.rdsamp(str(tmp_path / place / "r01"))[0], expected)


@pytest.mark.parametrize("format", ["edf", "csv", "npy"])
def test_a_named_record_is_converted_and_brings_its_annotations(format, folder, tmp_path):
    ecgcodec.compress(folder, tmp_path / "a.h5")
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", records="r01", format=format)
    assert set(tree(tmp_path / "out")) == {f"r01.{format}", "r01.atr"}
    converted = ecgcodec.read(tmp_path / "out" / f"r01.{format}", fs=500)
    assert np.allclose(converted.physical, wfdb.rdsamp(str(folder / "r01"))[0], atol=1e-9)


def test_all_the_files_of_a_folder_may_be_named_one_by_one(folder, tmp_path):
    with pytest.warns(EcgcodecWarning, match="README holds no signals"):
        summary = round_trip([*folder.iterdir(), folder / "r00"], tmp_path)
    assert len(summary.records) == 4
    assert tree(tmp_path / "out") == tree(folder)


def test_a_named_file_that_is_no_recording_is_stored_as_it_is(folder, tmp_path):
    (folder / "patients.csv").write_text("id,age,weight\n1,55,70\n2,61,82\n")
    (folder / "notes.md").write_text("Rates, in Hz:\n\n500 360\n250 128\n")
    with pytest.raises(DataError, match="--fs"):
        ecgcodec.compress(folder / "patients.csv", tmp_path / "a.h5")
    assert round_trip([folder / name for name in ("r00", "patients.csv", "notes.md")], tmp_path).files == 2
    np.savetxt(folder / "ecg.log", synthetic.ecg().digital, "%d")
    with pytest.raises(DataError, match="--fs"):
        ecgcodec.compress([folder / "r00", folder / "ecg.log"], tmp_path / "b.h5")


def test_two_inputs_with_one_name_are_refused(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "other")
    record = synthetic.ecg(seconds=1)
    for inputs in ([folder / "r00", tmp_path / "other" / "r00"], [folder, tmp_path / "other"], [record, record]):
        with pytest.raises(DataError, match=r"Both .* would be stored as"):
            ecgcodec.compress(inputs, tmp_path / "a.h5")
    assert not list(tmp_path.glob("a.h5*"))


def test_an_archive_inside_its_own_folder_is_left_out_and_inputs_are_never_replaced(folder):
    before = tree(folder)
    sizes = {ecgcodec.compress(folder, folder / "a.h5", force=True).stored_bytes for _ in range(2)}
    assert len(sizes) == 1
    for inputs, output in ((folder, "README"), (folder / "r00", "r00.dat"), (folder / "r00", "r00.hea")):
        with pytest.raises(DataError, match="is an input"):
            ecgcodec.compress(inputs, folder / output, force=True)
    (folder / "a.h5").unlink()
    assert tree(folder) == before


def test_links_are_followed_but_not_in_circles(folder, tmp_path):
    make_folder(tmp_path / "elsewhere", 1)
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    (folder / "up").symlink_to(tmp_path)
    (folder / "nowhere").symlink_to("missing")
    os.mkfifo(folder / "pipe")
    with pytest.warns(EcgcodecWarning) as caught:
        summary = ecgcodec.compress(folder, tmp_path / "a.h5")
    assert sum("left out" in str(warning.message) for warning in caught) == 3
    assert "linked/r00" in [record.name for record in summary.records]


def test_wrong_use_of_the_library_is_explained(folder, tmp_path):
    with pytest.raises(UsageError, match="from_array"):
        ecgcodec.compress(np.zeros((10, 2)), tmp_path / "a.h5")
    ecgcodec.compress(folder, tmp_path / "a.h5")
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive, pytest.raises(DataError, match="Its records are 'r00'"):
        archive.read("r00.hea")
    with pytest.raises(UsageError, match="closed"):
        archive.read("r00")


@pytest.mark.parametrize(
    ("bound", "part", "claim"),
    [
        ({"prdn": 5}, {}, "PRDN 5%"),
        ({"prdn": 5}, {"seconds": 1}, "PRDN 5% before it was cut"),
        ({"rms_uv": 9}, {"leads": [0]}, "RMS error 9 uV before it was cut"),
        ({"rms_uv": 9, "per_lead": True}, {"leads": [0]}, "RMS error 9 uV on each lead"),
        ({"max_error_uv": 25}, {"seconds": 1}, "max error 25 uV"),
    ],
)
def test_a_part_claims_only_a_bound_that_holds_on_it(tmp_path, bound, part, claim):
    ecgcodec.compress({"r": synthetic.ecg(seconds=3)}, tmp_path / "a.h5", **bound)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", **part)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        for record in (archive.read("r", **part), wfdb.rdheader(str(tmp_path / "out" / "r"))):
            assert record.comments == [f"Lossy copy made by ecgcodec: {claim}"]


def test_units_for_a_record_in_memory_are_not_ignored(tmp_path):
    with pytest.raises(UsageError, match="from_array"):
        ecgcodec.compress(ecgcodec.Record.from_array(np.arange(9), fs=1), tmp_path / "a.h5", units="mV")
    assert not list(tmp_path.iterdir())

"""Whatever a folder holds, each file comes back with its bytes, or is a waveform within its bound, or is named."""

import hashlib
import random
from pathlib import Path

import numpy as np
import pytest
import synthetic
import wfdb
from archives import notices, tree

import ecgcodec
from ecgcodec import DataError
from ecgcodec.formats import Annotations, write_annotations
from ecgcodec.history import history_of

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning", "ignore::DeprecationWarning")

FS, FRAMES = 250, 1500
READING = {"fs": FS, "units": "mV"}
BEATS = np.arange(50, FRAMES, 200)


class Folder:
    """`waveforms` has the main file of each true ECG, with the columns of a table that are no waveforms."""

    def __init__(self, root, seed):
        self.root, self.choose, self.numbers = root, random.Random(seed), np.random.default_rng(seed)
        self.waveforms = {}
        for number in range(self.choose.randint(3, 7)):
            stem = self.choose.choice(["", "", "ward 7/", "a/b.c/"]) + f"f{self.choose.randrange(number + 1)}"
            maker = self.choose.choice(MAKERS) if number else Folder.record
            (root / stem).parent.mkdir(parents=True, exist_ok=True)
            maker(self, stem if maker in (Folder.notes, Folder.vitals) else f"{stem}_{number}")
        if self.choose.random() < 0.5:
            files = {name: data for name, data in tree(root).items() if data is not None}
            lines = [f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in files.items()]
            (root / "SHA256SUMS.txt").write_text("".join(lines))

    def ecg(self):
        return synthetic.ecg(seconds=FRAMES / FS, fs=FS, leads=2, seed=self.choose.randrange(99))

    def record(self, stem, suffix=None):
        name = f"{stem}.{suffix or self.choose.choice(['hea', 'edf', 'csv', 'npy'])}"
        ecgcodec.write(self.ecg(), self.root / name)
        self.waveforms[name] = []

    def annotated(self, stem):
        self.record(stem, "hea")
        with (self.root / f"{stem}.atr").open("wb") as file:
            write_annotations(Annotations(BEATS, ("N",) * len(BEATS)), file)

    def sharing(self, stem):
        self.record(stem, "hea")
        old, new = self.choose.choice([("", ""), ("/mV", "/?"), (f" {FRAMES}\n", " 99999\n")])
        text = (self.root / f"{stem}.hea").read_text().replace(old, new).replace(" ", "b ", 1)
        (self.root / f"{stem}b.hea").write_text(text)
        if "99999" not in new:
            self.waveforms[f"{stem}b.hea"] = []

    def truncated(self, stem):
        name = ecgcodec.write(self.ecg(), self.root / f"{stem}.{self.choose.choice(['dat', 'npy'])}")[0]
        name.write_bytes(name.read_bytes()[:-101])

    def export(self, stem):
        count = np.arange(FRAMES)
        table = np.c_[count % 256, self.ecg().physical, 4 * (count % 300 == 9)]
        np.savetxt(self.root / f"{stem}.csv", table, "%g", ",", header="packet,ECG1,ECG2,marker", comments="")
        self.waveforms[f"{stem}.csv"] = ["packet", "marker"]

    def labels(self, stem):
        draws = self.numbers.integers(0, self.choose.choice([2, 9, 200]), self.choose.choice([40, 2000]))
        np.save(self.root / f"{stem}.npy", self.choose.choice([draws, np.cumsum(draws), draws / 7]))

    def vitals(self, stem):
        values = np.rint(np.array([78, 125]) + np.cumsum(self.numbers.normal(0, 3, (200, 2)), axis=0))
        table = np.c_[60 * np.arange(200), values]
        np.savetxt(self.root / f"{stem}_0.tsv", table, "%g", "\t", header="time (s)\tpulse\tsystolic", comments="")

    def notes(self, stem):
        contents = [b"", b"Bed 12.\n", self.numbers.bytes(500), bytes(64)]
        (self.root / f"{stem}_0.{self.choose.choice(['txt', 'bin', 'dcm'])}").write_bytes(self.choose.choice(contents))


MAKERS = [getattr(Folder, name) for name in "record annotated sharing truncated export labels vitals notes".split()]  # noqa: SIM905


def column(path, name):
    heading, *rows = (line.split(",") for line in path.read_text().splitlines() if not line.startswith("#"))
    return [float(row[at]) for at, title in enumerate(heading) if title.startswith(name) for row in rows]


def require_within_bound(source, copy, exact_columns, bound, part, said):
    leads = ["ECG1", "ECG2"] if exact_columns else None
    before, after = ecgcodec.read(source, leads=leads, **READING, **part), ecgcodec.read(copy, leads=leads, **READING)
    waves, error = before.physical, after.physical - before.physical
    for name in exact_columns:
        old, new = column(source, name), column(copy, name)
        assert new == (old[FS : 5 * FS] if part else old) or (part and not new and name in said)
    assert history_of(after.comments) or not error.any()
    if "max_error_uv" in bound:
        assert np.abs(error).max() <= bound["max_error_uv"] / 1000 + 1e-9
    elif "rms_uv" in bound:
        assert (
            np.sqrt(np.sum(error**2) / (error.size + len(error) * len(exact_columns))) <= bound["rms_uv"] / 1000 + 1e-9
        )
    else:
        assert np.linalg.norm(error) <= bound.get("prdn", 0) / 100 * np.linalg.norm(waves - waves.mean(axis=0)) + 1e-9


@pytest.mark.parametrize("seed", range(24))
def test_no_file_is_harmed_without_a_word(seed, tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    folder = Folder(source, seed)
    bound = [{}, {"max_error_uv": 25}, {"prdn": 6}, {"rms_uv": 12}][seed % 4]
    part = {"start_s": 1, "seconds": 4} if seed % 3 == 2 else {}
    with notices() as said:
        try:
            ecgcodec.compress(source, tmp_path / "a.h5", jobs=1, **READING, **bound, **part)
        except DataError as error:
            assert part and ".dat, which another record needs" in str(error)
            return
        ecgcodec.decompress(tmp_path / "a.h5", out, jobs=1)
    before, after = tree(source), tree(out)
    changed = {name for name in before if after.get(name, "missing") != before[name]}
    assert bound or part or not changed
    for name, exact_columns in folder.waveforms.items():
        files = {name, name.replace(".hea", ".dat"), name.replace("b.hea", ".dat")}
        if changed & files:
            require_within_bound(
                source / name, out / name, exact_columns, bound, part if name in changed else {}, said.text
            )
    judged = {file for name in folder.waveforms for file in (name, name.replace(".hea", ".dat"))}
    for name in changed - judged:
        assert part, name
        if name.endswith(".atr"):
            expected = BEATS[(BEATS >= FS) & (BEATS < 5 * FS)] - FS
            assert np.array_equal(wfdb.rdann(str(out / name.removesuffix(".atr")), "atr").sample, expected)
        else:
            require_within_bound(source / name, out / name, [], {}, part, said.text)
    if changed and "SHA256SUMS.txt" in before:
        assert "checksums in SHA256SUMS.txt" in said.text
    assert all(Path(name).suffix == ".dat" for name in after.keys() - before.keys())

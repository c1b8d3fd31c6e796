"""Hospital files: real samples and a made-up folder of MUSE XML beside xz and zstd, and a Holter of two days.

The folder's ECGs are the Chapman-Shaoxing records in `packed/chapman.h5`, beside the data folder. They were recorded
by MUSE at 4.88 uV a step, and are put back on that grid. The rest of each file is made up.
"""

import base64
import lzma
import os
import struct
import subprocess
import time
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import markdown_table, print_figures
from databases import packed
from scale import measure

import ecgcodec
from ecgcodec.arrays import Array
from ecgcodec.beats.detect import detect_beats

EIGHT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
STEP_UV, BEAT_BEFORE, BEAT_AFTER = 4.88, 240, 360
INTERVALS = (
    "VentricularRate",
    "AtrialRate",
    "PRInterval",
    "QRSDuration",
    "QTInterval",
    "QTCorrected",
    "PAxis",
    "RAxis",
)
INTERVALS += ("TAxis", "QRSCount", "QOnset", "QOffset", "POnset", "POffset", "TOffset", "QTcFrederica")
MATRIX_COLUMNS = 53


def element(name: str, content: object, depth: int = 1) -> str:
    """`content` is a value, or the pairs of name and content of the element's children."""
    indent = "   " * depth
    if isinstance(content, bytes):
        text = base64.b64encode(content).decode()
        content = "".join(f"\r\n{text[at : at + 68]}" for at in range(0, len(text), 68)) + f"\r\n{indent}"
    elif isinstance(content, list):
        content = "\r\n" + "".join(element(*child, depth + 1) for child in content) + indent
    return f"{indent}<{name}>{content}</{name}>\r\n"


def waveform(kind: str, rows: Array) -> tuple[str, object]:
    leads = []
    for name, row in zip(EIGHT_LEADS, rows, strict=True):
        data = row.astype("<i2").tobytes()
        fields = {"LeadByteCountTotal": len(data), "LeadTimeOffset": 0, "LeadSampleCountTotal": len(row)}
        fields |= {"LeadAmplitudeUnitsPerBit": STEP_UV, "LeadAmplitudeUnits": "MICROVOLTS", "LeadHighLimit": 32767}
        fields |= {"LeadLowLimit": -32768, "LeadID": name, "LeadOffsetFirstSample": 0, "FirstSampleBaseline": 0}
        fields |= {"LeadSampleSize": 2, "LeadOff": "FALSE", "BaselineSway": "FALSE", "LeadDataCRC32": zlib.crc32(data)}
        leads.append(("LeadData", [*fields.items(), ("WaveFormData", data)]))
    fields = {"WaveformType": kind, "WaveformStartTime": 0, "NumberofLeads": 8, "SampleType": "CONTINUOUS_SAMPLES"}
    fields |= {"SampleBase": 500, "SampleExponent": 0, "HighPassFilter": 16, "LowPassFilter": 150, "ACFilter": 50}
    return "Waveform", [*fields.items(), *leads]


def muse_file(rows: Array, beats: Array, comments: list[str], number: int) -> bytes:
    """With the elements of a real export. Half of the measurement matrix is random, and half is zero."""
    rng = np.random.default_rng(number)
    whole = [at for at in beats if BEAT_BEFORE <= at <= rows.shape[1] - BEAT_AFTER] or [BEAT_BEFORE]
    median = np.rint(np.median([rows[:, at - BEAT_BEFORE : at + BEAT_AFTER] for at in whole], axis=0))
    values = rng.lognormal(4.5, 1.5, (12, MATRIX_COLUMNS)).clip(0, 30000) * rng.integers(0, 2, (12, MATRIX_COLUMNS))
    matrix = b"".join(struct.pack("<BBh", *place, int(value)) for place, value in np.ndenumerate(values))
    measured = [(name, rng.integers(40, 460)) for name in INTERVALS]
    date, clock = (
        "{:02}-{:02}-20{:02}".format(*rng.integers(1, 13, 3)),
        "{:02}:{:02}:{:02}".format(*rng.integers(0, 24, 3)),
    )
    complexes = [("QRS", [("Number", at + 1), ("Type", 0), ("Time", 2 * beat)]) for at, beat in enumerate(beats)]
    children = [
        ("MuseInfo", [("MuseVersion", "9.0.7.17363")]),
        ("PatientDemographics", [("PatientID", f"{rng.integers(10**9):09}"), ("PatientLastName", f"MADE-UP {number}")]),
        ("TestDemographics", [("DataType", "RESTING"), ("AcquisitionTime", clock), ("AcquisitionDate", date)]),
        ("RestingECGMeasurements", measured),
        ("OriginalRestingECGMeasurements", measured),
        ("Diagnosis", [("DiagnosisStatement", [("StmtFlag", "ENDSLINE"), ("StmtText", line)]) for line in comments]),
        ("MeasurementMatrix", matrix),
        ("QRSTimesTypes", complexes),
        waveform("Median", median),
        waveform("Rhythm", rows),
    ]
    prolog = '<?xml version="1.0" encoding="ISO-8859-1"?>\r\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\r\n'
    return (prolog + element("RestingECG", children, 0)).encode("latin-1")


def write_folders(data: Path, once: Path, tenfold: Path) -> None:
    """In `tenfold`, each ECG is in ten files, which differ in all that is made up."""
    once.mkdir()
    tenfold.mkdir()
    with ecgcodec.open_archive(packed(data, "chapman.h5")) as archive:
        for position, name in enumerate(archive.names):
            record = archive.read(name, leads=EIGHT_LEADS)
            rows = np.rint(np.nan_to_num(record.physical.T) * 1000 / STEP_UV)
            beats = detect_beats(rows, record.fs)
            for number in range(position, 10 * len(archive), len(archive)):
                (tenfold / f"{number:05}.xml").write_bytes(muse_file(rows, beats, record.comments, number))
            (once / f"{position:05}.xml").hardlink_to(tenfold / f"{position:05}.xml")


def folder(data: Path) -> str:
    with TemporaryDirectory() as work:
        once, tenfold, archive = Path(work, "once"), Path(work, "tenfold"), Path(work, "a.h5")
        write_folders(data, once, tenfold)
        files = sorted(once.iterdir())
        rows: list[list[object]] = [
            ["The files", len(files), f"{np.mean([f.stat().st_size for f in files]):,.0f}", "", ""]
        ]

        def add(label: str, count: int, size: int, seconds: float, memory: str = "") -> None:
            rows.append([label, f"{count:,}", f"{size / count:,.0f}", f"{count / seconds:.0f}", memory])

        began = time.process_time()
        add(
            "xz, each file",
            len(files),
            sum(len(lzma.compress(f.read_bytes())) for f in files),
            time.process_time() - began,
        )
        tar = subprocess.run(["tar", "-c", "--sort=name", "-C", once, "."], check=True, capture_output=True).stdout
        began = children_s()
        size = len(subprocess.run(["zstd", "-19"], input=tar, check=True, capture_output=True).stdout)
        add("tar, then zstd -19", len(files), size, children_s() - began)
        for place, count in ((once, len(files)), (tenfold, 10 * len(files))):
            used = measure("compress", place, archive, jobs=1)
            add("ecgcodec", count, archive.stat().st_size, used["own_s"] + used["workers_s"], f"{used['own_mb']:.0f}")
    return markdown_table(["", "Files", "Bytes a file", "Files a processor second", "Peak MB"], rows)


def children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def samples(data: Path) -> str:
    rows = []
    with TemporaryDirectory() as work:
        for path in sorted((data / "hospital").glob("*/*")):
            size = ecgcodec.compress(path, Path(work, "a.h5"), force=True).archive_bytes
            xz = len(lzma.compress(path.read_bytes()))
            name = f"`{path.parent.name}/{path.name}`"
            rows.append([name, f"{path.stat().st_size:,}", f"{xz:,}", f"{size:,}", f"{size / xz:.2f}"])
    return markdown_table(["File", "Bytes", "xz", "ecgcodec", "Share of xz"], rows)


def holter(data: Path) -> str:
    """The real Holter of 78 minutes, repeated."""
    file = (data / "hospital" / "ishne" / "holter.ecg").read_bytes()
    head, frames = bytearray(file[:522]), np.frombuffer(file[522:], "<i2").reshape(-1, 3)
    rows = []
    with TemporaryDirectory() as work:
        path, archive, back = Path(work, "a.ecg"), Path(work, "a.h5"), Path(work, "back")
        for hours in (12, 48):
            count = hours * 3600 * 128
            struct.pack_into("<HiI", head, 8, 0, 0, count)
            path.write_bytes(bytes(head) + np.resize(frames, (count, 3)).tobytes())
            runs = measure("compress", path, archive, jobs=1), measure("decompress", archive, back, jobs=1)
            assert (back / path.name).read_bytes() == path.read_bytes()
            cells = (f"{run[key]:.0f}" for run in runs for key in ("own_s", "own_mb"))
            rows.append([hours, f"{path.stat().st_size / 1e6:.0f}", f"{archive.stat().st_size / 1e6:.1f}", *cells])
    return markdown_table(
        ["Hours", "File, MB", "Archive, MB", "Compress, s", "Peak MB", "Decompress, s", "Peak MB"], rows
    )


if __name__ == "__main__":
    print_figures(samples, folder, holter)

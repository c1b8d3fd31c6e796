"""ecgcodec demo"""

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

import ecgcodec

from .options import force_option, output_option, subcommand
from .output import FIGURE_HEADINGS, figure_cells, number, print_json, print_table, say, size

if TYPE_CHECKING:
    from ecgcodec.record import Record
    from ecgcodec.repair.result import RepairResult

MAX_ERROR_UV = 25.0
GAP = ("V4", 4.0, 7.0)
LOOSE = ("RA", 5.0, 8.0)
NOISE_UV = 400.0
PLOT = "demo.png"
FILES = ("ecg.hea", "ecg.dat", "lossless.h5", "lossy.h5", "restored/ecg.hea", "restored/ecg.dat", PLOT)


@subcommand(
    examples="""
    ecgcodec demo
    ecgcodec demo -o /tmp/demo --force
    """
)
@output_option("DIR", "Folder for the record, its archives and the plot.", default="ecgcodec-demo")
@force_option
def command(output: Path, force: bool, as_json: bool) -> None:
    """Compress, restore and repair the real 12-lead ECG that comes with pydicom. It needs no network."""
    from ecgcodec.staging import Staging

    with Staging(output, force=force) as staging, TemporaryDirectory() as scratch:
        places = {name: staging.path(name) for name in FILES}
        results = _run(Path(scratch))
        for name, place in places.items():
            place.write_bytes(Path(scratch, name).read_bytes())
    if as_json:
        print_json(results | {"files": staging.written})
    else:
        _print(results, output)


def _sample() -> "Record":
    """The rhythm strip alone, in millivolts. Importing pydicom.examples would look for other files on the network."""
    from pydicom.data import get_testdata_file

    from ecgcodec.header import Header
    from ecgcodec.leads import standard_name
    from ecgcodec.record import Record

    path = get_testdata_file("waveform_ecg.dcm", download=False)
    if path is None:
        raise click.ClickException("This copy of pydicom lacks its sample ECG. Install it again with pip.")
    record = ecgcodec.read(str(path))
    signals = tuple(
        replace(each, name=standard_name(each.name) or each.name, unit="mV", gain=1000 / step_uv)
        for each in record.signals
        if (step_uv := each.step_uv)
    )
    return Record(Header(record.fs, signals), record.samples, "ecg")


def _with_loose_electrode(record: "Record") -> "Record":
    """Simulated motion noise, a few hertz wide, on one electrode."""
    import numpy as np

    from ecgcodec.repair.electrodes import touched_leads
    from ecgcodec.repair.filters import smooth

    electrode, start_s, end_s = LOOSE
    span = slice(round(start_s * record.fs), round(end_s * record.fs))
    white = np.random.default_rng(0).normal(size=(2, span.stop - span.start))
    noise = (smooth(white[0], 0.06 * record.fs) + 0.1 * smooth(white[1], 0.008 * record.fs)) * np.hanning(
        white.shape[1]
    ) ** 0.25
    samples = list(record.samples)
    for position, weight in touched_leads(record.signals, electrode).items():
        lead = record.lead(position)
        lead[span] += weight * noise * (NOISE_UV / 1000 / noise.std())
        samples[position] = record.signals[position].to_stored(lead)
    return replace(record, samples=tuple(samples))


def _mend_electrode(original: "Record") -> "tuple[Record, RepairResult, dict[str, Any]]":
    """The record with a loose electrode, its repair with nothing named, and the figures of both."""
    noisy = _with_loose_electrode(original)
    fault = max(ecgcodec.find_faults(noisy), key=lambda fault: len(fault.leads))
    repair = ecgcodec.repair_leads(noisy, gaps=[fault])
    truth, *others = (
        each.select(start_s=LOOSE[1], seconds=LOOSE[2] - LOOSE[1]) for each in (original, noisy, repair.record)
    )
    before, after = (ecgcodec.compare(truth, other).figures.rms_uv for other in others)
    found = {"electrode": fault.electrode, "start_s": fault.start_s, "end_s": fault.end_s, "leads": fault.leads}
    return noisy, repair, found | {"rms_uv_before": before, "rms_uv": after}


def _run(folder: Path) -> dict[str, Any]:
    """Make FILES in `folder`. Every figure comes from reading them back."""
    from ecgcodec.metrics import q1
    from ecgcodec.report.demo import demo_figure
    from ecgcodec.report.plots import save_figure

    ecgcodec.write(_sample(), folder / "ecg.hea")
    original = ecgcodec.read(folder / "ecg")
    exact = ecgcodec.compress(folder / "ecg", folder / "lossless.h5")
    bounded = ecgcodec.compress(folder / "ecg", folder / "lossy.h5", max_error_uv=MAX_ERROR_UV)
    ecgcodec.decompress(folder / "lossy.h5", folder / "restored")
    restored = ecgcodec.read(folder / "restored" / "ecg")
    archives = [
        {
            "quality": each.quality,
            "bytes": each.archive_bytes,
            "cr": each.cr,
            "figures": ecgcodec.compare(original, other).figures,
        }
        for each, other in ((exact, exact.path), (bounded, restored))
    ]

    lead, start_s, end_s = GAP
    repair = ecgcodec.repair_leads(original, gaps=[GAP])
    truth, estimate = (
        each.select(lead, start_s=start_s, seconds=end_s - start_s) for each in (original, repair.record)
    )
    mended: dict[str, Any] = {
        "lead": lead,
        "start_s": start_s,
        "end_s": end_s,
        "rms_uv": ecgcodec.compare(truth, estimate).figures.rms_uv,
        "expected_rms_uv": 1000 * (repair.stretches[0].expected_error or math.nan),
        "q1": q1(truth.lead(0), estimate.lead(0)),
    }
    noisy, cleaned, loose = _mend_electrode(original)
    titles = (
        f"12 leads in {size(bounded.archive_bytes)}, {bounded.cr:.0f} times smaller, "
        f"with no sample off by more than {MAX_ERROR_UV:g} \u00b5V",
        f"A loose {loose['electrode']} electrode (simulated) spoils {len(loose['leads'])} leads. "
        "Found with nothing named, "
        f"and mended from {number(loose['rms_uv_before'], 3)} to {number(loose['rms_uv'], 2)} \u00b5V RMS",
        f"{end_s - start_s:g} s of {lead} hidden and estimated from the other leads, "
        f"with an RMS error of {number(mended['rms_uv'], 2)} \u00b5V",
    )
    save_figure(demo_figure(original, restored, noisy, cleaned, repair, titles), folder / PLOT)
    record = {"leads": original.names, "fs": original.fs, "seconds": original.seconds, "bytes": exact.sample_bytes}
    return {"record": record, "archives": archives, "repair": mended, "loose_electrode": loose}


def _print(results: dict[str, Any], output: Path) -> None:
    record, repair = results["record"], results["repair"]
    length = f"{record['seconds']:g} s at {record['fs']:g} Hz"
    say(f"A real ECG: {len(record['leads'])} leads, {length}, {size(record['bytes'])}.")
    say()
    rows = [
        [each["quality"], size(each["bytes"]), each["cr"], *figure_cells(each["figures"])]
        for each in results["archives"]
    ]
    print_table(["Stored under", "Size", "CR", *FIGURE_HEADINGS], rows)
    say()
    say(f"Simulated noise was put on electrode {LOOSE[0]} from {LOOSE[1]:g} to {LOOSE[2]:g} s.")
    loose = results["loose_electrode"]
    say("With nothing named, a fault of {electrode} was found from {start_s:.1f} to {end_s:.1f} s.".format(**loose))
    say("RMS error over all leads: {rms_uv_before:.0f} uV before the repair, {rms_uv:.1f} uV after.".format(**loose))
    say()
    say("Lead {lead} was hidden from {start_s:g} to {end_s:g} s, and estimated from the others.".format(**repair))
    say("RMS error {rms_uv:.1f} uV, where the repair expected {expected_rms_uv:.1f} uV. Q1 {q1:.3f}.".format(**repair))
    say()
    say(f"Plot: {output / PLOT}")
    say(f"Next: ecgcodec info {output / 'lossy.h5'}")

"""Changed DICOM copies and parts, against the standard as dicom3tools' validator and pydicom read it."""

import shutil
import subprocess
import warnings
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from pydicom import Dataset, examples
from restoring import nudged

import ecgcodec
from ecgcodec import EcgcodecWarning

EXAMPLE = examples.get_path("waveform")


def item(**attributes):
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


@pytest.fixture
def plain():
    """pydicom's example with the rhythm strip alone: 10 s of 12 leads at 1000 Hz."""
    dataset = pydicom.dcmread(EXAMPLE)
    dataset.remove_private_tags()
    del dataset.WaveformAnnotationSequence, dataset.WaveformSequence[1]
    return dataset


def copy_of(dataset, folder, change=nudged, **part):
    dataset.save_as(folder / "source.dcm")
    (path,) = ecgcodec.write(change(ecgcodec.read(folder / "source.dcm", **part)), folder / "copy.dcm", force=True)
    return pydicom.dcmread(path)


def complaints(path):
    if not shutil.which("dciodvfy"):
        pytest.skip("dciodvfy is not on PATH")
    return set(subprocess.run(["dciodvfy", path], capture_output=True, text=True, check=False).stderr.splitlines())


@pytest.mark.parametrize("part", [{}, {"start_s": 0.4, "seconds": 3}, {"leads": "V2,I"}])
def test_the_validator_finds_nothing_in_a_copy_that_it_does_not_find_in_the_source(tmp_path, part):
    with warnings.catch_warnings(action="ignore"):
        (path,) = ecgcodec.write(nudged(ecgcodec.read(EXAMPLE, **part)), tmp_path / "copy.dcm")
    assert "TwelveLeadECG" in complaints(path) <= complaints(EXAMPLE)
    assert pydicom.dcmread(path).WaveformSequence[0].WaveformOriginality == "DERIVED"
    assert ecgcodec.read(path).comments == ["Lossy copy made by ecgcodec: max error 5 uV"]


def test_marks_in_image_attributes_move_to_allowed_ones(tmp_path, plain):
    plain.ImageComments = plain.DerivationDescription = "Lossy copy made by ecgcodec: max error 9 uV"
    plain.LossyImageCompression = "01"
    copy = copy_of(plain, tmp_path)
    assert not {"ImageComments", "DerivationDescription", "LossyImageCompression"} & set(copy.dir())
    assert [line[-4:] for line in ecgcodec.read(tmp_path / "copy.dcm").comments] == ["9 uV", "5 uV"]


def test_a_derived_copy_is_still_the_record_beside_an_original_strip(tmp_path):
    dataset = pydicom.dcmread(EXAMPLE)
    dataset.WaveformSequence[1].WaveformOriginality = "ORIGINAL"
    with pytest.warns(EcgcodecWarning, match="not among"):
        copy_of(dataset, tmp_path)
        assert ecgcodec.read(tmp_path / "copy.dcm").seconds == 10


@pytest.mark.parametrize(("peak", "limits", "bits"), [(2047, (-2048, 2047), 12), (5000, (-5001, 5000), 14)])
def test_samples_stay_within_the_bits_stored(tmp_path, plain, peak, limits, bits):
    group = plain.WaveformSequence[0]
    group.WaveformData = np.tile(np.repeat([peak, -peak - 1], 12), 5000).astype("<i2").tobytes()
    for channel in group.ChannelDefinitionSequence:
        channel.WaveformBitsStored = 12
    copy = copy_of(plain, tmp_path).WaveformSequence[0]
    assert {(each.minimum, each.maximum) for each in ecgcodec.read(tmp_path / "source.dcm").signals} == {limits}
    assert {channel.WaveformBitsStored for channel in copy.ChannelDefinitionSequence} == {bits}


@pytest.mark.parametrize(
    ("before", "after"),
    [("20240305235958-0330", "20240306000002-0330"), ("202403051015+0900", "20240305101504+0900")],
)
def test_a_part_keeps_its_time_zone_and_trigger(tmp_path, plain, before, after):
    plain.AcquisitionDateTime, plain.WaveformSequence[0].TriggerSamplePosition = before, 4001
    part = copy_of(plain, tmp_path, start_s=4)
    group = part.WaveformSequence[0]
    assert (part.AcquisitionDateTime, group.TriggerSamplePosition, group.TriggerTimeOffset) == (after, 1, 4000)
    with pytest.warns(EcgcodecWarning, match="trigger"):
        assert "TriggerSamplePosition" not in copy_of(plain, tmp_path, seconds=4).WaveformSequence[0]


@pytest.mark.parametrize(
    ("keyword", "value"), [("AcquisitionDateTime", "20240102030405+0200"), ("TimezoneOffsetFromUTC", "-0500")]
)
def test_a_conversion_says_that_the_time_zone_is_lost(tmp_path, plain, keyword, value):
    setattr(plain, keyword, value)
    plain.save_as(tmp_path / "zoned.dcm")
    with pytest.warns(EcgcodecWarning, match="cannot hold.*time zone"):
        ecgcodec.write(ecgcodec.read(tmp_path / "zoned.dcm"), tmp_path / "copy.hea")


def test_annotations_are_cut_with_the_part(tmp_path, plain):
    def note(text, channels, kind, **times):
        return item(UnformattedTextValue=text, ReferencedWaveformChannels=channels, TemporalRangeType=kind, **times)

    plain.WaveformAnnotationSequence = [
        note("points", [1, 0], "MULTIPOINT", ReferencedSamplePositions=[2000, 2001, 5000, 5001]),
        note("range", [1, 1, 1, 8], "SEGMENT", ReferencedTimeOffsets=[1, 2.5]),
        note("dated", [1, 2], "POINT", ReferencedDateTime="20130125105922"),
        note("begun", [1, 2], "BEGIN", ReferencedSamplePositions=7),
        note("other lead", [1, 1], "POINT", ReferencedSamplePositions=3000),
        note("later", [1, 0], "POINT", ReferencedSamplePositions=9000),
    ]
    part = copy_of(plain, tmp_path, leads="V2,II", start_s=2, seconds=3)
    points, span, dated, begun = part.WaveformAnnotationSequence
    assert (points.ReferencedSamplePositions, points.ReferencedWaveformChannels) == ([1, 3000], [1, 0])
    assert (span.ReferencedTimeOffsets, span.ReferencedWaveformChannels) == ([0, 0.5], [1, 1])
    assert (dated.ReferencedDateTime, dated.ReferencedWaveformChannels) == ("20130125105922.000000", [1, 2])
    assert begun.ReferencedSamplePositions == 1


def test_a_signature_does_not_survive_a_change(tmp_path, plain):
    plain.DigitalSignaturesSequence = [item(MACIDNumber=1)]
    with pytest.warns(EcgcodecWarning, match="signature"):
        assert "DigitalSignaturesSequence" not in copy_of(plain, tmp_path)


def test_leads_that_a_program_took_out_itself_leave_their_channels_out(tmp_path, plain):
    def change(record):
        return replace(record, header=record.header.select([3]), samples=record.samples[3:4])

    assert np.array_equal(copy_of(plain, tmp_path, change).waveform_array(0), plain.waveform_array(0)[:, 3:4])

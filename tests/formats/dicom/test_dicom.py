"""DICOM waveforms, against pydicom."""

import numpy as np
import pydicom
import pytest
from pydicom import examples, uid
from restoring import lossy_copy, nudged, restored
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats import NoSignalsError, find_records, open_source

EXAMPLE = examples.get_path("waveform")


def variant(folder, *, syntax=uid.ExplicitVRLittleEndian, defined=False, change=None, name="r.dcm"):
    dataset = pydicom.dcmread(EXAMPLE)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset["WaveformSequence"].is_undefined_length = not defined
    for item in dataset.WaveformSequence:
        item.is_undefined_length_sequence_item = not defined
        if syntax == uid.ExplicitVRBigEndian:
            item.WaveformData = np.frombuffer(item.WaveformData, "<i2").astype(">i2").tobytes()
    if change:
        change(*dataset.WaveformSequence)
    encoding = {"implicit_vr": syntax.is_implicit_VR, "little_endian": syntax.is_little_endian}
    pydicom.dcmwrite(folder / name, dataset, force_encoding=not syntax.is_deflated, **encoding)
    return folder / name


def assert_same_bytes(path, folder):
    assert restored(open_source(path), folder / "exact") == {path.name: path.read_bytes()}


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian])
@pytest.mark.parametrize("defined", [False, True])
def test_each_encoding_gives_pydicom_s_values_and_its_own_bytes(tmp_path, syntax, defined):
    path = variant(tmp_path, syntax=syntax, defined=defined, name="1.2.840")
    record = ecgcodec.read(path)
    assert (record.fs, record.units, record.header.start) == (1000, ["uV"] * 12, "2013-01-25T10:59:19")
    assert np.array_equal(record.physical, examples.waveform.waveform_array(0))
    assert np.array_equal(record.lead("i"), record.physical[:, 0])
    assert find_records(tmp_path) == [path]
    assert_same_bytes(path, tmp_path)
    assert np.array_equal(lossy_copy(record, tmp_path / "copy.dcm").digital, record.digital + 1)
    (cut := tmp_path / "cut.dcm").write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(DataError, match=r"declares 240,000.*--salvage"):
        ecgcodec.read(cut)
    with pytest.warns(EcgcodecWarning, match="whole frames"):
        salvaged = ecgcodec.read(cut, salvage=True)
    assert salvaged.frames > 3000
    assert np.array_equal(salvaged.digital, record.digital[: salvaged.frames])


def test_sensitivity_correction_baseline_and_padding(tmp_path):
    def change(rhythm, _):
        channel = rhythm.ChannelDefinitionSequence[1]
        channel.ChannelSensitivity, channel.ChannelSensitivityCorrectionFactor, channel.ChannelBaseline = (
            0.005,
            1.1,
            0.3,
        )
        channel.ChannelSensitivityUnitsSequence[0].CodeValue = "mV"
        rhythm.add_new("WaveformPaddingValue", "OW", b"\x00\x80")
        rhythm.WaveformData = b"\x00\x80" + rhythm.WaveformData[2:]

    path = variant(tmp_path, change=change)
    record = ecgcodec.read(path)
    assert record.units[:2] == ["uV", "mV"]
    assert np.allclose(record.lead(1), pydicom.dcmread(path).waveform_array(0)[:, 1], rtol=0, atol=1e-12)
    assert np.argwhere(np.isnan(record.physical)).tolist() == [[0, 0]]
    assert_same_bytes(path, tmp_path)


def test_groups_are_joined_only_if_they_cover_the_same_time(tmp_path):
    def slower(_, second):
        second.WaveformOriginality, second.SamplingFrequency = "ORIGINAL", 120

    def later(first, second):
        slower(first, second)
        second.MultiplexGroupTimeOffset = 10_000

    record = ecgcodec.read(variant(tmp_path, change=slower))
    assert record.rates == [1000] * 12 + [120] * 12
    assert np.array_equal(record.lead(13), examples.waveform.waveform_array(1)[:, 1])
    assert_same_bytes(tmp_path / "r.dcm", tmp_path)
    assert lossy_copy(record, tmp_path / "copy.dcm").rates == record.rates
    with pytest.warns(EcgcodecWarning, match="'MEDIAN BEAT' is kept, but is not among"):
        assert len(ecgcodec.read(variant(tmp_path, change=later)).names) == 12


def test_an_odd_number_of_8_bit_samples(tmp_path):
    def change(rhythm, _):
        rhythm.WaveformBitsAllocated, rhythm.WaveformSampleInterpretation = 8, "UB"
        rhythm.NumberOfWaveformChannels, rhythm.NumberOfWaveformSamples = 1, 5
        rhythm.ChannelDefinitionSequence = rhythm.ChannelDefinitionSequence[:1]
        rhythm.WaveformData = bytes([0, 1, 128, 254, 255, 0])

    record = ecgcodec.read(variant(tmp_path, change=change))
    assert record.samples[0].tolist() == [0, 1, 128, 254, 255]
    assert_same_bytes(tmp_path / "r.dcm", tmp_path)
    assert lossy_copy(record, tmp_path / "copy.dcm").samples[0].tolist() == [1, 2, 129, 255, 255]


def test_a_lossy_copy_is_a_new_instance_with_the_same_patient(tmp_path):
    record, before = ecgcodec.read(EXAMPLE), examples.waveform
    first, again, other = (
        pydicom.dcmread(ecgcodec.write(each, tmp_path / f"{number}.dcm")[0])
        for number, each in enumerate([nudged(record), nudged(record), nudged(nudged(record))])
    )
    assert first.SOPInstanceUID == again.SOPInstanceUID == first.file_meta.MediaStorageSOPInstanceUID
    assert len({before.SOPInstanceUID, first.SOPInstanceUID, other.SOPInstanceUID}) == 3
    assert first.SOPInstanceUID.is_valid
    assert [item.ContributionDescription for item in first.ContributingEquipmentSequence] == nudged(record).comments
    assert (first.PatientID, first.WaveformAnnotationSequence) == (before.PatientID, before.WaveformAnnotationSequence)
    assert np.array_equal(first.waveform_array(0), before.waveform_array(0) + 1.25)
    assert np.array_equal(first.waveform_array(1), before.waveform_array(1))


def test_a_part_says_what_it_leaves_out(tmp_path):
    with pytest.warns(EcgcodecWarning, match="other waveforms, annotations of the whole recording, private"):
        (path,) = ecgcodec.write(ecgcodec.read(EXAMPLE, leads="V2,I", start_s=2, seconds=1), tmp_path / "part")
    part = pydicom.dcmread(path)
    assert np.array_equal(part.waveform_array(0), examples.waveform.waveform_array(0)[2000:3000, [7, 0]])
    assert (len(part.WaveformSequence), part.AcquisitionDateTime) == (1, "20130125105921")


def test_what_cannot_be_read_or_written_is_named(tmp_path):
    with pytest.raises(NoSignalsError, match="no waveform"):
        ecgcodec.read(examples.get_path("ct"))
    with pytest.raises(DataError, match="deflated"):
        ecgcodec.read(variant(tmp_path, syntax=uid.DeflatedExplicitVRLittleEndian))
    with pytest.raises(DataError, match="did not come from DICOM"):
        ecgcodec.write(ecg(), tmp_path / "new.dcm")
    assert not (tmp_path / "new.dcm").exists()

"""Each format's reader and writers. They are imported on first use, since some of their libraries are slow to load."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

GZIP = ".gz"


@dataclass(frozen=True)
class Format:
    """Functions are named as `module:function`, below `ecgcodec.formats`.

    `opener(path, options)` gives a Source. `exact_writer` gives the source's bytes back, and `writer` writes a changed
    record. `cutter(envelope, part)` gives the envelope of a part. Without one, a part keeps only the envelope's
    `layout_keys` and its first `layout_blobs`.

    A format with no `writer` is only ever written as the source's bytes, and a changed record goes to another format.
    One that `needs_convert` was an ordinary file to version 1.0.0: in a folder, it stays exact without `--convert`.
    """

    title: str
    opener: str
    exact_writer: str
    writer: str = ""
    cutter: str = ""
    layout_keys: tuple[str, ...] = ("suffix",)
    layout_blobs: int = 0
    needs_convert: bool = False


FORMATS = {
    "wfdb": Format(
        "WFDB",
        "wfdb.segments:open_wfdb",
        "wfdb.exact:restore_exactly",
        "wfdb.writer:write_wfdb",
        "wfdb.style:cut_envelope",
    ),
    "edf": Format(
        "EDF",
        "edf.reader:EdfSource",
        "edf.exact:restore_exactly",
        "edf.writer:write_edf",
        "edf.parts:cut_envelope",
    ),
    "dicom": Format(
        "DICOM",
        "dicom.reader:DicomSource",
        "dicom.exact:restore_exactly",
        "dicom.writer:write_dicom",
        "dicom.parts:cut_envelope",
    ),
    "csv": Format("CSV", "table.reader:TableSource", "table.exact:restore_exactly", "table.writer:write_table"),
    "npy": Format(
        ".npy",
        "array.reader:open_npy",
        "array.writer:restore_exactly",
        "array.writer:write_npy",
        layout_keys=("suffix", "axis", "scale"),
        layout_blobs=1,
    ),
    # One record of a 3-D array. The archive writes those that belong together as one file.
    "stack": Format(
        "a 3-D array",
        "array.reader:open_npy",
        "array.writer:write_npy",
        "array.writer:write_npy",
        layout_keys=("suffix", "axis", "scale"),
        layout_blobs=1,
    ),
    # An array in one of these is a record in the format `npy` or `stack`.
    "npz": Format(".npz", "array.reader:open_npz", ""),
    "mat": Format("MATLAB", "array.reader:open_mat", ""),
    "hdf5": Format("HDF5", "array.reader:open_hdf5", ""),
    "muse": Format("GE MUSE XML", "xml.muse:MuseSource", "xml.template:restore_exactly", needs_convert=True),
    "sierra": Format("Philips XML", "xml.sierra:SierraSource", "xml.template:restore_exactly", needs_convert=True),
    "aecg": Format("HL7 aECG", "xml.aecg:AecgSource", "xml.template:restore_exactly", needs_convert=True),
    "scp": Format("SCP-ECG", "scp.reader:ScpSource", "scp.reader:restore_exactly", needs_convert=True),
    "ishne": Format("ISHNE", "ishne:IshneSource", "ishne:restore_exactly", needs_convert=True),
}
# Any of them may be gzipped.
FORMATS |= {name + GZIP: replace(format, needs_convert=True) for name, format in FORMATS.items()}


def load(reference: str) -> Any:
    """The function or class that a field of `Format` names."""
    module, name = reference.split(":")
    return getattr(import_module(f"ecgcodec.formats.{module}"), name)

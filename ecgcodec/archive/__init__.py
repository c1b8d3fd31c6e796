"""Many records and files in one HDF5 file: writing it, reading it, and checking it."""

from ecgcodec.archive.reading.decompression import decompress
from ecgcodec.archive.reading.reader import Archive, is_archive, open_archive
from ecgcodec.archive.reading.verification import verify
from ecgcodec.archive.writing.compression import compress

__all__ = ["Archive", "compress", "decompress", "is_archive", "open_archive", "verify"]

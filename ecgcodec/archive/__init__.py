"""Many records and files in one HDF5 file: writing it, reading it, and checking it."""

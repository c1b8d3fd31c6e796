"""The C core, which holds the sample loops, and the one way to call it."""

from ecgcodec.native.binding import Matrix, Out, c_function

__all__ = ["Matrix", "Out", "c_function"]

"""Call a C function through a typed Python declaration, which checks each array. The GIL is released meanwhile."""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin

import numpy as np

from ecgcodec.errors import DamagedArchiveError, EcgcodecError

Function = TypeVar("Function", bound=Callable[..., Any])
_Array = TypeVar("_Array")

Out = Annotated[_Array, "out"]
"""An array that the C function writes to."""
Matrix = Annotated[_Array, "matrix"]
"""A 2-D array, which C takes as a pointer, its rows and its columns. Any other array is a pointer and its size."""

_SCALARS = {int: ctypes.c_int64, bool: ctypes.c_int64, float: ctypes.c_double}
_first_byte = ctypes.c_char.from_buffer
# The negative results of src/core.h.
_FAILURES: dict[int, tuple[type[Exception], str]] = {
    -1: (MemoryError, "{name} ran out of memory."),
    -2: (ValueError, "The arguments of {name} do not fit each other."),
    -3: (DamagedArchiveError, "A block does not decode."),
}


class Buffer(NamedTuple):
    """What a declaration asks of one array. A `dtype` of None stands for `bytes`."""

    dtype: np.dtype[Any] | None
    is_written: bool
    is_matrix: bool

    @classmethod
    def from_annotation(cls, annotation: Any) -> "Buffer":
        array, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
        element = get_args(array)[-1] if array is not bytes else None
        dtype = None if element is None else np.dtype((get_args(element) or (element,))[0])
        return cls(dtype, "out" in marks, "matrix" in marks)


def c_function(declaration: Function) -> Function:
    """Bind `name` or `_name` to the C function `ecg_name`, whose parameters come in the same order.

    An `int` or `bool` is an `int64_t`, and a `float` a `double`. Arguments are positional. An array must have the
    declared dtype; one that is only read is copied if it is not contiguous. C returns a `double` where the declaration
    says `float`. Otherwise it returns an `int64_t`, and a negative one is raised as an error.
    """
    name = declaration.__name__.lstrip("_")
    annotations = dict(declaration.__annotations__)
    returns = annotations.pop("return")
    buffers = [None if kind in _SCALARS else Buffer.from_annotation(kind) for kind in annotations.values()]

    @cache
    def symbol() -> Any:
        types: list[Any] = []
        for kind, buffer in zip(annotations.values(), buffers, strict=True):
            types += [ctypes.c_void_p, *[ctypes.c_int64] * (1 + buffer.is_matrix)] if buffer else [_SCALARS[kind]]
        function = library()[f"ecg_{name}"]
        function.argtypes, function.restype = types, ctypes.c_double if returns is float else ctypes.c_int64
        return function

    @wraps(declaration)
    def call(*values: Any) -> Any:
        arguments: list[Any] = []
        copies = []  # Kept alive until C returns.
        for value, buffer in zip(values, buffers, strict=True):
            if buffer is None:
                arguments.append(value)
            elif buffer.dtype is None:
                arguments += bytes(value), len(value)
            else:
                if value.dtype != buffer.dtype or (buffer.is_matrix and value.ndim != 2):
                    raise TypeError(f"{name} takes {buffer}, not {value.dtype} of shape {value.shape}.")
                if value.flags.carray and value.size:  # Several times as fast as `value.ctypes`.
                    address = ctypes.addressof(_first_byte(value))
                elif buffer.is_written and value.size:
                    raise TypeError(f"{name} writes to an array that is read-only or not contiguous.")
                else:
                    copies.append(value := np.require(value, requirements=["C", "A"]) if value.size else value)
                    address = value.ctypes.data
                arguments += (address, *value.shape) if buffer.is_matrix else (address, value.size)
        result = symbol()(*arguments)
        if returns is not float and result < 0:
            error, message = _FAILURES[result]
            raise error(message.format(name=name))
        return None if returns is None else returns(result)

    return cast(Function, call)


@cache
def library() -> ctypes.CDLL:
    """The build for AVX2 where the processor has it, and else the plain one. `ECGCODEC_LIBRARY` names any other."""
    if chosen := os.environ.get("ECGCODEC_LIBRARY"):
        return _load(Path(chosen))
    plain = _load(library_path("plain"))
    return _load(library_path("avx2")) if plain.ecg_has_avx2() else plain


def library_path(variant: str) -> Path:
    return Path(__file__).with_name(
        f"libecgcodec.{variant}" + {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
    )


def _load(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise EcgcodecError(f"The C core does not load ({error}). Install ecgcodec again to build it.") from error

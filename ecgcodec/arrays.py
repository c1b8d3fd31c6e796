"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Float32s = NDArray[np.float32]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Int16s = NDArray[np.int16]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Array = NDArray[Any]


class Rows(tuple[Int32s, ...]):
    """The rows of one `matrix`, which a C function can then take in one call."""

    matrix: Int32s

    def __new__(cls, matrix: Int32s) -> "Rows":
        rows = super().__new__(cls, matrix)
        rows.matrix = matrix
        return rows

    def __reduce__(self) -> tuple[type["Rows"], tuple[Int32s]]:
        return Rows, (self.matrix,)

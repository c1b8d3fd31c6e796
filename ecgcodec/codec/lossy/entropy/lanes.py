"""The network's two sums over 32 int16 lanes.

Each is defined in numpy, which is what runs when the JIT is off. Numba does not vectorise sums this short, so compiled
code gets the same arithmetic spelled out as LLVM vector operations, which is quicker and as portable.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ecgcodec.arrays import Array

LANES = 32
MIX_SHIFT = 6

_INLINED = {"_nrt": False, "forceinline": True}
_SHORT, _INT, _LONG = ir.IntType(16), ir.IntType(32), ir.IntType(64)


def paired(weights: Array) -> Array:
    """Weights (inputs, LANES), for an even number of inputs, in the order that `mix` reads them."""
    return np.ascontiguousarray(weights.reshape(-1, 2, LANES).transpose(0, 2, 1), np.int16)


def mix(weights: Array, inputs: Sequence[int], bias: Array, lowest: int, highest: int, out: Array) -> None:
    """out = clip((bias + inputs @ weights) >> MIX_SHIFT), with `paired` weights, int32 bias and int16 out."""
    total = (weights.reshape(-1, LANES, 2) * np.array(inputs, np.int32).reshape(-1, 1, 2)).sum(
        axis=(0, 2), dtype=np.int32
    )
    out[:] = (bias + total >> MIX_SHIFT).clip(lowest, highest)


def dot(rows: Array, row: int, values: Array) -> int:
    """rows[row] @ values, of int16, in an int32 that may wrap."""
    return int((rows[row].astype(np.int32) * values).sum(dtype=np.int32))


def _numbers(values: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(values)), list(values))


def _spread(builder: Any, value: Any) -> Any:
    one = builder.insert_element(_numbers([0] * LANES), builder.trunc(value, _INT), _INT(0))
    return builder.shuffle_vector(one, one, _numbers([0] * LANES))


def _pair_products(builder: Any, first: Any, second: Any) -> Any:
    """Products of int16 lanes, each two neighbours added: one instruction on most processors."""
    count = first.type.count
    wide = ir.VectorType(_INT, count)
    products = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
    return builder.add(*(builder.shuffle_vector(products, products, _numbers(range(odd, count, 2))) for odd in (0, 1)))


def _load(context: Any, builder: Any, kind: Any, array: Any, lane: Any, count: int, index: Any) -> Any:
    vector = ir.VectorType(lane, count)
    data = builder.bitcast(context.make_array(kind)(context, builder, array).data, vector.as_pointer())
    return builder.load(builder.gep(data, [index]), align=2)


def _emit_mix(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kinds, (weights, inputs, bias, lowest, highest, out) = signature.args, arguments
    total = _load(context, builder, kinds[2], bias, _INT, LANES, _INT(0))
    for pair in range(len(kinds[1]) // 2):
        halves = (builder.extract_value(inputs, 2 * pair + half) for half in range(2))
        low, high = (
            context.cast(builder, half, kinds[1][2 * pair + at], types.int64) for at, half in enumerate(halves)
        )
        low, high = (low, high) if sys.byteorder == "little" else (high, low)
        # Spread as one int32, the pair takes one instruction. As two int16 it takes one for each lane.
        both = builder.or_(builder.and_(low, _LONG(0xFFFF)), builder.shl(high, _LONG(16)))
        repeated = builder.bitcast(_spread(builder, both), ir.VectorType(_SHORT, 2 * LANES))
        row = _load(context, builder, kinds[0], weights, _SHORT, 2 * LANES, _INT(pair))
        total = builder.add(total, _pair_products(builder, row, repeated))
    total = builder.ashr(total, _numbers([MIX_SHIFT] * LANES))
    for beyond, limit in (("<", _spread(builder, lowest)), (">", _spread(builder, highest))):
        total = builder.select(builder.icmp_signed(beyond, total, limit), limit, total)
    result = builder.trunc(total, ir.VectorType(_SHORT, LANES))
    data = context.make_array(kinds[5])(context, builder, out).data
    builder.store(result, builder.bitcast(data, result.type.as_pointer()), align=2)
    return context.get_dummy_value()


def _emit_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row = _load(context, builder, signature.args[0], arguments[0], _SHORT, LANES, arguments[1])
    total = _pair_products(
        builder, row, _load(context, builder, signature.args[2], arguments[2], _SHORT, LANES, _INT(0))
    )
    while (half := total.type.count // 2) > 0:
        total = builder.add(*(builder.shuffle_vector(total, total, _numbers(range(at, at + half))) for at in (0, half)))
    return builder.sext(builder.extract_element(total, _INT(0)), _LONG)


@intrinsic  # type: ignore[untyped-decorator]
def _mix(_: Any, weights: Any, inputs: Any, bias: Any, lowest: Any, highest: Any, out: Any) -> Any:
    return types.void(weights, inputs, bias, types.int64, types.int64, out), _emit_mix


@intrinsic  # type: ignore[untyped-decorator]
def _dot(_: Any, rows: Any, row: Any, values: Any) -> Any:
    return types.int64(rows, types.int64, values), _emit_dot


# Numba asks these for the code to compile in place of `mix` and `dot`.
@overload(mix, jit_options=_INLINED, strict=False)  # type: ignore[untyped-decorator]
def _compiled_mix(*_: Any) -> Any:
    return lambda weights, inputs, bias, lowest, highest, out: _mix(weights, inputs, bias, lowest, highest, out)


@overload(dot, jit_options=_INLINED, strict=False)  # type: ignore[untyped-decorator]
def _compiled_dot(*_: Any) -> Any:
    return lambda rows, row, values: _dot(rows, row, values)

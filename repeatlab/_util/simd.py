"""A vector of 16 floats for numba kernels.

The rows of the trellis are often a dozen cells wide, too short for the compiler's own
vectoriser. These are plain LLVM vector operations, so they compile for any processor.
"""

import operator
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    """numba's type for 16 floats."""


vector = Vector("repeatlab.vector")
extending.register_model(Vector)(lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR))


def _arithmetic(python: Callable[..., object], llvm: str) -> None:
    extending.type_callable(python)(lambda _: lambda a, b: vector if a == b == vector else None)
    lower = extending.lower_builtin(python, vector, vector)
    lower(lambda _, build, __, args: getattr(build, llvm)(*args, flags=["contract"]))


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


class _Array(NamedTuple):
    """An array, as an instruction receives it."""

    context: BaseContext
    fields: cgutils.Structure


def _instruction(result: types.Type, *parameters: types.Type | None) -> Callable[[Callable[..., object]], Any]:
    """Kernels can then call `emit`, without its first argument. None, as the first parameter, is any array."""

    def define(emit: Callable[..., object]) -> object:
        @wraps(emit)
        def typed(_: object, *given: types.Type) -> object:
            kinds = [wanted or actual for wanted, actual in zip(parameters, given, strict=True)]

            def lower(context: BaseContext, build: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> object:
                first, *rest = values
                if parameters[0] is None:
                    first = _Array(context, context.make_array(kinds[0])(context, build, first))
                return emit(build, first, *rest)

            return result(*kinds), lower

        return extending.intrinsic(typed)

    return define


def _address(build: ir.IRBuilder, array: _Array, at: ir.Value) -> ir.Value:
    if array.context.enable_boundscheck:
        for index in (at, build.add(at, _I64(LANES - 1))):
            cgutils.do_boundscheck(array.context, build, index, array.fields.nitems)
    return build.bitcast(build.gep(array.fields.data, [at]), _VECTOR.as_pointer())


def _shuffle(build: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: Sequence[int]) -> ir.Value:
    """These lanes of a and b, laid end to end."""
    return build.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))


@_instruction(vector, None, types.int64)
def load(build: ir.IRBuilder, array: _Array, at: ir.Value) -> ir.Value:
    """array[at:at + 16] of a contiguous float32 array."""
    return build.load(_address(build, array, at), align=4)


@_instruction(types.void, None, types.int64, vector)
def store(build: ir.IRBuilder, array: _Array, at: ir.Value, value: ir.Value) -> None:
    """array[at:at + 16] = value."""
    build.store(value, _address(build, array, at), align=4)


@_instruction(types.void, None, types.int64)
def prefetch(build: ir.IRBuilder, array: _Array, at: ir.Value) -> None:
    """Start fetching array[at] into the cache. It is only a hint, so `at` may lie outside the array."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
    hint = cgutils.get_or_insert_function(build.module, kind, "llvm.prefetch.p0")
    build.call(hint, [build.bitcast(build.gep(array.fields.data, [at]), cgutils.voidptr_t), _I32(0), _I32(3), _I32(1)])


@_instruction(vector, types.float32)
def splat(build: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """The value in every lane."""
    one = build.insert_element(_VECTOR(ir.Undefined), value, _I32(0))
    return _shuffle(build, one, one, [0] * LANES)


@_instruction(vector, vector, vector)
def slide_down(build: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Lanes 1 to 15 of a, and then the first lane of b."""
    return _shuffle(build, a, b, range(1, LANES + 1))


@_instruction(vector, vector, vector)
def slide_up(build: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The last lane of a, and then lanes 0 to 14 of b."""
    return _shuffle(build, a, b, range(LANES - 1, 2 * LANES - 1))


@_instruction(types.float32, vector)
def total(build: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """The sum of the lanes."""
    half = LANES // 2
    while half:
        value = build.fadd(*(_shuffle(build, value, value, range(at, at + half)) for at in (0, half)))
        half //= 2
    return build.extract_element(value, _I32(0))


@_instruction(vector, vector, vector, vector, vector)
def pick(build: ir.IRBuilder, a: ir.Value, b: ir.Value, yes: ir.Value, no: ir.Value) -> ir.Value:
    """In each lane: `yes` if a > b, else `no`."""
    return build.select(build.fcmp_ordered(">", a, b), yes, no)


@_instruction(types.UniTuple(types.int64, 2), vector, vector)
def span(build: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """(first, last + 1) of the lanes where a > b; (16, 0) if there is none."""
    mask = build.bitcast(build.fcmp_ordered(">", a, b), ir.IntType(LANES))
    first, spare = (build.zext(count(mask, ir.IntType(1)(0)), _I64) for count in (build.cttz, build.ctlz))
    return cgutils.pack_array(build, [first, build.sub(_I64(LANES), spare)])


@extending.register_jitable(_nrt=False, forceinline=True, no_cfunc_wrapper=True)
def significant(row: np.ndarray, start: int, width: int, floor: float) -> tuple[int, int]:
    """The range of the `width` cells from row[start] on, outside which all are at most `floor`."""
    limit, left, right = splat(floor), 0, (width - 1) & -LANES
    first = span(load(row, start), limit)[0]
    while first == LANES and left < right:
        left += LANES
        first = span(load(row, start + left), limit)[0]
    last = span(load(row, start + right), limit)[1]
    while last == 0 and right > left:
        right -= LANES
        last = span(load(row, start + right), limit)[1]
    return left + first, right + last

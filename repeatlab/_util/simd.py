"""A vector of 16 floats for numba kernels.

The rows of the trellis are often a dozen cells wide, too short for the compiler's own
vectoriser. These are plain LLVM vector operations, so they compile for any processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # callers leave out each function's first argument, numba's typing context

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="repeatlab.vector")


vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _arithmetic(python: Any, llvm: str) -> None:
    type_callable(python)(lambda _: lambda a, b: vector if a == b == vector else None)
    lower_builtin(python, vector, vector)(lambda _, build, __, args: getattr(build, llvm)(*args, flags=["contract"]))


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _address(context: Any, build: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, build, args[0])
    if context.enable_boundscheck:
        for index in (args[1], build.add(args[1], _I64(LANES - 1))):
            cgutils.do_boundscheck(context, build, index, array.nitems)
    return build.bitcast(build.gep(array.data, [args[1]]), _VECTOR.as_pointer())


def _lanes(indices: Any) -> Any:
    return ir.Constant(ir.VectorType(_I32, len(indices)), list(indices))


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """array[at:at + 16] of a contiguous float32 array."""
    return vector(array, types.int64), lambda c, build, s, args: build.load(_address(c, build, s, args), align=4)


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """array[at:at + 16] = value."""

    def emit(context: Any, build: Any, signature: Any, args: Any) -> None:
        build.store(args[2], _address(context, build, signature, args), align=4)

    return types.void(array, types.int64, vector), emit


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start fetching array[at] into the cache. It is only a hint, so `at` may lie outside the array."""

    def emit(context: Any, build: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, build, args[0]).data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        hint = cgutils.get_or_insert_function(build.module, kind, "llvm.prefetch.p0")
        build.call(hint, [build.bitcast(build.gep(data, [args[1]]), cgutils.voidptr_t), _I32(0), _I32(3), _I32(1)])

    return types.void(array, types.int64), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(context: Any, build: Any, signature: Any, args: Any) -> Any:
        one = build.insert_element(_VECTOR(ir.Undefined), args[0], _I32(0))
        return build.shuffle_vector(one, one, _lanes([0] * LANES))

    return vector(types.float32), emit


@intrinsic
def slide_down(_: Any, a: Any, b: Any) -> Any:
    """Lanes 1 to 15 of a, and then the first lane of b."""
    return vector(vector, vector), lambda c, build, s, args: build.shuffle_vector(*args, _lanes(range(1, LANES + 1)))


@intrinsic
def slide_up(_: Any, a: Any, b: Any) -> Any:
    """The last lane of a, and then lanes 0 to 14 of b."""
    lanes = _lanes(range(LANES - 1, 2 * LANES - 1))
    return vector(vector, vector), lambda c, build, s, args: build.shuffle_vector(*args, lanes)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, build: Any, signature: Any, args: Any) -> Any:
        v, half = args[0], LANES // 2
        while half:
            v = build.fadd(*(build.shuffle_vector(v, v, _lanes(range(at, at + half))) for at in (0, half)))
            half //= 2
        return build.extract_element(v, _I32(0))

    return types.float32(vector), emit


@intrinsic
def pick(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """In each lane: `yes` if a > b, else `no`."""

    def emit(context: Any, build: Any, signature: Any, args: Any) -> Any:
        return build.select(build.fcmp_ordered(">", args[0], args[1]), args[2], args[3])

    return vector(vector, vector, vector, vector), emit


@intrinsic
def span(_: Any, a: Any, b: Any) -> Any:
    """(first, last + 1) of the lanes where a > b; (16, 0) if there is none."""

    def emit(context: Any, build: Any, signature: Any, args: Any) -> Any:
        mask = build.bitcast(build.fcmp_ordered(">", *args), ir.IntType(LANES))
        first, spare = (build.zext(count(mask, ir.IntType(1)(0)), _I64) for count in (build.cttz, build.ctlz))
        return context.make_tuple(build, signature.return_type, [first, build.sub(_I64(LANES), spare)])

    return types.UniTuple(types.int64, 2)(vector, vector), emit


@extending.register_jitable(_nrt=False, forceinline=True)
def significant(row: Any, start: int, width: int, floor: float) -> tuple[int, int]:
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

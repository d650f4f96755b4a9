"""A Numba type that holds one number for each of eight chains, and the arithmetic on it.

One chain's problem is too small and too serial to fill a core. So arrays have the shape
(row, lane), and each scalar step of an algorithm becomes one vector instruction. LLVM does not find
that in plain loops; given its own vector type, it picks the instructions of whatever processor it
runs on. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 8
FUSED = ("contract",)  # a product and a sum may become one instruction

intrinsic: Any = extending.intrinsic  # untyped, since callers leave out its first argument


class Vector(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _address(context: Any, builder: Any, kinds: Any, values: Any, stride: int) -> Any:
    """Of the element `stride * index`, where `values` begin with a C array and an index."""
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], kinds[1], types.intp)
    return builder.gep(data, [builder.mul(index, index.type(stride))], inbounds=True)


def _row(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    vector = context.get_value_type(Vector(kinds[0].dtype))
    return builder.bitcast(_address(context, builder, kinds, values, LANES), vector.as_pointer())


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    dtype = signature.return_type.dtype
    return [
        v if isinstance(kind, Vector) else _splat(builder, context.cast(builder, v, kind, dtype))
        for kind, v in zip(signature.args, values, strict=True)
    ]


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """`array.ravel()[index]`, without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values, 1))

    return (array.dtype(array, index), build) if _is_flat(array) else None


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature.args, values), align=4)

    return (Vector(array.dtype)(array, row), build) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row to a vector, or the rows from there on to a tuple of vectors."""
    several = isinstance(value, types.UniTuple)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _row(context, builder, signature.args, values)
        for i, v in enumerate(cgutils.unpack_tuple(builder, values[2]) if several else values[2:]):
            builder.store(v, builder.gep(first, [ir.IntType(32)(i)]), align=4)

    fits = _is_flat(array) and (value.dtype if several else value) == Vector(array.dtype)
    return (types.none(array, row, value), build) if fits else None


@intrinsic
def filled(typing: Any, array: Any, value: Any) -> Any:
    """A number in every lane, at the precision of `array`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _splat(builder, context.cast(builder, values[1], value, array.dtype))

    return Vector(array.dtype)(array, value), build


@intrinsic(prefer_literal=True)
def zero_sums(typing: Any, array: Any, count: Any) -> Any:
    """A tuple of `count` zero vectors for `accumulate`, or of one for each item of a tuple."""
    if not isinstance(count, types.IntegerLiteral | types.UniTuple):
        return None
    size = len(count) if isinstance(count, types.UniTuple) else count.literal_value
    sums = types.UniTuple(Vector(array.dtype), size)
    return sums(array, count), lambda context, *_: context.get_constant_null(sums)


@intrinsic
def accumulate(typing: Any, weights: Any, start: Any, value: Any, sums: Any) -> Any:
    """`sums[i] + weights[start + i] * value` for each i. The sums stay in registers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, updated = _address(context, builder, signature.args, values, 1), []
        for i, total in enumerate(cgutils.unpack_tuple(builder, values[3])):
            weight = _splat(builder, builder.load(builder.gep(first, [ir.IntType(32)(i)])))
            product = builder.fmul(weight, values[2], flags=FUSED)
            updated.append(builder.fadd(total, product, flags=FUSED))
        return context.make_tuple(builder, sums, updated)

    return (sums(weights, start, value, sums), build) if _is_flat(weights) else None


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two vectors, or on a vector and a number."""

    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *_as_vectors(context, builder, signature, values))

        return (a if isinstance(a, Vector) else b)(a, b), build

    return operation


def _define(symbol: Any, in_place: Any, instruction: str) -> None:
    operation = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSED))

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: operation(a, b)

    overload(symbol)(choose)
    overload(in_place)(choose)


_define(operator.add, operator.iadd, "fadd")
_define(operator.sub, operator.isub, "fsub")
_define(operator.mul, operator.imul, "fmul")
_define(operator.truediv, operator.itruediv, "fdiv")

# A NaN in the first argument comes through.
at_least = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
at_most = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))
one_if_above = _lanewise(
    lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type)
)


@intrinsic
def all_above(typing: Any, value: Any, limit: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bound = _splat(builder, context.cast(builder, values[1], limit, value.dtype))
        bits = builder.bitcast(builder.fcmp_ordered(">", values[0], bound), ir.IntType(LANES))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(value, limit), build


def _call(builder: Any, name: str, vector: Any, **options: Any) -> Any:
    kind = ir.FunctionType(vector.type, [vector.type])
    name = f"llvm.{name}.v{LANES}{vector.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, [vector], **options)


@intrinsic
def root(typing: Any, value: Any) -> Any:
    return value(value), lambda context, builder, _, values: _call(builder, "sqrt", values[0])


@intrinsic
def inverse_root(typing: Any, value: Any) -> Any:
    """1 / sqrt, in float32, by the processor's estimate and a Newton step where it has one."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rough = _call(builder, "sqrt", values[0], fastmath=("fast",))
        return builder.fdiv(rough.type([1.0] * LANES), rough, flags=("fast",))

    return (value(value), build) if value == Vector(types.float32) else None


@intrinsic
def nearest_power_of_two(typing: Any, exponent: Any) -> Any:
    """The whole number n nearest to `exponent`, and 2 ** n, in float32."""
    pair = types.UniTuple(exponent, 2)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, integers = _call(builder, "rint", values[0]), ir.VectorType(ir.IntType(32), LANES)
        # Added to 2 ** 23, a whole number lands in the lowest bits, already biased by 127.
        low = builder.fadd(whole, whole.type([2.0**23 + 127] * LANES))
        bits = builder.shl(builder.bitcast(low, integers), integers([23] * LANES))
        return context.make_tuple(builder, pair, [whole, builder.bitcast(bits, whole.type)])

    return (pair(exponent), build) if exponent == Vector(types.float32) else None

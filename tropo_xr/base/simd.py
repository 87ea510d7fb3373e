"""A vector type for Numba, lowered to LLVM's portable vector instructions.

Numba's auto-vectoriser gives up on recursions, on branches and on register-blocked products, and
its scalar remainder loops may round differently from its vector loops. With explicit vectors a
kernel reads like scalar code and has one code path. A scalar operand is cast to the vector's
element type and repeated.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

Vector = Any  # for annotations: such values exist only inside compiled code
_Values = Sequence[ir.Value]
_Intrinsic = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, _Values], ir.Value]]
_Emit = Callable[[ir.IRBuilder, bool, ir.Value, ir.Value], ir.Value]
_INT32 = ir.IntType(32)


class VectorType(types.Type):
    """Numba's type for a vector of a fixed number of lanes."""

    def __init__(self, dtype: types.Type, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _indices(lanes: Sequence[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))


def _as_vector(
    context: BaseContext,
    builder: ir.IRBuilder,
    value: ir.Value,
    given: types.Type,
    wanted: VectorType,
) -> ir.Value:
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    scalar = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, _indices([0] * wanted.lanes))


def _common_type(*operands: types.Type) -> VectorType | None:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _call_llvm(builder: ir.IRBuilder, name: str, returns: ir.Type, value: ir.Value) -> ir.Value:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(returns, [value.type]), name
    )
    return builder.call(function, [value])


def _define_operator(function: Callable[..., object], emit: _Emit, compares: bool = False) -> None:
    @intrinsic
    def apply(_: Context, left: types.Type, right: types.Type) -> _Intrinsic:
        kind = _common_type(left, right)
        assert kind is not None

        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
        ) -> ir.Value:
            a, b = (
                _as_vector(context, builder, *pair, kind)
                for pair in zip(values, signature.args, strict=True)
            )
            return emit(builder, isinstance(kind.dtype, types.Float), a, b)

        result = VectorType(types.boolean, kind.lanes) if compares else kind
        return result(left, right), generate

    @overload(function, jit_options={"forceinline": True})
    def select_implementation(left, right):  # type: ignore[no-untyped-def]
        if _common_type(left, right) is not None:
            return lambda left, right: apply(left, right)
        return None


def _arithmetic(on_floats: str | None, on_integers: str | None) -> _Emit:
    def emit(builder: ir.IRBuilder, is_float: bool, a: ir.Value, b: ir.Value) -> ir.Value:
        if is_float:  # "contract" lets a * x + b become one fused instruction
            return getattr(builder, str(on_floats))(a, b, flags=["contract"])
        return getattr(builder, str(on_integers))(a, b)

    return emit


for _function, _on_floats, _on_integers in [
    (operator.add, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", None),
    (operator.and_, None, "and_"),
    (operator.or_, None, "or_"),
    (operator.xor, None, "xor"),
    (operator.lshift, None, "shl"),
    (operator.rshift, None, "lshr"),
]:
    _define_operator(_function, _arithmetic(_on_floats, _on_integers))
# `@` is a product that is never fused.
_define_operator(operator.matmul, lambda builder, _, a, b: builder.fmul(a, b))
_define_operator(
    operator.gt, lambda builder, _, a, b: builder.fcmp_ordered(">", a, b), compares=True
)
_define_operator(
    operator.lt, lambda builder, _, a, b: builder.fcmp_ordered("<", a, b), compares=True
)


@intrinsic(prefer_literal=True)
def repeat(
    _: Context, value: types.Type, dtype: types.NumberClass, lanes: types.IntegerLiteral
) -> _Intrinsic:
    """Return a vector with `value` in every lane."""
    kind = VectorType(dtype.dtype, lanes.literal_value)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        return _as_vector(context, builder, values[0], signature.args[0], kind)

    return kind(value, dtype, lanes), generate


@intrinsic(prefer_literal=True)
def lane_numbers(_: Context, dtype: types.NumberClass, lanes: types.IntegerLiteral) -> _Intrinsic:
    kind = VectorType(dtype.dtype, lanes.literal_value)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        return ir.Constant(context.get_value_type(kind), list(range(kind.lanes)))

    return kind(dtype, lanes), generate


def _address(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: _Values,
    kind: VectorType,
) -> ir.Value:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row_bytes = builder.mul(values[1], builder.extract_value(array.strides, 0))
    row = builder.gep(builder.bitcast(array.data, ir.IntType(8).as_pointer()), [row_bytes])
    element = builder.gep(builder.bitcast(row, array.data.type), [values[2]])
    return builder.bitcast(element, context.get_value_type(kind).as_pointer())


@intrinsic(prefer_literal=True)
def load(
    _: Context,
    array: types.Array,
    row: types.Integer,
    column: types.Integer,
    lanes: types.IntegerLiteral,
) -> _Intrinsic:
    """Load `array[row, column:column + lanes]`. Rows must be contiguous; bounds are not checked."""
    kind = VectorType(array.dtype, lanes.literal_value)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, values, kind), align=1)

    return kind(array, types.intp, types.intp, lanes), generate


@intrinsic
def gather(_: Context, array: types.Array, row: types.Integer, columns: VectorType) -> _Intrinsic:
    """Load `array[row, columns]`, for a vector of columns.

    The row must be contiguous, and bounds are not checked.
    """
    kind = VectorType(array.dtype, columns.lanes)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        vector = context.get_value_type(kind)
        first = _address(context, builder, signature, [*values[:2], ir.IntType(64)(0)], kind)
        first = builder.bitcast(first, vector.element.as_pointer())
        result = ir.Constant(vector, ir.Undefined)
        for lane in map(_INT32, range(kind.lanes)):
            column = builder.zext(builder.extract_element(values[2], lane), ir.IntType(64))
            element = builder.load(builder.gep(first, [column]))
            result = builder.insert_element(result, element, lane)
        return result

    return kind(array, types.intp, columns), generate


@intrinsic
def store(
    _: Context, array: types.Array, row: types.Integer, column: types.Integer, vector: VectorType
) -> _Intrinsic:
    """Store a vector in `array[row]` from `column` on. As for `load`, bounds are not checked."""
    assert vector.dtype == array.dtype

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> None:
        builder.store(values[3], _address(context, builder, signature, values, vector), align=1)

    return types.void(array, types.intp, types.intp, vector), generate


@intrinsic
def where(_: Context, mask: VectorType, chosen: types.Type, otherwise: types.Type) -> _Intrinsic:
    kind = _common_type(chosen, otherwise)
    assert kind is not None

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        a, b = (_as_vector(context, builder, values[i], signature.args[i], kind) for i in (1, 2))
        return builder.select(values[0], a, b)

    return kind(mask, chosen, otherwise), generate


@intrinsic
def any_lane(_: Context, mask: VectorType) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        name = f"llvm.vector.reduce.or.v{mask.lanes}i1"
        return _call_llvm(builder, name, ir.IntType(1), values[0])

    return types.boolean(mask), generate


@intrinsic
def sqrt(_: Context, vector: VectorType) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        name = f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        return _call_llvm(builder, name, values[0].type, values[0])

    return vector(vector), generate


@intrinsic
def convert(_: Context, vector: VectorType, dtype: types.NumberClass) -> _Intrinsic:
    """Convert each lane's value to another type.

    Signed integers become floats, integers their low half, or floats those of the other width.
    """
    kind = VectorType(dtype.dtype, vector.lanes)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        cast = builder.sitofp if isinstance(kind.dtype, types.Float) else builder.trunc
        if isinstance(vector.dtype, types.Float):
            cast = builder.fpext if kind.dtype.bitwidth > vector.dtype.bitwidth else builder.fptrunc
        return cast(values[0], context.get_value_type(kind))

    return kind(vector, dtype), generate


@intrinsic
def reinterpret(_: Context, vector: VectorType, dtype: types.NumberClass) -> _Intrinsic:
    """Read each lane's bits as another type of the same size."""
    kind = VectorType(dtype.dtype, vector.lanes)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        return builder.bitcast(values[0], context.get_value_type(kind))

    return kind(vector, dtype), generate


@intrinsic(prefer_literal=True)
def spread(_: Context, vector: VectorType, half: types.IntegerLiteral) -> _Intrinsic:
    """Fill each run of 2 · `half` lanes with the last lane of its first half.

    This is one step of a prefix sum.
    """
    run = 2 * half.literal_value
    sources = [lane // run * run + run // 2 - 1 for lane in range(vector.lanes)]

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        return builder.shuffle_vector(values[0], values[0], _indices(sources))

    return vector(vector, half), generate


@intrinsic
def lane_sum(_: Context, vector: VectorType) -> _Intrinsic:
    """Sum the lanes, pairwise in a fixed order."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        partial = values[0]
        while (count := partial.type.count) > 1:
            halves = range(count // 2), range(count // 2, count)
            partial = builder.fadd(
                *(builder.shuffle_vector(partial, partial, _indices(half)) for half in halves)
            )
        return builder.extract_element(partial, _INT32(0))

    return vector.dtype(vector), generate

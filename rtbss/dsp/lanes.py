"""Lets a kernel do eight frequency bins at once while reading like the formula for one.

Numba vectorises only an innermost loop, so it cannot hold a tile of sums in registers. These types are
LLVM vectors, which compile for any processor. In memory, `Reals` are float32 (..., 8), and `Complexes`
are float32 (..., 16): eight real parts, then eight imaginary parts. Indices are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

WIDTH = 8
Lanes: TypeAlias = NDArray[np.float32]

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _Lanes(types.Type):
    parts: int


class _Reals(_Lanes):
    parts = 1


class _Complexes(_Lanes):
    parts = 2


_REALS, _COMPLEXES = _Reals("Reals"), _Complexes("Complexes")


@register_model(_Reals)
@register_model(_Complexes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


def _parts(builder: Any, value: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, value)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, vectors)


def _lowered(formula: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Code generation from a formula on the vectors that make up its arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.pack_array(builder, formula(builder, *(_parts(builder, a) for a in arguments)))

    return generate


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any, parts: int) -> list[Any]:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    pairs = zip(_parts(builder, arguments[1]), index_kinds, strict=True)
    index = [context.cast(builder, value, index_kind, types.intp) for value, index_kind in pairs]
    size = context.get_constant(types.intp, parts * WIDTH)
    shape = [*_parts(builder, array.shape)[:-1], size]
    first = cgutils.get_item_pointer2(context, builder, array.data, shape, [], "C", [*index, size.type(0)])
    vectors = builder.bitcast(first, _VECTOR.as_pointer())
    return [builder.gep(vectors, [size.type(part)]) for part in range(parts)]


def _is_addressable(array: Any, index: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index) + 1


def _loader(kind: _Lanes) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments, kind.parts)
        return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])

    def load(_: Any, array: Any, index: Any) -> Any:
        return (kind(array, index), generate) if _is_addressable(array, index) else None

    return intrinsic(load)


load, load_real = _loader(_COMPLEXES), _loader(_REALS)


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, signature, arguments, value.parts)
        for part, address in zip(_parts(builder, arguments[2]), addresses, strict=True):
            builder.store(part, address, align=4)

    return (types.void(array, index, value), generate) if _is_addressable(array, index) else None


def _splat(_: Any, number: Any) -> Any:
    """The number in every lane, as `Reals`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalar, vector = context.cast(builder, arguments[0], number, types.float32), _VECTOR(None)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
        return cgutils.pack_array(builder, [vector])

    return _REALS(number), generate


store: Any = intrinsic(_store)
splat: Any = intrinsic(_splat)


def _function(result: _Lanes, inputs: tuple[_Lanes, ...], formula: Callable[..., list[Any]]) -> Any:
    def typed(*given: Any) -> Any:
        return (result(*inputs), _lowered(formula)) if given == inputs else None

    # Numba reads the number of arguments from the signature.
    by_count: list[Callable[..., Any]] = [
        lambda _: typed(),
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
    ]
    return intrinsic(by_count[len(inputs)])


def _define(symbol: Any, result: _Lanes, inputs: tuple[_Lanes, ...], formula: Callable[..., Any]) -> None:
    @infer_global(symbol)
    class Template(ConcreteTemplate):
        cases = (result(*inputs),)

    lower_builtin(symbol, *inputs)(_lowered(formula))


def _multiply_add(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
    def fused(x: Any, y: Any, z: Any) -> Any:
        return _call(builder, "fmuladd", x, y, z)

    return [
        fused(builder.fneg(a[1]), b[1], fused(a[0], b[0], total[0])),
        fused(a[1], b[0], fused(a[0], b[1], total[1])),
    ]


def _each(instruction: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [getattr(builder, instruction)(x, b[i % len(b)]) for i, x in enumerate(a)]


_R, _C, _ZERO = _REALS, _COMPLEXES, _VECTOR(None)
for _kind in (_R, _C):
    _define(operator.add, _kind, (_kind, _kind), _each("fadd"))
    _define(operator.sub, _kind, (_kind, _kind), _each("fsub"))
    _define(operator.mul, _kind, (_kind, _R), _each("fmul"))
    _define(operator.truediv, _kind, (_kind, _R), _each("fdiv"))
_define(operator.neg, _C, (_C,), lambda builder, a: [builder.fneg(part) for part in a])
_define(operator.mul, _C, (_C, _C), lambda builder, a, b: _multiply_add(builder, [_ZERO, _ZERO], a, b))

zero = _function(_C, (), lambda builder: [_ZERO, _ZERO])
real = _function(_R, (_C,), lambda builder, a: a[:1])
as_complex = _function(_C, (_R,), lambda builder, a: [a[0], _ZERO])
join = _function(_C, (_R, _R), lambda builder, a, b: [a[0], b[0]])
conj = _function(_C, (_C,), lambda builder, a: [a[0], builder.fneg(a[1])])
power = _function(_R, (_C,), lambda builder, a: [builder.fadd(*(builder.fmul(part, part) for part in a))])
root = _function(_R, (_R,), lambda builder, a: [_call(builder, "sqrt", a[0])])
larger = _function(
    _R, (_R, _R), lambda builder, a, b: [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]
)
smaller = _function(
    _R, (_R, _R), lambda builder, a, b: [builder.select(builder.fcmp_ordered("<", a[0], b[0]), a[0], b[0])]
)
multiply_add = _function(_C, (_C, _C, _C), _multiply_add)
"""total + a * b, in four fused instructions."""


def pack(values: NDArray[np.complexfloating]) -> Lanes:
    """(..., bins) to `Complexes`, (groups, ..., 16). The bins must fill whole groups."""
    grouped = np.moveaxis(values.reshape(*values.shape[:-1], values.shape[-1] // WIDTH, WIDTH), -2, 0)
    lanes = np.empty((*grouped.shape[:-1], 2 * WIDTH), np.float32)
    lanes[..., :WIDTH], lanes[..., WIDTH:] = grouped.real, grouped.imag
    return lanes


def unpack(lanes: Lanes) -> NDArray[np.complex64]:
    """The inverse of `pack`."""
    values = np.empty((*lanes.shape[1:-1], len(lanes), WIDTH), np.complex64)
    grouped = np.moveaxis(values, -2, 0)
    grouped.real, grouped.imag = lanes[..., :WIDTH], lanes[..., WIDTH:]
    return values.reshape(*lanes.shape[1:-1], len(lanes) * WIDTH)

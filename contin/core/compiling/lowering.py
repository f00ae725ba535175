"""Teaches Numba the types and primitives of `language`. Imported only to compile.

This is the only module that imports Numba. It uses parts that Numba does not promise to keep:
`numba.core`, the options in `_dispatcher`, and the calling convention in `llvm_text`. So
pyproject.toml admits only the versions that the tests have run on.
"""

import functools
import operator
import typing
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.types.containers import BaseTuple
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl

from contin.core.compiling import language
from contin.core.compiling.language import WIDTH, Entry, Kernel, Record, Shape

_INTEGER, _INDEX = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BYTES = ir.IntType(8).as_pointer()


class LanesType(types.Type):
    pass


class ViewType(types.Type):
    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.element = {"float": types.float64, "int": types.int64, "lanes": LANES}[shape.element]
        super().__init__(f"{shape.element}{shape.dimensions}d")

    def indexed(self, count: int) -> Any:
        left = self.shape.dimensions - count
        return ViewType(self.shape._replace(dimensions=left)) if left else self.element


class RecordType(types.Type):
    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(record.__name__)

    def field(self, name: str) -> Any:
        kind = self.record.layout[name][1]
        if isinstance(kind, Shape):
            return ViewType(kind)
        if kind is int or isinstance(kind, str):
            return types.int64
        return types.float64 if kind is float else RecordType(kind)


LANES = LanesType("lanes")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(RecordType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _INTEGER.as_pointer())
)


@register_model(ViewType)
def _view_model(manager: Any, kind: ViewType) -> Any:
    """A pointer, then the strides of all axes but the last."""
    pointer = manager.lookup(kind.element).get_value_type().as_pointer()
    members = [pointer, *[_INTEGER] * (kind.shape.dimensions - 1)]
    return models.PrimitiveModel(manager, kind, ir.LiteralStructType(members))


def _view(builder: Any, pointer: Any, strides: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [pointer, *strides])


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.field(name) if name in record.record.layout else None


def _slot(builder: Any, record: Any, slot: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(record, [_INTEGER(slot)]), kind.as_pointer())


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: RecordType, value: Any, name: str) -> Any:
    slot, kind = record.record.layout[name]
    native = context.get_value_type(record.field(name))
    parts = native.elements if isinstance(kind, Shape) else [native]
    loads = [builder.load(_slot(builder, value, slot + k, part)) for k, part in enumerate(parts)]
    if kind not in (int, float):
        for load in loads:
            load.set_metadata("invariant.load", builder.module.add_metadata([]))
    return _view(builder, loads[0], loads[1:]) if isinstance(kind, Shape) else loads[0]


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    record, given = signature.args
    slot, kind = record.record.layout[name]
    assert kind in (int, float), f"kernels cannot change {name}"
    value = context.cast(builder, args[1], given, record.field(name))
    builder.store(value, _slot(builder, args[0], slot, value.type))


def _element(builder: Any, view: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of view[index], and the strides that are left."""
    indices = [index] if index.type == _INTEGER else cgutils.unpack_tuple(builder, index)
    pointer, *strides = (builder.extract_value(view, k) for k in range(len(view.type.elements)))
    for axis, position in enumerate(indices):
        step = builder.mul(position, strides[axis], flags=["nsw"]) if strides[axis:] else position
        pointer = builder.gep(pointer, [step], inbounds=True)
    return pointer, strides[len(indices) :]


def _depth(index: Any) -> int:
    return len(index) if isinstance(index, BaseTuple) else 1


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda view, index: view.indexed(_depth(index)) if isinstance(view, ViewType) else None


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda view, index, value: types.none if isinstance(view, ViewType) else None


@lower_builtin(operator.getitem, ViewType, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, strides = _element(builder, *args)
    if isinstance(signature.return_type, ViewType):
        return _view(builder, pointer, strides)
    return builder.load(pointer, align=8)


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    if wanted != LANES or given == LANES:
        return context.cast(builder, value, given, wanted)
    number = context.cast(builder, value, given, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _converted(context, builder, args[2], signature.args[2], signature.args[0].element)
    builder.store(value, _element(builder, args[0], args[1])[0], align=8)
    return context.get_dummy_value()


def _lane_operation(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    def result(*kinds: Any) -> Any:
        return LANES if LANES in kinds or function is language.splat else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_converted(context, builder, *pair, LANES) for pair in pairs))

    typers = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        4: lambda a, b, c, d: result(a, b, c, d),
    }
    type_callable(function)(lambda context: typers[arity])
    if arity == 4 or function is language.splat:
        lower_builtin(function, *[types.Any] * arity)(lower)
        return
    lower_builtin(function, *[LanesType] * arity)(lower)
    if arity == 2:
        lower_builtin(function, LanesType, types.Number)(lower)
        lower_builtin(function, types.Number, LanesType)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _intrinsic(name: str) -> Callable[..., Any]:
    kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
    return lambda builder, a: builder.call(
        cgutils.get_or_insert_function(builder.module, kind, full_name), [a]
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _lane_operation(getattr(operator, _name), 2, _arithmetic(_instruction))
    _lane_operation(getattr(operator, "i" + _name), 2, _arithmetic(_instruction))
_lane_operation(operator.neg, 1, lambda builder, a: builder.fneg(a))
_lane_operation(abs, 1, _intrinsic("fabs"))
_lane_operation(language.lane_sqrt, 1, _intrinsic("sqrt"))
_lane_operation(language.splat, 1, lambda builder, a: a)
_lane_operation(
    language.where_less,
    4,
    lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<", a, b), c, d),
)

type_callable(language.shifted)(lambda context: lambda view, offset: view)
type_callable(language.as_lanes)(lambda context: lambda view: ViewType(Shape("lanes", 1)))
type_callable(language.as_floats)(lambda context: lambda view: ViewType(Shape("float", 1)))
type_callable(language.call_native)(lambda context: lambda address, pointers: types.none)
type_callable(language.call_hook)(lambda context: lambda address, records: types.int64)


@lower_builtin(language.shifted, ViewType, types.Integer)
def _shifted(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = builder.gep(builder.extract_value(args[0], 0), [args[1]], inbounds=True)
    return builder.insert_value(args[0], pointer, 0)


@lower_builtin(language.as_lanes, ViewType)
@lower_builtin(language.as_floats, ViewType)
def _reinterpreted(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = context.get_value_type(signature.return_type).elements[0]
    return _view(builder, builder.bitcast(builder.extract_value(args[0], 0), pointer), [])


def _call(builder: Any, result: Any, address: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [_BYTES] * len(arguments))
    pointers = [
        builder.inttoptr(item, _BYTES) if item.type == _INTEGER else builder.bitcast(item, _BYTES)
        for item in arguments
    ]
    return builder.call(builder.inttoptr(address, kind.as_pointer()), pointers)


@lower_builtin(language.call_native, types.Integer, BaseTuple)
def _call_native(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    views = cgutils.unpack_tuple(builder, args[1])
    _call(builder, ir.VoidType(), args[0], [builder.extract_value(view, 0) for view in views])
    return context.get_dummy_value()


@lower_builtin(language.call_hook, types.Integer, BaseTuple)
def _call_hook(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call(builder, _INTEGER, args[0], cgutils.unpack_tuple(builder, args[1]))


@functools.cache
def _dispatcher(item: Kernel) -> Any:
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    jit = numba.njit(error_model="numpy", fastmath={"contract"}, no_rewrites=True, **options)
    return jit(item.function)


typeof_impl.register(Kernel)(lambda item, context: types.Dispatcher(_dispatcher(item)))


def llvm_text(entry: Entry, symbol: str) -> str:
    """The entry and all that it calls, as the C function `symbol`."""
    hints = typing.get_type_hints(entry.function)
    signature = tuple(RecordType(kind) for key, kind in hints.items() if key != "return")
    _dispatcher(entry).compile(signature)
    compiled = _dispatcher(entry).overloads[signature]
    # Numba's convention: a place for the result, one for an exception, then the arguments.
    records = ", ".join(f"ptr %record{k}" for k in range(len(signature)))
    return f"""{compiled.library.get_llvm_str()}
define i64 @{symbol}({records}) {{
  %result = alloca i64
  %exception = alloca ptr
  call i32 @"{compiled.fndesc.mangled_name}"(ptr %result, ptr %exception, {records})
  %value = load i64, ptr %result
  ret i64 %value
}}
"""

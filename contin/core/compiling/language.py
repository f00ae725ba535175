"""What kernels are written with: records, array views, SIMD lanes and calls by address.

This module does not import Numba, so a run with a warm cache never loads it. `lowering` gives
the names here their meaning in compiled code.
"""

import ctypes
import functools
import math
import mmap
import typing
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, ParamSpec, Self, TypeVar, cast

import numpy as np

from contin.core.compiling.cache import load_unit

WIDTH = 8  # numbers in one value of type Lanes
# From so many numbers on, most of an array is never used, so it gets its pages as it needs them.
_LARGE = 2**16
_NO_BYTES = ctypes.c_char * 0


class Shape(NamedTuple):
    element: str
    dimensions: int


Lanes = Any
Floats = Annotated[Any, Shape("float", 1)]
Matrix = Annotated[Any, Shape("float", 2)]
Matrices = Annotated[Any, Shape("float", 3)]
Integers = Annotated[Any, Shape("int", 1)]
IntegerMatrix = Annotated[Any, Shape("int", 2)]
LaneVector = Annotated[Any, Shape("lanes", 1)]
LaneMatrix = Annotated[Any, Shape("lanes", 2)]
LaneMatrices = Annotated[Any, Shape("lanes", 3)]
Fixed = Annotated[int, "only Python changes it"]


def address_of(array: Any) -> int:
    """As `array.ctypes.data`, in a third of the time. The array must be contiguous."""
    return ctypes.addressof(_NO_BYTES.from_buffer(array))


def zeros(*shape: int) -> Any:
    """An array that starts on a cache line."""
    count = math.prod(shape)
    if count >= _LARGE:
        return np.frombuffer(mmap.mmap(-1, 8 * count, access=mmap.ACCESS_COPY)).reshape(shape)
    block = np.zeros(count + WIDTH)
    return np.ndarray(shape, float, block, -address_of(block) % 64)


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


class Record:
    """Annotated fields in one block of memory that Python and the kernels share.

    A field is a number, an array view or another record. Kernels allocate nothing: Python sets
    every array, and the record keeps it alive.
    """

    layout: ClassVar[dict[str, tuple[int, Any]]]
    slots: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.layout, cls.slots = {}, 0
        for name, hint in typing.get_type_hints(cls, include_extras=True).items():
            if name in ("layout", "slots"):
                continue
            kind = getattr(hint, "__metadata__", [hint])[0]
            cls.layout[name] = (cls.slots, kind)
            setattr(cls, name, _field(cls.slots, kind))
            cls.slots += kind.dimensions if isinstance(kind, Shape) else 1

    def __init__(self, **fields: Any) -> None:
        self._attach((ctypes.c_int64 * self.slots)(), {})
        self.set(**fields)

    @classmethod
    def over(cls, integers: Any, held: dict[int, Any]) -> Self:
        """In memory that is already filled in, with what its pointers lead to."""
        record = cls.__new__(cls)
        record._attach(integers, held)
        return record

    def _attach(self, integers: Any, held: dict[int, Any]) -> None:
        self._integers, self._held, self.address = integers, held, ctypes.addressof(integers)
        self._floats = (ctypes.c_double * self.slots).from_address(self.address)

    def set(self, **fields: Any) -> Self:
        for name, value in fields.items():
            setattr(self, name, value)
        return self


def _field(slot: int, kind: Any) -> property:
    if kind is float:
        return property(lambda r: r._floats[slot], lambda r, v: r._floats.__setitem__(slot, v))
    if kind is int or isinstance(kind, str):
        return property(lambda r: r._integers[slot], lambda r, v: r._integers.__setitem__(slot, v))

    def hold_record(record: Record, value: Record) -> None:
        record._held[slot], record._integers[slot] = value, value.address

    if not isinstance(kind, Shape):
        return property(lambda record: record._held[slot], hold_record)
    wide, axes = kind.element == "lanes", range(kind.dimensions - 1)
    dtype, rank = np.dtype(np.int64 if kind.element == "int" else float), kind.dimensions + wide

    def hold(record: Record, value: Any) -> None:
        assert value.dtype == dtype and value.ndim == rank
        record._held[slot], record._integers[slot] = value, address_of(value)
        for axis in axes:
            record._integers[slot + 1 + axis] = value.strides[axis] // (8 * WIDTH if wide else 8)

    return property(lambda record: record._held[slot], hold)


class Kernel:
    """A function for Numba to compile. Only other kernels can call it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


class Entry(Kernel):
    """A kernel that Python, or `call_hook`, can call: a C function from records to an integer."""

    @functools.cached_property
    def address(self) -> int:
        return load_unit(self.function.__module__).address(self.function.__name__)

    @functools.cached_property
    def _native(self) -> Any:
        pointers = [ctypes.c_void_p] * self.function.__code__.co_argcount
        return ctypes.CFUNCTYPE(ctypes.c_int64, *pointers)(self.address)

    def __call__(self, *records: Record) -> int:
        return int(self._native(*[record.address for record in records]))


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    return cast(Callable[Arguments, Result], Kernel(function))


def _primitive(meaning: str) -> Callable[..., Any]:
    def only_in_kernels(*arguments: Any) -> Any:
        raise TypeError(f"Only kernels can use {meaning}.")

    return only_in_kernels


shifted = _primitive("a view that starts further on")
as_lanes = _primitive("a vector of numbers seen as lanes")
as_floats = _primitive("a vector of lanes seen as numbers")
splat = _primitive("one number in every lane")
where_less = _primitive("c where a < b and d elsewhere, for lanes (a, b, c, d)")
lane_sqrt = _primitive("the square root of each lane")
call_native = _primitive("a call to a C function, by address, that takes pointers")
call_hook = _primitive("a call to an entry, by address")

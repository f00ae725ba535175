"""Records together with their work arrays, in one block of memory.

A run has a hundred arrays, and to make them one by one takes longer than a short branch. So their
places are worked out once, and Python gets its view of one only when it asks.
"""

import ctypes
import math
from typing import Any, Generic, TypeVar

import numpy as np

from contin.core.compiling.language import WIDTH, Record, Shape, address_of, padded, zeros

Kind = TypeVar("Kind", bound=Record)


class Layout(Generic[Kind]):
    """Each field is the shape of an array of zeros, or a layout. Lanes are not in the shape."""

    def __init__(self, kind: type[Kind], /, **fields: "tuple[int, ...] | Layout[Any]") -> None:
        self.kind, self.size = kind, padded(kind.slots)  # in numbers
        self.parts: dict[int, tuple[int, Any]] = {}  # by slot: the offset, and what lies there
        self.pointers: dict[int, int] = {}  # by their own offsets: the offsets that they point to
        self.strides: dict[int, int] = {}
        for name, part in fields.items():
            slot, element = kind.layout[name]
            self.pointers[slot] = offset = self.size
            if isinstance(part, Layout):
                self.pointers |= {offset + k: offset + to for k, to in part.pointers.items()}
                self.strides |= {offset + k: stride for k, stride in part.strides.items()}
                self.parts[slot], self.size = (offset, part), offset + part.size
                continue
            assert isinstance(element, Shape) and len(part) == element.dimensions
            self.strides |= {slot + axis: math.prod(part[axis:]) for axis in range(1, len(part))}
            shape = (*part, WIDTH) if element.element == "lanes" else part
            self.parts[slot] = offset, (shape, np.int64 if element.element == "int" else float)
            self.size += padded(math.prod(shape))
        self._tables: list[Any] = []

    def new(self, **values: Any) -> Kind:
        """With these values for other fields."""
        self._tables = self._tables or [
            np.array(list(column), dtype=np.int64)
            for table in (self.pointers, self.strides)
            for column in (table.keys(), table.values())
        ]
        pointers, targets, places, strides = self._tables
        block = zeros(self.size).view(np.int64)
        block[pointers], block[places] = address_of(block) + 8 * targets, strides
        return self.at(block, 0).set(**values)

    def at(self, block: Any, offset: int) -> Kind:
        integers = (ctypes.c_int64 * self.kind.slots).from_buffer(block, 8 * offset)
        return self.kind.over(integers, _Views(self, block, offset))


class _Views(dict[int, Any]):
    def __init__(self, layout: Layout[Any], block: Any, offset: int) -> None:
        self._parts, self._block, self._offset = layout.parts, block, offset

    def __missing__(self, slot: int) -> Any:
        offset, part = self._parts[slot]
        offset += self._offset
        if isinstance(part, Layout):
            self[slot] = part.at(self._block, offset)
        else:
            shape, dtype = part
            self[slot] = np.ndarray(shape, dtype, self._block, 8 * offset)
        return self[slot]

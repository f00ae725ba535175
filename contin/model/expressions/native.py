"""Machine code for expressions, through LLVM.

Every function has the C type `void f(const T *unknowns, const double *settings, T *out)`.
T is `double`, or a vector of doubles that evaluates many points at once.
"""

import ctypes
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from contin.host import PREFIX, MachineCode, register_lanes
from contin.model.expressions.expression import ZERO, Column, Expr, ordered
from contin.model.expressions.lanes import IN_LANES, WIDE_REGISTERS, address_in_lanes, bits

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double))
_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_REPAID = 2e-4  # of work for each instruction: optimising takes a sixth of that, and saves a tenth
_LARGE = 4000  # instructions beyond which its cost grows faster than that
_CALL = 25  # instructions, in the time of which libm gives an exponential
_REMEMBERED = 64  # texts, whose code is kept. Many functions are the same for all models of a size

_Value = tuple[bool, str]  # whether it differs from lane to lane, and its register or number


class _Writer:
    """Writes one function as LLVM text, with instructions that LLVM can translate one by one.

    What is the same in all lanes comes first. A loop then does the rest, a register at a time.
    """

    def __init__(self, lanes: int) -> None:
        self.lanes, self.width = lanes, min(lanes, register_lanes())
        self.wide = f"<{self.width} x double>" if lanes > 1 else "double"
        self.lines: tuple[list[str], list[str]] = ([], [])  # before the loop, and in it
        self.count, self.calls, self.is_looping = 0, 0, False
        self.declarations: dict[str, None] = {}
        self.callbacks: dict[Any, Any] = {}
        self._splats: dict[str, str] = {}

    def emit(self, instruction: str) -> str:
        self.count += 1
        self.lines[self.is_looping].append(f"%v{self.count} = {instruction}")
        return f"%v{self.count}"

    def _slot(self, array: str, index: int | str) -> str:
        return self.emit(f"getelementptr double, ptr {array}, i64 {index}")

    def _load(self, kind: str, array: str, index: int | str) -> str:
        return self.emit(f"load {kind}, ptr {self._slot(array, index)}, align 8")

    def _store(self, kind: str, register: str, array: str, index: int | str) -> None:
        slot = self._slot(array, index)
        self.lines[self.is_looping].append(f"store {kind} {register}, ptr {slot}, align 8")

    def setting(self, index: int) -> _Value:
        self.is_looping = False
        return False, self._load("double", "%settings", index)

    def unknown(self, index: int) -> _Value:
        self.is_looping = self.lanes > 1
        return self.is_looping, self._load(self.wide, "%unknowns", index * self.lanes)

    def output(self, value: _Value, index: int) -> None:
        self.is_looping = self.lanes > 1
        self._store(self.wide, self._widened(value), "%out", index * self.lanes)

    def _widened(self, value: _Value) -> str:
        """As the present instruction needs it."""
        is_wide, register = value
        if is_wide or not self.is_looping:
            return register
        if register not in self._splats:
            kind, mask, self.is_looping = self.wide, f"<{self.width} x i32> zeroinitializer", False
            first = self.emit(f"insertelement {kind} undef, double {register}, i32 0")
            self._splats[register] = self.emit(
                f"shufflevector {kind} {first}, {kind} undef, {mask}"
            )
            self.is_looping = True
        return self._splats[register]

    def operation(self, item: Expr, values: list[_Value]) -> _Value:
        if item.op == "past":
            return values[0]
        self.is_looping = is_wide = any(value[0] for value in values)
        kind, args = self.wide if is_wide else "double", [self._widened(v) for v in values]
        if item.op in _ARITHMETIC:
            return is_wide, self.emit(f"{_ARITHMETIC[item.op]} {kind} {args[0]}, {args[1]}")
        return is_wide, self._instruction(item, kind, args)

    def _number(self, value: float) -> str:
        return self._widened((False, bits(value)))

    def _choice(self, kind: str, test: str, a: str, b: str, if_so: str, if_not: str) -> str:
        holds = self.emit(f"fcmp {test} {kind} {a}, {b}")
        flag = "i1" if kind == "double" else f"<{self.width} x i1>"
        return self.emit(f"select {flag} {holds}, {kind} {if_so}, {kind} {if_not}")

    def _instruction(self, item: Expr, kind: str, args: list[str]) -> str:
        a, b, number = args[0], args[-1], self._number
        if item.op in _COMPARISONS:
            return self._choice(kind, _COMPARISONS[item.op], a, b, number(1), number(0))
        if item.op == "neg":
            return self.emit(f"fmul {kind} {a}, {number(-1)}")
        if item.op == "select":
            return self._choice(kind, "une", a, number(0), args[1], b)
        if item.op == "mul0":
            product = self.emit(f"fmul {kind} {a}, {b}")
            for factor in args:
                product = self._choice(kind, "une", factor, number(0), product, number(0))
            return product
        is_one_call = kind == "double" or item.op in IN_LANES
        self.calls += _CALL * (2 if item.op == "pow" else 1) * (1 if is_one_call else self.width)
        if kind == "double":
            return self._call(item, args)
        if is_one_call:
            address = address_in_lanes(item.op, self.width)
            return self.emit(f"call {kind} inttoptr (i64 {address} to ptr)({kind} {a})")
        buffer = self._buffer(self.width * len(args))
        for k, arg in enumerate(args):
            self._store(kind, arg, buffer, self.width * k)
        for lane in range(self.width):
            scalars = [
                self._load("double", buffer, self.width * k + lane) for k in range(len(args))
            ]
            self._store("double", self._call(item, scalars), buffer, lane)
        return self._load(kind, buffer, 0)

    def _buffer(self, count: int) -> str:
        was_looping, self.is_looping = self.is_looping, False
        buffer, self.is_looping = self.emit(f"alloca double, i32 {count}"), was_looping
        return buffer

    def _entry(self, column: Column, row: str) -> str:
        self.callbacks[column] = column  # the code must not outlive the numbers
        for test, limit in (("ogt", bits(0)), ("olt", bits(len(column.values) - 1))):
            row = self._choice("double", test, row, limit, row, limit)
        first = self.emit(f"inttoptr i64 {column.values.ctypes.data} to ptr")
        return self._load("double", first, self.emit(f"fptosi double {row} to i64"))

    def _recall(self, question: tuple[int, ...], memory: str, time: str) -> str:
        """The memory's record begins with the address of a function that overwrites the time."""
        buffer = self._buffer(1 + len(question))
        for index, number in enumerate([time, *map(bits, question)]):
            self._store("double", number, buffer, index)
        record = self.emit(f"inttoptr i64 {self.emit(f'fptosi double {memory} to i64')} to ptr")
        self.emit(f"call i64 {self.emit(f'load ptr, ptr {record}')}(ptr {record}, ptr {buffer})")
        return self._load("double", buffer, 0)

    def _call(self, item: Expr, args: list[str]) -> str:
        if item.op == "recall":
            return self._recall(item.data, *args)
        if item.op == "entry":
            return self._entry(item.data, args[0])
        if item.op != "external":
            name = "floor" if item.op == "knot" else item.op
            self.declarations[f"declare double @{name}({', '.join(['double'] * len(args))})"] = None
            return self.emit(f"call double @{name}({', '.join('double ' + a for a in args)})")
        (function, orders), count = item.data, len(args)
        callback = self.callbacks.setdefault(
            item.data, _CALLBACK(lambda at: function.value(orders, at[:count]))
        )
        buffer, address = self._buffer(count), ctypes.cast(callback, ctypes.c_void_p).value
        for index, arg in enumerate(args):
            self._store("double", arg, buffer, index)
        return self.emit(f"call double inttoptr (i64 {address} to ptr)(ptr {buffer})")

    def text(self) -> str:
        (before, loop), part = self.lines, ".all" * (self.lanes > 1)
        pointers = f"ptr noalias %unknowns{part}, ptr noalias %settings, ptr noalias %out{part}"
        head = f"define void @{PREFIX}model({pointers}) nounwind {WIDE_REGISTERS} {{\nfirst:"
        if self.lanes > 1:
            loop = [
                "br label %loop\nloop:",
                "%lane = phi i64 [0, %first], [%next, %loop]",
                "%unknowns = getelementptr double, ptr %unknowns.all, i64 %lane",
                "%out = getelementptr double, ptr %out.all, i64 %lane",
                *loop,
                f"%next = add i64 %lane, {self.width}",
                f"%more = icmp slt i64 %next, {self.lanes}",
                "br i1 %more, label %loop, label %end\nend:",
            ]
        return "\n".join([*self.declarations, head, *before, *loop, "ret void", "}"])


class _LoopWriter(_Writer):
    """For a `NativeLoop`, whose table takes the place of the settings."""

    def __init__(self, inputs: int, shape: tuple[int, int]) -> None:
        super().__init__(1)
        self._inputs, self._shape = inputs, shape

    def unknown(self, index: int) -> _Value:
        return False, self._load("double", "%unknowns", self._load("i64", "%row", index))

    def output(self, value: _Value, index: int) -> None:
        self._store("double", value[1], "%out", self._load("i64", "%row", self._inputs + index))

    def text(self) -> str:
        (rows, width), lines = self._shape, self.lines[0]
        return "\n".join(
            [
                *self.declarations,
                f"define void @{PREFIX}model(ptr %unknowns, ptr %table, ptr %out) nounwind {{",
                "first:",
                *(line for line in lines if " = alloca " in line),
                "br label %loop\nloop:",
                "%start = phi i64 [0, %first], [%next, %loop]",
                "%row = getelementptr i64, ptr %table, i64 %start",
                *(line for line in lines if " = alloca " not in line),
                f"%next = add i64 %start, {width}",
                f"%more = icmp slt i64 %next, {rows * width}",
                "br i1 %more, label %loop, label %end\nend:\nret void\n}",
            ]
        )


@functools.lru_cache(_REMEMBERED)
def _machine_code(text: str, effort: int) -> MachineCode:
    return MachineCode(text, effort)


def _write(
    writer: _Writer, outputs: Sequence[Expr], unknowns: Sequence[Expr], settings: Sequence[Expr]
) -> None:
    """Outputs that are identically zero are never written."""
    sources = {name: (writer.setting, k) for k, name in enumerate(settings)}
    sources |= {name: (writer.unknown, k) for k, name in enumerate(unknowns)}
    places: dict[Expr, list[int]] = {}
    for index, output in enumerate(outputs):
        if output is not ZERO:
            places.setdefault(output, []).append(index)
    values: dict[Expr, _Value] = {}
    for item in ordered(places):
        if item.op == "constant":
            values[item] = (False, bits(item.data))
        elif item.op == "symbol":
            load, position = sources[item]
            values[item] = load(position)
        else:
            values[item] = writer.operation(item, [values[arg] for arg in item.args])
        for index in places.get(item, ()):
            writer.output(values[item], index)


class NativeLoop:
    """The same expressions for each row of a table of positions.

    A row says where each input is among the values, and then where each output goes.
    """

    def __init__(self, outputs: Sequence[Expr], inputs: Sequence[Expr], table: Any) -> None:
        writer = _LoopWriter(len(inputs), table.shape)
        _write(writer, outputs, inputs, ())
        self._table, self._callbacks = table.astype("int64", order="C"), writer.callbacks
        self.length = len(table) * (len(writer.lines[0]) + writer.calls)
        self._code = _machine_code(writer.text(), 0)
        self._function = _FUNCTION(self._code.address("model"))
        self._rows = self._table.ctypes.data

    def __call__(self, values: int, out: int) -> None:
        """With the addresses of two arrays of floats."""
        self._function(values, self._rows, out)


class NativeFunction:
    """Compiled expressions."""

    def __init__(
        self,
        outputs: Sequence[Expr],
        unknowns: Sequence[Expr],
        settings: Sequence[Expr],
        lanes: int = 1,
    ) -> None:
        writer = _Writer(lanes)
        _write(writer, outputs, unknowns, settings)
        self._text, self._callbacks = writer.text(), writer.callbacks
        self.outputs, lines = len(outputs), sum(map(len, writer.lines))
        self.length = lines + writer.calls  # in the time of one instruction
        self._codes = [_machine_code(self._text, 0)]  # a kernel may still be in an older one
        self.address = self._codes[0].address("model")
        self._until_optimised = _REPAID * (lines + 100) if lines < _LARGE else math.inf

    def used(self, work: float) -> None:
        """Once the work with it repays that, `address` leads to faster code with equal results."""
        self._until_optimised -= work
        if self._until_optimised < 0:
            self._until_optimised = math.inf
            self._codes.append(code := _machine_code(self._text, 1))
            self.address = code.address("model")

    def on(self, unknowns: Any, settings: Any, out: Any) -> Callable[[], None]:
        """A call on these contiguous arrays of floats, which it keeps alive."""
        pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in (unknowns, settings, out))
        return functools.partial(_FUNCTION(self.address), *pointers)

"""Machine code for expressions, through LLVM.

Every function has the C type `void f(const T *unknowns, const double *settings, T *out)`.
T is `double`, or a vector of doubles that evaluates many points at once.
"""

import ctypes
import functools
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from contin.host import PREFIX, MachineCode
from contin.model.expressions.expression import ZERO, Column, Expr, ordered

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double))
_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_LARGE = 4000  # instructions beyond which careful scheduling costs more than it saves

# ln 2 in two parts; the first has so few bits that its multiples are exact.
_LN2 = (45426 / 2**16, 1.4286068203094173e-06)


def _bits(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class _Writer:
    """Writes one function as LLVM text. Values are pairs of a type and a register."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.wide = f"<{lanes} x double>" if lanes > 1 else "double"
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.callbacks: dict[Any, Any] = {}

    def emit(self, instruction: str) -> str:
        register = f"%v{len(self.lines)}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def slot(self, kind: str, array: str, index: int | str) -> str:
        return self.emit(f"getelementptr {kind}, {kind}* {array}, i64 {index}")

    def load(self, kind: str, array: str, index: int | str) -> tuple[str, str]:
        return kind, self.emit(f"load {kind}, {kind}* {self.slot(kind, array, index)}, align 8")

    def store(self, kind: str, register: str, array: str, index: int) -> None:
        self.lines.append(
            f"store {kind} {register}, {kind}* {self.slot(kind, array, index)}, align 8"
        )

    def widened(self, value: tuple[str, str], kind: str) -> str:
        if value[0] == kind:
            return value[1]
        first = self.emit(f"insertelement {kind} undef, double {value[1]}, i32 0")
        mask = f"<{self.lanes} x i32> zeroinitializer"
        return self.emit(f"shufflevector {kind} {first}, {kind} undef, {mask}")

    def operation(self, item: Expr, values: list[tuple[str, str]]) -> tuple[str, str]:
        kind = self.wide if any(value[0] != "double" for value in values) else "double"
        args = [self.widened(value, kind) for value in values]
        return kind, self._instruction(item, kind, args)

    def _instruction(self, item: Expr, kind: str, args: list[str]) -> str:
        a, b, zero = args[0], args[-1], "zeroinitializer"
        flag = "i1" if kind == "double" else f"<{self.lanes} x i1>"
        if item.op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[item.op]} {kind} {a}, {b}")
        if item.op in _COMPARISONS:
            holds = self.emit(f"fcmp {_COMPARISONS[item.op]} {kind} {a}, {b}")
            return self.emit(f"uitofp {flag} {holds} to {kind}")
        if item.op == "neg":
            return self.emit(f"fneg {kind} {a}")
        if item.op == "select":
            holds = self.emit(f"fcmp une {kind} {a}, {zero}")
            return self.emit(f"select {flag} {holds}, {kind} {args[1]}, {kind} {b}")
        if item.op == "mul0":
            product = self.emit(f"fmul {kind} {a}, {b}")
            for factor in args:
                holds = self.emit(f"fcmp une {kind} {factor}, {zero}")
                product = self.emit(f"select {flag} {holds}, {kind} {product}, {kind} {zero}")
            return product
        if kind == "double":
            return self._call(item, args)
        if item.op == "exp":
            return self._wide_exp(a)
        result = "undef"
        for lane in range(self.lanes):
            scalars = [self.emit(f"extractelement {kind} {arg}, i32 {lane}") for arg in args]
            value = self._call(item, scalars)
            result = self.emit(f"insertelement {kind} {result}, double {value}, i32 {lane}")
        return result

    def _constant(self, value: float) -> str:
        return "<" + ", ".join([f"double {_bits(value)}"] * self.lanes) + ">"

    def _multiply_add(self, a: str, b: str, c: str) -> str:
        kind, name = self.wide, f"@llvm.fmuladd.v{self.lanes}f64"
        self.declarations[f"declare {kind} {name}({kind}, {kind}, {kind})"] = None
        return self.emit(f"call {kind} {name}({kind} {a}, {kind} {b}, {kind} {c})")

    def _wide_exp(self, x: str) -> str:
        """exp(x) = 2^k exp(r) with |r| <= ln(2)/2, in all lanes at once: libm takes one at a time.

        The power is applied in two halves, so that overflow and underflow come out as in libm.
        """
        kind, whole, constant = self.wide, f"<{self.lanes} x i64>", self._constant
        for test, limit in (("olt", constant(-750)), ("ogt", constant(750))):
            beyond = self.emit(f"fcmp {test} {kind} {x}, {limit}")
            x = self.emit(f"select <{self.lanes} x i1> {beyond}, {kind} {limit}, {kind} {x}")
        # Adding this rounds to a whole number, and leaves its biased exponent in the low bits.
        rounder = constant(3 * 2**51 + 1023)
        rounded = self._multiply_add(x, constant(1 / math.log(2)), rounder)
        k = self.emit(f"fsub {kind} {rounded}, {rounder}")
        for part in _LN2:
            x = self._multiply_add(k, constant(-part), x)
        result = constant(1 / math.factorial(13))
        for power in range(12, -1, -1):
            result = self._multiply_add(result, x, constant(1 / math.factorial(power)))
        first = self._multiply_add(k, constant(0.5), rounder)
        second = self.emit(f"fadd {kind} {self.emit(f'fsub {kind} {rounded}, {first}')}, {rounder}")
        for half in (first, second):
            bits = self.emit(f"bitcast {kind} {half} to {whole}")
            bits = self.emit(f"shl {whole} {bits}, <{', '.join(['i64 52'] * self.lanes)}>")
            factor = self.emit(f"bitcast {whole} {bits} to {kind}")
            result = self.emit(f"fmul {kind} {result}, {factor}")
        return result

    def _entry(self, column: Column, row: str) -> str:
        self.callbacks[column] = column  # the code must not outlive the numbers
        for test, limit in (("ogt", _bits(0)), ("olt", _bits(len(column.values) - 1))):
            inside = self.emit(f"fcmp {test} double {row}, {limit}")
            row = self.emit(f"select i1 {inside}, double {row}, double {limit}")
        first = self.emit(f"inttoptr i64 {column.values.ctypes.data} to double*")
        return self.load("double", first, self.emit(f"fptosi double {row} to i64"))[1]

    def _call(self, item: Expr, args: list[str]) -> str:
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
        buffer = self.emit(f"alloca double, i32 {count}")
        for index, arg in enumerate(args):
            self.store("double", arg, buffer, index)
        address = ctypes.cast(callback, ctypes.c_void_p).value
        target = self.emit(f"inttoptr i64 {address} to double (double*)*")
        return self.emit(f"call double {target}(double* {buffer})")

    def text(self) -> str:
        head = (
            f"define void @{PREFIX}model({self.wide}* noalias %unknowns, "
            f"double* noalias %settings, {self.wide}* noalias %out) "
            '"min-legal-vector-width"="512" {'
        )
        return "\n".join([*self.declarations, head, *self.lines, "ret void", "}"])


class NativeFunction:
    """Compiled expressions. Outputs that are identically zero are never written."""

    def __init__(
        self,
        outputs: Sequence[Expr],
        unknowns: Sequence[Expr],
        settings: Sequence[Expr],
        lanes: int = 1,
    ) -> None:
        writer = _Writer(lanes)
        sources = {name: ("double", "%settings", k) for k, name in enumerate(settings)}
        sources |= {name: (writer.wide, "%unknowns", k) for k, name in enumerate(unknowns)}
        places: dict[Expr, list[int]] = {}
        for index, output in enumerate(outputs):
            if output is not ZERO:
                places.setdefault(output, []).append(index)
        values: dict[Expr, tuple[str, str]] = {}
        for item in ordered(places):
            if item.op == "constant":
                values[item] = ("double", _bits(item.data))
            elif item.op == "symbol":
                values[item] = writer.load(*sources[item])
            else:
                values[item] = writer.operation(item, [values[arg] for arg in item.args])
            for index in places.get(item, ()):
                writer.store(writer.wide, writer.widened(values[item], writer.wide), "%out", index)
        self._code = MachineCode(
            writer.text(), effort=0 if lanes == 1 or len(writer.lines) > _LARGE else 1
        )
        self.address = self._code.address("model")
        self._callbacks = writer.callbacks
        self.outputs, self.length = len(outputs), len(writer.lines)

    def on(self, unknowns: Any, settings: Any, out: Any) -> Callable[[], None]:
        """A call on these contiguous arrays of floats, which it keeps alive."""
        pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in (unknowns, settings, out))
        return functools.partial(_FUNCTION(self.address), *pointers)

"""Exponentials and sines in all lanes of a SIMD register at once. libm takes one at a time."""

import functools
import math
import struct
import threading

from contin.host import PREFIX, MachineCode

IN_LANES = ("exp", "expm1", "tanh", "sin", "cos")
_Operand = str | float
# Adding this rounds to a whole number, and leaves its biased exponent in the low bits.
_ROUNDER = 3 * 2**51 + 1023
# ln 2 in two parts; the first has so few bits that its multiples are exact.
_LN2 = (45426 / 2**16, 1.4286068203094173e-06)
# pi in three such parts, which are exact for arguments up to a billion.
_PI = (
    float.fromhex("0x1.921fb4p+1"),
    float.fromhex("0x1.4442dp-23"),
    float.fromhex("0x1.8469898cc517p-47"),
)
_compiling = threading.Lock()  # or the code at an address that is in use might be dropped
WIDE_REGISTERS = '"min-legal-vector-width"="512"'


def bits(value: float) -> str:
    """The number as LLVM writes it exactly."""
    return "0x" + struct.pack(">d", value).hex()


class _Text:
    """Of one function from a vector %x to a vector."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.kind, self.lines = lanes, f"<{lanes} x double>", list[str]()
        self.fused = f"{self.kind} @llvm.fmuladd.v{lanes}f64"

    def emit(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def _vector(self, value: _Operand) -> str:
        if isinstance(value, str):
            return value
        return "<" + ", ".join([f"double {bits(value)}"] * self.lanes) + ">"

    def do(self, operation: str, a: _Operand, b: _Operand) -> str:
        return self.emit(f"{operation} {self.kind} {self._vector(a)}, {self._vector(b)}")

    def multiply_add(self, *operands: _Operand) -> str:
        listed = ", ".join(f"{self.kind} {self._vector(each)}" for each in operands)
        return self.emit(f"call {self.fused}({listed})")

    def clipped(self, x: str, low: float, high: float) -> str:
        for test, limit in (("olt", low), ("ogt", high)):
            beyond = f"<{self.lanes} x i1> {self.do(f'fcmp {test}', x, limit)}"
            x = self.emit(f"select {beyond}, {self.kind} {self._vector(limit)}, {self.kind} {x}")
        return x

    def power_of_two(self, rounded: str) -> str:
        whole = f"<{self.lanes} x i64>"
        exponent = self.emit(f"bitcast {self.kind} {rounded} to {whole}")
        exponent = self.emit(f"shl {whole} {exponent}, <{', '.join(['i64 52'] * self.lanes)}>")
        return self.emit(f"bitcast {whole} {exponent} to {self.kind}")

    def parts(self, x: str) -> tuple[str, str, str]:
        """p, a and b in exp(x) = (1 + p) a b, where |log(1 + p)| <= ln(2)/2.

        With two powers of 2, overflow and underflow come out as in libm.
        """
        rounded = self.multiply_add(x, 1 / math.log(2), _ROUNDER)
        k = self.do("fsub", rounded, _ROUNDER)
        for part in _LN2:
            x = self.multiply_add(k, -part, x)
        # The series from x^2 on, as two chains in x^2 that do not wait for each other.
        square, chains = self.do("fmul", x, x), []
        for last in (12, 13):
            total: _Operand = 1 / math.factorial(last)
            for power in range(last - 2, 1, -2):
                total = self.multiply_add(total, square, 1 / math.factorial(power))
            chains.append(total)
        p = self.multiply_add(self.multiply_add(chains[1], x, chains[0]), square, x)
        first = self.multiply_add(k, 0.5, _ROUNDER)
        second = self.do("fadd", self.do("fsub", rounded, first), _ROUNDER)
        return p, self.power_of_two(first), self.power_of_two(second)

    def exp(self, x: str) -> str:
        p, a, b = self.parts(self.clipped(x, -750, 750))
        return self.do("fmul", self.multiply_add(p, a, a), b)

    def expm1(self, x: str) -> str:
        p, a, b = self.parts(self.clipped(x, -40, 750))
        whole = self.do("fsub", a, self.do("fdiv", 1, b))
        return self.do("fmul", self.multiply_add(p, a, whole), b)

    def tanh(self, x: str) -> str:
        x = self.clipped(x, -20, 20)
        grown = self.expm1(self.do("fadd", x, x))
        return self.do("fdiv", grown, self.do("fadd", grown, 2))

    def _wave(self, x: str, lead: float) -> str:
        """sin(x + lead pi) = +-sin(r), where r = x - (k - lead) pi lies within pi/2 of zero."""
        rounded = self.do("fadd", self.multiply_add(x, 1 / math.pi, lead), 3 * 2**51)
        k = self.do("fsub", self.do("fsub", rounded, 3 * 2**51), lead)
        for part in _PI:
            x = self.multiply_add(k, -part, x)
        square, whole = self.do("fmul", x, x), f"<{self.lanes} x i64>"
        total: _Operand = 1 / math.factorial(21)
        for power in range(19, 1, -2):
            total = self.multiply_add(total, square, (-1) ** (power // 2) / math.factorial(power))
        size = self.multiply_add(self.do("fmul", total, square), x, x)
        size, odd = (
            self.emit(f"bitcast {self.kind} {each} to {whole}") for each in (size, rounded)
        )
        odd = self.emit(f"shl {whole} {odd}, <{', '.join(['i64 63'] * self.lanes)}>")
        signed = self.emit(f"xor {whole} {size}, {odd}")
        return self.emit(f"bitcast {whole} {signed} to {self.kind}")

    def sin(self, x: str) -> str:
        return self._wave(x, 0.0)

    def cos(self, x: str) -> str:
        return self._wave(x, 0.5)


@functools.cache
def _code(name: str, lanes: int) -> MachineCode:
    text = _Text(lanes)
    result, kind = getattr(text, name)("%x"), text.kind
    head = f"define {kind} @{PREFIX}{name}({kind} %x) nounwind {WIDE_REGISTERS} {{"
    lines = [f"declare {text.fused}({kind}, {kind}, {kind})", head, *text.lines]
    return MachineCode("\n".join([*lines, f"ret {kind} {result}", "}"]), effort=2)


def address_in_lanes(name: str, lanes: int) -> int:
    with _compiling:
        return _code(name, lanes).address(name)

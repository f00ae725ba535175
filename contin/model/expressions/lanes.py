"""exp in all lanes of a SIMD register at once. libm takes one at a time."""

import functools
import math
import struct
import threading

from contin.host import PREFIX, MachineCode

# ln 2 in two parts; the first has so few bits that its multiples are exact.
_LN2 = (45426 / 2**16, 1.4286068203094173e-06)
_compiling = threading.Lock()  # or the code at an address that is in use might be dropped
WIDE_REGISTERS = '"min-legal-vector-width"="512"'


def bits(value: float) -> str:
    """The number as LLVM writes it exactly."""
    return "0x" + struct.pack(">d", value).hex()


def _exp_text(lanes: int) -> str:
    """exp(x) = 2^k exp(r) with |r| <= ln(2)/2.

    The power is applied in two halves, so that overflow and underflow come out as in libm.
    """
    kind, whole, lines = f"<{lanes} x double>", f"<{lanes} x i64>", list[str]()
    fused, x = f"@llvm.fmuladd.v{lanes}f64", "%x"

    def emit(instruction: str) -> str:
        lines.append(f"%v{len(lines)} = {instruction}")
        return f"%v{len(lines) - 1}"

    def constant(value: float) -> str:
        return "<" + ", ".join([f"double {bits(value)}"] * lanes) + ">"

    def multiply_add(a: str, b: str, c: str) -> str:
        return emit(f"call {kind} {fused}({kind} {a}, {kind} {b}, {kind} {c})")

    for test, limit in (("olt", constant(-750)), ("ogt", constant(750))):
        beyond = emit(f"fcmp {test} {kind} {x}, {limit}")
        x = emit(f"select <{lanes} x i1> {beyond}, {kind} {limit}, {kind} {x}")
    # Adding this rounds to a whole number, and leaves its biased exponent in the low bits.
    rounder = constant(3 * 2**51 + 1023)
    rounded = multiply_add(x, constant(1 / math.log(2)), rounder)
    k = emit(f"fsub {kind} {rounded}, {rounder}")
    for part in _LN2:
        x = multiply_add(k, constant(-part), x)
    # The series from x^2 on, as two chains in x^2 that do not wait for each other.
    square = emit(f"fmul {kind} {x}, {x}")
    even, odd = (constant(1 / math.factorial(power)) for power in (12, 13))
    for power in range(10, 0, -2):
        even = multiply_add(even, square, constant(1 / math.factorial(power)))
        odd = multiply_add(odd, square, constant(1 / math.factorial(power + 1)))
    result = emit(
        f"fadd {kind} {multiply_add(multiply_add(odd, x, even), square, x)}, {constant(1)}"
    )
    first = multiply_add(k, constant(0.5), rounder)
    second = emit(f"fadd {kind} {emit(f'fsub {kind} {rounded}, {first}')}, {rounder}")
    for half in (first, second):
        exponent = emit(f"bitcast {kind} {half} to {whole}")
        exponent = emit(f"shl {whole} {exponent}, <{', '.join(['i64 52'] * lanes)}>")
        result = emit(f"fmul {kind} {result}, {emit(f'bitcast {whole} {exponent} to {kind}')}")
    declaration = f"declare {kind} {fused}({kind}, {kind}, {kind})"
    head = f"define {kind} @{PREFIX}exp({kind} %x) nounwind {WIDE_REGISTERS} {{"
    return "\n".join([declaration, head, *lines, f"ret {kind} {result}", "}"])


@functools.cache
def _exp_code(lanes: int) -> MachineCode:
    return MachineCode(_exp_text(lanes), effort=2)


def exp_address(lanes: int) -> int:
    with _compiling:
        return _exp_code(lanes).address("exp")

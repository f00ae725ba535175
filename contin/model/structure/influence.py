"""On which faces a parameter enters the equations at all."""

from collections.abc import Sequence

from contin.model.expressions.expression import Expr, ordered
from contin.model.structure.faces import Face
from contin.model.structure.system import System


def influences(system: System, parameter: Expr, faces: Sequence[Face]) -> list[bool]:
    """Whether the balance of the states off each face may depend on it.

    All faces are judged at once, each in one bit of a whole number.
    """
    held = [
        sum((i in face) << k for k, face in enumerate(faces)) for i in range(len(system.states))
    ]
    vanishes, depends = dict(zip(system.states, held, strict=True)), {parameter: -1}
    for item in ordered(balance := system.balance):
        if not item.args:
            continue
        first, last = (vanishes.get(item.args[k], 0) for k in (0, -1))
        zeros = {
            "mul": first | last,
            "add": first & last,
            "sub": first & last,
            "div": first,
            "neg": first,
        }
        vanishes[item], depends[item] = zeros.get(item.op, 0), 0
        for arg in item.args:
            depends[item] |= depends.get(arg, 0) & ~vanishes[item]
    found = 0
    for equation, on in zip(balance, held, strict=True):
        found |= depends.get(equation, 0) & ~on
    return [bool(found >> k & 1) for k in range(len(faces))]

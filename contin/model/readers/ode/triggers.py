"""What the events of an .ode file mean."""

import math

from branches.names import Names
from contin.model.definition import Event
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    TIME,
    ZERO,
    Expr,
    apply,
    constant,
    ordered,
    substitute,
    symbol,
)
from contin.model.readers.ode.builtins import nonzero
from contin.model.readers.ode.declarations import Declarations, EventLine
from contin.model.readers.ode.scope import Scope

_HALT, _WRITE = "arret", "out_put"  # XPPAUT's names for stopping, and for writing a row


def event_of(line: EventLine, scope: Scope, found: Declarations, settable: Names) -> Event:
    clauses = {word: tree and scope.build(tree, {}) for word, tree in line.clauses.items()}
    condition, assignments, halts = clauses["when"] or ZERO, dict[str, Expr](), ZERO
    assigned_states: dict[str, Expr] = {}
    for pair, tree in line.assignments:
        # In XPPAUT a formula sees the states that the event has set before it.
        value = scope.build(tree, assigned_states if line.sign is not None else {})
        if settable.matches(pair.name) or pair.name.lower() not in (_HALT, _WRITE):
            assignments[name := pair.among(settable, "parameter or state")] = value
            assigned_states |= {name: value} if found.names[name].role == "state" else {}
        elif pair.name.lower() == _HALT:
            halts = value
    title = f"the event {repr(line.name) + ' ' if line.name else ''}on line {line.place.line}"
    if line.sign is None:
        return Event(
            title,
            before=apply("eq", condition, 0),
            after=nonzero(condition),
            assignments=assignments,
            delay=clauses.get("delay") or ZERO,
            priority=clauses.get("priority"),
            halts=halts,
            is_armed="armed" in clauses,
            is_cancellable="cancellable" in clauses,
            reads_early="early" in clauses,
        )
    if line.sign == 0:
        if substitute([condition], {TIME: ZERO})[0] is not ZERO:
            remark = "this event happens whenever its condition is 0. XPPAUT may step over that."
            found.notes.add(line.place, remark)
        after = apply("eq", condition, 0)
        return Event(title, 1 - after, after, assignments, halts=halts, is_armed=True)
    below, above = (condition, ZERO) if line.sign > 0 else (ZERO, condition)
    after = apply("le", above, below)
    if line.sign > 0 and any(item.op in ("lt", "le") for item in ordered([condition])):
        # A gate such as heav(...) holds the condition at 0, and that is no upward crossing.
        moving = [TIME, *map(symbol, found.with_role("state"))]
        [slope] = directional([condition], {x: constant(k + math.pi) for k, x in enumerate(moving)})
        after *= 1 - apply("eq", condition, 0) * apply("eq", slope, 0)
    return Event(title, apply("lt", below, above), after, assignments, halts=halts)

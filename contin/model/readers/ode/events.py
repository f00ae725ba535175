"""The syntax of events: XPPAUT's `global`, and the `#@ event` that holds one from SBML."""

import re

from contin.model.readers.ode.declarations import EventLine
from contin.model.readers.ode.lines import Line
from contin.model.readers.ode.pairs import Pair
from contin.model.readers.ode.syntax import XPP_NAME, Tree

_GLOBAL = re.compile(r"([-+]?[01])(?:\.0*)?(?:\s*\{|\s)([^{}]*)\}?\s*\{([^{}]*)\}.*")
_EVENT = re.compile(r"(\w+)\s+([^{}]*)\{([^{}]*)\}\s*")
_CLAUSE = re.compile(r"\s*(?:(when|delay|priority)\s(.*)|(armed|cancellable|early)\s*)")


def _parts(line: Line) -> list[Line]:
    return [line.group(part, 0) for part in re.finditer(r"[^;]+", line.text) if part[0].strip()]


def assignment(line: Line) -> tuple[Pair, Tree]:
    if not (head := re.match(rf"\s*({XPP_NAME})\s*=", line.text)):
        raise line.place.error("expected NAME = FORMULA.")
    return Pair(head[1], None, line.group(head, 1).place), line.after(head.end()).formula()


def global_line(line: Line) -> EventLine:
    if not (match := _GLOBAL.fullmatch(line.text)):
        raise line.place.error("an event is written `global 1 x-a {x=0; y=y+1}`, with 1, 0 or -1.")
    changes = [assignment(part) for part in _parts(line.group(match, 3))]
    when = line.group(match, 2).formula()
    return EventLine(line.place, "", int(match[1]), {"when": when}, changes)


def event_line(line: Line) -> EventLine:
    match, clauses = _EVENT.fullmatch(line.text), dict[str, Tree | None]()
    for part in _parts(line.group(match, 2)) if match else ():
        if not (clause := _CLAUSE.fullmatch(part.text)):
            raise part.place.error("expected when, delay, priority, armed, cancellable or early.")
        clauses[clause[1] or clause[3]] = part.group(clause, 2).formula() if clause[1] else None
    if not match or "when" not in clauses:
        raise line.place.error("an event is written `#@ event NAME when x>a {x=0; y=y+1}`.")
    changes = [assignment(part) for part in _parts(line.group(match, 3))]
    return EventLine(line.place, match[1], None, clauses, changes)

"""From an SBML file to .ode text. What XPPAUT has no words for stands in `#@` lines."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from branches.errors import InputError
from contin.model.expressions.expression import Expr, Formulas, exactly, ordered, symbols_in
from contin.model.expressions.printing import clock_lines, ode_formulas, value_lines
from contin.model.readers.ode.attachments import quoted
from contin.model.readers.sbml.document import Document, has_math
from contin.model.readers.sbml.labels import labels
from contin.model.readers.sbml.meanings import Meanings

_JUMPING = ("lt", "le", "eq", "floor")


class _Statement(NamedTuple):
    """A line with a `%s` for each formula. Messages about it name the `source` line of the SBML."""

    pattern: str
    formulas: tuple[Expr, ...]
    source: int = 0


def sbml_text(text: str, origin: str) -> str:
    try:
        with exactly():  # so that a proof finds 2/3 in the text, and not its rounded value
            return _text(Document(text, origin))
    except RecursionError:
        raise InputError(f"{origin}: definitions are recursive, or nest too deeply.") from None


def _text(document: Document) -> str:
    meanings, model = Meanings(document), document.model
    if not meanings.states:  # events alone can make a time course
        meanings.states = dict(meanings.assigned)
    rates = {name: meanings.rate(name, model) for name in list(meanings.states)}
    events = [_event(meanings, event, k) for k, event in enumerate(document.events, 1)]
    outputs = {name: meanings.value(name, rule) for name, rule in document.rules.items()}
    starts: dict[str, Expr] = {}
    while waiting := [name for name in meanings.states if name not in starts]:
        rates |= {name: meanings.rate(name, model) for name in waiting}
        starts |= {name: meanings.at_start(name) for name in waiting}
    if not rates:
        raise InputError(f"{document.origin} has no species or variable that changes by a rate.")
    if meanings.delays:
        starts |= {name: formula for name in starts if (formula := meanings.history(name))}

    statements = [_Statement(f"{name}' = %s", (rate,)) for name, rate in rates.items()]
    statements += [_Statement(f"aux {name} = %s", (value,)) for name, value in outputs.items()]
    statements += [
        _Statement(f"#@ volume {name} = %s", (meanings.volume(name),))
        for name in rates
        if _may_jump(meanings, meanings.volume(name))
    ]
    statements += [
        _Statement(f"#@ initial {name} = %s", (value,), document.elements[name].getLine())
        for name, value in (meanings.parameters | starts).items()
        if value.args or value.op == "symbol"
    ]
    statements += [
        _Statement(f"{x.data} = delay(%s, %s)", (value, lag), line)
        for x, (value, lag, line) in meanings.delays.items()
    ]
    quantities = meanings.known(document.reactions) | outputs
    ids = [*rates, *meanings.parameters, *quantities]
    body, sourced = _lines([*statements, *events], quantities, ids)
    parameters, initial = (_numbers(document, meanings, n) for n in (meanings.parameters, starts))
    named = labels(document, ids, meanings.local_parameters)
    return "\n".join(
        [
            f"# {' '.join((model.getName() or model.getId()).split())}".replace("\\", "/"),
            *body,
            *value_lines(parameters, initial),
            *(f"#@ species {name}" for name in meanings.reacting if initial[name] >= 0),
            *(f"#@ label {name} {quoted(label)}" for name, label in named.items()),
            *sourced,
        ]
    )


def _numbers(document: Document, meanings: Meanings, names: Iterable[str]) -> dict[str, float]:
    numbers = {}
    for name in names:
        is_known = not symbols_in([formula := meanings.number_at_start(name)])
        numbers[name] = float(Formulas([formula])({})[0]) if is_known else math.nan
        if not math.isfinite(numbers[name]):
            element = document.elements.get(name) or meanings.local_parameters[name][0]
            cause = "has no finite value" if is_known else "needs a delay"
            raise document.error(element, f"'{name}' {cause} at the start.")
    return numbers


def _may_jump(meanings: Meanings, volume: Expr) -> bool:
    return any(item.op in _JUMPING or item.data in meanings.assigned for item in ordered([volume]))


def _event(meanings: Meanings, event: Any, number: int) -> _Statement:
    trigger = event.getTrigger()
    parts = {"when": trigger, "delay": event.getDelay(), "priority": event.getPriority()}
    clauses = {f"{word} %s": meanings.math(part) for word, part in parts.items() if has_math(part)}
    flags = {
        "armed": not trigger.getInitialValue(),
        "cancellable": not trigger.getPersistent(),
        "early": event.getUseValuesFromTriggerTime(),
    }
    changes = {}
    for item in filter(has_math, event.getListOfEventAssignments()):
        meanings.check_settable(item.getVariable(), item)
        changes[f"{item.getVariable()} = %s"] = meanings.math(item)
    head = "; ".join([*clauses, *(flag for flag, holds in flags.items() if holds)])
    pattern = f"#@ event {event.getId() or number} {head} {{{'; '.join(changes)}}}"
    return _Statement(pattern, (*clauses.values(), *changes.values()), event.getLine())


def _lines(
    statements: list[_Statement], quantities: dict[str, Expr], ids: list[str]
) -> tuple[list[str], list[str]]:
    """The lines without a source, and those with one, which must come last."""
    clock, names = clock_lines(ids)
    names |= {value: name for name, value in reversed(quantities.items()) if value.args}
    parts, texts = ode_formulas([f for each in statements for f in each.formulas], ids, names)
    body, sourced, remaining = [*clock, *parts], list[str](), iter(texts)
    for pattern, formulas, source in statements:
        line = pattern % tuple(next(remaining) for _ in formulas)
        sourced += [f"#@ line {source}", line] if source else []
        body += [] if source else [line]
    return body, sourced

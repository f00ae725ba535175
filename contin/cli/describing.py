"""A model in words and formulas, as `contin info` prints it."""

import re
from collections.abc import Iterable, Mapping

import contin
from branches.errors import InputError
from branches.parts import assignments
from contin.api.freezing import autonomous
from contin.api.large import arrays_of, setting_of
from contin.api.notes import model_notes
from contin.model.expressions.expression import TIME, ZERO, Expr, symbol
from contin.model.expressions.printing import ode_formulas, unused
from contin.model.expressions.tidying import tidied
from contin.model.structure.delays import as_written


def _in_formulas(label: str) -> str:
    """A name with spaces or signs in it stands in square brackets."""
    return label if re.fullmatch(r"\w+", label) else f"[{label}]"


def _listed_states(model: contin.Model) -> list[str]:
    """Of a large model's arrays, the two ends and one member between them."""
    hidden = {x for names in arrays_of(model._definition).values() for x in names[2:-1]}
    return [name for name in model.states if name not in hidden]


def _formulas(model: contin.Model) -> list[str]:
    definition, label = model._definition, lambda name: _in_formulas(model._definition.label(name))
    own = [*model.states, *model.parameters]
    names: dict[Expr, str] = {f: label(n) for n, f in definition.quantities.items() if f.args}
    names |= {symbol(name): label(name) for name in own}
    names |= {
        x: noise.name + {"wiener": "", "ran": "(1)"}.get(noise.kind, "(0, 1)")
        for x, noise in definition.noise.items()
    }
    names |= {TIME: unused("time", own)} if "t" in names.values() else {}
    head = "(t+1)" if model.discrete else "'"
    rows = [
        (f"{label(name)}{head} = ", definition.equations[name]) for name in _listed_states(model)
    ]
    for event in definition.events:
        rows.append((f"\n{event.title}, when ", event.after))
        rows += [("    after a delay of ", event.delay)] * (event.delay is not ZERO)
        rows += [(f"    sets {label(name)} = ", value) for name, value in event.assignments.items()]
    starts = {n: f for n, f in definition.initial_formulas.items() if n not in model._given}
    rows += [
        ("\n" * (not k) + f"at the start, {label(n)} = ", starts[n]) for k, n in enumerate(starts)
    ]
    if definition.delays:
        leads, formulas = zip(*rows, strict=True)
        rows = list(zip(leads, as_written(definition, formulas), strict=True))
        names = dict(zip(as_written(definition, list(names)), names.values(), strict=True))
    rows += [
        (f"before the start, {label(n)} = ", f)
        for n, f in definition.history.items()
        if n not in model._given
    ]
    tidy = tidied([formula for _, formula in rows], names)
    names = {
        tidy[x]: name for x, name in names.items() if x in tidy and (tidy[x].args or not x.args)
    }
    parts, texts = ode_formulas([tidy[formula] for _, formula in rows], own, names)
    return [*parts, *(lead + text for (lead, _), text in zip(rows, texts, strict=True))]


def _remarks(model: contin.Model) -> list[str]:
    """How a diagram would treat the model, or why it has none."""
    try:
        shown = autonomous(model, {})
        notes = model_notes(shown, setting_of(shown, {}))
    except InputError as error:
        notes = [*model._definition.notes, str(error)]
    return [*notes, *(f"warning: {warning}" for warning in model._definition.warnings)]


def description(model: contin.Model) -> str:
    label = model._definition.label

    def listed(names: Iterable[str]) -> str:
        return ", ".join(map(label, names))

    def values(named: Mapping[str, float]) -> str:
        return assignments({label(name): value for name, value in named.items()}, 10)

    shown = [*model.states, *model.parameters, *model._definition.outputs]
    facts = {
        "parameters": values(model.parameters),
        "initial state": values({name: model._values[name] for name in _listed_states(model)}),
        "arrays": ", ".join(f"{x[0]} to {x[-1]}" for x in arrays_of(model._definition).values()),
        "non-negative": listed(model.nonnegative),
        "outputs": listed(model._definition.outputs),
        "default range": ", ".join(f"{label(n)}={a:g}:{b:g}" for n, (a, b) in model.ranges.items()),
        "presets": ", ".join(model.presets),
        "ids": ", ".join(f"{name} is {label(name)}" for name in shown if name in model.labels),
    }
    lines = [f"{model.name}: {model.description}".rstrip(": "), "", *_formulas(model), ""]
    lines += [f"{name}: {text}" for name, text in facts.items() if text]
    return "\n".join([*lines, *_remarks(model)])

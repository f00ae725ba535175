"""From .ode text to a `Definition`."""

import graphlib
import math
from collections.abc import Collection

from branches.errors import InputError
from branches.names import Names
from contin.model.definition import XPPAUT_STEP, Definition
from contin.model.expressions.expression import (
    TIME,
    Expr,
    Formulas,
    is_exact,
    rational,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.readers import limits
from contin.model.readers.ode.declarations import Declarations
from contin.model.readers.ode.lines import physical_lines
from contin.model.readers.ode.scope import Scope
from contin.model.readers.ode.size import Count
from contin.model.readers.ode.statements import read_declarations
from contin.model.readers.ode.syntax import Tree
from contin.model.readers.ode.triggers import event_of
from contin.model.values import Range

# Settings of XPPAUT's solver and window that a `set` may hold beside values.
_SET_OPTIONS = set(
    "total dt t0 trans meth method nout njmp tol toler atol atoler dtmin dtmax bound bounds "
    "xp yp zp xplot yplot zplot xlo xhi ylo yhi xmin xmax ymin ymax zmin zmax axes nmesh phi theta "
    "maxstor poimap poivar poipln poisgn lt nplot".split()
)


def parse_definition(text: str, origin: str) -> Definition:
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"{origin} is larger than the limit of {limits.FILE_BYTES // 10**6} MB.")
    try:
        found = read_declarations(text, origin)
        return _frozen(_define(text, origin, found), found)
    except RecursionError:
        raise InputError(f"{origin}: formulas nest deeper than the limit.") from None


def _define(text: str, origin: str, found: Declarations) -> Definition:
    scope, states = Scope(found), found.with_role("state")
    if not states:
        raise InputError(f"{origin} holds no equation such as x' = ... or x(t+1) = ...")
    formulas = {name: item.formula for name, item in states.items() if item.formula}
    count = Count(found, scope.terms)
    fixed = found.with_role("fixed", "derived").items()
    named = [Tree("name", name, item.place) for name, item in fixed]
    for tree in [*named, *formulas.values(), *(tree for _, tree in found.outputs)]:
        count.add(tree, {})
    quantities = {name: scope.value_of(name, item.place) for name, item in fixed}
    equations = {name: scope.build(tree, {}) for name, tree in formulas.items()}
    parameters = {name: float(item.numeral) for name, item in found.with_role("parameter").items()}
    parameters |= dict.fromkeys(scope.taken_at_start, 0.0)
    settable, state_names = Names([*parameters, *states]), Names(states)
    start_time = _option(found, "t0", 0.0)
    values, initial_formulas, history = _initial_values(found, scope, parameters, start_time)
    events = tuple(event_of(line, scope, found, settable) for line in found.events)
    outputs = _outputs(found, scope, {*states, *(name for e in events for name in e.assignments)})
    _note_other_history(found, scope, values)
    method = _method(found)
    declared = [pair.among(state_names, "state") for pair in found.nonnegative]
    species = tuple(
        x for pair in found.species if (x := pair.among(state_names, "state")) not in declared
    )
    return Definition(
        text=text,
        equations=equations,
        parameters={name: values[name] for name in parameters},
        initial={name: values[name] for name in states},
        is_map=method.startswith("d") or _has_maps(found),
        description=_description(text),
        outputs=outputs,
        presets=_presets(found, settable),
        nonnegative=(*declared, *species),
        species=species,
        ranges=_ranges(found, parameters),
        initial_formulas=initial_formulas,
        events=events,
        volumes={p.among(state_names, "state"): scope.build(f, {}) for p, f in found.volumes},
        noise=scope.noise,
        delays=scope.delays,
        history=history if scope.delays else {},
        period=_period(found, scope, parameters),
        folded=_folded(found, state_names),
        fold_period=_fold_period(found),
        labels={pair.name: pair.text for pair in found.labels if pair.text},
        quantities=quantities,
        duration=abs(_option(found, "total", 0.0)) or None,
        start_time=start_time,
        step=_option(found, "dt", XPPAUT_STEP) or XPPAUT_STEP,
        has_echelon_totals=found.has_echelon_totals,
        is_ito=method.startswith("e"),
        notes=found.notes.sentences(),
        warnings=found.warnings.sentences(),
    )


def _frozen(definition: Definition, found: Declarations) -> Definition:
    states, time, names = [], None, Names(definition.equations)
    for pair in found.frozen:
        if pair.text is None:
            states.append(pair.among(names, "state"))
        elif pair.name == "t":
            time = pair.number()
        else:
            raise pair.place.error("'#@ freeze' takes names of states, and t=VALUE.")
    return definition.with_frozen(states, time, definition.text) if found.frozen else definition


def _period(found: Declarations, scope: Scope, parameters: Collection[str]) -> Expr | None:
    if not found.period:
        return None
    period = scope.build(found.period, {})
    if any(x.data not in parameters for x in symbols_in([period])):
        raise found.period.place.error("the period may depend on parameters only.")
    return period


def _folded(found: Declarations, states: Names) -> tuple[str, ...]:
    for pair in (pair for pair in found.folded if not states.matches(pair.name)):
        found.notes.add(pair.place, f"'{pair.name}' is no state, so it is not folded.")
    return tuple(name for pair in found.folded for name in states.matches(pair.name)[:1])


def _fold_period(found: Declarations) -> float:
    if not (turn := _option(found, "tor_per", math.tau)) > 0:
        raise found.options["tor_per"].place.error("tor_per must be positive.")
    return turn


def _option(found: Declarations, name: str, default: float) -> float:
    pair = found.options.get(name)
    if pair and name == "dt" and not (pair.text or "").lstrip("+-.")[:1].isdigit():
        return default  # only noise and the direction of time depend on it
    return pair.number(found.notes) if pair else default


def _description(text: str) -> str:
    first = physical_lines(text.lstrip()[:10_000])[0]
    return first.lstrip("# ").strip() if first.startswith("#") and first[1:2] != "@" else ""


def _method(found: Declarations) -> str:
    methods = [pair.text or "" for name, pair in found.options.items() if name.startswith("meth")]
    return "".join(methods[-1:]).lower()


def _has_maps(found: Declarations) -> bool:
    if len(found.clocks) > 1:
        place = max(found.clocks.values())
        raise place.error("the model mixes x' = ... with x(t+1) = ...; use one of the two.")
    return True in found.clocks


def _outputs(found: Declarations, scope: Scope, columns: set[str]) -> dict[str, Expr]:
    """An output whose name another column has already gets an underscore."""
    outputs: dict[str, Expr] = {}
    for pair, tree in found.outputs:
        name, value = pair.name, scope.build(tree, {})
        while outputs.get(name, symbol(name) if name in columns else value) is not value:
            name += "_"
        if name != pair.name:
            found.notes.add(pair.place, f"'{pair.name}' is taken, so this output is '{name}'.")
        outputs[name] = value
    return outputs


def _initial_values(
    found: Declarations, scope: Scope, parameters: dict[str, float], start_time: float
) -> tuple[dict[str, float], dict[str, Expr], dict[str, Expr]]:
    """All values at the start, the formulas by which some follow others, and those of the history.

    As in XPPAUT, `x(0)=` gives the history, and a later `init` only the value at the start.
    """
    states = found.with_role("state")
    values, formulas = parameters | dict.fromkeys(states, 0.0), dict(scope.taken_at_start)
    if is_exact():  # then every value is kept as a formula
        formulas |= {n: rational(item.numeral) for n, item in found.with_role("parameter").items()}
    places = {name: found.names[name].place for name in formulas}
    state_names, history = Names(states), dict[str, Expr]()
    for pair, tree in found.initial:
        is_parameter = tree is not None and pair.name in parameters
        name = pair.name if is_parameter else pair.among(state_names, "state")
        if pair.text and pair.text[0].isalpha() and Names(found.names).matches(pair.text):
            found.warnings.add(pair.place, f"as in XPPAUT, {name}={pair.text} is read as 0.")
            pair = pair._replace(text=None)
        formulas[name] = scope.drawn_once(tree) if tree else rational(pair.numeral(found.warnings))
        places[name] = pair.place
        history |= {name: formulas[name]} if tree and not is_parameter else {}
    history = {n: f for n, f in history.items() if f is not formulas[n] or TIME in symbols_in([f])}
    at_start = substitute(list(formulas.values()), {TIME: rational(repr(start_time))})
    formulas = dict(zip(formulas, at_start, strict=True))
    reads = {name: [x.data for x in symbols_in([formula])] for name, formula in formulas.items()}
    try:
        order = [name for name in graphlib.TopologicalSorter(reads).static_order() if name in reads]
    except graphlib.CycleError as error:
        name = error.args[1][0]
        raise places[name].error(f"the initial value of '{name}' depends on itself.") from None
    for name in order:
        formula, at = formulas[name], {symbol(n): values[n] for n in reads[name]}
        values[name] = (
            formula.data if formula.op == "constant" else float(Formulas([formula])(at)[0])
        )
        if not math.isfinite(values[name]):
            raise places[name].error(f"the initial value of '{name}' is not a finite number.")
    return values, {name: formulas[name] for name in order if reads[name] or is_exact()}, history


def _note_other_history(found: Declarations, scope: Scope, values: dict[str, float]) -> None:
    """Only a file that was written for XPPAUT sets the option `delay`."""
    if not (option := found.options.get("delay")):
        return
    names = Names(states := found.with_role("state"))
    delayed = {x.data for x in symbols_in(delay.value for delay in scope.delays.values())}
    delayed -= {name for pair, tree in found.initial if tree for name in names.matches(pair.name)}
    if name := next((x for x in states if x in delayed and values[x]), ""):
        found.notes.add(
            option.place,
            f"before the start, {name} has its initial value. XPPAUT would take 0; "
            f"for that, write {name}(0)=0 above its init.",
        )


def _presets(found: Declarations, names: Names) -> dict[str, dict[str, float]]:
    presets: dict[str, dict[str, float]] = {preset: {} for preset in found.presets}
    for preset, pairs in found.presets.items():
        for pair in pairs:
            if names.matches(pair.name):
                presets[preset][pair.among(names, "parameter or state")] = pair.number(
                    found.warnings
                )
            elif pair.name.lower().rstrip("2345678") not in _SET_OPTIONS:
                found.notes.add(pair.place, f"'{pair.name}' cannot be set, and is passed over.")
    return presets


def _ranges(found: Declarations, parameters: dict[str, float]) -> dict[str, Range]:
    ranges, names = {}, Names([*parameters, *found.with_role("state")])
    for pair in found.ranges:
        ends = [pair._replace(text=end).number() for end in (pair.text or "0").split(":")]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise pair.place.error("a range is NAME=LO:HI, with LO below HI.")
        ranges[pair.among(names, "parameter")] = (ends[0], ends[1])
    # AUTO's main parameter in XPPAUT is the first one declared.
    for low, high in (("parmin", "parmax"), ("autoxmin", "autoxmax")):
        if parameters and not ranges and high in found.options:
            if (start := _option(found, low, 0.0)) < (end := _option(found, high, 0.0)):
                ranges[next(iter(parameters))] = (start, end)
    return ranges

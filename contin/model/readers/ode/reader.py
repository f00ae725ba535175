"""From .ode text to a `Definition`."""

import math

from branches.errors import InputError
from branches.names import Names
from contin.model.definition import Definition
from contin.model.expressions.expression import TIME, Formulas, symbol, symbols_in
from contin.model.readers import limits
from contin.model.readers.ode.declarations import Declarations, Pair, read_declarations
from contin.model.readers.ode.lines import physical_lines
from contin.model.readers.ode.scope import Scope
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
        return _define(text, origin, read_declarations(text, origin))
    except RecursionError:
        raise InputError(f"{origin}: formulas nest deeper than the limit.") from None


def _define(text: str, origin: str, found: Declarations) -> Definition:
    scope, states = Scope(found), found.with_role("state")
    if not states:
        raise InputError(f"{origin} holds no equation such as x' = ... or x(t+1) = ...")
    for name, item in found.with_role("fixed").items():
        scope.value_of(name, item.place)
    equations = {
        name: scope.build(item.formula, {}) for name, item in states.items() if item.formula
    }
    parameters = {name: item.value for name, item in found.with_role("parameter").items()}
    options = found.options
    if "fold" in options:
        found.notes.append("Angles are not folded onto a circle: rotations count as unbounded.")
    return Definition(
        text=text,
        equations=equations,
        parameters=parameters,
        initial=_initial_state(found, scope, parameters),
        is_map=_is_map(found),
        description=_description(text),
        outputs={name: scope.build(tree, {}) for name, tree in found.outputs.items()},
        presets=_presets(found, Names([*parameters, *states])),
        nonnegative=tuple(_resolved(pair, Names(states), "state") for pair in found.nonnegative),
        ranges=_ranges(found, parameters),
        duration=abs(options["total"].number()) or None if "total" in options else None,
        start_time=options["t0"].number() if "t0" in options else 0.0,
        notes=found.notes,
    )


def _resolved(pair: Pair, names: Names, role: str) -> str:
    try:
        return names.find(pair.name, role)
    except InputError as error:
        raise pair.place.error(str(error)) from None


def _description(text: str) -> str:
    first = physical_lines(text.lstrip())[0]
    return first.lstrip("# ").strip() if first.startswith("#") and first[1:2] != "@" else ""


def _is_map(found: Declarations) -> bool:
    methods = [pair.text or "" for name, pair in found.options.items() if name.startswith("meth")]
    if methods and methods[-1].lower().startswith("d"):
        return True
    if len(found.clocks) > 1:
        place = max(found.clocks.values())
        raise place.error("the model mixes x' = ... with x(t+1) = ...; use one of the two.")
    return True in found.clocks


def _initial_state(
    found: Declarations, scope: Scope, parameters: dict[str, float]
) -> dict[str, float]:
    initial = dict.fromkeys(found.with_role("state"), 0.0)
    states = Names(initial)
    known = {symbol(name): value for name, value in parameters.items()} | {TIME: 0.0}
    for pair, formula in found.initial:
        name, value = _resolved(pair, states, "state"), pair.number()
        if formula is not None:
            expression = scope.build(formula, {})
            if not set(symbols_in([expression])) <= set(known):
                raise formula.place.error("an initial value cannot depend on the states.")
            value = float(Formulas([expression])(known)[0])
        if not math.isfinite(value):
            raise pair.place.error(f"the initial value of '{name}' is not a finite number.")
        initial[name] = value
    return initial


def _presets(found: Declarations, names: Names) -> dict[str, dict[str, float]]:
    return {
        preset: {
            _resolved(pair, names, "parameter or state"): pair.number()
            for pair in pairs
            if names.matches(pair.name) or pair.name.lower().rstrip("2345678") not in _SET_OPTIONS
        }
        for preset, pairs in found.presets.items()
    }


def _ranges(found: Declarations, parameters: dict[str, float]) -> dict[str, Range]:
    ranges = {}
    for pair in found.ranges:
        ends = [pair._replace(text=end).number() for end in (pair.text or "0").split(":")]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise pair.place.error("a range is NAME=LO:HI, with LO below HI.")
        ranges[_resolved(pair, Names(parameters), "parameter")] = (ends[0], ends[1])
    # AUTO's main parameter in XPPAUT is the first one declared.
    for low, high in (("parmin", "parmax"), ("autoxmin", "autoxmax")):
        if parameters and not ranges and high in found.options:
            start = found.options[low].number() if low in found.options else 0.0
            if start < (end := found.options[high].number()):
                ranges[next(iter(parameters))] = (start, end)
    return ranges

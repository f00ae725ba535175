"""A model from a Python function: traced to expressions if possible, and called if not."""

import dataclasses
import functools
import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from branches.errors import InputError
from contin.model.definition import Definition
from contin.model.expressions.expression import TIME, Expr, Formulas, external, symbol
from contin.model.expressions.external import External, attempt
from contin.model.expressions.printing import ode_text
from contin.model.large.system import LEAST_LARGE, MOST_DENSE
from contin.model.readers.ode.reader import parse_definition
from contin.model.readers.python import delaying
from contin.model.readers.python.binding import Binding, Function
from contin.model.readers.python.calling import bind, evaluate
from contin.model.readers.python.equations import domain_lines
from contin.model.readers.python.tracer import Choices, Traced, callable_stand_in, expression_of
from contin.model.readers.python.vectorised import vectorised
from contin.model.structure.delays import with_pasts
from contin.model.values import Array
from contin.tolerances import NEWTON, ROUNDING

_PROBE_SPREAD = 0.3  # a trace is checked at states and parameters up to this much larger
_DIFFERENCE_FLOOR = 0.1  # of an argument's size: below it, differences take a fixed step


def _traced(
    function: Function, binding: Binding, symbols: Sequence[Expr], count: int
) -> list[Expr]:
    choices, twin = Choices(), callable_stand_in(function)

    def run() -> list[Expr]:
        time, *rest = (Traced(item, choices) for item in symbols)
        result = binding.call(twin, time, np.array(rest[:count], dtype=object), *rest[count:])
        return [expression_of(value) for value in np.ravel(np.array(result, dtype=object))]

    return choices.explore(run)


def _with_variable_defaults(
    function: Function, binding: Binding, initial: dict[str, float], may_trace: bool
) -> Binding:
    """Numeric defaults become parameters, but not a count or the like, which must stay fixed."""
    count = len(initial)

    def runs(wider: Binding) -> bool:
        point = np.array([0.0, *initial.values(), *wider.parameters.values()])
        return attempt(lambda: len(evaluate(function, wider, count, point)), ()) == count

    def traces(wider: Binding) -> bool:
        symbols = [TIME, *map(symbol, [*initial, *wider.parameters])]
        return attempt(lambda: len(_traced(function, wider, symbols, count)), ()) == count

    names = [name for name in binding.unused_defaults() if name not in (*initial, "t")]
    tests = [runs, traces] if names and may_trace and traces(binding) else [runs]
    return binding.with_defaults(
        name for name in names if all(test(binding.with_defaults([name])) for test in tests)
    )


@np.errstate(all="ignore")
def define_function(
    function: Function,
    given_initial: Any,
    given_parameters: Any,
    order: str | None,
    nonnegative: Iterable[str],
    discrete: bool,
    name: str,
    jacobian: Function | None = None,
    sparsity: Any = None,
) -> Definition:
    binding, initial = bind(function, given_initial, given_parameters, order, name)
    is_large = len(initial) >= LEAST_LARGE and not discrete
    # A trace is exact and can be saved, but for thousands of states it takes longer than a diagram.
    is_called = is_large and (
        len(initial) > MOST_DENSE or jacobian is not None or sparsity is not None
    )
    binding = _with_variable_defaults(function, binding, initial, not is_called)
    parameters = binding.parameters
    count, symbols = len(initial), [TIME, *map(symbol, [*initial, *parameters])]
    domain = domain_lines(nonnegative)
    start = np.array([0.0, *initial.values(), *parameters.values()])

    @functools.lru_cache(maxsize=16 * min(len(start), LEAST_LARGE) + 64)
    def call(*point: float) -> Array:
        return evaluate(function, binding, count, point)

    delaying.calls.is_used = False
    try:
        call(*start)  # so far only the source of a compiled function has run
    except Exception as error:
        raise InputError(f"{binding.shown(name)} fails at the initial state: {error!r}.") from error
    sizes = np.where(start != 0, np.abs(start), 1)
    probes = start + sizes * np.random.default_rng(0).uniform(0, _PROBE_SPREAD, (6, len(start)))

    def definition(rhs: Sequence[Expr]) -> Definition:
        text = ode_text(dict(zip(initial, rhs, strict=True)), parameters, initial, discrete)
        return parse_definition("\n".join([text, *domain]), name)

    if not is_called:
        try:
            traced = definition(_traced(function, binding, symbols, count))
            formulas = Formulas(with_pasts(traced).rhs)
            for probe in probes:
                values, expected = formulas(dict(zip(symbols, probe, strict=True))), call(*probe)
                # Among many rates, some are small differences of large terms.
                rounding = ROUNDING * np.abs(expected).max() * is_large
                np.testing.assert_allclose(values, expected, 10 * NEWTON, rounding)
            return traced
        except Exception as error:  # whatever the stand-ins cannot do
            _tell_untraced(name, error)
    whole = None
    if is_large:
        whole = vectorised(function, binding, start[1 : 1 + count], jacobian, sparsity, name)
    bare = dataclasses.replace(definition(symbols[1 : 1 + count]), text="", function=whole)
    if count <= MOST_DENSE:
        rates = _opaque(call, symbols, sizes, probes, name)
        return dataclasses.replace(bare, equations=dict(zip(initial, rates, strict=True)))
    if not whole:
        raise InputError(
            f"{name} has more than {MOST_DENSE} states. So it must be a flow that does not depend "
            "on the time, with a rate for each state, and each may read only a few others."
        )
    return bare


def _tell_untraced(name: str, error: Exception) -> None:
    if delaying.calls.is_used:
        raise InputError(
            f"{name} has a delay, so it must be traced, but that fails: {error!r}. "
            "Use only arithmetic and the functions of math and NumPy on states and parameters."
        ) from None
    logging.getLogger("contin").warning(
        "%s could not be traced, so it is called with finite differences. "
        "That is slower and less accurate.",
        name,
    )


def _opaque(
    call: Function, symbols: list[Expr], sizes: Array, probes: Array, name: str
) -> list[Expr]:
    """One external function for each state. Whether time matters is found by trying."""
    values = [attempt(call, probe) for probe in probes]
    times = [attempt(call, [1000 * probe[0] ** 3, *probe[1:]]) for probe in probes]
    first = int(
        all(np.array_equal(a, b, equal_nan=True) for a, b in zip(values, times, strict=True))
    )

    def output(index: int) -> Expr:
        def entry(*arguments: float) -> float:
            return float(call(*[0.0] * first, *arguments)[index])

        return external(
            External(f"{name}{index}", entry, (_DIFFERENCE_FLOOR * sizes[first:]).tolist()),
            symbols[first:],
        )

    return [output(index) for index in range(max(map(np.size, values)))]

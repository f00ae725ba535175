"""A large model from a Python function that takes and returns whole arrays."""

from typing import Any

import numpy as np

from branches.errors import InputError
from contin.model.expressions.external import Vectorised, attempt
from contin.model.readers.python.binding import Binding, Function
from contin.model.values import Array

_SPREAD, _NUDGE = 0.3, 1e-4  # of the states at which a pattern is sought, and of one at a time
_MOST_READ = 50  # states, by a rate on average


def _square(matrix: Any, size: int, what: str) -> Any:
    from scipy.sparse import csr_array

    try:
        found = csr_array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a matrix, not {type(matrix).__name__}.") from None
    if found.shape != (size, size):
        raise InputError(f"{what} must have the shape {(size, size)}, not {found.shape}.")
    return found


def _pattern_by_trial(rates: Function, parameters: Array, states: Array) -> Any:
    """Each state is moved in turn. None, if the rates read too many."""
    from scipy.sparse import coo_array

    rows, columns = [], []
    for state in states:
        here, count = rates(parameters, state), 0
        for k in range(len(state)):
            moved = state.copy()
            moved[k] += _NUDGE * (abs(state[k]) or 1)
            rows.append(changed := np.flatnonzero(rates(parameters, moved) != here))
            columns.append(0 * changed + k)
            if (count := count + len(changed)) > _MOST_READ * len(state):
                return None
    places = np.concatenate(rows), np.concatenate(columns)
    return coo_array((np.ones(len(places[0])), places), (len(here),) * 2)


def vectorised(
    function: Function, binding: Binding, start: Array, jacobian: Any, sparsity: Any, name: str
) -> Vectorised | None:
    """None, if it depends on the time or is not sparse."""
    n, random = len(start), np.random.default_rng(0)

    def rates(parameters: Array, state: Array, time: float = 0.0) -> Array:
        return np.array(
            binding.call(function, time, state.copy(), *parameters), dtype=float
        ).ravel()

    def matrix(parameters: Array, state: Array) -> Any:
        return _square(binding.call(jacobian, 0.0, state.copy(), *parameters), n, "The Jacobian")

    # Away from the model's own values, at which terms may happen to vanish.
    parameters = np.array([value or _SPREAD for value in binding.parameters.values()])
    states = start + (np.abs(start).max() or 1) * random.uniform(0, _SPREAD, (2, n))
    here, later = (attempt(rates, [parameters, states[0], time]) for time in (0.0, 1 / _SPREAD))
    if np.shape(here) != (n,) or not np.array_equal(here, later):
        return None
    if jacobian is None:
        pattern = _pattern_by_trial(rates, parameters, states) if sparsity is None else sparsity
    else:
        try:
            pattern = sum(abs(matrix(parameters, state)) for state in states)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The Jacobian of {name} must take its arguments: {error!r}."
            ) from error
    if pattern is None:
        return None
    found = Vectorised(rates, matrix if jacobian else None, _square(pattern, n, "The sparsity"))
    _check(found, parameters, states[0], name)
    return found


def _check(function: Vectorised, parameters: Array, state: Array, name: str) -> None:
    """A wrong Jacobian or pattern would give a wrong diagram, so compare with a difference."""
    from contin.model.large.called import CalledField

    field = CalledField(function, len(state), ())
    pattern, entries = field.pattern, field.derivatives(parameters, state).entries
    change = _NUDGE * np.abs(state).max() * np.random.default_rng(1).uniform(-1, 1, len(state))
    found = (
        function.rates(parameters, state + change) - function.rates(parameters, state - change)
    ) / 2
    terms = entries * change[pattern.columns]
    expected, sizes = (np.bincount(pattern.rows, x) for x in (terms, np.abs(terms)))
    if len(
        wrong := np.flatnonzero(np.abs(found - expected) > _NUDGE * (sizes + _NUDGE * sizes.max()))
    ):
        what = "Jacobian" if function.jacobian else "sparsity"
        raise InputError(f"The {what} does not agree with {name}, first in row {wrong[0]}.")

"""Chooses how a Python function is called: by its arguments' names, and by trying."""

import logging
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from branches.errors import InputError
from contin.model.large.system import LEAST_LARGE
from contin.model.readers import limits
from contin.model.readers.python.binding import (
    NO_TIME,
    ORDERS,
    STATE_FIRST,
    TIME_FIRST,
    Arguments,
    Binder,
    Binding,
    Function,
    matched,
    numbered,
)
from contin.model.readers.python.given import Given, read_given
from contin.model.readers.python.unpacking import unpacked_names
from contin.model.values import Array

_TIME_NAMES = ("t", "time", "")  # without underscores: `_` stands for a time that is not used
_STATE_NAMES = ("y", "Y", "u", "U", "state", "states")
_NUDGES = (0.07, 0.31)  # of an argument's size, to see whether the function reads it
_ASK = 'State the order with order="t, y", order="y, t" or, if it takes no time, order="y".'


class Trial(NamedTuple):
    """A binding that runs, and what its result depends on."""

    binding: Binding
    reads_time: bool
    reads_state: bool
    parameters_read: int

    def merit(self) -> tuple[bool, bool, int]:
        """An array that stands in for a number may broadcast, so containers come last."""
        is_spread = not any(filling.container for filling in self.binding.fillings)
        return self.parameters_read > 0, is_spread, self.parameters_read


def evaluate(function: Function, binding: Binding, count: int, point: Any) -> Array:
    """At a point that holds time, `count` states and the parameters."""
    if any(filling.container == "mapping" for filling in binding.fillings):
        function = getattr(function, "py_func", function)  # Numba takes no plain dict
    time, *rest = point
    result = binding.call(function, time, np.array(rest[:count]), *rest[count:])
    if result is None:
        raise TypeError("it returns nothing")
    return np.array(result, dtype=float).ravel()


@dataclass(frozen=True)
class _Chooser:
    function: Function
    name: str
    arguments: Arguments
    initial: Given
    given: Given

    def chosen(self, order: str | None) -> Binding:
        first, second = [*self.arguments.positional, "?", "?"][:2]
        if order:
            return self._best(order).binding
        if first.strip("_") in _TIME_NAMES:
            return self._best(TIME_FIRST).binding
        if second.strip("_") in _TIME_NAMES:
            return self._with_time_second()
        defaults = self.arguments.numeric_defaults
        if second in self.given.names or (second in defaults and first not in defaults):
            if (timeless := self._working(NO_TIME)) and timeless.reads_state:
                return timeless.binding
        return self._without_names(second)

    def _with_time_second(self) -> Binding:
        """As for odeint, unless that `t` proves to be the state: a temperature, say."""
        named = self._working(STATE_FIRST)
        if not (named and named.reads_state):
            if (other := self._working(TIME_FIRST)) and other.reads_state:
                return self._assumed(other.binding)
        return (named or self._best(STATE_FIRST)).binding

    def _without_names(self, second: str) -> Binding:
        """As for solve_ivp if that works, and otherwise only an order that leaves no doubt."""
        working = {order: trial for order in ORDERS if (trial := self._working(order))}
        usual = working.pop(TIME_FIRST, None)
        others = [trial for trial in working.values() if trial.reads_state]
        if usual and (not others or second in _STATE_NAMES):
            return usual.binding
        if usual and usual.reads_state:
            return self._assumed(usual.binding) if usual.reads_time else usual.binding
        most = max((trial.parameters_read for trial in others), default=0)
        others = [trial for trial in others if trial.parameters_read == most]
        if len(others) == 1 and not others[0].reads_time:
            return self._assumed(others[0].binding) if usual else others[0].binding
        if usual:
            return self._assumed(usual.binding)
        try:
            if not working:
                self._best(TIME_FIRST if self._could_take_time() else NO_TIME)
        except InputError as error:
            raise InputError(f"{error}\nIs that the wrong order? {_ASK}") from error
        raise InputError(f"Cannot tell which argument of {self.name} is time, if any. {_ASK}")

    def _could_take_time(self) -> bool:
        leading = self.arguments.positional[:2]
        has_room = len(leading) == 2 or self.arguments.takes_more
        return has_room and not set(leading[1:]) & set(self.given.names)

    def _assumed(self, binding: Binding) -> Binding:
        doubt = f"its names leave the order open, so it is called as {binding.shown(self.name)}."
        return replace(binding, doubt=f"{doubt} {_ASK} {binding.doubt}".strip())

    def _working(self, order: str) -> Trial | None:
        try:
            trial = self._best(order)
        except InputError:
            return None
        # With unrelated names, f(t, y, a) and one parameter too many looks just like f(y, a, b).
        return None if order == NO_TIME and trial.binding.renames else trial

    def _best(self, order: str) -> Trial:
        """Of the bindings that run, the first with the greatest merit."""
        leading = len(order.split(","))
        head = f"Cannot call {self.name}({order}, ...):"
        if len(self.arguments.positional) < leading and not self.arguments.takes_more:
            raise InputError(f"{head} it has too few arguments.")
        rest = self.arguments.after(leading)
        bindings, refusals = Binder(self.function, order, rest, self.initial, self.given).bindings()
        if not bindings:
            raise InputError(f"{head} {[*refusals, 'it has no argument for the parameters.'][0]}")
        trials, failures = list[Trial](), list[InputError]()
        for is_scalar in [False, True][: 1 + (len(self.initial.values) == 1)]:
            for binding in bindings:
                try:
                    trials.append(self._trial(replace(binding, has_scalar_state=is_scalar)))
                except InputError as failure:
                    failures.append(failure)
                if trials and trials[-1].parameters_read == len(self.given.values):
                    break
            if trials:
                return max(trials, key=Trial.merit)
        reasons = [f"{head} {refusal}" for refusal in refusals[-1:]]
        reasons += map(str, failures[: len(bindings)])
        raise InputError("\n".join(reasons)) from failures[0].__cause__

    def _trial(self, binding: Binding) -> Trial:
        count, shown = len(self.initial.values), binding.shown(self.name)
        start = np.array([0.0, *self.initial.values, *binding.parameters.values()])
        try:
            returned = len(evaluate(self.function, binding, count, start))
        except Exception as error:
            raise InputError(f"{shown} fails at the initial state: {error!r}.") from error
        if returned != count:
            raise InputError(f"{shown} returns {returned} values for {count} states.")
        # Unequal steps, so that no difference of two arguments stays zero.
        steps = np.where(start != 0, np.abs(start), 1) * np.linspace(1, 2, len(start))

        def reads(part: slice) -> bool:
            for nudge in _NUDGES:
                points = np.array([start + nudge * steps] * 2)
                points[1, part] += nudge * steps[part]
                try:
                    here, there = (evaluate(self.function, binding, count, p) for p in points)
                except Exception:
                    return True  # nothing shows that it does not
                if not np.array_equal(here, there, equal_nan=True):
                    return True
            return False

        numbers = enumerate(binding.parameters, 1 + count)
        read = {name for k, name in numbers if reads(slice(k, k + 1))}
        spread = {f.parameters[0] for f in binding.fillings if not f.container}
        for filling in binding.fillings:
            is_guess = filling.container and filling.argument not in binding.arguments.required
            if is_guess and not read - spread:  # an option, such as `verbose`, took them
                raise InputError(f"{shown} does not read '{filling.argument or '*args'}'.")
        return Trial(binding, reads(slice(1)), reads(slice(1, 1 + count)), len(read))

    def state_names(self, binding: Binding) -> list[str]:
        """Those given; or those that the function unpacks the state into; or y0, y1, ..."""
        values, given = self.initial.values, self.initial.names
        inner = (
            []
            if len(values) >= LEAST_LARGE
            else unpacked_names(
                lambda state: binding.call(self.function, 0.0, state, *binding.parameters.values()),
                values,
            )
        )
        if given:
            if any(given.index(k) != inner.index(n) for k, n in matched(given, inner).items()):
                logging.getLogger("contin").warning(
                    "%s unpacks its state as (%s), but `initial` names it in the order (%s).",
                    *(self.name, ", ".join(name or "_" for name in inner), ", ".join(given)),
                )
            return given
        place = int(binding.order == TIME_FIRST)
        stem = "".join(self.arguments.positional[place : place + 1]).strip("_") or "y"
        taken = {"t", *binding.parameters, *binding.unused_defaults()}
        for names in (inner, [stem]):
            if len(names) == len(values) and all(names) and not taken & set(names):
                return names
        return numbered(stem, len(values), taken)


def bind(
    function: Function, initial: Any, parameters: Any, order: str | None, name: str
) -> tuple[Binding, dict[str, float]]:
    """How to call the function, and its initial state by name."""
    if not callable(function):
        raise InputError(f"The function must be callable, not {type(function).__name__}.")
    spellings = {known.replace(" ", ""): known for known in ORDERS}
    if order is not None and not (order := spellings.get(str(order).replace(" ", ""))):
        raise InputError('The order must be "t, y", "y, t" or "y".')
    state, given = read_given(initial, "initial"), read_given(parameters, "parameters")
    if not state.values:
        raise InputError("`initial` must hold a value for each state.")
    if len(state.values) > limits.STATES:
        raise InputError(f"{name} has more than {limits.STATES} states.")
    # Numba would compile anew for each trial, and does not check indices.
    source = getattr(function, "py_func", function)
    chooser = _Chooser(source, name, Arguments.of(source), state, given)
    try:
        binding = chooser.chosen(order)
    except InputError as error:
        # A decorator that supplies arguments has another signature than the one it shows.
        outer = Arguments.of(source, follow_wrapped=False)
        if outer == chooser.arguments or not outer.positional:
            raise
        chooser = replace(chooser, arguments=outer)
        try:
            binding = chooser.chosen(order)
        except InputError:
            raise error from error.__cause__
    if binding.doubt:
        logging.getLogger("contin").warning("%s: %s", name, binding.doubt)
    return binding, dict(zip(chooser.state_names(binding), state.values, strict=True))

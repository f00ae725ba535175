"""What a diagram can show on its vertical axis: a state, an output, or a formula of them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from branches.contents import Contents
from branches.extremes import extremes
from branches.formulas import Column, Formula
from branches.names import WIDE, Names, axis_label
from branches.parts import CONNECTIONS, Array, Branch, Point

PERIOD, FREQUENCY = "#period", "#frequency"  # which no name of a model can be
_CONSTANTS = {"pi": np.pi}
_ENDLESS = ("SNIC", *CONNECTIONS)  # where the period is infinite


def _are_iterates(times: Array) -> bool:
    return np.array_equal(times, np.arange(len(times)))


def is_of_a_map(branch: Branch) -> bool:
    """Whether its profiles hold a map's iterates, and not samples of a flow's cycle."""
    return branch.times is not None and _are_iterates(branch.times[0])


def is_rough(part: Branch | Point) -> bool:
    """Whether its profiles jump, or do not close, so that they cannot be interpolated."""
    may_be_open = part._is_open if isinstance(part, Branch) else len(part.saddles) > 1
    return may_be_open or bool(part.turns and (part.turns.resets or part.turns.winding))


def _ends_cycles(graph: Contents, point: Point) -> bool:
    return any(b.kind == "cycle" and point.id in (b.start, b.end) for b in graph.branches)


class Quantity:
    """`observed` are the names of the states and outputs."""

    def __init__(
        self,
        text: str,
        observed: Iterable[str],
        parameters: Iterable[str],
        labels: Mapping[str, str],
    ) -> None:
        self._observed, self._labels = dict.fromkeys(observed), labels
        own, others = Names(self._observed, labels), Names(parameters, labels)
        words = {"period": PERIOD, "frequency": FREQUENCY}

        def find(word: str) -> str:
            """States come first, and the cycles' period before a parameter of that name."""
            if word in self._observed or word in words.values():
                return word
            if word in others.names and word.lower() not in words:
                return word
            if not own.matches(word):
                if word.lower() in words:
                    return words[word.lower()]
                if others.matches(word):
                    return others.find(word, "parameter")
                if word.lower() in _CONSTANTS:
                    return word.lower()
                Names([*self._observed, *words], labels).find(word, "state")
            return own.find(word, "state")

        is_name = own.matches(text := str(text).strip()) or re.fullmatch(r"#?\w+", text)
        self.text, self.name = text, find(text) if is_name else None
        self._formula = Formula("w", lambda _: str(self.name)) if is_name else Formula(text, find)
        self.names = [name for _, name in self._formula.columns]

    @classmethod
    def of(cls, graph: Contents, text: str) -> Quantity:
        parameters = [name for name in [*graph.values, *graph.ranges] if name not in graph.states]
        return cls(text, graph._observed, parameters, graph.labels)

    @property
    def needs_cycles(self) -> bool:
        return bool({PERIOD, FREQUENCY} & {*self.names})

    @property
    def is_period(self) -> bool:
        return PERIOD in self.names and FREQUENCY not in self.names

    def label(self, width: int = WIDE) -> str:
        if self.name in (PERIOD, FREQUENCY):
            return str(self.name)[1:]
        if self.name:
            return axis_label(self._labels.get(self.name, self.name), width)
        typeset = self._formula.typeset() if len(self.text) <= width else None
        return f"${typeset}$" if typeset else axis_label(self.text, width)

    def _constants(
        self, graph: Contents, part: Branch | Point, period: Any, cycle: Any
    ) -> dict[Column, Any]:
        """The columns that have one value on a solution. `cycle` has its extremes, if it is one."""
        state = part.states if isinstance(part, Branch) else part.state
        with np.errstate(divide="ignore"):
            timing = {PERIOD: np.where(np.isinf(period), np.nan, period), FREQUENCY: 1 / period}
        values = {}
        for extreme, name in self._formula.columns:
            if name not in self._observed:
                values[extreme, name] = {**_CONSTANTS, **graph.values, **part.parameters, **timing}[
                    name
                ]
            elif not cycle:
                values[extreme, name] = state[name]
            elif extreme:
                values[extreme, name] = (cycle.minima if extreme == "min" else cycle.maxima)[name]
        return values

    def _over_cycles(
        self,
        constants: Mapping[Column, Any],
        profiles: Mapping[str, Array],
        cycle: Any,
        is_map: bool,
        is_rough: bool,
    ) -> list[Any]:
        """The maxima and minima, or a map's iterates, or the one value that each cycle has."""
        columns = self._formula.columns
        moving = {name: profiles[name] for part, name in columns if (part, name) not in constants}
        if not moving:
            return [self._formula(constants)]
        if self.name and not is_map:
            return [cycle.maxima[self.name], cycle.minima[self.name]]
        fixed = {column: np.reshape(value, (-1, 1)) for column, value in constants.items()}

        def columns_of(states: Mapping[str, Array]) -> dict[Column, Any]:
            return fixed | {("", name): values.astype(float) for name, values in states.items()}

        if is_map:
            return list(self._formula(columns_of(moving)).T)
        ends = extremes(
            lambda x: self._formula(columns_of(x)), moving, cycle.minima, cycle.maxima, is_rough
        )
        is_unbounded = self._formula.passes_pole(columns_of(moving))
        return [np.where(is_unbounded, np.nan, end) for end in ends[::-1]]

    def along(self, graph: Contents, branch: Branch) -> list[Array]:
        """The lines that stand for a branch. A stable equilibrium has the frequency zero."""
        if branch.times is None:
            is_still = branch.stable or branch._is_connection
            period = np.full(len(branch), np.inf if is_still else np.nan)
            lines = [self._formula(self._constants(graph, branch, period, None))]
        else:
            period = np.array(branch.period) * (np.inf if branch._is_connection else 1)
            for row, end in ((0, branch.start), (-1, branch.end)):
                if FREQUENCY in self.names and end.rstrip("0123456789") in _ENDLESS:
                    period[row] = np.inf
            constants = self._constants(graph, branch, period, branch)
            lines = self._over_cycles(
                constants, branch.profiles, branch, is_of_a_map(branch), is_rough(branch)
            )
        lines = [
            np.where(np.isfinite(line), line, np.nan) + np.zeros(len(branch)) for line in lines
        ]
        return [line for line in lines if not np.isnan(line).all()]

    def at(self, graph: Contents, point: Point) -> float:
        """A point's height: on a cycle, the greatest."""
        cycle, omega = point.cycle, point.coefficients.get("omega")
        period = np.float64(cycle.period if cycle else 2 * np.pi / omega if omega else np.nan)
        # Where cycles end on it, the longest of their periods gives it a place.
        if (point.type in _ENDLESS or point._is_connection) and (
            FREQUENCY in self.names or (point._is_connection and not _ends_cycles(graph, point))
        ):
            period = np.float64(np.inf)
        constants = self._constants(graph, point, period, cycle)
        if not cycle:
            return float(self._formula(constants))
        is_map = _are_iterates(cycle.times)
        profiles = {name: values[None, :-1] for name, values in cycle.states.items()}
        return float(np.max(self._over_cycles(constants, profiles, cycle, is_map, is_rough(point))))

    def at_saddles(self, graph: Contents, point: Point) -> list[float]:
        """The heights of a point's saddles, which have no period or frequency."""
        rests = (replace(point, state=saddle.state) for saddle in point.saddles)
        period = np.float64(np.nan)
        return [float(self._formula(self._constants(graph, x, period, None))) for x in rests]

    def over(self, columns: Mapping[str, Any]) -> Any:
        """Its values along a trajectory, which has none of a whole cycle's."""
        return self._formula(
            {
                (extreme, name): np.nan if extreme else {**_CONSTANTS, **columns}.get(name, np.nan)
                for extreme, name in self._formula.columns
            }
        )

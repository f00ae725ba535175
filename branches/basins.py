"""The basins of a model's attractors within a box of starts: the results, their tables and JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from branches.parts import Array
from branches.rows import Row, finite_json, text_table

ESCAPED, UNDECIDED = -1, -2
OTHER_OUTCOMES = {ESCAPED: "escaped", UNDECIDED: "undecided"}


def share_error(count: Any, total: int) -> Any:
    """The binomial standard error, with half a start added to each side so that it is never 0."""
    return np.sqrt((count + 0.5) * (total - count + 0.5) / (total + 1) ** 3)


@dataclass(frozen=True, eq=False, repr=False)
class Basin:
    """One attractor, with the `count` of the starts that reach it. `states` lie on it."""

    name: str
    share: float
    error: float
    count: int
    states: Mapping[str, Array]

    def __repr__(self) -> str:
        return f"<Basin of {self.name}: {self.share:.4f} +- {self.error:.4f}>"


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """`outcomes` gives each start's position in `attractors`; -1 escaped, and -2 is undecided."""

    name: str
    box: Mapping[str, tuple[float, float]]
    attractors: tuple[Basin, ...]
    starts: Mapping[str, Array]
    outcomes: Any
    saddles: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def escaped(self) -> int:
        return int((self.outcomes == ESCAPED).sum())

    @property
    def undecided(self) -> int:
        return int((self.outcomes == UNDECIDED).sum())

    def _counts(self) -> dict[str, int]:
        others = {name: getattr(self, name) for name in OTHER_OUTCOMES.values()}
        return {each.name: each.count for each in self.attractors} | {
            name: count for name, count in others.items() if count
        }

    def table(self) -> str:
        total = len(self.outcomes)
        return text_table(
            [
                {"outcome": name, "share": f"{count / total:.4f}"}
                | {"error": f"{share_error(count, total):.4f}", "starts": count}
                for name, count in self._counts().items()
            ]
        )

    def _shares(self) -> Row:
        attractors = [
            {name: getattr(each, name) for name in ("name", "share", "error", "count")}
            | {"minima": {name: float(values.min()) for name, values in each.states.items()}}
            | {"maxima": {name: float(values.max()) for name, values in each.states.items()}}
            for each in self.attractors
        ]
        others = {"escaped": self.escaped, "undecided": self.undecided}
        return {"attractors": finite_json(attractors), **others}

    def _head(self) -> Row:
        box = {name: list(ends) for name, ends in self.box.items()}
        return {"format": 1, "model": self.name, "box": box, "starts": len(self.outcomes)}

    def to_dict(self) -> Row:
        """What `--json` prints."""
        return self._head() | self._shares() | {"notes": list(self.notes)}

    def __repr__(self) -> str:
        return f"<Basins of {self.name}: {', '.join(self._counts())}>"


@dataclass(frozen=True, eq=False, repr=False)
class OutcomesAlong:
    """Those at each value. An attractor keeps its name from one to the next."""

    parameter: str
    values: Array
    basins: tuple[Outcomes, ...]

    @property
    def shares(self) -> dict[str, Array]:
        """Of each attractor at every value, then of the starts that escaped or are undecided."""
        counts, total = [each._counts() for each in self.basins], len(self.basins[0].outcomes)
        names = dict.fromkeys(name for each in counts for name in each)
        return {
            name: np.array([each.get(name, 0) for each in counts]) / total
            for name in sorted(names, key=lambda name: name in OTHER_OUTCOMES.values())
        }

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for each in self.basins for note in each.notes))

    def table(self) -> str:
        first, shares = self.basins[0], self.shares
        label, total = first.labels.get(self.parameter, self.parameter), len(first.outcomes)
        rows = [
            {f"{label} ": f"{value:.6g}"}
            | {name: f"{each[k]:.4f}" for name, each in shares.items()}
            for k, value in enumerate(self.values)
        ]
        largest = share_error(total / 2, total)
        return f"{text_table(rows)}\n(The error of a share is at most {largest:.4f}.)"

    def to_dict(self) -> Row:
        """What `--json` prints."""
        pairs = zip(self.values.tolist(), self.basins, strict=True)
        along = [{"parameters": {self.parameter: v}, **each._shares()} for v, each in pairs]
        return self.basins[0]._head() | {"along": along, "notes": list(self.notes)}

    def __repr__(self) -> str:
        return f"<Basins along {self.parameter}: {', '.join(self.shares)}>"

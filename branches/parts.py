"""The parts of a diagram: points, branches, cycles, saddles and regions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from branches.invasions import Community, invasion_graph
from branches.names import Names
from branches.rows import Row, beside, data_frame, html_table

if TYPE_CHECKING:
    import networkx
    import pandas

Array = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complex128]
CONNECTIONS = ("HOM", "HET")  # the types of point, and the kinds of curve, that join saddles


def assignments(values: Mapping[str, float], digits: int = 7) -> str:
    return ", ".join(f"{name}={value:.{digits}g}" for name, value in values.items())


@dataclass(frozen=True)
class Turns:
    """What is counted in one period of a forced response, a rotation, or a cycle with resets.

    `winding` holds the whole turns of each angle that makes any. `locking` is (p, q) if a response
    makes p oscillations of its own in q periods of the forcing. p is 0 at rest, and for a cell that
    does not fire.
    """

    winding: Mapping[str, int]
    resets: int = 0
    locking: tuple[int, int] | None = None

    @property
    def ratio(self) -> str:
        return "{}:{}".format(*self.locking) if self.locking else ""

    def __str__(self) -> str:
        words = [f"locked {self.ratio}"] * bool(self.locking and self.locking[0])
        words += [f"{name} winds {count:+d}" for name, count in self.winding.items()]
        return ", ".join(
            words + [f"{self.resets} reset{'s' * (self.resets > 1)}"] * bool(self.resets)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Cycle:
    """One period of a periodic solution. `multipliers` leaves out a flow's trivial one."""

    period: float
    times: Array
    states: Mapping[str, Array]
    minima: Mapping[str, float]
    maxima: Mapping[str, float]
    multipliers: ComplexArray

    def __getitem__(self, name: str) -> Array:
        return self.states[Names(self.states).find(name, "state")]

    def __repr__(self) -> str:
        spans = ", ".join(
            f"{n} {low:.4g} to {self.maxima[n]:.4g}" for n, low in self.minima.items()
        )
        return f"<Cycle of period {self.period:.7g}: {spans}>"


@dataclass(frozen=True, eq=False, repr=False)
class Saddle:
    """An equilibrium that a homoclinic or heteroclinic orbit leaves or nears.

    `spectrum` holds its eigenvalues, the least stable first. The two that lead the orbit in and
    out have real parts whose sum is `quantity`, and it `is_focus` if one of them is complex.
    """

    state: Mapping[str, float]
    spectrum: ComplexArray
    quantity: float
    is_focus: bool
    branch: str | None = None  # in one parameter, the id of the equilibria on which it lies

    def __repr__(self) -> str:
        where = f" on {self.branch}" if self.branch else ""
        return f"<Saddle{'-focus' * self.is_focus}{where} at {assignments(self.state)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Point:
    """A node of the branch graph. docs/points.md explains the types and their coefficients.

    `spectrum` holds the eigenvalues of an equilibrium, or the multipliers of a cycle or fixed
    point, the least stable first. docs/questions.md explains the fields from `sensitivity` to
    `proof`, which are filled on request.
    """

    id: str
    type: str
    parameters: Mapping[str, float]
    state: Mapping[str, float]
    spectrum: ComplexArray
    subtype: str | None = None
    reason: str | None = None
    kind: str | None = None
    stable: bool | None = None
    period: float | None = None
    coefficients: Mapping[str, float] = field(default_factory=dict)
    cycle: Cycle | None = None
    physical: bool = True
    sensitivity: Mapping[str, float] | None = None  # NaN where there is no derivative
    elasticity: Mapping[str, float] | None = None
    enclosure: tuple[float, float] | None = None
    proof: str | None = None  # what is proved, or why nothing is
    turns: Turns | None = None
    saddles: tuple[Saddle, ...] = ()  # of a connection, in the order in which it visits them

    @property
    def _is_connection(self) -> bool:
        """Whether its `period` is only the duration at which an endless orbit was cut."""
        return bool(self.saddles) or self.type in (*CONNECTIONS, "NCH") or self.kind in CONNECTIONS

    @property
    def _nature(self) -> list[str | None]:
        """The subtype and the saddles, in words that do not repeat each other."""
        count, known = len(self.saddles), [s.branch for s in self.saddles if s.branch]
        if count < 2 and not known:
            return [self.subtype]
        noun = "saddles" if count > 1 else "saddle-focus" if self.saddles[0].is_focus else "saddle"
        text = f"{count} " * (len(known) < count) + noun + f" on {', '.join(known)}" * bool(known)
        return [text] if self.subtype in ("saddle", noun) else [self.subtype, text]

    @property
    def details(self) -> str:
        """What there is to say besides type and place."""
        stability = {True: "stable", False: "unstable", None: None}[self.stable]
        numbers = {"period": self.period} if self.period and not self._is_connection else {}
        ending = f"ends ({self.reason})" if self.reason else None
        words = [*self._nature, " ".join(filter(None, [stability, self.kind, ending]))]
        words += [str(self.turns or "")] + ["unphysical"] * (not self.physical)
        return ", ".join(filter(None, [*words, assignments(numbers | dict(self.coefficients), 6)]))

    def __repr__(self) -> str:
        place = f"{self.id} at {assignments(self.parameters or self.state)}"
        return f"<Point {place}: {self.details}>" if self.details else f"<Point {place}>"

    def _repr_html_(self) -> str:
        return html_table(point_rows([self], list(self.state), {}))


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """The stretch of a curve between two neighbouring points, with one row for each step.

    `unstable` counts the unstable directions; on a curve of bifurcations, besides the critical
    ones. For cycles, `states` holds one point of each orbit and `profiles` a coarse copy of all of
    it, at `times`. `trusted` says where the multipliers are accurate.
    """

    id: str
    kind: str
    start: str
    end: str
    stable: bool
    unstable: int
    parameters: Mapping[str, Array]
    states: Mapping[str, Array]
    spectrum: ComplexArray
    subtype: str | None = None
    period: Array | None = None
    minima: Mapping[str, Array] = field(default_factory=dict)
    maxima: Mapping[str, Array] = field(default_factory=dict)
    times: Array | None = None
    profiles: Mapping[str, Array] = field(default_factory=dict)
    trusted: NDArray[np.bool_] | None = None
    physical: bool = True  # or else it has negative amounts, or lies beyond a pole
    turns: Turns | None = None

    def __len__(self) -> int:
        return len(self.spectrum)

    def __getitem__(self, name: str) -> Array:
        """The values of a varied parameter, a state or an output."""
        columns = {**self.parameters, **self.states}
        return columns[Names(columns).find(name, "parameter or state")]

    @property
    def _is_connection(self) -> bool:
        """Whether its `period` is only the duration at which an endless orbit was cut."""
        return self.kind in CONNECTIONS

    @property
    def _is_open(self) -> bool:
        """Whether its orbits run from one saddle to another."""
        return self.kind == "HET" and self.subtype != "approximate"

    def cycle(self, row: int) -> Cycle:
        """The cycle in one row. An orbit from one saddle to another is not closed."""
        if self.times is None or self.period is None:
            raise ValueError(f"Branch {self.id} holds no cycles.")
        period = float(self.period[row])
        return Cycle(
            period=period,
            times=self.times[row] if self._is_open else np.append(self.times[row], period),
            states={
                name: values[row] if self._is_open else self._closed(name, row)
                for name, values in self.profiles.items()
            },
            minima={name: float(values[row]) for name, values in self.minima.items()},
            maxima={name: float(values[row]) for name, values in self.maxima.items()},
            multipliers=self.spectrum[row],
        )

    def _closed(self, name: str, row: int) -> Array:
        """An angle comes back whole turns further on. Any other state comes back as it was."""
        values = self.profiles[name][row]
        last = values[0]
        if self.turns and (count := self.turns.winding.get(name)):
            last = last + count * (self.maxima[name][row] - self.minima[name][row])
        return np.append(values, last)

    def to_pandas(self) -> pandas.DataFrame:
        return data_frame(branch_rows([self]))

    def __repr__(self) -> str:
        stability = "stable" if self.stable else "unstable"
        extent = f"{self.start} to {self.end}, {len(self)} points"
        return f"<Branch {self.id}: {stability} {self.kind}, {extent}>"


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """A part of a line or a plane with one set of attractors, and one verdict on permanence.

    On a line it has a `range`. In a plane it has `rings`: its outline, then its holes.
    """

    id: str
    attractors: tuple[str, ...]
    rings: tuple[Array, ...]
    inside: tuple[float, ...]  # a point well within it
    range: tuple[float, float] | None = None
    permanent: bool | None = None
    reason: str | None = None  # for that verdict; only population models have one
    communities: tuple[Community, ...] = ()  # on a line, at the point `inside`

    @property
    def label(self) -> str:
        return " | ".join(self.attractors)

    def invasion_graph(self) -> networkx.DiGraph:
        """A node for each set of species. An edge holds the `invaders` that may lead along it."""
        return invasion_graph(self.communities)

    @property
    def _number(self) -> str:
        """What figures write on it."""
        return self.id.removeprefix("region")

    def __repr__(self) -> str:
        return f"<Region {self.id}: {self.label}>"


def point_rows(
    points: Iterable[Point], states: Sequence[str], labels: Mapping[str, str]
) -> list[Row]:
    """For reading. A cycle shows the range of each state."""
    rows = []
    for point in points:
        cells = {name: f"{value:.10g}" for name, value in point.parameters.items()}
        for name in states:
            cells[name] = "-" if np.isnan(value := point.state[name]) else f"{value + 0:.6g}"
            if point.cycle and point.cycle.minima[name] < point.cycle.maxima[name]:
                cells[name] = f"{point.cycle.minima[name]:.3g}..{point.cycle.maxima[name]:.3g}"
        cells = {labels.get(name, name): cell for name, cell in cells.items()}
        rows.append(beside({"point": point.id}, cells, ["details"]) | {"details": point.details})
    return rows


def branch_rows(branches: Iterable[Branch]) -> list[Row]:
    rows = []
    for branch in branches:
        facts = {
            "branch": branch.id,
            "kind": branch.kind,
            "stable": branch.stable,
            "unstable": branch.unstable,
        }
        named = {**branch.parameters, **branch.states}
        for suffix, extremes in (("min", branch.minima), ("max", branch.maxima)):
            named |= {f"{suffix}({name})": values for name, values in extremes.items()}
        columns = beside(
            {} if branch.period is None else {"period": branch.period}, named, [*facts, "period"]
        )
        lists = zip(*(column.tolist() for column in columns.values()), strict=True)
        rows += [facts | dict(zip(columns, values, strict=True)) for values in lists]
    return rows

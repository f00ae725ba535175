"""Normal forms of doublings and torus points of cycles, from the equations of their family.

Nearby orbits are expanded in the amplitude w of the critical eigenfunction, and w changes from lap
to lap as a map's does. On a free, smooth cycle the pace of time changes with |w|^2 too (Iooss
1988). The eigenfunction has a root mean square of 1, in the model's own units.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from contin.core.collocation.chart import JOINT, MOMENT, PERIOD, Chart, at_end, at_start
from contin.core.collocation.cyclic import Relations
from contin.core.collocation.itinerary import itinerary_of
from contin.core.collocation.linearisation import Linearisation, stage_weights
from contin.core.collocation.orbit import unlogged
from contin.model.expressions.calculus import directional, jacobian
from contin.model.expressions.expression import Expr, Formulas, internal
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.boundary_value.problem import BoundaryValueProblem, orbit_of
from contin.problems.contract import Solution, criticality
from contin.tolerances import SAME_POINT, VISIBLE


class Derivatives:
    """The Jacobian and the multilinear forms of some expressions."""

    def __init__(self, roots: list[Expr], variables: list[Expr]) -> None:
        self.variables, self._size = variables, len(roots)
        self._vectors = [internal(f"v{order}_", len(variables)) for order in (1, 2, 3)]
        self._forms = [Formulas(sum(jacobian(roots, variables), []))]
        for vector in self._vectors:
            roots = directional(roots, dict(zip(variables, vector, strict=True)))
            self._forms.append(Formulas(roots))

    def __call__(self, at: dict[Expr, Any], *vectors: Any) -> Any:
        """With a row for each place. Without vectors, it is the Jacobian."""
        for symbols, vector in zip(self._vectors, vectors, strict=False):
            at = at | dict(zip(symbols, vector.T, strict=True))
        table = _table(self._forms[len(vectors)], at, len(at[self.variables[0]]))
        return table if vectors else table.reshape(len(table), self._size, -1)


def _table(formulas: Formulas, at: dict[Expr, Any], count: int) -> Any:
    values = formulas(at)
    table = np.empty((len(values), count), np.result_type(float, *values))
    for k, row in enumerate(values):
        table[k] = row
    return np.nan_to_num(table.T, copy=False, posinf=0, neginf=0)


class _Equations(NamedTuple):
    chart: Chart
    velocity: Formulas
    rates: Derivatives
    joint: Derivatives

    @classmethod
    def of(cls, setting: Setting, family: BoundaryValueProblem) -> _Equations:
        system = family.boundary_value(chart := family.chart(setting))
        ends = [*at_start(system.unknowns), *at_end(system.unknowns)]
        rates, joint = Derivatives(system.rates, system.unknowns), Derivatives(chart.joint, ends)
        return cls(chart, Formulas(chart.velocity), rates, joint)


class _Field(NamedTuple):
    """A term of the expansion, or its source."""

    stages: Any
    joints: Any  # a term's values after and before each; or what a source adds to the conditions

    def conj(self) -> _Field:
        return _Field(self.stages.conj(), self.joints.conj())


class Criticality(NamedTuple):
    coefficient: float
    share: float  # of its terms' sizes; negative where the new attractor is born gently

    @property
    def subtype(self) -> str:
        return criticality(self.share, SAME_POINT)


def cubic_share(terms: Any, weights: Array, eigenfunction: Any) -> tuple[float, float]:
    """The real part of their sum, and its share of their sizes."""
    total, size = float(terms.sum().real), np.abs(terms).sum()
    # Without this floor, a coefficient of one term alone would jump from -1 to 1.
    floor = VISIBLE * (weights @ (np.abs(eigenfunction) ** 2).sum(axis=1))
    return total, float(total / (size + floor))


class CycleForms(Protocol):
    def doubling(self) -> Criticality: ...

    def torus(self, angle: float) -> Criticality: ...


class CycleExpansion:
    """Vectors are in the chart."""

    def __init__(self, setting: Setting, cycle: Solution) -> None:
        family, orbit = cast(BoundaryValueProblem, cycle.problem), orbit_of(cycle)
        self._code = code = setting.system.once(
            ("expansion", family), lambda: _Equations.of(setting, family)
        )
        chart, own, self._breaks = code.chart, code.chart.active, list(orbit.breaks)
        is_log, sizes = orbit.signs[own] != 0, setting.sizes[own]

        def charted(values: Array) -> list[Array]:
            y = np.where(is_log, values[:, own] - np.log(sizes), values[:, own] / sizes)
            return [*y.T, *[np.ones(len(y))] * bool(orbit.breaks)]

        at = dict(zip(setting.system.parameters, cycle.parameters, strict=True))
        at |= zip(chart.sizes, sizes * np.where(is_log, orbit.signs[own], 1), strict=True)
        drift = orbit.drift + np.zeros(len(orbit.signs))
        at |= {PERIOD: cycle.period} | {x: drift[i] for i, x in chart.drifts.items()}
        values, times = orbit.values[:, 1:].reshape(-1, len(drift)), orbit.node_times[:, 1:].ravel()
        modes, guards, crossed, *_ = itinerary_of(setting, cycle.parameters, cycle.period, orbit)
        starts, ends = orbit.segments
        self._at = at | dict(zip(code.rates.variables, charted(values), strict=True))
        self._at |= zip(chart.modes, modes[ends[:-1].searchsorted(times)].T, strict=True)
        self._at[MOMENT], self._weights = times, stage_weights(orbit)
        self._slopes = np.where(is_log, unlogged(values, orbit.signs)[:, own], sizes)
        self._slopes[:, [i == setting.system.clock for i in own]] = 0
        self._jacobians = code.rates(self._at)
        self._linear = linear = Linearisation(orbit, self._jacobians)
        n, left = linear.transfers.shape[-1], -linear.transfers
        right = np.tile(np.eye(n), (len(left), 1, 1))
        if orbit.breaks:
            sides = [*charted(orbit(np.roll(starts, -1))), *charted(orbit(ends, before=True))]
            labels = [ends, ends == 1, guards, *modes.T, *crossed.T]
            symbols = [*code.joint.variables, *JOINT, *chart.modes, *chart.crossed]
            self._at_joints = at | dict(zip(symbols, [*sides, *labels], strict=True))
            right[self._breaks], self._before = np.split(code.joint(self._at_joints), 2, axis=2)
            left[self._breaks] = self._before @ linear.transfers[self._breaks]
        self._relations = Relations(left, right)
        self._is_free = chart.has_flow and not orbit.breaks

    def _form(self, *terms: _Field) -> _Field:
        joints = self._breaks and self._code.joint(self._at_joints, *(t.joints for t in terms))
        return _Field(self._code.rates(self._at, *(t.stages for t in terms)), np.array(joints))

    def _reduced(self, *sources: _Field) -> tuple[Any, list[Any], Any]:
        """With a column for each source. The last are the stages that they drive."""
        driven = self._linear.driven(np.stack([source.stages for source in sources], axis=-1))
        ends = self._linear.ends(driven)
        if self._breaks:
            joints = np.stack([source.joints for source in sources], axis=-1)
            ends[self._breaks] = -joints - self._before @ ends[self._breaks]
        return *self._relations.reduced(ends), driven

    def _term(self, first: Any, factor: complex, rests: Any = None, driven: Any = None) -> _Field:
        linear, breaks = self._linear, self._breaks
        points = self._relations.expanded(first, factor * first, rests)
        stages, before = linear.stages(points[:-1]), linear.transfers[breaks] @ points[:-1][breaks]
        if driven is not None:
            stages, before = stages + driven, before + linear.ends(driven[breaks])
        joints = np.concatenate([points[1:][breaks], before], axis=1)[..., 0]
        return _Field(stages.reshape(self._jacobians.shape[:2]), joints)

    def _closed(self, factor: complex) -> Any:
        return self._relations.left + factor * self._relations.right

    def _eigenfunction(self, multiplier: complex) -> tuple[_Field, Any]:
        """And the row that tells from a reduced source how much of it each lap gains."""
        left, _, right = np.linalg.svd(self._closed(multiplier))
        first, row = right[-1, :, None].conj(), left[:, -1].conj()
        q = self._term(first, multiplier)
        own = np.abs(q.stages[:, : self._slopes.shape[1]] * self._slopes)
        size = np.sqrt(self._weights @ (own**2).sum(axis=1))
        return _Field(q.stages / size, q.joints / size), row * size / (
            row @ self._relations.right @ first
        )

    def _response(self, source: _Field, factor: complex) -> _Field:
        reduced, rests, driven = self._reduced(source)
        return self._term(np.linalg.lstsq(self._closed(factor), reduced)[0], factor, rests, driven)

    def _mean(self, source: _Field) -> tuple[_Field, complex]:
        """The periodic response, and the change of pace without which there is none."""
        if not self._is_free:
            return self._response(source, 1), 0
        flow = _table(self._code.velocity, self._at, len(self._weights))
        reduced, rests, driven = self._reduced(source, source._replace(stages=flow))
        left, values, right = np.linalg.svd(self._closed(1))
        parts = left.T @ reduced
        mixture = np.array([[1], [-parts[-1, 0] / parts[-1, 1]]])
        first = right[:-1].T @ (parts[:-1] @ mixture / values[:-1, None])
        mean = self._term(first, 1, [rest @ mixture for rest in rests], driven @ mixture)
        return mean, mixture[1, 0]

    def _cubic(
        self, row: Any, q: _Field, pace: complex, sources: list[tuple[float, _Field]]
    ) -> tuple[float, float]:
        """Their weighted sum, with that of the pace; and its share of their sizes."""
        weights, fields = zip(*sources, strict=True)
        quicker = _Field(np.einsum("sij,sj->si", self._jacobians, q.stages), 0 * fields[0].joints)
        terms = row @ self._reduced(*fields, quicker)[0] * [*weights, pace]
        return cubic_share(terms, self._weights, q.stages)

    def doubling(self) -> Criticality:
        """c in w -> -w + c w^3, which is positive where the doubled cycle is stable."""
        q, row = self._eigenfunction(-1)
        second, pace = self._mean(self._form(q, q))
        sources = [(1 / 6, self._form(q, q, q)), (0.5, self._form(q, second))]
        c, share = self._cubic(row, q, pace / 2, sources)
        return Criticality(c, -share)

    def torus(self, angle: float) -> Criticality:
        """l1 in w -> w exp(i angle) (1 + (l1 + i ...) |w|^2)."""
        q, row = self._eigenfunction(multiplier := np.exp(1j * angle))
        mean, pace = self._mean(self._form(q, back := q.conj()))
        second = self._response(self._form(q, q), multiplier**2)
        sources = [self._form(q, q, back), self._form(q, mean), self._form(back, second)]
        weighted = list(zip((0.5, 1, 0.5), sources, strict=True))
        return Criticality(*self._cubic(row / multiplier, q, pace, weighted))

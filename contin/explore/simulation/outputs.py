"""The values of outputs that add up an inflow, on the equilibria where that inflow has stopped."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from branches.parts import Branch, Point
from contin.core.integration.trajectory import Trajectory
from contin.explore.budget import Account, Budget
from contin.explore.plan import Plan
from contin.explore.sections import coarse_to_fine
from contin.explore.simulation.settling import TOLERANCE
from contin.model.model import Model
from contin.model.setting import Fate, Setting
from contin.model.values import Array, Range
from contin.tolerances import SAME_CYCLE, SAME_SOLUTION, VISIBLE

_STEPS, _ROUNDS, _FIRST_ROWS = 500, 10, 5
_LATER = 1.5  # times its start, a stretch must last for stillness to mean anything
_SAME_REST = 10 * VISIBLE


class OutputLimits:
    """They are what the trajectory from the initial state leaves, where it ends on the branch."""

    def __init__(
        self, model: Model, ranges: Mapping[str, Range], reduced: Setting, plan: Plan
    ) -> None:
        whole = Setting.of(model, ranges, fate=Fate(outputs=frozenset()))
        known = dict(zip(reduced.system.states, reduced.sizes, strict=True))
        sizes = np.array(
            [min(known.get(x, s), s) for x, s in zip(whole.system.states, whole.sizes, strict=True)]
        )
        self._setting = replace(whole, sizes=sizes, largest=whole.largest / SAME_SOLUTION)
        self._reduced, self._plan, self._budget = reduced, plan, Budget(plan.budget)

    def _limits(self, branch: Branch, row: int) -> Array:
        setting, reduced, names = self._setting, self._reduced, list(branch.states)
        self._plan.report("simulating the outputs")
        parameters = setting.placed([values[row] for values in branch.parameters.values()])
        trajectory = Trajectory(
            setting, parameters, setting.origin(parameters), TOLERANCE, rests=True
        )
        outputs = list(reduced.system.outputs)
        for _ in range(_ROUNDS):
            series = trajectory.advance(steps=_STEPS)
            last, (first, end) = series.states[-1:], series.times[[0, -1]]
            # Rounding can keep the steps too short for a rest to be recognised.
            before, now = setting.shown(parameters, series.states[[0, -1]], outputs)
            is_still = np.all(np.abs(now - before) <= SAME_CYCLE * np.abs(now))
            has_rested = trajectory.has_rested or bool(is_still and end > _LATER * first)
            if has_rested or trajectory.failed:
                break
        self._budget.spend(Account.SEARCH, trajectory.work)
        last[np.abs(last) >= setting.largest] = np.nan
        [values] = setting.shown(parameters, last, names)
        own = [names.index(x.data) for x in reduced.system.states]
        state = np.array([branch.states[names[k]][row] for k in own])
        is_reached = np.all(np.abs(values[own] - state) < _SAME_REST * reduced.state_scale(state))
        return values if has_rested and is_reached else np.nan * values

    def _filled(self, branch: Branch) -> Branch:
        table = np.array(list(branch.states.values())).T
        missing, found = np.isnan(table).all(axis=0), dict[int, Array]()
        for row in coarse_to_fine(range(len(branch))):
            below, above = (
                max((r for r in found if r < row), default=row),
                min((r for r in found if r > row), default=row),
            )
            is_open = len(found) < _FIRST_ROWS or any(
                np.isfinite(found[r]).any() for r in (below, above) if r in found
            )
            if is_open and (not found or self._budget.left(Account.SEARCH)):
                found[row] = self._limits(branch, row)[missing]
        rows, [free] = sorted(found), branch.parameters.values()
        along = np.append(0, np.cumsum(np.abs(np.diff(free))))
        for column, values in zip(
            np.flatnonzero(missing), np.array([found[r] for r in rows]).T, strict=True
        ):
            table[:, column] = np.interp(along, along[rows], values)
            table[rows, column] = values
        return replace(branch, states=dict(zip(branch.states, table.T.copy(), strict=True)))

    def filled(
        self, points: Sequence[Point], branches: Sequence[Branch]
    ) -> tuple[list[Point], list[Branch]]:
        by_id, result = {point.id: point for point in points}, []
        for branch in branches:
            if branch.stable and branch.physical and branch.times is None:
                branch = self._filled(branch)
                for end, row in ((branch.start, 0), (branch.end, -1)):
                    state = {
                        name: float(branch.states[name][row]) if np.isnan(value) else value
                        for name, value in by_id[end].state.items()
                    }
                    by_id[end] = replace(by_id[end], state=state)
            result.append(branch)
        return list(by_id.values()), result

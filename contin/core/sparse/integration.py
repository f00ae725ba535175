"""Trajectories of a large model, by SciPy's backward differences with the sparse Jacobian."""

import weakref

import numpy as np

from contin.core.sparse.flow import Flow
from contin.model.setting import FLOOR
from contin.model.values import Array

# Work of SciPy's step and of its elimination: for each call, and for each state.
_STEP, _STEP_STATE, _FACTOR, _FACTOR_STATE = 1e-4, 5e-8, 2e-4, 4e-7


class StiffRun:
    """States are divided by their sizes."""

    def __init__(
        self, flow: Flow, parameters: Array, state: Array, tolerance: float, end: float = np.inf
    ) -> None:
        from scipy.integrate import BDF

        self._flow, self.has_failed = flow, False
        self._solver = BDF(
            lambda time, x: flow.rates(parameters, x),
            0,
            state,
            end,
            rtol=tolerance,
            atol=FLOOR * tolerance,
            jac=lambda time, x: flow.elimination.matrix(
                np.nan_to_num(flow.derivatives(parameters, x).entries)
            ).tocsc(),
        )
        # SciPy's solver refers to itself, and would keep its arrays until a rare collection.
        weakref.finalize(self, vars(self._solver).clear)

    @property
    def time(self) -> float:
        return float(self._solver.t)

    @property
    def state(self) -> Array:
        return self._solver.y  # type: ignore[no-any-return]

    def step(self) -> bool:
        """Whether it could make one."""
        solver, flow, before = self._solver, self._flow, self._solver.nlu
        if self.has_failed or solver.status != "running":
            return False
        try:
            solver.step()
        except (RuntimeError, ValueError):  # a singular or undefined matrix
            solver.status = "failed"
        factoring = max(_FACTOR + _FACTOR_STATE * flow.size, 2 * flow.elimination.factor_work)
        flow.work += (solver.nlu - before) * factoring + 2 * flow.elimination.solve_work
        flow.work += _STEP + _STEP_STATE * flow.size
        self.has_failed = solver.status == "failed"
        return not self.has_failed

    def within_step(self, times: Array) -> Array:
        """A row for each of these times in the latest step."""
        return self._solver.dense_output()(times).T  # type: ignore[no-any-return]

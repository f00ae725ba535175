"""The corners of abs, min, max, if and tables: where they lie, and the Jacobian on each side."""

from typing import NamedTuple

import numpy as np

from contin.core.algebraic.equations import WIDTH_SYMBOLS, size_symbols
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import Expr, Formulas, apply, dot, ordered, substitute
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.hybrid import timed_switches
from contin.model.structure.system import System
from contin.model.values import Array
from contin.problems.contract import Solution
from contin.tolerances import NEGLIGIBLE, NEWTON, VISIBLE

_COMPARING, _COUNTING = ("lt", "le"), ("floor", "knot")
_MOST_ITERATIONS = 6  # of Newton's method, from within a pixel
_ASIDE = NEGLIGIBLE  # so far from a corner, Newton's error cannot change the side


def _switches(system: System) -> list[Expr]:
    def build() -> list[Expr]:
        timed = set(timed_switches(system.rhs, system.states))
        return [x for x in ordered(system.rhs) if x.op in _COMPARING + _COUNTING and x not in timed]

    return system.once("corners", build)


def _argument(switch: Expr) -> Expr:
    return switch.args[0] - switch.args[1] if switch.op in _COMPARING else switch.args[0]


def has_corners(system: System) -> bool:
    """A Python function may hide one."""
    return bool(_switches(system)) or not system.is_compiled


class Corner(NamedTuple):
    switch: int  # among the system's
    level: int = 0  # the whole number at which a floor changes

    def gap(self, system: System) -> Expr:
        """The switching function, which is zero on the corner."""
        return _argument(_switches(system)[self.switch]) - self.level

    def sides(self, system: System, moving: list[Expr], face: Face) -> list[list[list[Expr]]]:
        """The Jacobian on each side.

        Every switch is read a little way along the normal, since several may share one corner.
        """
        pairs = enumerate(zip(system.states, size_symbols(system), strict=True))
        sizes = dict(zip(moving, WIDTH_SYMBOLS, strict=False))
        sizes |= {x: size for i, (x, size) in pairs if i not in face}
        [gradient] = jacobian([self.gap(system)], list(sizes))
        normal = [slope * size for slope, size in zip(gradient, sizes.values(), strict=True)]
        step, switches, found = _ASIDE / apply("sqrt", dot(normal, normal)), _switches(system), []
        for signed in (step, -step):
            moved = {x: x + signed * a * sizes[x] for x, a in zip(sizes, normal, strict=True)}
            read = dict(zip(switches, substitute(switches, moved), strict=True))
            entries = iter(substitute([x for row in system.feedback_jacobian for x in row], read))
            found.append([[next(entries) for _ in system.states] for _ in system.states])
        return found

    def jacobians(
        self, setting: Setting, system: System, face: Face, parameters: Array, states: Array
    ) -> Array:
        """The values of `sides`, as (points, sides, states, states)."""

        def build() -> Formulas:
            sides = self.sides(system, setting.moving, face)
            return Formulas([x for side in sides for row in side for x in row])

        at = setting.point(parameters.T, states.T)
        at |= zip(size_symbols(system), setting.sizes, strict=True)
        at |= zip(WIDTH_SYMBOLS, setting.widths, strict=False)
        values = system.once(("sides", self, face, setting.free), build)(at)
        table, n = np.array(np.broadcast_arrays(states[:, 0], *values)[1:]), len(system.states)
        return np.nan_to_num(table.T.reshape(-1, 2, n, n))


def _linearised(
    setting: Setting, solution: Solution, name: str, roots: list[Expr]
) -> tuple[Array, Array, Array]:
    """The roots; their derivatives by the scaled free parameters and states; and those scales."""
    system = solution.problem.system(setting)
    unknowns = [*setting.moving, *system.states]
    formulas = system.once(
        (name, setting.free),
        lambda: Formulas([*roots, *(x for row in jacobian(roots, unknowns) for x in row)]),
    )
    values = setting.evaluated(formulas, solution.parameters, solution.state[None])[:, 0]
    scale = np.append(setting.widths, setting.state_scale(solution.state))
    scale[[len(setting.free) + i for i in solution.face]] = 0
    slopes = np.nan_to_num(values[len(roots) :].reshape(len(roots), len(unknowns)))
    return values[: len(roots)], slopes * scale, scale


def _gaps(setting: Setting, solution: Solution) -> tuple[Array, Array, Array]:
    """Of each switch: the nearest level, the gap to that, and its scaled gradient."""
    switches = _switches(solution.problem.system(setting))
    values, slopes, _ = _linearised(setting, solution, "gaps", list(map(_argument, switches)))
    levels = np.where([x.op in _COUNTING for x in switches], np.rint(np.nan_to_num(values)), 0.0)
    return levels, values - levels, slopes


def corners_near(setting: Setting, solution: Solution, within: float) -> list[Corner]:
    levels, gaps, slopes = _gaps(setting, solution)
    near = np.flatnonzero(np.abs(gaps) < within * np.linalg.norm(slopes, axis=1))
    return [Corner(int(k), int(levels[k])) for k in near]


def on_corner(setting: Setting, solution: Solution, corner: Corner) -> Solution | None:
    """Where a branch in one parameter meets a nearby corner. None if the equations jump there."""
    system, k = solution.problem.system(setting), corner.switch
    rows = [i for i in range(len(system.states)) if i not in solution.face]
    columns = [0, *(1 + i for i in rows)]
    for _ in range(_MOST_ITERATIONS):
        values, slopes, scale = _linearised(setting, solution, "linear balance", system.balance)
        _, gaps, normals = _gaps(setting, solution)
        matrix, change = np.vstack([slopes[rows], normals[k]])[:, columns], np.zeros(len(scale))
        try:
            change[columns] = np.linalg.solve(matrix, -np.append(values[rows], gaps[k]))
        except np.linalg.LinAlgError:
            return None
        if not np.abs(change).max() < VISIBLE:
            return None
        value = solution.parameters[list(setting.free)] + change[0] * scale[0]
        state = solution.state + (change * scale)[1:]
        solution = solution._replace(parameters=setting.placed(value), state=state)
        if np.abs(change).max() < NEWTON:
            return solution
    return None

"""Problems that contin does not ship, written against the contract alone."""

import ctypes
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw
from support import diagram, model, places

from contin.core.algebraic.continuation import DENSE
from contin.core.collocation.chart import PERIOD, at_end, at_start
from contin.core.collocation.equations import BoundaryValueSystem, phase_condition
from contin.core.collocation.orbit import Orbit
from contin.core.stepping import continuation
from contin.core.stepping.path import Hook
from contin.explore.assembly import assemble
from contin.explore.exploration import Exploration
from contin.explore.plan import Plan
from contin.explore.sections import sections_for
from contin.model.expressions.expression import internal, substitute
from contin.model.setting import Setting
from contin.problems import registry
from contin.problems.contract import BranchStart, Singularity, Solution
from contin.problems.equilibrium import Equilibrium
from contin.problems.periodic_orbit import FOLD, PeriodicOrbit

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the API silences NumPy too


def explored(setting, starts, places):
    exploration = Exploration(setting, sections_for(setting, places, Plan()), Plan())
    exploration.run(starts)
    assert not exploration.graph.remarks.warnings
    return exploration.graph


def branches_through(problem, setting, period, guess):
    """Those of a boundary-value problem, from a guess as a function of time from 0 to 1."""
    orbit = Orbit.through(np.linspace(0, 1, 25), lambda t: np.column_stack(guess(t)), np.zeros(2))
    low, high = orbit.values.min(axis=(0, 1)), orbit.values.max(axis=(0, 1))
    solution = Solution(problem, setting.parameters, low, period, low, high, np.zeros(1), orbit)
    here = (0, setting.parameters[setting.free[0]])
    return explored(setting, [BranchStart(problem, solution)], [here])


def ends(chart):
    return chart.states(at_start(chart.y)), chart.states(at_end(chart.y))


@dataclass(frozen=True)
class Rotation(PeriodicOrbit):
    """The first state gains a whole turn."""

    def boundary_value(self, chart):
        (angle, y), (last_angle, last_y) = ends(chart)
        conditions = [last_angle - angle - 2 * np.pi, last_y - y]
        return BoundaryValueSystem(chart.y, chart.flow, [PERIOD], conditions, [phase_condition(2)])


def test_a_rotation_differs_in_its_boundary_conditions_alone():
    setting = Setting.of(model("a'=p-sin(a);y'=cos(a)-y;par p=3;init a=1,y=1"), {"p": (1.1, 4)})
    graph = branches_through(
        Rotation(), setting, 2, lambda t: (2 * np.pi * t, np.sin(2 * np.pi * t) / 3)
    )
    [branch] = assemble(graph)[1]
    assert sorted(branch["p"][[0, -1]]) == [1.1, 4] and branch.stable
    assert branch.period == pytest.approx(2 * np.pi / np.sqrt(branch["p"] ** 2 - 1), rel=1e-8)
    assert branch.spectrum[:, 0] == pytest.approx(np.exp(-branch.period), rel=1e-6)


def test_curves_of_bifurcations_wrap_any_base_problem():
    # Rotations have y^2 = p - q^2, so they fold on the parabola p = q^2.
    source = model("a'=2+y/2+sin(a);y'=p-q^2-(y-1)^2;par p=1,q=0.5;init a=1,y=1")
    setting = Setting.of(source, {"p": (-1, 2), "q": (-1, 1)})
    line = setting.along(0, setting.parameters)
    [fold] = branches_through(Rotation(), line, 2.3, lambda t: (2 * np.pi * t, 1.8 + 0 * t)).points
    graph = explored(setting, registry.curves_through(setting, fold, 1), [(1, 0.5)])
    [curve] = assemble(graph)[1]
    assert curve.kind == "LPC" and sorted(curve["q"][[0, -1]]) == [-1, 1]
    assert curve["p"] == pytest.approx(curve["q"] ** 2, abs=1e-7)
    assert curve.period == pytest.approx(2 * np.pi / np.sqrt(2.5**2 - 1), rel=1e-6)


@dataclass(frozen=True)
class Firing(PeriodicOrbit):
    """At v = 1, v is reset to 0 and w is halved and raised. The threshold fixes the phase."""

    singularities = ()

    def boundary_value(self, chart):
        (v, w), (last_v, last_w) = ends(chart)
        conditions = [v, last_v - 1, w - last_w * last_w / 2 - 0.25]
        return BoundaryValueSystem(chart.y, chart.flow, [PERIOD], conditions, [])


def test_a_nonlinear_reset_with_more_conditions_than_states():
    setting = Setting.of(model("v'=p-v;w'=1-w;par p=2;init v=1,w=1"), {"p": (1.1, 4)})
    [branch] = assemble(branches_through(Firing(), setting, 0.7, lambda t: (t, 0.5 + t / 4)))[1]
    assert sorted(branch["p"][[0, -1]]) == [1.1, 4]
    assert branch.period == pytest.approx(np.log(branch["p"] / (branch["p"] - 1)), rel=1e-8)
    last_w = 1 + (branch["w"] - 1) * np.exp(-branch.period)
    assert branch["w"] == pytest.approx(last_w**2 / 2 + 0.25, rel=1e-7)


@dataclass(frozen=True)
class Bratu(PeriodicOrbit):
    """Separated conditions, on two segments of length 1/2 that meet in the middle."""

    singularities = (FOLD,)

    def boundary_value(self, chart):
        first, second = chart.y, internal("second", 2)
        later = substitute(chart.flow, dict(zip(first, second, strict=True)))
        joints = [a - b for a, b in zip(at_end(first), at_start(second), strict=True)]
        conditions = [at_start(first)[0], *joints, at_end(second)[0]]
        return BoundaryValueSystem(first + second, chart.flow + later, [], conditions, [])


def test_separated_conditions_on_two_segments():
    setting = Setting.of(model("u'=v;v'=-p*exp(u);par p=1;init u=1,v=1"), {"p": (0.5, 4)})
    [fold] = branches_through(Bratu(), setting, 0.5, lambda t: (t / 8, (1 - t) / 2)).points
    z = brentq(lambda z: z * np.tanh(z) - 1, 1, 2, xtol=1e-14)
    assert fold.solution.parameters == pytest.approx(8 * (z / np.cosh(z)) ** 2, rel=1e-8)


CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)
solves = []


def python_hook(function, work):
    callback = CALLBACK(function)
    made = Hook(function=ctypes.cast(callback, ctypes.c_void_p).value, work=work)
    made.callback = callback
    return made


def counted_solve(work):
    dense = CALLBACK(DENSE.solve(work).function)
    return python_hook(lambda *records: solves.append(1) or dense(*records), work)


def characteristic_roots(work):
    """The four rightmost roots of z = slope * exp(-z)."""

    def fill(*records):
        roots = lambertw(work.out[3], [0, -1, 1, -2])  # after F, F_p and F_x comes the Jacobian
        work.stability.real[:], work.stability.imaginary[:] = roots.real, roots.imag
        return 0

    return python_hook(fill, work)


@dataclass(frozen=True)
class DelayedEquilibrium(Equilibrium):
    """Of x'(t) = f(x(t - 1))."""

    singularities = (Singularity("H", (continuation.TestFunction.SPECTRUM,), within=1e-6),)

    def linear_algebra(self, setting):
        return continuation.LinearAlgebra(counted_solve, characteristic_roots, leading=4)


def test_a_registered_family_brings_its_own_solve_and_spectrum(monkeypatch):
    monkeypatch.setattr(registry, "FAMILIES", [DelayedEquilibrium])
    result = diagram("x'=p*(1-x);par p=1", p=(0.5, 9))
    assert places(result, "H") == pytest.approx([np.pi / 2, 5 * np.pi / 2], rel=1e-8)
    assert sorted(branch.unstable for branch in result.branches) == [0, 2, 4]
    assert len(solves) > sum(map(len, result.branches)) and not result.warnings

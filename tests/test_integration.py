"""The integrator of the searches, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import model

from contin.core.integration.trajectory import Ensemble, Target, Trajectory
from contin.model.setting import Setting


def setting_of(text, reduce=False):
    return Setting.of(model(text), {}, reduce=reduce)


def trajectory(text, tolerance=1e-8, **options):
    setting = setting_of(text)
    return Trajectory(setting, setting.parameters, setting.initial, tolerance, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_stiff_sparse_network_follows_its_matrix_exponential(seed):
    random, n = np.random.default_rng(seed), 12
    matrix = (random.random((n, n)) < 0.25) * 10 ** random.uniform(-2, 6, (n, n))
    matrix -= np.diag(matrix.sum(axis=0) + 0.1)
    rates = ["+".join(f"({a!r})*x{j}" for j, a in enumerate(row) if a) for row in matrix.tolist()]
    text = ";".join(f"x{i}'={rate};init x{i}=1" for i, rate in enumerate(rates))
    series = trajectory(text).advance(5)
    assert series.states[-1] == pytest.approx(expm(5 * matrix).sum(axis=1), rel=1e-5, abs=1e-7)
    assert len(series.times) < 2000  # explicit steps would number a million


def test_a_relaxation_oscillator_changes_method_and_agrees_with_scipy():
    series = trajectory("x'=y;y'=50*(1-x^2)*y-x;init x=2").advance(100)
    wanted = solve_ivp(
        lambda t, u: [u[1], 50 * (1 - u[0] ** 2) * u[1] - u[0]],
        (0, 100),
        [2, 0],
        "Radau",
        rtol=1e-10,
        atol=1e-12,
    )
    assert series.states[-1] == pytest.approx(wanted.y[:, -1], rel=1e-5)


def test_a_focus_with_a_zero_on_the_diagonal_comes_to_rest():
    run = trajectory("x'=y;y'=3-x-0.1*y;init x=1", 1e-6, rests=True)
    assert run.advance(steps=5000).states[-1] == pytest.approx([3, 0], abs=1e-9)
    assert run.has_rested


def test_stiff_steps_do_not_wake_an_epidemic():
    text = "s'=1000*(1-s)-5*s*i;e'=5*s*i-e;i'=e-i;init s=0.3"
    assert not trajectory(text).advance(500).states[:, 1:].any()


def test_steps_shorten_at_a_jump():
    assert trajectory("x'=1+2*heav(x-1)").advance(2).states[-1] == pytest.approx([4], rel=1e-6)


# The circles of radius 1 and 3 attract, and so does the origin. All turn with the period 2 pi.
RINGS = "r=sqrt(x^2+y^2);g=-8*(r-0.5)*(r-1)*(r-2)*(r-3)/(1+r^4);x'=g*x-y;y'=g*y+x;init x=1"


def circle(radius, period=2 * np.pi):
    return Target(period * (radius > 0), -np.full(2, radius), np.full(2, radius))


def captors(targets, radii, direction=1):
    setting, starts = setting_of(RINGS), np.outer(radii, [0.6, 0.8])
    ensemble, places = Ensemble(setting, [targets], 1e-6, direction), np.zeros(len(radii), int)
    ends = ensemble.ends(setting.parameters[None], places, starts, 4000, lambda: None)
    return ends.captors.tolist()


def test_each_run_is_captured_by_the_attractor_of_its_basin():
    targets = [circle(0), circle(1), circle(3)]
    assert captors(targets, [0.1, 0.49, 0.51, 1.99, 2.01, 7]) == [0, 0, 1, 1, 2, 2]
    assert captors([circle(0.5), circle(2)], [0.1, 0.9, 1.1, 2.9], direction=-1) == [0, 0, 1, 1]


@pytest.mark.parametrize("other", [circle(1.02), circle(1, 6.2), circle(1, 6.37), circle(0)])
def test_no_run_is_captured_by_a_solution_that_it_does_not_reach(other):
    assert captors([other], [0.6, 1, 1.9]) == [-1] * 3


def test_a_deep_run_from_negative_states_stays_negative():
    setting = setting_of("x'=y-x;y'=2*x-y-y^3;init x=0.5,y=0.5", reduce=True)
    assert setting.system.set_face == [0, 1]
    targets = [Target(0, np.full(2, side), np.full(2, side)) for side in (1.0, -1.0)]
    ensemble, starts = Ensemble(setting, [targets], 1e-6, is_deep=True), np.full((2, 2), 0.5)
    ends = ensemble.ends(setting.parameters[None], [0, 0], starts * [[1], [-1]], 4000, lambda: None)
    assert ends.captors.tolist() == [0, 1]

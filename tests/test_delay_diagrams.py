"""Diagrams of delay equations, against closed forms and their own characteristic equations."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, root
from support import diagram, load, model, places
from test_delay_models import by_steps

import contin

# A rotating wave r exp(i w t), whose frequency and stability follow from a few scalar equations.
WAVE = (
    "s=x^2+y^2;x'=(mu+c*s-q*s^2)*x-(1+b*s)*y+k*delay(x,tau);"
    "y'=(mu+c*s-q*s^2)*y+(1+b*s)*x+k*delay(y,tau);par mu=0,c=-1,q=0,b=0,k=0.2,tau=2;init x=0.1"
)


def test_the_first_lyapunov_coefficient_of_hutchinson():
    [hopf] = contin.diagram(load("hutchinson"), tau=(0, 2)).points("H")
    tau = math.pi / 2
    assert hopf.coefficients["l1"] == pytest.approx((1 - 3 * tau) / (5 + 5 * tau**2), rel=1e-8)


def test_every_switch_of_stability_is_found():
    """z^2 + d z + 1 + k exp(-z tau) has two frequencies: one destabilises, and one stabilises."""
    d, k, top = 0.1, 0.11, 150
    result = diagram(f"x'=v;v'=-x-{d}*v-{k}*delay(x,tau);par tau=1", tau=(0, top), cycles=False)
    crossings = []
    for sign, w in zip((2, -2), np.sqrt(np.roots([1, d * d - 2, 1 - k * k])), strict=True):
        crossings += [
            (t, sign) for t in np.arange(np.angle(w * w - 1 + 1j * d * w) / w, top, math.tau / w)
        ]
    values, signs = zip(*sorted(crossings), strict=True)
    assert places(result, "H") == pytest.approx(values, rel=1e-8) and len(values) > 40
    branches = sorted(result.branches, key=lambda branch: branch["tau"].min())
    assert [branch.unstable for branch in branches] == [0, *np.cumsum(signs)]


def test_roots_are_counted_for_a_long_delay_and_a_stiff_state():
    text = "x'=-x-2*y;y'=1e7*(delay(x,tau)-y);par tau=1"
    result = diagram(text, tau=(0, 60), cycles=False)
    exact = np.arange(2 * math.pi / 3, 60 * 3**0.5, math.tau) / 3**0.5
    assert places(result, "H") == pytest.approx(exact, rel=1e-6)


def test_too_many_roots_are_told():
    result = diagram("x'=-x-2*delay(x,tau);par tau=1", tau=(2000, 2001), cycles=False)
    assert "not all unstable characteristic roots" in " ".join(result.warnings)


def test_a_state_that_its_own_past_drives_through_zero_has_no_face():
    """Wright's equation is Hutchinson's, about its equilibrium."""
    [cycle] = [
        point
        for point in diagram("x'=-a*delay(x,1)*(1+x);par a=1;init x=0.1", a=(1, 2)).at(a=1.8)
        if point.stable
    ]
    assert cycle.period == pytest.approx(7.53036094155 / 1.8, rel=1e-6)
    assert cycle.cycle.minima["x"] < 0 < cycle.cycle.maxima["x"]


@pytest.mark.parametrize(
    ("start", "in_transit"), [("init x=1", 1), ("x(0)=1+t/4", 1 - 3 / 8), ("x(0)=0;init x=1", 0)]
)
def test_a_total_includes_what_is_in_transit(start, in_transit, tmp_path):
    text = f"x'=-x+2*y;y'=delay(x,tau)-2*y;par tau=1;{start}"
    (result := diagram(text, tau=(0, 5))).save(tmp_path / "d.contin")
    [rest] = contin.Diagram.load(tmp_path / "d.contin").at(tau=3)
    assert rest.stable and rest.state["x"] == pytest.approx((1 + 3 * in_transit) / 4.5, rel=1e-9)
    assert not model(text).totals and "in transit" in " ".join(result.notes)


def test_an_epidemic_with_a_fixed_time_of_immunity():
    text = "s'=delay(i,tau)-3*s*i;i'=3*s*i-i;r'=i-delay(i,tau);par tau=2;init s=0.99,i=0.01"
    result = diagram(text, tau=(0, 9), at={"tau": 8})
    [cycle] = [point for point in result.points("AT") if point.stable]

    def rates(y, late):
        return [late[1] - 3 * y[0] * y[1], 3 * y[0] * y[1] - y[1]]

    run = by_steps(rates, lambda t: np.array([0.99, 0.01]), 8, 400)
    peak = max(run(t)[1] for t in np.linspace(380, 400, 4000))
    assert cycle.cycle.maxima["i"] == pytest.approx(peak, rel=1e-4) and not result.warnings


def test_a_fixed_latent_period():
    """The exposed are those in transit: e - b tau s i keeps its first value."""
    text = (
        "s'=0.02*r-b*s*i;e'=b*s*i-b*delay(s*i,5);i'=b*delay(s*i,5)-0.2*i;r'=0.2*i-0.02*r;"
        "par b=0.5;init s=0.9,e=0.09,i=0.01"
    )
    result = diagram(text, b=(0.1, 1)).with_sensitivity()
    assert places(result, "BP") == pytest.approx(
        [brentq(lambda b: b * (0.91 + 0.045 * b) - 0.2, 0, 1)]
    )
    [endemic] = [point for point in result.at(b=0.5) if point.stable]
    assert endemic.state["i"] == pytest.approx((0.6 - 0.0675) / 12) and not result.warnings


def test_a_continuum_that_no_total_isolates_gets_a_warning():
    result = diagram("x'=p*x*(delay(x,1)-x);par p=1;init x=1", p=(0.5, 1))
    assert "solutions form a continuum" in " ".join(result.warnings)


def torus_of_waves(k, tau, b, guess):
    """mu, the wave's frequency, and that of its modulation, with c = -1."""

    def conditions(unknowns):
        mu, w, nu = unknowns
        s, turn = mu + k * math.cos(w * tau), np.exp(-1j * w * tau)
        own, lag = (-1 + 1j * b) * s, k * (np.exp(-1j * nu * tau) - 1)
        rows = (own + lag * turn - 1j * nu, own.conjugate() + lag / turn - 1j * nu)
        determinant = rows[0] * rows[1] - abs(own) ** 2
        return [1 + b * s - k * math.sin(w * tau) - w, determinant.real, determinant.imag]

    return root(conditions, guess, tol=1e-13).x


def test_a_delay_that_is_longer_than_the_period():
    """The torus points of rotating waves, and their sensitivities."""
    waves = model(WAVE).with_values(k=0.3, tau=9)
    result = contin.diagram(waves, mu=(-0.4, 0.6)).with_sensitivity()
    assert len(result.points("NS")) >= 2 and not result.warnings
    for point in result.points("NS"):
        w, turn = math.tau / point.period, point.coefficients["angle"] / point.period
        guesses = [[point.parameters["mu"], w, nu] for nu in (turn, w - turn)]
        found = min((torus_of_waves(0.3, 9, 0, g) - g for g in guesses), key=np.linalg.norm)
        assert np.abs(found).max() < 2e-6
    guess = min(guesses, key=lambda g: np.linalg.norm(torus_of_waves(0.3, 9, 0, g) - g))
    for name, step in {"k": (1e-5, 0, 0), "tau": (0, 1e-5, 0), "b": (0, 0, 1e-5)}.items():
        up, down = (
            torus_of_waves(*np.add((0.3, 9, 0), s * np.array(step)), guess)[0] for s in (1, -1)
        )
        assert point.sensitivity[name] == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-6)


def test_the_doubling_coefficient_gives_the_size_of_the_doubled_cycle():
    """Its two laps differ by 2 w q, where c w^2 is how far the multiplier lies beyond -1."""
    result = contin.diagram(load("mackey_glass"), tau=(1.2, 1.4), at={"tau": 1.33})
    [single] = [p for p in result.points("AT") if p.cycle and not p.stable]
    [double] = [p for p in result.points("AT") if p.stable]
    times, x = np.linspace(0, double.period, 1000), double.cycle.states["x"]
    one, other = (
        np.interp(times + s, double.cycle.times, x, period=double.period)
        for s in (0, double.period / 2)
    )
    size = result.point("PD1").coefficients["c"] * np.mean((one - other) ** 2) / 4
    assert size == pytest.approx(-1 - single.spectrum[0].real, rel=0.05)


def test_the_sparse_solver_gives_the_same_cycles(monkeypatch):
    """Near a homoclinic orbit, marching loses its digits. DDE-BIFTOOL's demo has a21 = 2.35."""
    from contin.core.delays import sparse

    calls, solve = [], sparse._solve
    monkeypatch.setattr(sparse, "_solve", lambda *given: (calls.append(1), solve(*given)))
    result = contin.diagram(load("two_neurons"), a21=(2.3, 2.4))
    loops = places(result, "HOM")
    assert calls and len(loops) == 3 and not result.warnings
    # The two small loops and the figure of eight are one and the same.
    assert np.ptp(loops) < 1e-6 and loops[0] == pytest.approx(2.35, abs=0.005)


def test_the_invasion_of_a_cycle_by_a_species_with_a_delay():
    """With both delays, the invader's growth rate is zero where a trace of it stays periodic."""
    text = "x'=1.8*x*(1-delay(x,1))-x*y;y'=b*delay(x*y,1)-y;par b=0.5;init x=0.5,y=0.2"
    [invasion] = diagram(text, b=(0.3, 2)).points("BPC")
    b, period = invasion.parameters["b"], 7.53036094155 / 1.8

    def rates(y, late):
        return [1.8 * y[0] * (1 - late[0]), b * late[0] * late[1] - y[1]]

    run = by_steps(rates, lambda t: np.array([0.5, 1.0]), 1, 110)
    assert run(100 + period)[1] == pytest.approx(run(100)[1], rel=1e-5)


def test_a_forced_response_and_a_rotation():
    forced = diagram("x'=-a*delay(x,1)+cos(2*t);par a=1", a=(0.2, 2), at={"a": 1})
    [response] = forced.points("AT")
    assert response.cycle.maxima["x"] == pytest.approx(1 / abs(2j + np.exp(-2j)), rel=1e-6)
    assert places(forced, "NS") == pytest.approx([math.pi / 2], rel=1e-6)
    [turning] = diagram("p'=w+0.3*sin(delay(p,2)-p);par w=1", w=(1, 2)).at(w=1.5)
    pace = brentq(lambda v: 1.5 - 0.3 * math.sin(2 * v) - v, 1, 2)
    assert turning.stable and turning.period == pytest.approx(math.tau / pace, rel=1e-7)


def test_a_plane_with_a_bautin_point_and_its_folds():
    waves = model(WAVE).with_values(q=1)
    result = contin.diagram(waves, mu=(-0.5, 0.3), c=(-1, 1))
    w = brentq(lambda w: 1 - 0.2 * math.sin(2 * w) - w, 0.5, 1)
    onset, [bautin] = -0.2 * math.cos(2 * w), result.points("GH")
    assert list(bautin.parameters.values()) == pytest.approx([onset, 0], abs=1e-8)
    [folds] = [branch for branch in result.branches if branch.kind == "LPC"]
    assert folds["mu"] == pytest.approx(onset - folds["c"] ** 2 / 4, abs=1e-5)
    assert len(result.regions) == 3 and not result.warnings


def test_a_bautin_point_of_cycles_whose_period_changes_with_their_size():
    text = "x'=v;v'=-x-0.1*v-k*delay(x,tau)-x^3;par tau=1,k=0.2;init x=0.1"
    result = diagram(text, tau=(7, 8), k=(0.09, 0.12))
    [bautin], [folds] = result.points("GH"), [b for b in result.branches if b.kind == "LPC"]
    (tau, k), w = bautin.parameters.values(), bautin.coefficients["omega"]
    slope = 2j * w + 0.1 - k * tau * np.exp(-1j * w * tau)  # c1 is -3 / (2 slope), times |q|^2
    assert abs(1 - w * w + 0.1j * w + k * np.exp(-1j * w * tau)) + abs(slope.real) < 1e-7
    assert bautin.id in (folds.start, folds.end) and not result.warnings


def test_a_bogdanov_takens_point():
    """x' = a + b x - x(t - 1) + x^2 has a double root at zero where b + 2 x = 1 and tau = 1."""
    text = "x'=a+x-delay(x,tau)+x^2;par a=-0.1,tau=0.5;init x=-0.3"
    result = diagram(text, a=(-0.2, 0.1), tau=(0.6, 1.4), cycles=False)
    [takens] = result.points("BT")
    assert list(takens.parameters.values()) == pytest.approx([0, 1], abs=1e-7)
    # tau^2/2 x'' = x^2 + ..., to leading order.
    assert abs(takens.coefficients["a"]) == pytest.approx(2, rel=1e-6)
    [hopf] = [branch for branch in result.branches if branch.kind == "H"]
    gain, w = 1 + 2 * hopf["x"], np.abs(hopf.spectrum[:, 0].imag)
    assert gain == pytest.approx(np.cos(w * hopf["tau"]), abs=1e-7)


def test_the_double_hopf_point_of_two_neurons():
    result = contin.diagram(load("two_neurons"), a21=(0.15, 0.3), taus=(8, 9.2), cycles=False)
    found = [list(point.parameters.values()) for point in result.points("HH")]
    assert pytest.approx([0.207296266074, 8.63407421887], rel=1e-8) in found


def test_two_cycles_coexist_above_a_double_hopf_point_with_a_symmetry():
    """The half turn lets a torus curve pass through R2, with no doubling there."""
    text = "x'=y;y'=0.1*(1-x^2)*y-x+k*delay(x,tau);par k=0.3,tau=8;init x=1"
    result = diagram(text, tau=(7, 9), k=(0.3, 0.5))
    assert not result.warnings
    assert [len(result.region_at(tau=tau, k=0.48).attractors) for tau in (7.5, 8, 8.9)] == [1, 2, 1]


def test_an_absent_infection_cannot_oscillate():
    text = "u'=1-u-u*v;w'=6*delay(u*v,tau)-w;v'=w-v;par tau=1;init u=1,v=0.1"
    result = diagram(text, tau=(0, 5))
    free = [point for point in result.points("H") if abs(point.state["v"]) < 1e-12]
    w = 5**0.5  # from (1 + z)^2 = 6 exp(-z tau)
    first = (math.tau - 2 * math.atan(w)) / w
    assert [p.parameters["tau"] for p in free] == pytest.approx([first, first + math.tau / w])
    assert not any(point.physical for point in free)


def test_no_bifurcation_is_read_from_multipliers_that_a_huge_one_drowns():
    text = "s'=0.02*(1-s)-b*s*i;b=500*(1+e*cos(2*pi*t));j'=b*delay(s*i,0.01)-100*j;i'=100*j-50*i"
    start = contin.Guess({"s": [1] * 9, "j": [0] * 9, "i": [0] * 9}, {"e": 0}, np.linspace(0, 1, 9))
    result = contin.follow(model(f"{text};par e=0;init s=0.1,i=2e-4"), start, e=(0, 0.1))
    assert result.branches and not result.points("PD", "LPC", "NS", "BPC")


def test_the_sensitivity_of_a_hopf_point_and_what_does_not_apply():
    result = contin.diagram(load("hutchinson"), tau=(1, 2)).with_sensitivity().with_proofs()
    [hopf] = result.points("H")
    assert hopf.sensitivity == pytest.approx({"r": -math.pi / 2}, rel=1e-7)
    assert "delay equations" in hopf.proof
    assert all(region.permanent is None for region in result.regions)


def test_the_gestation_at_which_the_predators_oscillate():
    def rates(now, then):
        def eaten(u):
            return np.array([14, 9.1]) * u[0] * u[1:] / (1 + np.array([13.2, 7.5]) * u[0])

        x, y = now[0], now[1:]
        losses = y * (0.9 + 0.001 * y[::-1] + np.array([0.1, 0.2]) * y)
        return np.array([x * (1 - x) - eaten(now).sum(), *(eaten(then) - losses)])

    def determinant(unknowns):
        z, tau = 1j * unknowns[0], unknowns[1]
        value = np.linalg.det(z * np.eye(3) - a - b * np.exp(-z * tau))
        return value.real, value.imag

    rest, steps = root(lambda u: rates(u, u), [0.45, 0.08, 0.18], tol=1e-12).x, 1e-20j * np.eye(3)
    a = np.array([rates(rest + h, rest).imag for h in steps]).T / 1e-20
    b = np.array([rates(rest, rest + h).imag for h in steps]).T / 1e-20
    result = contin.diagram("gestating_predators", tau=(0, 1), cycles=False)
    assert places(result, "H") == pytest.approx([root(determinant, [0.25, 0.5]).x[1]], rel=1e-7)


def test_a_diagram_is_saved_and_drawn_with_its_roots(tmp_path):
    result = contin.diagram("gestating_predators", a1=(13.5, 14.3))
    result.save(tmp_path / "d.contin")
    again = contin.Diagram.load(tmp_path / "d.contin")
    for branch, twin in zip(result.branches, again.branches, strict=True):
        np.testing.assert_array_equal(branch.spectrum, twin.spectrum)
        assert np.isfinite(branch.spectrum[:, 0]).all() and branch.spectrum.shape[1] < 30
    assert again.plot_multipliers().axes[0].lines


def test_a_sweep_over_the_growth_rate(tmp_path):
    options = {"grid": {"r": [1, 2]}, "cycles": False}
    found = contin.sweep(load("hutchinson"), {"tau": (0.5, 2)}, out=tmp_path, **options)
    hopf = [float(row["tau"]) for row in found.rows() if row["type"] == "H"]
    assert hopf == pytest.approx([math.pi / 2, math.pi / 4])


def test_locked_phases_that_no_constant_history_reaches():
    """In phase, the frequency solves w = 1 - sin(w tau), and is stable if cos(w tau) > 0."""
    text = "p'=1+sin(delay(q,tau)-p);q'=1+sin(delay(p,tau)-q);par tau=1;init q=0.3"
    result = diagram(text, tau=(0, 4), at={"tau": 3})
    fast = brentq(lambda w: 1 - math.sin(3 * w) - w, 1.6, 2)
    stable = [point.period for point in result.points("AT") if point.stable]
    assert len(stable) == 3 and min(stable) == pytest.approx(math.tau / fast, rel=1e-6)
    assert places(result, "BPC") == pytest.approx([math.pi / 4, 3 * math.pi / 4], rel=1e-6)


def test_a_cycle_comes_back_with_a_delay_one_period_longer():
    text = "x'=v;v'=-0.1*v-x-x^3+0.3*delay(x,tau);par tau=1;init x=0.1"
    folds = np.array(places(diagram(text, tau=(0, 10.5)), "LPC"))
    # Those of large cycles lie nearly one and the same period apart.
    assert len(folds) == 5 and np.diff(folds) == pytest.approx(2.14, abs=0.02)

"""Large sparse models, against closed forms, dense eigenvalues and SciPy's integrators."""

import json
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq

import contin
from contin.api.large import setting_of
from contin.cli.main import main
from contin.core.sparse.factors import elimination_for
from contin.core.sparse.flow import Flow
from contin.core.sparse.spectrum import rightmost
from contin.explore.large.preparing import timed
from contin.model.large.field import Pattern

BRUSSELATOR = {"u": "a-(b+1)*u[j]+u[j]^2*v[j]", "v": "b*u[j]-u[j]^2*v[j]"}
PREDATORS = {"u": "u[j]*(1-u[j]/k)-u[j]*v[j]/(1+u[j])", "v": "u[j]*v[j]/(1+u[j])-0.4*v[j]"}


def line(kinetics, n, rest, ring=False):
    """With closed ends. The state u spreads at the rate du."""
    ends = [f"{x}0={x}{n if ring else 1}\n{x}{n + 1}={x}{1 if ring else n}" for x in kinetics]
    rates = [f"{x}[j]'=d{x}*({x}[j-1]-2*{x}[j]+{x}[j+1])+{f}" for x, f in kinetics.items()]
    return contin.Model.from_text("\n".join([*ends, f"%[1..{n}]", *rates, "%", rest]))


def starts(n, **values):
    return "".join(f"\ninit {name}[1..{n}]={value}" for name, value in values.items())


def bratu(n):
    return f"u0=0\nu{n + 1}=0\nu[1..{n}]'={n + 1}^2*(u[j-1]-2*u[j]+u[j+1])+lam*exp(u[j])\npar lam=1"


def square(m):
    def u(i, j):
        return f"u{i}_{j}" if 0 < i <= m and 0 < j <= m else "0"

    rows = (
        f"{u(i, j)}'={u(i - 1, j)}+{u(i + 1, j)}+{u(i, j - 1)}+{u(i, j + 1)}"
        f"+(p-4)*{u(i, j)}-{u(i, j)}^3"
        for i in range(1, m + 1)
        for j in range(1, m + 1)
    )
    return contin.Model.from_text("\n".join([*rows, "par p=0.1"]))


def modes(n, ring=False):
    """Of the second difference, without their sign."""
    return 4 * np.sin(np.pi * np.arange(n) / (n if ring else 2 * n)) ** 2


def turing(mu, du, dv, a=2):
    return 1 + du * mu + a * a * (1 + du * mu) / (dv * mu)


def places(diagram, kind, name):
    return [point.parameters[name] for point in diagram.points(kind)]


def members(point, name, n):
    return np.array([point.state[f"{name}{k}"] for k in range(1, n + 1)])


def bratu_fold(n):
    """The difference equation marched from its middle, for an even n."""

    def end(top, lam):
        before = here = top
        for _ in range(n // 2):
            before, here = here, 2 * here - before - lam * np.exp(here) / (n + 1) ** 2
        return here

    tops = np.linspace(1.18, 1.19, 5)
    a, b, c, d = np.polyfit(tops - 1.185, [brentq(lambda x, t=t: end(t, x), 3, 4) for t in tops], 3)
    return np.polyval([a, b, c, d], np.linspace(-0.005, 0.005, 2001)).max()


# --- Linear algebra ---


@pytest.mark.parametrize("name", ["banded", "sparse", "dense"])
@pytest.mark.parametrize("kind", [float, complex])
def test_each_elimination_solves(name, kind):
    random, n = np.random.default_rng(0), 400
    links = {
        "banded": sparse.eye(n, k=1).tocsr()[(order := random.permutation(n))][:, order],
        "sparse": sparse.random(n, n, 0.01, random_state=0),
        "dense": sparse.random(n, n, 0.3, random_state=0),
    }[name].tocoo()
    elimination = elimination_for(pattern := Pattern(links.coords, n))
    for diagonal in (0, 30):  # with row exchanges, and without
        entries = random.normal(size=len(pattern.rows)).astype(kind)
        entries[pattern.diagonal] += diagonal + 1j if kind is complex else diagonal
        matrix, side = (
            elimination.matrix(entries).toarray(),
            random.normal(size=(n, 2)).astype(kind),
        )
        factors = elimination.factor(entries)
        assert elimination.name == name
        np.testing.assert_allclose(matrix @ factors.solve(side, False), side, atol=1e-7)
        np.testing.assert_allclose(matrix.T @ factors.solve(side, True), side, atol=1e-7)
        assert kind is complex or factors.sign() == np.linalg.slogdet(matrix)[0]


def linearised(model, **ranges):
    setting = setting_of(model, ranges)
    setting = timed(setting, [(setting.parameters, setting.initial)])
    return Flow(setting).linearised(setting.parameters, setting.initial / setting.sizes)


def test_bordering_is_accurate_where_the_jacobian_is_singular():
    at, random = (
        linearised(line({"u": "p"}, 300, "par du=1e4, p=0"), p=(0, 1)),
        np.random.default_rng(1),
    )
    columns, rows, corner = (random.normal(size=shape) for shape in ((300, 2), (2, 300), (2, 2)))
    whole, side = (
        np.block([[at.matrix.toarray(), columns], [rows, corner]]),
        random.normal(size=302),
    )
    found = at.bordered(0j, columns, rows, corner).solve(side)
    np.testing.assert_allclose(found, np.linalg.solve(whole, side), rtol=1e-7, atol=1e-9)


FAR = "x'=(p-1)*x-500*y-x*(x^2+y^2)+0.01*u300\ny'=500*x+(p-1)*y-y*(x^2+y^2)\npar du=400, p=1.2"
SPECTRA = {
    "a pair far from the origin": lambda: line({"u": "0.01*x-0.1*u[j]"}, 700, FAR),
    "double pairs on a ring": lambda: line(
        BRUSSELATOR, 350, "par a=2, b=5.5, du=200, dv=200" + starts(350, u=2, v=2.75), ring=True
    ),
    "a square": lambda: square(26).with_values(p=0.15),
    "a crowd": lambda: line(
        BRUSSELATOR, 350, "par a=2, b=5.002, du=1, dv=1" + starts(350, u=2, v=2.501)
    ),
    "drift": lambda: line({"u": "3*(u[j-1]-u[j])+0.03*u[j]"}, 700, "par du=200", ring=True),
    "fourth differences": lambda: contin.Model.from_text(
        "u0=0\nu701=0\nw0=0\nw701=0\nw[1..700]=100*(u[j-1]-2*u[j]+u[j+1])+u[j]\n"
        "u[1..700]'=0.2*u[j]-w[j]-100*(w[j-1]-2*w[j]+w[j+1])"
    ),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_no_unstable_eigenvalue_is_missed(name):
    found = rightmost(at := linearised(SPECTRA[name]()))
    every = np.linalg.eigvals(at.matrix.toarray())
    wanted, unstable = every[every.real > 0], found.values[found.values.real > 0]
    assert found.is_whole and 0 < len(wanted) == len(unstable)
    for part in (np.real, np.imag):
        np.testing.assert_allclose(np.sort(part(unstable)), np.sort(part(wanted)), atol=1e-7)


# --- Diagrams ---


def test_a_fold():
    diagram = contin.diagram(contin.Model.from_text(bratu(400)), lam=(1, 4), at={"lam": 2})
    assert places(diagram, "LP", "lam") == pytest.approx([bratu_fold(400)], rel=1e-8)
    assert sorted(point.stable for point in diagram.points("AT")) == [False, True]
    assert [region.label for region in diagram.regions] == ["u steady", "unbounded"]
    assert not diagram.warnings


def test_a_hopf_pair_far_from_the_origin():
    diagram = contin.diagram(line({"u": "-0.1*u[j]"}, 700, FAR), p=(0, 2), cycles=False)
    [hopf] = diagram.points("H")
    assert hopf.parameters["p"] == pytest.approx(1, abs=1e-7)
    assert hopf.coefficients == pytest.approx({"l1": -2 / 500, "omega": 500})


@pytest.fixture(scope="module")
def patterns():
    model = line(BRUSSELATOR, 60, "par a=2, b=2, du=6, dv=60" + starts(60, u=2, v=1))
    return contin.diagram(model, b=(2, 2.85), at={"b": 2.8}, cycles=False)


def test_close_turing_points(patterns):
    uniform = [
        p.parameters["b"] for p in patterns.points("BP") if np.ptp(members(p, "u", 60)) < 1e-6
    ]
    wanted = np.sort(turing(modes(60)[1:], 6, 60))
    assert uniform == pytest.approx(wanted[wanted < 2.85], rel=1e-7) and len(uniform) == 4
    assert not patterns.warnings and patterns.region_at(b=2.8).attractors[0] == "u, v patterned"


def test_patterns_are_equilibria_with_the_stability_that_is_shown(patterns):
    second = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (60, 60)).toarray()
    second[[0, -1], [0, -1]] = -1
    for point in patterns.points("AT"):
        u, v = members(point, "u", 60), members(point, "v", 60)
        assert np.abs(6 * second @ u + 2 - 3.8 * u + u * u * v).max() < 1e-7
        jacobian = np.block(
            [
                [6 * second + np.diag(2 * u * v - 3.8), np.diag(u * u)],
                [np.diag(2.8 - 2 * u * v), 60 * second - np.diag(u * u)],
            ]
        )
        largest = np.linalg.eigvals(jacobian).real.max()
        assert point.spectrum[0].real == pytest.approx(largest) and point.stable == (largest < 0)
        assert point.state["norm_u"] == pytest.approx(np.sqrt(np.mean(u * u)))
    assert sum(point.stable for point in patterns.points("AT")) >= 2


def test_a_pattern_and_its_half_shift_are_two_between_closed_ends():
    model = line({"u": "p*u[j]+0.3*u[j]^2-u[j]^3"}, 100, "par p=0, du=1000")
    diagram = contin.diagram(model, p=(3, 5), at={"p": 5})
    two_fronts = [
        members(p, "u", 100)
        for p in diagram.points("AT")
        if p.state["min_u"] < 0 < p.state["max_u"]
    ]
    ends = [u[0] for u in two_fronts if u[0] == pytest.approx(u[-1])]
    assert sorted(np.sign(ends)) == [-1, 1]


def test_a_square_has_double_points_with_two_kinds_of_pattern():
    diagram, mu = contin.diagram(square(12), p=(0.05, 0.4)), modes(13)
    first, second = diagram.points("BP")
    assert [first.parameters["p"], second.parameters["p"]] == pytest.approx(
        [2 * mu[1], mu[1] + mu[2]]
    )
    assert second.coefficients["multiplicity"] == 2 and not diagram.warnings
    born = [b.unstable for b in diagram.branches if b.start == second.id and b["norm_u"].any()]
    assert sorted(born) == [1, 2]  # with the nodal line along a side, and along a diagonal
    assert diagram.options["lattices"] == {"u": 12} and diagram.plot_profiles().axes[0].collections


def test_a_pattern_on_a_ring_is_stable_but_for_shifts():
    model = line(BRUSSELATOR, 80, "par a=2, b=2, du=10, dv=100" + starts(80, u=2, v=1), ring=True)
    diagram = contin.diagram(model, b=(2, 2.75), cycles=False)
    [point] = diagram.points("BP")
    assert point.parameters["b"] == pytest.approx(turing(modes(80, True)[1:], 10, 100).min())
    assert [r.label for r in diagram.regions] == ["u, v steady", "u, v patterned"]
    assert not diagram.warnings


def test_an_epidemic_keeps_its_total():
    kinetics = {"s": "i[j]-b*(1+[j]/60)*s[j]*i[j]", "i": "b*(1+[j]/60)*s[j]*i[j]-i[j]"}
    model = line(kinetics, 60, "par b=1, ds=300, di=200" + starts(60, s=0.9, i=0.1))
    diagram = contin.diagram(model, b=(0.3, 0.9), at={"b": 0.8})
    spread = np.eye(60) - 200 * sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (60, 60)).toarray()
    spread[[0, -1], [0, -1]] -= 200
    r0 = np.linalg.eigvals(np.linalg.solve(spread, np.diag(1 + np.arange(1, 61) / 60))).real.max()
    assert places(diagram, "BP", "b")[0] == pytest.approx(1 / r0, rel=1e-7)
    [endemic] = [point for point in diagram.points("AT") if point.stable]
    assert endemic.state["mean_s"] + endemic.state["mean_i"] == pytest.approx(1)
    assert endemic.state["min_i"] > 0 and all(
        branch["min_i"].min() >= 0 for branch in diagram.branches
    )


@pytest.fixture(scope="module")
def cycles():
    model = line(PREDATORS, 50, "par k=1, du=40, dv=40" + starts(50, u=0.5, v=0.3))
    return contin.diagram(model, k=(2, 3.2), at={"k": 3})


def test_uniform_cycles_are_those_of_one_patch(cycles):
    def patch(t, y):
        (u, v), m = y[:2], y[2:].reshape(2, 2)
        jacobian = [
            [1 - 2 * u / 3 - v / (1 + u) ** 2, -u / (1 + u)],
            [v / (1 + u) ** 2, u / (1 + u) - 0.4],
        ]
        return [
            u * (1 - u / 3) - u * v / (1 + u),
            u * v / (1 + u) - 0.4 * v,
            *(jacobian @ m).ravel(),
        ]

    accuracy = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12}
    run = solve_ivp(patch, (0, 900), [1, 1, 0, 0, 0, 0], events=lambda t, y: y[0] - 1, **accuracy)
    period, start = run.t_events[0][-1] - run.t_events[0][-3], run.y_events[0][-1][:2]
    second = np.linalg.det(
        solve_ivp(patch, (0, period), [*start, 1, 0, 0, 1], **accuracy).y[2:, -1].reshape(2, 2)
    )
    [point] = [point for point in cycles.points("AT") if point.cycle]
    assert places(cycles, "H", "k") == pytest.approx([7 / 3]) and not cycles.warnings
    assert point.stable and point.period == pytest.approx(period, rel=1e-5)
    wanted = sorted([second, np.exp(-40 * modes(50)[1] * period)], reverse=True)
    assert point.spectrum[:2].real == pytest.approx(wanted, rel=1e-3)


def test_cycles_fold_and_double():
    """Uniform ones, so that their places are those of the small model."""
    bautin = {
        "u": "(p+(u[j]^2+v[j]^2)-(u[j]^2+v[j]^2)^2)*u[j]-v[j]",
        "v": "(p+(u[j]^2+v[j]^2)-(u[j]^2+v[j]^2)^2)*v[j]+u[j]",
    }
    diagram = contin.diagram(line(bautin, 50, "par p=0, du=500, dv=500"), p=(-0.5, 0.3))
    assert places(diagram, "LPC", "p") == pytest.approx([-0.25], abs=1e-5) and not diagram.warnings
    assert diagram.region_at(p=-0.1).label == "all zero | u, v oscillate"
    rossler = {"u": "-v[j]-w[j]", "v": "u[j]+0.2*v[j]", "w": "0.2+w[j]*(u[j]-c)"}
    model = line(rossler, 34, "par c=2.5, du=300, dv=300, dw=300" + starts(34, u=1, v=-1))
    diagram = contin.diagram(model, c=(2.5, 3.1))
    assert [region.label for region in diagram.regions] == ["u, v, w oscillate"]
    [point], start = diagram.points("PD"), np.eye(3).ravel()
    c, state = point.parameters["c"], [point.state[name] for name in ("u1", "v1", "w1")]

    def patch(t, y):
        u, v, w = y[:3]
        jacobian = [[0, -1, -1], [1, 0.2, 0], [w, 0, u - c]]
        return [-v - w, u + 0.2 * v, 0.2 + w * (u - c), *(jacobian @ y[3:].reshape(3, 3)).ravel()]

    end = solve_ivp(patch, (0, point.period), [*state, *start], rtol=1e-10, atol=1e-12).y[:, -1]
    assert end[:3] == pytest.approx(state, abs=1e-3) and point.subtype == "supercritical"
    assert np.linalg.eigvals(end[3:].reshape(3, 3)).real.min() == pytest.approx(-1, abs=1e-3)


def test_cycles_beyond_the_limit_get_a_note():
    model = line(BRUSSELATOR, 510, "par a=2, b=4, du=1e5, dv=1e5" + starts(510, u=2, v=2))
    diagram = contin.diagram(model, b=(4.5, 5.5))
    assert places(diagram, "H", "b") == pytest.approx([5]) and not diagram.warnings
    assert any("up to 1000 states" in note for note in diagram.notes)


def test_turing_and_hopf_curves():
    model = line(BRUSSELATOR, 50, "par a=2, b=2, du=300, dv=900" + starts(50, u=2, v=1))
    diagram, mu = contin.diagram(model, b=(3.5, 5.5), dv=(600, 1300)), modes(50)[1]
    uniform = [b for b in diagram.branches if np.abs(b["max_u"] - b["min_u"]).max() < 1e-6]
    assert {branch.kind for branch in uniform} == {"BP", "H"}
    for branch in uniform:
        wanted = 5 if branch.kind == "H" else turing(mu, 300, branch["dv"])
        np.testing.assert_allclose(branch["b"], wanted, rtol=1e-7)
    assert diagram.points("ZH")[0].parameters == pytest.approx(
        {"b": 5, "dv": brentq(lambda dv: turing(mu, 300, dv) - 5, 600, 1300)}, rel=1e-6
    )
    assert diagram.region_at(b=3.6, dv=700).label == "u, v steady"
    assert diagram.region_at(b=4.8, dv=1250).label == "u, v patterned"


def test_fold_curves_meet_in_a_cusp_and_a_takens_point():
    diagram = contin.diagram(
        line({"u": "a+b*u[j]-u[j]^3"}, 100, "par a=0, b=1, du=1e4"), a=(-1, 1), b=(-0.5, 1)
    )
    [cusp] = diagram.points("CP")
    assert cusp.parameters == pytest.approx({"a": 0, "b": 0}, abs=1e-6) and not diagram.warnings
    for branch in diagram.branches:
        np.testing.assert_allclose(27 * branch["a"] ** 2, 4 * branch["b"] ** 3, atol=1e-7)
    model = line(
        {"u": "v[j]", "v": "a+b*u[j]+u[j]^2-u[j]*v[j]"}, 50, "par a=0, b=0, du=1e4, dv=1e4"
    )
    diagram = contin.diagram(model, a=(-0.3, 0.2), b=(-0.8, 0.3), cycles=False)
    [takens] = diagram.points("BT")
    assert takens.parameters == pytest.approx({"a": 0, "b": 0}, abs=1e-6)
    [hopf] = [branch for branch in diagram.branches if branch.kind == "H"]
    assert takens.id in (hopf.start, hopf.end) and np.abs(hopf["a"]).max() < 1e-6


# --- Models, files and figures ---


@pytest.mark.parametrize("given", ["nothing", "sparsity", "jacobian"])
def test_a_vectorised_function(given):
    second = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (200, 200), format="csr") * 201**2
    extra = {
        "sparsity": second,
        "jacobian": lambda t, u, lam: second + sparse.diags(lam * np.exp(u)),
    }
    model = contin.Model.from_function(
        lambda t, u, lam: second @ u + lam * np.exp(u),
        {"u": np.zeros(200)},
        {"lam": 1},
        **{name: value for name, value in extra.items() if name == given},
    )
    assert places(contin.diagram(model, lam=(3, 4)), "LP", "lam") == pytest.approx(
        [bratu_fold(200)]
    )


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"sparsity": sparse.eye(200)}, "sparsity does not agree"),
        ({"sparsity": sparse.eye(20)}, r"shape \(200, 200\)"),
        ({"jacobian": lambda t, u, p: sparse.eye(200)}, "Jacobian does not agree"),
        ({"jacobian": lambda u: sparse.eye(200)}, "must take its arguments"),
    ],
)
def test_a_wrong_jacobian_is_refused(extra, message):
    with pytest.raises(contin.InputError, match=message):
        contin.Model.from_function(
            lambda t, u, p: p * np.roll(u, 1) - u, np.ones(200), {"p": 2}, **extra
        )


def test_an_indexed_equation_compiles_to_a_few_loops():
    system = setting_of(contin.Model.from_text(bratu(1500)), {}).system
    assert len(system.source.parts) <= 4 and len(system.field(()).pattern.rows) == 3 * 1500 - 2


def test_what_is_too_large_is_refused():
    with pytest.raises(contin.InputError, match="line 3.*more than 40000 states"):
        contin.Model.from_text("u[1..15000]'=1\nv[1..15000]'=1\nw[1..15000]'=1")
    with pytest.raises(contin.InputError, match="more than 2000 states"):
        contin.diagram(contin.Model.from_text("u[1..2001](t+1)=p*u[j]\npar p=1"), p=(0, 1))
    with pytest.raises(contin.InputError, match="large model"):
        contin.diagram(contin.Model.from_text(bratu(100)), lam=(1, 2)).with_sensitivity()


def test_a_simulation_and_the_equilibria():
    model = line({"u": "-u[j]"}, 100, "par du=50\nu[1..100](0)=cos(pi*([j]-0.5)/100)")
    run = contin.simulate(model, times=[0, 0.5, 2])
    wanted = np.cos(np.pi / 200) * np.exp(-(1 + 50 * modes(100)[1]) * run.times)
    np.testing.assert_allclose(run["u1"], wanted, rtol=1e-6)
    assert contin.simulate(model, 1).plot().axes[0].collections
    found = contin.equilibria(line({"u": "u[j]*(1-u[j])"}, 100, "par du=1e4" + starts(100, u=0.5)))
    assert [(round(p.state["u7"], 9), p.stable) for p in found] == [(1, True), (0, False)]


def test_results_stay_small(tmp_path, capsys):
    (path := tmp_path / "bratu.ode").write_text(bratu(2400))
    flags = ["--vary", "lam=3:3.6", "--y", "mean_u", "--json", "--out", str(tmp_path)]
    assert main(["diagram", str(path), *flags]) == 0
    assert len(json.loads(capsys.readouterr().out)["points"][0]["state"]) == 204
    assert (
        zipfile.ZipFile(saved := tmp_path / "bratu.contin").getinfo("numbers.bin").file_size < 2e5
    )
    loaded = contin.Diagram.load(saved)
    assert loaded.arrays["u"][-1] == "u2400" and (tmp_path / "bratu-profiles.png").exists()
    [drawn] = loaded.plot_profiles("LP1").axes[0].lines
    np.testing.assert_array_equal(drawn.get_ydata(), members(loaded.point("LP1"), "u", 2400))
    with pytest.raises(contin.InputError, match="keep only some states"):
        loaded.plot("u2")


def test_a_cycle_is_drawn_in_space_and_time(cycles):
    [point] = [point for point in cycles.points("AT") if point.cycle]
    [image] = cycles.plot_space_time(y="v").axes[0].collections
    np.testing.assert_array_equal(image.get_array()[:, 4], point.cycle["v5"])
    assert "max u" in cycles.table() and "u7" in cycles.table("u7")


def test_a_river_washes_its_population_out_below_a_threshold():
    rate = "u[j]*(r-u[j])+100*(u[j-1]-2*u[j]+u[j+1])-30*(u[j]-u[j-1])"
    model = contin.Model.from_text(
        f"u0=0\nu201=u200\nu[1..200]'={rate}\npar r=1" + starts(200, u=0.5)
    )
    diagram = contin.diagram(model, r=(1.8, 2.3))
    wanted = -eigvalsh_tridiagonal([-230.0] * 199 + [-130], np.full(199, np.sqrt(13000)))[::-1]
    assert places(diagram, "BP", "r") == pytest.approx(wanted[:3], rel=1e-6)
    assert [len(region.attractors) for region in diagram.regions] == [1, 1]
    assert not diagram.points("H", "LP") and not diagram.warnings


def test_a_called_function_has_amounts_and_is_told_of_its_total():
    ring = (
        sparse.diags([1.0, 1.0, -2.0, 1.0, 1.0], [-99, -1, 0, 1, 99], (100, 100), format="csr")
        * 1e4
    )
    growth = contin.Model.from_function(
        lambda t, u, r: ring @ u + u * (r - u), np.ones(100), {"r": 1}
    )
    assert all(b["min_u"].min() >= 0 for b in contin.diagram(growth, r=(-1, 1)).branches)
    spread = contin.Model.from_function(lambda t, u, r: r * (ring @ u), np.ones(100), {"r": 1})
    assert "conserve a total" in contin.diagram(spread, r=(1, 2), budget=0.1).warnings[0]


def test_single_curves_and_a_diagram_without_any():
    model = contin.Model.from_text(bratu(100).replace("u0=0", "u0=b") + ", b=0")
    guess = contin.Guess({f"u{k}": 0.0 for k in range(1, 101)}, {"lam": 1})
    fold = contin.follow(model, guess, lam=(1, 4)).point("LP1")
    assert fold.parameters["lam"] == pytest.approx(bratu_fold(100))
    model = contin.Model.from_text(model.text.replace("u101=0", "u101=b"))
    [curve] = contin.follow(model, fold, lam=(1, 4), b=(-0.1, 1)).branches
    np.testing.assert_allclose(curve["lam"], bratu_fold(100) * np.exp(-curve["b"]), rtol=1e-7)
    empty = contin.diagram(model, lam=(5, 6))
    assert "No equilibrium" in empty.warnings[0] and empty.plot().axes and empty.table()

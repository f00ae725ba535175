import numpy as np
import pytest
from scipy.optimize import brentq, fsolve
from support import diagram, field, jacobian, load, model, places, reasons

import contin


def test_points_are_located_to_1e_9():
    lorenz = contin.diagram(load("lorenz"), rho=(0, 30), cycles=False)
    assert places(lorenz, "BP", "H") == pytest.approx([1, 470 / 19, 470 / 19], rel=1e-9)
    omega = np.sqrt(8 / 3 * (10 + 470 / 19))
    assert lorenz.points("H")[0].coefficients["omega"] == pytest.approx(omega, rel=1e-9)
    folds = diagram("x'=p+x-x^3;par p=0", p=(-1, 1))
    assert places(folds, "LP") == pytest.approx(np.array([-2, 2]) / 27**0.5, rel=1e-9)


def test_hopf_point_of_the_paper_against_scipy(predators):
    values = dict(contin.load("competing_predators").parameters)

    def growth(a1):
        function = field("competing_predators", values | {"a1": a1})
        state = fsolve(lambda x: function(0, x), [0.43, 0.13, 0.14], xtol=1e-13)
        return np.linalg.eigvals(jacobian(function, state)).real.max()

    assert places(predators, "H")[0] == pytest.approx(
        brentq(growth, 14, 14.3, xtol=1e-13), rel=1e-9
    )


@pytest.mark.parametrize(("cubic", "subtype"), [(-3, "supercritical"), (2, "subcritical")])
def test_lyapunov_coefficient_of_the_normal_form(cubic, subtype):
    text = f"r={cubic}*(x^2+y^2);x'=p*x-5*y+x*r;y'=5*x+p*y+y*r;par p=0"
    [hopf] = diagram(text, p=(-1, 1)).points("H")
    assert (hopf.subtype, hopf.coefficients["l1"]) == (subtype, pytest.approx(2 * cubic / 5))


@pytest.mark.parametrize("radius", [1, 0.01])
def test_isolas_are_found_and_closed(radius):
    result = diagram(f"x'=({radius}^2-(x-3)^2-(p-0.37)^2)*(x+1);par p=0", p=(-2, 2))
    assert places(result, "LP") == pytest.approx([0.37 - radius, 0.37 + radius], rel=1e-9)
    assert result.graph.number_of_edges("LP1", "LP2") == 2
    assert reasons(result) == ["range", "range"]


def test_switching_where_neither_branch_is_trivial():
    result = diagram("x'=(x-sin(p))*(x-2*p^2+p);par p=0", p=(-0.5, 1.5))
    second = brentq(lambda p: np.sin(p) - 2 * p**2 + p, 0.5, 1.5)
    assert places(result, "BP") == pytest.approx([0, second], abs=1e-9)
    assert [result.graph.degree(p.id) for p in result.points("BP")] == [4, 4]
    assert {p.subtype for p in result.points("BP")} == {"transcritical"}


def test_every_end_has_its_reason():
    assert reasons(diagram("x'=1-p*x;par p=1", p=(-1, 1))) == ["infinity"] * 2 + ["range"] * 2
    upright = diagram("x'=p*x;par p=1", p=(-1, 1))
    assert reasons(upright) == ["range"] * 2 + ["vertical"] * 2
    assert upright.points("BP")[0].subtype == "degenerate"
    bounded = diagram("x'=p-x;par p=1;#@ nonnegative x", p=(-1, 1))
    assert [(p.reason, p.parameters["p"]) for p in bounded.nodes] == [
        ("domain", pytest.approx(0, abs=1e-12)),
        ("range", 1),
    ]


def test_a_neutral_saddle_is_no_hopf_point():
    assert not diagram("x'=(1+p)*x;y'=-y;par p=0", p=(-0.5, 0.5)).points("H", "BP", "LP")


def test_values_at_the_ends_and_next_to_a_branch_point():
    result = diagram("x'=x*(p-x);par p=1", p=(-1, 1), at={"p": [-1, 2e-6, 1]})
    found = sorted((p.parameters["p"], p.state["x"]) for p in result.points("AT"))
    assert np.allclose(
        found, [(-1, -1), (-1, 0), (2e-6, 0), (2e-6, 2e-6), (1, 0), (1, 1)], atol=1e-12
    )


def test_epidemic_threshold_without_a_face():
    text = "s'=m-b*s*i-m*s;e'=b*s*i-(m+a)*e;i'=a*e-(m+g)*i;par b=2,m=.02,a=.5,g=.3"
    result = diagram(text + ";#@ nonnegative s,e,i", b=(0, 2))
    assert places(result, "BP") == pytest.approx([0.52 * 0.32 / 0.5], rel=1e-9)
    assert result.graph.degree("BP1") == 3


def test_listing_with_types():
    points = contin.equilibria(load("lorenz").with_values(rho=28))
    side = np.sqrt(8 / 3 * 27)
    assert [p.state["x"] for p in points] == pytest.approx([-side, 0, side], abs=1e-10)
    assert [p.subtype for p in points] == ["saddle-focus", "saddle", "saddle-focus"]
    roots = [(-11 + np.sqrt(1201)) / 2, -8 / 3, (-11 - np.sqrt(1201)) / 2]
    assert points[1].spectrum == pytest.approx(roots)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 12, 30, 90])
def test_eigenvalues_agree_with_lapack(size):
    random = np.random.default_rng(size)
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < 6 / size) + np.eye(
        size
    )
    rows = ("+".join(f"({a!r})*x{j}" for j, a in enumerate(row) if a) for row in matrix.tolist())
    [point] = contin.equilibria(model(";".join(f"x{i}'={row}+1" for i, row in enumerate(rows))))
    gaps = np.abs(point.spectrum[:, None] - np.linalg.eigvals(matrix))
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-9


def test_a_model_without_solutions_says_so():
    result = diagram("x'=1+p^2+x^2;par p=0", p=(0, 1))
    assert not result.branches and "No equilibrium" in result.warnings[0]
    assert result.plot().axes


def test_following_single_curves(predators):
    source = contin.load("competing_predators")
    guess = contin.Guess({"x": 0.45, "y1": 0.08, "y2": 0.18})
    branch = contin.follow(source, guess, a1=(12, 16), step=0.5)
    assert [p.type for p in branch.nodes] == ["BP", "H", "BP"]
    cycles = contin.follow(source, predators.point("H1"), a1=(12, 16))
    assert places(cycles, "H", "BPC") == pytest.approx([14.1545624781, 14.69749865], rel=1e-6)
    assert {b.kind for b in cycles.branches} == {"cycle"}
    curve = contin.follow(
        source, predators.point("H1"), a1=(13, 16), h1=(0.01, 0.5), at={"h1": 0.2}
    )
    assert places(curve, "AT") == pytest.approx([14.37115736], rel=1e-8)
    folds = contin.follow(source, predators.point("BPC1"), a1=(13, 16), h1=(0.05, 0.2))
    assert {b.kind for b in folds.branches} == {"BPC"}


def test_follow_from_a_fold_gives_the_branch_through_it():
    source = model("x'=p-x^2;par p=1")
    fold = contin.diagram(source, p=(-1, 1)).point("LP1")
    result = contin.follow(source, fold, p=(-1, 1))
    assert sorted(branch.stable for branch in result.branches) == [False, True]
    for branch in result.branches:
        assert branch["x"] ** 2 == pytest.approx(branch["p"], abs=1e-8)
        assert branch["p"].max() == 1


@pytest.mark.parametrize("span", [(-1, 1), (-2, 0.5), (-0.3, 3)])
def test_a_double_pitchfork_is_one_point(span):
    result = diagram("x'=(p-(x-1)^2)*(x-1);y'=(p-(y-1)^2)*(y-1);par p=0", p=span)
    assert [point.type for point in result.nodes if point.type != "END"] == ["BP"]
    assert len(result.branches) == 1 + 3 * 3 and not result.warnings


@pytest.mark.parametrize("span", [(1, 2), (0, 1)])
def test_a_start_on_an_end_of_the_range(span):
    result = contin.follow(model("x'=p-x;par p=1"), contin.Guess({"x": 1}), p=span, at={"p": 1})
    assert sorted(places(result, "END")) == list(span) and len(result.points("AT")) == 1
    assert all(span[0] <= p <= span[1] for branch in result.branches for p in branch["p"])
    assert not result.warnings


def test_follow_from_a_transcritical_point():
    source = model("x'=(x-a)*(1-x^2-a^2);par a=0")
    point = contin.diagram(source, a=(-2, 2)).point("BP1")
    result = contin.follow(source, point, a=(-2, 2))
    assert result.branches and not result.warnings
    for branch in result.branches:
        x, a = branch["x"], branch["a"]
        assert (x - a) * (1 - x**2 - a**2) == pytest.approx(0, abs=1e-8)


def test_tries_from_a_multiple_point_on_a_face_do_not_repeat_one_another():
    result = diagram(
        "r=x^2+y^2;x'=(1-a^2)*x+x^2-y^2-x*r;y'=(1-a^2)*y-2*x*y-y*r;par a=0", a=(-2, 2), cycles=False
    )
    # Each of three rays folds where 1 - a^2 = -1/4.
    assert places(result, "LP") == pytest.approx(np.repeat([-(1.25**0.5), 1.25**0.5], 3))
    assert reasons(result) == ["range"] * 2


@pytest.mark.parametrize("high", [0.7, 0.9, 1.0, 1.15, 1.25, 1.4])
def test_all_27_equilibria_of_thomas_system(high):
    """Each is a fixed point of x -> sin(x)/b, applied three times."""
    x = image = np.linspace(-5, 5, 1_000_000)
    for _ in range(3):
        image = np.sin(image) / 0.225
    wanted = x[np.flatnonzero(np.diff(np.sign(image - x)))]
    source = model("x'=sin(y)-b*x;y'=sin(z)-b*y;z'=sin(x)-b*z;par b=.5;init x=1")
    result = contin.diagram(source, b=(0.22, high), at={"b": 0.225}, cycles=False)
    found = sorted(point.state["x"] for point in result.points("AT"))
    assert len(wanted) == 27 and found == pytest.approx(wanted, abs=1e-4)

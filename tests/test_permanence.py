"""The regions of a line and their permanence, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import PER_CAPITA, diagram, field, load

import contin
from contin.cli.main import main

COMPETITION = "x'=x*(1-x-a*y);y'=y*(1-y-b*x);par a=0.5,b=0.5;init x=0.1,y=0.1"
MUTUALISM = "x'=x*(1-x+a*y);y'=y*(1-y+b*x);par a=0.5,b=1;init x=0.1,y=0.1"
SEIR = "s'=m*(1-s)-a*s*i;e'=a*s*i-(m+0.3)*e;i'=0.3*e-(0.2+m)*i;r'=0.2*i-m*r;par a=1,m=0.02"
REPLICATOR = "f=(a-1)*(x*y+y*z+z*x);x'=x*(a*y-z-f);y'=y*(a*z-x-f);z'=z*(a*x-y-f);par a=2"
# Each has the range of a, the one value at which the verdict changes, and the verdict below it.
THRESHOLDS = {
    "competition": (COMPETITION, (0.2, 2), 1, True),
    "mutualism that blows up": (MUTUALISM, (0, 1.1), 1, True),
    "two stages": (SEIR + ";init s=0.9,i=0.1", (0.05, 1), 0.32 * 0.22 / 0.3, False),
    "a host that the infected feed": (
        "s'=s*(1-s)-a*s*i+0.2*i;i'=a*s*i-0.5*i;par a=2;init s=0.5,i=0.1",
        (0.1, 3),
        0.5,
        False,
    ),
    "a chemostat": (
        "s'=a*(2-s)-s*x/(1+s);x'=x*(s/(1+s)-a);par a=1;init s=1,x=1",
        (0.1, 1),
        2 / 3,
        True,
    ),
    "an Allee effect": ("x'=x*(x-a)*(2-x);par a=0;init x=1", (-1, 1), 0, True),
    "a simplex": (REPLICATOR + ";init x=0.3,y=0.2,z=0.5", (0.5, 2), 1, False),
    "a map with a cycle on a face": (
        "x(t+1)=x*exp(1-x);y(t+1)=y*exp(2.2*(1-y-a*x));par a=1;init x=1,y=1",
        (0.1, 1.5),
        1,
        True,
    ),
    # The ring repels where the product of the rates of invasion exceeds that of the losses.
    "a ring that no point marks": (
        "x'=x*(1-x-0.5*y-a*z);y'=2*y*(1-y-0.6*z-1.4*x);z'=z*(1-z-0.7*x-1.3*y);par a=1.2;"
        "init x=0.3,y=0.4,z=0.35",
        (1.1, 1.9),
        1 + 0.5 * 0.4 * 0.3 / (0.4 * 0.3),
        True,
    ),
}


@pytest.mark.parametrize("name", THRESHOLDS)
def test_the_verdict_changes_at_the_threshold(name):
    text, span, threshold, below = THRESHOLDS[name]
    regions = diagram(text, a=span).regions
    assert (regions[0].range[0], regions[-1].range[1]) == span
    for region in regions:
        low, high = region.range
        assert high < threshold + 1e-4 or low > threshold - 1e-4
        assert region.permanent is ((region.inside[0] < threshold) == below), region.reason


def test_regions_name_their_attractors():
    result = diagram("x'=a+x-x^3;par a=0", a=(-1, 1))
    fold = 2 / 27**0.5
    assert [r.range for r in result.regions] == [
        pytest.approx(ends) for ends in [(-1, -fold), (-fold, fold), (fold, 1)]
    ]
    assert result.region_at(a=0).attractors == ("x steady", "x steady")
    assert "-0.3849 < a < 0.3849  x steady | x steady" in result.table()
    assert [(r["permanent"], r["reason"]) for r in result.to_dict()["regions"]] == [
        (None, None)
    ] * 3


def test_an_unbounded_region_ends_at_the_fold():
    regions = diagram("x'=a-x^2;par a=1;init x=1", a=(-3, 1)).regions
    assert [r.label for r in regions] == ["unbounded", "x steady"]
    assert regions[0].range == pytest.approx((-3, 0), abs=1e-8)


def test_a_stable_interior_cycle_is_not_enough(predators):
    verdicts = {a1: predators.region_at(a1=a1).permanent for a1 in (13, 14, 14.5, 14.66, 15.5)}
    assert verdicts == {13: False, 14: True, 14.5: True, 14.66: False, 15.5: False}
    region = predators.region_at(a1=14.66)
    assert region.attractors == ("x, y1, y2 oscillate",) and "y2 cannot invade" in region.reason
    assert (("x", "y2"), ("x", "y1")) in region.invasion_graph().edges


def test_the_invasion_rate_on_a_cycle_agrees_with_scipy(predators):
    region = predators.region_at(a1=15.5)
    values = {**predators.model.parameters, "a1": region.inside[0]}
    rates = field("competing_predators", values)

    def with_sum(t, y):
        state = np.array([*y[:2], 0])
        return [*rates(t, state)[:2], PER_CAPITA["competing_predators"](*state, **values)[2]]

    run = solve_ivp(with_sum, (0, 600), [0.5, 0.2, 0], rtol=1e-9, events=lambda t, y: y[0] - 0.5)
    mean = (run.y_events[0][-1, 2] - run.y_events[0][-3, 2]) / np.ptp(run.t_events[0][-3:])
    [cycle] = [each for each in region.communities if each.kind == "cycle"]
    assert cycle.species == ("x", "y1") and cycle.rates == {"y2": pytest.approx(mean, rel=1e-3)}


def test_a_cycle_that_attracts_only_within_its_face_is_examined():
    # The face has the cycle of radius 1 whatever a is. On it, z grows at the mean rate a - 1.
    text = "u=x-3;v=y-3;g=1-u^2-v^2;x'=u*g-v;y'=v*g+u;z'=z*(a-2*u^2-z);par a=2"
    result = diagram(text + ";init x=3.5,y=3,z=1;#@ nonnegative x,y,z", a=(1.5, 3))
    [region] = result.regions
    rates = {c.kind: c.rates["z"] for c in region.communities if c.rates}
    assert region.permanent
    assert rates == pytest.approx({"equilibrium": 2.25, "cycle": 1.25}, rel=1e-5)


def test_a_ring_that_attracts_leaves_no_false_cycle_and_no_blow_up():
    result = contin.diagram(load("may_leonard"), beta=(1.1, 1.9))
    assert [(r.label, r.permanent) for r in result.regions] == [
        ("x, y, z steady", True),
        ("heteroclinic ring", False),
    ]
    assert not any("without bound" in note for note in result.notes)


@pytest.mark.parametrize(
    ("text", "span", "options", "reason"),
    [
        ("x(t+1)=x*exp(3*(1-x));y(t+1)=y*exp(a-x^2-y);init x=0.5,y=1", (3, 4), {}, "Without y"),
        ("x'=x*(1-x-y);y'=y*(1-x-y)*a;init x=2,y=1", (1, 2), {}, "frequencies"),
        ("x'=x*(1-x-y/2);y'=y*(1-y-a*x);init x=1,y=1", (0, 0.5), {"cycles": False}, "left out"),
        ("x(t+1)=a*x*(1-x);init x=0.3", (1.5, 2.5), {}, "nonnegative"),
        (
            "u=x-3;v=y-3;q=u^2+v^2;g=-(q-0.25)*(q-1);x'=u*g-v;y'=v*g+u;"
            "z'=z*(a+10*(q-0.25)^2-z);init x=3,y=3.1,z=0.1;#@ nonnegative x,y,z",
            (-0.5, -0.1),
            {},
            "parts two attractors",
        ),
    ],
)
def test_what_is_not_known_is_undecided(text, span, options, reason):
    for region in diagram(text + ";par a=1", a=span, **options).regions:
        assert region.permanent is None and reason in region.reason


def test_orbits_that_return_from_deep_troughs_are_bounded():
    result = diagram("x'=x*(1-x/k)-x*y/(1+x);y'=y*(x/(1+x)-0.1);par k=1;init x=1,y=1", k=(1, 20))
    assert all(region.permanent for region in result.regions)


def test_planes():
    plane = diagram(COMPETITION, a=(0.2, 2), b=(0.2, 2))
    for a, b in [(0.5, 0.5), (0.5, 1.5), (1.5, 0.5), (1.5, 1.5)]:
        assert plane.region_at(a=a, b=b).permanent is (a < 1 and b < 1)
    # No curve marks where a*b passes 1.
    assert not diagram(MUTUALISM, a=(0, 1.2), b=(0, 1.2)).region_at(a=1.1, b=1.1).permanent


def test_the_band_and_the_invasion_graphs_are_drawn(predators, tmp_path):
    def texts(figure):
        return {text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))}

    assert {"x, y2 steady", "2: x, y1, y2 steady", "permanent"} <= texts(predators.plot("x"))
    assert "x, y2 steady" not in texts(predators.plot("x", band=False))
    [ax] = predators.plot_invasions(predators.region_at(a1=14)).axes
    assert {t.get_text() for t in ax.texts} == {"none", "x", "x, y1", "x, y2", "x, y1, y2"}
    assert len(ax.patches) == 6
    words = ["diagram", "additional_food", "--figure", "invasions", "--out", str(tmp_path)]
    assert main(words) == 0 and (tmp_path / "additional_food-invasions.png").is_file()
    with pytest.raises(contin.InputError, match="population model"):
        diagram("x'=a-x;par a=0", a=(-1, 1)).plot_invasions()

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, model

import contin

CLEAN = "# café\nx' = x*(1 - x) - a1*x^2*y\ny' = -xi*y + x\npar a1=2, xi=0.5\ninit x=0.4, y=0.1\n"
# Values as XPPAUT 6.11 computes them; test_xppaut.py checks the list against the program.
FORMULAS = {
    "2^3^2": 64,
    "-2^2": -4,
    "2**3": 8,
    "8/4/2": 1,
    "1+2<2": 1,
    "2*3>4": 0,
    "1|0&0": 1,
    "(1<=1)+(2>=3)+(1==1)": 2,
    "if(1<2)then(3)else(4)": 3,
    "heav(0)+heav(-1)": 1,
    "sign(0)+sign(-3)": -1,
    "mod(-1,3)": 2,
    "flr(-1.5)": -2,
    "max(1,2)-min(1,2)+abs(-4)": 5,
    "log(2)+ln(2)+log10(100)": math.log(4) + 2,
    "sqrt(2)*exp(1)": 2**0.5 * math.e,
    "sin(1)+2*cos(1)+4*tan(1)": math.sin(1) + 2 * math.cos(1) + 4 * math.tan(1),
    "asin(.5)+2*acos(.5)+4*atan(1)": math.pi * 11 / 6,
    "atan2(1,-1)": 0.75 * math.pi,
    "sinh(1)+2*cosh(1)+4*tanh(1)": math.sinh(1) + 2 * math.cosh(1) + 4 * math.tanh(1),
    "erf(.5)+2*erfc(.5)": 2 - math.erf(0.5),
    "lgamma(5)": math.log(24),
    "besselj(0,1)+bessely(0,1)": 0.7651976866 + 0.0882569642,
    "not(0)+not(2)": 1,
    "not(0)>2": 1,
    "not(0)*3": 3,
    "not(0)^0": 0,
    "sum(1,4)of(i'^2)": 30,
    "pi": math.pi,
}


def next_state(text):
    run = contin.simulate(model(text + ";@ meth=discrete"), 1)
    return [values[-1] for values in run.states.values()]


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas(formula):
    assert next_state(f"x'={formula}") == pytest.approx([FORMULAS[formula]])


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("dx/dt=a*X;p A=2;x(0)=3", [6]),
        ("x'=a+b+c;param a=1 b=2;num c=4;i x=1", [7]),
        ("x'=d;!d=2*a;par a=4", [8]),
        ("f(u,v)=u-v;k=f(5,x);x'=k*\\;2;init x=1;au twice=2*x", [8, 16]),
        ("x[1..3]'=[j]+x[j];init x[1..3]=1", [2, 3, 4]),
        ("%[1..2];x[j]'=y[j];y[j]'=[j*2];%;init y1=5", [5, 2, 0, 4]),
        ("x0'=sum(0,2)of(shift(x0,i'));x1'=0;x2'=0;init x0=1,x1=2,x2=4", [7, 0, 0]),
        ("x'=a-A;par a=1,A=3", [-2]),
        ("N'=gamma*beta+lambda*E+I*S;par gamma=2,beta=3,lambda=1,E=4,I=5,S=2", [20]),
    ],
)
def test_statements(text, wanted):
    assert next_state(text) == wanted


def test_presets_ranges_and_options():
    source = model("x'=a-x;par a=1,b=2;set big {a=9,x=3,total=5};@ parmin=-1,parmax=4,xlo=0")
    assert source.ranges == {"a": (-1, 4)}
    assert (source.with_preset("BIG").parameters["a"], source.with_preset("big").initial) == (
        9,
        {"x": 3},
    )


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").replace(" ", "\t").encode(),
        CLEAN.replace(" ", "\u00a0").encode("cp1252"),
        CLEAN.replace("-", "−").replace("a1*", "a₁·").replace("*", "×").replace("^2", "²").encode(),
        CLEAN.replace("-xi", "-ξ").encode(),
    ],
)
def test_files_as_people_save_them(raw, tmp_path):
    (tmp_path / "m.ode").write_bytes(raw)
    source = contin.load(tmp_path / "m.ode").with_values({"ξ": 0.25})
    run = contin.simulate(
        contin.Model.from_text(source.text + "@ meth=discrete").with_values(source.parameters), 1
    )
    assert (run["x"][1], run["y"][1]) == pytest.approx((0.24 - 0.032, 0.375))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("par a=1;x'=2x", "line 2, column 5: expected an operator"),
        (
            "par alpha=1;x'=-alpah*x",
            "line 2, column 5: 'alpah' is not defined. Did you mean 'alpha'",
        ),
        ("x'=(1+x", "line 1, column 8"),
        ("x'=__import__(1)", "no function"),
        ("x'=z;markov z 2", "line 2, column 1: Markov"),
        ("x'=1;global 2 x-1 {x=0}", "line 2, column 8: an event is written"),
        ("x'=1;global 1 x-1 {y=0}", "line 2, column 15: There is no parameter or state 'y'"),
        ("x'=f(x);table f data.tab", "line 2, column 9: the file 'data.tab' must lie"),
        ("x'=f(x);table f % 1 0 1 t", "line 2, column 9: a table needs 2"),
        ("x'=f(x);table f % 5 0 1 x*t", "cannot depend on the states"),
        ("x'=k(0);special k=gill(0,x)", "'gill' are not supported"),
        ("x'=k(0);special k=mmult(3,1,w,x);table w % 2 0 1 1;y'=0", "too short"),
        ("x'=a;par a=1,5", "line 2, column 9: .* Decimals take a point"),
        ("x'=a;par b=1,a=b", "must be a plain number"),
        ("x'=1;#@ nonnegativ x", "Did you mean 'nonnegative'"),
        ("x'=1;y'=1;x(0)=y;y(0)=x", "depends on itself"),
        ("x'=y;0=x-y", "Algebraic"),
        ("x(t)=1+int{x}", "Volterra"),
        ("f(u)=g(u);g(u)=f(u);x'=f(x)", "recursion"),
        ("x'=" + "(" * 500 + "1" + ")" * 500, "limit"),
        ("x[1..99999999]'=1", "array"),
        ("x[1..30000]'=1\ny[1..30000]'=1", "40000 states"),
        ("x'=sum(1,9000)of(sum(1,9000)of(x*i'))", "operations"),
        ("x'=x" + "+x*2" * 300_000, "operations"),
        (
            "f0(u)=u;"
            + "".join(f"f{k + 1}(u)=f{k}(u+1)*f{k}(u*u);" for k in range(30))
            + "x'=f30(x)",
            "operations",
        ),
        ("#" * 10**7 + "x", "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause_and_the_place(text, message):
    with pytest.raises(contin.InputError, match=message):
        model(text)


PIECES = "x y a t ' = ( ) [ ] { } .. j % ^ * - / , 1 0 1e999 . # @ ! \\".split()
PIECES += (
    "par init aux set sum of if then global table special conv wiener ran delay ; freeze".split()
)
PIECES += [*"else shift exp vary nonnegative total : done (0) (t+1) ² ξ".split(), " ", "\n", "\0"]
BUSY = "x[0..2]'=k([j])+f(t)*w\nwiener w\ntable f % 3 0 2 ran(t)\nspecial k=conv(even,3,1,f,x0)\n"
BUSY += "global 1 x0-a {x1=0;a=a+1}\n!c=x2\npar a=1\n"
BUSY += "#@ event e when t>c; delay 1 {x0=1}\n#@ freeze x2\n"
SEEDS = [CLEAN, BUSY, BUSY, *(path.read_text() for path in sorted((ROOT / "models").glob("*.ode")))]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(PIECES)), max_size=6)


@settings(max_examples=600, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(SEEDS), EDITS)
def test_fuzzed_text_loads_or_is_refused(text, edits):
    for share, length, piece in edits:
        place = int(share * min(len(text), 500))
        text = text[:place] + piece + text[place + length :]
    try:
        assert contin.Model.from_text(text).states
    except contin.InputError as error:
        assert str(error).startswith("model")

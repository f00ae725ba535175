"""The .ode format as published files use it. test_xppaut.py checks STATEMENTS against XPPAUT."""

import pickle

import numpy as np
import pytest

import contin

FILES = {
    "line.tab": "3\n0\n2\n1\n2\n6\n",
    "step.tab": "i3\n0\n2\n1\n2\n6\n",
    "cubic.tab": "s5\n0\n4\n0\n1\n8\n27\n64\n",
    "values.inc": "par a=7\n#done\n",
}
ARRAY = "u[0..3]'=k([j])|init u0=1,u1=10,u2=100,u3=1000|"
# The state after one step of the map. A bar stands for a line break.
STATEMENTS = {
    "f(t)=2*t+1|x'=f(3)+f(t)": [8],
    "x'=a|par a=2;|init x=1;": [2],
    "x'=3|loose words, not a comment|#@ total=7|#@ meth=gear": [3],
    "x'=2|aux y=1|aux y=1": [2],
    "x'(t)=2|dy/dtau=3": [2, 3],
    "x'=a|par a=3*4": [3],
    "x'=a+b|par a=1 v(0)=5 b=2": [3],
    "x[1...2]'=[j]": [1, 2],
    "x[2..1]'=[j]": [2, 1],
    "5HT'=2*5HT+2e1|init 5HT=3": [26],
    "x'=1+\\ the rest of this line is dropped|2": [3],
    "x'=c|!c=x+1|init x=4": [5],
    "x'=a|#include values.inc": [7],
    "x'=f(1.5)|y'=f(-1)|z'=f(3)|table f line.tab": [4, 0, 10],
    "x'=f(1.5)|y'=f(-0.5)|z'=f(3)|table f step.tab": [2, 1, 10],
    "x'=f(1.5)|y'=f(0.5)|table f cubic.tab": [1.5**3, 0.5],
    "x'=f(x)|table f % 3 0 2 a*t^2|par a=2|init x=1.5": [5],
    ARRAY + "table w % 3 0 2 t+1|special k=conv(0,4,1,w,u0)": [32, 321, 3210, 2100],
    ARRAY + "table w % 3 0 2 t+1|special k=conv(even,4,1,w,u0)": [42, 321, 3210, 2400],
    ARRAY + "table w % 3 0 2 t+1|special k=conv(periodic,4,1,w,u0)": [1032, 321, 3210, 2103],
    ARRAY + "table w % 5 0 4 t+1|special k=fftcon(periodic,4,w,u0)": [4513, 5134, 1345, 3451],
    ARRAY + "table w % 9 0 8 t+1|special k=fftcon(0,4,w,u0)": [2345, 3456, 4567, 5678],
    ARRAY + "table w % 4 0 3 t+1|special k=mmult(2,2,w,u0)": [21, 43, 0, 0],
    ARRAY + "table w % 4 0 3 t+1|table c % 4 0 3 2-t|special k=sparse(2,2,w,c,u0)": [120, 3, 0, 0],
    "x'=k(1.5)|u[0..2]'=0|init u1=2,u2=4|special k=interp(0,3,u0)": [3],
}
# XPPAUT 6.11 crashes on these on 64-bit machines. The values follow its manual.
WITH_FUNCTIONS = {
    ARRAY + "f(a,b)=a-b|table w % 3 0 2 t+1|special k=fconv(0,4,1,w,u0,u0,f)": [
        27,
        261,
        2610,
        -900,
    ],
    ARRAY + "f(a,b)=a-b|table w % 4 0 3 t+1|special k=fmmult(2,2,w,u0,u2,f)": [-279, -6957, 0, 0],
}


def one_step(text):
    return "#\n" + text.replace("|", "\n") + "\n@ meth=discrete,total=1,bound=1e9\ndone\n"


def loaded(text, folder):
    for name, contents in FILES.items():
        (folder / name).write_text(contents)
    (folder / "m.ode").write_text(text)
    return contin.load(folder / "m.ode")


@pytest.mark.parametrize(("text", "wanted"), (STATEMENTS | WITH_FUNCTIONS).items())
def test_statements(text, wanted, tmp_path):
    model = pickle.loads(pickle.dumps(loaded(one_step(text), tmp_path)))  # by its text alone
    run = contin.simulate(model)
    assert [run[name][-1] for name in model.states][: len(wanted)] == pytest.approx(wanted)


def test_the_first_format_of_xppaut():
    text = "3\n% logistic\nvariables x=1,y=2\nfixed q\naux both\npar a=3\nuser f 2 arg1-arg2\n"
    text += "odex q\nodey f(y,x)\nodeq a*x\no x+y\n@ meth=discrete\ndone\n"
    run = contin.simulate(contin.Model.from_text(text), 1)
    assert {name: column[-1] for name, column in run.states.items()} == {"x": 3, "y": 1, "both": 4}


@pytest.mark.parametrize(
    ("line", "remark"),
    [
        ("low glucose, r=0.04", "Line 2: no statement is written so"),
        ("dopamine is left out", "Line 2: as in XPPAUT, any word that begins with d"),
        ("x(0)=1/3", "Line 2: this initial value is read as written"),
        ("aux x=2*x", "Line 2: 'x' is taken, so this output is 'x_'"),
        ("# see C:\\data\npar a=1", "Line 3: read, though XPPAUT joins it"),
        ("a=b\nb=x", "Line 2: a quantity is used above its definition"),
        ("set s {gone=1}", "Line 2: 'gone' cannot be set"),
    ],
)
def test_what_is_passed_over_or_read_otherwise_gets_a_note(line, remark):
    [note] = contin.simulate(contin.Model.from_text(f"x'=-x\n{line}"), 1).notes
    assert note.startswith(remark)


def test_a_value_that_is_cut_short_gets_a_warning():
    model = contin.Model.from_text("x'=a+b-x\npar a=1/3,b=0")
    for result in (contin.simulate(model, 1), contin.diagram(model, b=(0, 1))):
        assert result.warnings[0].startswith("Line 2: a=1/3 is read as 1.")


def test_a_preset_may_have_spaces_in_its_name():
    model = contin.Model.from_text("x'=a\npar a=1\nset slow  wave {a=2}")
    assert model.with_preset("slow wave").parameters == {"a": 2}


def test_folds_of_a_table_lie_at_its_corners_and_it_follows_parameters():
    model = contin.Model.from_text("x'=p-f(x)\ntable f % 5 -2 2 t^3-a*t\npar p=0,a=1")
    points = contin.diagram(model.with_values(a=3), p=(-3, 3), at={"p": 1}).points("AT")
    assert sorted(point.state["x"] for point in points) == pytest.approx([-1.25, -0.5, 1.75])


def test_random_tables_are_drawn_once_and_not_averaged():
    text = "x'=sum(0,999)of(w(i'))\ntable w % 1000 0 999 ran(1)<.2\n@ meth=discrete"
    first, second = (contin.simulate(contin.Model.from_text(text), 2, seed=k) for k in (1, 2))
    assert first["x"][1] == first["x"][2] == second["x"][1]
    assert abs(first["x"][1] - 200) < 4 * np.sqrt(160)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("3\n0\n1\n5\n6\n", "t.tab, line 1.*that many values"),
        ("2\n0\n1\n5\n6,5\n", "t.tab, line 5.*expected a number"),
        ("", "t.tab, line 1"),
    ],
)
def test_broken_tables(contents, message, tmp_path):
    (tmp_path / "t.tab").write_text(contents)
    with pytest.raises(contin.InputError, match=message):
        loaded("x'=f(x)\ntable f t.tab", tmp_path)


@pytest.mark.parametrize("line", ["table f ../line.tab", "#include ../values.inc"])
def test_only_files_in_the_models_folder_are_read(line, tmp_path):
    loaded("x'=1", tmp_path)
    (tmp_path / "inner").mkdir()
    with pytest.raises(contin.InputError, match="must lie in the model's folder"):
        loaded(f"x'=f(x)\n{line}", tmp_path / "inner")


def test_an_output_may_have_a_parameters_name():
    model = contin.Model.from_text("x'=a-x\naux a=10*a\npar a=1")
    assert contin.simulate(model, 1)["a"][-1] == 10
    [branch] = contin.diagram(model, a=(1, 2)).branches
    assert (branch["a"].max(), branch["a_"].max()) == pytest.approx((2, 20))

"""`contin reproduce` against values recomputed independently from the papers' equations."""

import csv
import html
import re

import pytest

from contin.cli.main import main

# For each model: (figures, quantity) -> the true value, wherever the paper gives a number or errs.
TRUE = {
    "competing_predators": {
        ("7", "equilibrium at a1 = 14"): [0.4521503585, 0.08218809244, 0.1846819947],
        ("7", "period at a1 = 14.5"): [25.80933],
        ("7", "Hopf point in a1"): [14.1545625],
        # mpmath gives 14.154562478118844764, and elasticities of 0.97, 0.84 and -0.13.
        ("7", "the same, proved to lie in"): "[14.1545624781188, 14.1545624781189]",
        ("7", "what moves it most"): "d1, b1, a2",
        ("1, 2", "Hopf point in a1, y2 = 0"): [7.0194858],
        ("2", "a1 = 7"): "x, y1 steady",
        ("3, 4", "Hopf point in a2, y1 = 0"): [5.7681025],
        ("6", "coexistence"): [0.4511575297, 0.2446196414, 0.3154052167],
    },
    "predator_advantage": {
        ("2-5", "equilibrium"): [0.5, 0.75, 0],
        ("6-9", "equilibrium"): [1.205153, 0, 0.081533],
        ("6-9", "p2 invades at m"): [1.9372],
        ("10", "bistable between m"): [0.1231056, 3],
        # SciPy, by bisection along 40 columns, gives 0.719.
        ("10", "share of p1, p2 < 1 for s, p1 steady"): "0.72",
        ("10", "share of p1, p2 < 1 for s, p2 steady"): "0.28",
        ("10", "end from (2, 0.4, 0.7)"): [1.6, 0, 0.04],
        ("10", "end from (2, 0.1, 0.2)"): [1, 0.125, 0],
    },
    "additional_food": {
        ("6", "stable equilibrium"): [2.5, 7.776873],
        ("7", "Hopf point in alpha"): [1.3209821],
    },
    "conversion_efficiency": {
        ("1, 2", "z invades at e2"): [0.335952],
        ("5", "coexistence between e1"): [0.3999955, 0.9372052],
        ("7", "attractor"): "x, y, z steady",
        ("9", "attractor"): "x, y, z steady",
        ("7", "all species persist"): "yes",
        ("9", "all species persist"): "yes",
        ("9", "equilibrium"): [0.419212, 0.041367, 0.310228],
    },
    "discrete_predators": {
        ("2", "fixed point"): [0.6539792, 0, 0],
        ("3", "z by the printed formula"): [1.3222656],
        ("4, 5", "first doublings in r"): [3, 1 + 6**0.5, 3.5440904],
    },
}
ROWS_AND_ERRORS = {
    "competing_predators": (18, 5),
    "predator_advantage": (14, 0),
    "additional_food": (25, 1),
    "conversion_efficiency": (15, 5),
    "discrete_predators": (7, 1),
}


@pytest.mark.parametrize("name", TRUE)
def test_paper(name, tmp_path, capsys):
    assert main(["reproduce", name, "--out", str(tmp_path)]) == 0
    rows = list(csv.DictReader((tmp_path / "papers.csv").read_text().splitlines()))
    waiting = dict(TRUE[name])
    for row in rows:
        true = waiting.pop((row["figures"], row["quantity"]), None)
        if isinstance(true, list):
            assert [float(v) for v in row["computed"].split(", ")] == pytest.approx(
                true, abs=6e-7 * max(1, true[0] / 10)
            )
        else:
            assert row["computed"] == true if true else row["verdict"] == "agrees"
    assert not waiting
    assert (len(rows), sum(row["verdict"] == "differs" for row in rows)) == ROWS_AND_ERRORS[name]
    index = (tmp_path / "index.html").read_text()
    table = re.findall(r"<tr[^>]*><td>(.*)</td></tr>", index)
    for row, line in zip(rows, table, strict=True):
        *cells, figure = line.split("</td><td>")
        assert (
            list(map(html.unescape, cells)) == [c.lstrip("'") for c in row.values()][1:]
            and "<img" in figure
        )
    assert {*re.findall(r'src="(.*?)"', index)} == {path.name for path in tmp_path.glob("*.png")}
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 100
    assert len(list(tmp_path.glob(f"{name}-fig*.png"))) >= 8

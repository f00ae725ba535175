import csv
import io
import json
import os
import subprocess
import sys
import zipfile

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, diagram

import branches
import contin
from branches.storage import FORMAT

RELEASED = ROOT / "tests" / "saved"


@pytest.mark.parametrize("fixture", ["predators", "food_plane"])
def test_a_saved_diagram_opens_whole(fixture, request, tmp_path):
    original = request.getfixturevalue(fixture)
    original.save(tmp_path / "a.contin")
    opened = contin.Diagram.load(tmp_path / "a.contin")
    assert opened.to_dict() == original.to_dict() and opened.model.text == original.model.text
    for ours, theirs in zip(opened.branches, original.branches, strict=True):
        assert np.array_equal(ours.spectrum, theirs.spectrum) and np.array_equal(
            ours["x"], theirs["x"]
        )
        assert all(np.array_equal(ours.profiles[n], theirs.profiles[n]) for n in theirs.profiles)


def test_files_of_format_1_still_open():
    line = contin.Diagram.load(RELEASED / "format1-line.contin")
    assert line.point("H1").parameters["b"] == pytest.approx(2)
    assert line.point("AT2").cycle.period == pytest.approx(line.at(b=2.2)[1].period)
    assert line.branches[-1].cycle(0).states.keys() == {"x", "y"} and line.plot().axes
    plane = branches.load(RELEASED / "format1-plane.contin")
    assert plane.region_at(a=0, b=0.5).attractors == ("x steady", "x steady")


def test_format_1_keeps_the_meaning_of_its_totals():
    # There, total_a is a - b. Today it is a + c.
    old = contin.Diagram.load(RELEASED / "format1-totals.contin")
    assert all(part.physical for part in (*old.nodes, *old.branches)) and old.irregular == ()
    [point] = old.at(total_a=-1)
    assert point.state["a"] - point.state["b"] == pytest.approx(-1)


def test_files_of_format_2_still_open():
    line = contin.Diagram.load(RELEASED / "format2-line.contin")
    assert line.irregular[0][0] == pytest.approx(3.57, abs=0.02)
    assert line.point("PD1").parameters["r"] == pytest.approx(3) and line.plot().axes


def test_older_files_have_no_answers_but_can_be_asked():
    old = contin.Diagram.load(RELEASED / "format1-line.contin")
    assert old.regions == () and old.point("H1").sensitivity is old.point("H1").enclosure is None
    low, high = old.with_proofs().point("H1").enclosure
    assert low < 2 < high
    assert {r.permanent for r in branches.load(RELEASED / "format1-plane.contin").regions} == {None}


def test_files_of_format_3_still_open():
    # x' = x (a - b x), with b = 2.
    line = branches.load(RELEASED / "format3-line.contin")
    assert line.point("BP1").sensitivity == {"b": 0} and line.point("BP1").enclosure == (0, 0)
    assert [(r.label, r.permanent) for r in line.regions] == [
        ("all zero", False),
        ("x steady", True),
    ]
    assert line.regions[1].communities[0].rates == {"x": pytest.approx(0.5)} and line.plot().axes


def test_files_of_format_5_still_open():
    # Nagumo's front from u = 1 to u = 0, with a = 0.3.
    front = branches.load(RELEASED / "format5-line.contin").point("HET1")
    assert front.parameters["c"] == pytest.approx(0.4 / np.sqrt(2))
    assert [saddle.state["u"] for saddle in front.saddles] == pytest.approx([1, 0])


def test_older_homoclinic_curves_open_as_approximate():
    plane = branches.load(RELEASED / "format4-plane.contin")
    assert [b.subtype for b in plane.branches if b.kind == "HOM"] == ["approximate"]
    assert not any(point.saddles for point in plane.nodes) and plane.plot().axes


def test_files_of_format_4_still_open():
    # v' = i - v, reset from 1 to 0.
    line = branches.load(RELEASED / "format4-line.contin")
    firing = line.point("AT1")
    assert firing.turns == branches.Turns({}, 1) and firing.period == pytest.approx(np.log(2))
    assert [b.turns and b.turns.resets for b in line.branches if b.kind == "cycle"] == [1, 1]
    assert (
        line.plot().axes and branches.load(RELEASED / "format3-line.contin").nodes[0].turns is None
    )


def test_loading_needs_neither_contin_nor_numba():
    code = "import sys, branches; d = branches.load(sys.argv[1]); d.plot(); d.graph; "
    code += "print({'contin', 'numba', 'llvmlite'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", code, RELEASED / "format1-line.contin"])
    assert output.strip() == b"set()"


def test_a_failed_save_keeps_the_earlier_file(predators, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.contin").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(contin.InputError, match="No space"):
        predators.save(tmp_path / "a.contin")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def rewritten(change, path, source="format1-line.contin"):
    with zipfile.ZipFile(RELEASED / source) as old, zipfile.ZipFile(path, "w") as new:
        manifest = json.loads(old.read("diagram.json"))
        change(manifest)
        new.writestr("diagram.json", json.dumps(manifest))
        new.writestr("numbers.bin", old.read("numbers.bin"))
    return path


def test_truncated_foreign_and_later_files(tmp_path):
    foreign = io.BytesIO()
    np.savez(foreign, x=[1])
    for raw in ((RELEASED / "format1-line.contin").read_bytes()[:-30], foreign.getvalue(), b""):
        (tmp_path / "bad").write_bytes(raw)
        with pytest.raises(contin.InputError, match="not a saved diagram"):
            branches.load(tmp_path / "bad")
    with pytest.raises(contin.InputError, match="later release"):
        branches.load(
            rewritten(lambda manifest: manifest.update(format=FORMAT + 1), tmp_path / "new")
        )


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["format1-line.contin", "format1-plane.contin", "format5-line.contin"]),
    st.lists(st.integers(0, 30), min_size=1, max_size=6),
    st.sampled_from([None, -1, 0, 1e308, 10**30, "x", "|O", [], [3], {}, True]),
)
def test_fuzzed_files_open_or_are_refused(tmp_path_factory, source, route, value):
    def change(manifest):
        holder, key = manifest, "diagram"
        for turn in route:
            if isinstance(holder[key], dict | list) and holder[key]:
                holder = holder[key]
                key = (list(holder) if isinstance(holder, dict) else range(len(holder)))[
                    turn % len(holder)
                ]
        holder[key] = value

    try:
        graph = branches.load(rewritten(change, tmp_path_factory.getbasetemp() / "fuzzed", source))
    except contin.InputError as error:
        assert "damaged" in str(error)
    else:
        assert graph.table() and graph.to_dict() and graph.graph


def test_exports(predators, tmp_path):
    predators.to_graphml(tmp_path / "g.graphml")
    graph = networkx.read_graphml(tmp_path / "g.graphml", force_multigraph=True)
    assert networkx.is_isomorphic(graph, predators.graph) and graph.nodes["BP1"][
        "a1"
    ] == pytest.approx(12.78)
    predators.to_csv(tmp_path / "b.csv")
    rows = list(csv.DictReader((tmp_path / "b.csv").read_text().splitlines()))
    assert len(rows) == sum(map(len, predators.branches)) == len(predators.to_pandas("branches"))
    assert predators.to_pandas().set_index("id").loc["H1", "l1"] == pytest.approx(-5.551981595)


def test_users_names_do_not_displace_our_columns():
    frame = diagram("type'=period-type;par period=1", period=(2, 3)).to_pandas()
    assert frame["type"].tolist() == ["END", "END"] and frame["type_"].tolist() == [2, 3]

"""The known answers of cases.toml, through the command line's JSON."""

import json
import tomllib
from pathlib import Path

import pytest
from support import MODELS

import contin
from contin.cli.main import main

GROUPS = tomllib.loads(Path(__file__).with_name("cases.toml").read_text())
CASES = {f"{group}.{name}": case for group in GROUPS for name, case in GROUPS[group].items()}


def close(value, wanted, tolerance):
    return value == pytest.approx(wanted, rel=tolerance, abs=0 if wanted else tolerance)


def fits(point, wanted):
    tolerance = wanted.get("tolerance", 1e-6)
    checks = [point["type"] == wanted["type"]]
    checks += [close(point["parameters"][n], value, tolerance) for n, value in wanted["at"].items()]
    checks += [point.get(key) == wanted[key] for key in wanted.keys() & {"kind", "stable"}]
    checks += [close(point.get("period"), wanted[key], 1e-5) for key in wanted.keys() & {"period"}]
    return all(checks)


@pytest.mark.parametrize("name", CASES)
def test_case(name, tmp_path, capsys):
    case = CASES[name]
    source = case["model"]
    source = source if source in contin.bundled_models() else str(MODELS / f"{source}.ode")
    assert main(["diagram", source, *case["args"].split(), "--json", "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    ends = [branch[side] for branch in result["branches"] for side in ("from", "to")]
    # A connection that a saddle's manifold has shown may lie on no branch.
    loose = {point["id"] for point in result["points"] if point.get("saddles")}
    assert set(ends) | loose == {point["id"] for point in result["points"]}
    assert all(point["reason"] for point in result["points"] if point["type"] == "END")
    for wanted in case["points"]:
        found = [point for point in result["points"] if fits(point, wanted)]
        assert found and wanted.get("copies", 1) in ("any", len(found)), wanted
        for point in found:
            observed = point | {"degree": ends.count(point["id"])}
            assert all(
                observed[key] == wanted[key] for key in wanted.keys() & {"subtype", "degree"}
            )
            assert "l1" not in wanted or close(point["l1"], wanted["l1"], 1e-5)
    for point in (point for point in result["points"] if point["type"] in case.get("only", [])):
        assert any(fits(point, wanted) for wanted in case["points"]), point
    if name.startswith(("cycles", "maps", "delays")):
        assert result["warnings"] == []

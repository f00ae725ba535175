import ast

from support import ROOT

ENGINE = ("analysis", "api", "core", "explore", "model", "problems", "sweeps")
ARITHMETIC = {0, 0.5, 1, 2}


def test_no_threshold_stands_inline():
    """A float in a function's body is derived from contin/tolerances.py, or has a name."""
    inline = [
        f"{path.relative_to(ROOT)}:{item.lineno}: {item.value}"
        for folder in ENGINE
        for path in (ROOT / "contin" / folder).rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(function, ast.FunctionDef)
        for statement in function.body
        for item in ast.walk(statement)
        if isinstance(item, ast.Constant) and isinstance(item.value, float)
        if item.value not in ARITHMETIC
    ]
    assert inline == []

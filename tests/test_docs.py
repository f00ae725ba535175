"""The manual's examples run, its links lead somewhere, and it covers the public surface."""

import dataclasses
import re
import shlex
import shutil

import pytest
from support import ROOT

import contin
from contin.cli.main import main, parser

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def words(text):
    """Numbers as floats, and the rest as it stands."""
    parts = re.split(r"(-?\d+(?:\.\d+)?)", text)
    return [float(part) if k % 2 else part.split() for k, part in enumerate(parts)]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if {kind for kind, _ in blocks(p)} - {"text"}], ids=lambda p: p.stem
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    for path in DOCS.glob("*.ode"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(code, names)
        elif kind == "ode":
            assert contin.equilibria(contin.Model.from_text(code))
        elif kind == "sh":
            for line in code.replace("\\\n", "").splitlines():
                assert main(shlex.split(line)[1:]) == 0
        elif kind == "console":
            command, shown = code.split("\n", 1)
            capsys.readouterr()
            assert main(shlex.split(command)[2:]) == 0
            for printed, wanted in zip(words(capsys.readouterr().out), words(shown), strict=True):
                assert printed == (
                    pytest.approx(wanted, rel=1e-3) if isinstance(wanted, float) else wanted
                )
        else:
            assert kind == "text"


def test_the_tutorial_shows_its_model_file():
    assert ("ode", (DOCS / "bazykin.ode").read_text()) in blocks(DOCS / "tutorial.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    text = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_flag_is_in_the_manual():
    text = "".join((DOCS / f"{p}.md").read_text("utf-8") for p in ("commands", "figures", "sweeps"))
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        assert f"`contin {name}" in text
        assert set(re.findall(r"--[\w-]+", command.format_usage())) <= set(
            re.findall(r"--[\w-]+", text)
        )


def test_every_public_name_is_in_the_manual():
    quoted = " ".join(re.findall(r"`([^`\n]+)`", (DOCS / "api.md").read_text("utf-8")))
    public = set(contin.__all__)
    for item in (getattr(contin, name) for name in contin.__all__):
        if isinstance(item, type) and not issubclass(item, BaseException):
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            public |= {*dir(item), *(field.name for field in fields)}
    assert {name for name in public if name[0] != "_"} - set(re.findall(r"\w+", quoted)) == set()


def test_the_architecture_quotes_the_real_problem_file():
    source = (ROOT / "contin" / "problems" / "equilibrium.py").read_text("utf-8")
    _, *quoted = (code for _, code in blocks(DOCS / "architecture.md"))
    assert len(quoted) == 2 and all(code in source for code in quoted)

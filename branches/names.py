"""Matching and typesetting the names of states and parameters."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from branches.errors import InputError, suggestion

GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
        "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        strict=True,
    )
)
NARROW, WIDE = 20, 48  # letters in one line of a label: beside a small panel, and a whole one
_MOST_LINES = 3
_SPELLED = str.maketrans({letter: word for word, letter in GREEK.items()})


def spelled(name: str) -> str:
    """The name with Greek letters spelled out and subscript digits made plain."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name).translate(_SPELLED)


class Names:
    """Finds a name by any spelling that singles it out: exact, Greek spelled out, any case.

    It is also found by its label, which is what people call it.
    """

    def __init__(self, names: Iterable[str], labels: Mapping[str, str] | None = None) -> None:
        self.names = dict.fromkeys(names)
        self._named = {label: n for n, label in (labels or {}).items() if n in self.names}
        self._labels = Names(self._named) if self._named else None
        self._spelled: dict[str, list[str]] = {}
        self._folded: dict[str, list[str]] = {}
        for name in self.names:
            self._spelled.setdefault(spelled(name), []).append(name)
            self._folded.setdefault(spelled(name).lower(), []).append(name)

    def matches(self, name: str) -> list[str]:
        if name in self.names:
            return [name]
        if name in self._named:
            return [self._named[name]]
        plain = spelled(name)
        found = self._spelled.get(plain) or self._folded.get(plain.lower(), [])
        if found or not self._labels:
            return found
        return [self._named[label] for label in self._labels.matches(name)]

    def find(self, name: str, role: str) -> str:
        matches = self.matches(name)
        if len(matches) > 1:
            raise InputError(f"'{name}' could be {' or '.join(map(repr, matches))}.")
        if not matches:
            hint = suggestion(name, [*self._named, *self.names])
            raise InputError(f"There is no {role} '{name}'.{hint}")
        return matches[0]


class AttractorName(NamedTuple):
    """The parts of a name such as "x, y oscillate 1:2". One such as "unbounded" is all `verb`."""

    states: tuple[str, ...]
    verb: str
    ratio: str = ""

    @classmethod
    def of(cls, name: str) -> "AttractorName":
        if not (
            parts := re.fullmatch(r"(.*) (steady|patterned|oscillates?)(?: (\d+:\d+))?", name, re.S)
        ):
            return cls((), name)
        return cls(tuple(parts[1].split(", ")), parts[2], parts[3] or "")

    @property
    def oscillates(self) -> bool:
        return self.verb in ("oscillate", "oscillates")

    def __str__(self) -> str:
        return " ".join(filter(None, [", ".join(self.states), self.verb, self.ratio]))


def relabelled(attractor: str, labels: Mapping[str, str]) -> str:
    """An attractor's name, with the labels of its states."""
    parts = AttractorName.of(attractor)
    return str(parts._replace(states=tuple(labels.get(name, name) for name in parts.states)))


def latex(name: str) -> str:
    """LaTeX for a name: `alpha1` is an alpha with a subscript, `g_na` a g with an upright one."""
    parts = re.fullmatch(r"([A-Za-z]+)(?:_([A-Za-z0-9_]+)|(\d*))", spelled(name))
    if not parts:
        return r"\mathrm{" + re.sub(r"\W", "", name).replace("_", r"\_") + "}"
    stem, index = parts[1], parts[2] or parts[3]
    stem = {"eps": "epsilon"}.get(stem, stem)
    head = "\\" + stem if stem in GREEK else stem if len(stem) == 1 else rf"\mathrm{{{stem}}}"
    return head + (r"_{\mathrm{" + index.replace("_", ",") + "}}" if index else "")


def axis_label(name: str, width: int = WIDE) -> str:
    """A matplotlib label for a name. Whatever is not a short identifier stays text."""
    if len(name) <= width and re.fullmatch(r"[A-Za-z]\w*", spelled(name), re.A):
        return f"${latex(name)}$"
    # Long names tend to differ at their ends, so those are kept.
    lines = textwrap.wrap(name.replace("_", "_ "), width + 2)
    lines = lines if len(lines) <= _MOST_LINES else [f"{lines[0]}…", *lines[1 - _MOST_LINES :]]
    return plain("\n".join(lines).replace("_ ", "_"))


def plain(text: str) -> str:
    """Text that matplotlib shows as it is, not as mathematics."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text).replace("$", r"\$")

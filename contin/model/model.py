"""The public face of a model: equations, with one set of values."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

from branches.errors import InputError, suggestion
from branches.names import Names, latex
from contin.model.definition import Definition
from contin.model.expressions.expression import Expr, symbol
from contin.model.expressions.printing import latex_formula, unused
from contin.model.large.laws import large_laws
from contin.model.large.system import LEAST_LARGE, is_large, own_stencils
from contin.model.readers.ode.attachments import with_attachments
from contin.model.readers.ode.reader import parse_definition
from contin.model.readers.text import read_text
from contin.model.structure.conservation import Law, conservation_laws
from contin.model.structure.delays import with_pasts
from contin.model.structure.protocol import at_time
from contin.model.structure.system import remembered
from contin.model.structure.totals import nonnegative_basis, with_whole_weights
from contin.model.values import Array, Range, finite


class Model:
    """Differential equations or a map, with parameter values and an initial state.

    Get one from `contin.load`, or from `from_text`, `from_equations` or `from_function`.
    A model never changes: `with_values`, `with_preset` and `freeze` return a new one.
    """

    def __init__(
        self, definition: Definition, name: str, values: Mapping[str, float] | None = None
    ) -> None:
        self._definition = definition
        self._given = dict(values or {})
        self._values = definition.values_with(self._given)
        self._known_laws: dict[tuple[str, ...], dict[str, Law]] = {}
        self.name = name

    @classmethod
    def from_text(cls, text: str, name: str = "model") -> Model:
        """A model from the text of an .ode file."""
        return cls(parse_definition(text, name), name)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[Any, Any],
        parameters: Mapping[Any, float] | None = None,
        initial: Mapping[Any, float] | None = None,
        *,
        nonnegative: Iterable[Any] = (),
        discrete: bool = False,
        name: str = "model",
    ) -> Model:
        """A model from each state's right-hand side, as a string or a SymPy expression."""
        from contin.model.readers.python.equations import equations_text

        text = equations_text(equations, parameters or {}, initial or {}, nonnegative, discrete)
        return cls.from_text(text, name)

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        initial: Mapping[str, float] | Sequence[float] | Array | float,
        parameters: Mapping[str, float] | Sequence[float] | Any = None,
        *,
        order: str | None = None,
        nonnegative: Iterable[str] = (),
        discrete: bool = False,
        name: str | None = None,
        jacobian: Callable[..., Any] | None = None,
        sparsity: Any = None,
    ) -> Model:
        """A model from a function, as written for `solve_ivp` or `odeint`.

        `initial` holds the states in the order of `y`, with or without names. Named `parameters`
        go to the arguments of those names, and numeric defaults are parameters too. `order` is
        "t, y", "y, t" or "y", for a function whose arguments do not show it.

        The function is traced to expressions where possible; otherwise it is called as it is,
        with finite differences. A large model may come with its sparse `jacobian`, a function of
        the same arguments, or with that matrix's `sparsity`; it is then called, and not traced.
        """
        from contin.model.readers.python.tracing import define_function

        named = getattr(function, "func", function)  # a functools.partial has no name
        name = name or str(getattr(named, "__name__", "model")).strip("<>")
        values = initial, parameters, order
        return cls(
            define_function(function, *values, nonnegative, discrete, name, jacobian, sparsity),
            name,
        )

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self._definition.equations)

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType({name: self._values[name] for name in self._definition.parameters})

    @property
    def initial(self) -> Mapping[str, float]:
        return MappingProxyType({name: self._values[name] for name in self.states})

    @property
    def totals(self) -> Mapping[str, float]:
        """The conserved totals. They can be set and varied like parameters."""
        return MappingProxyType(self._totals(()))

    @property
    def labels(self) -> Mapping[str, str]:
        """What an SBML file calls its ids. Tables and figures show these; arguments take both."""
        return MappingProxyType(self._definition.labels)

    @property
    def presets(self) -> tuple[str, ...]:
        return tuple(self._definition.presets)

    @property
    def ranges(self) -> Mapping[str, Range]:
        """The ranges that a diagram uses when it is given none."""
        return MappingProxyType(self._definition.ranges)

    @property
    def nonnegative(self) -> tuple[str, ...]:
        return self._definition.nonnegative

    @property
    def discrete(self) -> bool:
        return self._definition.is_map

    @property
    def description(self) -> str:
        return self._definition.description

    @property
    def text(self) -> str:
        """The .ode text, with its own default values. Empty if a function could not be traced."""
        return self._definition.text

    def with_values(self, values: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """The model with other parameter values, initial values or totals."""
        changes = {}
        for given, value in {**(values or {}), **more}.items():
            changes[self._find(given, "parameter or state")] = finite(value, f"'{given}'")
        return Model(self._definition, self.name, self._given | changes)

    def with_preset(self, preset: str) -> Model:
        """The model with the values of one of its `set` lines."""
        return self.with_values(
            self._definition.presets[Names(self.presets).find(preset, "preset")]
        )

    def freeze(self, /, *states: str, **values: float) -> Model:
        """The model with states turned into parameters, for fast-slow analysis.

        `freeze("z")` holds z at its initial value, and `freeze(z=2)` at 2. `freeze(t=100)` holds
        the time at 100, with the timed events up to then applied.
        """
        definition, time = self._definition, None
        if "t" not in definition.equations and ("t" in states or "t" in values):
            time = finite(values.pop("t", 0), "'t'")
        names = []
        for given in (n for n in [*states, *values] if n != "t" or time is None):
            if (name := self._settable.find(given, "state")) in definition.equations:
                names.append(name)
        held = [*dict.fromkeys(names), *([] if time is None else [f"t={time!r}"])]
        if held:
            text = self.text and f"{self.text}\n#@ freeze {', '.join(held)}"
            definition = definition.with_frozen(list(dict.fromkeys(names)), time, text)
        return Model(definition, self.name, self._given).with_values(values)

    def with_period(self, period: float | str) -> Model:
        """The model with the period of its forcing stated: a number, or a formula of parameters."""
        formula = period if isinstance(period, str) else repr(finite(period, "The period"))
        line = f"#@ period {' '.join(formula.split())}"
        names = [f"par {name}=1" for name in self.parameters if name.isidentifier()]
        unread = "\n".join([line, *names, f"{unused('x', self.parameters)}'=0"])
        text = self.text and f"{self.text}\n{line}"
        try:
            stated = parse_definition(text or unread, self.name).period
        except InputError as error:
            cause = str(error).split(": ", 1)[-1]
            raise InputError(f"The period '{formula}' cannot be used: {cause}") from None
        return Model(replace(self._definition, text=text, period=stated), self.name, self._given)

    def _find(self, given: str, role: str) -> str:
        """A parameter, a state or a total. If a parameter is wanted, those go first."""
        if role == "parameter" and len(found := self._names(self.parameters).matches(given)) == 1:
            return found[0]
        known = self._settable.matches(given)
        names = self._settable if known else self._names([*self._values, *self.totals])
        return names.find(given, role)

    def _names(self, names: Iterable[str]) -> Names:
        names, label = list(names), self._definition.label
        return Names(names, {name: label(name) for name in names if label(name) != name})

    @cached_property
    def _settable(self) -> Names:
        return self._names(self._values)

    def _moving(self, varied: Collection[str]) -> list[Expr]:
        """The varied parameters, and those that follow them."""
        moving = {*varied, *self._definition.following(self._given, varied)}
        return [symbol(name) for name in self.parameters if name in moving]

    def _fixed(self, varied: Collection[str]) -> dict[Expr, float]:
        """The values of all other parameters."""
        moving = self._moving(varied)
        return {x: v for name, v in self.parameters.items() if (x := symbol(name)) not in moving}

    def _laws_of(self, changes: Sequence[Expr], varied: Collection[str]) -> dict[int, Law]:
        """The conservation laws that hold whatever values the `varied` parameters take."""
        values = {symbol(name): value for name, value in self.parameters.items()}
        return conservation_laws(changes, values, self._moving(varied))

    def _laws(self, varied: Sequence[str]) -> dict[str, Law]:
        """Its own, by the names of their totals."""
        return remembered(self._known_laws, tuple(varied), lambda: self._find_laws(varied))

    def _find_laws(self, varied: Sequence[str]) -> dict[str, Law]:
        definition = self._definition
        if definition.function:
            return {}
        if not definition.is_plain:  # the totals are those of its diagram
            time = definition.frozen_time or 0.0
            definition = at_time(with_pasts(definition), self._fixed(varied), time).at_mean_noise()
        if is_large(definition) and (stencils := own_stencils(definition)):
            values = {symbol(name): value for name, value in self.parameters.items()}
            laws = large_laws(definition, stencils, values, self._moving(varied))
        else:
            laws = self._laws_of(definition.changes, varied)
        named = {}
        if not definition.has_echelon_totals:
            laws = with_whole_weights(nonnegative_basis(laws), definition.changes)
        for position, law in laws.items():
            name = f"total_{self.states[position]}"
            while name in definition.parameters or name in definition.equations:
                name += "_"
            named[name] = law
        return named

    def _totals(self, varied: Sequence[str]) -> dict[str, float]:
        start = list(self.initial.values())
        return {
            name: self._values.get(name, sum(float(w) * start[i] for i, w in law.items()))
            for name, law in self._laws(varied).items()
        }

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.text:
            raise InputError("A function that could not be traced cannot go to another process.")
        return restore, (self.text, self.name, self._given)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        kind = "map" if self.discrete else "flow"
        states = (
            f"{len(self.states)} states"
            if len(self.states) >= LEAST_LARGE
            else ", ".join(self.states)
        )
        return f"<Model {self.name}: {kind} of {states}; {values}>"

    def _repr_latex_(self) -> str | None:
        if len(self.states) >= LEAST_LARGE:
            return None
        head = "{}(t+1)" if self.discrete else r"\frac{{d{{{}}}}}{{dt}}"
        rows = [
            f"{head.format(latex(name))} &= {latex_formula(formula)}"
            for name, formula in with_pasts(self._definition).equations.items()
        ]
        rows.append("& " + r",\; ".join(f"{latex(n)} = {v:g}" for n, v in self.parameters.items()))
        body = r" \\ ".join(rows).replace("<", r"\lt")
        return rf"$$\begin{{aligned}}{body}\end{{aligned}}$$"


_restored: dict[str, Definition] = {}


def restore(text: str, name: str, values: Mapping[str, float]) -> Model:
    """A model from its text. The latest texts are remembered, with their compiled functions."""
    if text not in _restored:
        if len(_restored) >= 8:
            del _restored[next(iter(_restored))]
        _restored[text] = parse_definition(text, name)
    return Model(_restored[text], name, values)


def _bundled_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent / "models"


def bundled_models() -> list[str]:
    """The names of the models that come with contin."""
    return sorted(path.stem for path in _bundled_folder().glob("*.ode"))


def load(source: str | Path) -> Model:
    """A bundled model by name, or a model from an .ode or SBML file."""
    path = Path(source).expanduser()
    if str(source) in bundled_models() and not path.is_file():
        path = _bundled_folder() / f"{source}.ode"
    elif not os.path.exists(path):
        nearby = [str(other) for other in path.parent.glob("*.ode")]
        hint = suggestion(str(source), [*bundled_models(), *nearby])
        raise InputError(f"There is no file or bundled model '{source}'.{hint}")
    text = read_text(path)
    if text.lstrip().startswith("<"):
        from contin.model.readers.sbml.reader import sbml_text

        text = sbml_text(text, str(source))
    else:
        text = with_attachments(text, path)
    return Model(replace(parse_definition(text, str(source)), source=str(source)), path.stem)

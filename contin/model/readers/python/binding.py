"""The ways in which values can be bound to the arguments of a Python function."""

import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from inspect import Parameter
from typing import Any, Literal

import numpy as np

from branches.errors import InputError, suggestion
from branches.names import Names
from contin.model.readers.python.given import Given
from contin.model.readers.python.unpacking import unpacked_names

Function = Callable[..., Any]
TIME_FIRST, STATE_FIRST, NO_TIME = ORDERS = ("t, y", "y, t", "y")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


@dataclass(frozen=True)
class Arguments:
    """What a function takes."""

    positional: list[str]
    keyword_only: list[str] = field(default_factory=list)
    defaults: dict[str, Any] = field(default_factory=dict)
    takes_more: bool = False  # *args
    takes_keywords: bool = False  # **kwargs

    @classmethod
    def of(cls, function: Function, follow_wrapped: bool = True) -> "Arguments":
        try:
            found = inspect.signature(function, follow_wrapped=follow_wrapped).parameters.values()
        except (TypeError, ValueError):  # compiled functions may not tell
            return cls([], takes_more=True)
        return cls(
            [p.name for p in found if p.kind in _POSITIONAL],
            [p.name for p in found if p.kind is p.KEYWORD_ONLY],
            {p.name: p.default for p in found if p.default is not p.empty},
            any(p.kind is p.VAR_POSITIONAL for p in found),
            any(p.kind is p.VAR_KEYWORD for p in found),
        )

    @property
    def names(self) -> list[str]:
        return [*self.positional, *self.keyword_only]

    @property
    def required(self) -> list[str]:
        return [name for name in self.names if name not in self.defaults]

    @property
    def numeric_defaults(self) -> dict[str, float]:
        return {
            name: float(value)
            for name, value in self.defaults.items()
            if isinstance(value, numbers.Real) and not isinstance(value, bool)
            if math.isfinite(value)
        }

    def after(self, count: int) -> "Arguments":
        defaults = {k: v for k, v in self.defaults.items() if k not in self.positional[:count]}
        return replace(self, positional=self.positional[count:], defaults=defaults)


class _Record(dict[str, Any]):
    """Serves both `p["a"]` and `p.a`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no parameter '{name}'")
        return self[name]


@dataclass(frozen=True)
class Filling:
    """What one argument gets: a parameter, or several in one container."""

    argument: str  # "" for one of *args
    parameters: Sequence[str]
    container: Literal["", "mapping", "array"] = ""

    def value(self, values: dict[str, Any]) -> Any:
        chosen = [values[name] for name in self.parameters]
        if self.container == "mapping":
            return _Record(zip(self.parameters, chosen, strict=True))
        return np.array(chosen) if self.container else chosen[0]

    def __str__(self) -> str:
        marks = {"": "{}", "mapping": "{{{}}}", "array": "[{}]"}[self.container]
        shown = marks.format(", ".join(self.parameters))
        return shown if self.argument in ("", shown) else f"{self.argument}={shown}"


@dataclass(frozen=True)
class Binding:
    """One way to call a function."""

    order: str
    arguments: Arguments  # those after time and the state
    parameters: dict[str, float]
    fillings: Sequence[Filling]
    has_scalar_state: bool = False
    renames: bool = False  # a named parameter goes to an argument of another name
    doubt: str = ""  # what the user should check

    def call(self, function: Function, time: Any, state: Any, *values: Any) -> Any:
        named = dict(zip(self.parameters, values, strict=True))
        more = [f.value(named) for f in self.fillings if not f.argument]
        filled = {f.argument: f.value(named) for f in self.fillings if f.argument}
        return self.call_with(function, time, state, filled, more)

    def call_with(
        self, function: Function, time: Any, state: Any, filled: dict[str, Any], more: list[Any]
    ) -> Any:
        """By position wherever that is possible, since a decorator may pass on nothing else."""
        state = state[0] if self.has_scalar_state else state
        leading = {TIME_FIRST: [time, state], STATE_FIRST: [state, time], NO_TIME: [state]}
        places = list(self.arguments.positional)
        while places and not more and places[-1] not in filled:
            places.pop()
        keywords = self.arguments.defaults | filled
        middle = [keywords[name] for name in places]
        keywords = {name: value for name, value in filled.items() if name not in places}
        return function(*leading[self.order], *middle, *more, **keywords)

    def unused_defaults(self) -> dict[str, float]:
        taken = {*self.parameters, *(filling.argument for filling in self.fillings)}
        return {k: v for k, v in self.arguments.numeric_defaults.items() if k not in taken}

    def with_defaults(self, names: Iterable[str]) -> "Binding":
        """These numeric defaults become parameters too."""
        added = {name: self.unused_defaults()[name] for name in names}
        fillings = [*self.fillings, *(Filling(name, [name]) for name in added)]
        return replace(self, parameters=self.parameters | added, fillings=fillings)

    def shown(self, name: str) -> str:
        return f"{name}({', '.join([self.order, *map(str, self.fillings)])})"


def matched(keys: Sequence[str], arguments: Iterable[str]) -> dict[str, str]:
    """The argument for each key that has one. `lambda_`, `λ` and `Lambda` all match `lambda`."""
    free = [name for name in arguments if name]
    pairs = {key: key for key in keys if key in free}
    others = {name.strip("_"): name for name in free if name not in pairs}
    known = Names(others)
    near = {key: known.matches(key.strip("_")) for key in keys if key not in pairs}
    claims = [name for found in near.values() for name in found]
    return pairs | {
        key: others[found[0]]
        for key, found in near.items()
        if len(found) == 1 and claims.count(found[0]) == 1
    }


def numbered(stem: str, count: int, taken: Iterable[str]) -> list[str]:
    """Names for the entries of a sequence, counted as Python counts them."""
    avoided = set(taken)
    while any(f"{stem}{k}" in avoided for k in range(count)):
        stem += "_"
    return [f"{stem}{k}" for k in range(count)]


@dataclass(frozen=True)
class Binder:
    """Lists the bindings for one order of time and state. Nothing here says which ones run."""

    function: Function
    order: str
    arguments: Arguments  # those after time and the state
    initial: Given
    given: Given

    def bindings(self) -> tuple[list[Binding], list[InputError]]:
        """The likeliest first, and why the names rule out others."""
        if "t" in self.arguments.required and not self.given.names:
            return [], [InputError("time must be its first or second argument.")]
        found, refusals = list[Binding](), list[InputError]()
        for way in (self._as_keywords, self._one_each, self._as_mapping, self._as_array):
            try:
                found += way()
            except InputError as refusal:
                refusals.append(refusal)
        return found, refusals

    def _binding(self, names: Sequence[str], fillings: list[Filling], doubt: str = "") -> Binding:
        filled = [filling.argument for filling in fillings]
        if missing := [name for name in self.arguments.required if name not in filled]:
            raise InputError(f"no value is given for {_listed(missing)}.")
        values = dict(zip(names, self.given.values, strict=True))
        return Binding(self.order, self.arguments, values, fillings, doubt=doubt)

    def _as_keywords(self) -> Iterator[Binding]:
        keys, pairs = self.given.names, matched(self.given.names, self.arguments.names)
        is_complete = set(self.arguments.required) <= set(pairs.values())
        if keys and (len(pairs) == len(keys) or (self.arguments.takes_keywords and is_complete)):
            yield self._binding(keys, [Filling(pairs.get(key, key), [key]) for key in keys])

    def _one_each(self) -> Iterator[Binding]:
        """By position. The names that do match must then be in their places."""
        arguments, keys, count = self.arguments, self.given.names, len(self.given.values)
        pairs = matched(keys, arguments.names)
        if self.given.is_one_argument or (keys and len(pairs) == len(keys)):
            return
        places = list(arguments.positional)
        if arguments.takes_more:
            places += [""] * (count - len(places))
        else:  # functools.partial makes what follows its keywords keyword-only
            places += [n for n in arguments.keyword_only if n in arguments.required or keys]
        if not keys and count > len(places):
            raise InputError(f"it takes {len(places)} parameters, but {count} are given.")
        if keys and (count > len(places) or not self._keeps_places(pairs, places)):
            raise _unmatched(keys, pairs, arguments.names)
        spare = iter(numbered("p", count, [*arguments.names, *self.initial.names]))
        names = keys or [place or next(spare) for place in places[:count]]
        fillings = [Filling(place, [name]) for place, name in zip(places, names, strict=False)]
        renamed = [f for f in fillings if f.argument and keys and f.parameters[0] not in pairs]
        unsure = pairs or any(filling.argument in arguments.defaults for filling in renamed)
        binding = self._binding(names, fillings, _by_position(renamed) if unsure else "")
        yield replace(binding, renames=bool(renamed))

    def _keeps_places(self, pairs: dict[str, str], places: Sequence[str]) -> bool:
        return all(
            pairs[key] == place if key in pairs else place not in self.arguments.keyword_only
            for key, place in zip(self.given.names, places, strict=False)
        )

    def _container(self) -> list[str]:
        """The one argument that could take all the parameters, if there is one."""
        required = self.arguments.required
        free = [n for n, d in self.arguments.defaults.items() if not isinstance(d, numbers.Real)]
        if len(required) > 1 or not self.given.values:
            return []
        return (required or free or [""] * self.arguments.takes_more)[:1]

    def _as_mapping(self) -> Iterator[Binding]:
        for argument in self._container() if self.given.names else []:
            keys = self.given.names
            # A key that names another argument is meant for that, and may be read here as well.
            own = matched(keys, set(self.arguments.names) - {argument})
            beside = [Filling(name, [key]) for key, name in own.items()]
            yield self._binding(keys, [Filling(argument, keys, "mapping"), *beside])

    def _as_array(self) -> Iterator[Binding]:
        for argument in self._container():
            if len(self.given.names) > 1 and matched(self.given.names, [argument]):
                return  # it is one of the parameters
            own = matched(self.given.names, set(self.arguments.names) - {argument})
            keys = [key for key in self.given.names if key not in own]
            inner = self._unpacked(argument, len(self.given.values) - len(own))
            taken = [*self.arguments.defaults, *self.initial.names]
            if not self.given.names:
                is_named = all(inner) and not set(inner) & {*taken, "t"}
                names = inner if is_named else numbered(argument or "p", len(inner), taken)
                yield self._binding(names, [Filling(argument, names, "array")])
            elif keys:
                ordered, doubt = _in_order(keys, inner)
                beside = [Filling(name, [key]) for key, name in own.items()]
                fillings = [Filling(argument, ordered, "array"), *beside]
                yield self._binding(self.given.names, fillings, doubt)

    def _unpacked(self, argument: str, count: int) -> list[str]:
        bare = Binding(self.order, self.arguments, {}, [])

        def run(entries: Any) -> None:
            filled, more = ({argument: entries}, []) if argument else ({}, [entries])
            bare.call_with(self.function, 0.0, np.array(self.initial.values), filled, more)

        return unpacked_names(run, self.given.values[:count])


def _in_order(keys: list[str], inner: list[str]) -> tuple[list[str], str]:
    """The keys in the order in which the function unpacks them, and any doubt about that."""
    pairs = matched(keys, inner)
    if len(pairs) == len(keys):
        return sorted(keys, key=lambda key: inner.index(pairs[key])), ""
    places = dict(zip(keys, inner, strict=True))
    if any(places[key] != name for key, name in pairs.items()):
        raise _unmatched(keys, pairs, [name for name in inner if name])
    renamed = [Filling(name, [key]) for key, name in places.items() if name and key not in pairs]
    return keys, _by_position(renamed) if pairs and renamed else ""


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def _by_position(fillings: Sequence[Filling]) -> str:
    pairs = ", ".join(f"'{f.parameters[0]}' goes to '{f.argument}'" for f in fillings)
    return f"by its position, {pairs}. Use the same names to be sure." if fillings else ""


def _unmatched(keys: Sequence[str], pairs: dict[str, str], arguments: Sequence[str]) -> InputError:
    strays = [key for key in keys if key not in pairs]
    hint = suggestion(strays[0], [name for name in arguments if name not in pairs.values()])
    return InputError(f"it has no parameter {_listed(strays)}.{hint}")

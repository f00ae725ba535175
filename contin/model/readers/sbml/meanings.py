"""What the ids and formulas of an SBML model mean.

A species is its concentration, or its amount if it has only substance units.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import libsbml

from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    constant,
    ordered,
    substitute,
    symbol,
    symbols_in,
)
from contin.model.expressions.printing import unused
from contin.model.readers import limits
from contin.model.readers.sbml.document import Document, has_math
from contin.model.readers.sbml.mathml import KINDS, number, operation

_NEUTRAL = "Neutral delays, which read the rate of a delayed value, are not supported."


class Meanings:
    """`states` and `parameters` grow as formulas are read, so that unused ids stay out."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.reacting = [
            name
            for name, item in document.species.items()
            if not (item.getConstant() or item.getBoundaryCondition())
            if name not in document.rules and name not in document.rate_rules
        ]
        self.states = dict.fromkeys([*self.reacting, *document.rate_rules])
        self.parameters: dict[str, Expr] = {}  # each with its value at the start
        self.local_parameters: dict[str, tuple[Any, Any]] = {}  # each with its reaction
        self.delays: dict[Expr, tuple[Expr, Expr, int]] = {}  # of what, how long, and the line
        self.assigned = dict.fromkeys(
            item.getVariable()
            for event in document.events
            for item in filter(has_math, event.getListOfEventAssignments())
        )
        self._reactions_of = defaultdict(list)
        for reaction, sign, item in document.participants:
            self._reactions_of[item.getSpecies()].append((reaction, sign, item))
        self._rates_read: set[Expr] = set()  # by rateOf
        self._known: dict[tuple[str, str], Expr | None] = {}
        self._work = 0

    def math(self, element: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        return self._formula(element.getMath(), element, local or {})

    def _formula(self, node: Any, element: Any, local: Mapping[str, Expr]) -> Expr:
        self._work += 1
        if self._work > limits.OPERATIONS:
            raise self._document.too_large(element)
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return local.get(name := node.getName()) or self.value(name, element)
        if kind == libsbml.AST_NAME_TIME:
            return TIME
        if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
            return number(node)
        children = map(node.getChild, range(node.getNumChildren()))
        args = [self._formula(child, element, local) for child in children]
        if kind == libsbml.AST_FUNCTION and node.getName() in self._document.functions:
            return self._call(node.getName(), args, element)
        match KINDS.get(kind), args:
            case "rate_of", [value]:
                return self._rate_of(value, element)
            case "delay", [value, lag]:
                return self._delayed(value, lag, element)
            case str(name), _ if result := operation(name, args):
                return result
        name = KINDS.get(kind, node.getName())
        raise self._document.error(element, f"the function '{name}' is not supported.")

    def _call(self, name: str, args: list[Expr], user: Any) -> Expr:
        function = self._document.functions[name]
        names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(names) != len(args):
            raise self._document.error(user, f"'{name}' takes {len(names)} argument(s).")
        if (body := function.getBody()) and not body.isNaN():
            return self._formula(body, function, dict(zip(names, args, strict=True)))
        # Before Level 3 Version 2, rateOf was a function without a value, known by this address.
        if len(args) == 1 and "wiki/Derivative" in function.getAnnotationString():
            return self._rate_of(args[0], user)
        raise self._document.error(function, f"the function '{name}' has no formula.")

    def _rate_of(self, value: Expr, user: Any) -> Expr:
        if (rate := self._change_of(value, user)) is not ZERO:
            self._rates_read.add(rate)
        return rate

    def _delayed(self, value: Expr, lag: Expr, element: Any) -> Expr:
        if lag is ZERO:
            return value
        if not self._rates_read.isdisjoint(ordered([value])):
            raise self._document.error(element, _NEUTRAL)
        stand_in = symbol(f"{unused('delayed', self._document.elements)}{len(self.delays) + 1}")
        self.delays[stand_in] = value, lag, element.getLine()
        return stand_in

    def _once(self, key: tuple[str, str], user: Any, build: Callable[[], Expr]) -> Expr:
        if key not in self._known:
            if key[1] not in self._document.elements:
                raise self._document.error(user, f"'{key[1]}' is not defined.")
            self._known[key] = None
            self._known[key] = build()
        if not (found := self._known[key]):
            raise self._document.error(user, f"'{key[1]}' is defined in terms of itself.")
        return found

    def value(self, name: str, user: Any) -> Expr:
        """What an id stands for in formulas."""
        return self._once(("value", name), user, lambda: self._value(name))

    def known(self, names: Iterable[str]) -> dict[str, Expr]:
        """The values of those ids that some formula has used."""
        return {name: found for name in names if (found := self._known.get(("value", name)))}

    def check_settable(self, name: str, user: Any) -> None:
        if self.value(name, user) is not symbol(name):
            raise self._document.error(user, f"'{name}' has a formula, so no event can set it.")

    def _value(self, name: str) -> Expr:
        document = self._document
        if name in self.states:
            return symbol(name)
        if rule := document.rules.get(name):
            return self.math(rule)
        if name in document.reactions:
            return self._rate_law(name)
        if name in document.species and self._changes(self.volume(name)):
            self.states[name] = None  # its amount stays, so its concentration does not
            return symbol(name)
        start = self.at_start(name)
        is_derived = name in document.initial_assignments and symbols_in([start])
        is_infinite = start.op == "constant" and math.isinf(start.data)
        if name not in self.assigned and (is_infinite or is_derived and not self._changes(start)):
            return start
        self.parameters[name] = start
        return symbol(name)

    def _changes(self, value: Expr) -> bool:
        return any(
            x is TIME or x.data in self.states or x.data in self.assigned or x in self.delays
            for x in symbols_in([value])
        )

    def _rate_law(self, name: str) -> Expr:
        reaction, local = self._document.reactions[name], {}
        if not has_math(law := reaction.getKineticLaw()):
            raise self._document.error(reaction, f"the reaction '{name}' has no rate law.")
        for item in map(law.getParameter, range(law.getNumParameters())):
            own = f"{name}_{item.getId()}"
            while own in self._document.elements or own in self.parameters:
                own += "_"
            self.parameters[own] = self._given(item, item.isSetValue(), item.getValue())
            self.local_parameters[own], local[item.getId()] = (item, reaction), symbol(own)
        return self.math(law, local)

    def _given(self, element: Any, is_set: bool, value: float) -> Expr:
        if not is_set or math.isnan(value):
            raise self._document.error(element, f"'{element.getId()}' has no value.")
        return constant(value)

    def at_start(self, name: str) -> Expr:
        """The initial value. Every id in it stands for its own initial value."""
        document, item = self._document, self._document.elements[name]
        if assignment := document.initial_assignments.get(name):
            return substitute([self.math(assignment)], {TIME: ZERO})[0]
        if name in document.compartments:
            return constant(item.getSize()) if item.isSetSize() else ONE
        if name in document.stoichiometries:
            return self._count(item)
        if name not in document.species:
            return self._given(item, item.isSetValue(), item.getValue())
        if item.isSetInitialAmount():
            value = self._given(item, True, item.getInitialAmount()) / self.volume(name)
        else:
            # A model of Level 2 may leave it out, and simulators then begin at 0.
            is_set = item.isSetInitialConcentration()
            value = self._given(item, True, item.getInitialConcentration() if is_set else 0)
            if item.getHasOnlySubstanceUnits():
                value *= self.value(item.getCompartment(), item)
        return substitute([value], {TIME: ZERO})[0]

    def history(self, name: str) -> Expr | None:
        """Of a state whose initial assignment reads the time, and so holds before the start too."""
        if not (assignment := self._document.initial_assignments.get(name)):
            return None
        value = self.math(assignment)
        others = {
            x: self.history(x.data) or x for x in symbols_in([value]) if x.data in self.states
        }
        [value] = substitute([value], others)
        return value if TIME in symbols_in([value]) else None

    def number_at_start(self, name: str) -> Expr:
        """The initial value, with the model's own numbers in it."""

        def evaluated() -> Expr:
            start = self.parameters.get(name) or self.at_start(name)
            read = [x for x in symbols_in([start]) if x not in self.delays]
            return substitute([start], {x: self.number_at_start(x.data) for x in read})[0]

        if name in self.local_parameters:
            return self.parameters[name]
        return self._once(("start", name), self._document.elements[name], evaluated)

    def volume(self, name: str) -> Expr:
        """What a variable is multiplied by to give an amount."""
        species = self._document.species.get(name)
        if not species or species.getHasOnlySubstanceUnits():
            return ONE
        return self.value(species.getCompartment(), species)

    def _count(self, item: Any) -> Expr:
        if item.isSetStoichiometryMath() and has_math(item.getStoichiometryMath()):
            return self.math(item.getStoichiometryMath())
        count = item.getStoichiometry()
        return constant(1 if math.isnan(count) else count) / item.getDenominator()

    def _stoichiometry(self, item: Any) -> Expr:
        document, name = self._document, item.getId()
        setters = (document.rules, document.rate_rules, document.initial_assignments, self.assigned)
        return self.value(name, item) if any(name in ids for ids in setters) else self._count(item)

    def rate(self, name: str, user: Any) -> Expr:
        """The time derivative of a state."""
        return self._once(("rate", name), user, lambda: self._rate(name))

    def _rate(self, name: str) -> Expr:
        document = self._document
        if rule := document.rate_rules.get(name):
            return self.math(rule)
        change, species = ZERO, document.species.get(name)
        if species and not (species.getConstant() or species.getBoundaryCondition()):
            for reaction, sign, item in self._reactions_of[name]:
                term = self._stoichiometry(item) * self.value(reaction, item)
                change = change + term if sign > 0 else change - term
            if factor := species.getConversionFactor() or document.model.getConversionFactor():
                change *= self.value(factor, species)
        volume = self.volume(name)
        return (change - symbol(name) * self._change_of(volume, species)) / volume

    def _change_of(self, value: Expr, user: Any) -> Expr:
        if not self.delays.keys().isdisjoint(read := symbols_in([value])):
            raise self._document.error(user, _NEUTRAL)
        rates = {x: self.rate(x.data, user) for x in read if x.data in self.states}
        return directional([value], rates | {TIME: ONE})[0]

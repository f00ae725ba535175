"""SBML models become .ode text. A species is its concentration, or its amount if it says so."""

import functools
import math
from collections.abc import Mapping
from typing import Any

from branches.errors import InputError
from contin.model.expressions.calculus import directional
from contin.model.expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Formulas,
    apply,
    constant,
    select,
    substitute,
    symbol,
    symbols_in,
    total,
)
from contin.model.expressions.printing import ode_text
from contin.model.readers import limits
from contin.model.readers.ode.builtins import FUNCTIONS, OPERATORS
from contin.model.readers.python.equations import domain_lines

try:
    import libsbml
except ImportError:
    raise InputError("Reading SBML needs python-libsbml: pip install python-libsbml") from None

_CHAINS = {"plus": ("+", 0), "times": ("*", 1), "and": ("&", 1), "or": ("|", 0)}
_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_NAMES = {"floor": "flr", "ceiling": "ceil", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}
_CONSTANTS = {"pi": math.pi, "exponentiale": math.e, "true": 1.0, "false": 0.0}


def _operation(name: str, args: list[Expr]) -> Expr | None:
    if name in _CHAINS:
        sign, neutral = _CHAINS[name]
        return functools.reduce(OPERATORS[sign], args, constant(neutral))
    if name in _RELATIONS:
        return _operation("times", list(map(OPERATORS[_RELATIONS[name]], args, args[1:])))
    if name == "piecewise":
        result = args[-1] if len(args) % 2 else ZERO
        for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
            result = select(condition, value, result)
        return result
    match name, args:
        case "minus", [a]:
            return -a
        case (("minus" | "divide" | "power"), [a, b]):
            return OPERATORS[{"minus": "-", "divide": "/", "power": "^"}[name]](a, b)
        case "root", [*degree, a]:
            return (
                a ** (1 / degree[0])
                if degree and degree[0] is not constant(2)
                else apply("sqrt", a)
            )
        case "log", [*base, a]:
            return apply("log", a) / apply("log", base[0] if base else 10)
        case "xor", [a, b]:
            return OPERATORS["!="](a, b)
        case (("max" | "min"), [_, *_]):
            return functools.reduce(FUNCTIONS[name][1], args)
        case _, [a] if name in _RECIPROCALS:
            return 1 / apply(_RECIPROCALS[name], a)
    count, function = FUNCTIONS.get(_NAMES.get(name, name), (-1, constant))
    if name in _CONSTANTS:
        return constant(_CONSTANTS[name])
    return function(*args) if count == len(args) else None


class _Reader:
    def __init__(self, model: Any, origin: str) -> None:
        self.model, self.origin = model, origin
        self.parameters: dict[str, float] = {}
        self._meanings: dict[str, Expr | None] = {}
        self._work = 0
        rates = [rule.getVariable() for rule in model.getListOfRules() if rule.isRate()]
        self.species = [
            item.getId()
            for item in model.getListOfSpecies()
            if not (
                item.getConstant() or item.getBoundaryCondition() or model.getRule(item.getId())
            )
        ]
        self.states = self.species + rates

    def error(self, element: Any, message: str) -> InputError:
        return InputError(f"{self.origin}, line {element.getLine()}: {message}")

    def math(self, element: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        if element is None or not element.isSetMath():
            raise self.error(element or self.model, "a rule or rate law has no formula.")
        return self._formula(element.getMath(), element, local or {})

    def _formula(self, node: Any, element: Any, local: Mapping[str, Expr]) -> Expr:
        self._work += 1
        kind, name = node.getType(), node.getOperatorName() or node.getName()
        if self._work > limits.OPERATIONS:
            raise self.error(element, f"the model expands to over {limits.OPERATIONS} operations.")
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise self.error(element, "Delays are not supported.")
        if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
            return constant(node.getValue())
        if kind == libsbml.AST_NAME_TIME:
            return TIME
        if kind == libsbml.AST_NAME:
            return local.get(name) or self.meaning(name, element)
        args = [
            self._formula(node.getChild(k), element, local) for k in range(node.getNumChildren())
        ]
        if kind == libsbml.AST_FUNCTION and (function := self.model.getFunctionDefinition(name)):
            names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
            if len(names) != len(args) or not function.getBody():
                raise self.error(element, f"'{name}' takes {len(names)} argument(s).")
            return self._formula(function.getBody(), function, dict(zip(names, args, strict=True)))
        if result := _operation(name, args):
            return result
        raise self.error(element, f"the function '{name}' is not supported.")

    def meaning(self, name: str, user: Any) -> Expr:
        """What a name stands for in formulas."""
        if name not in self._meanings:
            self._meanings[name] = None
            self._meanings[name] = self._resolved(name, user)
        if not (found := self._meanings[name]):
            raise self.error(user, f"'{name}' is defined in terms of itself.")
        return found

    def _resolved(self, name: str, user: Any) -> Expr:
        model = self.model
        if name in self.states:
            return symbol(name)
        if rule := model.getRule(name):
            return self.math(rule)
        if reaction := model.getReaction(name):
            law, local = reaction.getKineticLaw(), {}
            for item in map(law.getParameter, range(law.getNumParameters())) if law else ():
                own = f"{name}_{item.getId()}"
                while model.getElementBySId(own) or own in self.parameters:
                    own += "_"
                self.parameters[own], local[item.getId()] = item.getValue(), symbol(own)
            return self.math(law or reaction.createKineticLaw(), local)
        value = self.at_start(name, user)
        if model.getInitialAssignment(name) and symbols_in([value]):
            return value  # it follows the parameters that it is made from
        self.parameters[name] = self.number(value, name)
        return symbol(name)

    def at_start(self, name: str, user: Any) -> Expr:
        """The initial value, in terms of the parameters."""
        model = self.model
        if assignment := model.getInitialAssignment(name):
            value = self.math(assignment)
        elif species := model.getSpecies(name):
            is_amount = species.isSetInitialAmount()
            value = constant(
                species.getInitialAmount() if is_amount else species.getInitialConcentration()
            )
            volume = self.volume(species, always=True)
            value = value * (ONE if is_amount else volume) / self.volume(species)
        elif item := model.getParameter(name) or model.getCompartment(name):
            value = constant(
                item.getValue()
                if model.getParameter(name)
                else item.getSize()
                if item.isSetSize()
                else 1
            )
        elif (item := model.getElementBySId(name)) and hasattr(item, "getStoichiometry"):
            value = constant(item.getStoichiometry())
        else:
            raise self.error(user, f"'{name}' is not defined.")
        moving = {
            x: self.at_start(x.data, user) for x in symbols_in([value]) if x.data in self.states
        }
        return substitute([value], moving | {TIME: ZERO})[0]

    def number(self, value: Expr, name: str) -> float:
        number = float(Formulas([value])({symbol(k): v for k, v in self.parameters.items()})[0])
        if not math.isfinite(number):
            raise self.error(
                self.model.getElementBySId(name) or self.model, f"'{name}' has no value."
            )
        return number

    def volume(self, species: Any, always: bool = False) -> Expr:
        if species.getHasOnlySubstanceUnits() and not always:
            return ONE
        return self.meaning(species.getCompartment(), species)

    def _turnover(self) -> dict[str, list[Expr]]:
        terms: dict[str, list[Expr]] = {name: [] for name in self.species}
        for reaction in self.model.getListOfReactions():
            for sign, side in (
                (-1, reaction.getListOfReactants()),
                (1, reaction.getListOfProducts()),
            ):
                for item in (item for item in side if item.getSpecies() in terms):
                    count = constant(item.getStoichiometry() if item.isSetStoichiometry() else 1)
                    if item.isSetStoichiometryMath():
                        count = self.math(item.getStoichiometryMath())
                    elif self.model.getRule(item.getId()) or self.model.getInitialAssignment(
                        item.getId()
                    ):
                        count = self.meaning(item.getId(), item)
                    terms[item.getSpecies()].append(
                        sign * count * self.meaning(reaction.getId(), item)
                    )
        return terms

    def equations(self) -> dict[str, Expr]:
        model, equations = self.model, {}
        ruled = {name: self.math(model.getRule(name)) for name in self.states[len(self.species) :]}
        for name, terms in self._turnover().items():
            species, change = model.getSpecies(name), total(terms)
            if factor := species.getConversionFactor() or model.getConversionFactor():
                change *= self.meaning(factor, species)
            volume = self.volume(species)
            if any(x.data in self.species for x in symbols_in([volume])):
                raise self.error(species, "Volumes that depend on species are not supported.")
            [swelling] = directional(
                [volume], {symbol(k): v for k, v in ruled.items()} | {TIME: ONE}
            )
            equations[name] = (change - symbol(name) * swelling) / volume
        return equations | ruled


def _refuse_unsupported(reader: _Reader, document: Any) -> None:
    model = reader.model
    for event in model.getListOfEvents():
        raise reader.error(event, f"Events are not supported ('{event.getId() or 'unnamed'}').")
    for rule in (rule for rule in model.getListOfRules() if rule.isAlgebraic()):
        raise reader.error(rule, "Algebraic rules are not supported.")
    for reaction in (
        item for item in model.getListOfReactions() if item.isSetFast() and item.getFast()
    ):
        raise reader.error(reaction, f"Fast reactions are not supported ('{reaction.getId()}').")
    for package in ("comp", "qual", "multi", "spatial", "arrays", "distrib"):
        if document.isPackageEnabled(package):
            raise reader.error(model, f"The SBML package '{package}' is not supported.")


def sbml_text(text: str, origin: str) -> str:
    if "<!DOCTYPE" in text:
        raise InputError(f"{origin} is not SBML: it has a document type declaration.")
    body = text.lstrip().split("?>", 1)[-1] if text.lstrip().startswith("<?xml") else text
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for problem in map(document.getError, range(document.getNumErrors())):
        if problem.isFatal() or problem.isXML() or document.getModel() is None:
            raise InputError(f"{origin}, line {problem.getLine()}: {problem.getShortMessage()}.")
    if (model := document.getModel()) is None:
        raise InputError(f"{origin} holds no SBML model.")
    reader = _Reader(model, origin)
    _refuse_unsupported(reader, document)
    try:
        equations = reader.equations()
        initial = {name: reader.number(reader.at_start(name, model), name) for name in equations}
        assigned = [rule.getVariable() for rule in model.getListOfRules() if rule.isAssignment()]
        outputs = {name: reader.meaning(name, model) for name in assigned}
    except RecursionError:
        raise InputError(f"{origin}: definitions are recursive, or nest too deeply.") from None
    title = " ".join((model.getName() or model.getId()).split())
    body = ode_text(equations, reader.parameters, initial, False, outputs)
    return "\n".join(
        [f"# {title}", body, *domain_lines(n for n in reader.species if initial[n] >= 0)]
    )

"""An SBML document's elements by id, and what in it is refused."""

import re
from typing import Any

import libsbml

from branches.errors import InputError
from contin.model.readers import limits

# These packages change what a model does. Others that libSBML knows only describe or draw it.
_REFUSED_PACKAGES = ("qual", "multi", "spatial", "arrays", "distrib", "dyn")


def has_math(element: Any) -> bool:
    return element is not None and bool(element.isSetMath())


class Document:
    """libSBML searches a list for each id, which is too slow for thousands of reactions."""

    def __init__(self, text: str, origin: str) -> None:
        self.origin = origin
        self._document = _parsed(text, origin)  # it owns the elements
        self.model = model = self._document.getModel()
        self.species = _by_id(model.getListOfSpecies())
        self.compartments = _by_id(model.getListOfCompartments())
        self.parameters = _by_id(model.getListOfParameters())
        self.reactions = _by_id(model.getListOfReactions())
        self.functions = _by_id(model.getListOfFunctionDefinitions())
        self.participants = [
            (name, sign, item)
            for name, reaction in self.reactions.items()
            for sign, side in (
                (-1, reaction.getListOfReactants()),
                (1, reaction.getListOfProducts()),
            )
            for item in side
        ]
        self.stoichiometries = _by_id(item for _, _, item in self.participants if item.isSetId())
        self.elements = self.stoichiometries | self.reactions | self.parameters
        self.elements |= self.compartments | self.species
        # By the standard, a rule, an assignment or a trigger without a formula does nothing.
        rules = list(filter(has_math, model.getListOfRules()))
        self.rate_rules = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self.rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        starts = filter(has_math, model.getListOfInitialAssignments())
        self.initial_assignments = {item.getSymbol(): item for item in starts}
        self.events = [event for event in model.getListOfEvents() if has_math(event.getTrigger())]
        self._refuse_packages()
        for rule in (rule for rule in rules if rule.isAlgebraic()):
            raise self.error(rule, "Algebraic rules are not supported.")
        for name, reaction in self.reactions.items():
            if reaction.isSetFast() and reaction.getFast():
                raise self.error(reaction, f"Fast reactions are not supported ('{name}').")
        self._sizes: dict[str, int] = {}
        for name, function in self.functions.items():
            if self._function_size(name) > limits.OPERATIONS:
                raise self.too_large(function)

    def error(self, element: Any, message: str) -> InputError:
        return InputError(f"{self.origin}, line {element.getLine()}: {message}")

    def too_large(self, element: Any) -> InputError:
        return self.error(element, f"the model expands to over {limits.OPERATIONS} operations.")

    def _function_size(self, name: str) -> int:
        """Its operations, with those of the functions that it calls."""
        if name not in self._sizes:
            size, nodes = 0, list(filter(None, [self.functions[name].getBody()]))
            for node in nodes:
                nodes += map(node.getChild, range(node.getNumChildren()))
                calls = node.getType() == libsbml.AST_FUNCTION and node.getName() in self.functions
                size += self._function_size(node.getName()) if calls else 1
            self._sizes[name] = size
        return self._sizes[name]

    def _refuse_packages(self) -> None:
        document, spaces = self._document, self._document.getNamespaces()
        for k in range(spaces.getLength() if document.getLevel() > 2 else 0):
            uri = spaces.getURI(k)
            named = re.search(r"/level3/version[0-9]+/(\w+)/version", uri)
            package = named[1] if named else spaces.getPrefix(k)
            is_unknown = document.isIgnoredPackage(uri) and document.getPackageRequired(uri)
            composed = self.model.getPlugin(uri) if package == "comp" else None
            if (
                is_unknown
                or (named and package in _REFUSED_PACKAGES)
                or (composed and composed.getNumSubmodels())
            ):
                raise self.error(document, f"The SBML package '{package}' is not supported.")


def _by_id(elements: Any) -> dict[str, Any]:
    return {element.getId(): element for element in elements}


def _parsed(text: str, origin: str) -> Any:
    if "<!DOCTYPE" in text:
        raise InputError(f"{origin} is not SBML: it has a document type declaration.")
    body = text.lstrip().split("?>", 1)[-1] if text.lstrip().startswith("<?xml") else text
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for problem in map(document.getError, range(document.getNumErrors())):
        if problem.isFatal() or problem.isXML() or document.getModel() is None:
            raise InputError(f"{origin}, line {problem.getLine()}: {problem.getShortMessage()}.")
    if document.getModel() is None:
        raise InputError(f"{origin} holds no SBML model.")
    return document

"""Arithmetic on a diagram's columns, such as `y1+y2`. It is parsed, and never run as Python."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from branches.errors import InputError, suggestion
from branches.names import latex

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?!\w))|\w+|\*\*|\S"
)
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {name: getattr(np, name) for name in "abs sqrt exp log log10 sin cos tan tanh".split()}
_FUNCTIONS["ln"] = np.log
EXTREMES = ("min", "max")  # of one column over a cycle
_MOST_TOKENS = 800  # which keeps the tree within Python's limit on recursion
Column = tuple[str, str]  # "", "min" or "max", and a name


class Formula:
    """`find` turns a word into the name of a column, or raises an `InputError`."""

    def __init__(self, text: str, find: Callable[[str], str]) -> None:
        self.text, self._find, self.columns = text, find, dict[Column, None]()
        self._divisors: list[Callable[[Mapping[Column, Any]], Any]] = []
        tokens = list(_TOKEN.finditer(text.replace("−", "-")))
        self._words, self._are_numbers = [t[0] for t in tokens], [t["number"] for t in tokens]
        # Python's parser sees only signs and placeholders, so that `lambda` or `5HT` can be names.
        source = " ".join(
            f"w{k}" if word[-1].isalnum() or word[-1] == "_" or self._are_numbers[k] else word
            for k, word in enumerate(self._words)
        )
        try:
            if len(tokens) > _MOST_TOKENS or re.search(r"[^-+*/^() w0-9]", source):
                raise SyntaxError
            self._value = self._built(ast.parse(source.replace("^", "**"), mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError):
            raise InputError(
                f"'{text}' is neither a name nor a formula. A formula has names, numbers, "
                "+ - * / ^, brackets, and functions of one argument."
            ) from None

    def _built(self, node: ast.expr) -> Callable[[Mapping[Column, Any]], Any]:
        match node:
            case ast.Name(id=place):
                k = int(place[1:])
                if self._are_numbers[k]:
                    return lambda _: float(self._words[k])
                return self._column("", k)
            case ast.UnaryOp(op=sign, operand=only) if type(sign) in _OPERATORS:
                function, parts = _OPERATORS[type(sign)], [only]
            case ast.BinOp(op=sign, left=left, right=right) if type(sign) in _OPERATORS:
                function, parts = _OPERATORS[type(sign)], [left, right]
            case ast.Call(func=ast.Name(id=place), args=[only], keywords=[]):
                word = self._words[int(place[1:])]
                if word in EXTREMES and isinstance(only, ast.Name):
                    return self._column(word, int(only.id[1:]))
                if word in EXTREMES:
                    raise InputError(f"In '{self.text}', {word} takes one name, as in {word}(x).")
                if word not in _FUNCTIONS:
                    hint = suggestion(word, [*_FUNCTIONS, *EXTREMES])
                    raise InputError(f"There is no function '{word}' for '{self.text}'.{hint}")
                function, parts = _FUNCTIONS[word], [only]
            case _:
                raise SyntaxError
        arguments = list(map(self._built, parts))
        if function is np.divide:
            self._divisors.append(arguments[1])
        elif function is np.tan:
            self._divisors.append(lambda values: np.cos(arguments[0](values)))
        return lambda values: function(*[argument(values) for argument in arguments])

    def _column(self, extreme: str, position: int) -> Callable[[Mapping[Column, Any]], Any]:
        self.columns[column := (extreme, self._find(self._words[position]))] = None
        return lambda values: values[column]

    def __call__(self, values: Mapping[Column, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._value(values)

    def passes_pole(self, values: Mapping[Column, Any]) -> Any:
        """For each row of the values, whether a divisor changes its sign along it."""
        with np.errstate(all="ignore"):
            signs = [np.atleast_2d(np.sign(divisor(values))) for divisor in self._divisors]
        return reduce(np.logical_or, (np.ptp(sign, axis=1) > 1 for sign in signs), np.False_)

    def typeset(self) -> str | None:
        """As LaTeX, if that needs no more than the names' own."""
        if {"^", "**"} & {*self._words} or not self.text.isascii():
            return None
        signs = {"*": r"\cdot"}
        return " ".join(
            word if number else latex(word) if re.match(r"\w", word) else signs.get(word, word)
            for word, number in zip(self._words, self._are_numbers, strict=True)
        )

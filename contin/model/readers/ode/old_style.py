"""XPPAUT's first format, which begins with the number of equations, in today's statements.

It lists the names first, and then gives their formulas in that order.
"""

import re
from collections.abc import Iterable, Iterator

from contin.model.readers.ode.lines import Line

_UNCHANGED = {"p": "par", "n": "number", "w": "wiener", "b": "bndry", "g": "global", "t": "table"}
_UNCHANGED |= {"c": "options", "m": "markov", "i": "volt", "k": "volt", "x": "set"}
_HEADS = {"v": "{}' =", "f": "{} =", "a": "aux {} ="}


def modernised(lines: Iterable[Line]) -> Iterator[Line]:
    waiting: dict[str, list[str]] = {letter: [] for letter in _HEADS}
    for line in lines:
        word, _, rest = line.text.partition(" ")
        letter = word[0].lower()
        if letter in "@#":
            yield line
        elif letter in _UNCHANGED:
            yield Line(f"{_UNCHANGED[letter]} {rest}", line.place)
        elif letter in _HEADS:
            names = re.findall(r"([^\s,=]+)(?:=[^\s,]*)?", rest)
            waiting[letter] += [_HEADS[letter].format(name) for name in names]
            yield from [Line(f"init {rest}", line.place)] * (letter == "v")
        elif letter == "u" and (function := re.match(r"\s*(\w+)\s+([1-9][0-9]?)\s+(.*)", rest)):
            arguments = ",".join(f"arg{k + 1}" for k in range(int(function[2])))
            yield Line(f"{function[1]}({arguments}) = {function[3]}", line.place)
        elif letter == "o":
            if not (heads := next(filter(None, waiting.values()), None)):
                raise line.place.error("there are more formulas than variables.")
            yield Line(f"{heads.pop(0)} {rest}", line.place)
        else:
            yield line

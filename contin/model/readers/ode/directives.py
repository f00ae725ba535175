"""contin's own `#@` lines, which XPPAUT takes for comments."""

import difflib
import re

from contin.model.readers.ode.attachments import unquoted
from contin.model.readers.ode.declarations import Declaration, Declarations
from contin.model.readers.ode.events import assignment, event_line
from contin.model.readers.ode.lines import Line
from contin.model.readers.ode.pairs import Pair, pairs

_KEYWORDS = "nonnegative species vary freeze initial event label volume time period file".split()
_MISSPELT = 0.8  # how alike a word and a keyword must be


def read_directive(found: Declarations, line: Line) -> None:
    """Any other `#@` line is a comment: people switch off their `@` options so."""
    if not (head := re.match(r"\s*([A-Za-z-]+)(?:\s+(?![\s=])|$)", line.text)):
        return
    keyword, rest = head[1].lower(), line.after(head.end())
    rest = rest._replace(text=rest.text.split("#")[0])
    if keyword in ("nonnegative", "species", "vary", "freeze") and not rest.text.strip():
        found.notes.add(line.place, f"'#@ {keyword}' names nothing, so it has no effect.")
    match keyword:
        case "nonnegative":
            found.nonnegative += pairs(rest)
        case "species":
            found.species += pairs(rest)
        case "totals" if rest.text.strip() == "echelon":
            found.has_echelon_totals = True
        case "vary":
            found.ranges += pairs(rest)
        case "freeze":
            found.frozen += pairs(rest)
        case "period":
            found.period = rest.formula()
        case "initial":
            found.initial.append(assignment(rest))
        case "volume":
            found.volumes.append(assignment(rest))
        case "event":
            found.events.append(event_line(rest))
        case "label":
            name, _, text = rest.text.partition(" ")
            found.labels.append(Pair(name, unquoted(text, rest.place), rest.place))
        case "time":
            found.declare(rest.text.strip(), Declaration("time", rest.place))
        case _ if keyword not in _KEYWORDS:
            for meant in difflib.get_close_matches(keyword, _KEYWORDS, 1, _MISSPELT):
                raise line.place.error(f"there is no '#@ {keyword}'. Did you mean '{meant}'?")

"""Tells the statements of an .ode file apart, and records what each declares."""

import re
from collections.abc import Iterable

from contin.model.readers import limits
from contin.model.readers.ode.attachments import attachments
from contin.model.readers.ode.declarations import Declaration, Declarations
from contin.model.readers.ode.directives import read_directive
from contin.model.readers.ode.events import global_line
from contin.model.readers.ode.lines import Block, Line, blocks, physical_lines
from contin.model.readers.ode.old_style import modernised
from contin.model.readers.ode.pairs import Pair, pairs
from contin.model.readers.ode.size import within_size
from contin.model.readers.ode.syntax import NAME, XPP_NAME, Place

_FORMS = {
    "flow": re.compile(rf"({XPP_NAME})\s*'\s*(?:\([tT]\)\s*)?="),
    "derivative": re.compile(rf"[dD]({XPP_NAME})\s*/\s*[dD]\w+\s*="),
    "map": re.compile(rf"({XPP_NAME})\s*\(\s*[tT]\s*\+\s*1\s*\)\s*="),
    "initial": re.compile(rf"({XPP_NAME})\s*\(\s*0\s*\)\s*="),
    "function": re.compile(rf"({XPP_NAME})\s*\((\s*{NAME}(?:\s*,\s*{NAME})*\s*)\)\s*="),
    "derived": re.compile(rf"!\s*({XPP_NAME})\s*="),
    "fixed": re.compile(rf"({XPP_NAME})\s*="),
}
_OF_STATES = ("flow", "derivative", "map")
# To XPPAUT a line that begins with a bare word is a command, known by its first letter or two.
_COMMAND = re.compile(r"([^\s=/'(]+)(?:\s+(?![\s='])|$)")
_REFUSED = {
    "ma": "Markov variables",
    "vo": "Volterra equations and other distributed delays",
    "so": "Algebraic equations (solve)",
    "ex": "Compiled libraries (export)",
}
_VALUE_ROLES = {"p": "parameter", "n": "number", "w": "wiener"}
# Outputs are never used in formulas, so XPPAUT lets their names hold dots and the like.
_OUTPUT = re.compile(r"([\w.'+*/()^-]+)\s*=")


def read_declarations(text: str, origin: str) -> Declarations:
    found = Declarations(attachments(text, origin))
    parts = blocks(text, origin, found.files, found.notes)
    found.most_operations = max(
        limits.OPERATIONS, limits.OPERATIONS_OF_STATE * _count_states(parts)
    )
    lines = within_size((line for block in parts for line in block.expanded()), found)
    if re.fullmatch(r"\s*[1-9][0-9]*\s*", physical_lines(text[:100])[0]):
        lines = list(modernised(lines[1:]))
    for line in lines:
        _statement(found, line)
    return found


def _count_states(parts: Iterable[Block]) -> int:
    """Before any array is spelled out, so that too large a model is refused at once."""
    count = 0
    for block in parts:
        for line in block.lines:
            text = re.sub(r"\[[^\[\]]*\]\0*", "0", line.text) if block.indices else line.text
            count += block.repeats * any(_FORMS[form].match(text) for form in _OF_STATES)
            if count > limits.STATES:
                raise line.place.error(f"the model has more than {limits.STATES} states.")
    return count


def _statement(found: Declarations, line: Line) -> None:
    forms = ((form, head) for form, rule in _FORMS.items() if (head := rule.match(line.text)))
    if line.text.startswith("#@"):
        read_directive(found, line.after(2))
    elif line.text.startswith("@"):
        for match in re.finditer(r"(\w+)\s*=\s*([^\s,;]+)", line.text):
            name = match[1].lower()
            found.options[name] = Pair(name, match[2], line.place.right(match.start()))
            found.folded += [Pair(match[2], None, found.options[name].place)] * (name == "fold")
    elif re.match(r"0\s*=", line.text):
        raise line.place.unsupported("Algebraic equations")
    elif equation := next(forms, None):
        _equation(found, line, *equation)
    elif command := _COMMAND.match(line.text):
        _command(found, command[1].lower(), line.place, line.after(command.end()))
    else:
        raise line.place.error("expected an equation such as x' = ..., or a par or init line.")


def _command(found: Declarations, word: str, place: Place, rest: Line) -> None:
    assigns = "=" in rest.text
    if word[:2] in _REFUSED and re.match(r"\{|\w+\s*(=|$|[0-9]+$)", rest.text):
        raise place.unsupported(_REFUSED[word[:2]])
    if word[0] in _VALUE_ROLES and rest.text:
        for pair in pairs(rest, found.notes):
            role, numeral = _VALUE_ROLES[word[0]], pair.numeral(found.warnings)
            found.declare(pair.name, Declaration(role, pair.place, numeral=numeral))
    elif word[0] == "i" and (assigns or word == "init"):
        found.initial += [(pair, None) for pair in pairs(rest)]
    elif (word[:2] == "au" or word == "a") and assigns:
        if not (head := _OUTPUT.match(rest.text)):
            raise rest.place.error("an output is written `aux NAME = FORMULA`.")
        found.outputs.append((Pair(head[1], None, place), rest.after(head.end()).formula()))
    elif word[:2] == "se" and assigns:
        if not (body := re.fullmatch(r"([^{]*[^\s{])\s*\{([^}]*)\}?.*", rest.text)):
            raise rest.place.error("a preset is written `set NAME {a=1, b=2}`.")
        found.presets[" ".join(body[1].split())] = list(pairs(rest.group(body, 2), found.notes))
    elif word[0] == "g" and (assigns or word == "global"):
        found.events.append(global_line(rest))
    elif word[:3] == "tab" and (head := re.match(rf"({XPP_NAME})\s+", rest.text)):
        found.declare(head[1], Declaration("table", place, rest=rest.after(head.end())))
    elif word[:2] == "sp" and (head := _FORMS["fixed"].match(rest.text)):
        found.declare(head[1], Declaration("special", place, rest.after(head.end()).formula()))
    elif word in ("b", "bd", "bc", "bdry", "bndry", "boundary"):
        found.notes.add(place, "boundary conditions play no part here.")
    elif word in ("o", "opt", "option", "options"):
        found.notes.add(place, "the file of options for XPPAUT's solver and window is not read.")
    elif word != "only":
        found.notes.add(place, "no statement is written so. As in XPPAUT, it is passed over.")


def _equation(found: Declarations, line: Line, form: str, head: re.Match[str]) -> None:
    name, rest = head[1], line.after(head.end())
    formula = rest.formula()
    if re.search(r"[*/^<>]\s*not\s*\(", rest.text, re.I):
        found.notes.add(line.place, "`not` is read as written. XPPAUT needs it in brackets here.")
    if form == "initial":
        found.initial.append((Pair(name, None, line.place), formula))
        number = formula.parts[0] if formula.kind == "negate" else formula
        if (number.kind != "number" or re.match(r"\s+-", rest.text)) and not line.is_of_array:
            found.notes.add(
                line.place, "this initial value is read as written. XPPAUT 6 misreads it."
            )
    elif form == "function":
        arguments = tuple(argument.strip() for argument in head[2].split(","))
        found.declare(name, Declaration(form, line.place, formula, arguments=arguments))
    elif form in ("fixed", "derived"):
        found.declare(name, Declaration(form, line.place, formula))
    else:
        found.declare(name, Declaration("state", line.place, formula))
        found.clocks.setdefault(form == "map", line.place)

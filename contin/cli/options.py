"""Flags that several commands share, and what they mean."""

import argparse
import re
import sys
import time
from collections.abc import Iterable

import contin
from branches.errors import InputError
from contin.model.values import Range, finite

FORMATS = ("png", "svg", "pdf")


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a bundled name, or an .ode or SBML file")
    parser.add_argument("--preset", metavar="NAME", help="take values from a `set` of the model")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter or an initial state; repeatable",
    )
    parser.add_argument(
        "--freeze",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="make a state a parameter, or hold the time with t=VALUE; repeatable",
    )
    parser.add_argument(
        "--period", metavar="FORMULA", help="of the forcing, where the equations do not show it"
    )


def add_vary(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--vary", action="append", default=[], metavar="NAME=LO:HI", help=text)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="contin-output", metavar="DIR", help="the folder for results (%(default)s)"
    )
    parser.add_argument("--format", default="png", choices=FORMATS, help="of figures (%(default)s)")


def add_budget(parser: argparse.ArgumentParser) -> None:
    text = "allow so many times the usual work"
    parser.add_argument("--budget", type=float, default=1.0, metavar="FACTOR", help=text)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a table")


def numbers(flag: str, text: str, form: str) -> tuple[str, list[float]]:
    """The name and the numbers of an argument such as a1=12:16, whose form is NAME=LO:HI."""
    name, equals, rest = text.rpartition("=")
    parts = rest.replace("−", "-").split(":")
    if not (name.strip() and equals) or len(parts) != form.count(":") + 1:
        raise InputError(f"{flag} {text}: expected {form}.")
    return name.strip(), [finite(part, f"{flag} {name}") for part in parts]


def ranges_of(flag: str, texts: Iterable[str]) -> dict[str, Range]:
    ranges = {}
    for name, (low, high) in (numbers(flag, text, "NAME=LO:HI") for text in texts):
        if name in ranges:
            raise InputError(f"'{name}' is given two ranges.")
        ranges[name] = (low, high)
    return ranges


def model_of(options: argparse.Namespace) -> contin.Model:
    model = contin.load(options.model)
    if options.preset:
        model = model.with_preset(options.preset)
    if options.period is not None:
        model = model.with_period(options.period)
    held = (numbers("--freeze", text, "NAME=VALUE") for text in options.freeze if "=" in text)
    bare = [text.strip() for text in options.freeze if "=" not in text]
    model = model.freeze(*bare, **{name: value for name, [value] in held})
    pairs = (numbers("--set", text, "NAME=VALUE") for text in options.set)
    return model.with_values({name: value for name, [value] in pairs})


def printable(text: object) -> str:
    """Text without the control characters by which a file could drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def show(text: object) -> None:
    print(printable(text))


def tell(text: object) -> None:
    """A message that is not the result."""
    print("\r\033[K" * sys.stderr.isatty() + printable(text), file=sys.stderr)


class Progress:
    """One changing line on a terminal; in a log, a line every few seconds."""

    ON_TERMINAL, IN_LOG = 0.2, 5.0  # seconds between lines

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._pause = self.ON_TERMINAL if sys.stderr.isatty() else self.IN_LOG
        self._next = self._began + min(2.0, 3 * self._pause)

    def __call__(self, text: str) -> None:
        if (now := time.monotonic()) > self._next:
            self._next, line = now + self._pause, f"{now - self._began:.0f} s: {text}"
            sys.stderr.write(f"\r\033[K{line}\r" if sys.stderr.isatty() else f"{line}\n")
            sys.stderr.flush()

"""The `contin` command."""

import argparse
import gc
import inspect
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import Any

import contin
from branches.errors import InputError, suggestion
from contin.cli import basins, batches, diagrams, models, motion
from contin.cli.figures import with_signed_values
from contin.cli.options import tell
from contin.core.compiling.cache import CompileError

_COMMANDS = {
    "diagram": diagrams,
    "plot": diagrams,
    "equilibria": models,
    "simulate": motion,
    "orbits": motion,
    "basins": basins,
    "sweep": batches,
    "reproduce": batches,
    "models": models,
    "info": models,
}
BAD_INPUT = 2
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = argparse.ArgumentParser(
        prog="contin",
        description="Whole bifurcation diagrams from equations and a parameter range.",
        epilog="example:\n  contin diagram competing_predators --vary a1=12:16",
        **style,
    )
    top.add_argument("--version", action="version", version=contin.__version__)
    commands = top.add_subparsers(metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        action = getattr(module, name)
        summary, _, *examples = inspect.cleandoc(action.__doc__).splitlines()
        epilog = "\n  ".join(["examples:", *examples])
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, **style
        )
        getattr(module, f"{name}_flags")(command)
        command.set_defaults(action=action)
    return top


def main(arguments: Sequence[str]) -> int:
    try:
        if arguments and not arguments[0].startswith("-") and arguments[0] not in _COMMANDS:
            raise InputError(
                f"There is no command '{arguments[0]}'.{suggestion(arguments[0], _COMMANDS)}"
            )
        options = parser().parse_args(with_signed_values(arguments) or ["--help"])
        return int(options.action(options))
    except InputError as error:
        tell(f"contin: {error}")
        return BAD_INPUT
    except CompileError as error:
        tell(f"contin: {error}")
        return 1
    except KeyboardInterrupt:
        tell("contin: interrupted")
        return diagrams.INTERRUPTED


def run() -> None:
    # Modules last as long as the process. Searching them for garbage takes a tenth of a short run.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    logging.basicConfig(format="%(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    gc.freeze()
    sys.exit(status)

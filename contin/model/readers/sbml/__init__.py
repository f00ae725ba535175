"""SBML files, which become .ode text."""

from branches.errors import InputError

try:
    import libsbml  # noqa: F401
except ImportError:
    raise InputError("Reading SBML needs python-libsbml: pip install python-libsbml") from None

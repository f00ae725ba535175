"""The one error type that bad input raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A model, option or file cannot be used. The message names the cause and the place."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists the valid ones."""
    names = {other.lower(): other for other in known}
    if nearest := difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5):
        return f" Did you mean '{names[nearest[0]]}'?"
    listed = list(names.values())
    return f" Known: {', '.join(listed[:12])}{', ...' * (len(listed) > 12)}." if listed else ""

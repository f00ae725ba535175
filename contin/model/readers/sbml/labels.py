"""What people call the ids of an SBML model."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from contin.model.readers.sbml.document import Document

_LONGEST = 60


def name_of(element: Any) -> str:
    """Its name on one line, or else its id."""
    name = " ".join("".join(c if c.isprintable() else " " for c in element.getName()).split())
    return (name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…") or element.getId()


def labels(
    document: Document, ids: Collection[str], local: Mapping[str, tuple[Any, Any]]
) -> dict[str, str]:
    """Each label belongs to one id alone, so that it can be given as an argument."""
    names = {own: name_of(document.elements[own]) for own in ids if own not in local}
    for own, (parameter, reaction) in local.items():
        is_named = any(name_of(item) != item.getId() for item in (parameter, reaction))
        names[own] = f"{name_of(parameter)} ({name_of(reaction)})" if is_named else own
    counts = Counter(name for own, name in names.items() if own not in document.reactions)
    for own, name in names.items():
        if counts[name] > 1 and name != own and own in document.species:
            place = document.compartments.get(document.species[own].getCompartment())
            names[own] += f" ({name_of(place)})" if place and len(document.compartments) > 1 else ""
    counts = Counter(name for own, name in names.items() if own not in document.reactions)
    rivals = counts + Counter(names[own] for own in names if own in document.reactions)
    return {
        own: f"{name} ({own})"
        if name in names or (rivals if own in document.reactions else counts)[name] > 1
        else name
        for own, name in names.items()
        if name != own
    }

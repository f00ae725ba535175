"""What people call the ids of an SBML model."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from contin.model.readers.sbml.document import Document

_LONGEST = 60


def _name(element: Any) -> str:
    """Its name on one line, or else its id."""
    name = " ".join("".join(c if c.isprintable() else " " for c in element.getName()).split())
    if len(name) > _LONGEST:  # long names tend to differ at their ends
        name = f"{name[: _LONGEST // 2 - 1]}…{name[-_LONGEST // 2 :]}"
    return name or str(element.getId())


def labels(
    document: Document, ids: Collection[str], local: Mapping[str, tuple[Any, Any]]
) -> dict[str, str]:
    """Each label belongs to one id alone, so that it can be given as an argument.

    A name that is shared gets its compartment or its reaction, and if that is not enough, its id.
    """
    names = {own: _name(local[own][0] if own in local else document.elements[own]) for own in ids}
    places = {own: _name(reaction) for own, (_, reaction) in local.items()}
    if len(document.compartments) > 1:
        homes = {own: item.getCompartment() for own, item in document.species.items()}
        places |= {
            own: _name(document.compartments[c])
            for own, c in homes.items()
            if c in document.compartments
        }
    for qualifiers in (places, {own: own for own in ids}):
        # A reaction gives way to whatever else has its name.
        uses = Counter(name for own, name in names.items() if own not in document.reactions)
        all_uses = Counter(names.values())
        for own, name in names.items():
            is_shared = (all_uses if own in document.reactions else uses)[name] > 1
            if name != own and (is_shared or name in names) and own in qualifiers:
                names[own] = f"{name} ({qualifiers[own]})"
    return {own: name for own, name in names.items() if name != own}

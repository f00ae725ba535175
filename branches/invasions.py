"""The invasion graph of Hofbauer and Schreiber (2022)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import networkx

Species = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Community:
    """The species that one equilibrium or cycle holds, and the invasion rates of the others."""

    species: tuple[str, ...]
    kind: str
    stable: bool
    rates: Mapping[str, float]


def is_saturated(community: Community) -> bool:
    """Whether species are missing, and none of them can invade."""
    return bool(community.rates) and all(rate < 0 for rate in community.rates.values())


def successors(communities: Sequence[Community]) -> dict[Species, list[Species]]:
    """S leads to T if what T adds can invade S, and what T has lost cannot invade T.

    Where one set of species has several solutions, any of them may supply a sign, and a rate of
    zero counts as either. So no transition that a trajectory can make is left out.
    """
    rising: dict[Species, set[str]] = {each.species: set(each.species) for each in communities}
    falling = {species: set(species) for species in rising}
    for each in communities:
        rising[each.species].update(name for name, rate in each.rates.items() if not rate < 0)
        falling[each.species].update(name for name, rate in each.rates.items() if not rate > 0)
    return {
        old: [
            new
            for new in rising
            if new != old and rising[old].issuperset(new) and falling[new].issuperset(old)
        ]
        for old in rising
    }


def invasion_graph(communities: Sequence[Community]) -> networkx.DiGraph:
    import networkx

    graph = networkx.DiGraph()
    for old, targets in successors(communities).items():
        graph.add_node(old, communities=[each for each in communities if each.species == old])
        for new in targets:
            graph.add_edge(old, new, invaders=tuple(name for name in new if name not in old))
    return graph

"""What the invasion rates at one parameter value say of permanence, if they are all there is."""

import graphlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from branches.invasions import Community, Species, invasion_graph, is_saturated, successors
from contin.model.values import Array
from contin.tolerances import NEGLIGIBLE

_ACYCLIC = "Every state that lacks a species is invaded, in no ring, and orbits are bounded."


class Verdict(NamedTuple):
    permanent: bool | None
    reason: str
    is_weighed: bool = False  # it rests on the sizes of the rates, and not on their signs alone
    has_ring: bool = False  # that attracts


def _named(community: Community) -> str:
    if not community.species:
        return f"the {community.kind} that lacks {'them' if len(community.rates) > 1 else 'it'}"
    return f"the {community.kind} of {', '.join(community.species)}"


def _has_weights(rates: Array) -> bool:
    """Whether rates @ p > 0 for some p > 0, so that prod x^p is an average Lyapunov function."""
    if (rates > 0).all(axis=0).any():
        return True
    from scipy.optimize import linprog

    rates = np.nan_to_num(rates)
    for axis in (1, 0):  # positive factors change no sign
        rates = rates / np.where((size := np.abs(rates).max(axis, keepdims=True)) > 0, size, 1)
    count, species = rates.shape
    margins = np.column_stack([-rates, np.ones(count)])
    bounds = [*[(0, 1)] * species, (None, 1)]
    best = linprog(np.append(np.zeros(species), -1), margins, np.zeros(count), bounds=bounds)
    return bool(best.success and (rates @ best.x[:-1]).min() > NEGLIGIBLE)


def _components(boundary: Sequence[Community]) -> list[tuple[set[Species], bool]]:
    """The strong components of the invasion graph, each with whether an edge leaves it."""
    edges = successors(boundary)
    try:
        graphlib.TopologicalSorter(edges).prepare()
        parts = [{species} for species in edges]
    except graphlib.CycleError:  # importing networkx takes longer than most diagrams
        import networkx

        parts = list(networkx.strongly_connected_components(invasion_graph(boundary)))
    return [(part, any(not part.issuperset(edges[old]) for old in part)) for part in parts]


def verdict_of(
    communities: Sequence[Community], everyone: Sequence[str], has_simplex: bool = False
) -> Verdict:
    """Each strong component must repel: a Morse decomposition, as in Garay and Hofbauer (2003)."""
    boundary = [each for each in communities if each.rates]
    # Whether or not it is stable, its stable manifold reaches among the positive states.
    for each in sorted(filter(is_saturated, boundary), key=lambda each: not each.stable):
        saddle = "" if each.stable else ", so some starts lead there, though it is unstable"
        return Verdict(False, f"{', '.join(each.rates)} cannot invade {_named(each)}{saddle}.")
    for each in boundary:
        if any(map(math.isnan, each.rates.values())):
            return Verdict(None, f"An invasion rate has no value at {_named(each)}.")
        if max(each.rates.values()) == 0:
            return Verdict(None, f"The best invasion rate is zero at {_named(each)}.")
    if not has_simplex and all(each.species for each in boundary):
        return Verdict(None, "The state without any species is singular, or was not found.")
    verdict = Verdict(True, _ACYCLIC)
    for part, has_exit in _components(boundary):
        members = [each for each in boundary if each.species in part]
        rates = np.array([[each.rates.get(name, 0.0) for name in everyone] for each in members])
        if len(part) == 1 and (rates > 0).all(axis=0).any():
            continue
        sets = ", ".join(sorted(f"{{{', '.join(species)}}}" for species in part))
        what = f"the ring {sets}" if len(part) > 1 else f"the states of {sets}"
        if _has_weights(rates):
            reason = f"An average Lyapunov function rises along {what}, and orbits are bounded."
            verdict = Verdict(True, reason, True) if verdict.permanent else verdict
        elif not has_exit and _has_weights(-rates):
            reason = f"An average Lyapunov function falls along {what}, so species die out there."
            return Verdict(False, reason, True, len(part) > 1)
        else:
            verdict = Verdict(None, f"No average Lyapunov function was found for {what}.", True)
    return verdict

"""The attractors of a large model at one parameter set, as the regions of a plane need them."""

from collections.abc import Sequence

from contin.explore.budget import Account
from contin.explore.large.budget import large_budget
from contin.explore.large.settling import LargeSettler, nudged
from contin.explore.simulation.attractors import Attractors
from contin.explore.simulation.settling import Ending
from contin.model.values import Array
from contin.problems.contract import Solution

_SHARE = 0.25  # of a line's work for its gaps, for one run


def large_attractors_at(
    settler: LargeSettler,
    parameters: Array,
    seed: int,
    effort: int,
    hints: Sequence[Array],
    guesses: Sequence[Solution],
) -> Attractors:
    """The stable equilibria that the search finds, or else where the initial state leads.

    The guesses are known to be stable elsewhere in the same cell of the plane, and so are here.
    """
    setting, finder = settler.setting, settler.search.finders[0]
    zeros = settler.search.at(parameters, seed, hints[-2:])
    judged = filter(None, map(finder.refine, zeros))
    found = Attractors([solution for solution in judged if solution.is_stable])
    if not found.isolated:
        most = _SHARE * large_budget(setting, 1).left(Account.GAPS)
        start = nudged(setting, setting.origin(parameters), seed)
        found.add(setting, end := settler.destination(parameters, start, (), most))
        found.seen = end.solution if end.ending is Ending.SEEN else None
    found.isolated += guesses
    return found

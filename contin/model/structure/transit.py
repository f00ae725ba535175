"""Totals that are conserved only together with what is in transit.

A weighted sum of the rates may be g(x(t - lag)) - g(x(t)), and so vanish at every constant state.
Then w . x is not conserved, but Q = w . x + (the integral of g over the last lag) is. Equilibria
form a continuum, of which the history picks one. So one equation gets the term -rate (Q - Q0). That
is zero on the solutions from the model's own history, and isolates them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from contin.model.expressions.expression import TIME, ZERO, Expr, constant, substitute, total
from contin.model.expressions.past import lags_of, past, pasts_in, pushed_down, undelayed
from contin.model.structure.coefficients import Varying
from contin.model.structure.conservation import Law, conservation_laws, echelon, total_of
from contin.model.structure.probes import Probes
from contin.model.structure.system import InTransit, System
from contin.model.values import Array
from contin.tolerances import NEWTON

# Gauss points. A cycle's mean of Q is exact with any number; the rest of the error acts only
# through the slow restoring term, and stays below the mesh's for up to three turns within a lag.
_POINTS = 12
_RATE = 0.3  # times the inverse of the time scale and the lags
_GENERIC = 0.23  # of the states' sizes


def _integral(integrand: Expr, lag: Expr) -> Expr:
    """Over the last lag."""
    nodes, weights = legendre.leggauss(_POINTS)
    pairs = zip(((nodes + 1) / 2).tolist(), (weights / 2).tolist(), strict=True)
    return lag * total(weight * past(integrand, share * lag) for share, weight in pairs)


def _fluxes(change: Expr, generic: Mapping[Expr, Expr], probes: Probes) -> dict[Expr, Expr] | None:
    """g for each lag, unless the change has terms that mix several times."""
    pasts, fluxes = pasts_in([change]), {}
    for lag in lags_of(pasts):
        own = {x: x.args[0] if x.args[1] is lag else generic[x.args[0]] for x in pasts}
        [fluxes[lag]] = substitute([change], {**generic, **own})
    factors = {lag: 1 + 1 / (k + 2) for k, lag in enumerate(fluxes)}
    [whole] = substitute([change], {x: x.args[0] * factors[x.args[1]] for x in pasts})
    parts = [
        substitute([g], {x: x * factors[lag] for x in generic})[0] - g for lag, g in fluxes.items()
    ]
    one, other = probes([whole, total(parts)])
    return fluxes if np.allclose(one, other, rtol=0, atol=NEWTON * np.abs(one).max()) else None


def with_restoring_terms(
    system: System,
    sets: Sequence[Mapping[Expr, float]],
    moving: Sequence[Expr],
    start: Sequence[Expr],
    history: Sequence[Expr],
    sizes: Array,
    time: float,
) -> System:
    """`history` gives each state before the time 0. The first of the `sets` is typical."""
    states, rhs, rates = system.states, list(system.rhs), list(system.per_capita)
    typical = {x: sets[0][x] for x in system.parameters}
    if not (laws := conservation_laws(undelayed(rhs), typical, moving)):
        return system

    def pivot_of(law: Law) -> int | None:
        """One that has no face to lose, and is far from zero."""
        return max(law, key=lambda i: (not isinstance(law[i], Varying), not rates[i], sizes[i]))

    probes = Probes(sets, dict(zip(states, sizes, strict=True)))
    generic = {x: constant(_GENERIC * size) for x, size in zip(states, sizes, strict=True)}
    totals = list[InTransit]()
    for pivot, law in echelon(laws.values(), pivot_of).items():
        if not (fluxes := _fluxes(total_of(law, system.rhs), generic, probes)):
            totals.append(InTransit(law, pivot, ZERO, ZERO))
            continue
        under_way = total(_integral(g, lag) for lag, g in fluxes.items())
        at_first = substitute([under_way], dict(zip(states, history, strict=True)))
        [first] = substitute(pushed_down(at_first, ()), {TIME: ZERO})
        [excess] = pushed_down(
            [total_of(law, states) - total_of(law, start) + (under_way - first)], {*states}
        )
        totals.append(InTransit(law, pivot, rate := _RATE / (time + total(fluxes)), excess))
        rhs[pivot], rates[pivot] = rhs[pivot] - rate * excess, None
    return system.once(
        ("restored", *rhs),
        lambda: replace(system, rhs=rhs, per_capita=rates, in_transit=tuple(totals), cache={}),
    )

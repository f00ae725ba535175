"""Where cycles of two or four times the period bifurcate, beside a map's point of codimension 2.

Such a curve leaves the point as u + e u1 + e^2 u2, where e is the cycle's amplitude and u holds
the two free parameters and then the states. See Govaerts, Khoshsiar Ghaziani, Kuznetsov and Meijer
(2007) for the normal forms.
"""

from typing import Any, NamedTuple

import numpy as np

from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.algebraic.normal_forms import Expansion
from contin.problems.contract import Solution
from contin.tolerances import NEGLIGIBLE, SAME_POINT, TINY, VISIBLE

# An amplitude at which terms of second order stand far above both rounding and those of fourth.
_PROBE = 10 * SAME_POINT


class Parabola(NamedTuple):
    first: Array  # u1
    second: Array  # u2
    multiplier: complex = 1  # critical for the longer cycle, in the limit

    def at(self, setting: Setting, solution: Solution, amplitude: float) -> tuple[Array, Array]:
        """All parameters, and the state."""
        shift = amplitude * self.first + amplitude**2 * self.second
        free = solution.parameters[list(setting.free)]
        return setting.placed(free + shift[:2]), solution.state + shift[2:]


def _unit(at: Expansion, q: Any) -> Any:
    """So that an amplitude is relative to the states."""
    return q / np.linalg.norm(q / at.scale)


def _in_states(vector: Any) -> Any:
    return np.append([0, 0], vector)


def fold_of_doubled(setting: Setting, solution: Solution) -> list[Parabola]:
    """At GPD. It is tangent to the flip curve, in whose parameters Newton's method is linear."""
    at = Expansion(setting, solution)
    q = _unit(at, at.null_vectors(-1.0)[0])
    return [Parabola(_in_states(q), _in_states(at.resolve(1.0, at.form(q, q)) / 2))]


def _doubled_cycles(at: Expansion, scale: Array) -> tuple[Array, Array, Array]:
    """q, and the line of all u2 for which u +- e q + e^2 u2 is a cycle: a point, and a direction.

    The even part of the map gives (f_u - 1) u2 = -B(q, q) / 2, and the odd part can be solved only
    if p B(q, u2) = -p C(q, q, q) / 6. Unlike the flip's normal form, this holds at R2 and LPPD.
    """
    q, p = at.null_vectors(-1.0)
    q, p = _unit(at, q), p / np.linalg.norm(p * at.scale)
    even = np.hstack([at.sensitivity, at.matrix - np.eye(at.n)]) / at.scale[:, None]
    matrix = np.vstack([even, p @ at.form(np.eye(len(scale)), q)]) * scale
    forcing = np.append(at.form(q, q) / at.scale / 2, p @ at.form(q, q, q) / 6)
    matrix, forcing = np.nan_to_num(matrix), np.nan_to_num(forcing)
    particular = np.linalg.lstsq(matrix, -forcing)[0]
    return q, particular * scale, np.linalg.svd(matrix)[2][-1] * scale


def doubled_pair(setting: Setting, solution: Solution, parabola: Parabola, amplitude: float) -> Any:
    """The doubled cycle's two multipliers that are nearest the parabola's and its conjugate."""
    one, other = (
        Expansion(setting, solution._replace(parameters=parameters, state=state)).matrix
        for parameters, state in (parabola.at(setting, solution, e * amplitude) for e in (1, -1))
    )
    spectrum, critical = np.linalg.eigvals(np.nan_to_num(other @ one)), parabola.multiplier
    gaps = np.minimum(np.abs(spectrum - critical), np.abs(spectrum - np.conj(critical)))
    return spectrum[np.argsort(gaps)[:2]]


def _squared_pair(solution: Solution) -> complex:
    """The square of a critical multiplier that is complex, or else 1."""
    critical = solution.spectrum[np.abs(np.abs(solution.spectrum) - 1) < VISIBLE]
    return complex(max(critical, key=lambda z: z.imag, default=1) ** 2)


def torus_of_doubled(setting: Setting, solution: Solution) -> list[Parabola]:
    """At R2, LPPD or PDNS, unless the doubled cycle is a neutral saddle there.

    Along the line of doubled cycles, the product of the critical pair is 1 + e^2 times an affine
    function. Its zero is the curve.
    """
    at, free = Expansion(setting, solution), solution.parameters[list(setting.free)]
    q, second, direction = _doubled_cycles(at, np.append(setting.parameter_scale(free), at.scale))
    multiplier = _squared_pair(solution)
    reach = 1 + float(np.linalg.norm(second[2:] / at.scale))

    def parabola(share: float) -> Parabola:
        return Parabola(_in_states(q), second + share * reach * direction, multiplier)

    def pair(share: float) -> Any:
        amplitude = _PROBE / np.sqrt(reach * (1 + abs(share)))
        return doubled_pair(setting, solution, parabola(share), amplitude)

    # The point's own error is in the product too, and is the same at amplitude zero.
    base = doubled_pair(setting, solution, parabola(0), 0).prod().real
    before, after = (pair(share).prod().real - base for share in (-1, 1))
    if not abs(after - before) > NEGLIGIBLE * _PROBE:
        return []
    share = (before + after) / (before - after)
    return [parabola(share)] if pair(share)[0].imag else []


def folds_of_quadrupled(setting: Setting, solution: Solution) -> list[Parabola]:
    """At R4, where z -> i (z + beta z + C z |z|^2 + D z*^3). There are two if |C| > |D|.

    Cycles z = e exp(i phi) have beta = -e^2 (C + D exp(-4i phi)). That is a circle for each e,
    and they fold where a ray from zero touches it.
    """
    at = Expansion(setting, solution)
    q, p = at.eigenvectors(1j)
    q, p = _unit(at, q), p * np.linalg.norm(q / at.scale)
    bar = q.conj()
    h11, h20 = at.resolve(1.0, at.form(q, bar)).real, at.resolve(-1.0, at.form(q, q))
    c = p @ (at.form(q, q, bar) + 2 * at.form(q, h11) + at.form(bar, h20)) / 2j
    d = p @ (at.form(bar, bar, bar) + 3 * at.form(bar, h20.conj())) / 6j
    if not NEGLIGIBLE * abs(c) + TINY < abs(d) < abs(c):
        return []
    # How the fixed point and beta move with each parameter.
    drift = np.vstack([np.eye(2), np.column_stack([at.resolve(1.0, f) for f in at.sensitivity.T])])
    rates = p @ at.form(drift + 0j, q) / 1j
    unfolding = np.array([rates.real, rates.imag])
    if not abs(np.linalg.det(unfolding)) > NEGLIGIBLE * np.abs(rates).prod():
        return []
    found = []
    for side in (1, -1):
        z = np.exp(1j * (side * np.arccos(-abs(d / c)) - np.angle(c / d)) / 4)
        beta = -(c + d / z**4)
        second = drift @ np.linalg.solve(unfolding, [beta.real, beta.imag])
        second += _in_states(h11 + (h20 * z * z).real)
        found.append(Parabola(_in_states(2 * (z * q).real), second))
    return found

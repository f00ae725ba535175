"""The normal forms of a flow's zero-Hopf and double Hopf points, after Kuznetsov (2004), 8.5-8.7.

Eigenvectors are scaled as in `normal_forms`. What a degenerate point does not define is left out.
"""

import math
from typing import Any

import numpy as np

from contin.problems.algebraic.normal_forms import Expansion
from contin.tolerances import NEGLIGIBLE, SAME_POINT

# A coefficient that vanishes within this distance of a point cannot be told from zero there.
_BESIDE = 10 * SAME_POINT


def _finite(coefficients: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in coefficients.items() if math.isfinite(value)}


def _reach(at: Expansion, q: Any) -> float:
    """The amplitude along an eigenvector at which the states change by their own scale."""
    return float(1 / np.abs(q / at.scale).max())


def zero_hopf(at: Expansion, omega: float) -> dict[str, float]:
    """Of x' = x^2 + s |z|^2, z' = (i omega + theta x) z + x^2 z, where time has the sign of e."""
    (q0, p0), (q1, p1) = at.eigenvectors(0.0), at.eigenvectors(1j * omega)
    form, bar = at.form, q1.conj()
    square, mean, mixed = form(q0, q0), form(q1, bar).real, form(q0, q1)
    f200, f011, g110 = p0 @ square / 2, p0 @ mean, p1 @ mixed
    h200, h011 = at.resolve(0.0, square, (q0, p0)), at.resolve(0.0, mean, (q0, p0))
    h110, h020 = at.resolve(1j * omega, mixed, (q1, p1)), at.resolve(2j * omega, form(q1, q1))
    f300 = p0 @ (form(q0, q0, q0) + 3 * form(q0, h200)) / 6
    f111 = (p0 @ (form(q0, q1, bar) + 2 * form(bar, h110) + form(q0, h011))).real
    g210 = (p1 @ (form(q0, q0, q1) + 2 * form(q0, h110) + form(q1, h200))).real / 2
    g021 = (p1 @ (form(q1, q1, bar) + 2 * form(q1, h011) + form(bar, h020))).real / 2
    # A symmetry makes a quadratic term vanish. It is then Newton's error, or the point's.
    along, across = _reach(at, q0), _reach(at, q1)
    found = {"omega": omega}
    if abs(f200) > _BESIDE * along * abs(f300) + NEGLIGIBLE * omega / along:
        found["theta"] = g110.real / f200
        if abs(f011) > _BESIDE * along * abs(f111) + NEGLIGIBLE * omega * along / across**2:
            found["s"] = np.sign(f200 * f011)
            share = (g021 + f111 / 2) / f011 - 3 * f300 / (2 * f200)
            found["e"] = g210 + g110.real * share - g021 * f200 / f011
    return _finite(found)


def _cubic_terms(at: Expansion, own: float, other: float) -> tuple[float, float]:
    """Re a and Re b in z' = i own z + a z |z|^2 + b z |w|^2, or 0 where they cannot be told."""
    (q, p), w, form = at.eigenvectors(1j * own), at.eigenvectors(1j * other)[0], at.form

    def driven(frequency: float, a: Any, b: Any) -> Any:
        return at.resolve(1j * frequency, form(a, b))

    def real_part(terms: list[Any], amplitude: float) -> float:
        value = float((p @ sum(terms)).real)
        size = sum(np.abs(p) @ np.abs(term) for term in terms) + own / amplitude**2
        return 0.0 if abs(value) < NEGLIGIBLE * size else value

    alone = [
        form(q, q, q.conj()) / 2,
        form(q, driven(0, q, q.conj())),
        form(q.conj(), driven(2 * own, q, q)) / 2,
    ]
    coupled = [
        form(q, w, w.conj()),
        form(q, driven(0, w, w.conj())),
        form(w, driven(own - other, q, w.conj())),
        form(w.conj(), driven(own + other, q, w)),
    ]
    return real_part(alone, _reach(at, q)), real_part(coupled, _reach(at, w))


def double_hopf(at: Expansion, omega1: float, omega2: float) -> dict[str, float]:
    """Of r1' = r1 (p11 r1^2 + p12 r2^2), r2' = r2 (p21 r1^2 + p22 r2^2), with omega1 > omega2."""
    found = {"omega1": omega1, "omega2": omega2}
    # At the resonances 1:1 and 1:2, the normal form has other terms.
    if min(abs(omega1 - omega2), abs(omega1 - 2 * omega2)) > _BESIDE * omega1:
        (p11, p12), (p22, p21) = _cubic_terms(at, omega1, omega2), _cubic_terms(at, omega2, omega1)
        found["p11p22"] = p11 * p22
        found |= {"theta": p12 / p22} if p22 else {}
        found |= {"delta": p21 / p11} if p11 else {}
    return _finite(found)

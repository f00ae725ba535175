"""A dozen textbook models of two to five states, whose constants are drawn from a seed."""

import random
import re
from typing import NamedTuple

_SPREAD = 0.03


class Case(NamedTuple):
    """A line varies the first range, and a plane both."""

    text: str
    ranges: dict[str, tuple[float, float]]


# Each number in braces is drawn anew.
_CASES = {
    "brusselator": Case(
        "par b=2, a=1\nx' = a - (b+{1})*x + x^2*y\ny' = b*x - {1}*x^2*y\ninit x=1, y=1",
        {"b": (0.5, 5), "a": (0.5, 2)},
    ),
    "fitzhugh_nagumo": Case(
        "par i=0, b=0.8\nv' = v - v^3/{3} - w + i\nw' = {0.2}*(v + {0.7} - b*w)\ninit v=-1, w=0",
        {"i": (0, 2), "b": (0.3, 1.5)},
    ),
    "rosenzweig_macarthur": Case(
        "par k=2, d=0.4\nx' = x*(1 - x/k) - {1}*x*y/({1} + x)\ny' = {0.9}*x*y/({1} + x) - d*y\n"
        "init x=1, y=0.5",
        {"k": (0.3, 6), "d": (0.2, 0.7)},
    ),
    "selkov": Case(
        "par b=0.6, a=0.08\nx' = -{1}*x + a*y + x^2*y\ny' = b - a*y - {1}*x^2*y\ninit x=1, y=1",
        {"b": (0.1, 1.2), "a": (0.04, 0.15)},
    ),
    "toggle_switch": Case(
        "par a=3, b=3\nu' = a/(1 + v^2) - {1}*u\nv' = b/(1 + u^3) - {1}*v\ninit u=1, v=0.5",
        {"a": (0.5, 12), "b": (1, 6)},
    ),
    "morris_lecar": Case(
        "par i=0, gca=4.4\n"
        "v' = (i - 2*(v+60) - gca*0.5*(1+tanh((v+1.2)/{18}))*(v-120) - {8}*w*(v+84))/20\n"
        "w' = {0.04}*(0.5*(1+tanh((v-2)/30)) - w)*cosh((v-2)/60)\ninit v=-60, w=0.01",
        {"i": (0, 300), "gca": (3, 5)},
    ),
    "wilson_cowan": Case(
        "par p=0, q=-6\ne' = -e + 1/(1 + exp(-({10}*e - {10}*h + p)))\n"
        "h' = -h + 1/(1 + exp(-({10}*e + {2}*h + q)))\ninit e=0.1, h=0.1",
        {"p": (-6, 6), "q": (-7, -3)},
    ),
    "goodwin": Case(
        "par a=2, b=0.4\nx' = a/(1 + z^12) - b*x\ny' = x - {0.4}*y\nz' = y - {0.4}*z\n"
        "init x=0.1, y=0.2, z=1",
        {"a": (0.05, 3), "b": (0.1, 1.5)},
    ),
    "seir": Case(
        "par beta=1, w=0.05\ns' = {0.02}*(1-s) - beta*s*i + w*(1-s-e-i)\n"
        "e' = beta*s*i - {0.5}*e\ni' = {0.45}*e - {0.3}*i\ninit s=0.9, e=0.01, i=0.01",
        {"beta": (0.1, 2), "w": (0.01, 0.2)},
    ),
    "intraguild": Case(
        "par k=1, m=0.3\nr' = r*(1 - r/k) - {2}*r*c/({1} + r) - {0.3}*r*p\n"
        "c' = {1}*r*c/({1} + r) - {0.2}*c - {0.5}*c*p\np' = {0.1}*r*p + {0.3}*c*p - m*p\n"
        "init r=0.5, c=0.2, p=0.1",
        {"k": (0.1, 3), "m": (0.15, 0.5)},
    ),
    "coupled_cells": Case(
        "par b=2, d=0.3\nx' = {1} - (b+1)*x + x^2*y + d*(u-x)\ny' = b*x - x^2*y\n"
        "u' = {1.6} - 3*u + u^2*v + d*(x-u)\nv' = {2}*u - u^2*v\ninit x=1, y=2, u=1.5, v=1.3",
        {"b": (1, 4), "d": (0.05, 0.6)},
    ),
    "circadian_clock": Case(
        "par vs=0.76, vd=0.95\nm' = vs/(1 + n^4) - {0.65}*m/(0.5 + m)\n"
        "p0' = {0.38}*m - 3.2*p0/(2+p0) + 1.58*p1/(2+p1)\n"
        "p1' = 3.2*p0/(2+p0) - 6.58*p1/(2+p1) + 2.5*p2/(2+p2)\n"
        "p2' = 5*p1/(2+p1) - 2.5*p2/(2+p2) - vd*p2/({0.2}+p2) - 1.9*p2 + 1.3*n\n"
        "n' = 1.9*p2 - 1.3*n\ninit m=1, p0=0.5, p1=0.5, p2=0.5, n=0.5",
        {"vs": (0.3, 1.5), "vd": (0.5, 1.5)},
    ),
}


def cases(seed: int) -> dict[str, Case]:
    generator = random.Random(seed)

    def drawn(match: re.Match[str]) -> str:
        return f"{float(match[1]) * (1 + generator.uniform(-_SPREAD, _SPREAD)):.6g}"

    return {
        name: case._replace(text=re.sub(r"\{(.*?)\}", drawn, case.text))
        for name, case in _CASES.items()
    }

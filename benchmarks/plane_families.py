"""Textbook families of models, and a seeded generator of planes from them."""

import math
import random
from collections.abc import Mapping
from typing import NamedTuple

Range = tuple[float, float]
_TRIM = 0.25  # of a window: the most that either end of a range lies inside it


class Family(NamedTuple):
    name: str
    credit: str
    equations: Mapping[str, str]  # valid both in a model's text and, with ** for ^, in Python
    constants: Mapping[str, float]
    windows: Mapping[str, Range]  # around the interesting part of the plane
    starts: tuple[Range, ...]  # of each state
    settling: float = 200  # a time in which most transients die; in steps or periods, if any
    spread: float = 0.2  # of the constants' logarithms
    is_map: bool = False
    frequency: str | None = None  # the parameter that is the forcing's
    angle: str | None = None

    @property
    def may_be_irregular(self) -> bool:
        return self.is_map or bool(self.frequency) or len(self.equations) > 2


class Plane(NamedTuple):
    family: Family
    values: dict[str, float]
    initial: dict[str, float]
    ranges: dict[str, Range]

    @property
    def text(self) -> str:
        left = "(t+1)" if self.family.is_map else "'"
        lines = [
            f"# {self.family.credit}",
            *(f"{state}{left} = {right}" for state, right in self.family.equations.items()),
            "par " + ", ".join(f"{name}={value:g}" for name, value in self.values.items()),
            "init " + ", ".join(f"{name}={value:g}" for name, value in self.initial.items()),
            *(f"#@ vary {name}={low:g}:{high:g}" for name, (low, high) in self.ranges.items()),
        ]
        return "\n".join(lines)


FAMILIES = (
    Family(
        "rosenzweig",
        "Predator and prey, after Rosenzweig and MacArthur (1963)",
        {"x": "r*x*(1 - x/k) - a*x*y/(1 + h*x)", "y": "c*a*x*y/(1 + h*x) - m*y"},
        {"r": 1, "a": 1, "h": 1, "c": 0.6},
        {"k": (0.2, 8), "m": (0.05, 0.7)},
        ((0.1, 5), (0.1, 3)),
    ),
    Family(
        "bazykin",
        "Predators that saturate and compete, after Bazykin (1985)",
        {"x": "r*x - x*y/(1 + a*x) - eps*x^2", "y": "x*y/(1 + a*x) - g*y - d*y^2"},
        {"r": 1, "eps": 0.01, "g": 1},
        {"a": (0.02, 0.7), "d": (0.01, 0.35)},
        ((0.5, 80), (0.5, 15)),
    ),
    Family(
        "allee",
        "Prey with an Allee effect, after Bazykin and Berezovskaya (1979)",
        {"x": "x*(x - l)*(k - x) - a*x*y", "y": "g*y*(x - m)"},
        {"k": 1, "a": 1, "g": 1},
        {"l": (0.02, 0.6), "m": (0.2, 1.3)},
        ((0.3, 1.2), (0.01, 0.2)),
        settling=500,
    ),
    Family(
        "holling4",
        "Prey with group defence, after Ruan and Xiao (2001)",
        {"x": "r*x*(1 - x/k) - x*y/(a + x^2)", "y": "mu*x*y/(a + x^2) - d*y"},
        {"r": 1, "a": 1, "mu": 1},
        {"k": (0.4, 6), "d": (0.2, 0.65)},
        ((0.1, 4), (0.1, 3)),
        settling=500,
    ),
    Family(
        "tanner",
        "Leslie's predator with Holling's response, after Tanner (1975)",
        {"x": "r*x*(1 - x) - a*x*y/(x + d)", "y": "s*y*(1 - y/(h*x))"},
        {"r": 1, "d": 0.1, "h": 1},
        {"a": (0.3, 2.5), "s": (0.02, 0.6)},
        ((0.05, 1), (0.05, 1)),
    ),
    Family(
        "morris_lecar",
        "Barnacle muscle, after Morris and Lecar (1981) and Rinzel and Ermentrout (1989)",
        {
            "v": "(i - 2*(v + 60) - gk*w*(v + 84) - gca*(1 + tanh((v + 1.2)/18))*(v - 120)/2)/20",
            "w": "phi*cosh((v - v3)/(2*v4))*((1 + tanh((v - v3)/v4))/2 - w)",
        },
        {"gk": 8, "gca": 4, "phi": 0.067, "v4": 17.4},
        {"i": (0, 180), "v3": (0, 22)},
        ((-70, 40), (0, 0.6)),
        settling=2000,
    ),
    Family(
        "fitzhugh",
        "An excitable membrane, after FitzHugh (1961) and Nagumo, Arimoto and Yoshizawa (1962)",
        {"v": "v - v^3/3 - w + i", "w": "eps*(v + a - b*w)"},
        {"eps": 0.08, "a": 0.7},
        {"i": (-0.4, 2), "b": (0.2, 2.6)},
        ((-2, 2), (-1, 2)),
        settling=500,
    ),
    Family(
        "sodium",
        "Persistent sodium and potassium currents, after Izhikevich (2007)",
        {
            "v": "i - gl*(v + 80) - gna*(v - 60)/(1 + exp((-20 - v)/15)) - gk*n*(v + 90)",
            "n": "(1/(1 + exp((vn - v)/5)) - n)/tau",
        },
        {"gl": 8, "gna": 20, "gk": 10, "tau": 1},
        {"i": (-30, 70), "vn": (-50, -18)},
        ((-80, 0), (0, 0.7)),
        settling=100,
        spread=0.1,
    ),
    Family(
        "wilson_cowan",
        "Excitation and inhibition, after Wilson and Cowan (1972)",
        {"x": "1/(1 + exp(b*y - a*x - p)) - x", "y": "1/(1 + exp(-d*y - c*x - q)) - y"},
        {"a": 10, "b": 10, "c": 10, "d": 2},
        {"p": (-8, 8), "q": (-14, 2)},
        ((0, 1), (0, 1)),
    ),
    Family(
        "brusselator",
        "The Brusselator, after Prigogine and Lefever (1968)",
        {"x": "a - (b + k)*x + c*x^2*y", "y": "b*x - c*x^2*y"},
        {"k": 1, "c": 1},
        {"a": (0.3, 2.5), "b": (0.5, 7)},
        ((0.1, 4), (0.1, 5)),
    ),
    Family(
        "selkov",
        "Glycolysis, after Sel'kov (1968) in the form of Strogatz (1994)",
        {"x": "a*y + c*x^2*y - k*x", "y": "b - a*y - c*x^2*y"},
        {"k": 1, "c": 1},
        {"a": (0.005, 0.18), "b": (0.1, 1.3)},
        ((0.1, 2), (0.1, 3)),
    ),
    Family(
        "gray_scott",
        "Cubic autocatalysis in a stirred tank, after Gray and Scott (1984)",
        {"u": "f*(1 - u) - c*u*v^2", "v": "c*u*v^2 - (f + k)*v"},
        {"c": 1},
        {"k": (0.01, 0.085), "f": (0.002, 0.1)},
        ((0.1, 0.8), (0.05, 0.5)),
        settling=4000,
    ),
    Family(
        "tank",
        "An exothermic reaction in a stirred tank, after Uppal, Ray and Poore (1974)",
        {"x": "da*(1 - x)*exp(y) - x", "y": "b*da*(1 - x)*exp(y) - (1 + beta)*y"},
        {"beta": 2},
        {"da": (0.01, 0.3), "b": (6, 18)},
        ((0, 1), (0, 6)),
        settling=50,
    ),
    Family(
        "treatment",
        "An epidemic with saturated treatment, after Zhang and Liu (2008)",
        {
            "s": "a - d*s - beta*s*i/(1 + k*i)",
            "i": "beta*s*i/(1 + k*i) - (d + g)*i - r*i/(1 + h*i)",
        },
        {"a": 16, "d": 0.1, "k": 0.01, "g": 0.3, "h": 0.5},
        {"beta": (0.001, 0.03), "r": (0.2, 8)},
        ((10, 160), (0.1, 40)),
        settling=400,
    ),
    Family(
        "toggle",
        "A genetic toggle switch, after Gardner, Cantor and Collins (2000)",
        {"u": "a/(1 + v^n) - u", "v": "b/(1 + u^m) - v"},
        {"n": 2.5, "m": 2},
        {"a": (0.3, 10), "b": (0.3, 10)},
        ((0.1, 8), (0.1, 8)),
    ),
    Family(
        "goodwin",
        "A gene that represses itself, after Goodwin (1965) and Griffith (1968)",
        {"x": "a/(1 + z^n) - b*x", "y": "x - c*y", "z": "y - d*z"},
        {"a": 1, "c": 0.5, "d": 0.5},
        {"n": (5, 20), "b": (0.05, 1.8)},
        ((0.1, 1), (0.1, 1), (0.1, 2)),
        settling=400,
    ),
    Family(
        "repressilator",
        "The repressilator, after Elowitz and Leibler (2000)",
        {f"m{j}": f"a/(1 + p{(j + 1) % 3 + 1}^n) + leak - m{j}" for j in (1, 2, 3)}
        | {f"p{j}": f"b*(m{j} - p{j})" for j in (1, 2, 3)},
        {"n": 2.2, "leak": 0.1},
        {"a": (0.5, 12), "b": (0.1, 10)},
        ((0.1, 10),) * 6,
        spread=0.1,
    ),
    Family(
        "takens",
        "The normal form of Bogdanov (1975) and Takens (1974), with a shifted origin",
        {"x": "y", "y": "p - p0 + (q - q0)*(x - x0) + a*(x - x0)^2 - b*(x - x0)*y"},
        {"a": 1, "b": 1, "p0": 0.5, "q0": 1, "x0": 2},
        {"p": (-0.3, 1.1), "q": (-1, 2)},
        ((1, 2.5), (-0.3, 0.3)),
    ),
    Family(
        "pendulum",
        "A damped pendulum with a torque, after Tricomi (1933)",
        {"x": "v", "v": "torque - g*sin(x) - d*v"},
        {"g": 1},
        {"torque": (0, 2), "d": (0.05, 2)},
        ((-3, 3), (-1, 4)),
        angle="x",
    ),
    Family(
        "parasitoid",
        "A map of host and parasitoid, after Beddington, Free and Lawton (1975)",
        {"x": "x*exp(r*(1 - x/k) - a*y)", "y": "c*x*(1 - exp(-a*y))"},
        {"k": 1, "a": 1},
        {"r": (0.2, 2.7), "c": (0.4, 4)},
        ((0.1, 1.5), (0.1, 1.5)),
        settling=2000,
        is_map=True,
    ),
    Family(
        "duffing",
        "A weakly forced stiffening spring, after Duffing (1918)",
        {"x": "v", "v": "f*cos(w*t) - d*v - x - b*x^3"},
        {"d": 0.15, "b": 0.5},
        {"w": (0.7, 2), "f": (0.02, 0.6)},
        ((-2, 2), (-2, 2)),
        settling=60,
        frequency="w",
    ),
)


def rounded(value: float) -> float:
    """So that what is printed is what was computed."""
    return float(f"{value:.5g}")


def inside(window: Range, chance: random.Random, trim: float = _TRIM) -> Range:
    low, high = window
    first, second = (chance.uniform(0, trim) * (high - low) for _ in window)
    return rounded(low + first), rounded(high - second)


def family_of(number: int) -> Family:
    return FAMILIES[number % len(FAMILIES)]


def draw(seed: int, number: int) -> Plane:
    """It depends on these two alone."""
    family, chance = family_of(number), random.Random(f"plane {seed} {number}")
    values = {
        name: rounded(value * math.exp(chance.uniform(-family.spread, family.spread)))
        for name, value in family.constants.items()
    }
    ranges = {name: inside(window, chance) for name, window in family.windows.items()}
    values |= {name: rounded(chance.uniform(*ends)) for name, ends in ranges.items()}
    initial = [rounded(chance.uniform(*ends)) for ends in family.starts]
    return Plane(family, values, dict(zip(family.equations, initial, strict=True)), ranges)

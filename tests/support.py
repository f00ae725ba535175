"""Helpers, and the papers' equations written again for SciPy."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import contin

ROOT = Path(__file__).resolve().parents[1]
MODELS = ROOT / "tests" / "models"
COMMAND = [sys.executable, "-m", "contin"]


def load(name):
    return contin.load(name if name in contin.bundled_models() else MODELS / f"{name}.ode")


def diagram(text, **options):
    """The diagram of a model whose lines are joined by semicolons."""
    return contin.diagram(model(text), **options)


def model(text):
    return contin.Model.from_text(text.replace(";", "\n"))


def places(result, *types):
    return [next(iter(point.parameters.values())) for point in result.points(*types)]


def reasons(result):
    return sorted(point.reason for point in result.points("END"))


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def competing_predators(x, y1, y2, a1, a2, b1, b2, d1, d2, c1, c2, h1, h2):
    first, second = a1 / (1 + b1 * x), a2 / (1 + b2 * x)
    return [
        1 - x - first * y1 - second * y2,
        first * x - d1 - c1 * y2 - h1 * y1,
        second * x - d2 - c2 * y1 - h2 * y2,
    ]


def predator_advantage(s, p1, p2, m, r1, r2, r3, r4, r5, d2, d3, k1, k2, k):
    return [
        r1 * (1 - s / k) - r2 * p1 - r3 * (1 + m) * p2,
        r4 * r2 * s - k1 * p2 - d2,
        r5 * r3 * (1 + m) * s - k2 * p1 - d3,
    ]


def additional_food(x, y, xi, alpha, theta, beta, delta, gamma):
    handling = 1 + alpha * xi + x
    return [1 - (x / gamma) ** theta - y / handling, beta * (x + xi) / handling - delta]


def conversion_efficiency(x, y, z, e1, e2, alpha, beta, u, w, c1, c2, h1):
    handling = 1 + h1 * beta * x
    return [
        1 - x - alpha * y - beta * z / handling,
        -u + e1 * alpha * (x - y) - c1 * z,
        -w + e2 * beta * (x - z) / handling - c2 * y,
    ]


PER_CAPITA = {
    rates.__name__: rates
    for rates in (competing_predators, predator_advantage, additional_food, conversion_efficiency)
}


def field(name, parameters):
    return lambda t, state: state * np.array(PER_CAPITA[name](*state, **parameters))


def jacobian(function, state):
    """By the complex step, which is exact to rounding."""
    steps = 1e-30j * np.eye(len(state))
    return np.array([function(0, state + step).imag for step in steps]).T / 1e-30

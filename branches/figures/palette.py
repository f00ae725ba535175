"""What colours, dashes and markers mean, in every figure and on the page.

Wherever two things differ in hue, they also differ in lightness, dashes or pattern.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import xor
from typing import Any, NamedTuple

import numpy as np

from branches.names import AttractorName

# From the palettes of Okabe and Ito, and of Tol, for readers with any common colour blindness.
BLUE, VERMILION, GREEN, PINK = "#004488", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, PURPLE, BLACK, GREY = "#E69F00", "#56B4E9", "#7F3C8D", "#222222", "#999999"
SERIES = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, BLACK)
OVERLAID = (BLUE, "#BB5566", "#DDAA33", BLACK, SKY, GREEN, PINK)
KIND_COLOURS = {
    "equilibrium": BLUE,
    "cycle": VERMILION,
    "LP": BLACK,
    "BP": BLUE,
    "H": VERMILION,
    "LPC": "#007A58",  # these four are darkened, to stand out on a region's shade
    "PD": "#AA3377",
    "NS": "#8A6000",
    "BPC": "#0B7FB0",
    "HOM": PURPLE,
    "HET": "#3D2BA8",
    "KINK": "#4F5D63",
}
MARKERS: dict[str, Any] = {"H": "o", "LP": "s", "BP": "D", "LPC": "s", "BPC": "D", "PD": "v"}
MARKERS |= {"NS": "^", "HOM": "*", "SNIC": "h", "AT": ".", "END": "x"}
MARKERS |= {"NSS": "d", "CPC": "<", "GPD": ">", "CH": "p"}
MARKERS |= {"HET": (6, 1, 0), "R3": (3, 1, 0), "R4": (4, 1, 0)}  # stars with so many rays
STARS = ("HOM", "HET", "R3", "R4")  # which must be larger, to look as large
DASHED, DOTTED, DASH_DOT = (0, (4, 2)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5))
BEADS = (0, (0.01, 1.5))  # with round caps
_KIND_DASHES = {
    "BP": (0, (9, 1.5)),
    "LPC": DASH_DOT,
    "PD": (0, (2, 1)),
    "NS": (0, (5, 1, 1, 1, 1, 1)),
    "BPC": (0, (7, 1.5, 2, 1.5)),
    "HOM": DOTTED,
    "HET": (0, (1, 0.7, 1, 2.5)),
    "KINK": (0, (3, 1, 3, 1, 1, 1)),
}
# A curve that is subcritical, or approximate, has the pattern of its kind with wider gaps.
_OPEN_DASHES = {
    "PD": (0, (2, 3)),
    "NS": (0, (5, 3, 1, 1, 1, 3)),
    "HOM": (0, (1, 3)),
    "HET": (0, (1, 0.7, 1, 5.5)),
}
SIMULATED_EDGE = "#5A5A5A"

# By who is absent: nobody, the first state, the second, both, the third, and so on.
_STEADY = "#ACD0F0 #E0F4FC #88AEDA #BAEADC #85C7C5 #E6E7FA #60A4BB #DAD4EE".split()
_CYCLING = "#F7C1A3 #FFF0C1 #E6996E #FFD5D6 #DCB768 #F9E4D8 #D8857D #E4D98C".split()
_PATTERNED = "#A9D8A0 #D5EDC8 #86BD8C".split()
_ABSENCE_CODES = (1, 2, 4, 3, 5, 6, 7)
_OTHERS = {
    "all zero": "#E4E4E4",
    "not periodic": "#D9A8CB",
    "unbounded": "#BDBDBD",
    "heteroclinic ring": "#CFE3A9",
}
_DARKER_EACH, _HATCH_SHADE = 0.92, 0.72


def curve_dashes(kind: str, subtype: str | None) -> Any:
    """Of a curve of bifurcations."""
    if subtype in ("subcritical", "approximate"):
        return _OPEN_DASHES.get(kind, DASHED)
    return _KIND_DASHES.get(kind, "-")


class Shade(NamedTuple):
    colour: str
    hatch: str  # in matplotlib's signs
    hatch_colour: str


def _attractor_colour(attractor: str, states: Sequence[str]) -> str:
    names, verb, ratio = AttractorName.of(attractor)
    if not names:
        return _OTHERS.get(attractor, "#FFFFFF")
    # An array stands among the states as max_u or norm_u.
    states = [
        x if x in names or x.partition("_")[2] not in names else x.partition("_")[2] for x in states
    ]
    present = states if names == ("all",) and "all" not in states else names
    codes = [
        _ABSENCE_CODES[k % len(_ABSENCE_CODES)] for k, x in enumerate(states) if x not in present
    ]
    index = reduce(xor, codes, 0) or -bool(codes)
    if ratio:  # neighbouring tongues get other shades than each other, and than 1:1
        own, periods = map(int, ratio.split(":"))
        index = (index + 2 * (own - 1) + periods - 1) % len(_CYCLING)
    if verb == "patterned":
        return _PATTERNED[index % len(_PATTERNED)]
    return (_STEADY if verb == "steady" else _CYCLING)[index]


def region_shade(attractors: Sequence[str], states: Sequence[str]) -> Shade:
    """Steady states are cool, and cycles warm and dotted. Several attractors mix, with stripes."""
    colours = [_attractor_colour(attractor, states) for attractor in attractors] or ["#FFFFFF"]
    mixed = np.mean([list(bytes.fromhex(colour[1:])) for colour in colours], axis=0)
    mixed *= _DARKER_EACH ** min(len(colours) - 1, 3)
    hatch = ".." * any(AttractorName.of(text).oscillates for text in attractors)
    hatch += "||" * ("not periodic" in attractors) + ("", "//", "xx")[min(len(colours), 3) - 1]
    face, line = (
        "#" + bytes((mixed * k).round().astype(np.uint8)).hex() for k in (1, _HATCH_SHADE)
    )
    return Shade(face, hatch, line)

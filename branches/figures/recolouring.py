"""Changes the colours of what is drawn: to greys, or for a dark background."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from branches.parts import Array

_LUMINANCE = np.array([0.299, 0.587, 0.114])
_DARK = 0.35


def is_dark(colour: Any) -> bool:
    [[*mixture, opacity]] = to_rgba_array(colour)
    return bool(opacity and mixture @ _LUMINANCE < _DARK)


def grey(colours: Array) -> Array:
    return np.asarray((colours @ _LUMINANCE)[:, None])


def on_dark(colours: Array) -> Array:
    """What is dark turns light in the same hue, and white turns black."""
    lightness = grey(colours)
    turned = colours + 1 - colours.max(axis=1, keepdims=True) - colours.min(axis=1, keepdims=True)
    return np.where((lightness < _DARK) | (colours.min(axis=1)[:, None] == 1), turned, colours)


def recolour(artist: Any, change: Callable[[Array], Array]) -> None:
    if isinstance(artist, Line2D):
        parts = ["markerfacecolor", "markeredgecolor", "color"]
    elif isinstance(artist, Patch | Collection):
        parts = ["facecolor", "edgecolor"]
    elif isinstance(artist, Text):
        parts = ["color"]
        recolour(artist.get_bbox_patch(), change)
    else:
        return
    for part in parts:
        if len(colours := to_rgba_array(getattr(artist, f"get_{part}")()).copy()):
            colours[:, :3] = change(colours[:, :3]).clip(0, 1)
            artist.set(**{part: colours if isinstance(artist, Collection) else tuple(colours[0])})

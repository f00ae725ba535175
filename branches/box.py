"""Coordinates in which a plane's ranges are the unit square."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from branches.parts import Array

MANY_DECADES = 1000  # the ratio of a range's ends from which it is always taken in logarithms
_SHORT_EDGE = 0.002  # of the square: such an edge looks straight on either kind of axis
_MARGIN = 0.1  # of the square: what lies farther out is not seen


def spans_decades(low: Any, high: Any) -> Any:
    return (low > 0) & (high >= MANY_DECADES * low)


class Box:
    """Unless told otherwise, it takes a range that spans many decades in logarithms."""

    def __init__(self, ranges: Iterable[Sequence[float]], are_logs: Any = None) -> None:
        low, high = np.array(list(ranges), dtype=float).T
        self.are_logs = spans_decades(low, high) if are_logs is None else are_logs
        self._corner = self._warped(low)
        self._widths = self._warped(high) - self._corner

    def _warped(self, values: Any) -> NDArray[np.float64]:
        warped = np.array(values, dtype=float)
        for axis in np.flatnonzero(self.are_logs):
            warped[..., axis] = np.log(warped[..., axis].clip(np.finfo(float).tiny))
        return warped

    def inward(self, values: Any) -> NDArray[np.float64]:
        return (self._warped(values) - self._corner) / self._widths

    def outward(self, points: Any) -> NDArray[np.float64]:
        values = self._corner + points * self._widths
        for axis in np.flatnonzero(self.are_logs):
            values[..., axis] = np.exp(values[..., axis])
        return np.asarray(values)

    def polygon(self, rings: Sequence[Array]) -> Any:
        import shapely

        outline, *holes = map(self.inward, rings)
        return shapely.Polygon(outline, holes)

    def rings(self, polygon: Any) -> tuple[Array, ...]:
        """Its outline and its holes, whose edges are straight in the parameters."""
        if np.any(self.are_logs):
            polygon = polygon.segmentize(_SHORT_EDGE)
        loops = polygon.exterior, *polygon.interiors
        return tuple(self.outward(np.array(loop.coords)) for loop in loops)

    def divided(self, ring: Array) -> Array:
        """With more points on the edges that logarithms bend."""
        parts, seen = [ring[:1]], self.outward(self.inward(ring).clip(-_MARGIN, 1 + _MARGIN))
        spans = np.abs(np.diff(self.inward(seen), axis=0)) * self.are_logs
        for k, (axis, span) in enumerate(zip(spans.argmax(axis=1), spans.max(axis=1), strict=True)):
            start, end = ring[k : k + 2]
            if span > 2 * _SHORT_EDGE:
                values = np.geomspace(seen[k, axis], seen[k + 1, axis], int(span / _SHORT_EDGE))
                shares = ((values - start[axis]) / (end - start)[axis]).clip(0, 1)
                parts.append(start + shares[:, None] * (end - start))
            parts.append(end[None])
        return np.concatenate(parts)

"""The relations left[i] u[i] + right[i] u[i + 1] = sources[i] between the points of a mesh.

Cyclic reduction with orthogonal steps is stable however the solutions grow. It leaves one
relation between the first point and the last.
"""

from typing import Any

import numpy as np

from contin.model.values import Array
from contin.tolerances import EPSILON


class Relations:
    def __init__(self, left: Array, right: Array) -> None:
        self._levels, n = [], left.shape[-1]
        while even := len(left) // 2 * 2:
            a, b = slice(0, even, 2), slice(1, even, 2)
            q, r = np.linalg.qr(np.concatenate([right[a], left[b]], axis=1), "complete")
            before, after = q.mT[..., :n] @ left[a], q.mT[..., n:] @ right[b]
            self._levels.append((q.mT, np.linalg.inv(r[:, :n]), before[:, :n], after[:, :n]))
            left, right = (
                np.concatenate([part[:, n:], whole[even:]])
                for part, whole in ((before, left), (after, right))
            )
        self.left, self.right = left[0], right[0]

    def reduced(self, sources: Any) -> tuple[Any, list[Any]]:
        """That of the last relation, and what `expanded` needs of them."""
        rests, n = [], len(self.left)
        for turn, *_ in self._levels:
            turned = turn @ sources[: 2 * len(turn)].reshape(len(turn), 2 * n, -1)
            rests.append(turned[:, :n])
            sources = np.concatenate([turned[:, n:], sources[2 * len(turn) :]])
        return sources[0], rests

    def expanded(self, first: Any, last: Any, rests: list[Any] | None = None) -> Any:
        """All points. Without `rests`, there are no sources."""
        outer, rests = np.array([first, last]), rests or [0] * len(self._levels)
        for (_, inverse, before, after), rest in zip(self._levels[::-1], rests[::-1], strict=True):
            half = len(inverse)
            inner = inverse @ (rest - before @ outer[:half] - after @ outer[1 : half + 1])
            found = np.empty((len(outer) + half, *outer.shape[1:]), inner.dtype)
            found[: 2 * half + 1 : 2], found[-1] = outer[: half + 1], outer[-1]
            found[1 : 2 * half : 2], outer = inner, found
        return outer

    def solve(self, sources: Any, factor: complex) -> Any:
        """Where the last point is `factor` times the first. That may be all but singular."""
        source, rests = self.reduced(sources)
        shift = EPSILON * (np.abs(self.left).max() + np.abs(self.right).max())
        matrix = self.left + factor * self.right + shift * np.eye(len(self.left))
        return self.expanded(first := np.linalg.solve(matrix, source), factor * first, rests)

"""First equilibria of a large model, by Newton's method from a few starts."""

from collections.abc import Iterator, Sequence

import numpy as np

from contin.core.sparse.descent import zero_near
from contin.core.sparse.flow import Flow
from contin.core.sparse.spectrum import rightmost
from contin.model.large_setting import large_system
from contin.model.setting import Setting
from contin.model.values import Array
from contin.problems.contract import Family, Finder, Recurrence, Solution
from contin.problems.large.identity import are_alike
from contin.tolerances import NEGLIGIBLE, SAME_POINT, VISIBLE

_SCATTERED, _DECADES = 4, 1.0  # uniform starts at each place, and how far to each side of the sizes
_NEAR_REST = 30 * VISIBLE  # Newton's first correction, from a trajectory that is about to stop


class LargeSearch(Finder):
    def __init__(self, setting: Setting, family: Family) -> None:
        self._setting, self._family, self._flow = setting, family, Flow(setting)

    @property
    def work(self) -> float:  # type: ignore[override]
        return self._flow.work

    def _zero(self, parameters: Array, state: Array, reach: float = np.inf) -> Solution | None:
        setting = self._setting
        if (found := zero_near(self._flow, parameters, state / setting.sizes, reach)) is None:
            return None
        state = found * setting.sizes
        if (
            setting.runaway(state).any()
            or found[setting.system.nonnegative].min(initial=0) < -NEGLIGIBLE
        ):
            return None
        return Solution(self._family, parameters, state, 0, state, state, np.zeros(0, complex))

    def _starts(self, parameters: Array, random: np.random.Generator) -> Iterator[Array]:
        """The initial state; uniform ones; and such with some arrays at zero."""
        setting, arrays = self._setting, large_system(self._setting).arrays
        yield setting.origin(parameters)
        yield 0 * setting.sizes
        for k in range(_SCATTERED + len(arrays) * (len(arrays) > 1)):
            state = setting.sizes.copy()
            for position, members in enumerate(arrays.values()):
                sign = (
                    1
                    if setting.system.amounts[members[0]] or k % 2 == 0
                    else random.choice([1, -1])
                )
                factor = 10 ** random.uniform(-_DECADES, _DECADES)
                state[members] *= sign * factor * (position != k - _SCATTERED)
            yield state

    def search(
        self, places: Array, seed: int, hints: Sequence[Array], most_work: float
    ) -> list[list[Solution]]:
        """These solutions have no spectrum yet."""
        found, random, limit = (
            list[list[Solution]](),
            np.random.default_rng(seed),
            self.work + most_work,
        )
        for parameters in places:
            if found and self.work > limit:
                break
            found.append(here := list[Solution]())
            for start in (*hints, *self._starts(parameters, random)):
                if (zero := self._zero(parameters, start)) and not any(
                    are_alike(self._setting, zero.state, other.state, SAME_POINT) for other in here
                ):
                    here.append(zero)
        return found

    def _judged(self, zero: Solution) -> Solution:
        at = self._flow.linearised(zero.parameters, zero.state / self._setting.sizes)
        values = rightmost(at).values
        return zero._replace(spectrum=values[np.abs(values) > at.zero])

    def refine(self, guess: Solution) -> Solution | None:
        return (zero := self._zero(guess.parameters, guess.state)) and self._judged(zero)

    def at_rest(self, parameters: Array, state: Array) -> Recurrence | None:
        if not (zero := self._zero(parameters, state, _NEAR_REST)):
            return None
        zero = self._judged(zero)
        return Recurrence(zero, is_stable=zero.is_stable)

"""What a field reads of its own past, and the memory that a run needs for that."""

from collections.abc import Sequence

import numpy as np

from contin.core.compiling.language import zeros
from contin.core.compiling.layout import Layout
from contin.core.integration import integrate as core
from contin.core.integration.memory import FIRST_TERM, LENGTH, MOST_BREAKS, START, TERMS, Memory
from contin.core.integration.steps import MIDPOINT, Run
from contin.model.expressions.expression import TIME, Expr, select, substitute
from contin.model.expressions.native import NativeFunction
from contin.model.expressions.past import IS_BRIEF, MEMORY, lags_of, pasts_in, pushed_down, recall
from contin.model.setting import Setting
from contin.model.values import Array

_MOST_NUMBERS = 2**24  # of the steps within one lag. Only those in use take up memory
_HIGHEST_ORDER = 5  # of a derivative whose jump the steps would notice
_SWAY = 2.0  # of a state's size, or of its logarithm
_MOST_ECHOES = 300  # of one jump; with many lags, the error control must find the weaker ones


class Recollection:
    """The time is the last unknown. Formulas that are only `shown` do not steer the steps."""

    def __init__(
        self,
        roots: Sequence[Expr],
        unknowns: Sequence[Expr],
        settings: Sequence[Expr],
        tangent: Sequence[Expr] = (),
        shown: Sequence[Expr] = (),
    ) -> None:
        self._unknowns, self._slot = list(unknowns), list(settings).index(MEMORY)
        self._moving = {*unknowns} - {TIME}
        acting, others = (pasts_in(self._pushed_down(each)) for each in (roots, shown))
        self._lags, self._acting = lags_of([*acting, *others]), len(lags_of(acting))
        self.sources = sorted({self._unknowns.index(x.args[0]) for x in [*acting, *others]})
        self._function = NativeFunction(self._lags, unknowns, settings) if self._lags else None
        self._tangent = [self._unknowns.index(v) for v in tangent]

    def _pushed_down(self, roots: Sequence[Expr]) -> list[Expr]:
        return pushed_down(roots, self._moving) if pasts_in(roots) else list(roots)

    def __call__(self, roots: Sequence[Expr]) -> list[Expr]:
        """As they are compiled.

        Over a lag that is brief against the step, only the change is recalled. The present then
        enters the Jacobian, and stiff steps may grow as they do without delays.
        """
        roots, recalled = self._pushed_down(roots), {}
        for item in pasts_in(roots):
            y, lag = item.args
            column, k = self.sources.index(self._unknowns.index(y)), self._lags.index(lag)
            earlier, now = recall(column, k), recall(column, len(self._lags))
            recalled[item] = select(recall(0, k, asked=IS_BRIEF), y + (earlier - now), earlier)
        return substitute(roots, recalled) if recalled else roots

    def attach(self, run: Run) -> None:
        """Give a run its memory, with its present state as the history."""
        assert self._function
        columns, count = len(self.sources), len(self._lags)
        width, orders = FIRST_TERM + TERMS * columns, range(1, _HIGHEST_ORDER + 1)
        layout = Layout(
            Memory,
            **dict.fromkeys(
                ("history", "sways", "paces", "values", "slopes", "errors", "assumed"), (columns,)
            ),
            **dict.fromkeys(("lags", "cursors"), (count + 1,)),
            **dict.fromkeys(("breaks", "orders"), (MOST_BREAKS,)),
            ends=(3, run.size),
        )
        run.past = memory = layout.new(
            function=core.recall.address,
            columns=columns,
            sources=np.array(self.sources, dtype=np.int64),
            lag_function=self._function.address,
            lag_count=count,
            acting=self._acting,
            kept_from=np.inf,
            steps=zeros(_MOST_NUMBERS // width, width),
            capacity=_MOST_NUMBERS // width,
            highest_order=max(k for k in orders if k == 1 or self._acting**k <= _MOST_ECHOES),
            midpoint=MIDPOINT,
            first_tangent=min(self._tangent, default=0),
            tangent_size=len(self._tangent),
        )
        memory.errors[:] = run.tolerance * run.floor[self.sources]
        run.settings[self._slot] = memory.address
        core.begin_memory(run)

    def stir(self, run: Run, setting: Setting) -> None:
        """Its histories are to move. An amount stays positive."""
        system, stirs = setting.system, np.zeros((len(setting.sizes), 3))
        is_share = system.amounts & ~system.has_face
        stirs[:, 0], stirs[:, 1] = (
            np.where(system.has_face, _SWAY, _SWAY * setting.sizes * ~is_share),
            is_share,
        )
        stirs[:, 2] = setting.turns
        run.past.set(is_stirred=1, stirs=stirs[self.sources])

    def values(self, memory: Memory, unknown: int, lag: Expr, times: Array) -> Array:
        """Of one unknown, a lag before these times, which lie since the memory's `kept_from`."""
        column, steps = self.sources.index(unknown), memory.steps[: max(1, memory.count)]
        times = times - memory.lags[self._lags.index(lag)]
        rows = steps[np.maximum(steps[:, START].searchsorted(times, side="right") - 1, 0)]
        terms = rows[:, FIRST_TERM + TERMS * column :][:, :TERMS]
        found = np.polyval(terms.T[::-1], (times - rows[:, START]) / rows[:, LENGTH])
        return np.where((times < memory.origin) | (not memory.count), memory.history[column], found)

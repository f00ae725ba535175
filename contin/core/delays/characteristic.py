"""The linear algebra of equilibria with delays: the usual solve, and the characteristic roots."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from contin.core.algebraic.continuation import DENSE
from contin.core.algebraic.hooks import Algebraic
from contin.core.compiling.language import padded
from contin.core.compiling.layout import Layout
from contin.core.delays import hooks
from contin.core.delays.hooks import Characteristic
from contin.core.delays.roots import MOST_NODES, NO_ROOT, Roots
from contin.core.linear_algebra.eigen import spectrum_layout
from contin.core.stepping.continuation import LinearAlgebra, hook
from contin.core.stepping.path import Hook
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import ZERO, Expr, substitute
from contin.model.expressions.native import NativeFunction
from contin.model.expressions.past import with_stand_ins
from contin.model.setting import Setting
from contin.model.structure.system import System

_BATCH = 24  # a spectrum may take a tenth of a second
_SPARE_ROOTS = 192  # beyond one for each state. The most nodes resolve about so many


def are_roots(spectrum: Any) -> Any:
    """Or else places that are left over. Where there are none, some roots may be missing."""
    return spectrum.imag != NO_ROOT


def _coefficients(system: System, moving: Sequence[Expr]) -> NativeFunction:
    """As `Roots.out`. Entries on no loop do not move a root, and may be infinite."""
    rhs, pasts = with_stand_ins(system.rhs)
    states, n = system.states, len(system.states)
    owners = [*range(n), *(states.index(x.args[0]) for x in pasts)]
    matrix = [
        [entry if system.feeds(i, j) else ZERO for j, entry in zip(owners, row, strict=True)]
        for i, row in enumerate(jacobian(rhs, [*states, *pasts.values()]))
    ]
    outputs = [x.args[1] for x in pasts] + [entry for row in matrix for entry in row[:n]]
    outputs += [row[j] for j in range(n, len(owners)) for row in matrix]
    present = {stand_in: x.args[0] for x, stand_in in pasts.items()}
    return NativeFunction(substitute(outputs, present), [*moving, *states], system.parameters)


@lru_cache
def _layout(n: int, pasts: int) -> Layout[Characteristic]:
    outputs, most = pasts + n * (n + pasts), n + MOST_NODES
    roots = Layout(
        Roots,
        **dict.fromkeys(("spans", "resolved_spans", "nodes", "offsets"), (n,)),
        **dict.fromkeys(("points", "real", "imaginary"), (most + 2,)),
        out=(outputs,),
        is_read=(pasts,),
        table=(2 * n, padded(2 * n + max(n, pasts))),
        gains=(pasts, pasts),
        power=(2, pasts),
        spectrum=spectrum_layout(most + 8),
    )
    return Layout(Characteristic, roots=roots, ahead=(n + 2,), lags=(pasts,))


def with_roots(setting: Setting) -> LinearAlgebra:
    system, n = setting.system, len(setting.sizes)
    function = system.once(("roots", setting.free), lambda: _coefficients(system, setting.moving))
    delayed = np.array([system.states.index(x.args[0]) for x in system.pasts], dtype=np.int64)

    def spectrum(work: Algebraic) -> Hook:
        record = _layout(n, len(delayed)).new(
            algebraic=work, function=function.address, unknowns=len(setting.free) + n
        )
        record.roots.set(size=n, past_count=len(delayed), delayed=delayed, time=setting.time)
        return hook(hooks.characteristic_roots, record)

    return DENSE._replace(spectrum=spectrum, leading=n + _SPARE_ROOTS, batch=_BATCH)

"""Continuation of algebraic equations. u holds the free parameters, the states, then the rest."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from contin.core.algebraic import hooks
from contin.core.algebraic.equations import Equations
from contin.core.algebraic.hooks import Algebraic
from contin.core.compiling.language import padded
from contin.core.compiling.layout import Layout
from contin.core.critical import HELD
from contin.core.linear_algebra.eigen import prepare_spectrum
from contin.core.linear_algebra.stability import stability_layout
from contin.core.stepping.continuation import (
    Continuation,
    Dimensions,
    LinearAlgebra,
    Place,
    Section,
    TestFunction,
    hook,
)
from contin.core.stepping.path import BRANCHING, FIRST_OWN_COLUMN, FOLD, UNSTABLE
from contin.core.stepping.samples import History, Samples
from contin.core.work import point_work
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.values import Array
from contin.tolerances import NEWTON, SAME_POINT, SAME_SOLUTION, TEST_NOISE, TINY, VISIBLE

_LONGEST_STEP, _TURN = 0.03, 0.08  # in scaled arclength, and in radians
_ADDED_IMPORTANCE = 0.3  # in the metric, of the unknowns that an extension adds
_BATCH_WORK = 2 * 10**7  # operations in one call of the kernel, so that Ctrl-C gets through
_SPECTRUM_EFFORT = 12  # the QR iteration costs as much as so many eliminations
_HELD_NOISE = 10 * NEWTON  # of the other eigenvalues, where Newton's method holds some critical

# Gaussian elimination, and all eigenvalues by the QR iteration.
DENSE = LinearAlgebra(partial(hook, hooks.solve), partial(hook, hooks.spectrum))


class Reading(NamedTuple):
    parameters: Array
    state: Array
    spectrum: Any


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


@lru_cache
def _layout(
    size: int, eigenvalues: int, widest: int, settings: int, outputs: tuple[int, int, int]
) -> Layout[Algebraic]:
    residual, side, tests = outputs
    return Layout(
        Algebraic,
        **dict.fromkeys(("centre", "floor", "ceiling", "importance", "scale"), (size,)),
        settings=(settings,),
        out=(residual,),
        nearby=(2 * size,),
        nearby_out=(residual,),
        table=(widest, padded(widest)),
        stability=stability_layout(eigenvalues),
        side_out=(side + 8,),
        own_out=(tests,),
    )


def _work_for(setting: Setting, code: Equations, eigenvalues: int) -> Algebraic:
    free, n, size = len(setting.free), len(code.system.states), code.size
    shapes = [(len(table), len(table[0])) for table in code.extension.side_systems]
    widest = max([size + 2, *(columns for _, columns in shapes)])
    outputs = (code.residual.outputs, code.side.outputs if code.side else 0, code.tests.outputs)
    work = _layout(size, eigenvalues, widest, code.setting_count, outputs).new(
        equations=code.residual.address,
        equation_count=code.equation_count,
        output_count=code.residual.outputs,
        kappa=size - 1,
        solutions=code.reference + len(code.extension.reference),
        own_tests=code.tests.address,
        own_count=code.test_count,
        reference=code.reference,
        reference_size=len(code.extension.reference),
    )
    if code.side:
        table = np.array(shapes, dtype=np.int64)
        work.set(side_systems=code.side.address, side_shapes=table, side_count=len(shapes))
    widths, added = setting.widths.tolist(), size - free - n
    constants = [setting.sizes, setting.largest, [setting.time, widths[0], widths[-1]]]
    np.concatenate([setting.parameters, *constants], out=work.settings[: code.reference])
    np.concatenate([setting.floors, setting.state_floors, [1.0] * added], out=work.floor)
    work.centre[free : free + n] = setting.centres
    work.ceiling[:] = widths + [np.inf] * (size - free)
    work.importance[:] = [1.0] * free + [1 / max(1, n / 3)] * n + [_ADDED_IMPORTANCE] * added
    critical = code.extension.critical
    work.stability.set(size=eigenvalues, is_map=code.system.is_map, critical=critical)
    prepare_spectrum(work.stability.spectrum, eigenvalues)
    return work


class AlgebraicContinuation(Continuation):
    OFFSETS = (10 * SAME_POINT, 100 * SAME_POINT, SAME_POINT)

    def __init__(
        self,
        setting: Setting,
        equations: Equations,
        sections: Sequence[Section],
        linear_algebra: LinearAlgebra,
    ) -> None:
        n, size = len(equations.system.states), equations.size
        eigenvalues = linear_algebra.leading or n
        self.equations, self._work = equations, (work := _work_for(setting, equations, eigenvalues))
        self._states = slice(len(setting.free), len(setting.free) + n)
        held = HELD[equations.extension.critical]
        dimensions = Dimensions(
            unknowns=size,
            margins=eigenvalues - held,
            own_tests=equations.test_count,
            record=FIRST_OWN_COLUMN + size + 2 * eigenvalues + equations.test_count,
            batch=min(linear_algebra.batch, 1 + _BATCH_WORK // size**3),
            work=point_work(size, equations.residual.length),
            spectrum_effort=_SPECTRUM_EFFORT,
        )
        own = {"measure": hook(hooks.measure, work), "adapt": hook(hooks.adapt, work)}
        super().__init__(
            setting, sections, dimensions, own | linear_algebra.hooks(work), equations.residual
        )
        path = self._path
        path.tolerance, path.turn = NEWTON, _TURN / setting.fineness
        path.longest_step = _LONGEST_STEP / setting.fineness / (2 if held else 1)
        work.stability.least_noise = _HELD_NOISE / setting.time if held else 0.0
        if not equations.system.is_map:
            path.clear_margin = SAME_SOLUTION / setting.time
        self._name_tests()

    def _name_tests(self) -> None:
        path, code, sizes = self._path, self.equations, self.setting.sizes
        own = [*code.extension.tests, TestFunction.INFINITY]
        self._tests |= {name: range(k, k + 1) for k, name in enumerate(own, path.watched)}
        states = range(path.first_section - len(code.bounded), path.first_section)
        domain = range(path.watched + len(own), states.start)
        self._tests |= {TestFunction.DOMAIN: domain, TestFunction.STATE: states}
        self._set_noise(range(BRANCHING, FOLD + 1), TEST_NOISE)
        self._set_noise(domain, TEST_NOISE * self.setting.remainder_sizes if domain else 0.0)
        self._set_noise(states, TEST_NOISE * sizes[code.bounded])
        for name, level in code.extension.noise.items():
            self._set_noise(self._tests[name], level)
        bounds = (*code.extension.bounds, TestFunction.INFINITY, TestFunction.DOMAIN)
        self._inside |= {k: 1 for name in bounds for k in self._tests[name]}
        pairs = zip(states, code.bounded, strict=True)
        self._inside |= {k: 1 for k, i in pairs if code.system.nonnegative[i]}

    def restrict(self, face: Face, kept: Sequence[int] = ()) -> None:
        """Hold the face's states at zero, and drop their equations except the `kept` ones."""
        code, n = self.equations, len(self.setting.sizes)
        held = {block * n + i for block in range(1 + code.extension.vectors) for i in face}
        rows = [i for i in range(code.equation_count) if i not in held or i in kept]
        columns = [j for j in range(code.size) if j - self._states.start not in held]
        self._work.rows = np.array(rows, dtype=np.int64)
        self._work.columns = np.array(columns, dtype=np.int64)
        self._work.active, self.held = len(rows), face

    def load(
        self,
        parameters: Array,
        state: Array,
        added: Sequence[float] | Array = (),
        reference: Sequence[float] | Array = (),
        last_floor: float | None = None,
    ) -> None:
        """Take a solution, with the null vector of F_u as its tangent.

        `last_floor` is the size below which changes of the last unknown count as absolute.
        """
        work, first = self._work, self.equations.reference
        work.settings[first : first + len(reference)] = reference
        if last_floor is not None:
            work.floor[-1] = last_floor
        u = np.concatenate([parameters[list(self.setting.free)], state, added])
        self._path.last.u[work.columns] = u[work.columns]
        self._call(self._path.adapt)
        self._head_along_null_vector()

    def _jacobian(self) -> Array:
        count, size = self.equations.equation_count, self.equations.size
        return self._work.out[count : count * (size + 1)].reshape(count, size)

    def _head_along_null_vector(self) -> None:
        work = self._work
        self.linearise()
        matrix = (self._jacobian() * work.scale)[work.rows[:, None], work.columns]
        matrix = matrix if np.isfinite(matrix).all() else np.nan_to_num(matrix)
        matrix /= np.abs(matrix).max(axis=1, keepdims=True) + TINY
        null = np.linalg.svd(matrix)[2][-1] if len(matrix) else np.ones(1)
        null *= np.sign(null[(np.abs(null) > SAME_SOLUTION).argmax()])
        self._path.last.tangent[:] = 0
        self._path.last.tangent[work.columns] = null * work.scale[work.columns]

    def start_along(self, tangent: Array, side: int) -> bool:
        """The tangent is in scaled unknowns."""
        columns = self._work.columns
        self._path.last.tangent[columns] = (tangent * self._work.scale)[columns]
        return self.start_beside(side)

    def start_on_section(self, axis: int, side: int) -> bool:
        return self._begin(axis) and self.turn(side)

    def pass_corner(self) -> bool:
        # The Jacobian just beyond the kink gives the new line. Of its two directions, the wrong
        # one leads Newton's method back to the old line.
        path, restore, scale = self._path, self._checkpoint(), self._work.scale.copy()
        u, tangent = path.last.u[: path.size], path.last.tangent[: path.size]
        start, old = u.copy(), _unit(tangent / scale)
        u += SAME_POINT * old * scale
        self._head_along_null_vector()
        new = _unit(tangent / scale)
        for side in (1, -1) if new @ old > 0 else (-1, 1):
            u[:], tangent[:] = start + side * SAME_POINT * new * scale, side * new * scale
            if self._begin(reach=VISIBLE) and np.linalg.norm((u - start) / scale) < VISIBLE:
                found = _unit(tangent / scale)
                if abs(found @ new) > abs(found @ old) - NEWTON and side * new @ old > NEWTON - 1:
                    path.step = SAME_POINT
                    return True
        path.row_count = 0
        restore()
        return False

    def _spectrum(self, own: Array) -> Any:
        size, n = self.equations.size, self._work.stability.size
        return own[..., size : size + n] + 1j * own[..., size + n : size + 2 * n]

    def reading(self, place: Place) -> Reading:
        own = self._point(place).record[FIRST_OWN_COLUMN:].copy()
        parameters = self.setting.placed(own[: self._states.start])
        return Reading(parameters, own[self._states], self._spectrum(own))

    def readings(self, rows: Sequence[int]) -> Iterable[Reading]:
        """Of rows in the latest batch."""
        batch = self._batches[-1]
        own = batch[np.array(rows) + (len(batch) - self._count), FIRST_OWN_COLUMN:]
        parameters = self.setting.placed(own[:, : self._states.start])
        return map(Reading, parameters, own[:, self._states], self._spectrum(own))

    def ahead(self, distance: float, place: Place = "event") -> tuple[Array, Array]:
        """The parameters and the state a little way along the tangent."""
        u = self._point(place).u[: self._path.size] + distance * self.tangent()
        return self.setting.placed(u[: self._states.start]), u[self._states]

    def vanishing_states(self) -> list[int]:
        """The states that pass through zero at the event."""
        tests = self._tests[TestFunction.STATE]
        fired = self._path.fired[tests.start : tests.stop].nonzero()[0]
        return [self.equations.bounded[k] for k in fired]

    def _summary(self, rows: Array) -> History:
        free, none = rows[:, FIRST_OWN_COLUMN:][:, : self._states.start], np.zeros(len(rows))
        return History(free, rows[:, UNSTABLE], period=none, error=none)

    def _samples(self, rows: Array) -> Samples:
        code, own, criticality = self.equations, rows[:, FIRST_OWN_COLUMN:], np.zeros(len(rows))
        if name := code.extension.criticality:
            criticality = own[:, -code.test_count + list(code.extension.tests).index(name)]
        states = own[:, self._states]
        states = np.where(code.system.nonnegative, np.maximum(states, 0), states)
        return Samples(
            **self._summary(rows)._asdict(),
            low=states,
            high=states,
            spectrum=self._spectrum(own),
            times=np.zeros((len(rows), 1)),
            profile=states[:, None],
            criticality=criticality,
        )

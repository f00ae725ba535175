"""Where a simulation ends up, by libRoadRunner or SciPy. None of contin's solvers takes part."""

import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import Radau, odeint

import contin
from contin.model.expressions.calculus import jacobian
from contin.model.expressions.expression import Expr, constant, substitute, symbol, symbols_in
from contin.model.expressions.native import NativeFunction
from contin.model.values import Array

Run = tuple[Array, Array]  # the times of the solver's steps, and a row of states for each
_RELATIVE, _ABSOLUTE = 1e-9, 1e-14  # the solvers' tolerances; the second is of a state's size
_FIRST_STEPS, _MOST_STEPS = 3000, 200_000  # in one stretch of a run
_HORIZONS = (1e3, 1e6, 1e9, 1e12, 1e15)
_DRIFT_TIME = 1e11  # what drift is left must stay small for this long
_MOST_LOOPS = 400  # in one period
_CLOSED = 2e-3  # of a state's swing


class Unsettled(Exception):
    """A run has no attractor to show, and why."""


class Attractor(NamedTuple):
    rows: Array  # one for an equilibrium, or the steps of one period
    listed: np.ndarray  # which states have settled
    peak: Array  # each state's largest size on the way
    period: float = 0.0

    def matches(self, other: "Attractor", share: float) -> bool:
        """Whether the extremes agree to a share of the swing, or of an equilibrium's values."""
        size = np.ptp(self.rows, axis=0) if self.period else np.abs(self.rows[0])
        allowed = share * (size + 1e-3 * np.maximum(self.peak, other.peak))
        gaps = [np.abs(f(self.rows, axis=0) - f(other.rows, axis=0)) for f in (np.min, np.max)]
        is_close = np.all((np.maximum(*gaps) <= allowed)[self.listed & other.listed])
        return bool(is_close) and abs(self.period - other.period) <= 5 * share * self.period


def with_numbers(model: contin.Model) -> list[Expr]:
    """The right-hand side without parameters, and so without the terms that they switch off."""
    values = {symbol(name): constant(value) for name, value in model.parameters.items()}
    return substitute(model._definition.rhs, values)


class Flow:
    """An autonomous model, run by LSODA."""

    def __init__(self, model: contin.Model) -> None:
        definition, count = model._definition, len(model.states)
        self._x, self._settings = np.zeros(count), np.zeros(len(model.parameters))
        self._f, self._j = np.zeros(count), np.zeros((count, count))
        slopes = [entry for row in jacobian(definition.rhs, definition.states) for entry in row]
        inputs = definition.states, definition.parameter_symbols
        self._code = NativeFunction(definition.rhs, *inputs), NativeFunction(slopes, *inputs)
        self._rates = self._code[0].on(self._x, self._settings, self._f)
        self._slopes = self._code[1].on(self._x, self._settings, self._j)
        self.use(model)

    def use(self, model: contin.Model) -> None:
        """Take the values of the same model with other parameters."""
        self._settings[:] = list(model.parameters.values())
        self.start = np.array(list(model.initial.values()))
        laws, count = model._laws(()).values(), len(self.start)
        weights = [[float(law.get(i, 0)) for i in range(count)] for law in laws]
        self.laws = np.array(weights).reshape(-1, count)
        sizes = np.abs(self.start)
        self._sizes = np.where(sizes > 0, sizes, min(sizes[sizes > 0], default=1.0))
        states = model._definition.states
        reads = {x: symbols_in([f]) for x, f in zip(states, with_numbers(model), strict=True)}
        while unread := reads.keys() - {x for read in reads.values() for x in read}:
            reads = {x: read for x, read in reads.items() if x not in unread}
        self.is_read = np.array([x in reads for x in states])

    def rates(self, x: Array) -> Array:
        self._x[:] = x
        self._rates()
        return self._f.copy()

    def slopes(self, x: Array) -> Array:
        self._x[:] = x
        self._slopes()
        return np.where(np.isfinite(self._j), self._j, 0.0)

    def is_on_continuum(self, x: Array) -> bool:
        """Whether more eigenvalues vanish than conservation laws account for."""
        read = self.is_read
        rates = np.abs(np.linalg.eigvals(self.slopes(x)[np.ix_(read, read)]))
        laws = len(self.laws) - (
            np.linalg.matrix_rank(self.laws[:, ~read]) if self.laws[:, ~read].size else 0
        )
        return bool(np.sum(rates <= 1e-12 * rates.max()) > laws)

    def _first_step(self, x: Array, span: float) -> float:
        return float(1e-6 / max(np.abs(self.slopes(x).diagonal()).max(), 1 / span, 1e-3))

    def run(self, x: Array, span: float, steps: int) -> Run:
        """As far as the steps reach. They are read off the calls, since odeint returns none."""
        times, rows = [0.0], [x.tobytes()]

        def rates(y: Array, t: float) -> Array:
            times.append(t)
            rows.append(y.tobytes())
            self._x[:] = y
            self._rates()
            return self._f

        with warnings.catch_warnings(action="ignore"):
            _, report = odeint(
                rates,
                x,
                [0, span],
                Dfun=lambda y, _: self.slopes(y),
                rtol=_RELATIVE,
                atol=_ABSOLUTE * self._sizes,
                h0=self._first_step(x, span),
                mxstep=steps,
                full_output=True,
            )
        if not report["message"].startswith(("Integration successful", "Excess work")):
            raise Unsettled("solver failure")
        # A call belongs to an accepted step if all later calls are at later times.
        t = np.array(times)
        kept = t < np.append(np.minimum.accumulate(t[::-1])[-2::-1], np.inf)
        return t[kept], np.frombuffer(b"".join(rows)).reshape(len(t), -1)[kept]

    def coast(self, x: Array, span: float) -> Run:
        """By Radau, which takes long steps near an equilibrium where multistep methods stall."""
        solver = Radau(
            lambda _, y: self.rates(y),
            0,
            x,
            span,
            jac=lambda _, y: self.slopes(y),
            rtol=1e-7,
            atol=1e3 * _ABSOLUTE * self._sizes,
            first_step=self._first_step(x, span),
        )
        times, rows = [0.0], [x]
        with warnings.catch_warnings(action="ignore"):
            while solver.status == "running" and len(times) < 100:
                try:
                    solver.step()
                except ValueError:  # a singular matrix
                    break
                times.append(solver.t)
                rows.append(solver.y)
        return np.array(times), np.array(rows)


class RoadRunnerFlow(Flow):
    """Run from the SBML file itself. Raises RuntimeError if it cannot be given the values."""

    def __init__(self, model: contin.Model, path: Path) -> None:
        import libsbml
        import roadrunner

        document, options = libsbml.readSBMLFromFile(str(path)), libsbml.ConversionProperties()
        options.addOption("promoteLocalParameters", True)
        document.convert(options)
        sbml = document.getModel()
        self._names = {
            name: f"[{name}]"
            if (item := sbml.getSpecies(name)) and not item.getHasOnlySubstanceUnits()
            else name
            for name in [*model.parameters, *model.states]
        }
        self._states = [self._names[name] for name in model.states]
        self._defaults, self._changed = model.parameters, set[str]()
        self._runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        self._runner.timeCourseSelections = ["time", *self._states]
        solver = self._runner.integrator
        solver.relative_tolerance, solver.absolute_tolerance = _RELATIVE, _ABSOLUTE
        solver.variable_step_size = True
        super().__init__(model)

    def use(self, model: contin.Model) -> None:
        super().use(model)
        self._changed |= {n for n, value in model.parameters.items() if value != self._defaults[n]}
        # Last come the concentrations, all of them, since a new volume changes them.
        species = [name for name in model.parameters if self._names[name] != name]
        for name in [*sorted(self._changed), *species]:
            self._runner[self._names[name]] = model.parameters[name]

    def run(self, x: Array, span: float, steps: int) -> Run:
        runner = self._runner
        try:
            for name, value in sorted(
                zip(self._states, x.tolist(), strict=True), key=lambda item: "[" in item[0]
            ):
                runner[name] = value
            runner.integrator.max_output_rows = steps
            runner.integrator.initial_time_step = self._first_step(x, span)
            table = np.array(runner.simulate(0, span))
        except RuntimeError:
            raise Unsettled("solver failure") from None
        return table[:, 0], table[:, 1:]


def _crossings(times: Array, rows: Array, state: int) -> tuple[np.ndarray, Array]:
    """The steps in which a state rises through its middle, and the time and states there."""
    gap = rows[:, state] - (rows[:, state].min() + rows[:, state].max()) / 2
    steps = np.flatnonzero((gap[1:-2] < 0) & (gap[2:-1] >= 0))[-3 * _MOST_LOOPS :] + 1
    near = steps[:, None] + np.arange(-1, 3)
    weights = np.ones(near.shape)  # of cubic interpolation, with the gap as the abscissa
    for i, j in np.argwhere(~np.eye(4, dtype=bool)):
        weights[:, i] *= gap[near[:, j]] / (gap[near[:, j]] - gap[near[:, i]])
    return steps, np.einsum("ki,kin->kn", weights, np.dstack([times[near], rows[near]]))


def _cycle(times: Array, rows: Array, listed: Array, peak: Array) -> Attractor | None:
    """The last period of a run, if it closes."""
    late = rows[len(rows) // 2 :]
    swings = listed * np.ptp(late, axis=0) / (np.abs(late).max(axis=0) + 1e-3 * peak)
    if swings.max() < 1e-4:
        return None
    steps, points = _crossings(times[len(rows) // 8 :], rows[len(rows) // 8 :], swings.argmax())
    steps, noise = steps + len(rows) // 8, 1e-7 * np.abs(rows[-1]) + 1e-9 * peak
    widest = _CLOSED * np.ptp(late, axis=0) + noise
    for loops in range(1, min(len(steps), _MOST_LOOPS)):
        gaps = np.abs(points[loops:, 1:] - points[:-loops, 1:])[-2 * loops :].max(axis=0)
        if np.all((gaps <= widest)[listed]):
            orbit = rows[steps[-1 - loops] : steps[-1] + 1]
            if np.all((gaps <= _CLOSED * np.ptp(orbit, axis=0) + noise)[listed]):
                return Attractor(orbit.copy(), listed, peak, points[-1, 0] - points[-1 - loops, 0])
    return None


def _equilibrium(flow: Flow, times: Array, rows: Array, peak: Array) -> Attractor | None:
    """The end of a run that has been at rest for 99% of its time."""
    late = rows[max(0, int(np.searchsorted(times, times[-1] / 100)) - 1) :]
    drift = np.ptp(late, axis=0) * max(1, _DRIFT_TIME / times[-1])
    rests = drift <= 1e-3 * np.abs(rows[-1]) + 1e-5 * peak
    if times[-1] < _HORIZONS[1] or not rests[flow.is_read].all() or not rests.any():
        return None
    # Long implicit steps come to rest on unstable equilibria too, as do runs in invariant faces.
    rates = np.linalg.eigvals(flow.slopes(rows[-1])[np.ix_(flow.is_read, flow.is_read)])
    if rates.real.max(initial=0) > 1e-13 * np.abs(rates).max(initial=0) + 1e-10:
        raise Unsettled("unstable equilibrium")
    return Attractor(rows[-1:], rests, peak)


def _checked(flow: Flow, start: Array, found: Attractor) -> Attractor:
    """Rounding can carry a state through zero where the equations cannot."""
    row = found.rows[(found.rows / found.peak).min(axis=1).argmin()]
    below = (row < -1e-5 * found.peak) & flow.is_read
    if start.min() >= 0 and below.any() and np.all(flow.rates(np.maximum(row, 0))[below] >= 0):
        raise Unsettled("solver failure")
    return found


def settle(flow: Flow, start: Array, deadline: float) -> Attractor:
    """Runs in ever longer stretches, until the process's time reaches the deadline."""
    times, rows, peak = np.zeros(1), start[None], np.abs(start)
    steps, earlier, stalls = _FIRST_STEPS, None, False
    while time.process_time() < deadline:
        if not (ahead := [end for end in _HORIZONS if end > 2 * times[-1]]):
            raise Unsettled("drifts or grows")
        x = rows[-1]
        try:
            t, new = flow.coast(x, ahead[0]) if stalls else flow.run(x, ahead[0], steps)
        except Unsettled:
            t, new = flow.coast(x, ahead[0])
            if t[-1] < 10 * times[-1] or not times[-1]:
                raise
        if not np.abs(new).max() < 1e40 or not t[-1] > 0:
            raise Unsettled("blow-up")
        peak = np.maximum(peak, np.abs(new).max(axis=0))
        floored = np.maximum(peak, 1e-6 * np.median(peak[peak > 0]) if peak.any() else 1e-6)
        kept = slice((len(t) - 1) % (every := 1 + len(t) // _FIRST_STEPS), None, every)
        times, rows = np.append(times, times[-1] + t[kept]), np.vstack([rows, new[kept]])
        if found := _equilibrium(flow, times, rows, floored):
            return _checked(flow, start, found)
        if len(t) > steps / 2:
            cycle = _cycle(t, new, flow.is_read, floored)
            if cycle and earlier and cycle.matches(earlier, _CLOSED):
                return _checked(flow, start, cycle)
            earlier, steps = cycle, min(2 * steps, _MOST_STEPS)
        moves = np.ptp(new[len(t) // 2 :], axis=0) > 1e-5 * np.abs(new[-1]) + 1e-7 * floored
        stalls = len(t) > _FIRST_STEPS / 2 and not moves[flow.is_read].any()
    raise Unsettled("not settled in time")

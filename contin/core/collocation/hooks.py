"""Hooks for curves of boundary-value problems.

The first integrand of the collocation is the divergence; the others are the growth rates of the
states that the cycle's invariant face holds at zero, and give the transverse multipliers.
"""

import math

from contin.core.collocation.floquet import Floquet, find_multipliers
from contin.core.collocation.guards import Guards, check_guards
from contin.core.collocation.mesh import (
    Mesh,
    equidistribute,
    find_density,
    find_extremes,
    find_times,
    landmarks,
    place,
    profile,
    transfer,
    worst_interval,
)
from contin.core.collocation.newton import NODES, STAGES, Collocation, newton_step, nodes_of
from contin.core.compiling.language import (
    WIDTH,
    Entry,
    Fixed,
    Floats,
    IntegerMatrix,
    Matrices,
    Record,
    as_floats,
    as_lanes,
    kernel,
    shifted,
    splat,
)
from contin.core.linear_algebra.dense import clear, copy, lanes_for, sort_descending
from contin.core.stepping.path import (
    BRANCHING,
    FIRST_OWN_COLUMN,
    FIRST_OWN_TEST,
    FOLD,
    UNSTABLE,
    Path,
    Point,
    count_unstable,
    inner,
    norm,
)
from contin.tolerances import (
    ACCURATE_MULTIPLIER,
    CYCLE_NEWTON,
    MESH_ERROR,
    MULTIPLIER_ERROR,
    VISIBLE,
)

# Own tests, after the margins: a multiplier at +1, one at -1, the end at a Hopf point, the two
# of the guards, and a curve's turning back in its plane.
PLUS_ONE, MINUS_ONE, COLLAPSE, GRAZING, ORDER, REVERSAL, OWN_TESTS = range(7)
VALUE, SLOPE, CONSTANT = 0, 1, 2  # what of the reference orbit an integral condition is made of
_FOLD_NOISE = 100 * CYCLE_NEWTON  # of the tangent, which rounding spoils sooner than the solution
_MOST_NOISE = 0.9  # margins lie between -1 and 1, and those near the ends always have a sign
_STANDING = 100 * _FOLD_NOISE  # parameters that move more slowly along a curve have no direction
# The reference is renewed at this distance, or when the amplitude changes by this factor.
_DRIFT, _AMPLITUDE_DRIFT, _ADDED_GROWTH = 0.2, 5.0, 1.5
_DELICATE = VISIBLE / MESH_ERROR  # transient growth that makes the mesh error visible
_MOST_RISE = 0.3  # of a logarithm's peak in a step; the chord then errs by 1%
# A new mesh has some intervals to spare, and grows by a bounded factor. It serves until one
# interval is too wide by the last factor.
_SPARE_INTERVALS, _MOST_REFINEMENT, _TOO_WIDE = 1.15, 3.0, 1.4


class BoundaryValue(Record):
    collocation: Collocation
    mesh: Mesh
    floquet: Floquet
    guards: Guards
    multiplier_count: Fixed
    critical_count: Fixed  # multipliers that the curve holds on the unit circle
    scalar_floor: Floats
    scalar_ceiling: Floats
    scalar_importance: Floats
    state_floor: Floats
    offset_share: Floats  # a state's scale is its range, and this share of its distance from zero
    peaks: Floats  # of the last orbit; NaN for a state that is no logarithm
    importance: Floats
    # Condition r weighs state i by factors[kind, r, i] times that kind of state sources[r, i].
    sources: IntegerMatrix
    factors: Matrices
    anchored: Floats  # 1 where a condition keeps its value at the reference, 0 where it is zero
    in_metric: Floats  # 1 where it measures each state against its scale
    reference: Floats
    amplitude: Floats  # amplitude . u is the amplitude, signed by likeness to the reference
    may_collapse: Fixed  # or else it is a cycle even if nothing but an angle moves
    least_amplitude: float
    profile_size: Fixed
    is_adapted: int
    added_size: float  # of the reference's added unknowns
    watches_parity: Fixed
    watches_reversal: Fixed
    course: Floats  # a unit vector along the curve in its plane, which a cusp does not reverse


@Entry
def solve(problem: BoundaryValue, path: Path, point: Point) -> int:
    """The bordered system by condensation, interval by interval."""
    pivot = newton_step(problem.collocation, point.u, path.border, path.change, point.tangent)
    point.tests[BRANCHING] = pivot
    return int(abs(pivot) > 0)


@kernel
def _integral(work: Collocation, k: int) -> float:
    total = 0.0
    for lane in range(WIDTH):
        total += as_floats(work.integrals)[k * WIDTH + lane]
    return total


@Entry
def spectrum(problem: BoundaryValue, path: Path, point: Point) -> int:
    """The Floquet multipliers of a closed orbit, and then those across its face."""
    work, floquet = problem.collocation, problem.floquet
    find_multipliers(work, floquet, point.u, _integral(work, 0))
    for k in range(1, work.integral_count):
        i, growth = floquet.count - 1 + k, _integral(work, k)
        for segment in range(work.segments * work.has_jumps):
            growth += work.boundary_rows[segment, work.boundary_count + floquet.size + k - 1, 0]
        floquet.logs[i], floquet.cosines[i], floquet.sines[i] = growth, 1.0, 0.0
    return 0


@Entry
def no_spectrum(problem: BoundaryValue, path: Path, point: Point) -> int:
    return 0


@kernel
def _parity(floquet: Floquet, count: int, target: float) -> float:
    """Changes sign where a real multiplier passes the target, however fast it moves."""
    sign, nearest = 1.0, 1.0
    for i in range(count):
        if floquet.sines[i] == 0 and floquet.cosines[i] * target > 0:
            nearest = min(nearest, abs(math.tanh(0.5 * floquet.logs[i])))
            sign = -sign if floquet.logs[i] > 0 else sign
    return sign * nearest


@kernel
def _rough_count(margins: Floats, count: int, depth: float) -> float:
    unstable = 0.5
    for i in range(count):
        unstable += margins[i] > MULTIPLIER_ERROR * (depth or 1.0)
    return unstable


@kernel
def _stability_tests(problem: BoundaryValue, path: Path, point: Point) -> None:
    floquet, count = problem.floquet, problem.multiplier_count
    margins, noise = shifted(point.tests, FIRST_OWN_TEST), shifted(point.noise, FIRST_OWN_TEST)
    spare, kept = floquet.growth, count - problem.critical_count
    for i in range(count):
        spare[i] = math.tanh(0.5 * floquet.logs[i])
        floquet.spectrum.work[i] = abs(spare[i])
    sort_descending(floquet.spectrum.work, spare, count)
    sort_descending(spare, floquet.spectrum.work, kept)
    own = shifted(point.tests, path.watched)
    transverse = problem.collocation.integral_count - 1
    watched = (count - transverse) * problem.watches_parity
    own[PLUS_ONE], own[MINUS_ONE] = _parity(floquet, watched, 1.0), _parity(floquet, watched, -1.0)
    level = CYCLE_NEWTON + 2 * floquet.error
    level += ACCURATE_MULTIPLIER if problem.critical_count else 0.0
    for i in range(kept):
        margins[i], noise[i] = spare[i], min(level, _MOST_NOISE)
        margins[i] = max(margins[i], -0.5 * floquet.depth) if floquet.depth else margins[i]
    count_unstable(point, kept)
    trusted = floquet.error < MULTIPLIER_ERROR
    for i in range(kept + COLLAPSE):
        noise[i], margins[i] = level, margins[i] if trusted else math.nan
    point.noise[FOLD] = _FOLD_NOISE if trusted else MULTIPLIER_ERROR
    if not trusted:
        point.record[UNSTABLE], point.tests[BRANCHING] = (
            _rough_count(spare, kept, floquet.depth),
            math.nan,
        )
    if not problem.watches_parity:
        point.tests[BRANCHING] = point.tests[FOLD] = math.nan


@kernel
def _along_course(problem: BoundaryValue, point: Point) -> float:
    scale, course = problem.collocation.scalar_scale, problem.course
    return float(course[0] * point.tangent[0] / scale[0] + course[1] * point.tangent[1] / scale[1])


@kernel
def _set_course(problem: BoundaryValue, point: Point) -> None:
    scale = problem.collocation.scalar_scale
    x, y = point.tangent[0] / scale[0], point.tangent[1] / scale[1]
    length = math.sqrt(x * x + y * y)
    if length > _STANDING:
        length = math.copysign(length, _along_course(problem, point))
        problem.course[0], problem.course[1] = x / length, y / length


@Entry
def measure(problem: BoundaryValue, path: Path, point: Point) -> int:
    """The record is: unstable count, scalars, error, minima, maxima, end unknowns, multipliers,
    the `landmarks` if there are jumps, and the profile.
    """
    work, mesh, floquet = problem.collocation, problem.mesh, problem.floquet
    n, count = floquet.size, problem.multiplier_count
    _stability_tests(problem, path, point)
    own, amplitude = shifted(point.tests, path.watched), inner(path, problem.amplitude, point.u)
    own[COLLAPSE] = amplitude - problem.least_amplitude if problem.may_collapse else 1.0
    check_guards(work, mesh, problem.guards, point.u)
    own[GRAZING], own[ORDER] = problem.guards.grazing, problem.guards.order
    if problem.watches_reversal:
        own[REVERSAL] = _along_course(problem, point)
        point.noise[path.watched + REVERSAL] = _STANDING
    find_extremes(work, mesh, point.u)
    record = shifted(point.record, FIRST_OWN_COLUMN)
    copy(point.u, record, WIDTH)
    record[WIDTH], record[WIDTH + 1] = floquet.error, mesh.shortfall
    record = shifted(record, WIDTH + 2)
    for i in range(n):
        record[i], record[n + i] = mesh.low[i], mesh.high[i]
    for c in range(work.scalars, work.head):
        record[2 * n + c - work.scalars] = point.u[c]
    record = shifted(record, 2 * n + work.head - work.scalars)
    for i in range(count):
        record[i], record[count + i] = floquet.logs[i], floquet.cosines[i]
        record[2 * count + i] = floquet.sines[i]
    record = shifted(record, 3 * count)
    if work.has_jumps:
        landmarks(work, mesh, point.u, record)
        record = shifted(record, (2 * work.segments + 1) * (work.size + 1))
    profile(work, mesh, point.u, record, problem.profile_size)
    return 0


@kernel
def _set_scales(problem: BoundaryValue, u: Floats) -> None:
    work, mesh = problem.collocation, problem.mesh
    for c in range(work.head):
        work.scalar_scale[c] = min(problem.scalar_ceiling[c], abs(u[c]) + problem.scalar_floor[c])
    for i in range(work.size):
        offset = problem.offset_share[i] * min(abs(mesh.low[i]), abs(mesh.high[i]))
        mesh.scale[i] = mesh.high[i] - mesh.low[i] + offset + problem.state_floor[i]


@kernel
def _set_weights(problem: BoundaryValue, path: Path) -> None:
    work, n = problem.collocation, problem.collocation.size
    clear(path.weights, path.size)
    for c in range(work.head):
        path.weights[c] = problem.scalar_importance[c] / work.scalar_scale[c] ** 2.0
    for i in range(n):
        weight = problem.importance[i] / (problem.mesh.scale[i] * problem.mesh.scale[i])
        for batch in range(work.batches):
            weights = nodes_of(work, path.weights, batch)
            for j in range(STAGES):
                weights[(j + 1) * n + i] = work.widths[batch] * (work.quadrature[j] * weight)


@kernel
def _set_conditions(problem: BoundaryValue, path: Path, u: Floats) -> None:
    work, n, factors = problem.collocation, problem.collocation.size, problem.factors
    for r in range(work.condition_count):
        condition = work.conditions[r]
        clear(condition, path.size)
        for i in range(n):
            source = problem.sources[r, i]
            unit = 1 / problem.mesh.scale[i] ** 2.0 if problem.in_metric[r] else 1.0
            for batch in range(work.batches):
                y, weights = (
                    shifted(nodes_of(work, u, batch), source),
                    nodes_of(work, condition, batch),
                )
                for j in range(STAGES):
                    slope = work.drift[source] * work.widths[batch]
                    for k in range(STAGES):
                        slope += work.differentiation[j, k] * (y[(k + 1) * n] - y[0])
                    value = factors[VALUE, r, i] * y[(j + 1) * n] + factors[CONSTANT, r, i]
                    total = factors[SLOPE, r, i] * slope + value * work.widths[batch]
                    weights[(j + 1) * n + i] = total * (work.quadrature[j] * unit)
        work.targets[r] = problem.anchored[r] * inner(path, condition, u)


@kernel
def _set_amplitude(problem: BoundaryValue, path: Path, u: Floats) -> None:
    work, n, weights = problem.collocation, problem.collocation.size, problem.amplitude
    clear(weights, path.size)
    if not problem.may_collapse:
        return
    for i in range(problem.floquet.size):
        total = splat(0.0)
        for batch in range(work.batches):
            for j in range(STAGES):
                weight = work.widths[batch] * work.quadrature[j]
                total += weight * nodes_of(work, u, batch)[(j + 1) * n + i]
        problem.mesh.spare[0], mean = total, 0.0
        for lane in range(WIDTH):
            mean += as_floats(problem.mesh.spare)[lane]
        for batch in range(work.batches):
            for j in range(STAGES):
                deviation = nodes_of(work, u, batch)[(j + 1) * n + i] - mean
                weight = work.widths[batch] * work.quadrature[j]
                nodes_of(work, weights, batch)[(j + 1) * n + i] = weight * deviation
    factor = 1 / math.sqrt(inner(path, weights, u))
    for k in range(path.size):
        weights[k] *= factor


@kernel
def _added_size(problem: BoundaryValue) -> float:
    total = 0.0
    for i in range(problem.floquet.size, problem.collocation.size):
        total += problem.mesh.scale[i]
    return total


@kernel
def _has_drifted(problem: BoundaryValue, path: Path, u: Floats) -> bool:
    """Whether the cycle has moved far from the reference, or shrunk to a fraction of it.

    A variation counts for little in the metric, but grows without bound as it turns across its own
    reference.
    """
    if _added_size(problem) > _ADDED_GROWTH * problem.added_size:
        return True
    shift, reference = as_lanes(path.change), as_lanes(problem.reference)
    for k in range(lanes_for(path.size)):
        shift[k] = as_lanes(u)[k] - reference[k]
    clear(path.change, problem.collocation.head)
    distance = norm(path, path.change)
    then, now = inner(path, problem.amplitude, problem.reference), inner(path, problem.amplitude, u)
    is_alike = not problem.may_collapse or then / _AMPLITUDE_DRIFT < now < then * _AMPLITUDE_DRIFT
    return bool(distance > _DRIFT or not is_alike)


@kernel
def _remesh(problem: BoundaryValue, path: Path, point: Point, wanted: float, batches: int) -> None:
    work, mesh = problem.collocation, problem.mesh
    equidistribute(work, mesh, wanted, WIDTH * batches)
    transfer(work, mesh, point.u, batches)
    transfer(work, mesh, point.tangent, batches)
    work.batches = batches
    for segment in range(work.segments):
        work.joints[segment] = mesh.new_joints[segment]
    for k in range(WIDTH * batches):
        as_floats(work.widths)[place(work, k)] = mesh.new_times[k + 1] - mesh.new_times[k]
    path.size = WIDTH * (work.head_lanes + batches * NODES * work.size)


@kernel
def _limit_step(problem: BoundaryValue, path: Path, step: float) -> None:
    """A brief peak counts for little in the metric, but the diagram shows its exponential."""
    for i in range(problem.floquet.size):
        peak = problem.mesh.high[i]
        rise = abs(peak - problem.peaks[i])
        if problem.is_adapted and peak > -1 and rise > 0.5 * _MOST_RISE and step > 0:
            path.step = min(path.step, step * _MOST_RISE / rise)
        problem.peaks[i] = peak + 0 * problem.peaks[i]


@Entry
def adapt(problem: BoundaryValue, path: Path, point: Point) -> int:
    """Keep mesh and reference while they serve: between changes the cubic predictor applies."""
    work, mesh = problem.collocation, problem.mesh
    find_times(work, mesh)
    if not (problem.is_adapted and point.s > 0):  # after a step, `measure` has just found them
        find_extremes(work, mesh, point.u)
    _set_scales(problem, point.u)
    _limit_step(problem, path, point.s)
    if problem.watches_reversal and problem.is_adapted:
        _set_course(problem, point)
    if problem.is_adapted:
        mesh.is_delicate = problem.floquet.transient_growth > _DELICATE
        wanted = find_density(work, mesh, point.u)
        if not wanted < math.inf:
            return 0
        batches = int(min(_SPARE_INTERVALS * wanted / WIDTH, _MOST_REFINEMENT * work.batches)) + 1
        batches = max(mesh.fewest_batches, min(mesh.most_batches, batches))
        worst = worst_interval(work, mesh) / max(1.0, wanted / (WIDTH * batches))
        fits = worst < _TOO_WIDE and 2 * work.batches < 3 * batches + 2
        if fits and not _has_drifted(problem, path, point.u):
            _set_weights(problem, path)
            return 0
        _remesh(problem, path, point, wanted, batches)
        find_times(work, mesh)
    problem.is_adapted, problem.added_size = 1, _added_size(problem)
    _set_weights(problem, path)
    _set_conditions(problem, path, point.u)
    _set_amplitude(problem, path, point.u)
    copy(point.u, problem.reference, path.size)
    return 1

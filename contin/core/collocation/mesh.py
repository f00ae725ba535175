"""The mesh of a cycle: reading the piecewise polynomial, estimating its error, and remeshing."""

import math

from contin.core.collocation.newton import NODES, STAGES, Collocation, nodes_of
from contin.core.compiling.language import (
    WIDTH,
    Fixed,
    Floats,
    Integers,
    Lanes,
    LaneVector,
    Matrix,
    Record,
    as_floats,
    kernel,
    lane_sqrt,
    shifted,
    splat,
    where_less,
)
from contin.core.linear_algebra.dense import copy
from contin.tolerances import EPSILON, SAME_PHASE

_ERROR_CONSTANT = 2.2e-5  # the error inside an interval is this times h^5 |y^(5)|
_RATE_PER_INTERVAL = 3.0  # h * rate up to which exp(h * rate) is met to 1e-3
_RATION = 400.0  # the most intervals that stiffness alone may claim
_GROWTH_PER_INTERVAL = 1.5  # the logarithm of the growth that one interval follows accurately
_FINEST, _RELAXATION = 4.0, 0.96  # the greatest refinement, and what is left of it after a step
LEAST_IN_SEGMENT = 2  # intervals; the error estimate needs a neighbour
_FEWEST = 8.0  # intervals per unit of time, however smooth the solution
_EVEN_SHARE = 0.3  # of a profile's points, which every interval gets alike
_NO_ERROR = EPSILON**2  # keeps the roots of a vanishing error finite


class Mesh(Record):
    nodes: Floats  # 0 and the stages, in [0, 1]
    monomials: Matrix  # from values at the nodes to coefficients of the powers
    fewest_batches: Fixed
    most_batches: Fixed
    tolerance: float
    is_delicate: int  # whether contraction offsets strong expansion, and so must be accurate
    needed: float  # intervals, if the multipliers have shown that the error estimate is too kind
    refinement: float  # of all densities for that reason
    lead: Fixed  # the extremes are those of y - ratios * y[lead]
    ratios: Floats
    turn: float  # of y[lead], if that is the phase of a forcing
    low: Floats  # of each state over the cycle
    high: Floats
    scale: Floats
    leading: LaneVector
    density: Floats  # wanted intervals per unit of time, in the order of time
    times: Floats
    new_times: Floats
    new_joints: Integers
    segment_labels: Matrix
    old: Floats
    spare: LaneVector
    shortfall: float  # wanted intervals over those allowed


@kernel
def place(work: Collocation, interval: int) -> int:
    """The index of an interval in an array of lanes that has one entry for each batch."""
    return interval % work.batches * WIDTH + interval // work.batches


@kernel
def _coefficient(mesh: Mesh, y: LaneVector, n: int, power: int) -> Lanes:
    total, weights = splat(0.0), mesh.monomials[power]
    for j in range(1, NODES):
        total += weights[j] * (y[j * n] - y[0])
    return total


@kernel
def quartic(mesh: Mesh, y: LaneVector, n: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The coefficients of the polynomial through values that lie n apart."""
    a, b = _coefficient(mesh, y, n, 1), _coefficient(mesh, y, n, 2)
    return y[0], a, b, _coefficient(mesh, y, n, 3), _coefficient(mesh, y, n, 4)


@kernel
def turning_point(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """Of a x + b x^2 + c x^3 + d x^4 between 0 and 1, by Newton's method. Or else an end."""
    x = splat(0.5)
    for _ in range(3):
        x -= (a + x * (2 * b + x * (3 * c + 4 * x * d))) / (2 * b + x * (6 * c + 12 * x * d))
        x = where_less(0.0, x, where_less(x, 1.0, x, 1.0), 0.0)
    return x


@kernel
def find_extremes(work: Collocation, mesh: Mesh, u: Floats) -> None:
    """Each state's range, by Newton's method on the derivative in every interval."""
    n = work.size
    for i in range(n):
        low, high = splat(math.inf), splat(-math.inf)
        for batch in range(work.batches):
            y, stride = shifted(nodes_of(work, u, batch), i), n
            if mesh.ratios[i]:
                for j in range(NODES):
                    mesh.spare[j] = y[j * n] - mesh.ratios[i] * y[j * n + mesh.lead - i]
                y, stride = mesh.spare, 1
            start, a, b, c, d = quartic(mesh, y, stride)
            x, end = turning_point(a, b, c, d), start + work.has_jumps * (a + b + c + d)
            for value in (start, start + x * (a + x * (b + x * (c + x * d))), end):
                low, high = where_less(value, low, value, low), where_less(high, value, value, high)
        mesh.spare[0], mesh.spare[1] = low, high
        numbers = as_floats(mesh.spare)
        mesh.low[i], mesh.high[i] = numbers[0], numbers[WIDTH]
        for lane in range(1, WIDTH):
            mesh.low[i] = min(mesh.low[i], numbers[lane])
            mesh.high[i] = max(mesh.high[i], numbers[WIDTH + lane])


@kernel
def find_times(work: Collocation, mesh: Mesh) -> None:
    """And give each interval its labels."""
    k = segment = 0
    for lane in range(WIDTH):
        for batch in range(work.batches):
            mesh.times[k + 1] = mesh.times[k] + as_floats(work.widths)[batch * WIDTH + lane]
            if work.is_labelled:
                labels = as_floats(work.labels[batch])
                labels[lane] = mesh.times[k]
                for j in range(work.label_count):
                    labels[(j + 1) * WIDTH + lane] = mesh.segment_labels[segment, j]
            segment += k == work.joints[segment]
            k += 1


@kernel
def find_density(work: Collocation, mesh: Mesh, u: Floats) -> float:
    """Intervals per unit of time for the tolerance, from jumps in the fourth derivative.

    Stiff stretches get more, because the multipliers need them. Returns the number wanted.
    """
    n, batches, count = work.size, work.batches, WIDTH * work.batches
    widths, rates, leading = as_floats(work.widths), as_floats(work.rates), as_floats(mesh.leading)
    for batch in range(batches):
        square = work.widths[batch] * work.widths[batch]
        for i in range(n):
            value = _coefficient(mesh, shifted(nodes_of(work, u, batch), i), n, STAGES)
            mesh.leading[batch * n + i] = value * (24 / mesh.scale[i]) / (square * square)
    stiffness, k, segment, jumps = 0.0, 0, 0, mesh.new_times
    for lane in range(WIDTH):
        for batch in range(batches):
            next_batch, next_lane = (batch + 1, lane) if batch + 1 < batches else (0, lane + 1)
            here, jump = batch * WIDTH + lane, 0.0
            if k < work.joints[segment]:
                for i in range(n):
                    following = leading[(next_batch * n + i) * WIDTH + next_lane]
                    jump = max(jump, abs(following - leading[(batch * n + i) * WIDTH + lane]))
                span = 0.5 * (widths[here] + widths[next_batch * WIDTH + next_lane])
                jumps[k] = _ERROR_CONSTANT * jump / (span * mesh.tolerance)
            else:  # the solution need not be smooth from its end to its start
                jumps[k] = jumps[k - 1] if work.has_jumps else max(jumps[0], jumps[k - 1])
                segment += 1
            jumps[k] = max(jumps[k], (_expansion(work, batch, lane) / widths[here]) ** 5)
            mesh.density[k] = rates[here] / _RATE_PER_INTERVAL
            stiffness += mesh.density[k] * widths[here]
            k += 1
    _fifth_roots(mesh, jumps, count)
    ration = _RATION * (4 if mesh.is_delicate and stiffness < 15 * _RATION else 1)
    share, accuracy, total = min(1.0, ration / stiffness), 0.0, 0.0
    first = 0
    for segment in range(work.segments):
        end = work.joints[segment] + 1
        fewest = max(_FEWEST, (LEAST_IN_SEGMENT + 1) / (mesh.times[end] - mesh.times[first]))
        for k in range(first, end):
            before = k - 1 if k > first else first if work.has_jumps else count - 1
            needed = 0.5 * (jumps[k] + jumps[before])
            mesh.density[k] = max(needed, share * mesh.density[k], fewest)
            total += mesh.density[k] * (mesh.times[k + 1] - mesh.times[k])
            accuracy += needed * (mesh.times[k + 1] - mesh.times[k])
        first = end
    mesh.shortfall = accuracy / (WIDTH * mesh.most_batches)
    mesh.refinement = max(1.0, _RELAXATION * mesh.refinement, min(_FINEST, mesh.needed / total))
    for k in range(count if mesh.refinement > 1 else 0):
        mesh.density[k] *= mesh.refinement
    return total * mesh.refinement


@kernel
def _expansion(work: Collocation, batch: int, lane: int) -> float:
    """The intervals that the growth across one interval calls for. They are never rationed."""
    trace = 1.0 - work.size
    for i in range(work.size):
        trace += as_floats(work.transfers[batch, i])[i * WIDTH + lane]
    return math.log(trace) / _GROWTH_PER_INTERVAL if trace > _GROWTH_PER_INTERVAL else 0.0


@kernel
def _fifth_roots(mesh: Mesh, values: Floats, count: int) -> None:
    """x^(1/5) as x^(1/4 - 1/16 + 1/64 - 1/256 + 1/1024), since square roots are SIMD."""
    for start in range(0, count, WIDTH):
        copy(shifted(values, start), as_floats(mesh.spare), WIDTH)
        root = result = lane_sqrt(lane_sqrt(mesh.spare[0] + _NO_ERROR))
        for term in range(4):
            root = lane_sqrt(lane_sqrt(root))
            result = result * root if term % 2 else result / root
        mesh.spare[0] = result
        copy(as_floats(mesh.spare), shifted(values, start), WIDTH)


@kernel
def worst_interval(work: Collocation, mesh: Mesh) -> float:
    """The largest ratio of an interval's width to the wanted one."""
    worst = 0.0
    for k in range(WIDTH * work.batches):
        worst = max(worst, mesh.density[k] * (mesh.times[k + 1] - mesh.times[k]))
    return worst


@kernel
def equidistribute(work: Collocation, mesh: Mesh, total: float, count: int) -> None:
    """Fill `new_times` so that each new interval holds the same share of its segment's density."""
    first, new_first, passed = 0, 0, 0.0
    for segment in range(work.segments):
        end, own = work.joints[segment] + 1, 0.0
        for k in range(first, end):
            own += mesh.density[k] * (mesh.times[k + 1] - mesh.times[k])
        passed += own
        new_end = max(int(count * passed / total + 0.5), new_first + LEAST_IN_SEGMENT)
        new_end = min(new_end, count - LEAST_IN_SEGMENT * (work.segments - 1 - segment))
        _divide(mesh, first, end, own, shifted(mesh.new_times, new_first), new_end - new_first)
        first, new_first, mesh.new_joints[segment] = end, new_end, new_end - 1
    mesh.new_times[count] = 1.0


@kernel
def _divide(mesh: Mesh, first: int, end: int, total: float, starts: Floats, count: int) -> None:
    """The old intervals from `first` to `end`, into so many new ones."""
    k, passed, times = first, 0.0, mesh.times
    for j in range(count):
        goal = total * j / count
        while k + 1 < end:
            share = mesh.density[k] * (times[k + 1] - times[k])
            if passed + share > goal:
                break
            passed, k = passed + share, k + 1
        starts[j] = times[k] + (goal - passed) / mesh.density[k]


@kernel
def _sample(
    work: Collocation, mesh: Mesh, u: Floats, index: int, x: float, out: Floats, stride: int
) -> None:
    """All states, `stride` apart, at the fraction x of the interval whose `place` is `index`."""
    step = work.size * WIDTH
    y = shifted(u, WIDTH * work.head_lanes + (index >> 3) * NODES * step + (index & 7))
    m = mesh.monomials
    w1 = x * (m[1, 1] + x * (m[2, 1] + x * (m[3, 1] + x * m[4, 1])))
    w2 = x * (m[1, 2] + x * (m[2, 2] + x * (m[3, 2] + x * m[4, 2])))
    w3 = x * (m[1, 3] + x * (m[2, 3] + x * (m[3, 3] + x * m[4, 3])))
    w4 = x * (m[1, 4] + x * (m[2, 4] + x * (m[3, 4] + x * m[4, 4])))
    for i in range(work.size):
        at = shifted(y, i * WIDTH)
        early = w1 * (at[step] - at[0]) + w2 * (at[2 * step] - at[0])
        out[i * stride] = at[0] + early + w3 * (at[3 * step] - at[0]) + w4 * (at[4 * step] - at[0])


@kernel
def _find_bends(work: Collocation, mesh: Mesh, u: Floats) -> float:
    """Fill `leading` with h |y^(4)|^(1/4) of each interval, and return the sum."""
    n, total = work.size, splat(0.0)
    for batch in range(work.batches):
        square = splat(_NO_ERROR)
        for i in range(n):
            value = _coefficient(mesh, shifted(nodes_of(work, u, batch), i), n, STAGES)
            square += value * value * (1 / mesh.scale[i] ** 2)
        mesh.leading[batch] = lane_sqrt(lane_sqrt(lane_sqrt(square)))
        total += mesh.leading[batch]
    mesh.spare[0], result = total, 0.0
    for lane in range(WIDTH):
        result += as_floats(mesh.spare)[lane]
    return result


@kernel
def profile(work: Collocation, mesh: Mesh, u: Floats, out: Floats, count: int) -> None:
    """The times, and then each state, at `count` points that lie densest where the orbit bends.

    The mesh is no guide: near a saddle or a SNIC, stiffness claims nearly all of it.
    """
    per_bend = (1 - _EVEN_SHARE) * count / _find_bends(work, mesh, u)
    even, bends = _EVEN_SHARE * count / (WIDTH * work.batches), as_floats(mesh.leading)
    j, passed, times = 0, 0.0, mesh.times
    for lane in range(WIDTH):
        for batch in range(work.batches):
            index, k = batch * WIDTH + lane, lane * work.batches + batch
            points = even + per_bend * bends[index]
            while j < count and j < passed + points:
                x = (j - passed) / points
                out[j] = times[k] + x * (times[k + 1] - times[k])
                _sample(work, mesh, u, index, x, shifted(out, count + j), count)
                j += 1
            passed += points


@kernel
def _moment(work: Collocation, mesh: Mesh, u: Floats, k: int, x: float, out: Floats) -> float:
    """The time and the unknowns at the fraction x of an interval. Returns the forcing's phase."""
    out[0] = (1 - x) * mesh.times[k] + x * mesh.times[k + 1]
    _sample(work, mesh, u, place(work, k), x, shifted(out, 1), 1)
    return float((out[1 + mesh.lead] + work.drift[mesh.lead] * out[0]) / mesh.turn)


@kernel
def landmarks(work: Collocation, mesh: Mesh, u: Floats, out: Floats) -> None:
    """The `_moment` at each segment's end, at the `Orbit.origin`, and at each segment's start."""
    row, count, first = work.size + 1, work.segments, 0
    for segment in range(count):
        _moment(work, mesh, u, work.joints[segment], 1.0, shifted(out, segment * row))
        _moment(work, mesh, u, first, 0.0, shifted(out, (count + 1 + segment) * row))
        first = work.joints[segment] + 1
    origin = shifted(out, count * row)
    phase = _moment(work, mesh, u, 0, 0.0, origin)
    whole = phase + (SAME_PHASE - phase) % 1 - SAME_PHASE
    for k in range(WIDTH * work.batches if mesh.turn else 0):
        later = _moment(work, mesh, u, k, 1.0, origin)
        if later > whole + SAME_PHASE:
            x = (whole - phase) / (later - phase) if whole > phase + SAME_PHASE else 0.0
            _moment(work, mesh, u, k, x, origin)
            return
        phase = later


@kernel
def transfer(work: Collocation, mesh: Mesh, vector: Floats, batches: int) -> None:
    """Interpolate a vector from the mesh `times` to the mesh `new_times`."""
    step, k, index, times = work.size * WIDTH, 0, 0, mesh.times
    first, segment = WIDTH * work.head_lanes, 0
    copy(vector, mesh.old, first + work.batches * NODES * step)
    for lane in range(WIDTH):
        for batch in range(batches):
            start, end = mesh.new_times[lane * batches + batch], lane * batches + batch + 1
            if end - 1 > mesh.new_joints[segment]:
                k, segment = work.joints[segment] + 1, segment + 1
                index = place(work, k)
            for j in range(NODES):
                time = start + mesh.nodes[j] * (mesh.new_times[end] - start)
                while k < work.joints[segment] and time > times[k + 1]:
                    k += 1
                    index = place(work, k)
                x = (time - times[k]) / (times[k + 1] - times[k])
                out = shifted(vector, first + (batch * NODES + j) * step + lane)
                _sample(work, mesh, mesh.old, index, x, out, WIDTH)

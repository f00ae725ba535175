"""The earlier steps of a trajectory with delays, each as a quartic, and the breaks ahead of it.

A jump in the k-th derivative comes back in the next one, a lag later. Steps end on these *breaks*
until the jump is too high for the method to notice (Bellen and Zennaro 2003). A step that is
longer than a lag reads a *draft* of itself, which is improved until it agrees with the result.
"""

import math

from contin.core.compiling.language import (
    Fixed,
    Floats,
    Integers,
    Matrix,
    Record,
    call_native,
    kernel,
    shifted,
)
from contin.model.expressions.past import IS_BRIEF
from contin.tolerances import EPSILON, TINY

START, LENGTH, FIRST_TERM, TERMS = 0, 1, 2, 5  # of a row: then the quartic of each column
MOST_BREAKS = 256
_NO_TIME = 16 * EPSILON  # what rounding makes of t + lag - lag
_MOST_SPANNED = 8  # earlier steps that one step may read, so that it passes over no pulse
_FARTHEST = 5.0  # times its length, up to which a step is extrapolated
_NOTICED = 100.0  # times the allowed error: what a jump in a slope must add to a step
_MOST_WAVES, _HASH = 3.0, 43758.5  # in a stirred history; and any large number
_FIRST_ROOM = 256
_LARGEST_TANGENT = 1e3


class Memory(Record):
    function: Fixed  # the address of `recall`, which compiled formulas expect here
    columns: Fixed
    sources: Integers  # the unknown of each column
    lag_function: Fixed
    lag_count: Fixed
    acting: Fixed  # so many lags come first that the equations read; only outputs read the others
    lags: Floats  # and then 0
    shortest: float  # of those that act, and are not zero
    longest: float
    brief: float  # the longest lag that counts as such in this step
    origin: float
    now: float
    kept_from: float  # steps are kept for the longest lag before this, or before now
    # Before the origin, a column is history + sway * sin(frequency t) + pace * t.
    history: Floats
    sways: Floats
    paces: Floats
    frequency: float
    is_stirred: Fixed  # or else the last two are zero
    stirs: Matrix  # the largest sway, the same as a share of the value, and the turn of an angle
    steps: Matrix
    count: int
    has_draft: int  # it follows the others
    room: int  # rows, beyond which those that are too old are dropped
    capacity: Fixed
    cursors: Integers  # where each lag has last been looked up
    breaks: Floats  # in the order of time
    orders: Integers
    break_count: int
    highest_order: Fixed
    values: Floats  # of each column at the end of the last step
    slopes: Floats
    errors: Floats  # that are allowed
    assumed: Floats
    ends: Matrix  # of all unknowns in a draft: the change, the last slope, and half way's change
    midpoint: Floats
    first_tangent: Fixed  # among the unknowns; its growth follows the last
    tangent_size: Fixed
    due: float  # when the tangent is next rescaled


class Question(Record):
    value: float  # the time, and then the answer
    column: float
    lag: float
    asked: float


@kernel
def _row(memory: Memory, cursor: int, time: float) -> int:
    last, steps = memory.count + memory.has_draft - 1, memory.steps
    k = max(0, min(last, memory.cursors[cursor]))
    while k > 0 and steps[k, START] > time:
        k -= 1
    while k < last and steps[k + 1, START] <= time:
        k += 1
    memory.cursors[cursor] = k
    return k


@kernel
def look_up(
    memory: Memory, column: int, cursor: int, time: float, beside: float, order: int
) -> float:
    """A value or its slope. The time `beside` it tells the side of a jump."""
    if beside < memory.origin or not memory.count + memory.has_draft:
        value, since = memory.history[column], min(0.0, time - memory.origin)
        if memory.is_stirred:
            value += memory.sways[column] * math.sin(memory.frequency * since)
        return 0.0 if order else float(value + memory.paces[column] * since)
    row = memory.steps[_row(memory, cursor, beside)]
    x, c = (time - row[START]) / row[LENGTH], shifted(row, FIRST_TERM + TERMS * column)
    if x > _FARTHEST:
        slope = memory.slopes[column]
        return float(slope if order else memory.values[column] + slope * (time - memory.now))
    if order:
        return float((c[1] + x * (2 * c[2] + x * (3 * c[3] + 4 * x * c[4]))) / row[LENGTH])
    return float(c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * c[4]))))


@kernel
def answer(memory: Memory, question: Question) -> None:
    """A jump has happened for the step that begins on its echo, but not for one that ends there."""
    k, time = int(question.lag), question.value
    if question.asked == IS_BRIEF:
        question.value = memory.lags[k] <= memory.brief
        return
    then, hair = time - memory.lags[k], _NO_TIME * (abs(time) + memory.lags[k])
    beside = then + hair if time <= memory.now + hair else then - hair
    question.value = look_up(memory, int(question.column), k, then, beside, int(question.asked))


@kernel
def _stir(memory: Memory) -> None:
    """At random, but so that the same start has the same history."""
    seed = 0.0
    for c in range(memory.columns):
        seed += _HASH * math.sin(_HASH * memory.history[c])
    lap = 2 * math.pi / (memory.longest + TINY)
    memory.frequency, turning = lap * (0.5 + _MOST_WAVES * (seed % 1)), math.sin(seed)
    for c in range(memory.columns):
        seed = _HASH * math.sin(seed)
        most = memory.stirs[c, 0] + memory.stirs[c, 1] * abs(memory.history[c])
        memory.sways[c] = most * (2 * (seed % 1) - 1)
        memory.paces[c] = 2 * turning * memory.stirs[c, 2] / (memory.longest + TINY)


@kernel
def forget(memory: Memory, time: float, y: Floats, settings: Floats) -> None:
    """Set out at this time, as if y had always been as it is."""
    call_native(memory.lag_function, (y, settings, memory.lags))
    memory.shortest, memory.longest = math.inf, 0.0
    for k in range(memory.lag_count):
        memory.longest = max(memory.longest, memory.lags[k])
        if k < memory.acting and memory.lags[k] > 0:
            memory.shortest = min(memory.shortest, memory.lags[k])
    memory.origin = memory.now = memory.due = time
    memory.count = memory.has_draft = memory.break_count = 0
    memory.room, memory.brief = _FIRST_ROOM, 0.0
    for c in range(memory.columns):
        memory.history[c] = memory.values[c] = y[memory.sources[c]]
    if memory.is_stirred and memory.longest > 0:
        _stir(memory)
    _echo(memory, time, 0)


@kernel
def _echo(memory: Memory, time: float, order: int) -> None:
    """Of a jump in this derivative."""
    breaks, orders = memory.breaks, memory.orders
    for k in range(memory.acting if order < memory.highest_order else 0):
        due, place = time + memory.lags[k], memory.break_count
        hair = _NO_TIME * (abs(time) + memory.lags[k])
        while place > 0 and breaks[place - 1] > due + hair:
            place -= 1
        if place > 0 and breaks[place - 1] > due - hair:
            orders[place - 1] = min(orders[place - 1], order + 1)
        elif memory.lags[k] > hair and memory.break_count < MOST_BREAKS:
            for j in range(memory.break_count, place, -1):
                breaks[j], orders[j] = breaks[j - 1], orders[j - 1]
            breaks[place], orders[place] = due, order + 1
            memory.break_count += 1


@kernel
def notice(memory: Memory, time: float, y: Floats, slope: Floats) -> None:
    """Whatever an event or a switch has changed since the last step."""
    order = memory.highest_order
    for c in range(memory.columns):
        i, allowed = memory.sources[c], _NOTICED * memory.errors[c]
        if memory.count:
            if abs(y[i] - memory.values[c]) > allowed:
                order = 0
            elif (
                abs(slope[i] - memory.slopes[c]) * memory.steps[memory.count - 1, LENGTH] > allowed
            ):
                order = min(order, 1)
        memory.values[c], memory.slopes[c] = y[i], slope[i]
    _echo(memory, time, order)


@kernel
def horizon(memory: Memory) -> float:
    """How far the next step may go."""
    until = memory.breaks[0] if memory.break_count else math.inf
    for k in range(memory.acting):
        row = _row(memory, k, memory.now - memory.lags[k]) + _MOST_SPANNED
        if row < memory.count:
            end = memory.steps[row, START] + memory.lags[k]
            until = min(until, end) if end - memory.now > _NO_TIME * abs(end) else until
    return float(until)


@kernel
def write_draft(memory: Memory, step: float, y: Floats, slope: Floats) -> None:
    """The quartic with both ends, both slopes and the middle of a step."""
    row, ends = memory.steps[memory.count], memory.ends
    row[START], row[LENGTH], memory.has_draft = memory.now, step, 1
    for column in range(memory.columns):
        i, c = memory.sources[column], shifted(row, FIRST_TERM + TERMS * column)
        early = step * slope[i]
        whole, late, half = ends[0, i] - early, step * ends[1, i] - early, ends[2, i] - 0.5 * early
        c[0], c[1], c[2] = y[i], early, 16 * half - 5 * whole + late
        c[3], c[4] = 14 * whole - 32 * half - 3 * late, 16 * half - 8 * whole + 2 * late


@kernel
def _drop_old_steps(memory: Memory) -> None:
    oldest = min(memory.now, memory.kept_from) - memory.longest
    first = max(0, _row(memory, memory.lag_count, oldest) - 1)
    memory.count -= first
    for k in range(memory.count):
        for j in range(FIRST_TERM + TERMS * memory.columns):
            memory.steps[k, j] = memory.steps[first + k, j]
    for k in range(memory.lag_count):
        memory.cursors[k] -= first
    memory.room = min(memory.capacity - 1, max(_FIRST_ROOM, 2 * memory.count))


@kernel
def commit(memory: Memory, time: float) -> bool:
    """The draft has become a step, up to this time. Returns whether there is room for another."""
    for column in range(memory.columns):
        i, first = memory.sources[column], FIRST_TERM + TERMS * column
        memory.values[column] = memory.steps[memory.count, first] + memory.ends[0, i]
        memory.slopes[column] = memory.ends[1, i]
    memory.count, memory.has_draft, memory.now = memory.count + 1, 0, time
    memory.brief = 0.0
    while memory.break_count and memory.breaks[0] <= time + _NO_TIME * abs(time):
        passed, order = memory.breaks[0], memory.orders[0]
        memory.break_count -= 1
        for j in range(memory.break_count):
            memory.breaks[j], memory.orders[j] = memory.breaks[j + 1], memory.orders[j + 1]
        _echo(memory, passed, order)
    if memory.count >= memory.room:
        _drop_old_steps(memory)
    return memory.count < memory.room


@kernel
def renormalise(memory: Memory, y: Floats, slope: Floats) -> None:
    """Once in the longest lag, a tangent is divided by the largest size that it has had in it."""
    first, end, size = memory.first_tangent, memory.first_tangent + memory.tangent_size, TINY
    for i in range(first, end):
        size = max(size, abs(y[i]))
    if first == end or (memory.now < memory.due and size < _LARGEST_TANGENT):
        return
    oldest, steps = _row(memory, memory.lag_count, memory.now - memory.longest), memory.steps
    for c in range(memory.columns):
        for k in range(oldest, memory.count if first <= memory.sources[c] else 0):
            size = max(size, abs(steps[k, FIRST_TERM + TERMS * c]))
    for c in range(memory.columns):
        if first <= memory.sources[c]:
            memory.history[c] /= size
            memory.values[c] /= size
            memory.slopes[c] /= size
            for k in range(oldest, memory.count):
                for j in range(FIRST_TERM + TERMS * c, FIRST_TERM + TERMS * (c + 1)):
                    steps[k, j] /= size
    for i in range(first, end):
        y[i], slope[i] = y[i] / size, slope[i] / size
    y[end] += math.log(size)
    memory.due = memory.now + memory.longest

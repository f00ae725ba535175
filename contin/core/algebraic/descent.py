"""Damped Newton's method from many starts, at many parameter values and on many faces."""

import math

from contin.core.algebraic.hooks import Algebraic, rescale
from contin.core.compiling.language import (
    Entry,
    Fixed,
    Floats,
    IntegerMatrix,
    Integers,
    Matrices,
    Matrix,
    Record,
    kernel,
)
from contin.core.stepping.path import Path, call
from contin.tolerances import NEWTON, SAME_SOLUTION

OFF_FACE = 2  # in `Search.positive`, for a state whose equation is its per-capita rate
PLACE, FACE = range(2)
MOST_EARLIER = 16  # zeros of the place before, which serve as starts too
_MOST_SHRINKING = 0.05  # a positive unknown keeps this share of itself in a step
_CONVERGED = NEWTON / 10  # so that a branch can begin from the result without a correction
_MOST_TURNS = 4  # back, without getting nearer; from then on it only wanders
_TO_FACE = 4  # iterations in which a start on a face may yet leave it
_HOMING = 0.1  # a short step that ends within this share of itself from a known zero leads there


class Search(Record):
    """A row of the starts or the zeros holds the free parameter and then the states."""

    parameters: Matrix  # of each place
    parameter_count: Fixed
    faces: IntegerMatrix  # 1 for each state that is held at zero
    strides: Integers  # each face is searched at one in so many places
    starts: Matrices  # of each place
    face_count: Fixed
    start_count: Fixed
    floating: Fixed  # whether u[0] may move too, which finds curves however small they are
    positive: Integers  # unknowns that Newton's method must not take below zero
    ceiling: Floats  # beyond it, a state is infinite
    periods: Floats  # 2 pi for an angle, else 0
    floor: Floats  # two zeros are one if they differ by less than `within` times |u| + floor
    below_zero: float  # the share of its period at which an angle's turn begins
    within: float
    usual_rates: Floats
    zeros: Matrix
    origins: IntegerMatrix  # the place and the face of each
    zero_count: int
    records: Matrix  # of the zeros, as of points on a curve; NaN if the equations do not hold
    pause: Fixed  # the effort after which a kernel returns
    last_effort: float  # after which no further place is begun
    place_count: int
    place: int
    face: int
    start: int
    face_began: int  # the count of zeros when the search came to this face,
    place_began: int  # to this place,
    earlier_began: int  # and to the one before


@kernel
def _set_out(problem: Algebraic, path: Path, job: Search, place: int, face: int, u: Floats) -> None:
    for k in range(job.parameter_count):
        problem.settings[k] = job.parameters[place, k]
    path.last.u[0], path.border[0], problem.columns[0], active = u[0], 1.0, 0, 0
    for j in range(1, path.size):
        path.last.u[j] = path.border[j] = 0.0
        if not job.faces[face, j - 1]:
            path.last.u[j], problem.rows[active], problem.columns[active + 1] = u[j], j - 1, j
            active += 1
    problem.active = active


@Entry
def search(problem: Algebraic, path: Path, job: Search) -> int:
    """Collect the distinct zeros, until all places are done or it is time for a pause."""
    stop = path.effort + job.pause
    while job.place < job.place_count:
        if not (job.face or job.start or path.effort < job.last_effort):
            job.place_count = job.place
        elif not _search_place(problem, path, job, stop):
            break
    return 0


@kernel
def _search_place(problem: Algebraic, path: Path, job: Search, stop: int) -> bool:
    """Whether it is done."""
    u = path.last.u
    while job.face < job.face_count:
        count = job.start_count + min(MOST_EARLIER, job.place_began - job.earlier_began)
        while job.start < count and job.place % job.strides[job.face] == 0:
            if path.effort > stop:
                return False
            own = job.starts[job.place]
            if job.start < job.start_count:
                _set_out(problem, path, job, job.place, job.face, own[job.start])
            else:
                earlier = job.zeros[job.earlier_began + job.start - job.start_count]
                _set_out(problem, path, job, job.place, job.face, earlier)
                u[0] = own[0, 0]
            if _descend(problem, path, job, job.start % 2 == 0):
                _keep(job, path)
            job.start += 1
            if problem.active == 0 and not job.floating:
                break
        job.face, job.start, job.face_began = job.face + 1, 0, job.zero_count
    job.place, job.face = job.place + 1, 0
    job.earlier_began, job.place_began = job.place_began, job.zero_count
    return True


@kernel
def _is_found(job: Search, path: Path, within: float, floor: Floats) -> bool:
    u = path.last.u
    for k in range(job.face_began, job.zero_count):
        is_same = True
        for j in range(1, path.size):
            is_same &= abs(u[j] - job.zeros[k, j]) < within * (abs(u[j]) + floor[j])
        if is_same:
            return True
    return False


@kernel
def _keep(job: Search, path: Path) -> None:
    u, k = path.last.u, job.zero_count
    for j in range(path.size):
        if job.periods[j]:  # as `Setting.wrapped`
            u[j] -= job.periods[j] * math.floor(u[j] / job.periods[j] + job.below_zero)
        job.zeros[k, j] = u[j]
    job.origins[k, PLACE], job.origins[k, FACE] = job.place, job.face
    job.zero_count += job.floating != 0 or not _is_found(job, path, job.within, job.floor)


@Entry
def confirm(problem: Algebraic, path: Path, job: Search) -> int:
    """Fill the records from `start` on, until it is time for a pause."""
    stop, last, size = path.effort + job.pause, path.last, path.size
    while job.start < job.zero_count and path.effort <= stop:
        k, holds = job.start, True
        _set_out(problem, path, job, job.origins[k, PLACE], job.origins[k, FACE], job.zeros[k])
        rescale(problem, path, last.u)
        call(path.solve, path, last)
        # Where one huge rate swamps the Jacobian, Newton's steps are short far from any zero.
        for row in range(problem.active):
            i = problem.rows[row]
            terms = job.usual_rates[i]
            for j in range(size):
                terms += abs(problem.out[problem.equation_count + i * size + j] * last.u[j])
            holds &= not abs(problem.out[i]) > SAME_SOLUTION * terms
        call(path.spectrum, path, last)
        call(path.measure, path, last)
        for j in range(path.record_size):
            job.records[k, j] = last.record[j] if holds else math.nan
        path.effort += size * (1 + path.spectrum_effort)
        job.start += 1
    return 0


@kernel
def _shorten(path: Path) -> None:
    """Take the tangent's part out of the correction, which leaves the shortest one."""
    tangent, along, square = path.last.tangent, 0.0, 0.0
    for j in range(path.size):
        along += path.weights[j] * tangent[j] * path.change[j]
        square += path.weights[j] * tangent[j] * tangent[j]
    for j in range(path.size):
        path.change[j] -= along / square * tangent[j]
        path.border[j] = path.weights[j] * tangent[j] / math.sqrt(square)


@kernel
def _descend(problem: Algebraic, path: Path, job: Search, careful: bool) -> bool:
    """Careful runs step back when the correction grows; bold ones only clip it."""
    u, back, previous, retreats = path.last.u, path.before.u, math.inf, 0
    shortest, turns = math.inf, 0
    for iteration in range(80):
        rescale(problem, path, u)
        path.effort += path.size
        length = 0.0 if call(path.solve, path, path.last) else math.nan
        if job.floating:
            _shorten(path)
        else:
            path.change[0] = 0.0
        for j in range(path.size):
            length += abs(path.change[j]) / problem.scale[j]
        if not length < (previous if careful and retreats < 3 else math.inf):
            if iteration == 0 or retreats > 6:
                return False
            retreats += 1
            for j in range(path.size):
                u[j] = 0.5 * (u[j] + back[j])
            continue
        previous, retreats = length, 0
        along = 0.0
        for j in range(path.size if iteration else 0):
            along += path.change[j] * (u[j] - back[j]) / (problem.scale[j] * problem.scale[j])
        turns = 0 if length < 0.5 * shortest else turns + (along < 0)
        shortest = min(shortest, length)
        if turns > _MOST_TURNS and length > SAME_SOLUTION:
            return False
        damping = min(1.0, 2 / length) if careful else 1.0
        for j in range(path.size):
            back[j], limit = u[j], 3 * problem.scale[j]
            u[j] += max(-limit, min(limit, damping * path.change[j]))
            if j and abs(u[j]) > job.ceiling[j]:
                return False
            if job.positive[j] and length > SAME_SOLUTION:
                if u[j] < _MOST_SHRINKING * back[j]:
                    u[j], previous = _MOST_SHRINKING * back[j], math.inf  # it was no Newton step
                    if (
                        job.positive[j] == OFF_FACE
                        and u[j] < NEWTON * problem.floor[j]
                        and iteration > _TO_FACE
                    ):
                        return False  # pressed against a face, which has a search of its own
        if length < _CONVERGED:
            return True
        if length < _HOMING and not job.floating:
            if _is_found(job, path, _HOMING * length, problem.floor):
                return False
    return False

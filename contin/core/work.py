"""The work of the kernels, counted and not timed, so that results repeat.

One unit is about a second on one core. `length` is a model function's count of instructions.
The formulas are fitted to the clock on models of 2 to 85 states, within a factor of about 1.5.
"""

_NANO = 1e-9
CALL_WORK = 5e-5  # of the Python around one call of a kernel
ROW_WORK = 6e-8  # of looking through a trajectory, for each state and step
GUESS_WORK = 2e-3  # of making a guess for a cycle, and reading the result


def iteration_work(length: int) -> float:
    return _NANO * (30 + length)


def explicit_work(length: int) -> float:
    """Of a step with six evaluations."""
    return _NANO * (80 + 2 * length)


def implicit_work(size: int, length: int, entries: int, operations: int) -> float:
    """Of a step with the Jacobian and 16 evaluations; and one factorisation and six solves."""
    return _NANO * (300 + 5 * length + 60 * size + 6 * entries + 2 * operations)


def point_work(size: int, length: int) -> float:
    """For each unknown in one dense solve."""
    return _NANO * (40 + length / size + 2 * size + size**2 / 15)


def orbit_work(size: int, length: int) -> float:
    """For each unknown in one solve by condensation, where a point has `size` of them."""
    return _NANO * (length / size / 6 + 3 * size + size**2 / 3)


def event_work(size: int) -> float:
    """Of naming an event, with its normal form."""
    return CALL_WORK * (40 + 8 * size)

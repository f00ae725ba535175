"""The work of the kernels, counted and not timed, so that results repeat.

One unit is about a second on one core. `length` is a model function's count of instructions.
The formulas are fitted to the clock on models of 2 to 85 states, within a factor of about 1.5.
"""

_NANO = 1e-9
CALL_WORK = 5e-5  # of the Python around one call of a kernel
ROW_WORK = 6e-8  # of looking through a trajectory, for each state and step
GUESS_WORK = 2e-3  # of making a guess for a cycle, and reading the result


def step_work(size: int, length: int, is_map: bool) -> float:
    """Of an iteration, or of a step with 21 evaluations and solves and six factorisations."""
    return _NANO * (30 + length if is_map else 200 + 13 * length + 30 * size**2 + size**3 / 10)


def point_work(size: int, length: int) -> float:
    """For each unknown in one dense solve."""
    return _NANO * (40 + length / size + 2 * size + size**2 / 15)


def orbit_work(size: int, length: int) -> float:
    """For each unknown in one solve by condensation, where a point has `size` of them."""
    return _NANO * (length / size / 6 + 3 * size + size**2 / 3)


def event_work(size: int) -> float:
    """Of naming an event, with its normal form."""
    return CALL_WORK * (40 + 8 * size)

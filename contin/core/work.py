"""The work of the kernels, counted and not timed, so that results repeat.

One unit is about a second on one core. `length` is a model function's count of instructions.
`benchmarks/budget.py` compares these counts with the clock.
"""

_NANO = 1e-9
CALL_WORK = 5e-5  # of the Python around one call of a kernel


def step_work(size: int, length: int, is_map: bool) -> float:
    """Of an iteration, or of a step with 21 evaluations and solves and six factorisations."""
    return _NANO * (30 + length if is_map else 500 + 20 * length + 25 * size**2 + size**3 / 25)


def point_work(size: int, length: int) -> float:
    """For each unknown in one dense solve."""
    return _NANO * (40 + length / size + 2 * size + size**2 / 15)


def orbit_work(size: int, length: int) -> float:
    """For each unknown in one solve by condensation, where a point has `size` of them."""
    return _NANO * (8 + length / size / 5 + 1.5 * size + size**2 / 4)

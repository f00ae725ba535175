"""The jumps of a hybrid system within a compiled run, and when they pile up."""

from contin.core.compiling.language import Fixed, Floats, Record, call_native, kernel, shifted
from contin.core.integration.steps import Run
from contin.tolerances import SAME_POINT

# Jumps within this share of the longest pause between two others count as at one instant.
_INSTANT = SAME_POINT
_MOST_SWITCHES = 1000  # at one instant


class Jumps(Record):
    """The run's settings end with the modes, and then with those that have been crossed to."""

    outcomes: Fixed  # the modes of a state
    image: Fixed  # the state after a jump, and how many resets it holds
    entry: Fixed  # the state from which to set out
    mode_count: Fixed
    modes: Floats
    most_resets: Fixed  # at one instant
    out: Floats
    is_due: int
    instant: float  # the time of the first jump that belongs to it
    latest: float
    longest: float  # of the pauses
    pile: float  # the jumps of that instant, as a share of those allowed


@kernel
def enter(run: Run, jumps: Jumps) -> None:
    jumps.is_due, jumps.instant, jumps.latest, jumps.longest, jumps.pile = 0, 0.0, 0.0, 0.0, 0.0
    call_native(jumps.entry, (run.y, run.settings, _cleared(run, jumps)))
    for i in range(run.size):
        run.y[i] = jumps.out[i]
    find_modes(run, jumps, 0)


@kernel
def _cleared(run: Run, jumps: Jumps) -> Floats:
    """Outputs that are identically zero are not written."""
    for i in range(run.size + 1):
        jumps.out[i] = 0.0
    return jumps.out


@kernel
def find_modes(run: Run, jumps: Jumps, first: int) -> None:
    call_native(jumps.outcomes, (run.y, run.settings, shifted(jumps.modes, first)))


@kernel
def find_jump(run: Run, jumps: Jumps) -> bool:
    """From just beyond a guard: leaves the `change`, and says whether jumps have piled up."""
    find_modes(run, jumps, jumps.mode_count)
    call_native(jumps.image, (run.y, run.settings, _cleared(run, jumps)))
    for i in range(run.size):
        run.change[i] = jumps.out[i] - run.y[i]
    jumps.longest, jumps.latest = max(jumps.longest, run.time - jumps.latest), run.time
    if run.time - jumps.instant > _INSTANT * jumps.longest:
        jumps.instant, jumps.pile = run.time, 0.0
    jumps.pile += jumps.out[run.size] / jumps.most_resets + 1 / _MOST_SWITCHES
    jumps.is_due = 0
    return bool(jumps.pile > 1)

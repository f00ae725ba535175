"""Why a branch ends at a place that is no bifurcation, and what the user is told of it."""

from typing import NamedTuple


class Reason(NamedTuple):
    name: str  # as docs/points.md lists it
    warning: str | None = None
    note: str | None = None
    is_curable: bool = False  # finer steps might get further
    cut: str | None = None  # what the budget has left out


RANGE = Reason("range")
DOMAIN = Reason("domain")
INFINITY = Reason("infinity")
VERTICAL = Reason("vertical")
CLOSED = Reason("closed")
JOINED = Reason("joined")
EQUILIBRIUM = Reason("equilibrium")
INTERRUPTED = Reason("interrupted")
KINK = Reason("kink")  # the one reason after which the branch goes on
CORNER = Reason("kink")  # a curve of one smooth piece ends where that piece does
ISOLATED = Reason("isolated")  # the bifurcation does not persist, so its curve is void
LONG_PERIOD = Reason("period")
NEAR_LOOP = Reason("period")  # a curve of cycles has come to lie on that of a loop
UNEXPLAINED_PERIOD = Reason(
    "period",
    note="Some cycles end with a period that grows without bound, though on no single saddle. "
    "They may near a heteroclinic loop.",
)
SADDLE = Reason("saddle")  # of a loop, which is none beyond
TOO_UNSTABLE = Reason(
    "unstable", note="Cycles of a map are left where they become extremely unstable."
)
MESH = Reason(
    "mesh", "the orbit needs more mesh intervals than the limit; use contin orbits beyond"
)
STALLED = Reason(
    "stalled", "no step succeeds, so more may lie beyond; try a narrower range", is_curable=True
)
SLIPPED = Reason(
    "stalled",
    "a step has slipped onto the cycle of half the period, so the last stretch repeats that one; "
    "try a narrower range",
    is_curable=True,
)
NOT_ISOLATED = Reason(
    "degenerate",
    note="Some equilibria are not isolated, or are multiple roots. "
    "Of those, only the ones that the initial state leads to are shown.",
)
TIP = Reason("tip")  # of a tongue: without forcing or amplitude, any phase will do
THRESHOLD = Reason("threshold")  # of a reset, which equilibria beyond it would trigger
GRAZING = Reason(
    "grazing",
    note="Some cycles end where they graze a threshold. Simulation looks for what follows.",
)
EVENT = Reason(
    "event",
    note="Some cycles end where they gain or lose an event, or where two events change their "
    "order. Simulation looks for what follows.",
)
PILED_UP = Reason(
    "period", note="Some cycles end where their events pile up: the period shrinks to zero."
)
SINGULAR = Reason("singular")  # the equations are undefined beyond, or jump
SIMULATED = Reason("simulated")  # beyond, the initial state leads elsewhere
BUDGET = Reason("budget", cut="the rest of the branches that end in `budget`")
NOT_STARTED = STALLED._replace(warning="it could not be started; change another parameter slightly")

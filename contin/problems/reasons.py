"""Why a branch ends at a place that is no bifurcation, and what the user is told of it."""

from typing import NamedTuple


class Reason(NamedTuple):
    name: str  # as docs/points.md lists it
    warning: str | None = None
    note: str | None = None
    is_curable: bool = False  # finer steps might get further
    leaves_gap: bool = True  # if there is a warning: more of the branch lies beyond


RANGE = Reason("range")
DOMAIN = Reason("domain")
INFINITY = Reason("infinity")
VERTICAL = Reason("vertical")
CLOSED = Reason("closed")
JOINED = Reason("joined")
EQUILIBRIUM = Reason("equilibrium")
INTERRUPTED = Reason("interrupted")
KINK = Reason("kink")  # the one reason after which the branch goes on
ISOLATED = Reason("isolated")  # the bifurcation does not persist, so its curve is void
LONG_PERIOD = Reason("period")
UNEXPLAINED_PERIOD = Reason("period", "the period grows without bound", leaves_gap=False)
TOO_UNSTABLE = Reason(
    "unstable", note="Cycles of a map are left where they become extremely unstable."
)
MESH = Reason("mesh", "the orbit needs more mesh intervals than the limit")
STALLED = Reason(
    "stalled", "no step succeeds; the equations may be singular or jump here", is_curable=True
)
MULTIPLE_ROOT = STALLED._replace(
    warning="it is a multiple root all along, which cannot be followed"
)
NOT_STARTED = STALLED._replace(warning="it could not be started")


def too_many(steps: int, points: int) -> Reason:
    return Reason("steps", f"stopped after {steps} steps and {points} special points")

"""Every problem that a diagram may hold. A new one needs a line here, and nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from contin.core.integration.series import TimeSeries
from contin.model.setting import Setting
from contin.problems.algebraic.corners import has_corners
from contin.problems.connections import loops, shooting
from contin.problems.connections.shooting import connection_near as connection_near
from contin.problems.contract import BifurcationCurve, BranchStart, Family, Solution, SpecialPoint
from contin.problems.curves.cycles.branching_cycles import BranchingOfCycles
from contin.problems.curves.cycles.fold_of_cycles import FoldOfCycles
from contin.problems.curves.cycles.invasion_of_cycles import InvasionOfCycles
from contin.problems.curves.cycles.long_cycles import LongCycles, LongCyclesPastSaddles
from contin.problems.curves.cycles.period_doubling import DoublingOfCycles
from contin.problems.curves.cycles.torus import TorusOfCycles
from contin.problems.curves.points.branch_point import BranchPointCurve
from contin.problems.curves.points.flip import FlipCurve
from contin.problems.curves.points.fold import FoldCurve
from contin.problems.curves.points.hopf import HopfCurve
from contin.problems.curves.points.invasion import InvasionCurve
from contin.problems.curves.points.kink import KinkCurve
from contin.problems.curves.points.neimark_sacker import NeimarkSackerCurve
from contin.problems.cycle_with_jumps import CycleWithJumps
from contin.problems.delays.cycle import DelayedOrbit, DelayedResponse
from contin.problems.delays.equilibrium import DelayedEquilibrium
from contin.problems.delays.hopf import DelayedHopfCurve
from contin.problems.equilibrium import Equilibrium
from contin.problems.forced_response import ForcedResponse
from contin.problems.map_cycle import FixedPoint, MapCycle
from contin.problems.periodic_orbit import PeriodicOrbit

FAMILIES: list[type[Family]] = [
    Equilibrium,
    PeriodicOrbit,
    ForcedResponse,
    CycleWithJumps,
    FixedPoint,
    MapCycle,
    DelayedEquilibrium,
    DelayedOrbit,
    DelayedResponse,
]
CURVES: list[type[BifurcationCurve]] = [
    InvasionCurve,
    HopfCurve,
    DelayedHopfCurve,
    NeimarkSackerCurve,
    FoldCurve,
    BranchPointCurve,
    FlipCurve,
    KinkCurve,
    FoldOfCycles,
    DoublingOfCycles,
    TorusOfCycles,
    InvasionOfCycles,
    BranchingOfCycles,
    LongCycles,
    LongCyclesPastSaddles,
]


def _known(setting: Setting) -> tuple[list[type[Family]], list[type[BifurcationCurve]]]:
    if not setting.system.is_large:
        return FAMILIES, CURVES
    # These need SciPy's sparse modules, which take longer to import than a small diagram does.
    from contin.problems.large import curves
    from contin.problems.large.cycle import LargeCycle
    from contin.problems.large.equilibrium import LargeEquilibrium

    return [LargeEquilibrium, LargeCycle], [
        curves.LargeHopfCurve,
        curves.LargeFoldCurve,
        curves.LargeBranchPointCurve,
    ]


def families(setting: Setting) -> list[type[Family]]:
    return [family for family in _known(setting)[0] if family.admits(setting.system)]


def starts_at(setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
    """The branches that begin at a special point: those in its own row, and other problems'."""
    yield from point.singularity.branches(setting, point)
    for problem in families(setting) if len(setting.free) == 1 else _known(setting)[1]:
        yield from problem.born_at(setting, point)


def curves_through(setting: Setting, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
    """The curves that carry a special point of a line into the plane. The line holds `axis`."""
    if point.curve:
        yield replace(point.curve, axis=axis)
    for curve in () if point.curve else _known(setting)[1]:
        yield from curve.through(point, axis)


def has_saddles(setting: Setting) -> bool:
    """Whether the model is a smooth flow, in which equilibria can be connected."""
    return Equilibrium in families(setting) and CycleWithJumps not in families(setting)


def loop_beside(setting: Setting, cycle: Solution) -> SpecialPoint | None:
    """The loop that a cycle all but runs along, where that can be solved for."""
    return None if cycle.problem.has_memory else loops.loop_beside(setting, cycle)


def connection_along(
    setting: Setting, series: TimeSeries, ends: Sequence[Solution], direction: int
) -> SpecialPoint | None:
    """The special point at which a trajectory between saddles becomes their connection."""
    return shooting.connection_along(setting, PeriodicOrbit(), series, ends, direction)


def curves_at_kink(line: Setting, kink: Solution, axis: int) -> list[BranchStart] | None:
    """Likewise from a kink; None if one is missing. Without a corner, the kink is only noise."""
    return (
        KinkCurve.at_kink(line, kink, axis)
        if not line.system.is_large and has_corners(line.system)
        else []
    )

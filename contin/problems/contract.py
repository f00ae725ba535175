"""The contract between what is continued and the code that builds diagrams.

A `Problem` is a small frozen value, such as `Equilibrium(face)` or `HopfCurve(base)`. It owns

- the unknowns and the residual, with their bordered solve and spectrum: `continuation`;
- the identity of its solutions: `invariants`;
- the singularities, as a table, and the ends that no test function sees: `ending`.

It keeps no state. Whatever changes along a branch is in the `Continuation` that it hands out.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from contin.core.collocation.orbit import Orbit
from contin.core.integration.series import TimeSeries
from contin.core.stepping.continuation import Continuation, Place, Section
from contin.core.stepping.samples import Samples
from contin.model.expressions.expression import ONE, ZERO, Expr
from contin.model.setting import Setting
from contin.model.structure.faces import Face
from contin.model.structure.system import System
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems.reasons import Reason
from contin.tolerances import NEWTON

Run = TypeVar("Run", bound=Continuation)
Result = TypeVar("Result")


class Saddle(NamedTuple):
    """An equilibrium that a connecting orbit leaves or nears."""

    state: Array
    spectrum: Any
    quantity: float  # the sum of the real parts of the two leading eigenvalues
    is_focus: bool  # one of those is complex


class Solution(NamedTuple):
    problem: Family
    parameters: Array
    state: Array  # on a cycle, any one of its points
    period: float  # 0 for an equilibrium
    low: Array  # of angles that turn, those of their `Lags`
    high: Array
    spectrum: Any
    orbit: Orbit | None = None  # only its own problem reads this
    saddles: tuple[Saddle, ...] = ()  # of a loop, in its order

    @property
    def face(self) -> Face:
        return self.problem.face

    @property
    def is_stable(self) -> bool:
        return bool((self.problem.margins(self.spectrum) < -NEWTON).all())

    def invariants(self, setting: Setting, of: Problem | None = None) -> tuple[Array, Array]:
        """As its own problem tells solutions apart, or as a curve through it does."""
        free = self.parameters[list(setting.free)]
        period = 0 if self.saddles else self.period  # that of a loop is only where it was cut
        return (of or self.problem).invariants(setting, free, self.low, self.high, period)

    def distance(self, setting: Setting, other: Solution) -> float:
        numbers, scale = self.invariants(setting)
        return float(np.max(np.abs(numbers - other.invariants(setting)[0]) / scale))


# --- What a branch meets ---


class NormalForm(NamedTuple):
    subtype: str | None = None
    coefficients: Mapping[str, float] = {}
    invaders: tuple[int, ...] = ()  # states at zero whose growth rate vanishes here
    tangents: tuple[Array, ...] = ()  # at a branch point: of the branch that found it, then others


def criticality(value: float, noise: float) -> str:
    """The subtype for a coefficient that is negative where the new attractor is born gently."""
    if not abs(value) > noise:
        return "degenerate"
    return "supercritical" if value < 0 else "subcritical"


class Event(Generic[Run]):
    """A place where test functions have changed sign. It is valid until the run advances."""

    def __init__(self, problem: Problem[Run], run: Run, earlier: Sequence[SpecialPoint]) -> None:
        self.problem, self.run, self.setting = problem, run, run.setting
        self.earlier = earlier  # the special points that this run has passed
        self.tests = run.fired_tests()

    @cached_property
    def solution(self) -> Solution:
        return self.problem.solution(self.run, "event")


def always(event: Event) -> bool:
    return True


def no_normal_form(event: Event) -> NormalForm:
    return NormalForm()


def _no_branches(setting: Setting, point: SpecialPoint) -> Iterable[BranchStart]:
    return ()


@dataclass(frozen=True, eq=False)
class Singularity:
    """A row of a problem's table. The functions take the problem's own kind of `Event`."""

    type: str
    tests: tuple[str, ...]  # one of these test functions changes sign
    within: float  # how far off the same point may be on another branch; 0 if it is never shared
    confirm: Callable[[Any], bool] = always
    normal_form: Callable[[Any], NormalForm] = no_normal_form
    branches: Callable[[Setting, SpecialPoint], Iterable[BranchStart]] = _no_branches
    solution: Callable[[Any], Solution] | None = None  # if the point is not the event's own
    is_end: bool = False
    is_junction: bool = False  # any number of branches may meet, so each runs from one to the next
    includes: tuple[str, ...] = ()  # types whose tests also vanish here, as a fold's at a pitchfork
    is_degenerate_if_vertical: bool = False  # if one of its branches stands at one value
    is_physical: bool = True  # or else only negative amounts could tell that anything happens
    doubles: bool = False  # the stability of the doubled cycles gives its subtype
    warning: str | None = None
    no_curve: str | None = None  # the warning of a plane that cannot follow such points
    born: tuple[str, ...] = ()  # the kinds of curves that may meet here; lines beside it seek them
    lies_on: str | None = None  # the kind of a curve of its `state`, on which no test marks it

    def at(self, event: Event) -> SpecialPoint:
        return SpecialPoint(
            self,
            self.solution(event) if self.solution else event.solution,
            self.normal_form(event),
            self.within + event.run.uncertainty,
            self.is_end,
            event.tests.intersection(self.tests),
        )


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    singularity: Singularity
    solution: Solution
    normal_form: NormalForm
    within: float  # the uncertainty of its place
    is_end: bool  # of the branch that found it
    tests: frozenset[str] = frozenset()  # those that showed it
    curve: BranchStart | None = None  # if its curve in a plane begins with another solution

    @property
    def type(self) -> str:
        return self.singularity.type

    def explains(self, other: SpecialPoint) -> bool:
        """Whether the other, if it lies at the same place, is only a part of this one."""
        mine, theirs = self.singularity, other.singularity
        return mine.is_junction > theirs.is_junction or theirs.type in mine.includes


class End(NamedTuple):
    solution: Solution
    reason: Reason


class Approach(NamedTuple):
    """A branch stops just short of a special point of one of these types, if one is known there."""

    types: tuple[str, ...]
    within: float
    otherwise: End

    @property
    def solution(self) -> Solution:
        return self.otherwise.solution


Encounter = SpecialPoint | End | Approach


class Overrun(NamedTuple):
    """A run has passed its end, which lay after this row."""

    row: int
    end: Encounter


@dataclass(frozen=True, eq=False)
class BranchStart:
    """Where a branch begins: on a section of the parameter `axis`, or else `at` a special point.

    A subclass adds the data of another way to leave the point, and overrides `begin`.
    """

    problem: Problem
    solution: Solution
    at: SpecialPoint | None = None
    axis: int = 0
    sides: tuple[int, ...] = (1, -1)
    passes: float = 1  # of this problem's branches through the point, once none is missing
    optional: bool = False  # failing to start is no fault
    doublings: int = 0  # of the period, since the branch that found the point
    remoteness: int = 0  # from stability; branches wait for those that have less
    warning: str | None = None
    omission: str | None = None  # a note on why the branch cannot be followed

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        """A run that is ready to advance, or None if Newton's method fails."""
        run: Continuation = self.problem.continuation(setting, self, sections)
        started = run.start_beside(side) if self.at else run.start_on_section(self.axis, side)
        return run if started else None

    def is_hopeless(self, setting: Setting) -> bool:
        """Whether, after it has failed to begin, the equations show that no branch is lost."""
        return False


@dataclass(frozen=True, eq=False)
class Along(BranchStart):
    """From a singular point, along a known tangent."""

    tangent: Array = field(kw_only=True)

    def begin(
        self, setting: Setting, sections: Sequence[Section], side: int
    ) -> Continuation | None:
        run: Continuation = self.problem.continuation(setting, self, sections)
        return run if run.start_along(self.tangent, side) else None


class Unanswered(Exception):
    """A question about a special point has no answer. The text is a clause that says why."""


class DefiningSystem(NamedTuple):
    """As many equations as unknowns, of which the free parameter is the first."""

    equations: list[Expr]
    unknowns: list[Expr]
    guess: Array
    scales: Array
    face: Mapping[Expr, Expr]  # the states that are zero, with their rates
    words: str  # what a solution is
    positive: Expr = ONE  # or else it is something else
    slack: Expr = ZERO  # by which the model's equations are changed to make the system regular


# --- The problems ---


@dataclass(frozen=True)
class Problem(ABC, Generic[Run]):
    kind: ClassVar[str]  # of its branches, in the results
    rank: ClassVar[float]  # branches end on those of a lower rank, which are followed first
    same_within: ClassVar[float]  # the distance at which two of its solutions count as one
    most_points: ClassVar[int]  # of one branch
    most_special_points: ClassVar[int]

    @property
    @abstractmethod
    def family(self) -> Family:
        """The problem of its single solutions: itself, or the one that it wraps."""

    @abstractmethod
    def continuation(
        self, setting: Setting, start: BranchStart, sections: Sequence[Section]
    ) -> Run:
        """A run on its unknowns and residual, loaded with the start's solution."""

    @abstractmethod
    def solution(self, run: Run, place: Place) -> Solution: ...

    def samples(self, run: Run) -> Samples:
        return run.samples()

    def solutions(self, run: Run, rows: Sequence[int]) -> list[Solution]:
        """At the sections that the run has passed without a stop, if it ever does."""
        raise NotImplementedError

    def unstable(self, run: Run, place: Place) -> float:
        """The count of unstable directions, as in its `samples`."""
        return run.unstable(place)

    def subtype(self, samples: Samples) -> str | None:
        """Of a stretch between two special points."""
        return None

    def invariants(
        self, setting: Setting, free: Array, low: Array, high: Array, period: Any
    ) -> tuple[Array, Array]:
        """Numbers that tell solutions apart whatever their phase or turn, and their scales.

        The arguments may have a leading axis, as in `Samples`.
        """
        if setting.angles:
            turns = setting.wrapped(low) - low
            low, high = low + turns, high + turns
        scale, period = setting.state_scale(np.maximum(-low, high)), np.asarray(period)[..., None]
        scales = [setting.parameter_scale(free), scale, scale, period + (period == 0)]
        return np.concatenate([free, low, high, period], axis=-1), np.concatenate(scales, axis=-1)

    @property
    @abstractmethod
    def singularities(self) -> Sequence[Singularity]:
        """The first row that is confirmed names an event."""

    def event(self, run: Run, earlier: Sequence[SpecialPoint]) -> Event[Run]:
        return Event(self, run, earlier)

    def classify(self, event: Any) -> list[Encounter]:
        for row in self.singularities:
            if not event.tests.isdisjoint(row.tests) and row.confirm(event):
                return [row.at(event)]
        return []

    def ending(self, run: Run, known: Sequence[SpecialPoint]) -> Encounter | Overrun | None:
        """An end that no test function sees. Asked after each batch of steps."""
        return None

    def limit(self, run: Run) -> Encounter | None:
        """The end that a run has all but reached, when no step succeeds."""
        return None

    def edge(self, run: Run) -> Reason | None:
        """Why the branch cannot go on where it has stalled, if that is no fault."""
        return None

    @classmethod
    def born_at(cls, setting: Setting, point: SpecialPoint) -> Iterator[BranchStart]:
        """Its branches that begin at a special point of another problem."""
        return iter(())


class Recurrence(NamedTuple):
    """What the end of a trajectory does."""

    attractor: Solution | None = None  # it settles on this, by Newton's method
    turns: int = 1  # of the simplest loop, in one period
    seen: Solution | None = None  # the same as simulation shows it, confirmed or not
    is_stable: bool = True  # or else neutral or unstable, so that it is no attractor
    drifts: bool = False  # or it repeats itself but for a slow trend


class Finder:
    """Finds a family's first solutions in one setting. One thread at a time may use it."""

    work = 0.0  # so far
    may_refine = True  # or else the budget has no room for cycles, and they are only seen

    def search(
        self, places: Array, seed: int, hints: Sequence[Array], most_work: float
    ) -> list[list[Solution]]:
        """All that can be found without simulation: at each row of parameters, while work lasts."""
        return [[] for _ in places]

    def roam(self, seed: int) -> list[Solution]:
        """Likewise, anywhere in the range."""
        return []

    def at_rest(self, parameters: Array, state: Array) -> Recurrence | None:
        """The solution at which a trajectory has stopped."""
        return None

    def repeller(self, parameters: Array, series: TimeSeries) -> Solution | None:
        """The solution that a trajectory nears as it runs back in time."""
        return None

    def beside(self, solutions: Sequence[Solution]) -> list[list[Array]]:
        """For each of these unstable equilibria, states from which trajectories leave it."""
        return [[] for _ in solutions]

    def recurrence(
        self, parameters: Array, series: TimeSeries, known: Sequence[Solution]
    ) -> Recurrence | None:
        return None

    def refine(self, guess: Solution) -> Solution | None:
        return None


class Tally(NamedTuple):
    """What happens in one period of a cycle. It is the same all along a branch."""

    winding: tuple[int, ...] = ()  # if any angle turns: how often each state does
    firings: tuple[int, ...] = ()  # if it has jumps: how often each reset happens

    def times(self, factor: float) -> Tally:
        return Tally(*(tuple(round(factor * count) for count in each) for each in self))


@dataclass(frozen=True)
class Family(Problem[Run]):
    """Solutions of one kind on one invariant face. Their branches have one free parameter."""

    face: Face = frozenset()
    tally: Tally = field(default=Tally(), compare=False, kw_only=True)  # the equations are the same
    is_cycle: ClassVar[bool] = True  # `cycles=False` leaves it out
    has_multipliers: ClassVar[bool] = True  # or else eigenvalues
    has_memory: ClassVar[bool] = False  # a state is a whole past, and time cannot run back
    overhangs: ClassVar[bool] = False  # it is followed beyond the range, in case it comes back

    @property
    def family(self) -> Self:
        return self

    def on(self, face: Face) -> Self:
        return replace(self, face=face)

    @classmethod
    @abstractmethod
    def admits(cls, system: System) -> bool:
        """Whether such a model can have these solutions."""

    @classmethod
    @abstractmethod
    def finder(cls, setting: Setting) -> Finder: ...

    @classmethod
    @abstractmethod
    def guess(
        cls, setting: Setting, parameters: Array, states: Array, times: Array | None
    ) -> Solution | None:
        """A user's start as it stands, if it is of this family."""

    def system(self, setting: Setting) -> System:
        """The equations that its states satisfy."""
        return setting.system

    def growth(self, spectrum: Any) -> Array:
        """Each eigenvalue's or multiplier's distance from the critical line."""
        return np.abs(spectrum) - 1

    def margins(self, spectrum: Any) -> Array:
        """The same without a unit."""
        return self.growth(spectrum)

    def shown(self, spectrum: Any) -> Any:
        """What the results hold of spectra that are sorted by stability."""
        return spectrum

    def caveat(self, setting: Setting, rows: Samples) -> str | None:
        """A warning about the spectra of a curve."""
        return None

    def transverse(self, spectrum: Any) -> Mapping[int, Array]:
        """For states of the face, the logarithm of their growth in one period, if it is known."""
        return {}

    def character(self, solution: Solution) -> str | None:
        """Its kind of stability, in a word."""
        return None

    def through(self, solution: Solution, at: SpecialPoint | None = None) -> BranchStart:
        return BranchStart(self, solution, at)

    def obstacle(self, setting: Setting, solution: Solution) -> Reason | None:
        """Why no branch can be followed through a solution."""
        return None

    def obstacles(self, setting: Setting, solutions: Sequence[Solution]) -> list[Reason | None]:
        """The same for many solutions of its type, on any faces."""
        return [solution.problem.obstacle(setting, solution) for solution in solutions]

    def level_gradient(
        self, setting: Setting, point: SpecialPoint, variation: Variation
    ) -> Array | None:
        """By all parameters, of a function whose level sets keep such a special point in being.

        An entry is NaN if that parameter unfolds the point. It may raise `Unanswered`, or leave
        the answer to the tangents of the point's curves, with None.
        """
        raise Unanswered("its kind of solution has no adjoint")

    def defining_system(
        self, setting: Setting, point: SpecialPoint, system: System
    ) -> DefiningSystem | None:
        """Finitely many equations that isolate a special point, in those of another `system`."""
        return None

    def one_period(self, setting: Setting, solution: Solution) -> tuple[Array, Array] | None:
        """The times and states of a solution that moves."""
        return None

    def guess_in(self, setting: Setting, rows: Samples, row: int) -> Solution | None:
        """For Newton's method, if a run from one state of a solution need not lead back to it."""
        return None

    def echoes(self, setting: Setting, rows: Samples) -> Iterator[Solution]:
        """Guesses for the solutions that these imply elsewhere in the range."""
        return iter(())

    def as_row(self, setting: Setting, solution: Solution, beside: Samples) -> Samples | None:
        """The row that carries a branch of any problem on from `beside` to this solution."""
        return None


@dataclass(frozen=True)
class BifurcationCurve(Problem[Run]):
    """The solutions of a base problem that have a singularity, in two free parameters."""

    base: Family
    # An attractor may change across it while it has fewer unstable directions.
    bounds_below: ClassVar[int] = 1

    @property
    def family(self) -> Family:
        return self.base

    def invariants(
        self, setting: Setting, free: Array, low: Array, high: Array, period: Any
    ) -> tuple[Array, Array]:
        return self.base.invariants(setting, free, low, high, period)

    @classmethod
    @abstractmethod
    def through(cls, point: SpecialPoint, axis: int) -> Iterator[BranchStart]:
        """Its curves through a special point of a line, along which `axis` is fixed."""


def stacked(solutions: Sequence[Solution], *fields: str) -> list[Array]:
    """Each of these fields, with a row for each solution."""
    return [np.array([getattr(solution, name) for solution in solutions]) for name in fields]


def by_type(
    solutions: Sequence[Solution], function: Callable[[list[Solution]], Iterable[Result]]
) -> list[Result]:
    """A result for each solution, from one call for each type of problem among them."""
    types = [type(solution.problem) for solution in solutions]
    results = {
        kind: iter(function([s for s in solutions if type(s.problem) is kind]))
        for kind in dict.fromkeys(types)
    }
    return [next(results[kind]) for kind in types]


def led_by(solution: Solution, critical: complex) -> Solution:
    """With the critical eigenvalue or multiplier first, where a curve expects it."""
    nearest = np.argmin(np.abs(solution.spectrum - critical))
    return solution._replace(spectrum=np.append(critical, np.delete(solution.spectrum, nearest)))

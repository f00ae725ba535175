"""The warnings and notes of one diagram. One cause gives one warning, which lists its places."""

from typing import NamedTuple

import numpy as np

from contin.explore.physical import is_physical
from contin.model.setting import Setting
from contin.model.values import Range
from contin.problems.contract import Solution
from contin.problems.reasons import Reason
from contin.tolerances import SAME_SOLUTION

_MOST_PLACES = 3
_UNSETTLED = (
    "Nothing stable is shown for {}, and simulation has not settled there. "
    "Try a narrower range, or a larger --budget."
)


def listed(items: list[str], most: int = _MOST_PLACES, joint: str = "; ") -> str:
    more = len(items) - most
    return joint.join(items[:most]) + f" and {more} more" * (more > 0)


class Said(NamedTuple):
    """The contents of `Remarks`."""

    notes: list[str]
    places: dict[str, list[str]]
    cuts: dict[str, list[str]]


class Remarks:
    def __init__(self, setting: Setting) -> None:
        self.notes: list[str] = []
        self.curable = 0  # how many faults finer steps might cure
        self.cuts: dict[str, list[str]] = {}  # what the budget has left out, and where
        self.places: dict[str, list[str]] = {}  # by cause: a sentence in which {} stands for them
        self.unsettled: list[Range] = []  # where nothing stable is shown or reached
        self._setting = setting

    @property
    def warnings(self) -> list[str]:
        return [
            cause.replace("{}", listed(list(dict.fromkeys(places))), bool(places))
            for cause, places in self.places.items()
        ]

    @property
    def all_notes(self) -> list[str]:
        cuts = [
            f"{what} ({listed(list(dict.fromkeys(at)))})" if at else what
            for what, at in self.cuts.items()
        ]
        note = f"The budget left out {'; '.join(cuts)}. A larger --budget goes further."
        return self.notes + [note] * bool(cuts)

    def warn(self, cause: str, *places: str) -> None:
        self.places.setdefault(cause, []).extend(places)

    def warn_unsettled(self, low: float, high: float) -> None:
        self.unsettled.append((low, high))
        self.warn(_UNSETTLED, self._setting.between(low, high))

    def settle(self, low: float, high: float) -> None:
        """An attractor is known there after all."""
        self.unsettled.remove((low, high))
        self.places[_UNSETTLED].remove(self._setting.between(low, high))
        if not self.places[_UNSETTLED]:
            del self.places[_UNSETTLED]

    def leave_out(self, what: str, *places: str) -> None:
        self.cuts.setdefault(what, []).extend(places)

    def warn_at(self, kind: str, solution: Solution, what: str, is_curable: bool = False) -> None:
        """No one can miss what lies beyond a solution that is unphysical, or all but infinite."""
        is_near = np.all(SAME_SOLUTION * np.abs(solution.state) < self._setting.sizes)
        if is_near and is_physical(self._setting, solution.parameters, solution.state):
            noun = f"{kind} branch" if len(self._setting.free) == 1 else f"{kind} curve"
            self.warn(f"On the {noun} at {{}}: {what}.", self._setting.where(solution.parameters))
            self.curable += is_curable

    def tell(self, kind: str, solution: Solution, reason: Reason) -> None:
        """Say why a branch of this kind ends here, if there is anything to say."""
        if reason.note:
            self.notes.append(reason.note)
        if reason.cut:
            self.leave_out(reason.cut, self._setting.where(solution.parameters, 4))
        if reason.warning:
            self.warn_at(kind, solution, reason.warning, reason.is_curable)

    @property
    def said(self) -> Said:
        return Said(self.notes, self.places, self.cuts)

    def take_in(self, line: Said, where: str) -> None:
        """Those of a line that seeds this plane. `where` gives the parameter that it holds."""
        self.notes += line.notes
        for mine, theirs in ((self.places, line.places), (self.cuts, line.cuts)):
            for cause, places in theirs.items():
                mine.setdefault(cause, []).extend(f"{place}, {where}" for place in places)

"""The warnings and notes of one diagram."""

from collections import Counter

from contin.model.setting import Setting
from contin.problems.contract import Solution
from contin.problems.reasons import Reason

_MOST_REPEATS = 4


class Remarks:
    def __init__(self, setting: Setting) -> None:
        self.warnings: list[str] = []
        self.gaps: list[str] = []  # the warnings that mean a curve may be missing
        self.notes: list[str] = []
        self.curable = 0  # how many warnings finer steps might cure
        self._setting, self._repeats = setting, Counter[tuple[str, str]]()

    def warn(self, text: str, leaves_gap: bool = False) -> None:
        self.warnings.append(text)
        self.gaps += [text] * leaves_gap

    def warn_at(
        self,
        kind: str,
        solution: Solution,
        what: str,
        is_curable: bool = False,
        leaves_gap: bool = True,
    ) -> None:
        noun = f"{kind} branch" if len(self._setting.free) == 1 else f"{kind} curve"
        self._repeats[noun, what] += 1
        is_repeated = self._repeats[noun, what] > _MOST_REPEATS
        where = "more places" if is_repeated else self._setting.where(solution.parameters)
        self.warn(f"On the {noun} at {where}: {what}.", leaves_gap)
        self.curable += is_curable

    def tell(self, kind: str, solution: Solution, reason: Reason) -> None:
        """Say why a branch of this kind ends here, if there is anything to say."""
        if reason.note:
            self.notes.append(reason.note)
        if reason.warning:
            self.warn_at(kind, solution, reason.warning, reason.is_curable, reason.leaves_gap)

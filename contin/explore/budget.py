"""How much work a diagram may take. It is counted as in `core.work`, so that results repeat."""

import copy
from collections.abc import Mapping
from enum import IntEnum, auto


class Account(IntEnum):
    PILOTS = auto()
    SEARCH = auto()
    POINTS = auto()  # branches of equilibria and of fixed points
    CYCLES = auto()  # while they are stable
    DETAIL = auto()  # unstable cycles, and whatever is unphysical
    AUDIT = auto()
    GAPS = auto()  # further simulations, where the audit has left nothing stable


_SHARES = {
    Account.PILOTS: 4.0,
    Account.SEARCH: 4.0,
    Account.POINTS: 16.0,
    Account.CYCLES: 9.0,
    Account.DETAIL: 4.0,
    Account.AUDIT: 6.0,
    Account.GAPS: 7.0,
}
_OF_SEED = {Account.AUDIT: 1.2, Account.GAPS: 0.0}  # a plane's regions are simulated themselves
_TOTAL, _KEPT_FOR_AUDIT = 24.0, 5.0  # few models draw on all accounts


class Budget:
    def __init__(
        self,
        factor: float,
        is_seed: bool = False,
        shares: Mapping[Account, float] = _SHARES,
        total: float = _TOTAL,
    ) -> None:
        self.factor, self._spent, self._total = factor, dict.fromkeys(Account, 0.0), total
        self._shares = {**shares, **_OF_SEED} if is_seed else shares

    def copy(self) -> "Budget":
        other = copy.copy(self)
        other._spent = dict(self._spent)
        return other

    @property
    def used(self) -> float:
        """The share of the total."""
        return sum(self._spent.values()) / (self.factor * self._total)

    def left(self, account: Account) -> float:
        kept = 0 if account in (Account.AUDIT, Account.GAPS) else _KEPT_FOR_AUDIT * self.factor
        in_all = self.factor * self._total - sum(self._spent.values())
        in_all -= max(0, kept - self._spent[Account.AUDIT])
        return max(0.0, min(in_all, self.factor * self._shares[account] - self._spent[account]))

    def spend(self, account: Account, work: float) -> None:
        self._spent[account] += work

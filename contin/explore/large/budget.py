"""The work that a large model's diagram may take. It grows with the model, but less than a step."""

import math

from contin.core.sparse.flow import Flow
from contin.explore.budget import Account, Budget
from contin.model.setting import Setting

_SOLVE, _GROWTH, _LARGEST = 1e-4, 0.95, 7.0  # the work of a solve at size 1; a power; the limit
_FOR_SIZE_ONE = {Account.SEARCH: 1.0, Account.POINTS: 15.0, Account.DETAIL: 6.0, Account.AUDIT: 1.5}
_LEAST = {Account.POINTS: 10.0, Account.CYCLES: 9.0, Account.DETAIL: 4.0, Account.GAPS: 4.0}


def large_budget(setting: Setting, factor: float) -> Budget:
    size = min(_LARGEST, (Flow(setting).elimination.solve_work / _SOLVE) ** _GROWTH)
    shares = {
        account: max(_LEAST.get(account, 0.0), size * _FOR_SIZE_ONE.get(account, 0.0))
        for account in Account
    }
    shares[Account.GAPS] = max(shares[Account.GAPS], 2 * shares[Account.AUDIT])
    return Budget(factor, shares=shares, total=math.inf)

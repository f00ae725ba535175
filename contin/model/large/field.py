"""The right-hand side of a large model, with its sparse derivatives."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from contin.model.values import Array


class Pattern:
    """Where a square matrix may have entries, row by row. It is symmetric, with its diagonal."""

    def __init__(self, places: Any, size: int) -> None:
        """`places` holds the rows, and the columns."""
        self.size, every, (rows, columns) = size, np.arange(size), np.array(places, np.int64)
        keys = [rows * size + columns, columns * size + rows, every * (size + 1)]
        self._keys = np.unique(np.concatenate(keys).astype(np.int64))
        self.rows, self.columns = np.divmod(self._keys, size)
        self.diagonal, self.mirror = self.find(every, every), self.find(self.columns, self.rows)

    def find(self, rows: Any, columns: Any) -> Any:
        """The positions of these entries."""
        return self._keys.searchsorted(np.asarray(rows, np.int64) * self.size + columns)


class Derivatives(NamedTuple):
    rates: Array
    slopes: Array  # a row for each free parameter
    entries: Array  # of the Jacobian, in its pattern


class Field(ABC):
    """Of one system, with some of its parameters free. Any thread may call it."""

    pattern: Pattern
    work: float  # of one call of `derivatives`

    @abstractmethod
    def rates(self, parameters: Array, state: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, parameters: Array, state: Array, *directions: Array) -> Derivatives:
        """Each direction differentiates all three once more.

        It holds the free parameters, and then the states.
        """

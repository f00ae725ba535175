"""A model's equations and defaults, whatever they were read from."""

from dataclasses import dataclass, field
from typing import Any

from contin.model.expressions.expression import TIME, Expr, symbol, symbols_in
from contin.model.expressions.factors import without_removable_points
from contin.model.values import Range


@dataclass(eq=False)
class Definition:
    """Everything that stays the same when values change. `text` is empty for opaque functions."""

    text: str
    equations: dict[str, Expr]
    parameters: dict[str, float]
    initial: dict[str, float]
    is_map: bool = False
    description: str = ""
    outputs: dict[str, Expr] = field(default_factory=dict)
    presets: dict[str, dict[str, float]] = field(default_factory=dict)
    nonnegative: tuple[str, ...] = ()
    ranges: dict[str, Range] = field(default_factory=dict)
    duration: float | None = None
    start_time: float = 0.0
    notes: list[str] = field(default_factory=list)
    cache: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.states = [symbol(name) for name in self.equations]
        self.parameter_symbols = [symbol(name) for name in self.parameters]
        self.rhs = without_removable_points(list(self.equations.values()), self.states)
        self.depends_on_time = TIME in symbols_in(self.rhs)

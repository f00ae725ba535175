"""What a diagram holds. Saving, tables and figures work from this alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from branches.names import Names, relabelled
from branches.parts import Branch, Point, Region

NO_REGIONS = (
    "This diagram has no regions: it is a single curve, was interrupted, or was saved by a release "
    "that gave none."
)


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    name: str
    model_text: str
    states: tuple[str, ...]
    values: Mapping[str, float]  # of the parameters and the initial state
    ranges: Mapping[str, tuple[float, float]]
    nodes: tuple[Point, ...]
    branches: tuple[Branch, ...]
    regions: tuple[Region, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    irregular: tuple[tuple[float, float], ...] = ()  # where simulation reaches chaos or a torus
    arrays: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a large model's states

    @property
    def labels(self) -> Mapping[str, str]:
        """What tables and figures call a state, parameter or output: in SBML, its name."""
        return self.options.get("labels", {})  # type: ignore[no-any-return]

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    @property
    def _observed(self) -> list[str]:
        """The names of the states and the outputs."""
        return list(self.nodes[0].state if self.nodes else self.states)

    def _attractors(self, region: Region) -> list[str]:
        return [relabelled(text, self.labels) for text in region.attractors]

    def points(self, *types: str) -> list[Point]:
        """The points of these types, or all, in the order of the first parameter."""
        wanted = {kind.upper() for kind in types}
        return [point for point in self.nodes if not wanted or point.type in wanted]

    def point(self, name: str) -> Point:
        """The point with an id such as "H1"."""
        by_id = {point.id: point for point in self.nodes}
        return by_id[Names(by_id).find(name, "point")]

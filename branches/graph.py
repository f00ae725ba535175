"""A diagram as a graph whose nodes are special points and whose edges are branches."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from branches import storage, tables
from branches.arrays import brief
from branches.box import Box
from branches.contents import NO_REGIONS, Contents
from branches.errors import InputError
from branches.figures.options import Options
from branches.files import replacing
from branches.names import Names
from branches.parts import Point, Region, branch_rows
from branches.rows import data_frame, write_csv

if TYPE_CHECKING:
    import networkx
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class BranchGraph(Contents):
    """A computed diagram, with the model text and the values that it was computed from."""

    @cached_property
    def graph(self) -> networkx.MultiGraph:
        """Nodes hold a `point`, and edges a `branch`, with their main facts as attributes."""
        import networkx

        graph = networkx.MultiGraph(name=self.name)
        for point in self.nodes:
            graph.add_node(point.id, type=point.type, point=point)
        for branch in self.branches:
            facts = {"kind": branch.kind, "stable": branch.stable, "branch": branch}
            graph.add_edge(branch.start, branch.end, branch.id, **facts)
        return graph

    def region_at(self, values: Mapping[str, float] | None = None, /, **more: float) -> Region:
        """The region in which a value lies, or in a plane a pair of values."""
        if not self.regions:
            raise InputError(NO_REGIONS)
        names, given = Names(self.ranges, self.labels), {**(values or {}), **more}
        named = {names.find(name, "varied parameter"): value for name, value in given.items()}
        for name, (low, high) in self.ranges.items():
            if not low <= named.get(name, np.nan) <= high:
                raise InputError(f"Give a value of '{name}' from {low:g} to {high:g}.")
        place = [named[name] for name in self.ranges]
        if len(place) == 1:
            return next(r for r in self.regions if r.range and place[0] <= r.range[1])
        import shapely

        box = Box(self.ranges.values(), are_logs=[False, False])
        point = shapely.Point(box.inward(place))
        return min(self.regions, key=lambda region: box.polygon(region.rings).distance(point))

    def table(self, y: str | Sequence[str] | None = None) -> str:
        """The special points and the regions, as text. If not all states fit, `y` come first."""
        return tables.summary(self, [y] if isinstance(y, str) else y or ())

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return tables.as_json(self)

    def to_pandas(self, what: str = "points") -> pandas.DataFrame:
        """The special "points", or every row of the "branches"."""
        return data_frame(self._rows(what))

    def to_csv(self, path: PathLike, what: str = "branches") -> None:
        """Write every row of the "branches", or the special "points"."""
        write_csv(path, self._rows(what))

    def _rows(self, what: str) -> list[dict[str, Any]]:
        if Names(["points", "branches"]).find(what, "table") == "points":
            return tables.point_records(self.nodes)
        return branch_rows(self.branches)

    def to_graphml(self, path: PathLike) -> None:
        import networkx

        with replacing(path) as file:
            networkx.write_graphml(tables.flat_graph(self), file)

    def to_html(self, path: PathLike) -> None:
        """Write one self-contained page on which the diagram can be explored."""
        from branches.explorer import page

        with replacing(path) as file:
            file.write(page(self).encode())

    def save(self, path: PathLike) -> None:
        """Write the whole diagram to one file, which every later release can open."""
        storage.save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return cls(**storage.load(path))

    def plot(
        self,
        y: str | Sequence[str] | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
        labels: bool | str | Sequence[str] = True,
        all_curves: bool = False,
        trajectory: Any = None,
        **options: Any,
    ) -> Figure:
        """The diagram, with a panel for each entry of `y`.

        An entry is a state, an output, "period", "frequency", or a formula such as "y1+y2".
        Unless `all_curves`, a line is framed on its physical part, and a plane plays down the
        curves across which no attractor changes. A `trajectory` is drawn over the diagram: a
        simulation, a table, or with True the motion of a state that is varied.

        The `options` are xlim, ylim, xscale, yscale, xlabel, ylabel, title, tex, size, font_size,
        dpi, greyscale, legend, letters, footnote, band, color and label; see docs/figures.md.
        """
        from branches.figures.diagrams import draw_diagrams

        asked = Options.of({**options, "labels": labels or False})
        if isinstance(trajectory, bool):
            trajectory = self._own_trajectory() if trajectory else None
        return draw_diagrams([self], y, ax, asked, all_curves, trajectory)[0]

    def _own_trajectory(self) -> Any:
        raise InputError("Only a contin.Diagram can simulate. Pass a simulation as trajectory.")

    def plot_graph(self, *, ax: Axes | None = None, **options: Any) -> Figure:
        """The branch graph itself."""
        from branches.figures.network import draw_network

        return draw_network(self, ax, Options.of(options))

    def plot_orbits(
        self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Figure:
        """The family of cycles in the plane of two states, coloured by the parameter."""
        from branches.figures.cycles import draw_orbits

        return draw_orbits(brief(self, [x or "", y or ""]), x, y, ax, Options.of(options))

    def plot_multipliers(self, *, ax: Axes | None = None, **options: Any) -> Figure:
        """The size of the cycles' multipliers along the parameter."""
        from branches.figures.cycles import draw_multipliers

        return draw_multipliers(self, ax, Options.of(options))

    def plot_profiles(
        self,
        *points: Point | str,
        y: str | Sequence[str] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Figure:
        """The arrays of a large model at these points, or at some that differ."""
        from branches.figures.profiles import draw_profiles

        chosen = [self.point(each) if isinstance(each, str) else each for each in points]
        return draw_profiles(self, chosen, y, ax, Options.of(options))

    def plot_space_time(
        self,
        point: Point | str | None = None,
        *,
        y: str | Sequence[str] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Figure:
        """The arrays of a large model over one period of a cycle: the point's, or a telling one."""
        from branches.figures.profiles import draw_cycle

        chosen = self.point(point) if isinstance(point, str) else point
        return draw_cycle(self, chosen, y, ax, Options.of(options))

    def plot_sensitivity(self, *, ax: Axes | None = None, **options: Any) -> Figure:
        """The largest elasticities of the special points, as bars."""
        from branches.figures.sensitivity import draw_sensitivity

        return draw_sensitivity(self, ax, Options.of(options))

    def plot_invasions(
        self, region: Region | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Figure:
        """The invasion graph of one region, or those of all."""
        from branches.figures.invasions import draw_invasions

        return draw_invasions(self, [region] if region else self.regions, ax, Options.of(options))

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name}={low:g}:{high:g}" for name, (low, high) in self.ranges.items())
        special = " ".join(point.id for point in self.nodes if point.type != "END")
        counts = f"{len(self.branches)} branches, {len(self.warnings)} warnings"
        return f"<Diagram of {self.name}, {ranges}: {special or 'no special points'}; {counts}>"

    def _repr_html_(self) -> str:
        from branches.figures.diagrams import draw_diagrams
        from branches.figures.style import as_image

        figure, remarks = draw_diagrams([self], None, None, Options())
        return as_image(figure) + tables.html_summary(self, remarks)

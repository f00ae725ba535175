"""The branch graph: its types, saving, tables and figures. It needs neither contin nor Numba."""

from branches.errors import InputError
from branches.graph import BranchGraph
from branches.invasions import Community
from branches.parts import Branch, Cycle, Point, Region, Saddle, Turns

load = BranchGraph.load

__all__ = [
    "Branch",
    "BranchGraph",
    "Community",
    "Cycle",
    "InputError",
    "Point",
    "Region",
    "Saddle",
    "Turns",
    "load",
]

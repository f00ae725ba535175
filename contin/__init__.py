"""Whole bifurcation diagrams from equations and a parameter range.

    import contin
    diagram = contin.diagram("competing_predators", a1=(12, 16))
    diagram.points("H")[0].parameters["a1"]

The names listed here are the public interface. Everything in the subpackages is private.
"""

from branches import Branch, Community, Cycle, InputError, Point, Region, Saddle, Turns
from branches.basins import Basin
from contin.api.basins import Basins, BasinsAlong, basins, basins_along
from contin.api.diagrams import Diagram, Interrupted, diagram, follow
from contin.api.equilibria import equilibria
from contin.api.orbits import OrbitDiagram, orbits
from contin.api.simulation import Simulation, simulate
from contin.api.starts import Guess
from contin.model.model import Model, bundled_models, load
from contin.model.readers.python.delaying import delay
from contin.sweeps.sweep import Sweep, sweep

__version__ = "0.1.0"
__all__ = [
    "Basin",
    "Basins",
    "BasinsAlong",
    "Branch",
    "Community",
    "Cycle",
    "Diagram",
    "Guess",
    "InputError",
    "Interrupted",
    "Model",
    "OrbitDiagram",
    "Point",
    "Region",
    "Saddle",
    "Simulation",
    "Sweep",
    "Turns",
    "basins",
    "basins_along",
    "bundled_models",
    "delay",
    "diagram",
    "equilibria",
    "follow",
    "load",
    "orbits",
    "simulate",
    "sweep",
]

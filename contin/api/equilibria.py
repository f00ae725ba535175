"""All equilibria at one set of values."""

import logging

import numpy as np

from branches import Point
from branches.errors import InputError
from contin.api.arguments import ModelLike, as_model
from contin.api.freezing import autonomous
from contin.api.history import OTHER_TIME
from contin.api.large import large_equilibria, setting_of
from contin.explore.assembly import points_of
from contin.explore.branch import Requested
from contin.explore.curve import Node
from contin.explore.search import Search, sized
from contin.model.definition import PHASE
from contin.model.setting import Setting
from contin.problems.contract import Solution


def _searched(setting: Setting) -> tuple[Setting, list[Solution]]:
    setting, found = setting.at_rest(), list[Solution]()
    for seed in range(4):
        found = Search(setting).at(setting.parameters, seed, [s.state for s in found])
        setting = sized(setting, [found])
    return setting, found


@np.errstate(all="ignore")
def equilibria(model: ModelLike) -> list[Point]:
    """All equilibria, or fixed points, at the model's values, the stable ones first.

    They are found by Newton's method from many starts, on every invariant face too. A large model
    has only a few starts, so its patterns can be missed.
    """
    model = as_model(model)
    shown = autonomous(model, {})
    if PHASE in shown._definition.states:
        raise InputError(
            f"{model.name} has periodic forcing, and so no equilibria. A diagram shows its "
            f"responses. Or hold it at one time with {OTHER_TIME}."
        )
    for note in shown._definition.notes[len(model._definition.notes) :]:
        logging.getLogger("contin").warning(note)  # a list has no other place for it
    setting = setting_of(shown, {})
    setting, found = (large_equilibria if setting.system.is_large else _searched)(setting)
    found.sort(key=lambda solution: (not solution.is_stable, *solution.state))
    nodes = [Node(Requested(s, not s.is_stable, s.problem.character(s)), s.problem) for s in found]
    return points_of(setting, {node: f"E{number}" for number, node in enumerate(nodes, 1)})

"""How the place of each special point moves with every other parameter."""

import numpy as np

from contin.analysis import tangents
from contin.analysis.subject import SIMULATED_TOTALS, Answers, Subject, few
from contin.model.values import Array
from contin.model.variation import Variation
from contin.problems.contract import SpecialPoint, Unanswered
from contin.tolerances import NEGLIGIBLE, NEWTON, ZERO_LEVEL

_SINGULAR = "its defining system is singular"
_UNDEFINED = (
    "There is no derivative by {} at {}: a change of these unfolds the point, crosses a kink, "
    "breaks a conservation law or an invariant face, or switches on a term that is left out."
)


def _derivatives(variation: Variation, point: SpecialPoint) -> Array:
    """By all parameters. The level function stays at zero, so they are ratios of its gradient."""
    if not variation.is_known:
        raise Unanswered(SIMULATED_TOTALS)
    setting, values, [free] = variation.setting, point.solution.parameters, variation.setting.free
    try:
        slopes = point.solution.problem.level_gradient(setting, point, variation)
    except np.linalg.LinAlgError:
        raise Unanswered(_SINGULAR) from None
    slopes = tangents.level_gradient(variation, point) if slopes is None else slopes
    is_known = np.isfinite(slopes) & [
        x not in variation.structural for x in setting.system.parameters
    ]
    derivatives = np.where(is_known, -slopes / slopes[free], np.nan)
    size = abs(values[free]) + setting.floors[0]
    # If the least change of another parameter moves it far, it has no slope of its own.
    if not 0 < abs(slopes[free]) < np.inf or (NEWTON * np.abs(derivatives * values) > size).any():
        raise Unanswered(_SINGULAR)
    is_noise = np.abs(derivatives) * np.maximum(np.abs(values), 1) < ZERO_LEVEL * size
    return np.where(is_noise, 0, derivatives)


def _fields(variation: Variation, point: SpecialPoint) -> dict[str, dict[str, float]]:
    setting, values = variation.setting, point.solution.parameters
    derivatives, place = _derivatives(variation, point), values[setting.free[0]]
    shifts, parameters = derivatives * values, setting.system.parameters
    place = place if abs(place) > NEGLIGIBLE * setting.floors[0] else np.nan
    order = np.lexsort((-np.abs(derivatives), -np.abs(shifts)))
    ranked = [k for k in order if parameters[k] in variation.independent]
    return {
        name: {parameters[k].data: float(column[k]) + 0.0 for k in ranked}
        for name, column in (("sensitivity", derivatives), ("elasticity", shifts / place))
    }


def sensitivities(subject: Subject) -> Answers:
    if not subject.points:
        return Answers({}, [])
    variation = Variation(subject.model, subject.shown, subject.setting)
    fields, failures, label = {}, dict[str, list[str]](), subject.model._definition.label
    for name, point in subject.points.items():
        try:
            fields[name] = _fields(variation, point)
        except Unanswered as reason:
            failures.setdefault(str(reason), []).append(name)
    notes = [f"There is no sensitivity at {few(ids)}: {why}." for why, ids in failures.items()]
    gaps = [
        (label(parameter), name)
        for name, each in fields.items()
        for parameter, slope in each["sensitivity"].items()
        if np.isnan(slope)
    ]
    notes += [_UNDEFINED.format(*map(few, zip(*gaps, strict=True)))] if gaps else []
    return Answers(fields, notes)

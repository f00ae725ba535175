"""How the place of each special point moves with every other parameter."""

import numpy as np

from contin.analysis.subject import Answers, Subject
from contin.explore.remarks import listed
from contin.model.variation import Variation
from contin.problems.contract import SpecialPoint, Unanswered
from contin.tolerances import NEWTON, SAME_POINT, ZERO_LEVEL

_MOST_NAMED = 6
_SIMULATED_TOTALS = "the conserved totals are what a simulation leaves"
_UNDEFINED = (
    "There is no derivative by {} at {}: a change of these unfolds the point, breaks a "
    "conservation law or an invariant face, or switches on a term that the diagram leaves out."
)


def _fields(variation: Variation, point: SpecialPoint) -> dict[str, dict[str, float]]:
    """The level function stays at zero, so the derivatives are ratios of its gradient."""
    setting, values = variation.setting, point.solution.parameters
    [free], parameters = setting.free, setting.system.parameters
    try:
        slopes = point.solution.problem.level_gradient(setting, point, variation)
    except np.linalg.LinAlgError:
        raise Unanswered("its defining system is singular") from None
    [scale], others = setting.parameter_scale(values[[free]]), variation.independent
    rows = [parameters.index(x) for x in others]
    derivatives = np.where(
        [x in variation.structural for x in others], np.nan, -slopes[rows] / slopes[free]
    )
    shifts = np.abs(derivatives * values[rows])
    # If the least change of another parameter moves it out of range, it has no slope of its own.
    if not 0 < abs(slopes[free]) < np.inf or (NEWTON * shifts > scale + abs(values[free])).any():
        raise Unanswered("its defining system is singular")
    derivatives[(0 < shifts) & (shifts < ZERO_LEVEL * np.nanmax(shifts, initial=scale))] = 0
    derivatives[np.isinf(derivatives)] = np.nan
    place = values[free] if abs(values[free]) > SAME_POINT * scale else np.nan
    order = np.lexsort((-np.abs(derivatives), -np.abs(derivatives * values[rows])))
    columns = {"sensitivity": derivatives, "elasticity": derivatives * values[rows] / place}
    return {
        name: {others[k].data: float(column[k]) + 0.0 for k in order}
        for name, column in columns.items()
    }


def sensitivities(subject: Subject) -> Answers:
    variation = Variation.of(subject.model, subject.shown, subject.setting)
    fields, failures = {}, dict[str, list[str]]()
    for name, point in subject.points.items():
        try:
            if not variation:
                raise Unanswered(_SIMULATED_TOTALS)
            fields[name] = _fields(variation, point)
        except Unanswered as reason:
            failures.setdefault(str(reason), []).append(name)
    notes = [
        f"There is no sensitivity at {listed(names, _MOST_NAMED, ', ')}: {reason}."
        for reason, names in failures.items()
    ]
    lacking = {
        k: [n for n, v in f["sensitivity"].items() if np.isnan(v)] for k, f in fields.items()
    }
    undefined = dict.fromkeys(
        subject.model._definition.label(n) for ns in lacking.values() for n in ns
    )
    if undefined:
        where = [name for name, names in lacking.items() if names]
        notes.append(
            _UNDEFINED.format(*(listed([*each], _MOST_NAMED, ", ") for each in (undefined, where)))
        )
    return Answers(fields, notes)

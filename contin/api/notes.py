"""What the user should know about how a model was read and reduced."""

from collections.abc import Iterable, Sequence

from branches.parts import Branch
from contin.explore.remarks import listed
from contin.explore.simulation.pilots import Prepared
from contin.model.expressions.expression import ZERO, Formulas, constant, substitute, symbols_in
from contin.model.expressions.printing import ode_formulas
from contin.model.large.laws import seems_to_conserve
from contin.model.large_setting import large_system
from contin.model.model import Model
from contin.model.setting import Setting, typical_value
from contin.model.start import following_totals
from contin.model.structure.angles import TURN
from contin.model.structure.coefficients import Varying
from contin.model.structure.conservation import Law
from contin.model.structure.system import InTransit

_MOST_NAMES, _MOST_TERMS = 6, 40
_UNKNOWN_TOTAL = (
    "The function seems to conserve a total, which is not known since it is called and not traced. "
    "So solutions with different totals are mixed. Write the model as text, or eliminate one state."
)


def _names(model: Model, names: Iterable[str]) -> str:
    return listed([model._definition.label(name) for name in names], _MOST_NAMES, ", ")


def _sum(model: Model, law: Law) -> str:
    terms = []
    for i, weight in sorted(law.items()):
        factor = f"{float(weight):g}*" * (weight != 1)
        if isinstance(weight, Varying):
            factor = f"({_formula(model, weight)})*"
        terms.append(factor + model._definition.label(model.states[i]))
    terms = terms if len(terms) <= _MOST_TERMS else [*terms[:3], "...", terms[-1]]
    return " + ".join(terms).replace("+ -1*", "- ").replace("+ -", "- ")


def _formula(model: Model, weight: Varying) -> str:
    parts, [text] = ode_formulas([weight.formula], list(model.parameters))
    return "a weight that varies" if parts else text


def _transit_sum(model: Model, setting: Setting, each: InTransit) -> str:
    names = (setting.system.states[i].data for i in each.law)
    return _sum(model, dict(zip(map(model.states.index, names), each.law.values(), strict=True)))


def _has_unknown_total(model: Model, setting: Setting) -> bool:
    if not (model._definition.function and setting.system.is_large):
        return False
    middle = setting.placed([typical_value(*ends) for ends in setting.ranges])
    return seems_to_conserve(large_system(setting).field(setting.free), middle)


def model_warnings(model: Model, setting: Setting) -> list[str]:
    return [
        *model._definition.warnings,
        *[_UNKNOWN_TOTAL] * _has_unknown_total(model, setting),
        *(
            f"{_transit_sum(model, setting, each)} changes only while the states do, but no total "
            "was found that it keeps. So solutions form a continuum, and only some are shown."
            for each in setting.system.in_transit
            if each.rate is ZERO
        ),
    ]


def _period(model: Model, setting: Setting) -> str:
    """With the values of the parameters that are not varied."""
    system, fixed = setting.system, model._fixed(setting.names)
    [rate] = substitute([system.rhs[system.clock or 0]], {x: constant(v) for x, v in fixed.items()})
    period = f"{setting.forcing_period(setting.parameters):.7g}"
    if rate.op == "constant":
        return period
    read = [
        setting.where(setting.parameters).split(", ")[k]
        for k, x in enumerate(setting.moving)
        if x in symbols_in([rate])
    ]
    return f"{period} at {', '.join(read)}, which changes across the range" if read else period


def model_notes(model: Model, setting: Setting) -> list[str]:
    notes, label, system = list(model._definition.notes), model._definition.label, setting.system
    values = {x.data: value for x, value in zip(system.parameters, setting.parameters, strict=True)}
    following = following_totals(model, setting.names)
    if system.clock is not None:
        notes.append(
            f"The forcing has the period {_period(model, setting)}. "
            "Every solution is a cycle over whole periods."
        )
    angles = [i for i in setting.angles if i != system.clock]
    for turn in dict.fromkeys(system.turns[i] for i in angles):
        names = _names(model, (system.states[i].data for i in angles if system.turns[i] == turn))
        notes.append(
            f"The equations repeat every {'2 pi' if turn == TURN else f'{turn:.7g}'} in {names}. "
            "Solutions that differ by whole turns are shown once."
        )
    if (
        system.walls
        and min(setting.clearances(setting.parameters, setting.initial, system.walls)) < 0
    ):
        notes.append(
            "The initial state lies beyond the threshold of a reset. The diagram takes that reset "
            "as having happened; a simulation does not."
        )
    for name, law in model._laws(setting.names).items():
        held = "varied" if name in setting.names else f"held at {values[name]:.10g}"
        fate = f"it is {held} as {label(name)}"
        fate = "its total follows the initial values" if name in following else fate
        notes.append(f"{_sum(model, law)} is conserved; {fate}.")
    for each in (each for each in system.in_transit if each.rate is not ZERO):
        [rate] = Formulas([each.rate])(setting.point(setting.parameters, setting.initial))
        notes.append(
            f"{_transit_sum(model, setting, each)} is conserved only together with what is in "
            "transit during the delay. That total is held at what the model's history gives it. "
            f"This turns its neutral root into a stable one: {-rate:.3g} at the model's values."
        )
    if system.outputs:
        notes.append(
            f"Nothing else depends on {_names(model, system.outputs)}, which may grow for ever "
            "while the rest settles. A value is given only where the initial state leads to one."
        )
    return notes


def array_notes(arrays: Iterable[str]) -> list[str]:
    return [
        f"An array is shown by one number: --y takes max_{x}, min_{x}, mean_{x} or norm_{x}. "
        "Mirror images and shifts of a solution are not all shown."
        for x in [*arrays][:1]
    ]


def fading_notes(model: Model, prepared: Prepared) -> list[str]:
    if not prepared.absent:
        return []
    note = (
        f"In every simulation, {_names(model, prepared.absent)} died out. "
        "The diagram is that of the other states."
    )
    if prepared.has_continuum:
        note += (
            " Their equilibria are not isolated, so it shows those that keep what the initial "
            "state leaves behind, and judges stability across the continuum."
        )
    return [note]


def unphysical_notes(branches: Sequence[Branch], varied: int) -> list[str]:
    if not (marked := [branch.id for branch in branches if not branch.physical]):
        return []
    note = (
        f"Marked unphysical: {listed(marked, _MOST_NAMES, ', ')}. No trajectory from the initial "
        "state gets there, since a state that stays non-negative is negative, or a pole lies "
        "between."
    )
    if varied == 1:
        note += " The figure's frame leaves out what lies beyond the physical part."
    return [note]

"""The commands `models`, `info` and `equilibria`."""

import argparse
import json

import contin
from branches import tables
from branches.arrays import headlines
from branches.rows import beside, text_table
from contin.api.freezing import autonomous
from contin.api.large import arrays_of, setting_of
from contin.api.notes import model_notes, model_warnings
from contin.cli import options as shared
from contin.cli.describing import description

_LEADING = 4  # eigenvalues of a large model


def models_flags(parser: argparse.ArgumentParser) -> None:
    pass


def models(options: argparse.Namespace) -> int:
    """List the bundled models.

    contin models
    """
    rows = [
        {"model": n, "description": contin.load(n).description} for n in contin.bundled_models()
    ]
    shared.show(text_table(rows))
    return 0


info_flags = shared.add_model


def info(options: argparse.Namespace) -> int:
    """Show a model as contin reads it.

    contin info competing_predators --preset fig1
    """
    shared.show(description(shared.model_of(options)))
    return 0


def equilibria_flags(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_json(parser)


def equilibria(options: argparse.Namespace) -> int:
    """List all equilibria, or fixed points, with their eigenvalues and type.

    contin equilibria competing_predators --set a1=14.5
    """
    model = autonomous(shared.model_of(options), {})
    points, arrays = contin.equilibria(model), arrays_of(model._definition)
    rows = [
        beside(
            {"point": p.id},
            {
                model.labels.get(n, n): f"{x + 0:.10g}"
                for n, x in headlines(p.state, model.states, arrays).items()
            },
            ["type"],
        )
        | {
            "type": p.subtype
            if "node" not in str(p.subtype) and p.subtype != "focus"
            else f"{'stable' if p.stable else 'unstable'} {p.subtype}",
            "multipliers" if model.discrete else "eigenvalues": ", ".join(
                f"{z.real:.5g}" + f" +- {z.imag:.5g}i" * (z.imag > 0)
                for z in p.spectrum[: _LEADING if arrays else None].tolist()
                if z.imag >= 0
            ),
        }
        for p in points
    ]
    if options.json:
        shared.show(json.dumps({"format": 1, "points": [tables.point_json(p) for p in points]}))
    else:
        shared.show(text_table(rows) if rows else "No equilibrium was found.")
    setting = setting_of(shown := autonomous(model, {}), {})
    for note in model_notes(shown, setting):
        shared.tell(f"note: {note}")
    for warning in model_warnings(shown, setting):
        shared.tell(f"warning: {warning}")
    return 0

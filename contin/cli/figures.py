"""The flags that shape a figure."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from branches.figures.options import Options

_PAGE = ("size", "font_size", "dpi", "greyscale", "as_flags")  # these hold for every figure
_SIGNED = ("--xlim", "--ylim", "--y", "--xlabel", "--ylabel", "--title", "--label")


def with_signed_values(arguments: Sequence[str]) -> list[str]:
    """argparse would take the -80:40 of `--ylim -80:40` for a flag."""
    joined: list[str] = []
    for word in arguments:
        if joined and joined[-1] in _SIGNED and word[:1] == "-" and word[:2] != "--":
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def add_figure_flags(parser: argparse.ArgumentParser, of_diagrams: bool = False) -> None:
    add = parser.add_argument_group(
        "the figure", "Give --ylim, --yscale and --ylabel once for all panels, or once for each."
    ).add_argument
    for axis, where, action in (("x", "horizontal", "store"), ("y", "vertical", "append")):
        text = f"limits of the {where} axis; either may be left out"
        add(f"--{axis}lim", action=action, metavar="LO:HI", help=text)
        add(f"--{axis}scale", action=action, metavar="SCALE", help="linear, log or auto")
        add(f"--{axis}label", action=action, metavar="TEXT", help=f"of the {where} axis")
    add("--title", metavar="TEXT", help="above the figure")
    add("--tex", action="store_true", help="typeset what stands between $ signs in your texts")
    add("--size", metavar="WxH", help="as in 8.5x10cm or 3.4x4in, or the width alone")
    add("--font-size", metavar="POINTS", help="of all text")
    add("--dpi", metavar="N", help="the resolution, in dots per inch (200)")
    add("--greyscale", "--grayscale", action="store_true", help="use no colour")
    text = "above, below, right, none, best, or inside as in upper-left"
    add("--legend", metavar="PLACE", help=text)
    add("--letters", action="store_true", help="mark the panels (a), (b), ...")
    if of_diagrams:
        text = "the types that get a label, as in H,LP, or all or none"
        add("--label-points", dest="labels", metavar="TYPES", help=text)
        text = "leave out the remark on what the figure does not show"
        add("--no-footnote", dest="footnote", action="store_false", help=text)
        text = "leave out the band of regions along the axis"
        add("--no-band", dest="band", action="store_false", default=None, help=text)
        add("--label", action="append", metavar="TEXT", help="a diagram's name in the legend")
        add("--color", "--colour", action="append", help="one colour for a whole diagram")


def figure_options(
    options: argparse.Namespace, ranges: Iterable[Sequence[float]] = (), panels: int | None = None
) -> dict[str, Any]:
    """The keywords for `plot`, which are checked against what is known of the figure."""
    given = {field.name: getattr(options, field.name, None) for field in fields(Options)}
    checked = Options.of(given := given | {"as_flags": True})
    checked.check_ranges(ranges)
    if panels:
        checked.check_counts(panels)
    return given


def page_options(given: dict[str, Any]) -> dict[str, Any]:
    """Those that also hold for a command's further figures."""
    return {name: given[name] for name in _PAGE}

"""What a user may ask of a figure. Everything is checked before anything is drawn."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, NoReturn, TypeVar

from branches.errors import InputError, suggestion
from branches.framing import Frame
from branches.names import plain

Item = TypeVar("Item")
Limits = tuple[float | None, float | None]
POINT_TYPES = (
    "LP BP H LPC BPC PD NS HOM HET SNIC AT END CP BT GH ZH HH NCH NSS CPC GPD CH R1 R2 R3 R4 "
    "LPPD LPNS PDNS NSNS".split()
)
LEGEND_PLACES = ["above", "below", "right", "none", "best"]
LEGEND_PLACES += [
    f"{row} {side}" for row in ("upper", "lower") for side in ("left", "center", "right")
]
LEGEND_PLACES += ["center left", "center right"]
_PER_INCH = {"in": 1.0, "": 1.0, "cm": 2.54, "mm": 25.4}
_INCHES, _POINTS, _DOTS = (1, 60), (3, 72), (20, 4800)
_MOST_PIXELS = 2.5e8  # a gigabyte
_RESOLVED = 1e-12  # of its size, the least width of an axis that has ticks
_LARGEST = 1e300


@dataclass(frozen=True)
class Options:
    """docs/figures.md explains them. Those in tuples hold one for all panels, or one for each."""

    xlim: Limits = (None, None)
    ylim: tuple[Limits, ...] = ()
    xscale: str | None = None
    yscale: tuple[str | None, ...] = ()
    xlabel: str | None = None
    ylabel: tuple[str, ...] = ()
    title: str | None = None
    tex: bool = False
    size: tuple[float, float | None] | None = None  # in inches
    font_size: float | None = None
    dpi: float | None = None
    greyscale: bool = False
    legend: str | None = None
    letters: bool = False
    footnote: bool = True
    band: bool | None = None  # unless told, it is drawn on contin's own axes
    labels: bool | frozenset[str] = True
    color: tuple[Any, ...] = ()  # these two have one for each diagram
    label: tuple[str, ...] = ()
    as_flags: bool = False  # how messages spell them

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        known = [field.name for field in fields(cls)]
        given = {name.replace("grayscale", "greyscale"): value for name, value in given.items()}
        for name in given.keys() - known:
            raise InputError(f"A figure has no option '{name}'.{suggestion(name, known[:-1])}")
        options = cls(tex=bool(given.get("tex")), as_flags=bool(given.get("as_flags")))
        read = {}
        for name, value in given.items():
            try:
                if value is not None:
                    read[name] = options._reader(name)(value)
            except _Unfit as fault:
                options.refuse(name, *fault.args)
        return replace(options, **read)._consistent()

    def spelled(self, name: str) -> str:
        flag = "--label-points" if name == "labels" else "--" + name.replace("_", "-")
        return flag if self.as_flags else name

    def refuse(self, name: str, value: Any, reason: str) -> NoReturn:
        shown = f" {value}" if self.as_flags else f"={value!r}"
        raise InputError(f"{self.spelled(name)}{shown * (value is not None)}: {reason}") from None

    def _reader(self, name: str) -> Callable[[Any], Any]:
        readers: dict[str, Callable[[Any], Any]] = {
            "xlim": _limits,
            "ylim": lambda value: tuple(map(_limits, [value] if _is_pair(value) else _each(value))),
            "xscale": _scale,
            "yscale": lambda value: tuple(map(_scale, _each(value))),
            "size": _size,
            "font_size": lambda value: _within(value, _POINTS, "points"),
            "dpi": lambda value: _within(value, _DOTS, "dots per inch"),
            "legend": _place,
            "labels": _types,
            "color": _colours,
        }
        readers |= dict.fromkeys(("xlabel", "title"), self._text)
        readers |= dict.fromkeys(("ylabel", "label"), lambda v: tuple(map(self._text, _each(v))))
        return readers.get(name, bool)

    def _text(self, value: Any) -> str:
        """As matplotlib takes it."""
        if not self.tex:
            return plain(str(value))
        from matplotlib.cbook import is_math_text
        from matplotlib.mathtext import MathTextParser

        text = "$".join(map(plain, str(value).split("$")))
        for line in text.split("\n"):
            if "$" in line.replace(r"\$", "") and not is_math_text(line):
                raise _Unfit(value, r"a $ is not closed. Write \$ for the sign itself.")
            try:
                if is_math_text(line):
                    MathTextParser("path").parse(line)
            except (ValueError, RecursionError) as error:
                cause = re.sub(r"^\w+: |\s*\(at char.*", "", str(error).strip().splitlines()[-1])
                raise _Unfit(value, f"matplotlib cannot typeset this: {cause}.") from None
        return text

    def of_axis(self, axis: str, panel: int) -> tuple[Limits, str | None]:
        if axis == "x":
            return self.xlim, self.xscale
        return pick(self.ylim, panel, (None, None)), pick(self.yscale, panel, None)

    def _consistent(self) -> Options:
        self.check_scale("x", self.xlim, self.xscale)
        if len(self.ylim) > 1 and 1 < len(self.yscale) != len(self.ylim):
            return self  # `check_counts` says which is wrong
        for k in range(max(len(self.ylim), len(self.yscale))):
            self.check_scale("y", *self.of_axis("y", k))
        if self.size:
            self.check_pixels(self.size[0], self.size[1] or _INCHES[0])
        return self

    def check_pixels(self, width: float, height: float) -> None:
        if self.dpi and width * height * self.dpi**2 > _MOST_PIXELS:
            self.refuse("dpi", f"{self.dpi:g}", "at this size, the image would not fit in memory.")

    def check_scale(self, axis: str, limits: Limits, scale: str | None = "log") -> None:
        if scale == "log" and (wrong := [end for end in limits if end is not None and end <= 0]):
            reason = f"a logarithmic axis cannot reach {wrong[0]:g}."
            self.refuse(
                f"{axis}scale", scale, f"{reason} Give positive {self.spelled(axis + 'lim')}."
            )

    def limited(self, axis: str, frame: Frame, limits: Limits) -> Frame:
        low, high = (end if cut is None else cut for end, cut in zip(frame, limits, strict=False))
        self.check_scale(axis, (low, high), "log" if frame.is_log else None)
        if not low < high:
            self._refuse_blank(axis, frame, limits)
        return Frame(low, high, frame.is_log)

    def _refuse_blank(self, axis: str, frame: Frame, limits: Limits) -> NoReturn:
        asked = ":".join("" if end is None else f"{end:g}" for end in limits)
        reason = f"all that there is to draw lies from {frame.low:.4g} to {frame.high:.4g}."
        self.refuse(f"{axis}lim", asked, reason)

    def check_ranges(self, ranges: Iterable[Sequence[float]]) -> None:
        """Of the parameters along the axes."""
        for axis, (low, high) in zip("xy", ranges, strict=False):
            limits, scale = self.of_axis(axis, 0)
            shown = self.limited(axis, whole := Frame(low, high, scale == "log"), limits)
            if shown.high <= low or shown.low >= high:
                self._refuse_blank(axis, whole, limits)

    @property
    def is_for_each(self) -> bool:
        """Whether anything is given panel by panel."""
        return max(map(len, (self.ylim, self.yscale, self.ylabel))) > 1

    def check_counts(self, panels: int, diagrams: int = 1) -> None:
        for name in ("ylim", "yscale", "ylabel"):
            if len(given := getattr(self, name)) not in (0, 1, panels):
                reason = f"there are {len(given)} for {panels} panel{'s' * (panels > 1)}."
                self.refuse(name, None, f"{reason} Give one for all, or one for each.")
        for name in ("label", "color"):
            if len(given := getattr(self, name)) not in (0, diagrams):
                reason = f"there are {len(given)} for {diagrams} diagram{'s' * (diagrams > 1)}."
                self.refuse(name, None, f"{reason} Give one for each.")

    def is_labelled(self, kind: str, by_default: bool) -> bool:
        return self.labels and by_default if isinstance(self.labels, bool) else kind in self.labels


def pick(values: Sequence[Item], index: int, default: Item) -> Item:
    """The one for a panel."""
    return values[index if len(values) > 1 else 0] if values else default


class _Unfit(Exception):
    """Holds a value, and why it will not do."""


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _is_pair(value: Any) -> bool:
    return any(isinstance(end, Real) for end in _each(value))


def _number(part: Any, whole: Any) -> float:
    try:
        number = float(part.replace("−", "-") if isinstance(part, str) else part)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) < _LARGEST:
        raise _Unfit(whole, f"'{part}' is not a finite number.")
    return number


def _within(value: Any, ends: tuple[int, int], unit: str) -> float:
    if not ends[0] <= (number := _number(value, value)) <= ends[1]:
        raise _Unfit(value, f"give from {ends[0]} to {ends[1]} {unit}.")
    return number


def _limits(value: Any) -> Limits:
    if value is None or isinstance(value, str) and value == "auto":
        return None, None
    parts = [end.strip() or None for end in value.split(":")] if isinstance(value, str) else value
    if len(parts := _each(parts)) != 2:
        raise _Unfit(
            value, "expected LO:HI." if isinstance(value, str) else "expected (low, high)."
        )
    low, high = (None if end is None else _number(end, value) for end in parts)
    if low is not None and high is not None and high - low <= _RESOLVED * abs(low):
        raise _Unfit(value, "the lower limit must come first, and lie below the upper.")
    return low, high


def _choice(value: Any, known: Sequence[str]) -> str:
    word = re.sub("[-_]", " ", str(value).lower()).replace("centre", "center")
    if word not in known:
        raise _Unfit(value, f"choose {', '.join(known[:-1])} or {known[-1]}.")
    return word


def _scale(value: Any) -> str | None:
    word = _choice(value or "auto", ("linear", "log", "auto"))
    return None if word == "auto" else word


def _place(value: Any) -> str | None:
    return None if value is True else "none" if value is False else _choice(value, LEGEND_PLACES)


def _size(value: Any) -> tuple[float, float | None]:
    """In inches. A unit after the height counts for the width too."""
    parts, units = _each(value), ["", ""]
    if isinstance(value, str):
        length = r"\s*([\d.]+)\s*(in|cm|mm|)\s*"
        if not (match := re.fullmatch(f"{length}(?:[x×,]{length})?", value.lower())):
            raise _Unfit(
                value, "expected a width, or a width and height, as in 8.5cm or 3.4x2.5in."
            )
        parts, units = [match[1], match[3]], [match[2] or match[4] or "", match[4] or match[2]]
    if len(parts) not in (1, 2) or parts[0] is None:
        raise _Unfit(value, "expected (width, height) in inches.")
    inches = [
        _number(part, value) / _PER_INCH[unit]
        for part, unit in zip(parts, units, strict=False)
        if part is not None
    ]
    if not all(_INCHES[0] <= side <= _INCHES[1] for side in inches):
        reason = f"each side must be from {_INCHES[0]} to {_INCHES[1]} inches."
        raise _Unfit(value, f"{reason} The units are in, cm and mm.")
    return inches[0], inches[1] if len(inches) == 2 else None


def _types(value: Any) -> bool | frozenset[str]:
    if not isinstance(value, Iterable):
        return bool(value)
    words = [word for part in _each(value) for word in re.findall(r"[^,\s]+", str(part))]
    types = {word.upper() for word in words}
    if types in ({"ALL"}, {"NONE"}):
        return frozenset(POINT_TYPES if types == {"ALL"} else ())
    for word in (word for word in words if word.upper() not in POINT_TYPES):
        raise _Unfit(
            value, f"there is no point type '{word}'. Choose from {', '.join(POINT_TYPES)}."
        )
    return frozenset(types)


def _colours(value: Any) -> tuple[Any, ...]:
    from matplotlib.colors import is_color_like

    colours = [value] if is_color_like(value) else _each(value)
    for colour in (colour for colour in colours if not is_color_like(colour)):
        raise _Unfit(
            colour, "this is no colour. Give a name such as black, or a code such as #004488."
        )
    return tuple(colours)

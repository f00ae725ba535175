"""Embeds in an SVG file the glyphs that its text uses, so that it looks the same everywhere."""

import base64
import io
import re
from xml.etree import ElementTree

from matplotlib.font_manager import FontProperties, findfont

Face = tuple[str, str, str]  # family, style and weight


def _letters(svg: str) -> dict[Face, set[str]]:
    used: dict[Face, set[str]] = {}
    for element in ElementTree.fromstring(svg).iter():
        style = element.get("style", "")
        if element.text and (family := re.search(r"font[^;']*'([\w ]+)'", style)):
            slant = re.search("italic|oblique", style)
            weight = re.search(r"font(?:-weight)?: [a-z ]*([1-9]00)\b(?!px)", style)
            face = family[1], slant[0] if slant else "normal", weight[1] if weight else "400"
            used.setdefault(face, set()).update(element.text)
    return used


def _font_rule(face: Face, letters: set[str]) -> str:
    from fontTools import subset

    family, slant, weight = face
    path = findfont(FontProperties(family=[family], style=slant, weight=int(weight)))  # type: ignore[arg-type]
    options = subset.Options(hinting=False, flavor="woff", font_number=0, layout_features=[])
    options.drop_tables += ["FFTM", "GSUB", "GPOS", "GDEF", "MATH", "kern"]
    with subset.load_font(str(path), options) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(text="".join(letters))
        subsetter.subset(font)
        subset.save_font(font, file := io.BytesIO(), options)
    source = f"url(data:font/woff;base64,{base64.b64encode(file.getvalue()).decode()})"
    looks = f"font-family: '{family}'; font-style: {slant}; font-weight: {weight}"
    return f"@font-face {{{looks}; src: {source}}}"


def with_fonts(svg: str) -> str:
    rules = "".join(_font_rule(*used) for used in _letters(svg).items())
    return svg.replace("<defs>", f'<defs>\n  <style type="text/css">{rules}</style>', 1)

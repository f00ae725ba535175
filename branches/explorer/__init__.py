"""One self-contained page on which a diagram can be explored.

The diagram reaches the page as JSON, and its scripts only ever set it as text.
"""

from __future__ import annotations

import json
import re
from pathlib import Path

from branches.contents import Contents
from branches.errors import InputError
from branches.explorer.content import content
from branches.rows import finite_json

_SCRIPTS = ("content", "plots", "selection", "stepping", "page")
# Plotly's bundle ends by starting some fifty kinds of chart, which takes most of the time to open
# the page. Scatter plots are in its core. A bundle that is built otherwise stays as it is.
_OTHER_CHARTS = re.compile(r"\.register\(\[(?:[\w$]+\(\),){30,}[\w$]+\(\)\]\)")


def page(graph: Contents) -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise InputError("The page needs Plotly: pip install plotly") from None
    folder = Path(__file__).parent
    text = json.dumps(finite_json(content(graph)), separators=(",", ":"))
    library = get_plotlyjs()
    has_images = graph.arrays and any(branch.times is not None for branch in graph.branches)
    parts = {
        "LIBRARY": library if has_images else _OTHER_CHARTS.sub(".register([])", library, count=1),
        "CONTENT": text.replace("<", "\\u003c"),
        "SCRIPT": "\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    }
    template = (folder / "explorer.html").read_text(encoding="utf-8")
    return re.sub(r"@(LIBRARY|CONTENT|SCRIPT)@", lambda match: parts[match[1]], template)

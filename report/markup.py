"""The pieces of a page. They escape the text that they are given."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from fleetform.report.data import LackingError
from fleetform.report.style import ONE_STYLE
from fleetform.solutions.text.captions import caption, is_headline, own_unit
from fleetform.solutions.text.display import Block
from fleetform.text_grid import Grid

MARK = '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="fleetform">'
MOST_ROWS = 300
_INCHES = {"chart": (4.3, 2.8), "large": (7, 4.2), "map": (9, 6.8), "half": (5.8, 5), "wide": (10, 1.3)}
_DOTS_PER_INCH = 160
_STYLE = {"svg.fonttype": "none", "font.size": 10, "axes.titlesize": 11, "axes.titleweight": "bold"}


class Drawing(NamedTuple):
    """A figure still to be drawn. `draw` takes the keyword `ax`."""

    draw: Callable[..., Any]
    size: str = "chart"
    extra_inches: float = 0.0  # of height


def document(title: str, css: str, body: str) -> str:
    return (
        f'{MARK}<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"{tag('title', title)}<style>{css}</style></head><body>{body}</body></html>\n"
    )


def assets(*names: str) -> str:
    return "\n".join((Path(__file__).parent / "assets" / name).read_text(encoding="utf-8") for name in names)


def tag(name: str, text: str, classes: str = "") -> str:
    return f'<{name} class="{classes}">{escape(text)}</{name}>' if classes else f"<{name}>{escape(text)}</{name}>"


def section(title: str, *parts: str) -> str:
    """A heading with its content; nothing if there is no content."""
    return tag("h2", title) + "".join(parts) if any(parts) else ""


def folded(title: str, content: str, classes: str = "", opened: bool = False) -> str:
    if not content:
        return ""
    state = " open" if opened else ""
    return f'<details class="{classes}"{state}>{tag("summary", title)}{content}</details>'


def cards(summary: Mapping[str, Any], keys: Iterable[str]) -> str:
    shown = []
    for key in filter(partial(is_headline, summary), keys):
        named = caption(key, own_unit(summary))
        with_small_units = re.sub(r"(?<=\d)( ?[a-z%][a-z/]*)", r"<small>\1</small>", escape(named.spoken(summary[key])))
        shown.append(f"<div>{tag('dt', named.title)}<dd>{with_small_units}</dd></div>")
    return f'<dl class="cards">{"".join(shown)}</dl>'


def sheets(blocks: Iterable[Block]) -> str:
    return "".join(tag("p", block, "note") if isinstance(block, str) else sheet(block) for block in blocks)


def sheet(grid: Grid, rows: int | None = None, file: str = "") -> str:
    """A grid as HTML. `rows` is the size of the table in `file`, of which the grid may have only the first."""
    cut = rows is not None and rows > len(grid.rows)
    note = tag("p", f"These are the first {len(grid.rows):,} of {rows:,}. {file} has all.", "note") if cut else ""
    return f'<div class="sheet">{grid.html()}</div>{note}' if grid.rows else ""


def figures(drawings: Sequence[Drawing]) -> str:
    """Draw these figures as HTML. For those that cannot be drawn, each reason is given once."""
    drawn = []
    lacking: dict[str, None] = {}
    for drawing in drawings:
        try:
            drawn.append(_svg(drawing))
        except LackingError as error:
            lacking[str(error)] = None
    shown = f'<div class="figures">{"".join(drawn)}</div>' if drawn else ""
    return shown + sheets(lacking)


def _svg(drawing: Drawing) -> str:
    text = io.StringIO()
    with ONE_STYLE, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, in fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        width, height = _INCHES[drawing.size]
        figure = Figure((width, height + drawing.extra_inches), layout="constrained")
        ax = figure.add_subplot()
        drawing.draw(ax=ax)
        if key := ax.get_legend():
            key.set_in_layout(False)
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine("none")
        # The legend is added below, so that a long one does not squeeze the axes.
        extra = list(figure.get_default_bbox_extra_artists())
        if key:
            extra.append(key)
        figure.savefig(text, format="svg", dpi=_DOTS_PER_INCH, bbox_inches="tight", bbox_extra_artists=extra)
    # Inside HTML, the preamble and namespaces are needless, and the groups' ids would clash with other figures'.
    svg = re.sub(r"<metadata>.*?</metadata>", "", text.getvalue(), count=1, flags=re.DOTALL)
    box, content = re.split(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', svg, maxsplit=1)[1:]
    content = re.sub(r'<g id="[^"]*"', "<g", content)
    title = escape(ax.get_title("left"))
    return f'<figure class="{drawing.size}"><svg {box} role="img" aria-label="{title}">{content}</figure>'

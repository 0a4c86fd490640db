"""What all plots share. Matplotlib is used through its objects, so no window opens and no state is global."""

import os
import warnings
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **layout: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row. `size` is in inches; `layout` goes to `Figure.subplots`."""
    figure = Figure(figsize=size or (1.5 + 5 * columns, 1 + 3.2 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **layout).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_axisbelow(True)
    return figure, axes


def literal(text: object) -> str:
    """Users' text as a title, label or tick: a dollar sign stays one, and never starts a formula."""
    plain = "".join(char if char.isprintable() or char == "\n" else " " for char in str(text))
    escaped = plain.replace("$", r"\$")
    # A legend leaves out labels that start with an underscore.
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def save_figure(
    figure: Figure, target: str | os.PathLike[str] | Any, format: str | None = None, dpi: int = 130
) -> None:
    """Write to a path, whose suffix gives the format, or to an open binary file in `format`."""
    for text in figure.findobj(Text):
        text.set_usetex(False)  # whatever the user's matplotlibrc says: LaTeX would run their text
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # such a letter is drawn as a box
        figure.savefig(target, format=format, dpi=dpi)

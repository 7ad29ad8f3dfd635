"""Plots as pictures in a document. They are drawn without pyplot, and so open no window."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..plots.axes import size_for
from ..render.document import Part, Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS_PER_INCH = 150


def pictures(draw: Callable[[Axes], object], caption: str) -> list[Part]:
    """Return a plot or, without matplotlib, a sentence that says what is left out."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return [f"A plot is left out, because matplotlib is not installed. {caption}"]
    figure = Figure(figsize=size_for(()), layout="constrained")
    ax = figure.subplots()
    draw(ax)
    if ax.yaxis_inverted():
        rows = [each.get_text() for each in ax.get_yticklabels()]
        n_entries = len(ax.get_legend_handles_labels()[1])
        figure.set_size_inches(size_for(rows + [""] * (n_entries // 2)))
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return [Picture(stream.getvalue(), caption)]

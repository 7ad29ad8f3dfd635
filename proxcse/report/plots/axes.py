"""New axes, and labels in which users' names stay text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_for(ax: Axes | None, n_rows: int | None = None) -> Axes:
    """Return the given axes, or new ones that are tall enough for some labelled rows."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install the 'plot' extra, or run: pip install matplotlib"
        ) from None
    height = 4.2 if n_rows is None else max(1.4 + 0.3 * n_rows, 2.6)
    return pyplot.subplots(figsize=(7, height), layout="constrained")[1]


def label(ax: Axes, x: str, y: str = "", title: str = "") -> None:
    """Set the labels, without reading dollar signs as mathematics."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")


def label_rows(ax: Axes, rows: Sequence[str]) -> None:
    """Name the rows, from the top down."""
    ax.set_yticks(range(len(rows)), rows, parse_math=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)


def legend(ax: Axes) -> None:
    """Draw the legend, without reading dollar signs as mathematics."""
    for text in ax.legend(framealpha=1, edgecolor="0.8", fontsize="small").get_texts():
        text.set_parse_math(False)

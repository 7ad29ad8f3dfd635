"""New axes, and labels that fit the figure and in which users' names stay text."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH_INCHES = 7.0
# In characters, of a row's name, of a label along the axes, and of one beside named rows.
_ROW_WIDTH = 30
_LABEL_WIDTH = 60
_NARROW_WIDTH = 48
_MOST_ROW_LINES = 3


def wrapped(text: str, width: int = _LABEL_WIDTH) -> str:
    """Break long lines, keeping the breaks that the text has."""
    return "\n".join(
        textwrap.fill(line, width, break_on_hyphens=False) for line in text.split("\n")
    )


def _row_name(text: str) -> str:
    # A very long name gets wider rather than taller, and is never cut.
    return wrapped(text, max(_ROW_WIDTH, min(len(text) // _MOST_ROW_LINES + 6, 2 * _ROW_WIDTH)))


def size_for(rows: Sequence[str]) -> tuple[float, float]:
    """Return the inches that a figure needs for these named rows, or for none."""
    if not rows:
        return WIDTH_INCHES, 4.2
    names = [_row_name(row).split("\n") for row in rows]
    longest = max(len(line) for name in names for line in name)
    pitch = 0.13 + 0.17 * max(map(len, names))
    return WIDTH_INCHES + 0.08 * max(longest - 20, 0), max(1.5 + pitch * len(rows), 2.6)


def axes_for(ax: Axes | None, rows: Sequence[str] = ()) -> Axes:
    """Return the given axes, or new ones that are large enough for some named rows."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install the 'plot' extra, or run: pip install matplotlib"
        ) from None
    return pyplot.subplots(figsize=size_for(rows), layout="constrained")[1]


def label(ax: Axes, x: str, y: str = "", title: str = "") -> None:
    """Set the labels, without reading dollar signs as mathematics."""
    width = _LABEL_WIDTH if y else _NARROW_WIDTH
    ax.set_xlabel(wrapped(x, width), parse_math=False)
    ax.set_ylabel(wrapped(y, _NARROW_WIDTH), parse_math=False)
    ax.set_title(wrapped(title, width), parse_math=False, fontsize="medium")


def label_rows(ax: Axes, rows: Sequence[str], headings: Collection[int] = ()) -> None:
    """Name the rows, from the top down. Those at some positions are headings."""
    ax.set_yticks(range(len(rows)), list(map(_row_name, rows)), parse_math=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    for position in headings:
        ax.get_yticklabels()[position].set_fontweight("bold")


def legend_entry(text: str) -> str:
    """Keep a label that starts with an underscore, which matplotlib would take as hidden."""
    return " " + text if text.startswith("_") else text


def legend(ax: Axes, *, below: bool = False) -> None:
    """Draw the legend, without reading dollar signs as mathematics."""
    place: dict[str, Any] = {}
    if below:
        # The padding, in ems, clears the ticks and the label.
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 5}
    drawn = ax.legend(framealpha=1, edgecolor="0.8", fontsize="small", **place)
    for text in drawn.get_texts():
        text.set_text(wrapped(text.get_text()))
        text.set_parse_math(False)

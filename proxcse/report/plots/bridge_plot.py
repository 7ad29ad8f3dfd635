"""The plot of a bridge against one of its inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...core.arrays import FloatArray
from .axes import axes_for, label, label_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "With the other inputs at their medians or commonest levels"


def bridge_curve(
    ax: Axes | None, inputs: FloatArray, values: FloatArray, variable: str, bridge: str
) -> Axes:
    """Draw a bridge along a continuous variable."""
    ax = axes_for(ax)
    ax.plot(inputs, values, color="black")
    label(ax, variable, bridge, _TITLE)
    return ax


def bridge_by_level(
    ax: Axes | None, levels: Sequence[str], values: FloatArray, variable: str, bridge: str
) -> Axes:
    """Draw a bridge with a row for each level of a variable."""
    ax = axes_for(ax, levels)
    ax.plot(values, range(len(levels)), "s", color="black")
    label_rows(ax, levels)
    label(ax, bridge, variable, _TITLE)
    return ax

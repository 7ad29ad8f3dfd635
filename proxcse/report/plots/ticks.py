"""Ticks whose labels have room, at whatever width the axes are drawn. It imports matplotlib."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from ...core.arrays import FloatArray

# A digit's width in ems, and the digits' worth of space between two labels.
_DIGIT = 0.64
_SPACE = 1.5


def _plain(value: float, position: int | None = None) -> str:
    return f"{value:g}"


def _candidates(low: float, high: float, logarithmic: bool) -> list[FloatArray]:
    """Return sets of round values between the limits, the fullest first."""
    found = [
        np.asarray(ticker.MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high))
        for count in range(8, 0, -1)
    ]
    if logarithmic and high > 3 * low:
        powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        steps = ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1])
        found = [np.outer(10**powers, each).ravel() for each in steps]
        found += [10 ** powers[powers % stride == 0] for stride in (2, 5, 20, 100)]
    return [each[(low <= each) & (each <= high)] for each in found]


class _Spaced(ticker.Locator):
    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self) -> Sequence[float]:
        return self.tick_values(*sorted(self._ax.get_xlim()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        ax = self._ax
        points = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        digit = _DIGIT * points * ax.figure.dpi / 72
        ticks = np.empty(0)
        for ticks in _candidates(vmin, vmax, ax.get_xscale() == "log"):
            if len(ticks) < 2:
                break
            places = ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
            longest = max(map(len, ax.xaxis.get_major_formatter().format_ticks(ticks.tolist())))
            if np.abs(np.diff(places)).min() >= (longest + _SPACE) * digit:
                break
        return list(ticks)


def space_ticks(ax: Axes) -> None:
    """Give the horizontal axis as many round ticks as fit."""
    ax.xaxis.set_major_locator(_Spaced(ax))
    if ax.get_xscale() == "log":
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(_plain))
        ax.xaxis.set_minor_locator(ticker.NullLocator())

"""Plots of a sensitivity analysis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import FloatArray
from ...inference.tipping_points import Curve
from ...inference.wald import Estimate
from .axes import axes_for, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 61


def curve_plot(
    ax: Axes | None,
    curve: Curve,
    span: tuple[float, float],
    alpha: float,
    marks: Mapping[str, float],
    labels: tuple[str, str],
    comparator: float | None,
    null: float,
) -> Axes:
    """Draw the corrected effect and its band, with a vertical line at each mark in the span."""
    ax = axes_for(ax)
    values = np.linspace(*span, _POINTS)
    corrected = curve.at(values)
    band, limits = f"{100 * (1 - alpha):g}% interval", corrected.interval(alpha)
    if np.isinf(limits).any():
        ax.axvspan(*span, color="0.88", label=f"{band}: unbounded")
    else:
        ax.fill_between(values, *limits.T, color="0.88", label=band)
    ax.plot(values, corrected.values, color="black")
    ax.plot(0, curve.joint.values[0], "s", color="black", label="as reported")
    ax.axhline(null, color="0.4", linewidth=1)
    for (name, value), style in zip(marks.items(), ("--", ":"), strict=False):
        if span[0] <= value <= span[1]:
            ax.axvline(value, color="black", linestyle=style, label=f"{name}: {value:.3g}")
    if comparator is not None:
        ax.axhline(comparator, color="0.5", linestyle="-.", label="comparator estimate")
    label(ax, *labels)
    legend(ax)
    return ax


def two_way_plot(
    ax: Axes | None,
    at: Callable[[FloatArray, FloatArray], Estimate],
    span: tuple[float, float],
    alpha: float,
    labels: tuple[str, str],
    null: float,
) -> Axes:
    """Draw the effect over both arms' shifts, shading where its interval includes the null."""
    ax = axes_for(ax)
    shifts = np.linspace(*span, _POINTS)
    rows = [at(shifts, np.full(_POINTS, control)) for control in shifts]
    effects = np.array([row.values for row in rows])
    margins = np.array([((row.interval(alpha) - null) * [1, -1]).max(axis=1) for row in rows])
    # An unbounded interval includes the null everywhere.
    margins = np.where(np.isinf(margins), -1.0, margins)
    if margins.min() < 0:
        ax.contourf(shifts, shifts, margins, [margins.min() - 1, 0], colors="0.85")
    if margins.min() < 0 < margins.max():
        ax.contour(shifts, shifts, margins, [0], colors="black", linewidths=2)
    lines = ax.contour(shifts, shifts, effects, colors="0.35", linewidths=0.8, linestyles="solid")
    ax.clabel(lines, fontsize="small")
    ax.plot(0, 0, "s", color="black")
    level = f"{100 * (1 - alpha):g}%"
    included = f"its {level} interval includes {f'{null:g}' if null else 'zero'}"
    label(ax, *labels, f"Lines: the effect. Grey: {included}. Square: as reported")
    return ax

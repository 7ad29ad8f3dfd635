"""Estimates with their intervals: one to a row, or along a time axis."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...core.records import Record, Study
from ..render.numbers import column_format
from ..words import Words
from .axes import axes_for, label, label_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Marker:
    """How a row's estimate is drawn."""

    shape: str = "s"
    fill: str = "black"


def effect_label(records: Iterable[Record], exponentiated: bool = False) -> str:
    """Return the name of the axis on which these fits' effects are drawn."""
    studies = [record.analysis.study for record in records]
    outcomes = {Words(study, plain=True)(study.outcome_name) for study in studies}
    outcome = outcomes.pop() if len(outcomes) == 1 else "each outcome"
    return f"Effect on {outcome}" + ", exponentiated" * exponentiated


def _remark(frame: pd.DataFrame, alpha: float) -> str:
    joint = "simultaneous_lower" in frame
    dashed = "; dashed: unbounded" * bool(np.isinf(frame["upper"].astype(float)).any())
    return f"({100 * (1 - alpha):g}% intervals" + "; grey: simultaneous" * joint + f"{dashed})"


def _draw(
    ax: Axes, row: pd.Series, position: float, marker: Marker, vertical: bool = False
) -> bool:
    """Draw one estimate with its intervals, and say whether its own has limits."""
    order = slice(None, None, -1 if vertical else 1)
    across = ax.axvline if vertical else ax.axhline
    if "simultaneous_lower" in row:
        band = row[["simultaneous_lower", "simultaneous_upper"]].to_numpy(float)
        style: dict[str, Any] = {"color": "0.7", "linewidth": 5, "solid_capstyle": "butt"}
        if np.isinf(band).any():
            across(position, **style)
        else:
            ax.plot(*[band, [position] * 2][order], **style)
    limits = row[["lower", "upper"]].to_numpy(float)
    if np.isinf(limits).any():
        across(position, color="black", linestyle="--", linewidth=1)
    bounded = bool(np.isfinite(limits).all())
    reach = np.abs(limits - row["estimate"])[:, None] if bounded else None
    x, y = [row["estimate"], position][order]
    xerr, yerr = [reach, None][order]
    ax.errorbar(
        x, y, yerr, xerr, marker=marker.shape, color="black", markerfacecolor=marker.fill, capsize=3
    )
    return bounded


def forest(
    ax: Axes | None,
    frame: pd.DataFrame,
    quantity: str,
    alpha: float,
    *,
    markers: Sequence[Marker] | None = None,
    headings: Collection[int] = (),
    ratios: bool = False,
    title: str = "",
    texts: Sequence[str] | None = None,
) -> Axes:
    """Draw ``estimate``, ``lower``, ``upper`` and any simultaneous limits, and no effect.

    The rows at the positions in ``headings`` have only a name. ``ratios`` get a log scale. Each
    row has its numbers written beside it, or else its own of the ``texts``.
    """
    names = [str(name) for name in frame.index]
    ax = axes_for(ax, names)
    limits = frame[["lower", "upper"]].to_numpy(dtype=float)
    if ratios and not (limits <= 0).any():
        ax.set_xscale("log")
    ax.axvline(float(ratios), color="0.4", linewidth=1)
    write = column_format(frame["estimate"], (frame["upper"] - frame["lower"]) / 4, digits=2)
    for position, (_, row) in enumerate(frame.iterrows()):
        text = ""
        if position not in headings:
            bounded = _draw(ax, row, position, markers[position] if markers else Marker())
            interval = f" ({write(row['lower'])}, {write(row['upper'])})" if bounded else ""
            interval += " (unbounded)" * bool(np.isinf(row["upper"]))
            text = write(row["estimate"]) + interval
        if text := texts[position] if texts else text:
            beside = ax.get_yaxis_transform()
            ax.text(1.02, position, text, transform=beside, va="center", parse_math=False)

    label_rows(ax, names, headings)
    # A vertical line does not count towards the limits by itself.
    ax.update_datalim([(float(ratios), 0)])
    ax.autoscale_view(scaley=False)
    _few_ticks(ax)
    label(ax, f"{quantity} {_remark(frame, alpha)}", title=title)
    return ax


def _few_ticks(ax: Axes) -> None:
    """Use few ticks, in plain numbers, since the rows' names and values leave the axes narrow."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    low, high = ax.get_xlim()
    if ax.get_xscale() == "log" and high > 5 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,)))
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def as_times(names: Sequence[Hashable]) -> tuple[list[float], str] | None:
    """Return the times and the name of their axis, if the names are all durations or numbers."""
    durations = [name for name in names if isinstance(name, timedelta | np.timedelta64)]
    if durations:
        times, axis = [pd.Timedelta(each) / pd.Timedelta(days=1) for each in durations], "Day"
    else:
        times = [float(name) for name in names if isinstance(name, int | float | np.number)]
        axis = "Landmark time"
    # No landmark is at time zero, so such numbers only count the fits.
    return (times, axis) if len(times) == len(names) and min(times) > 0 else None


def over_time(
    ax: Axes | None,
    frame: pd.DataFrame,
    times: Sequence[float],
    unit: str,
    study: Study,
    quantity: str,
    alpha: float,
) -> Axes:
    """Draw the estimates at their times. No line joins them, since each has its own survivors."""
    ax = axes_for(ax)
    ax.axhline(0, color="0.4", linewidth=1)
    for time, (_, row) in zip(times, frame.iterrows(), strict=True):
        _draw(ax, row, time, Marker(), vertical=True)
    ax.update_datalim([(min(times), 0)])
    ax.margins(x=0.1)
    title = Words(study, plain=True)("Each effect is among its own survivors")
    label(ax, unit, f"{quantity} {_remark(frame, alpha)}", title)
    if np.diff(sorted(times)).min(initial=np.inf) > np.ptp(times) / 10:
        ax.set_xticks(sorted(times), [f"{time:g}" for time in sorted(times)])
    return ax

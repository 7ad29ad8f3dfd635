"""Estimates with their intervals: one to a row, or along a time axis."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...core.records import Record, Study
from ..render.numbers import column_format
from ..words import Words
from .axes import axes_for, label, label_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAYS = {"Day": 1.0, "Week": 7.0, "Month": 365.25 / 12, "Year": 365.25}
_TIME = re.compile(r"(day|week|month|year)s?[ _]?([\d.]+)|([\d.]+)[ _-]?(day|week|month|year)s?")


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
) -> Axes:
    """Draw ``estimate``, ``lower``, ``upper`` and any simultaneous limits, and no effect.

    The rows at the positions in ``headings`` have only a name. ``ratios`` get a log scale.
    """
    names = [str(name) for name in frame.index]
    ax = axes_for(ax, names)
    limits = frame[["lower", "upper"]].to_numpy(dtype=float)
    if ratios and not (limits <= 0).any():
        ax.set_xscale("log")
    ax.axvline(float(ratios), color="0.4", linewidth=1)
    write = column_format(frame["estimate"], (frame["upper"] - frame["lower"]) / 4, digits=2)
    for position, (_, row) in enumerate(frame.iterrows()):
        if position in headings:
            continue
        bounded = _draw(ax, row, position, markers[position] if markers else Marker())
        interval = f" ({write(row['lower'])}, {write(row['upper'])})" if bounded else ""
        interval += " (unbounded)" * bool(np.isinf(row["upper"]))
        text = write(row["estimate"]) + interval
        ax.text(1.02, position, text, transform=ax.get_yaxis_transform(), va="center")

    label_rows(ax, names, headings)
    # A vertical line does not count towards the limits by itself.
    ax.update_datalim([(float(ratios), 0)])
    ax.autoscale_view(scaley=False)
    label(ax, f"{quantity} {_remark(frame, alpha)}", title=title)
    return ax


def as_times(names: Sequence[Hashable]) -> tuple[list[float], str | None] | None:
    """Return the times and their unit if names are numbers, durations, or like "year 1".

    Names in several units are put on one scale, which has no unit to show.
    """
    read = []
    for name in names:
        found = _TIME.fullmatch(name.strip().lower()) if isinstance(name, str) else None
        if isinstance(name, timedelta | np.timedelta64):
            read.append((pd.Timedelta(name) / pd.Timedelta(days=1), "Day"))
        elif isinstance(name, Real) and not isinstance(name, bool):
            read.append((float(name), "Landmark time"))
        elif found and re.fullmatch(r"\d+(\.\d+)?", found[2] or found[3]):
            read.append((float(found[2] or found[3]), (found[1] or found[4]).capitalize()))
    units = {unit for _, unit in read}
    is_mixed = len(units) > 1 and units <= _DAYS.keys()
    if is_mixed:
        shortest = min(units, key=_DAYS.__getitem__)
        read = [(time * _DAYS[unit] / _DAYS[shortest], shortest) for time, unit in read]
        units = {shortest}
    times = [time for time, _ in read]
    # No landmark is at time zero, so such numbers only count the fits.
    are_times = len(set(times)) == len(names) and len(units) == 1 and min(times) > 0
    return (times, None if is_mixed else units.pop()) if are_times else None


def over_time(
    ax: Axes | None,
    frame: pd.DataFrame,
    times: Sequence[float],
    unit: str | None,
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
    label(ax, unit or "Time", f"{quantity} {_remark(frame, alpha)}", title)
    if unit is None:
        ax.set_xticks(times, list(map(str, frame.index)))
    elif np.diff(sorted(times)).min(initial=np.inf) > np.ptp(times) / 10:
        ax.set_xticks(sorted(times), [f"{time:g}" for time in sorted(times)])
    return ax

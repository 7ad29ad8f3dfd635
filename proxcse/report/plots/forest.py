"""Estimates with their intervals, one to a row."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.records import Record
from ..render.numbers import column_format
from .axes import axes_for, label, label_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Marker:
    """How a row's estimate is drawn."""

    shape: str = "s"
    fill: str = "black"


def effect_label(records: Iterable[Record]) -> str:
    """Return the name of the axis on which these fits' effects are drawn."""
    outcomes = {record.analysis.study.outcome for record in records}
    return f"Effect on {outcomes.pop() if len(outcomes) == 1 else 'each outcome'}"


def forest(
    ax: Axes | None,
    frame: pd.DataFrame,
    quantity: str,
    alpha: float,
    *,
    markers: Sequence[Marker] | None = None,
    null: float = 0.0,
    title: str = "",
) -> Axes:
    """Draw ``estimate``, ``lower``, ``upper`` and any simultaneous limits, and no effect."""
    ax = axes_for(ax, len(frame))
    ax.axvline(null, color="0.4", linewidth=1)
    write = column_format(frame["estimate"], (frame["upper"] - frame["lower"]) / 4, digits=2)
    joint = "simultaneous_lower" in frame
    texts = []
    for position, (_, row) in enumerate(frame.iterrows()):
        marker = markers[position] if markers else Marker()
        if joint:
            limits = row[["simultaneous_lower", "simultaneous_upper"]]
            ax.plot(limits, [position] * 2, color="0.7", linewidth=5, solid_capstyle="butt")
        bounded = np.isfinite(row[["lower", "upper"]].astype(float)).all()
        reach = [[row["estimate"] - row["lower"]], [row["upper"] - row["estimate"]]]
        ax.errorbar(
            row["estimate"],
            position,
            xerr=reach if bounded else None,
            marker=marker.shape,
            color="black",
            markerfacecolor=marker.fill,
            capsize=3,
        )
        interval = f" ({write(row['lower'])}, {write(row['upper'])})" if bounded else ""
        texts.append(write(row["estimate"]) + interval)

    label_rows(ax, [str(name) for name in frame.index])
    for position, text in enumerate(texts):
        ax.text(1.02, position, text, transform=ax.get_yaxis_transform(), va="center")
    # A vertical line does not count towards the limits by itself.
    ax.update_datalim([(null, 0)])
    ax.autoscale_view(scaley=False)
    remark = f"{100 * (1 - alpha):g}% intervals" + "; grey: simultaneous" * joint
    label(ax, f"{quantity} ({remark})", title=title)
    return ax

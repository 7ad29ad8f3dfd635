"""The plot of standardised differences, before and after weighting."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.records import Analysis
from ...diagnostics.averages import balance_table
from ...diagnostics.balance import BALANCE_COLUMNS
from ..words import Words
from .axes import axes_for, label, label_rows, legend, legend_entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The usual rule of thumb for a standardised difference that is small enough.
BALANCED = 0.1
_MOST_ROWS = 30


def to_be_balanced(analysis: Analysis) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the differences of the columns that the weights aim at, and those of Z."""
    frame = pd.DataFrame(balance_table(analysis)).T
    study = analysis.study
    of_z = {factor.name for term in study.terms["Z"] for factor in study.factors_of(term)}
    in_z = [
        analysis.method.proximal and study.factors_of(name)[0].name in of_z for name in frame.index
    ]
    return frame[~np.array(in_z)], frame[np.array(in_z)]


def _least_balanced(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame.index.isin(frame.abs().max(axis=1).fillna(0).nlargest(_MOST_ROWS).index)]


def balance_plot(ax: Axes | None, analysis: Analysis) -> Axes:
    """Draw each column's differences, with those of Z apart and in grey."""
    analysis.require("balance")
    study = analysis.study
    words = Words(study, plain=True)
    everything, all_of_z = to_be_balanced(analysis)
    aimed, of_z = _least_balanced(everything), _least_balanced(all_of_z)
    rows = list(map(words.name, aimed.index))
    headings = [len(rows)] * bool(len(of_z))
    rows += ["Not meant to balance"] * len(headings) + list(map(words.name, of_z.index))
    ax = axes_for(ax, [*rows, *[""] * (aimed.shape[1] // 2 + 1)])
    ax.fill_betweenx([-0.5, len(aimed) - 0.5], -BALANCED, BALANCED, color="0.92", linewidth=0)
    ax.axvline(0, color="0.4", linewidth=1)
    for position in headings:
        ax.axhline(position - 0.5, color="0.4", linewidth=0.8)

    weighted = {
        "q0": study.arm_name(study.a_d),
        "q1": f"Survivors under {study.arm_name(1 - study.a_d)}",
    }
    for column in aimed:
        weight, stage = BALANCE_COLUMNS[str(column)]
        offset = 0.0 if study.randomized else {"q0": -0.15, "q1": 0.15}[weight]
        name = f"{words(weighted[weight])}, {stage} weighting"
        for part, first, colour in ((aimed, 0, "black"), (of_z, len(aimed) + 1, "0.6")):
            ax.plot(
                part[column],
                first + np.arange(len(part)) + offset,
                {"q0": "s", "q1": "o"}[weight],
                color=colour,
                markerfacecolor="white" if stage == "before" else colour,
                label=legend_entry(name) if part is aimed else None,
            )
    label_rows(ax, rows, headings)
    lines = [f"The {len(aimed)} least balanced of {len(everything)}"] * (
        len(aimed) < len(everything)
    )
    count = len(analysis.checked_fits)
    lines += [f"Each point averages {count} imputations"] * (count > 1)
    label(ax, "Standardised difference from the target", title="\n".join(lines))
    legend(ax, below=True)
    return ax

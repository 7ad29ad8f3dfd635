"""The forest plot of a main table, whose outcomes may have different units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.caveats import unmarked
from ...core.records import JointRecord
from ..estimate_tables import NARROW, NARROW_IN_PLOTS, starred, with_interval
from ..table_rows import has_headings, outcome_variances, row_names, rows_by_outcome
from .forest import as_times, effect_label, forest, over_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN = ["estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper"]


def table_forest(
    ax: Axes | None,
    joint: JointRecord,
    frame: pd.DataFrame,
    writers: Sequence[Callable[[float], str]],
    alpha: float,
) -> Axes:
    """Draw the rows of a ``summary_frame``. Several outcomes are drawn in their own SDs."""
    outcomes, title = rows_by_outcome(joint), NARROW_IN_PLOTS * (NARROW in frame)
    quantity = effect_label(joint.records)
    if (times := as_times(joint.labels)) is not None:
        return over_time(ax, frame, *times, joint.records[0].analysis.study, quantity, alpha)
    if len(outcomes) == 1:
        return forest(ax, starred(frame), quantity, alpha, title=title)
    names = starred(frame.set_axis(list(map(unmarked, row_names(joint)[1])))).index
    blocks, headings = [], []
    texts: list[str] = []
    for outcome in outcomes:
        rows = list(outcome.positions)
        sd = np.sqrt(outcome_variances(joint)[rows].mean())
        if has_headings(joint):
            blocks.append(pd.DataFrame(np.nan, [outcome.name], _DRAWN))
            headings.append(len(texts))
            texts.append("\n".join(outcome.details))
        blocks.append((frame[_DRAWN].iloc[rows] / sd).set_axis(names[rows]))
        texts += [with_interval(frame.iloc[j], writers[j]) for j in rows]
    quantity = "Effect, in SDs of its outcome; the figures are in its own units"
    return forest(
        ax, pd.concat(blocks), quantity, alpha, headings=headings, title=title, texts=texts
    )

"""What ``compare`` returns. It imports statsmodels, which is slow, so it is loaded late."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.records import Record
from .comparison import Layout, comparison_document, comparison_table, numbers_by_fit
from .estimate_tables import NARROW, NARROW_IN_PLOTS, starred
from .plots.forest import forest
from .ratio import effect_axis
from .render.statsmodels_summary import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Report):
    """Fits side by side, as a statsmodels ``Summary`` that also gives frames and a plot."""

    def __init__(self, records: Sequence[Record], names: Sequence[str], layout: Layout) -> None:
        super().__init__(comparison_document(records, names, layout))
        self._records = records
        self._names = names
        self._layout = layout

    def __reduce__(self) -> tuple[Any, ...]:
        return Comparison, (self._records, self._names, self._layout)

    def to_frame(self) -> pd.DataFrame:
        """Return the table's cells, with a column of text for each fit.

        In either style, rows keep names such as ``cse`` unless ``relabel`` gave them others.
        """
        header, *rows = self.tables[0].data
        if self._layout.style == "journal":
            table = comparison_table(self._records, self._names, self._layout, plain=False)
            header, *rows = table.all_rows
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], header[1:])

    def summary_frame(self) -> pd.DataFrame:
        """Return the numbers, with a row for each fit and estimate."""
        frames = numbers_by_fit(self._records, self._layout, self._layout.rows)
        return pd.concat(frames, keys=self._names, names=["fit", "row"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each fit's cse with its interval, on ``ax`` or a new figure."""
        layout = self._layout
        frame = pd.concat(numbers_by_fit(self._records, layout, ["cse"]))
        return forest(
            ax,
            starred(frame.set_axis(list(self._names))),
            effect_axis(self._records, layout.exponentiate),
            layout.alpha,
            ratios=layout.exponentiate,
            title=NARROW_IN_PLOTS * (NARROW in frame),
        )

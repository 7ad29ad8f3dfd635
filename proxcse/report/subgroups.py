"""The table of effects within the levels of a baseline covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.records import Record
from ..core.seeds import Purpose, Seed
from ..diagnostics.rules.warnings import fit_warnings
from ..inference.bootstrap import DEFAULT_DRAWS, bootstrap_interval
from ..inference.estimates import subgroup_effects
from ..inference.hypotheses import Heterogeneity, heterogeneity_test
from ..inference.subgroups import Bins, subgroup_levels
from .estimate_tables import equality_sentence, simultaneous_frame, simultaneous_table
from .plots.forest import forest
from .printable import Printable
from .render.document import Document

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SubgroupEffects(Printable):
    """The effect within each level of a baseline covariate. Print it to see all."""

    def __init__(self, record: Record, variable: str, bins: Bins, alpha: float) -> None:
        analysis = record.analysis
        levels = subgroup_levels(analysis, variable, bins)
        usable = [j for j in range(len(levels.labels)) if j not in levels.too_small]
        self._record = record
        self._variable = variable
        self._alpha = alpha
        self._too_small = list(levels.too_small.values())
        self._estimate = subgroup_effects(analysis, levels.codes, usable)
        rng = Seed(analysis.method.entropy).child(Purpose.MULTIPLIERS).generator()
        groups = analysis.fits[0].units.groups
        limits = bootstrap_interval(self._estimate, groups, alpha, True, DEFAULT_DRAWS, rng)
        sizes = np.bincount(levels.codes[0], minlength=len(levels.labels))
        labels = [levels.labels[j] for j in usable]
        frame = simultaneous_frame(self._estimate, labels, alpha, limits, sizes[usable])
        self._frame = frame.reindex(levels.labels).assign(n=sizes).rename_axis(variable)

    def summary_frame(self) -> pd.DataFrame:
        """Return each level's estimate, with pointwise and simultaneous limits."""
        return self._frame.copy()

    @property
    def heterogeneity(self) -> Heterogeneity:
        """The test of equal effects, with ``statistic``, ``df`` and ``pvalue``."""
        return heterogeneity_test(self._estimate)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the levels' effects with both kinds of interval, on ``ax`` or a new figure."""
        quantity = f"Effect on {self._record.analysis.study.outcome}"
        return forest(ax, self._frame, quantity, self._alpha, title=f"By {self._variable}")

    def _document(self) -> Document:
        level = f"{100 * (1 - self._alpha):g}%"
        return Document(
            f"Conditional Separable Effect by {self._variable}",
            [
                simultaneous_table(self._variable, self._frame),
                equality_sentence(self.heterogeneity),
            ],
            [
                f"Limits are at {level}. The last two columns are simultaneous for all levels.",
                *self._too_small,
                *(text for _, text in fit_warnings(self._record)),
            ],
        )

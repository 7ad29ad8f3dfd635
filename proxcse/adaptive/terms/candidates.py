"""The curves and steps that are tried for one column."""

from __future__ import annotations

import numpy as np

from ...core.arrays import FloatArray, IntArray
from ..tuning import TUNING
from .basis_functions import Hinge, Power, Step, Term, smooth
from .scales import ScaledColumns, mirrored


class Candidates:
    """The terms of one column, with cuts and knots at its quantiles on ``data``."""

    def __init__(self, column: int, data: ScaledColumns) -> None:
        self._column = column
        self._data = data
        self._scale = data.scales[column]
        self._ordered = np.sort(data.raw(column))

    def coarse(self) -> list[Term]:
        """Return a few terms, enough to show whether the column deserves a closer look."""
        return [*self._curves(), *self._steps(self._quantiles(TUNING.coarse_groups))]

    def fine(self) -> list[Term]:
        """Return all the terms."""
        return [*self._curves(), *self._hinges(), *self._steps(self._quantiles(TUNING.fine_groups))]

    def near(self, step: Step) -> list[Term]:
        """Return a step and its neighbours, which lie between the cuts of :meth:`fine`."""
        count = len(self._ordered)
        reach = count / TUNING.fine_groups * np.linspace(-1, 1, TUNING.cuts_near_a_step + 1)
        positions = self._ordered.searchsorted(step.cut) + np.round(reach).astype(int)
        return [step, *self._steps(positions)]

    def _quantiles(self, n_groups: int) -> IntArray:
        """Return how many rows lie below each cut."""
        count = len(self._ordered)
        return mirrored(np.arange(1, (n_groups + 1) // 2) * count // n_groups, count)

    def _curves(self) -> list[Term]:
        curves: list[Term] = [Power(self._column, 2)]
        # On three values, a cube is a sum of the lower powers.
        if self._scale.n_distinct > 3:
            curves.append(smooth(self._column, self._data, 3))
        if self._scale.skewed:
            curves += [smooth(self._column, self._data, exponent) for exponent in (1, 2)]
        return curves

    def _steps(self, positions: IntArray) -> list[Term]:
        ordered = self._ordered
        inside = positions[(positions > 0) & (positions < len(ordered))]
        # A position among tied values gives a cut on each side of them.
        edges = np.union1d(
            ordered.searchsorted(ordered[inside], "left"),
            ordered.searchsorted(ordered[inside - 1], "right"),
        )
        edges = edges[(edges > 0) & (edges < len(ordered))]
        cuts: FloatArray = (ordered[edges - 1] + ordered[edges]) / 2
        return [Step(self._column, cut) for cut in cuts.tolist()]

    def _hinges(self) -> list[Term]:
        count = len(self._ordered)
        positions = np.clip(self._quantiles(TUNING.knot_groups), 1, count - 1)
        knots = (self._ordered[positions - 1] + self._ordered[positions]) / 2
        scores = self._scale.score(knots) if self._scale.skewed else self._scale.line(knots)
        # A hinge slopes away from the median, so that it is zero on most rows.
        sides = (2 * positions > count).tolist()
        hinges = zip(knots.tolist(), scores.tolist(), sides, strict=True)
        return [Hinge(self._column, *each) for each in dict.fromkeys(hinges)]

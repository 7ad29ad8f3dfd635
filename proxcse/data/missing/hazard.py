"""The rate of the event in one arm, given the baseline and the visits so far.

Time is cut into pieces. In piece k, a patient with the predictors x has the rate
exp(a_k + b'x). With the event d and the time at risk t in each piece, the log likelihood is the
sum of d log(rate) - t rate, as in a Poisson regression with the offset log t.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray

# Weak normal priors keep the draws finite where events are few. These are the SDs of each a_k
# about the crude log rate, and of b'x.
_LEVEL_SD = 1.5
_INDEX_SD = 2.0
# The rate may change between visits too, after each fifth of the events if those are this many.
_EVENTS_PER_PIECE = 10
_MOST_PIECES = 5
_NEWTON_STEPS = 30
# A step of this squared length, in posterior SDs, is lost in the draw.
_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Rates:
    """One draw of the a_k and of b."""

    levels: FloatArray
    slopes: FloatArray


class Hazard:
    """Each patient's time at risk and event, as (piece, patient), and draws of their model.

    The visits' ``times`` start with that of baseline, and bound the intervals. ``interval`` says
    which of those holds each piece, and ``unseen`` is the time in it after a patient left.
    """

    def __init__(self, times: FloatArray, ends: FloatArray, had_event: BoolArray) -> None:
        had_event = had_event & (ends <= times[-1])
        n_pieces = min(had_event.sum() // _EVENTS_PER_PIECE, _MOST_PIECES)
        quantiles = (
            np.quantile(ends[had_event], np.arange(1, n_pieces) / n_pieces) if n_pieces else []
        )
        cuts = np.unique(np.clip([*times, *quantiles], times[0], None))
        self.interval = times.searchsorted(cuts[1:]) - 1
        lengths = np.diff(cuts)[:, None]
        ends = _with_ties_at_midpoints(ends, had_event, cuts)
        self.at_risk = np.clip(ends - cuts[:-1, None], 0, lengths)
        piece_of_end = np.maximum(cuts.searchsorted(ends) - 1, 0)
        self.events = had_event & (piece_of_end == np.arange(len(lengths))[:, None])
        # As in a Kaplan-Meier curve, nobody has the event before the first who is seen to.
        has_begun = np.bincount(self.interval, self.events.sum(axis=1)).cumsum()[self.interval] > 0
        self.unseen = (lengths - self.at_risk) * ~had_event * has_begun[:, None]
        self.at_risk *= has_begun[:, None]
        self._crude = np.log(max(had_event.sum(), 1) / max(self.at_risk.sum(), lengths.sum()))
        self._mode: FloatArray | None = None

    def draw(self, predictors: Sequence[FloatArray], rng: np.random.Generator) -> Rates:
        """Draw from the normal law at the posterior's mode, given each interval's predictors."""
        n_pieces, n_slopes = len(self.interval), len(predictors[0])
        piece, patient = np.nonzero((self.at_risk > 0) | self.events)
        slopes = np.array(predictors)[self.interval[piece], :, patient]
        x = np.hstack([np.eye(n_pieces)[piece], slopes])
        d, t = self.events[piece, patient], self.at_risk[piece, patient]
        centre = np.repeat([self._crude, 0.0], [n_pieces, n_slopes])
        precision = np.repeat(
            [_LEVEL_SD**-2, max(n_slopes / _INDEX_SD**2, 1)], [n_pieces, n_slopes]
        )
        mode = centre if self._mode is None else self._mode
        for _ in range(_NEWTON_STEPS):
            expected = t * np.exp(x @ mode)
            gradient = (d - expected) @ x - precision * (mode - centre)
            information = (x.T * expected) @ x + np.diag(precision)
            step = np.linalg.solve(information, gradient)
            # A step that multiplies some rate by much would overshoot.
            mode = mode + step / max(np.abs(x @ step).max(initial=0.0) / 2, 1.0)
            if step @ gradient < _TOLERANCE:
                break
        self._mode = mode
        root = np.linalg.cholesky(information)
        drawn = mode + np.linalg.solve(root.T, rng.standard_normal(len(mode)))
        return Rates(drawn[:n_pieces], drawn[n_pieces:])

    def log_likelihood(
        self, rates: Rates, interval: int, patients: IntArray, predictors: FloatArray
    ) -> FloatArray:
        """Return that of what was seen in an interval, given (predictor, patient)."""
        pieces = self.interval == interval
        index = rates.slopes @ predictors
        exposure = np.exp(rates.levels[pieces]) @ self.at_risk[pieces][:, patients]
        return np.asarray(
            self.events[pieces][:, patients].any(axis=0) * index - exposure * np.exp(index)
        )

    def unseen_hazard(self, rates: Rates, interval: int, predictors: FloatArray) -> FloatArray:
        """Return each patient's cumulative hazard over the part of an interval after they left."""
        pieces = self.interval == interval
        exposure = np.exp(rates.levels[pieces]) @ self.unseen[pieces]
        return np.asarray(exposure * np.exp(rates.slopes @ predictors))


def _with_ties_at_midpoints(ends: FloatArray, had_event: BoolArray, cuts: FloatArray) -> FloatArray:
    """Move events that share a time halfway back to the event or cut before, as a life table does.

    They were noticed together, at a yearly wave say, and happened at some time since. Counting
    them as at risk throughout would turn a risk of 30% into one of 26%.
    """
    times, counts = np.unique(ends[had_event], return_counts=True)
    marks = np.union1d(times, cuts)
    before = marks[np.maximum(marks.searchsorted(ends) - 1, 0)]
    return np.where(had_event & np.isin(ends, times[counts > 1]), (before + ends) / 2, ends)

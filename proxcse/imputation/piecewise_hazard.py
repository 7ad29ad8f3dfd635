"""The rate of the event in one arm, given the baseline and the visits so far.

Time is cut into pieces. In piece k, a patient with the predictors x has the rate
exp(a_k + b'x). With the event d and the time at risk t in each piece, the log likelihood is the
sum of d log(rate) - t rate, as in a Poisson regression with the offset log t. Under a flat prior
on the a_k, the posterior of b is Cox's partial likelihood times its prior. Given b, each exp(a_k)
has a gamma law about Breslow's estimate (Kalbfleisch, 1978). So a piece without events adds none,
as in a Kaplan-Meier curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from .slice_sampling import N_NOISES, draw_parameters

# A weak normal prior keeps the slopes finite where events are few. This is the SD of b'x.
_INDEX_SD = 2.0
# The rate may change between visits too, after each fifth of the events if those are this many.
_EVENTS_PER_PIECE = 10
_MOST_PIECES = 5


@dataclass(frozen=True, eq=False)
class Rates:
    """One draw of each exp(a_k) and of b."""

    levels: FloatArray
    slopes: FloatArray


class _PartialLikelihood:
    """That of b, given (piece, predictor, patient), and the rest as (piece, patient)."""

    def __init__(self, x: FloatArray, at_risk: FloatArray, events: BoolArray) -> None:
        self._x, self._at_risk, self.counts = x, at_risk, events.sum(axis=1)
        self._totals = np.einsum("kpn,kn->p", x, events)

    def exposures(self, at: FloatArray) -> FloatArray:
        """Return t exp(b'x), as (piece, patient)."""
        return np.asarray(self._at_risk * np.exp(np.clip(at @ self._x, -100, 100)))

    def logarithm(self, at: FloatArray) -> float:
        of_risk_sets = self.counts @ np.log(self.exposures(at).sum(axis=1))
        return float(at @ self._totals - of_risk_sets)

    def derivatives(self, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        exposures = self.exposures(at)
        weighted = self._x * (exposures / exposures.sum(axis=1, keepdims=True))[:, None]
        means = weighted.sum(axis=2)
        covariances = weighted @ self._x.transpose(0, 2, 1) - means[:, None] * means[..., None]
        return self._totals - self.counts @ means, np.tensordot(self.counts, covariances, 1)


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
        self.unseen = (lengths - self.at_risk) * ~had_event
        self._eventful = np.flatnonzero(self.events.any(axis=1) & self.at_risk.any(axis=1))

    def draw(self, predictors: Sequence[FloatArray], rng: np.random.Generator) -> Rates:
        """Draw from the posterior, given each interval's predictors as (predictor, patient)."""
        pieces, levels = self._eventful, np.zeros(len(self.interval))
        slopes = np.zeros(len(predictors[0]))
        if len(pieces):
            x = np.array([predictors[interval] for interval in self.interval[pieces]])
            partial = _PartialLikelihood(x, self.at_risk[pieces], self.events[pieces])
            prior = np.eye(len(slopes)) * _INDEX_SD**2 / max(len(slopes), _INDEX_SD**2)
            noise = rng.standard_normal((N_NOISES, len(slopes)))
            (slopes,) = draw_parameters([partial], slopes, prior, noise, rng)
            levels[pieces] = rng.gamma(partial.counts) / partial.exposures(slopes).sum(axis=1)
        return Rates(levels, slopes)

    def log_likelihood(
        self, rates: Rates, interval: int, patients: IntArray, predictors: FloatArray
    ) -> FloatArray:
        """Return that of what was seen in an interval, given (predictor, patient)."""
        pieces = self.interval == interval
        index = rates.slopes @ predictors
        exposure = rates.levels[pieces] @ self.at_risk[pieces][:, patients]
        return np.asarray(
            self.events[pieces][:, patients].any(axis=0) * index - exposure * np.exp(index)
        )

    def unseen_hazard(self, rates: Rates, interval: int, predictors: FloatArray) -> FloatArray:
        """Return each patient's cumulative hazard over the part of an interval after they left."""
        pieces = self.interval == interval
        exposure = rates.levels[pieces] @ self.unseen[pieces]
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

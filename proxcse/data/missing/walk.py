"""One arm's courses, imputed visit by visit: first the event, then each column.

The model is a chain of regressions, each on the baseline and the visits before. A cycle draws
their coefficients, and then walks several candidate courses forward for each patient with a gap.
One is kept, in proportion to the likelihood of what was seen after the gap: later values, and
survival or the event. The present course competes too, which makes that an exact Gibbs step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from .courses import Courses, Repeated
from .hazard import Hazard
from .matching import Matching, order_of_levels
from .regression import Posterior, PredictorTable, draw_posterior

_CANDIDATES = 12


@dataclass(frozen=True, eq=False)
class VisitModel:
    """A draw of one reading's regression, whose ``pool`` has the values at ``sources``."""

    column: Repeated
    pool: PredictorTable
    sources: IntArray
    posterior: Posterior

    def draw(self, recipients: PredictorTable, rng: np.random.Generator) -> IntArray:
        """Return a position among the column's values for each recipient."""
        column, values = self.column, self.column.form[self.sources]
        usable = np.ones(len(self.pool.values), dtype=bool)
        matching = Matching(self.pool, recipients, usable, 1, rng)
        if column.measure.kind == "factor":
            codes = values.astype(np.intp)
            return self.sources[
                matching.factor(codes, order_of_levels(self.pool, codes, usable))[0]
            ]
        return column.support.nearest(matching.numbers(values, self.posterior, column.heaps)[0])


class Walk:
    """The present draw of an arm's values, as ``sources`` by (reading, patient), and its model.

    A gap is ``held`` if something that depends on it was seen later. Only those gaps enter the
    regressions and carry over to the next cycle, since the others tell nothing.
    """

    def __init__(
        self, courses: Courses, baseline: PredictorTable, rng: np.random.Generator
    ) -> None:
        self.courses, self.baseline, self._rng = courses, baseline, rng
        readings = courses.readings
        own, latest = np.array([[each.own, each.latest] for each in readings]).transpose(1, 0, 2)
        self._latest, self._seen = latest, own >= 0
        self._alive = np.array([courses.is_alive(each.time) for each in readings])
        self._gaps = ~self._seen & ~np.array([courses.is_dead(each.time) for each in readings])
        seen_later = np.cumsum(self._seen[::-1], axis=0)[::-1] > 0
        followed_on = [
            (each.time < courses.ends) & (each.time < courses.times[-1]) for each in readings
        ]
        self.held = self._gaps & self._alive & (latest < 0) & (seen_later | followed_on)
        self._hazard = Hazard(courses.times, courses.ends, courses.had_event)
        # The number of readings that precede each interval between visits.
        self._n_before = np.searchsorted(
            [each.time for each in readings], courses.times[:-1], "right"
        )

        # The first regressions have only what was seen, and the first walk has no rival.
        self.sources = np.where(
            self._seen, own, [rng.choice(each[each >= 0], len(each)) for each in own]
        )
        self._draw_model(self._seen & self._alive)
        self._walk(np.flatnonzero(self._gaps.any(axis=0)), n_candidates=1)

    def cycle(self) -> None:
        """Draw the model, and then the gaps, anew."""
        self._draw_model((self._seen & self._alive) | self.held)
        has_held = self.held.any(axis=0)
        self._walk(np.flatnonzero(has_held), _CANDIDATES)

    def complete(self) -> FloatArray:
        """Draw the gaps that tell nothing, and return when each patient had the event.

        An imputed event is put at the first visit that it precedes. Survivors get infinity.
        """
        self._walk(np.flatnonzero((self._gaps & ~self.held).any(axis=0)), 1, keeps_held=True)
        courses, values = self.courses, self.values(self.sources)
        when = np.where(courses.had_event, courses.ends, np.inf)
        left = self._rng.exponential(size=len(when))
        for interval, time in enumerate(courses.times[1:]):
            predictors = self._hazard_predictors(values, interval, slice(None))
            left -= self._hazard.unseen_hazard(self._rates, interval, predictors)
            when[left < 0] = np.minimum(when[left < 0], time)
        return when

    def values(self, sources: IntArray, patients: IntArray | slice = slice(None)) -> FloatArray:
        """Return what later visits are predicted from, given (reading, patient) or more axes."""
        return np.array([self._value(j, each, patients) for j, each in enumerate(sources)])

    def _value(self, j: int, sources: IntArray, patients: IntArray | slice) -> FloatArray:
        latest = self._latest[j, patients]
        return self.courses.readings[j].column.form[np.where(latest < 0, sources, latest)]

    def predictors(self, values: FloatArray, j: int, patients: IntArray) -> PredictorTable:
        """Return reading j's predictors, given these patients' values as (reading, patient)."""
        own = self.baseline.take(patients)
        stacked = np.vstack([own.values, self.courses.past(values, j)])
        return PredictorTable(stacked, own.clusters, own.n_clusters)

    def _hazard_predictors(
        self, values: FloatArray, interval: int, patients: IntArray | slice
    ) -> FloatArray:
        past = self.courses.past(values, self._n_before[interval], for_hazard=True)
        return np.vstack([self.baseline.values[1:, patients], past])

    def _draw_model(self, known: BoolArray) -> None:
        values = self.values(self.sources)
        self.regressions = []
        for j, reading in enumerate(self.courses.readings):
            patients = np.flatnonzero(known[j])
            pool, sources = (
                self.predictors(values[:, patients], j, patients),
                self.sources[j, patients],
            )
            usable = np.ones(len(pool.values), dtype=bool)
            posterior = draw_posterior(pool, reading.column.form[sources], usable, self._rng)
            self.regressions.append(VisitModel(reading.column, pool, sources, posterior))
        by_interval = [
            self._hazard_predictors(values, interval, slice(None))
            for interval in range(len(self._n_before))
        ]
        self._rates = self._hazard.draw(by_interval, self._rng)

    def _walk(self, patients: IntArray, n_candidates: int, keeps_held: bool = False) -> None:
        """Give these patients new courses. Of several candidates, the first is the present one."""
        if not len(patients):
            return
        everyone = np.tile(patients, n_candidates)
        sources, values = (
            self.sources[:, everyone],
            self.values(self.sources[:, everyone], everyone),
        )
        is_kept = np.arange(len(everyone)) < len(patients) * (keeps_held or n_candidates > 1)
        log_weights = np.zeros(len(everyone))
        for j, regression in enumerate(self.regressions):
            wanted = self.held[j, everyone] if n_candidates > 1 else self._gaps[j, everyone]
            new = np.flatnonzero(wanted & ~(is_kept & self.held[j, everyone]))
            if len(new):
                recipients = self.predictors(values[:, new], j, everyone[new])
                sources[j, new] = regression.draw(recipients, self._rng)
                values[j] = self._value(j, sources[j], everyone)
            if n_candidates > 1 and j and regression.column.measure.kind != "factor":
                seen = np.flatnonzero(self._seen[j, everyone] & self._alive[j, everyone])
                line = regression.posterior.drawn(
                    self.predictors(values[:, seen], j, everyone[seen])
                )
                errors = regression.column.form[sources[j, seen]] - line
                with_tails = regression.column.measure.kind == "continuous"
                log_weights[seen] += regression.posterior.log_density(errors, with_tails)
        if n_candidates > 1:
            for interval in range(1, len(self._n_before)):
                predictors = self._hazard_predictors(values, interval, everyone)
                log_weights += self._hazard.log_likelihood(
                    self._rates, interval, everyone, predictors
                )
        # The largest of the log weights plus Gumbel noise is a draw in proportion to the weights.
        noisy = (log_weights + self._rng.gumbel(size=len(everyone))).reshape(n_candidates, -1)
        self.sources[:, patients] = sources[
            :, noisy.argmax(axis=0) * len(patients) + np.arange(len(patients))
        ]

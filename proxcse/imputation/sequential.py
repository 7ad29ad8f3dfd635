"""One arm's courses, imputed visit by visit: first the event, then each column.

The model is a chain of regressions, each on the baseline and the visits before. A cycle draws
their coefficients. It then takes a few visits at a time, and walks several candidate courses
through them for each patient with a gap there. One is kept, in proportion to the likelihood of what
follows the gap: later values, and survival or the event. The present course competes too, which
makes that a Gibbs step.

The likelihood reaches as far as the gap is among a column's last values. Beyond that, a gap is only
a small part of the mean so far. Leaving that part out keeps the cost linear in the visits.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from .bayesian_regression import Pool, PredictorTable
from .conditional_laws import Law, draw_laws
from .histories import LAGS, Courses, Past
from .piecewise_hazard import Hazard

# Any number gives a valid step. More candidates mix faster, and each takes time.
_CANDIDATES = 12
# In a longer stretch, a patient has so many gaps that few candidates would fit them all.
_VISITS_IN_A_STRETCH = 4


class SequentialImputer:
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
        self._latest, seen = latest, own >= 0
        alive = np.array([courses.is_alive(each.time) for each in readings])
        self.gaps = ~seen & ~np.array([courses.is_dead(each.time) for each in readings])
        seen_later = np.cumsum(seen[::-1], axis=0)[::-1] > 0
        followed_on = [
            (each.time < courses.ends) & (each.time < courses.times[-1]) for each in readings
        ]
        self.held = self.gaps & alive & (latest < 0) & (seen_later | followed_on)
        self._known = (seen & alive) | self.held
        self._hazard = Hazard(courses.times, courses.ends, courses.had_event)
        # The number of readings that precede each interval between visits, and the reverse.
        self._n_before = np.searchsorted(
            [each.time for each in readings], courses.times[:-1], "right"
        )
        self._interval_after = {int(n): interval for interval, n in enumerate(self._n_before)}
        self._stretches = _stretches(courses)

        # The first regressions have only what was seen, and the first walk has no rival.
        self.sources = np.where(seen, own, [rng.choice(each[each >= 0], len(each)) for each in own])
        if self.held.any():
            (self.laws,) = _draw_laws(courses, [self.pools(seen & alive)], rng)
            self._draw_forward(self.held)

    def pools(self, known: BoolArray | None = None) -> list[Pool]:
        """Return each reading's rows to learn from: by default those seen or held."""
        known = self._known if known is None else known
        histories, readings = self._histories(), self.courses.readings
        return [
            Pool(predictors(self.baseline, histories[j]), each.column.form[self.sources[j]]).take(
                known[j]
            )
            for j, each in enumerate(readings)
        ]

    def advance(self, laws: Sequence[Law]) -> None:
        """Take each reading's new law, draw the hazard, and then the gaps that are held."""
        self.laws = laws
        self._rates = self._hazard.draw(self._by_interval(self._histories()), self._rng)
        history = Past.at_start(self.courses)
        for stretch, reach in self._stretches:
            patients = np.flatnonzero(self.held[stretch].any(axis=0))
            if len(patients):
                self._choose_courses(stretch, reach, patients, history)
            for j in stretch:
                history = history.then(self.courses.readings[j].column, self.values(j))

    def complete(self) -> FloatArray:
        """Draw the gaps that tell nothing, and return when each patient had the event.

        An imputed event is put at the first visit that it precedes. Survivors get infinity.
        """
        histories = self._draw_forward(self.gaps & ~self.held)
        courses = self.courses
        when = np.where(courses.had_event, courses.ends, np.inf)
        left = self._rng.exponential(size=len(when))
        for interval, predictors in enumerate(self._by_interval(histories)):
            left -= self._hazard.unseen_hazard(self._rates, interval, predictors)
            when[left < 0] = np.minimum(when[left < 0], courses.times[interval + 1])
        return when

    def values(self, j: int) -> FloatArray:
        """Return what each patient's later visits are predicted from, of reading j."""
        latest = self._latest[j]
        return self.courses.readings[j].column.form[np.where(latest < 0, self.sources[j], latest)]

    def _histories(self) -> list[Past]:
        """Return the history before each reading."""
        histories = [Past.at_start(self.courses)]
        for j, reading in enumerate(self.courses.readings[:-1]):
            histories.append(histories[j].then(reading.column, self.values(j)))
        return histories

    def _by_interval(self, histories: Sequence[Past]) -> list[FloatArray]:
        """Return the hazard's predictors, given the history before each reading."""
        return [_of_hazard(self.baseline, histories[n]) for n in self._n_before]

    def _draw_forward(self, gaps: BoolArray) -> list[Past]:
        """Draw these gaps from their past, and return the history before each reading."""
        histories = [Past.at_start(self.courses)]
        for j, reading in enumerate(self.courses.readings):
            if gaps[j].any():
                recipients = predictors(self.baseline, histories[j]).take(np.flatnonzero(gaps[j]))
                self.sources[j, gaps[j]] = self.laws[j].draw(recipients, 1, self._rng)[0]
            histories.append(histories[j].then(reading.column, self.values(j)))
        return histories

    def _choose_courses(
        self, stretch: range, reach: int, patients: IntArray, history: Past
    ) -> None:
        """Give these patients new values in a stretch, judged by the readings before ``reach``."""
        everyone = np.tile(patients, _CANDIDATES)
        baseline, history = self.baseline.take(everyone), history.take(everyone)
        # The first candidate is the present course.
        is_rival = np.arange(len(everyone)) >= len(patients)
        has_changed = np.zeros(len(everyone), dtype=bool)
        log_weights, candidates = np.zeros(len(everyone)), []
        for j in range(stretch.start, reach):
            column, law = self.courses.readings[j].column, self.laws[j]
            table, sources = predictors(baseline, history), self.sources[j, everyone]
            is_open = self.held[j, everyone] & (j in stretch)
            judging = np.flatnonzero(has_changed & self._known[j, everyone] & ~is_open)
            if len(judging):
                values = column.form[sources[judging]]
                log_weights[judging] += law.log_density(values, table.take(judging))
            if is_open.any():
                new = np.flatnonzero(is_open & is_rival)
                sources[new] = law.draw(table.take(new), 1, self._rng)[0]
                has_changed |= is_open
            candidates.append(sources)
            latest = self._latest[j, everyone]
            history = history.then(column, column.form[np.where(latest < 0, sources, latest)])
            if (interval := self._interval_after.get(j + 1)) is not None:
                log_weights += self._hazard.log_likelihood(
                    self._rates, interval, everyone, _of_hazard(baseline, history)
                )
        # The largest of the log weights plus Gumbel noise is a draw in proportion to the weights.
        noisy = (log_weights + self._rng.gumbel(size=len(everyone))).reshape(_CANDIDATES, -1)
        chosen = noisy.argmax(axis=0) * len(patients) + np.arange(len(patients))
        for j, sources in zip(stretch, candidates, strict=False):
            self.sources[j, patients] = sources[chosen]


def cycle(imputers: Sequence[SequentialImputer], rng: np.random.Generator) -> None:
    """Draw both arms' models, and then the gaps that are held, anew."""
    by_arm = _draw_laws(imputers[0].courses, [each.pools() for each in imputers], rng)
    for imputer, laws in zip(imputers, by_arm, strict=True):
        imputer.advance(laws)


def _draw_laws(
    courses: Courses, by_arm: Sequence[Sequence[Pool]], rng: np.random.Generator
) -> list[Sequence[Law]]:
    """Return laws as (arm, reading), given pools in that order."""
    laws = []
    for reading, *pools in zip(courses.readings, *by_arm, strict=True):
        column, usable = reading.column, np.ones(len(pools[0].table.values), dtype=bool)
        laws.append(draw_laws(column.measure.kind, column.support, pools, usable, rng))
    return list(zip(*laws, strict=True))


def predictors(baseline: PredictorTable, history: Past) -> PredictorTable:
    """Return those of the next reading."""
    values = np.vstack([baseline.values, *history.predictors()])
    return PredictorTable(values, baseline.clusters, baseline.n_clusters)


def _of_hazard(baseline: PredictorTable, history: Past) -> FloatArray:
    return np.vstack([baseline.values[1:], *history.predictors(for_hazard=True)])


def _stretches(courses: Courses) -> list[tuple[range, int]]:
    """Return the readings of each few visits, and the first reading that no longer lags them."""
    readings = courses.readings
    reaches = np.full(len(readings), len(readings))
    for column in {each.column for each in readings}:
        own = np.flatnonzero([each.column is column for each in readings])
        reaches[own[:-LAGS]] = own[LAGS:] + 1
    firsts = np.searchsorted(
        [each.time for each in readings], courses.times[1::_VISITS_IN_A_STRETCH]
    )
    bounds = zip(firsts, [*firsts[1:], len(readings)], strict=True)
    return [(range(first, stop), int(reaches[first:stop].max())) for first, stop in bounds]

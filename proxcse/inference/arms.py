"""Plain comparisons of the arms, among all the rows whose event is known."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.linearised import Linearised
from ..core.records import Cohort, Fit
from ..core.trial import Trial
from ..estimator.variance import Sampling
from .wald import Estimate


@dataclass(frozen=True, eq=False)
class CohortByArm:
    """A fit's cohort, with the weights of a ``trial`` if there is one."""

    cohort: Cohort
    treated: BoolArray
    trial: Trial | None

    @classmethod
    def of(cls, fit: Fit, a_d: int, *, adjusted: bool) -> CohortByArm:
        """Return the cohort weighted to any strata and, if ``adjusted``, as the fit is."""
        trial = fit.trial
        if trial is not None and not adjusted:
            trial = trial.stratified() if trial.strata.any() else None
        return cls.weighted(fit.cohort, trial, a_d)

    @classmethod
    def weighted(cls, cohort: Cohort, trial: Trial | None, a_d: int) -> CohortByArm:
        """Return a cohort with the factors of its trial, if it has one."""
        if trial is not None:
            cohort = replace(cohort, weights=cohort.weights * trial.factors[trial.cohort_rows])
        return cls(cohort, cohort.reference == bool(a_d), trial)

    @property
    def measured(self) -> BoolArray:
        """The survivors who have an outcome. They stand for all the survivors of their arm."""
        return self.cohort.alive & self.cohort.analysed

    def spread(self, of_analysed: FloatArray) -> FloatArray:
        """Return the analysed rows' values on the cohort's rows."""
        values = np.zeros(len(self.treated))
        values[self.cohort.analysed] = of_analysed
        return values

    def mean(self, values: FloatArray | BoolArray, rows: BoolArray) -> Linearised:
        """Return the weighted mean of these rows."""
        shares = self.cohort.weights * rows / (self.cohort.weights @ rows)
        # From one of the values, so that the mean of a constant is exact.
        origin = float(values[rows.argmax()])
        mean = origin + float(shares @ (values - origin))
        return Linearised.one("mean", mean, shares * (values - mean))

    def survival(self) -> tuple[Linearised, Linearised]:
        """Return the share who survive under treatment, and under control."""
        alive = self.cohort.alive
        return self.mean(alive, self.treated), self.mean(alive, ~self.treated)

    def estimate(self, entries: Linearised) -> Estimate:
        """Return entries that were computed from these rows, with their uncertainty."""
        return Estimate.sampled(entries, Sampling(self.cohort, self.trial))

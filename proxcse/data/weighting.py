"""Weighting a trial's arms to its strata, and to any covariates that its allocation follows.

Each arm is post-stratified to the whole trial (Miratrix, Sekhon and Yu, 2013). ``allocation`` finds
such covariates, and ``subclassification`` makes strata of them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.records import Covariate, SmallTable
from ..core.trial import Trial
from .allocation import allocation_table, differ_together, weighted_by
from .strata import PooledStrata, variance_groups
from .subclassification import classes_by_chance, pooled_within


@dataclass(frozen=True, eq=False)
class Weighting:
    """What the weights of the randomized rows are computed from. The analysed come first.

    ``weights`` are the user's, and are read only on the ``cohort_rows``. If the trial
    ``loses_many`` after randomization, they may stand for the lost. The ``covariates`` hold NaN in
    their gaps.
    """

    n_analysed: int
    reference: BoolArray
    treated: BoolArray
    weights: FloatArray
    clusters: IntArray | None
    cohort_rows: IntArray
    loses_many: bool
    strata: PooledStrata
    covariates: Mapping[str, Covariate]

    @cached_property
    def allocation(self) -> SmallTable:
        """How well each covariate predicts the arm, once the weights and strata are allowed for."""
        trial = self._as_declared
        weights, together = trial.weights * trial.factors, differ_together(self.covariates, trial)
        return allocation_table(self.covariates, self.treated, weights, self.clusters, together)

    @cached_property
    def trial(self) -> Trial:
        """The trial, weighted by the values that were recorded."""
        found = {name: self.covariates[name] for name in weighted_by(self.allocation)}
        return self._by(found) if found else self._as_declared

    @property
    def awaits_imputation(self) -> bool:
        """Whether the sample gets its factors only once its gaps are filled.

        Imputation reads the weights. If they rested on a variable with gaps, they would reveal its
        recorded values, and mislead about the others.
        """
        return self._has_gaps([*weighted_by(self.allocation), *self.strata.names])

    def completed(self, analysed: Mapping[str, Covariate]) -> Trial:
        """Return the trial weighted by these values of the analysed rows, imputed ones included."""
        names = [*weighted_by(self.allocation), *self.strata.predictors]
        if not self._has_gaps(names):
            return self.trial
        filled = {}
        for name in (name for name in names if name in analysed):
            values = self.covariates[name].values.copy()
            values[: self.n_analysed] = analysed[name].values
            filled[name] = replace(analysed[name], values=values)
        return self._by(filled)

    def _has_gaps(self, names: Sequence[str]) -> bool:
        own = (each.values for name, each in self.covariates.items() if name in names)
        return any(np.isnan(values[: self.n_analysed]).any() for values in own)

    @cached_property
    def _as_declared(self) -> Trial:
        return self._within(self.strata.codes)

    def _by(self, covariates: Mapping[str, Covariate]) -> Trial:
        """Return the trial whose strata are split by the chance of treatment, given these."""
        predictors = {**self.strata.predictors, **covariates}
        weights = self._as_declared.weights
        classes = classes_by_chance(list(predictors.values()), self.treated, weights)
        return self._within(pooled_within(classes, self.strata.codes, self.treated))

    def _within(self, strata: IntArray) -> Trial:
        weights = self._base_weights(strata)
        trial = Trial(
            reference=self.reference,
            weights=weights / weights.mean(),
            groups=variance_groups(self.clusters, strata, self.reference),
            strata=strata,
            cohort_rows=self.cohort_rows,
            columns=np.empty((len(strata), 0)),
            penalties=np.empty((2, 0)),
            factors=np.ones(len(strata)),
        )
        return trial.stratified() if strata.any() else trial

    def _base_weights(self, strata: IntArray) -> FloatArray:
        """Return the weights under which the allocation is counted and the baseline is balanced.

        They are the user's, unless those may stand for the lost. Balancing with such weights would
        count the lost twice. So the rows of an arm and stratum then share their total equally,
        which leaves the weighted allocation as it is.
        """
        own = self.weights[self.cohort_rows]
        if np.ptp(own) == 0 or (self.loses_many and not strata.any()):
            return np.ones(len(strata))
        cells = 2 * strata + self.reference
        totals = np.bincount(cells[self.cohort_rows], own, cells.max() + 1)
        counts = np.bincount(
            cells if self.loses_many else cells[self.cohort_rows], None, len(totals)
        )
        weights = np.where(totals > 0, totals / np.maximum(counts, 1), own.mean())[cells]
        if not self.loses_many:
            weights[self.cohort_rows] = own
        return np.asarray(weights)

"""From the rows' contributions to an estimate's covariance, given how the rows were sampled.

A contribution is a row's influence value over the number of rows. For independent rows the variance
is the sum of their squares, as in the paper's Theorem 5.3, times n / (n - 1). Clusters add up their
rows' first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray, Positions
from ..core.linalg import cluster_totals, covariance_of_sum
from ..core.records import Cohort, Units
from ..core.sample import Sample
from ..core.trial import Trial
from .balance_projection import projection_of
from .bell_mccaffrey import share_factors


@dataclass(frozen=True, eq=False)
class Sampling:
    """The clusters of some rows, and the trial whose balance their weights use, if there is one.

    Every standard error passes through here. With a trial, an estimate's contributions come from
    all who were randomized, since the rows that were not analysed also move the weights.
    """

    rows: Sample | Units | Cohort
    trial: Trial | None = None
    small_sample_terms: bool = True

    def covariance(self, contributions: FloatArray) -> FloatArray:
        """Return the covariance of estimates that have these contributions."""
        return self.covariance_of_errors(self.errors(contributions))

    def projected(self, contributions: FloatArray) -> FloatArray:
        """Return the contributions once the trial's weights are allowed to move with the rows."""
        if self.trial is None:
            return contributions
        rows: Positions = slice(len(contributions))
        if isinstance(self.rows, Cohort):
            rows = self.trial.cohort_rows
        everyone = np.zeros((len(self.trial.weights), contributions.shape[1]), order="F")
        everyone[rows] = contributions
        return projection_of(self.trial)(everyone)

    def growth_within(self, members: BoolArray) -> FloatArray | float:
        """Return the factors on a subgroup's contributions, in which a cluster has more say."""
        groups, reference, weights = self.rows.groups, self.rows.reference, self.rows.weights
        if groups is None or not self.small_sample_terms:
            return 1.0
        within = share_factors(groups, reference, weights * members)
        return within / share_factors(groups, reference, weights)

    @property
    def groups(self) -> IntArray | None:
        """The clusters of the errors."""
        return (self.trial or self.rows).groups

    def errors(self, contributions: FloatArray) -> FloatArray:
        """Return what each row adds to its cluster's error."""
        errors = self.projected(contributions)
        if self.groups is None or not self.small_sample_terms:
            return errors
        trial = self.trial
        weights = self.rows.weights if trial is None else trial.weights * trial.factors
        return errors * share_factors(self.groups, (trial or self.rows).reference, weights)[:, None]

    def covariance_of_errors(self, errors: FloatArray) -> FloatArray:
        """Return the sum of the squares and products of the rows' errors, or of the clusters'."""
        if self.groups is None or not self.small_sample_terms:
            return covariance_of_sum(errors, self.groups)
        totals = cluster_totals(errors, self.groups)
        return np.asarray(totals.T @ totals)

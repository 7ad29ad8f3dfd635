"""From the rows' contributions to an estimate's covariance, given how the rows were sampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import cluster_totals, covariance_of_sum
from ..core.linearised import Linearised
from ..core.records import Cohort, Units
from ..core.sample import Sample
from .clusters import share_factors
from .pooling import Estimate


@dataclass(frozen=True, eq=False)
class Sampling:
    """The rows' arms, weights and clusters. Every standard error passes through here."""

    reference: BoolArray
    weights: FloatArray
    groups: IntArray | None
    small_sample_terms: bool = True

    @classmethod
    def of(cls, rows: Sample | Units | Cohort, small_sample_terms: bool = True) -> Sampling:
        """Return the sampling of these rows."""
        return cls(rows.reference, rows.weights, rows.groups, small_sample_terms)

    def covariance(self, contributions: FloatArray) -> FloatArray:
        """Return the covariance of estimates that have these contributions."""
        return self._covariance(self._errors(contributions))

    def estimate(self, linearised: Linearised) -> Estimate:
        """Return the estimates with their uncertainty."""
        errors = self._errors(linearised.contributions)
        covariance = self._covariance(errors)
        return Estimate(
            linearised.values,
            covariance,
            errors,
            between=np.zeros_like(covariance),
            groups=self.groups,
            small_sample_terms=self.small_sample_terms,
        )

    def growth_within(self, members: BoolArray) -> FloatArray | float:
        """Return the factors on a subgroup's contributions, in which a cluster has more say."""
        if self.groups is None or not self.small_sample_terms:
            return 1.0
        within = share_factors(self.groups, self.reference, self.weights * members)
        return within / share_factors(self.groups, self.reference, self.weights)

    def _errors(self, contributions: FloatArray) -> FloatArray:
        """Return what each row adds to its cluster's error."""
        if self.groups is None or not self.small_sample_terms:
            return contributions
        return contributions * share_factors(self.groups, self.reference, self.weights)[:, None]

    def _covariance(self, errors: FloatArray) -> FloatArray:
        if self.groups is None or not self.small_sample_terms:
            return covariance_of_sum(errors, self.groups)
        totals = cluster_totals(errors, self.groups)
        return np.asarray(totals.T @ totals)

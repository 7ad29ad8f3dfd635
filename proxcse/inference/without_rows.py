"""An estimate that has given up its rows' contributions, and still gives the same inference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.arrays import FloatArray
from ..core.linalg import cluster_totals
from ..estimator.bell_mccaffrey import satterthwaite_df
from .wald import Estimate

# Contrasts of two estimates are listed at this many angles, so that every one is next to some.
# With 120, interpolation changes the third decimal of a printed limit.
_ANGLES = np.linspace(0, np.pi, 500, endpoint=False)
_NEAR = 0.01
# Rounding leaves equal directions this far apart.
_SAME = 1e-7


def list_contrasts(pair: Estimate) -> None:
    """Ask for the degrees of freedom of all the contrasts of two estimates, to have them kept."""
    if (pair.se > 0).all():
        _ = pair.transform(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) / pair.se).df


@dataclass(eq=False)
class KnownDf:
    """The degrees of freedom (Satterthwaite, 1946) of some ``contrasts``, as (contrast, entry).

    They depend on every cluster's rows, so no summary gives them for all contrasts. While there is
    a ``source``, each one that is asked for is computed and listed. Afterwards, a contrast is
    interpolated if it is next to listed ones, and else refused. Each has length one, with the
    entries' ``scales`` as units.
    """

    scales: FloatArray
    contrasts: FloatArray
    df: FloatArray
    source: Callable[[FloatArray], float] | None = None

    def __call__(self, contrast: FloatArray) -> float:
        direction = contrast * self.scales
        if not np.linalg.norm(direction) > 0:
            return np.inf
        direction = direction / np.linalg.norm(direction)
        # The distance between two unit vectors, whichever way they point.
        gaps = np.sqrt(np.abs(2 - 2 * np.abs(self.contrasts @ direction)))
        if self.source is not None and gaps.min(initial=1.0) > _SAME:
            self.contrasts = np.vstack([self.contrasts, direction])
            self.df = np.append(self.df, self.source(contrast))
            return float(self.df[-1])
        if gaps.min() > _NEAR:
            raise ValueError(
                "With clusters, the degrees of freedom of this contrast need the patients' rows,"
                " which remove_data() dropped. Test it on results that still have their data."
            )
        nearest = gaps.argsort()[:2]
        if gaps[nearest[0]] <= _SAME or gaps[nearest[-1]] > _NEAR:
            return float(self.df[nearest[0]])
        return float(np.average(self.df[nearest], weights=1 / gaps[nearest]))


@dataclass(frozen=True, eq=False)
class RowlessEstimate(Estimate):
    """Its ``contributions`` are only a triangular root of the products of the clusters' totals.

    That is all that the multiplier bootstrap needs. Each column of ``basis`` gives an entry as a
    contrast of those that ``known_df`` is about.
    """

    basis: FloatArray = field(kw_only=True)
    known_df: KnownDf = field(kw_only=True)

    def __post_init__(self) -> None:
        # A file holds a list.
        object.__setattr__(self, "weak", frozenset(self.weak))

    @classmethod
    def of(cls, estimate: Estimate) -> RowlessEstimate:
        """Summarise an estimate. Until its ``known_df`` loses its source, that holds the rows."""
        rows = np.nan_to_num(estimate.contributions)
        root = np.asarray(np.linalg.qr(cluster_totals(rows, estimate.groups), mode="r"))
        root[:, np.isnan(estimate.contributions).any(axis=0)] = np.nan
        # The bounds take each row as a cluster if there are no others.
        groups = np.arange(len(rows)) if estimate.groups is None else estimate.groups
        count = len(estimate.values)
        known = KnownDf(
            np.nan_to_num(estimate.se),
            np.empty((0, count)),
            np.empty(0),
            lambda contrast: satterthwaite_df(rows @ contrast, groups),
        )
        entries = np.eye(count)
        pairs = [
            entries[j] + s * entries[k] for j in range(count) for k in range(j) for s in (1, -1)
        ]
        for contrast in [*entries, *pairs * (estimate.groups is not None)]:
            known(contrast)
        return cls(
            estimate.values,
            estimate.covariance,
            root,
            estimate.between,
            estimate.n_imputations,
            None if estimate.groups is None else np.arange(len(root)),
            estimate.small_sample_terms,
            estimate.weak,
            basis=entries,
            known_df=known,
        )

    def transform(self, matrix: FloatArray, offset: FloatArray | float = 0.0) -> Estimate:
        """Return the estimate of ``matrix @ values - offset``."""
        return replace(super().transform(matrix, offset), basis=self.basis @ matrix.T)  # type: ignore[call-arg]

    @cached_property
    def _complete_df(self) -> FloatArray:
        if self.clusters is None:
            return np.full(len(self.values), np.inf)
        return np.array([self.known_df(contrast) for contrast in self.basis.T])

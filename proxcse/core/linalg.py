"""Numerical helpers that several layers share, including rank-revealing least squares."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .arrays import BoolArray, FloatArray, IntArray, Positions

# A column is aliased when earlier ones leave less than this share of its variance.
ALIAS_TOLERANCE = 1e-10
# Pivots and principal axes are less exact, and count as zero below this share.
NEGLIGIBLE_SHARE = 1e-9
# Above this leverage, a fit follows a row so closely that its residual says little.
DOMINANT_LEVERAGE = 0.3


@dataclass(frozen=True, eq=False)
class Scaling:
    """An affine map to mean zero and unit variance. Constant columns map to zero."""

    centre: FloatArray
    factor: FloatArray

    @classmethod
    def of(cls, columns: FloatArray) -> Scaling:
        """Return the scaling that standardises these rows."""
        # Subtracting a row first makes a constant column's variance exactly zero.
        shifted = columns - columns[0]
        mean = np.ones(len(columns)) @ shifted / len(columns)
        shifted -= mean
        spread = np.sqrt(np.einsum("ij,ij->j", shifted, shifted) / len(columns))
        varies = spread > 1e-13 * np.abs(columns[0])
        factor = np.divide(1.0, spread, out=np.zeros_like(spread), where=varies)
        return cls(columns[0] + mean, factor)

    def __call__(self, columns: FloatArray) -> FloatArray:
        scaled: FloatArray = columns - self.centre
        scaled *= self.factor
        return scaled

    def with_constant(self, columns: FloatArray) -> FloatArray:
        """Return a column of ones followed by the scaled columns."""
        design = np.empty((len(columns), 1 + columns.shape[1]), order="F")
        np.subtract(columns, self.centre, out=design[:, 1:])
        design[:, 0] = 1.0
        design *= np.concatenate([[1.0], self.factor])
        return design


def independent_columns(gram: FloatArray, tolerance: float = ALIAS_TOLERANCE) -> BoolArray:
    """Mark the columns that are not combinations of those before them."""
    # Usually all are, and Cholesky's factor gives the pivots of the loop below much sooner.
    with suppress(np.linalg.LinAlgError):
        if (np.diag(np.linalg.cholesky(gram)) ** 2 > tolerance * np.diag(gram)).all():
            return np.ones(len(gram), dtype=bool)
    factor, keep = np.zeros(gram.shape), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        left = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if left[0] > tolerance * gram[j, j] and left[0] > 0:
            keep[j], factor[j:, j] = True, left / left[0] ** 0.5
    return keep


# A whitening is a matrix R, with a column for each dimension that is kept, such that R' gram R
# is the identity. Least-squares slopes are then R R' times the moments. The three below differ in
# what they give up when columns are aliased.


def ordered_whitening(gram: FloatArray, usable: BoolArray) -> FloatArray:
    """Drop each column that earlier ones determine, so that the dropped can be named."""
    tolerance = ALIAS_TOLERANCE
    while True:
        keep = independent_columns(gram, tolerance) & usable
        try:
            root = inverse_root(gram[np.ix_(keep, keep)])
            break
        except np.linalg.LinAlgError:
            # Among many nearly aliased columns, rounding can let an aliased one pass.
            tolerance *= 100
    rotation = np.zeros((len(keep), keep.sum()))
    rotation[keep] = root.T
    return rotation


def pivoted_whitening(gram: FloatArray, usable: BoolArray, most: int) -> FloatArray:
    """Keep the first column, a constant, and then those that add most, up to ``most`` in all."""
    offered = np.flatnonzero(usable & (np.diag(gram) > NEGLIGIBLE_SHARE * gram[0, 0]))
    units = 1 / np.sqrt(np.diag(gram)[offered])
    # Pivoting starts at the largest diagonal.
    units[0] *= 2
    scaled = gram[offered][:, offered] * units * units[:, None]
    root, order, rank, _ = lapack.dpstrf(scaled, tol=NEGLIGIBLE_SHARE)
    kept = order[: min(rank, most)] - 1
    rotation = np.zeros((len(gram), len(kept)))
    inverse = np.triu(lapack.dtrtri(root[: len(kept), : len(kept)])[0])
    rotation[offered[kept]] = inverse * units[kept, None]
    return rotation


def principal_whitening(gram: FloatArray, least: float, *, relative: bool = False) -> FloatArray:
    """Drop the principal axes of less than this size, or of this share of the largest."""
    sizes, axes = _principal_axes(gram, least, relative)
    return np.asarray(axes / np.sqrt(sizes))


def covariance_root(covariance: FloatArray, symmetric: bool = False) -> FloatArray:
    """Return R with R R' = covariance, which may be singular. Its columns are principal axes.

    The ``symmetric`` root has others, and moves smoothly with the covariance.
    """
    sizes, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(sizes, 0.0))
    return np.asarray(root @ axes.T if symmetric else root)


def symmetric_root(gram: FloatArray) -> FloatArray:
    """Return the map of columns to the nearest uncorrelated ones, less their aliased part."""
    sizes, axes = _principal_axes(gram, ALIAS_TOLERANCE, relative=False)
    return np.asarray(axes / np.sqrt(sizes) @ axes.T)


def _principal_axes(
    gram: FloatArray, least: float, relative: bool
) -> tuple[FloatArray, FloatArray]:
    sizes, axes = np.linalg.eigh(gram)
    kept = sizes > least * (sizes[-1] if relative else 1.0)
    # Signed so that a single column keeps its direction.
    axes *= np.where(axes[:1] < 0, -1, 1)
    return sizes[kept], axes[:, kept]


def central_point(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Return one that conditions sums of products. Being observed, it zeroes a constant column."""
    some = np.sort(columns[np.flatnonzero(weights)[:101]], axis=0)
    return np.asarray(some[len(some) // 2])


def centred_gram(columns: FloatArray, centre: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weighted sums of products of a constant and the columns less their centre."""
    gram = np.zeros((1 + len(centre), 1 + len(centre)))
    # A matrix times its own transpose takes half the time of another product.
    for sign in (1, -1):
        counted = np.flatnonzero(sign * weights > 0)
        for batch in chunks(len(counted), 2048):
            rows = counted[batch]
            is_run = rows[-1] - rows[0] < len(rows)
            values = on_rows(columns.T, slice(rows[0], rows[-1] + 1) if is_run else rows)
            root = np.empty((len(gram), len(rows)))
            root[0] = np.abs(weights[rows]) ** 0.5
            np.subtract(values, centre[:, None], out=root[1:])
            root[1:] *= root[0]
            gram += sign * (root @ root.T)
    return gram


@dataclass(frozen=True, eq=False)
class Basis:
    """A weighted orthonormal basis for a constant and the columns that are not aliased.

    Its values are never stored, so it costs no memory per row.
    """

    centre: FloatArray
    rotation: FloatArray
    kept: BoolArray

    @classmethod
    def of(cls, columns: FloatArray, weights: FloatArray) -> Basis:
        """Return the basis of these rows, of which some may have zero weight."""
        centre = central_point(columns, weights)
        return cls.of_gram(centre, centred_gram(columns, centre, weights))

    @classmethod
    def of_gram(cls, centre: FloatArray, gram: FloatArray) -> Basis:
        """Return the basis of some columns, given their :func:`centred_gram`."""
        varies = np.append(True, np.diag(gram)[1:] > gram[0, 0] * (1e-13 * centre) ** 2)
        rotation = ordered_whitening(gram, varies)
        return cls(centre, rotation, np.asarray(rotation[1:].any(axis=1)))

    @property
    def size(self) -> int:
        """The number of its members, the constant included."""
        return int(self.rotation.shape[1])

    def extended_to(self, own: FloatArray, everyone: FloatArray, n_proxies: int = 0) -> Basis:
        """Return the same basis on its rows, with values elsewhere that no coding decides.

        A function that vanishes on those rows, such as a level that they lack, could be added to
        any member. Dropping its column would give that level the reference level's coefficient.
        Here it gets the average: among ``everyone``, a member's part in the covariates becomes
        orthogonal to such functions. The first ``n_proxies`` columns are not covariates, and
        ``own`` is the :func:`centred_gram` of the basis' rows.
        """
        if self.kept.all():
            return self
        dropped = 1 + np.flatnonzero(~self.kept)
        # Each dropped column, less its regression on the basis.
        on_basis = self.rotation.T @ own[:, dropped]
        vanishing = np.eye(len(own))[:, dropped] - self.rotation @ on_basis
        gram = centred_gram(everyone, self.centre, np.full(len(everyone), 1 / len(everyone)))
        sizes = np.sqrt(np.diag(gram)[dropped])
        vanishing /= np.where(sizes > 0, sizes, 1.0)
        vanishing = vanishing @ principal_whitening(
            vanishing.T @ gram @ vanishing, NEGLIGIBLE_SHARE
        )

        part = self.rotation.copy()
        part[: 1 + n_proxies * self.kept[:n_proxies].all()] = 0.0
        part[0] = -own[0] / own[0, 0] @ part
        return Basis(
            self.centre, self.rotation - vanishing @ (vanishing.T @ gram @ part), self.kept
        )

    def values(self, columns: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Return the basis values times a vector or matrix of coefficients."""
        plain = self.rotation @ coefficients
        values: FloatArray = columns @ plain[1:]
        values += plain[0] - self.centre @ plain[1:]
        return values

    def total(self, columns: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the sum of the basis values under a vector or matrix of weights."""
        mass = weights.sum(axis=0)
        moments = columns.T @ weights - np.multiply.outer(self.centre, mass)
        total: FloatArray = self.rotation.T @ np.concatenate([[mass], moments])
        return total

    def residuals(
        self, responses: FloatArray, columns: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return what least squares leaves of the responses, on the basis' own rows and weights."""
        return responses - self.values(columns, self.total(columns, responses * weights[:, None]))


def residualise(
    columns: FloatArray, covariates: FloatArray, weights: FloatArray
) -> tuple[FloatArray, int]:
    """Return weighted least-squares residuals and the number of coefficients fitted."""
    basis = Basis.of(covariates, weights)
    return basis.residuals(columns, covariates, weights), basis.size


def inverse_root(matrix: FloatArray) -> FloatArray:
    """Return R with R'R equal to the inverse of a positive definite matrix."""
    if not matrix.size:
        return matrix
    # On small matrices, NumPy's checks take longer than LAPACK's work.
    lower, failure = lapack.dpotrf(matrix, lower=1)
    if failure:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    root: FloatArray = lapack.dtrtri(lower, lower=1)[0]
    return root


def solve(matrix: FloatArray, columns: FloatArray) -> FloatArray:
    """Do as ``np.linalg.solve`` does for one matrix that is not empty, without its checks."""
    *_, solution, failure = lapack.dgesv(matrix, columns)
    if failure:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solution)


def whitener(values: FloatArray) -> FloatArray:
    """Return the lower triangular map that makes (column, row) values orthonormal over rows.

    The columns should be of about unit size. One that earlier ones determine maps to about zero.
    """
    jitter = ALIAS_TOLERANCE * values.shape[1] * np.eye(len(values))
    return inverse_root(values @ values.T + jitter)


def chunks(n_rows: int, size: int = 1024) -> Iterator[slice]:
    """Cut a range of rows into slices small enough to stay in cache."""
    return (slice(start, start + size) for start in range(0, n_rows, size))


def whole_clusters(n_rows: int, groups: IntArray | None, size: int) -> list[Positions]:
    """Cut the rows into batches of about this size that split no cluster."""
    if groups is None:
        return list(chunks(n_rows, size))
    order = groups.argsort(kind="stable")
    ordered = groups[order]
    starts = np.unique(ordered.searchsorted(ordered[::size]))
    return list(np.split(order, starts[1:]))


def thinned(n_rows: int, most: int) -> IntArray:
    """Return at most ``most`` row positions, spread over all rows."""
    if n_rows <= most:
        return np.arange(n_rows)
    # A fixed draw, since a stride could fall in step with the order of the rows.
    return np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))


def on_rows(values: FloatArray, rows: Positions) -> FloatArray:
    """Return some rows of values as (column, row). All of them in their order need no copy."""
    if isinstance(rows, slice):
        return values[:, rows]
    is_whole = len(rows) == values.shape[1] and (rows[1:] > rows[:-1]).all()
    if is_whole:
        return values
    # ``take`` is the faster, but would first copy a matrix that is not in one piece.
    return values.take(rows, axis=1) if values.flags.c_contiguous else values[:, rows]


def cluster_totals(values: FloatArray, groups: IntArray | None) -> FloatArray:
    """Sum a matrix's rows within clusters. Without clusters, return it unchanged."""
    if groups is None:
        return values
    totals = np.column_stack([np.bincount(groups, column) for column in values.T])
    return np.asarray(totals[np.bincount(groups) > 0], dtype=float)


def covariance_of_sum(contributions: FloatArray, groups: IntArray | None) -> FloatArray:
    """Return the sandwich covariance of a sum of mean-zero row contributions."""
    totals = cluster_totals(contributions, groups)
    covariance: FloatArray = totals.T @ totals * (len(totals) / max(len(totals) - 1, 1))
    return covariance


def symmetric_power(correlation: FloatArray, power: float) -> FloatArray:
    """Return a power of a correlation matrix, within the directions in which it varies."""
    sizes, axes = np.linalg.eigh(correlation)
    varies = sizes > 1e-12
    return np.asarray(axes[:, varies] * sizes[varies] ** power @ axes[:, varies].T)

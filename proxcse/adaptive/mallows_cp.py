"""One equation's moments as a small ridge problem, and the choice of its penalty.

The fit minimises (eta - B theta)' M (eta - B theta) + theta' Lambda theta. That is the penalised
risk of the paper's equation (14) on a few features, but for M, which whitens the trend's moments
and clears the kernel's of them. Lambda is 0 for the constant, 1 for the rest of the trend, and a
penalty from the grid for the kernel's features. The paper's lambda is about that penalty over n.

The penalty is chosen by Mallows' Cp (Mallows, 1973), which is in closed form and so needs no random
split. Unless the best penalty gains clearly, its fit is averaged with the most penalised one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..core.arrays import FloatArray
from ..core.linalg import inverse_root, solve
from .grid import Choice, Grid
from .ridge import RidgePath, adversary_weighting, normal_matrix, ridge_map
from .tuning import TUNING


@cache
def _trend_penalties(n_trend: int) -> FloatArray:
    # A trend is scaled so that every slope has this penalty.
    return np.append(0.0, np.ones(n_trend - 1))


@dataclass(frozen=True, eq=False)
class System:
    """Weighted sums over rows, of test features g and bridge features f.

    ``operators`` sum T g f' at each bandwidth, ``gram`` sums T g g', ``targets`` sums
    g S with a column for each bridge, and ``size`` sums T. ``bridge_grams`` are about the
    sums of T f f'. Features list the trend first.
    """

    operators: FloatArray
    gram: FloatArray
    bridge_grams: FloatArray
    targets: FloatArray
    size: float
    n_bridge_trend: int
    n_test_trend: int

    @cached_property
    def _separated(self) -> FloatArray:
        """Return the map from the moments to the trend's, whitened, and to the kernel's rest."""
        n_trend = self.n_test_trend
        root = inverse_root(self.gram[:n_trend, :n_trend] + np.diag(_trend_penalties(n_trend)))
        separated = np.eye(len(self.gram))
        separated[:n_trend, :n_trend] = root
        separated[n_trend:, :n_trend] = -(root @ self.gram[:n_trend, n_trend:]).T @ root
        separated[n_trend:] /= self.size**0.5
        return separated

    def weighting(self, adversary_penalty: float, kernel_factor: float = 1.0) -> FloatArray:
        """Return the matrix that multiplies the moments in the objective."""
        weighting = self._separated.copy()
        kernel = weighting[self.n_test_trend :]
        if adversary_penalty < np.inf:
            reply = adversary_weighting(kernel @ self.gram @ kernel.T, adversary_penalty)
            kernel[:] = reply @ kernel
        kernel *= kernel_factor
        return weighting

    def trend_coefficients(self) -> FloatArray:
        """Return the fit without a kernel part, with a column for each bridge."""
        weighting = self._separated
        trend = weighting @ self.operators[0][:, : self.n_bridge_trend]
        solver = ridge_map(trend, _trend_penalties(self.n_bridge_trend), 0.0)
        return np.asarray(solver @ weighting @ self.targets)

    def solved(self, grid: Grid, choice: Choice) -> tuple[FloatArray, ...]:
        """Return a candidate's weighting, its map from ``targets`` to coefficients, and N^-1.

        N is the matrix of its penalised normal equations.
        """
        weighting = self.weighting(grid.adversaries[choice.adversary])
        operator = weighting @ self.operators[choice.bandwidth]
        penalty = grid.penalties[choice.penalty]
        normal = normal_matrix(operator, _trend_penalties(self.n_bridge_trend), penalty)
        both = solve(normal, np.concatenate([operator, np.eye(len(normal))]).T)
        return weighting, both[:, : len(operator)] @ weighting, both[:, len(operator) :]

    def choose(self, grid: Grid, covariances: FloatArray) -> dict[Choice, float]:
        """Return the candidates to average, with their shares, from the moments' covariances.

        All the bridges get the same. The estimate uses their differences, whose errors
        cancel only if they are fitted alike.
        """
        risks = self._risks(grid, covariances)
        least = risks.min()
        cautious, best = grid.last_among(risks, np.inf), grid.last_among(risks, least)
        share = min(float(risks[-1, -1, -1] - least) / TUNING.full_kernel_gain, 1.0)
        if share == 0:
            return {cautious: 1.0}
        return {best: 1.0} if share == 1 else {cautious: 1 - share, best: share}

    def _risks(self, grid: Grid, covariances: FloatArray) -> FloatArray:
        """Return Mallows' estimate of the misfit on new rows: (adversary, bandwidth, penalty).

        It is the misfit on these rows plus twice the covariance of the fitted moments
        with the observed ones, in variances of one moment, averaged over the bridges. A share
        of the variance of the bridge's own values is added, for the reason that ``tuning`` gives.
        """
        metric = self.weighting(TUNING.metric_penalty, TUNING.metric_penalty**-0.5)
        # The trace of R C R' is the sum of R'R times C.
        squared = metric.T @ metric
        variances = (covariances * squared).sum(axis=(1, 2)) / np.vdot(self.gram, squared)
        risks = np.zeros(grid.shape)
        # A target that the trend fits exactly, such as a constant, has no say.
        noisy = variances > 1e-20 * ((metric @ self.targets) ** 2).sum(axis=0)
        variances = variances[noisy]
        if not len(variances):
            return risks
        targets = self.targets[:, noisy] / np.sqrt(variances)
        covariance = (covariances[noisy] / variances[:, None, None]).sum(axis=0) / len(variances)
        penalties, n_trend = np.array(grid.penalties), self.n_bridge_trend
        scored = metric @ self.operators
        for adversary, adversary_penalty in enumerate(grid.adversaries):
            weighting = self.weighting(adversary_penalty)
            path = RidgePath(weighting @ self.operators, _trend_penalties(n_trend), penalties)
            misfit = path.misfit(weighting @ targets, scored, metric @ targets)
            weighted = weighting @ covariance
            shared = weighted @ metric.T @ scored  # (bandwidth, moment, coefficient)
            by_trend = np.vdot(path.trend_map.T, shared[0, :, :n_trend])
            by_direction = (path.loadings @ shared @ path.directions).diagonal(0, 1, 2)
            optimism = by_trend + (by_direction[:, :, None] * path.shrinkage).sum(axis=1)
            noise = path.noise(weighted @ weighting.T, self.bridge_grams)
            risks[adversary] = (
                misfit.sum(axis=0) / len(misfit) + 2 * optimism + TUNING.noise_share * noise
            )
        return risks

"""One equation's moments as a small ridge problem, and the choice of its kernel part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.arrays import FloatArray
from ....core.linalg import inverse_root
from ....core.tuning import TUNING
from ..ridge import RidgePath, adversary_weighting, normal_matrix, ridge_map
from ..settings import Choice, Settings


def _trend_penalties(n_trend: int) -> FloatArray:
    # An expansion scales its trend so that every slope has this penalty.
    return np.append(0.0, np.ones(n_trend - 1))


@dataclass(frozen=True, eq=False)
class System:
    """Weighted sums over rows, of test features g and bridge features f.

    ``operators`` sum T g f' at each bandwidth, ``gram`` sums T g g', ``targets`` sums
    g S with a column for each bridge, and ``size`` sums T. ``bridge_grams`` are about the
    sums of T f f'. Features list the trend first.
    """

    operators: list[FloatArray]
    gram: FloatArray
    bridge_grams: list[FloatArray]
    targets: FloatArray
    size: float
    n_bridge_trend: int
    n_test_trend: int

    @cached_property
    def _separated(self) -> tuple[FloatArray, FloatArray]:
        """Return maps from the moments to the trend's, whitened, and to the kernel's rest."""
        n_trend = self.n_test_trend
        n_kernel = len(self.gram) - n_trend
        root = inverse_root(self.gram[:n_trend, :n_trend] + np.diag(_trend_penalties(n_trend)))
        explained = (root @ self.gram[:n_trend, n_trend:]).T @ root
        trend = np.hstack([root, np.zeros((n_trend, n_kernel))])
        return trend, np.hstack([-explained, np.eye(n_kernel)]) / np.sqrt(self.size)

    def weighting(self, adversary_penalty: float, kernel_factor: float = 1.0) -> FloatArray:
        """Return the matrix that multiplies the moments in the objective."""
        trend, kernel = self._separated
        reply = adversary_weighting(kernel @ self.gram @ kernel.T, adversary_penalty)
        return np.vstack([trend, kernel_factor * reply @ kernel])

    def trend_coefficients(self) -> FloatArray:
        """Return the fit without a kernel part, with a column for each bridge."""
        weighting = self.weighting(np.inf)
        trend = weighting @ self.operators[0][:, : self.n_bridge_trend]
        solver = ridge_map(trend, _trend_penalties(self.n_bridge_trend), 0.0)
        return np.asarray(solver @ weighting @ self.targets)

    def map(self, settings: Settings, choice: Choice) -> FloatArray:
        """Return the matrix that takes ``targets`` to a candidate's coefficients."""
        weighting = self.weighting(settings.adversaries[choice.adversary])
        solver = ridge_map(
            weighting @ self.operators[choice.bandwidth],
            _trend_penalties(self.n_bridge_trend),
            settings.penalties[choice.penalty],
        )
        return np.asarray(solver @ weighting)

    def inverse_normal(self, settings: Settings, choice: Choice) -> FloatArray:
        """Return the inverse of a candidate's penalised normal equations."""
        weighting = self.weighting(settings.adversaries[choice.adversary])
        normal = normal_matrix(
            weighting @ self.operators[choice.bandwidth],
            _trend_penalties(self.n_bridge_trend),
            settings.penalties[choice.penalty],
        )
        return np.asarray(np.linalg.inv(normal))

    def choose(self, settings: Settings, covariances: list[FloatArray]) -> dict[Choice, float]:
        """Return the candidates to average, with their shares, from the moments' covariances.

        All the bridges get the same. The estimate uses their differences, whose errors
        cancel only if they are fitted alike.
        """
        risks = self._risks(settings, covariances)
        cautious = settings.last_among(risks, np.inf)
        best = settings.last_among(risks, risks.min())
        share = min(float(risks[-1, -1, -1] - risks.min()) / TUNING.full_kernel_gain, 1.0)
        if share == 0:
            return {cautious: 1.0}
        return {best: 1.0} if share == 1 else {cautious: 1 - share, best: share}

    def _risks(self, settings: Settings, covariances: list[FloatArray]) -> FloatArray:
        """Return Mallows' estimate of the misfit on new rows: (adversary, bandwidth, penalty).

        It is the misfit on these rows plus twice the covariance of the fitted moments
        with the observed ones, in variances of one moment, averaged over the bridges.
        """
        metric = self.weighting(TUNING.metric_penalty, TUNING.metric_penalty**-0.5)
        n_moments = np.trace(metric @ self.gram @ metric.T)
        variances = np.array([np.trace(metric @ c @ metric.T) for c in covariances]) / n_moments
        risks = np.zeros(settings.shape)
        # A target that the trend fits exactly, such as a constant, has no say.
        noisy = np.flatnonzero(variances > 1e-20 * ((metric @ self.targets) ** 2).sum(axis=0))
        if not len(noisy):
            return risks
        targets = self.targets[:, noisy] / np.sqrt(variances[noisy])
        covariance = np.mean([covariances[j] / variances[j] for j in noisy], axis=0)
        penalties = np.array(settings.penalties)
        for adversary, bandwidth in settings.paths():
            weighting = self.weighting(settings.adversaries[adversary])
            operator = self.operators[bandwidth]
            path = RidgePath(weighting @ operator, _trend_penalties(self.n_bridge_trend))
            scored = metric @ operator
            misfit = path.misfit(weighting @ targets, penalties, scored, metric @ targets)
            shared = weighting @ covariance @ metric.T @ scored  # (moment, coefficient)
            by_trend = np.trace(path.trend_map @ shared[:, : self.n_bridge_trend])
            by_direction = np.diag(path.loadings @ shared @ path.directions)
            optimism = by_trend + by_direction @ path.shrinkage(penalties)
            noise = path.noise(
                weighting @ covariance @ weighting.T, self.bridge_grams[bandwidth], penalties
            )
            risks[adversary, bandwidth] = (
                misfit.mean(axis=0) + 2 * optimism + TUNING.noise_share * noise
            )
        return risks

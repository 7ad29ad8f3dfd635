"""The default fit's sampling distribution in a planned trial, from a few summary numbers.

The estimate is dY - b dW, where d is the difference between the arms' survivors after adjusting
for the baseline balance, and b is the slope of h1. Those three have a simple joint law, so the
power needs neither simulated patients nor fits. Y, W and Z have unit variance among survivors.
The approximation is the package's own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from ..adaptive.tuning import TUNING
from ..core.arrays import BoolArray, FloatArray
from ..core.linalg import covariance_root
from ..inference.wald import t_quantile
from ..inference.widening import WEAK_F, stretch_at
from .planned_test import PlannedTest

_N_DRAWS = 2**14
# The intercept, W and Z, each of which costs an arm's survivors about one row.
_N_COEFFICIENTS = 3
# A normal column's kurtosis, which scales the penalty on its slope.
_KURTOSIS = 3.0
# The slopes of h1 that the weak-proxy set tries, at even angles.
_SLOPES = np.tan(np.linspace(-1.57, 1.57, 101))


@cache
def _normal_draws() -> FloatArray:
    """Return fixed, evenly spread points, so that the power is a smooth function of the size."""
    from scipy.stats import qmc

    return np.asarray(ndtri(qmc.Halton(4, scramble=False).random(_N_DRAWS + 1)[1:].T))


def weak_chance(correlation: float, n_survivors: float) -> float:
    """Return the chance that the first-stage F falls short, by the z of Fisher (1921)."""
    df = max(n_survivors - _N_COEFFICIENTS, 1.0)
    limit = np.arctanh(np.sqrt(WEAK_F / (WEAK_F + df)))
    below, above = ndtr((np.array([-limit, limit]) - np.arctanh(correlation)) * np.sqrt(df))
    return float(above - below)


@dataclass(frozen=True, eq=False)
class _Draws:
    """Draws of what a trial shows, in SDs. The last two have the axes (draw, Y or W).

    ``on_z`` are the slopes on Z in the arm of h1, times the root of its rows. ``gaps`` are dY, less
    the effect, and dW, and ``covariance`` is theirs.
    """

    errors: FloatArray
    ses: FloatArray
    covariance: FloatArray
    on_z: FloatArray
    gaps: FloatArray


@dataclass(frozen=True)
class PlannedTrial:
    """What ``power`` assumes. Each pair is of control and then treatment."""

    sd: float
    survival: tuple[float, ...]
    correlations: tuple[float, ...]
    allocation: float
    missing: float
    selection: tuple[float, ...]
    a_d: int

    @property
    def loadings(self) -> FloatArray:
        """The correlations of Y, W and Z with the hidden cause, whose products are theirs."""
        yw, yz, wz = self.correlations
        of_y = np.sqrt(yw * yz / wz)
        return np.array([of_y, yw / of_y, yz / of_y])

    @property
    def _matrix(self) -> FloatArray:
        yw, yz, wz = self.correlations
        return np.array([[1, yw, yz], [yw, 1, wz], [yz, wz, 1]])

    @property
    def _unexplained(self) -> float:
        """The share of the outcome's variance that W and Z leave."""
        return float(1 / np.linalg.inv(self._matrix)[0, 0])

    def _patients(self, n: float) -> FloatArray:
        return n * np.array([1 - self.allocation, self.allocation])

    def _selected(self) -> tuple[float, float]:
        """Return the arms' difference in their survivors' hidden cause, and its variance in all.

        A patient survives if a normal liability, which has the correlation ``selection`` with the
        hidden cause, is high enough. The moments follow from the inverse Mills ratio (Heckman,
        1979). Both results are in units of the survivors' own spread.
        """
        survival, selection = np.array(self.survival), np.array(self.selection)
        cut = ndtri(np.minimum(survival, 1 - 1e-12))
        mills = np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) / survival
        variance = np.mean(1 - selection**2 * mills * (mills + cut))
        return float(np.diff(selection * mills)[0] / np.sqrt(variance)), float(1 / variance)

    @property
    def _imputed(self) -> float:
        """Imputing from W and Z loses only the part of a missing outcome that they leave."""
        return self._unexplained * self.missing / (1 - self.missing)

    def _draws(self, n: float) -> _Draws:
        yw, yz, wz = self.correlations
        matrix, loadings, draws = self._matrix, self.loadings, _normal_draws()
        patients = self._patients(n)
        survivors = patients * self.survival
        difference, variance = self._selected()

        imputed = self._imputed
        of_survivors = matrix[:2, :2] + np.diag([imputed, 0])
        # The adjustment removes what the means of W and Z among all patients explain.
        of_everyone = matrix[1:, 1:] + (variance - 1) * np.outer(loadings[1:], loadings[1:])
        explained = matrix[:2, 1:] @ np.linalg.solve(of_everyone, matrix[1:, :2])
        covariance = of_survivors * np.sum(1 / survivors) - explained * np.sum(1 / patients)
        noise_y, noise_w = covariance_root(covariance, symmetric=True) @ draws[:2]
        gap_w = loadings[1] * difference + noise_w

        # Two-stage least squares gives b = slope + misfit / first_stage, in the arm of h1.
        slope = yz / wz
        residual_variance = 1 - 2 * slope * yw + slope**2 + imputed
        within = np.array([[residual_variance, yw - slope], [yw - slope, 1 - wz**2]])
        misfit, noise = covariance_root(within, symmetric=True) @ draws[2:]
        first_stage = wz * np.sqrt(survivors[1 - self.a_d]) + noise
        # Both h1 and q1 are penalised, so b is shrunk twice towards the ordinary slope.
        penalty = _KURTOSIS * TUNING.penalty_rows
        kept = 1 - (penalty / (penalty + first_stage**2)) ** 2
        b = kept * (slope + misfit / first_stage) + (1 - kept) * yw

        errors = noise_y - slope * noise_w - (b - slope) * gap_w
        variances = covariance[0, 0] - 2 * b * covariance[0, 1] + b**2 * covariance[1, 1]
        variances += (gap_w * kept / first_stage) ** 2 * (1 - 2 * b * yw + b**2 + imputed)
        growth = np.sqrt(1 + _N_COEFFICIENTS * np.mean(1 / survivors) / (1 - self.missing))
        return _Draws(
            errors=errors * growth,
            ses=np.sqrt(variances) * growth,
            covariance=covariance,
            on_z=np.column_stack([slope * first_stage + misfit, first_stage]),
            gaps=np.column_stack([noise_y + slope * (gap_w - noise_w), gap_w]),
        )

    def _set_reaches_zero(self, draws: _Draws, effect: float, critical: float) -> BoolArray:
        """Say where the interval reaches zero only by widening, as in ``inference.widening``."""
        yw, yz, wz = self.correlations
        estimates = effect + draws.errors
        stretch = stretch_at(draws.on_z[:, 1] ** 2 / (1 - wz**2))
        is_near = np.abs(estimates) <= stretch * critical * draws.ses
        is_near &= np.abs(estimates) > critical * draws.ses
        # Each pair (1, -b) makes Y - b W.
        pairs = np.array([np.ones(len(_SLOPES)), -_SLOPES])
        given_z = np.array([[1 + self._imputed - yz**2, yw - yz * wz], [yw - yz * wz, 1 - wz**2]])
        misfits = (draws.on_z[is_near] @ pairs) ** 2 / (pairs * (given_z @ pairs)).sum(axis=0)
        beyond = np.sign(estimates[is_near, None]) * (effect + draws.gaps[is_near] @ pairs)
        distances = np.maximum(beyond, 0) ** 2 / (pairs * (draws.covariance @ pairs)).sum(axis=0)
        reaches = np.zeros(len(estimates), dtype=bool)
        reaches[is_near] = (misfits + distances).min(axis=1) <= critical**2
        return reaches

    def power(self, n: float, effect: float, test: PlannedTest) -> float:
        """Return the chance that the interval excludes the null, on a side that the test counts."""
        # The errors do not depend on the effect, so the null can be moved to zero.
        draws, distance = self._draws(n), (effect - test.null) / self.sd
        observed = (self._patients(n) * self.survival).sum() * (1 - self.missing)
        critical = t_quantile(np.array(max(observed - 2 * _N_COEFFICIENTS, 1.0)), 1 - test.tail)
        estimates = distance + draws.errors
        excludes = np.abs(estimates) > critical * draws.ses
        excludes &= np.isin(np.sign(estimates), test.sides)
        if min(self.survival) < 1:
            excludes &= ~self._set_reaches_zero(draws, distance, float(critical))
        return float(np.mean(excludes))

    def se(self, n: float) -> float:
        """Return the median standard error."""
        return self.sd * float(np.median(self._draws(n).ses))

    def weak_chance(self, n: float) -> float:
        """Return the chance of a warning of weak proxies, which needs some deaths."""
        survivors = (self._patients(n) * self.survival)[1 - self.a_d]
        return weak_chance(self.correlations[2], survivors) if min(self.survival) < 1 else 0.0

    @property
    def ordinary_variance(self) -> float:
        """n times the variance of an analysis of covariance on W and Z, among survivors."""
        observed = self._patients(1) * self.survival * (1 - self.missing)
        return float(self.sd**2 * self._unexplained * np.sum(1 / observed))

    def assumptions(self, n: float) -> str:
        """Say what the figures rest on, which is the same at every size."""
        (yw, yz, wz), (control, treated) = self.correlations, self.survival
        text = (
            f"This assumes that {100 * self.allocation:.3g}% are allocated to treatment; that"
            f" {100 * control:.3g}% of controls and {100 * treated:.3g}% of the treated survive;"
            f" and that, among survivors, the outcome has a standard deviation of {self.sd:g} and"
            f" correlates {yw:g} with the outcome proxy and {yz:g} with the treatment proxy, which"
            f" correlate {wz:g} with each other."
        )
        if min(self.survival) < 1:
            pulls = " and ".join(f"{each:g}" for each in dict.fromkeys(self.selection))
            text += f" One hidden cause links the three, and correlates {pulls} with survival."
        if self.missing:
            text += f" The {100 * self.missing:.3g}% of survivors' outcomes that are missing at"
            text += " random will be imputed."
        return text

"""Choosing how much of a trial's baseline balance to use. It reads no outcome and no event."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..core.arrays import BoolArray, FloatArray
from ..core.linalg import NEGLIGIBLE_SHARE, cluster_totals, principal_whitening
from ..core.records import SmallTable
from ..core.sample import Sample
from ..core.trial import Trial, means_by, within
from ..core.tuning import TUNING
from ..selection.columns import WorkingColumns
from ..selection.scales import ScaledColumns

# Keeps the weights defined where an arm lacks a level.
_LEAST_PENALTY = 1e-8


@dataclass(frozen=True)
class _Imbalance:
    """How far apart the arms are in some columns, as a normal deviate.

    ``design_effect`` is the factor by which clusters raise the variance of that difference.
    """

    deviate: float
    design_effect: float


def adjusted(
    trial: Trial, baseline: Sample, working: WorkingColumns, measured: BoolArray
) -> tuple[Trial, SmallTable]:
    """Return the trial balanced on the baseline of its ``measured`` rows, and what was done."""
    blocks = _orthonormal_blocks(trial, baseline, working, measured)
    found = {name: _imbalance(trial, each) for name, each in blocks.items() if each.shape[1]}
    # Arms that differ by more than chance were not randomized as they stand, and taking the
    # difference for chance would add a bias.
    deviate = max((each.deviate for each in found.values()), default=0.0)
    used = float(np.interp(deviate, TUNING.imbalance_fades_between, [1.0, 0.0]))
    table = {}
    penalties = []
    for name, imbalance in found.items():
        n_columns = blocks[name].shape[1]
        per_row = n_columns * imbalance.design_effect / _free_rows(trial)
        removed = used / (1 + _LEAST_PENALTY + (per_row / TUNING.halving_columns_per_row) ** 2)
        penalties += [1 / np.maximum(removed, _LEAST_PENALTY) - 1] * n_columns
        table[name] = {
            "columns": n_columns,
            "deviate": imbalance.deviate,
            "removed": float(removed.min()),
        }
    if not (used and penalties):
        return trial, table
    return trial.balanced_on(np.hstack(list(blocks.values())), np.array(penalties).T), table


def _orthonormal_blocks(
    trial: Trial, baseline: Sample, working: WorkingColumns, measured: BoolArray
) -> dict[str, FloatArray]:
    """Return the covariates, and what they leave of the proxies. Both are zero if not measured.

    The bridges adjust for the covariates anyway, so the second block brings most of the gain. Kept
    apart, it can be balanced in full when the covariates are too many for that.
    """
    data = ScaledColumns(working.values(baseline.by_position()), working.scales, {})
    proxies = working.lines("W", "Z")
    lines = {
        "covariates": [data.line(j) for j in working.lines("X0")],
        # A bridge may use either form of a skewed proxy.
        "proxies": [data.line(j) for j in proxies]
        + [data.score(j) for j in proxies if working.scales[j].skewed],
    }
    strata, shares = trial.strata[measured], trial.weights[measured] / trial.weights.sum()
    earlier = np.empty((len(shares), 0))
    blocks = {}
    for name, own in lines.items():
        columns = np.reshape(own, (len(own), len(shares))).T
        columns = within(strata, shares, columns)
        columns -= earlier @ (earlier.T @ (columns * shares[:, None]))
        earlier = columns @ principal_whitening((columns.T * shares) @ columns, NEGLIGIBLE_SHARE)
        blocks[name] = earlier
        if not measured.all():
            blocks[name] = np.zeros((len(measured), earlier.shape[1]))
            blocks[name][measured] = earlier
    return blocks


def _free_rows(trial: Trial) -> FloatArray:
    """Return each arm's effective number of rows (Kish's), less those that its strata use up."""
    counts = []
    for arm in trial.arms:
        weights = (trial.weights * trial.factors)[arm]
        free_share = max(len(weights) - trial.strata.max() - 1, 1) / len(weights)
        counts.append(free_share * weights.sum() ** 2 / (weights @ weights))
    return np.array(counts)


def _imbalance(trial: Trial, columns: FloatArray) -> _Imbalance:
    """Refer the squared length of the sum of b (A - pi) x to Satterthwaite's chi-square.

    Of the covariances that the sum may have, the one that makes it least surprising is taken.
    """
    chance = means_by(trial.strata, trial.weights, trial.reference[:, None].astype(float))[
        trial.strata, 0
    ]
    residuals = trial.weights * (trial.reference - chance)
    observed = columns * residuals[:, None]
    expected = columns * (trial.weights * np.sqrt(chance * (1 - chance)))[:, None]
    roots = [expected, observed]
    if trial.groups is not None:
        roots.append(cluster_totals(observed, trial.groups))
    covariances = [root.T @ root for root in roots]
    length = float(((residuals @ columns) ** 2).sum())
    pvalue = max(_tail(length, each) for each in covariances)
    design_effect = np.trace(covariances[-1]) / np.trace(covariances[1])
    return _Imbalance(-float(special.ndtri(max(pvalue, 1e-300) / 2)), max(design_effect, 1.0))


def _tail(length: float, covariance: FloatArray) -> float:
    mean, spread = np.trace(covariance), np.sum(covariance**2)
    return float(special.chdtrc(mean**2 / spread, length * mean / spread)) if spread > 0 else 0.0

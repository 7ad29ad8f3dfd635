"""Choosing how much of a trial's baseline balance to use. It reads no outcome and no event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..adaptive.terms.scales import ScaledColumns
from ..adaptive.terms.selection import Selection
from ..adaptive.terms.working_columns import WorkingColumns
from ..core.arrays import BoolArray, FloatArray
from ..core.imbalance import IMBALANCE_FADES_BETWEEN, imbalance_of
from ..core.linalg import NEGLIGIBLE_SHARE, principal_whitening
from ..core.records import SmallTable
from ..core.sample import Sample
from ..core.trial import Trial, within
from ..data.allocation import weighted_by
from ..data.prepare import Prepared
from .data_sets import Completed

# Balancing spreads the weights. With this many columns for each row of an arm, only half of
# its imbalance is taken out.
HALVING_COLUMNS_PER_ROW = 1 / 3
# Keeps the weights defined where an arm lacks a level.
_LEAST_PENALTY = 1e-8


def with_trial(
    data: Prepared, completed: Sequence[Completed], selections: Sequence[Selection], adjust: bool
) -> list[Completed]:
    """Give the data sets their trial, if the fit uses its strata or its balance."""
    enrolment = data.enrolment
    if enrolment is None:
        return list(completed)
    adjust = adjust and enrolment.obstacle is None
    weighting, baseline = enrolment.weighting, enrolment.baseline
    if not (adjust or data.study.strata or weighted_by(weighting.allocation)):
        return list(completed)
    analysed = np.arange(len(weighting.treated)) < len(data.sample)

    def balanced(each: Completed, selection: Selection) -> tuple[Trial, SmallTable]:
        trial = weighting.completed(each.covariates)
        if not adjust:
            return trial, {}
        if baseline is not None:
            return _adjusted(trial, baseline.sample, WorkingColumns(baseline.sample), baseline.rows)
        return _adjusted(trial, each.sample, selection.columns, analysed)

    has_gaps = any(np.isnan(data.sample.blocks[key]).any() for key in ("W", "Z", "X0"))
    shared = None if has_gaps else balanced(completed[0], selections[0])
    done = []
    for each, selection in zip(completed, selections, strict=True):
        trial, table = shared or balanced(each, selection)
        sample = each.sample
        if weighting.awaits_imputation:
            sample = sample.reweighted(trial.stratified().factors[analysed])
        done.append(replace(each, sample=sample, trial=trial, adjustment=table))
    return done


def _adjusted(
    trial: Trial, baseline: Sample, working: WorkingColumns, measured: BoolArray
) -> tuple[Trial, SmallTable]:
    """Return the trial balanced on the baseline of its ``measured`` rows, and what was done."""
    blocks = _orthonormal_blocks(trial, baseline, working, measured)
    found = {name: imbalance_of(trial, each) for name, each in blocks.items() if each.shape[1]}
    table = {}
    penalties = []
    for name, imbalance in found.items():
        # Every bridge is conditional on the covariates, so balancing them is safe however far
        # apart the arms are, and corrects an allocation that follows them. Proxies that differ by
        # more than chance may show a hidden cause, and balancing them would then add a bias.
        fading = np.interp(imbalance.deviate, IMBALANCE_FADES_BETWEEN, [1.0, 0.0])
        used = float(fading) if name == "proxies" else 1.0
        n_columns = blocks[name].shape[1]
        per_row = n_columns * imbalance.design_effect / _free_rows(trial)
        removed = used / (1 + _LEAST_PENALTY + (per_row / HALVING_COLUMNS_PER_ROW) ** 2)
        penalties += [1 / np.maximum(removed, _LEAST_PENALTY) - 1] * n_columns
        table[name] = {
            "columns": n_columns,
            "deviate": imbalance.deviate,
            "removed": float(removed.min()),
        }
    if not any(row["removed"] for row in table.values()):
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

"""Whether the hidden cause seems to decide which survivors' outcomes are missing.

Losses that follow W are unrelated to Z given W, and the reverse. Losses that follow the hidden
cause are related to each proxy given the other, in the same direction. So are losses at random that
follow both proxies, and no data can tell those two apart.
"""

from __future__ import annotations

import numpy as np

from ..adaptive.terms.scales import Scale
from ..core.arrays import BoolArray, FloatArray
from ..core.linalg import NEGLIGIBLE_SHARE, cluster_totals, residualise
from ..core.records import SmallTable, Study
from ..core.sample import Sample
from .strength import canonical_pairs


def losses_by_proxy(sample: Sample, study: Study, imputed_outcome: BoolArray) -> SmallTable:
    """Return each proxy's ``tests``, and by arm the ``shifts`` of the missing outcomes.

    Let w and z be the leading canonical pair given the covariates, with the correlation r, and b
    the slope of the outcome on z given W. If the hidden cause decides, the outcome bridge holds for
    the missing outcomes, and the regression that imputed them does not. The bridge less the
    regression is (b / r) (w - r z), so an arm's shift is b / r times its gap in w given Z.

    The table is empty if the imputation used more than the sample holds. Losses at random that
    follow an earlier visit or an auxiliary column are related to both proxies too.
    """
    from_visits = study.landmark is not None and study.landmark.leavers is not None
    if from_visits or study.auxiliary or not imputed_outcome.any():
        return {}
    rows = np.flatnonzero(sample.alive)
    lost, weights = imputed_outcome[rows], sample.weights[rows]
    arms = [sample.reference[rows] == (arm == study.a_d) for arm in (0, 1)]
    (w, w_curves), (z, z_curves), (x, x_curves) = (
        _forms(sample.columns(blocks, rows)) for blocks in (["W"], ["Z"], ["X0", "XT"])
    )

    seen = weights * ~lost
    adjusted = np.column_stack([w, z, sample.outcome[rows]])
    for arm in arms:
        adjusted[arm] = residualise(adjusted[arm], x[arm], seen[arm])[0]
    w_left, z_left, outcome = np.hsplit(adjusted, [w.shape[1], -1])
    w_axes, z_axes, correlations = canonical_pairs(w_left, z_left, seen)
    if not (correlations.size and NEGLIGIBLE_SHARE < correlations[0] < 1 - NEGLIGIBLE_SHARE):
        return {}
    r, leading_w, leading_z = correlations[0], w_axes[:, 0], z_axes[:, 0]
    leading_z = leading_z * np.sign(seen @ (leading_w * leading_z))
    b = np.average(outcome[:, 0] * (leading_z - r * leading_w), weights=seen) / (1 - r**2)

    groups = None if sample.groups is None else sample.groups[rows]
    tests: dict[str, float] = {}
    gaps: dict[str, list[float]] = {}
    for name, tested, other in (("W", leading_w, [z, z_curves]), ("Z", leading_z, [w, w_curves])):
        given = np.hstack([*other, x, x_curves])
        # A gap moves cse in proportion to its arm's losses, and gaps that are alike cancel.
        contrast, errors, gaps[name] = 0.0, np.zeros(len(rows)), []
        for sign, arm in zip((-1, 1), arms, strict=True):
            gap, by_row = _gap(tested[arm], lost[arm], given[arm], weights[arm])
            share = sign * np.average(lost[arm], weights=weights[arm])
            contrast += share * gap
            errors[arm] = share * by_row
            gaps[name].append(gap)
        se = np.linalg.norm(cluster_totals(errors[:, None], groups))
        tests[name] = float(contrast / se) if se > 0 else 0.0
    shifts = {str(arm): float(b / r * gap) for arm, gap in enumerate(gaps["W"])}
    return {"tests": tests, "shifts": shifts}


def _forms(columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the columns on a scale without long tails, and the curves that go with them.

    A loss is seldom linear in its cause, and a curve that was left out would show in the proxies.
    """
    forms, curves = np.empty_like(columns), [columns[:, :0]]
    for form, values in zip(forms.T, columns.T, strict=True):
        scale = Scale.of(values)
        form[:] = scale.score(values) if scale.skewed else scale.line(values)
        if scale.skewed:
            curves.append(scale.line(values))
        if scale.n_distinct > 2:
            curves.append(form**2)
    return forms, np.column_stack(curves)


def _gap(
    values: FloatArray, lost: BoolArray, given: FloatArray, weights: FloatArray
) -> tuple[float, FloatArray]:
    """Return the slope of ``lost`` in a regression of the values, and each row's error in it.

    The errors are not centred, so a few rows or clusters cannot make a test large.
    """
    residuals, n_fitted = residualise(np.column_stack([values, lost]), given, weights)
    spread = weights @ residuals[:, 1] ** 2
    if spread <= NEGLIGIBLE_SHARE * weights.sum():
        return 0.0, np.zeros(len(values))
    by_row = weights * residuals.prod(axis=1) / spread
    return float(by_row.sum()), by_row * np.sqrt(len(values) / max(len(values) - n_fitted, 1))

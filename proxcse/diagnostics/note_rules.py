"""When the summary adds a note that is not a warning, and in what words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.records import Analysis
from ..core.scores import IDENTIFICATION_FORMULAS, identification_bridges
from ..inference.estimates import identification_estimates
from .averages import bridge_table, strength_table, term_shares
from .warning_rules import SURVIVAL_ROUNDING, WEAK_F


def fit_notes(analysis: Analysis) -> list[str]:
    """Return what a reader should know that does not deserve a warning."""
    bridges = bridge_table(analysis)
    found = (
        _proxy_notes(analysis) + _identification_notes(analysis, bridges) + clipping_notes(analysis)
    )
    for name, row in bridges.items():
        if row.get("hansen_pvalue", 1.0) < 0.01:
            found.append(
                f"Hansen's J rejects the linear form of {name} (J = {row['hansen_j']:.1f})."
            )
    at_edge = [name for name, row in bridges.items() if row.get("at_edge", 0.0) > 0.5]
    if at_edge:
        found.append(
            f"Most fits of {', '.join(at_edge)} chose the smallest penalty offered. Check that"
            " smaller ones, through the backend's penalties option, give a similar estimate."
        )
    return found


def clipping_notes(analysis: Analysis) -> list[str]:
    """Say where a backend clipped propensities."""
    return [
        f"The propensity behind {name} was clipped in {100 * row['clipped_share']:.2g}% of rows."
        for name, row in bridge_table(analysis).items()
        if row.get("clipped_share")
    ]


def _proxy_notes(analysis: Analysis) -> list[str]:
    rows = list(strength_table(analysis).values())
    found = []
    curved = [row for row in rows if row["first_stage_f"] < WEAK_F <= row["nonlinear_f"]]
    if curved:
        found.append(
            f"W and Z are related only non-linearly (F = {curved[0]['nonlinear_f']:.1f}, against"
            f" {curved[0]['first_stage_f']:.1f} for a line). A proxy that cannot tell high values"
            " of the hidden cause from low ones does not identify the effect; see plot('proxies')."
        )
    if any(row["weakest_f"] < WEAK_F <= row["first_stage_f"] for row in rows):
        found.append(
            "W and Z share fewer dimensions than they have columns. The estimate assumes that the "
            "hidden cause has no more than they share."
        )
    return found


def _identification_notes(
    analysis: Analysis, bridges: Mapping[str, Mapping[str, float]]
) -> list[str]:
    found = []
    relies_on = identification_bridges(analysis.study.randomized)
    surplus = {name: row.get("surplus_instruments") for name, row in bridges.items()}
    short = [name for name, count in surplus.items() if count is not None and count < 0]
    if short:
        trusted = [name for name, needed in relies_on.items() if set(short).isdisjoint(needed)]
        found.append(
            f"Under-identified, with fewer instruments than inputs: {', '.join(short)}. These take"
            " the smallest of many solutions, which need not be a valid bridge. Formulas that can"
            f" be trusted without them: {', '.join(trusted) or 'none'}."
        )
    effects, survival = identification_estimates(analysis)
    if (
        None not in surplus.values()
        and analysis.method.n_folds == 1
        and np.allclose(effects, effects[0], rtol=1e-7, atol=0)
    ):
        found.append(
            "With linear bridges and no splitting, the formulas and the robust estimate are "
            "algebraically equal, so their agreement checks nothing."
        )
    else:
        if analysis.study.randomized:
            found.append("In a randomized design the outcome and hybrid formulas coincide.")
        if analysis.method.n_folds == 1 and term_shares(analysis) is not None:
            found.append(
                "The bridges share one trend and are fitted on all rows, so the formulas nearly"
                " agree by construction."
            )
    if not analysis.fits[0].units.alive.all():
        found += [
            f"The {name} formula estimates survival as {value:.4g}, outside (0, 1], so is"
            " unreliable."
            for name, value in zip(IDENTIFICATION_FORMULAS, survival, strict=True)
            if not 0 < value <= 1 + SURVIVAL_ROUNDING
        ]
    return found

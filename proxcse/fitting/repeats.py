"""One repeat of a fit: the estimate on one split of the rows, and then its checks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..adaptive.terms.selection import Selection
from ..core.arrays import FloatArray
from ..core.bridges import BRIDGE_NAMES, residuals_of, target_of
from ..core.caveats import Caveat
from ..core.linearised import Label, Linearised
from ..core.operations import Operation
from ..core.records import Coefficients, SmallTable
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..core.training import Workspace
from ..data.cohort import Baseline
from ..diagnostics.bridge_fit import moment_violations
from ..diagnostics.specification import check_specification
from ..estimator.corrections import Corrections
from ..estimator.crossfit import CrossFit, estimate_effect
from ..estimator.identification import (
    IDENTIFICATION_FORMULAS,
    identification_effects,
    identification_means,
)
from ..estimator.influence_function import uncentred
from .opened_bridges import Trained, deferred_coefficients, deferred_functions
from .plan import Plan
from .sensitivity_outcomes import companion_effect
from .survival_effect import has_same_baseline, other_arm_survival, survival_of_all


@dataclass(frozen=True, eq=False)
class Repeat:
    """What is kept of one split, on the user's outcome scale.

    ``details`` are by bridge and fold, and ``chosen_terms`` by fold. Only a cohort's first repeat
    has the two estimates of survival, and only a checked data set has the fields after them.
    """

    scores: FloatArray  # (row, score)
    corrections: Corrections
    identification_means: FloatArray  # (identification formula, score)
    details: Mapping[str, list[Mapping[str, Any]]]
    notes: list[tuple[str, Caveat]]
    chosen_terms: list[tuple[str, ...]]
    companions: Linearised
    survival_effect: Linearised | None = None
    survival_of_all: Linearised | None = None
    bridges: Mapping[str, FloatArray] = field(default_factory=dict)
    identification_contributions: FloatArray | None = None  # (row, identification formula)
    violations: Mapping[str, FloatArray] = field(default_factory=dict)
    tables: Mapping[str, SmallTable] = field(default_factory=dict)
    coefficients: Mapping[str, Coefficients] = field(default_factory=dict)
    functions: Mapping[str, Operation] = field(default_factory=dict)


def fit_repeat(
    sample: Sample,
    selection: Selection,
    plan: Plan,
    repeat: int,
    seed: Seed,
    companions: Mapping[Label, FloatArray],
    baseline: Baseline | None,
    checked: bool,
) -> Repeat:
    """Estimate the effect on one split. ``selection`` has the whole sample's terms."""
    folds, solving = plan.folds(sample, repeat, seed), seed.child(Purpose.SOLVING, repeat)
    fit = estimate_effect(sample, plan.table, plan.solvers, folds, solving, Workspace(selection))

    effects = (
        companion_effect(values, fit, selection).named(each) for each, values in companions.items()
    )
    kept = _kept(fit, Linearised.empty(len(sample)).stack(*effects))
    if repeat == 0 and baseline is not None:
        terms = selection if has_same_baseline(baseline.sample, sample) else None
        of_all, effect = survival_of_all(
            baseline.sample, terms, plan.solvers, plan.n_folds, seed, plan.proximal
        )
        kept = replace(kept, survival_effect=effect, survival_of_all=of_all)
    elif repeat == 0 and plan.proximal and not sample.randomized:
        other = other_arm_survival([each.training for each in fit.fits], plan.solvers, solving)
        kept = replace(kept, survival_effect=other - fit.estimates["survival"])
    if not checked:
        return kept
    return _opened(_with_checks(kept, fit, plan, None if repeat else selection), fit, sample)


def _kept(fit: CrossFit, companions: Linearised) -> Repeat:
    """Take what the estimates need, and no more, since a worker must send it."""
    details: dict[str, list[Mapping[str, Any]]] = {}
    notes, chosen_terms = [], []
    for of_fold in fit.fits:
        for solved in of_fold.families:
            for bridge, own in zip(solved.bridges, solved.solutions.details, strict=True):
                details.setdefault(bridge.name, []).append(own)
                notes += [(bridge.name, note) for note in solved.solutions.notes]
        by_family = (solved.solutions.terms for solved in of_fold.families)
        chosen_terms += [terms for terms in by_family if terms is not None][:1]
    return Repeat(
        scores=fit.scores,
        corrections=Corrections(fit.corrections.total),
        identification_means=uncentred(identification_means(fit.sample, fit.bridges), fit.centre),
        details=details,
        notes=sorted(notes, key=lambda note: BRIDGE_NAMES.index(note[0])),
        chosen_terms=chosen_terms,
        companions=companions,
    )


def _with_checks(kept: Repeat, fit: CrossFit, plan: Plan, selection: Selection | None) -> Repeat:
    """Examine the bridges' residuals. Given a ``selection``, search them for missed terms too."""
    sample, bridges, corrections = fit.sample, fit.bridges, fit.corrections
    residuals = {each.name: residuals_of(each, sample, bridges) for each in plan.table}
    targets = {each.name: target_of(each, sample, bridges) for each in plan.table}
    folds = fit.fits[0].training.folds
    tables = {}
    if selection is not None:
        means = sample.weights @ fit.scores / len(sample)
        positive = {
            each.name: bridges[each.name]
            for each in plan.table
            if each.is_weight and plan.solvers[each.name].positive_weights
        }
        tables = check_specification(sample, selection, plan.proximal, residuals, means, positive)
    formulas = identification_effects(
        IDENTIFICATION_FORMULAS, sample, bridges, fit.fits, corrections.for_leverage
    )
    return replace(
        kept,
        corrections=replace(corrections, for_leverage=None),
        bridges=_on_users_scale(fit, bridges),
        identification_contributions=formulas.contributions,
        violations=moment_violations(sample, plan.table, folds, residuals, targets),
        tables=tables,
    )


def _opened(kept: Repeat, fit: CrossFit, sample: Sample) -> Repeat:
    """Keep what ``res.bridge`` needs. The work is left until somebody asks, or saves."""
    folds = [
        Trained(
            sample,
            each.training.trained,
            kept.bridges if each.training.is_whole else _on_users_scale(fit, each.values),
            [(solved.bridges, solved.solutions.form()) for solved in each.families],
            fit.centre,
        )
        for each in fit.fits
    ]
    return replace(
        kept, coefficients=deferred_coefficients(folds), functions=deferred_functions(folds)
    )


def _on_users_scale(fit: CrossFit, values: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    bridges = {name: values[name] for name in BRIDGE_NAMES if name in values}
    bridges["h1"] = np.where(fit.sample.alive, bridges["h1"] + fit.centre, np.nan)
    bridges["q1"] = np.where(fit.sample.alive, bridges["q1"], np.nan)
    for name in {"h0_cross", "h0_same"} & bridges.keys():
        bridges[name] = bridges[name] + fit.centre * bridges["h2"]
    return bridges

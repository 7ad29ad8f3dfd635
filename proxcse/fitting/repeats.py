"""Fitting one repeat, and gathering an estimator's repeats into its record."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..adaptive.terms.selection import Selection
from ..core.arrays import FloatArray
from ..core.bridges import bridges_to_fit
from ..core.caveats import Caveat
from ..core.linearised import Label, Linearised
from ..core.records import Cohort, Fit, SmallTable, Study, Units
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..data.cohort import Baseline, spread_over_cohort
from ..diagnostics.bridge_fit import moment_violations, summarise_bridge
from ..diagnostics.measures import MEASURES, Fitted
from ..diagnostics.specification import check_specification
from ..estimator.corrections import Corrections
from ..estimator.crossfit import SplitFit, fit_split
from ..estimator.influence_function import ALIVE, effect_sign
from ..estimator.ratios import ratios
from ..estimator.survival import has_same_baseline, survival_of_all
from ..estimator.variance import Sampling
from ..inference.arms import CohortByArm
from .data_sets import Completed
from .plan import Plan

# The interval of cse reads the first, and the outcome's extremes must be those of all data sets.
_MEASURED_UNCHECKED = ("weak_directions", "outcome_range")


@dataclass(frozen=True, eq=False)
class Repeat:
    """A split's fit, with what its residuals show. Only the first repeat has the last three."""

    split: SplitFit
    violations: Mapping[str, FloatArray]
    tables: Mapping[str, SmallTable]
    survival_effect: Linearised | None
    survival_of_all: Linearised | None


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
    """Fit the bridges on one split and, if the data set is ``checked``, examine their residuals."""
    folds = plan.folds(sample, repeat, seed)
    with_survival = repeat == 0 and not sample.randomized
    split = fit_split(
        sample,
        plan.solvers,
        folds,
        seed.child(Purpose.SOLVING, repeat),
        proximal=plan.proximal,
        with_corrections=True,
        companions=companions,
        selection=selection,
        with_other_survival=with_survival and plan.proximal and baseline is None,
        with_formula_errors=checked,
    )
    of_all, on_survival = None, None
    if split.other_survival is not None:
        own = ratios(split.scores, split.corrections.total, sample.weights, 0)["survival"]
        on_survival = split.other_survival - own
    elif with_survival and baseline is not None:
        terms = selection if has_same_baseline(baseline.sample, sample) else None
        of_all, on_survival = survival_of_all(
            baseline.sample, terms, plan.solvers, plan.n_folds, seed, plan.proximal
        )

    table = bridges_to_fit(sample.randomized, plan.proximal)
    violations, tables = {}, {}
    if checked:
        violations = moment_violations(sample, table, folds, split.residuals, split.targets)
    if checked and repeat == 0:
        means = sample.weights @ split.scores / len(sample)
        positive = {
            bridge.name: split.bridges[bridge.name]
            for bridge in table
            if bridge.is_weight and plan.solvers[bridge.name].positive_weights
        }
        tables = check_specification(
            sample, selection, plan.proximal, split.residuals, means, positive
        )
    # These have served their purpose, so a worker need not send them.
    corrections = Corrections(split.corrections.total, on_deletion=split.corrections.on_deletion)
    light = replace(split, residuals={}, targets={}, corrections=corrections, other_survival=None)
    if not checked:
        light = replace(light, bridges={}, corrections=Corrections(corrections.total))
    return Repeat(light, violations, tables, on_survival, of_all)


def _stack(arrays: Sequence[FloatArray]) -> FloatArray:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _mean(arrays: Sequence[FloatArray]) -> FloatArray:
    return arrays[0] if len(arrays) == 1 else np.mean(arrays, axis=0)


def _row_changes(completed: Completed, splits: Sequence[SplitFit], study: Study) -> FloatArray:
    """Return about how much cse would change without each row."""
    sample = completed.weighted
    # With W balanced exactly, it does not matter how far a row moves the slope on W.
    slopes_matter = study.needs_proxies or sample is completed.sample
    by_repeat = []
    for split in splits:
        parts = [split.corrections.total, *[split.corrections.on_deletion] * slopes_matter]
        present = [part for part in parts if part is not None]
        corrections = np.asarray(sum(present)) if present else None
        cse = ratios(split.scores, corrections, sample.weights, study.a_d)["cse"]
        changes = -Sampling(sample, completed.trial).projected(cse.contributions)
        by_repeat.append(changes[: len(sample), 0])
    return _mean(by_repeat)


def _notes(splits: Sequence[SplitFit]) -> tuple[Caveat, ...]:
    bridges_by_note: dict[Caveat, dict[str, None]] = {}
    for name, note in (pair for split in splits for pair in split.notes):
        bridges_by_note.setdefault(note, {})[name] = None
    return tuple(
        replace(note, analyst=f"In {', '.join(names)}: {note.analyst}")
        for note, names in bridges_by_note.items()
    )


def _term_shares(splits: Sequence[SplitFit]) -> dict[str, float] | None:
    by_training_set = [names for split in splits for names in split.chosen_terms]
    counts = Counter(name for names in by_training_set for name in dict.fromkeys(names))
    shares = {name: count / len(by_training_set) for name, count in counts.items()}
    return shares if by_training_set else None


def _companions(splits: Sequence[SplitFit], sample: Sample, a_d: int) -> Linearised:
    """Average each companion as cse is averaged: in proportion to each repeat's survival."""
    survival = np.array([sample.weights @ split.scores[:, ALIVE] for split in splits])
    factors = effect_sign(a_d) * survival / (survival.sum() or np.nan)
    first, *others = (split.companions * each for split, each in zip(splits, factors, strict=True))
    return sum(others, start=first)


def _cohort(completed: Completed, first: Repeat, study: Study) -> Cohort:
    """Return the cohort with the effect on survival, and with survival if rows were dropped."""
    cohort, baseline = completed.cohort, completed.baseline
    survival, effect = first.survival_of_all, first.survival_effect
    if study.randomized and not cohort.analysed.all():
        arms = CohortByArm.weighted(cohort, completed.trial, study.a_d)
        survival = arms.mean(cohort.alive, cohort.reference).named("survival")
    elif baseline is not None:
        survival, effect = (
            each and spread_over_cohort(cohort, baseline.rows, each) for each in (survival, effect)
        )
        cohort = replace(cohort, n_without_baseline=int(np.count_nonzero(~baseline.rows)))
    effect = effect and effect * effect_sign(study.a_d)
    return replace(cohort, survival=survival, survival_effect=effect)


def gather(completed: Completed, study: Study, repeats: Sequence[Repeat], checked: bool) -> Fit:
    """Return one estimator's fit of one completed data set."""
    sample = completed.weighted
    splits = [repeat.split for repeat in repeats]
    bridges = {name: _mean([split.bridges[name] for split in splits]) for name in splits[0].bridges}
    corrections = [s.corrections.total for s in splits if s.corrections.total is not None]
    of_formulas = (split.identification_contributions for split in splits)
    contributions = [each for each in of_formulas if each is not None]
    changes = _row_changes(completed, splits, study) if checked else np.empty(0)
    fitted = Fitted(sample, study, bridges, changes, completed.imputed_outcome)
    wanted = MEASURES if checked else _MEASURED_UNCHECKED
    measured = {name: MEASURES[name](fitted) for name in wanted}
    given = {"adjustment": completed.adjustment, "imputed": completed.imputed}
    measured |= {name: table for name, table in given.items() if table}
    return Fit(
        trial=completed.trial,
        units=Units(
            sample.reference,
            sample.alive,
            sample.weights,
            sample.groups,
            completed.covariates,
            sample.outcome,
        ),
        scores=_stack([split.scores for split in splits]),
        corrections=_stack(corrections) if corrections else None,
        identification_means=_stack([split.identification_means for split in splits]),
        identification_contributions=_mean(contributions) if contributions else None,
        bridges=bridges,
        bridge_fit={
            name: summarise_bridge(
                [repeat.violations[name] for repeat in repeats if checked],
                [details for split in splits for details in split.details[name]],
            )
            for name in splits[0].details
        },
        notes=_notes(splits),
        chosen_terms=_term_shares(splits),
        checks={**repeats[0].tables, **measured},
        companions=_companions(splits, sample, study.a_d),
        routes=Linearised.empty(len(sample)),
        cohort=_cohort(completed, repeats[0], study),
        checked=checked,
    )

"""Gathering the work on one completed data set into the record of an estimator's fit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import FloatArray
from ..core.caveats import Caveat
from ..core.deferred import Deferred
from ..core.linearised import Linearised
from ..core.records import Cohort, Fit, SmallTable, Study, Units
from ..core.sample import Sample
from ..data.cohort import spread_over_cohort
from ..diagnostics.bridge_fit import summarise_bridge
from ..diagnostics.measures import MEASURES, Fitted
from ..estimator.influence_function import ALIVE
from ..estimator.ratios import effect_sign, ratios
from ..estimator.variance import Sampling
from ..inference.arms import CohortByArm
from .data_sets import Completed
from .description import Description
from .opened_bridges import mean_coefficients, mean_functions
from .repeats import Repeat
from .sensitivity_outcomes import differences_in_w

# The interval of cse reads the first, and the outcome's extremes must be those of all data sets.
_MEASURED_UNCHECKED = ("weak_directions", "outcome_range")


def fit_record(
    completed: Completed,
    study: Study,
    repeats: Sequence[Repeat],
    description: Description,
    correlations: SmallTable | None,
) -> Fit:
    """Return one estimator's fit. The comparator has no use for the proxies' ``correlations``."""
    checks = description.checks
    fit = _of_repeats(completed, study, repeats, checked=checks is not None)
    fit = replace(fit, prognosis=description.prognosis)
    if checks is not None:
        fit = replace(fit, checks={**fit.checks, "unsupported": checks.unsupported})
    if correlations is None:
        return fit
    fit = replace(
        fit,
        proxies=description.proxies,
        reduced_form=description.reduced_form,
        curved_form=description.curved_form,
        weak_terms=description.weak_terms,
    )
    if checks is None:
        return fit
    sign = effect_sign(study.a_d)
    of_w = {name: sign * each for name, each in differences_in_w(completed.sample).items()}
    return replace(
        fit,
        routes=checks.routes * sign,
        companions=fit.companions.stack(checks.shifts_of_w),
        benchmarks={**checks.benchmarks, **of_w},
        proxies=replace(description.proxies, correlations=correlations),
    )


def _stack(arrays: Sequence[FloatArray]) -> FloatArray:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _mean(arrays: Sequence[FloatArray]) -> FloatArray:
    return arrays[0] if len(arrays) == 1 else np.mean(arrays, axis=0)


def _row_changes(completed: Completed, repeats: Sequence[Repeat], study: Study) -> FloatArray:
    """Return about how much cse would change without each row."""
    sample = completed.weighted
    # With W balanced exactly, it does not matter how far a row moves the slope on W.
    slopes_matter = study.needs_proxies or sample is completed.sample
    by_repeat = []
    for repeat in repeats:
        parts = [repeat.corrections.total, *[repeat.corrections.on_deletion] * slopes_matter]
        present = [part for part in parts if part is not None]
        corrections = np.asarray(sum(present)) if present else None
        cse = ratios(repeat.scores, corrections, sample.weights, study.a_d)["cse"]
        changes = -Sampling(sample, completed.trial).projected(cse.contributions)
        by_repeat.append(changes[: len(sample), 0])
    return _mean(by_repeat)


def _notes(repeats: Sequence[Repeat]) -> tuple[Caveat, ...]:
    bridges_by_note: dict[Caveat, dict[str, None]] = {}
    for name, note in (pair for repeat in repeats for pair in repeat.notes):
        bridges_by_note.setdefault(note, {})[name] = None
    return tuple(
        replace(note, analyst=f"In {', '.join(names)}: {note.analyst}")
        for note, names in bridges_by_note.items()
    )


def _term_shares(repeats: Sequence[Repeat]) -> dict[str, float] | None:
    by_training_set = [names for repeat in repeats for names in repeat.chosen_terms]
    counts = Counter(name for names in by_training_set for name in dict.fromkeys(names))
    shares = {name: count / len(by_training_set) for name, count in counts.items()}
    return shares if by_training_set else None


def _companions(repeats: Sequence[Repeat], sample: Sample, a_d: int) -> Linearised:
    """Average each companion as cse is averaged: in proportion to each repeat's survival."""
    survival = np.array([sample.weights @ repeat.scores[:, ALIVE] for repeat in repeats])
    factors = effect_sign(a_d) * survival / (survival.sum() or np.nan)
    first, *others = (
        repeat.companions * each for repeat, each in zip(repeats, factors, strict=True)
    )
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


def _of_repeats(
    completed: Completed, study: Study, repeats: Sequence[Repeat], checked: bool
) -> Fit:
    sample = completed.weighted
    bridges = {
        name: _mean([repeat.bridges[name] for repeat in repeats]) for name in repeats[0].bridges
    }
    corrections = [r.corrections.total for r in repeats if r.corrections.total is not None]
    of_formulas = (repeat.identification_contributions for repeat in repeats)
    contributions = [each for each in of_formulas if each is not None]
    changes = _row_changes(completed, repeats, study) if checked else np.empty(0)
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
        scores=_stack([repeat.scores for repeat in repeats]),
        corrections=_stack(corrections) if corrections else None,
        identification_means=_stack([repeat.identification_means for repeat in repeats]),
        identification_contributions=_mean(contributions) if contributions else None,
        bridges=bridges,
        bridge_fit={
            name: summarise_bridge(
                [repeat.violations[name] for repeat in repeats if checked],
                [details for repeat in repeats for details in repeat.details[name]],
            )
            for name in repeats[0].details
        },
        notes=_notes(repeats),
        chosen_terms=_term_shares(repeats),
        checks={**repeats[0].tables, **measured},
        companions=_companions(repeats, sample, study.a_d),
        routes=Linearised.empty(len(sample)),
        cohort=_cohort(completed, repeats[0], study),
        checked=checked,
        coefficients=Deferred(partial(mean_coefficients, [r.coefficients for r in repeats])),
        functions=Deferred(partial(mean_functions, [r.functions for r in repeats])),
    )

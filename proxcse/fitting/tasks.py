"""Running the plans: every split, resample and diagnostic, gathered into records."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..core.arrays import FloatArray
from ..core.bridges import bridges_to_fit
from ..core.records import Analysis, Covariate, Fit, Proxies, ReducedForm, Study, Units
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..data.missing.impute import impute
from ..diagnostics.bridge_fit import moment_violations, summarise_bridge
from ..diagnostics.strength import describe_proxies
from ..inference.weak import reduced_form
from .engine import SplitFit, fit_split
from .plan import Plan
from .refits import refit, with_refits
from .workers import Caught, Task, run_tasks

Repeat = tuple[SplitFit, Mapping[str, FloatArray]]


def _impute(sample: Sample, seed: Seed) -> Sample:
    return impute(sample, seed.child(Purpose.IMPUTATION).generator())


def _describe(sample: Sample) -> tuple[Proxies, ReducedForm | None]:
    return describe_proxies(sample), reduced_form(sample) if sample.randomized else None


def _repeat(sample: Sample, plan: Plan, repeat: int, seed: Seed) -> Repeat:
    folds = plan.split(sample, repeat, seed)
    split = fit_split(
        sample, plan.backends, folds, plan.proximal, seed.child(Purpose.SOLVING, repeat)
    )
    table = bridges_to_fit(sample.randomized, plan.proximal)
    violations = moment_violations(sample, table, folds, split.residuals, split.targets)
    return replace(split, residuals={}, targets={}), violations


def _gather(units: Units, repeats: Sequence[Repeat]) -> Fit:
    splits = [split for split, _ in repeats]
    corrections = [split.corrections for split in splits if split.corrections is not None]
    bridges_by_note: dict[str, dict[str, None]] = {}
    for name, note in (pair for split in splits for pair in split.notes):
        bridges_by_note.setdefault(note, {})[name] = None
    return Fit(
        units=units,
        scores=np.array([split.scores for split in splits]),
        corrections=np.array(corrections) if corrections else None,
        identification_means=np.array([split.identification_means for split in splits]),
        bridges={
            name: np.mean([s.bridges[name] for s in splits], axis=0) for name in splits[0].bridges
        },
        bridge_fit={
            name: summarise_bridge(
                [v[name] for _, v in repeats], [d for s in splits for d in s.details[name]]
            )
            for name in splits[0].details
        },
        notes=tuple(f"In {', '.join(names)}: {note}." for note, names in bridges_by_note.items()),
    )


def run_plans(
    sample: Sample,
    study: Study,
    covariates: Mapping[str, Covariate],
    plans: Sequence[Plan],
    seed: Seed,
    *,
    n_imputations: int,
    n_bootstrap: int,
    n_jobs: int,
    progress: bool | str,
) -> tuple[list[Analysis], list[Caught]]:
    """Return one analysis per plan, and the warnings raised along the way."""
    seeds = [seed.child(m) for m in range(n_imputations or 1)]
    samples = [sample]
    early: list[Caught] = []
    if n_imputations:
        samples, early = run_tasks([(_impute, (sample, each)) for each in seeds], n_jobs, progress)

    tasks: list[Task] = []
    for complete, each in zip(samples, seeds, strict=True):
        tasks += [
            (_repeat, (complete, plan, r, each)) for plan in plans for r in range(plan.n_repeats)
        ]
        tasks.append((_describe, (complete,)))
        tasks += [
            (refit, (complete, plans[0], study.a_d, each.child(Purpose.RESAMPLING, b)))
            for b in range(n_bootstrap)
        ]
    finished, caught = run_tasks(tasks, n_jobs, progress)

    units = Units(sample.reference, sample.alive, sample.weights, sample.groups, covariates)
    results: Iterator[Any] = iter(finished)
    by_imputation = []
    for _ in samples:
        fits = [_gather(units, list(islice(results, plan.n_repeats))) for plan in plans]
        proxies, form = next(results)
        fits[0] = with_refits(
            replace(fits[0], proxies=proxies, reduced_form=form), list(islice(results, n_bootstrap))
        )
        by_imputation.append(fits)
    by_plan = zip(plans, zip(*by_imputation, strict=True), strict=True)
    return [Analysis(study, plan.method(seed), fits) for plan, fits in by_plan], list(
        dict.fromkeys(early + caught)
    )

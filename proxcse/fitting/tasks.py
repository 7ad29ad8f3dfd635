"""Running the plans: every split, resample and diagnostic, gathered into records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import FloatArray
from ..core.bridges import bridges_to_fit
from ..core.records import Analysis, Fit, Proxies, ReducedForm, Study, Units
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..diagnostics.bridge_fit import moment_violations, summarise_bridge
from ..diagnostics.strength import describe_proxies
from ..exceptions import RefitError
from ..inference.weak import reduced_form
from .engine import SplitFit, fit_split
from .imputation import Completed
from .plan import LARGE_DATA, Plan
from .refits import refit, with_refits
from .workers import Caught, Finished, Task, run_tasks


@dataclass(frozen=True)
class _RepeatKey:
    imputation: int
    proximal: bool
    repeat: int


@dataclass(frozen=True)
class _ProxiesKey:
    imputation: int


@dataclass(frozen=True)
class _RefitKey:
    imputation: int
    resample: int


# A split's fit, and each bridge's moment violations.
_Repeat = tuple[SplitFit, Mapping[str, FloatArray]]


def _describe(sample: Sample) -> tuple[Proxies, ReducedForm | None]:
    return describe_proxies(sample), reduced_form(sample) if sample.randomized else None


def _repeat(sample: Sample, plan: Plan, repeat: int, seed: Seed) -> _Repeat:
    folds = plan.folds(sample, repeat, seed)
    split = fit_split(
        sample,
        plan.solvers,
        folds,
        seed.child(Purpose.SOLVING, repeat),
        proximal=plan.proximal,
        with_corrections=True,
    )
    table = bridges_to_fit(sample.randomized, plan.proximal)
    violations = moment_violations(sample, table, folds, split.residuals, split.targets)
    # Residuals and targets have served their purpose, so a worker need not send them.
    return replace(split, residuals={}, targets={}), violations


def _units(completed: Completed) -> Units:
    sample = completed.sample
    return Units(
        sample.reference, sample.alive, sample.weights, sample.groups, completed.covariates
    )


def _gather(units: Units, repeats: Sequence[_Repeat]) -> Fit:
    splits = [split for split, _ in repeats]
    corrections = [split.corrections for split in splits if split.corrections is not None]
    bridges_by_note: dict[str, dict[str, None]] = {}
    for name, note in (pair for split in splits for pair in split.notes):
        bridges_by_note.setdefault(note, {})[name] = None
    by_training_set = [names for split in splits for names in split.chosen_terms]
    counts = Counter(name for names in by_training_set for name in dict.fromkeys(names))
    shares = {name: count / len(by_training_set) for name, count in counts.items()}
    return Fit(
        units=units,
        scores=np.array([split.scores for split in splits]),
        corrections=np.array(corrections) if corrections else None,
        identification_means=np.array([split.identification_means for split in splits]),
        bridges={
            name: np.mean([split.bridges[name] for split in splits], axis=0)
            for name in splits[0].bridges
        },
        bridge_fit={
            name: summarise_bridge(
                [violations[name] for _, violations in repeats],
                [details for split in splits for details in split.details[name]],
            )
            for name in splits[0].details
        },
        notes=tuple(f"In {', '.join(names)}: {note}." for note, names in bridges_by_note.items()),
        chosen_terms=shares if by_training_set else None,
    )


def _collect(
    finished: Finished, units: Units, plan: Plan, imputation: int, n_bootstrap: int
) -> Fit:
    """Return one estimator's fit of one completed data set, from its tasks' results."""
    results = finished.results
    repeats = [results[_RepeatKey(imputation, plan.proximal, r)] for r in range(plan.n_repeats)]
    fit = _gather(units, repeats)
    if not plan.proximal:
        return fit
    proxies, form = results[_ProxiesKey(imputation)]
    fit = replace(fit, proxies=proxies, reduced_form=form)
    if not n_bootstrap:
        return fit
    keys = [_RefitKey(imputation, b) for b in range(n_bootstrap)]
    draws = [results[key] for key in keys if key in results]
    failures = [finished.failures[key] for key in keys if key in finished.failures]
    return with_refits(fit, draws, failures)


def run_plans(
    completed: Sequence[Completed],
    study: Study,
    plans: Sequence[Plan],
    seed: Seed,
    *,
    n_bootstrap: int,
    n_jobs: int,
    progress: bool | str,
) -> tuple[list[Analysis], list[Caught]]:
    """Return one analysis per plan, and the warnings raised along the way."""
    tasks: dict[Hashable, Task] = {}
    for imputation, each in enumerate(completed):
        complete = each.sample
        for plan in plans:
            for repeat in range(plan.n_repeats):
                key = _RepeatKey(imputation, plan.proximal, repeat)
                tasks[key] = Task(_repeat, (complete, plan, repeat, seed.child(imputation)))
            if plan.proximal:
                tasks[_ProxiesKey(imputation)] = Task(_describe, (complete,))
                for resample in range(n_bootstrap):
                    stream = seed.child(imputation, Purpose.RESAMPLING, resample)
                    tasks[_RefitKey(imputation, resample)] = Task(
                        refit, (complete, plan, study.a_d, stream), tolerated=(RefitError,)
                    )
    threadsafe = all(solver.threadsafe for plan in plans for solver in plan.solvers.values())
    n_fits = sum(not isinstance(key, _ProxiesKey) for key in tasks)
    n_long_tasks = n_fits if threadsafe and len(completed[0].sample) > LARGE_DATA else 0
    finished = run_tasks(tasks, n_jobs, progress, n_long_tasks)

    units = [_units(each) for each in completed]
    analyses = []
    for plan in plans:
        fits = tuple(
            _collect(finished, own, plan, imputation, n_bootstrap)
            for imputation, own in enumerate(units)
        )
        analyses.append(Analysis(study, plan.method(seed), fits))
    return analyses, finished.warnings

"""Running the plans: every split, resample and diagnostic, gathered into records.

Every imputed data set gets all that an estimate or its interval rests on: its own terms and
tuning, the bridges of the estimator and the comparator, the first-stage F, the reduced form of the
weak-proxy set, and the prognosis of the bounds. So a fit equals the pool of its data sets' fits.

Only the first few are ``checked``: they also get the other routes, the slopes of the sensitivity
curves, and the diagnostics. Those cost as much again, and more data sets would hardly change them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..adaptive.terms.as_formula import added_terms, with_chosen_terms, with_proxy_squares
from ..adaptive.terms.selection import Selection, choose_terms
from ..adaptive.terms.working_columns import WorkingColumns
from ..core.arrays import FloatArray
from ..core.linearised import Linearised
from ..core.passes import team_of
from ..core.records import Analysis, Covariate, Fit, Proxies, ReducedForm, SmallTable, Study
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..core.trial import Trial
from ..data.prepare import Prepared
from ..diagnostics.correlations import partial_correlations
from ..diagnostics.positivity import unsupported_regions
from ..diagnostics.strength import describe_proxies
from ..estimator.influence_function import effect_sign
from ..estimator.variance import Sampling
from ..exceptions import RefitError
from ..inference.reduced_form import reduced_form
from .covariate_balance import with_trial
from .data_sets import Completed
from .parametric_checks import other_routes, shifts_of_w
from .plan import LARGE_DATA, Plan
from .prognosis import prognosis
from .refitting_bootstrap import refit, with_refits
from .repeats import fit_repeat, gather
from .sensitivity_outcomes import companion_outcomes, differences_in_w, proxy_benchmarks
from .workers import Caught, Finished, Task, local_jobs, run_tasks, team_size

# Rubin's rules lose under 5% in standard error with five, if half the information is missing.
CHECKED_IMPUTATIONS = 5
_BASELINE = ("W", "Z", "X0")


@dataclass(frozen=True, eq=False)
class Job:
    """One model's data, its completed data sets, and the plans to run on each."""

    data: Prepared
    completed: Sequence[Completed]
    study: Study
    plans: Sequence[Plan]
    adjust: bool


@dataclass(frozen=True)
class _RepeatKey:
    imputation: int
    proximal: bool
    repeat: int


@dataclass(frozen=True)
class _DataKey:
    imputation: int


@dataclass(frozen=True)
class _BaselineKey:
    imputation: int


@dataclass(frozen=True)
class _RefitKey:
    imputation: int
    resample: int


@dataclass(frozen=True, eq=False)
class _Checks:
    """The checks that do not need the fit's own bridges."""

    unsupported: SmallTable
    benchmarks: Mapping[str, float]
    routes: Linearised
    shifts_of_w: Linearised


@dataclass(frozen=True, eq=False)
class _Description:
    """What can be said of a completed data set without the fit's own bridges."""

    proxies: Proxies
    reduced_form: ReducedForm | None
    curved_form: ReducedForm | None
    weak_terms: tuple[str, ...]
    prognosis: FloatArray | None
    checks: _Checks | None


def _describe(
    sample: Sample,
    as_fitted: Sample,
    trial: Trial | None,
    selection: Selection,
    covariates: Mapping[str, Covariate],
    plan: Plan,
    checked: bool,
) -> _Description:
    """Describe the data as they were sampled, and fit the checks with the weights ``as_fitted``."""
    expanded = with_chosen_terms(sample, selection)
    used = expanded if any(solver.uses_selection for solver in plan.solvers.values()) else sample

    def weighted(each: Sample) -> Sample:
        return replace(each, weights=as_fitted.weights)

    checks = None
    if checked:
        checks = _Checks(
            unsupported=unsupported_regions(sample, covariates),
            benchmarks=proxy_benchmarks(sample, used),
            routes=other_routes(as_fitted, weighted(used), plan.solvers),
            shifts_of_w=shifts_of_w(weighted(used)),
        )
    squared = with_proxy_squares(sample, selection, weighted(expanded))
    sampling = Sampling(as_fitted, trial)
    return _Description(
        proxies=describe_proxies(used, checked),
        reduced_form=reduced_form(weighted(expanded), sampling),
        curved_form=None if squared is None else reduced_form(squared, sampling),
        weak_terms=added_terms(sample, selection),
        prognosis=prognosis(expanded) if sample.randomized else None,
        checks=checks,
    )


def _collect(
    finished: Finished, completed: Completed, study: Study, plan: Plan, imputation: int
) -> Fit:
    """Return one estimator's fit of one completed data set, from its tasks' results."""
    results = finished.results
    repeats = [results[_RepeatKey(imputation, plan.proximal, r)] for r in range(plan.n_repeats)]
    description = results[_DataKey(imputation)]
    checks = description.checks
    fit = gather(completed, study, repeats, checked=checks is not None)
    fit = replace(fit, prognosis=description.prognosis)
    if checks is not None:
        fit = replace(fit, checks={**fit.checks, "unsupported": checks.unsupported})
    if not plan.proximal:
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
    correlations = results.get(_BaselineKey(imputation), results[_BaselineKey(0)])
    sign = effect_sign(study.a_d)
    of_w = {name: sign * each for name, each in differences_in_w(completed.sample).items()}
    return replace(
        fit,
        routes=checks.routes * sign,
        companions=fit.companions.stack(checks.shifts_of_w),
        benchmarks={**checks.benchmarks, **of_w},
        proxies=replace(description.proxies, correlations=correlations),
    )


def _with_refits(finished: Finished, fit: Fit, imputation: int, n_bootstrap: int) -> Fit:
    keys = [_RefitKey(imputation, resample) for resample in range(n_bootstrap)]
    draws = [finished.results[key] for key in keys if key in finished.results]
    failures = [finished.failures[key] for key in keys if key in finished.failures]
    return with_refits(fit, draws, failures)


def _share_baseline(completed: Sequence[Completed]) -> bool:
    first = completed[0].sample.blocks
    return all(each.sample.blocks[key] is first[key] for each in completed for key in _BASELINE)


def _shared_columns(completed: Sequence[Completed]) -> WorkingColumns | None:
    """Return the working columns of several data sets, if imputation does not change them."""
    sample = completed[0].sample
    is_shared = len(completed) > 1 and not sample.names["XT"] and _share_baseline(completed)
    return WorkingColumns(sample) if is_shared else None


def _tasks(
    completed: Sequence[Completed],
    selections: Sequence[Selection],
    study: Study,
    plans: Sequence[Plan],
    seed: Seed,
    n_bootstrap: int,
) -> dict[Hashable, Task]:
    tasks: dict[Hashable, Task] = {}
    for imputation, each in enumerate(completed):
        complete, selection = each.weighted, selections[imputation]
        checked = imputation < CHECKED_IMPUTATIONS
        for plan in plans:
            companions = companion_outcomes(each, study.a_d) if plan.proximal and checked else {}
            for repeat in range(plan.n_repeats):
                key = _RepeatKey(imputation, plan.proximal, repeat)
                stream = seed.child(imputation)
                tasks[key] = Task(
                    fit_repeat,
                    (complete, selection, plan, repeat, stream, companions, each.baseline, checked),
                )
            if plan.proximal:
                tasks[_DataKey(imputation)] = Task(
                    _describe,
                    (each.sample, complete, each.trial, selection, each.covariates, plan, checked),
                )
                for resample in range(n_bootstrap):
                    stream = seed.child(imputation, Purpose.RESAMPLING, resample)
                    tasks[_RefitKey(imputation, resample)] = Task(
                        refit,
                        (complete, each.trial, plan, study.a_d, stream),
                        tolerated=(RefitError,),
                    )
        # Data sets with the same baseline have the same correlations.
        if not imputation or (checked and not _share_baseline([completed[0], each])):
            tasks[_BaselineKey(imputation)] = Task(partial_correlations, (each.sample,))
    return tasks


def run_jobs(
    jobs: Sequence[Job], seed: Seed, *, n_bootstrap: int, n_jobs: int, progress: bool | str
) -> tuple[list[list[Analysis]], list[Caught]]:
    """Return each job's analyses, one per plan, and the warnings raised along the way."""
    plans, n_rows = jobs[0].plans, len(jobs[0].data.sample)
    threadsafe = all(solver.threadsafe for plan in plans for solver in plan.solvers.values())
    n_data_sets = sum(len(job.completed) for job in jobs)
    n_fits = n_data_sets * (sum(plan.n_repeats for plan in plans) + n_bootstrap)
    n_long_tasks = n_fits if threadsafe and n_rows > LARGE_DATA else 0
    with team_of(team_size(n_long_tasks, n_jobs)) as team:
        # Every task needs its data set's terms, so they are chosen first.
        choosing: dict[Hashable, Task] = {}
        for number, job in enumerate(jobs):
            shared = _shared_columns(job.completed)
            for m, each in enumerate(job.completed):
                choosing[number, m] = Task(choose_terms, (each.sample, shared))
        bar = progress if len(jobs) > 1 else False
        chosen = run_tasks(choosing, local_jobs(len(choosing), n_jobs), bar, team)
        ready = []
        tasks: dict[Hashable, Task] = {}
        for number, job in enumerate(jobs):
            selections = [chosen.results[number, m] for m in range(len(job.completed))]
            completed = with_trial(job.data, job.completed, selections, job.adjust)
            ready.append(replace(job, completed=completed))
            own = _tasks(completed, selections, job.study, job.plans, seed, n_bootstrap)
            tasks |= {(number, key): task for key, task in own.items()}
        finished = run_tasks(tasks, n_jobs, progress, team)

    def analysis(job: Job, own: Finished, plan: Plan) -> Analysis:
        fits = []
        for imputation, each in enumerate(job.completed):
            fit = _collect(own, each, job.study, plan, imputation)
            if n_bootstrap and plan.proximal:
                fit = _with_refits(own, fit, imputation, n_bootstrap)
            fits.append(fit)
        return Analysis(job.study, plan.method(seed), tuple(fits))

    analyses = [
        [analysis(job, _of_job(finished, number), plan) for plan in job.plans]
        for number, job in enumerate(ready)
    ]
    return analyses, list(dict.fromkeys(chosen.warnings + finished.warnings))


def _of_job(finished: Finished, number: int) -> Finished:
    def own(found: Mapping[Any, Any]) -> dict[Hashable, Any]:
        return {key: value for (job, key), value in found.items() if job == number}

    return Finished(own(finished.results), own(finished.failures), [])

"""Which tasks a fit needs: each split, resample and check of each data set.

Every imputed data set gets all that an estimate or its interval rests on: its own terms and
tuning, the bridges of the estimator and the comparator, the first-stage F, the reduced form of the
weak-proxy set, and the prognosis of the bounds. So a fit equals the pool of its data sets' fits.

Only the first few are ``checked``: they also get the other routes, the slopes of the sensitivity
curves, and the diagnostics. Those cost as much again, and more data sets would hardly change them.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ..adaptive.terms.selection import Selection, choose_terms
from ..adaptive.terms.working_columns import WorkingColumns
from ..core.passes import team_of
from ..core.records import Analysis, Fit, Record
from ..core.seeds import Purpose, Seed
from ..diagnostics.correlations import partial_correlations
from ..exceptions import ChangedSolutionError, RefitError
from .covariate_balance import with_trial
from .data_sets import Completed
from .description import describe_data
from .fit_options import FitOptions, Job
from .fit_record import fit_record
from .plan import LARGE_DATA, Plan
from .refitting_bootstrap import refit, with_refits
from .repeats import fit_repeat
from .sensitivity_outcomes import companion_outcomes
from .site_means import with_sites
from .workers import Caught, Finished, Task, local_jobs, run_tasks, team_size

# Rubin's rules lose under 5% in standard error with five, if half the information is missing.
CHECKED_IMPUTATIONS = 5
_BASELINE = ("W", "Z", "X0")


@dataclass(frozen=True)
class _Key:
    """Names a task, by the positions of its job and data set, its kind, and its own number."""

    job: int
    data_set: int
    kind: Literal["terms", "estimator", "comparator", "description", "correlations", "refit"]
    number: int = 0


def run_jobs(
    jobs: Sequence[Job], options: FitOptions, seed: Seed
) -> tuple[list[Record], list[Caught]]:
    """Return each job's record, and the warnings of other processes."""
    ready, n_jobs = [with_sites(job) for job in jobs], options.n_jobs
    with team_of(team_size(_n_long_tasks(ready, options.n_bootstrap), n_jobs)) as team:
        # The checks need each data set's terms, and so does the default backend.
        choosing = _choosing_terms(ready)
        bar = options.progress if len(jobs) > 1 else False
        chosen = run_tasks(choosing, local_jobs(len(choosing), n_jobs), bar, team)
        tasks: dict[Hashable, Task] = {}
        for number, job in enumerate(ready):
            terms = [chosen.results[_Key(number, m, "terms")] for m in range(len(job.completed))]
            completed = with_trial(job.data, job.completed, terms, job.adjust)
            ready[number] = replace(job, completed=completed)
            tasks |= _fitting(ready[number], number, terms, seed, options.n_bootstrap)
        try:
            finished = run_tasks(tasks, n_jobs, options.progress, team)
        except ChangedSolutionError as error:
            replanned = [options.distrusting(job, error.backend) for job in jobs]
            return run_jobs(replanned, options, seed)
    records = [_record(job, j, finished, seed, options.n_bootstrap) for j, job in enumerate(ready)]
    return records, list(dict.fromkeys(chosen.warnings + finished.warnings))


def _n_long_tasks(jobs: Sequence[Job], n_bootstrap: int) -> int:
    """Count the fits that are large enough for threads to share, and that they may."""
    plans = jobs[0].plans
    threadsafe = all(solver.threadsafe for plan in plans for solver in plan.solvers.values())
    if not (threadsafe and len(jobs[0].data.sample) > LARGE_DATA):
        return 0
    n_data_sets = sum(len(job.completed) for job in jobs)
    return n_data_sets * (sum(plan.n_repeats for plan in plans) + n_bootstrap)


def _share_baseline(completed: Sequence[Completed]) -> bool:
    first = completed[0].sample.blocks
    return all(each.sample.blocks[key] is first[key] for each in completed for key in _BASELINE)


def _choosing_terms(jobs: Sequence[Job]) -> dict[Hashable, Task]:
    tasks: dict[Hashable, Task] = {}
    for number, job in enumerate(jobs):
        # Data sets have the same working columns if imputation does not change them.
        first, shared = job.completed[0].sample, None
        if len(job.completed) > 1 and not first.names["XT"] and _share_baseline(job.completed):
            shared = WorkingColumns(first)
        for m, each in enumerate(job.completed):
            tasks[_Key(number, m, "terms")] = Task(choose_terms, (each.sample, shared))
    return tasks


def _fitting(
    job: Job, number: int, selections: Sequence[Selection], seed: Seed, n_bootstrap: int
) -> dict[Hashable, Task]:
    tasks: dict[Hashable, Task] = {}
    a_d, main = job.study.a_d, job.plans[0]
    for m, (each, selection) in enumerate(zip(job.completed, selections, strict=True)):
        sample, checked, stream = each.weighted, m < CHECKED_IMPUTATIONS, seed.child(m)
        for plan in job.plans:
            companions = companion_outcomes(each, a_d) if plan.proximal and checked else {}
            for repeat in range(plan.n_repeats):
                tasks[_repeat_key(number, m, plan, repeat)] = Task(
                    fit_repeat,
                    (sample, selection, plan, repeat, stream, companions, each.baseline, checked),
                )
        tasks[_Key(number, m, "description")] = Task(
            describe_data,
            (each.sample, sample, each.trial, selection, each.covariates, main, checked),
        )
        for resample in range(n_bootstrap):
            tasks[_Key(number, m, "refit", resample)] = Task(
                refit,
                (sample, each.trial, main, a_d, stream.child(Purpose.RESAMPLING, resample)),
                tolerated=(RefitError,),
            )
        # Data sets with the same baseline have the same correlations.
        if not m or (checked and not _share_baseline([job.completed[0], each])):
            tasks[_Key(number, m, "correlations")] = Task(partial_correlations, (each.sample,))
    return tasks


def _repeat_key(job: int, data_set: int, plan: Plan, repeat: int) -> _Key:
    return _Key(job, data_set, "estimator" if plan.proximal else "comparator", repeat)


def _record(job: Job, number: int, finished: Finished, seed: Seed, n_bootstrap: int) -> Record:
    results, failures = finished.results, finished.failures

    def fit_of(plan: Plan, m: int) -> Fit:
        repeats = [results[_repeat_key(number, m, plan, r)] for r in range(plan.n_repeats)]
        gathered = (job.completed[m], job.study, repeats, results[_Key(number, m, "description")])
        if not plan.proximal:
            return fit_record(*gathered, None)
        shared = results[_Key(number, 0, "correlations")]
        fit = fit_record(*gathered, results.get(_Key(number, m, "correlations"), shared))
        if not n_bootstrap:
            return fit
        keys = [_Key(number, m, "refit", resample) for resample in range(n_bootstrap)]
        draws = [results[key] for key in keys if key in results]
        return with_refits(fit, draws, [failures[key] for key in keys if key in failures])

    def analysis_of(plan: Plan) -> Analysis:
        first, *others = (fit_of(plan, m) for m in range(len(job.completed)))
        fits = (replace(first, recipes=job.data.recipes), *others)
        return Analysis(job.study, plan.method(seed), fits)

    main, *comparator = map(analysis_of, job.plans)
    record = Record(job.data.index, main, *comparator)
    if job.data.enrolment is not None and main.fits[0].trial is not None:
        return replace(record, others=job.data.enrolment.others)
    return record

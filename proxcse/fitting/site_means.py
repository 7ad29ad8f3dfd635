"""Giving a job's data sets the means of their many small sites, and saying so."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.caveats import Caveat, counted, named
from ..core.folds import check_counts
from ..core.sample import Sample
from ..data.mundlak import (
    SMALL_SITE_ROWS,
    Sites,
    apart_from,
    is_small,
    many_small_sites,
    with_site_means,
)
from .data_sets import Completed
from .fit_options import Job


def with_sites(job: Job) -> Job:
    """Return the job as it is, unless its cohort has a factor of many small levels."""
    # Found before imputing, so that all the data sets have the same sites and clusters.
    recorded = job.data.sample
    factors = many_small_sites(recorded)
    if not (factors and all(each.uses_site_means for each in job.plans[0].solvers.values())):
        return job
    completed = [_with_means(each, factors) for each in job.completed]
    study = job.study
    arms = (study.labels[1 - study.a_d], study.labels[study.a_d])
    for plan in job.plans:
        check_counts(completed[0].sample, plan.n_folds, arms)
    notes = [_note(recorded, each) for each in factors]
    if recorded.groups is None and completed[0].sample.groups is not None:
        notes.append(_clusters_note(factors[0]))
    return replace(job, completed=completed, study=study.with_caveats(notes))


def _with_means(completed: Completed, factors: list[Sites]) -> Completed:
    sample = with_site_means(completed.sample, factors)
    cohort, baseline = completed.cohort, completed.baseline
    rows, groups = cohort.analysed, sample.groups
    if baseline is not None:
        own = with_site_means(baseline.sample, many_small_sites(baseline.sample))
        baseline, rows, groups = replace(baseline, sample=own), baseline.rows, own.groups
    if cohort.groups is None and groups is not None:
        cohort = replace(cohort, groups=apart_from(groups, rows))
    return replace(completed, sample=sample, cohort=cohort, baseline=baseline)


def _note(sample: Sample, sites: Sites) -> Caveat:
    counts = sites.by_arm(sample)
    fact = (
        f"{named(sites.name)} has {np.count_nonzero(is_small(counts)):,} levels with fewer than"
        f" {SMALL_SITE_ROWS} patients in an arm. They are adjusted for by their means over"
        " both arms (Mundlak's method), which compares patients within a level."
    )
    if (has_one_arm := counts.min(axis=0) == 0).any():
        fact += (
            f" In {counted(int(has_one_arm.sum()), 'level')}, with"
            f" {counts[:, has_one_arm].sum() / len(sample):.0%} of the patients, all have the same"
            " treatment. The effect there is inferred from the other levels."
        )
    return Caveat.fact("small sites", fact)


def _clusters_note(sites: Sites) -> Caveat:
    return Caveat.fact(
        "sites as clusters",
        f"The standard errors take each level of {named(sites.name)} with fewer than"
        f" {SMALL_SITE_ROWS} patients as a cluster.",
    )

"""The complete data sets that a fit works on: one, or one for each imputation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.arrays import BoolArray
from ..core.records import Cohort, Covariate, SmallTable
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..core.trial import Trial
from ..data.cohort import Baseline
from ..data.formula.design import Design
from ..data.formula.spanned_variables import ingredients_of
from ..data.prepare import Prepared
from ..imputation.one_table import Donors, draw_donors, rebuild
from ..imputation.reference_based import LEAVERS
from ..visits.over_time.data_by_time import AtTime, OverTime
from ..visits.over_time.draws import Drawn, imputations, sample_at
from .workers import Task, run_tasks


@dataclass(frozen=True, eq=False)
class Completed:
    """A sample without gaps, and its baseline variables as ``effect_by`` needs them.

    ``imputed_outcome`` marks the survivors whose outcome was imputed. A change score
    that lacked only a baseline value from another block is not among them. ``cohort`` and
    ``baseline`` are those of the model's data. The sample's weights restore the strata of its
    ``trial``, and ``adjustment`` says what more that trial's own factors do. ``imputed`` counts, by
    arm, what was imputed of a course, and who fell under each assumption of ``leavers=``.
    """

    sample: Sample
    covariates: Mapping[str, Covariate]
    imputed_outcome: BoolArray
    cohort: Cohort
    baseline: Baseline | None
    trial: Trial | None = None
    adjustment: SmallTable = field(default_factory=dict)
    imputed: SmallTable = field(default_factory=dict)

    @cached_property
    def weighted(self) -> Sample:
        """The sample with the weights that the estimates use."""
        if self.trial is None or not self.trial.is_adjusted:
            return self.sample
        factors = self.trial.factors
        if self.trial.strata.any():
            factors = factors / self.trial.stratified().factors
        return self.sample.reweighted(factors[: len(self.sample)])


def _covariates(data: Prepared, donors: Donors) -> dict[str, Covariate]:
    return {
        name: replace(each, values=each.values[donors[name]]) if name in donors else each
        for name, each in data.covariates.items()
    }


def _recounted(sample: Sample, data: Prepared, donors: Donors) -> Sample:
    """Let a factor's commonest level, which its ingredients set apart, be that after imputing."""
    variables = data.design.variables
    if not any(name in variables and variables[name].is_factor for name in donors):
        return sample
    ingredients = ingredients_of(data.sample, data.design, data.study.variables, donors)
    return replace(sample, ingredients=ingredients)


def donors_for(data: Prepared, n_imputations: int, seed: Seed) -> list[Donors]:
    """Return each imputation's donors. Without gaps there are none."""
    if data.incomplete is None:
        return [{}] * n_imputations
    rng = seed.child(Purpose.IMPUTATION).generator()
    return draw_donors(data.incomplete, data.sample, data.study, n_imputations, rng)


def _impute(data: Prepared, design: Design, n_imputations: int, seed: Seed) -> list[Completed]:
    imputed_outcome = np.any([design.variables[n].gap for n in data.study.variables["Y"]], axis=0)
    completed = []
    for donors in donors_for(data, n_imputations, seed):
        covariates = _covariates(data, donors)
        sample = _recounted(rebuild(design, data.sample, donors), data, donors)
        completed.append(Completed(sample, covariates, imputed_outcome, data.cohort, data.baseline))
    return completed


def complete(
    data: Prepared, n_imputations: int, seed: Seed, progress: bool | str
) -> list[Completed]:
    """Return the completed data sets.

    The imputations are steps of one chain, so workers cannot share them.
    """
    if data.incomplete is None:
        return [_as_it_is(data)]
    task = Task(_impute, (data, data.incomplete, n_imputations, seed))
    tasks: dict[Hashable, Task] = {"imputation": task}
    return list(run_tasks(tasks, 1, progress).results["imputation"])


def _as_it_is(data: Prepared) -> Completed:
    nobody = np.zeros(len(data.sample), dtype=bool)
    return Completed(data.sample, data.covariates, nobody, data.cohort, data.baseline)


def courses_for(
    data: OverTime, n_imputations: int, seed: Seed, progress: bool | str
) -> list[Drawn]:
    """Return the imputations of the courses, or none if every time is complete."""
    if data.is_complete:
        return []
    chain = imputations(data, n_imputations, seed.child(Purpose.IMPUTATION).generator())
    tasks: dict[Hashable, Task] = dict.fromkeys(range(n_imputations), Task(next, (chain,)))
    return list(run_tasks(tasks, 1, progress).results.values())


def complete_over_time(
    data: OverTime, n_imputations: int, seed: Seed, progress: bool | str
) -> list[list[Completed]]:
    """Return the completed data sets of each outcome at each time, from one set of imputations."""
    drawn = courses_for(data, n_imputations, seed, progress)
    return [
        [_as_it_is(at.prepared)]
        if at.is_complete
        else [_completed_at(data, outcome.start, at, each) for each in drawn]
        for outcome in data.outcomes
        for at in outcome.times
    ]


def _completed_at(data: OverTime, start: Prepared, at: AtTime, drawn: Drawn) -> Completed:
    # Another formula may take at baseline what this one takes at a visit.
    donors = {name: rows for name, rows in drawn.donors.items() if name not in at.readings}
    drawn = replace(drawn, donors=donors, sources=at.with_measured(drawn.sources))
    prepared = at.prepared
    sample = _recounted(sample_at(data, start, at, drawn), prepared, drawn.donors)
    study, imputed_outcome = prepared.study, at.unmeasured & sample.alive
    counts = {
        "left": at.left,
        "events": at.left & ~sample.alive,
        "survivors": sample.alive,
        "outcomes": imputed_outcome,
        **{each: at.stopped & (data.leavers == each) for each in LEAVERS},
    }
    imputed = {
        label: {
            name: int(np.count_nonzero(rows & (sample.reference == (arm == study.a_d))))
            for name, rows in counts.items()
        }
        for arm, label in enumerate(study.labels)
    }
    cohort = replace(prepared.cohort, alive=sample.alive)
    covariates = _covariates(prepared, drawn.donors)
    return Completed(sample, covariates, imputed_outcome, cohort, None, imputed=imputed)

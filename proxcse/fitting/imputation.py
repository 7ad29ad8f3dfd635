"""The complete data sets that a fit works on: one, or one for each imputation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import BoolArray
from ..core.records import Cohort, Covariate
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..data.cohort import Baseline
from ..data.formula.design import Design
from ..data.missing.impute import draw_donors, rebuild
from ..data.prepare import Prepared
from .workers import Task, run_tasks


@dataclass(frozen=True, eq=False)
class Completed:
    """A sample without gaps, and its baseline variables as ``effect_by`` needs them.

    ``imputed_outcome`` marks the survivors whose outcome was imputed. A change score
    that lacked only a baseline value from another block is not among them. ``cohort`` and
    ``baseline`` are those of the model's data.
    """

    sample: Sample
    covariates: Mapping[str, Covariate]
    imputed_outcome: BoolArray
    cohort: Cohort
    baseline: Baseline | None


def _impute(data: Prepared, design: Design, n_imputations: int, seed: Seed) -> list[Completed]:
    rng = seed.child(Purpose.IMPUTATION).generator()
    imputed_outcome = np.any([design.variables[n].gap for n in data.study.variables["Y"]], axis=0)
    completed = []
    for donors in draw_donors(design, data.sample, data.study, n_imputations, rng):
        covariates = {
            name: replace(each, values=each.values[donors[name]]) if name in donors else each
            for name, each in data.covariates.items()
        }
        sample = rebuild(design, data.sample, donors)
        completed.append(Completed(sample, covariates, imputed_outcome, data.cohort, data.baseline))
    return completed


def complete(
    data: Prepared, n_imputations: int, seed: Seed, progress: bool | str
) -> list[Completed]:
    """Return the completed data sets.

    The imputations are steps of one chain, so workers cannot share them.
    """
    if data.incomplete is None:
        nobody = np.zeros(len(data.sample), dtype=bool)
        return [Completed(data.sample, data.covariates, nobody, data.cohort, data.baseline)]
    task = Task(_impute, (data, data.incomplete, n_imputations, seed))
    tasks: dict[Hashable, Task] = {"imputation": task}
    return list(run_tasks(tasks, 1, progress).results["imputation"])

"""The complete data sets that a fit works on: one, or one for each imputation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import BoolArray
from ..core.records import Covariate
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..data.missing.impute import impute
from ..data.prepare import Prepared
from .workers import Caught, Task, run_tasks


@dataclass(frozen=True, eq=False)
class Completed:
    """A sample without gaps, and its baseline variables as ``effect_by`` needs them."""

    sample: Sample
    covariates: Mapping[str, Covariate]
    imputed_outcome: BoolArray


def _impute(sample: Sample, seed: Seed) -> Sample:
    return impute(sample, seed.child(Purpose.IMPUTATION).generator())


def complete(
    data: Prepared, n_imputations: int, seed: Seed, n_jobs: int, progress: bool | str
) -> tuple[list[Completed], list[Caught]]:
    """Return the completed data sets, and the warnings raised on the way."""
    if not n_imputations:
        return [Completed(data.sample, data.covariates, np.isnan(data.sample.outcome))], []
    tasks: dict[Hashable, Task] = {
        imputation: Task(_impute, (data.sample, seed.child(imputation)))
        for imputation in range(n_imputations)
    }
    imputed = run_tasks(tasks, n_jobs, progress)
    return [
        Completed(imputed.results[key], data.covariates, np.isnan(data.sample.outcome))
        for key in tasks
    ], imputed.warnings

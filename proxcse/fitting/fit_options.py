"""The options of ``fit``, and the job that they make of a model's data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core.options import check_choice, check_imputations, check_jobs, settle_count
from ..core.records import Study
from ..core.seeds import RandomSource
from ..data.coding import code_folds
from ..data.mundlak import many_small_sites, without_sites
from ..data.prepare import Prepared
from ..data.provenance import as_code, versions
from .backend_names import BackendChoice
from .data_sets import Completed
from .plan import Plan, make_plans, should_adjust


@dataclass(frozen=True, eq=False)
class Job:
    """One model's data, and the ``plans`` to run on their ``completed`` data sets.

    ``adjust`` says whether a trial's balance is used. The ``distrusted`` backends are subclasses
    that were seen to change their parent's fit.
    """

    data: Prepared
    study: Study
    plans: Sequence[Plan]
    adjust: bool
    imputing: bool
    completed: Sequence[Completed] = ()
    distrusted: tuple[str, ...] = ()


@dataclass(frozen=True)
class FitOptions:
    """The arguments of ``ProxCSE.fit``, checked as far as that needs no data."""

    backend: BackendChoice = "pmmr"
    adjust: bool | None = None
    n_folds: int | None = None
    n_repeats: int | None = None
    folds: Any = None
    aggregate: str | None = None
    comparator: bool | BackendChoice = True
    n_bootstrap: int = 0
    n_imputations: int = 20
    rng: RandomSource = 0
    n_jobs: int = 1
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_imputations", check_imputations(self.n_imputations))
        object.__setattr__(self, "n_jobs", check_jobs(self.n_jobs))
        for name in ("n_folds", "n_repeats"):
            if getattr(self, name) is not None:
                settle_count(self, name, 1)
        if self.n_bootstrap == 0:
            object.__setattr__(self, "n_bootstrap", 0)
        else:
            settle_count(self, "n_bootstrap", 2)
        check_choice("progress", self.progress, ("auto", True, False))

    def job(
        self,
        data: Prepared,
        imputing: bool,
        provenance: Mapping[str, str],
        distrusted: tuple[str, ...] = (),
    ) -> Job:
        """Return what is to be run on the data, which are still to be completed."""
        folds = self.folds
        if folds is not None:
            folds = code_folds(
                folds, data.source_index, data.rows, data.imputed, data.sample.groups
            )
        plans = make_plans(
            without_sites(data.sample, many_small_sites(data.sample)),
            data.study,
            backend=self.backend,
            comparator=self.comparator,
            n_folds=self.n_folds,
            n_repeats=self.n_repeats,
            folds=folds,
            aggregate=self.aggregate,
            imputing=imputing,
            distrusted=distrusted,
        )
        adjusting = should_adjust(self.adjust, plans[0], data.study)
        study = replace(
            data.study,
            provenance={**provenance, "fit": self._as_code(imputing), "versions": versions()},
        )
        if adjusting and data.enrolment is not None and data.enrolment.obstacle is not None:
            study = study.with_caveats([data.enrolment.obstacle])
        return Job(data, study, plans, adjusting, imputing, distrusted=distrusted)

    def _as_code(self, imputing: bool) -> str:
        return as_code(
            {
                "backend": self.backend,
                "adjust": self.adjust,
                "n_folds": self.n_folds,
                "n_repeats": self.n_repeats,
                "folds": None if self.folds is None else ...,
                "aggregate": self.aggregate,
                "comparator": None if self.comparator is True else self.comparator,
                "n_bootstrap": self.n_bootstrap or None,
                "n_imputations": self.n_imputations if imputing else None,
                "rng": ... if self.rng is None else self.rng,
            }
        )

    def distrusting(self, job: Job, backend: str) -> Job:
        """Plan a job again, for a subclass whose ``solve`` has changed its parent's fit."""
        distrusted = (*job.distrusted, backend)
        again = self.job(job.data, job.imputing, job.study.provenance or {}, distrusted)
        return replace(again, completed=job.completed)

"""The model that ``ProxCSE.from_visits`` returns."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .core.options import check_imputations
from .core.records import RecordOverTime
from .core.seeds import RandomSource, Seed
from .data.formula.scope import Namespace
from .data.provenance import as_code
from .diagnostics.rules.across_times import warnings_over_time
from .fitting.backend_names import BackendChoice
from .fitting.data_sets import complete_over_time, courses_for
from .fitting.fit_options import FitOptions
from .fitting.keywords import check_fit_keywords
from .fitting.schedule import run_jobs
from .results_over_time import ResultsOverTime
from .visits.over_time.completed_courses import completed_courses
from .visits.over_time.data_by_time import prepare_over_time
from .visits.over_time.read_study import TableOptions, read_study

if TYPE_CHECKING:
    import pandas as pd


class ModelOverTime:
    """The effect at one or several times, from :meth:`ProxCSE.from_visits`."""

    def __init__(
        self,
        formula: str,
        visits: Any,
        of_tables: TableOptions,
        leavers: str,
        options: Mapping[str, Any],
        namespace: Namespace,
    ) -> None:
        self._formula, self._time, self._missing = formula, of_tables.time, options["missing"]
        study = read_study(formula, visits, of_tables, options, namespace)
        self._data = prepare_over_time(formula, study, leavers, options, namespace)
        self._options = as_code(of_tables.as_given() | {"leavers": leavers, **options})
        for category, caveat in self._data.warnings:
            warnings.warn(caveat.as_warning(category), stacklevel=4)

    @property
    def formula(self) -> str:
        """The formula."""
        return self._formula

    @property
    def nobs(self) -> int:
        """The number of patients that a fit uses."""
        return len(self._data.start.sample)

    def __repr__(self) -> str:
        study = self._data.start.study
        return (
            f"<ModelOverTime: effect of {study.terms['A'][0]} on {study.outcome} at"
            f" {len(self._data.times)} time(s), {self.nobs:,} patients>"
        )

    def completed_data(self, n_imputations: int = 20, rng: RandomSource = 0) -> pd.DataFrame:
        """Return the imputed tables that :meth:`fit` would use, stacked.

        Passing each table of one time to :meth:`ProxCSE.from_formula`, and their fits to
        :func:`pool`, repeats that time's fit, but for a few cases that :ref:`the manual
        <completed>` lists.

        Parameters
        ----------
        n_imputations, rng
            As in :meth:`ProxCSE.fit`.

        Returns
        -------
        DataFrame
            A row for each ``imputation``, time and patient. The imputations are numbered from 1,
            the times of ``at`` are in the column that ``time`` names, and the row labels number the
            patients. Then come the id, ``event``, the formula's variables under its own names, and
            the columns of ``subset``, ``weights``, ``groups`` and ``strata``. Nothing is imputed
            for a patient who is not analysed, and those whom ``missing="drop"`` drops have no rows.
        """
        check_imputations(n_imputations)
        draws = courses_for(self._data, n_imputations, Seed.of(rng), "auto")
        return completed_courses(
            self._data, draws or [None] * n_imputations, self._time, self._missing
        )

    def fit(self, backend: BackendChoice = "pmmr", **options: Any) -> ResultsOverTime:
        """Impute once, and estimate the effect at every time. The model is not changed.

        Parameters
        ----------
        backend, **options
            As in :meth:`ProxCSE.fit`.

        Returns
        -------
        ResultsOverTime

        Warns
        -----
        WeakProxyWarning, OverlapWarning, MisspecificationWarning, UnstableFitWarning
            As :meth:`ProxCSE.fit` does, each once, with the times that it concerns.
        MissingDataWarning
            If most of an arm's outcomes at some time are imputed.
        """
        check_fit_keywords(options)
        checked, data = FitOptions(backend, **options), self._data
        imputing = not all(at.is_complete for at in data.times)
        jobs = [
            checked.job(
                replace(at.prepared, study=replace(at.prepared.study, formula=self._formula)),
                imputing,
                {"model": self._options},
            )
            for at in data.times
        ]
        seed = Seed.of(checked.rng)
        completed = complete_over_time(data, checked.n_imputations, seed, checked.progress)
        jobs = [replace(job, completed=own) for job, own in zip(jobs, completed, strict=True)]
        records, caught = run_jobs(jobs, checked, seed)
        record = RecordOverTime(
            labels=data.labels,
            times=np.array([at.time for at in data.times]),
            records=tuple(records),
            observed=data.observed,
        )
        for category, message in caught:
            warnings.warn(message, category, stacklevel=2)
        for category, caveat in warnings_over_time(record):
            warnings.warn(caveat.as_warning(category), stacklevel=2)
        return ResultsOverTime(record)

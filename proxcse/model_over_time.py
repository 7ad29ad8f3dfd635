"""The model that ``ProxCSE.from_visits`` returns."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .core.caveats import with_and
from .core.options import check_imputations
from .core.records import RecordOverTime
from .core.seeds import RandomSource, Seed
from .data.formula.scope import Namespace
from .data.provenance import as_code, formulas_as_code
from .diagnostics.rules.across_times import warnings_over_time
from .fitting.backend_names import BackendChoice
from .fitting.data_sets import complete_over_time, courses_for
from .fitting.fit_options import FitOptions
from .fitting.keywords import check_fit_keywords
from .fitting.schedule import run_jobs
from .fitting.shared_survival import with_one_survival
from .inference.joining import joined
from .main_table import MainTable
from .results_over_time import ResultsOverTime
from .visits.over_time.completed_courses import completed_courses
from .visits.over_time.data_by_time import prepare_over_time
from .visits.over_time.outcomes import outcomes_of
from .visits.over_time.read_study import TableOptions, read_study

if TYPE_CHECKING:
    import pandas as pd


class ModelOverTime:
    """The effects on a study's outcomes over time, from :meth:`ProxCSE.from_visits`."""

    def __init__(
        self,
        formula: str | Mapping[Hashable, str] | Sequence[str],
        visits: Any,
        of_tables: TableOptions,
        leavers: str,
        options: Mapping[str, Any],
        namespace: Namespace,
    ) -> None:
        self._time, self._missing = of_tables.time, options["missing"]
        given = outcomes_of(formula, options["higher_is_better"])
        self._formulas = {each.name: each.formula for each in given}
        study = read_study(given, visits, of_tables, options, namespace)
        self._data = prepare_over_time(study, leavers, options, namespace)
        self._calls = {"model": as_code(of_tables.as_given() | {"leavers": leavers, **options})}
        if self._is_table:
            self._calls["formulas"] = formulas_as_code(self._formulas)
        for category, caveat in self._data.warnings:
            warnings.warn(caveat.as_warning(category), stacklevel=4)

    @property
    def _is_table(self) -> bool:
        return None not in self._formulas

    @property
    def formula(self) -> Any:
        """The formula, or a dict of the several."""
        return dict(self._formulas) if self._is_table else self._formulas[None]

    @property
    def nobs(self) -> int:
        """The number of patients that a fit uses."""
        return len(self._data.start.sample)

    def __repr__(self) -> str:
        studies = [each.start.study for each in self._data.outcomes]
        return (
            f"<ModelOverTime: effect of {studies[0].terms['A'][0]} on"
            f" {with_and(each.outcome for each in studies)} at {len(self._data.labels)}"
            f" time(s), {self.nobs:,} patients>"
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
            patients. Then come the id, ``event``, each formula's variables under its own names, and
            the columns of ``subset``, ``weights``, ``groups`` and ``strata``. Nothing is imputed
            for a patient who is not analysed, and those whom ``missing="drop"`` drops have no rows.
        """
        n_imputations = check_imputations(n_imputations)
        draws = courses_for(self._data, n_imputations, Seed.of(rng), "auto")
        return completed_courses(
            self._data, draws or [None] * n_imputations, self._time, self._missing
        )

    def fit(self, backend: BackendChoice = "pmmr", **options: Any) -> Any:
        """Impute once, and estimate every effect. The model is not changed.

        Parameters
        ----------
        backend, **options
            As in :meth:`ProxCSE.fit`.

        Returns
        -------
        ResultsOverTime or MainTable
            The second if the formulas came in a dict or a list.

        Warns
        -----
        WeakProxyWarning, OverlapWarning, MisspecificationWarning, UnstableFitWarning
            As :meth:`ProxCSE.fit` does, each once, with the rows that it concerns.
        MissingDataWarning
            If most of an arm's outcomes at some time are imputed.
        """
        check_fit_keywords(options)
        checked, data = FitOptions(backend, **options), self._data
        jobs = [
            checked.job(at.prepared, not data.is_complete, self._calls)
            for outcome in data.outcomes
            for at in outcome.times
        ]
        seed = Seed.of(checked.rng)
        completed = complete_over_time(data, checked.n_imputations, seed, checked.progress)
        jobs = [replace(job, completed=own) for job, own in zip(jobs, completed, strict=True)]
        records, caught = run_jobs(jobs, checked, seed)
        times = np.array(list(data.study.labels))
        by_time = [with_one_survival(records[j :: len(times)]) for j in range(len(times))]
        parts = [
            RecordOverTime(data.labels, times, own, each.observed)
            for own, each in zip(zip(*by_time, strict=True), data.outcomes, strict=True)
        ]
        record = joined(list(self._formulas), parts) if self._is_table else parts[0]
        for category, message in caught:
            warnings.warn(message, category, stacklevel=2)
        for category, caveat in warnings_over_time(record):
            warnings.warn(caveat.as_warning(category), stacklevel=2)
        return ResultsOverTime(record) if isinstance(record, RecordOverTime) else MainTable(record)

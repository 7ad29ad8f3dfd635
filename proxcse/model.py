"""The model: checked data, ready to be fitted in any number of ways."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from .core.options import as_list, check_imputations
from .core.seeds import RandomSource, Seed
from .data.formula.roles import Roles, roles_from_arrays, roles_from_formula
from .data.formula.scope import capture_namespace
from .data.provenance import as_code
from .diagnostics.rules.all_warnings import fit_warnings
from .fitting.backend_names import BackendChoice
from .fitting.data_sets import complete, donors_for
from .fitting.fit_options import FitOptions
from .fitting.keywords import check_fit_keywords, refuse_cov_type
from .fitting.schedule import run_jobs
from .imputation.completed_table import GivenTable
from .imputation.fallback import prepare_table
from .model_over_time import ModelOverTime
from .results import ProxCSEResults
from .visits.landmark.description import with_its_record
from .visits.over_time.read_study import TableOptions

if TYPE_CHECKING:
    import pandas as pd

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _keywords_checked_by(
    check: Callable[[Collection[str]], None],
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Let ``check`` refuse a keyword before Python does, and keep the method's signature."""

    def decorate(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(method)
        def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            check(kwargs)
            return method(*args, **kwargs)

        return checked

    return decorate


class ProxCSE:
    """The conditional separable effect, identified by two proxies of a hidden cause.

    Most models are built with :meth:`from_formula`. This constructor takes arrays,
    Series or frames with one row per unit. Series and frames are matched by label,
    and the rest by position.

    Parameters
    ----------
    endog : array_like
        The outcome. Its values for the dead are never read.
    treatment : array_like
        The arm of each unit.
    event : array_like
        1 or True if the outcome is truncated; or one such column per time, in order.
    outcome_proxy, treatment_proxy : array_like
        The proxies W and Z, with one or more columns each.
    baseline, time_varying : array_like, optional
        Covariates measured before and after treatment starts.
    design, treated, control, a_d, missing, subset, weights, groups, auxiliary, strata
        As in :meth:`from_formula`, with arrays in place of column names.
    higher_is_better
        As in :meth:`from_formula`.
    """

    @_keywords_checked_by(refuse_cov_type)
    def __init__(
        self,
        endog: Any,
        treatment: Any,
        event: Any,
        outcome_proxy: Any,
        treatment_proxy: Any,
        baseline: Any = None,
        time_varying: Any = None,
        *,
        design: str = "observational",
        treated: Any = None,
        control: Any = None,
        a_d: Any = None,
        missing: str = "impute",
        subset: Any = None,
        weights: Any = None,
        groups: Any = None,
        auxiliary: Any = None,
        strata: Any = None,
        higher_is_better: bool | None = None,
    ) -> None:
        arrays = (endog, treatment, event, outcome_proxy, treatment_proxy, baseline, time_varying)
        self._formula: str | None = None
        self._load(
            roles_from_arrays(
                dict(zip(("Y", "A", "D", "W", "Z", "X0", "XT"), arrays, strict=True))
            ),
            design=design,
            treated=treated,
            control=control,
            a_d=a_d,
            missing=missing,
            subset=subset,
            weights=weights,
            groups=groups,
            auxiliary=auxiliary,
            strata=strata,
            higher_is_better=higher_is_better,
        )

    @classmethod
    @_keywords_checked_by(refuse_cov_type)
    def from_formula(
        cls,
        formula: str,
        data: Any,
        event: Any,
        *,
        time_varying: str | Sequence[str] | None = None,
        design: str = "observational",
        treated: Any = None,
        control: Any = None,
        a_d: Any = None,
        missing: str = "impute",
        subset: Any = None,
        weights: Any = None,
        groups: Any = None,
        auxiliary: Any = None,
        strata: Any = None,
        higher_is_better: bool | None = None,
        eval_env: int | Mapping[str, Any] = 0,
    ) -> ProxCSE:
        """Build a model from a formula and a table.

        Parameters
        ----------
        formula : str
            ``outcome ~ treatment | W | Z | covariates | time-varying covariates``,
            where the last two blocks are optional and each block is a patsy
            expression. A formula is Python code: never take one from an untrusted
            source.
        data : DataFrame or dict of arrays
            A pandas or polars frame or an Arrow table, with one row per unit. It is not
            changed.
        event : str or list of str
            The column in which 1, True, "yes", "Y" or "dead" means truncated, or
            several such columns in time order. In a column of nothing but "Y", a
            blank means no.
        time_varying : list of str, optional
            Covariates measured after treatment starts, besides those in the fifth
            block and those named ``XT``, ``XT1``, ``XT_1`` and so on.
        design : {"observational", "randomized"}
            A randomized design needs two bridges instead of six. It assumes that
            the chance of treatment depended only on the strata and covariates. Give it a row for
            everyone who was randomized, whatever became of them.
        treated : label or list of labels, optional
            The treated arm, or several that are pooled. Required unless the labels are 0/1
            or Boolean, or there are two and ``control`` names the other.
        control : label or list of labels, optional
            The control arm. With ``treated``, it picks two arms of several.
        a_d : label, optional
            The arm whose survivors define the population. The default is control.
        missing : {"impute", "drop", "raise"}
            What to do about missing values that the analysis needs. By default they are multiply
            imputed, assuming that they are missing at random. A row without its treatment, event,
            weight or cluster is dropped.
        subset : array_like or str, optional
            The rows to use: a mask or a flag of Y and N or blank, a column that holds
            one, or labels of the index.
        weights : str or array_like, optional
            Sampling or censoring weights, treated as known.
        groups : str or array_like, optional
            Clusters. Each stays within a fold, and inference is cluster-robust.
        auxiliary : list of str, optional
            Columns that only the imputation uses, such as the outcome at earlier
            visits. They may have gaps.
        strata : str, list of str or array_like, optional
            What a trial's randomization was stratified or minimised by. Each combination of
            levels may have its own allocation. A blank is a level, and strata with a single arm are
            pooled. A column that the formula lacks joins the baseline covariates, if its levels are
            large enough.
        higher_is_better : bool, optional
            Whether a higher value of the formula's outcome is good for the patient. It orients
            the win probability and the report's words, and changes no other number.
        eval_env : int or dict
            Where names that are not columns are found: this many frames above the
            caller, or a dict, or a ``patsy.EvalEnvironment``.

        Returns
        -------
        ProxCSE

        Raises
        ------
        ValueError
            If the input is unusable or ambiguous.

        Warns
        -----
        MissingDataWarning
            If rows are dropped or values are to be imputed.
        UserWarning
            If the input is usable, but may not mean what was intended.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(500, design="randomized", rng=1)
        >>> ProxCSE.from_formula("Y ~ A | W | Z | X0 | XT", data, event="D", design="randomized")
        <ProxCSE: effect of A on Y, 500 rows>
        """
        model = cls.__new__(cls)
        model._formula = formula
        namespace = capture_namespace(eval_env, depth=2)
        model._load(
            roles_from_formula(formula, data, event, time_varying, namespace),
            design=design,
            treated=treated,
            control=control,
            a_d=a_d,
            missing=missing,
            subset=subset,
            weights=weights,
            groups=groups,
            auxiliary=auxiliary,
            strata=strata,
            higher_is_better=higher_is_better,
        )
        model._data = replace(model._data, study=with_its_record(model._data.study, data))
        first = as_code({"event": event, "time_varying": time_varying or None})
        model._options = f"{first}\n{model._options}"
        return model

    @classmethod
    @_keywords_checked_by(refuse_cov_type)
    def from_visits(
        cls,
        formula: str | Mapping[Any, str] | Sequence[str],
        visits: Any,
        *,
        at: Any,
        window: Any,
        id: str | Sequence[str],
        time: str,
        followup: str,
        status: str,
        event_values: Sequence[Any] | None = None,
        patients: Any = None,
        start: str | None = None,
        parameter: tuple[str, str] | None = None,
        baseline_time: Any = 0,
        earlier: Sequence[Any] = (),
        history_times: Sequence[Any] | None = None,
        completers: bool = True,
        leavers: str = "at random",
        time_varying: str | Sequence[str] | None = None,
        design: str = "observational",
        treated: Any = None,
        control: Any = None,
        a_d: Any = None,
        missing: str = "impute",
        subset: str | None = None,
        weights: str | None = None,
        groups: str | None = None,
        auxiliary: Sequence[str] | None = None,
        strata: str | Sequence[str] | None = None,
        higher_is_better: bool | Mapping[Any, bool | None] | None = None,
        eval_env: int | Mapping[str, Any] = 0,
    ) -> ModelOverTime:
        """Build a model of the effect at one or several times from a study's own tables.

        The event and the outcome of patients who leave are imputed visit by visit, as are the
        outcomes of survivors who miss a visit. One set of imputations serves all the outcomes
        and times.

        Parameters
        ----------
        formula : str, or dict or list of str
            As in :meth:`from_formula`, in the tables' columns or parameters. The outcome is
            taken at each time, and a time-varying covariate at the visit before. Any other
            variable is taken at baseline, and ``x_0`` is the baseline value of ``x``. A dict has
            a formula for each outcome's name, and a list names each by its outcome. Their fit is a
            main table. They must have one treatment, and may differ in all else.
        visits : DataFrame or dict of arrays
            One row per visit, in any order.
        at : float, timedelta or list of those
            The times of the effects.
        window : float, timedelta, pair or dict
            How far from a time its outcome may be measured, or a pair (before, after). A dict
            gives each time in ``at`` its own, as in ``{90: 14, 365: (30, 60)}``.
        id, time, followup, status, event_values, patients, start, parameter
            As in :func:`landmark`.
        baseline_time, completers
            As in :func:`landmark`.
        earlier : sequence of float
            Times of further visits for the imputation. It finds the usual ones by itself.
        history_times : sequence of float, optional
            The times at which ``x_1``, ``x_2`` and so on are taken, for a time-varying ``x``.
            Each effect is adjusted for those that precede it.
        leavers : str
            What is assumed of a treated patient after their last outcome. Under ``"at random"``
            they go on like similar patients who stayed. Under ``"jump to reference"`` they lose the
            treatment's effect at once, under ``"copy reference"`` they go on as a control with the
            same history would, and under ``"copy increments in reference"`` they keep the effect
            that they had reached. Or name a column that holds one of these for each patient.
            Controls, and all events, are always at random.
        missing : {"impute", "drop", "raise"}
            What to do about missing values at baseline. Under ``"drop"``, a patient who lacks one
            that any formula needs is dropped from them all.
        subset, weights, groups, strata : str, optional
            As in :meth:`from_formula`, by their columns' names. The weights are for sampling,
            since the censored need none.
        auxiliary : list of str, optional
            Columns that only the imputation uses: at every visit if they change, and else once.
            One that does not change must have been known at baseline.
        higher_is_better : bool or dict, optional
            As in :meth:`from_formula`, for all the outcomes or by their names.
        time_varying, design, treated, control, a_d, eval_env
            As in :meth:`from_formula`.

        Returns
        -------
        ModelOverTime

        Warns
        -----
        MissingDataWarning, UserWarning
            As :func:`landmark` and :meth:`from_formula` do.

        Examples
        --------
        >>> import warnings
        >>> from proxcse import ProxCSE, datasets
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore")
        ...     model = ProxCSE.from_visits(
        ...         "np.log(bili) ~ arm | np.log(bili_0) | np.log(ast) | age",
        ...         datasets.load_pbc_visits(), at=[365, 730], window=120,
        ...         id="id", time="day", followup="futime",
        ...         status="status", event_values=["transplant", "dead"],
        ...         design="randomized", treated="penicillamine",
        ...     )
        >>> model
        <ModelOverTime: effect of arm on np.log(bili) at 2 time(s), 312 patients>
        """
        of_tables = TableOptions(
            at,
            window,
            id,
            time,
            followup,
            status,
            event_values,
            patients,
            start,
            parameter,
            baseline_time,
            earlier,
            history_times,
            completers,
        )
        options = {
            "time_varying": time_varying,
            "design": design,
            "treated": treated,
            "control": control,
            "a_d": a_d,
            "missing": missing,
            "subset": subset,
            "weights": weights,
            "groups": groups,
            "auxiliary": auxiliary,
            "strata": strata,
            "higher_is_better": higher_is_better,
        }
        namespace = capture_namespace(eval_env, depth=2)
        return ModelOverTime(formula, visits, of_tables, leavers, options, namespace)

    def _load(self, roles: Roles, **options: Any) -> None:
        self._data = prepare_table(roles, **options)
        self._table = GivenTable.of(roles.scope)
        # Unless these name a column, they hold data, and perhaps the patients' identifiers.
        by_row = (name for name in ("subset", "weights", "groups") if options[name] is not None)
        hidden = {name: ... for name in by_row if not isinstance(options[name], str)}
        if (
            options["strata"] is not None
            and tuple(as_list(options["strata"])) != self._data.study.strata
        ):
            hidden["strata"] = ...
        self._options = as_code(options | hidden)
        for category, caveat in self._data.warnings:
            warnings.warn(caveat.as_warning(category), stacklevel=4)

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model that was built from arrays."""
        return self._formula

    @property
    def nobs(self) -> int:
        """The number of rows that a fit uses."""
        return len(self._data.sample)

    def __repr__(self) -> str:
        study = self._data.study
        return f"<ProxCSE: effect of {study.terms['A'][0]} on {study.outcome}, {self.nobs:,} rows>"

    def completed_data(self, n_imputations: int = 20, rng: RandomSource = 0) -> pd.DataFrame:
        """Return the imputed tables that :meth:`fit` would use, stacked.

        Fitting each and calling :func:`pool` repeats the fit, but for a few cases that
        :ref:`the manual <completed>` lists.

        Parameters
        ----------
        n_imputations, rng
            As in :meth:`fit`.

        Returns
        -------
        DataFrame
            The data once for each ``imputation``, which is numbered from 1, with their own row
            labels, columns and types. Only the gaps that the analysis needs are filled. So the
            dead's outcomes, the auxiliary columns and the rows that are not analysed stay as they
            were. A model from arrays gives those of the outcome, treatment, event, proxies and
            covariates.

        Examples
        --------
        >>> import warnings
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(500, rng=1)
        >>> data.loc[:49, "W"] = None
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore")
        ...     model = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D")
        >>> model.completed_data(3).groupby("imputation")["W"].count().tolist()
        [500, 500, 500]
        """
        n_imputations = check_imputations(n_imputations)
        donors = donors_for(self._data, n_imputations, Seed.of(rng))
        return self._table.completed(self._data, donors)

    @_keywords_checked_by(check_fit_keywords)
    def fit(
        self,
        backend: BackendChoice = "pmmr",
        *,
        adjust: bool | None = None,
        n_folds: int | None = None,
        n_repeats: int | None = None,
        folds: Any = None,
        aggregate: str | None = None,
        comparator: bool | BackendChoice = True,
        n_bootstrap: int = 0,
        n_imputations: int = 20,
        rng: RandomSource = 0,
        n_jobs: int = 1,
        progress: bool | str = "auto",
    ) -> ProxCSEResults:
        """Estimate the effect. The model is not changed.

        Parameters
        ----------
        backend : str, Backend or dict
            ``"pmmr"``, ``"minimax"``, ``"linear"``, ``"fuller"``, ``"pmmr-paper"``, a
            :class:`Backend`, or a dict of those by bridge name. Bridges that a dict
            leaves out use ``"pmmr"``.
        adjust : bool, optional
            Whether to use a trial's balance at baseline, which makes every estimate more
            precise. By default ``"fuller"`` and the adaptive ``"pmmr"`` and ``"minimax"`` do, and
            other backends do not. False gives the paper's estimator.
        n_folds, n_repeats : int, optional
            Cross-fitting folds, and how often the split is redrawn. ``"pmmr"``,
            ``"minimax"``, ``"linear"`` and ``"fuller"`` do not split by default. When a kernel
            backend does, the defaults are 5 and 5, with one repeat above 10,000 rows or under
            imputation.
        folds : array_like, optional
            Your own fold labels: one row per row of the data, one column per repeat.
            A row with values to impute goes with its cluster, and is dealt to a fold if its
            label is missing or -1.
        aggregate : {"mean", "median"}, optional
            Average the scores over repeats (the default), or apply the paper's
            median adjustment (the default of ``"pmmr-paper"``).
        comparator : bool, str, Backend or dict
            Whether to fit the estimator that assumes no unmeasured confounding too,
            or its backend, which may also be ``"ensemble"`` or :class:`Learners`.
        n_bootstrap : int
            Resamples on which to refit, for standard errors of the identification
            formulas in place of those from the derivative. Your own backend needs this.
            Each costs a fit; 200 is a reasonable number.
        n_imputations : int
            Imputed data sets, if the model has values to impute.
        rng : int, numpy.random.Generator or None
            The seed of every random step.
        n_jobs : int
            Workers, as in joblib; -1 uses all. It never changes the results.
        progress : {"auto", True, False}
            ``"auto"`` shows a bar after two seconds in a terminal or notebook.

        Returns
        -------
        ProxCSEResults

        Warns
        -----
        WeakProxyWarning, OverlapWarning, MisspecificationWarning, UnstableFitWarning
            If the estimate may be biased or imprecise. The manual says what each costs.

        References
        ----------
        Park, C., Stensrud, M. J. and Tchetgen Tchetgen, E. J. (2026). Proximal causal
        inference for conditional separable effects. *Journal of the Royal Statistical
        Society, Series B*.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> model = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D")
        >>> model.fit()
        <ProxCSEResults: cse = 0.9755 (SE 0.162), 1,000 rows>
        """
        options = FitOptions(
            backend,
            adjust,
            n_folds,
            n_repeats,
            folds,
            aggregate,
            comparator,
            n_bootstrap,
            n_imputations,
            rng,
            n_jobs,
            progress,
        )
        data = replace(self._data, study=replace(self._data.study, formula=self._formula))
        job = options.job(data, data.incomplete is not None, {"model": self._options})
        seed = Seed.of(rng)
        job = replace(job, completed=complete(data, options.n_imputations, seed, progress))
        (record,), caught = run_jobs([job], options, seed)
        for category, message in caught:
            warnings.warn(message, category, stacklevel=3)
        for category, caveat in dict.fromkeys(fit_warnings(record)):
            warnings.warn(caveat.as_warning(category), stacklevel=3)
        return ProxCSEResults(record)

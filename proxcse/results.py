"""The results of a fit: a frozen view of its records."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .core.arrays import FloatArray
from .core.files import PathOrFile
from .core.options import as_list, check_alpha, check_choice, check_count
from .core.records import PARAMETERS, Record
from .core.removed import refuse_without_rows
from .core.seeds import Purpose, RandomSource, Seed
from .exceptions import MisspecificationWarning, WeakProxyWarning
from .inference import estimates, hypotheses
from .inference.alternatives import Alternative
from .inference.multiplier_bootstrap import DEFAULT_DRAWS, bootstrap_errors, bootstrap_interval
from .inference.subgroup_levels import Bins
from .inference.wald import Estimate
from .inference.weak_proxy_set import weak_interval, weak_set_caveats
from .planning.pilot import Pilot
from .planning.power import PowerAnalysis
from .report.agreement import Agreement
from .report.analysis.arguments import Arguments
from .report.analysis.report import AnalysisReport, report_of
from .report.bounds import Bounds
from .report.confounding import ConfoundingTest, confounding_test
from .report.diagnostics import Diagnostics
from .report.estimate_tables import tidy_frame, with_narrow_column
from .report.first_stage import first_stage_frame
from .report.fitted_bridge import FittedBridge
from .report.flow import flow_frame
from .report.identification import identification_frame, repeats_frame
from .report.other_estimands import other_estimands_frame
from .report.plots.fit_plots import plot
from .report.printable import as_report
from .report.ratio import Ratio
from .report.relabel import relabelled_alike
from .report.sensitivity import Sensitivity
from .report.subgroups import SubgroupEffects
from .report.summary import summary_document
from .storage import archive
from .storage.sharing import without_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary
    from statsmodels.stats.contrast import ContrastResults


@dataclass(frozen=True, eq=False, repr=False)
class ProxCSEResults:
    """The results of :meth:`ProxCSE.fit`, :func:`pool` or :func:`load_results`.

    The parameters are ``cse = psi_1 - psi_0``; ``psi_1`` and ``psi_0``, the mean
    outcomes under each arm's outcome component among those who would survive under
    ``a_d``; and ``survival``, the probability of surviving under ``a_d``. Every
    table is a fresh copy, and only :meth:`remove_data` changes the results. The
    constructor is not public.
    """

    _record: Record

    @property
    def _estimate(self) -> Estimate:
        return estimates.parameters(self._record.analysis)

    def _series(self, values: FloatArray) -> pd.Series:
        return pd.Series(values, index=list(PARAMETERS), copy=True)

    def __repr__(self) -> str:
        return (
            f"<ProxCSEResults: cse = {self.params['cse']:.4g} (SE {self.bse['cse']:.3g}),"
            f" {self.nobs:,} rows>"
        )

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._estimate.values)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(self._estimate.se)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors."""
        return self._series(self._estimate.statistics)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero, which agree with :meth:`conf_int`.

        They are normal, or Student's t with clusters or imputation. That of ``cse`` allows for
        weak proxies.
        """
        return self._series(self._estimate.pvalues)

    @property
    def nobs(self) -> int:
        """The number of rows used, the dead included."""
        return len(self._record.index)

    @property
    def flow(self) -> pd.DataFrame:
        """What became of the data's rows, with a column for each of the two arms, by its label.

        Everyone who ``entered`` was ``left out`` by ``subset=`` or a weight of zero, was
        ``censored``, ``had event`` or ``survived``. The last two were ``dropped`` for
        missing values or ``analysed``, and ``imputed`` counts the analysed who had gaps.
        Rows that lack the treatment get a column of their own.
        """
        self._record.analysis.require("flow")
        return flow_frame(self._record.analysis.study)

    @property
    def model(self) -> SimpleNamespace:
        """``formula``, ``endog_names`` and ``exog_names``, for table makers. It holds no data."""
        return SimpleNamespace(
            formula=self._record.analysis.study.formula,
            endog_names=self._record.analysis.study.outcome,
            exog_names=list(PARAMETERS),
        )

    def cov_params(self) -> pd.DataFrame:
        """Return the estimates' covariance, singular since cse = psi_1 - psi_0."""
        return pd.DataFrame(
            self._estimate.covariance, list(PARAMETERS), list(PARAMETERS), copy=True
        )

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        *,
        simultaneous: bool | Sequence[str] = False,
        n_draws: int = DEFAULT_DRAWS,
        rng: RandomSource = 0,
    ) -> pd.DataFrame:
        """Return confidence limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "bootstrap", "weak"}, optional
            By default the limits are Wald's, and those of ``cse`` widen to take in the
            weak-proxy set as the first-stage F falls below 50. They are infinite if the
            data rule out no value. ``"wald"`` does not widen them. ``"bootstrap"`` starts
            from the multiplier bootstrap. ``"weak"`` gives only ``cse``: the limits of the
            set itself, which holds however weak the proxies are, if the outcome bridges
            are linear in W, the covariates and their chosen terms. They are NaN if the
            data reject those bridges.
        simultaneous : bool or list of str
            Make the limits hold jointly for all rows, or for the named rows, which
            are then the only ones returned. This uses the multiplier bootstrap.
        n_draws : int
            Bootstrap draws.
        rng : int, numpy.random.Generator or None
            Their seed.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.

        Warns
        -----
        MisspecificationWarning
            If the weak-proxy set allows for terms that a linear fit lacks.

        References
        ----------
        Stock, J. H. and Wright, J. H. (2000). GMM with weak identification. *Econometrica*,
        68, 1055-1096.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> res.conf_int().loc["cse"].round(2).tolist()
        [0.66, 1.29]
        """
        check_alpha(alpha)
        if isinstance(simultaneous, np.bool_):
            simultaneous = bool(simultaneous)
        joint = simultaneous is not False
        check_choice("method", method, (None, "wald", "bootstrap", "weak"))
        if method == "weak":
            if joint:
                raise ValueError("method='weak' covers cse alone, so it cannot be simultaneous.")
            limits = weak_interval(self._record.analysis, alpha)
            for caveat in weak_set_caveats(self._record.analysis, *limits):
                warnings.warn(caveat.as_warning(MisspecificationWarning), stacklevel=2)
            return pd.DataFrame([limits], index=["cse"])
        estimate = self._estimate.as_usual() if method == "wald" else self._estimate
        if method != "bootstrap" and not joint:
            return pd.DataFrame(estimate.interval(alpha), index=list(PARAMETERS))

        n_draws = check_count("n_draws", n_draws, 100)
        rows = as_list(PARAMETERS if isinstance(simultaneous, bool) else simultaneous)
        if not rows or not set(rows) <= set(PARAMETERS):
            raise ValueError(
                f"simultaneous must be True, False or a list from {list(PARAMETERS)}, not"
                f" {simultaneous!r}."
            )
        chosen = estimate.transform(
            np.eye(len(PARAMETERS))[[PARAMETERS.index(row) for row in rows]]
        )
        generator = Seed.of(rng).child(Purpose.MULTIPLIERS).generator()
        return pd.DataFrame(
            bootstrap_interval(chosen, alpha, joint, n_draws, generator),
            index=rows,
        )

    def bootstrap_se(self, n_draws: int = DEFAULT_DRAWS, rng: RandomSource = 0) -> pd.Series:
        """Return standard errors by the multiplier bootstrap, the paper's Algorithm 1.

        With Gaussian multipliers they approach :attr:`bse` as the draws increase.

        Parameters
        ----------
        n_draws : int
            Bootstrap draws.
        rng : int, numpy.random.Generator or None
            Their seed.

        Returns
        -------
        Series
        """
        n_draws = check_count("n_draws", n_draws, 100)
        generator = Seed.of(rng).child(Purpose.MULTIPLIERS).generator()
        return self._series(bootstrap_errors(self._estimate, n_draws, generator))

    def t_test(self, r_matrix: Any, *, alternative: Alternative = "two-sided") -> ContrastResults:
        """Test linear hypotheses one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"cse = 1, psi_0 = 0"``, a matrix R, or a pair (R, q).
        alternative : {"two-sided", "greater", "less"}
            ``"greater"`` seeks to show that the left side of each hypothesis exceeds the right,
            as at a margin of non-inferiority. The p-value is then at most ``a`` exactly when the
            lower limit of ``conf_int(2 * a)`` is above the right side. ``"less"`` is the reverse.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            If the test is one-sided, so is its ``conf_int``: one limit is infinite.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> round(float(res.t_test("cse = 1").pvalue), 2)
        0.88
        >>> round(float(res.t_test("cse = 0.6", alternative="greater").pvalue), 2)
        0.01
        """
        return hypotheses.t_test(self._estimate, r_matrix, alternative=alternative)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`.
        scalar : bool
            Whether the statistic is a number or, as in older statsmodels, a matrix.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.wald_test(self._estimate, r_matrix, scalar)

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear hypotheses jointly, as :meth:`wald_test` does, but report an F statistic.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.f_test(self._estimate, r_matrix)

    @property
    def identification(self) -> pd.DataFrame:
        """cse by the ``outcome``, ``hybrid`` and ``treatment`` formulas and ``robust``.

        The columns are ``estimate``; ``distance``, from the robust estimate in its
        standard errors; ``split_sd``; ``relies_on``; ``se``; and ``se_vs_<row>``, the
        standard error of the difference from another row. The errors come from the
        derivative through the bridges, or from ``fit(n_bootstrap=...)``.
        """
        return identification_frame(self._record.analysis, self._estimate)

    @property
    def agreement(self) -> Agreement:
        """cse by this fit's three formulas, and by the refits that check it.

        It prints and plots, and has a ``table`` with each one's difference from cse.
        """
        self._record.analysis.require("agreement")
        return Agreement(self._record)

    @cached_property
    def comparator(self) -> ProxCSEResults | None:
        """The results assuming no unmeasured confounding, or None if not fitted."""
        if self._record.comparator is None:
            return None
        return ProxCSEResults(
            replace(self._record, analysis=self._record.comparator, comparator=None)
        )

    def confounding_test(self) -> ConfoundingTest:
        """Test whether the proximal and comparator estimates of cse differ.

        Returns
        -------
        ConfoundingTest
            With ``estimate`` (proximal minus comparator), ``se``, ``statistic`` and
            ``pvalue``, from paired influence values.
        """
        if self._record.comparator is None:
            raise ValueError(
                "These results have no comparator to test against. Fit with comparator=True."
            )
        return confounding_test(self._record, self._record.comparator)

    @property
    def diagnostics(self) -> Diagnostics:
        """Proxy strength, specification, influential rows, balance and more."""
        return Diagnostics(self._record)

    @property
    def influence(self) -> pd.DataFrame:
        """Each analysed row's influence value times its weight, averaged over repeats."""
        if not self._record.analysis.has_rows:
            refuse_without_rows()
        values = self._estimate.contributions[: self.nobs] * self.nobs
        return pd.DataFrame(values, self._record.index.copy(), list(PARAMETERS))

    @property
    def bridges(self) -> pd.DataFrame:
        """Bridge values, held out if the fit splits; h1 and q1 for survivors only.

        Under imputation they are means over the data sets that were checked.
        """
        fits = self._record.analysis.checked_fits
        values = {
            name: np.mean([fit.bridges[name] for fit in fits], axis=0) for name in fits[0].bridges
        }
        return pd.DataFrame(values, self._record.index.copy())

    def bridge(self, name: str) -> FittedBridge:
        """Return one bridge, with its coefficients, its predictions and its plot.

        Parameters
        ----------
        name : {"h1", "h0_cross", "h0_same", "h2", "q0", "q1"}
            A trial fits only ``"h1"`` and ``"q1"``.

        Returns
        -------
        FittedBridge

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit("linear")
        >>> res.bridge("h1").params.index[:3].tolist()
        ['Intercept', 'W', 'X0_1']
        """
        return FittedBridge(self._record.analysis, name)

    @property
    def first_stage(self) -> pd.DataFrame:
        """Each W's regression on the Z, given the covariates, on each outcome bridge's rows.

        The rows are by ``bridge``, ``W`` and ``Z``. The columns are the slope's ``estimate`` and
        robust ``se``; ``f``, which tests all the slopes of that W; and ``n``. With one W, ``f`` is
        the first-stage F of :attr:`diagnostics`. Under a kernel backend the covariates include the
        chosen terms, and ``transformed`` marks a pair with a skewed or outlying proxy, which enters
        as it does the bridges.
        """
        return first_stage_frame(self._record.analysis)

    @property
    def repeats(self) -> pd.DataFrame:
        """A row for each split, with the parameters, the SE of cse, and the three formulas."""
        return repeats_frame(self._record.analysis)

    def sensitivity(
        self,
        kind: str,
        values: float | Sequence[float] | None = None,
        *,
        of: Hashable | None = None,
        alpha: float = 0.05,
        null: float = 0.0,
    ) -> Sensitivity:
        """Show how far an assumption could fail before the conclusion changes. It does not refit.

        Parameters
        ----------
        kind : {"proxy", "outcome_proxy", "separability", "missing"}
            What a value means. ``"proxy"``: Z changes the outcome directly, by that much
            per unit. ``"outcome_proxy"``: W is that much higher in the treated survivors, for
            reasons other than the hidden cause. ``"separability"``: the survival component changes
            survivors' outcomes directly, by that much. ``"missing"``: in one arm, the missing
            outcomes are that much lower than their imputations.
        values : sequence of float, optional
            The sizes of the violation, in the units of the outcome or, for ``"outcome_proxy"``,
            of W. The default spans the tipping point.
        of : str, optional
            For ``"proxy"``, one of the first ten columns of Z; the default is the first.
            ``"all"`` moves every column at once, and a value is then a share of the benchmark.
            For ``"outcome_proxy"``, likewise one column of W.
            For ``"missing"``, an arm's label or ``"both"``; the default is the treated
            arm if it has missing outcomes.
        alpha : float
            One minus the confidence level.
        null : float
            The effect that the conclusion is about, such as a margin of non-inferiority.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> res.sensitivity("proxy", values=[0, 0.5]).table["estimate"].round(2).tolist()
        [0.98, 0.75]
        """
        return Sensitivity(self._record, kind, values, of, alpha, null)

    @property
    def other_estimands(self) -> pd.DataFrame:
        """Familiar comparisons of the arms, which answer other questions than cse does.

        The rows are ``survival_difference``; ``survivors_only``; ``sace_lower`` and
        ``sace_upper``, which in a trial bound the survivor average causal effect under
        monotonicity; ``survival_effect``, which is adjusted as the fit is; and
        ``win_probability``, the chance that a treated patient fares better than a control if the
        event ranks worst and a higher outcome is better, or a lower one under
        ``higher_is_better=False``. Survival counts every row whose event is known, even if it was
        dropped. The columns are ``estimate``, ``se``, the 95% limits ``lower`` and ``upper``, and
        ``question``.

        References
        ----------
        Zhang, J. L. and Rubin, D. B. (2003). *Journal of Educational and Behavioral
        Statistics*, 28, 353-368.

        Lee, D. S. (2009). *Review of Economic Studies*, 76, 1071-1102.
        """
        return other_estimands_frame(self._record.analysis, 0.05)

    def bounds(self) -> Bounds:
        """Bound a trial's effect among those who would survive in either arm, without the proxies.

        The bounds assume that the arm with more survivors harms nobody's survival. They trim that
        arm's outcomes, after taking out what the baseline predicts if that makes them tighter.

        Returns
        -------
        Bounds
            With ``lower``, ``upper`` and ``conf_int()``.

        Raises
        ------
        ValueError
            If the study is observational.

        References
        ----------
        Lee, D. S. (2009). *Review of Economic Studies*, 76, 1071-1102.

        Imbens, G. W. and Manski, C. F. (2004). *Econometrica*, 72, 1845-1857.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, design="randomized", rng=1)
        >>> model = ProxCSE.from_formula("Y ~ A | W | Z | X0", data, "D", design="randomized")
        >>> bounds = model.fit().bounds()
        >>> bool(bounds.conf_int()[0] < bounds.lower <= bounds.upper)
        True
        """
        return Bounds(self._record)

    def power(
        self,
        n: int | None = None,
        *,
        effect: float | None = None,
        power: float | None = None,
        null: float = 0.0,
        alternative: Alternative = "two-sided",
        alpha: float = 0.05,
    ) -> PowerAnalysis:
        """Take this fit as a pilot, and find the power, size or detectable effect of a study.

        Give two of ``n``, ``effect`` and ``power``, and the third is found.

        Parameters
        ----------
        n : int, optional
            The new study's number of patients, with those who will be lost.
        effect : float, optional
            The true effect. The pilot's own estimate is too noisy to serve.
        power : float, optional
            The power wanted, such as 0.8.
        null, alternative, alpha
            As in :func:`power`.

        Returns
        -------
        PowerAnalysis
            As from :func:`power`. With clusters, it supposes more of them, of the same size.

        Raises
        ------
        ValueError
            If the outcome is binary, and the pilot's risk under control plus the effect, or plus
            ``null``, is not between 0 and 1.

        Warns
        -----
        WeakProxyWarning
            If the pilot's proxies are weak.
        """
        pilot = Pilot.of(self._record)
        found = PowerAnalysis(pilot, n, effect, power, null, alternative, alpha)
        for caveat in pilot.caveats():
            warnings.warn(caveat.as_warning(WeakProxyWarning), stacklevel=2)
        return found

    def ratio(self) -> Ratio:
        """Return psi_1 / psi_0, for a binary or positive outcome.

        Returns
        -------
        Ratio
            With ``estimate``, ``se`` and ``conf_int()``.

        Raises
        ------
        ValueError
            If either mean is not positive.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> round(res.ratio().estimate, 2)
        1.82
        """
        return Ratio(self._record)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        title: str | None = None,
        other_estimands: bool = False,
    ) -> Summary:
        """Return the analyst's summary, with every warning and its remedy.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        yname, title : str, optional
            A name for the outcome, and a title, in place of the defaults.
        other_estimands : bool
            Whether to add the table of :attr:`other_estimands`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        if isinstance(alpha, str):
            raise ValueError(
                f"The first argument of summary is alpha, a number. Pass title={alpha!r} or"
                f" yname={alpha!r} by keyword."
            )
        return as_report(summary_document(self._record, alpha, yname, title, other_estimands))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row per parameter.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``statistic``, ``pvalue``, ``lower`` and ``upper``;
            after imputation also ``df`` and ``fmi``, the fraction of missing
            information. With weak proxies, ``may_be_too_narrow`` marks the intervals
            that do not allow for them.
        """
        frame = tidy_frame(self._estimate, PARAMETERS, alpha)
        return with_narrow_column(frame, self._estimate.too_narrow)

    def effect_by(
        self,
        variable: str | Sequence[str],
        bins: Bins = None,
        alpha: float = 0.05,
        *,
        exponentiate: bool = False,
    ) -> SubgroupEffects:
        """Estimate cse within the levels of baseline covariates, without refitting.

        Parameters
        ----------
        variable : str or list of str
            One or more columns among the model's baseline covariates.
        bins : int, sequence of float or dict, optional
            For a numeric variable, a number of equal-sized groups or a list of cut points.
            By default, one with more than ten values is cut into thirds. A dict merges
            levels, as ``{old: new}`` or ``{new: [old, ...]}``. For a list of variables,
            a dict has each one's bins by its name.
        alpha : float
            One minus the confidence level.
        exponentiate : bool
            Show ratios, as :func:`compare` does. For a binary outcome, the test is then of equal
            risk ratios.

        Returns
        -------
        SubgroupEffects
            A level with under ten survivors in an arm gets NaN and a note.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> res.effect_by("X0_1", bins=[0]).summary_frame().index.tolist()
        ['<= 0', '> 0']
        """
        return SubgroupEffects(self._record, variable, bins, alpha, exponentiate)

    def plot(self, kind: str = "forest", ax: Axes | None = None) -> Axes:
        """Draw a plot. This needs the ``plot`` extra.

        Parameters
        ----------
        kind : {"forest", "weights", "repeats", "proxies", "balance"}
            The estimate by each formula and check, and the comparator; the weights q0 and q1; the
            spread between splits; W against Z, adjusted for the covariates; or standardised
            differences before and after weighting.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot(kind, self._record, ax)

    def relabel(self, mapping: Mapping[Any, Any]) -> ProxCSEResults:
        """Return results whose printed tables, notes, sentences and plots use your labels.

        Attributes such as ``params``, and arguments that name a variable, keep their keys.

        Parameters
        ----------
        mapping : dict
            Labels by name: of a variable, a term, a level, or one of the package's own rows,
            such as ``cse``. A variable's label is also used inside its terms. A level's label
            serves every variable that has the level, except that an arm's number means the
            arm alone. A key ``(variable, level)`` labels one variable's level.

        Returns
        -------
        ProxCSEResults
            With these labels added to any that it had. They are saved with it.

        Warns
        -----
        UserWarning
            If a key matches nothing.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> labelled = res.relabel({"Y": "Quality of life", 1: "drug", 0: "placebo"})
        >>> "A = drug against A = placebo" in " ".join(str(labelled.summary()).split())
        True
        """
        (record,), unused = relabelled_alike([self._record], mapping)
        for caveat in unused:
            warnings.warn(caveat.as_warning(UserWarning), stacklevel=2)
        return ProxCSEResults(record)

    def report(
        self,
        *,
        title: str | None = None,
        population: str | None = None,
        time: str | None = None,
        event: str | None = None,
        survival_component: str | None = None,
        outcome_component: str | None = None,
        hidden_cause: str | None = None,
        proxies: str | None = None,
        alpha: float = 0.05,
        null: float = 0.0,
        units: str | None = None,
    ) -> AnalysisReport:
        """Return a report for a co-author: what was estimated, on whom, and how far to trust it.

        The text arguments are what only you know. Each that you leave out is a visible blank.

        Parameters
        ----------
        title : str, optional
            The default names the treatment and the outcome.
        population : str, optional
            Who the patients are.
        time, event : str, optional
            When the outcome was measured, and what truncates it. For a table from
            :func:`landmark`, the defaults come from that call.
        survival_component, outcome_component : str, optional
            The part of the treatment that acts on the event, and the part that does not.
        hidden_cause : str, optional
            What drives both the event and the outcome, and was not measured.
        proxies : str, optional
            Why W and Z are valid proxies of it, and whether you tried others.
        alpha : float
            One minus the confidence level.
        null : float
            The effect that the finding and the tipping points are about, such as a margin of
            non-inferiority.
        units : str, optional
            What was studied, in the plural, such as ``"pupils"``. Unless they are patients, the
            report then speaks of staying and retention, and not of survival.

        Returns
        -------
        AnalysisReport
            It shows in a notebook, and has ``save`` for HTML and Word.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> res.report(hidden_cause="Frailty").save("analysis.html")
        """
        texts = {
            "title": title,
            "population": population,
            "time": time,
            "event": event,
            "survival_component": survival_component,
            "outcome_component": outcome_component,
            "hidden_cause": hidden_cause,
            "proxies": proxies,
        }
        return AnalysisReport(report_of(self._record, Arguments.of(texts, alpha, null, units)))

    def remove_data(self) -> ProxCSEResults:
        """Drop the rows' labels and values, so that the results can be saved for sharing.

        As in statsmodels, this changes the results themselves. The estimates, intervals, tests,
        summary, report, sensitivity analyses and :func:`compare` still work. What needs rows is
        refused: :meth:`effect_by`, :attr:`influence`, :attr:`bridges`, :attr:`repeats`, the
        influential rows, the plots of weights and proxies, a bridge's ``predict`` and ``plot``,
        :func:`joint` and :func:`pool`.

        The levels of the groups, of the strata and of any category with over twelve are
        numbered in place of their names. Whatever else the summary and the report print is
        kept, so read them before you share the file.

        Returns
        -------
        ProxCSEResults
            These same results.

        Examples
        --------
        >>> from proxcse import ProxCSE, datasets
        >>> data = datasets.simulate(1000, scenario="strong", rng=1)
        >>> res = ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D").fit()
        >>> res.remove_data().save("shared.pcse")
        """
        return with_record(self, without_rows(self._record))

    def save(self, path: PathOrFile) -> None:
        """Write the results to a file that every later release can open.

        The file holds the rows' labels and values, so protect it as you would the data,
        or call :meth:`remove_data` first.

        Parameters
        ----------
        path : path-like or file
            The destination, or a file that is open in binary mode. An existing file at a
            path is replaced only by a complete one.
        """
        archive.save(path, self._record)


def with_record(results: ProxCSEResults, record: Record) -> ProxCSEResults:
    """Make results hold another record, and forget what they had made of the last."""
    vars(results).clear()
    vars(results)["_record"] = record
    return results


def record_of(results: ProxCSEResults) -> Record:
    """Return what results hold, for the functions that combine several of them."""
    return results._record

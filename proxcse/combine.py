"""Functions of several results: pooling imputations, and comparing or joining fits."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .core.caveats import Caveat
from .core.records import Analysis, JointRecord, Record, records_of
from .exceptions import MissingDataWarning
from .inference.joining import joined
from .inference.joint_covariance import joint_caveats
from .main_table import MainTable
from .report.comparison import Layout
from .results import ProxCSEResults, record_of
from .results_over_time import ResultsOverTime, part_of

if TYPE_CHECKING:
    from .report.comparison_summary import Comparison


_IDENTICAL = Caveat.fact(
    "identical pool",
    "The pooled fits are identical, so the intervals allow for no missing information.",
    "If the imputations come from MICEData, copy each one: it returns the same frame every time.",
)


_Results = ProxCSEResults | ResultsOverTime
_Several = Mapping[Any, _Results] | Sequence[_Results] | MainTable


def _listed(results: Any, function: str) -> list[_Results]:
    if isinstance(results, Mapping | MainTable):
        results = [results[name] for name in results]
    listed = list(results) if isinstance(results, Iterable) else []
    if not listed or not all(isinstance(each, _Results) for each in listed):
        raise ValueError(
            f"{function} takes a list or dict of the results of fit(), as in"
            f" {function}([first, second])."
        )
    return listed


def compare(
    results: _Several,
    names: Sequence[str] | None = None,
    alpha: float = 0.05,
    *,
    style: str = "full",
    rows: Sequence[str] | None = None,
    digits: int | None = None,
    exponentiate: bool = False,
) -> Comparison:
    """Put several fits side by side.

    Parameters
    ----------
    results : list or dict of ProxCSEResults or ResultsOverTime, or a MainTable
        The fits. A dict's keys head the columns. Results over time get a column for each time,
        with a heading such as "pain at 90".
    names : list of str, optional
        Column headings. The default is (1), (2), and so on.
    alpha : float
        One minus the confidence level.
    style : {"full", "journal"}
        Standard errors and a description of each model; or one "estimate (lower,
        upper)" cell and a p-value for each row, in a reader's words. Both show how the
        models differ.
    rows : list of str, optional
        Any of ``cse``, ``psi_1``, ``psi_0``, ``survival``, ``outcome``, ``hybrid``,
        ``treatment``, ``comparator`` and ``difference``; ``weak``, for the weak-proxy set;
        ``bounds``, for the interval of :meth:`ProxCSEResults.bounds`; and the rows
        of :attr:`ProxCSEResults.other_estimands`.
    digits : int, optional
        The number of decimals. By default it follows the standard errors.
    exponentiate : bool
        Show ratios: risk ratios for a binary outcome, and geometric means with their ratios for
        a logged one. The formula may take any multiple of ``log``, ``log2``, ``log10`` or
        ``log1p``, and the ratios are of what stands inside. Any other transformation is refused.
        A plain column is taken to be a natural logarithm.

    Returns
    -------
    Comparison
        A statsmodels ``Summary``, with the fits' caveats as notes. The interval and p-value of
        ``cse`` are those of the results. An interval that cannot allow for weak proxies says so.

    Examples
    --------
    >>> import proxcse
    >>> data = proxcse.datasets.simulate(1000, scenario="strong", rng=1)
    >>> model = proxcse.ProxCSE.from_formula("Y ~ A | W | Z | X0 + XT", data, event="D")
    >>> fits = {"kernel": model.fit(), "linear": model.fit("linear")}
    >>> proxcse.compare(fits, style="journal", digits=1).to_frame().loc["cse"].tolist()
    ['1.0 (0.7, 1.3)', '1.0 (0.7, 1.3)']
    """
    from .report.comparison_summary import Comparison

    fits = _listed(results, "compare")
    if names is None:
        names = (
            list(map(str, results))
            if isinstance(results, Mapping | MainTable)
            else [f"({j + 1})" for j in range(len(fits))]
        )
    if len(names) != len(fits):
        raise ValueError(f"There are {len(names)} names for {len(fits)} results. Give one each.")
    columns = JointRecord(tuple(names), tuple(map(part_of, fits)), tuple(range(len(fits))))
    layout = Layout.of(alpha, style, rows, digits, exponentiate)
    return Comparison(columns.records, list(map(str, columns.labels)), layout)


def joint(results: _Several) -> MainTable:
    """Make one table of fits that share patients, with the joint covariance of their cse.

    Use it for outcomes or doses that were fitted apart, or to test whether two choices of
    proxies disagree. Rows are matched by their labels, and may overlap only in part.

    Parameters
    ----------
    results : dict or list of ProxCSEResults or ResultsOverTime
        Two or more fits. A list's are named fit1, fit2, and so on. Results over time count as
        a fit for each time, with a name such as "pain at 90".

    Returns
    -------
    MainTable
        It tests that effects are equal only within one outcome. Single fits count as one outcome
        if they write it alike, and either have its same values or are named by their times.

    Raises
    ------
    ValueError
        If labels repeat or are not shared, or if a label's arm or cluster differs
        between the fits.

    Warns
    -----
    UserWarning
        If the fits swap the arms or differ in ``a_d``, or if rows of one label differ
        in their covariates.

    Examples
    --------
    >>> import proxcse
    >>> data = proxcse.datasets.simulate(1000, scenario="strong", rng=1)
    >>> formulas = {"short": "Y ~ A | W | Z | X0_1 + XT", "long": "Y ~ A | W | Z | X0 + XT"}
    >>> both = proxcse.joint({
    ...     name: proxcse.ProxCSE.from_formula(formula, data, event="D").fit()
    ...     for name, formula in formulas.items()
    ... })
    >>> bool(both.t_test("short = long").pvalue < 0.05)
    False
    """
    fits = _listed(results, "joint")
    names: list[Hashable] = [f"fit{j + 1}" for j in range(len(fits))]
    if isinstance(results, Mapping | MainTable):
        names = list(results)
    parts = list(map(part_of, fits))
    if sum(len(records_of(part)) for part in parts) < 2:
        raise ValueError("joint takes at least 2 results of fit(), or those of at least 2 times.")
    record = joined(names, parts)
    warned = joint_caveats({str(n): records_of(p)[0] for n, p in zip(names, parts, strict=True)})
    table = MainTable(replace(record, caveats=(*warned, *record.caveats)))
    for caveat in warned:
        warnings.warn(caveat.as_warning(UserWarning), stacklevel=2)
    return table


def _specification(record: Record) -> dict[str, object]:
    analysis = record.analysis
    comparator = record.comparator
    study = analysis.study
    method = analysis.method
    return {
        "formula": study.terms,
        "arms or a_d": (study.labels, study.a_d),
        "design": (study.randomized, study.strata),
        "weights or groups": (study.weights, study.groups),
        "backend": (method.backends, method.proximal, analysis.fits[0].chosen_terms is None),
        "folds or repeats": (method.n_folds, method.aggregate, len(analysis.fits[0].scores)),
        "small-sample terms": method.small_sample_terms,
        "comparator": comparator and comparator.method.backends,
    }


def _same_rows(first: Record, other: Record) -> bool:
    groups = [np.asarray(each.analysis.fits[0].units.groups) for each in (first, other)]
    return other.index.equals(first.index) and np.array_equal(groups[0], groups[1])


def _joined(analyses: Sequence[Analysis], caveats: Sequence[Caveat] = ()) -> Analysis:
    own = (caveat for each in analyses for caveat in each.study.caveats)
    study = analyses[0].study.with_caveats([*own, *caveats])
    study = replace(study, needs_proxies=any(each.study.needs_proxies for each in analyses))
    factors = {name: own for each in analyses for name, own in (each.study.factors or {}).items()}
    study = replace(study, factors=factors)
    if study.provenance is not None:
        study = replace(study, provenance={**study.provenance, "pooled": str(len(analyses))})
    widens = all(each.method.widens_interval for each in analyses)
    return Analysis(
        study,
        replace(analyses[0].method, widens_interval=widens),
        tuple(fit for each in analyses for fit in each.fits),
        unavailable={key: why for each in analyses for key, why in each.unavailable.items()},
        questions={row: text for each in analyses for row, text in each.questions.items()},
    )


def _different_studies(analyses: Sequence[Analysis]) -> list[Caveat]:
    """Doubt fits whose arms, events or weights differ, which imputation seldom changes."""
    units = [fit.units for each in analyses for fit in each.fits]
    counts = {
        what: int(np.ptp([getattr(each, field) * 1 for each in units], axis=0).sum())
        for what, field in (("arm", "reference"), ("event", "alive"))
    }
    differences = [f"the {what} of {count:,} rows" for what, count in counts.items() if count]
    # A trial's own factors follow the imputed values.
    cohorts = [fit.cohort for each in analyses for fit in each.fits]
    weights = [each.weights[each.analysed] / each.weights[each.analysed].mean() for each in cohorts]
    if not all(np.allclose(each, weights[0]) for each in weights):
        differences.append("their weights")
    if not differences:
        return []
    return [
        Caveat(
            "different studies",
            f"The pooled fits differ in {' and '.join(differences)}. Unless you imputed those, they"
            " are not imputations of one data set, and Rubin's rules do not apply. Use compare for"
            " different studies.",
            f"The pooled data sets differ in {' and '.join(differences)}, and so may not be"
            " imputations of one study.",
        )
    ]


def pool(results: Sequence[ProxCSEResults]) -> ProxCSEResults:
    """Combine fits on your own imputations by Rubin's rules.

    Parameters
    ----------
    results : list of ProxCSEResults
        Two or more fits of one model, with the same options and rows, each on a
        different completed data set.

    Returns
    -------
    ProxCSEResults

    Examples
    --------
    >>> import proxcse
    >>> from statsmodels.imputation.mice import MICEData
    >>> data = proxcse.datasets.simulate(500, rng=1)
    >>> data.loc[:49, "X0_1"] = None
    >>> imputer = MICEData(data[["A", "D", "W", "Z", "X0_1", "X0_2"]])
    >>> completed = [data.assign(X0_1=imputer.next_sample()["X0_1"].copy()) for _ in range(5)]
    >>> formula = "Y ~ A | W | Z | X0 + XT"
    >>> fits = [proxcse.ProxCSE.from_formula(formula, d, event="D").fit() for d in completed]
    >>> proxcse.pool(fits).summary_frame().columns[-2:].tolist()
    ['df', 'fmi']
    """
    fits = list(results) if isinstance(results, Iterable) else []
    if len(fits) < 2 or not all(isinstance(each, ProxCSEResults) for each in fits):
        raise ValueError("pool takes a list of at least 2 results of ProxCSE.fit().")
    records = [record_of(fit) for fit in fits]
    first, *others = records
    expected = _specification(first)
    for position, other in enumerate(others, start=2):
        differences = [
            what for what, value in _specification(other).items() if value != expected[what]
        ]
        if not _same_rows(first, other):
            differences.append("rows")
        if differences == ["rows"] and len(other.index) == len(first.index):
            raise ValueError(
                f"Result {position} differs from the first in its rows' labels, order or clusters."
                " If the imputations come from one long table, give each the same labels and order"
                " before fitting, as in part.set_index('id').sort_index(), with the patient's id."
            )
        if differences:
            raise ValueError(
                f"Result {position} differs from the first in its {' and '.join(differences)}. pool"
                " combines one model fitted alike to imputations of the same rows; use compare for"
                " different models."
            )
    comparators = [each.comparator for each in records if each.comparator is not None]
    analyses = [each.analysis for each in records]
    caveats = _different_studies(analyses)
    if all(fit.params.equals(fits[0].params) for fit in fits[1:]):
        caveats.append(_IDENTICAL)
    for caveat in caveats:
        warnings.warn(caveat.as_warning(MissingDataWarning), stacklevel=2)
    comparator = _joined(comparators) if comparators else None
    # Pooled contributions are on the rows of the fits that have the fewest.
    labels = min(records, key=lambda record: len(record.all_labels)).others
    return ProxCSEResults(Record(first.index, _joined(analyses, caveats), comparator, labels))

"""What must hold between the values of a saved analysis, beyond their kinds and shapes."""

from __future__ import annotations

import numpy as np

from ..core.arrays import IntArray
from ..core.bridges import bridges_to_fit
from ..core.operations import computed
from ..core.recipes import Recipes
from ..core.records import (
    PROXY_COLUMN,
    W_SHIFT,
    Analysis,
    Cohort,
    Fit,
    JointRecord,
    Record,
    RecordOverTime,
    ReducedForm,
    Units,
)
from ..core.trial import Trial
from .kinds import require


def check_record(record: Record) -> None:
    """Raise ValueError, naming the place, unless every part of the record can be used."""
    for position, analysis in enumerate(filter(None, (record.analysis, record.comparator))):
        where = f"analyses[{position}]"
        study, method = analysis.study, analysis.method
        require(method.proximal or not (record.comparator and position == 0), where, "proximal")
        needed = (study.terms[role] for role in ("Y", "A", "D", "W", "Z"))
        require(all(needed), f"{where}.study.terms", "complete")
        require(method.n_folds >= 1 and method.entropy >= 0, f"{where}.method", "within range")
        require(len(analysis.fits) == len(record.analysis.fits), f"{where}.fits", "one for each")
        for arms in study.flow.values():
            require(set(study.labels) <= set(arms), f"{where}.study.flow", "counted by arm")
        require(analysis.has_rows == (analysis.kept is None), f"{where}.kept", "in place of rows")
        fewest = min(len((fit.trial or fit.units).weights) for fit in analysis.fits)
        require(fewest == len(record.all_labels), "others", "the trial's other rows")
        require(analysis.fits[0].checked, f"{where}.fits[0]", "checked")
        for number, fit in enumerate(analysis.fits):
            if analysis.has_rows:
                _check_arrays(fit, f"{where}.fits[{number}]")
            _check_fit(fit, analysis, f"{where}.fits[{number}]")


def check_over_time(over: RecordOverTime) -> None:
    """Raise ValueError unless the times have their labels, their visits and the same rows."""
    require(over.labels.is_unique and len(over.labels) == len(over.times), "labels", "one a time")
    require(bool(np.isin(over.times, over.observed.times).all()), "times", "among the visits")
    for record in over.records:
        analysis = record.analysis
        is_whole = analysis.method.proximal and analysis.study.landmark
        require(
            bool(is_whole) and record.index.equals(over.records[0].index), "records", "of one study"
        )


def check_joint(joint: JointRecord) -> None:
    """Raise ValueError unless each part of a main table has its name, its outcome and its rows."""
    count = len(joint.parts)
    require(0 < count == len(joint.names) == len(joint.outcomes), "parts", "named, one each")
    require(len(set(map(str, joint.labels))) == len(joint.records), "names", "distinct")
    for record in joint.records:
        require(record.analysis.has_rows == (joint.kept is None), "kept", "in place of rows")


def _check_arrays(fit: Fit, where: str) -> None:
    _check_rows(fit.units, f"{where}.units")
    for name, covariate in fit.units.covariates.items():
        if covariate.levels is not None:
            is_code = np.isin(covariate.values, np.arange(len(covariate.levels)))
            require(bool(is_code.all()), f"{where}.units.covariates[{name!r}]", "codes of levels")
    _check_rows(fit.cohort, f"{where}.cohort")
    n_analysed = np.count_nonzero(fit.cohort.analysed)
    require(n_analysed == len(fit.units.alive), f"{where}.cohort.analysed", "the units")
    if fit.trial is not None:
        _check_trial(fit.trial, fit, f"{where}.trial")
    if (lent := fit.cohort.trial) is not None:
        is_alike = fit.trial is not None and len(lent.weights) == len(fit.trial.weights)
        require(is_alike, f"{where}.cohort.trial", "of the fit's own trial's rows")
        _check_trial(lent, fit, f"{where}.cohort.trial")
    require(bool(np.isfinite(fit.scores).all()), f"{where}.scores", "finite")


def _check_fit(fit: Fit, analysis: Analysis, where: str) -> None:
    first = analysis.fits[0]
    require(0 < len(fit.scores) == len(first.scores), f"{where}.scores", "of the same repeats")
    fitted = {bridge.name for bridge in bridges_to_fit(analysis.study.randomized)}
    by_bridge = {"bridge_fit": fit.bridge_fit, "backends": analysis.method.backends}
    if fit.proxies is not None:
        by_bridge["strength"] = fit.proxies.strength
    if "specification" in fit.checks:
        by_bridge["specification"] = fit.checks["specification"]
    for name, table in by_bridge.items():
        require(set(table) == fitted, f"{where}'s {name}", f"of the bridges {sorted(fitted)}")
    bridges = fitted | {"q0"} if fit.checked else set()
    require(set(fit.bridges) == bridges, f"{where}.bridges", "q0 and the fitted ones, if checked")
    if "bridge()" not in analysis.unavailable:
        _check_opened(fit, fitted if fit.checked else set(), where)
        require(first.recipes is not None or not analysis.has_rows, where, "led by recipes")
    require(fit.proxies is not None or not analysis.method.proximal, f"{where}.proxies", "present")
    if analysis.method.proximal and fit.checked:
        rows = by_bridge["strength"].values()
        has_all = all("nonlinear_f" in row and "nonlinear_df" in row for row in rows)
        require(has_all, f"{where}.proxies.strength", "a table with nonlinear_f")
        shared = set(fit.companions.labels) & set(first.companions.labels)
        of_z = {label.of for label in shared if label.kind == PROXY_COLUMN}
        lacks_z = "sensitivity('proxy')" in analysis.unavailable
        require(bool(of_z) or lacks_z, f"{where}.companions", "those of Z")
        of_w = {label.of for label in shared if label.kind == W_SHIFT}
        require(of_z | of_w <= set(fit.benchmarks), f"{where}.benchmarks", "those of the proxies")
        lacks_w = "sensitivity('outcome_proxy')" in analysis.unavailable
        require(bool(of_w) or lacks_w, f"{where}.companions", "those of W")
    of_cohort = (fit.cohort.survival_effect, fit.cohort.survival)
    for each in filter(None, (fit.companions, fit.routes, *of_cohort)):
        require(len(each.labels) == len(each.values), where, "a label for each estimate")
    for key in fit.checks.get("influential", ()):
        require(key.isdigit() and int(key) < len(fit.units.alive), f"{where}.checks", "of its rows")
    for row in fit.checks.get("unsupported", {}).values():
        numbers = ("n_levels",) if "level" in row else ("low", "high")
        is_whole = all(isinstance(row.get(name), int | float) for name in numbers)
        require(is_whole, f"{where}.checks['unsupported']", "of levels or ranges")
    for form in filter(None, (fit.reduced_form, fit.curved_form)):
        _check_form(form, where)


def _check_opened(fit: Fit, bridges: set[str], where: str) -> None:
    require(set(fit.coefficients) == bridges, f"{where}.coefficients", "those of the bridges")
    for each in fit.coefficients.values():
        count = 1 + len(each.columns) + len(each.terms)
        require(len(each.values) == count, f"{where}.coefficients", "one for each name")
    for name, function in fit.functions.items():
        try:
            with np.errstate(all="ignore"):
                computed([function], dict.fromkeys(fit.coefficients[name].columns, np.zeros(1)), 1)
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"{where}.functions cannot compute {name}") from error
    if fit.recipes is not None:
        _check_recipes(fit.recipes, f"{where}.recipes")


def _check_recipes(recipes: Recipes, where: str) -> None:
    for part in (part for parts in recipes.columns.values() for part in parts):
        require(part.factor in range(len(recipes.factors)), where, "of its own factors")
        has_levels = recipes.factors[part.factor].levels is not None
        require(has_levels == (part.contrast is not None), where, "with contrasts for levels")
    names = {name for factor in recipes.factors for name in factor.variables}
    require(names <= recipes.variables.keys(), where, "of its own variables")


def _check_rows(rows: Units | Cohort, where: str) -> None:
    is_positive = np.isfinite(rows.weights) & (rows.weights > 0)
    require(bool(is_positive.all()), f"{where}.weights", "positive")
    has_survivors = (rows.alive & rows.reference).any() and (rows.alive & ~rows.reference).any()
    require(bool(has_survivors), f"{where}.alive", "true for some of each arm")
    _check_codes(rows.groups, f"{where}.groups")


def _check_codes(codes: IntArray | None, where: str) -> None:
    in_range = codes is None or (codes.min() >= 0 and codes.max() < len(codes))
    require(bool(in_range), where, "codes from zero, and fewer than the rows")


def _check_trial(trial: Trial, fit: Fit, where: str) -> None:
    own = trial.reference[: len(fit.units.reference)]
    require(np.array_equal(own, fit.units.reference), f"{where}.reference", "led by the units")
    of_cohort = trial.reference[trial.cohort_rows]
    require(np.array_equal(of_cohort, fit.cohort.reference), f"{where}.cohort_rows", "the cohort")
    for name in ("weights", "factors", "penalties"):
        values = getattr(trial, name)
        require(bool((np.isfinite(values) & (values > 0)).all()), f"{where}.{name}", "positive")
    require(bool(np.isfinite(trial.columns).all()), f"{where}.columns", "finite")
    _check_codes(trial.groups, f"{where}.groups")
    _check_codes(trial.strata, f"{where}.strata")
    cells = np.bincount(2 * trial.strata + trial.reference, minlength=2 * trial.strata.max() + 2)
    require(bool(cells.all()), f"{where}.strata", "in both arms")


def _check_form(form: ReducedForm, where: str) -> None:
    is_whole = min(form.estimate.shape) >= 2 and len(form.covariance) == form.estimate.size
    require(is_whole, f"{where}'s reduced form", "a matrix with the covariance of its entries")

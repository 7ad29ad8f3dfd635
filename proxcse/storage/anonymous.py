"""Taking names and single patients' values out of the text and the small tables of an analysis."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.caveats import Caveat, level_of, rough_range
from ..core.factors import CodedFactor
from ..core.records import Analysis, Fit, Observed, SmallTable, Study

# More would be sites, centres or patients.
_MOST_LEVELS = 12
# A mean and an SD give back the values of two patients.
_FEWEST_DESCRIBED = 3
# The analyst's wording of these notes lists labels, and the reader's does not.
_LISTING_LABELS = ("strata with one arm", "lone level", "saved note")
# Only warnings read these tables, and their cells are single patients' values.
_OF_SINGLE_ROWS = ("influential", "unsupported")


def with_numbered_levels(analysis: Analysis) -> Analysis:
    """Call the levels of the groups, the strata and any large category #1, #2 and so on."""
    study, numbers = analysis.study, _numbers(analysis)
    renamed = {
        level_of(name, level): level_of(name, number)
        for name, own in numbers.items()
        for level, number in own.items()
    }

    def numbered(factor: CodedFactor) -> CodedFactor:
        own = numbers.get(factor.name, {})
        return replace(factor, level=own[factor.level]) if factor.level in own else factor

    for column, factors in (study.factors or {}).items():
        if any(each.name in numbers and (each.level or each.number) for each in factors):
            renamed[column] = ":".join(_column_name(numbered(each)) for each in factors)
    # The longest first, since a product's name holds those of its factors.
    pattern = re.compile("|".join(map(re.escape, sorted(renamed, key=len, reverse=True))) or "$^")

    def edit(value: Any) -> Any:
        if isinstance(value, str) and value:
            return pattern.sub(lambda found: renamed[found[0]], value)
        if isinstance(value, CodedFactor):
            return numbered(value)
        if isinstance(value, Caveat):
            analyst = value.reader if value.code in _LISTING_LABELS else value.analyst
            return Caveat(value.code, analyst, value.reader)
        return value

    def with_levels(table: SmallTable) -> SmallTable:
        found = {key: dict(row) for key, row in table.items()}
        for key, row in found.items():
            if "level" in row and (own := numbers.get(row.get("variable", key))):
                row["level"] = own.get(row["level"], "#")
        return found

    def of_fit(fit: Fit) -> Fit:
        covariates = {
            name: replace(each, levels=tuple(numbers[name][level] for level in each.levels))
            if each.levels and name in numbers
            else each
            for name, each in fit.units.covariates.items()
        }
        checks = {name: with_levels(table) for name, table in fit.checks.items()}
        for row in checks.get("influential", {}).values():
            row["unusual"] = ""  # type: ignore[index]
        return replace(fit, units=replace(fit.units, covariates=covariates), checks=checks)

    labels = {name: own for name, own in (study.level_labels or {}).items() if name not in numbers}
    study = replace(
        study,
        characteristics=study.characteristics and with_levels(study.characteristics),
        level_labels=labels or None,
    )
    edited = _everywhere(
        replace(analysis, study=study, fits=tuple(map(of_fit, analysis.fits))), edit
    )
    # Notes that differed only in their labels are now one.
    return replace(edited, study=edited.study.with_caveats([]))  # type: ignore[no-any-return]


def _column_name(factor: CodedFactor) -> str:
    part = factor.number if factor.level is None else factor.level
    return factor.name if part is None else f"{factor.name}[{part}]"


def _numbers(analysis: Analysis) -> dict[str, dict[str, str]]:
    """Return the numbers of the levels, by each variable or expression whose levels are names."""
    study = analysis.study
    levels: dict[str, dict[str, None]] = {}
    found = [(name, each.levels or ()) for name, each in _covariates(analysis)]
    found += [
        (name, (factor.level,))
        for factors in (study.factors or {}).values()
        for factor in factors
        for name in (factor.name, factor.code)
        if factor.level is not None
    ]
    for name, own in found:
        levels.setdefault(name, {}).update(dict.fromkeys(own))
    hidden = [*filter(None, [study.groups]), *study.strata]
    # Groups that were given as an array have no name, but may be a covariate too.
    if (groups := analysis.fits[0].units.groups) is not None:
        hidden += [
            name
            for name, each in analysis.fits[0].units.covariates.items()
            if np.array_equal(pd.factorize(each.values)[0], pd.factorize(groups)[0])
        ]
    hidden += [name for name, own in levels.items() if len(own) > _MOST_LEVELS]
    numbers: dict[str, dict[str, str]] = {}
    for variable in hidden:
        names = [name for name in levels if re.search(rf"(?<!\w){re.escape(variable)}(?!\w)", name)]
        labels = dict.fromkeys(level for name in names for level in levels[name])
        own_numbers = {level: f"#{number}" for number, level in enumerate(labels, start=1)}
        numbers = dict.fromkeys(names, own_numbers) | numbers
    return numbers


def _covariates(analysis: Analysis) -> Iterable[tuple[str, Any]]:
    return (pair for fit in analysis.fits for pair in fit.units.covariates.items())


def _everywhere(value: Any, edit: Callable[[Any], Any]) -> Any:
    """Apply a function to a value and to all that it holds, the keys of its tables included."""
    if is_dataclass(value) and not isinstance(value, type):
        value = replace(
            value, **{f.name: _everywhere(getattr(value, f.name), edit) for f in fields(value)}
        )
    elif isinstance(value, Mapping):
        value = {edit(key): _everywhere(item, edit) for key, item in value.items()}
    elif isinstance(value, tuple | list):
        value = type(value)(_everywhere(item, edit) for item in value)
    return edit(value)


def without_single_values(analysis: Analysis) -> Analysis:
    """Drop or blur the cells that are one patient's value. The warnings must be kept first."""
    fits = []
    for fit in analysis.fits:
        checks = {name: own for name, own in fit.checks.items() if name not in _OF_SINGLE_ROWS}
        if "outcome_range" in checks:
            checks["outcome_range"] = {
                k: _widened(row) for k, row in checks["outcome_range"].items()
            }
        fits.append(replace(fit, checks=checks))
    return replace(analysis, study=_study_without_values(analysis.study), fits=tuple(fits))


def _widened(row: Mapping[str, Any]) -> dict[str, Any]:
    low, high = rough_range(row["min"], row["max"])
    return {**row, "min": low, "max": high}


def _study_without_values(study: Study) -> Study:
    described = {key: dict(row) for key, row in (study.characteristics or {}).items()}
    for row in described.values():
        for arm in (0, 1):
            if row[f"n_{arm}"] < _FEWEST_DESCRIBED and not row["binary"]:
                row[f"mean_{arm}"] = row[f"sd_{arm}"] = np.nan
    # Its levels may be ranges, which in older results end at single patients' values.
    allocation = {
        name: {**row, "low_level": "", "high_level": ""}
        for name, row in (study.allocation or {}).items()
    }
    provenance, landmark = study.provenance, study.landmark
    if provenance is not None:
        provenance = {**provenance, "model": _without_subset(provenance["model"])}
    if landmark is not None and landmark.call is not None:
        landmark = replace(landmark, call=_without_subset(landmark.call))
    return replace(
        study,
        allocation=allocation or None,
        characteristics=described or None,
        provenance=provenance,
        landmark=landmark,
    )


def _without_subset(options: str) -> str:
    """Put an ellipsis for a subset, which may list patients."""
    return re.sub(r"(?m)^subset=.*$", "subset=...", options)


def without_single_means(seen: Observed) -> Observed:
    """Blank the mean and SD of a visit that hardly anyone attended."""
    few = seen.counts < _FEWEST_DESCRIBED
    return replace(
        seen, means=np.where(few, np.nan, seen.means), sds=np.where(few, np.nan, seen.sds)
    )

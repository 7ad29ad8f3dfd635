"""Dividing the rows by a baseline covariate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.caveats import Caveat, level_of, named
from ..core.levels import in_natural_order
from ..core.options import as_list, whole_number
from ..core.records import Analysis, Covariate, Units
from ..data.columns import as_number
from ..data.frames import suggestion

Bins = int | Sequence[float] | Mapping[Any, Any] | None

_MOST_LEVELS = 10
_DEFAULT_BINS = 3
_FEWEST_SURVIVORS = 10
_PROXY = (
    "is a proxy. The bridges hold given the covariates and the hidden cause, not within levels"
    " of a proxy"
)
_REFUSALS = {
    "W": _PROXY,
    "Z": _PROXY,
    "XT": (
        "is time-varying. Treatment can change it, so its post-treatment levels are not comparable"
        " groups"
    ),
    "Y": "is the outcome, a post-treatment variable, so its levels are not comparable groups",
    "D": "is the event, a post-treatment variable, so its levels are not comparable groups",
    "A": "is the treatment, whose arms the effect compares",
}


def _covariates(analysis: Analysis, variable: str) -> list[Covariate]:
    variables = analysis.study.variables
    if not isinstance(variable, str):
        raise ValueError("effect_by takes the name of a baseline covariate. Use bins= to cut it.")
    for role, reason in _REFUSALS.items():
        if variable in variables[role]:
            raise ValueError(f"{variable!r} {reason}. Choose a baseline covariate.")
    if variable not in variables["X0"]:
        raise ValueError(
            f"{variable!r} is not a baseline covariate of the model, so the bridges do not hold"
            " within its levels. Add it to the formula and"
            f" refit.{suggestion(variable, variables['X0']) if variables['X0'] else ''}"
        )
    if any(variable not in fit.units.covariates for fit in analysis.fits):
        raise ValueError(
            f"{variable!r} has missing values, so some rows have no level. Impute it yourself and"
            " combine the fits with proxcse.pool(), or use missing='drop'."
        )
    return [fit.units.covariates[variable] for fit in analysis.fits]


def as_modelled(analysis: Analysis, variable: str) -> str:
    """Return a covariate's name or, if the formula fills its gaps, that of the filled one."""
    covariates = analysis.fits[0].units.covariates
    if not isinstance(variable, str) or variable in analysis.study.variables["X0"]:
        return variable
    filled = [name for name in covariates if variable in analysis.study.filled_from.get(name, ())]
    return max(filled, key=lambda name: len(np.unique(covariates[name].values)), default=variable)


def _n_groups(bins: object) -> int:
    """Read a lone number as a count. If 2.5 were a cut point, 2.0 would look like one too."""
    count = whole_number(bins)
    if count is None:
        raise ValueError(
            f"bins must be a whole number of groups or a list of cut points, not {bins!r}. Put a"
            " single cut point in a list too, as in bins=[2.5]."
        )
    return max(count, 1)


def _levels(
    covariates: Sequence[Covariate],
    variable: str,
    bins: int | Sequence[float] | None,
    most_levels: float,
) -> tuple[list[IntArray], list[str]]:
    """Return each imputation's level codes, and the levels' labels."""
    if all(each.levels is not None for each in covariates):
        if bins is not None:
            raise ValueError(
                f"{variable!r} is categorical, so bins can only merge levels: {{old: new}}."
            )
        labels = list(dict.fromkeys(level for each in covariates for level in each.levels or ()))
        labels = in_natural_order(labels)
        return [
            np.array([labels.index(v) for v in each.levels or ()])[each.values.astype(np.intp)]
            for each in covariates
        ], labels
    pooled = np.concatenate([each.values for each in covariates])
    distinct = np.unique(pooled).astype(float)
    if bins is None and len(distinct) <= most_levels:
        return [np.searchsorted(distinct, each.values) for each in covariates], [
            _exactly(v) for v in distinct
        ]
    is_count = bins is None or isinstance(bins, Real | np.bool_)
    if is_count:
        count = _DEFAULT_BINS if bins is None else _n_groups(bins)
        cuts = np.unique(np.quantile(pooled, np.arange(1, count) / count))
        cuts = cuts[cuts < distinct[-1]]
    else:
        cuts = np.unique([as_number(cut) or 0.0 for cut in as_list(bins)])
        if any(as_number(cut) is None for cut in as_list(bins)):
            raise ValueError(
                f"bins must be a number of groups or a list of cut points, not {bins!r}."
            )
        # Outer edges, as pandas.cut takes them, cut nothing off.
        cuts = cuts[(cuts >= distinct[0]) & (cuts < distinct[-1])]
    if not len(cuts):
        raise ValueError(
            f"bins={bins!r} leaves {variable!r} with one level. Give 2 or more, or a list of cut"
            " points."
        )
    shown = [_cut_label(cut, distinct, exact=not is_count) for cut in cuts]
    labels = [
        f"<= {shown[0]}",
        *(f"({low}, {high}]" for low, high in pairwise(shown)),
        f"> {shown[-1]}",
    ]
    return [np.searchsorted(cuts, each.values) for each in covariates], labels


def _cut_label(cut: float, distinct: FloatArray, exact: bool) -> str:
    """Write a user's cut exactly, and a quantile in as few digits as divide the rows alike."""
    if exact:
        return _exactly(cut)
    position = distinct.searchsorted(cut, "right")
    rounded = (float(f"{cut:.{digits}g}") for digits in range(4, 18))
    return _exactly(next(r for r in rounded if distinct.searchsorted(r, "right") == position))


def _merged(
    codes: list[IntArray], labels: list[str], merges: Mapping[Any, Any], variable: str
) -> tuple[list[IntArray], list[str]]:
    """Rename levels by ``{old: new}`` or ``{new: [old, ...]}``. The others keep their names."""
    pairs = [
        (old, key if _is_list(value) else value)
        for key, value in merges.items()
        for old in (value if _is_list(value) else [key])
    ]
    renamed = dict(zip(labels, labels, strict=True))
    for old, new in pairs:
        number = None if str(old) in renamed else as_number(old)
        label = str(old) if number is None else _exactly(number)
        if label not in renamed:
            raise ValueError(f"bins names {old!r}, but the levels of {variable!r} are {labels}.")
        renamed[label] = str(new)
    merged = list(dict.fromkeys(renamed.values()))
    new_codes = np.array([merged.index(renamed[label]) for label in labels])
    return [new_codes[each] for each in codes], merged


def _is_list(value: object) -> bool:
    return isinstance(value, (list, tuple, set, frozenset, range, np.ndarray))


def _exactly(value: float) -> str:
    """Write a number in the fewest digits that tell it from every other."""
    return repr(float(value)).removesuffix(".0")


def _fewest_survivors(units: Units, codes: IntArray, n_levels: int) -> IntArray:
    """Return each level's survivors, or clusters of them, in the arm that has fewer."""
    cells = (2 * codes + units.reference)[units.alive]
    if units.groups is not None:
        cells = np.unique(np.column_stack([cells, units.groups[units.alive]]), axis=0)[:, 0]
    return np.asarray(np.bincount(cells, minlength=2 * n_levels).reshape(-1, 2).min(axis=1))


@dataclass(frozen=True, eq=False)
class Levels:
    """Each imputation's level codes, the levels' labels, and why any is too small."""

    codes: list[IntArray]
    labels: list[str]
    too_small: dict[int, Caveat]


def subgroup_levels(analysis: Analysis, variable: str, bins: Bins) -> Levels:
    """Divide the rows by a baseline covariate, or refuse to."""
    covariates = _covariates(analysis, variable)
    if isinstance(bins, Mapping):
        codes, labels = _merged(*_levels(covariates, variable, None, np.inf), bins, variable)
    else:
        codes, labels = _levels(covariates, variable, bins, _MOST_LEVELS)
    if len(labels) < 2:
        raise ValueError(f"{variable!r} has one level, so there is nothing to compare.")
    by_fit = zip(analysis.fits, codes, strict=True)
    counts = np.min([_fewest_survivors(fit.units, c, len(labels)) for fit, c in by_fit], axis=0)
    what = "survivors" if analysis.fits[0].units.groups is None else "cluster(s) of survivors"
    too_small = {
        level: Caveat.fact(
            "small subgroup",
            f"Level '{level_of(variable, labels[level])}' of '{named(variable)}' has"
            f" {counts[level]} {what} in one arm, and {_FEWEST_SURVIVORS} are needed.",
            "Merge levels with bins={old: new}, or pass fewer bins.",
        )
        for level in np.flatnonzero(counts < _FEWEST_SURVIVORS).tolist()
    }
    if len(too_small) == len(labels):
        raise ValueError(f"Every level is too small. {too_small[0].message}")
    return Levels(codes, labels, too_small)

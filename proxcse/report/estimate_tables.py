"""Estimates with their tests and intervals, as a frame or as a printed table."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
from itertools import chain, compress

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.caveats import Caveat
from ..core.records import PARAMETERS, Analysis, Record, Study
from ..estimator.identification import IDENTIFICATION_FORMULAS
from ..inference.estimates import difference, identification_rows, parameters
from ..inference.familiar_estimands import OTHER_ESTIMANDS, other_estimands
from ..inference.hypotheses import Heterogeneity
from ..inference.lee_bounds import effect_bounds, has_bounds, imbens_manski_interval
from ..inference.wald import Estimate
from ..inference.weak_proxy_set import weak_interval, weak_set_caveats
from .render.document import Table
from .render.numbers import column_format, fixed, pvalue

# The column of a frame that marks the intervals which nothing can widen for weak proxies.
NARROW = "may_be_too_narrow"
NARROW_IN_PLOTS = "* Weak proxies: the interval may be too narrow"


def tidy_frame(estimate: Estimate, labels: Sequence[Hashable], alpha: float) -> pd.DataFrame:
    """Return one row per estimate, with its test and interval."""
    limits = estimate.interval(alpha)
    columns = {
        "estimate": estimate.values,
        "se": estimate.se,
        "statistic": estimate.statistics,
        "pvalue": estimate.pvalues,
        "lower": limits[:, 0],
        "upper": limits[:, 1],
    }
    if estimate.uses_t:
        columns["df"] = estimate.df
    if estimate.n_imputations > 1:
        columns["fmi"] = estimate.missing_information
    return pd.DataFrame(columns, index=list(labels))


def _named_estimates(record: Record, rows: Sequence[str]) -> list[tuple[Sequence[str], Estimate]]:
    """Return estimates with the names of their entries, among which are those of these rows."""
    analysis = record.analysis
    found: list[tuple[Sequence[str], Estimate]] = [(PARAMETERS, parameters(analysis))]
    if not set(rows).isdisjoint(IDENTIFICATION_FORMULAS):
        formulas = identification_rows(analysis).transform(np.eye(4)[:3])
        found.append((IDENTIFICATION_FORMULAS, formulas))
    if record.comparator is not None:
        other = parameters(record.comparator).transform(np.eye(len(PARAMETERS))[:1])
        found.append((["comparator"], other))
        found.append((["difference"], difference(analysis, record.comparator)))
    if not set(rows).isdisjoint(OTHER_ESTIMANDS):
        found += other_estimands(analysis)
    return found


def estimates_frame(record: Record, rows: Sequence[str], alpha: float) -> pd.DataFrame:
    """Return any of the rows that ``compare`` can show. Those that the fit lacks are NaN."""
    analysis = record.analysis
    frames = [tidy_frame(each, names, alpha) for names, each in _named_estimates(record, rows)]
    if "bounds" in rows:
        lower, upper = bounds_limits(analysis, alpha)
        frames.append(pd.DataFrame({"lower": lower, "upper": upper}, index=["bounds"]))
    if "weak" in rows:
        lower, upper = weak_limits(analysis, alpha)[0]
        frames.append(pd.DataFrame({"lower": lower, "upper": upper}, index=["weak"]))
    columns = ["estimate", "se", "lower", "upper", "pvalue"]
    return pd.concat([each.reindex(columns=columns) for each in frames]).reindex(rows)


def narrow_rows(record: Record, rows: Sequence[str]) -> set[str]:
    """Name those of these rows of :func:`estimates_frame` whose intervals may be too narrow."""
    marked = (compress(names, each.too_narrow) for names, each in _named_estimates(record, rows))
    return set(rows).intersection(chain(*marked))


def with_narrow_column(frame: pd.DataFrame, too_narrow: BoolArray | bool) -> pd.DataFrame:
    """Mark the intervals that may be too narrow, if any may be."""
    marks = too_narrow & frame["lower"].notna()
    return frame.assign(**{NARROW: marks}) if marks.any() else frame


def starred(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame for a plot, with the mark of a narrow interval moved into the row's name."""
    if NARROW not in frame:
        return frame
    names = [f"{name}{' *' * narrow}" for name, narrow in frame[NARROW].items()]
    return frame.drop(columns=NARROW).set_axis(names)


def weak_limits(analysis: Analysis, alpha: float) -> tuple[tuple[float, float], list[Caveat]]:
    """Return the weak-proxy set, or NaN, with what a table should say of it."""
    try:
        limits = weak_interval(analysis, alpha)
    except ValueError as error:
        lacking = Caveat(
            "no weak set", str(error), "The weak-proxy interval cannot be computed for this model."
        )
        return (np.nan, np.nan), [lacking]
    if np.isnan(limits[0]):
        return limits, [
            Caveat.fact(
                "empty weak set", "The weak-proxy set is empty: the data reject its linear model."
            )
        ]
    return limits, weak_set_caveats(analysis, *limits)


def bounds_limits(analysis: Analysis, alpha: float) -> tuple[float, float]:
    """Return the interval of the bounds, or NaN if these results have none."""
    if not has_bounds(analysis):
        return np.nan, np.nan
    lower, upper = imbens_manski_interval(effect_bounds(analysis)[0], alpha)
    return lower, upper


def exponentiated(frame: pd.DataFrame, study: Study | None = None) -> pd.DataFrame:
    """Raise the base of a study's logarithm, or e, to the estimates and their limits."""
    scale = np.log((study and study.log_base) or np.e)
    limits = frame.filter(regex="^estimate$|lower$|upper$")
    if scale < 0:
        sides = {"lower": "upper", "upper": "lower"}
        sides |= {f"simultaneous_{key}": f"simultaneous_{side}" for key, side in sides.items()}
        limits = limits.rename(columns=sides)
        frame = frame.assign(**-frame.filter(["statistic"]))
    with np.errstate(over="ignore"):
        ratios = frame.assign(**np.exp(scale * limits))
    return ratios.assign(se=abs(scale) * frame["se"] * ratios["estimate"])


def with_interval(row: pd.Series, write: Callable[[float], str]) -> str:
    """Write an estimate as journals do, as in "0.98 (0.66, 1.29)", or limits that lack one."""
    if np.isnan(row["lower"]):
        return write(row["estimate"])
    if np.isinf(row["upper"]):
        return "unbounded" if np.isnan(row["estimate"]) else f"{write(row['estimate'])} (unbounded)"
    limits = f"({write(row['lower'])}, {write(row['upper'])})"
    return limits if np.isnan(row["estimate"]) else f"{write(row['estimate'])} {limits}"


def simultaneous_frame(
    estimate: Estimate,
    labels: Sequence[Hashable],
    alpha: float,
    limits: FloatArray,
    sizes: Sequence[int] | IntArray,
) -> pd.DataFrame:
    """Return :func:`tidy_frame` with simultaneous limits and each row's number of units."""
    frame = tidy_frame(estimate, labels, alpha)
    frame = frame.assign(simultaneous_lower=limits[:, 0], simultaneous_upper=limits[:, 1], n=sizes)
    return with_narrow_column(frame, estimate.too_narrow)


def simultaneous_table(heading: str, frame: pd.DataFrame) -> Table:
    """Return such a frame as a printed table."""
    write = column_format(frame["estimate"], frame["se"])
    rows = [
        [
            str(label),
            f"{row['n']:.0f}",
            *map(write, row[["estimate", "se"]]),
            *limit_cells(row["lower"], row["upper"], write),
            *limit_cells(row["simultaneous_lower"], row["simultaneous_upper"], write),
        ]
        for label, row in frame.iterrows()
    ]
    header = [heading, "n", "estimate", "std err", "lower", "upper", "sim. low", "sim. up"]
    table = Table("", header, rows, "l" + "r" * 7)
    return with_narrow_rows_marked(table, frame[NARROW].to_numpy()) if NARROW in frame else table


def equality_sentence(test: Heterogeneity) -> str:
    """Report a test of equal effects."""
    if np.isnan(test.pvalue):
        return "Equal effects cannot be tested: there are too few estimates, or too few clusters."
    return (
        f"Test of equal effects: Wald statistic {fixed(test.statistic, 2)} on {test.df} df,"
        f" p-value {pvalue(test.pvalue)}."
        + " The proxies are weak, so that may be too small."
        * test.rests_on_weak_proxies
    )


def estimate_table(
    title: str,
    labels: Sequence[str],
    estimates: Sequence[Estimate],
    alpha: float,
    untested: Collection[str] = (),
) -> Table:
    """Return the usual coefficient table, with a row for each entry of the estimates."""
    frames = [tidy_frame(each, range(len(each.values)), alpha) for each in estimates]
    frame = pd.concat(frames).set_axis(list(labels))
    imputed = "fmi" in frame
    letter = "t" if estimates[0].uses_t else "z"
    levels = limit_headings(alpha)
    header = ["", "estimate", "std err", letter, f"P>|{letter}|", *levels] + ["FMI"] * imputed
    write = column_format(frame["estimate"], frame["se"])
    rows = []
    for label, row in frame.iterrows():
        limits = limit_cells(row["lower"], row["upper"], write)
        test = (
            ["", ""] if label in untested else [fixed(row["statistic"], 2), pvalue(row["pvalue"])]
        )
        cells = [*map(write, row[["estimate", "se"]]), *test, *limits]
        rows.append([str(label), *cells] + ([fixed(row["fmi"], 2)] if imputed else []))
    table = Table(title, header, rows, "l".ljust(len(header), "r"))
    return with_narrow_rows_marked(table, np.concatenate([each.too_narrow for each in estimates]))


def limit_headings(alpha: float) -> list[str]:
    """Head an interval's two cells as statsmodels does."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def limit_cells(lower: float, upper: float, write: Callable[[float], str]) -> list[str]:
    """Write an interval in two cells."""
    return ["unbounded", ""] if np.isinf([lower, upper]).any() else [write(lower), write(upper)]


def with_narrow_rows_marked(table: Table, too_narrow: BoolArray) -> Table:
    """Put a star beside each row whose interval does not allow for weak proxies."""
    if not too_narrow.any():
        return table
    rows = [
        [*row, "*" * bool(is_narrow)] for row, is_narrow in zip(table.rows, too_narrow, strict=True)
    ]
    legend = "With such weak proxies, intervals marked * may be too narrow"
    title = ". ".join(filter(None, [table.title, legend]))
    return replace(
        table, title=title, header=[*table.header, ""], rows=rows, align=table.align + "l"
    )

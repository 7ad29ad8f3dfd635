"""Estimates with their tests and intervals, as a frame or as a printed table."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ..inference.pooling import Estimate
from .render.document import Table
from .render.numbers import fixed, number, pvalue


def tidy_frame(estimate: Estimate, labels: Sequence[str], alpha: float) -> pd.DataFrame:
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


def estimate_table(
    title: str, labels: Sequence[str], estimates: Sequence[Estimate], alpha: float
) -> Table:
    """Return the usual coefficient table, with a row for each entry of the estimates."""
    imputed = estimates[0].n_imputations > 1
    letter = "t" if estimates[0].uses_t else "z"
    header = [
        "",
        "estimate",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    rows = [
        [
            number(value, se),
            number(se, se),
            fixed(z, 2),
            pvalue(p),
            *(number(limit, se) for limit in limits),
        ]
        + [fixed(share, 2)] * imputed
        for each in estimates
        for value, se, z, p, limits, share in zip(
            each.values,
            each.se,
            each.statistics,
            each.pvalues,
            each.interval(alpha),
            each.missing_information,
            strict=True,
        )
    ]
    header += ["FMI"] * imputed
    return Table(
        title,
        header,
        [[label, *row] for label, row in zip(labels, rows, strict=True)],
        "l".ljust(len(header), "r"),
    )

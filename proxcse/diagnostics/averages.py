"""An analysis' diagnostic tables, averaged over its imputations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..core.records import Analysis, SmallTable
from ..core.removed import kept
from ..inference.pooling import pool_f, relative_increase_in_variance
from ..inference.weak_proxies import pooled_f
from .overlap import overlap
from .specification import CONFOUNDER_LEVEL
from .strength import F_STATISTICS


def averaged(tables: Sequence[SmallTable]) -> dict[str, dict[str, float]]:
    """Average one small table per imputation. Text cells come from the first."""
    return {
        label: {
            key: (
                value
                if isinstance(value, str)
                or all(table.get(label, row).get(key) == value for table in tables)
                else float(
                    np.mean([table[label][key] for table in tables if key in table.get(label, {})])
                )
            )
            for key, value in row.items()
        }
        for label, row in (tables[0] if tables else {}).items()
    }


def strength_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return proxy strength by bridge; the comparator has none."""
    tables = [fit.proxies.strength if fit.proxies else {} for fit in analysis.fits]
    table = averaged(tables)
    for name, row in table.items():
        for statistic in F_STATISTICS:
            row[f"{statistic}_f"] = pooled_f(analysis, name, statistic)
            row.pop(f"{statistic}_df", None)
    return table


@kept("overlap")
def overlap_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return the spread of each fitted weight, with its extremes over the checked imputations."""
    tables = [overlap(fit) for fit in analysis.checked_fits]
    table = averaged(tables)
    ranges = analysis.tables("weight_range") or tables
    for name, row in table.items():
        row["min"] = min(each[name]["min"] for each in ranges)
        row["max"] = max(each[name]["max"] for each in ranges)
    return table


def in_most_fits(tables: Sequence[SmallTable]) -> SmallTable:
    """Return the rows that at least half of the imputations' tables have, as first found."""
    found: dict[str, list[Mapping[str, Any]]] = {}
    for table in tables:
        for label, row in table.items():
            found.setdefault(label, []).append(row)
    return {label: rows[0] for label, rows in found.items() if 2 * len(rows) >= len(tables)}


def balance_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return the standardised differences by column."""
    return averaged(analysis.tables("balance"))


def _deflated(row: Mapping[str, Any], excess: float, df: int) -> dict[str, Any]:
    """Return a searched term's test, with its variance raised by what imputation adds."""
    tested = dict(row)
    n_searched = tested.pop("searched", None)
    if n_searched is not None and excess > 0:
        tested["statistic"] /= 1 + excess
        tested["pvalue"] = min(n_searched * float(chdtrc(df, tested["statistic"])), 1.0)
    return tested


def _relative_increases(tables: Sequence[SmallTable]) -> dict[str, float]:
    """Return, by bridge, how much its worst statistic varies between the imputations."""
    names = tables[0] if tables else ()
    return {
        name: relative_increase_in_variance([each[name]["statistic"] for each in tables])
        for name in names
    }


def specification_table(analysis: Analysis) -> SmallTable:
    """Return each bridge's worst-fitted term, from the imputation of median statistic."""
    tables = analysis.tables("specification")
    table = {}
    for name, excess in _relative_increases(tables).items():
        rows = sorted((each[name] for each in tables), key=itemgetter("statistic"))
        table[name] = _deflated(rows[len(rows) // 2], excess, df=1)
    return table


def confounder_table(analysis: Analysis, least_bias: float) -> SmallTable:
    """Return the total bias if it exceeds this in most imputations, under its leading bridge."""
    excess = _relative_increases(analysis.tables("specification"))
    tables = []
    for each in analysis.tables("confounders"):
        rows = {
            name: _deflated(row, (excess[name] + excess[row["weight"]]) / 2, row["df"])
            for name, row in each.items()
            if abs(row["bias"]) > least_bias
        }
        tables.append({name: row for name, row in rows.items() if row["pvalue"] < CONFOUNDER_LEVEL})
    # Imputations can agree on the bias, and differ on the bridge that brings most of it.
    found = [table for table in tables if table]
    return found[0] if found and 2 * len(found) >= len(tables) else {}


def hansen_tests(analysis: Analysis) -> dict[str, tuple[float, float]]:
    """Return J and its p-value for each linear bridge that has instruments to spare."""
    tests = {}
    for name, row in bridge_table(analysis).items():
        rows = [fit.bridge_fit[name] for fit in analysis.fits]
        if all("hansen_j" in each for each in rows):
            df = row["surplus_instruments"]
            statistic = df * pool_f([each["hansen_j"] / df for each in rows], df)
            tests[name] = statistic, float(chdtrc(df, statistic))
    return tests


def term_shares(analysis: Analysis) -> dict[str, float] | None:
    """Return the share of fits that chose each term, or None if no backend chooses any."""
    by_fit = [fit.chosen_terms for fit in analysis.fits if fit.chosen_terms is not None]
    names = dict.fromkeys(name for shares in by_fit for name in shares)
    means = {name: sum(shares.get(name, 0) for shares in by_fit) / len(by_fit) for name in names}
    return dict(sorted(means.items(), key=lambda item: -item[1])) if by_fit else None


def bridge_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return each bridge's fit and hyperparameters."""
    return averaged([fit.bridge_fit for fit in analysis.fits])


def is_eased(analysis: Analysis) -> bool:
    """Say whether a trial's adjustment left over a quarter of some imbalance in an arm."""
    return any(row["removed"] < 0.75 for row in averaged(analysis.tables("adjustment")).values())

"""An analysis' diagnostic tables, averaged over its imputations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from ..core.records import Analysis, SmallTable
from .overlap import overlap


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
        for label, row in tables[0].items()
    }


def strength_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return proxy strength by bridge; the comparator has none."""
    return averaged([fit.proxies.strength if fit.proxies else {} for fit in analysis.fits])


def overlap_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return the spread of each fitted weight, with its extremes over all imputations."""
    tables = [overlap(fit) for fit in analysis.fits]
    table = averaged(tables)
    if not analysis.method.legacy:
        for name, row in table.items():
            row["min"] = min(each[name]["min"] for each in tables)
            row["max"] = max(each[name]["max"] for each in tables)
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
    tables = [fit.checks.balance for fit in analysis.fits if fit.checks is not None]
    if not tables:
        raise ValueError(
            "These results come from proxcse 0.1.0, which had no balance table. Refit the model."
        )
    return averaged(tables)


def specification_table(analysis: Analysis) -> SmallTable:
    """Return each bridge's worst-fitted term, from the imputation of median statistic."""
    tables = [fit.checks.specification for fit in analysis.fits if fit.checks is not None]
    return {
        name: sorted((each[name] for each in tables), key=itemgetter("statistic"))[len(tables) // 2]
        for name in (tables[0] if tables else ())
    }


def term_shares(analysis: Analysis) -> dict[str, float] | None:
    """Return the share of fits that chose each term, or None if no backend chooses any."""
    by_fit = [fit.chosen_terms for fit in analysis.fits if fit.chosen_terms is not None]
    names = dict.fromkeys(name for shares in by_fit for name in shares)
    means = {name: sum(shares.get(name, 0) for shares in by_fit) / len(by_fit) for name in names}
    return dict(sorted(means.items(), key=lambda item: -item[1])) if by_fit else None


def bridge_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return each bridge's fit and hyperparameters."""
    return averaged([fit.bridge_fit for fit in analysis.fits])

"""An analysis' diagnostic tables, averaged over its imputations."""

from __future__ import annotations

from collections.abc import Sequence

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
    """Return the spread of each fitted weight."""
    return averaged([overlap(fit) for fit in analysis.fits])


def term_shares(analysis: Analysis) -> dict[str, float] | None:
    """Return the share of fits that chose each term, or None if no backend chooses any."""
    by_fit = [fit.chosen_terms for fit in analysis.fits if fit.chosen_terms is not None]
    names = dict.fromkeys(name for shares in by_fit for name in shares)
    means = {name: sum(shares.get(name, 0) for shares in by_fit) / len(by_fit) for name in names}
    return dict(sorted(means.items(), key=lambda item: -item[1])) if by_fit else None


def bridge_table(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Return each bridge's fit and hyperparameters."""
    return averaged([fit.bridge_fit for fit in analysis.fits])

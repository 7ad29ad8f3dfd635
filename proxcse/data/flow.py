"""What became of every patient in the data, by arm."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.arrays import BoolArray
from ..core.records import SmallTable
from .arms import has_treatment
from .formula.roles import Roles
from .rows import Rows

_NO_ARM = "(no arm)"


def flow_table(
    roles: Roles, rows: Rows, by_arm: Mapping[str, BoolArray], imputed: BoolArray
) -> SmallTable:
    """Return the counts as {step: {arm: count}}. ``imputed`` marks some of the analysed rows."""
    entry = rows.entry
    everyone = np.ones(len(entry.chosen), dtype=bool)
    analysed, filled = ~everyone, ~everyone
    analysed[rows.positions], filled[rows.positions] = True, imputed
    censored = entry.chosen & np.isnan(entry.status)
    if roles.leavers is not None:
        censored |= entry.selected & roles.leavers
    known = entry.selected & ~censored
    steps = {
        "entered": everyone,
        "left out": ~censored & ~known,
        "censored": censored,
        "had event": known & (entry.status == 1),
        "survived": known & (entry.status == 0),
        "dropped": known & ~analysed,
        "imputed": filled,
        "analysed": analysed,
    }
    if (armless := ~has_treatment(roles)).any():
        by_arm = {**by_arm, _NO_ARM: armless}
    return {
        step: {arm: int(np.count_nonzero(marked & own)) for arm, own in by_arm.items()}
        for step, marked in steps.items()
    }

"""The flow of patients, whole and as the summary counts it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.records import FLOW_STEPS, Study
from .render.document import Table


def flow_frame(study: Study) -> pd.DataFrame:
    """Return the counts, with a row for each step and a column for each arm, the treated first."""
    arms = dict.fromkeys([*study.labels[::-1], *study.flow["entered"]])
    frame = pd.DataFrame([study.flow[step] for step in FLOW_STEPS], FLOW_STEPS, list(arms))
    return frame.rename_axis(columns=study.terms["A"][0])


def count_and_share(n: float, share: float) -> str:
    """Write how many of ``n`` values of a binary variable are one, as in "35 (29%)"."""
    return "n/a" if np.isnan(share) else f"{n * share:,.0f} ({share:.0%})"


def binary_outcomes(study: Study) -> list[str]:
    """Count the observed outcomes of one among the treated, the controls and all, if it is binary.

    The pooled fits of an analyst's imputations do not know which outcomes were observed.
    """
    if study.is_pooled or not study.characteristics:
        return []
    *_, outcome = study.characteristics.values()
    if not outcome["binary"]:
        return []
    observed = [outcome[f"n_{arm}"] for arm in (1, 0)]
    ones = np.nan_to_num([outcome[f"n_{arm}"] * outcome[f"mean_{arm}"] for arm in (1, 0)]).tolist()
    return [
        f"{count:.0f} of {n} ({count / n:.0%})" if n else "none observed"
        for count, n in zip([*ones, sum(ones)], [*observed, sum(observed)], strict=True)
    ]


def counts_table(study: Study) -> Table:
    """Return the summary's counts by arm. A way of losing patients is shown only if it lost any."""
    flow = flow_frame(study).T.rename(columns={"entered": "total"})
    losses = [step for step in ("censored", "left out") if flow[step].any()]
    shown = ["survived", "had event", *losses, "total"]
    if flow["dropped"].any():
        shown.append("dropped")
    if not flow["analysed"].equals(flow["total"]):
        shown.append("analysed")
    counts = flow[shown].rename(index={study.labels[arm]: study.arm_name(arm) for arm in (0, 1)})
    counts.loc["all"] = counts.sum()
    rows = [[str(arm), *map(str, row)] for arm, row in counts.iterrows()]
    if ones := binary_outcomes(study):
        by_arm = dict(zip([study.arm_name(1), study.arm_name(0), "all"], ones, strict=True))
        rows = [[*row, by_arm.get(row[0], "")] for row in rows]
        shown.append("outcome = 1, n (%)")
    return Table("", ["Arm", *shown], rows, "l" + "r" * len(shown))

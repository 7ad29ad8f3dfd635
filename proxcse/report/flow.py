"""The flow of patients, whole and as the summary counts it."""

from __future__ import annotations

import pandas as pd

from ..core.records import FLOW_STEPS, Study
from .render.document import Table


def flow_frame(study: Study) -> pd.DataFrame:
    """Return the counts, with a row for each step and a column for each arm, the treated first."""
    arms = dict.fromkeys([*study.labels[::-1], *study.flow["entered"]])
    frame = pd.DataFrame([study.flow[step] for step in FLOW_STEPS], FLOW_STEPS, list(arms))
    return frame.rename_axis(columns=study.terms["A"][0])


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
    return Table("", ["Arm", *shown], rows, "l" + "r" * len(shown))

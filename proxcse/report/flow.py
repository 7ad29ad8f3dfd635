"""The flow of patients, whole and as the summary counts it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.records import FLOW_STEPS, Analysis, Study
from ..core.removed import kept
from .render.document import Table


def flow_frame(study: Study) -> pd.DataFrame:
    """Return the counts, with a row for each step and a column for each arm, the treated first."""
    if study.flow is None:
        raise ValueError(
            "These results come from a release that did not count the patients who were left out."
            " Refit the model for flow."
        )
    arms = dict.fromkeys([*study.labels[::-1], *study.flow["entered"]])
    frame = pd.DataFrame([study.flow[step] for step in FLOW_STEPS], FLOW_STEPS, list(arms))
    return frame.rename_axis(columns=study.terms["A"][0])


def counts_table(analysis: Analysis) -> Table:
    """Return the summary's counts by arm. A way of losing patients is shown only if it lost any."""
    study = analysis.study
    counts = _analysed_counts(analysis) if study.flow is None else _all_counts(study)
    counts.loc["all"] = counts.sum()
    rows = [[str(arm), *map(str, row)] for arm, row in counts.iterrows()]
    return Table("", ["Arm", *counts.columns], rows, "l" + "r" * counts.shape[1])


def _all_counts(study: Study) -> pd.DataFrame:
    flow = flow_frame(study).T.rename(columns={"entered": "total"})
    losses = [step for step in ("censored", "left out") if flow[step].any()]
    shown = ["survived", "had event", *losses, "total"]
    if flow["dropped"].any():
        shown.append("dropped")
    if not flow["analysed"].equals(flow["total"]):
        shown.append("analysed")
    return flow[shown].rename(index={study.labels[arm]: study.arm_name(arm) for arm in (0, 1)})


def _analysed_counts(analysis: Analysis) -> pd.DataFrame:
    arms = [analysis.study.arm_name(arm) for arm in (1, 0)]
    return pd.DataFrame(_by_arm(analysis), arms, ["survived", "had event", "total"])


@kept("counts")
def _by_arm(analysis: Analysis) -> list[list[int]]:
    units = analysis.fits[0].units
    arms = [units.reference == (arm == analysis.study.a_d) for arm in (1, 0)]
    steps = (units.alive, ~units.alive, True)
    return [[int(np.count_nonzero(arm & step)) for step in steps] for arm in arms]

"""What was observed over time in each arm: the outcome's mean, and survival."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.records import RecordOverTime
from ..words import Words
from .axes import axes_for, label, legend, legend_entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Control is grey and dashed, so that the arms differ in print too.
_COLOURS, _LINES = ("0.5", "black"), ("--", "-")
_ROOMY = 20


def time_axis(over: RecordOverTime) -> str:
    """Return the name of the axis of time."""
    return over.observed.clock.capitalize() if over.observed.is_unit else over.observed.clock


def observed_means(ax: Axes | None, over: RecordOverTime) -> Axes:
    """Draw each arm's mean among those who were measured, with one standard error either side."""
    seen, study = over.observed, over.records[-1].analysis.study
    ax, words = axes_for(ax), Words(study, plain=True)
    # The marks shrink with the room that each visit has.
    size = min(_ROOMY / len(seen.times), 1.0)
    nudge = 0.005 * np.ptp(seen.times) * size
    for arm in (1, 0):
        ax.errorbar(
            seen.times + (2 * arm - 1) * nudge,
            seen.means[arm],
            seen.sds[arm] / np.sqrt(np.maximum(seen.counts[arm], 1)),
            color=_COLOURS[arm],
            linestyle=_LINES[arm],
            marker="o",
            markersize=6 * size,
            capsize=3 * size,
            elinewidth=1.5 * size**0.5,
            label=legend_entry(words(study.arm_name(arm))),
        )
    label(ax, time_axis(over), words(f"Observed mean of {study.outcome_name}"))
    legend(ax)
    return ax


def survival_curves(ax: Axes | None, over: RecordOverTime) -> Axes:
    """Draw each arm's Kaplan-Meier curve up to the last time."""
    from statsmodels.duration.survfunc import SurvfuncRight

    seen, analysis = over.observed, over.records[-1].analysis
    study, cohort, last = analysis.study, analysis.fits[0].cohort, over.times[-1]
    ax, words = axes_for(ax), Words(study, plain=True)
    ends, had_event = np.minimum(seen.ends, last), seen.had_event & (seen.ends <= last)
    for arm in (1, 0):
        rows = cohort.reference == (arm == study.a_d)
        times, shares = [min(ends.min(), 0.0)], [1.0]
        if had_event[rows].any():
            curve = SurvfuncRight(ends[rows], had_event[rows], freq_weights=cohort.weights[rows])
            times, shares = [*times, *curve.surv_times], [*shares, *curve.surv_prob]
        ax.step(
            [*times, last],
            [*shares, shares[-1]],
            where="post",
            color=_COLOURS[arm],
            linestyle=_LINES[arm],
            label=legend_entry(words(study.arm_name(arm))),
        )
    ax.set_ylim(0, 1.02)
    label(ax, time_axis(over), "Share free of the event")
    legend(ax)
    return ax

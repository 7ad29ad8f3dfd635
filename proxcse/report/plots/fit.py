"""The plots of one fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.options import check_choice
from ...core.records import PARAMETERS, Analysis, Record
from ...diagnostics.averages import balance_table, strength_table
from ...diagnostics.overlap import weighted_rows
from ...diagnostics.rules.agreement import verdicts
from ...inference.agreement import Compared
from ...inference.estimates import parameters, split_effects
from ..estimate_tables import estimates_frame, tidy_frame
from ..identification import IDENTIFICATION_ROWS
from .axes import axes_for, label, label_rows, legend
from .forest import Marker, effect_label, forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("forest", "weights", "repeats", "proxies", "balance")
_ALPHA = 0.05
# The usual rule of thumb for a standardised difference that is small enough.
_BALANCED = 0.1
_MOST_BALANCE_ROWS = 30


def plot(kind: str, record: Record, ax: Axes | None) -> Axes:
    """Draw one kind of plot, on new axes unless some are given."""
    check_choice("kind", kind, KINDS)
    if kind == "forest":
        return agreement_forest(ax, record)
    draw = {"weights": _weights, "repeats": _repeats, "proxies": _proxies, "balance": _balance}
    return draw[kind](ax, record.analysis)


def _first_imputation(analysis: Analysis) -> str:
    count = len(analysis.fits)
    return f"in the first of {count} imputed data sets" if count > 1 else ""


def _pooled(analysis: Analysis) -> str:
    count = len(analysis.fits)
    return f"Each point pools {count} imputations" if count > 1 else ""


def agreement_forest(ax: Axes | None, record: Record) -> Axes:
    """Draw the reported estimate, each route to it, and the comparator if there is one."""
    frames = [estimates_frame(record, PARAMETERS[:1], _ALPHA).set_axis(["robust"])]
    markers = [Marker()]
    judged = verdicts(record.analysis)
    for each in judged:
        name = _route_name(each.route) + " *" * each.flagged
        frames.append(tidy_frame(each.route.estimate.transform(np.eye(2)[:1]), [name], _ALPHA))
        markers.append(Marker("o", "white"))
    if record.comparator is not None:
        frames.append(estimates_frame(record, ["comparator"], _ALPHA))
        markers.append(Marker("D", "0.6"))
    frame = pd.concat([each[["estimate", "lower", "upper"]] for each in frames])
    remarks = ["* Disagrees" * any(each.flagged for each in judged), _pooled(record.analysis)]
    title = ". ".join(filter(None, remarks))
    return forest(ax, frame, effect_label([record]), _ALPHA, markers=markers, title=title)


def _route_name(route: Compared) -> str:
    if route.variable is not None:
        return route.part_of_z
    if route.name == "linear":
        return "linear fit"
    if route.own:
        return f"{route.name} formula"
    return f"{route.name} formula\n({'no positive' if route.n_unsolved else 'logistic'} weights)"


def _weights(ax: Axes | None, analysis: Analysis) -> Axes:
    ax = axes_for(ax)
    study = analysis.study
    fit = analysis.fits[0]
    weights = {name: fit.bridges[name][rows] for name, rows in weighted_rows(fit).items()}
    edges = np.histogram_bin_edges(np.concatenate(list(weights.values())), bins=40).tolist()
    if "q0" in weights:
        ax.hist(weights["q0"], edges, color="0.75", label=f"q0: {study.arm_name(study.a_d)}")
    of_q1 = f"q1: survivors of {study.arm_name(1 - study.a_d)}"
    ax.hist(weights["q1"], edges, histtype="step", color="black", label=of_q1)
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.margins(y=0.25)
    label(ax, "Weight", "Rows", _first_imputation(analysis).capitalize())
    legend(ax)
    return ax


def _repeats(ax: Axes | None, analysis: Analysis) -> Axes:
    ax = axes_for(ax)
    effects = split_effects(analysis).reshape(-1, len(IDENTIFICATION_ROWS))
    estimate = parameters(analysis)
    ax.axvspan(*estimate.interval(_ALPHA)[0], color="0.92")
    ax.axvline(estimate.values[0], color="black", linestyle=":", linewidth=1)
    offsets = np.linspace(-0.25, 0.25, len(effects) + 2)[1:-1]
    for position, values in enumerate(effects.T):
        ax.plot(
            values, position + offsets, "o", color="black", markerfacecolor="none", markersize=5
        )
    point = "split" if analysis.method.n_folds > 1 else "fit"
    if len(analysis.fits) > 1:
        point += " of each imputed data set"
    label_rows(ax, IDENTIFICATION_ROWS)
    label(
        ax, f"Effect on {analysis.study.outcome}", title=f"A point per {point}. Band: 95% interval"
    )
    return ax


def _proxies(ax: Axes | None, analysis: Analysis) -> Axes:
    study = analysis.study
    proxies = analysis.fits[0].proxies
    if proxies is None:
        raise ValueError("The comparator uses no proxies. Plot them from the proximal results.")
    ax = axes_for(ax)
    z, w = proxies.points.T
    ax.plot(z, w, ".", color="0.55", markersize=4)
    if len(z):
        ends = np.array([z.min(), z.max()])
        ax.plot(ends, np.polyval(np.polyfit(z, w, 1), ends), color="black")
    x, y = (
        f"{role}: {terms[0] if len(terms) == 1 else 'leading combination'} (adjusted, in SDs)"
        for role, terms in (("Z", study.terms["Z"]), ("W", study.terms["W"]))
    )
    strength = strength_table(analysis)["h1"]["first_stage_f"]
    title = f"Survivors of {study.arm_name(1 - study.a_d)}: first-stage F = {strength:.1f}"
    where = _first_imputation(analysis)
    label(ax, x, y, title + f"\nA point is a patient {where}" * bool(where))
    return ax


def _balance(ax: Axes | None, analysis: Analysis) -> Axes:
    frame = pd.DataFrame(balance_table(analysis)).T
    largest = frame.abs().max(axis=1).fillna(0).nlargest(_MOST_BALANCE_ROWS).index
    shown = frame[frame.index.isin(largest)]
    ax = axes_for(ax, len(shown) + 2)
    ax.axvspan(-_BALANCED, _BALANCED, color="0.92")
    ax.axvline(0, color="0.4", linewidth=1)
    for column, values in shown.items():
        weight, stage = str(column).split("_")
        offset = 0.0 if analysis.study.randomized else {"q0": -0.15, "q1": 0.15}[weight]
        ax.plot(
            values,
            np.arange(len(shown)) + offset,
            {"q0": "s", "q1": "o"}[weight],
            color="black",
            markerfacecolor="white" if stage == "before" else "black",
            label=f"{stage} {weight}",
        )
    label_rows(ax, list(shown.index))
    title = ["The weights balance W and the covariates, and not Z"] * analysis.method.proximal
    title += [f"The {len(shown)} least balanced of {len(frame)}"] * (len(shown) < len(frame))
    title += [f"Each point averages {len(analysis.fits)} imputations"] * (len(analysis.fits) > 1)
    label(ax, "Standardised difference from the target population", title="\n".join(title))
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax

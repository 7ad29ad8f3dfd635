"""The plots of one fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.caveats import named, ours
from ...core.options import check_choice
from ...core.records import Analysis, Record
from ...diagnostics.averages import strength_table
from ...diagnostics.overlap import weighted_rows
from ...diagnostics.rules.disagreement import verdicts
from ...inference.estimates import parameters, split_effects
from ...inference.paired_gaps import Compared
from ..estimate_tables import estimates_frame, tidy_frame
from ..identification import IDENTIFICATION_ROWS
from ..words import Words
from .axes import axes_for, label, label_rows, legend, legend_entry
from .forest import Marker, effect_label, forest
from .love_plot import balance_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("forest", "weights", "repeats", "proxies", "balance")
_ALPHA = 0.05


def plot(kind: str, record: Record, ax: Axes | None) -> Axes:
    """Draw one kind of plot, on new axes unless some are given."""
    check_choice("kind", kind, KINDS)
    if kind == "forest":
        return agreement_forest(ax, record)
    draw = {"weights": _weights, "repeats": _repeats, "proxies": _proxies, "balance": balance_plot}
    return draw[kind](ax, record.analysis)


def _first_imputation(analysis: Analysis) -> str:
    count = len(analysis.fits)
    return f"in the first of {count} imputed data sets" if count > 1 else ""


def _pooled(analysis: Analysis) -> str:
    count = len(analysis.fits)
    return f"Each point pools {count} imputations" if count > 1 else ""


def agreement_forest(ax: Axes | None, record: Record, alpha: float = _ALPHA) -> Axes:
    """Draw the reported estimate, each route to it, and the comparator if there is one."""
    words = Words(record.analysis.study, plain=True)
    frames = [estimates_frame(record, ["cse"], alpha).rename(index=words.ours)]
    markers = [Marker()]
    judged = verdicts(record.analysis)
    for each in judged:
        name = words(_route_name(each.route)) + " *" * each.flagged
        frames.append(tidy_frame(each.route.estimate.transform(np.eye(2)[:1]), [name], alpha))
        markers.append(Marker("o", "white"))
    if record.comparator is not None:
        frames.append(estimates_frame(record, ["comparator"], alpha).rename(index=words.ours))
        markers.append(Marker("D", "0.6"))
    frame = pd.concat([each[["estimate", "lower", "upper"]] for each in frames])
    remarks = ["* Disagrees" * any(each.flagged for each in judged), _pooled(record.analysis)]
    title = ". ".join(filter(None, remarks))
    return forest(ax, frame, effect_label([record]), alpha, markers=markers, title=title)


def _route_name(route: Compared) -> str:
    if route.proxy is not None:
        part = route.part_of_proxy()
        return part[0].upper() + part[1:]
    return ours(route.kind) + "\n(no solution)" * bool(route.n_unsolved)


def _weights(ax: Axes | None, analysis: Analysis) -> Axes:
    ax = axes_for(ax)
    study = analysis.study
    words = Words(study, plain=True)
    fit = analysis.fits[0]
    weights = {name: fit.bridges[name][rows] for name, rows in weighted_rows(fit).items()}
    edges = np.histogram_bin_edges(np.concatenate(list(weights.values())), bins=40).tolist()
    if "q0" in weights:
        ax.hist(
            weights["q0"], edges, color="0.75", label=legend_entry(words(study.arm_name(study.a_d)))
        )
    of_q1 = words(f"Survivors under {study.arm_name(1 - study.a_d)}")
    ax.hist(weights["q1"], edges, histtype="step", color="black", label=of_q1)
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.margins(y=0.25)
    label(ax, "Weight", "Patients", _first_imputation(analysis).capitalize())
    legend(ax)
    return ax


def _repeats(ax: Axes | None, analysis: Analysis) -> Axes:
    words = Words(analysis.study, plain=True)
    names = [words.ours("cse" if row == "robust" else row) for row in IDENTIFICATION_ROWS]
    ax = axes_for(ax, names)
    effects = split_effects(analysis).reshape(-1, len(IDENTIFICATION_ROWS))
    estimate = parameters(analysis)
    limits = estimate.interval(_ALPHA)[0]
    band = "The 95% interval is unbounded" if np.isinf(limits).any() else "Band: 95% interval"
    if np.isfinite(limits).all():
        ax.axvspan(*limits, color="0.92")
    ax.axvline(estimate.values[0], color="black", linestyle=":", linewidth=1)
    offsets = np.linspace(-0.25, 0.25, len(effects) + 2)[1:-1]
    for position, values in enumerate(effects.T):
        ax.plot(
            values, position + offsets, "o", color="black", markerfacecolor="none", markersize=5
        )
    point = "split" if analysis.method.n_folds > 1 else "fit"
    if len(analysis.fits) > 1:
        point += " of each imputed data set"
    label_rows(ax, names)
    label(
        ax,
        words(f"Effect on {analysis.study.outcome_name}"),
        title=f"A point per {point}. {band}",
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
        f"{ours(role)}: {named(terms[0]) if len(terms) == 1 else 'leading combination'}"
        " (adjusted, in SDs)"
        for role, terms in (("Z", study.terms["Z"]), ("W", study.terms["W"]))
    )
    strength = strength_table(analysis)["h1"]["first_stage_f"]
    title = f"Survivors under {study.arm_name(1 - study.a_d)}: first-stage F = {strength:.1f}"
    where = _first_imputation(analysis)
    title += f"\nThe points are patients {where}" * bool(where)
    label(ax, *map(Words(study, plain=True), (x, y, title)))
    return ax

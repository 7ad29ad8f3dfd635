"""Plots, in black and grey so that they survive printing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.options import check_choice
from ..core.records import Analysis
from ..core.scores import IDENTIFICATION_FORMULAS
from ..diagnostics.averages import strength_table
from ..diagnostics.overlap import weighted_rows
from ..inference.estimates import parameters, split_effects
from ..inference.pooling import t_quantile
from .identification import IDENTIFICATION_ROWS, identification_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("forest", "weights", "repeats", "proxies")


def plot(kind: str, analysis: Analysis, comparator: Analysis | None, ax: Axes | None) -> Axes:
    """Draw one kind of plot, on new axes unless some are given."""
    check_choice("kind", kind, KINDS)
    if kind == "proxies" and not analysis.method.proximal:
        raise ValueError("The comparator uses no proxies. Plot them from the proximal results.")
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError(
                "Plots need matplotlib. Install the 'plot' extra, or run: pip install matplotlib"
            ) from None
        ax = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    if kind == "forest":
        _forest(ax, analysis, comparator)
    else:
        {"weights": _weights, "repeats": _repeats, "proxies": _proxies}[kind](ax, analysis)
    return ax


def _label_effects(ax: Axes, analysis: Analysis, rows: list[str], remark: str) -> None:
    ax.set_yticks(range(len(rows)), rows)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlabel(f"Effect on {analysis.study.outcome} ({remark})", parse_math=False)


def _forest(ax: Axes, analysis: Analysis, comparator: Analysis | None) -> None:
    estimate = parameters(analysis)
    frame = identification_frame(analysis, estimate)
    rows = [
        ("robust", estimate.values[0], np.diff(estimate.interval(0.05)[0])[0] / 2, "s", "black")
    ]
    critical = t_quantile(estimate.df, 0.975)[0]
    for name in IDENTIFICATION_FORMULAS:
        half = critical * frame["se"][name] if np.isfinite(frame["se"][name]) else None
        rows.append((f"{name} formula", frame["estimate"][name], half, "o", "white"))
    if comparator is not None:
        other = parameters(comparator)
        rows.append(
            ("comparator", other.values[0], np.diff(other.interval(0.05)[0])[0] / 2, "D", "0.6")
        )
    ax.axvline(estimate.values[0], color="0.6", linestyle=":", linewidth=1)
    for position, (_, value, half, marker, fill) in enumerate(rows):
        ax.errorbar(
            value,
            position,
            xerr=half,
            marker=marker,
            color="black",
            markerfacecolor=fill,
            capsize=3,
        )
    _label_effects(ax, analysis, [row[0] for row in rows], "95% intervals")


def _weights(ax: Axes, analysis: Analysis) -> None:
    study = analysis.study
    fit = analysis.fits[0]
    weights = {name: fit.bridges[name][rows] for name, rows in weighted_rows(fit).items()}
    edges = np.histogram_bin_edges(np.concatenate(list(weights.values())), bins=40).tolist()
    if "q0" in weights:
        ax.hist(weights["q0"], edges, color="0.75", label=f"q0: {study.arm_name(study.a_d)}")
    ax.hist(
        weights["q1"],
        edges,
        histtype="step",
        color="black",
        label=f"q1: survivors of {study.arm_name(1 - study.a_d)}",
    )
    ax.axvline(0, color="black", linestyle=":", linewidth=1)
    ax.set(xlabel="Weight", ylabel="Rows")
    ax.margins(y=0.25)
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)


def _repeats(ax: Axes, analysis: Analysis) -> None:
    effects = split_effects(analysis).reshape(-1, len(IDENTIFICATION_ROWS))
    estimate = parameters(analysis)
    ax.axvspan(*estimate.interval(0.05)[0], color="0.92")
    ax.axvline(estimate.values[0], color="black", linestyle=":", linewidth=1)
    offsets = np.linspace(-0.25, 0.25, len(effects) + 2)[1:-1]
    for position, values in enumerate(effects.T):
        ax.plot(
            values, position + offsets, "o", color="black", markerfacecolor="none", markersize=5
        )
    _label_effects(ax, analysis, list(IDENTIFICATION_ROWS), "a point per split; band: 95% interval")


def _proxies(ax: Axes, analysis: Analysis) -> None:
    study = analysis.study
    proxies = analysis.fits[0].proxies
    z, w = np.empty((2, 0)) if proxies is None else proxies.points.T
    ax.plot(z, w, ".", color="0.55", markersize=4)
    if len(z):
        ends = np.array([z.min(), z.max()])
        ax.plot(ends, np.polyval(np.polyfit(z, w, 1), ends), color="black")
    for setter, role in ((ax.set_xlabel, "Z"), (ax.set_ylabel, "W")):
        terms = study.terms[role]
        setter(
            f"{role}: {terms[0] if len(terms) == 1 else 'leading combination'} (adjusted, in SDs)",
            parse_math=False,
        )
    strength = strength_table(analysis)["h1"]["first_stage_f"]
    ax.set_title(
        f"Survivors of {study.arm_name(1 - study.a_d)}: first-stage F = {strength:.1f}",
        parse_math=False,
    )

"""The violations that a sensitivity analysis can size, each with its curve and its words."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from ..core.caveats import named
from ..core.linearised import Label
from ..core.records import PROXY_COLUMN, Analysis, missing_companion
from ..data.coding import same_label
from ..fitting.companions import MOST_PROXY_COLUMNS
from ..inference.estimates import companion_effects, parameters
from ..inference.pooling import Estimate
from ..inference.sensitivity import Curve, lighter
from .render.numbers import significant

KINDS = ("proxy", "separability", "missing")
_PROXY_TITLE = "Validity of the Proxy Z"


@dataclass(frozen=True, eq=False)
class Violation:
    """One way for an assumption to fail. ``words`` says what a value of it means."""

    name: str
    curve: Curve
    title: str
    axis: str
    words: Callable[[float], str]
    however_large: str
    benchmark: float = np.nan
    # What to call it in a table of several.
    label: str = ""
    # Whether the sentence adds that the benchmark would leave no hidden cause.
    cites_benchmark: bool = False


def violations(
    analysis: Analysis, kind: str, target: Hashable | None
) -> tuple[list[Violation], Violation]:
    """Return all the violations of a kind, and the one for ``target`` or else the first."""
    if kind == "separability":
        found = [_separability(analysis)]
    elif not analysis.method.proximal:
        raise ValueError(f"sensitivity({kind!r}) is for the proximal estimate, not the comparator.")
    else:
        found = _proxy(analysis) if kind == "proxy" else _missing(analysis)
    if target is None:
        return found, found[0]
    if kind == "proxy" and target == "all" and all(each.name != "all" for each in found):
        return found, _all_of_z(analysis)
    if kind == "missing" and target == "both":
        # If only one arm has gaps, shifting both is shifting that one.
        return found, found[-1]
    for violation in found:
        if same_label(violation.name, target):
            return found, violation
    raise ValueError(
        f"sensitivity({kind!r}) is available for {[each.name for each in found]}, not {target!r}."
    )


def _changes(value: float, outcome: str) -> str:
    return f"{'raised' if value > 0 else 'lowered'} {outcome} by {significant(abs(value))}"


def _separability(analysis: Analysis) -> Violation:
    """Treated outcomes hold the direct effect and control ones lack it, whichever is a_d."""
    outcome = analysis.study.outcome_name
    return Violation(
        name="separability",
        curve=Curve.shifting(parameters(analysis)),
        title="Separability",
        axis=f"direct effect of the survival component on {outcome}",
        words=lambda value: (
            f"the part of the treatment that acts on survival also {_changes(value, outcome)}"
            " directly, among survivors"
        ),
        however_large="whatever the survival component's direct effect",
    )


def _curve(analysis: Analysis, amounts: Mapping[Label, float]) -> Curve:
    """Return the curve along which each companion moves by its amount."""
    names, effects = companion_effects(analysis)
    return Curve.of(effects, np.array([0.0, *(amounts.get(name, 0.0) for name in names)]))


def _benchmarks(analysis: Analysis) -> dict[Label, float]:
    """Return the benchmark of each companion that is a column of Z."""
    return {
        label: float(np.mean([fit.benchmarks[label.of] for fit in analysis.fits]))
        for label in companion_effects(analysis)[0]
        if label.kind == PROXY_COLUMN
    }


def _proxy(analysis: Analysis) -> list[Violation]:
    outcome, benchmarks = analysis.study.outcome_name, _benchmarks(analysis)

    def of(companion: Label) -> Violation:
        column = companion.of
        return Violation(
            name=column,
            curve=_curve(analysis, {companion: 1.0}),
            title=_PROXY_TITLE,
            axis=f"direct effect on {outcome} per unit of {named(column)}",
            words=lambda value: f"each unit of {named(column)} directly {_changes(value, outcome)}",
            however_large=f"whatever the direct effect of {named(column)}",
            benchmark=benchmarks[companion],
            label=named(column),
            cites_benchmark=len(benchmarks) == 1,
        )

    return list(map(of, benchmarks))


def whole_of_z(analysis: Analysis) -> str | None:
    """Return the ``of=`` that comes nearest to all of Z: every column, or else the first."""
    return "all" if 1 < len(_benchmarks(analysis)) < MOST_PROXY_COLUMNS else None


def _all_of_z(analysis: Analysis) -> Violation:
    """Return the violation in which every column of Z has one share of its benchmark."""
    outcome, benchmarks = analysis.study.outcome_name, _benchmarks(analysis)
    if len(benchmarks) >= MOST_PROXY_COLUMNS:
        raise ValueError(
            f"of='all' needs a Z of fewer than {MOST_PROXY_COLUMNS} columns. Name one column in"
            " of=, or merge levels or items of Z."
        )
    return Violation(
        name="all",
        curve=_curve(analysis, {name: np.nan_to_num(each) for name, each in benchmarks.items()}),
        title=_PROXY_TITLE,
        axis=f"share of the treatment proxy's link to {outcome} that is a direct effect",
        words=lambda value: (
            f"the treatment proxy acted directly on {outcome},"
            f" {'against their observed link and ' * (value < 0)}with {abs(value):.0%} of the"
            " strength that would leave no hidden cause"
        ),
        however_large="whatever share of the treatment proxy's link to the outcome were direct",
        benchmark=1.0,
    )


def _missing(analysis: Analysis) -> list[Violation]:
    study = analysis.study
    arms = [arm for arm in (1, 0) if missing_companion(arm) in companion_effects(analysis)[0]]
    if not arms:
        raise ValueError(
            "sensitivity('missing') shifts imputed outcomes, and this fit imputed none. Build the"
            " model with missing='impute'; for your own imputations, shift them and pool again."
        )

    def of(name: str, shifted: list[int], where: str) -> Violation:
        return Violation(
            name=name,
            curve=_curve(analysis, {missing_companion(arm): 1.0 for arm in shifted}),
            title="Missing Outcomes",
            axis=f"how much lower the missing {study.outcome_name} is than imputed, {where}",
            words=lambda value: (
                f"the missing values of {study.outcome_name} {where} were {significant(abs(value))}"
                f" {'lower' if value > 0 else 'higher'} than imputed"
            ),
            however_large=f"whatever the shift of the missing outcomes {where}",
            label=where,
        )

    found = [of(study.labels[arm], [arm], f"under {study.arm_name(arm)}") for arm in arms]
    return [*found, of("both", arms, "in both arms")] if len(arms) == 2 else found


def both_shifts(analysis: Analysis) -> Callable[[FloatArray, FloatArray], Estimate]:
    """Return the effect as a function of the treated arm's shifts and the control arm's."""
    names, effects = companion_effects(analysis)
    rows = [0, *(1 + names.index(missing_companion(arm)) for arm in (1, 0))]
    three = lighter(effects).transform(np.eye(len(effects.values))[rows])
    return lambda treated, control: three.transform(
        np.column_stack([np.ones(len(treated)), -treated, -control])
    )

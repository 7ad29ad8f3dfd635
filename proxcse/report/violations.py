"""The violations that a sensitivity analysis can size, each with its curve and its words."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray
from ..core.caveats import named
from ..core.linearised import Label
from ..core.records import PROXY_COLUMN, W_SHIFT, Analysis, Feature, missing_companion
from ..data.coding import same_label
from ..fitting.sensitivity_outcomes import MOST_PROXY_COLUMNS
from ..inference.estimates import companion_effects, parameters
from ..inference.tipping_points import Curve, corrected, without_contributions
from ..inference.wald import Estimate
from .render.numbers import significant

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
    # A sentence that helps a reader to judge a size.
    comparison: str = ""
    # The largest value that the outcome's range allows.
    limit: float = np.inf


@dataclass(frozen=True)
class SensitivityKind:
    """A kind of sensitivity analysis. ``KINDS``, at the end of this file, has them all.

    ``find`` gives its violations, one at a time. ``together`` gives the one that ``of=`` calls by
    the name ``whole``. The report opens it with ``lead``, and plots it if it has a ``caption``.
    """

    find: Callable[[Analysis], list[Violation]]
    lead: str
    caption: str = ""
    feature: Feature | None = None
    whole: str | None = None
    together: Callable[[Analysis], Violation] | None = None
    if_none: str = ""


def violations(
    analysis: Analysis, name: str, target: Hashable | None
) -> tuple[list[Violation], Violation]:
    """Return all the violations of a kind, and the one for ``target`` or else the first."""
    kind = KINDS[name]
    if kind.feature is not None:
        if not analysis.method.proximal:
            raise ValueError(
                f"sensitivity({name!r}) is for the proximal estimate, not the comparator."
            )
        analysis.require(kind.feature)
    found = kind.find(analysis)
    if not found:
        raise ValueError(kind.if_none)
    if target is None:
        return found, found[0]
    for violation in found:
        if same_label(violation.name, target):
            return found, violation
    if kind.together is not None and target == kind.whole:
        return found, kind.together(analysis)
    raise ValueError(
        f"sensitivity({name!r}) is available for {[each.name for each in found]}, not {target!r}."
    )


def available(analysis: Analysis, name: str) -> list[Violation]:
    """Return the violations of a kind that these results can size, which may be none."""
    kind = KINDS[name]
    return [] if kind.feature in analysis.unavailable else kind.find(analysis)


def nearest(found: Sequence[Violation], alpha: float, null: float) -> Violation:
    """Return the violation whose tipping point is nearest zero. They must share their units."""
    return min(found, key=lambda each: abs(each.curve.against(null).tipping_point(alpha)))


def _outcome_range(analysis: Analysis) -> float:
    ranges = [table["survivors"] for table in analysis.tables("outcome_range")]
    return max((row["max"] - row["min"] for row in ranges), default=np.inf)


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
            f"the part of the treatment that acts on the event also {_changes(value, outcome)}"
            " directly, among survivors"
        ),
        however_large="whatever the survival component's direct effect",
        limit=_outcome_range(analysis),
    )


def _curve(analysis: Analysis, amounts: Mapping[Label, float]) -> Curve:
    """Return the curve along which each companion moves by its amount."""
    names, effects = companion_effects(analysis)
    return Curve.of(effects, np.array([0.0, *(amounts.get(name, 0.0) for name in names)]))


def _benchmarks(analysis: Analysis, kind: str = PROXY_COLUMN) -> dict[Label, float]:
    """Return the benchmark of each companion of a kind."""
    return {
        label: float(np.mean([fit.benchmarks[label.of] for fit in analysis.checked_fits]))
        for label in companion_effects(analysis)[0]
        if label.kind == kind
    }


def _proxy(analysis: Analysis) -> list[Violation]:
    outcome, benchmarks = analysis.study.outcome_name, _benchmarks(analysis)

    def of(companion: Label) -> Violation:
        column, benchmark = companion.of, benchmarks[companion]
        comparison = (
            f"For comparison, a direct {'rise' if benchmark > 0 else 'fall'} of"
            f" {significant(abs(benchmark))} per unit would explain the proxy's whole link to the"
            " outcome, and leave no hidden cause."
        )
        is_whole = len(benchmarks) == 1 and benchmark != 0 and np.isfinite(benchmark)
        return Violation(
            name=column,
            curve=_curve(analysis, {companion: 1.0}),
            title=_PROXY_TITLE,
            axis=f"direct effect on {outcome} per unit of {named(column)}",
            words=lambda value: f"each unit of {named(column)} directly {_changes(value, outcome)}",
            however_large=f"whatever the direct effect of {named(column)}",
            benchmark=benchmark,
            label=named(column),
            comparison=comparison if is_whole else "",
        )

    return list(map(of, benchmarks))


def _outcome_proxy(analysis: Analysis) -> list[Violation]:
    survivors = f"the survivors under {analysis.study.arm_name(1)}"

    by_chance = ", before the adjustment for chance at baseline" if analysis.is_adjusted else ""

    def differs(value: float) -> str:
        return f"{significant(abs(value))} {'higher' if value > 0 else 'lower'}"

    def of(companion: Label, benchmark: float) -> Violation:
        column = named(companion.of)
        return Violation(
            name=companion.of,
            curve=_curve(analysis, {companion: 1.0}),
            title="Validity of the Proxy W",
            axis=f"how much higher {column} is among {survivors}, apart from the hidden cause",
            words=lambda value: (
                f"{column} were {differs(value)} among {survivors} for reasons other than the"
                " hidden cause"
            ),
            however_large=f"whatever the direct link of {column} to the treatment or the event",
            benchmark=benchmark,
            label=column,
            comparison=f"For comparison, it was seen to be {differs(benchmark)} there{by_chance}.",
        )

    return [of(*each) for each in _benchmarks(analysis, W_SHIFT).items()]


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
            limit=_outcome_range(analysis),
        )

    found = [of(study.labels[arm], [arm], f"under {study.arm_name(arm)}") for arm in arms]
    return [*found, of("both", arms, "in both arms")] if len(arms) == 2 else found


def opposite_curve(analysis: Analysis) -> Curve:
    """Return the curve along which the arms' imputations err in opposite directions."""
    return _curve(analysis, {missing_companion(1): 1.0, missing_companion(0): -1.0})


def opposite_shifts(analysis: Analysis, alpha: float, null: float) -> str:
    """Say what it takes if the arms' imputations err in opposite directions."""
    if len(_missing(analysis)) < 2:
        return ""
    value = opposite_curve(analysis).against(null).tipping_point(alpha)
    if not abs(value) <= _outcome_range(analysis):
        return ""
    lower, higher = map(analysis.study.arm_name, (1, 0) if value > 0 else (0, 1))
    return (
        f"The same would follow from shifts of {significant(abs(value))} in both arms at once,"
        f" downwards under {lower} and upwards under {higher}."
    )


def both_shifts(analysis: Analysis) -> Callable[[FloatArray, FloatArray], Estimate]:
    """Return the effect as a function of the treated arm's shifts and the control arm's."""
    names, effects = companion_effects(analysis)
    rows = [0, *(1 + names.index(missing_companion(arm)) for arm in (1, 0))]
    three = without_contributions(effects).transform(np.eye(len(effects.values))[rows])
    return lambda treated, control: corrected(three, -np.column_stack([treated, control]))


KINDS = {
    "proxy": SensitivityKind(
        _proxy,
        "If the treatment proxy acts on the outcome.",
        "The effect if the treatment proxy acts on the outcome directly.",
        "sensitivity('proxy')",
        whole="all",
        together=_all_of_z,
    ),
    "outcome_proxy": SensitivityKind(
        _outcome_proxy,
        "If the outcome proxy bears on the treatment or the event.",
        "The effect if the outcome proxy differs between the arms for reasons of its own.",
        "sensitivity('outcome_proxy')",
    ),
    "separability": SensitivityKind(
        lambda analysis: [_separability(analysis)], "If the two components cannot be separated."
    ),
    "missing": SensitivityKind(
        _missing,
        "If the missing outcomes differ from their imputations.",
        "The effect if the missing outcomes are lower than their imputations.",
        "sensitivity('missing')",
        # If only one arm has gaps, shifting both is shifting that one.
        whole="both",
        together=lambda analysis: _missing(analysis)[-1],
        if_none="sensitivity('missing') shifts imputed outcomes, and this fit imputed none. If it"
        " dropped them, use missing='impute'; for your own imputations, shift them and pool again.",
    ),
}

"""The sensitivity analyses of several effects, as one table of tipping points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.records import JointRecord, Record
from ...diagnostics.rules.across_times import rows_in_words
from ...inference.estimates import parameters
from ...inference.weak_proxies import has_weak_proxies
from ..render.document import Heading, Items, Part
from ..render.numbers import significant
from ..table_rows import in_own_words, table_by_row
from ..violations import Violation, opposite_curve, violations
from .arguments import Arguments
from .evidence import sensitivity_in_words, sensitivity_targets

_OPPOSITE = "opposite"
_HEADINGS = {
    "proxy": "Treatment proxy's effect",
    "outcome_proxy": "Outcome proxy's shift",
    "separability": "Direct effect",
    "missing": "Missing outcomes",
    _OPPOSITE: "Opposite shifts",
}
_MEANINGS = {
    "proxy": "is how much each unit of that proxy raises the outcome directly. In brackets is the"
    " value that would leave no hidden cause. A percentage is a share of that value.",
    "outcome_proxy": "is how much higher that proxy is among the treated survivors, for reasons"
    " other than the hidden cause. In brackets is the difference that was seen there.",
    "separability": "is how much the part of the treatment that acts on the event also raises the"
    " outcome, among survivors.",
    "missing": "is how much higher those are than their imputations, in the arm or arms that need"
    " the least.",
    _OPPOSITE: "is how much higher the treated arm's missing outcomes are than their imputations,"
    " while the controls' are lower by as much.",
}


def _size(value: float, limit: float) -> str:
    if np.isinf(value):
        return "none"
    return significant(value) + " (out of range)" * bool(abs(value) > limit)


def _tipping_points(record: Record, arguments: Arguments) -> dict[str, list[str]]:
    """Return one row's entries, by their kind."""
    analysis, alpha, null = record.analysis, arguments.alpha, arguments.null
    found: dict[str, list[str]] = {}
    for name, target in sensitivity_targets(analysis, arguments):
        each_alone, violation = violations(analysis, name, target)
        point = violation.curve.against(null).tipping_point(alpha)
        if name == "missing":
            # The curves are of how much lower the missing outcomes are.
            treated, control = analysis.study.labels[::-1]
            arm = {treated: "treated", control: "control"}.get(violation.name, "both")
            found[name] = [f"{_size(-point, violation.limit)} {arm}"]
            if len(each_alone) > 1:
                point = opposite_curve(analysis).against(null).tipping_point(alpha)
                found[_OPPOSITE] = [_size(-point, violation.limit)]
        else:
            found.setdefault(name, []).append(_beside_its_benchmark(point, violation, each_alone))
    return {name: [in_own_words(record, text) for text in own] for name, own in found.items()}


def _beside_its_benchmark(point: float, violation: Violation, each_alone: list[Violation]) -> str:
    if violation.name not in [each.name for each in each_alone]:
        return f"{point:.0%}" if np.isfinite(point) else _size(point, np.inf)
    benchmark = f" ({significant(violation.benchmark)})" * bool(np.isfinite(violation.benchmark))
    label = f"{violation.label}: " * (len(each_alone) > 1)
    return f"{label}{_size(point, violation.limit)}{benchmark}"


def _verdict(record: Record, arguments: Arguments) -> str:
    lower, upper = parameters(record.analysis).interval(arguments.alpha)[0]
    if np.isinf([lower, upper]).any():
        return "unbounded"
    return f"{'includes' if lower <= arguments.null <= upper else 'excludes'} {arguments.null:g}"


def tipping_points(joint: JointRecord, by_part: Sequence[Arguments]) -> list[Part]:
    """Give every row's tipping points. Each part has its own arguments, for its own margin."""
    records, level = joint.records, by_part[0].level
    by_row = [own for own, span in zip(by_part, joint.spans, strict=True) for _ in span]
    parts: list[Part] = [
        Heading("Sensitivity to the assumptions"),
        sensitivity_in_words(records, by_part[0].alpha),
    ]
    points = list(map(_tipping_points, records, by_row))
    kinds = [name for name in _HEADINGS if any(name in own for own in points)]
    if not kinds:
        return parts
    columns = {f"{level} interval": list(map(_verdict, records, by_row))}
    columns |= {_HEADINGS[k]: ["; ".join(own.get(k, [])) for own in points] for k in kinds}
    notes = [
        "Each entry is the smallest violation that would reverse what the row's own interval shows,"
        ' or "none" if no size would. It is in the variables\' units, and a negative one acts the'
        " other way."
    ]
    if len(records) > 1:
        notes.append("A row's own interval does not allow for the other rows.")
    if weak := [j for j, own in enumerate(points) if own and has_weak_proxies(records[j].analysis)]:
        notes.append(f"With the weak proxies {rows_in_words(joint, weak)}, it is a rough guide.")
    title = "Tipping points: how large a violation would change the conclusion"
    meanings = Items([f'"{_HEADINGS[kind]}" {_MEANINGS[kind]}' for kind in kinds])
    return [*parts, table_by_row(joint, title, columns, [" ".join(notes)]), meanings]

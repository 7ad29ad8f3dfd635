"""What to say about the strength of the proxies."""

from __future__ import annotations

from ...core.caveats import Caveat, all_named
from ...core.records import Analysis
from ...inference.lee_bounds import has_bounds
from ...inference.weak_proxies import has_further_cause, weak_direction_pvalue
from ...inference.widening import WEAK_F
from ..averages import strength_table
from .phrases import p_in_words


def _consequence(analysis: Analysis) -> tuple[str, str]:
    """Say what weak proxies do to the estimate and its interval, to the analyst and the reader."""
    if not analysis.method.widens_interval:
        fact = "The estimate may be biased and its interval too narrow."
        return f"{fact} Report conf_int(method='weak') beside it.", fact
    return (
        "The estimate may be biased and its standard error too small. The interval and p-value of"
        " cse allow for that, if the outcome bridges are linear in W (or, if skewed, its normal"
        " scores), the covariates and their chosen terms.",
        "The estimate may be biased. The interval and p-value of the overall effect, as a"
        " difference, allow for that under a linear model.",
    )


def weak_proxies(analysis: Analysis) -> list[Caveat]:
    """Warn of the weakest bridge."""
    table = strength_table(analysis)
    if not (table and analysis.study.needs_proxies):
        return []
    name, row = min(table.items(), key=lambda item: item[1]["first_stage_f"])
    if not row["first_stage_f"] < WEAK_F:
        return []
    remedy = "Look for proxies that are more closely tied to the hidden cause."
    if row["nonlinear_f"] >= WEAK_F:
        remedy = "They are related non-linearly, so transform one of them."
    if has_bounds(analysis):
        remedy += " bounds() says what the trial shows without the proxies."
    analyst, reader = _consequence(analysis)
    study = analysis.study
    rows = f"those with {study.arm_name(study.a_d)}"
    if name in ("h1", "q1"):
        rows = f"the survivors with {study.arm_name(1 - study.a_d)}"
    return [
        Caveat(
            "weak proxies",
            f"Weak proxies: the first-stage F of W and Z is {row['first_stage_f']:.1f} among"
            f" {rows} (partial correlation {row['correlation']:.2f}), and at least {WEAK_F:.0f}"
            f" is needed. {analyst} {remedy}",
            f"Weak proxies: their first-stage F is {row['first_stage_f']:.1f}, and at least"
            f" {WEAK_F:.0f} is needed. {reader}",
        )
    ]


def further_cause(analysis: Analysis) -> list[Caveat]:
    """Warn when a direction that W and Z hardly share acts like a cause, and differs by arm."""
    if not has_further_cause(analysis):
        return []
    fact = (
        "A second hidden cause: in a direction where W and Z are barely related, they still predict"
        f" the outcome ({p_in_words(weak_direction_pvalue(analysis, 'cause'))}), and differ between"
        " the arms' survivors. The proxies measure that cause weakly, whatever their first-stage F."
    )
    analyst, reader = _consequence(analysis)
    remedy = "Look for better proxies of that cause."
    return [Caveat("further cause", f"{fact} {analyst} {remedy}", f"{fact} {reader}")]


def _binary_notes(analysis: Analysis) -> list[Caveat]:
    binary = [name for table in analysis.tables("binary_proxies")[:1] for name in table]
    if not (binary and analysis.method.proximal):
        return []
    names = " and ".join(all_named(analysis.study.terms[name]) for name in binary)
    fact = (
        f"A proxy with two values ({names}) can stand only for a hidden cause with two levels, or"
        " for one in which the outcome and survival are linear. Otherwise some bias remains."
    )
    return [
        Caveat.fact("binary proxies", fact, "Prefer the scale behind it, or add further items.")
    ]


def proxy_notes(analysis: Analysis) -> list[Caveat]:
    """Note proxies that are binary, or related only through a curve or in few dimensions."""
    rows = list(strength_table(analysis).values())
    if not analysis.study.needs_proxies:
        return _harmless(analysis) if any(row["weakest_f"] < WEAK_F for row in rows) else []
    found = _binary_notes(analysis)
    curved = [row for row in rows if row["first_stage_f"] < WEAK_F <= row["nonlinear_f"]]
    if curved:
        found.append(
            Caveat(
                "curved proxies",
                f"W and Z are related only non-linearly (F = {curved[0]['nonlinear_f']:.1f},"
                f" against {curved[0]['first_stage_f']:.1f} for a line). A proxy that cannot tell"
                " high values of the hidden cause from low ones does not identify the effect; see"
                " plot('proxies').",
                "The proxies are related only through a curve, and so may not identify the effect.",
            )
        )
    weakest = [
        row["weakest_f"] for row in rows if row["weakest_f"] < WEAK_F <= row["first_stage_f"]
    ]
    if weakest and not further_cause(analysis):
        found.append(
            Caveat(
                "weak direction",
                "W and Z share fewer dimensions than they have columns. The estimate assumes that"
                " the hidden cause has no more than they share.",
                "In their weakest direction the proxies are barely related (F ="
                f" {min(weakest):.1f}). The estimate assumes that the hidden cause has no more"
                " dimensions than they share.",
            )
        )
    return found


def _harmless(analysis: Analysis) -> list[Caveat]:
    return [
        Caveat.fact(
            "harmless weak proxies",
            "The proxies are weak, but that brings no bias: in a trial that loses nobody, the arms"
            " differ by chance alone.",
            "" if analysis.is_adjusted else "It costs precision, which adjust=True wins back.",
        )
    ]

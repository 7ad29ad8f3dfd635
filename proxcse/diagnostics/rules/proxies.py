"""What to say about the strength of the proxies."""

from __future__ import annotations

from ...core.caveats import Caveat, all_named
from ...core.records import Analysis
from ...inference.bounds import has_bounds
from ...inference.weak import allowed_terms
from ..averages import strength_table, weak_direction_pvalue
from ..strength import WEAK_F
from .words import p_in_words

# Both tests must reject, which about one sound study in a hundred does.
_CAUSE_LEVEL = 0.05
_IMBALANCE_LEVEL = 0.2


def weak_proxies(analysis: Analysis) -> list[Caveat]:
    """Warn of the weakest bridge, unless a flexible backend has a curve to work with."""
    if not analysis.study.needs_proxies:
        return []
    weak = {
        name: row
        for name, row in strength_table(analysis).items()
        if row["first_stage_f"] < WEAK_F
        and (row["nonlinear_f"] < WEAK_F or name in analysis.method.linear)
    }
    if not weak:
        return []
    name = min(weak, key=lambda bridge: weak[bridge]["first_stage_f"])
    row = weak[name]
    remedy = "Look for proxies that are more closely tied to the hidden cause"
    if row["nonlinear_f"] >= WEAK_F:
        remedy = "They are related non-linearly: transform one of them, or use a kernel backend"
    if all(fit.reduced_form is not None for fit in analysis.fits):
        remedy += (
            ", and report conf_int(method='weak'). That set holds however weak the proxies are,"
            f" if the outcome bridges are linear in {allowed_terms(analysis)}"
        )
    if has_bounds(analysis):
        remedy += ". bounds() says what the trial shows without the proxies"
    return [
        Caveat(
            "weak proxies",
            f"Weak proxies: the first-stage F of W and Z is {row['first_stage_f']:.1f} on the rows"
            f" of {name} (partial correlation {row['correlation']:.2f}), and at least {WEAK_F:.0f}"
            f" is needed. The estimate may be biased and its interval too narrow. {remedy}.",
            f"Weak proxies: their first-stage F is {row['first_stage_f']:.1f}, and at least"
            f" {WEAK_F:.0f} is needed. The estimate may be biased and its interval too narrow.",
        )
    ]


def further_cause(analysis: Analysis) -> list[Caveat]:
    """Warn when a direction that W and Z hardly share acts like a cause, and differs by arm."""
    of_cause = weak_direction_pvalue(analysis, "cause")
    of_imbalance = weak_direction_pvalue(analysis, "imbalance")
    is_found = of_cause < _CAUSE_LEVEL and of_imbalance < _IMBALANCE_LEVEL
    if not (is_found and analysis.study.needs_proxies and analysis.method.proximal):
        return []
    fact = (
        "A second hidden cause: in a direction where W and Z are barely related, they still predict"
        f" the outcome ({p_in_words(of_cause)}), and differ between the arms' survivors."
        " The proxies measure that cause too weakly to remove its bias, whatever their first-stage"
        " F, so the interval may be too narrow."
    )
    remedy = "Look for better proxies of it, and report conf_int(method='weak')."
    return [Caveat.fact("further cause", fact, remedy)]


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

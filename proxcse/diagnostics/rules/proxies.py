"""What to say about the strength of the proxies."""

from __future__ import annotations

from ...core.caveats import Caveat
from ...core.records import Analysis
from ...inference.bounds import has_bounds
from ...inference.weak import allowed_terms
from ..averages import strength_table

# The usual rule of thumb for instruments (Staiger and Stock, 1997).
WEAK_F = 10.0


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


def proxy_notes(analysis: Analysis) -> list[Caveat]:
    """Note proxies that are related only through a curve, or in too few dimensions."""
    rows = list(strength_table(analysis).values())
    if not analysis.study.needs_proxies:
        return _harmless(analysis) if any(row["weakest_f"] < WEAK_F for row in rows) else []
    found = []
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
    if weakest:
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

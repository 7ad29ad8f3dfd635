"""What the kernel backends really fitted: a trend, its terms, any link, and how much kernel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..core.caveats import Caveat
from ..core.records import Analysis
from ..diagnostics.averages import bridge_table, term_shares
from ..inference.estimates import parameters

_LISTED_TERMS = 4
# A smaller share is printed as 0%.
NEGLIGIBLE = 0.005
# Below this share, "pmmr" and "minimax" are all but the same estimator.
_NEARLY_OFF = 0.1
# In standard errors.
_AGREEING = 0.1
_BOTH_OFF = Caveat.fact(
    "kernel off in both",
    "These fits agree because the kernel part is switched off in them, or nearly so, which leaves"
    " the same parametric trend. That does not show that the result is robust to the estimator.",
)


def largest_shares(analyses: Sequence[Analysis], part: str) -> dict[str, float]:
    """Return each bridge's ``"kernel_share"`` or ``"link"``, at the time where it is largest."""
    found: dict[str, float] = {}
    for analysis in analyses:
        for name, row in bridge_table(analysis).items():
            if part in row:
                found[name] = max(row[part], found.get(name, 0.0))
    return found


def _terms_in_brief(shares: Mapping[str, float]) -> str:
    usual = [name for name, share in shares.items() if share >= 0.5][:_LISTED_TERMS]
    n_others = len(shares) - len(usual)
    if not n_others:
        return ", ".join(usual) or "none"
    listed = ", ".join(usual) + " and " if usual else "none in most fits; "
    return f"{listed}{n_others} {'more' if usual else 'in some'} (see diagnostics)"


def form_rows(analyses: Sequence[Analysis]) -> list[list[str]]:
    """Return the summary's rows on the form of the bridges, at one time or at several."""
    rows = []
    if shares := largest_shares(analyses, "kernel_share").values():
        kernel = f"has at most {max(shares):.0%} weight"
        if max(shares) < NEGLIGIBLE:
            kernel = "is switched off"
        rows.append(["Their form", f"a parametric trend; the kernel part {kernel}"])
    terms = term_shares(analyses[0]) if len(analyses) == 1 else None
    if terms is not None:
        rows.append(["Terms added", _terms_in_brief(terms)])
    return rows


def _is_nearly_off(analysis: Analysis) -> bool:
    shares = largest_shares([analysis], "kernel_share")
    return shares.keys() == analysis.method.backends.keys() and max(shares.values()) < _NEARLY_OFF


def _agree_without_kernel(first: Analysis, second: Analysis) -> bool:
    if not (_is_nearly_off(first) and _is_nearly_off(second)):
        return False
    first_model, second_model = (
        (each.study.fingerprint, each.study.terms, each.study.a_d, each.method.proximal)
        for each in (first, second)
    )
    distance = abs(parameters(first).values[0] - parameters(second).values[0])
    return (
        first_model == second_model
        and first.method.backends != second.method.backends
        and bool(distance < _AGREEING * parameters(first).se[0])
    )


def empty_agreement(analysis: Analysis, others: Sequence[Analysis]) -> list[Caveat]:
    """Say if another kernel backend gives the same estimate only because neither has a kernel."""
    return [_BOTH_OFF] * any(_agree_without_kernel(analysis, other) for other in others)

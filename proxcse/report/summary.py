"""What ``summary()`` says."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..core.caveats import all_named, named, ours, verbatim
from ..core.records import PARAMETERS, Analysis, Record, Study
from ..data.allocation import weighted_by
from ..diagnostics.averages import is_eased, overlap_table, strength_table, term_shares
from ..diagnostics.rules.all_caveats import caveats, comparator_caveats
from ..diagnostics.rules.formulas import formula_notes
from ..diagnostics.rules.leaver_notes import leavers_column
from ..inference.estimates import difference, parameters
from ..inference.weak_proxies import has_weak_proxies
from .agreement import agreement_table, spare_z_in_words
from .estimate_tables import estimate_table
from .flow import counts_table
from .neutral import event_name, survival_defined
from .other_estimands import other_estimands_table
from .render.document import Document, Table
from .render.numbers import fixed, significant
from .violations import available, violations, whole_of_z
from .widened import is_unbounded, widening_notes
from .words import Words

_LISTED_TERMS = 4
_PLAIN_BACKENDS = {
    "pmmr": "kernel",
    "minimax": "minimax kernel",
    "pmmr-paper": "published kernel",
    "fuller": "linear, by Fuller's estimator",
    "linear-logit": "linear with logistic weights",
    "linear-exp": "linear with exponential weights",
}
_ROLES = {
    "Y": "Outcome",
    "A": "Treatment",
    "D": "Event",
    "W": "Outcome proxy W",
    "Z": "Treatment proxy Z",
    "X0": "Baseline",
    "XT": "Time-varying",
}


def backend_name(analysis: Analysis, plain: bool = False) -> str:
    """Return the backend, or each bridge's if they differ. A reader is spared the bridges."""
    backends = analysis.method.backends
    if plain:
        return " and ".join(dict.fromkeys(_PLAIN_BACKENDS.get(n, n) for n in backends.values()))
    if len(set(backends.values())) == 1:
        return backends["h1"]
    return ", ".join(f"{bridge}: {name}" for bridge, name in backends.items())


def splitting(analysis: Analysis) -> str:
    """Describe the folds and repeats."""
    method = analysis.method
    n_repeats = len(analysis.fits[0].scores)
    text = "no splitting" if method.n_folds == 1 else f"{method.n_folds} folds"
    if n_repeats > 1:
        text += f", {method.aggregate} of {n_repeats} repeats"
    return text


def _estimand(study: Study) -> str:
    return (
        f"cse is the mean change in {study.outcome_name} from the part of the treatment that does"
        f" not act on the event, {study.arm_name(1)} against {study.arm_name(0)}, among those who"
        f" would survive under {study.arm_name(study.a_d)}. psi_1 and psi_0 are the two means, and"
        f" {ours('survival')} is the share who would survive.{survival_defined(study)}"
    )


def _terms_in_brief(shares: Mapping[str, float]) -> str:
    usual = [name for name, share in shares.items() if share >= 0.5][:_LISTED_TERMS]
    n_others = len(shares) - len(usual)
    if not n_others:
        return ", ".join(usual) or "none"
    listed = ", ".join(usual) + " and " if usual else "none in most fits; "
    return f"{listed}{n_others} {'more' if usual else 'in some'} (see diagnostics)"


def _design(analysis: Analysis) -> str:
    study = analysis.study
    text = "randomized" if study.randomized else "observational"
    if study.strata:
        text += f" within {all_named(study.strata)}"
    if names := weighted_by(study.allocation):
        text += f"; weighted for its allocation by {all_named(names)}"
    if analysis.is_adjusted:
        text += f"; {'partly ' * is_eased(analysis)}adjusted for baseline balance"
    return text


def model_table(analysis: Analysis, with_terms: bool = True) -> Table:
    """Return the variables by role, and how the model was fitted."""
    study = analysis.study
    names = {role: all_named(study.terms[role]) for role in _ROLES} | {"D": event_name(study)}
    rows = [[label, names[role] or "none"] for role, label in _ROLES.items()]
    column = leavers_column(analysis)
    optional = {
        "Leavers": f"by {column}" if column else study.landmark and study.landmark.leavers,
        "Auxiliary": all_named(study.auxiliary or ()),
        "Weights": study.weights and named(study.weights),
        "Clusters": study.groups and named(study.groups),
    }
    rows += [[label, name] for label, name in optional.items() if name]
    rows.append(["Design", _design(analysis)])
    imputations = f", {len(analysis.fits)} imputations" if len(analysis.fits) > 1 else ""
    rows.append(["Backend", f"{backend_name(analysis)}; {splitting(analysis)}{imputations}"])
    shares = term_shares(analysis)
    if shares is not None and with_terms:
        rows.append(["Terms chosen", _terms_in_brief(shares)])
    return Table("", [], rows, "ll")


def _tipping_point_of_w(analysis: Analysis, alpha: float) -> list[list[str]]:
    """Return a row on the first column of W, unless the trial needs no proxies."""
    found = available(analysis, "outcome_proxy") if analysis.study.needs_proxies else []
    value = found[0].curve.tipping_point(alpha) if found else np.nan
    if np.isnan(value):
        return []
    shift = "none for a shift" if np.isinf(value) else f"a shift of {significant(value)}"
    observed = significant(found[0].benchmark)
    return [["", f"{shift} in {named(found[0].name)} (observed: {observed})"]]


def _tipping_points(analysis: Analysis, alpha: float) -> list[list[str]]:
    """Return a row on each proxy, where results have what it needs."""
    if not analysis.fits[0].companions.labels or is_unbounded(analysis, alpha):
        return []
    target = whole_of_z(analysis)
    _, violation = violations(analysis, "proxy", target)
    together = target == "all"
    value = violation.curve.tipping_point(alpha)
    if np.isnan(value):
        return []
    if np.isinf(value):
        text = f"none for a direct effect of {'Z' if together else named(violation.name)}"
    elif together:
        text = f"direct effects of Z at {value:.0%} of the benchmark"
    else:
        text = f"a direct effect of {significant(value)} per unit of {named(violation.name)}"
    doubt = [["", "only a rough guide, since the proxies are weak"]] * has_weak_proxies(analysis)
    return [["Tipping point", text], *_tipping_point_of_w(analysis, alpha), *doubt]


def _checks_table(analysis: Analysis, alpha: float) -> Table:
    rows = []
    strength = strength_table(analysis).values()
    if strength:
        least = min(strength, key=lambda row: row["first_stage_f"])
        text = f"first-stage F {fixed(least['first_stage_f'], 1)}"
        if any(row["weakest_f"] != row["first_stage_f"] for row in strength):
            text += f" (weakest direction {fixed(min(row['weakest_f'] for row in strength), 1)})"
        rows.append(["Proxy strength", f"{text}, partial correlation {least['correlation']:.2f}"])
    if (spare := spare_z_in_words(analysis)) is not None:
        rows.append(["Over-identification", spare])
    effective = (
        f"{name}: {row['effective_n']:.0f} of {row['n']:.0f}"
        for name, row in overlap_table(analysis).items()
    )
    rows.append(["Effective rows", "; ".join(effective)])
    return Table("", [], rows + _tipping_points(analysis, alpha), "ll")


def summary_document(
    record: Record, alpha: float, yname: str | None, title: str | None, other_estimands: bool
) -> Document:
    """Return the summary of a record, with the options of ``ProxCSEResults.summary``."""
    analysis = record.analysis
    comparator = record.comparator
    estimate = parameters(analysis)
    study = analysis.study
    if yname is not None:
        study = replace(study, name_labels={**(study.name_labels or {}), study.outcome: yname})
    words = Words(study)
    parts: list[Table | str] = [
        _estimand(study),
        model_table(analysis),
        counts_table(study),
        estimate_table("", PARAMETERS, [estimate], alpha, untested=PARAMETERS[1:]),
        *words.notes(widening_notes(analysis, alpha)),
        agreement_table(analysis),
    ]
    notes = words.notes(caveats(record) + formula_notes(analysis) + comparator_caveats(record))
    if comparator is not None:
        rows = [
            parameters(comparator).transform(np.eye(len(PARAMETERS))[:1]),
            difference(analysis, comparator),
        ]
        heading = (
            f"Assuming no unmeasured confounding ({backend_name(comparator)}); {ours('difference')}"
            f" = cse - {ours('comparator')}"
        )
        parts.append(estimate_table(heading, ["comparator", "difference"], rows, alpha))
    if len(analysis.fits) > 1:
        n_checked = len(analysis.checked_fits)
        notes.append(
            "Imputations are pooled by Rubin's rules. FMI is the fraction of missing information."
            + f" The checks, and the slopes behind the tipping points, use {n_checked} imputations."
            * (n_checked < len(analysis.fits))
        )
    if other_estimands:
        parts.append(other_estimands_table(analysis, alpha))
    default_title = "Proximal Conditional Separable Effect"
    if not analysis.method.proximal:
        default_title = "Conditional Separable Effect, Assuming No Unmeasured Confounding"
        notes.append("This estimator adjusts for W and Z as ordinary baseline covariates.")
    parts.append(_checks_table(analysis, alpha))
    return words.document(
        Document(default_title if title is None else verbatim(title), parts, notes)
    )

"""What ``summary()`` says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.caveats import all_named, named, ours, verbatim
from ..core.records import PARAMETERS, Analysis, Record, Study
from ..data.allocation import weighted_by
from ..diagnostics.averages import is_eased, strength_table
from ..diagnostics.rules.all_caveats import summary_caveats
from ..diagnostics.rules.leaver_notes import leavers_column
from ..imputation.reference_based import AT_RANDOM
from ..inference.estimates import difference, parameters
from ..inference.weak_proxies import strength
from ..inference.widening import WEAK_F
from .agreement import checks_tables, formulas_table, spare_z_in_words
from .estimate_tables import estimate_table
from .fitted_form import form_rows
from .flow import counts_table
from .neutral import event_name, survival_defined
from .other_estimands import other_estimands_table
from .render.document import Document, Table
from .render.numbers import fixed, pvalue
from .widened import is_widened, widening_notes
from .words import Words

# With more degrees of freedom, Student's t reads like the normal distribution.
_FEW_DF = 30
_FULLER = "linear, by the k-class estimator of Fuller (1977) with the constant 4"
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
    text = "no cross-fitting" if method.n_folds == 1 else f"{method.n_folds} folds"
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


def model_table(analyses: Sequence[Analysis]) -> Table:
    """Return the variables by role, and how the model was fitted, at one time or at several."""
    analysis = analyses[-1]
    study = analysis.study
    names = {role: all_named(study.terms[role]) for role in _ROLES} | {"D": event_name(study)}
    rows = [[label, names[role] or "none"] for role, label in _ROLES.items()]
    column, leavers = leavers_column(analysis), study.landmark and study.landmark.leavers
    if leavers == AT_RANDOM:
        leavers = f"missing {AT_RANDOM}"
    optional = {
        "Dropouts": f"by {column}" if column else leavers,
        "Auxiliary": all_named(study.auxiliary or ()),
        "Weights": study.weights and named(study.weights),
        "Clusters": study.groups and named(study.groups),
    }
    rows += [[label, name] for label, name in optional.items() if name]
    rows.append(["Design", _design(analysis)])
    imputations = f", {len(analysis.fits)} imputations" if len(analysis.fits) > 1 else ""
    backend = backend_name(analysis)
    fitted = f"{_FULLER if backend == 'fuller' else backend}; {splitting(analysis)}{imputations}"
    return Table("", [], [*rows, ["Bridge functions", fitted], *form_rows(analyses)], "ll")


def comparator_in_words(analysis: Analysis, comparator: Analysis) -> str:
    """Say what the comparator assumes, and how it was fitted if cse was fitted otherwise."""
    backend = backend_name(comparator)
    how = f" ({backend})" * (backend != backend_name(analysis))
    return f"The {ours('comparator')}{how} assumes no unmeasured confounding"


def _beside_cse(analysis: Analysis, alpha: float) -> list[str]:
    """Say why the p-value and the interval of cse are not what its statistic would suggest."""
    estimate = parameters(analysis)
    sentences = []
    has_other_pvalue = pvalue(estimate.pvalues[0]) != pvalue(estimate.as_usual().pvalues[0])
    if has_other_pvalue or is_widened(analysis, alpha):
        sentences.append(
            "The p-value and interval of cse allow for the strength of the proxies (F ="
            f" {strength(analysis):.1f}). So they do not follow from its"
            f" {'t' if estimate.uses_t else 'z'} and standard error, which take the proxies to be"
            " strong."
        )
    others = [each for each in widening_notes(analysis, alpha) if each.code != "widened"]
    sentences += Words(analysis.study).notes(others)
    if estimate.uses_t and estimate.df[0] < _FEW_DF:
        sentences.append(f"The t of cse has {estimate.df[0]:.1f} degrees of freedom.")
    return sentences


def _estimates_table(record: Record, alpha: float) -> Table:
    """Return the parameters, and below them the comparator."""
    analysis, comparator = record.analysis, record.comparator
    labels, estimates, meanings = list(PARAMETERS), [parameters(analysis)], []
    if comparator is not None:
        labels += ["comparator", "difference"]
        estimates += [
            parameters(comparator).transform(np.eye(len(PARAMETERS))[:1]),
            difference(analysis, comparator),
        ]
        assumes = comparator_in_words(analysis, comparator)
        meanings.append(f"{assumes}; {ours('difference')} is cse minus it.")
    if len(analysis.fits) > 1:
        meanings.append(
            "Imputations are pooled by Rubin's rules. FMI is the fraction of missing information."
        )
    table = estimate_table("", labels, estimates, alpha, untested=PARAMETERS[1:])
    paragraphs = (" ".join(each) for each in (_beside_cse(analysis, alpha), meanings) if each)
    return replace(table, footer=list(paragraphs))


def _proxies_in_words(analysis: Analysis) -> list[str]:
    """Give the proxies' strength where it is least, and the test of a spare one."""
    rows = strength_table(analysis).values()
    if not rows:
        return []
    least = min(rows, key=lambda row: row["first_stage_f"])
    found = [
        f"W and Z have first-stage F {fixed(least['first_stage_f'], 1)} (weak below {WEAK_F:.0f})"
        f" and partial correlation {least['correlation']:.2f}."
    ]
    if any(row["weakest_f"] != row["first_stage_f"] for row in rows):
        weakest = fixed(min(row["weakest_f"] for row in rows), 1)
        found.append(f"Their most weakly related combinations have F {weakest}.")
    if (spare := spare_z_in_words(analysis)) is not None:
        found.append(f"Test of over-identification: {spare}.")
    return found


def summary_document(
    record: Record, alpha: float, yname: str | None, title: str | None, other_estimands: bool
) -> Document:
    """Return the summary of a record, with the options of ``ProxCSEResults.summary``."""
    analysis = record.analysis
    study = analysis.study
    if yname is not None:
        study = replace(study, name_labels={**(study.name_labels or {}), study.outcome: yname})
    words = Words(study)
    *checks, last = formulas_table(analysis), *checks_tables(analysis, brief=True)
    parts: list[Table | str] = [
        _estimand(study),
        model_table([analysis]),
        counts_table(study),
        _estimates_table(record, alpha),
        *checks,
        replace(last, footer=[*last.footer, *_proxies_in_words(analysis)]),
    ]
    if other_estimands:
        parts.append(other_estimands_table(analysis, alpha))
    notes = words.notes(summary_caveats(record))
    heading = "Proximal Conditional Separable Effect"
    if not analysis.method.proximal:
        heading = "Comparator: Conditional Separable Effect, Assuming No Unmeasured Confounding"
        notes.append("This estimator adjusts for W and Z as ordinary baseline covariates.")
    if title is not None:
        heading = verbatim(title)
    return words.document(Document(heading, parts, notes, compact=True))

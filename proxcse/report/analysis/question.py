"""The report's title, and what was estimated."""

from __future__ import annotations

from collections.abc import Sequence

from ...core.caveats import all_named, verbatim, with_and
from ...core.records import Analysis, Record, Study
from ...diagnostics.rules.leaver_notes import has_own_rule, leavers_column, references_used
from ...imputation.reference_based import COPY, INCREMENTS, JUMP
from ..neutral import event_as_recorded
from ..render.document import Heading, Part, Table
from .arguments import Arguments
from .facts import has_binary_outcome, has_events, imputes_courses, is_divided, n_at_step

_STRATEGIES = {
    JUMP: "as under {control}, and keep none of the treatment's effect on them",
    COPY: "like those under {control} with the same history",
    INCREMENTS: "to keep the effect that had been reached, and then to change as under {control}",
}


def title(study: Study, arguments: Arguments) -> str:
    """Return the analyst's title, or else one that names the treatment and the outcome."""
    return arguments.text(
        "title", f"The separable effect of {study.arm_name(1)} on {study.outcome_name}"
    )


def time_in_words(study: Study, arguments: Arguments, known: str | None, with_window: bool) -> str:
    """Return the analyst's words for the time, or else what is ``known``, or else the landmark."""
    if known is None and study.landmark is not None:
        known = verbatim(study.landmark.time)
        if study.landmark.window and with_window:
            known += " (the nearest visit from {:g} to {:g})".format(*study.landmark.window)
    return arguments.text("time", known)


def event_in_words(study: Study, arguments: Arguments) -> str:
    """Return the analyst's words for the event, or else its label and how it was recorded."""
    labels = study.name_labels or {}
    is_labelled = all(name in labels for name in study.terms["D"])
    known = event_as_recorded(study)
    if is_labelled and study.landmark is None:
        known = all_named(study.terms["D"])
    elif is_labelled:
        known = f"{all_named(study.terms['D'])}: {known}"
    elif study.landmark is None:
        known = f"{arguments.text('event')}, {known}"
    return arguments.text("event", known)


def _imputed_courses(every_time: Sequence[Analysis]) -> str:
    study, used = every_time[-1].study, references_used(every_time)
    if has_own_rule(every_time):
        return (
            "Composite for the outcome: survivors who lack it count by the variable's own rule."
            " The event of those who left is imputed from similar patients in the same arm."
        )
    if not used:
        return (
            "Hypothetical, as if nobody had left. The event and the outcome are imputed from"
            " similar patients who were followed in the same arm."
        )
    ways = {each: _STRATEGIES[each].format(control=study.arm_name(0)) for each in used}
    after = f"After their last visit, patients under {study.arm_name(1)} have outcomes imputed"
    if column := leavers_column(every_time[-1]):
        listed = "; or ".join(f"{way} ({each})" for each, way in ways.items())
        return (
            f"By patient, as {column} says. {after} {listed}. All other outcomes, and the event,"
            " are imputed within each arm."
        )
    return f"{used[0].capitalize()}. {after} {ways[used[0]]}. The event is imputed within each arm."


def _leaving(analysis: Analysis, every_time: Sequence[Analysis]) -> str:
    """Say what stands in for those whose follow-up, or whose measurements, ended early."""
    study, landmark = analysis.study, analysis.study.landmark
    if imputes_courses(study):
        return _imputed_courses(every_time)
    said = "The data show nobody whose event is unknown."
    if n_at_step(study, "censored"):
        weighted = ", by weights for censoring" * bool(landmark and landmark.censoring)
        said = (
            "Hypothetical, as if nobody had left. Those whose event is unknown are left out, and"
            f" the others stand for them{weighted}."
        )
    elif "flow" in analysis.unavailable:
        said = "These results do not record who had left."
    if len(analysis.fits) > 1:
        return f"{said} Any missing outcomes are imputed."
    if n_at_step(study, "dropped"):
        return f"{said} Those who lack a needed value are dropped."
    return said


def _attributes(
    analysis: Analysis, arguments: Arguments, time: str | None, every_time: Sequence[Analysis]
) -> dict[str, str]:
    study = analysis.study
    treated, control, reference = (study.arm_name(arm) for arm in (1, 0, study.a_d))
    treatment = {"Treatment": f"The whole of {treated} against {control}"}
    if is_divided(analysis):
        treatment = {
            "Treatment": f"The outcome component of {treated} against that of {control}, with the"
            f" survival component held at that of {reference}",
            "Outcome component": arguments.text("outcome_component"),
            "Survival component": arguments.text("survival_component"),
        }
    population = arguments.text("population")
    strategy = "None is needed, since nobody is known to have had the event."
    if has_events(analysis):
        population += (
            ", and of them the principal stratum who would survive to the outcome's time under"
            f" {reference}"
        )
        strategy = (
            f"Principal stratum: only those who would survive under {reference} count. That arm"
            " alone defines the stratum, so no monotonicity is assumed. No outcome is assigned"
            " after the event."
        )
    summary = "proportions" if has_binary_outcome(analysis) else "means"
    better = {None: "", True: " (higher is better)", False: " (lower is better)"}
    return treatment | {
        "Population": population,
        "Variable": study.outcome_name + better[study.higher_is_better],
        "Time": time_in_words(study, arguments, time, with_window=True),
        "Intercurrent event": event_in_words(study, arguments),
        "Strategy for the event": strategy,
        "Strategy for leaving": _leaving(analysis, every_time),
        "Population-level summary": f"The difference in {summary}",
    }


def _conditions(analysis: Analysis) -> str:
    """Say what the components (the paper's A4 and A5) and the proxies (A6) must not do."""
    study = analysis.study
    components = ""
    if study.terms["XT"]:
        components = (
            "The outcome component must affect neither the event nor any time-varying covariate,"
            " and the survival component must not affect survivors' outcomes except through those"
            " covariates. "
        )
    elif has_events(analysis):
        components = (
            "The outcome component must not affect the event, and the survival component must not"
            " affect survivors' outcomes. "
        )
    # A6(iii) keeps W from these. A6(ii) keeps Z from them, which a trial does not need.
    later = ["the event", *["the time-varying covariates"] * bool(study.terms["XT"])]
    of_w = ["the treatment", *later]
    of_z = [*later * (not study.randomized), "the outcome"]
    return (
        f"{components}Given the hidden cause and the covariates, the outcome proxy must not bear on"
        f" {with_and(of_w, 'or')}; the treatment proxy must not bear on {with_and(of_z, 'or')}; and"
        " the two must be unrelated."
    )


def _adjustment(analysis: Analysis, arguments: Arguments) -> list[Part]:
    study = analysis.study
    if not study.needs_proxies:
        baseline = all_named(name for role in ("W", "Z", "X0") for name in study.terms[role])
        return [
            "A trial that loses nobody has no hidden cause to remove, so the proxies need not be"
            f" valid. The baseline variables ({baseline}) serve only to balance the arms."
        ]
    rows = {
        "Hidden cause": arguments.text("hidden_cause"),
        "Outcome proxy": all_named(study.terms["W"]),
        "Treatment proxy": all_named(study.terms["Z"]),
        "Why they are valid": arguments.text("proxies"),
        "Baseline covariates": all_named(study.terms["X0"]) or "None",
        "Time-varying covariates": all_named(study.terms["XT"]) or "None",
    }
    table = Table("What the adjustment uses", [], list(rows.items()), "ll")
    return [table, _conditions(analysis)]


def estimand(
    record: Record, arguments: Arguments, time: str | None = None, others: Sequence[Record] = ()
) -> list[Part]:
    """Lay out the estimand of a fit, or of all the times in ``others``, and what identifies it."""
    analysis = record.analysis
    every_time = [each.analysis for each in others] or [analysis]
    heading = "The estimand"
    if analysis.study.units is None:
        heading += ", by the attributes of ICH E9(R1)"
    return [
        Heading("What was estimated"),
        Table(heading, [], list(_attributes(analysis, arguments, time, every_time).items()), "ll"),
        *_adjustment(analysis, arguments),
    ]

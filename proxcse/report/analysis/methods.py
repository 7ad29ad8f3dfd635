"""The report's close: what this fit did, its sources, and how to repeat it."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from datetime import date

from ...core.bridges import BRIDGES
from ...core.caveats import all_named, named, verbatim, with_and
from ...core.records import Analysis, Landmark, Record, Study
from ...core.version import __version__
from ...data.allocation import weighted_by
from ...data.provenance import FINGERPRINT_DIGITS
from ...diagnostics.averages import is_eased, term_shares
from ...diagnostics.rules.leaver_notes import has_own_rule, leavers_column, references_used
from ...inference.estimates import parameters
from ...inference.lee_bounds import effect_bounds, has_bounds
from ...inference.paired_gaps import compared_routes, has_logistic_weights
from ...inference.widening import STRONG_F, WEAK_F
from ..fitted_form import NEGLIGIBLE, largest_shares
from ..render.document import Code, Heading, Items, Part
from ..summary import backend_name
from .arguments import Arguments
from .evidence import shows_weak_set
from .facts import MOST_LISTED_VISITS, has_events, imputes_courses, n_at_step
from .sources import Citations, Source

_SOURCES = {"pmmr": Source.MASTOURI, "minimax": Source.GHASSAMI, "fuller": Source.FULLER}
_BACKENDS = {
    "pmmr": "by kernel moment restriction",
    "minimax": "by minimax kernel learning",
    "pmmr-paper": "by the kernel procedure of the method's authors",
    "linear": "as linear functions",
    "fuller": "as linear functions, by the k-class estimator with the constant 4",
}
_LINKS = {"linear-logit": "with a logistic link", "linear-exp": "with an exponential link"}
_LAWS = (
    "Each column was drawn from a linear, ordered logistic or logistic regression, as suited its"
    " values, and took only values that were observed."
)


def _how(backend: str, is_weight: bool, cite: Citations) -> str:
    if backend in _SOURCES:
        return f"{_BACKENDS[backend]} {cite(_SOURCES[backend])}"
    if backend in _LINKS:
        return _BACKENDS["linear"] + f" {_LINKS[backend]}" * is_weight
    return _BACKENDS.get(backend, f"by the analyst's own method, {verbatim(backend)}")


def _design(analysis: Analysis, cite: Citations) -> list[str]:
    study, trial = analysis.study, analysis.fits[0].trial
    if not study.randomized:
        return ["We let the treatment depend on the covariates and the hidden cause."]
    sentences = ["We took all patients to have had the same chance of treatment."]
    if study.strata:
        sentences = [
            f"The randomization was stratified by {with_and(map(named, study.strata))}, and each"
            " arm was weighted to the strata of the whole trial."
        ]
    if names := weighted_by(study.allocation):
        sentences = sentences if study.strata else []
        sentences.append(
            "The arms differed at baseline by more than chance would explain. So we estimated the"
            f" chance of treatment from {with_and(map(named, names))} by logistic regression, and"
            " weighted each arm to the whole trial within classes of that chance."
        )
    if trial is None:
        return sentences
    if analysis.is_adjusted:
        sentences.append(
            f"Among {len(trial.weights):,} randomized patients, each arm was weighted by raking"
            f" {'part of the way ' * is_eased(analysis)}to the whole trial's means of the proxies"
            f" and the baseline covariates {cite(Source.DEVILLE)}."
        )
    return [*sentences, f"Standard errors allowed for that balance {cite(Source.YE)}."]


def _search(analyses: Sequence[Analysis]) -> list[str]:
    """Name the terms that most fits of some time chose."""
    by_time = [shares for shares in map(term_shares, analyses) if shares is not None]
    if not by_time:
        return []
    usual = dict.fromkeys(name for shares in by_time for name in shares if shares[name] >= 0.5)
    where = ""
    if any(share < 1 for shares in by_time for share in shares.values()):
        where = " in most fits"
    if any(shares.get(name, 0) < 0.5 for shares in by_time for name in usual):
        where += " at one time or more"
    found = f"chose these{where}: {'; '.join(usual)}" if usual else f"chose none{where}"
    return [
        "The kernel fits had a linear trend, and a search for curves, steps and products to add to"
        f" it {found}."
    ]


def _by_kind(shares: Mapping[str, float]) -> dict[str, list[float]]:
    """Group the bridges' shares under the names that a reader knows."""
    grouped: dict[str, list[float]] = {}
    for bridge in BRIDGES:
        if bridge.name in shares:
            kind = "the weights" if bridge.is_weight else "the outcome models"
            grouped.setdefault(kind, []).append(shares[bridge.name])
    return grouped


def _at_most(shares: Mapping[str, float]) -> str:
    return with_and(f"{max(own):.0%} in {kind}" for kind, own in _by_kind(shares).items())


def _links(analyses: Sequence[Analysis]) -> list[str]:
    shares = {
        name: share
        for name, share in largest_shares(analyses, "link").items()
        if share >= NEGLIGIBLE
    }
    if not shares:
        return []
    return [
        "Where it fitted better, a trend was blended with a logistic curve, whose share reached"
        f" {_at_most(shares)}."
    ]


def _kernel(analyses: Sequence[Analysis]) -> list[str]:
    shares = largest_shares(analyses, "kernel_share")
    if not shares:
        return []
    if max(shares.values()) < NEGLIGIBLE:
        return ["The tuning switched the kernel part off, so those fits were in effect parametric."]
    return [
        "Each kernel fit averaged candidates with and without a kernel part. The share of those"
        f" with one was at most {_at_most(shares)}."
    ]


def _sites(analyses: Sequence[Analysis], code: str) -> list[str]:
    """Repeat what was noted of a cohort's small sites, at the last time that had any."""
    by_time = ([each.reader for each in a.study.caveats if each.code == code] for a in analyses)
    return next(filter(None, reversed(list(by_time))), [])


def _bridges(
    analysis: Analysis, every_time: Sequence[Analysis], beside: Sequence[Analysis], cite: Citations
) -> list[str]:
    ways: list[dict[str, None]] = [{}, {}]
    is_weight = {bridge.name: bridge.is_weight for bridge in BRIDGES}
    for name, backend in analysis.method.backends.items():
        ways[is_weight[name]][_how(backend, is_weight[name], cite)] = None
    models, weights = (" or ".join(each) for each in ways)
    sentences = [
        "The outcome models and the weights, which are called bridge functions, were fitted"
        f" {models}."
        if models == weights
        else f"Of the bridge functions, the outcome models were fitted {models}, and the"
        f" weights {weights}."
    ]
    alike = [*every_time, *(a for a in beside if a.method.backends == analysis.method.backends)]
    sentences += _search(every_time) + _links(alike) + _kernel(alike)
    sentences += _sites(every_time, "small sites")
    if _sites(every_time, "small sites"):
        sentences.append(f"That method is from {cite(Source.MUNDLAK, in_sentence=True)}.")
    method, n_repeats = analysis.method, len(analysis.fits[0].scores)
    if method.n_folds == 1:
        return [*sentences, "The sample was not split."]
    repeats = f", taking the {method.aggregate} of {n_repeats} splits" * (n_repeats > 1)
    return [*sentences, f"The bridges were cross-fitted in {method.n_folds} folds{repeats}."]


def _weights(study: Study, cite: Citations) -> list[str]:
    if study.weights is None:
        return []
    landmark = study.landmark
    if landmark is None or landmark.censoring is None:
        return [
            f"The analysis was weighted ({named(study.weights)}), and took the weights as known."
        ]
    terms = with_and(landmark.censoring_names)
    model = f"Kaplan-Meier curves within {terms}" if terms else "a Kaplan-Meier curve"
    if landmark.censoring == "Cox":
        model = f"a Cox model in {terms}"
    return [
        "Patients were weighted by the inverse of their chance of remaining uncensored, from"
        f" {model} {cite(Source.ROBINS)}. Those weights were treated as known."
    ]


def _courses(every_time: Sequence[Analysis], landmark: Landmark, cite: Citations) -> list[str]:
    times = [f"{time:.4g}" for time in landmark.visits]
    visits = f"the visits at about these times: {with_and(times)}"
    if len(times) > MOST_LISTED_VISITS:
        visits = f"all {len(times)} visits, from about time {times[0]} to {times[-1]}"
    sentences = [
        "The imputation modelled the event and the outcome together within each arm, visit by"
        f" visit. It used {visits}. The event had a piecewise"
        " exponential model, and each visit a regression on the baseline and the earlier visits."
        " Later visits and the event informed the draw of a missed one. Missing baseline values"
        f" were imputed first, by chained equations. {_LAWS}"
    ]
    if has_own_rule(every_time):
        sentences.append(
            "The drawn outcomes served only to impute the rest. In the analysis, survivors without"
            " the outcome counted by the formula's own rule."
        )
    if used := references_used(every_time):
        column = leavers_column(every_time[-1])
        sentences.append(
            f"For patients under {every_time[-1].study.arm_name(1)}, whatever was not measured"
            f" after their last outcome was imputed by {with_and(used, 'or')}"
            f" {cite(Source.CARPENTER)}{f', where {column} said so' * bool(column)}. All else, and"
            " every event, was imputed as missing at random."
        )
    return sentences


def _missing(analysis: Analysis, every_time: Sequence[Analysis], cite: Citations) -> list[str]:
    study, count = analysis.study, len(analysis.fits)
    dropped = n_at_step(study, "dropped")
    sentences = [f"Patients who lacked a needed value ({dropped:,}) were dropped."] * bool(dropped)
    if count == 1:
        return sentences
    pooled = (
        f"The fits of {count} imputed data sets were pooled by the rules of"
        f" {cite(Source.RUBIN, in_sentence=True)}, with the degrees of freedom of"
        f" {cite(Source.BARNARD, in_sentence=True)}."
    )
    if study.provenance is None or study.is_pooled:
        return [*sentences, pooled]
    if study.landmark is not None and study.landmark.leavers is not None:
        sentences += _courses(every_time, study.landmark, cite)
    else:
        sentences.append(
            "Missing values were imputed within each arm by chained equations"
            f" {cite(Source.VAN_BUUREN)}. {_LAWS}"
        )
    if study.auxiliary:
        sentences.append(f"The imputation also used {all_named(study.auxiliary)}.")
    return [*sentences, pooled]


def _logistic_check(analyses: Sequence[Analysis]) -> list[str]:
    """Say that the formulas were refitted with logistic weights, as far as those were found."""
    failed = [
        bool(route.n_unsolved)
        for analysis in filter(has_logistic_weights, analyses)
        for route in compared_routes(analysis)
        if route.is_logistic
    ]
    if not failed:
        return []
    if not any(failed):
        return ["As a check, the identification formulas were fitted with logistic weights."]
    how_far = "could not be made" if all(failed) else "could be made only in part"
    return [f"A check of the identification formulas with logistic weights {how_far}."]


def _inference(
    record: Record, every_time: Sequence[Analysis], multiplicity: Sequence[str], cite: Citations
) -> list[str]:
    analysis = record.analysis
    study = analysis.study
    errors = "Standard errors came from the influence function"
    if study.groups is not None:
        errors += f", clustered by {named(study.groups)}"
        if analysis.method.small_sample_terms:
            errors += f", with small-sample terms after {cite(Source.BELL, in_sentence=True)}"
    sentences = [errors + ".", *_sites(every_time, "sites as clusters")]
    sentences += multiplicity
    if any(each.study.needs_proxies for each in every_time):
        sentences.append(f"The proxies were judged by their first-stage F {cite(Source.STAIGER)}.")
    if any(parameters(each).widenings for each in every_time):
        sentences.append(
            f"As that F falls from {STRONG_F:.0f} to {WEAK_F:.0f}, the effect's interval widens to"
            f" take in the values that pass the test of {cite(Source.STOCK, in_sentence=True)}."
        )
    elif any(map(shows_weak_set, every_time)):
        test = cite(Source.STOCK, in_sentence=True)
        sentences.append(f"The interval that allows for weak proxies inverts the test of {test}.")
    sentences += _logistic_check(every_time)
    if record.comparator is not None:
        sentences.append(
            "The comparator estimate entered both proxies as covariates (method:"
            f" {verbatim(backend_name(record.comparator, plain=True))})."
        )
    if has_bounds(analysis) and any(map(has_events, every_time)):
        tightened = " the outcome less its prediction from baseline" * effect_bounds(analysis)[1]
        sentences.append(
            f"The bounds without proxies came from trimming{tightened} {cite(Source.LEE)},"
            f" with the interval of {cite(Source.IMBENS, in_sentence=True)}."
        )
    return sentences


def most_imputed(records: Sequence[Record]) -> Record:
    """Return the last time that has all the steps which the methods must describe."""
    return max(reversed(records), key=lambda record: len(record.analysis.fits))


def by_topic(
    records: Sequence[Record],
    multiplicity: Sequence[str],
    cite: Citations,
    beside: Sequence[Analysis] = (),
) -> list[list[str]]:
    """Describe a fit at its one time or at all its times, in sentences for each paragraph.

    What its tuning chose is given together with that of the other outcomes ``beside`` it.
    """
    record = most_imputed(records)
    analysis = record.analysis
    study = analysis.study
    software = "a version of proxcse that was not recorded"
    if study.provenance is not None:
        software = verbatim(study.provenance["versions"])
    every_time = [each.analysis for each in records]
    opening = [
        f"We estimated the conditional separable effect {cite(Source.STENSRUD)} with the"
        f" multiply robust proximal estimator of {cite(Source.PARK, in_sentence=True)}."
    ]
    if study.units is None:
        opening.append(f"The estimand is laid out after {cite(Source.ICH, in_sentence=True)}.")
    return [
        opening + _design(analysis, cite),
        _bridges(analysis, every_time, beside, cite),
        _weights(study, cite) + _missing(analysis, every_time, cite),
        [*_inference(record, every_time, multiplicity, cite), f"The fit was made with {software}."],
    ]


def with_references(paragraphs: Sequence[Sequence[str]], cite: Citations) -> list[Part]:
    """Return the methods, and the sources that they cite."""
    return [
        Heading("Methods"),
        *(" ".join(sentences) for sentences in paragraphs if sentences),
        Heading("References"),
        Items(list(map(verbatim, cite.references))),
    ]


def methods(record: Record, arguments: Arguments, others: Sequence[Record] = ()) -> list[Part]:
    """Describe this fit, or all the times in ``others``."""
    cite = Citations()
    multiplicity = [simultaneous_in_words("times")] * (len(others) > 1)
    return with_references(by_topic(others or [record], multiplicity, cite), cite)


def simultaneous_in_words(of: str) -> str:
    """Say how the intervals were made that hold for all the times, or all the rows."""
    return (
        f"The intervals for all {of} at once took their critical value from the largest"
        " standardised error in normal draws with the estimates' joint covariance."
    )


def _call(function: str, *arguments: str) -> str:
    lines = "\n".join(f"{line}," for each in arguments for line in each.splitlines())
    return f"{function}(\n{textwrap.indent(lines, '    ')}\n)"


def _fingerprint(study: Study) -> str:
    # A model of the visits also reads those that it only imputes from.
    digest = (study.landmark and study.landmark.source) or study.fingerprint
    if not digest:
        return ""
    return (
        f" The fingerprint of the analysed values is {verbatim(digest[:FINGERPRINT_DIGITS])}. The"
        " report of a rerun on the same data, in the same order, shows the same one."
    )


def _script(study: Study, provenance: Mapping[str, str]) -> tuple[str, str]:
    """Return the calls that made a fit, and what they call the table from which they start."""
    lines, table = ["import proxcse"], "visits" if imputes_courses(study) else "data"
    if study.landmark is not None:
        # Times may have been given as durations.
        lines.append("import pandas")
    lines.append("")
    model = _call("model = proxcse.ProxCSE", "...", provenance["model"])
    if study.formula is not None:
        method = "from_visits" if imputes_courses(study) else "from_formula"
        formula = provenance.get("formulas", repr(study.formula))
        model = _call(f"model = proxcse.ProxCSE.{method}", formula, table, provenance["model"])
    if study.landmark is not None and study.landmark.call is not None:
        table = "visits"
        lines.append(_call("data = proxcse.landmark", table, study.landmark.call))
    lines += [model, _call("res = model.fit", provenance["fit"])]
    if imputes_courses(study):
        keys = "[outcome][time]" if "formulas" in provenance else "[time]"
        lines.append(f"# res{keys} is the result at one of the times in at.")
    if "pooled" in provenance:
        lines.append(f"# proxcse.pool combined {provenance['pooled']} such fits.")
    return "\n".join(lines), table


def reproducing(record: Record, arguments: Arguments) -> list[Part]:
    """Give the calls that made the fit. This is the only section that holds code."""
    study = record.analysis.study
    parts: list[Part] = [Heading("Reproducing this analysis")]
    written = f"proxcse {__version__} wrote this report on {date.today().isoformat()}."
    if study.provenance is None:
        parts.append(f"{written} The fit's options were not recorded.")
        return parts + [Code(study.formula or "")] * bool(study.formula)
    code, table = _script(study, study.provenance)
    how = [
        "The calls below repeat the fit under the versions that Methods lists. Other versions may"
        " give other numbers."
    ]
    if study.formula is not None:
        how.append(f'First load the study\'s table under the name "{verbatim(table)}".')
    if study.landmark is not None and not imputes_courses(study) and study.landmark.call is None:
        how.append("That table came from proxcse.landmark.")
    how.append(
        "Results hold no tables or functions, so replace any ellipsis with the one that was used."
    )
    return [*parts, written + _fingerprint(study), " ".join(how), Code(code)]

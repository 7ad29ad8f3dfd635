"""The report's close: what this fit did, its sources, and how to repeat it."""

from __future__ import annotations

import textwrap

from ...core.caveats import all_named, named, verbatim
from ...core.records import Analysis, Record, Study
from ...core.version import __version__
from ...diagnostics.averages import is_eased, term_shares
from ...inference.agreement import has_logistic_weights
from ...inference.bounds import effect_bounds, has_bounds
from ...inference.estimates import parameters
from ..plain_names import split_outside_brackets
from ..render.document import Code, Heading, Items, Part
from ..summary import backend_name
from .arguments import Arguments

# Each source, by the words that cite it.
_SOURCES = {
    "Bell and McCaffrey": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard"
    " errors for linear regression with multi-stage samples. Survey Methodology, 28, 169-181.",
    "Ghassami": "Ghassami, A., Ying, A., Shpitser, I. and Tchetgen Tchetgen, E. J. (2022). Minimax"
    " kernel machine learning for a class of doubly robust functionals with application to proximal"
    " causal inference. International Conference on Artificial Intelligence and Statistics.",
    "Imbens and Manski": "Imbens, G. W. and Manski, C. F. (2004). Confidence intervals for"
    " partially identified parameters. Econometrica, 72, 1845-1857.",
    "Lee, 2009": "Lee, D. S. (2009). Training, wages, and sample selection: estimating sharp bounds"
    " on treatment effects. Review of Economic Studies, 76, 1071-1102.",
    "Mastouri": "Mastouri, A. and others (2021). Proximal causal learning with kernels: two-stage"
    " estimation and moment restriction. International Conference on Machine Learning, 7512-7523.",
    "Park, Stensrud": "Park, C., Stensrud, M. J. and Tchetgen Tchetgen, E. J. (2026). Proximal"
    " causal inference for conditional separable effects. Journal of the Royal Statistical"
    " Society, Series B.",
    "Stensrud and others": "Stensrud, M. J., Robins, J. M., Sarvet, A., Tchetgen Tchetgen, E. J."
    " and Young, J. G. (2023). Conditional separable effects. Journal of the American Statistical"
    " Association, 118, 2671-2683.",
    "Ye and others": "Ye, T., Shao, J., Yi, Y. and Zhao, Q. (2023). Toward better practice of"
    " covariate adjustment in analyzing randomized clinical trials. Journal of the American"
    " Statistical Association, 118, 2370-2382.",
}
_BACKENDS = {
    "pmmr": "by kernel moment restriction (Mastouri and others, 2021)",
    "minimax": "by minimax kernel learning (Ghassami and others, 2022)",
    "pmmr-paper": "by the kernel procedure of the method's authors",
    "linear": "as linear functions",
}
_LINKS = {"linear-logit": "with a logistic link", "linear-exp": "with an exponential link"}


def _how(backend: str, is_weight: bool) -> str:
    if backend in _LINKS:
        return _BACKENDS["linear"] + f" {_LINKS[backend]}" * is_weight
    return _BACKENDS.get(backend, f"by the analyst's own method, {verbatim(backend)}")


def _design(analysis: Analysis) -> list[str]:
    study, trial = analysis.study, analysis.fits[0].trial
    if not study.randomized:
        return ["It allowed the treatment to depend on the covariates and the hidden cause."]
    sentences = ["It took every patient to have had the same chance of treatment."]
    if study.strata:
        sentences = [
            f"The randomization was stratified by {all_named(study.strata)}, and each arm was"
            " weighted to the strata of the whole trial."
        ]
    if trial is None:
        return sentences
    if analysis.is_adjusted:
        sentences.append(
            f"Among all {len(trial.weights):,} randomized patients, each arm was weighted by raking"
            f" {'part of the way ' * is_eased(analysis)}to the whole trial's means of the proxies"
            " and the baseline covariates."
        )
    return [*sentences, "Standard errors allowed for that balance (Ye and others, 2023)."]


def _bridges(analysis: Analysis) -> list[str]:
    ways: list[dict[str, None]] = [{}, {}]
    for bridge, backend in analysis.method.backends.items():
        is_weight = bridge.startswith("q")
        ways[is_weight][_how(backend, is_weight)] = None
    models, weights = (" or ".join(each) for each in ways)
    sentences = [
        "The outcome models and the weights, which are called bridge functions, were fitted"
        f" {models}."
        if models == weights
        else f"Of the bridge functions, the outcome models were fitted {models}, and the"
        f" weights {weights}."
    ]
    shares = term_shares(analysis)
    if shares is not None:
        usual = [name for name, share in shares.items() if share >= 0.5]
        most = " in most fits" * any(share < 1 for share in shares.values())
        found = (
            f"chose these{most}: {'; '.join(map(named, usual))}" if usual else f"chose none{most}"
        )
        sentences.append(
            "The kernel fits had a linear trend, and a search for curves, steps and products to add"
            f" to it {found}."
        )
    method, n_repeats = analysis.method, len(analysis.fits[0].scores)
    if method.n_folds == 1:
        return [*sentences, "The sample was not split."]
    repeats = f", taking the {method.aggregate} of {n_repeats} splits" * (n_repeats > 1)
    return [*sentences, f"The bridges were cross-fitted in {method.n_folds} folds{repeats}."]


def _weights(study: Study) -> list[str]:
    if study.weights is None:
        return []
    censoring = (study.landmark or {}).get("censoring")
    if not censoring:
        return [
            f"The analysis was weighted ({named(study.weights)}), and took the weights as known."
        ]
    model = (
        "a Kaplan-Meier curve"
        if censoring in ("1", "~1")
        else f"Kaplan-Meier curves within {named(censoring)}"
    )
    if censoring.startswith("~") and censoring != "~1":
        terms = [term.strip() for term in split_outside_brackets(censoring[1:], "+")]
        model = f"a Cox model in {all_named(terms)}"
    return [
        "Patients were weighted by the inverse of their chance of remaining uncensored, from"
        f" {model}. Those weights were treated as known."
    ]


def _missing(analysis: Analysis) -> list[str]:
    study, count = analysis.study, len(analysis.fits)
    dropped = sum(study.flow["dropped"].values()) if study.flow else 0
    sentences = [f"Patients who lacked a needed value ({dropped:,}) were dropped."] * bool(dropped)
    if count == 1:
        return sentences
    pooled = f"The fits of {count} imputed data sets were pooled by Rubin's rules."
    if study.provenance is None or "pooled" in study.provenance:
        return [*sentences, pooled]
    sentences.append(
        "Missing values were imputed within each arm by chained equations with predictive mean"
        " matching."
    )
    if study.auxiliary:
        sentences.append(f"The imputation also used {all_named(study.auxiliary)}.")
    return [*sentences, pooled]


def _inference(record: Record) -> list[str]:
    analysis = record.analysis
    study = analysis.study
    errors = "Standard errors came from the influence function"
    if study.groups is not None:
        errors += f", clustered by {named(study.groups)}"
        if parameters(analysis).small_sample_terms:
            errors += ", with small-sample terms after Bell and McCaffrey (2002)"
    sentences = [errors + "."]
    if has_logistic_weights(analysis):
        sentences.append(
            "As a check, the identification formulas were fitted with logistic weights."
        )
    if record.comparator is not None:
        sentences.append(
            "The conventional estimate entered both proxies as covariates (method:"
            f" {verbatim(backend_name(record.comparator, plain=True))})."
        )
    if has_bounds(analysis):
        tightened = " the outcome less its prediction from baseline" * effect_bounds(analysis)[1]
        sentences.append(
            f"The bounds on the survivor effect came from trimming{tightened} (Lee, 2009), with the"
            " interval of Imbens and Manski (2004)."
        )
    return sentences


def methods(record: Record, arguments: Arguments) -> list[Part]:
    """Describe this fit, and list the sources that the description cites."""
    analysis = record.analysis
    study = analysis.study
    software = "an earlier release of proxcse, which did not record its version"
    if study.provenance is not None:
        software = verbatim(study.provenance["versions"])
    text = " ".join(
        [
            "We estimated the conditional separable effect (Stensrud and others, 2023) with the"
            " multiply robust proximal estimator of Park, Stensrud and Tchetgen Tchetgen (2026).",
            *_design(analysis),
            *_bridges(analysis),
            *_weights(study),
            *_missing(analysis),
            *_inference(record),
            f"The fit was made with {software}.",
        ]
    )
    cited = [source for words, source in _SOURCES.items() if words in text]
    return [Heading("Methods"), text, Heading("References"), Items(cited)]


def _call(function: str, *arguments: str) -> str:
    lines = "\n".join(f"{line}," for each in arguments for line in each.splitlines())
    return f"{function}(\n{textwrap.indent(lines, '    ')}\n)"


def reproducing(record: Record, arguments: Arguments) -> list[Part]:
    """Give the calls that made the fit. This is the only section that holds code."""
    study = record.analysis.study
    provenance = study.provenance
    parts: list[Part] = [Heading("Reproducing this analysis")]
    written = f"proxcse {__version__} wrote this report."
    if provenance is None:
        parts.append(f"{written} The release that made the fit did not record its options.")
        return parts + [Code(study.formula or "")] * bool(study.formula)
    model = _call("model = proxcse.ProxCSE", "...", provenance["model"])
    if study.formula is not None:
        model = _call(
            "model = proxcse.ProxCSE.from_formula", repr(study.formula), "data", provenance["model"]
        )
    code = f"import proxcse\n\n{model}\n{_call('res = model.fit', provenance['fit'])}"
    if "pooled" in provenance:
        code += f"\n# proxcse.pool combined {provenance['pooled']} such fits."
    unrecorded = " An ellipsis stands for data or an object that results do not hold." * (
        "..." in code
    )
    source = " proxcse.landmark built the data." * (study.landmark is not None)
    return [*parts, f"{written}{source} These calls made the fit.{unrecorded}", Code(code)]

"""How to switch off each of the default's rules. This reaches into the package's internals."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

from proxcse import PMMR
from proxcse.adaptive import trend
from proxcse.adaptive.terms import working_columns
from proxcse.adaptive.terms.basis_functions import Hinge, Power, Step
from proxcse.adaptive.terms.candidates import Candidates
from proxcse.adaptive.terms.forward_selection import Search
from proxcse.adaptive.terms.least_squares import Regression
from proxcse.adaptive.terms.selection import _Chooser
from proxcse.adaptive.tuning import TUNING
from proxcse.core.linalg import whitener
from proxcse.estimator import corrections


@dataclass(frozen=True)
class Switch:
    """Other ``settings``, or a ``patch`` as (owner, attribute, replacement).

    ``stage`` is the first that it can change: "columns", "search" or "bridges".
    """

    stage: str
    settings: dict = field(default_factory=dict)
    patch: tuple = ()
    backend: object = "pmmr"

    @contextmanager
    def applied(self):
        with ExitStack() as stack:
            # The record is frozen, so this goes behind its back.
            stack.enter_context(mock.patch.dict(vars(TUNING), self.settings))
            if self.patch:
                stack.enter_context(mock.patch.object(*self.patch))
            yield


def _setting(stage, **settings):
    assert settings.keys() <= vars(TUNING).keys()
    return Switch(stage, settings)


def _patch(stage, owner, name, change):
    """``change`` takes the original function, and then its arguments."""
    original = getattr(owner, name)
    return Switch(stage, patch=(owner, name, lambda *args: change(original, *args)))


def _without(is_unwanted):
    """Let some terms never pass, which leaves the thresholds of the others as they were."""

    def thresholds(original, search, terms):
        return np.where([is_unwanted(term) for term in terms], np.inf, original(search, terms))

    return _patch("search", Search, "_thresholds", thresholds)


def _init(change):
    def init(original, search, *args):
        original(search, *args)
        change(search, *args)

    return _patch("search", Search, "__init__", init)


def _no_second(search, regressions, *others):
    if len(others) == 4:
        search._regressions = []


def _no_arm(search, regressions, *others):
    if len(others) == 3:
        search._regressions = [r for r in search._regressions if r is not regressions[-1]]


def _no_proxies(search, *others):
    search._factors = [f for f in search._factors if f.column not in search._proxies]


def _no_scored(search, *others):
    search._factors = list(dict.fromkeys(Power(f.column) for f in search._factors))


def _any_term(original, terms, proxies):
    others = [term for term in terms if proxies.isdisjoint(term.columns)]
    both = dict.fromkeys(original(terms, proxies) + original(others, proxies))
    return list(both)[: TUNING.most_kernel_covariates]


def _one_at_a_time(original, values):
    return np.diag([original(each[None])[0, 0] for each in values])


def _same_for_all(original, values):
    """Give every term the penalty of a normal column."""
    return whitener(values - values.mean(axis=1, keepdims=True)) * (values.shape[1] / 3) ** 0.5


SWITCHES = {
    "taming": _setting("columns", fence_sds=1e9),
    "fences at least 3 SDs out": _setting("columns", fence_sds=0.0),
    "more rows beyond a fence in a large study": _setting("columns", rows_beyond_a_fence=0.0),
    "a logarithm beyond the fence": _setting("columns", tail_unit=1e-12),
    "normal scores": _setting("columns", skewed_below=-1.0),
    "residuals of collinear variables": _setting("columns", collinear_above=1.0),
    "taming derived columns": _patch(
        "columns", working_columns, "_Residuals", lambda original, *args: original(*args[:4])
    ),
    "a proxy's scores": _patch("search", _Chooser, "_proxy_forms", lambda _, s, b: s._lines(b)),
    "the prognosis": _setting("search", fewest_prognosis_columns=np.inf),
    "the propensity": _patch("search", _Chooser, "_propensity_slopes", lambda *_: {}),
    "cubes": _without(lambda term: isinstance(term, Power) and term.exponent == 3),
    "steps": _without(lambda term: isinstance(term, Step)),
    "hinges": _without(lambda term: isinstance(term, Hinge)),
    "refining a step's cut": _patch("search", Candidates, "near", lambda _, own, step: [step]),
    "finer cuts for a shortlist": _setting("search", fine_groups=7),
    "products": _patch("search", Search, "_leading_products", lambda *_: []),
    "products of three": _setting("search", most_columns_in_a_term=2),
    "products with a proxy": _init(_no_proxies),
    "scores in products": _init(_no_scored),
    "several rounds": _setting("search", rounds=1),
    "a limit on shortlisted columns": _setting("search", shortlisted_columns=1000),
    "several leaders are checked": _setting("search", checked_leaders=1),
    "stricter for cuts than curves": _setting("search", powers_per_column=6, cuts_per_column=6),
    "more false terms in a large study": _setting("search", survivors_per_false_term=30_000),
    "the second search": _init(_no_second),
    "the arm as evidence": _init(_no_arm),
    "at most 40 terms": _setting("search", most_terms=1000),
    "sandwich tests": _patch(
        "search", Regression, "robust_evidence", lambda _, own, term: own.evidence([term])[0]
    ),
    "no term on one row": _setting("search", largest_own_leverage=1 - 1e-9),
    "the trend's penalty": _setting("bridges", penalty_rows=1e-4),
    "uncorrelated terms": _patch("bridges", trend, "penalty_scaling", _one_at_a_time),
    "more penalty on a rare level": _patch("bridges", trend, "penalty_scaling", _same_for_all),
    "the outcome's link": _setting("bridges", link_fades_between=(-2.0, -1.0)),
    "no link far from the ends": _setting("bridges", link_fades_between=(1e8, 1e9)),
    "no link beside a possible line": _setting("bridges", link_rises_between=(-2.0, -1.0)),
    "the weights' links": _setting("bridges", weight_ceiling=0.0),
    "a link yields to a better line": _setting("bridges", link_yields_between=(1e8, 1e9)),
    "weights' links only in doubt": _setting("bridges", doubt_rises_between=(-2.0, -1.0)),
    "room beyond a long tail": _setting("bridges", tail_reach=0.0),
    "a ceiling on the weights' links": _setting("bridges", weight_ceiling=1e4),
    "the kernel": Switch("bridges", backend=PMMR(penalties=1000.0)),
    "modifiers alone in the kernel": _patch("bridges", trend, "_kernel_covariates", _any_term),
    "at most 4 covariates in the kernel": _setting("bridges", most_kernel_covariates=1000),
    "12 centres a coordinate": _setting("bridges", centres_per_coordinate=1000),
    "a free adversary judges the risk": _setting("bridges", metric_penalty=1.0),
    "phasing the kernel in": _setting("bridges", full_kernel_gain=1e-9),
    "a kernel's noise counts": _setting("bridges", noise_share=0.0),
    "leverage in the variance": Switch("bridges", patch=(corrections, "LEVERAGE_POWER", 0.0)),
}

"""What to say about an estimate that a few rows, or the seed, could change."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from ...core.caveats import Caveat, verbatim
from ...core.records import Analysis, Record
from ...inference.estimates import monte_carlo_error, parameters
from ..influence import influential_rows

# The shares of the variance that one, two and three rows may carry.
_MOST_SHARES = (0.25, 0.4, 0.5)
# These three are in standard errors. The last is the rule of White, Royston and Wood (2011).
_LARGEST_CHANGE = 1.0
_LARGEST_MONTE_CARLO_ERROR = 0.25
_SMALL_MONTE_CARLO_ERROR = 0.1
# How much other imputations may move the standard error itself, as a share of it.
_SMALL_CHANGE_IN_SE = 0.05


def few_rows(record: Record) -> list[Caveat]:
    """Warn when up to three rows carry much of the variance, or one moves the estimate far."""
    rows = influential_rows(record.analysis)
    se = parameters(record.analysis).se[0]
    by_share = sorted(rows, key=lambda row: -row.share)
    totals = np.cumsum([row.share for row in by_share])
    too_much = [total > most for total, most in zip(totals, _MOST_SHARES, strict=False)]
    culprits = by_share[: too_much.index(True) + 1] if any(too_much) else []
    culprits += [
        row for row in rows[:3] if abs(row.change) > _LARGEST_CHANGE * se and row not in culprits
    ]
    if not culprits:
        return []
    labels = record.index[[row.position for row in culprits]].tolist()
    described = "; ".join(
        f"row {verbatim(repr(label))}{f' ({row.unusual})' if row.unusual else ''}"
        f" carries {row.share:.0%}, and cse would change by about {row.change:+.2g} without it"
        for label, row in zip(labels, culprits, strict=True)
    )
    return [
        Caveat.fact(
            "few rows",
            f"Unstable fit: {sum(row.share for row in culprits):.0%} of the effect's variance comes"
            f" from {len(culprits)} of the patients. Leaving one out can move the effect by about"
            f" {max(abs(row.change) for row in culprits):.2g}.",
            "Check for errors in the data, and report the estimate with and without such rows. See"
            " diagnostics.influential.",
            who=f"Of that variance, {described}.",
        )
    ]


def seed_matters(analysis: Analysis) -> list[Caveat]:
    """Warn when another seed would give a noticeably different estimate."""
    return _seed_caveats(analysis, _LARGEST_MONTE_CARLO_ERROR, "Unstable fit: the seed matters. ")


def imputation_noise(analysis: Analysis) -> list[Caveat]:
    """Note an error from the imputations that is too small for a warning, but worth removing."""
    if len(analysis.fits) == 1 or seed_matters(analysis):
        return []
    return _seed_caveats(analysis, _SMALL_MONTE_CARLO_ERROR, "")


def _seed_caveats(analysis: Analysis, limit: float, lead: str) -> list[Caveat]:
    error, se = monte_carlo_error(analysis), parameters(analysis).se[0]
    if not error > limit * se:
        return []
    if len(analysis.fits) > 1:
        option, count = "n_imputations", len(analysis.fits)
        needed = _enough_imputations(parameters(analysis).missing_information[0], count)
    else:
        option, count = "n_repeats", len(analysis.fits[0].scores)
        needed = count * (error / se / _SMALL_MONTE_CARLO_ERROR) ** 2
    size = f"{error:.2g}, or {error / se:.2f} standard errors"
    return [
        Caveat(
            "seed",
            f"{lead}The Monte Carlo error of cse is {size}. Raise {option} from {count} to about"
            f" {10 * int(np.ceil(needed / 10))}.",
            f"{lead}Other random draws would move the effect by about {size}.",
        )
    ]


def _enough_imputations(fmi: float, count: int) -> float:
    """Return how many imputations make the Monte Carlo errors of the estimate and its SE small.

    In standard errors, those are sqrt(FMI / m) and FMI / sqrt(2 (m - 1)). As von Hippel (2020)
    advises, the FMI is taken at its upper 95% limit, since ``count`` imputations measure it poorly.
    """
    upper = float(expit(logit(min(fmi, 1.0)) + 1.96 * np.sqrt(2 / count)))
    return max(upper / _SMALL_MONTE_CARLO_ERROR**2, 1 + (upper / _SMALL_CHANGE_IN_SE) ** 2 / 2)


def outside_range(analysis: Analysis) -> list[Caveat]:
    """Warn of a mean that lies beyond every observed outcome."""
    ranges = [table["survivors"] for table in analysis.tables("outcome_range")]
    if not ranges:
        return []
    low = min(each["min"] for each in ranges)
    high = max(each["max"] for each in ranges)
    slack = 1e-9 * (high - low)
    means = zip(("psi_1", "psi_0"), parameters(analysis).values[1:3], strict=True)
    return [
        Caveat(
            "outside the range",
            f"Unstable fit: {name} is {value:.4g}, outside the range of the observed outcomes, so"
            " the bridges extrapolate. Use fewer covariates or stronger proxies.",
            f"Unstable fit: an estimated mean, {value:.4g}, lies outside the range of the observed"
            " outcomes.",
        )
        for name, value in means
        if value < low - slack or value > high + slack
    ]


def constant_arm(analysis: Analysis) -> list[Caveat]:
    """Warn of an arm whose survivors all have one outcome, so that its mean seems certain."""
    study, found = analysis.study, []
    for name, arm in (("reference", study.a_d), ("other", 1 - study.a_d)):
        rows = [table[name] for table in analysis.tables("outcome_range") if name in table]
        if rows and all(row["min"] == row["max"] for row in rows):
            count = int(rows[0]["n"])
            # The exact one-sided limit for a share of which no case was seen.
            unseen = 1 - 0.05 ** (1 / count)
            fact = (
                f"Unstable fit: {study.outcome_name} is {rows[0]['min']:.4g} for all"
                f" {count:,} survivors under {study.arm_name(arm)}. Their mean"
                f" seems certain, though up to {unseen:.0%} of such patients could have another"
                " value. The effect's interval does not allow for that."
            )
            remedy = "Report the counts, and do not rely on the interval."
            found.append(Caveat.fact("constant outcome", fact, remedy))
    return found


def fitted_in_sample(record: Record) -> list[Caveat]:
    """Warn of a backend whose standard errors need cross-fitting, but had none."""
    found = []
    for analysis in (record.analysis, record.comparator):
        if analysis is None or analysis.method.n_folds > 1:
            continue
        method = analysis.method
        found += [
            Caveat(
                "not split",
                f"Unstable fit: {name} was fitted without splitting, which the standard error of"
                f" {'cse' if method.proximal else 'the comparator'} does not allow for. Unless"
                " that backend has few parameters, the interval may be too narrow. Pass n_folds=5.",
                "Unstable fit: a flexible model was fitted without splitting the sample, so the"
                f" interval of the {'effect' if method.proximal else 'comparator'} may"
                " be too narrow.",
            )
            for name in method.needs_splitting
        ]
    return found

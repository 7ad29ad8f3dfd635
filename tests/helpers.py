"""Shortcuts shared by the tests."""

import re
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from proxcse import Backend, ProxCSE
from proxcse.core.linearised import Linearised
from proxcse.report.words import Words

FORMULA = "Y ~ A | W | Z | X0 + XT"
ROOT = Path(__file__).parents[1]
FIXTURES = Path(__file__).parent / "fixtures"


def model(data, formula=FORMULA, event="D", **options):
    return ProxCSE.from_formula(formula, data, event, **{"eval_env": 1, **options})


def quick(data, formula=FORMULA, event="D", **options):
    """Return a linear fit, which is exact: it has no splits, and by default no imputations."""
    options = {"eval_env": 2, "missing": "drop", **options}
    return model(data, formula, event, **options).fit("linear", comparator=False)


def with_more_proxies(data):
    """Add Z2, Z3 and W2. They share a second hidden cause, so a W of two columns is sound."""
    second, *noise = np.random.default_rng(0).standard_normal((4, len(data)))
    return data.assign(
        Z2=data["Z"] + second + noise[0] / 2,
        Z3=data["Z"] - second + noise[1] / 2,
        W2=data["W"] + second + noise[2] / 2,
    )


def assert_same(first, second, tolerance=1e-8):
    np.testing.assert_allclose(first.params, second.params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(first.bse, second.bse, rtol=tolerance, atol=tolerance)


def flat(results):
    """Return the text summary without its line breaks."""
    shown = results.summary() if hasattr(results, "summary") else results
    return " ".join(str(shown).split())


def described(results):
    """Return the summary's description of the model, by label."""
    return dict(results.summary().tables[0].data)


@contextmanager
def warns(code, category=UserWarning, match=""):
    """Assert that the block warns with this code. Any other warning is raised again.

    The list that it gives has those warnings once the block ends, so ``str(found[0])`` is a text.
    Where the words are the point, one of them must also ``match``.
    """
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield found
    raised = [(getattr(each.message, "code", None), each.category.__name__) for each in caught]
    found += [
        each.message
        for each in caught
        if getattr(each.message, "code", None) == code and issubclass(each.category, category)
    ]
    assert found, f"No {category.__name__} had the code {code!r}. The warnings were {raised}."
    assert any(re.search(match, str(each)) for each in found), f"{match!r} is not in {found}."
    for each in caught:
        if each.message not in found:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def codes(results):
    """Return the codes of the caveats that the summary of results, or of any table, shows."""
    shown, notes = set(), Words.notes

    def watched(words, caveats):
        caveats = list(caveats)
        shown.update(each.code for each in caveats if notes(words, [each]))
        return notes(words, caveats)

    with mock.patch.object(Words, "notes", watched):
        results.summary()
    return shown


def lose_the_logistic_refit(monkeypatch):
    """Leave it unknown, as older files may, and as weights that imply no survivors do."""
    monkeypatch.setattr(
        "proxcse.fitting.parametric_checks._logistic_refits",
        lambda sample: [Linearised.unknown("logistic treatment", len(sample))],
    )


class Fixed(Backend):
    """Answers every equation with the same function."""

    def __init__(self, function):
        self.function = function

    def solve(self, equation, rng):
        return self.function


class Constant(Backend):
    """A bridge that ignores its inputs, and so is wrong."""

    default_folds = 1

    def solve(self, equation, rng):
        level = equation.target.sum() / equation.multiplier.sum()
        return lambda inputs: np.full(len(inputs), level)


def trial(n=400, seed=0, dying=True, z_slope=1.0, chance=0.5):
    """Return a trial with an effect of 1, its hidden cause U, and four strata."""
    rng = np.random.default_rng(seed)
    u, x, *noise = rng.standard_normal((6, n))
    stratum = np.arange(n) % 4
    arm = 1 * (rng.random(n) < np.resize(chance, 4)[stratum])
    dead = dying & (u + noise[3] + 0.6 * arm < -0.8)
    return pd.DataFrame(
        {
            "Y": np.where(dead, np.nan, arm + u + x / 2 + stratum / 3 + noise[0] / 2),
            "A": arm,
            "D": 1.0 * dead,
            "W": u + x / 3 + noise[1] * 0.8,
            "Z": z_slope * u + noise[2],
            "X": x,
            "U": u,
            "stratum": stratum,
        }
    )


def trial_model(data, formula="Y ~ A | W | Z | X", **options):
    """Return a model that drops rows with gaps unless told otherwise, as ``quick`` does."""
    usual = {"design": "randomized", "eval_env": 2, "missing": "drop"}
    return model(data, formula, **usual | options)


DAYS = [90, 180, 365]
TABLES = {"id": "id", "time": "day", "followup": "end", "status": "died", "window": 20}


def visit_study(n=500, seed=0, leaving=0.0, missing=0.0, dying=True):
    """Return visits with an effect of 3. Patients leave after a low score, or just miss a visit."""
    rng = np.random.default_rng(seed)
    hidden, course, z, age, own = rng.standard_normal((5, n))
    arm = rng.integers(2, size=n)
    death = np.ceil(rng.exponential(1000 * np.exp(0.3 * arm - 0.5 * hidden))) if dying else np.inf
    end = np.minimum(np.full(n, 400.0), death)
    fixed = {
        "id": np.arange(n),
        "arm": arm,
        "z": hidden + z / 2,
        "age": age,
        "site": np.arange(n) % 25,
    }
    rows = [pd.DataFrame(fixed | {"day": 0, "qol": 50 + 8 * hidden + 4 * own, "hb": own})]
    for day in DAYS:
        score = 55 + 8 * hidden + 3 * arm + 7 * course + 3 * rng.standard_normal(n)
        visit = {
            "day": day + rng.integers(-10, 11, n),
            "qol": score,
            "hb": rng.standard_normal(n) - arm,
        }
        seen = (visit["day"] <= end) & (rng.random(n) >= missing)
        rows.append(pd.DataFrame(fixed | visit)[seen])
        leaves = seen & (score < 52) & (rng.random(n) < leaving * (1 + arm) / 2) & (day < 365)
        end = np.where(leaves, np.minimum(end, day + 30), end)
    visits = pd.concat(rows, ignore_index=True)
    return visits.assign(end=end[visits["id"]], died=(end == death)[visits["id"]])


def visit_model(visits, formula="qol ~ arm | qol_0 | z | age", **options):
    options = {"at": DAYS, "design": "randomized"} | TABLES | options
    return ProxCSE.from_visits(formula, visits, **options)

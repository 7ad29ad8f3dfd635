"""The specification test, and the warning for a term that biases the estimate."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import Backend, Linear, MisspecificationWarning, load_results

from helpers import Constant, codes, flat, model, quick, warns

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")


def study(term, in_treatment=0.8, in_outcome=1.5, n=2000, seed=0):
    """Return a study with an effect of 1, and a term of the covariates or the hidden cause."""
    rng = np.random.default_rng(seed)
    u, w, z, noise, age, *others = rng.standard_normal((9, n))
    data = pd.DataFrame({f"X0_{j}": column for j, column in enumerate(others)})
    data = data.assign(age=age, sex=rng.choice(["f", "m"], n), W=u + w / 2, Z=u + z / 2, u=u)
    shared = np.asarray(term(data))
    arm = 1 * (rng.random(n) < expit(0.3 * u + in_treatment * shared))
    return data.assign(A=arm, D=rng.random(n) < 0.25, Y=arm + u + in_outcome * shared + noise)


FORMULA = "Y ~ A | W | Z | age + sex + X0"
TERMS = {
    "curve": (lambda d: (d["age"] ** 2 - 1) / 2, r"age\^2"),
    "step": (lambda d: 2 * (d["age"] > 0.57) - 0.5, r"step\(age > 0\.[56]\d*\)"),
    "product": (lambda d: d["age"] * ((d["sex"] == "m") - 0.5), r"(sex\[T.m\] \* age|age \* sex)"),
    "hidden curve": (lambda d: (d["u"] ** 2 - 1) / 2, r"W\^2"),
    "hidden product": (lambda d: d["u"] * d["age"] / 2, r"age \* W"),
}


@pytest.mark.parametrize("a_d", [0, 1])
@pytest.mark.parametrize(("term", "name"), TERMS.values(), ids=TERMS)
def test_the_warning_names_the_term_and_its_advice_removes_the_bias(term, name, a_d):
    data = study(term)
    with warns("confounding term", MisspecificationWarning, match=name) as caught:
        results = quick(data, FORMULA, a_d=a_d)
    (text,) = map(str, caught)
    assert text in flat(results)

    bias = float(re.search(r"by about (\S+),", text)[1])
    advice = re.search(
        r"(?:Add|Compute) (.+?) (?:to the formula's cov|(?:to .*? )?and (.+?) (to|as))", text
    )
    first, second = advice[1], advice[2]
    if "Compute" in text:
        data = data.assign(
            WX=data.eval(first.replace(":", "*")), ZX=data.eval(second.replace(":", "*"))
        )
        first, second = "WX", "ZX"
    mended = f"{FORMULA} + {first}"
    if second:
        mended = FORMULA.replace("W | Z", f"W + {first} | Z + {second}")
    with warnings.catch_warnings():
        warnings.simplefilter("error", MisspecificationWarning)
        refitted = quick(data, mended, a_d=a_d)
    assert abs(refitted.params["cse"] - 1) < 3 * refitted.bse["cse"]
    assert results.params["cse"] - refitted.params["cse"] == pytest.approx(bias, rel=0.25)


@pytest.mark.parametrize("name", ["age (years)", "age: entry[1]"])
def test_the_advice_can_be_typed_whatever_the_columns_name(name):
    data = study(TERMS["curve"][0]).rename(columns={"age": name})
    formula = FORMULA.replace("age", f'Q("{name}")')
    with warns("confounding term", MisspecificationWarning) as caught:
        quick(data, formula)
    advice = re.search("Add (.+) to the formula's cov", str(caught[0]))[1]
    refitted = quick(data, f"{formula} + {advice}")
    assert abs(refitted.params["cse"] - 1) < 3 * refitted.bse["cse"]


@pytest.mark.parametrize(("sizes", "bridge"), [((0, 1.5), "h1"), ((0.8, 0), "q0")])
def test_a_one_sided_misfit_is_only_a_note(sizes, bridge):
    with warnings.catch_warnings():
        warnings.simplefilter("error", MisspecificationWarning)
        results = quick(study(TERMS["curve"][0], *sizes), FORMULA)
    assert "misfit" in codes(results)
    assert f"{bridge} misses age^2" in flat(results)
    row = results.diagnostics.specification.loc[bridge]
    assert (row["term"], row["pvalue"] < 1e-4) == ("age^2", True)


def test_the_statistic_is_the_score_test_of_least_squares():
    data = study(lambda d: 4 * np.tanh(d["age"] / 2) ** 2, 0, n=600)
    data["age"] = np.tanh(data["age"] / 2)
    table = model(data, "Y ~ A | W | Z | age").fit("linear").comparator.diagnostics.specification
    rows = data.query("A == 1 and not D")
    x = np.column_stack([np.ones(len(rows)), rows[["W", "Z", "age"]]])
    residual, square = (
        v - x @ np.linalg.lstsq(x, v, rcond=None)[0] for v in (rows["Y"], rows["age"] ** 2)
    )
    variance = max((square**2) @ residual**2, square @ square * np.mean(residual**2))
    assert table.loc["h1", "term"] == "age^2"
    expected = (square @ residual) ** 2 / variance * (1 - 4 / len(rows))
    assert table.loc["h1", "statistic"] == pytest.approx(expected)


class Own(Backend):
    def solve(self, equation, rng):
        return Linear().solve(equation, rng)


def test_a_users_backend_is_tested_and_the_result_is_saved(tmp_path):
    built = model(study(TERMS["curve"][0]), FORMULA)
    with warns("confounding term", MisspecificationWarning, match=r"age\^2"):
        results = built.fit(Own(), n_repeats=1, comparator=False)
    results.save(tmp_path / "fit")
    assert flat(load_results(tmp_path / "fit")) == flat(results)
    with warns("confounding term", MisspecificationWarning, match="term age .*fit a line"):
        model(study(lambda d: d["age"]), FORMULA).fit(Constant(), comparator=False)


def test_copies_in_clusters_are_not_evidence():
    data = study(lambda d: 0.3 * d["age"], n=250)
    copied = data.loc[data.index.repeat(10)].reset_index()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MisspecificationWarning)
        assert quick(copied, FORMULA).diagnostics.specification["pvalue"].max() < 0.01
    assert quick(copied, FORMULA, groups="index").diagnostics.specification["pvalue"].min() > 0.01


def test_the_statistics_do_not_depend_on_a_time_varying_covariates_origin(data):
    near, far = (
        model(data.assign(XT_1=data["XT_1"] + shift)).fit("linear", comparator=False)
        for shift in (0, 1e6)
    )
    np.testing.assert_allclose(
        far.diagnostics.specification["statistic"],
        near.diagnostics.specification["statistic"],
        rtol=1e-4,
    )

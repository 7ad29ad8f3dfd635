"""A ratio is right, or it is not shown."""

import math
import re

import numpy as np
import pytest
from numpy import log as ln
from scipy import stats

from proxcse import WeakProxyWarning, compare, joint
from proxcse.report.comparison import STYLES
from proxcse.storage.migrations.steps import STEPS
from proxcse.storage.values import SavedRecord

from helpers import codes, flat, model, quick, trial, warns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIMITS = ["estimate", "lower", "upper"]


def own_function(values):
    return np.log(values)


def fitted(data, outcome):
    data = data.assign(P=np.exp(data["Y"] / 4), B=np.exp(data["W"] / 4))
    names = {"ln": ln, "math": math, "numpy": np, "own_function": own_function, "k": 100}
    return quick(data, f"{outcome} ~ A | np.log(B) | Z | X0_1", eval_env=names)


def ratios(results, rows=("cse",)):
    return compare([results], rows=rows, exponentiate=True).summary_frame().loc["(1)"]


@pytest.mark.parametrize(
    "outcome",
    [
        "ln(P / B)",
        "I(-numpy.log10(B) + np.log10(P))",
        "I(np.log(P / B) / np.log(10))",
        "I(P.map(math.log2) - B.pipe(np.log2))",
        "np.log1p(P / B - 1)",
        "I(k * np.log(P / B))",
        "I(-np.log(P / B))",
        "I((np.log2(P) - np.log2(B)) * -3 / 2)",
    ],
)
def test_every_multiple_of_a_logarithm_gives_one_ratio(data, outcome):
    found, natural = fitted(data, outcome), fitted(data, "np.log(P / B)")
    expected = np.exp([natural.params["cse"], *natural.conf_int().loc["cse"]])
    np.testing.assert_allclose(ratios(found).loc["cse", LIMITS], expected, rtol=1e-5)
    np.testing.assert_allclose(ratios(found)["se"], expected[0] * natural.bse["cse"], rtol=1e-5)


def test_a_negated_logarithm_has_its_subgroups_and_no_sentence(data):
    negated, natural = fitted(data, "I(-np.log(P))"), fitted(data, "np.log(P)")
    frames = [
        each.effect_by("X0_1", bins=2, exponentiate=True).summary_frame()
        for each in (negated, natural)
    ]
    np.testing.assert_allclose(*frames, rtol=1e-3)
    assert "geometric" not in flat(negated.report())


@pytest.mark.parametrize(
    "outcome", ["np.arcsinh(P)", "own_function(P)", "I(np.log(P) * W)", "I(ln(P) - 2 * ln(B))"]
)
def test_another_transformation_is_refused(data, outcome):
    results = fitted(data, outcome)
    with pytest.raises(ValueError, match="neither binary nor"):
        compare([results], exponentiate=True)
    with pytest.raises(ValueError, match="neither binary nor"):
        results.effect_by("X0_1", exponentiate=True)


def test_a_plain_column_is_taken_at_its_word(clean):
    assert "taken to be a natural logarithm" in flat(compare([clean], exponentiate=True))


@pytest.mark.parametrize(
    ("outcome", "saved", "base"),
    [
        ("np.arcsinh(y)", np.e, None),
        ("I(-np.log(y))", np.e, 1 / np.e),
        ("I(100 * log(y))", None, np.exp(0.01)),
        ("I(np.log10(y) - np.log10(y_0))", 10.0, 10),
        ("common(y)", 10.0, 10),
    ],
)
def test_an_older_file_has_the_right_base(outcome, saved, base):
    fields = {"terms": {"Y": (outcome,)}, "variables": {"Y": ("y",)}, "log_base": saved}
    to_format_7 = STEPS[5]
    to_format_7({"analysis": SavedRecord("Analysis", {"study": SavedRecord("Study", fields)})})
    assert fields["log_base"] == pytest.approx(base)


@pytest.mark.parametrize("a_d", [0, 1])
def test_a_binary_outcome_gets_the_risk_ratio_of_its_two_by_two_table(a_d):
    data = trial(4000, dying=False).assign(Y=lambda rows: 1 * (rows["Y"] > 1.5), one=1)
    data["half"] = data.index // 4 % 2
    # Proxies that say nothing of the outcome leave the table's own numbers, but for chance.
    data["W"], data["Z"] = (
        np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], len(data)).T
    )
    options = {"design": "randomized", "a_d": a_d}
    results = model(data, "Y ~ A | W | Z | half", **options).fit("linear")
    by_half = results.effect_by("half", exponentiate=True).summary_frame()
    found = [ratios(results).loc["cse"], by_half.iloc[0], by_half.iloc[1]]
    for row, rows in zip(found, [data, *(g for _, g in data.groupby("half"))], strict=True):
        counts = rows.groupby("A")["Y"].agg(["sum", "size"])
        table = stats.contingency.relative_risk(*counts.loc[1], *counts.loc[0])
        expected = [table.relative_risk, *table.confidence_interval()]
        np.testing.assert_allclose(row[LIMITS], expected, rtol=0.02)
    assert ratios(results, ["psi_1"]).loc["psi_1", "estimate"] == results.params["psi_1"]
    text = flat(compare([results], style="journal", exponentiate=True))
    assert "(risk ratio)" in text
    assert "geometric" not in text


def test_an_arm_without_cases_has_no_risk_ratio():
    data = trial().assign(Y=lambda rows: (rows["Y"] > 0.5).mask(rows["D"] == 1).astype(float))
    data.loc[(data["stratum"] == 0) & (data["A"] == 1), "Y"] *= 0
    formula = "Y ~ A | W | Z | C(stratum)"
    by_level = quick(data, formula).effect_by("stratum", exponentiate=True)
    assert by_level.summary_frame()["estimate"].isna().tolist() == [True, False, False, False]
    assert "subgroup without ratio" in codes(by_level)
    with pytest.raises(ValueError, match="both means to be positive"):
        compare([quick(data.assign(Y=data["Y"] * data["A"]), formula)], exponentiate=True)


@pytest.fixture(scope="module")
def weak():
    data = trial(z_slope=0.05).assign(P=lambda rows: np.exp(rows["Y"]))
    return quick(data, "np.log(P) ~ A | W | Z | X", design="randomized")


@pytest.mark.parametrize("export", ["as_text", "as_html", "as_latex", "as_csv"])
def test_an_unbounded_interval_is_shown_in_words(weak, export):
    strong = quick(trial(), "Y ~ A | W | Z | X", design="randomized")
    assert np.isinf(weak.conf_int().loc["cse"]).all()
    tables = [compare([strong, weak], style=style, exponentiate=True) for style in STYLES]
    for table in [*tables, joint([strong, weak]).summary()]:
        text = getattr(table, export)()
        assert "unbounded" in text
        assert not re.search(r"\binf\b", text)
        assert "too narrow" in " ".join(text.split()) or table not in tables
    marked = tables[1].summary_frame().query("may_be_too_narrow").index.tolist()
    assert marked == [("(2)", f"psi_{1 - weak._record.analysis.study.a_d}")]


def test_what_cannot_allow_for_weak_proxies_says_so(weak):
    by_level = weak.effect_by("X", bins=2, exponentiate=True)
    assert by_level.summary_frame()["may_be_too_narrow"].all()
    assert "too narrow" in by_level.plot().get_title()
    binary = trial(z_slope=0.05).assign(Y=lambda rows: (rows["Y"] > 0) + 0 * rows["Y"])
    risks = quick(binary, "Y ~ A | W | Z | X", design="randomized")
    assert ratios(risks).loc["cse", "may_be_too_narrow"]
    for shown in (by_level, risks.ratio()):
        assert "marked * may be too narrow" in flat(shown)
    with warns("too narrow", WeakProxyWarning):
        risks.ratio().conf_int()

"""The formula language."""

import numpy as np
import pandas as pd
import pytest

from proxcse import MissingDataWarning, ProxCSE, compare, datasets

from helpers import FORMULA, assert_same, codes, described, flat, model, quick, warns


@pytest.mark.parametrize(
    ("rename", "formula", "options"),
    [
        ({}, "Y ~ A | W | Z | X0_1 + X0_2 | XT_1", {}),
        ({}, "Y ~ A | 0 + W | Z - 1 | X0 \n | XT", {}),
        ({"XT_1": "later"}, "Y ~ A | W | Z | X0 | later", {}),
        ({"XT_1": "later"}, "Y ~ A | W | Z | X0 + later", {"time_varying": ["later"]}),
        ({"XT_1": "XT.1", "X0_1": "X01"}, FORMULA, {}),
        ({"XT_1": "XT"}, FORMULA, {}),
        (
            {"W": "a|b", "Z": "x ~ (y", "Y": "my outcome"},
            """Q("my outcome") ~ A | Q("a|b") | Q('x ~ (y') | X0 + XT""",
            {},
        ),
        ({"W": "qualité", "Z": "µg"}, "Y ~ A | qualité | µg | X0 + XT", {}),
        ({"W": "C", "Z": "Q", "X0_1": "I"}, "Y ~ C(A) | I(C) | Q('Q') | I(I) + X0_2 + XT", {}),
        ({"W": "scale"}, "Y ~ A | scale(scale) | center(Z) | X0 + standardize(XT_1)", {}),
    ],
)
def test_spellings_of_one_model(data, clean, rename, formula, options):
    assert_same(quick(data.rename(columns=rename), formula, **options), clean)


def test_timing_comes_from_names_and_changes_the_estimate(data, clean):
    results = quick(data.rename(columns={"XT_1": "later"}), "Y ~ A | W | Z | X0 + later")
    roles = described(results)
    assert (roles["Baseline"], roles["Time-varying"]) == ("X0_1, X0_2, later", "none")
    assert abs(results.params["psi_0"] - clean.params["psi_0"]) > 1e-3
    roles = described(quick(data, "Y ~ A | W | Z | X0_1 + X0_1:XT"))
    assert (roles["Baseline"], roles["Time-varying"]) == ("X0_1", "X0_1:XT_1")


def test_no_covariates(data):
    assert_same(quick(data, "Y ~ A | W | Z"), quick(data, "Y ~ A | W | Z | 1"))


def test_logical_or(data):
    data["a"], data["b"] = 1.0 * (data["X0_1"] > 1), data["X0_2"] > 0
    expected = quick(data.assign(c=(data["a"] > 0) | data["b"]), "Y ~ A | W | Z | c")
    assert_same(quick(data, "Y ~ A | W | Z | I(a | b)"), expected)


def test_change_score(data, clean):
    data["final"] = data["Y"] + data["W"]
    assert_same(quick(data, "I(final - W) ~ A | W | Z | X0 + XT"), clean)
    assert "outcome reads Z" in codes(quick(data, "I(Y - Z) ~ A | W | Z"))


def test_text_is_a_category_in_one_block_and_a_number_in_another(data):
    formula, score = "I(Y - score) ~ A | W | Z | C(score)", data.index % 4
    assert_same(
        quick(data.assign(score=score.astype(str)), formula),
        quick(data.assign(score=score), formula),
    )


def test_the_callers_namespace(data, clean):
    C, Q, I, shift, own = 1, "q", np.eye, 3, data["X0_2"].to_numpy()  # noqa: E741, F841

    def double(values):
        return 2 * values

    def wrapper(formula, **options):
        return ProxCSE.from_formula(formula, data, "D", **options).fit("linear")

    formula = "Y ~ C(A) | double(W) | I(Z + shift + C) | Q('X0_1') + own + XT"
    assert_same(ProxCSE.from_formula(formula, data, "D").fit("linear"), clean)
    assert_same(wrapper(formula, eval_env=1), clean)
    assert_same(wrapper("Y ~ A | twice(W) | Z | X0 + XT", eval_env={"twice": double}), clean)
    with pytest.raises(ValueError, match="function 'double'.*eval_env=1"):
        wrapper(formula)


@pytest.mark.parametrize("term", ["center({})", "standardize({})", "bs({}, df=4)"])
def test_stateful_transforms_see_only_the_rows_in_use(data, term):
    formula = f"Y ~ A | W | Z | {term.format('X0_1')} | {term.format('XT_1')}"
    expected = model(data.iloc[5:], formula).fit(n_repeats=1, comparator=False)
    data.loc[data["D"] == 1, "XT_1"] = np.nan
    data.loc[:2, "X0_1"], data.loc[3:4, "X0_1"], data.loc[3:4, "W"] = np.nan, 1e6, np.nan
    with warns("dropped rows", MissingDataWarning):
        found = model(data, formula, missing="drop").fit(n_repeats=1, comparator=False)
    np.testing.assert_array_equal(found.summary_frame()[:3], expected.summary_frame()[:3])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y | A | W | Z", "exactly one '~'"),
        ("Y ~ A | W", "needs 3 to 5"),
        ("Y ~ A | W | Z | 1 | 1 | 1", "needs 3 to 5"),
        ("Y ~ A | | Z", "W block is empty"),
        ("Y ~ A | 1 | Z", "W needs at least one term"),
        ("Y ~ A + X0_1 | W | Z", "treatment needs exactly one term"),
        ("Y ~ A:X0_1 | W | Z", "interaction"),
        ("Y - W ~ A | W | Z", r"I\(Y - W\)"),
        ("Y ~ A | W | Z | (X0_1 | X0_2)", r"I\(a \| b\)"),
        ("Y ~ A | W | np.log(Z", "unclosed"),
        ("Y ~ A | W | Z +", "not a valid formula"),
        ("Y ~ A | W | W", "'W' is used both"),
        ("Y ~ A | W | Z | I(Z**2)", "'Z' is used both"),
        ("Y ~ A | W | Z | A:X0_1", "'A' is used both"),
        ("Y ~ A | W | Z | D", "'D' is used both"),
        ("Y ~ A | W | Z | Y", "'Y' is used both"),
        ("Y ~ A | W | Z | X0_1 | X0_1", "'X0_1' is used both"),
        ("Y ~ A | XT_1 | Z", "'XT_1' is used both"),
        ("Y ~ A | W | Z | X0_11", "Did you mean 'X0_1'"),
        ("Y ~ A | W | Z | np.log(weigth)", "'weigth'.*Did you mean 'weight'"),
        ("Y ~ A | W | Z | âge au début", r'Q\("âge au début"\)'),
        ("Y ~ A | W | Z | weight-loss", r'Q\("weight-loss"\)'),
        ("Y ~ A | W | Z | alk.phos", r'Q\("alk.phos"\)'),
        ("Y ~ A | W | Z | data.weight", "whole DataFrame"),
        ("Y ~ A | W | Z | id", "'id' in the formula is not a column"),
        ("Y ~ A | W | Z | np.nothing(weight)", "could not be evaluated"),
    ],
)
def test_misuse(data, formula, message):
    data[["weight", "âge au début", "weight-loss", "alk.phos"]] = 1.0
    with pytest.raises(ValueError, match=message):
        model(data, formula)


def test_other_misuse(data):
    with pytest.raises(ValueError, match="time_varying names 'later'"):
        model(data, time_varying=["later"])
    with pytest.raises(ValueError, match="event 'd'.*Did you mean 'D'"):
        model(data, event="d")
    with pytest.raises(ValueError, match="2 columns named 'W'"):
        model(pd.concat([data, data["W"]], axis=1))
    data.loc[data["D"] == 1, "X0_2"] = np.nan
    with pytest.raises(ValueError, match=r"time_varying=\['X0_2'\]"):
        model(data)


@pytest.mark.parametrize("kind", ["duplicate", "multi", "text"])
def test_rows_work_by_position_and_keep_their_labels(data, clean, kind):
    order = np.random.default_rng(0).permutation(len(data))
    labels = {
        "duplicate": pd.Index(order % 7),
        "multi": pd.MultiIndex.from_arrays([order % 2, order // 2], names=["site", "patient"]),
        "text": pd.Index([f"p{i}" for i in order]),
    }[kind]
    shuffled = data.iloc[order].set_axis(labels)
    results = quick(shuffled, weights=pd.Series(2.0, labels))
    assert_same(results, clean)
    assert results.influence.index.equals(labels)
    np.testing.assert_allclose(results.bridges, clean.bridges.iloc[order])


def test_subset(data):
    assert_same(quick(data, subset=data["X0_1"] > -1), quick(data[data["X0_1"] > -1]))


def test_constant_and_collinear_columns_change_nothing(data, results):
    fitted = model(data.assign(one=0.1), FORMULA + " + one + I(X0_1 - X0_2) + I(2 * XT_1)").fit(
        n_repeats=3, comparator=False
    )
    assert_same(fitted, results)
    assert "columns: one, I(X0_1 - X0_2), I(2 * XT_1)." in flat(fitted)


@pytest.mark.parametrize("backend", ["pmmr", "minimax", "linear"])
def test_rare_levels_do_not_break_a_fold(data, clean, backend):
    data["site"] = np.where(data.index < 4, [f"s{i}" for i in data.index], "main")
    results = model(data, FORMULA + " + site").fit(backend, n_folds=5, n_repeats=1)
    assert abs(results.params["cse"] - clean.params["cse"]) < clean.bse["cse"]
    assert results.bse["cse"] < 1.5 * clean.bse["cse"]


def test_a_formula_of_as_many_terms_as_the_limit_is_read():
    rng = np.random.default_rng(0)
    data = datasets.simulate(600, scenario="strong", rng=rng)
    wide = data.join(pd.DataFrame(rng.random((600, 2000))).add_prefix("v"))

    def formula(count):
        return "Y ~ A | W | Z | " + " + ".join(f"v{j}" for j in range(count))

    assert model(wide, formula(495)).nobs == 600
    with pytest.raises(ValueError, match="the limit is 500 columns"):
        model(wide, formula(2000))


@pytest.mark.parametrize(
    "outcome",
    ["I(np.log(P) / 2.302585093)", "I(np.log10(np.e) * np.log(P))", "np.emath.logn(10, P)"],
)
def test_a_logarithm_that_a_constant_converts_gives_the_natural_ratio(data, outcome):
    table = data.assign(P=np.exp(data["Y"] / 4))
    natural, other = (
        ProxCSE.from_formula(f"{y} ~ A | W | Z", table, event="D").fit("linear")
        for y in ("np.log(P)", outcome)
    )
    shown = compare({"x": other}, style="journal", rows=["cse"], exponentiate=True, digits=3)
    assert shown.to_frame().iloc[0, 0].startswith(f"{np.exp(natural.params['cse']):.3f} ")

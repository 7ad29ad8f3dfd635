"""What users of R and statsmodels write gets its result, or the right spelling."""

import warnings

import numpy as np
import pandas as pd
import pytest

from proxcse import ProxCSE

from helpers import FORMULA, assert_same, flat, model, quick, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.OverlapWarning", "ignore::proxcse.UnstableFitWarning"
)


@pytest.mark.parametrize(
    "terms",
    [
        *("log(age)", "factor(stage)", "as.factor(stage)", "poly(age, 2)", "ns(age, df=3)"),
        *("age + I(age^2)", "age + age^3", "(age + stage)^2", ".", ". - age"),
        *("I(stage %in% c(1, 2))", "age %in% stage", "cluster(stage)"),
    ],
)
def test_what_only_r_can_read_is_refused_with_the_spellings_that_work(data, terms):
    data = data.assign(age=np.exp(data["X0_1"]), stage=data.index % 3)
    with pytest.raises(ValueError, match=r"np\.log\(x\), C\(x\), I\(x\*\*2\)"):
        model(data, f"Y ~ A | W | Z | {terms}")


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("Y ~ A | W | Z | X0_1 + X0_1**2", "I(X0_1**2)"),
        ("Y ~ A | W | Z | X0_2 * np.abs(X0_1) ** 3", "I(np.abs(X0_1) ** 3)"),
        ("Y ~ A | (W)**2 | Z", "I((W)**2)"),
        ("Y ~ A | W | Z | I(flag^2)", "flag ^ 2 is an exclusive or"),
        ("Y ~ C(A, Treatment(1)) | W | Z", "treated="),
        ("Y ~ C(A, levels=[1, 0]) | W | Z", "treated="),
    ],
)
def test_what_runs_but_means_something_else_draws_a_warning_and_a_note(data, formula, advice):
    with warns("treatment contrast" if "C(A" in formula else "doubtful input"):
        results = quick(data.assign(flag=data.index % 2), formula)
    assert advice in flat(results)


@pytest.mark.parametrize(
    "formula",
    [
        "Y ~ A | W | Z | (X0_1 + X0_2)**2 + I(X0_1**2)",
        "Y ~ A | W | Z | X0**2 + I(flag ^ 1) + I(X0_1 * 2.) + I(name == '. %in%')",
        "Y ~ C(A, Treatment(0)) | W | Z",
    ],
)
def test_what_means_what_it_says_draws_none(data, formula):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model(data.assign(flag=data.index % 2, name="a"), formula)


@pytest.mark.parametrize("kind", ["integers", "text", "multi"])
@pytest.mark.parametrize("container", [pd.Index.copy, list, set, np.array])
def test_subset_as_index_labels(data, kind, container):
    data.index = {
        "integers": data.index[::-1],
        "text": [f"p{row}" for row in data.index],
        "multi": pd.MultiIndex.from_arrays([data.index % 2, data.index // 2]),
    }[kind]
    chosen = data[data["X0_1"] > -1]
    assert_same(quick(data, subset=container(chosen.index)), quick(chosen))


def test_a_subset_of_zeros_and_ones_is_still_a_mask(data):
    mask = data["X0_1"] > -1
    assert_same(quick(data, subset=mask.astype(int).tolist()), quick(data[mask]))
    with pytest.raises(ValueError, match="which has no 400"):
        model(data, subset=range(300, 401))
    with pytest.raises(ValueError, match="labels repeat"):
        model(data.set_axis(data.index % 200), subset=range(100))


def test_series_in_another_order_are_aligned(data, clean):
    data = data.assign(w=1 + data["W"] ** 2, site=data.index // 4, fold=data.index // 4 % 3)
    other = data.sort_values("Z")

    def fit(source):
        options = {"weights": source["w"], "groups": source["site"], "subset": source["W"] > -2}
        built = model(data, FORMULA, source["D"], **options)
        return built.fit("linear", folds=source["fold"], comparator=False)

    assert_same(fit(other), fit(data), 0)
    blocks = [data["Y"], *(other[name] for name in "ADWZ"), other[["X0_1", "X0_2"]]]
    assert_same(ProxCSE(*blocks, data["XT_1"]).fit("linear"), clean)
    with pytest.raises(ValueError, match="its order is unclear"):
        ProxCSE(*blocks, data["XT_1"].to_numpy())
    with pytest.raises(ValueError, match="cannot be matched by label"):
        model(data.set_axis(data.index % 9), weights=other["w"].set_axis(other.index % 9))


def test_cov_type_points_to_groups(data):
    with pytest.raises(TypeError, match="cov_type=.*groups="):
        model(data).fit(cov_type="cluster", cov_kwds={"groups": data.index})
    with pytest.raises(TypeError, match="cov_type=.*groups="):
        model(data, cov_type="HC1")


@pytest.mark.parametrize("dtype", [int, float, bool])
def test_a_tilde_negates_an_indicator_of_any_type(data, dtype):
    data["high"] = (data["Y"] > 1).astype(dtype)
    data["low"] = 1.0 - data["high"]
    assert_same(quick(data, "I(~high) ~ A | W | Z"), quick(data, "low ~ A | W | Z"))

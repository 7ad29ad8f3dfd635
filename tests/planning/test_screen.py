"""The screen of candidate proxies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

from proxcse import screen_proxies

from helpers import flat


def candidates(seed=0, shared=0.0, n=500):
    """Of the six, a and b share this much error."""
    rng = np.random.default_rng(seed)
    u, common, age, *noise = rng.standard_normal((9, n))
    columns = {name: u + each + age / 2 for name, each in zip("abcdef", noise, strict=True)}
    data = pd.DataFrame(columns).assign(age=age, sex=rng.choice(["f", "m"], n))
    return data.assign(a=data["a"] + shared * common, b=data["b"] + shared * common)


def marked(data, names):
    table = screen_proxies(data, list(names), "age").table
    return {a + b for a, b in table.loc[table["shared"], ["first", "second"]].to_numpy()}


def test_f_is_that_of_least_squares_on_the_rows_that_have_both():
    data = candidates().assign(a=lambda d: d["a"].mask(d.index < 50))
    data.loc[490:, "age"] = np.nan
    screen = screen_proxies(data, ["a", "b", "c"], "np.tanh(age) + sex", n=440)
    row = screen.table.query("first == 'a' and second == 'c'").iloc[0]
    fitted = smf.ols("a ~ c + np.tanh(age) + sex", data).fit()
    assert row["rows"] == 440
    assert row["f"] == pytest.approx(fitted.tvalues["c"] ** 2)
    assert row["partial_correlation"] ** 2 == pytest.approx(row["f"] / (row["f"] + fitted.df_resid))
    assert screen.table["f"].is_monotonic_decreasing
    assert "A covariate is missing in 10 rows" in flat(screen)
    assert "Strength is not validity" in flat(screen)


@pytest.mark.parametrize("names", ["abcd", "abcde", "fedcba"])
def test_shared_error_is_marked_and_little_else(names):
    found = [marked(candidates(seed, shared=1.0), names) for seed in range(6)]
    assert sum(each in ({"ab"}, {"ba"}) for each in found) >= 5
    assert sum(bool(marked(candidates(seed), names)) for seed in range(6)) <= 1


def test_a_reversed_scale_is_still_marked_and_three_cannot_tell():
    data = candidates(shared=1.0).assign(b=lambda d: -d["b"], c=lambda d: -d["c"])
    assert marked(data, "abcde") == {"ab"}
    assert not marked(data, "abc")
    assert "only among four" in flat(screen_proxies(data, list("abc")))


def test_ordered_and_binary_labels_count_as_their_ranks():
    data = candidates()
    grades = pd.cut(data["a"], [-9, -1, 1, 9], labels=["poor", "fair", "good"])
    labelled = data.assign(a=grades, b=np.where(data["b"] > 0, "yes", "no"), c=data["c"] > 0)
    coded = data.assign(a=grades.cat.codes, b=1 * (data["b"] > 0), c=1 * (data["c"] > 0))
    first = screen_proxies(labelled, list("abc"), ["age", "sex"]).table
    pd.testing.assert_frame_equal(first, screen_proxies(coded, list("abc"), "age + sex").table)


@pytest.mark.parametrize(
    ("change", "names", "message"),
    [
        ({}, ["a"], "2 to 25 different columns"),
        ({}, ["a", "a"], "2 to 25 different columns"),
        ({}, ["a", "grip"], "'grip' is not a column"),
        ({}, ["a", "age"], "both a candidate and a covariate"),
        ({"b": 1.0}, ["a", "b"], "'b' is constant"),
        ({"b": lambda d: 2 * d["a"]}, ["a", "b"], "the same measurement"),
        ({"b": lambda d: d["b"].mask(d.index > 4)}, ["a", "b"], "Only 5 rows"),
        ({"b": np.resize(["x", "y", "z"], 500)}, ["a", "b"], "labels with no order"),
    ],
)
def test_bad_candidates_are_named(change, names, message):
    with pytest.raises(ValueError, match=message):
        screen_proxies(candidates().assign(**change), names, "age")


def test_names_stay_text_and_the_plot_has_every_pair():
    data = candidates().rename(columns={"a": "<b>$x$"})
    screen = screen_proxies(data, ["<b>$x$", "b", "c"])
    assert "&lt;b&gt;" in screen._repr_html_()
    bars = screen.plot(Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx(screen.table["f"].tolist())

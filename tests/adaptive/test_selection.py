"""Which terms a fit finds, as its diagnostics name them."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import MisspecificationWarning, load_results
from proxcse.adaptive.terms.selection import choose_terms
from proxcse.adaptive.terms.working_columns import some_rows
from proxcse.core.caveats import unmarked

from helpers import flat, model

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning", "ignore::proxcse.UnstableFitWarning"
)

FORMULA = "Y ~ A | W | Z | X0 + XT"


def confounded(shared, n=2000, n_columns=12, seed=0):
    """Return a study with an effect of 1, in which ``shared`` drives treatment and outcome."""
    rng = np.random.default_rng(seed)
    x, u = rng.standard_normal((n_columns, n)), rng.standard_normal(n)
    arm = 1 * (rng.random(n) < expit(0.4 * u + 0.8 * shared(x)))
    dead = rng.random(n) < expit(-1 + 0.5 * u * (2 * arm - 1))
    w, z, later, noise = rng.standard_normal((4, n))
    return pd.DataFrame({f"X0_{j}": column for j, column in enumerate(x)}).assign(
        Y=arm + u + 1.5 * shared(x) + noise, A=arm, D=dead, W=u + w / 2, Z=u + z / 2, XT_1=later
    )


def fit(data, **options):
    return model(data, **options).fit(comparator=False)


def chosen(results):
    return list(results.diagnostics.chosen_terms.index)


@pytest.mark.parametrize(
    ("shared", "name", "backend"),
    [
        (lambda x: (x[3] ** 2 - 1) / 2, r"X0_3\^2", "pmmr"),
        (lambda x: 0.7 * x[1] * x[7], r"X0_1 \* X0_7", "minimax"),
        (lambda x: 2.0 * (np.abs(x[5] - 0.3) < 0.6) - 1, r"step\(X0_5 > 0\.(89|9)\d*\)", "pmmr"),
        (
            lambda x: (x[3] ** 2 - 1) * (x[4] > 0),
            r".*X0_3\^2 \* .*X0_4.*|.*X0_4.* \* X0_3\^2",
            "minimax",
        ),
    ],
    ids=["curve", "product", "band", "curve in a subgroup"],
)
def test_a_confounding_term_is_found_and_named(shared, name, backend):
    built = model(confounded(shared))
    results, linear = built.fit(backend), built.fit("linear", comparator=False)
    for each in (results, results.comparator):
        assert any(re.fullmatch(name, term) for term in chosen(each)), chosen(each)
    assert abs(results.params["cse"] - 1) < 3 * results.bse["cse"] < linear.params["cse"] - 1
    assert chosen(results)[0] in str(results.diagnostics)
    assert chosen(results)[0] in flat(results)


def proxied_trial(hidden, acts, seed=0):
    """Return a trial with an effect of 1, in which the treated survive at extremes of U."""
    rng = np.random.default_rng(seed)
    u = hidden(rng.standard_normal(4000))
    w, z, noise = rng.standard_normal((3, 4000))
    arm = np.arange(4000) % 2
    dead = rng.random(4000) < expit(-1 + (1 - 2 * arm) * np.minimum(u**2 - 1, 2))
    columns = {"Y": arm + acts(u) + noise, "A": arm, "D": dead, "W": u + w / 2, "Z": u + z / 2}
    return model(pd.DataFrame(columns), "Y ~ A | W | Z", design="randomized")


def test_a_hidden_cause_that_acts_through_a_curve_is_fitted_by_the_kernel_and_by_the_set():
    built = proxied_trial(lambda u: u, lambda u: u + u**2)
    results = built.fit(comparator=False)
    assert abs(results.params["cse"] - 1) < 3 * results.bse["cse"] < 0.4
    # The weak-proxy set has no kernel, so the squares alone keep it from the linear fit's bias.
    lower, upper = results.conf_int(0.01, method="weak").loc["cse"]
    assert lower < 1 < upper < 1.4
    with pytest.warns(MisspecificationWarning):
        assert built.fit("linear", comparator=False).params["cse"] > upper


@pytest.mark.parametrize("seed", range(5))
def test_a_linear_bridge_gets_no_squares_though_the_outcome_is_curved_in_z(seed):
    built = proxied_trial(lambda u: u + 0.15 * u**2, lambda u: 3 * u, seed)
    assert not choose_terms(built._data.sample).squares


def test_a_lab_value_and_a_skewed_proxy_are_scored():
    data = confounded(lambda x: 0.7 * x[2])
    results = fit(data.assign(X0_2=np.exp(1.5 * data["X0_2"]), W=np.exp(data["W"])))
    assert {"score(X0_2)", "score(W)"} <= set(chosen(results))
    assert results.params["cse"] == pytest.approx(fit(data).params["cse"], abs=0.03)


def test_a_skewed_proxy_that_acts_as_recorded_is_kept_so():
    data = confounded(lambda x: 0.3 * x[2])
    data["W"] = np.exp(0.7 * data["W"])
    assert "score(W)" not in chosen(fit(data.assign(Y=data["Y"] + 3 * data["W"])))


def test_a_link_function_is_one_term():
    results = fit(confounded(lambda x: np.exp(x[:10].sum(axis=0) / 5) - 1.2, 4000))
    assert "prognosis" in chosen(results)[0]


def test_little_is_added_to_a_linear_truth():
    samples = (model(confounded(lambda x: 0.3 * x[0], 600, seed=s))._data.sample for s in range(30))
    assert sum(len(choose_terms(sample).chosen) for sample in samples) <= 5


def test_rows_of_negligible_weight_choose_nothing():
    curved = confounded(lambda x: (x[3] ** 2 - 1) / 2, 1000)
    data = pd.concat([curved, confounded(lambda x: 0.3 * x[0], 1000, seed=1)], ignore_index=True)
    first = np.arange(2000) < 1000
    assert "X0_3^2" in chosen(fit(data, weights=np.where(first, 1, 1e-4)))
    assert "X0_3^2" not in chosen(fit(data, weights=np.where(first, 1e-4, 1)))


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_copies_in_a_cluster_are_not_more_evidence():
    data = confounded(lambda x: 0.3 * x[0], 300)
    copied = data.loc[data.index.repeat(8)].reset_index()
    assert len(chosen(fit(copied))) > 10
    assert len(chosen(fit(copied, groups="index"))) <= 1


def test_each_fold_chooses_its_own_terms_and_they_are_saved(tmp_path):
    built = model(confounded(lambda x: (x[3] ** 2 - 1) / 2, n_columns=4))
    results = built.fit(n_folds=3, n_repeats=2, comparator=False)
    results.save(tmp_path / "fit")
    table = load_results(tmp_path / "fit").diagnostics.chosen_terms
    pd.testing.assert_frame_equal(table, results.diagnostics.chosen_terms)
    assert table.loc["X0_3^2", "share"] == 1
    assert abs(results.params["cse"] - 1) < 3 * results.bse["cse"]


def test_the_search_among_many_columns_is_bounded():
    sample = model(confounded(lambda x: x[7] * x[201], 2500, 300))._data.sample
    tracemalloc.start()
    names = choose_terms(sample).names
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert unmarked(names[0]) == "X0_7 * X0_201"
    # All the products at once would take 900 MB.
    assert peak < 120e6


def test_only_terms_that_unread_rows_confirm_reach_the_kernel(monkeypatch):
    monkeypatch.setattr("proxcse.adaptive.terms.working_columns._MOST_ROWS", 1500)
    data = confounded(lambda x: x[0] ** 2 - 1, n=12_000, n_columns=4)
    sample = model(data)._data.sample
    # A curve in the very rows that the search reads stands for one that chance put there.
    for arm in (sample.reference, ~sample.reference):
        read = some_rows(sample, arm & sample.alive)
        data.loc[read, "Y"] += data.loc[read, "X0_1"] ** 2 / 2
    selection = choose_terms(model(data)._data.sample)
    chosen, confirmed = (
        {term.name(selection.columns.names).code for term in terms}
        for terms in (selection.chosen, selection.confirmed)
    )
    assert {"X0_0^2", "X0_1^2"} <= chosen
    assert "X0_0^2" in confirmed
    assert "X0_1^2" not in confirmed

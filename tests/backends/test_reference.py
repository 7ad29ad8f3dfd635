"""Agreement with the numbers of the paper's authors."""

import numpy as np
import pandas as pd
import pytest

from proxcse import OverlapWarning, PaperPMMR, WeakProxyWarning
from proxcse.backends import paper
from proxcse.core.bridges import BRIDGE_NAMES
from proxcse.estimator.influence_function import influence_function
from proxcse.estimator.ratios import ratios
from proxcse.estimator.variance import Sampling
from proxcse.inference.wald import Estimate

from helpers import FIXTURES, model

REPLICATION = pd.read_csv(FIXTURES / "replication_n500.csv")


def standardised():
    """Scale the columns as the authors do: over all rows, the dead's zeros included."""
    columns = REPLICATION.filter(regex="^(Y|W|Z|X)")
    return REPLICATION.assign(**(columns - columns.mean()) / columns.std())


def test_scoring_the_authors_bridges_gives_their_estimate():
    sample = model(standardised())._data.sample
    scores = influence_function(
        sample, {name: REPLICATION[name].to_numpy() for name in BRIDGE_NAMES}
    )
    estimate, unit = (
        Estimate.sampled(ratios(scores, None, sample.weights, 0), Sampling(sample)),
        REPLICATION["Y"].std(),
    )
    assert estimate.values[0] * unit == pytest.approx(1.99477873948, abs=1e-10)
    assert estimate.se[0] * unit == pytest.approx(0.161953442041, abs=1e-10)


@pytest.mark.parametrize("train_fold", [0, 1])
def test_paper_backend_reproduces_all_six_bridges(train_fold):
    tuning = pd.read_csv(FIXTURES / "replication_n500_tuning.csv").query(
        f"train_fold == {train_fold}"
    )
    backends = {
        row.bridge: PaperPMMR(
            bandwidths=np.exp(row.log_bandwidth),
            penalties=np.exp(row.log_penalty),
            test_bandwidth=np.exp(row.log_test_bandwidth),
            relative=False,
            standardize=False,
        )
        for row in tuning.itertuples()
    }
    fitted = (
        model(standardised()).fit(backends, folds=REPLICATION["fold"], comparator=False).bridges
    )
    for name in BRIDGE_NAMES:
        needed = (REPLICATION["D"] == 0) | (name not in ("h1", "q1"))
        rows = needed & (REPLICATION["fold"] != train_fold)
        np.testing.assert_allclose(
            fitted.loc[rows, name], REPLICATION.loc[rows, name], rtol=0, atol=1e-6
        )


def test_default_fit_of_synthetic_swog(swog):
    with pytest.warns(WeakProxyWarning, match=r"F of W and Z is 0\.7"):
        results = swog.fit(adjust=False)
    assert results.params["psi_0"] == pytest.approx(-6.23656, abs=1e-5)
    assert results.bse["psi_0"] == pytest.approx(1.41805, abs=1e-5)
    assert results.params["cse"] == pytest.approx(-2.6, abs=2)
    assert results.conf_int().loc["cse"].tolist() == [-np.inf, np.inf]


def test_linear_fit_of_synthetic_swog(swog):
    with pytest.warns(WeakProxyWarning), pytest.warns(OverlapWarning, match="29% are negative"):
        results = swog.fit("linear")
    assert results.params["cse"] == pytest.approx(-3.99432, abs=1e-5)
    assert results.bse["cse"] == pytest.approx(4.19, abs=0.01)


def test_the_short_cut_in_tuning_changes_no_choice(monkeypatch):
    trial, backend = model(REPLICATION.iloc[::2], design="randomized"), PaperPMMR(cv_repeats=1)
    short = trial.fit(backend, comparator=False)
    monkeypatch.setattr(paper, "_leading_spectrum", np.linalg.eigh)
    assert trial.fit(backend, comparator=False).params.equals(short.params)

"""The statistics that rules read must not count imputed values as evidence."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from proxcse import WeakProxyWarning, datasets, pool
from proxcse.inference.pooling import pool_f

from helpers import model, quick, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.OverlapWarning",
    "ignore::proxcse.WeakProxyWarning",
)


def test_a_pooled_f_is_rubins_when_the_slopes_are_far_from_zero():
    t = np.random.default_rng(0).normal(12, 1.5, 30)
    rubin = t.mean() ** 2 / (1 + (1 + 1 / 30) * t.var(ddof=1))
    assert pool_f(t**2, 1) == pytest.approx(rubin, rel=0.005)
    assert pool_f([7.0], 3) == 7.0


def weak_and_gappy(seed):
    rng = np.random.default_rng(seed)
    hidden, w, z, y = rng.standard_normal((4, 600))
    z = np.where(rng.random(600) < 0.7, np.nan, 0.4 * hidden + z)
    columns = {"Y": hidden + y, "W": hidden + 0.7 * w, "Z": z}
    return pd.DataFrame(columns).assign(A=rng.integers(2, size=600), D=rng.random(600) < 0.2)


@pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")
def test_imputing_a_proxy_does_not_strengthen_it():
    def strength(data, missing):
        built = model(data, "Y ~ A | W | Z", design="randomized", missing=missing)
        results = built.fit("linear", comparator=False, n_imputations=5)
        return results.diagnostics.proxy_strength.loc["h1", "first_stage_f"]

    studies = [weak_and_gappy(seed) for seed in range(4)]
    with warns("weak proxies", WeakProxyWarning):
        imputed = np.mean([strength(each, "impute") for each in studies])
    # The mean of the completed data sets' F would be over three times as large.
    assert 0.5 < imputed / np.mean([strength(each, "drop") for each in studies]) < 1.7


def test_pooled_specification_tests_allow_for_their_spread():
    data = datasets.simulate(800, scenario="strong", rng=2)
    fits = [quick(data.assign(Y=data["Y"] + bend * data["X0_2"] ** 2)) for bend in (0.3, 0.4, 0.9)]
    rows = pd.DataFrame([fit.diagnostics.specification.loc["h1"] for fit in fits])
    statistics = rows["statistic"].astype(float)
    expected = statistics.median() / (1 + 4 / 3 * np.sqrt(statistics).var())
    searched = rows["pvalue"].iloc[0] / stats.chi2.sf(statistics.iloc[0], 1)
    pooled = pool(fits).diagnostics.specification
    assert list(pooled) == ["term", "statistic", "pvalue"]
    assert pooled.loc["h1", "statistic"] == pytest.approx(expected)
    assert pooled.loc["h1", "pvalue"] == pytest.approx(searched * stats.chi2.sf(expected, 1))

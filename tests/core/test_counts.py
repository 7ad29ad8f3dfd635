"""A whole number that comes as a float is the same count, wherever one is taken."""

from functools import cache

import numpy as np
import pytest

from proxcse import PMMR, Minimax, PaperPMMR, compare, datasets, power, screen_proxies
from proxcse.results import record_of

from helpers import trial, trial_model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")

KNOWN = {"effect": 5, "sd": 20, "survival": 1, "correlations": (0.6, 0.4, 0.5)}
DATA = trial(200)
FIT = {"n_imputations": 2, "n_folds": 2, "n_repeats": 2, "n_bootstrap": 2, "n_jobs": 1}
CALLS = {
    "power": (500, lambda res, n: power(n, **KNOWN)),
    "pilot": (500, lambda res, n: res.power(n, power=0.8)),
    "simulate": (20, lambda res, n: datasets.simulate(n, scenario="strong", rng=0).to_csv()),
    "screen": (50, lambda res, n: screen_proxies(DATA, ["W", "Z"], n=n)),
    "conf_int": (100, lambda res, n: res.conf_int(method="bootstrap", n_draws=n)),
    "bootstrap_se": (100, lambda res, n: res.bootstrap_se(n)),
    "digits": (1, lambda res, n: compare([res], digits=n)),
    "bins": (2, lambda res, n: res.effect_by("X0_1", bins=n)),
    "completed": (2, lambda res, n: gappy().completed_data(n).to_csv()),
    "PMMR": (3, lambda res, n: PMMR(rank=n, cv_folds=n, cv_repeats=n)),
    "Minimax": (3, lambda res, n: Minimax(rank=n)),
    "PaperPMMR": (3, lambda res, n: PaperPMMR(cv_folds=n, cv_repeats=n, max_rows=n)),
}


@cache
def gappy():
    return trial_model(DATA.assign(Y=DATA["Y"].mask(DATA.index % 9 == 0)), missing="impute")


@pytest.mark.parametrize(("count", "call"), CALLS.values(), ids=CALLS)
def test_a_whole_float_is_the_count_and_no_other_number_is(clean, count, call):
    assert str(call(clean, np.float64(count))) == str(call(clean, count))
    for wrong in (count + 0.5, True, np.True_, np.inf, np.nan):
        with pytest.raises(ValueError, match="whole number"):
            call(clean, wrong)


@pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")
def test_a_fit_has_the_same_numbers_and_records_the_same_options():
    whole, floats = (
        gappy().fit("linear", comparator=False, **{name: kind(n) for name, n in FIT.items()})
        for kind in (int, float)
    )
    assert floats.summary_frame().equals(whole.summary_frame())
    assert record_of(floats).analysis.study.provenance == record_of(whole).analysis.study.provenance


@pytest.mark.parametrize("name", FIT)
@pytest.mark.parametrize("wrong", [2.5, True])
def test_a_fit_refuses_what_is_no_count(name, wrong):
    with pytest.raises(ValueError, match=f"{name} must be a .*whole number"):
        gappy().fit("linear", **{name: wrong})

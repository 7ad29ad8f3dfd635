"""Columns that only the imputation uses."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import ProxCSE, load_results

from helpers import assert_same, flat, model, quick, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning", "ignore:Unstable fit. the seed"
)

FORMULA = "Y ~ A | W | Z | age"
EARLIER = ["first", "second"]


def trial(n=1500):
    """Return a whole trial, and the same after the treated have stopped at a low score."""
    rng = np.random.default_rng(0)
    u, course, age, w, z = rng.standard_normal((5, n))
    arm, dead = rng.integers(2, size=n), rng.random(n) < expit(-1.2 - 0.5 * u)
    first, second, last = arm + u + 1.5 * course + 0.5 * rng.standard_normal((3, n))
    whole = pd.DataFrame({"A": arm, "D": dead, "W": u + w / 2, "Z": u + z / 2, "age": age})
    whole = whole.assign(Y=np.where(dead, np.nan, last), site=np.arange(n) % 50, w=1 + (age > 0))
    early, late = rng.random((2, n)) < expit(-1.5 - arm * (np.array([first, second]) - 1))
    return whole, whole.assign(
        first=np.where(rng.random(n) < 0.05, np.nan, first),
        second=np.where(early | dead, np.nan, second),
        Y=whole["Y"].mask(early | late),
    )


WHOLE, GAPPY = trial()


def imputed(data=GAPPY, **options):
    built = model(data, FORMULA, design="randomized", missing="impute", **options)
    return built.fit("linear", comparator=False, n_imputations=5)


@pytest.mark.parametrize("options", [{}, {"groups": "site", "weights": "w"}])
def test_earlier_visits_remove_the_bias_of_dropout(options):
    target = quick(WHOLE, FORMULA, design="randomized", **options)
    without, helped = (
        abs(imputed(auxiliary=names, **options).params["cse"] - target.params["cse"])
        / target.bse["cse"]
        for names in (None, EARLIER)
    )
    assert without > 4
    assert helped < without / 3


def test_the_analysis_never_uses_them():
    complete = GAPPY.assign(Y=WHOLE["Y"])
    assert_same(imputed(complete, auxiliary=EARLIER), quick(WHOLE, FORMULA, design="randomized"))


def test_arrays_give_the_same_as_names():
    arrays = [GAPPY[name] for name in ("Y", "A", "D", "W", "Z", "age")]
    built = ProxCSE(*arrays, design="randomized", missing="impute", auxiliary=GAPPY[EARLIER])
    assert_same(built.fit("linear", n_imputations=5), imputed(auxiliary=EARLIER))


def test_a_baseline_auxiliary_serves_the_dead_too():
    data = WHOLE.assign(born=2020 - WHOLE["age"], age=WHOLE["age"].mask(WHOLE.index % 2 == 0))
    units = imputed(data, auxiliary="born")._record.analysis.fits[0].units
    ages = units.covariates["age"].values
    assert np.corrcoef(ages[WHOLE["D"]], WHOLE["age"][WHOLE["D"]])[0, 1] > 0.98


def test_sensitivity_shifts_the_outcomes_alone_and_all_is_saved(tmp_path):
    results = imputed(auxiliary=EARLIER, groups="site")
    results.save(tmp_path / "fit.pcse")
    results = load_results(tmp_path / "fit.pcse")
    assert "Auxiliary first, second" in flat(results)
    shifted = results.sensitivity("missing", [1.0], of=1).table["estimate"].item()
    share = GAPPY.query("A == 1 and not D")["Y"].isna().mean()
    assert results.params["cse"] - shifted == pytest.approx(share, abs=0.03)


def test_a_flag_of_y_and_blank():
    flags = [GAPPY.assign(low=np.where(GAPPY["first"] < 0, "Y", no)) for no in ("N", "")]
    assert_same(*(imputed(data, auxiliary="low") for data in flags))


def test_they_need_imputation():
    with warns("unused auxiliary"):
        assert_same(quick(GAPPY, FORMULA, auxiliary=EARLIER), quick(GAPPY, FORMULA))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["age"], "also a baseline covariate"),
        (["frist"], "Did you mean 'first'"),
        (["rare"], "Cannot impute rare.*Remove it from auxiliary"),
    ],
)
def test_misuse(names, message):
    with pytest.raises(ValueError, match=message):
        imputed(GAPPY.assign(rare=GAPPY["first"].where(GAPPY.index < 9)), auxiliary=names)


def test_an_auxiliary_of_one_arm_serves_that_arm():
    treated_only = GAPPY.assign(**{name: GAPPY[name].where(GAPPY["A"] == 1) for name in EARLIER})
    both, one, neither = (
        imputed(data, auxiliary=names).params["psi_1"]
        for data, names in ((GAPPY, EARLIER), (treated_only, EARLIER), (GAPPY, None))
    )
    assert abs(one - both) < abs(neither - both) / 4


def test_dates_and_categories_as_auxiliaries():
    days = (10 * GAPPY["first"]).round()
    dated = GAPPY.assign(first=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    assert_same(
        imputed(dated, auxiliary="first"), imputed(GAPPY.assign(first=days), auxiliary="first")
    )
    coded = GAPPY.assign(code=(GAPPY["first"] > 0).map({True: "1", False: "<1"}))
    with pytest.raises(ValueError, match=r"wrap the column in C\(\)"):
        imputed(coded, auxiliary="code")
    assert "Auxiliary code" in flat(imputed(coded, auxiliary="C(code)"))

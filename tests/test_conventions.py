"""What a user of statsmodels expects of results over time, and of a mistyped argument."""

from inspect import signature

import numpy as np
import pytest
from scipy import stats

from proxcse import ProxCSE, compare, joint, pool
from proxcse.fitting.keywords import check_fit_keywords

from helpers import model, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.WeakProxyWarning", "ignore::proxcse.MissingDataWarning"
)

VISITS = visit_study()
TIMES = [90, 365]


def fit(visits=VISITS, formula="qol ~ arm | qol_0 | z | age", **options):
    built = visit_model(visits, formula, at=TIMES, **options)
    return built.fit("linear", comparator=False, n_imputations=2)


@pytest.fixture(scope="module")
def over():
    return fit()


def test_the_statistics_are_those_of_each_time(over):
    for name in ("tvalues", "pvalues"):
        expected = {time: getattr(over[time], name)["cse"] for time in TIMES}
        assert getattr(over, name).to_dict() == pytest.approx(expected)
    assert over.nobs == VISITS["id"].nunique()


def test_with_weak_proxies_the_pvalues_are_the_widened_ones():
    noise = np.random.default_rng(1).standard_normal(500)[VISITS["id"]]
    weak = fit(VISITS.assign(z=VISITS["z"] + 8 * noise), design="observational")
    own = weak[365].pvalues["cse"]
    assert own > 1.5 * 2 * stats.norm.sf(abs(weak.tvalues[365]))
    assert weak.pvalues[365] == pytest.approx(own)
    assert weak.f_test("cse[365] = 0").pvalue == pytest.approx(own)


def test_the_f_statistic_is_walds_over_its_rank(over):
    test = over.f_test(np.eye(2))
    assert test.fvalue == pytest.approx(
        over.params @ np.linalg.solve(over.cov_params(), over.params) / 2
    )
    assert test.df_num == 2
    assert over.f_test("365 = 90").pvalue == pytest.approx(over.t_test("365 = 90").pvalue)


def test_compare_gives_each_time_a_column(over):
    table = compare({"qol": over, "last": over[365]}).to_frame()
    assert table.columns.tolist() == ["qol at 90", "qol at 365", "last"]
    assert table["qol at 365"].tolist() == table["last"].tolist()
    assert table.loc["cse", "qol at 90"] != table.loc["cse", "last"]


def test_joint_takes_each_time_as_a_fit(over):
    other = fit(formula="hb ~ arm | qol_0 | z | age")
    both = joint({"qol": over, "hb": other})
    assert both.params.index.tolist() == ["qol at 90", "qol at 365", "hb at 90", "hb at 365"]
    test = both.t_test("hb at 365 = qol at 90")
    assert test.effect[0] == pytest.approx(other.params[365] - over.params[90])
    np.testing.assert_allclose(joint([over]).cov_params(), over.cov_params())


def test_what_cannot_be_combined_is_refused(over):
    with pytest.raises(ValueError, match=r"list or dict.*compare\(\[first, second\]\)"):
        compare(over)
    with pytest.raises(ValueError, match="named 'qol at 90'"):
        joint({"qol": over, "qol at 90": over[365]})
    with pytest.raises(ValueError, match="at least 2"):
        joint([over[90]])
    with pytest.raises(ValueError, match=r"results of ProxCSE\.fit"):
        pool([over, over])


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("n_imputation", r"Did you mean n_imputations=\?$"),
        ("random_state", r"Did you mean rng=\?$"),
        ("design", r"design=\. That is an argument of from_formula and from_visits, so"),
        ("weight", r"Did you mean weights=\? That is an argument of from_formula and"),
        ("leavers", "an argument of from_visits, so"),
        ("event", "an argument of from_formula, so"),
        ("colour", "Its arguments are backend, adjust,"),
        ("cov_type", "always robust"),
    ],
)
def test_both_fits_explain_an_unknown_argument(data, keyword, advice):
    for built in (model(data), visit_model(VISITS, at=90)):
        with pytest.raises(TypeError, match=advice) as error:
            built.fit(**{keyword: 1})
        assert f"{keyword}=" in str(error.value)


def test_the_advice_knows_every_signature():
    check_fit_keywords(signature(ProxCSE.fit).parameters.keys() - {"self"})
    builders = {
        name: signature(getattr(ProxCSE, name)).parameters
        for name in ("from_formula", "from_visits")
    }
    for keyword in set().union(*builders.values()):
        owners = " and ".join(name for name, own in builders.items() if keyword in own)
        with pytest.raises(TypeError, match=rf"=\. That is an argument of {owners}, so"):
            check_fit_keywords([keyword])

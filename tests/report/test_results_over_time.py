"""The results over time: their covariance, tables, labels, file and report."""

import io
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from proxcse import joint, load_results

from helpers import DAYS, codes, flat, visit_model, visit_study, warns

pytestmark = pytest.mark.filterwarnings("ignore:(?!These results have no):UserWarning")

VISITS = visit_study(leaving=0.6, missing=0.1)


@pytest.fixture(scope="module")
def over():
    return visit_model(VISITS).fit(n_imputations=4)


def test_the_covariance_is_rubins_over_shared_imputations(over):
    effects = np.array([over[at].repeats["cse"] for at in over])
    between = np.cov(effects) * (1 + 1 / 4)
    np.testing.assert_allclose(over._estimate.between, between)
    np.testing.assert_allclose(over.bse, [over[at].bse["cse"] for at in over])
    np.testing.assert_allclose(over.conf_int(), [over[at].conf_int().loc["cse"] for at in over])
    pair = joint({at: over[at] for at in DAYS[1:]})
    np.testing.assert_allclose(pair.cov_params(), over.cov_params().iloc[1:, 1:])
    assert "imputed by itself" not in flat(pair)
    other = visit_model(VISITS).fit(n_imputations=4, rng=1)
    assert "imputed by itself" in flat(joint([over[180], other[365]]))


def test_the_average_and_a_contrast(over):
    average, test = over.average(), over.t_test("365 = 90")
    assert average.estimate == pytest.approx(over.params.mean())
    assert average.se == pytest.approx(np.sqrt(over.cov_params().to_numpy().mean()))
    np.testing.assert_allclose(
        average.conf_int(), over.t_test(np.full((1, 3), 1 / 3)).conf_int()[0]
    )
    assert test.effect[0] == pytest.approx(over.params[365] - over.params[90])
    with pytest.raises(KeyError, match=r"The times are \[90, 180, 365\]"):
        over[100]


def test_the_counts_are_those_of_the_table(over):
    patients, frame = VISITS.groupby("id").first(), over.summary_frame()
    last = VISITS[(VISITS["day"] > 300) & (VISITS["end"] > 365)]
    survived = [(patients["end"] > at).sum() for at in DAYS]
    assert frame["survived"].tolist() == survived
    assert frame["at_risk"].tolist() == [500, *survived[:2]]
    assert frame.loc[365, "observed"] == len(last)
    flow = over[365].flow.sum(axis=1)
    assert flow["censored"] == ((patients["end"] < 365) & ~patients["died"]).sum() > 0
    assert flow["analysed"] == 500
    treated = last[last["arm"] == 1]["qol"]
    assert f"{len(treated)} {treated.mean():.1f} ({treated.std():.1f})" in flat(
        over.report()
    ).replace(
        f"{treated.mean():.2f} ({treated.std():.2f})", f"{treated.mean():.1f} ({treated.std():.1f})"
    )


def test_each_time_is_whole(over):
    results = over[365]
    for shown in (results.report(), results.bounds(), results.diagnostics, results.agreement):
        assert flat(shown)
    assert np.isfinite(results.other_estimands["se"]).all()
    assert np.isfinite(results.conf_int(method="weak")).all(axis=None)
    assert np.isfinite(results.effect_by("age", bins=2).summary_frame()["se"]).all()
    points = [results.sensitivity("missing", of=arm).tipping_point for arm in (0, 1)]
    assert f" {min(map(abs, points)):.3g}" in flat(over.report())
    assert "imputed courses" in codes(results)


def test_a_caveat_stands_once_with_its_times():
    weak = VISITS.assign(z=VISITS["id"].map(lambda each: np.sin(7 * each)))
    with pytest.warns(UserWarning) as caught:
        over = visit_model(weak).fit("linear", n_imputations=3)
    assert [each.message.code for each in caught].count("weak proxies") == 1
    for text in (flat(over), flat(over.report())):
        assert text.count("Weak proxies") == 1
        assert "At day 365 (and with other details at day 90 and 180): Weak proxies" in text
        assert "Each time has its own" in text


def test_labels_and_a_saved_file(over):
    labelled = over.relabel({"qol": "Quality of life", 1: "drug", 0: "placebo"})
    labelled.save(stream := io.BytesIO())
    stream.seek(0)
    for copy in (load_results(stream), pickle.loads(pickle.dumps(labelled))):
        assert copy.summary_frame().equals(over.summary_frame())
        assert flat(copy) == flat(labelled)
    page = copy.report(population="Adults").as_html()
    assert page.count("<img") == 3
    assert "qol" not in flat(copy.report()).split("Reproducing")[0]
    ax = copy.plot(Figure().subplots())
    assert (ax.get_xlabel(), "Quality of life" in ax.get_ylabel()) == ("Day", True)
    with warns("unused label", match="called 'nothing'"):
        over.relabel({"nothing": "x"})


def test_the_reports_call_makes_the_same_fit(over):
    code = over.report().as_text().split("import proxcse")[1].split("=====")[0]
    exec(f"import proxcse{code}", found := {"visits": VISITS})
    assert found["res"].params.equals(over.params)


def test_the_finding_says_on_which_side_of_a_margin_the_effect_lies(over):
    low, high = over.conf_int(simultaneous=True).to_numpy().T
    for null, said in (
        (np.floor(low.min()) - 0.5, "place the effect above the margin"),
        (np.ceil(high.max()) + 0.5, "place the effect below the margin"),
        (round((low.max() + high.min()) / 2, 1), "do not rule out the margin"),
    ):
        assert said in flat(over.report(null=null)).split("What was estimated")[0]


def test_a_report_without_events_says_nothing_of_survivors():
    text = flat(visit_model(VISITS.assign(died=False)).fit("linear", n_imputations=2).report())
    assert "among all the patients" in text
    for words in ("would survive", "own survivors", "share surviving", "Effect on survival"):
        assert words not in text

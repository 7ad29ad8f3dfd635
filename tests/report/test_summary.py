"""The summary shows the fit's own numbers, briefly, in words that need no manual."""

import re

import numpy as np
import pytest

from proxcse import PMMR, Linear, ProxCSE, compare, datasets, load_results
from proxcse.results import record_of

from helpers import ROOT, codes, flat, model, quick, with_more_proxies

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.MisspecificationWarning",
    "ignore::proxcse.OverlapWarning",
    "ignore::proxcse.UnstableFitWarning",
    "ignore::proxcse.WeakProxyWarning",
)

FORMULAS = ["outcome", "hybrid", "treatment"]
OUR_JARGON = re.compile(
    r"\b(routes?|gaps?|untested|rests? on|no positive weights|conventional)\b", re.IGNORECASE
)
BOTH_OFF = "the kernel part is switched off in them"


def block(results, heading):
    """Return the rows of the summary's table that has this cell in its header, by name."""
    (table,) = (each.data for each in results.summary().tables if heading in each.data[0])
    return {name: cells for name, *cells in table[1:]}


def numbers(rows, column):
    return [float(cells[column]) for cells in rows.values()]


def over_time(outcome):
    return ProxCSE.from_visits(
        f"{outcome} ~ arm | np.log(bili_0) | np.log(ast) | age",
        datasets.load_pbc_visits(),
        id="id",
        time="day",
        at=[365, 1096],
        window=182,
        followup="futime",
        status="status",
        event_values=["transplant", "dead"],
        design="randomized",
        treated="penicillamine",
    ).fit(n_imputations=2)


@pytest.fixture(scope="module")
def strong():
    return datasets.simulate(1000, scenario="strong", rng=1)


@pytest.fixture(scope="module")
def sound(strong):
    return model(strong).fit()


@pytest.fixture(scope="module")
def weak():
    return model(datasets.simulate(500, scenario="weak", rng=11)).fit()


@pytest.fixture(scope="module")
def curved():
    built = model(datasets.simulate(2000, scenario="curved", rng=1))
    return {name: built.fit(name, comparator=False) for name in ("pmmr", "minimax")}


@pytest.fixture(scope="module")
def over():
    return over_time("np.log(bili)")


def test_a_formula_has_one_number_wherever_it_is_shown(weak):
    own = weak.identification["estimate"][FORMULAS]
    printed = block(weak, "Identification formulas")
    assert list(printed) == FORMULAS
    assert numbers(printed, 0) == pytest.approx(own.tolist(), abs=5e-4)
    assert numbers(printed, 2) == pytest.approx((own - weak.params["cse"]).tolist(), abs=5e-4)
    np.testing.assert_allclose(weak.agreement.table["estimate"][FORMULAS], own)
    np.testing.assert_allclose(compare([weak], rows=FORMULAS).summary_frame()["estimate"], own)

    checks = block(weak, "Checks by other models")
    assert list(checks) == ["logistic hybrid", "logistic treatment", "linear"]
    expected = weak.agreement.table["estimate"][list(checks)].tolist()
    assert numbers(checks, 0) == pytest.approx(expected, abs=5e-4)


def test_a_saved_refit_gets_its_own_name():
    saved = load_results(ROOT / "tests" / "compatibility" / "release_0_5_2" / "strata.pcse")
    table = saved.agreement.table["estimate"]
    np.testing.assert_allclose(table[FORMULAS], saved.identification["estimate"][FORMULAS])
    assert abs(table["logistic treatment"] - table["treatment"]) > 1e-6


def test_a_sound_fit_takes_about_forty_lines(sound):
    lines = str(sound.summary()).splitlines()
    assert len(lines) <= 42
    assert max(map(len, lines)) <= 80
    assert "Notes:" not in lines


def test_nothing_that_is_printed_needs_our_jargon(weak, curved, over):
    older = load_results(ROOT / "tests" / "compatibility" / "release_0_4" / "dropped.pcse")
    shown = [over, over.report(), older, older.report(), compare([weak], style="journal")]
    for results in (weak, curved["pmmr"]):
        shown += [results, results.report(), results.agreement, results.diagnostics]
        shown += [compare([results]), results.summary(other_estimands=True)]
    assert [word for each in shown for word in OUR_JARGON.findall(flat(each))] == []
    assert "Comparator estimate" in flat(weak.report())
    assert "Comparator estimate" in [each.get_text() for each in weak.plot().get_yticklabels()]


@pytest.mark.parametrize(
    ("design", "backend", "spare_z", "expected"),
    [
        ("observational", "linear", False, {"equal formulas"}),
        ("randomized", "linear", False, {"equal formulas"}),
        ("observational", "linear", True, {"equal formulas"}),
        ("observational", "fuller", False, {"shared trend"}),
        ("observational", Linear("logit"), False, set()),
        ("randomized", Linear("logit"), False, {"hybrid is outcome"}),
        ("randomized", "pmmr", False, {"hybrid is outcome", "shared trend"}),
    ],
)
def test_formulas_are_called_the_same_only_if_they_are(data, design, backend, spare_z, expected):
    formula = f"Y ~ A | W | Z{' + Z2' * spare_z} | X0"
    results = model(with_more_proxies(data), formula, design=design).fit(backend, comparator=False)
    assert codes(results) & {"equal formulas", "hybrid is outcome", "shared trend"} == expected
    outcome, hybrid, *_ = values = results.identification["estimate"]
    assert ("equal formulas" in expected) == (np.ptp(values) < 1e-9)
    said = re.findall("formulas equal cse|hybrid formulas are the same", flat(results))
    assert len(said) == (abs(outcome - hybrid) < 1e-9)


def test_a_p_value_that_contradicts_its_z_is_explained_under_the_table(sound, weak):
    _, _, z, pvalue, *_ = block(weak, "P>|z|")["cse"]
    assert float(z) > 3
    assert float(pvalue) > 0.05
    sentence = "do not follow from its z and standard error"
    summary = weak.summary()
    for text in (flat(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert text.index("0.975") < text.index(sentence) < text.index("Identification formulas")
    assert sentence not in flat(sound)


def test_a_small_p_value_without_a_star_is_explained(sound, weak):
    table = sound.agreement.table
    assert table["pvalue"].min() < 0.05
    assert not table["flagged"].any()
    assert "matters little, whatever its p" in flat(sound)
    assert "matters little" not in flat(weak)


def test_a_binary_outcome_is_counted(data):
    data["Y"] = (data["Y"] > 1).where(data["D"] == 0).astype(float).mask(data.index % 9 == 0)
    treated = data.loc[data["A"] == 1, "Y"].dropna()
    expected = f"{treated.sum():.0f} of {len(treated)} ({treated.mean():.0%})"
    assert block(quick(data), "outcome = 1, n (%)")["A = 1"][-1] == expected


def test_a_binary_outcome_is_counted_at_each_time():
    over = over_time("I(bili > 2)")
    visits = datasets.load_pbc_visits().query("arm == 'placebo' and abs(day - 365) <= 182")
    nearest = visits.loc[(visits["day"] - 365).abs().groupby(visits["id"]).idxmin()]
    high = nearest.query("futime > 365")["bili"] > 2
    printed = block(over, "Outcome = 1, n (%)")["day 365"][1]
    assert printed == f"{high.sum()} of {len(high)} ({high.mean():.0%})"
    assert f" {len(high)} {high.sum()} ({high.mean():.0%})" in flat(over.report())


def test_each_time_has_its_test_its_formulas_and_its_comparator(over):
    effects, formulas, comparators = (
        block(over, each) for each in ("cse", "Identification formulas", "comparator")
    )
    for time in over:
        results, row = over[time], f"day {time}"
        expected = [results.pvalues["cse"], *results.conf_int().loc["cse"]]
        assert np.array(effects[row][2:5], float) == pytest.approx(expected, abs=5e-4)
        own = results.identification["estimate"][FORMULAS]
        printed = np.array([cell.rstrip(")").split(" (") for cell in formulas[row]], float)
        np.testing.assert_allclose(printed.T, [own, own - results.params["cse"]], atol=5e-4)
        other, test = results.comparator, results.confounding_test()
        expected = [other.params["cse"], other.bse["cse"], *other.conf_int().loc["cse"]]
        expected += [results.params["cse"] - other.params["cse"], test.pvalue]
        assert np.array(comparators[row], float) == pytest.approx(expected, abs=5e-4)
    assert "imputed courses" in codes(over)
    assert "tipping" not in flat(over)


def test_the_kernels_weight_is_shown(sound, weak, curved, clean):
    results = curved["pmmr"]
    shares = results.diagnostics.bridge_fit["kernel_share"]
    assert f"the kernel part has at most {shares.max():.0%} weight" in flat(results)
    assert f"h1 {shares['h1']:.3f}" in flat(results.diagnostics)
    assert f"at most {shares.filter(like='h').max():.0%} in the outcome" in flat(results.report())
    assert "logistic curve, whose share reached 100% in the weights" in flat(results.report())
    assert "logistic curve" not in flat(sound.report())
    assert "the kernel part is switched off" in flat(weak)
    assert "switched the kernel part off" in flat(weak.report())
    assert "kernel" not in flat(clean) + flat(clean.report())


def test_compare_says_when_two_kernels_agree_because_both_are_off(strong, sound, curved, clean):
    minimax = model(strong).fit("minimax", comparator=False)
    table = compare({"pmmr": sound, "minimax": minimax, "linear": clean})
    assert f"pmmr, minimax: These fits agree because {BOTH_OFF}" in table.extra_txt
    assert BOTH_OFF in compare([sound, minimax], style="journal").extra_txt
    assert BOTH_OFF not in compare(curved).extra_txt
    same_backend = model(strong).fit(PMMR(rank=10), comparator=False)
    other_model = model(strong, "Y ~ A | W | Z | X0_2 + X0_1").fit("minimax", comparator=False)
    assert BOTH_OFF not in compare([sound, same_backend, other_model]).extra_txt


def test_the_methods_name_the_sites_means_and_clusters(data, sound):
    data["site"] = [f"s{k}" for k in data.index % 40]
    results = model(data, "Y ~ A | W | Z | X0 + site").fit(comparator=False)
    assert record_of(results).analysis.fits[0].units.groups is not None
    methods = flat(results.report()).split("= Methods ")[1]
    assert "adjusted for by their means over both arms" in methods
    assert "patients as a cluster" in methods
    assert "Mundlak, Y. (1978)" in methods
    assert "Mundlak" not in flat(sound.report())


def test_fullers_estimator_has_its_source(data):
    results = model(data).fit("fuller", comparator=False)
    assert "k-class estimator of Fuller (1977) with the constant 4" in flat(results)
    assert "Econometrica, 45, 939-953" in flat(results.report())

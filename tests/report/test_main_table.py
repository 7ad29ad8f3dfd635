"""The main table, its report and its file."""

import csv
import io
import json
import pickle
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from proxcse import compare, joint, load_results
from proxcse.inference.max_t import adjusted_pvalues
from proxcse.inference.wald import Estimate
from proxcse.report.analysis.stated_once import parts_once
from proxcse.report.render.document import Heading, Items, Table

from frozen_cases import FROZEN_0_6
from helpers import flat, quick, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.WeakProxyWarning",
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.UnstableFitWarning",
)

ODD = "=Cost <b>$ & 100%"
FORMULAS = {
    "QoL": "qol ~ arm | qol_0 | z | age",
    "Good": "I(qol > 55) ~ arm | qol_0 | z | age",
    ODD: "np.log(cost) ~ arm | np.log(cost_0) | z",
}
VISITS = visit_study(400, leaving=0.4, missing=0.05).assign(
    cost=lambda d: np.exp(9 - d["qol"] / 20 + d["hb"] / 10)
)
OPTIONS = {"at": [180, 365], "higher_is_better": {"QoL": True, ODD: False}}


def fit(formulas=FORMULAS, visits=VISITS, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return visit_model(visits, formulas, **options).fit("fuller", n_imputations=3)


@pytest.fixture(scope="module")
def table():
    return fit(**OPTIONS)


@pytest.fixture(scope="module")
def report(table):
    with pytest.MonkeyPatch.context() as patch:
        for module in ("all_outcomes", "courses"):
            patch.setattr(f"proxcse.report.analysis.{module}.pictures", lambda *_, **__: [])
        return table.report(null={"QoL": -5})


def estimate_of(z, correlation, scales=1.0):
    scales = np.broadcast_to(scales, len(z))
    covariance = correlation * np.outer(scales, scales)
    return Estimate(np.multiply(z, scales), covariance, np.empty((0, len(z))), 0 * covariance)


def test_adjusted_pvalues_step_down_through_the_multivariate_normal():
    z = np.array([1.1, -2.9, 2.2, -2.1])
    correlation = np.corrcoef(np.random.default_rng(0).standard_normal((4, 6)) + np.arange(6))
    expected, left = np.zeros(4), list(np.argsort(-np.abs(z)))
    while left:
        box = np.full(len(left), abs(z[left[0]]))
        law = stats.multivariate_normal(cov=correlation[np.ix_(left, left)])
        expected[left.pop(0)] = max(expected.max(), 1 - law.cdf(box, lower_limit=-box))
    found = adjusted_pvalues(estimate_of(z, correlation))
    np.testing.assert_allclose(found, expected, rtol=0.08)
    # The outcomes' units change nothing.
    rescaled = adjusted_pvalues(estimate_of(z, correlation, [1e9, 1, 1e-6, 3]))
    np.testing.assert_allclose(rescaled, found, rtol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_adjusted_pvalues_lie_between_the_plain_ones_and_holms(seed):
    rng = np.random.default_rng(seed)
    estimate = estimate_of(rng.normal(0, 4, 6), np.corrcoef(rng.standard_normal((6, 4 + seed))))
    found, holm = adjusted_pvalues(estimate), multipletests(estimate.pvalues, method="holm")[1]
    assert (estimate.pvalues <= found).all() and (found <= holm * (1 + 1e-9)).all()


def test_copies_of_one_effect_cost_nothing_and_a_known_one_is_not_counted():
    found = adjusted_pvalues(estimate_of([2.0, 2.0, 1.0], np.ones((3, 3)), [1, 1, 0]))
    np.testing.assert_allclose(found, [0.0455, 0.0455, np.nan], atol=0.002)


def test_each_row_is_its_own_fit(table):
    frame = table.summary_frame(0.1)
    for name in table:
        for day in table[name]:
            own, row = table[name][day].summary_frame(0.1), frame.loc[f"{name} at {day}"]
            columns = ["estimate", "se", "pvalue", "lower", "upper"]
            np.testing.assert_allclose(row[columns], own.loc["cse", columns])
            np.testing.assert_allclose(row[["psi_1", "psi_0"]], own["estimate"].iloc[1:3])
            seen = VISITS[(VISITS["day"] - day).abs() <= 20]
            seen = seen[~seen["died"] | (seen["end"] > day)].groupby("arm").size()
            assert row[["observed_control", "observed_treated"]].tolist() == seen.tolist()
    ratios = frame[["ratio", "ratio_lower", "ratio_upper"]]
    assert ratios.loc["QoL at 365"].isna().all()
    risk = table["Good"][365].ratio()
    np.testing.assert_allclose(ratios.loc["Good at 365"], [risk.estimate, *risk.conf_int(0.1)])
    logged = frame.loc[f"{ODD} at 180", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(ratios.loc[f"{ODD} at 180"], np.exp(logged))


def test_each_outcome_keeps_its_decimals_and_its_name_in_every_format(table, tmp_path):
    summary = table.summary()
    header, *rows = (r for r in csv.reader(io.StringIO(summary.as_csv())) if r[1])
    assert header[:4] == ["Outcome", "Day", "Treated n", "Control n"]
    assert rows[-1][0].startswith(f"'{ODD} (log") and len(rows) == 6
    decimals = [{len(n) for n in re.findall(r"\.(\d+)", " ".join(r[4:9]))} for r in rows]
    assert [len(each) for each in decimals] == [1] * 6
    assert decimals[0] == decimals[1] != decimals[2] == decimals[3]
    assert max(map(len, summary.as_text().splitlines())) <= 80
    assert float(rows[4][6]) < 0 and rows[2][-1] in summary.as_text()
    assert 'colspan="9"' in summary.as_html() and "<b>" not in summary.as_html()
    assert r"\textless{}b\textgreater{}\$ \& 100\%" in summary.as_latex()
    docx = pytest.importorskip("docx")
    summary.save(tmp_path / "table.docx")
    cells = [
        [c.text for c in row.cells] for row in docx.Document(tmp_path / "table.docx").tables[0].rows
    ]
    assert set(cells[1]) == {"QoL (higher is better)"} and cells[2][:3] == rows[0][1:4]


def test_a_caveat_is_stated_once_with_its_rows():
    noise = np.random.default_rng(5).standard_normal(400)[VISITS["id"]]
    formulas = {
        "A": "qol ~ arm | qol_0 | noise",
        "B": FORMULAS["QoL"],
        "C": "hb ~ arm | qol_0 | noise",
    }
    with pytest.warns(UserWarning) as caught:
        weak = visit_model(VISITS.assign(noise=noise), formulas, at=[180, 365]).fit(
            "linear", n_imputations=3, comparator=False
        )
    assert [getattr(each.message, "code", "") for each in caught].count("weak proxies") == 1
    text = flat(weak)
    assert text.count("Weak proxies") == text.count("are imputed") == 1
    assert "For A and C: The proxies are too weak" in text
    assert "For A and C at day 365 (and with other details for A and C at day 180): Weak" in text


def test_equal_effects_are_tested_only_within_an_outcome(table, data):
    tests = [table.wald_test(f"{name} at 180 = {name} at 365").pvalue for name in ("QoL", "Good")]
    assert "the p-value is {:.3f} for QoL, {:.3f} for Good and".format(*tests) in flat(table)
    first, other_units = quick(data), quick(data.assign(Y=100 * data["Y"]))
    assert "equal effects" not in flat(joint({"pain": first, "cost": other_units}))
    assert "Test of equal effects" in flat(joint({90: first, 365: other_units}))
    rare = [quick(data.assign(Y=1.0 * (data.index % 40 == k))) for k in (0, 1)]
    assert "equal effects" not in flat(joint(rare))
    fits = {"long": first, "cost": other_units, "short": quick(data, "Y ~ A | W | Z | XT")}
    mixed = joint(fits)
    assert f"is {mixed.wald_test('long = short').pvalue:.3f} for Y." in flat(mixed)


def test_fits_that_were_imputed_apart_keep_their_own_covariances():
    apart = {name: fit(FORMULAS[name], at=[180, 365]) for name in ("QoL", ODD)}
    both = joint(apart)
    covariance = both.cov_params().to_numpy()
    np.testing.assert_allclose(covariance[:2, :2], apart["QoL"].cov_params())
    np.testing.assert_allclose(both.conf_int().iloc[2:], apart[ODD].conf_int())
    assert np.linalg.eigvalsh(covariance).min() > 0 and covariance[1, 3] < 0
    assert "imputed by itself" in flat(both)


def test_a_table_taken_apart_and_joined_again_is_the_same(table):
    pd.testing.assert_frame_equal(joint(table).summary_frame(), table.summary_frame())
    assert list(compare(table).to_frame()) == table.params.index.tolist()
    with pytest.raises(KeyError, match="The outcomes are"):
        table["qol"]


def test_the_forest_has_one_scale_for_all_units(table):
    pytest.importorskip("matplotlib")
    axes = [
        each.plot()
        for each in (
            table,
            fit(
                visits=VISITS.assign(qol=VISITS["qol"] * 1e3),
                formulas={"QoL": FORMULAS["QoL"], ODD: FORMULAS[ODD]},
                **OPTIONS,
            ),
        )
    ]
    first, rescaled = ([each[0].get_xydata()[0, 0] for each in ax.containers] for ax in axes)
    np.testing.assert_allclose(rescaled, first[:2] + first[4:], rtol=1e-3)
    sd = VISITS[VISITS["day"] > 135].groupby("arm")["qol"].std().mean()
    assert first[1] == pytest.approx(table.params["QoL at 365"] / sd, rel=0.05)
    assert axes[0].texts[2].get_text() in flat(table)


def test_the_report_says_each_shared_thing_once(table, report):
    text = " ".join(report.as_text().split())
    for phrase in (
        "The flow of patients",
        "The estimand, by",
        "and the effect on it",
        "Tipping points:",
        "We estimated the conditional",
        "proxcse.ProxCSE.from_visits",
        "One set of imputations",
    ):
        assert text.count(phrase) == 1, phrase
    assert "The imputation also used" not in text
    assert "place the effect above the margin of -5 for QoL." in text
    assert f"favours arm = 1 for {ODD}" in text
    assert "QoL" not in re.search(r"not shown to differ from zero.*?\. Allowing", text)[0]


def test_the_tipping_points_are_those_of_each_fit(table, report):
    tipping = next(
        part
        for part in report._document.parts
        if isinstance(part, Table) and "Tipping" in part.title
    )
    for row, results, null in ((2, table["QoL"][365], -5), (7, table[ODD][180], 0)):
        cells = [cell.split()[0] for cell in tipping.rows[row][2:]]
        kinds = ("proxy", "outcome_proxy", "separability")
        expected = [results.sensitivity(kind, null=null).tipping_point for kind in kinds]
        arms = (results.sensitivity("missing", of=of, null=null) for of in (0, 1, "both"))
        expected.append(-min((each.tipping_point for each in arms), key=abs))
        np.testing.assert_allclose(np.array(cells[:4], dtype=float), expected, rtol=0.006)


def test_the_reports_script_repeats_the_table(table, report):
    names = {"visits": VISITS}
    exec(report._document.parts[-1].text, names)
    pd.testing.assert_frame_equal(names["res"].summary_frame(), table.summary_frame())


def test_the_report_of_single_fits_tells_their_patients_and_labels_apart(data):
    labels = {"First": "Pain", "Second": "Fatigue"}
    fits = [quick(data), quick(data.iloc[40:].assign(Y=data["Y"] ** 2))]
    both = joint({n: f.relabel({"Y": labels[n]}) for n, f in zip(labels, fits, strict=True)})
    text = flat(both.report().as_text())
    assert re.search(r"Variable \(First\) Pain Variable \(Second\) Fatigue", text)
    assert re.search(r"Entered \(First\) \d+ \d+ 400 Entered \(Second\) \d+ \d+ 360", text)
    assert both.summary_frame()["observed_treated"].iloc[0] == data["Y"][data["A"] == 1].count()


def test_merged_sections_keep_their_order_and_name_what_is_not_shared():
    def rows(*cells):
        return Table("T", ["", "n"], list(cells), "lr")

    merged = parts_once(
        {
            "a": [Heading("H"), rows(("x", "1"), ("z", "3")), Items(["p", "q"]), "end"],
            "b": [Heading("H"), rows(("y", "2"), ("z", "3")), "own", Items(["q"]), "end"],
        }
    )
    table = rows(("x", "1"), ("y", "2"), ("z", "3"))
    assert merged == [Heading("H"), table, "For b: own", Items(["For a: p", "q"]), "end"]


def test_a_saved_table_opens_whole_with_its_rows_or_without(table, tmp_path):
    labelled = table.relabel({"age": "Age in years"})
    labelled.save(tmp_path / "table.pcse")
    opened = load_results(tmp_path / "table.pcse")
    assert str(opened) == str(pickle.loads(pickle.dumps(labelled))) == str(table)
    assert "Age in years" in str(opened["QoL"]) and "Age in years" not in str(table["QoL"])
    held = opened[ODD][365]
    opened.remove_data().save(tmp_path / "shared.pcse")
    with pytest.raises(ValueError, match="remove_data"):
        _ = held.influence
    bare = load_results(tmp_path / "shared.pcse")
    assert str(bare) == str(table) and str(bare[ODD][365]) == str(table[ODD][365])
    assert "Tipping points" in bare.report().as_text()
    with np.load(tmp_path / "shared.pcse") as members:
        assert all(400 not in np.shape(each) for each in members.values())


@pytest.mark.parametrize("key", ["parts", "outcomes"])
def test_a_table_that_lacks_a_part_is_damaged(key, tmp_path):
    with zipfile.ZipFile(FROZEN_0_6 / "main-table.pcse") as old:
        members = {name: old.read(name) for name in old.namelist()}
    manifest = json.loads(members["results.json"])
    del manifest[key][-1]
    with zipfile.ZipFile(tmp_path / "cut.pcse", "w") as new:
        for name, content in (members | {"results.json": json.dumps(manifest)}).items():
            new.writestr(name, content)
    with pytest.raises(ValueError, match=r"damaged.*one each"):
        load_results(tmp_path / "cut.pcse")


def test_rows_that_were_removed_from_every_part_are_not_saved(data, tmp_path):
    both = joint({("a", 1): quick(data), ("b", 2): quick(data.assign(Y=data["Y"] ** 2))})
    for name in both:
        both[name].remove_data()
    with pytest.raises(ValueError, match=r"Call remove_data\(\) on them too"):
        both.save(tmp_path / "both.pcse")
    both.remove_data().save(tmp_path / "both.pcse")
    assert list(load_results(tmp_path / "both.pcse")) == [("a", 1), ("b", 2)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.report(null=-5), "margin of every outcome"),
        (lambda t: t.report(null={"qol": -5}), "the outcomes are named"),
        (lambda t: t.save("table.docx"), r"summary\(\)\.save\(\)"),
    ],
)
def test_what_is_ambiguous_is_refused(table, call, message):
    with pytest.raises(ValueError, match=message):
        call(table)

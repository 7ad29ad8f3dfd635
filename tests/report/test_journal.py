"""Comparisons, subgroup tables and summaries, as a journal or a statsmodels user wants them."""

import pickle
import re

import numpy as np
import pytest
from statsmodels.iolib.table import SimpleTable

from proxcse import compare, load_results

from helpers import FORMULA, model, quick

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
FORMATS = ("as_text", "as_html", "as_latex", "as_csv")


def test_compare_shows_what_differs_and_carries_the_warnings(data, clean):
    gappy = data.assign(Y=data["Y"].mask(data.index % 9 == 0))
    fits = [
        quick(data, "Y ~ A | W | Z | X0_1 + XT"),
        quick(gappy),
        model(gappy, missing="impute").fit("linear", n_imputations=2),
    ]
    for style in ("full", "journal"):
        table = compare(fits, style=style)
        frame = table.to_frame()
        assert frame.loc["Baseline"].tolist() == ["X0_1", "X0_1, X0_2", "X0_1, X0_2"]
        assert frame.loc["Imputations"].tolist() == ["none", "none", "2"]
        assert "Weights" not in frame.index
        assert re.search(r"\(2\): (Dropped|Missing).*\n.*\(3\): .*[Ii]mput", table.extra_txt)


def test_a_journal_cell_is_the_estimate_with_its_limits(results):
    table = compare({"a": results}, style="journal", rows=["cse", "survival"], digits=1, alpha=0.1)
    lower, upper = results.conf_int(0.1).loc["cse"]
    frame = table.to_frame()
    assert frame.loc["cse", "a"] == f"{results.params['cse']:.1f} ({lower:.1f}, {upper:.1f})"
    assert list(frame.index) == ["cse", "p-value", "survival", "N"]
    assert table.summary_frame().loc[("a", "cse"), "pvalue"] == results.pvalues["cse"]
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    with pytest.raises(ValueError, match="rows must be one of"):
        compare([results], rows=["effect"])


def test_exponentiating_spares_survival_and_moves_the_null(results):
    table = compare([results], rows=["cse", "survival"], exponentiate=True)
    numbers = table.summary_frame().loc["(1)"]
    np.testing.assert_allclose(
        numbers.loc["cse", ["lower", "upper"]], np.exp(results.conf_int().loc["cse"])
    )
    assert numbers.loc["survival", "estimate"] == results.params["survival"]
    assert table.plot().lines[0].get_xdata()[0] == 1


@pytest.mark.parametrize("scale", [0.003, 1, 700])
def test_decimals_agree_down_a_column(data, scale):
    results = model(data.assign(Y=scale * data["Y"])).fit("linear")
    cells = [row[1] for row in results.summary().tables[2].data[1:]]
    compared = compare([results]).to_frame().iloc[:18, 0].str.strip("()")
    for column in (cells, compared):
        assert len({len(cell.partition(".")[2]) for cell in column}) == 1


@pytest.mark.parametrize("style", ["full", "journal"])
def test_only_text_divides_six_models(results, style):
    table = compare([results] * 6, style=style)
    assert table.as_html().count("<table") == table.as_latex().count(r"\begin{tabular") == 1
    assert max(map(len, str(table).splitlines())) <= 80
    assert len(re.findall(r"^(psi_1|Treated mean)", str(table), re.MULTILINE)) > 1
    assert all(f"({j})" in str(table) for j in range(1, 7))


def test_every_forest_shows_zero_and_its_values(data):
    results = model(data.assign(Y=data["Y"] + 30 * data["A"])).fit()
    for ax in (results.plot(), compare([results]).plot(), results.effect_by("X0_1", 2).plot()):
        assert ax.get_xlim()[0] < 0 == ax.lines[0].get_xdata()[0]
        assert re.fullmatch(r"3\d\.\d+ \(\S+, \S+\)", ax.texts[0].get_text())


def test_after_imputation_plots_say_what_a_point_is(data):
    built = model(data.assign(Y=data["Y"].mask(data.index < 30)), missing="impute")
    results = built.fit("linear", n_imputations=2)
    for kind in ("forest", "weights", "repeats", "proxies", "balance"):
        assert "imput" in results.plot(kind).get_title()


def test_a_small_level_is_nan_and_levels_can_be_merged(data):
    data["stage"] = np.where(data.index < 12, "IV", np.where(data.index % 2, "II", "III"))
    results = quick(data, FORMULA + " + stage")
    subgroups = results.effect_by("stage")
    assert subgroups.summary_frame()["estimate"].isna().to_dict() == {"II": 0, "III": 0, "IV": 1}
    assert subgroups.heterogeneity.df == 1
    assert "Level 'IV' of 'stage' has" in str(subgroups)
    for merges in ({"IV": "late", "III": "late"}, {"late": ["III", "IV"]}):
        merged = results.effect_by("stage", merges).summary_frame()
        assert merged["n"].to_dict() == {"II": 194, "late": 206}
        assert merged.loc["II", "estimate"] == subgroups.summary_frame().loc["II", "estimate"]
    with pytest.raises(ValueError, match="bins names 'V'"):
        results.effect_by("stage", {"V": "late"})


def test_labels_are_exact(data):
    results = quick(data.assign(X0_3=1_000_000 + data.index % 3))
    assert list(results.effect_by("X0_3").summary_frame().index) == [
        "1000000",
        "1000001",
        "1000002",
    ]
    assert list(results.effect_by("X0_3", [1_000_000.5]).summary_frame().index) == [
        "<= 1000000.5",
        "> 1000000.5",
    ]
    assert list(results.effect_by("X0_3", {1_000_001: 1_000_000}).summary_frame()["n"]) == [
        267,
        133,
    ]


def test_summary_takes_a_name_and_a_title_and_tests_only_cse(clean):
    summary = clean.summary(yname="fatigue", title="Table 2")
    assert str(summary).split()[:2] == ["Table", "2"]
    assert "mean change in fatigue" in str(summary)
    assert [row[4] != "" for row in summary.tables[2].data[1:]] == [True, False, False, False]
    assert clean.pvalues.notna().all()
    with pytest.raises(ValueError, match="title='Table 2'"):
        clean.summary("Table 2")


@pytest.mark.parametrize("form", FORMATS)
def test_edits_to_a_summary_show(clean, form):
    summary = clean.summary()
    summary.tables[2][1][0].data = "Effect"
    del summary.tables[1]
    summary.tables.append(SimpleTable([["Mine", 2.5]], title="Extra"))
    summary.extra_txt = "Only this"
    written = getattr(summary, form)()
    assert all(text in written for text in ("Effect", "Mine", "2.5", "Extra", "Only this"))
    assert "had event" not in written
    assert "algebraically" not in written


def test_f_test_formula_and_bootstrap_errors(data, clean, tmp_path):
    wald, f = (test("psi_1 = 2, psi_0 = 1") for test in (clean.wald_test, clean.f_test))
    assert (f.fvalue, f.pvalue) == pytest.approx((wald.statistic / 2, wald.pvalue))
    assert "F=" in str(f)
    clean.save(tmp_path / "fit")
    assert model(data).formula == load_results(tmp_path / "fit").model.formula == FORMULA
    np.testing.assert_allclose(clean.bootstrap_se(), clean.bse, rtol=0.01)
    assert not clean.bootstrap_se(200, rng=1).equals(clean.bootstrap_se(200, rng=2))

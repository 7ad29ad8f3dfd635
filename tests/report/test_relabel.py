"""Labels and plain words reach everything that is shown, and nothing else."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from proxcse import compare, datasets, joint, load_results, pool
from proxcse.adaptive.terms.basis_functions import Power, Product, Step
from proxcse.adaptive.terms.names import Name
from proxcse.core.caveats import unmarked, with_marks_filled
from proxcse.report.plain_names import PlainNames
from proxcse.report.words import Words
from proxcse.results import record_of
from proxcse.storage.migrations.format_6_text import term_name

from frozen_cases import FROZEN_0_5, Case
from helpers import flat, model, quick, warns

pytestmark = pytest.mark.filterwarnings("ignore:(?!These results have no):UserWarning")

RAW = re.compile(r"raw_|[\x02\x03\x1f]")


@pytest.fixture(scope="module")
def troubled():
    """A fit that draws many caveats, all of whose names start with raw_."""
    rng = np.random.default_rng(0)
    data = datasets.simulate(900, scenario="strong", rng=3)
    data["Z2"] = data["Z"] + rng.standard_normal(len(data))
    data["Y"] = np.exp((data["Y"] + 4 * (data["Z2"] - data["Z"])) / 20).mask(data.index % 12 == 0)
    data["stage"] = np.where((data["X0_2"] > 1) & (data["A"] == 0), "raw_late", "raw_early")
    data["A"] = np.where(data["A"], "raw_drug", "raw_placebo")
    data = data.assign(site=data.index % 15, w=1 + data.index % 2).add_prefix("raw_")
    return model(
        data,
        "np.log(raw_Y) ~ raw_A | raw_W | raw_Z + raw_Z2 | raw_X0_1 + raw_X0_2 + C(raw_stage)"
        " | raw_XT_1",
        "raw_D",
        treated="raw_drug",
        design="randomized",
        missing="impute",
        groups="raw_site",
        weights="raw_w",
    ).fit(n_imputations=2)


def labels_for_all():
    names = [
        "Y",
        "A",
        "D",
        "W",
        "Z",
        "Z2",
        "X0_1",
        "X0_2",
        "XT_1",
        "stage",
        "site",
        "w",
        "late",
        "early",
        "drug",
        "placebo",
    ]
    return {f"raw_{name}": f"<{name}>" for name in names}


def plot_text(ax):
    return " ".join(each.get_text() for each in ax.figure.findobj(Text))


def everything_shown(results):
    printable = [
        results.summary(other_estimands=True),
        results.comparator.summary(),
        results.agreement,
        results.diagnostics,
        results.effect_by(["raw_stage", "raw_X0_1"]),
        results.sensitivity("proxy"),
        results.sensitivity("proxy", of="all"),
        results.sensitivity("separability"),
        results.sensitivity("missing"),
        results.ratio(),
        joint({"one": results, "two": results.comparator}),
        compare([results, results.comparator], rows=["cse", "weak", "survival_effect"]),
        compare([results, results.comparator], style="journal"),
    ]
    texts = [each._repr_html_() for each in printable]
    texts += [plot_text(each.plot()) for each in printable if hasattr(each, "plot")]
    kinds = ("forest", "weights", "repeats", "proxies", "balance")
    texts += [plot_text(results.plot(kind)) for kind in kinds]
    return [*texts, results.report().as_text().split("Reproducing this")[0]]


def test_labels_reach_every_table_note_sentence_and_plot(troubled, tmp_path):
    troubled.relabel(labels_for_all()).save(tmp_path / "fit")
    labelled = load_results(tmp_path / "fit")
    assert [found for text in everything_shown(labelled) for found in RAW.findall(text)] == []
    for words in ("No overlap: <stage> = <late>", "with <Z2> alone", "<Y>: ", "in arm <drug>"):
        assert words in flat(labelled)
    assert labelled.params.equals(troubled.params)
    assert labelled.diagnostics.balance.equals(troubled.diagnostics.balance)
    assert "raw_stage = raw_late" in flat(troubled)


def test_a_reader_sees_no_code_without_any_label(troubled):
    table = compare([troubled], style="journal", rows=["cse", "psi_1", "treatment", "weak"])
    report = troubled.report().as_text().split("Reproducing this")[0]
    texts = [table.as_text(), report, plot_text(troubled.plot("balance"))]
    code = re.compile(r"np\.|C\(|\[T\.|psi_|\bcse\b|\b[qh][012]\b|\w=|conf_int|diagnostics\.|\^")
    assert [found for text in texts for found in code.findall(text)] == []
    assert "raw_stage: raw_late" in texts[2]
    for fact in ("No overlap", "The proxies disagree", "were imputed", "effective clusters"):
        assert all(fact in " ".join(text.split()) for text in texts[:2])


def test_every_table_of_an_estimate_carries_its_caveats(troubled):
    lines = troubled.summary().extra_txt + "\n" + troubled.diagnostics.summary().extra_txt
    notes = {line.split("] ", 1)[1] for line in lines.splitlines()}
    shared = [note for note in notes if note.startswith(("No overlap", "Imputing", "Given their"))]
    assert len(shared) == 3
    for table in (
        compare([troubled]),
        troubled.agreement.summary(),
        troubled.effect_by("raw_X0_1").summary(),
        troubled.sensitivity("proxy").summary(),
        troubled.ratio().summary(),
        joint([troubled, troubled.comparator]).summary(),
    ):
        assert [note for note in shared if note not in table.extra_txt] == []


def test_a_name_that_is_also_a_word_changes_only_where_it_is_a_name(data):
    data = data.rename(columns={"A": "treatment", "Y": "survival", "X0_1": "the", "X0_2": "mean"})
    results = quick(data, "survival ~ treatment | W | Z | the + mean")
    mapping = {"treatment": "T#", "survival": "S#", "the": "X#", "mean": "M#"}
    labelled = flat(results.relabel(mapping))
    assert re.findall(r"\S+#", labelled.replace(",", "")).count("X#") == 1
    assert "cse is the mean change in S# from the part of the treatment" in labelled
    assert re.search(r"treatment [-\d. ]+ q0 and q1", labelled)
    assert re.search(r"survival 0\.7", labelled)


def test_our_own_names_can_be_labelled(results):
    mapping = {"cse": "Effect", "psi_1": "Drug mean", "comparator": "Naive", "had event": "died"}
    labelled = results.relabel(mapping)
    assert not re.search(r"\bcse\b|psi_1|had event", flat(labelled))
    assert list(labelled.params.index) == list(results.params.index)
    for style in ("full", "journal"):
        rows = compare([results, labelled], style=style).to_frame().index
        assert {"Effect", "Drug mean", "Naive"} <= set(rows)
    assert "Naive" in plot_text(labelled.plot())
    assert "died" in labelled.report().as_text()


def test_levels_are_labelled_by_number_pair_or_column(data):
    results = quick(data.assign(educ=data.index % 3), "Y ~ A | W | Z | C(educ)")
    arms = results.relabel({0: "Placebo", 1: "Drug"})
    assert "A = Drug against A = Placebo" in flat(arms)
    assert "educ: 1" in plot_text(arms.plot("balance"))
    for mapping in ({("educ", 2): "College"}, {"educ": {2.0: "College"}}, {2: "College"}):
        labelled = arms.relabel(mapping).relabel({"educ": "School"})
        assert "School: College" in plot_text(labelled.plot("balance"))
        assert re.search(r"^College", str(labelled.effect_by("educ")), re.MULTILINE)
        assert "Drug" in flat(pool([labelled, labelled]))
    for key in ("C(educ)[T.2]", "educ: 2"):
        assert "College" in str(results.relabel({key: "College"}).diagnostics)


def test_a_bad_mapping_is_refused_or_warned_of(clean):
    with warns("unused label", match="called 'X0_3'.*Did you mean 'X0_"):
        clean.relabel({"X0_3": "Age"})
    with pytest.raises(ValueError, match="label for 'Y' must be text"):
        clean.relabel({"Y": 3})
    with pytest.raises(ValueError, match="takes a dict"):
        clean.relabel(["Y"])


ODD = pd.DataFrame(
    {
        "los": np.where(np.arange(200) % 20, 1 + np.arange(200) % 7, np.nan),
        "educ": np.arange(200) % 3 + 1.0,
        "sex": np.where(np.arange(200) % 7 < 3, "f", "a: b"),
        "cell": np.where(np.arange(200) % 5 < 2, "B", "T.x]:y"),
        "age": 41 + np.arange(200) * 37 % 39,
        "weight (kg)": 60 + np.arange(200) * 11 % 31,
        "dose: mg[1]": np.arange(200) % 13,
    }
)


def study_with(term):
    data = datasets.simulate(200, rng=0).join(ODD)
    return record_of(quick(data, f"Y ~ A | W | Z | {term}", missing="drop")).analysis


@pytest.mark.parametrize(
    ("term", "column", "plain"),
    [
        ("np.log(age)", "np.log(age)", "log age"),
        ("C(educ)", "C(educ)[T.2]", "educ: 2"),
        ("C(educ, Treatment(3))", "C(educ, Treatment(3))[T.2]", "educ: 2"),
        ("sex:age", "sex[a: b]:age", "sex: a: b by age"),
        ("sex:age", "sex:age", "sex by age"),
        ("I(age ** 2)", "I(age ** 2)", "age squared"),
        ("I(np.log(age) ** 2)", "I(np.log(age) ** 2)", "(log age) squared"),
        ("np.maximum(age, 50)", "np.maximum(age, 50)", "the larger of age and 50"),
        ("I((age - 60) / 10)", "I((age - 60) / 10)", "(age - 60) / 10"),
        ("I(age > 65)", "I(age > 65)[T.True]", "age > 65"),
        ("bs(age, df=4)", "bs(age, df=4)[2]", "spline of age, part 3"),
        (
            "pd.cut(age, [0, 60, 99])",
            "pd.cut(age, [0, 60, 99])[T.Interval(60, 99, closed='right')]",
            "age in groups: (60, 99]",
        ),
        ("np.log(Q('weight (kg)'))", "np.log(Q('weight (kg)'))", "log weight (kg)"),
        ("Q('weight (kg)')", "weight (kg)", "weight (kg)"),
        (
            "np.where(sex == 'f', age, 0)",
            "np.where(sex == 'f', age, 0)",
            "a function of age and sex",
        ),
        ("los.fillna(0)", "los.fillna(0)", "los with missing values filled in"),
        # No reading of these names could have told their parts.
        ("cell:age", "cell[T.x]:y]:age", "cell: T.x]:y by age"),
        ("Q('dose: mg[1]'):age", "dose: mg[1]:age", "dose: mg[1] by age"),
        ("C(educ, Poly)", "C(educ, Poly).Quadratic", "educ, contrast 2"),
        ("C(educ, Sum)", "C(educ, Sum)[S.1]", "educ, contrast 1"),
    ],
)
def test_plain_words(term, column, plain):
    analysis = study_with(term)
    assert column in (*analysis.tables("balance")[0], *analysis.study.terms["X0"])
    assert Words(analysis.study, plain=True).name(column) == plain


def test_an_older_file_gives_the_factors_that_a_new_fit_keeps():
    case = Case("Y ~ A | W | Z + I(Z_2 > 0) | bs(X0_1, df=3) + sex * X0_2")
    new = record_of(case.fit()).analysis
    old = record_of(load_results(FROZEN_0_5 / "terms.pcse")).analysis
    assert len(old.study.factors) >= 7
    assert old.study.factors.items() <= new.study.factors.items()


def test_a_level_keeps_its_columns_label_in_a_product():
    analysis = study_with("sex * age")
    labelled = replace(analysis.study, name_labels={"sex[T.f]": "women"})
    assert Words(labelled).name("sex[T.f]:age") == "women by age"


def test_the_defaults_own_terms_are_said_from_their_parts():
    names = {0: Name.of_column("los"), 1: Name.of_column("step(a > 1) * {b}")}
    name = Product(Power(0, 2, scored=True), Step(1, 100), 0, 0).name(names)
    plain = PlainNames({"los", "step(a > 1) * {b}"}, {}, {"los": "stay"}, {})
    assert unmarked(name.marked) == "score(los)^2 * step(step(a > 1) * {b} > 100)"
    assert with_marks_filled(name.marked, lambda _, parts: plain.term(parts)) == (
        "normal scores of stay squared by step in step(a > 1) * {b} at 100"
    )
    assert term_name(name.code, plain.variables) == name


def test_a_level_takes_a_label_before_our_own_name_does(data):
    data = data.assign(A=np.where(data["A"], "treatment", "control"))
    results = model(data, treated="treatment").fit().relabel({"treatment": "Docetaxel"})
    summary = str(results.summary())
    assert "A = Docetaxel" in summary
    assert "\ntreatment " in summary


def test_none_is_no_label_and_a_level_must_exist(data):
    results = quick(data.assign(X0_1=np.where(data["X0_1"] > 0, "F", "M")))
    assert str(results.relabel({"Y": None, "nothing": float("nan")}).summary()) == str(
        results.summary()
    )
    with warns("unused label", match=r"called \('X0_1', 'f'\)"):
        results.relabel({"X0_1": {"f": "Female"}})

"""The report of a whole analysis, and the ways of writing things out."""

import csv
import io
import pickle
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import proxcse
from proxcse import Linear, compare, datasets, joint, load_results, pool

from helpers import ROOT, Constant, model, quick

_IGNORED = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.OverlapWarning",
    "ignore::proxcse.UnstableFitWarning",
    "ignore::proxcse.WeakProxyWarning",
)
pytestmark = [_IGNORED, pytest.mark.rendered]

HOSTILE = "<script>x</script> $a$ & \\end{tabular} =1+1"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def without_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def words(report):
    return " ".join(Page(report.as_html()).text.split())


@pytest.fixture(scope="module")
def trial():
    patients = proxcse.landmark(
        datasets.load_pbc_visits(),
        id="id",
        time="day",
        followup="futime",
        status="status",
        event_values=["transplant", "dead"],
        at=1826,
        window=183,
        outcome="bili",
        earlier=[365],
        baseline=["arm", "age", "bili", "ast"],
        censoring="arm",
    )
    built = model(
        patients,
        "np.log(bili) ~ arm | np.log(bili_0) | np.log(ast) | age",
        "event",
        treated="penicillamine",
        design="randomized",
        missing="impute",
        weights="weight",
        auxiliary=["bili_at_365"],
    )
    return patients, built.fit(n_imputations=3, rng=4)


def test_the_report_says_what_was_estimated_and_on_whom(trial, without_plots):
    _, results = trial
    text = words(results.report())
    lower, upper = results.conf_int().loc["cse"]
    for expected in (
        f"is {results.params['cse']:.2f} (95% interval {lower:.2f} to {upper:.2f}",
        f"ratio of geometric means of {np.exp(results.params['cse']):.3g}",
        f"event-free is {100 * results.other_estimands['estimate']['survival_effect']:+.1f}",
        "day 1826 (the nearest visit from 1643 to 2009)",
        "status is transplant or dead",
        "Kaplan-Meier curves within arm",
        "The imputation also used bili at 365. The fits of 3 imputed",
        f"proxcse {proxcse.__version__}, Python",
        "A plot is left out, because matplotlib is not installed",
        "log baseline bili",
        *(results.sensitivity(kind).sentence for kind in ("proxy", "separability")),
        min(
            (results.sensitivity("missing", of=arm) for arm in ("placebo", "penicillamine")),
            key=lambda each: abs(each.tipping_point),
        ).sentence,
    ):
        assert expected in text


def test_the_closing_code_repeats_the_fit(trial, without_plots):
    _, results = trial
    code = results.report().as_text().split("import proxcse")[1].split("=====")[0]
    namespace = {"proxcse": proxcse, "visits": datasets.load_pbc_visits(), "np": np}
    exec(code, namespace)
    assert namespace["res"].params.equals(results.params)


def test_what_only_the_analyst_knows_is_given_or_blank(results, without_plots):
    def blanks(report):
        return [tag for tag, _ in Page(report.as_html()).tags].count("mark")

    names = "population time event survival_component outcome_component hidden_cause proxies"
    given = {name: f"My {name}, cse and psi_1." for name in names.split()}
    # The finding repeats the time and the event.
    assert blanks(results.report()) == len(given) + 2
    assert blanks(results.report(hidden_cause=" ")) == len(given) + 2
    assert blanks(results.report(**given)) == 0
    assert all(text in words(results.report(**given)) for text in given.values())
    with pytest.raises(ValueError, match="proxies must be text"):
        results.report(proxies=["W"])
    with pytest.raises(ValueError, match="for the proximal results"):
        results.comparator.report()


def test_a_table_whose_event_was_replaced_does_not_lend_its_landmark(trial, without_plots):
    patients = trial[0].assign(other=lambda table: table["event"])
    results = quick(patients, "bili ~ arm | bili_0 | ast", "other", treated="penicillamine")
    assert "To be completed: when the outcome" in words(results.report())


@pytest.mark.parametrize(
    ("fit", "said", "unsaid"),
    [
        (lambda d: model(d).fit("linear"), "fitted as linear functions.", "kernel|imput|cluster"),
        (
            lambda d: model(d).fit(Linear("logit")),
            "weights as linear functions with a logistic",
            "As a check",
        ),
        (
            lambda d: model(d).fit("minimax", n_folds=2, n_repeats=2),
            "2 folds, taking the mean of 2",
            "Mastouri",
        ),
        (
            lambda d: model(d).fit({"q1": Constant()}, comparator=False),
            "own method, Constant",
            "conventional",
        ),
        (lambda d: quick(d.assign(s=d.index // 5), groups="s"), "clustered by s, with", "weighted"),
        (
            lambda d: pool([quick(d), quick(d.assign(W=d["W"] + d["Z"] / 9))]),
            "2 imputed",
            "chained",
        ),
        (lambda d: quick(d.assign(Y=d["Y"].mask(d.index < 9))), "were dropped", "imput"),
    ],
)
def test_the_methods_say_what_this_fit_did(data, without_plots, fit, said, unsaid):
    methods = words(fit(data).report()).split("Methods ")[1].split("Reproducing")[0]
    assert said in methods
    assert not re.search(unsaid, methods)


def test_weak_proxies_bring_a_warning_and_their_interval(without_plots):
    text = words(quick(datasets.simulate(400, scenario="weak", rng=1)).report(null=-1, alpha=0.1))
    for expected in ("Weak proxies: their", "90% interval"):
        assert expected in text
    assert "the margin of -1" in text


def test_one_html_file_and_a_word_file_hold_the_same_report(results, tmp_path):
    docx = pytest.importorskip("docx")
    results.relabel({"Y": HOSTILE}).save(tmp_path / "fit")
    report = load_results(tmp_path / "fit").report(title=HOSTILE + "\x07", proxies=HOSTILE)
    report.save(tmp_path / "report.html")
    report.save(str(tmp_path / "report.DOCX"))
    page = Page((tmp_path / "report.html").read_text("ascii"))
    tags = [tag for tag, _ in page.tags]
    assert not {"script", "link", "a"} & set(tags)
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 4
    assert all(source.startswith("data:image/png") for source in sources)

    word = docx.Document(tmp_path / "report.DOCX")
    assert (len(word.tables), len(word.inline_shapes)) == (tags.count("table"), len(sources))
    cells = [cell.text for table in word.tables for row in table.rows for cell in row.cells]
    assert HOSTILE in cells
    assert [cell for cell in cells if cell not in page.text] == []
    assert r"\end{tabular}" not in report._repr_latex_()
    with pytest.raises(ValueError, match=r"must end in \.html or \.docx"):
        report.save(tmp_path / "report.pdf")


def test_without_python_docx_no_file_is_left(clean, tmp_path, monkeypatch, without_plots):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match="'word' extra"):
        clean.report().save(tmp_path / "report.docx")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["0_1/imputed", "0_2/pmmr", "0_3/linear-clusters", "0_4/dropped"])
def test_an_older_file_gives_a_report(name, without_plots):
    results = load_results(ROOT / "tests" / "compatibility" / f"release_{name}.pcse")
    text = words(results.report()).split("Reproducing")[0]
    assert "a version of proxcse that was not recorded" in text
    assert not re.search(r"missing=|\bcse\b", text)


def test_everything_printable_pickles_and_offers_html_and_latex(results, without_plots):
    for each in (
        results.summary(),
        results.agreement,
        results.confounding_test(),
        results.diagnostics,
        results.effect_by(["X0_1", "X0_2"], exponentiate=True),
        results.sensitivity("proxy", of="all", null=0.2),
        results.ratio(),
        results.report(),
        compare([results], style="journal"),
        joint([results, results.comparator]),
    ):
        copy = pickle.loads(pickle.dumps(each))
        assert str(copy) == str(each)
        assert "<table" in copy._repr_html_()
        assert r"\begin{tabular" in copy._repr_latex_()


def test_a_spreadsheet_reads_standard_errors_as_positive_numbers(results):
    rows = list(csv.reader(io.StringIO(compare([results, results]).as_csv())))
    assert not any(re.fullmatch(r"\([\d.]+\)", cell) for row in rows for cell in row)
    errors = next(row for row in rows if row[0] == "std err")
    assert float(errors[1]) == pytest.approx(results.bse["cse"], abs=1e-3)


def test_results_save_to_the_home_folder_and_to_open_files(clean, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    clean.save("~/fit.pcse")
    buffer = io.BytesIO()
    clean.save(buffer)
    with (tmp_path / "fit.pcse").open("rb") as stream:
        for source in ("~/fit.pcse", buffer, stream):
            assert load_results(source).params.equals(clean.params)
        assert not stream.closed
    with pytest.raises(ValueError, match="open in binary mode"):
        clean.save(io.StringIO())
    with pytest.raises(ValueError, match="The file is not a proxcse results file"):
        load_results(io.BytesIO(b"nothing"))


def test_the_report_claims_no_more_than_it_knows(trial, data, without_plots):
    patients = trial[0].assign(weight=lambda table: table["weight"] * (1 + table["age"] / 99))
    options = {"treated": "penicillamine", "weights": "weight"}
    reweighted = quick(patients, "bili ~ arm | bili_0 | ast", "event", **options)
    assert "Kaplan" not in words(reweighted.report())

    names = [f"P{number}" for number in data.index]
    assert "P12" not in words(
        quick(
            data.set_axis(names), "Y ~ A | W | Z", subset=names[:26], design="randomized"
        ).report()
    )
    arms = data.assign(A=np.where(data.index < 50, 2, data["A"]))
    assert "other arms were not analysed: 2 (50)" in words(
        quick(arms, treated=1, control=0).report()
    )
    nobody_dies = quick(data[data["D"] == 0]).other_estimands
    assert nobody_dies.loc["survival_difference", ["estimate", "se"]].tolist() == [0, 0]


def test_a_ratio_does_not_depend_on_the_logarithms_base(data):
    fits = [quick(data, f"np.{log}(Y + 10) ~ A | W | Z | X0") for log in ("log", "log2", "log10")]
    frames = [compare([fit], rows=["cse"], exponentiate=True).summary_frame() for fit in fits]
    np.testing.assert_allclose(frames[1], frames[0])
    np.testing.assert_allclose(frames[2], frames[0])

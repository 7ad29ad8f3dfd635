"""The report as a referee reads it: each sentence true by itself, and nothing usual missing."""

import io
import re
import warnings
import zipfile
from datetime import datetime, timezone
from functools import cache

import docx
import numpy as np
import pandas as pd
import pytest
from matplotlib import rcParams
from matplotlib.figure import Figure

import proxcse
from proxcse import ProxCSE, datasets, load_results
from proxcse.core.levels import in_natural_order
from proxcse.report.render.document import Code, Document, Table
from proxcse.report.render.latex import as_latex
from proxcse.report.render.text import as_text
from proxcse.report.render.word import write_word

from helpers import ROOT, model, trial, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FORMULA = "Y ~ A | W | Z | X"
TABLES = {"id": "id", "time": "day", "followup": "futime", "status": "status", "window": 183}
TABLES["event_values"] = ["transplant", "dead"]
PBC = "np.log(bili) ~ arm | np.log(bili_0) | {} | age + sex"
TRIAL = {"treated": "penicillamine", "design": "randomized"}


def text_of(results, **options):
    return " ".join(results.report(**options).as_text().split())


@pytest.fixture(autouse=True)
def without_plots(request, monkeypatch):
    """Plots take most of a report's time, and only the test of Word reads them."""
    if request.node.get_closest_marker("rendered") is None:
        for module in ("evidence", "all_times"):
            monkeypatch.setattr(f"proxcse.report.analysis.{module}.pictures", lambda *_: [])


def finding(results, **options):
    return text_of(results, **options).split("What was estimated")[0]


def fit(data=None, formula=FORMULA, design="randomized", **options):
    built = model(trial() if data is None else data, formula, design=design, **options)
    return built.fit("linear", n_imputations=3)


@pytest.fixture(scope="module")
def five_years():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = proxcse.landmark(
            datasets.load_pbc_visits(),
            **TABLES,
            at=1826,
            outcome="bili",
            baseline=["arm", "age", "sex", "bili", "ast"],
            censoring="arm",
        )
        built = ProxCSE.from_formula(
            PBC.format("np.log(ast)"), table, "event", **TRIAL, missing="impute", weights="weight"
        )
        return table, built.fit("linear", n_imputations=3)


@cache
def over_time(z):
    visits = datasets.load_pbc_visits()
    built = ProxCSE.from_visits(PBC.format(z), visits, at=[365, 1826], **TABLES, **TRIAL)
    return built.fit("linear", n_imputations=2)


def test_the_finding_names_the_time_the_event_and_this_fits_assumptions(five_years):
    said = finding(five_years[1])
    for part in ("day 1826", "status is transplant or dead", "74 of 202 event-free", "positivity"):
        assert part in said
    assert "Being censored is unrelated to the event and to the outcome, given arm" in said
    assert "values are missing at random" in said
    assert "as good as random" not in said
    plain = finding(fit(design="observational"))
    assert "as good as random" in plain
    assert "also drives the treatment or the event." in plain
    assert not re.search("censored|missing", plain)
    assert "proxies are valid" not in finding(fit(trial(dying=False)))


def test_the_finding_counts_those_who_were_dropped():
    data = trial().assign(Y=lambda d: d["Y"].mask(d.index < 30))
    dropped = finding(fit(data, missing="drop"))
    assert "may be biased" in dropped
    assert re.search(r"analysis of 3\d\d of the 400 patients", dropped)


@pytest.mark.parametrize("design", ["randomized", "observational"])
def test_without_events_nothing_is_said_of_survivors_or_of_parts(design):
    said = text_of(fit(trial(dying=False), design=design)).split("References")[0]
    untrue = "would remain|rincipal stratum|component of|bounds without|cannot be separated"
    assert not re.search(f"{untrue}|Effect on freedom|not a causal effect", said)
    assert "that of the whole treatment" in said
    # Outside a trial, the proxies still remove the confounding of the treatment.
    for of_proxies in ("Why they are valid", "first-stage F", "If the treatment proxy acts"):
        assert (of_proxies in said) == (design == "observational")


def test_those_who_left_are_not_counted_as_survivors():
    results = over_time("np.log(ast)")[1826]
    said = text_of(results)
    assert results.flow.loc["censored"].tolist() == [4, 3]
    assert "Missing, or censored 41 40" in said
    assert "outcomes of the analysed event-free" not in said
    assert "so they are among the analysed" in said


def test_the_methods_name_the_terms_of_every_time():
    visits = visit_study(400)
    curved = visits["day"].between(70, 110) * 12 * visits["age"] ** 2
    over = visit_model(visits.assign(qol=visits["qol"] + curved), at=[90, 365])
    over = over.fit(n_imputations=2, comparator=False)
    assert over[365].diagnostics.chosen_terms.empty
    assert "at one time or more: age squared" in text_of(over)


def test_the_finding_is_about_the_margin():
    results = fit()
    assert "which lies above the margin of -7.5)" in finding(results, null=-7.5)
    assert "which lies below the margin of 7.5)" in finding(results, null=7.5)
    assert "does not rule out the margin of 2," in finding(fit(trial(z_slope=0.0)), null=2)
    said = text_of(results, null=1)
    assert "which includes the margin of 1)" in said
    assert "zero, and not the margin" in said
    assert "margin" not in text_of(results)
    over = over_time("np.log(ast)")
    assert "the margin of 0.2 at day 365." in finding(over, null=0.2)


def test_an_unbounded_interval_is_said_in_words_and_a_trial_gives_its_bounds():
    results = fit(trial(z_slope=0.0))
    said, whole = finding(results), text_of(results)
    assert np.isinf(results.conf_int().loc["cse"]).all()
    lower, upper = results.bounds().conf_int()
    assert said.index("is unbounded") < said.index(f"{lower:.2f} to {upper:.2f}")
    assert said.index("Without the proxies") < said.index("the estimate is")
    assert "(monotonicity)" in said
    assert "Stock and Wright" in whole
    assert "would do so whatever" not in whole
    assert "no conclusion" in results.sensitivity("proxy").sentence
    visits = visit_study(200)
    over = visit_model(visits.assign(z=visits["site"] % 3), at=[90, 365])
    over = text_of(over.fit("linear", n_imputations=2))
    assert over.index("is unbounded") < over.index("Without the proxies") < over.index("Table 1")
    assert "Its average" not in over
    assert not re.search(r"\binf\b|too narrow", whole + over)


def test_the_finding_gives_the_widened_interval_and_marks_those_that_are_not():
    results = fit(trial(z_slope=0.3))
    lower, upper = results.conf_int().loc["cse"]
    assert np.inf > upper - lower > 1.1 * np.ptp(results.conf_int(method="wald").loc["cse"])
    said = finding(results)
    assert f"interval {lower:.2f} to {upper:.2f}" in said
    assert "is widened" in said
    html = results.report().as_html()
    assert "A = 1. Its interval does not allow" in html
    assert "A = 0. Its interval does not allow" not in html
    assert "widen" not in text_of(fit())


def test_results_that_keep_the_usual_interval_lead_with_the_weak_proxy_set():
    said = finding(load_results(ROOT / "tests/compatibility/release_0_5_1/weak.pcse"))
    assert said.index("allows for their weakness") < said.index("The usual estimate is")


def test_the_baseline_and_the_outcomes_are_those_recorded(five_years, tmp_path):
    table, results = five_years
    results.save(tmp_path / "fit")
    said = text_of(load_results(tmp_path / "fit"))
    arms = [table.query("arm == @arm and weight > 0") for arm in ("penicillamine", "placebo")]

    def row(write):
        return " ".join(map(write, arms))

    assert (
        "age, mean (SD) " + row(lambda a: f"{a['age'].mean():.1f} ({a['age'].std():.1f})") in said
    )
    males = row(lambda a: f"{(a['sex'] == 'm').sum()} ({(a['sex'] == 'm').mean():.0%})")
    assert f"sex: m, number (%) {males}" in said
    assert "Observed " + row(lambda a: str(a["bili"].count())) in said
    assert f"information is {results.summary_frame().loc['cse', 'fmi']:.2f}" in said
    assert "Principal stratum: only those" in said
    numbers = re.findall(r"Table (\d+)\. \w", said)
    assert numbers == [str(k + 1) for k in range(len(numbers))]


def test_the_closing_section_reruns_from_the_visits_to_the_same_fingerprint(five_years):
    def fingerprint(results):
        return re.search(r"analysed values is (\w{12})", text_of(results))[1]

    results = five_years[1]
    code = results.report().as_text().split("import proxcse")[1].split("=====")[0]
    exec(f"import proxcse{code}", found := {"visits": datasets.load_pbc_visits(), "np": np})
    assert found["res"].params.equals(results.params)
    assert fingerprint(found["res"]) == fingerprint(results)
    data = trial()
    through_text = pd.read_csv(io.StringIO(data.to_csv()))
    assert fingerprint(fit(through_text)) == fingerprint(fit(data))
    assert fingerprint(fit(data.assign(Z=data["Z"].mask(data.index == 7, 0)))) != fingerprint(fit())


def test_the_closing_code_runs_with_durations_and_no_other_imports():
    visits = visit_study(200).assign(start=pd.Timestamp("2020-01-01"))
    for column in ("day", "end"):
        visits[column] = visits["start"] + pd.to_timedelta(visits[column], "D")
    over = visit_model(visits, start="start", at=pd.Timedelta("365D"), window=pd.Timedelta("20D"))
    over = over.fit("linear", n_imputations=2)
    text = over.report(units="pupils").as_text()
    assert 'under the name "visits"' in " ".join(text.split())
    exec(text[text.index("import proxcse") :].rstrip("="), found := {"visits": visits})
    assert found["res"].params.tolist() == over.params.tolist()


def test_shifts_are_possible_and_opposite_ones_are_given():
    data = trial().assign(Y=lambda d: (d["Y"] > 1.2).astype(float).mask(d["D"] == 1))
    few = fit(data.assign(Y=data["Y"].mask(data.index < 20)), missing="impute")
    found = few.sensitivity("missing")
    assert abs(found.table.index).max() == 1
    assert "more than the whole range" in found.sentence
    many = fit(data.assign(Y=data["Y"].mask(data.index < 200)), missing="impute")
    found = many.sensitivity("missing")
    each = float(re.search(r"shifts of (\S+) in both arms", found.sentence)[1])
    assert 0.4 < each / found.tipping_point < 0.7


@pytest.mark.parametrize("over", [False, True])
def test_units_leave_no_medical_word_but_the_users_own(over, five_years):
    results = (over_time("albumin") if over else five_years[1]).relabel({"age": "Patient's age"})
    said = text_of(results, units="pupils", population="Survivors of a flood")
    said = said.split("References")[0]
    medical = re.findall(r"(?i)\w*(?:patient|surviv|death|died|visit|ICH E9)\w*", said)
    assert set(medical) == {"Patient", "Survivors"}
    assert medical.count("Survivors") == 1
    assert re.search(r"of (the )?3\d\d pupils", said)
    assert not re.search(r"\bpupil\b", said)
    assert text_of(results, units="patients") == text_of(results)
    with pytest.raises(ValueError, match="plural noun"):
        results.report(units="")


def test_no_format_breaks_a_heading_an_interval_or_a_minus_sign():
    header = ["Day", "First-stage F", "Outcomes imputed", "Missing information", "Conventional one"]
    interval = "-0.108 (-0.230, 0.015)"
    table = Table("", [*header, "Routes that disagree"], [["365", *"123", interval, "0"]], "lrrrrr")
    document = Document("", [table, "From -2 to 3-4."])
    assert interval in as_text(document)
    write_word(document, stream := io.BytesIO())
    word = docx.Document(stream)
    # The eleven letters of "information" take 0.85 inches in the widest usual bold face.
    assert word.tables[0].columns[3].width.inches > 0.85 + 0.15
    assert len(word.element.xpath("//w:tr[1]/w:trPr/w:tblHeader")) == 1
    assert word.paragraphs[-1].text == "From -2 to 3-4."
    assert len(word.element.xpath("//w:p[last()][not(ancestor::w:tbl)]//w:noBreakHyphen")) == 1


def test_latex_keeps_the_codes_quotes_and_indent():
    latex = as_latex(Document("", [Code("f(\n  a='\\end{x}%',\n)")]))
    assert r"~~a=\char13{}\char92{}end\char123{}x\char125{}\%\char13{}," in latex


@pytest.mark.rendered
def test_word_has_page_numbers_alt_text_the_date_and_pictures_that_fit():
    names = [
        f"The department of medical oncology at the university hospital {k}" for k in range(30)
    ]
    results = fit(trial(900).assign(site=np.resize(names, 900)), FORMULA + " + site")
    stream = io.BytesIO()
    stream.name = "report.docx"
    results.report().save(stream)
    word = docx.Document(stream)
    assert 7 < max(shape.height.inches for shape in word.inline_shapes) <= 8
    captions = [each.text for each in word.paragraphs if each.style.name == "Caption"]
    assert word.element.xpath("//wp:docPr/@descr") == captions
    assert captions[1].startswith("Figure 2. ")
    created = word.core_properties.created.replace(tzinfo=timezone.utc)
    assert abs(datetime.now(timezone.utc) - created).days == 0
    assert b'w:instr="PAGE"' in zipfile.ZipFile(stream).read("word/footer1.xml")


@pytest.mark.filterwarnings("error:Glyph")
def test_a_label_is_drawn_in_the_font_that_the_user_set(monkeypatch):
    # matplotlib ships a font with this script letter, though its default lacks it.
    monkeypatch.setitem(rcParams, "font.family", ["DejaVu Sans", "STIXGeneral"])
    labelled = fit().relabel({"Y": "\U0001d49c", "X": "\U0001d49c", "1": "\U0001d49c"})
    for kind in ("forest", "balance"):
        labelled.plot(kind, (figure := Figure()).subplots())
        figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    "expected",
    [
        ["<60", "60-69", ">=70"],
        ["under 5", "5 to 14", "15+"],
        ["≤2.5", "2.5-10", ">10", "unknown"],
        ["site 2", "site 10"],
        ["-5 to 0", "0 to 5", "10 to 20"],
        ["high", "low"],
    ],
)
def test_bands_take_their_natural_order(expected):
    assert in_natural_order(sorted(expected)) == expected


def test_subgroups_are_in_that_order_unless_the_user_gave_one():
    data = trial(900)
    bands = np.select([data["X"] < -0.5, data["X"] < 0.5], ["<60", "60-69"], ">=70")
    falling = [">=70", "60-69", "<60"]
    for own, expected in [(None, ["<60", "60-69", ">=70"]), (falling, falling)]:
        column = bands if own is None else pd.Categorical(bands, own)
        results = fit(data.assign(band=column), FORMULA + " + band")
        assert results.effect_by("band").summary_frame().index.tolist() == expected

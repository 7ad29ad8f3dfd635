"""From the visits to a model of every time: which columns and visits it finds."""

import inspect
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from proxcse import MissingDataWarning, ProxCSE, joint, landmark, load_results
from proxcse.fitting.fit_options import FitOptions

from helpers import DAYS, TABLES, assert_same, codes, flat, quick, visit_model, visit_study, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning", "ignore:.*(the seed matters|No overlap|Misspecified)"
)

WHOLE = visit_study(dying=False)
LOSSY = visit_study(leaving=0.6, missing=0.1)
QUICK = {"comparator": False, "n_imputations": 3}


def with_deaths_between_visits():
    visits = visit_study()
    planned = np.array(DAYS)[np.abs(visits["end"].to_numpy()[:, None] - DAYS).argmin(axis=1)]
    return visits[(visits["end"] - planned).abs() > 10]


@pytest.mark.filterwarnings("ignore:.*of the variance of cse")
@pytest.mark.parametrize(
    ("backend", "options"),
    [
        ("pmmr", {}),
        ("linear", {"design": "observational", "a_d": 1, "groups": "site", "weights": "w"}),
        ("pmmr", {"strata": "old", "subset": "young"}),
    ],
)
def test_without_gaps_each_time_is_the_fit_of_its_landmark(backend, options):
    visits = with_deaths_between_visits()
    visits = visits.assign(
        w=1 + visits["site"] % 2, old=visits["age"] > 0, young=visits["age"] < 1.5
    )
    formula = "I(qol - qol_0) ~ arm | qol_0 | z | age + hb_0 | hb_1"
    over = visit_model(visits, formula, at=DAYS[1:], **options).fit(backend)
    fits = {}
    for at in DAYS[1:]:
        names = ["arm", "qol", "z", "age", "hb", "site", "w", "old", "young"]
        table = landmark(visits, **TABLES, at=at, outcome="qol", baseline=names, history="hb")
        model = ProxCSE.from_formula(formula, table, "event", **{"design": "randomized"} | options)
        fits[at] = model.fit(backend)
        assert_same(over[at], fits[at])
        assert over[at].flow.equals(fits[at].flow)
    pd.testing.assert_frame_equal(over.cov_params(), joint(fits).cov_params())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"at": 365}, DAYS),
        ({"at": 90}, DAYS),
        ({"at": 180, "window": 3}, DAYS),
        ({"at": [365, 90], "earlier": [180]}, DAYS),
    ],
)
def test_the_usual_visits_are_found(options, expected):
    np.testing.assert_allclose(
        visit_model(LOSSY, **options)._data.courses.times[1:], expected, atol=3
    )


def test_the_tables_form_changes_no_draw():
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(LOSSY["id"], "D")
    dated = LOSSY.assign(
        start=start, **{k: start + pd.to_timedelta(LOSSY[k], "D") for k in ("day", "end")}
    )
    patients = dated.drop(columns=["day", "qol", "hb"]).drop_duplicates()
    long = dated[["id", "day", "qol"]].melt(["id", "day"]).sample(frac=1, random_state=0)
    options = {"patients": patients, "start": "start", "parameter": ("variable", "value")}
    found = visit_model(long, at=DAYS[::-1], **options).fit("linear", **QUICK)
    expected = visit_model(LOSSY).fit("linear", **QUICK)
    assert list(found) == DAYS
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame())


def test_times_as_durations():
    week = pd.Timedelta(weeks=1) / 7
    visits = LOSSY.assign(day=LOSSY["day"] * week, end=LOSSY["end"] * week)
    found = visit_model(visits, at=[365 * week], window=20 * week).fit("linear", **QUICK)
    assert_same(found[365 * week], visit_model(LOSSY, at=365).fit("linear", **QUICK)[365])


def test_a_history_is_of_the_visit_before_unless_its_times_are_given():
    visits = WHOLE.assign(hb=WHOLE["hb"] + 100 * np.searchsorted([0, 135, 270], WHOLE["day"]))

    def visits_used(formula, **options):
        data = visit_model(visits, f"qol ~ arm | qol_0 | z | age | {formula}", **options)._data
        return [
            (at.prepared.sample.blocks["XT"].mean(axis=0) / 100).round().tolist()
            for at in data.outcomes[0].times
        ]

    assert visits_used("hb") == [[], [1], [2]]
    assert visits_used("hb_1 + hb_2", history_times=[90, 180]) == [[], [1], [1, 2]]
    over = visit_model(visits, "qol ~ arm | qol_0 | z | age | hb").fit("linear")
    assert ["no history yet" in codes(over[day]) for day in DAYS] == [True, False, False]
    assert "no history yet" in codes(over)


def test_every_kind_of_gap_and_term_at_once():
    rng = np.random.default_rng(0)
    lacks = (rng.random((3, 500)) < 0.1)[:, LOSSY["id"]]
    visits = LOSSY.assign(
        qol=(LOSSY["qol"] + 20).mask(lacks[0] & (LOSSY["day"] == 0)),
        age=LOSSY["age"].mask(lacks[1]),
        z=LOSSY["z"].mask(lacks[2]),
        grade=pd.cut(LOSSY["hb"], [-9, -1, 0, 9], labels=list("abc")).mask(
            rng.random(len(LOSSY)) < 0.1
        ),
        region=np.where(LOSSY["site"] < 9, "north", "south"),
    )
    formula = (
        "np.log(qol / qol_0) ~ arm | np.log(qol_0) | z | bs(age, df=3) | grade + age:I(hb > 0)"
    )
    options = {"groups": "site", "auxiliary": ["region"], "leavers": "jump to reference"}
    over = visit_model(visits, formula, **options).fit(n_imputations=3)
    assert np.isfinite(over.summary_frame().to_numpy(dtype=float)).all()
    assert over[365].nobs == 500
    dropped = visit_model(visits, missing="drop").fit("linear", **QUICK)
    assert dropped[365].nobs == np.count_nonzero(~lacks[:, LOSSY["day"] == 0].any(axis=0))


def test_a_baseline_that_only_the_outcome_reads_is_imputed_too():
    at_baseline, lacks = LOSSY["day"] == 0, LOSSY["id"] % 9 == 0
    visits = LOSSY.assign(qol=LOSSY["qol"].mask(at_baseline & lacks), w=LOSSY["z"] + LOSSY["age"])
    formula = "I(qol - qol_0) ~ arm | w | z"
    assert np.isfinite(visit_model(visits, formula).fit("linear", **QUICK).params).all()
    with pytest.raises(ValueError, match=r"56 patient.* baseline value 'qol_0'.*missing='impute'"):
        visit_model(visits, formula, missing="drop")


def test_a_change_score_may_read_a_copy_of_the_proxy():
    visits = WHOLE.assign(base=WHOLE.groupby("id")["qol"].transform("first"))
    found, expected = (
        visit_model(visits, f"I(qol - qol_0) ~ arm | {w} | z").fit("linear").params
        for w in ("base", "qol_0")
    )
    np.testing.assert_allclose(found, expected)


LEFT = (LOSSY["end"] < 400) & ~LOSSY["died"]


@pytest.mark.parametrize(
    ("column", "options", "code"),
    [
        (np.where(LEFT, "withdrew", "stayed"), {}, "auxiliary from hindsight"),
        (LEFT, {"at": 90}, "auxiliary from hindsight"),
        (LOSSY["age"].where(LOSSY["end"] > 180), {}, "auxiliary from hindsight"),
        (LOSSY["end"] + LOSSY["id"] / 500, {}, "auxiliary from hindsight"),
        (LOSSY["site"], {}, None),
        (LOSSY["z"].where(LOSSY["id"] % 5 > 0), {}, None),
        (LOSSY["z"], {"formula": "qol ~ arm | qol_0 | z | 1 | qol_1"}, "adjusted for the outcome"),
        (LOSSY["z"], {"at": [170, 190]}, "shared visits"),
    ],
)
def test_what_would_mislead_draws_a_warning(column, options, code):
    with pytest.warns(UserWarning) as caught:
        visit_model(LOSSY.assign(extra=column), auxiliary=["extra"], **options)
    assert {each.message.code for each in caught} == {"imputed courses", code} - {None}


RESCUED = (WHOLE["day"] > 100) & (WHOLE["id"] % 4 == 0)


def test_flagged_study_days_give_the_model_of_the_plain_table():
    at_baseline = WHOLE["day"] == 0
    flagged = WHOLE.assign(
        day=WHOLE["day"].mask(at_baseline, 1),
        qol=WHOLE["qol"] + 15 * RESCUED,
        ABLFL=np.where(at_baseline, "Y", ""),
        ANL01FL=np.where(at_baseline | RESCUED, "", "Y"),
        CNSR=1,
    )
    screening = flagged[at_baseline].assign(day=-7, qol=0.0, ABLFL="")
    found = visit_model(pd.concat([screening, flagged]), at=365, status="CNSR")
    expected = visit_model(WHOLE[~RESCUED], at=365)
    assert_same(*(each.fit("linear", **QUICK)[365] for each in (found, expected)))


@pytest.mark.parametrize(
    ("option", "column"),
    [
        ("subset", np.where(RESCUED, "N", "Y")),
        ("subset", np.where(RESCUED, "", "Y")),
        ("subset", np.where(WHOLE["day"] > 0, 1, np.nan)),
        ("weights", 1 + RESCUED),
        ("groups", WHOLE["site"] + RESCUED),
        ("strata", RESCUED),
    ],
)
def test_what_is_the_patients_cannot_change_between_visits(option, column):
    with pytest.raises(ValueError, match=f"{option}='x' must have one value for each patient"):
        visit_model(WHOLE.assign(x=column), **{option: "x"})


def test_a_subset_may_be_recorded_at_baseline_or_be_asked_for_there():
    chosen = WHOLE["id"] < 300
    once = WHOLE.assign(x=np.where(chosen & (WHOLE["day"] == 0), "Y", ""))
    assert visit_model(once, at=365, subset="x").nobs == 300
    assert visit_model(WHOLE.assign(x=chosen & ~RESCUED), at=365, subset="x_0").nobs == 300


def test_a_lone_table_without_baseline_rows_may_lack_patients():
    patients = LOSSY.query("day == 0").drop(columns="day").rename(columns={"qol": "base"})
    later = LOSSY.loc[LOSSY["day"] > 0, ["id", "day", "qol"]]

    def is_warned(visits, **options):
        model = visit_model(visits, "qol ~ arm | base | z", at=365, **options)
        return "no baseline rows" in {caveat.code for _, caveat in model._data.warnings}

    assert is_warned(patients.merge(later))
    assert not is_warned(patients.merge(later, how="left"))
    assert not is_warned(later, patients=patients)


def test_warnings_about_the_tables_are_notes_that_name_no_patient(tmp_path):
    early = LOSSY["id"] < 9
    visits = LOSSY.assign(end=LOSSY["end"].mask(early, 5), died=LOSSY["died"] | early)
    visits["id"] = "P-" + visits["id"].astype(str)
    with warns("rows after the event", MissingDataWarning) as found:
        model = visit_model(visits.assign(s=LOSSY["id"] < 450), at=DAYS[1:], subset="s")
    assert "'P-0'" in str(found[0])
    model.fit("linear", **QUICK).save(tmp_path / "over")
    over = load_results(tmp_path / "over")
    assert "all their 500 patients, of whom 450 are analysed" in flat(over)
    table = landmark(visits, **TABLES, at=365, outcome="qol", baseline=["arm", "qol", "z"])
    table["change"] = table["qol"] - table["qol_0"]
    single = [
        quick(table, f"{y} ~ arm | qol_0 | z", "event", design="randomized", missing="drop")
        for y in ("qol", "change")
    ]
    for shown in (over, over.report(), over[180], *single):
        assert "recorded after the event, of 9 patients" in flat(shown)
        assert "P-" not in flat(shown)


@pytest.mark.parametrize(
    "visits",
    [
        LOSSY.assign(qol=LOSSY["qol"].where(LOSSY["day"] == 0, 1.0)),
        LOSSY[(LOSSY["arm"] == 0) | (LOSSY["day"] == 0)],
    ],
)
def test_an_error_names_no_column_that_the_tables_lack(visits):
    with pytest.raises(ValueError, match="survivor") as caught:
        visit_model(visits)
    assert "'event'" not in str(caught.value)


def test_the_call_says_once_what_it_will_impute():
    with pytest.warns(MissingDataWarning) as caught:
        visit_model(LOSSY)
    assert [each.message.code for each in caught] == ["imputed courses"]
    assert caught[0].filename.endswith("helpers.py")


def test_fit_has_the_same_defaults_over_time():
    parameters = inspect.signature(ProxCSE.fit).parameters
    assert asdict(FitOptions()) == {
        name: each.default for name, each in list(parameters.items())[1:]
    }


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("qol ~ arm | qol | z", {}, "at baseline, write qol_0"),
        ("qol ~ arm | qoll_0 | z", {}, "Did you mean 'qol'"),
        ("qol ~ arm | qol_0 | z | weight", {}, "columns are 'id', .*'end', 'died'.$"),
        ("qol ~ arm | qol_0 | z | end", {}, "'end', which describes the end of follow-up"),
        ("qol ~ arm | qol_0 | hb_1", {}, "after baseline. Put it in"),
        ("qol_0 ~ arm | hb | z", {}, "must be a column of the visits"),
        ("qol ~ arm | qol_0 | z", {"at": [90, 90.0]}, "distinct times"),
        ("qol ~ arm | qol_0 | z", {"at": [90, 270]}, "At day 270: The outcome 'qol' is missing"),
        ("qol ~ arm | qol_0 | z", {"window": 0}, "Cannot impute 'qol' at time .*Widen the window"),
        ("qol ~ arm | qol_0 | z", {"leavers": "LOCF"}, "leavers must be one of"),
        ("qol ~ arm | qol_0 | z", {"weights": np.ones(500)}, "weights takes the names of columns"),
    ],
)
def test_misuse(formula, options, message):
    with pytest.raises(ValueError, match=message):
        visit_model(LOSSY, formula, **options)


def test_dropping_may_remove_all_who_were_never_measured_again():
    visits = WHOLE[(WHOLE["id"] > 2) | (WHOLE["day"] == 0)]
    visits = visits.assign(age=visits["age"].mask(visits["id"] <= 2))
    found = visit_model(visits, at=90, missing="drop").fit("linear", **QUICK)
    expected = visit_model(visits[visits["id"] > 2], at=90).fit("linear", **QUICK)
    assert found[90].params["cse"] == pytest.approx(expected[90].params["cse"])
    with pytest.raises(ValueError, match="everyone who had the event"):
        visit_model(LOSSY.assign(age=LOSSY["age"].mask(LOSSY["died"])), missing="drop")


def test_scores_held_as_text_are_read_or_refused_by_their_own_name():
    visits = LOSSY.assign(qol=LOSSY["qol"].round().astype(int), hb=LOSSY["hb"].round().astype(int))
    formula = "qol ~ arm | qol_0 | z | age + hb_0"
    dotted = visits["hb"].astype(str).mask((visits["day"] > 300) & (visits["id"] < 9), ".")
    expected = visit_model(visits, formula, at=90).fit("linear", **QUICK)[90]
    whole = visits.astype(str).assign(id=visits["id"])  # The order of the ids sets the draws.
    for text in (whole, visits.astype({"qol": str}), visits.assign(hb=dotted)):
        assert_same(visit_model(text, formula, at=90).fit("linear", **QUICK)[90], expected)
    with pytest.raises(ValueError, match=r"Column 'hb' holds whole.*C\(hb_0\)"):
        visit_model(visits.astype({"hb": str}), formula)

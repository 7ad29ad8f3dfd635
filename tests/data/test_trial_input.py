"""Arms, flags and filled terms as trials have them; likely misreadings; the flow of patients."""

import warnings

import numpy as np
import pandas as pd
import pytest

from proxcse import landmark, load_results, pool
from proxcse.core.caveats import unmarked

from helpers import (
    FORMULA,
    ROOT,
    TABLES,
    assert_same,
    codes,
    flat,
    model,
    quick,
    visit_study,
    warns,
)

IGNORE_GAPS = pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")


@pytest.mark.parametrize("term", ["A", "C(A)", "A.str.title()"])
def test_control_picks_two_arms_of_several(data, clean, term):
    data["A"] = np.where(data["A"], "High", "Placebo")
    arms = pd.concat([data, data[:50].assign(A="Low", W=np.nan)], ignore_index=True)
    results = quick(arms, FORMULA.replace("A", term), treated="High", control="Placebo")
    assert_same(results, clean)
    assert "other arms: Low (50)" in flat(results)
    assert results.flow.loc["entered"].to_dict() == data["A"].value_counts().to_dict()


@IGNORE_GAPS
@pytest.mark.parametrize("options", [{}, {"control": "Placebo", "a_d": "High"}])
def test_a_list_of_doses_is_one_arm(data, options):
    data["Y"] = data["Y"].mask(data.index < 20)
    doses = data.assign(A=np.where(data["A"], np.where(data.index % 2, "Low", "High"), "Placebo"))
    results = quick(doses, treated=["Low", "High"], design="randomized", **options)
    expected = quick(data, design="randomized", a_d=int(bool(options)))
    assert_same(results, expected)
    assert results.flow.columns[0] == "Low or High"
    np.testing.assert_array_equal(results.flow, expected.flow)


def test_an_empty_outcome_is_named(data):
    with pytest.raises(ValueError, match="outcome 'Y' is missing for all .* survivors"):
        model(data.assign(Y=np.nan))


def test_control_alone_names_the_other_arm(data):
    assert_same(quick(data, control=1), quick(data, treated=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treated": 1}, "treated= and control="),
        ({"control": 0}, "treated= and control="),
        ({"treated": 1, "control": 1}, "Name two arms"),
        ({"treated": [1, 2], "control": 2}, "Name two arms"),
        ({"treated": 1, "control": 5}, "control=5 is not a label"),
        ({"treated": 1, "control": 0, "a_d": 2}, "a_d=2 is not a label"),
    ],
)
def test_misused_arms(data, options, message):
    with pytest.raises(ValueError, match=message):
        model(data.assign(A=data.index % 3), **options)


@pytest.mark.parametrize("no", ["N", "", None])
def test_flags(data, no):
    kept = data["X0_1"] > -1
    flagged = data.assign(D=np.where(data["D"], "Y", no), ITT=np.where(kept, "Y", no))
    for subset in ("ITT", flagged["ITT"]):
        assert_same(quick(flagged, subset=subset), quick(data[kept]))


def test_a_blank_beside_an_n_is_missing(data):
    flags = np.where(data["D"], "Y", np.where(data.index < 20, "", "N"))
    with pytest.raises(ValueError, match="nothing but Y"):
        model(data, subset=pd.Series(flags))
    # The whole column decides, and not the rows of the subset.
    with pytest.raises(ValueError, match="Values are missing"):
        model(data.assign(D=flags), subset=flags != "N", missing="raise")


def zero_if_missing(values):
    return values.fillna(0)


@pytest.mark.parametrize(
    ("terms", "by_hand"),
    [
        ("x.fillna(0) + x.isna()", "zeroed + gap"),
        ("np.where(np.isnan(x), 0, x) + I(pd.isna(Q('x')) * 1)", "zeroed + gap"),
        ("x.replace(np.nan, 0)", "zeroed"),
        ("standardize(x).fillna(0)", "at_mean"),
        ("np.where(x.isna(), 0, center(x))", "at_mean"),
        ("C(digit.fillna('2'))", "I(g == 'a')"),
        ("bs(x.fillna(0), df=4) + x.isna():X0_2", "bs(zeroed, df=4) + gap:X0_2"),
        ("I(x.fillna(x.mean()) * X0_2)", "I(at_mean * X0_2)"),
        ("C(g.fillna('none'))", "named"),
        ("1 | XT_1.fillna(XT_1.mean())", "1 | later"),
    ],
)
def test_a_term_that_fills_its_gaps_keeps_its_rows(data, terms, by_hand):
    gap = data.index % 4 == 0
    data = data.assign(
        x=data["X0_1"].mask(gap), g=np.where(gap, "", np.where(data.W > 0, "a", "b"))
    )
    data["digit"] = data["g"].map({"a": "1", "b": "2"})
    data["XT_1"] = data["XT_1"].mask(gap).mask(data["D"] == 1, 1e6)
    used = data[100:]
    used = used.assign(
        zeroed=used["x"].fillna(0),
        gap=used["x"].isna(),
        at_mean=used["x"].fillna(used["x"].mean()),
        named=used["g"].replace("", "none"),
        later=used["XT_1"].fillna(used["XT_1"][used["D"] == 0].mean()),
    )
    used = used.assign(g=used["named"])
    found = quick(data, f"Y ~ A | W | Z | {terms}", subset=data.index >= 100)
    assert found.nobs == len(used)
    assert "filled gaps" in codes(found)
    assert_same(found, quick(used, f"Y ~ A | W | Z | {by_hand}"))


@IGNORE_GAPS
@pytest.mark.parametrize(
    ("terms", "n_dropped"),
    [
        ("I(x > 0)", 100),
        ("x + x.isna()", 100),
        ("x.fillna(y)", 50),
        ("I(x.fillna(0) > y)", 50),
        ("zero_if_missing(x)", 100),
        ("x.pipe(zero_if_missing)", 100),
        ("np.where(x.isna(), y > 0, x > 0)", 50),
        ("np.where(y.isna(), 0, zero_if_missing(x))", 100),
        ("np.where(y.isna(), y.isna(), x)", 50),
    ],
)
def test_other_gaps_stay_gaps(data, terms, n_dropped):
    data = data.assign(x=data["X0_1"].mask(data.index < 100), y=data["X0_2"].mask(data.index < 50))
    assert model(data, f"Y ~ A | W | Z | {terms}", missing="drop").nobs == len(data) - n_dropped


def test_filling_does_not_make_a_later_value_a_baseline_one(data):
    with pytest.raises(ValueError, match="'x' is missing for all"):
        model(data.assign(x=data["X0_1"].mask(data["D"] == 1)), "Y ~ A | W | Z | x.fillna(0)")


def test_subgroups_of_a_filled_covariate(data):
    data["g"] = np.resize(["a", "b", None], len(data))
    results = quick(data, "Y ~ A | W | Z | C(g.fillna('none'))")
    assert list(results.effect_by("g").summary_frame().index) == ["a", "b", "none"]


SITES = np.resize(["Boston", "Lyon", "Oslo", "Kyoto", "Quito"], 400).astype(object)
MISREAD = {
    "'X0_1', the text 'NA'": lambda d: model(d.assign(X0_1=np.resize(["a", "NA"], 400))),
    "the text 'nan'": lambda d: model(d, groups=np.where(d.index < 9, "nan", SITES)),
}


@pytest.mark.parametrize("message", MISREAD)
def test_a_likely_misreading_draws_a_warning_and_a_saved_note(data, message, tmp_path):
    with warns("doubtful input") as found:
        built = MISREAD[message](data)
    assert message in str(found[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        built.fit("linear", comparator=False).save(tmp_path / "saved")
    results = load_results(tmp_path / "saved")
    (caveat,) = [each for _, each in built._data.warnings if each.code == found[0].code]
    summary, report = flat(results), flat(results.report())
    assert caveat.message in summary
    assert unmarked(caveat.reader) in report


CODES = np.resize([str(code) for code in range(101, 113)], 400)
AMBIGUOUS = {
    "CNSR.*from_visits": lambda d: model(d.assign(CNSR=d["D"]), event="CNSR"),
    "'cens' is named like": lambda d: model(d.assign(cens=d["D"], Y=d["W"] ** 2), event="cens"),
    "arm '1', every row with the event": lambda d: model(d, weights=1 - d["D"] * d["A"]),
    "number in quotes": lambda d: model(d.assign(g=d.index % 2), "Y ~ A | W | Z | I(g == '1')"),
    "Remove the quotes": lambda d: model(d.assign(g=d.index % 3), "Y ~ A | W | Z | g.isin(['1'])"),
    r"write C\(X0_1\).*to_numeric": lambda d: model(d.assign(X0_1=CODES)),
    r"write C\(g\)": lambda d: model(d.assign(g=CODES), "Y ~ A | W | Z | X0_1:g"),
    r"write C\(site\)": lambda d: landmark(
        visit_study(60).astype({"site": str}), at=90, outcome="qol", censoring="~ site", **TABLES
    ),
    r"write C\(aux\)": lambda d: model(d.assign(aux=CODES), auxiliary="aux"),
    "'001', '002'": lambda d: model(
        d.astype("string").assign(X0_1=["001", "002", "003", "004"] * 100)
    ),
}


@pytest.mark.parametrize("message", AMBIGUOUS)
def test_an_ambiguous_table_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        AMBIGUOUS[message](data)


@pytest.mark.parametrize(
    ("term", "by_number"),
    [
        ("declared", "C(code)"),
        ("I(site == '103')", "I(code == 103)"),
        ("site.isin(large)", "I(code > 110)"),
        ("site.str[:2]", "I(code > 109)"),
        ("np.log(site)", "np.log(code)"),
    ],
)
def test_numbers_as_text_are_read_as_the_term_treats_them(data, term, by_number):
    data = data.assign(site=CODES, declared=pd.Categorical(CODES), code=CODES.astype(int))
    large = data["site"][data["code"] > 110].unique()
    found = quick(data, f"Y ~ A | W | Z | {term}", eval_env={"large": large})
    assert_same(found, quick(data, f"Y ~ A | W | Z | {by_number}"))


def test_the_blanks_of_a_baseline_flag_mean_no(data):
    data["flag"] = np.where(data["X0_1"] > 0, "Y", "")
    expected = quick(data, "Y ~ A | W | Z | I(X0_1 > 0)")
    for term in ("flag", "flag.isna()", "I(flag == 'Y')"):
        assert_same(quick(data, f"Y ~ A | W | Z | {term}", missing="impute"), expected)


def test_its_sound_neighbours_draw_none(data):
    sound = [
        model(data.assign(cens=data["D"]), event="cens"),
        model(data.assign(g=np.resize(["701", "703", "900"], 400)), "Y ~ A | W | Z | C(g)"),
        model(data.assign(X0_1=np.resize(["None", "Mild"], 400))),
    ]
    assert [each._data.warnings for each in sound] == [()] * len(sound)


@pytest.mark.parametrize("term", ["(1|site)", "(1 + X0_1 | site)", "cluster(site)"])
def test_random_effects_point_to_groups(data, term):
    with pytest.raises(ValueError, match="clusters as groups="):
        model(data.assign(site=data.index % 20), f"{FORMULA} + {term}")


def test_pool_says_how_to_align_a_long_table(data):
    parts = [data.assign(id=data.index, X0_1=data["X0_1"] + k * (data.index < 9)) for k in (0, 1)]
    parts[1] = parts[1][::-1].set_axis(data.index + 400)
    with pytest.raises(ValueError, match=r"part.set_index\('id'\).sort_index\(\)"):
        pool([quick(part) for part in parts])
    assert pool([quick(part.set_index("id").sort_index()) for part in parts]).nobs == 400


@IGNORE_GAPS
@pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")
@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_flow_counts_everyone(data, missing, weighted, tmp_path):
    row = data.index.to_series()
    outside, censored, gap = row < 30, row.between(20, 69), row.between(60, 99)
    messy = data.assign(D=data["D"].mask(censored), W=data["W"].mask(gap), w=1 - censored)
    built = model(messy, subset=~outside, missing=missing, weights="w" if weighted else None)
    results = built.fit("linear", comparator=False, n_imputations=3)
    results.save(tmp_path / "fit.pcse")
    known = ~outside & ~censored
    lost = known & gap & (missing == "drop")
    expected = {
        "entered": row >= 0,
        "left out": outside,
        "censored": censored & ~outside,
        "had event": known & (data["D"] == 1),
        "survived": known & (data["D"] == 0),
        "dropped": lost,
        "imputed": known & gap & ~lost,
        "analysed": known & ~lost,
    }
    expected = pd.DataFrame(expected).groupby(data["A"].astype(str)).sum().T[["1", "0"]]
    pd.testing.assert_frame_equal(load_results(tmp_path / "fit.pcse").flow, expected)
    counts = results.summary().tables[1].data
    shown = {name.strip(): int(n) for name, n in zip(counts[0][1:], counts[-1][1:], strict=True)}
    totals = expected.sum(axis=1).rename({"entered": "total"}).drop("imputed")
    assert shown == totals[totals > 0].to_dict()


@IGNORE_GAPS
def test_rows_without_an_arm_are_counted(data):
    flow = quick(data.assign(A=data["A"].mask(data.index < 5))).flow
    assert flow.loc[["entered", "dropped", "analysed"], "(no arm)"].tolist() == [5, 5, 0]


def test_an_older_file_says_to_refit_for_its_flow():
    results = load_results(ROOT / "tests" / "compatibility" / "release_0_3" / "curved.pcse")
    with pytest.raises(ValueError, match="Refit"):
        _ = results.flow

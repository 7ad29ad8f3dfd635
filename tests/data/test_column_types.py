"""Messy types and codings give the clean frame's result, or a clear error."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from proxcse import MissingDataWarning, ProxCSE

from helpers import FORMULA, assert_same, codes, flat, model, quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.OverlapWarning", "ignore::proxcse.UnstableFitWarning"
)

CONTAINERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "pyarrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "nullable boolean": lambda d: d.astype({"A": "boolean", "D": "boolean"}),
    "boolean": lambda d: d.astype({"A": bool, "D": bool}),
    "small integers": lambda d: d.astype({"A": "uint8", "D": "int8"}),
    "objects": lambda d: d.astype(object),
    "strings": lambda d: d.astype("string"),
    "padded strings": lambda d: " " + d.astype("string") + " ",
    "blank for missing": lambda d: d.astype("string").fillna(""),
    "decimals": lambda d: d.assign(W=d["W"].map(Decimal)),
    "categorical codes": lambda d: d.assign(
        A=pd.Categorical(d["A"], [2, 1, 0]), D=d["D"].astype("category")
    ),
    "polars": lambda d: pl.from_pandas(d),
    "lazy polars": lambda d: pl.from_pandas(d).lazy(),
    "arrow table": lambda d: pa.Table.from_pandas(d),
    "arrow batch": lambda d: pa.RecordBatch.from_pandas(d),
    "dict of arrow arrays": lambda d: {name: pa.array(column) for name, column in d.items()},
    "Y and N": lambda d: d.assign(D=np.where(d["D"], "Y", np.where(d["W"] > 0, "n", "N"))),
    "dead and alive": lambda d: d.assign(D=np.where(d["D"], "DEAD", "Alive")),
    "numbers as bytes": lambda d: d.assign(W=d["W"].map(lambda w: repr(w).encode())),
    "dict": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "dict of lists": lambda d: d.to_dict("list"),
    "yes and no": lambda d: d.assign(D=np.where(d["D"], "YES", np.where(d["W"] > 0, "no", " No"))),
    "text for the dead": lambda d: d.assign(Y=d["Y"].astype(object).where(d["D"] == 0, "died")),
    "unused clutter": (
        lambda d: pd.concat([d, d[["W"] * 2].set_axis(["n"] * 2, axis=1)], axis=1).assign(
            when=pd.Timestamp(0)
        )
    ),
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_same_result_as_the_clean_frame(data, clean, convert):
    assert_same(quick(convert(data)), clean)


@pytest.mark.parametrize(
    "dtype",
    [object, "string", "string[pyarrow]", "category", pd.CategoricalDtype(list("zmfx")), "polars"],
)
def test_categories_in_any_container(data, dtype):
    data["sex"] = np.where(data["X0_2"] > 0, "m", "f")
    expected = quick(data, "Y ~ A | W | Z | X0_1 + I(1.0 * (X0_2 > 0))")
    frame = (
        pl.from_pandas(data).cast({"sex": pl.Categorical})
        if dtype == "polars"
        else data.astype({"sex": dtype})
    )
    results = quick(frame, "Y ~ A | W | Z | X0_1 + sex")
    assert_same(results, expected)
    assert codes(results).isdisjoint(["aliased columns", "dropped rows"])


@pytest.mark.parametrize("dtype", ["Float64", "string", "float64[pyarrow]", object])
def test_pandas_na_is_missing(data, dtype):
    plain = data.assign(W=data["W"].mask(data.index == 0))
    data["W"] = data["W"].astype(dtype)
    data.loc[0, "W"] = pd.NA
    with pytest.warns(MissingDataWarning, match="W: 1 "):
        assert_same(quick(data), quick(plain))


@pytest.mark.parametrize("text", ["1,5", "<0.1", ".", "12 kg", "n/a"])
def test_stray_text_in_numbers_is_shown(data, text):
    data["W"] = data["W"].astype(object).mask(data.index == 7, text)
    with pytest.raises(ValueError, match=f"'W' looks numeric.*'{text}'.*C\\(\\)"):
        model(data)


def test_decimal_commas_throughout(data):
    frame = pd.read_csv(io.StringIO(data.to_csv(sep=";", decimal=",", index=False)), sep=";")
    with pytest.raises(ValueError, match="looks numeric.*decimal="):
        model(frame)


def test_number_like_labels_are_categories_inside_c(data):
    stages = np.arange(len(data)) % 4
    data["stage"], data["code"] = np.array(["1", "2", "3", "3b"])[stages], stages
    with pytest.raises(ValueError, match="'3b'"):
        model(data, FORMULA + " + stage")
    assert_same(quick(data, FORMULA + " + C(stage)"), quick(data, FORMULA + " + C(code)"))


@pytest.mark.parametrize(
    ("values", "term", "message"),
    [
        (lambda n: np.append(np.inf, np.ones(n - 1)), "v", "'v' has 1 infinite"),
        (lambda n: np.arange(n), "np.log(v)", r"'np.log\(v\)' is infinite in 1 row"),
        (lambda n: np.arange(n) - 0.5, "np.sqrt(v)", "undefined"),
        (lambda n: np.arange(n) - 0.5, "bs(np.sqrt(v), df=4)", r"undefined \(NaN\) in 1 row"),
        (lambda n: pd.date_range("2020", periods=n), "v", "'v' holds dates"),
        (lambda n: pd.date_range("2020", periods=n).astype(str), "v", "'v' holds dates"),
        (lambda n: pd.to_timedelta(np.arange(n), "D"), "v", "'v' holds dates or durations"),
        (lambda n: np.arange(n) * 1j, "v", "complex"),
        (lambda n: np.resize(["Male", "male ", "female"], n), "v", "differ only in case or spaces"),
        (
            lambda n: [f"patient-{i}" for i in range(n)],
            "v",
            "'v' would be a category with 400 levels",
        ),
        (lambda n: np.arange(n), "C(v)", "400 levels.*groups="),
        (lambda n: np.arange(n), "v.astype(str)", "400 levels"),
        (lambda n: np.arange(n), "C(v % 30):C(v // 15)", "limits are 500 columns"),
    ],
)
def test_unusable_covariates(data, values, term, message):
    with pytest.raises(ValueError, match=message):
        model(data.assign(v=values(len(data))), f"{FORMULA} + {term}")


@pytest.mark.parametrize("labels", [(1, 2), (2.0, 1.0), ("placebo", "drug"), ("no", "yes")])
def test_treatment_labels(data, labels):
    expected, control, treated = quick(data, a_d=1), *labels
    data["A"] = np.where(data["A"], treated, control)
    with pytest.raises(ValueError, match="treated="):
        model(data)
    assert_same(quick(data, treated=treated, a_d=treated), expected)


def test_treatment_as_an_expression(data, clean):
    data["arm"] = np.where(data["A"], "drug", "placebo")
    assert_same(quick(data, "Y ~ I(arm == 'drug') | W | Z | X0 + XT"), clean)
    assert_same(quick(data, "Y ~ C(arm) | W | Z | X0 + XT", treated="drug"), clean)


def test_boolean_outcome(data):
    expected = quick(data.assign(Y=1.0 * (data["Y"] > 1)))
    assert_same(quick(data, "I(Y > 1) ~ A | W | Z | X0 + XT"), expected)
    assert_same(
        quick(data.assign(Y=(data["Y"] > 1).astype("boolean").mask(data["D"] == 1))), expected
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: {"D": d["D"] + 1}, {}, "'D' must be 0/1.*holds 1, 2"),
        (lambda d: {"D": d["D"] * (1 + d["A"])}, {}, "'D' must be 0/1.*holds 0, 1, 2"),
        (lambda d: {"D": np.where(d["D"], "relapse", "remission")}, {}, "isin"),
        (lambda d: {"D": 1 - d["D"]}, {}, "'D' looks reversed"),
        (lambda d: {"D": 1 - d["D"], "Y": d["Y"].fillna(0)}, {}, "may be reversed"),
        (
            lambda d: {"D": d["D"] | d["A"], "Y": d["Y"].mask(d["A"] == 1)},
            {},
            "Arm '1' of 'A' has no survivors",
        ),
        (lambda d: {"A": d.index % 3}, {}, "two arms, but has 3"),
        (lambda d: {"A": 1}, {}, "two arms, but has 1"),
        (
            lambda d: {"A": np.resize(["drug", "placebo", "Placebo "], len(d))},
            {"treated": "drug"},
            "case or spaces",
        ),
        (
            lambda d: {"Y": np.where(d["W"] > 0, "good", "poor")},
            {},
            "outcome 'Y' holds the categories",
        ),
        (lambda d: {"Z": 2 * d["W"]}, {}, "proxy Z"),
        (lambda d: {"W": 3.0}, {}, "proxy W"),
        (lambda d: {}, {"a_d": 2}, "a_d=2 is not a label"),
        (lambda d: {}, {"design": "rct"}, "design"),
        (lambda d: {}, {"weights": "W"}, "weight 'W' must be non-negative"),
        (lambda d: {}, {"weights": np.ones(3)}, "one value per row"),
        (lambda d: {}, {"groups": "A"}, "one cluster"),
        (lambda d: {}, {"subset": np.arange(400) % 3}, "True or False"),
        (lambda d: {}, {"subset": np.zeros(400, dtype=bool)}, "No rows"),
    ],
)
def test_unusable_codings(data, change, options, message):
    with pytest.raises(ValueError, match=message):
        model(data.assign(**change(data)), **options)


def test_event_history(data, clean):
    data["early"] = data["D"] * (data["W"] > 0)
    data["late"] = data["D"].mask(data["early"] == 1)
    assert_same(quick(data, event=["early", "late"]), clean)
    with pytest.raises(ValueError, match="time order"):
        model(data, event=["D", "early"])


@pytest.mark.parametrize("backend", ["linear", "pmmr"])
def test_no_deaths_gives_the_proximal_average_treatment_effect(data, backend):
    alive = data.query("D == 0")
    results = model(alive, "Y ~ A | W | Z | X0").fit(backend)
    means = []
    for arm in (0, 1):
        rows = alive[alive["A"] == arm].assign(one=1)
        x, z = (rows[["one", proxy, "X0_1", "X0_2"]].to_numpy() for proxy in "WZ")
        means.append(
            np.append(1, alive[["W", "X0_1", "X0_2"]].mean())
            @ np.linalg.solve(z.T @ x, z.T @ rows["Y"])
        )
    assert results.params["cse"] == pytest.approx(
        means[1] - means[0], abs=1e-9 if backend == "linear" else 0.15
    )
    assert (results.params["survival"], results.bse["survival"]) == pytest.approx((1, 0), abs=1e-12)
    assert "no events" in codes(results)
    assert codes(results).isdisjoint(["outside the range", "formula's survival"])


def test_array_constructor_equals_the_formula(data, results):
    blocks = [data[name] for name in "YADWZ"] + [data[["X0_1", "X0_2"]], data[["XT_1"]]]
    for arrays in (blocks, [block.to_numpy() for block in blocks]):
        fitted = ProxCSE(*arrays).fit(n_repeats=3, comparator=False)
        assert_same(fitted, results, 0)
    with pytest.raises(ValueError, match="row labels that differ"):
        ProxCSE(blocks[0].set_axis(data.index + 1), *blocks[1:])
    with pytest.raises(ValueError, match="399 values"):
        ProxCSE(*blocks[:4], blocks[4].to_numpy()[1:])


@pytest.mark.parametrize("levels", [[True, False], [False, True], [1, 0]])
def test_a_categorical_outcome_is_coded_by_value(data, levels):
    good = (data["Y"] > 1).astype(type(levels[0]))
    assert_same(
        quick(data.assign(Y=pd.Categorical(good, levels))), quick(data.assign(Y=1.0 * good))
    )


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda age: (age / 4).astype(str).astype("category"), "labels look numeric"),
        (lambda age: age.astype(str) + " mL/min/1.73m2", "looks numeric"),
        (lambda age: (age % 28 + 1).astype(str) + "Jan2020", "dates"),
        (lambda age: pd.to_datetime(age, unit="D").astype("category"), "dates"),
        (lambda age: age.map(lambda value: [value]), "lists"),
    ],
)
def test_measurements_never_become_dummies(data, convert, message):
    with pytest.raises(ValueError, match=message):
        model(data.assign(age=convert(pd.Series(40 + data.index % 30))), FORMULA + " + age")


@pytest.mark.parametrize(
    "labels",
    [
        ["St Olav", "St\u00a0Olav", "Bergen"],
        ["Malm\u00f6", "Malmo\u0308", "Lund"],
        ["site 1a", "Site1a", "site b"],
        ["Oslo", "oslo ", "Bergen"],
        [b"Oslo", b"OSLO", b"Bergen"],
    ],
)
def test_twin_labels_are_refused(data, labels):
    data["site"] = np.resize(np.array(labels, dtype=object), len(data))
    with pytest.raises(ValueError, match="'site' has the labels.*one spelling"):
        model(data, FORMULA + " + site")


def test_declared_labels_may_differ_in_case(data):
    data["code"] = data.index % 3
    data["gene"] = np.array(["AA", "Aa", "aa"])[data["code"]]
    with pytest.raises(ValueError, match=r"'gene'.*astype\('category'\)"):
        model(data, FORMULA + " + gene")
    expected = quick(data, FORMULA + " + C(code)")
    assert_same(quick(data, FORMULA + " + C(gene)"), expected)
    assert_same(quick(data.astype({"gene": "category"}), FORMULA + " + gene"), expected)
    ids = [f"{'xX'[row % 2]}{row % 40 // 2}" for row in data.index]
    assert_same(quick(data, groups=ids), quick(data, groups=data.index % 40))


@pytest.mark.parametrize("kind", [object, "string", "category", bytes])
def test_spaces_around_labels_mean_nothing(data, kind):
    labels = pd.DataFrame(
        {
            "A": np.where(data["A"], "Drug", "Placebo"),
            "D": np.where(data["D"], "Y", "N"),
            "sex": np.resize(["F", "M", "M"], len(data)),
            "site": [f"s{row % 41}" for row in data.index],
            "stage": np.resize(["I", "II"], len(data)),
        }
    )
    pads = np.resize(["{}", " {}", "{}  ", "\t{}\u00a0", "{} "], len(data))
    padded = labels.apply(lambda column: list(map(str.format, pads, column)))
    padded = padded.apply(lambda c: c.str.encode("utf-8")) if kind is bytes else padded.astype(kind)
    options = {"groups": "site", "strata": "stage", "design": "randomized"}
    formula = "Y ~ A | W | Z | {} + XT"
    expected = quick(data.assign(**labels), formula.format("sex"), treated="Drug", **options)
    women = [padded["sex"][3]]
    for term in ("sex", "I(sex == 'M')", "C(sex, Treatment('M '))", "sex.isin(women)"):
        found = quick(
            data.assign(**padded),
            formula.format(term),
            treated=" Drug",
            eval_env={"women": women},
            **options,
        )
        assert_same(found, expected)


def test_an_arm_is_found_as_it_is_typed(data, clean):
    data["A"] = np.where(data["A"], "10\u00a0mg cafe\u0301ine", "placebo")
    assert_same(quick(data, treated="10 mg caf\u00e9ine"), clean)


def test_a_level_with_one_row_is_noted(data):
    data["site"] = np.where(data.index % 2, "north", "south")
    assert "lone level" not in codes(quick(data, FORMULA + " + site"))
    data.loc[5, "site"] = "nroth"
    assert "In site, only one row has the level 'nroth'" in flat(quick(data, FORMULA + " + site"))


def test_cluster_labels_are_checked(data):
    with pytest.raises(ValueError, match="case or spaces"):
        model(data, groups=np.resize(["a 1", "b", "c", "a\u00a01"], len(data)))
    assert "few clusters" in codes(quick(data, groups=data.index % 4).diagnostics)


def test_tuples_are_labels_like_any_other(data):
    pairs = pd.Series([(row % 3, "a") for row in range(len(data))], data.index)
    fits = [quick(data.assign(g=each), "Y ~ A | W | Z | g") for each in (pairs, pairs.map(str))]
    assert_same(*fits)

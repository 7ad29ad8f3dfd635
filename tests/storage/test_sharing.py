"""After remove_data, no byte of a file belongs to one patient, and the results are the same."""

import io
import json
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from proxcse import compare, joint, load_results, pool
from proxcse.report.analysis import all_times, courses, evidence
from proxcse.report.comparison import ROWS

from helpers import flat, model, quick, trial, trial_model, visit_model, visit_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 307


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    for module in (evidence, all_times, courses):
        monkeypatch.setattr(module, "pictures", lambda draw, caption: [])


def planted(z_slope=1.0):
    """Return a trial whose identifiers and sites all hold ZQX. One row is far out."""
    data = trial(N, z_slope=z_slope)
    data.index = [f"ZQX-{number}" for number in range(N)]
    data["site"] = [f"ZQX site {number % 5}" for number in range(N)]
    data["family"] = [f"ZQX family {number * number // 2000}" for number in range(N)]
    data.loc[data.index[data["D"] == 0][0], "Y"] = 31.4159265
    return data


def saved(results):
    stream = io.BytesIO()
    results.save(stream)
    return stream


def numbers_in(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers_in(item)]
    return [value] if isinstance(value, float) else []


def found_in(results, values, n_rows):
    """Say what a saved file or a pickle has of the identifiers, the values and arrays by row."""
    with zipfile.ZipFile(saved(results)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    arrays = [np.load(io.BytesIO(each)) for name, each in members.items() if name.endswith("npy")]
    numbers = np.concatenate(
        [numbers_in(json.loads(members["results.json"])), *(each.ravel() for each in arrays)]
    )
    everything = b"".join(members.values()) + pickle.dumps(results)
    values = np.ravel(values)[np.isfinite(np.ravel(values))]
    words = np.ndarray(len(everything) - 7, "u8", everything, strides=1)
    return {
        "names": b"ZQX" in everything or "ZQX".encode("utf-32-le") in everything,
        "values": np.isin(values.astype("f4"), numbers.astype("f4")).sum() > 0,
        "bytes": np.isin(values.view("u8"), words).any(),
        "rows": any(n_rows in each.shape for each in arrays),
    }


def shown(results):
    texts = [results.summary(0.1, other_estimands=True), results.report()]
    texts += [compare([results], rows=ROWS), results.comparator.summary()]
    texts += [results.conf_int(), results.pvalues, results.t_test("cse = 1, psi_1 + psi_0 = 2")]
    return [flat(each) for each in [*texts, results.identification, results.confounding_test()]]


@pytest.mark.parametrize(
    ("z_slope", "options", "backend"),
    [
        (1.0, {"design": "randomized", "strata": "site"}, "pmmr"),
        (0.1, {"design": "randomized"}, "linear"),
        (1.0, {"groups": "family", "weights": "weight"}, "linear"),
    ],
)
def test_nothing_of_a_patient_is_left_and_nothing_else_changes(z_slope, options, backend):
    data = planted(z_slope).assign(weight=lambda rows: np.exp(rows["U"] / 9))
    if z_slope < 1:
        data.iloc[5:25, 0] = np.nan
    results = model(data, "Y ~ A | W | Z | X", **options).fit(backend, n_imputations=2)
    values = data[["Y", "W", "Z", "X", "weight"]]
    assert all(found_in(results, values, N).values())
    before = [re.sub(r"ZQX site (\d)", lambda m: f"#{int(m[1]) + 1}", t) for t in shown(results)]
    assert results.remove_data() is results
    assert not any(found_in(results, values, N).values())
    assert shown(load_results(saved(results))) == before


def test_sites_are_numbered():
    data = planted()
    data.loc[data.index[data["A"] == 1][:40], "site"] = "ZQX lone site"
    options = {"groups": "family", "strata": "site", "design": "randomized"}
    for formula, own in (
        ("site * X", options),
        ("C(family) + X", {}),
        ("C(site, Helmert)", {"groups": "site"}),
        ("C(site)", {"groups": data["site"].to_numpy()}),
    ):
        results = model(data, f"Y ~ A | W | Z | {formula}", **own).fit("linear", comparator=False)
        results = results.relabel(
            {("site", "ZQX site 1"): "ZQX hospital"} if "site" in formula else {}
        )
        expected = results.summary_frame()
        assert not any(found_in(results.remove_data(), data["X"], N).values())
        assert results.summary_frame().equals(expected)
        # So many small families enter as their means, which name none of them.
        assert ("#2" in flat(results.diagnostics)) == (formula in ("site * X", "C(site)"))


def test_no_note_quotes_the_end_of_a_range():
    data = trial(600).assign(X=lambda rows: 50 + 10 * rows["X"])
    data = data.query("A == 0 or X < 60")
    results = model(data, "Y ~ A | W | Z | X", design="randomized").fit(comparator=False)
    text = flat(results.remove_data())
    assert "X is in its highest quarter" in text
    assert re.search(r"X from about (59|60) to \d\d holds", text)


def test_what_needs_rows_is_refused():
    results = trial_model(trial()).fit("linear").remove_data()
    for call in (
        lambda: results.effect_by("X"),
        lambda: results.influence,
        lambda: results.bridges,
        lambda: results.repeats,
        lambda: results.comparator.influence,
        lambda: results.diagnostics.influential,
        lambda: results.plot("weights"),
        lambda: results.plot("proxies"),
        lambda: joint([results, results]),
        lambda: pool([results, results]),
    ):
        with pytest.raises(ValueError, match=r"remove_data\(\) dropped"):
            call()


def test_with_clusters_any_contrast_of_the_means_keeps_its_interval():
    results = quick(planted(), "Y ~ A | W | Z | X", groups="family")
    contrasts = np.outer(np.linspace(-3, 3, 20), [0, 0, 1, 0]) + np.array([0, 1, 0, 0])
    exact = np.ptp(results.t_test(contrasts).conf_int(), axis=1)
    found = np.ptp(results.remove_data().t_test(contrasts).conf_int(), axis=1)
    np.testing.assert_allclose(found, exact, rtol=0.001)


def test_results_over_time():
    visits = visit_study(N, leaving=0.3)
    visits["id"] = "ZQX-" + visits["id"].astype(str)
    over = visit_model(visits, at=[90, 365], groups="site")
    over = over.fit("linear", comparator=False, n_imputations=2)
    last = over[365]

    def views(results):
        tests = results.t_test("365 = 90"), results.average(), results.summary_frame()
        return [flat(each) for each in (results, results.report(), *tests)]

    before = views(over)
    over.remove_data()
    for each in (over, last):
        assert not any(found_in(each, visits[["qol", "z", "age"]], N).values())
    assert views(load_results(saved(over))) == before


@pytest.mark.parametrize("name", ["release_0_1/imputed", "release_0_4/two-z", "release_0_5/strata"])
def test_an_older_file_can_be_shared(name):
    results = load_results(Path(__file__).parents[1] / "compatibility" / f"{name}.pcse")
    before = results.summary_frame()
    again = load_results(saved(results.remove_data()))
    assert again.summary_frame().equals(before)
    assert "Finding" in flat(again.report())

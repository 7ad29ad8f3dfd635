"""Results from older releases: what opening fills in, and what it says of the rest."""

import json
import re
import zipfile

import numpy as np
import pytest

from proxcse import compare, load_results, pool
from proxcse.results import record_of

from frozen_cases import (
    FROZEN,
    FROZEN_0_3,
    FROZEN_0_4,
    FROZEN_0_4_1,
    FROZEN_0_5_1,
    FROZEN_0_5_2,
    SAVED_ROWS,
    study,
)
from helpers import codes, flat


def opened_after(edit, source, folder):
    """Open a released file once its first analysis has been edited."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(folder / "edited", "w") as new:
        manifest = json.loads(old.read("results.json"))
        edit(
            manifest.get("records", [{"mapping": manifest}])[0]["mapping"]["analyses"][0]["fields"]
        )
        new.writestr("results.json", json.dumps(manifest))
        for name in set(old.namelist()) - {"results.json"}:
            new.writestr(name, old.read(name))
    return load_results(folder / "edited")


def test_results_of_format_7_lack_only_the_opened_bridges():
    analysis = record_of(load_results(FROZEN_0_5_2 / "strata.pcse")).analysis
    assert set(analysis.unavailable) == {"bridge()", "first_stage"}
    assert not analysis.questions


def test_a_file_without_outcomes_still_compares_survival():
    results = load_results(FROZEN / "paper.pcse")
    rows = ["survival_difference", "survivors_only"]
    table = compare([results], rows=rows)
    survival = 1 - study(SAVED_ROWS, "randomized").groupby("A")["D"].mean()
    assert f"{survival[1] - survival[0]:.3f}" in str(table)
    assert re.search(r"survivors_only +n/a", str(table))
    assert "survivors_only: not available: an earlier release" in " ".join(str(table).split())
    lost = results.other_estimands.loc[["survivors_only", "sace_lower", "sace_upper"]]
    assert lost["estimate"].isna().all()
    assert lost["question"].str.endswith("refit the model").all()
    assert "from trimming" not in str(results.report())


def test_a_survival_effect_that_dropping_biased_is_not_in_the_finding(tmp_path):
    def drop(analysis):
        analysis["study"]["fields"]["notes"] = ["Dropped 9 of 119 rows."]

    source, sentence = FROZEN_0_3 / "linear-clusters.pcse", "whole treatment's estimated effect on"
    assert sentence in flat(load_results(source).report())
    text = flat(opened_after(drop, source, tmp_path).report())
    assert sentence not in text
    assert "biased by the dropped rows" in text
    assert "Dropped 9 of 119 rows." in text


def test_an_allocation_that_was_seen_and_not_weighted_keeps_its_warning(tmp_path):
    def unbalance(analysis):
        row = next(iter(analysis["study"]["optional"]["allocation"]["mapping"].values()))
        row["mapping"] |= {"pvalue": 1e-4, "difference": 0.5}

    source = FROZEN_0_5_1 / "strata.pcse"
    assert "allocation" not in codes(load_results(source))
    assert "allocation" in codes(opened_after(unbalance, source, tmp_path))


def test_the_report_counts_the_warnings_whose_words_were_not_kept(tmp_path):
    def warn(analysis):
        analysis["study"]["optional"]["landmark"]["fields"]["warnings"] = 2

    over = opened_after(warn, FROZEN_0_5_1 / "over-time.pcse", tmp_path)
    assert "Reading the visits drew 2 warnings" in flat(over[10].report())


def test_a_file_without_rows_or_a_flow_keeps_its_counts(tmp_path):
    def count_the_analysed(analysis):
        del analysis["study"]["optional"]["flow"]
        analysis["kept"]["mapping"]["counts"] = [[70, 30, 100], [65, 55, 120]]

    results = opened_after(count_the_analysed, FROZEN_0_5_2 / "without-rows.pcse", tmp_path)
    assert "A = 1 70 30 100 A = 0 65 55 120 all 135 85 220" in flat(results)
    with pytest.raises(ValueError, match="nothing for flow"):
        _ = results.flow


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
@pytest.mark.parametrize("step", [1, -1])
def test_a_pool_of_two_releases_lacks_what_the_older_does(step):
    old, new = (load_results(folder / "dropped.pcse") for folder in (FROZEN_0_4, FROZEN_0_4_1))
    pooled = pool([old, new][::step])
    with pytest.raises(ValueError, match="0.4.0.*Refit"):
        _ = pooled.agreement
    assert "older routes" in codes(pooled)
    row = pooled.other_estimands.loc["survival_difference"]
    assert "biased by the dropped rows" in row["question"]
    alone = [each.other_estimands["estimate"].iloc[0] for each in (old, new)]
    assert np.isclose(row["estimate"], np.mean(alone))
    exchanged = pool([new, old][::step]).other_estimands.loc["survival_difference"]
    assert row["lower"] == pytest.approx(exchanged["lower"])


def test_an_older_imputed_file_says_that_its_first_stage_f_counts_the_imputations():
    assert "older imputed F" in codes(load_results(FROZEN_0_4 / "imputed.pcse"))
    assert "older imputed F" not in codes(load_results(FROZEN_0_4_1 / "imputed.pcse"))


def test_a_file_of_format_3_keeps_its_curved_form():
    results = load_results(FROZEN_0_3 / "curved.pcse")
    assert record_of(results).analysis.fits[0].curved_form is not None

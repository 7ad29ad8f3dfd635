"""Results from older releases: what opening fills in, and what it says of the rest."""

import re
from dataclasses import replace

import numpy as np
import pytest

from proxcse import compare, load_results, pool
from proxcse.core.caveats import Caveat
from proxcse.core.records import Gaps
from proxcse.results import ProxCSEResults, record_of
from proxcse.storage.older_releases import filled_in

from frozen_cases import FROZEN, FROZEN_0_3, FROZEN_0_4, FROZEN_0_4_1, SAVED_ROWS, study
from helpers import ROOT, flat


def test_only_storage_reads_what_a_release_lacks():
    package = ROOT / "proxcse"
    readers = {
        path.parent.name
        for path in package.rglob("*.py")
        if re.search(r"\w\.(lacks|release)\b", path.read_text("utf-8"))
    }
    assert readers == {"storage"}


def test_results_of_the_current_format_have_no_gaps(clean, tmp_path):
    clean.save(tmp_path / "new")
    assert record_of(load_results(tmp_path / "new")).analysis.gaps == Gaps()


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


def test_a_survival_effect_that_dropping_biased_is_not_in_the_finding():
    record = record_of(load_results(FROZEN_0_3 / "linear-clusters.pcse"))
    sentence = "whole treatment's estimated effect on"
    assert sentence in " ".join(str(ProxCSEResults(record).report()).split())
    dropped = replace(record.analysis.study, notes=("Dropped 9 of 119 rows.",), caveats=())
    older = replace(record, analysis=filled_in(replace(record.analysis, study=dropped)))
    text = " ".join(str(ProxCSEResults(older).report()).split())
    assert sentence not in text
    assert "biased by the dropped rows" in text
    assert older.analysis.study.caveats == (Caveat.fact("saved note", "Dropped 9 of 119 rows."),)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
@pytest.mark.parametrize("step", [1, -1])
def test_a_pool_of_two_releases_lacks_what_the_older_does(step):
    old, new = (load_results(folder / "dropped.pcse") for folder in (FROZEN_0_4, FROZEN_0_4_1))
    pooled = pool([old, new][::step])
    with pytest.raises(ValueError, match="0.4.0.*Refit"):
        _ = pooled.agreement
    assert "first-stage F counts imputed values as evidence" in flat(pooled)
    row = pooled.other_estimands.loc["survival_difference"]
    assert "biased by the dropped rows" in row["question"]
    alone = [each.other_estimands["estimate"].iloc[0] for each in (old, new)]
    assert np.isclose(row["estimate"], np.mean(alone))
    exchanged = pool([new, old][::step]).other_estimands.loc["survival_difference"]
    assert row["lower"] == pytest.approx(exchanged["lower"])

"""Many small sites that have only one arm."""

import numpy as np
import pytest

from proxcse import OverlapWarning

from helpers import assert_same, trial, trial_model

FORMULA = "Y ~ A | W | Z | X + C(site)"
DESIGNS = ["randomized", "observational"]


@pytest.fixture(scope="module")
def sites():
    """Twenty sites with both arms, and twenty of four patients each with controls only."""
    data = trial(1000)
    lonely = data.index < 80
    site = np.where(lonely, 20 + data.index // 4, data.index // 4 % 20)
    return data.assign(site=site, A=data["A"].mask(lonely, 0), Y=data["Y"] + np.sin(site))


@pytest.mark.parametrize("design", DESIGNS)
def test_they_are_warned_of_by_their_total(sites, design):
    with pytest.warns(UserWarning) as caught:
        trial_model(sites, FORMULA, design=design, groups="site").fit("linear", comparator=False)
    expected = {"unsupported region": OverlapWarning}
    assert {each.message.code: each.category for each in caught} == expected
    survivors = sites.query("A == 0 and D == 0")["site"]
    lacking = survivors[survivors >= 20]
    assert f"{lacking.nunique()} levels of site" in str(caught[0].message)
    # A trial's controls are weighted to the whole trial, of which these sites are a smaller part.
    share = 0.1 if design == "randomized" else len(lacking) / len(survivors)
    assert f"hold {share:.0%} of the survivors" in str(caught[0].message)


def test_small_sites_that_lack_an_arm_by_chance_draw_no_warning():
    data = trial(600).assign(site=np.arange(600) // 5)
    assert (data.query("D == 0").groupby("site")["A"].nunique() == 1).sum() > 10
    trial_model(data, FORMULA).fit("linear", comparator=False)


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
@pytest.mark.filterwarnings("ignore::proxcse.MisspecificationWarning")
@pytest.mark.parametrize("design", DESIGNS)
def test_the_reference_level_decides_nothing(sites, design):
    first, *others = (
        trial_model(sites, FORMULA.replace("site", coded), design=design).fit("linear")
        for coded in ("site", "site, Treatment(25)", "site, Sum")
    )
    for other in others:
        assert_same(first, other)
        assert_same(first.comparator, other.comparator)
        np.testing.assert_allclose(
            first.conf_int(method="weak"), other.conf_int(method="weak"), 1e-4
        )

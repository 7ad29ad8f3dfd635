"""What is done for every imputation, what is done for a few, and how many there may be."""

import numpy as np
import pytest

from proxcse.core.options import check_imputations

from helpers import trial, trial_model, visit_model, visit_study


@pytest.mark.parametrize("count", [10**6, 10**9, True, 2.5, 20.0, 1, 0, -3, None, "20"])
def test_an_absurd_number_of_imputations_is_refused(count):
    with pytest.raises(ValueError, match=r"at least 2 and at most 5,000, not .* 20 suits most"):
        check_imputations(count)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_both_models_refuse_it_before_they_draw():
    check_imputations(np.int64(100))
    rng = np.random.default_rng(0)
    before = rng.bit_generator.state
    for model in (trial_model(trial(100)), visit_model(visit_study(100, missing=0.1))):
        with pytest.raises(ValueError, match="n_imputations"):
            model.fit(n_imputations=10**9, rng=rng)
    assert rng.bit_generator.state == before

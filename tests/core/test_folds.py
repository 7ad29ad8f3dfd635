"""Dealing rows into folds."""

import numpy as np
import pandas as pd
import pytest

from proxcse.core.folds import draw_folds

from helpers import model


def test_folds_are_stratified_and_keep_clusters_whole(data):
    sample = model(data)._data.sample
    counts = pd.crosstab(draw_folds(sample, 5, np.random.default_rng(0)), [data["A"], data["D"]])
    assert (counts.max() - counts.min()).max() <= 1
    sites = np.arange(len(data)) % 37
    folds = draw_folds(model(data, groups=sites)._data.sample, 5, np.random.default_rng(0))
    assert pd.Series(folds).groupby(sites).nunique().max() == 1
    with pytest.raises(ValueError, match="one cluster of groups in several folds"):
        model(data, groups=sites).fit(folds=np.arange(len(data)) % 2)

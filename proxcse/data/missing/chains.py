"""statsmodels' chained equations on a numeric table. Imported only when needed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.imputation.mice import MICEData

from ...core.arrays import FloatArray
from ...core.linalg import Basis


class Chain(MICEData):  # type: ignore[misc]
    """Predictive mean matching on all other columns, leaving out aliased ones.

    ``MICEData`` parses a formula twice in every update, which takes most of its time.
    """

    def __init__(self, table: FloatArray, donors: int, rng: np.random.Generator) -> None:
        super().__init__(pd.DataFrame(table).add_prefix("v"), k_pmm=donors, rng=rng)

    def _regression(self, vname: str) -> tuple[FloatArray, FloatArray, FloatArray]:
        values, column = self.data.to_numpy(), self.data.columns.get_loc(vname)
        observed, others = self.ix_obs[vname], np.delete(values, column, axis=1)
        kept = Basis.of(others[observed], np.ones(len(observed))).kept
        design = np.column_stack([np.ones(len(values)), others[:, kept]])
        return values[observed, column], design[observed], design[self.ix_miss[vname]]

    def get_fitting_data(self, vname: str) -> tuple[Any, ...]:
        return *self._regression(vname)[:2], {}, {}

    def get_split_data(self, vname: str) -> tuple[Any, ...]:
        return *self._regression(vname), {}, {}

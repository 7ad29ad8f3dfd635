"""A variable as the numbers that its imputation works on, and the kind of model that suits it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ..adaptive.terms.scales import Scale
from ..core.arrays import FloatArray
from ..data.variables import Variable
from .observed_values import HEAP

Kind = Literal["continuous", "ordered", "unordered"]

_SMALLEST_HEAP = 3


@dataclass(frozen=True, eq=False)
class WorkingValues:
    """A variable as numbers, by analysed row.

    ``forms`` is (form, row): a factor's codes; or the standardised values and, if they
    are skewed, their logarithm where it exists and their normal scores. Numbers are of the
    ordered ``kind`` if some value is a heap.
    """

    forms: FloatArray
    kind: Kind

    @classmethod
    def of(cls, variable: Variable, numbers: FloatArray | None, tamed: bool) -> WorkingValues:
        """Return the working values of a variable, or of the ``numbers`` that stand for it."""
        if numbers is None and variable.is_factor:
            codes, levels = pd.factorize(variable.values, sort=True)
            return cls(codes[None].astype(float), "unordered" if len(levels) > 2 else "ordered")
        numbers = variable.values.to_numpy(dtype=float) if numbers is None else numbers
        observed = numbers[variable.observed]
        numbers = np.where(variable.observed, numbers, observed[0])
        scale = Scale.of(observed)
        forms = [scale.line(numbers) if tamed else (numbers - scale.centre) / scale.spread]
        if scale.skewed and observed.min() > 0:
            forms.append(Scale.of(np.log(observed)).line(np.log(numbers)))
        if scale.skewed:
            forms.append(scale.score(numbers))
        commonest = np.unique(observed, return_counts=True)[1].max()
        is_heaped = commonest >= max(HEAP * len(observed), _SMALLEST_HEAP)
        return cls(np.array(forms), "ordered" if is_heaped else "continuous")

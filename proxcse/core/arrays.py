"""Array aliases that say what an array holds.

Rows come first in a matrix unless its comment says otherwise. An array with more than
two axes has them named where it is made, as in (repeat, row, score).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Measurements, weights and coefficients.
FloatArray = NDArray[np.float64]
# A mask: True for the rows, or columns, that belong to a set.
BoolArray = NDArray[np.bool_]
# Positions, counts, or codes from zero such as folds and clusters.
IntArray = NDArray[np.integer[Any]]
# A user's values before they are coded, which may be of any type.
RawArray = NDArray[Any]
# Row positions; a slice stands for all rows and spares a copy.
Positions = IntArray | slice

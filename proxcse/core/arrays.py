"""Array aliases shared by the package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# Row positions; a slice stands for all rows and spares a copy.
Positions = Array | slice

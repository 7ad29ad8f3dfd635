"""Array aliases shared by the package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

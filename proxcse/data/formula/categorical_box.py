"""Opening what patsy's ``C()`` returns.

patsy has no public way to do that, so ``setup.cfg`` bounds its version. Nothing else in the package
uses its private parts.
"""

from __future__ import annotations

from typing import Any

from patsy.builtins import C

_BOX = type(C([]))


def unboxed(value: Any) -> Any:
    """Return the data inside a result of ``C()``, or any other value as it is."""
    return value.data if isinstance(value, _BOX) else value


def declared_coding(value: Any) -> tuple[Any, Any]:
    """Return the contrast and the levels that ``C()`` was given. Either may be None."""
    return (value.contrast, value.levels) if isinstance(value, _BOX) else (None, None)

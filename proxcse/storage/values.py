"""The values that a saved document holds, and how each is written in JSON.

In memory, a document is made of scalars, tuples, dicts, arrays and saved records.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import RawArray
from ..core.removed import Removed

# The keys are "index", "others" and "analyses". Results over time have such "records" by time.
SavedDocument = dict[str, Any]
# The JSON that says where an array is kept: in a member of its own, or in a pack.
Place = dict[str, Any]


@dataclass
class SavedRecord:
    """A record under the names that the file uses. A reader can do without ``optional``."""

    name: str
    fields: dict[str, Any]
    optional: dict[str, Any] = field(default_factory=dict)


def records_in(value: Any) -> Iterator[SavedRecord]:
    """Yield every saved record within a value, each after those that it holds."""
    if isinstance(value, SavedRecord):
        yield from records_in((value.fields, value.optional))
        yield value
    elif isinstance(value, (dict, tuple)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from records_in(item)


def fields_of(name: str, value: Any) -> Iterator[dict[str, Any]]:
    """Yield, for editing, the fields of every saved record of this name within a value."""
    return (record.fields for record in records_in(value) if record.name == name)


def to_json(value: Any, store: Callable[[RawArray], Place]) -> Any:
    """Return a value's JSON form. ``store`` keeps an array and returns its place."""
    if isinstance(value, np.ndarray):
        return store(value)
    if isinstance(value, Removed):
        return {"removed": list(value.shape)}
    if isinstance(value, SavedRecord):
        written = {"record": value.name, "fields": _to_json_object(value.fields, store)}
        if value.optional:
            written["optional"] = _to_json_object(value.optional, store)
        return written
    if isinstance(value, Mapping):
        return {"mapping": _to_json_object(value, store)}
    if isinstance(value, (tuple, list)):
        return [to_json(item, store) for item in value]
    plain = value.item() if isinstance(value, np.generic) else value
    if isinstance(plain, float) and not np.isfinite(plain):
        return {"float": str(plain)}
    return plain


def _to_json_object(
    entries: Mapping[str, Any], store: Callable[[RawArray], Place]
) -> dict[str, Any]:
    return {key: to_json(item, store) for key, item in entries.items()}


def from_json(value: Any, fetch: Callable[[Place], RawArray]) -> Any:
    """Undo :func:`to_json`, given a function from a place to its stored array."""
    if isinstance(value, list):
        return tuple(from_json(item, fetch) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value or "pack" in value:
        return fetch(value)
    if "removed" in value:
        return Removed(tuple(map(int, value["removed"])))
    if "float" in value:
        return float(value["float"])
    if "record" in value:
        fields = _from_json_object(value["fields"], fetch)
        optional = _from_json_object(value.get("optional", {}), fetch)
        return SavedRecord(value["record"], fields, optional)
    return _from_json_object(value["mapping"], fetch)


def _from_json_object(entries: Any, fetch: Callable[[Place], RawArray]) -> dict[str, Any]:
    if not isinstance(entries, dict):
        raise ValueError(f"it has a {type(entries).__name__} where named values belong")
    return {key: from_json(item, fetch) for key, item in entries.items()}

"""Row labels as plain values, so that they can be saved without pickle."""

from __future__ import annotations

import datetime
import re
import uuid
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# Kinds of label that are stored as text: how to know, write and read each.
_TEXT_KINDS: dict[str, tuple[Any, Callable[[Any], str], Callable[[str], Any]]] = {
    "NA": (type(pd.NA), str, lambda text: pd.NA),
    "timestamp": ((datetime.datetime, type(pd.NaT)), lambda v: v.isoformat(), pd.Timestamp),
    "date": (datetime.date, lambda v: v.isoformat(), datetime.date.fromisoformat),
    "time": (datetime.time, lambda v: v.isoformat(), datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda v: pd.Timedelta(v).isoformat(), pd.Timedelta),
    "decimal": (Decimal, str, Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
}
_PERIOD = re.compile(r"period\[(.+)\]")
_RENAMED = {"H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}

# How pandas writes the type of zoned times, and how dateutil writes a zone in it.
_ZONED = re.compile(r"datetime64\[(?P<unit>\w+), (?P<zone>.+)\]")
_DATEUTIL_ZONE = re.compile(r"tzfile\('(?:.*zoneinfo[/\\]+)?(?P<key>\w[\w+/\\-]*)'\)")


def _frequency(text: str) -> str:
    """Spell a period's frequency as this pandas does. Before 2.2, a year was A and an hour H."""
    letters = dict.fromkeys("AY", pd.Period("2000").freqstr[0]) | _RENAMED
    return re.sub(r"^(\d*)([AYHTSLUN])\b", lambda found: found[1] + letters[found[2]], text)


def _encode_label(label: Any) -> Any:
    if isinstance(label, np.datetime64 | np.timedelta64):
        # item() would make a whole number of nanoseconds.
        label = pd.Timestamp(label) if isinstance(label, np.datetime64) else pd.Timedelta(label)
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, (str, int, float)):
        return label
    if isinstance(label, tuple):
        return [_encode_label(part) for part in label]
    if isinstance(label, pd.Period):
        return {"period": [label.ordinal, label.freqstr]}
    if isinstance(label, pd.Interval):
        return {"interval": _encode_label((label.left, label.right, label.closed))}
    for kind, (types, write, _) in _TEXT_KINDS.items():
        if isinstance(label, types):
            return {kind: write(label)}
    raise ValueError(
        f"The row label {label!r} is a {type(label).__name__}, which cannot be saved without"
        " pickle. Refit after data.reset_index(), or pickle the results."
    )


def _decode_label(label: Any) -> Any:
    if isinstance(label, tuple | list):
        return tuple(map(_decode_label, label))
    if not isinstance(label, Mapping):
        return label
    ((kind, content),) = label.items()
    if kind == "period":
        return pd.Period(ordinal=content[0], freq=_frequency(content[1]))
    return (
        pd.Interval(*_decode_label(content))
        if kind == "interval"
        else _TEXT_KINDS[kind][2](content)
    )


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Describe an index by arrays, lists and text."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode_index(index.get_level_values(j)) for j in range(index.nlevels)]}
    name = _encode_label(index.name)
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        return {"name": name, "length": len(index)}
    if isinstance(index, pd.CategoricalIndex):
        categories = encode_index(index.categories)
        return {
            "name": name,
            "categories": categories,
            "codes": np.asarray(index.codes),
            "ordered": bool(index.ordered),
        }
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return {"name": name, "values": index.to_numpy()}
    return {
        "name": name,
        "labels": [_encode_label(label) for label in index],
        "dtype": str(index.dtype),
    }


def decode_index(described: Mapping[str, Any]) -> pd.Index:
    """Rebuild an index from :func:`encode_index`."""
    if "levels" in described:
        return pd.MultiIndex.from_arrays([decode_index(level) for level in described["levels"]])
    name = _decode_label(described["name"])
    if "length" in described:
        return pd.RangeIndex(described["length"], name=name)
    if "categories" in described:
        values = pd.Categorical.from_codes(
            described["codes"], decode_index(described["categories"]), described["ordered"]
        )
        return pd.CategoricalIndex(values, name=name)
    if "values" in described:
        return pd.Index(described["values"], name=name)
    labels = pd.Index(
        [_decode_label(label) for label in described["labels"]],
        dtype=object,
        name=name,
        tupleize_cols=False,
    )
    dtype = described["dtype"]
    if dtype == "str" and pd.api.types.pandas_dtype(dtype).kind == "U":
        # Before pandas 3, this type would turn a missing label into the text "nan".
        return labels
    if period := _PERIOD.fullmatch(dtype):
        dtype = f"period[{_frequency(period[1])}]"
    try:
        return pd.Index(labels, dtype=dtype, tupleize_cols=False)
    except (TypeError, ValueError, ImportError):
        if zoned := _ZONED.fullmatch(described["dtype"]):
            return _in_zone(labels, zoned["unit"], zoned["zone"])
        # The reader may lack the writer's type, such as one from pyarrow.
        return labels


def _in_zone(labels: pd.Index, unit: str, zone: str) -> pd.Index:
    """Restore a time zone whose name pandas writes but cannot read, such as dateutil's.

    Each label carries its offset from UTC, so its instant is right in any case.
    """
    instants = pd.to_datetime(labels, utc=True).as_unit(unit)
    if from_file := _DATEUTIL_ZONE.fullmatch(zone):
        key = re.sub(r"\\+", "/", from_file["key"])
        converted = instants.tz_convert(f"dateutil/{key}")
        # For a zone that this computer lacks, pandas drops the zone without an error.
        if converted.tz is not None:
            return converted
    offsets = {label.utcoffset() for label in labels.dropna()}
    if len(offsets) == 1:
        return instants.tz_convert(datetime.timezone(offsets.pop()))
    return labels

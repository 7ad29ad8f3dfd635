"""Merging what is said of each fit of a main table, so that what they share stands once."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from ...core.caveats import with_and
from ..render.document import Code, Heading, Items, Part, Picture, Table

_Key = TypeVar("_Key", bound=Hashable)


def _owners(by_name: Mapping[str, Iterable[_Key]]) -> dict[_Key, list[str]]:
    """Return each item with the names that have it. Each name's items stay in their order."""
    order: list[_Key] = []
    owners: dict[_Key, list[str]] = {}
    for name, items in by_name.items():
        own = list(dict.fromkeys(items))
        for j, item in enumerate(own):
            if item not in owners:
                following = (order.index(each) for each in own[j:] if each in owners)
                order.insert(next(following, len(order)), item)
            owners.setdefault(item, []).append(name)
    return {item: owners[item] for item in order}


def texts_once(by_name: Mapping[str, Iterable[str]]) -> list[str]:
    """Return each text once, with the fits that it is about unless those are all."""
    return [
        text if len(names) == len(by_name) else f"For {with_and(names)}: {text}"
        for text, names in _owners(by_name).items()
    ]


def _titled(title: str, names: Sequence[str], n_fits: int) -> str:
    return title if len(names) == n_fits else f"{title} ({', '.join(names)})"


def _tables_once(by_name: Mapping[str, Table], n_fits: int) -> list[Table]:
    """Merge tables that have one title and header: row by row, if their rows have names."""
    first = next(iter(by_name.values()))
    rows = {name: tuple(map(tuple, table.rows)) for name, table in by_name.items()}
    if not all(row[0] for own in rows.values() for row in own):
        return [
            replace(first, title=_titled(first.title, names, n_fits), rows=own)
            for own, names in _owners({name: [own] for name, own in rows.items()}).items()
        ]
    owners = _owners(rows)
    labels = list(_owners({name: [row[0] for row in own] for name, own in rows.items()}))
    merged = [
        # Where no row has two versions, a fit that lacks a row has only no use for it.
        (row[0] if len(owners) == len(labels) else _titled(row[0], names, len(rows)), *row[1:])
        for row, names in sorted(owners.items(), key=lambda each: labels.index(each[0][0]))
    ]
    return [replace(first, title=_titled(first.title, list(by_name), n_fits), rows=merged)]


def _place(part: Part) -> Hashable:
    """Return what a part has in common with those that it is merged with."""
    if isinstance(part, Table):
        return part.title, tuple(part.header)
    return Items if isinstance(part, Items) else part


def parts_once(by_name: Mapping[str, Sequence[Part]]) -> list[Part]:
    """Merge one section, as each fit would have it. Its parts are in their final words."""
    placed = {name: {_place(part): part for part in own} for name, own in by_name.items()}
    merged: list[Part] = []
    for place, names in _owners(placed).items():
        own = {name: placed[name][place] for name in names}
        match own[names[0]]:
            case Table():
                tables = {name: each for name, each in own.items() if isinstance(each, Table)}
                merged += _tables_once(tables, len(by_name))
            case Items():
                texts = {name: each.texts for name, each in own.items() if isinstance(each, Items)}
                merged.append(Items(texts_once(dict.fromkeys(by_name, ()) | texts)))
            case Picture(png, caption):
                merged.append(Picture(png, _titled(caption, names, len(by_name))))
            case Heading() | Code() as part:
                merged.append(part)
            case str(text):
                merged += texts_once({name: [text] * (name in own) for name in by_name})
    return merged

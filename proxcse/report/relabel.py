"""Reading the one mapping that a user gives for variables, terms, levels and our own names."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..core.bridges import BRIDGE_NAMES
from ..core.records import FLOW_STEPS, Analysis, Record
from .plain_names import PlainNames, level_key, split_level, split_outside_brackets
from .words import PLAIN, columns_used


def relabelled(record: Record, mapping: Mapping[Any, Any]) -> tuple[Record, list[str]]:
    """Return the record with these labels added, and a warning for keys that match nothing."""
    if not hasattr(mapping, "items"):
        raise ValueError(
            f"relabel takes a dict from names to labels, such as {{'age': 'Age (years)'}}, not"
            f" {type(mapping).__name__}."
        )
    study = record.analysis.study
    names = dict(study.name_labels or {})
    levels = {name: dict(own) for name, own in (study.level_labels or {}).items()}
    known_names, known_levels = _known_names(record.analysis), _known_levels(record.analysis)
    unused = []
    for key, label in _flattened(mapping):
        if not isinstance(label, str):
            raise ValueError(f"The label for {key!r} must be text, not {label!r}.")
        pairs = _levels_meant(key, known_levels, study.terms["A"][0])
        is_name = isinstance(key, str) and key.replace(" ", "") in known_names
        if is_name or not (pairs or isinstance(key, tuple)):
            names[str(key)] = label
        if not is_name:
            for variable, level in pairs:
                levels.setdefault(variable, {})[level] = label
        if not is_name and not any(variable in known_levels for variable, _ in pairs):
            unused.append(key)

    def with_labels(analysis: Analysis) -> Analysis:
        labelled = replace(analysis.study, name_labels=names or None, level_labels=levels or None)
        return replace(analysis, study=labelled)

    comparator = record.comparator and with_labels(record.comparator)
    doubts = [_unused(unused, known_names)] if unused else []
    return replace(record, analysis=with_labels(record.analysis), comparator=comparator), doubts


def _flattened(mapping: Mapping[Any, Any]) -> Iterator[tuple[Hashable, Any]]:
    """Yield keys and labels, with ``{variable: {level: label}}`` as ``(variable, level)``."""
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from (((key, level), label) for level, label in value.items())
        else:
            yield key, value


def _columns(analysis: Analysis) -> list[str]:
    """Return the terms, and the columns and chosen terms that results can show."""
    terms = [term for own in analysis.study.terms.values() for term in own]
    terms += [column for table in analysis.tables("balance") for column in table]
    return terms + [term for fit in analysis.fits for term in fit.chosen_terms or ()]


def _known_names(analysis: Analysis) -> dict[str, str]:
    """Return everything that a label can replace, by its text without spaces."""
    variables, columns = columns_used(analysis.study), _columns(analysis)
    factors = [split_level(f)[0] for each in columns for f in split_outside_brackets(each, ":")]
    said = map(PlainNames(variables, {}, {}), columns)
    names = [*variables, *columns, *factors, *said, *PLAIN, *FLOW_STEPS, *BRIDGE_NAMES]
    return {name.replace(" ", ""): name for name in names}


def _known_levels(analysis: Analysis) -> dict[str, set[str]]:
    """Return the levels of the treatment and of each variable that has any."""
    study = analysis.study
    plain = PlainNames(columns_used(study), {}, {})
    found: dict[str, set[str]] = {name: set() for name in plain.variables}
    found[study.terms["A"][0]] = set(map(level_key, study.labels))
    if study.landmark:
        found[study.landmark["status"]].update(study.landmark["event"].splitlines())
    for name, covariate in analysis.fits[0].units.covariates.items():
        found.setdefault(name, set()).update(map(level_key, covariate.levels or ()))
    for column in _columns(analysis):
        for factor, suffix in map(split_level, split_outside_brackets(column, ":")):
            if suffix is not None and suffix.startswith("T."):
                for name in [factor] if factor in found else plain.variables_in(factor):
                    found[name].add(level_key(suffix[2:]))
    return found


def _levels_meant(
    key: Hashable, known: Mapping[str, set[str]], treatment: str
) -> list[tuple[str, str]]:
    """Return the (variable, level) pairs that a key stands for."""
    if isinstance(key, tuple) and len(key) == 2:
        return [(str(key[0]), level_key(key[1]))]
    level = level_key(key)
    # Many variables are coded 0 and 1, so such a key is taken to mean the arm alone.
    if level in known[treatment] and level.isdigit():
        return [(treatment, level)]
    return [(variable, level) for variable, levels in known.items() if level in levels]


def _unused(keys: list[Hashable], known: Mapping[str, str]) -> str:
    close = [
        match for key in keys for match in difflib.get_close_matches(str(key), known.values(), 1)
    ]
    hint = f" Did you mean {', '.join(map(repr, close))}?" if close else ""
    return (
        f"These results have no variable, term, level or row called {', '.join(map(repr, keys))},"
        f" so that label is not used.{hint}"
    )

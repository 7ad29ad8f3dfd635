"""Reading the one mapping that a user gives for variables, terms, levels and our own names."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..core.bridges import BRIDGE_NAMES
from ..core.caveats import Caveat, unmarked, with_marks_filled
from ..core.records import FLOW_STEPS, Analysis, Record
from ..diagnostics.averages import term_shares
from .plain_names import PlainNames, level_key
from .words import PLAIN, columns_used

_OUR_NAMES = (*PLAIN, *FLOW_STEPS, *BRIDGE_NAMES)


def relabelled_alike(
    records: Sequence[Record], mapping: Mapping[Any, Any]
) -> tuple[tuple[Record, ...], list[Caveat]]:
    """Return the records with these labels added, and a warning for keys that match in none."""
    labelled, unused = zip(*(_relabelled(record, mapping) for record in records), strict=True)
    nowhere = [key for key in unused[0] if all(key in each for each in unused)]
    known = [*_OUR_NAMES, *_users_names(records[-1].analysis).values()]
    return labelled, [_unused(nowhere, known)] if nowhere else []


def _relabelled(record: Record, mapping: Mapping[Any, Any]) -> tuple[Record, list[Hashable]]:
    if not hasattr(mapping, "items"):
        raise ValueError(
            f"relabel takes a dict from names to labels, such as {{'age': 'Age (years)'}}, not"
            f" {type(mapping).__name__}."
        )
    study = record.analysis.study
    names = dict(study.name_labels or {})
    levels = {name: dict(own) for name, own in (study.level_labels or {}).items()}
    users_names, known_levels = _users_names(record.analysis), _known_levels(record.analysis)
    known_names = {*users_names, *(name.replace(" ", "") for name in _OUR_NAMES)}
    unused = []
    for key, label in _flattened(mapping):
        # Statistical files give None to a column without a label, and a table of labels NaN.
        if pd.isna(label) is True:
            continue
        if not isinstance(label, str):
            raise ValueError(f"The label for {key!r} must be text, not {label!r}.")
        compact = key.replace(" ", "") if isinstance(key, str) else None
        pairs = (
            [] if compact in users_names else _levels_meant(key, known_levels, study.terms["A"][0])
        )
        for variable, level in pairs:
            levels.setdefault(variable, {})[level] = label
        # A level takes the label before one of our own names does.
        if not pairs:
            names[str(key)] = label
        if not (any(_can_show(record.analysis, *pair) for pair in pairs) or compact in known_names):
            unused.append(key)

    def with_labels(analysis: Analysis) -> Analysis:
        labelled = replace(analysis.study, name_labels=names or None, level_labels=levels or None)
        return replace(analysis, study=labelled)

    comparator = record.comparator and with_labels(record.comparator)
    return replace(record, analysis=with_labels(record.analysis), comparator=comparator), unused


def _flattened(mapping: Mapping[Any, Any]) -> Iterator[tuple[Hashable, Any]]:
    """Yield keys and labels, with ``{variable: {level: label}}`` as ``(variable, level)``."""
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from (((key, level), label) for level, label in value.items())
        else:
            yield key, value


def _columns(analysis: Analysis) -> list[str]:
    """Return the terms, and the columns that results can show."""
    terms = [term for own in analysis.study.terms.values() for term in own]
    return terms + [column for table in analysis.tables("balance") for column in table]


def _users_names(analysis: Analysis) -> dict[str, str]:
    """Return the variables, and the terms in them, by their text without spaces."""
    study, columns = analysis.study, _columns(analysis)
    variables = columns_used(study)
    factors = [factor.name for column in columns for factor in study.factors_of(column)]
    plain = PlainNames(variables, study.factors or {}, {}, {})
    names = [*variables, *columns, *factors, *map(plain, columns)]
    for term in term_shares(analysis) or ():
        names += [unmarked(term), with_marks_filled(term, lambda _, parts: plain.term(parts))]
    return {name.replace(" ", ""): name for name in names}


def _can_show(analysis: Analysis, variable: str, level: str) -> bool:
    """Say whether results can show a level. Only for a baseline covariate do they know all."""
    covariate = analysis.fits[0].units.covariates.get(variable)
    if covariate is not None and covariate.levels is not None:
        return level in map(level_key, covariate.levels)
    study = analysis.study
    if variable == study.terms["A"][0]:
        return level in map(level_key, study.flow["entered"])
    return variable in _known_levels(analysis)


def _known_levels(analysis: Analysis) -> dict[str, set[str]]:
    """Return the levels of the treatment and of each variable that has any."""
    study = analysis.study
    plain = PlainNames(columns_used(study), {}, {}, {})
    found: dict[str, set[str]] = {name: set() for name in plain.variables}
    found[study.terms["A"][0]] = set(map(level_key, study.labels))
    if study.landmark:
        found[study.landmark.status].update(study.landmark.event_values)
    for name, covariate in analysis.fits[0].units.covariates.items():
        found.setdefault(name, set()).update(map(level_key, covariate.levels or ()))
    for factor in (each for column in _columns(analysis) for each in study.factors_of(column)):
        if factor.level is not None:
            for name in [factor.name] if factor.name in found else plain.variables_in(factor.name):
                found[name].add(level_key(factor.level))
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


def _unused(keys: list[Hashable], known: Sequence[str]) -> Caveat:
    close = [match for key in keys for match in difflib.get_close_matches(str(key), known, 1)]
    hint = f" Did you mean {', '.join(map(repr, close))}?" if close else ""
    return Caveat.fact(
        "unused label",
        f"These results have no variable, term, level or row called {', '.join(map(repr, keys))},"
        f" so that label is not used.{hint}",
    )

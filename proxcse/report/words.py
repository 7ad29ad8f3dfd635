"""The words in which one fit is shown: the user's labels, and plain ones for a reader."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..core.caveats import Caveat, unlabelled, with_marks_filled
from ..core.records import Study
from .neutral import vocabulary
from .plain_names import PlainNames
from .render.document import Document, Heading, Items, Part, Picture, Table

# What a reader sees in place of our own names for rows and columns.
PLAIN = {
    "cse": "Separable effect",
    "psi_1": "Treated mean",
    "psi_0": "Control mean",
    "survival": "Share surviving",
    "robust": "Separable effect",
    "weak": "Weak-proxy interval",
    "comparator": "Comparator estimate",
    "difference": "Difference from comparator",
    "outcome": "Outcome formula",
    "hybrid": "Hybrid formula",
    "logistic hybrid": "Logistic hybrid formula",
    "logistic treatment": "Logistic treatment formula",
    "treatment": "Treatment formula",
    "linear": "Linear fit",
    "survival_difference": "Difference in survival",
    "survivors_only": "Difference among those without the event",
    "sace_lower": "Lower bound without proxies",
    "sace_upper": "Upper bound without proxies",
    "survival_effect": "Effect on survival",
    "win_probability": "Win probability",
    "bounds": "Interval without proxies",
    "W": "Outcome proxy",
    "Z": "Treatment proxy",
    "Backend": "Method",
    "Survivors under": "Survivors under",
    "estimate": "Estimate",
    "std err": "SE",
    "minus cse": "Difference",
    "its p-value": "Its p-value",
    "p": "p-value",
    "bridges used": "Uses",
    "refitted with": "Refitted with",
}
_PARAMETER = re.compile(r"\b(cse|psi_[01])\b")


def columns_used(study: Study) -> set[str]:
    """Return the names of the data's columns that a fit used."""
    others = (
        *(study.auxiliary or ()),
        *study.strata,
        study.weights,
        study.groups,
        study.landmark.status if study.landmark else None,
    )
    variables = (name for names in study.variables.values() for name in names)
    sources = (source for name in variables for source in study.filled_from.get(name, [name]))
    return {*sources, *filter(None, others)}


def _times_of_visits(study: Study, plain: bool) -> dict[str, str]:
    """Return labels for the columns that ``landmark`` made of an outcome's earlier values."""
    labels = study.name_labels or {}
    found = {}
    for name, row in study.landmark.earlier.items() if study.landmark else ():
        outcome, time = row["outcome"], row["time"]
        if plain or outcome in labels:
            said = labels.get(outcome, outcome)
            found[name] = f"{said} at {time}" if time else f"baseline {said}"
    return found


class Words:
    """Fills in the marks of ``core.caveats``. If ``plain``, no code is left, even unlabelled."""

    def __init__(self, study: Study, plain: bool = False) -> None:
        self.plain = plain
        self._reworded = vocabulary(study) if plain else str
        self._labels = study.name_labels or {}
        self._variables = columns_used(study)
        labels = {**_times_of_visits(study, plain), **self._labels}
        factors = study.factors or {}
        self._labelled = PlainNames(self._variables, factors, labels, study.level_labels or {})
        self._bare = PlainNames(self._variables, factors, {}, {})

    def name(self, name: str) -> str:
        """Return a variable or a term. The analyst sees it as typed unless a label is in it."""
        return self._said(name, self._labelled(name), self._bare(name))

    def _said(self, code: str, labelled: str, bare: str) -> str:
        if code not in self._labels and bare in self._labels:
            return self._labels[bare]
        return labelled if self.plain or labelled != bare else code

    def ours(self, name: str) -> str:
        """Return one of our own names. A variable of the same name keeps the label to itself."""
        if name in self._labels and name not in self._variables:
            return self._labels[name]
        return self._reworded(PLAIN[name]) if self.plain and name in PLAIN else name

    def _fill(self, kind: str, parts: Sequence[str]) -> str:
        if kind == "term":
            return self._said(parts[-1], self._labelled.term(parts), self._bare.term(parts))
        if len(parts) == 1:
            return {"name": self.name, "ours": self.ours}.get(kind, str)(parts[0])
        variable, level = parts
        label = self._labelled.level(variable, level)
        stands_alone = self.plain and not re.fullmatch(
            r"[-\d.]+|True|False|[YN]|[Yy]es|[Nn]o", label
        )
        if kind == "level" or stands_alone:
            return label
        return unlabelled(kind, [self.name(variable), label])

    def __call__(self, text: str) -> str:
        """Return text with its marks filled in, and with any labels for the parameters."""

        def own_text(text: str) -> str:
            return _PARAMETER.sub(lambda found: self.ours(found[0]), self._reworded(text))

        return with_marks_filled(text, self._fill, own_text)

    def notes(self, caveats: Iterable[Caveat]) -> list[str]:
        """Return each caveat once, in the wording that suits. Its marks are still to be filled."""
        texts = (each.reader if self.plain else each.analyst for each in caveats)
        return list(dict.fromkeys(filter(None, texts)))

    def table(self, table: Table) -> Table:
        """Return a table in these words. Unmarked headings and row names are our own."""

        def heading(text: str) -> str:
            own = self.ours(text)
            return self(text) if own == text else own

        rows = [[heading(first), *map(self, rest)] for first, *rest in table.rows]
        header = list(map(heading, table.header))
        footer = list(map(self, table.footer))
        return replace(table, title=self(table.title), header=header, rows=rows, footer=footer)

    def _part(self, part: Part) -> Part:
        if isinstance(part, Table):
            return self.table(part)
        if isinstance(part, Items):
            return Items(list(dict.fromkeys(map(self, part.texts))))
        if isinstance(part, Heading):
            return Heading(self(part.text))
        if isinstance(part, Picture):
            return replace(part, caption=self(part.caption))
        return self(part) if isinstance(part, str) else part

    def parts(self, parts: Iterable[Part]) -> list[Part]:
        """Return parts of a document in these words."""
        return list(map(self._part, parts))

    def document(self, document: Document) -> Document:
        """Return a document in these words."""
        return replace(
            document,
            title=self(document.title),
            parts=self.parts(document.parts),
            notes=list(dict.fromkeys(map(self, document.notes))),
        )

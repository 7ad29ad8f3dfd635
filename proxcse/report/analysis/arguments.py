"""What only the analyst knows, or a visible blank in its place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...core.caveats import verbatim
from ...core.options import check_alpha
from ...core.records import Analysis, Record
from ..sensitivity import checked_null

_BLANKS = {
    "population": "who the patients are",
    "time": "when the outcome was measured",
    "event": "what the event is",
    "survival_component": "the part of the treatment that acts on the event",
    "outcome_component": "the part of the treatment that acts on the outcome and not on the event",
    "hidden_cause": "what drives both the event and the outcome, and was not measured",
    "proxies": "why the proxies are valid, and whether others were tried",
}


@dataclass(frozen=True)
class Arguments:
    """The checked options of ``report``. ``texts`` holds those that were given."""

    texts: Mapping[str, str]
    alpha: float
    null: float
    units: str | None = None

    @classmethod
    def of(
        cls, texts: Mapping[str, str | None], alpha: float, null: float, units: str | None
    ) -> Arguments:
        """Check the options."""
        check_alpha(alpha)
        for name, text in texts.items():
            if name not in (*_BLANKS, "title"):
                raise TypeError(
                    f"report has no option {name!r}. Its texts are {['title', *_BLANKS]}."
                )
            if not isinstance(text, str | None):
                raise ValueError(f"{name} must be text for the report, not {text!r}.")
        given = {name: text for name, text in texts.items() if text and text.strip()}
        if units is not None and not (isinstance(units, str) and units.strip()):
            raise ValueError(f"units must be a plural noun, such as 'pupils', not {units!r}.")
        return cls(given, alpha, checked_null(null), units and " ".join(units.split()))

    def applied_to(self, record: Record) -> Record:
        """Return the record with its units, and with the words for its event as that label."""
        units = None if self.units == "patients" else self.units

        def described(analysis: Analysis) -> Analysis:
            study = analysis.study
            labels = dict(study.name_labels or {})
            if "event" in self.texts:
                labels |= dict.fromkeys(study.terms["D"], self.texts["event"])
            return replace(analysis, study=replace(study, units=units, name_labels=labels))

        comparator = record.comparator and described(record.comparator)
        return replace(record, analysis=described(record.analysis), comparator=comparator)

    @property
    def level(self) -> str:
        """The confidence level, as in 95%."""
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def null_in_words(self) -> str:
        """What an interval is judged against."""
        return f"the margin of {self.null:g}" if self.null else "zero"

    def text(self, name: str, known: str | None = None) -> str:
        """Return the analyst's words, or else what the fit knows, or else a blank."""
        if name in self.texts:
            return verbatim(self.texts[name])
        return known or f"[To be completed: {_BLANKS[name]}]"

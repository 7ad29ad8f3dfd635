"""What a trial shows without the proxies."""

from __future__ import annotations

from ..core.arrays import FloatArray
from ..core.caveats import Caveat
from ..core.records import Analysis, Record
from ..core.removed import kept
from ..diagnostics.rules.all_caveats import data_caveats
from ..diagnostics.rules.baseline_imbalance import unbalanced_arms
from ..inference.arms import CohortByArm
from ..inference.lee_bounds import effect_bounds, imbens_manski_interval
from .neutral import survival_defined
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import column_format
from .words import Words


@kept("notes on bounds")
def bounds_in_words(analysis: Analysis) -> list[Caveat]:
    """Say what the bounds assume, and how their effect relates to cse."""
    study = analysis.study
    by_fit = [CohortByArm.of(fit, study.a_d, adjusted=False).survival() for fit in analysis.fits]
    lead = sum(treated.value - control.value for treated, control in by_fit)
    fewer = study.a_d if lead == 0 else int(lead < 0)
    assumed = (
        f"The bounds assume that anyone who would survive under {study.arm_name(fewer)} would also"
        f" survive under {study.arm_name(1 - fewer)} (monotonicity), which the data cannot confirm."
        " They make no assumption about the proxies."
    )
    cohort = analysis.fits[0].cohort
    if cohort.alive.all():
        assumed = "Nobody had the event, so the two bounds are equal. They need no proxies."
    if (cohort.alive & ~cohort.analysed).any():
        assumed += " Survivors who were dropped are taken to be like the others of their arm."
    relation = "Their effect is the separable effect, if the treatment can be divided in that way."
    if fewer != study.a_d:
        relation = (
            "They are not bounds on the separable effect, which is among the larger group who would"
            f" survive under {study.arm_name(study.a_d)}."
        )
    elif study.terms["XT"]:
        relation = (
            "Their effect includes what acts through the time-varying covariates, which the"
            " separable effect leaves out."
        )
    elif cohort.alive.all():
        relation = (
            "Their effect is that of the whole treatment, which is then the separable effect."
        )
    return [Caveat.fact("bounds assume", assumed), Caveat.fact("bounds and cse", relation)]


class Bounds(Printable):
    """Bounds on the effect among those who would survive in either arm. Print it to see all."""

    def __init__(self, record: Record) -> None:
        self._analysis = record.analysis
        self._estimate, self._is_tightened = effect_bounds(record.analysis)

    @property
    def lower(self) -> float:
        """The least effect that the data and monotonicity allow."""
        return float(self._estimate.values[0])

    @property
    def upper(self) -> float:
        """The greatest."""
        return float(self._estimate.values[1])

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Return an interval for the effect itself, wherever it lies between the bounds.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower limit and the upper.
        """
        return imbens_manski_interval(self._estimate, alpha)

    def _document(self) -> Document:
        analysis, study = self._analysis, self._analysis.study
        write = column_format(self._estimate.values, self._estimate.se)
        rows = [
            ["Bounds", write(self.lower), write(self.upper)],
            ["95% interval for the effect", *map(write, self.conf_int())],
        ]
        opening = (
            f"The effect is that on mean {study.outcome_name} of {study.arm_name(1)} against"
            f" {study.arm_name(0)}, among those who would survive in either arm."
            + survival_defined(study)
        )
        method = (
            "The arm with more survivors is trimmed (Lee, 2009)"
            + ", after the baseline's prediction is taken out of the outcome" * self._is_tightened
            + ". The interval is that of Imbens and Manski (2004)."
        )
        words = Words(study)
        found = bounds_in_words(analysis) + unbalanced_arms(analysis) + data_caveats(analysis)
        table = Table("", ["", "lower", "upper"], rows, "lrr")
        return words.document(
            Document("Bounds Without Proxies", [opening, table], [method, *words.notes(found)])
        )

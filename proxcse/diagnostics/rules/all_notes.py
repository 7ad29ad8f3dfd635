"""When the summary adds a note that is not a warning, and in what words."""

from __future__ import annotations

from ...core.caveats import Caveat
from ...core.records import Analysis
from ...core.removed import kept
from ...estimator.bell_mccaffrey import effective_clusters
from ...inference.estimates import parameters
from ..averages import bridge_table, hansen_tests
from .disagreement import agreement_notes, z_disagree
from .misfit import misfit_notes
from .proxies import proxy_notes
from .stability import imputation_noise

_FEW_CLUSTERS_PER_ARM = 15


@kept("notes")
def fit_notes(analysis: Analysis) -> list[Caveat]:
    """Return what a reader should know that does not deserve a warning."""
    bridges = bridge_table(analysis)
    found = proxy_notes(analysis) + agreement_notes(analysis)
    found += clipping_notes(analysis) + _cluster_notes(analysis) + misfit_notes(analysis)
    found += imputation_noise(analysis)
    found += [
        Caveat(
            "Hansen's J",
            f"Hansen's J rejects the linear form of {name}, or a column of its instruments (J ="
            f" {statistic:.1f}).",
            "Hansen's test rejects the linear form of one of the models, or a part of a proxy.",
        )
        for name, (statistic, pvalue) in hansen_tests(analysis).items()
        if pvalue < 0.01 and not z_disagree(analysis)
    ]
    at_edge = [name for name, row in bridges.items() if row.get("at_edge", 0.0) > 0.5]
    if at_edge:
        found.append(
            Caveat(
                "smallest penalty",
                f"Most fits of {', '.join(at_edge)} chose the smallest penalty offered. Check that"
                " smaller ones, through the backend's penalties option, give a similar estimate.",
                "Some models took the smallest penalty that was offered, and may be shrunk too"
                " far.",
            )
        )
    return found


def clipping_notes(analysis: Analysis) -> list[Caveat]:
    """Say where a backend clipped propensities."""
    return [
        Caveat(
            "clipped propensity",
            f"The propensity behind {name} was clipped in {100 * row['clipped_share']:.2g}% of"
            " rows.",
            f"Extreme chances of treatment were clipped for {100 * row['clipped_share']:.2g}% of"
            " patients.",
        )
        for name, row in bridge_table(analysis).items()
        if row.get("clipped_share")
    ]


def _cluster_notes(analysis: Analysis) -> list[Caveat]:
    units = analysis.fits[0].units
    if units.groups is None:
        return []
    count = effective_clusters(units.groups, units.reference, units.weights * units.alive)
    if count >= _FEW_CLUSTERS_PER_ARM:
        return []
    fact = f"Given their sizes, one arm's survivors are in {count:.1f} effective clusters."
    estimate = parameters(analysis)
    if not estimate.small_sample_terms:
        fact += " The effect's interval does not allow for that."
        return [Caveat.fact("few clusters", fact, "Refit the model.")]
    return [
        Caveat(
            "few clusters",
            f"{fact} The interval for cse allows for that, with {estimate.df[0]:.1f} degrees of"
            " freedom.",
            f"{fact} The effect's interval allows for that.",
        )
    ]

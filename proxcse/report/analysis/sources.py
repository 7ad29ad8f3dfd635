"""The works that a report can cite, and the list of those that it did."""

from __future__ import annotations

from enum import Enum


class Source(Enum):
    """A work's authors as the text names them, its year, and its entry in the references."""

    BARNARD = (
        "Barnard and Rubin",
        1999,
        "Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple"
        " imputation. Biometrika, 86, 948-955.",
    )
    BELL = (
        "Bell and McCaffrey",
        2002,
        "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear"
        " regression with multi-stage samples. Survey Methodology, 28, 169-181.",
    )
    CARPENTER = (
        "Carpenter and others",
        2013,
        "Carpenter, J. R., Roger, J. H. and Kenward, M. G. (2013). Analysis of longitudinal trials"
        " with protocol deviation: a framework for relevant, accessible assumptions, and inference"
        " via multiple imputation. Journal of Biopharmaceutical Statistics, 23, 1352-1371.",
    )
    DEVILLE = (
        "Deville and Särndal",
        1992,
        "Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling."
        " Journal of the American Statistical Association, 87, 376-382.",
    )
    FULLER = (
        "Fuller",
        1977,
        "Fuller, W. A. (1977). Some properties of a modification of the limited information"
        " estimator. Econometrica, 45, 939-953.",
    )
    GHASSAMI = (
        "Ghassami and others",
        2022,
        "Ghassami, A., Ying, A., Shpitser, I. and Tchetgen Tchetgen, E. J. (2022). Minimax kernel"
        " machine learning for a class of doubly robust functionals with application to proximal"
        " causal inference. International Conference on Artificial Intelligence and Statistics.",
    )
    ICH = (
        "ICH",
        2019,
        "ICH (2019). E9(R1): Addendum on estimands and sensitivity analysis in clinical trials."
        " International Council for Harmonisation.",
    )
    IMBENS = (
        "Imbens and Manski",
        2004,
        "Imbens, G. W. and Manski, C. F. (2004). Confidence intervals for partially identified"
        " parameters. Econometrica, 72, 1845-1857.",
    )
    LEE = (
        "Lee",
        2009,
        "Lee, D. S. (2009). Training, wages, and sample selection: estimating sharp bounds on"
        " treatment effects. Review of Economic Studies, 76, 1071-1102.",
    )
    MASTOURI = (
        "Mastouri and others",
        2021,
        "Mastouri, A. and others (2021). Proximal causal learning with kernels: two-stage"
        " estimation and moment restriction. International Conference on Machine Learning,"
        " 7512-7523.",
    )
    MUNDLAK = (
        "Mundlak",
        1978,
        "Mundlak, Y. (1978). On the pooling of time series and cross section data. Econometrica,"
        " 46, 69-85.",
    )
    PARK = (
        "Park, Stensrud and Tchetgen Tchetgen",
        2026,
        "Park, C., Stensrud, M. J. and Tchetgen Tchetgen, E. J. (2026). Proximal causal inference"
        " for conditional separable effects. Journal of the Royal Statistical Society, Series B.",
    )
    ROBINS = (
        "Robins and Finkelstein",
        2000,
        "Robins, J. M. and Finkelstein, D. M. (2000). Correcting for noncompliance and dependent"
        " censoring in an AIDS clinical trial with inverse probability of censoring weighted (IPCW)"
        " log-rank tests. Biometrics, 56, 779-788.",
    )
    RUBIN = (
        "Rubin",
        1987,
        "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    )
    STAIGER = (
        "Staiger and Stock",
        1997,
        "Staiger, D. and Stock, J. H. (1997). Instrumental variables regression with weak"
        " instruments. Econometrica, 65, 557-586.",
    )
    STENSRUD = (
        "Stensrud and others",
        2023,
        "Stensrud, M. J., Robins, J. M., Sarvet, A., Tchetgen Tchetgen, E. J. and Young, J. G."
        " (2023). Conditional separable effects. Journal of the American Statistical Association,"
        " 118, 2671-2683.",
    )
    STOCK = (
        "Stock and Wright",
        2000,
        "Stock, J. H. and Wright, J. H. (2000). GMM with weak identification. Econometrica, 68,"
        " 1055-1096.",
    )
    VAN_BUUREN = (
        "van Buuren",
        2018,
        "van Buuren, S. (2018). Flexible Imputation of Missing Data, 2nd edition. CRC Press.",
    )
    WESTFALL = (
        "Westfall and Young",
        1993,
        "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing: Examples and"
        " Methods for p-Value Adjustment. Wiley.",
    )
    YE = (
        "Ye and others",
        2023,
        "Ye, T., Shao, J., Yi, Y. and Zhao, Q. (2023). Toward better practice of covariate"
        " adjustment in analyzing randomized clinical trials. Journal of the American Statistical"
        " Association, 118, 2370-2382.",
    )


class Citations:
    """Writes each citation, and remembers it for the references."""

    def __init__(self) -> None:
        self._entries: set[str] = set()

    def __call__(self, source: Source, in_sentence: bool = False) -> str:
        """Return "(Lee, 2009)", or "Lee (2009)" if the authors are part of the sentence."""
        authors, year, entry = source.value
        self._entries.add(entry)
        return f"{authors} ({year})" if in_sentence else f"({authors}, {year})"

    @property
    def references(self) -> list[str]:
        """The entries of the works that were cited, by author."""
        return sorted(self._entries, key=str.lower)

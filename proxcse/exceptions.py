"""The package's warnings and errors."""


class WeakProxyWarning(UserWarning):
    """W and Z are too weakly related for the estimate to be trusted."""


class OverlapWarning(UserWarning):
    """An arm lacks part of the population, or the weights or the survival are implausible."""


class MisspecificationWarning(UserWarning):
    """The model does not fit the data, in a way that can bias the estimate.

    An outcome bridge and its weight both miss a term, or several proxies disagree, or a trial's
    arms differ in the proxies by more than chance.
    """


class UnstableFitWarning(UserWarning):
    """A few rows or the seed decide the estimate, or it lies beyond the observed outcomes."""


class MissingDataWarning(UserWarning):
    """Rows were dropped, or values imputed, because of missing data."""


class BackendError(ValueError):
    """A backend could not solve a bridge equation or returned unusable values."""


class ChangedSolutionError(Exception):
    """A subclass's ``solve`` changed its parent's fit, so that the fit's derivative is unknown."""

    def __init__(self, backend: str) -> None:
        super().__init__(backend)
        self.backend = backend


class RefitError(ValueError):
    """A bootstrap resample could not be fitted."""

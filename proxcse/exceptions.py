"""The package's warnings and errors."""


class WeakProxyWarning(UserWarning):
    """W and Z are too weakly related for the estimate to be trusted."""


class OverlapWarning(UserWarning):
    """The weights are extreme, or the estimated survival is not a probability."""


class MissingDataWarning(UserWarning):
    """Rows were dropped, or values imputed, because of missing data."""


class BackendError(ValueError):
    """A backend could not solve a bridge equation or returned unusable values."""


class RefitError(ValueError):
    """A bootstrap resample could not be fitted."""

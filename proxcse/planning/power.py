"""The power of a study, or the size that it needs."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from ..core.options import as_list, check_alpha, check_choice, check_count
from ..report.plots.axes import axes_for, label, legend
from ..report.printable import Printable
from ..report.render.document import Document, Table
from ..report.render.numbers import significant
from .pilot import Pilot
from .planned_trial import PlannedTrial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZES = range(20, 10_000_001)
_NAMES = ("the outcome", "W", "Z")


def _number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a number that lies strictly between two limits, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        above = f" above {low:.3g}" if high == math.inf else f" between {low:.3g} and {high:.3g}"
        wanted = "a finite number" if low == -math.inf else f"a number{above}"
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def _by_arm(name: str, values: object) -> tuple[float, ...]:
    numbers = [_number(name, each) for each in as_list(values)]
    if len(numbers) not in (1, 2):
        raise ValueError(f"{name} must be one number, or (control, treated), not {values!r}.")
    return numbers[0], numbers[-1]


def _correlations(values: object) -> tuple[float, ...]:
    numbers = [_number("Each of the correlations", each, -1, 1) for each in as_list(values)]
    if len(numbers) != 3:
        raise ValueError(
            f"correlations must be three numbers: Y with W, Y with Z, and W with Z, not {values!r}."
        )
    yw, yz, wz = numbers
    start = f"No single hidden cause can give the correlations ({yw:g}, {yz:g}, {wz:g}):"
    if yw * yz * wz <= 0:
        raise ValueError(
            f"{start} each is the product of two variables' correlations with that cause, so none"
            " is zero, and either none or two are negative. Check their signs."
        )
    for name, square in zip(_NAMES, (yw * yz / wz, yw * wz / yz, yz * wz / yw), strict=True):
        if square > 1 + 1e-9:
            raise ValueError(
                f"{start} {name} would have to correlate {square**0.5:.2f} with it. The smallest of"
                " the three must be at least the product of the other two. Lower one of those two,"
                " or look for a pair that is related by more than the hidden cause."
            )
    return yw, yz, wz


class PowerAnalysis(Printable):
    """A study's size and power, from :func:`power` or a pilot's fit. Print it to see all."""

    def __init__(
        self,
        study: PlannedTrial | Pilot,
        n: int | None,
        effect: float,
        power: float | None,
        alpha: float,
    ) -> None:
        check_alpha(alpha)
        if (n is None) == (power is None):
            raise ValueError("Give either n=, to find the power, or power=, to find n.")
        self._study, self._effect, self._alpha = study, _number("effect", effect), alpha
        if n is None:
            n = self._size_for(_number("power", power, alpha, 1))
        check_count("n", n, _SIZES[0])
        self._n = int(n)

    def _power_at(self, n: float) -> float:
        return self._study.power(n, self._effect, self._alpha)

    def _size_for(self, power: float) -> int:
        position = bisect_left(_SIZES, power, key=self._power_at)
        if position == len(_SIZES):
            raise ValueError(
                f"No study of up to {_SIZES[-1]:,} has that power for an effect of"
                f" {self._effect:g}. Check that the effect is in the outcome's units."
            )
        return _SIZES[position]

    @property
    def n(self) -> int:
        """The number to enrol in both arms together, including those who will die or be lost."""
        return self._n

    @property
    def power(self) -> float:
        """The chance that the interval excludes zero, with ``n`` patients.

        From a pilot, that is the usual interval, which weak proxies do not widen.
        """
        return self._power_at(self._n)

    @property
    def se(self) -> float:
        """The standard error to expect."""
        return self._study.se(self._n)

    @property
    def weak_chance(self) -> float:
        """The chance that the fit warns of weak proxies."""
        return self._study.weak_chance(self._n)

    @property
    def n_ignoring(self) -> float:
        """The size that has the same power if the hidden cause is ignored, and brings no bias.

        It is NaN for an effect of zero, a power of nearly one, or a pilot without a comparator.
        """
        power = self.power
        if not (self._effect and self._alpha < power < 0.9995):
            return math.nan
        distance = ndtri(power) - ndtri(self._alpha / 2)
        return float(np.ceil(self._study.ordinary_variance * (distance / self._effect) ** 2))

    @property
    def sentence(self) -> str:
        """The finding with its assumptions, for a protocol."""
        return (
            f"With {self._n:,} patients in all, the proximal analysis has {_percent(self.power)}"
            f" power to detect a conditional separable effect of {self._effect:g}, in a two-sided"
            f" test at the {100 * self._alpha:g}% level. {self._study.assumptions(self._n)}"
        )

    def _document(self) -> Document:
        rows = [
            ["Patients in all", f"{self._n:,}"],
            ["Power", _percent(self.power)],
            ["Standard error", significant(self.se)],
            ["Chance of a warning of weak proxies", _percent(self.weak_chance)],
        ]
        if not math.isnan(self.n_ignoring):
            rows.append(["Patients if the hidden cause is ignored", f"{self.n_ignoring:,.0f}"])
        return Document(
            "Power for the Separable Effect", [self.sentence, Table("", [], rows, "lr")]
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the power, and the chance of weak proxies, against the number of patients.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax = axes_for(ax)
        sizes = np.linspace(max(self._n / 5, _SIZES[0]), 2.5 * self._n, 47)
        ax.plot(sizes, list(map(self._power_at, sizes)), color="black", label="power")
        weak = list(map(self._study.weak_chance, sizes))
        ax.plot(sizes, weak, "--", color="0.4", label="chance of a warning of weak proxies")
        ax.plot(self._n, self.power, "s", color="black", label=f"{self._n:,} patients")
        ax.set_ylim(-0.02, 1.02)
        label(ax, "Patients in all", "Probability", f"An effect of {self._effect:g}")
        legend(ax)
        return ax


def _percent(chance: float) -> str:
    if 0 < chance < 0.005:
        return "under 1%"
    return "over 99%" if chance > 0.995 else f"{chance:.0%}"


def power(
    n: int | None = None,
    *,
    effect: float,
    sd: float,
    survival: float | Sequence[float],
    correlations: Sequence[float],
    power: float | None = None,
    allocation: float = 0.5,
    missing: float = 0.0,
    selection: float | Sequence[float] = 0.5,
    a_d: int = 0,
    alpha: float = 0.05,
) -> PowerAnalysis:
    """Find the power of a trial that the default fit will analyse, or the size that it needs.

    Parameters
    ----------
    n : int, optional
        The number of patients in both arms together. Give this or ``power``.
    effect : float
        The separable effect to detect. For non-inferiority, give its distance from the margin.
    sd : float
        The outcome's standard deviation among an arm's survivors.
    survival : float or pair of float
        The share who survive to the outcome's time, as (control, treated).
    correlations : sequence of three floats
        Among survivors: of Y with W, of Y with Z, and of W with Z. If the model will have
        covariates, give these and ``sd`` after adjusting for them.
    power : float, optional
        The power wanted, such as 0.8.
    allocation : float
        The share of patients who get the treatment.
    missing : float
        The share of survivors whose outcome will be missing at random, and imputed.
    selection : float or pair of float
        How death selects: the correlation of the hidden cause with a patient's liability to
        survive, as (control, treated). It is positive if those who would have higher outcomes
        survive more often. The further apart the two are, the more weak proxies cost.
    a_d : {0, 1}
        The arm whose survivors the effect is about: control or treated.
    alpha : float
        The level of the two-sided test.

    Returns
    -------
    PowerAnalysis
        With ``n``, ``power``, ``se``, ``weak_chance``, ``n_ignoring``, ``sentence`` and ``plot``.

    Raises
    ------
    ValueError
        If no single hidden cause can give the correlations.

    Examples
    --------
    >>> import proxcse
    >>> plan = proxcse.power(
    ...     500, effect=5, sd=20, survival=(0.7, 0.8), correlations=(0.6, 0.4, 0.5)
    ... )
    >>> round(plan.power, 2)
    0.84
    """
    check_choice("a_d", a_d, (0, 1))
    shares, pulls = _by_arm("survival", survival), _by_arm("selection", selection)
    if not all(0 < share <= 1 for share in shares):
        raise ValueError(f"survival must hold shares above 0 and at most 1, not {survival!r}.")
    if not 0 <= _number("missing", missing) < 1:
        raise ValueError(f"missing must be a share of at least 0 and under 1, not {missing!r}.")
    trial = PlannedTrial(
        sd=_number("sd", sd, 0),
        survival=shares,
        correlations=_correlations(correlations),
        allocation=_number("allocation", allocation, 0, 1),
        missing=float(missing),
        selection=tuple(_number("selection", each, -1, 1) for each in pulls),
        a_d=int(a_d),
    )
    return PowerAnalysis(trial, n, effect, power, alpha)

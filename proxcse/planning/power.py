"""The power of a study, the size that it needs, or the effect that it can detect."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from ..core.options import as_list, check_choice, check_count
from ..inference.alternatives import Alternative
from ..report.plots.axes import axes_for, label, legend
from ..report.printable import Printable
from ..report.render.document import Document, Table
from ..report.render.numbers import column_format, significant
from .pilot import Pilot
from .planned_test import PlannedTest
from .planned_trial import PlannedTrial
from .solving import SIZES, detectable_effect, needed_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


def _check_two_given(**values: object) -> None:
    given = [f"{name}=" for name, value in values.items() if value is not None]
    if len(given) != 2:
        found = "all three" if len(given) == 3 else f"only {given[0]}" if given else "none"
        raise ValueError(
            f"Give two of n=, effect= and power=, and leave out the one to find. You gave {found}."
        )


def _check_risk(study: PlannedTrial | Pilot, what: str, difference: float, remedy: str) -> None:
    # A planned trial knows its outcome only by the standard deviation.
    if isinstance(study, Pilot):
        study.check_risk(what, difference, remedy)


class PowerAnalysis(Printable):
    """A study's size, effect and power, from :func:`power` or a pilot. Print it to see all."""

    def __init__(
        self,
        study: PlannedTrial | Pilot,
        n: int | None,
        effect: float | None,
        power: float | None,
        null: float,
        alternative: Alternative,
        alpha: float,
    ) -> None:
        _check_two_given(n=n, effect=effect, power=power)
        test = PlannedTest(_number("null", null) + 0.0, alternative, alpha)
        self._study, self._test, self._effect_was_found = study, test, effect is None
        as_risks = "Give a smaller difference of risks, with 0.05 for five percentage points."
        _check_risk(study, "a null", test.null, as_risks)
        if effect is None:
            self._n = check_count("n", n, SIZES[0])
            self._effect = detectable_effect(
                study, self._n, _number("power", power, alpha, 1), test
            )
            remedy = "Give a larger n= or a lower power=."
            _check_risk(study, "the detectable effect", self._effect, remedy)
        else:
            self._effect = _number("effect", effect)
            _check_risk(study, "an effect", self._effect, as_risks)
            if n is None:
                n = needed_size(study, self._effect, _number("power", power, alpha, 1), test)
            self._n = check_count("n", n, SIZES[0])

    def _power_at(self, n: float) -> float:
        return self._study.power(n, self._effect, self._test)

    @property
    def n(self) -> int:
        """The number to enrol in both arms together, including those who will die or be lost."""
        return self._n

    @property
    def effect(self) -> float:
        """The true effect as given, or else the nearest to ``null`` that has the power."""
        return self._effect

    @property
    def power(self) -> float:
        """The chance that the test rejects ``null``, with ``n`` patients.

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

        It is NaN if the null hypothesis is true, for a power of nearly one, or for a pilot without
        a comparator.
        """
        power, test = self.power, self._test
        if not (test.is_true_of(self._effect) and test.alpha < power < 0.9995):
            return math.nan
        # A z test has the power once the effect is this many standard errors from the null.
        n_errors = ndtri(power) - ndtri(test.tail)
        distance = self._effect - test.null
        return float(np.ceil(self._study.ordinary_variance * (n_errors / distance) ** 2))

    @property
    def _effect_text(self) -> str:
        if not self._effect_was_found:
            return f"{self._effect:g}"
        return column_format([self._effect], [self.se])(self._effect)

    @property
    def _finding(self) -> str:
        test, chance, effect = self._test, _percent(self.power), self._effect_text
        claim = f"that the conditional separable effect {test.claim} when it is truly {effect}"
        if not test.is_true_of(self._effect):
            return f"a chance of {chance} of wrongly finding {claim}"
        if test.alternative == "two-sided" and test.null == 0:
            return f"{chance} power to detect a conditional separable effect of {effect}"
        return f"{chance} power to show {claim}"

    @property
    def sentence(self) -> str:
        """The finding with its assumptions, for a protocol."""
        text = (
            f"With {self._n:,} patients in all, the proximal analysis has {self._finding}, in"
            f" {self._test.description}."
        )
        if self._effect_was_found:
            text += f" A true effect between {self._test.null:g} and {self._effect_text} gives"
            text += " less power."
        return f"{text} {self._study.assumptions(self._n)}"

    @property
    def _power_name(self) -> str:
        return "power" if self._test.is_true_of(self._effect) else "chance of a false finding"

    def _document(self) -> Document:
        rows = [
            ["Patients in all", f"{self._n:,}"],
            [self._power_name.capitalize(), _percent(self.power)],
            ["Standard error", significant(self.se)],
            ["Chance of a warning of weak proxies", _percent(self.weak_chance)],
        ]
        if self._effect_was_found:
            rows.insert(1, ["Detectable effect", self._effect_text])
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
        sizes = np.linspace(max(self._n / 5, SIZES[0]), 2.5 * self._n, 47)
        ax.plot(sizes, list(map(self._power_at, sizes)), color="black", label=self._power_name)
        weak = list(map(self._study.weak_chance, sizes))
        ax.plot(sizes, weak, "--", color="0.4", label="chance of a warning of weak proxies")
        ax.plot(self._n, self.power, "s", color="black", label=f"{self._n:,} patients")
        ax.set_ylim(-0.02, 1.02)
        title = f"An effect of {self._effect_text}"
        if self._test.null != 0 or self._test.alternative != "two-sided":
            title += f", tested for whether it {self._test.claim}"
        label(ax, "Patients in all", "Probability", title)
        legend(ax)
        return ax


def _percent(chance: float) -> str:
    if 0 < chance < 0.005:
        return "under 1%"
    return "over 99%" if chance > 0.995 else f"{chance:.0%}"


def power(
    n: int | None = None,
    *,
    effect: float | None = None,
    sd: float,
    survival: float | Sequence[float],
    correlations: Sequence[float],
    power: float | None = None,
    null: float = 0.0,
    alternative: Alternative = "two-sided",
    allocation: float = 0.5,
    missing: float = 0.0,
    selection: float | Sequence[float] = 0.5,
    a_d: int = 0,
    alpha: float = 0.05,
) -> PowerAnalysis:
    """Find the power, the size or the detectable effect of a trial that the default fit analyses.

    Give two of ``n``, ``effect`` and ``power``, and the third is found.

    Parameters
    ----------
    n : int, optional
        The number of patients in both arms together.
    effect : float, optional
        The true separable effect, which for non-inferiority is often 0. If it is left out, it is
        the nearest to ``null`` that has the power, and above ``null`` if the test is two-sided.
    sd : float
        The outcome's standard deviation among an arm's survivors.
    survival : float or pair of float
        The share who survive to the outcome's time, as (control, treated).
    correlations : sequence of three floats
        Among survivors: of Y with W, of Y with Z, and of W with Z. If the model will have
        covariates, give these and ``sd`` after adjusting for them.
    power : float, optional
        The power wanted, such as 0.8.
    null : float
        The effect that the test is to rule out, such as a margin of non-inferiority.
    alternative : {"two-sided", "greater", "less"}
        Whether the test is to show that the effect differs from ``null``, is greater or is less,
        as in :meth:`ProxCSEResults.t_test`.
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
        The level of the test. A one-sided test has all of it in one tail, as in statsmodels, so
        give 0.025 to judge by one limit of the two-sided 95% interval.

    Returns
    -------
    PowerAnalysis
        With ``n``, ``effect``, ``power``, ``se``, ``weak_chance``, ``n_ignoring``, ``sentence``
        and ``plot``.

    Raises
    ------
    ValueError
        If no single hidden cause can give the correlations, or no size or effect has the power.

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
    return PowerAnalysis(trial, n, effect, power, null, alternative, alpha)

"""One fitted bridge, open to inspection."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.bridges import BRIDGE_NAMES, bridges_to_fit
from ..core.caveats import all_named, level_of, named, unmarked
from ..core.operations import Operation, computed
from ..core.options import check_choice
from ..core.recipes import Recipes
from ..core.records import Analysis
from ..data.formula.new_rows import rebuilt
from ..data.frames import as_frame, listing
from ..diagnostics.averages import bridge_table
from ..inference.bridge_coefficients import aligned_coefficients, pooled_with_errors
from .neutral import survival_defined
from .plots.bridge_plot import bridge_by_level, bridge_curve
from .printable import Printable
from .render.document import Document, Table
from .render.numbers import significant
from .words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INTERCEPT = "Intercept"
_PLOTTED_POINTS = 101
# What its columns leave of a linear bridge is rounding, and less than this share.
_EXACT = 1e-12

_MEANINGS = {
    "h1": "the mean of {outcome} among the survivors of {other}",
    "h0_cross": "the mean of h1 times the indicator of survival, in {reference}",
    "h0_same": "the mean of {outcome} times the indicator of survival, in {reference}",
    "h2": "the probability of survival in {reference}",
    "q0": "the weight that makes {reference} resemble everyone",
    "q1": "the weight that makes the survivors of {other} resemble those of {reference}, once"
    " those are weighted by q0",
}


class FittedBridge(Printable):
    """One bridge, from :meth:`~proxcse.ProxCSEResults.bridge`. Print it to see its coefficients.

    Under imputation, it combines the data sets that were checked.
    """

    def __init__(self, analysis: Analysis, name: str) -> None:
        table = {
            each.name: each
            for each in bridges_to_fit(analysis.study.randomized, analysis.method.proximal)
        }
        if analysis.study.randomized and name == "q0":
            raise ValueError(
                "In a trial q0 is not fitted: it is one over the share of the rows in arm a_d, as"
                " bridges['q0'] shows. The fitted bridges are 'h1' and 'q1'."
            )
        check_choice("name", name, tuple(table))
        analysis.require("bridge()")
        self._analysis, self._bridge = analysis, table[name]
        fits = aligned_coefficients([fit.coefficients[name] for fit in analysis.checked_fits])
        self._columns, self._terms = fits[0].columns, fits[0].terms
        self._explained = float(np.mean([each.explained for each in fits]))
        self._values, self._errors = pooled_with_errors(
            np.array([each.values for each in fits]), np.array([each.variances for each in fits])
        )
        self._relearnt = [each for each in self._columns if each in (analysis.study.relearnt or ())]
        # A mean of coefficients on different bases describes no curve.
        moves = (each in self._relearnt for each in (*self._columns, *self._terms))
        self._is_relearnt = np.array([bool(self._relearnt), *moves])
        self._values[self._is_relearnt] = self._errors[self._is_relearnt] = np.nan

    @property
    def name(self) -> str:
        """The bridge's name, such as ``"h1"``."""
        return self._bridge.name

    @property
    def params(self) -> pd.Series:
        """The intercept and the slopes on the formula's columns, then those on the chosen terms.

        A bridge that is not linear in them has those of its least-squares projection, over the rows
        on which it was fitted. A column that is redundant on those rows has NaN. So do a spline or
        a centring that each imputation learnt anew, and then the intercept.
        """
        return pd.Series(self._values, [_INTERCEPT, *self._columns, *self.chosen_terms], copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their robust standard errors, which are NaN if the backend gives none."""
        return pd.Series(self._errors, self.params.index, copy=True)

    @property
    def chosen_terms(self) -> list[str]:
        """The curves, steps and products that a kernel backend added to this bridge."""
        return list(map(unmarked, self._terms))

    @property
    def explained(self) -> float:
        """The share of the bridge's variance that :attr:`params` account for."""
        return self._explained

    @property
    def kernel_share(self) -> float:
        """The weight, from zero to one, of the fit with a kernel part against the fit without.

        It is zero for a parametric bridge, and NaN for a backend that makes no such choice.
        """
        if self.name in self._analysis.method.linear:
            return 0.0
        return float(bridge_table(self._analysis)[self.name].get("kernel_share", np.nan))

    def predict(self, new_rows: Any) -> pd.Series:
        """Return the bridge's values for other patients.

        Parameters
        ----------
        new_rows : DataFrame or dict
            The variables that the bridge reads, under the names that they have in the formula.
            A term that uses a function of your own must be there too, as a column of its name.

        Returns
        -------
        Series
            NaN where a variable is missing or a term is undefined. It is the mean over the folds
            of a split fit, and over the imputations.

        Raises
        ------
        ValueError
            If a column is absent or has a level that the fit never saw. Also after
            ``remove_data()``, with a cohort's small sites or a term that each imputation learnt
            anew, and for a backend other than the parametric and kernel ones.
        """
        frame, by_fit = as_frame(new_rows), []
        for recipes, names, functions in self._functions():
            columns, complete = rebuilt(recipes, names, frame)
            values = np.full((len(frame), len(functions)), np.nan)
            values[complete] = computed(functions, columns, int(complete.sum()))
            by_fit.append(values)
        return pd.Series(np.hstack(by_fit).mean(axis=1), frame.index.copy(), name=self.name)

    def _functions(self) -> list[tuple[Recipes, tuple[str, ...], list[Operation]]]:
        """Return each model's recipes, the columns that the bridge reads, and its functions."""
        analysis, name = self._analysis, self.name
        if not analysis.has_rows:
            raise ValueError(
                "A bridge's function holds patients' values, such as its knots and the centres of"
                " its kernel, which remove_data() dropped from these results. Its params remain."
                " To predict or plot, use results that still have their data."
            )
        if self._relearnt:
            raise ValueError(
                f"Each imputation learnt its own knots or centre for {listing(self._relearnt, 2)},"
                f" so {name} cannot be rebuilt for new rows. Its values on the fitted rows are in"
                " bridges. To predict or plot, write that term with fixed numbers, as in"
                " I(x - 50) + I((x - 50)**2), and refit."
            )
        found: list[tuple[Recipes, tuple[str, ...], list[Operation]]] = []
        for fit in analysis.checked_fits:
            if name not in fit.functions:
                raise ValueError(
                    f"Results hold no code, and the backend of {name}, or of a bridge that it is"
                    " built on, cannot give its function as numbers. Its values on the fitted rows"
                    " are in bridges. To predict or plot, fit with a parametric or kernel backend."
                )
            if fit.recipes is not None:
                found.append((fit.recipes, fit.coefficients[name].columns, []))
            recipes, _, functions = found[-1]
            if foreign := [c for c in fit.coefficients[name].columns if c not in recipes.columns]:
                raise ValueError(
                    f"The cohort's small sites enter {name} through {listing(foreign, 2)},"
                    " which only the fitted rows have. Its values on those are in bridges."
                    " To predict or plot, merge the small sites and refit."
                )
            functions.append(fit.functions[name])
        return found

    def plot(self, input: str, ax: Axes | None = None) -> Axes:
        """Draw the bridge against one variable. This needs the ``plot`` extra.

        The other variables are held at their medians, or at their commonest levels.

        Parameters
        ----------
        input : str
            A variable that the bridge reads. It runs through its levels, or through the middle
            95% of its values.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        recipes, names, _ = self._functions()[0]
        variables = recipes.variables_in(names)
        if made := [name for name, each in variables.items() if input in each.made_from]:
            raise ValueError(
                f"Results hold no code, and so cannot compute {listing(made)} as {input!r} moves."
                " Pass predict a table that has both, and plot its values."
            )
        check_choice("input", input, tuple(variables))
        own, words = variables[input], Words(self._analysis.study)
        points: Any = own.shown
        if not own.is_discrete:
            points = np.linspace(float(own.shown[0]), float(own.shown[1]), _PLOTTED_POINTS)
        rows = {name: each.typical for name, each in variables.items()} | {input: points}
        values = self.predict(pd.DataFrame(rows)).to_numpy()
        if not own.is_discrete:
            return bridge_curve(ax, points, values, words.name(input), self.name)
        levels = [words(level_of(input, str(each))) for each in points]
        return bridge_by_level(ax, levels, values, words.name(input), self.name)

    def _document(self) -> Document:
        study, method = self._analysis.study, self._analysis.method
        meaning = _MEANINGS[self.name].format(
            outcome=study.outcome_name,
            reference=study.arm_name(study.a_d),
            other=study.arm_name(1 - study.a_d),
        )
        given = "the hidden cause and the covariates"
        opening = f"{self.name} stands in for {meaning}, given {given}."
        if method.proximal:
            instruments = all_named(study.terms[self._bridge.instruments[0]])
            opening += f" It is instrumented by {instruments}."
        else:
            opening = f"The comparator's {self.name} is {meaning}, given W, Z and the covariates."
        opening += f" The backend is {method.backends[self.name]}.{survival_defined(study)}"
        labels = [_INTERCEPT, *map(named, self._columns), *self._terms]
        rows = [
            [label, significant(value), significant(error)]
            for label, value, error in zip(labels, self._values, self._errors, strict=True)
        ]
        table = Table("", ["", "coef", "std err"], rows, "lrr")
        notes = [*self._on_coefficients(), *self._on_errors()]
        return Words(study).document(Document(f"Bridge {self.name}", [opening, table], notes))

    def _on_coefficients(self) -> list[str]:
        notes = ["The bridge is linear in these columns, and the coefficients are its own."]
        if self._explained < 1 - _EXACT:
            share = "over 99.9%" if self._explained > 0.999 else f"{self._explained:.1%}"
            notes = [
                "The coefficients are those of a least-squares fit to the bridge's values on its"
                f" own rows, and account for {share} of their variance."
            ]
        if self.kernel_share > 0:
            notes.append(f"The fit with a kernel part has a weight of {self.kernel_share:.0%}.")
        elif self.kernel_share == 0 and self.name not in self._analysis.method.linear:
            notes.append("The data did not call for a kernel part.")
        if self._terms:
            notes.append(
                f"The data chose {', '.join(self._terms)}. Chosen terms are built from standardised"
                " values, and only the formula's own columns are in the data's units."
            )
        if self._relearnt:
            notes.append(
                "Each imputation has its own knots or centre for"
                f" {all_named(self._relearnt)}. So neither there nor for the intercept can the"
                " coefficients be pooled."
            )
        if np.isnan(self._values).sum() > self._is_relearnt.sum():
            notes.append("A column that is redundant on the bridge's rows has no coefficient.")
        count, n_folds = len(self._analysis.checked_fits), self._analysis.method.n_folds
        if n_folds > 1:
            notes.append(
                f"The rows were split into {n_folds} folds, and these are the means of the folds'"
                " bridges. Their variances are scaled to a fit to all the rows."
            )
        if count > 1:
            notes.append(
                f"Rubin's rules pool {count} of the {len(self._analysis.fits)} imputations."
            )
        if self._terms and max(count, n_folds) > 1:
            notes.append("A term counts as zero in any fit that did not choose it.")
        return notes

    def _on_errors(self) -> list[str]:
        earlier = self._bridge.target_factor
        if np.isnan(self._errors).all():
            return [
                "There are no standard errors. Those need a parametric or kernel backend, here and"
                " for any bridge in this one's target."
            ]
        notes = ["The standard errors are robust, and allow for any weights and clusters."]
        if earlier in BRIDGE_NAMES:
            notes.append(f"They also allow for the error of {earlier}, which is in the target.")
        if self.name not in self._analysis.method.linear:
            notes.append("They take the chosen terms and the tuning as given.")
        return [" ".join(notes)]

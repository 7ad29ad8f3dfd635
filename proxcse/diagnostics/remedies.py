"""What to write in the formula so that a bridge can fit a term that it misses."""

from __future__ import annotations

from collections.abc import Mapping

from ..adaptive.terms.basis_functions import Power, Product, Step, Term, is_line
from ..adaptive.terms.names import Name
from ..adaptive.terms.scales import PROGNOSIS, PROPENSITY


def _code(term: Term, names: Mapping[int, Name]) -> str:
    factors = [code for j in term.columns for code in names[j].factors or [names[j].code]]
    if isinstance(term, Product):
        return ":".join(factors)
    variable = f"({' * '.join(factors)})" if len(factors) > 1 else factors[0]
    if isinstance(term, Step):
        return f"I({variable} > {term.cut:.4g})"
    if isinstance(term, Power) and not term.scored:
        return " + ".join(f"I({variable}**{power})" for power in range(2, term.exponent + 1))
    return f"bs({variable}, df=5)"


def remedy_for(term: Term, with_w: Mapping[int, Name], with_z: Mapping[int, Name]) -> str:
    """Return advice without its full stop. The names differ in which proxy fills a slot."""
    if isinstance(term, Power) and term.exponent == 0:
        return "Check that the backend fits an intercept"
    if PROGNOSIS in term.columns:
        return "The covariates act through a link: transform the outcome, or add their products"
    if PROPENSITY in term.columns:
        return "Treatment follows a score of a few covariates: add a spline in that score"
    if is_line(term):
        return "Look for an outlying value in it, and check that the backend can fit a line"
    if any(name.is_residual for j in term.columns for name in (with_w[j], with_z[j])):
        return (
            "A residual is what related columns leave of a variable, such as its change from"
            " baseline. Compute that as a new column, and add the term in it to the formula"
        )
    of_w = _code(term, with_w)
    of_z = _code(term, with_z)
    if of_w == of_z:
        return f"Add {of_w} to the formula's covariates"
    if isinstance(term, Product):
        # A variable can stand in only one block, so these cannot be written in the formula.
        return f"Compute {of_w} and {of_z} as new columns, and add them to the W and Z blocks"
    return f"Add {of_w} to the formula's W block and {of_z} to its Z block"

"""How the analyst of a random study writes its covariates, and how a colleague might.

A formula is made of pieces, each with several spellings. Every formula spans each recorded
column, and given those, the spellings of a piece span the same columns.
"""

import re
from dataclasses import dataclass

from random_columns import Sum


@dataclass(frozen=True)
class Piece:
    """``spellings`` are lists of terms, the most usual first.

    ``n_columns`` counts what the piece adds to the span, and ``unusual`` is the chance that
    the analyst takes another spelling than the first.
    """

    spellings: list
    n_columns: int
    unusual: float = 0.4


@dataclass(frozen=True)
class Quantity:
    """A column or a difference of columns, as Python code, with a value to centre it at."""

    code: str
    typical: float

    @property
    def term(self):
        return self.code if self.code.isidentifier() else f"I({self.code})"

    @property
    def raw(self):
        return self.code if self.code.isidentifier() else f"({self.code})"

    @property
    def centred(self):
        return f"({self.code} - {self.typical})"


def _is_later(term):
    return "XT_" in term


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _number(x):
    return Piece([[x.term], [f"I{x.centred}"], [f"I({x.raw} / 10)"]], 1, unusual=0.1)


def _indicator(name):
    return Piece([[name], [f"I(1 - {name})"]], 1, unusual=0.1)


def _factor(rng, name, levels):
    references = [f"Treatment('{level}')" for level in rng.permutation(levels[1:])[:3]]
    contrasts = [*references, "Sum", "Helmert", "Diff", *["Poly"] * (len(levels) <= 6)]
    return Piece([[name], *([f"C({name}, {each})"] for each in contrasts)], len(levels) - 1, 0.6)


def _series(series):
    first, *others = series.names
    changes = [f"I({code})" for code in series.differences.values()]
    spellings = [list(series.names), [first, *changes]]
    if len(others) > 1:
        spellings.append([first, *(f"I({name} - {first})" for name in others)])
    if not _is_later(others[-1]):
        spellings.append([f"I(({' + '.join(series.names)}) / {len(series.names)})", *changes])
    return Piece(spellings, len(series.names), unusual=0.3)


def _sum(relation):
    first, *others, total = relation.names
    spellings = [list(relation.names), [total, f"I({total} - {first})", *others]]
    if relation.rest:
        spellings.append([first, *others, f"I({relation.differences[total]})"])
    return Piece(spellings, len(relation.names) - (not relation.rest), unusual=0.3)


def _square(x):
    return Piece([[f"I({x.raw}**2)"], [f"I({x.centred}**2)"]], 1, unusual=0.25)


def _product(x, z):
    # With *, a baseline column's own term would land among the time-varying ones.
    sign = "*" if _is_later(x.code) == _is_later(z.code) else ":"
    raw = [[f"{x.term}{sign}{z.term}"], [f"I({x.raw} * {z.raw})"]]
    return Piece([*raw, [f"I({x.centred} * {z.centred})"]], 1)


def _spline(rng, x):
    """The piece adds ``df - 1`` columns to the straight line, which it also spans."""
    df = int(rng.integers(3, 6))
    if rng.random() < 0.5:
        usual = f"cr({x.code}, df={df}, constraints='center')"
        spellings = [[usual], [f"cr({x.code}, df={df + 1})"]]
    else:
        usual = f"bs({x.code}, df={df})"
        spellings = [[usual], [f"bs({x.code}, df={df + 1}, include_intercept=True)"]]
        if df == 3:
            spellings.append([x.term, f"I({x.centred}**2)", f"I({x.centred}**3)"])
    return Piece([*spellings, [x.term, usual]], df - 1)


class Spelling:
    """Three lists of terms with one span: ``terms``, ``other`` and ``recoded``.

    ``recoded`` differs from ``terms`` only in how factors are coded, and is None without one.
    """

    def __init__(self, rng, columns, bends, tidy):
        self._quantities = self._list_quantities(columns)
        # Each piece is filed under its kind and its columns, so that none is written twice.
        self._pieces, self._curved, self._splined = {}, set(), set()
        if not tidy:
            self._add_true_terms(rng, bends)
            self._add_needless_terms(rng, columns)
        self._add_columns(rng, columns)
        pieces = list(self._pieces.values())
        self.n_columns = sum(piece.n_columns for piece in pieces) + len(self._splined)

        chosen = [self._choose(rng, piece, 0 if tidy else piece.unusual) for piece in pieces]
        self.terms = self._arrange(rng, chosen, shuffle=not tidy and rng.random() < 0.7)
        self.other = self.terms
        while set(self.other) == set(self.terms):
            # Nobody rescales every column, so most of the plain ones stay as they are.
            respelled = [
                self._choose(rng, piece, 0.2 if piece.unusual <= 0.1 else 1, instead_of=own)
                for piece, own in zip(pieces, chosen, strict=True)
            ]
            self.other = self._arrange(rng, respelled, shuffle=True)
        recoding = {
            own[0]: self._choose(rng, piece, 1, instead_of=own)[0]
            for (key, piece), own in zip(self._pieces.items(), chosen, strict=True)
            if key[0] == "factor"
        }
        self.recoded = [recoding.get(term, term) for term in self.terms] if recoding else None

    @property
    def named_levels(self):
        """The pairs of a factor and a level that some list of terms names as its reference."""
        text = " ".join([*self.terms, *self.other, *(self.recoded or [])])
        return set(re.findall(r"C\((\w+), Treatment\('(\w+)'\)\)", text))

    @staticmethod
    def _list_quantities(columns):
        """Return what each numeric column acts through."""
        typical = {name: each.typical for name, each in columns.baseline.items() if not each.levels}
        typical |= dict.fromkeys(columns.later, 1)
        typical |= {name: each.typical for each in columns.relations for name in each.names}
        quantities = {name: Quantity(name, value) for name, value in typical.items()}
        return quantities | {name: Quantity(code, 1) for name, code in columns.differences.items()}

    def _add_curve(self, rng, name, spline_chance):
        if name in self._curved:
            return
        self._curved.add(name)
        x = self._quantities[name]
        is_spline = rng.random() < spline_chance
        self._pieces["spline" if is_spline else "square", name] = (
            _spline(rng, x) if is_spline else _square(x)
        )

    def _add_product(self, names):
        if all(name in self._quantities for name in names):
            self._pieces["product", frozenset(names)] = _product(*map(self._quantities.get, names))

    def _add_true_terms(self, rng, bends):
        for bend in bends:
            if rng.random() < 0.4:
                continue
            if bend.kind == "product":
                self._add_product(bend.names)
            else:
                self._add_curve(rng, bend.names[0], 0.2 if bend.kind == "square" else 0.6)

    def _add_needless_terms(self, rng, columns):
        at_baseline = [name for name, each in columns.baseline.items() if each.continuous]
        continuous = at_baseline + columns.later
        for name in columns.far:
            if rng.random() < 0.4:
                self._add_curve(rng, name, 0.2)
        for _ in range(rng.poisson(0.8)):
            first, second = _pick(rng, continuous), _pick(rng, continuous)
            if first != second and rng.random() < 0.4:
                self._add_product((first, second))
            else:
                self._add_curve(rng, first, 0.4)
        if rng.random() < 0.25:
            redundant = f"I({_pick(rng, at_baseline)} + {_pick(rng, at_baseline)})"
            self._pieces["redundant", redundant] = Piece([[redundant], []], 0, unusual=0.2)

    def _add_columns(self, rng, columns):
        related = {name for each in columns.relations for name in each.names}
        for name in (name for name in columns.names if name not in related):
            covariate = columns.baseline.get(name)
            if ("spline", name) in self._pieces:
                # The spline stands in for the column.
                self._splined.add(name)
            elif covariate and covariate.levels:
                self._pieces["factor", name] = _factor(rng, name, covariate.levels)
            elif covariate and covariate.kind == "indicator":
                self._pieces["indicator", name] = _indicator(name)
            else:
                self._pieces["number", name] = _number(self._quantities[name])
        for each in columns.relations:
            self._pieces[each.kind, each.names] = (_sum if isinstance(each, Sum) else _series)(each)

    @staticmethod
    def _choose(rng, piece, chance, instead_of=None):
        """Return the usual spelling, or ``instead_of``; but with this chance, another."""
        kept = piece.spellings[0] if instead_of is None else instead_of
        others = [each for each in piece.spellings if each != kept]
        return _pick(rng, others) if rng.random() < chance else kept

    @staticmethod
    def _arrange(rng, spellings, shuffle):
        terms = list(dict.fromkeys(term for each in spellings for term in each))
        if shuffle:
            return [terms[j] for j in rng.permutation(len(terms))]
        return sorted(terms, key=lambda term: not term.isidentifier())


def write(outcome_proxies, treatment_proxies, terms):
    """Return the whole formula, with the time-varying terms in a block of their own."""
    baseline = [term for term in terms if not _is_later(term)]
    later = [term for term in terms if _is_later(term)]
    blocks = (outcome_proxies, treatment_proxies, baseline, later)
    return " | ".join(["Y ~ A", *(" + ".join(block) for block in blocks if block)])

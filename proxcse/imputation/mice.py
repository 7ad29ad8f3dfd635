"""The chained equations of one arm, compatible with a regression of the outcome.

They follow van Buuren (2007), and are made compatible as in Bartlett and others (2015).

A gap gets several candidate donors, drawn without the outcome. One of them, or its
present donor, is then drawn in proportion to the likelihood of the row's outcome. So a
covariate keeps a U-shaped relation to the outcome, which a regression on the outcome would lose.
Missing outcomes say nothing about the other gaps, and are filled last.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import Scaling
from ..core.sample import Sample
from ..data.formula.design import Design, Sources
from .bayesian_regression import Pool, PredictorTable, explained_shares
from .column_kinds import WorkingValues
from .conditional_laws import Law, Unordered, draw_laws
from .observed_values import Support
from .predictors import Predictor

# A variable's gaps share about this many candidates, within the limits for one gap.
_CANDIDATES = 8_000
_CANDIDATES_PER_GAP = (4, 40)
# With this many observed values per predictor, the dead need no help from survivors.
_DEAD_PER_PREDICTOR = 10
# A log weight that wins only if nothing else can.
_LAST_RESORT = -1e100

_Rows = Literal["dead", "living", "measured", "all"]


@dataclass(frozen=True, eq=False)
class ImputationModel:
    """What both arms' chains share.

    ``outcome`` is the variable that is filled last. Only survivors have the ``later``
    variables. ``responses`` are the continuous proxies and later variables, on which a
    curve in one of the baseline ``covariates`` may act as it does on the outcome.
    The ``joint`` variables stand in a transform of several, which a candidate may leave undefined.
    """

    design: Design
    sample: Sample
    measures: Mapping[str, WorkingValues]
    outcome: str
    covariates: frozenset[str]
    later: frozenset[str]
    responses: tuple[str, ...]
    joint: frozenset[str]


@dataclass(frozen=True, eq=False)
class _Step:
    """The gaps of one variable among the survivors or the dead, and where they learn."""

    name: str
    recipients: IntArray
    pool: _Rows
    survivors: bool


@dataclass(frozen=True, eq=False)
class _Proposal:
    """The predictors at these ``places`` of the table, under each candidate."""

    places: IntArray
    values: FloatArray  # (predictor, candidate, recipient)
    defined: BoolArray  # (candidate, recipient)


class Chain:
    """One arm's donors, and its table of predictors under them.

    Rows are in the order: the dead, survivors with an outcome, survivors without.
    ``donors`` gives, for each of them, the analysed row whose value it has.
    """

    def __init__(
        self,
        model: ImputationModel,
        arm: BoolArray,
        predictors: Sequence[Predictor],
        rng: np.random.Generator,
    ) -> None:
        self._model = model
        self._rng = rng
        variables, alive = model.design.variables, model.sample.alive
        unmeasured = variables[model.outcome].gap
        kinds = [arm & ~alive, arm & alive & ~unmeasured, arm & unmeasured]
        self.rows = np.concatenate([np.flatnonzero(kind) for kind in kinds])
        n_dead, n_measured = int(kinds[0].sum()), int(kinds[1].sum())
        self._dead = slice(0, n_dead)
        self._living = slice(n_dead, len(self.rows))
        self._measured = slice(n_dead, n_dead + n_measured)
        self._slices: dict[_Rows, slice] = {
            "dead": self._dead,
            "living": self._living,
            "measured": self._measured,
            "all": slice(None),
        }

        # Sorted, so that the order of the formula's terms changes no draw.
        gappy = sorted(name for name in variables if variables[name].gap.any())
        self.donors = {name: self._start(name) for name in gappy}
        self.use(predictors)
        self._steps = [step for name in self.donors for step in self._steps_of(name)]

    def use(self, predictors: Sequence[Predictor]) -> None:
        """Build the table from these predictors."""
        sample, rows = self._model.sample, self.rows
        # These choices rest on the table, and are made again when they are next needed.
        self._forms: dict[str, FloatArray] = {}
        self._supports: dict[tuple[str, bool], Support] = {}
        # Survival and the weights come first, after the constant.
        columns = [np.array([np.ones(len(rows)), sample.alive[rows], sample.weights[rows]])]
        self._places: dict[Predictor, range] = {}
        n_columns = len(columns[0])
        for predictor in predictors:
            defined = self._living if predictor.variables & self._model.later else slice(None)
            values = predictor.values(partial(self._sources, positions=defined))
            columns.append(np.zeros((len(values), len(rows))))
            columns[-1][:, defined] = np.nan_to_num(values)
            self._places[predictor] = range(n_columns, n_columns + len(values))
            n_columns += len(values)
        table = np.vstack(columns)
        self._scaling = Scaling.of(table.T)
        table = np.ascontiguousarray(self._scaling(table.T).T)
        table[0] = 1.0
        if sample.groups is None:
            self._table = PredictorTable(table, None, 0)
        else:
            labels, clusters = np.unique(sample.groups[rows], return_inverse=True)
            self._table = PredictorTable(table, clusters, len(labels))

    def cycle(self, other: Chain) -> None:
        """Draw every gap anew, but for those in the outcome. ``other`` is the other arm's chain."""
        for step in self._steps:
            if step.name != self._model.outcome:
                self._update(step, other)

    def fill_outcome(self, other: Chain) -> None:
        """Draw the missing outcomes, given everything else."""
        for step in self._steps:
            if step.name == self._model.outcome:
                self._update(step, other)

    def _start(self, name: str) -> IntArray:
        """Return donors drawn at random from the arm's survivors."""
        variable = self._model.design.variables[name]
        living = self.rows[self._living]
        donors, gap = self.rows.copy(), variable.gap[self.rows]
        if gap.any():
            offered = living if variable.observed[living].any() else self.rows
            donors[gap] = self._rng.choice(offered[variable.observed[offered]], gap.sum())
        return donors

    def _steps_of(self, name: str) -> list[_Step]:
        variable = self._model.design.variables[name]
        gaps = np.flatnonzero(variable.gap[self.rows])
        is_dead = gaps < self._dead.stop
        n_observed_dead = self._dead.stop - is_dead.sum()
        enough_dead = n_observed_dead >= _DEAD_PER_PREDICTOR * len(self._table.values)
        living_pool: _Rows = "measured" if name == self._model.outcome else "living"
        steps = [
            _Step(name, gaps[~is_dead], living_pool, survivors=True),
            _Step(name, gaps[is_dead], "dead" if enough_dead else "all", survivors=False),
        ]
        return [step for step in steps if len(step.recipients)]

    def _sources(self, name: str, positions: IntArray | slice) -> IntArray:
        return self.donors.get(name, self.rows)[positions]

    def _usable(self, without: Sequence[str], survivors: bool) -> BoolArray:
        """Mark the predictors that read none of these variables, and that the rows have."""
        barred = set(without) if survivors else {*without, *self._model.later}
        usable = np.ones(len(self._table.values), dtype=bool)
        for predictor, place in self._places.items():
            usable[place.start : place.stop] = barred.isdisjoint(predictor.variables)
        return usable

    def _form(self, name: str) -> FloatArray:
        """Return a variable by analysed row, in the form that the others predict best."""
        forms = self._model.measures[name].forms
        if len(forms) > 1 and name not in self._forms:
            observed = self._model.design.variables[name].observed[self.rows]
            observed[self._dead] = False
            table = self._table.take(np.flatnonzero(observed))
            usable = self._usable([name], survivors=True)
            shares = explained_shares(table, forms[:, self.rows[observed]], usable)
            self._forms[name] = forms[int(np.argmax(shares))]
        return self._forms.get(name, forms[0])

    def _responses(self, step: _Step) -> list[str]:
        """Return the variables whose likelihood chooses among a step's candidates."""
        model = self._model
        if step.name == model.outcome:
            return []
        responses: list[str] = []
        is_curved = any(each.curved and step.name in each.variables for each in self._places)
        if is_curved and step.name in model.covariates:
            responses = [
                name for name in model.responses if step.survivors or name not in model.later
            ]
        return [*responses, model.outcome] if step.survivors else responses

    def _update(self, step: _Step, other: Chain) -> None:
        """Give each of a step's gaps a new donor, and bring the table up to date."""
        responses = self._responses(step)
        count = 1
        if responses or step.name in self._model.joint:
            count = int(np.clip(_CANDIDATES // len(step.recipients), *_CANDIDATES_PER_GAP))
        # Regressions on the same rows share a table, and so its sums of products.
        tables = cache(lambda rows: self._table.take(self._slices[rows]))
        law = self._law(step, step.pool, [step.name, *responses], tables, other)
        # The present donor competes too, which makes the draw exact for any count.
        present = self.donors[step.name][step.recipients]
        drawn = law.draw(self._table.take(step.recipients), count, self._rng)
        candidates = np.vstack([present, drawn])
        proposal = self._try(step, candidates)
        if step.name in self._model.joint:
            tables.cache_clear()

        log_weights = np.zeros(candidates.shape)
        for j, name in enumerate(responses):
            rows = "measured" if name == self._model.outcome else step.pool
            law = self._law(step, rows, responses[j:], tables, other)
            log_weights += self._log_likelihood(step, name, law, proposal)
        if not responses:
            # With nothing to weigh them by, any new candidate is already an exact draw.
            log_weights[0] = _LAST_RESORT
        log_weights[~proposal.defined] = 2 * _LAST_RESORT
        weights = np.exp(log_weights - log_weights.max(axis=0)).cumsum(axis=0)
        chosen = (weights < self._rng.random(len(present)) * weights[-1]).sum(axis=0)
        flat = chosen * len(present) + np.arange(len(present))
        self.donors[step.name][step.recipients] = candidates.take(flat)
        for place, values in zip(proposal.places, proposal.values, strict=True):
            self._table.values[place, step.recipients] = values.take(flat)

    def _law(
        self,
        step: _Step,
        rows: _Rows,
        names: Sequence[str],
        tables: Callable[[_Rows], PredictorTable],
        other: Chain,
    ) -> Law:
        """Draw the law of the first of these variables, given all but the rest of them."""
        name, model = names[0], self._model
        form = self._form(name)
        if (name, step.survivors) not in self._supports:
            # An arm's own values may stop short of those that it lost, so both arms' serve.
            seen = model.design.variables[name].observed
            offered = np.flatnonzero(seen & (model.sample.alive | (not step.survivors)))
            amounts = model.measures[name].forms[0]
            self._supports[name, step.survivors] = Support.of(form, amounts, offered)
        kind = model.measures[name].kind
        pools = [Pool(tables(rows), form[self._sources(name, self._slices[rows])])]
        if kind != "continuous":
            table = other._table_on_scale(other._slices[rows], self._scaling)
            pools.append(Pool(table, form[other._sources(name, other._slices[rows])]))
        support, usable = self._supports[name, step.survivors], self._usable(names, step.survivors)
        return draw_laws(kind, support, pools, usable, self._rng)[0]

    def _table_on_scale(self, positions: slice, scaling: Scaling) -> PredictorTable:
        """Return these rows of the table, scaled as another arm's is."""
        own = self._scaling
        units = np.divide(1, own.factor, out=np.zeros_like(own.factor), where=own.factor > 0)
        values = scaling(self._table.values[:, positions].T * units + own.centre).T
        values[0] = 1.0
        return PredictorTable(values, None, 0)

    def _try(self, step: _Step, candidates: IntArray) -> _Proposal:
        """Return what the candidates would make of the predictors that read the variable."""
        affected = [
            predictor
            for predictor in self._places
            if step.name in predictor.variables
            and (step.survivors or predictor.variables.isdisjoint(self._model.later))
        ]
        # A joint factor learns its knots or centre from the rows that it is given, so the
        # pool is evaluated along with the candidates, and its rows in the table renewed.
        is_joint = step.name in self._model.joint
        along = np.arange(len(self.rows))[self._slices[step.pool] if is_joint else slice(0)]
        positions = np.concatenate([along, np.tile(step.recipients, len(candidates))])
        tried = np.concatenate([self.donors[step.name][along], candidates.ravel()])

        @cache
        def sources(name: str) -> IntArray:
            return tried if name == step.name else self._sources(name, positions)

        places = np.array([j for each in affected for j in self._places[each]], dtype=np.intp)
        values = np.vstack([np.empty((0, len(tried))), *(p.values(sources) for p in affected)])
        values -= self._scaling.centre[places, None]
        values *= self._scaling.factor[places, None]
        defined = np.ones(len(tried), dtype=bool)
        if is_joint:
            defined = ~np.isnan(values).any(axis=0) & self._has_outcome(step, sources, positions)
            values = np.nan_to_num(values)
            self._table.values[places[:, None], along] = values[:, : len(along)]
        return _Proposal(
            places,
            values[:, len(along) :].reshape(len(places), *candidates.shape),
            defined[len(along) :].reshape(candidates.shape),
        )

    def _has_outcome(self, step: _Step, sources: Sources, positions: IntArray) -> BoolArray:
        """Mark the candidates that leave the outcome's term defined."""
        design = self._model.design
        (column,) = design.blocks["Y"]
        if not step.survivors or step.name not in column.variables:
            return np.ones(len(positions), dtype=bool)
        # Until a missing outcome is filled, it rules nothing out.
        is_open = (positions >= self._measured.stop) & (step.name != self._model.outcome)
        return np.asarray(~np.isnan(design.values([column], sources)[0]) | is_open)

    def _log_likelihood(self, step: _Step, name: str, law: Law, proposal: _Proposal) -> FloatArray:
        """Return that of a response, as (candidate, recipient)."""
        assert not isinstance(law, Unordered)
        # The first candidate is the present donor, whose values the table holds.
        shifts = np.tensordot(law.line.slopes[proposal.places], proposal.values, axes=1)
        index = law.line(self._table.take(step.recipients)) + shifts - shifts[0]
        values = self._form(name)[self._sources(name, step.recipients)]
        log_likelihood = law.log_density_at(values, index)
        if name == self._model.outcome:
            log_likelihood[:, step.recipients >= self._measured.stop] = 0.0
        return log_likelihood

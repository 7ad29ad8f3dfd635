"""Turning the options of ``fit`` into a checked plan for each estimator."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..backends.solver import Solver
from ..core.arrays import IntArray
from ..core.bridges import Bridge, bridges_to_fit
from ..core.folds import check_clusters_whole, check_counts, check_folds, draw_folds
from ..core.options import check_choice
from ..core.records import Method, Study
from ..core.sample import Sample
from ..core.seeds import Purpose, Seed
from ..inference.pooling import AGGREGATES
from .backend_names import BackendChoice, resolve

# Beyond this many rows, the split hardly moves the estimate.
LARGE_DATA = 10_000


@dataclass(frozen=True, eq=False)
class Plan:
    """How one estimator is fitted. ``solvers`` are keyed by the bridges of its ``table``."""

    table: tuple[Bridge, ...]
    solvers: Mapping[str, Solver]
    proximal: bool
    n_folds: int
    n_repeats: int
    aggregate: str
    # The user's own labels, (repeat, row).
    given_folds: IntArray | None

    def folds(self, sample: Sample, repeat: int, seed: Seed) -> IntArray:
        """Return a repeat's folds, which are the same for estimators that split alike."""
        if self.given_folds is None:
            folds = draw_folds(sample, self.n_folds, seed.child(Purpose.FOLDS, repeat).generator())
        else:
            folds = self.given_folds[repeat]
        check_folds(sample, folds)
        return folds

    def method(self, seed: Seed) -> Method:
        """Return the description that results keep."""
        return Method(
            backends={name: solver.name for name, solver in self.solvers.items()},
            linear=tuple(name for name, solver in self.solvers.items() if solver.linear),
            shrunken=tuple(name for name, solver in self.solvers.items() if solver.shrinks),
            proximal=self.proximal,
            n_folds=self.n_folds,
            aggregate=self.aggregate,
            entropy=seed.entropy,
            needs_splitting=tuple(
                sorted({s.name for s in self.solvers.values() if s.needs_splitting})
            ),
            widens_interval=self.proximal and any(s.widens_interval for s in self.solvers.values()),
        )


def should_adjust(adjust: bool | None, plan: Plan, study: Study) -> bool:
    """Say whether to use a trial's balance. Unasked, that is up to the backends."""
    check_choice("adjust", adjust, (None, True, False))
    if adjust and not study.randomized:
        raise ValueError(
            "adjust=True uses the balance that randomization brings, and this model is"
            " observational. Leave it out, or build the model with design='randomized'."
        )
    if adjust is None:
        return study.randomized and all(each.uses_balance for each in plan.solvers.values())
    return bool(adjust)


def make_plans(
    sample: Sample,
    study: Study,
    *,
    backend: BackendChoice,
    comparator: bool | BackendChoice,
    n_folds: int | None,
    n_repeats: int | None,
    folds: IntArray | None,
    aggregate: str | None,
    imputing: bool,
    distrusted: Collection[str],
) -> list[Plan]:
    """Return the proximal estimator's plan, then the comparator's if there is one."""
    check_choice("aggregate", aggregate, (None, *AGGREGATES))
    if folds is not None:
        given = (int(folds.max()) + 1, len(folds))
        if n_folds not in (None, given[0]) or n_repeats not in (None, given[1]):
            raise ValueError(
                f"folds describes {given[0]} folds and {given[1]} repeat(s), which contradicts "
                "n_folds or n_repeats. Leave those out; give folds one column per repeat."
            )
        n_folds, n_repeats = given
        for each_repeat in folds:
            check_clusters_whole(sample, each_repeat)

    estimators = [resolve(backend, sample.randomized, "backend", distrusted)]
    if comparator is True:
        estimators += estimators
    elif comparator is not False:
        estimators.append(resolve(comparator, sample.randomized, "comparator", distrusted))

    plans: list[Plan] = []
    for solvers in estimators:
        used = list(solvers.values())
        proximal = not plans
        for each in used:
            each.check(len(sample), proximal)
        # The comparator shares the proximal folds, unless there are none to share.
        shared = plans[0].n_folds if plans and plans[0].n_folds > 1 else None
        splitting = [each for each in used if each.splits_unasked or (n_repeats or 1) > 1]
        count = (
            n_folds or shared or max((each.backend.default_folds for each in splitting), default=1)
        )
        repeats = n_repeats or max(each.backend.default_repeats for each in used)
        if count == 1 or (n_repeats is None and (imputing or len(sample) > LARGE_DATA)):
            repeats = 1
        if plans:
            repeats = min(repeats, plans[0].n_repeats)
        rule = plans[0].aggregate if plans else aggregate or used[0].default_aggregate
        check_counts(sample, count, (study.labels[1 - study.a_d], study.labels[study.a_d]))
        plans.append(
            Plan(
                table=bridges_to_fit(sample.randomized, proximal),
                solvers=solvers,
                proximal=proximal,
                n_folds=int(count),
                n_repeats=int(repeats),
                aggregate=rule,
                given_folds=folds,
            )
        )
    if plans[0].n_folds == 1 and (n_repeats or 1) > 1:
        raise ValueError(
            f"n_repeats={n_repeats} repeats the split into folds, but this fit does not split. "
            "Pass n_folds=5 as well, or leave n_repeats out."
        )
    return plans

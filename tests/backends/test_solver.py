"""The internal interface leaves users' subclasses free."""

import pytest

from proxcse import PMMR, Backend, Linear, Minimax, PaperPMMR, UnstableFitWarning
from proxcse.backends.solver import solver_for
from proxcse.fitting.backend_names import resolve

from helpers import Constant, assert_same, flat, model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.MisspecificationWarning")


@pytest.mark.parametrize("base", [PMMR, Minimax, Linear, PaperPMMR])
def test_a_subclass_keeps_its_parents_solver_and_sets_its_own_splitting(base):
    class Own(base):
        default_folds = 3
        default_repeats = 2

    solver = solver_for(Own())
    assert (solver.name, solver.default_folds, solver.default_repeats) == (
        solver_for(base()).name,
        3,
        2,
    )


def test_a_subclass_of_a_built_in_backend_fits_as_its_parent(data):
    class Split(Linear):
        default_folds = 3

    assert_same(model(data).fit(Split()), model(data).fit("linear", n_folds=3), 0)


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_an_instance_sets_its_own_splitting(data):
    backend = Constant()
    backend.default_folds = 4
    backend.default_repeats = 2
    assert "Constant; 4 folds, mean of 2 repeats" in flat(model(data).fit(backend))


def test_a_users_attributes_do_not_reach_the_solver(data):
    class Own(Backend):
        def solve(self, equation, rng):
            return Linear().solve(equation, rng)

    plain = model(data).fit(Own(), n_repeats=1)
    for member in vars(solver_for(Own())).keys() - vars(Backend).keys():
        setattr(Own, member, None)
    assert flat(model(data).fit(Own(), n_repeats=1)) == flat(plain)


def test_bridges_share_a_solver_only_if_they_share_a_backend():
    shared = PMMR()
    solvers = resolve({"h0_cross": shared, "h0_same": shared, "h2": PMMR()}, False, "backend")
    assert solvers["h0_cross"] is solvers["h0_same"] is not solvers["h2"]


def test_a_subclass_that_overrides_solve_has_it_called(data):
    class Clipped(Linear):
        default_folds = 2

        def solve(self, equation, rng):
            fitted = super().solve(equation, rng)
            return lambda inputs: fitted(inputs).clip(-1, 1)

    bridges = model(data).fit(Clipped(), comparator=False, n_repeats=1).bridges
    assert bridges[["q0", "q1"]].max().tolist() == [1, 1]


def test_a_backend_that_needs_splitting_warns_without_it(data):
    with pytest.warns(UnstableFitWarning, match="Constant was fitted without .* the comparator"):
        results = model(data).fit("linear", comparator=Constant())
    assert "Pass n_folds=5" in flat(results)
    assert "without splitting" not in flat(
        model(data).fit("linear", comparator=Constant(), n_folds=2)
    )

"""The internal interface leaves users' subclasses free."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from proxcse import PMMR, Backend, Linear, Minimax, PaperPMMR, UnstableFitWarning, datasets
from proxcse.backends.solver import solver_for
from proxcse.fitting.backend_names import resolve
from proxcse.results import record_of

from helpers import Constant, assert_same, flat, model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.MisspecificationWarning")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("base", [PMMR, Minimax, Linear, PaperPMMR])
def test_a_subclass_keeps_its_parents_solver_and_sets_its_own_splitting(data, base):
    class Own(base):
        default_folds = 3
        default_repeats = 2

    analysis = record_of(model(data.head(150)).fit(Own(), comparator=False)).analysis
    found = analysis.method.backends["h1"], analysis.method.n_folds, len(analysis.fits[0].scores)
    assert found == (solver_for(base()).name, 3, 2)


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


def passing_on(base):
    class Own(base):
        def solve(self, equation, rng):
            return super().solve(equation, rng)

    return Own


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("base", "settings", "design", "options"),
    [
        (PMMR, {}, "observational", {}),
        (PMMR, {}, "randomized", {}),
        (PMMR, {}, "observational", {"n_folds": 2, "n_repeats": 1}),
        (Minimax, {}, "randomized", {"n_imputations": 2}),
        (Linear, {"treatment_link": "logit"}, "observational", {}),
        (PaperPMMR, {"cv_repeats": 1, "cv_folds": 2, "bandwidths": 2}, "observational", {}),
    ],
)
def test_a_subclass_that_only_calls_super_gives_the_same_numbers(base, settings, design, options):
    data = datasets.simulate(300, design, "strong", rng=5)
    # A skewed outcome brings the links in.
    data["Y"] = np.exp(data["Y"] / 2).mask((data.index < 9) & ("n_imputations" in options))
    built = model(data, design=design, groups=data.index // 3)
    parent, child = (built.fit(each(**settings), **options) for each in (base, passing_on(base)))
    for view in (
        lambda fit: fit.summary_frame(),
        lambda fit: fit.comparator.summary_frame(),
        lambda fit: fit.identification,
        lambda fit: fit.agreement.table,
        lambda fit: fit.other_estimands,
        lambda fit: fit.diagnostics.bridge_fit,
        lambda fit: fit.sensitivity("proxy", [0.5]).table,
    ):
        pd.testing.assert_frame_equal(view(child), view(parent), check_exact=True)


class OtherPredictor(PMMR):
    def solve(self, equation, rng):
        fitted = super().solve(equation, rng)
        return lambda inputs: fitted(inputs)


class OtherEquation(PMMR):
    def solve(self, equation, rng):
        return super().solve(replace(equation, target=equation.target.clip(-2, 2)), rng)


class EditedCopy(PMMR):
    def solve(self, equation, rng):
        edited = pickle.loads(pickle.dumps(copy.deepcopy(equation)))
        object.__setattr__(edited, "target", edited.target.clip(-2, 2))
        return super().solve(edited, rng)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_edited_copy_of_an_equation_is_the_one_that_is_solved(data):
    edited, replaced = (
        model(data).fit(each, comparator=False, n_repeats=1)
        for each in (EditedCopy(), OtherEquation())
    )
    pd.testing.assert_series_equal(edited.params, replaced.params)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_change_in_the_comparator_or_a_resample_leaves_the_estimate_alone(data):
    class ChangesResamples(PMMR):
        def solve(self, equation, rng):
            fitted = super().solve(equation, rng)
            return fitted if equation.groups is None else lambda inputs: fitted(inputs)

    plain = model(data).fit(comparator=False).params
    for options in ({"comparator": OtherPredictor(), "n_repeats": 1}, {"n_bootstrap": 2}):
        pd.testing.assert_series_equal(model(data).fit(ChangesResamples(), **options).params, plain)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("backend", [OtherPredictor(), OtherEquation()])
def test_a_subclass_that_changes_the_fit_is_split_like_a_users_own(data, backend):
    results = model(data).fit(backend, comparator=False, n_repeats=1)
    method = record_of(results).analysis.method
    assert (method.n_folds, method.needs_splitting) == (5, (type(backend).__name__,))
    assert results.identification["se"].isna().tolist() == [True, True, True, False]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("backend", [PMMR(), Linear("logit")])
@pytest.mark.parametrize("design", ["observational", "randomized"])
def test_a_predictor_gives_the_values_that_the_fit_reads(backend, design):
    class Delegating(Backend):
        def solve(self, equation, rng):
            return backend.solve(equation, rng)

    data = datasets.simulate(400, design, "strong", rng=5)
    built = model(data.assign(Y=np.exp(data["Y"] / 2)), design=design)
    own, delegated = (
        built.fit(each, n_folds=1, adjust=False, comparator=False)
        for each in (backend, Delegating())
    )
    pd.testing.assert_frame_equal(delegated.bridges, own.bridges, rtol=1e-6)

"""Parallel runs, threads, progress and interruptions."""

import io
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

from proxcse import PMMR, Backend, Linear, WeakProxyWarning, datasets
from proxcse.adaptive import nystrom
from proxcse.adaptive.nystrom import KernelFeatures
from proxcse.backends import ensemble
from proxcse.fitting import schedule, workers

from helpers import assert_same, model

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MisspecificationWarning", "ignore::proxcse.UnstableFitWarning"
)


def linear_with(action):
    """Return a backend that calls ``action`` before each solve, and can be sent anywhere."""

    class Hooked(Backend):
        default_folds = 1

        def solve(self, equation, rng):
            action()
            return Linear().solve(equation, rng)

    return Hooked()


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_workers_give_the_serial_numbers(data):
    data.loc[:20, "Y"] = np.nan
    built = model(data, missing="impute")
    options = {"n_folds": 2, "n_repeats": 2, "n_imputations": 2, "n_bootstrap": 2}
    serial = built.fit(comparator="linear", **options)
    for pool in ("loky", "threading", "multiprocessing"):
        with joblib.parallel_config(backend=pool):
            parallel = built.fit(comparator="linear", n_jobs=2, **options)
        assert_same(parallel, serial, 0)
        assert parallel.identification.equals(serial.identification), pool


@pytest.mark.parametrize("backend", ["pmmr", PMMR(adaptive=False, rank=10)], ids=["pmmr", "plain"])
def test_threads_share_a_large_fit_and_give_the_serial_numbers(backend, monkeypatch):
    def watched(self, *values):
        threads.add(threading.get_ident())
        return raw(self, *values)

    built, raw = model(datasets.simulate(1500, scenario="curved", rng=0)), KernelFeatures.raw
    monkeypatch.setattr(schedule, "LARGE_DATA", 1000)
    monkeypatch.setattr(nystrom, "_CACHED_CELLS", 0)
    monkeypatch.setattr(nystrom, "_CHUNK_ROWS", (250, 250))
    serial, threads = built.fit(backend, n_repeats=1), set()
    monkeypatch.setattr(KernelFeatures, "raw", watched)
    shared = built.fit(backend, n_repeats=1, n_jobs=2)
    assert len(threads) == 2
    assert_same(shared, serial, 0)
    assert_same(shared.comparator, serial.comparator, 0)


def test_warnings_from_worker_processes_arrive_once(data):
    backend = linear_with(lambda: warnings.warn("from a worker", UserWarning, stacklevel=1))
    with pytest.warns(UserWarning, match="from a worker") as caught:
        model(data).fit(backend, n_folds=2, n_repeats=3, n_jobs=2)
    assert [str(each.message) for each in caught].count("from a worker") == 1


def test_a_fit_leaves_the_process_alone_even_while_it_runs(data):
    def state():
        return list(warnings.filters), warnings.showwarning, sys.getrecursionlimit()

    def watched(values):
        seen.append(sys.getrecursionlimit())
        return values

    before, seen, during = state(), [], []
    built = model(data, "Y ~ A | W | Z | watched(X0_1)")
    built.fit(linear_with(lambda: during.append(state())), n_folds=2, n_repeats=1)
    assert set(seen) == {before[2]}
    assert during == [before] * len(during) != []


def test_the_ensemble_hides_convergence_warnings_and_restores_the_filters(data, monkeypatch):
    def fit_learner(*arguments):
        warnings.warn("from a learner", ConvergenceWarning, stacklevel=1)
        return lambda new: new[:, 0]

    monkeypatch.setattr(ensemble, "fit_learner", fit_learner)
    warnings.simplefilter("error", ConvergenceWarning)
    before = list(warnings.filters)
    x, rng = data[["W", "Z"]].to_numpy(), np.random.default_rng(0)
    ensemble.fit_stack(x, x.sum(axis=1), np.ones(len(x)), None, False, rng)
    assert warnings.filters == before


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_the_terms_of_imputations_are_chosen_by_the_workers(data, monkeypatch):
    def watched(by_key, n_jobs):
        rounds.append((next(iter(by_key.values())).function.__name__, n_jobs))
        return outcomes(by_key, 1)

    rounds, outcomes = [], workers._outcomes
    monkeypatch.setattr(workers, "_outcomes", watched)
    data.loc[:20, "Y"] = np.nan
    model(data, missing="impute").fit(n_imputations=2, n_jobs=2)
    assert rounds[-2:] == [("choose_terms", 2), ("fit_repeat", 2)]


def test_fits_in_threads_each_obey_the_filters_and_restore_blas(monkeypatch):
    weak = [model(datasets.simulate(300, scenario="weak", rng=1)) for _ in range(4)]
    monkeypatch.setattr(schedule, "LARGE_DATA", 1000)
    large = model(datasets.simulate(1050, "randomized", rng=0), design="randomized")

    def raises(built):
        with pytest.raises(WeakProxyWarning):
            built.fit(comparator=False)

    def blas():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    # From a thread that has ended, since threadpoolctl lets only a living setter change it.
    before = blas()
    with ThreadPoolExecutor(1) as setter:
        setter.submit(threadpool_limits, 2, "blas").result()
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(2) as threads:
            warnings.simplefilter("error", WeakProxyWarning)
            list(threads.map(raises, weak))
        large.fit("linear", n_jobs=2)
        assert set(blas()) == {2}
    finally:
        with ThreadPoolExecutor(1) as setter:
            setter.submit(threadpool_limits, max(before), "blas").result()


def test_errors_from_workers_keep_their_message(data):
    with pytest.raises(ValueError, match="bridge q0.*did not converge"):
        model(data.assign(X0_1=data["X0_1"] + 20 * data["A"])).fit(Linear("exp"), n_jobs=2)


def test_threads_are_limited_and_restored_even_after_an_interrupt(data, clean):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def interrupt():
        inside.append(threads())
        raise KeyboardInterrupt

    inside, built = [], model(data)
    with threadpool_limits(2):
        before, filters = threads(), list(warnings.filters)
        with pytest.raises(KeyboardInterrupt):
            built.fit(linear_with(interrupt))
        assert (inside, threads(), warnings.filters) == ([{1}], before, filters)
    assert_same(built.fit("linear"), clean, 0)


@pytest.mark.parametrize(
    ("terminal", "delay", "shown"), [(True, 0, True), (True, 60, False), (False, 0, False)]
)
def test_progress_shows_only_for_long_work_in_a_terminal(data, monkeypatch, terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(workers, "PROGRESS_DELAY", delay)
    model(data).fit("linear")
    assert ("proxcse" in stream.getvalue()) == shown


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_dask_gets_the_data_once(data, client, results, monkeypatch):
    sent, scatter = [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda value, **options: sent.append(value) or scatter(value, **options)
    )
    with joblib.parallel_config(backend="dask"):
        assert_same(model(data).fit(n_repeats=3, n_jobs=-1), results, 0)
    assert [type(value).__name__ for value in sent] == ["Sample"]


def test_dask_survives_a_lost_worker(data, client, tmp_path):
    """The first task runs where the data were sent, so the data are lost too."""
    main, marker = os.getpid(), tmp_path / "died"

    def die_once():
        if os.getpid() != main and not marker.exists():
            marker.touch()
            os._exit(1)

    options = {"n_folds": 3, "n_repeats": 6}
    with joblib.parallel_config(backend="dask"):
        results = model(data).fit(linear_with(die_once), n_jobs=-1, **options)
    assert marker.exists()
    assert_same(results, model(data).fit(linear_with(lambda: None), **options), 0)


def test_results_and_tolerated_errors_come_back_by_key():
    by_key = {text: workers.Task(int, (text,), tolerated=(ValueError,)) for text in ("7", "x", "5")}
    with joblib.parallel_config(backend="threading"):
        finished = workers.run_tasks(by_key, n_jobs=2, progress=False)
    assert finished.results == {"7": 7, "5": 5}
    assert list(finished.failures) == ["x"]
    with pytest.raises(TypeError):
        workers.run_tasks({0: workers.Task(int, (None,), (ValueError,))}, 1, False)

"""Work in several threads leaves the BLAS threads and the warning filters as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import wraps
from importlib import import_module
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import qsqr
from qsqr import studies
from qsqr.numerics.threads import few_threads

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 4)), columns=[*"yabc"])


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def elsewhere(function, *arguments):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *arguments).result()


@pytest.fixture
def two_threads():
    """Set by a thread that then ends, since threadpoolctl may obey only the one that set it."""
    limit = elsewhere(threadpool_limits, 2, "blas")
    assert blas_threads() == {2}
    yield
    elsewhere(limit.restore_original_limits)


@contextmanager
def paused_study():
    """A study that waits in another thread, in the midst of a replication, while this runs."""
    inside, go_on = threading.Event(), threading.Event()

    def pause(*_):
        inside.set()
        go_on.wait()

    with ThreadPoolExecutor(1) as thread:
        model = studies.Linear(200, 6, 1.0)
        study = thread.submit(studies.run, model, replications=1, progress=False, extra=pause)
        try:
            assert inside.wait(60)
            yield study
        finally:
            go_on.set()


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_fits_may_end_in_any_order(two_threads, order):
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b, ThreadPoolExecutor(1) as c:
        fits = [(a, few_threads(10**8)), (b, few_threads(100)), (c, few_threads(100))]
        for thread, fit in fits:
            thread.submit(fit.__enter__).result()
        assert 1 in blas_threads()
        for thread, fit in (fits[k] for k in order):
            thread.submit(fit.__exit__, None, None, None).result()
        assert blas_threads() == {2}


def test_a_pool_of_fits_gives_the_threads_back(two_threads):
    def fit(seed):
        return qsqr.fit(TABLE, "y", seed=seed).selected

    with ThreadPoolExecutor(4) as pool:
        for _ in range(3):
            found = list(pool.map(fit, range(8)))
            assert blas_threads() == {2}
    assert found == [fit(seed) for seed in range(8)]


def test_a_study_may_outlast_a_fit(two_threads):
    fit = few_threads(100)
    fit.__enter__()
    with paused_study():
        fit.__exit__(None, None, None)
    assert blas_threads() == {2}


def test_after_a_fit_another_thread_can_set_a_limit(two_threads):
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    qsqr.fit(TABLE, "y", seed=0)
    assert elsewhere(limited) == {1}


def test_a_study_does_not_take_the_warnings_of_another_thread():
    with paused_study() as study, pytest.raises(qsqr.QsqrWarning):  # an error in these tests
        qsqr.fit(TABLE, "y", tau=0.01, seed=0)
    assert not study.result().fits["warned"].any()


QUIET = {
    "run": ("qsqr", lambda: studies.run(studies.Linear(80, 6, 1.0), replications=1)),
    "subsample_study": (
        "qsqr",
        lambda: studies.subsample_study(TABLE, "y", 0.01, replications=1, settings="default"),
    ),
    "playground": ("qsqr.views.playground", lambda: qsqr.playground(samples=2, seed=71)),
}


@pytest.mark.parametrize("name", QUIET)
def test_quiet_fits_do_not_touch_the_filters(name, monkeypatch):
    (module, call), fit, seen = QUIET[name], qsqr.fit, []

    @wraps(fit)
    def watched(*arguments, **options):
        seen.append(list(warnings.filters))
        return fit(*arguments, **options)

    monkeypatch.setattr(import_module(module), "fit", watched)
    call()
    assert seen and all(filters == warnings.filters for filters in seen)

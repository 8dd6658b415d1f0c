"""Sparse input gives the dense answer, and stays sparse."""

import tracemalloc

import numpy as np
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import sparse

import qsqr

N = 400
EXTRAS = {
    "plain": {},
    "weights and clusters": {"weights": 1 + np.arange(N) % 4, "cluster": np.arange(N) // 2},
    "keep": {"keep": ["x1", "x9"], "tau": 0.3},
    "no intercept": {"intercept": False},
    "active": {"condition": "active", "weights": 1 + np.arange(N) % 4},
    "squared": {"loss": "squared"},
    "paper": {"variant": "paper", "lam": 0.1},
}


def problem(p):
    """Mostly zeros, with an empty column, a copy, a constant and a column far from zero."""
    rng = np.random.default_rng(p)
    X = rng.normal(1, 2, (N, p)) * (rng.random((N, p)) < 0.25)
    X[:, 4], X[:, 5], X[:, 6], X[:, 7] = 0, X[:, 0], 3, rng.normal(200, 1, N)
    return X, X[:, :3] @ [2, -1, 1] + X[:, 7] - 200 + rng.standard_normal(N)


def same(found, expected):
    assert found.dropped == expected.dropped
    assert found.warnings == expected.warnings
    assert_frame_equal(found.summary(), expected.summary(), rtol=1e-6, atol=1e-7)
    assert_series_equal(found.scales, expected.scales)


@pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")
@pytest.mark.parametrize("p", [20, 450])
@pytest.mark.parametrize(
    ("method", "extra"),
    [("selective", extra) for extra in EXTRAS]
    + [(m, e) for m in ("split", "naive", "polyhedral") for e in ("weights and clusters", "keep")],
)
def test_sparse_equals_dense(method, extra, p):
    (X, y), options = problem(p), {"seed": 1, "method": method} | EXTRAS[extra]
    found, expected = qsqr.fit(sparse.csr_array(X), y, **options), qsqr.fit(X, y, **options)
    assert "x0" in found.terms
    same(found, expected)
    assert_frame_equal(found.predict(sparse.csr_array(X[:4])), expected.predict(X[:4]))


@pytest.mark.parametrize(
    "form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_array]
)
def test_any_format_is_read_and_left_alone(form):
    X, y = problem(20)
    given = form(X)
    same(qsqr.fit(given, y, seed=1), qsqr.fit(X, y, seed=1))
    assert_series_equal(qsqr.select(given, y, seed=1).coef, qsqr.select(X, y, seed=1).coef)
    assert (given.toarray() == X).all()


def test_repeated_entries_are_summed():
    X, y = problem(20)
    whole = sparse.csr_array(X)
    halves = np.repeat(whole.data / 2, 2), np.repeat(whole.indices, 2), 2 * whole.indptr
    same(qsqr.fit(sparse.csr_array(halves, shape=X.shape), y, seed=1), qsqr.fit(X, y, seed=1))


@pytest.mark.parametrize(
    ("n", "p", "options"),
    [
        (10_000, 3000, {}),
        (3000, 10_000, {"weights": 1 + np.arange(3000) % 2, "cluster": np.arange(3000) // 2}),
        (10_000, 3000, {"condition": "active"}),
        (10_000, 3000, {"method": "split"}),
        (10_000, 3000, {"method": "polyhedral"}),
    ],
)
@pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")
def test_sparse_input_is_never_densified(n, p, options):
    """The dense matrix would take 240 MB, and a square one on its shorter side 72 MB."""
    rng = np.random.default_rng(0)
    noise = sparse.random_array((n, p - 2), density=0.004, rng=rng, format="csr")
    signal = rng.standard_normal((n, 2))
    X, y = sparse.hstack([signal, noise], format="csr"), signal.sum(axis=1) + rng.normal(size=n)
    tracemalloc.start()
    try:
        result = qsqr.fit(X, y, seed=1, lam=2.2 / n**0.5, progress=False, **options)
        estimates, peak = result.params, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert abs(estimates["x0"] - 1) < 0.2
    assert peak < 40e6

"""The short cuts for tall tables give the answer of the ordinary route."""

import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import qsqr
from qsqr.rows import sample, tall

N, P = 60_000, 16


def table(kind):
    rng = np.random.default_rng(7)
    X, e, options = rng.normal(size=(N, P)), rng.normal(size=N), {"tau": 0.7}
    if kind == "rare dummy and skewed column":
        X[:, 0], X[:, 1] = np.arange(N) % 1500 == 0, rng.lognormal(0, 1.5, N)
        options |= {"keep": [0], "tau": 0.2}
    elif kind == "uneven spread":
        e *= np.exp(X[:, 0] + 0.5 * X[:, 1])
    elif kind == "weights from 1 to 5,000":
        X[:, 0] = np.arange(N) % 10 == 0
        options |= {"weights": np.where(X[:, 0], 1.0, 5000.0), "keep": [0]}
    elif kind == "clusters":
        options["cluster"] = np.arange(N) // 20
        e += rng.normal(size=N // 20).repeat(20)
    elif kind == "means, with a group of tiny errors":
        X[:, 0] = np.arange(N) % 10 == 0
        X[X[:, 0] == 1, 1:], X[X[:, 0] == 0, 1] = 0.0, 0.0
        X[::10, 1] = rng.normal(size=N // 10)
        e[::10] *= 1e-4
        options = {"loss": "squared", "keep": [0, 1]}
    return X, X @ np.linspace(1, 0.1, P) + e, options


@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "rare dummy and skewed column",
        "uneven spread",
        "weights from 1 to 5,000",
        "clusters",
        "means, with a group of tiny errors",
    ],
)
def test_intervals_are_within_a_hundredth_of_their_length(kind, monkeypatch):
    X, y, options = table(kind)
    grams, original = [], tall.whole_gram
    monkeypatch.setattr(tall, "whole_gram", lambda *args: grams.append(1) or original(*args))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qsqr.QsqrWarning)
        quick = qsqr.fit(X, y, seed=1, **options).summary()
        assert grams
        monkeypatch.setattr(sample, "is_tall", lambda *_: False)
        plain = qsqr.fit(X, y, seed=1, **options).summary()
    assert list(quick.index) == list(plain.index)
    for end in ("lower", "upper"):
        assert ((quick[end] - plain[end]).abs() < 0.01 * (plain["upper"] - plain["lower"])).all()


def test_a_fit_leaves_the_threads_as_it_found_them():
    X, y, _ = table("plain")
    with threadpool_limits(2):
        before = [pool["num_threads"] for pool in threadpool_info()]
        qsqr.fit(X[:500], y[:500], seed=1)
        assert [pool["num_threads"] for pool in threadpool_info()] == before

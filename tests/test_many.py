"""A sample and passes give the answer of the route that holds every row's residual."""

import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import qsqr
from qsqr.method.loss import QuantileLoss
from qsqr.rows import many, partitions

N, P = 40_000, 8


def table(kind):
    rng = np.random.default_rng(7)
    X, e, options = rng.normal(size=(N, P)), rng.normal(size=N), {"tau": 0.7}
    slopes = np.array([1, 0.5, 0.2, 0.1, 0.03, 0.02, 0.01, 0])
    ward = rng.integers(30, size=N)
    for part in kind.split(", "):
        match part:
            case "a rare dummy and a skewed column":
                X[:, 0], X[:, 1] = np.arange(N) % 500 == 0, rng.lognormal(0, 1, N)
            case "uneven spread":
                e *= np.exp(0.6 * X[:, 0])
            case "weights":
                options["weights"] = rng.uniform(0.2, 3, N)
            case "clusters":
                options["cluster"], X[:, 3] = ward, rng.normal(size=30)[ward]
                e += rng.normal(size=30)[ward] / 5
            case "strata":
                options["strata"] = ward % 5
            case "a time stamp":
                X[:, 2] += 1e11
            case "a cubic in years":
                X[:, :3] = rng.uniform(2000, 2015, (N, 1)) ** [1, 2, 3]
                slopes[:3], options["keep"] = [0.1, 0, 0], [0, 1, 2]
            case "redundant columns":
                X[:, 5], X[:, 6], X[:, 7] = X[:, 0], 0.0, 3.0
            case "huge units":
                X[:, 1], slopes[1] = X[:, 1] * 1e120, 1e-120
            case "two populations":
                e, options["tau"] = e + 300 * (rng.random(N) < 0.35), 0.4
            case _:
                options |= OPTIONS[part]
    return X, X @ slopes + e, options


OPTIONS = {
    "plain": {},
    "the mean": {"loss": "squared", "tau": 0.5},
    "whole terms": {"groups": [0, 0, 1, 1, 2, 2, 3, 3]},
    "scad": {"penalty": "scad"},
    "tuned": {"lam": "tuned"},
    "shared levels": {"tau": [0.3, 0.6], "shared": True},
    "the full model": {"target": "full"},
    "no intercept": {"intercept": False},
    "a text seed": {"seed": "wards"},
    "an effect": {"of": [0, 3], "tau": [0.3, 0.6]},
}
KINDS = [
    *OPTIONS,
    "a rare dummy and a skewed column",
    "uneven spread, weights",
    "clusters, weights",
    "clusters, strata, whole terms",
    "clusters, shared levels",
    "clusters, an effect",
    "clusters, the mean",
    "a time stamp",
    "a cubic in years, redundant columns",
    "huge units",
    "two populations",
]


@pytest.fixture
def passes(monkeypatch):
    """Send small tables by passes, with a fifth of their rows in the sample, and count them."""
    taken, total = [], partitions.InMemory.total
    monkeypatch.setattr(many, "FEWEST_ROWS", 0)
    monkeypatch.setattr(many, "sample_size", lambda n, _: n // 5)
    monkeypatch.setattr(
        partitions.InMemory, "total", lambda *a, **k: taken.append(1) or total(*a, **k)
    )
    return taken


def fitted(X, y, options):
    with warnings.catch_warnings(action="ignore", category=qsqr.QsqrWarning):
        if "of" in options:
            return qsqr.effect(X, y, **options)
        return qsqr.fit(X, y, **{"seed": 1} | options)


@pytest.mark.parametrize("kind", KINDS)
def test_limits_are_within_a_fiftieth_of_the_length(kind, passes, monkeypatch):
    problem = table(kind)
    passed = fitted(*problem)
    assert passes
    monkeypatch.setattr(many, "FEWEST_ROWS", np.inf)
    direct = fitted(*problem)
    ours, exact = passed.summary(), direct.summary()
    assert list(ours.index) == list(exact.index)
    assert [w.kind for w in passed.warnings] == [w.kind for w in direct.warnings]
    gaps = (ours[["lower", "upper"]] - exact[["lower", "upper"]]).abs().max(axis=1)
    # A tuned λ has near ties in its criterion, where 0.05% of a Hessian moves the line's edges.
    assert (gaps / (exact["upper"] - exact["lower"])).max() < (0.1 if kind == "tuned" else 0.02)
    if np.ndim(problem[2]["tau"]):
        assert passed.test_equal("x0").p_value.item() == pytest.approx(
            direct.test_equal("x0").p_value.item(), abs=0.05
        )


@pytest.mark.parametrize("seed", range(4))
def test_few_rows_under_the_kernel_select_the_same_terms(seed, passes, monkeypatch):
    """At the 1st percentile of a strong signal the loss is nearly a broken line."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(12_000, 12))
    y = X[:, :6] @ rng.normal(0, 30, 6) + rng.normal(size=12_000)
    found = qsqr.select(X, y, tau=0.01, seed=seed)
    monkeypatch.setattr(many, "FEWEST_ROWS", np.inf)
    exact = qsqr.select(X, y, tau=0.01, seed=seed)
    assert passes and found.selected == exact.selected
    assert np.abs(found.coef - exact.coef).max() < 0.02 * 0.034  # of a standard error


def test_a_plain_fit_takes_few_passes(passes):
    fitted(*table("plain"))
    assert len(passes) <= 8


def test_a_dummy_of_three_ones_is_named_as_with_all_the_rows(passes):
    X, y, _ = table("plain")
    X[:, 7] = np.isin(np.arange(N), [5, 20_001, 39_999])
    with pytest.warns(qsqr.QsqrWarning, match="Too few rows inform 'x7': only 3 differ"):
        qsqr.fit(X, y, keep=[7], seed=1)
    assert passes


def test_the_selection_solves_the_problem_on_all_the_rows(passes):
    X, y, _ = table("plain")
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    found = qsqr.select(X, y, tau=0.7, randomization=0)
    loss = QuantileLoss(0.7, found.tuning["bandwidth"])
    coef, lam = found.coef.to_numpy(), found.tuning["lam"]
    gradient = loss.score(y - coef[0] - X @ coef[1:]) @ X / N
    excess = np.where(coef[1:], np.abs(gradient + lam * np.sign(coef[1:])), np.abs(gradient) - lam)
    assert passes and excess.max() < 0.002 * np.sqrt(0.21 / N)


@pytest.mark.parametrize(
    "options", [{"absorb": np.arange(N) % 7}, {"limits": (None, 3.0)}, {"method": "split"}]
)
def test_what_passes_cannot_serve_is_fitted_directly(options, passes):
    X, y, _ = table("plain")
    assert "x0" in fitted(X, y, options).selected and not passes


def test_a_fit_leaves_the_threads_as_it_found_them():
    X, y, _ = table("plain")
    with threadpool_limits(2):
        before = [pool["num_threads"] for pool in threadpool_info()]
        qsqr.fit(X[:500], y[:500], seed=1)
        assert [pool["num_threads"] for pool in threadpool_info()] == before

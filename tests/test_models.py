"""Populations: their targets against independent routes, their samples, and bad input."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from qsqr import QsqrError, QsqrWarning
from qsqr.studies import Clustered, Informative, Linear, Sample, Simulated, Table, paper_model

TERM_SETS = [
    ["Intercept"],
    ["x3", "Intercept", "x0", "x6"],
    ["Intercept", "x1", "x5"],
    ["Intercept", "x0", "x1", "x2", "x3", "x4", "x5"],
    ["x0", "x1", "x4"],
    ["x2", "x6"],
]
MODELS = {
    f"{k}-{c}": paper_model(k, c, n=400_000, p=7) for k in range(1, 8) for c in (0.1, 1.0)
} | {
    "t2": Linear(400_000, 7, 0.5, tau=0.1, errors="t2"),
    "cauchy": Linear(400_000, 7, 0.5, tau=0.9, errors="cauchy", correlation=-0.4),
    "lognormal": Linear(400_000, 7, 0.5, tau=0.1, errors="lognormal", intercept=3, scale=2),
    "clustered": Clustered(400_000, 7, 0.5, tau=0.7, size=4),
    "informative": Informative(400_000, 7, 0.5, tau=0.7),
}


def columns(X, terms):
    X = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X).add_prefix("x")
    return X.assign(Intercept=1.0)[terms].to_numpy(float)


def check_loss(residual, tau, weights=1.0):
    return np.sum(weights * residual * (tau - (residual < 0)))


def simplex(A, y, tau, weights=None):
    n, q = A.shape
    w = np.ones(n) if weights is None else weights
    found = optimize.linprog(
        np.concatenate([np.zeros(q), tau * w, (1 - tau) * w]),
        A_eq=sparse.hstack([A, sparse.eye(n), -sparse.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * q + [(0, None)] * (2 * n),
    )
    assert found.success
    return found.x[:q]


@pytest.mark.parametrize("name", MODELS)
def test_the_score_of_a_very_large_sample_vanishes_at_the_target(name):
    """The loss is convex, so the target is the point where the expected score is zero."""
    model = MODELS[name]
    X, y, weights, cluster = model.sample(np.random.default_rng(0))
    everything = np.vstack([X.T, np.ones(len(y))])

    def largest_z(A, b):
        scores = A * ((y < b @ A) - model.tau) * (1.0 if weights is None else weights)
        if cluster is not None:
            scores = np.array([np.bincount(cluster, score) for score in scores])
        return np.abs(scores.sum(axis=1) / np.linalg.norm(scores, axis=1)).max()

    for terms in TERM_SETS:
        A = everything[[-1 if term == "Intercept" else int(term[1:]) for term in terms]]
        target = model.target(terms).to_numpy()
        assert largest_z(A, target) < 4.3, terms  # 340 such scores: 0.6% for any to pass 4.3
        if "Intercept" in terms:  # without one, the loss can be nearly flat
            assert largest_z(A, target + 0.1) > 4.3, terms


@pytest.mark.parametrize("errors", ["normal", "lognormal"])
def test_mean_targets_match_least_squares(errors):
    model = Linear(400_000, 7, 0.5, tau=0.8, errors=errors, intercept=1, scale=0.5)
    X, y, *_ = model.sample(np.random.default_rng(0))
    for terms in (TERM_SETS[1], TERM_SETS[4]):
        A = columns(X, terms)
        b, squares, *_ = np.linalg.lstsq(A, y)
        se = np.sqrt(squares / len(y) * np.linalg.inv(A.T @ A).diagonal())
        assert (np.abs(model.mean_target(terms) - b) < 4 * se).all()


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "age": rng.normal(30, 5, 300),
            "race": rng.choice(["a", "b", "rare"], 300, p=[0.6, 0.38, 0.02]),
            "w": rng.uniform(0.2, 5, 300),
            "family": rng.integers(0, 90, 300),
        }
    )
    return table.assign(y=table.age + 3 * (table.race == "b") + rng.standard_t(3, 300) * table.w)


@pytest.mark.parametrize(
    ("tau", "kind"),
    list(itertools.product([0.01, 0.5, 0.9], ["heavy", "ties", "outlier", "weighted", "exact"])),
)
def test_a_tables_target_has_the_loss_of_the_linear_program(tau, kind):
    rng = np.random.default_rng(1)
    X = np.column_stack([rng.random((400, 4)) < [0.5, 0.1, 0.02, 0.01], rng.normal(size=(400, 2))])
    y = X.sum(axis=1) + (0 if kind == "exact" else rng.standard_cauchy(400))
    y = np.maximum(y.round(), 0) if kind == "ties" else y
    y[0] += 1e7 * (kind == "outlier")
    weights = rng.lognormal(0, 2, 400) if kind == "weighted" else np.ones(400)
    for terms in (["Intercept", "x0", "x1", "x2", "x3"], ["x5", "Intercept", "x4", "x2"], ["x1"]):
        A, b = columns(X, terms), Table(X, y, 50, tau, weights=weights).target(terms).to_numpy()
        best = simplex(A, y, tau, weights)
        ours, theirs = (check_loss(y - A @ c, tau, weights) for c in (b, best))
        assert ours <= theirs + 1e-5


def test_a_tables_target_follows_its_units_and_the_order_of_terms(frame):
    terms = ["Intercept", "age", "race[T.b]", "w"]
    target = Table(frame, "y", 50, 0.31).target(terms)
    rescaled = Table(frame.assign(y=frame.y * 1e-9, age=frame.age * 1e9), "y", 50, 0.31)
    assert_allclose(rescaled.target(terms[::-1])[terms] * [1e9, 1e18, 1e9, 1e9], target, rtol=1e-6)
    assert rescaled.target([]).empty


def test_weighted_targets_match_repeated_rows(frame):
    counts, terms = np.arange(300) % 3 + 1, ["Intercept", "age", "w"]
    weighted = Table(frame, "y", 50, 0.31, weights=counts)
    repeated = Table(frame.loc[frame.index.repeat(counts)], "y", 50, 0.31)
    assert_allclose(weighted.target(terms), repeated.target(terms), rtol=1e-6)
    assert_allclose(weighted.mean_target(terms), repeated.mean_target(terms))
    least_squares = np.linalg.lstsq(columns(frame, terms), frame.y)[0]
    assert_allclose(Table(frame, "y", 50).mean_target(terms), least_squares)


def test_terms_are_the_same_in_every_sample(frame):
    table = Table(frame, "y ~ race + center(age)", 20, keep="race")
    samples = [table.sample(np.random.default_rng(k)).X for k in range(10)]
    assert all(tuple(X) == table.terms for X in samples)
    assert any(not X["race[T.rare]"].any() for X in samples)
    assert table.options == {"keep": ["race[T.b]", "race[T.rare]"]}
    assert Table(frame, "y ~ 0 + age", 20).options == {"intercept": False}


def test_a_header_is_never_a_formula(frame):
    table = Table(frame.rename(columns={"y": "w ~ age"}), "w ~ age", 20)
    assert set(table.sample(np.random.default_rng(0)).y) <= set(frame.y)


@pytest.mark.parametrize("cluster", [None, "family"])
def test_every_row_is_equally_likely(frame, cluster):
    table = Table(frame.assign(y=np.arange(300.0)), "y", 100, cluster=cluster, weights="w")
    rng = np.random.default_rng(0)
    samples = [table.sample(rng) for _ in range(600)]
    counts = np.bincount(np.concatenate([sample.y for sample in samples]).astype(int))
    assert np.abs(counts - 200).max() < 4.5 * np.sqrt(200)
    X, y, weights, labels = samples[0]
    rows = frame.iloc[y.astype(int)]
    assert_allclose(X.age, rows.age)
    assert_allclose(weights, rows.w / frame.w.mean())
    if cluster:
        for _, drawn in rows.groupby(labels):
            assert drawn.index.equals(frame.index[frame.family == drawn.family.iloc[0]])


@pytest.mark.parametrize("cluster", [None, "family"])
def test_without_replacement_no_row_repeats(frame, cluster):
    table = Table(frame, "y", 300, cluster=cluster, replace=False)
    assert sorted(table.sample(np.random.default_rng(0)).y) == sorted(frame.y)


def test_a_table_is_a_copy_and_reports_dropped_rows(frame):
    X, y = frame[["age", "w"]].to_numpy(copy=True), frame.y.to_numpy(copy=True)
    table = Table(X, y, 50)
    before = table.describe()
    X[0], y[0] = 0, np.nan
    assert table.describe() == before
    with pytest.warns(QsqrWarning, match="1 of 300 rows"):
        assert Table(X, y, 50).describe() != before


def test_a_generator_finds_the_exact_targets_of_a_weighted_model():
    model, terms = Informative(500, 7, 0.5, tau=0.7), TERM_SETS[1]
    simulated = Simulated(model.sample, model.tau, active=model.active)
    assert_allclose(simulated.target(terms), model.target(terms), atol=0.04)  # se is under 0.01
    assert isinstance(simulated.sample(np.random.default_rng(0)), Sample)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda f: Table(f, "y", 0), "n must be"),
        (lambda f: Table(f, "y", 50, tau=90), "tau must be"),
        (lambda f: Table(f, "why", 50), "'why'"),
        (lambda f: Table(f, "y", 301, replace=False), "300 complete rows"),
        (lambda f: Table(f, "y", 50, active=["height"]), "no 'height'"),
        (lambda f: Table(f, "y", 50).target(["race"]), "no 'race'"),
        (lambda f: Table(f.assign(one=1), "y", 50).target(["Intercept", "one"]), "'one' is a"),
        (lambda f: Simulated(f), "must be a function"),
        (lambda f: Simulated(lambda rng: f), "must return"),
        (lambda f: Simulated(lambda rng: (f[["age"]], f.y)), "same y twice"),
        (lambda f: paper_model(8, 1), "Models 1 to 7"),
        (lambda f: Linear(50, 3, 1), "p must be"),
        (lambda f: Linear(50, 9, 1, errors="cauchy").mean_target(["x0"]), "no mean"),
    ],
)
def test_bad_populations_are_refused(frame, make, message):
    with pytest.raises(QsqrError, match=message):
        make(frame)

"""Changes that must not matter, and `select` against the optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import qsqr

METHODS = ["selective", "split", "naive", "polyhedral"]
SETTINGS = [
    *({"method": method, "tau": 0.3} for method in METHODS),
    {"condition": "active"},
    {"loss": "squared"},
    {"keep": ["x2", "x7"], "kernel": "epanechnikov"},
    {"weights": 1 + np.arange(300) % 3, "cluster": np.arange(300) // 2},
]
VALUES = ["estimate", "lower", "upper", "refit"]

rng = np.random.default_rng(0)
X = rng.standard_normal((300, 12)) + 0.5 * rng.standard_normal((300, 1))
X[:, 3] = X[:, 3] > 0.5
y = 1 + X[:, :4] @ [1, -0.5, 0.3, 1] + rng.standard_t(4, 300)


def fit(X=X, y=y, **options):
    return qsqr.fit(X, y, **{"seed": 1} | options)


def same(found, expected, tolerance=1e-6):
    assert_frame_equal(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("options", [*SETTINGS, {"intercept": False}], ids=lambda o: "-".join(o))
def test_units(options):
    expected = fit(**options).summary()
    mixed = np.logspace(-9, 9, 12)
    for of_y, of_X in [(1e-9, np.full(12, 1e9)), (1e9, np.full(12, 1e-9)), (1000, mixed)]:
        found = fit(X * of_X, y * of_y, **options).summary()
        units = [of_y / (1 if t == "Intercept" else of_X[int(t[1:])]) for t in found.index]
        found[VALUES] = found[VALUES].div(units, axis=0)
        same(found, expected)


@pytest.mark.parametrize("options", SETTINGS, ids=lambda o: "-".join(o))
@pytest.mark.parametrize(("shift", "tolerance"), [(1e3, 1e-6), (1e9, 1e-4)])
def test_shifts(options, shift, tolerance):
    """Adding 1e9 rounds the data themselves at about 1e-7, hence the wider tolerance."""
    plain, moves = fit(**options), shift * np.linspace(-1, 1, 12)
    moved = fit(X + moves, y + shift, **options)
    same(moved.summary()[1:], plain.summary()[1:], tolerance)
    same(moved.predict(X[:5] + moves) - shift, plain.predict(X[:5]), tolerance)


def test_given_bandwidths_are_in_the_units_of_y():
    plain = fit(bandwidth=0.5, refit_bandwidth=0.3, lam=0.05)
    grams = fit(y=1000 * y, bandwidth=500, refit_bandwidth=300, lam=0.05)
    same(grams.conf_int() / 1000, plain.conf_int())


@pytest.mark.parametrize("options", SETTINGS[:6], ids=lambda o: "-".join(o))
def test_the_reported_tuning_replays_the_selection(options):
    first = qsqr.select(X, y, seed=1, **options)
    tuning = {name: first.tuning[name] for name in ("lam", "bandwidth") if name in first.tuning}
    assert_allclose(qsqr.select(X, y, seed=1, **options, **tuning).coef, first.coef, atol=1e-7)
    assert first.selected == fit(**options).selected


@pytest.mark.parametrize("variant", ["calibrated", "paper"])
@pytest.mark.parametrize("method", METHODS)
def test_weights_and_clusters_that_say_nothing(method, variant):
    options = {"method": method, "variant": variant}
    plain = fit(**options).summary()
    same(fit(weights=np.full(300, 7.0), **options).summary(), plain)
    same(fit(cluster=np.arange(300), **options).summary(), plain)
    same(fit(cluster=[f"id{299 - k}" for k in range(300)], **options).summary(), plain)
    weights = np.random.default_rng(1).uniform(1, 3, 300)
    weighted = fit(weights=weights, **options).summary()
    assert not weighted.equals(plain)
    for factor in (1e-9, 1e9):
        same(fit(weights=factor * weights, **options).summary(), weighted)


def test_the_order_of_rows_and_columns_does_not_matter_given_the_noise():
    rng = np.random.default_rng(2)
    rows, columns, omega = rng.permutation(300), rng.permutation(12), rng.normal(0, 0.02, 13)
    plain = fit(omega=omega).summary()
    shuffled = fit(X[rows][:, columns], y[rows], omega=omega[np.append(0, columns + 1)]).summary()
    shuffled = shuffled.rename({f"x{new}": f"x{old}" for new, old in enumerate(columns)})
    same(shuffled.loc[plain.index], plain)


@pytest.mark.parametrize("method", ["selective", "polyhedral"])
def test_the_upper_tail_mirrors_the_lower(method):
    omega = np.random.default_rng(3).normal(0, 0.02, 13)
    up, down = ({"omega": sign * omega} if method == "selective" else {} for sign in (1, -1))
    upper = fit(tau=0.8, method=method, **up).summary()
    lower = fit(y=-y, tau=0.2, method=method, **down).summary()
    assert_allclose(-lower[["estimate", "upper", "lower", "refit"]], upper[VALUES], atol=1e-6)
    assert_allclose(lower.p_value, upper.p_value, atol=1e-6)


def test_seeds():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = qsqr.fit(X, y), qsqr.fit(X, y, seed=np.random.default_rng(0))
    for result in (first, second):
        assert fit(seed=result.seed).summary().equals(result.summary())
    assert not fit(seed=1).summary().equals(fit(seed=2).summary())
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


KERNEL_CDFS = {
    "gaussian": stats.norm.cdf,
    "logistic": stats.logistic.cdf,
    "laplacian": stats.laplace.cdf,
    "uniform": stats.uniform(-1, 2).cdf,
    "epanechnikov": stats.beta(2, 2, -1, 2).cdf,
    "triangular": stats.triang(0.5, -1, 2).cdf,
}


@pytest.mark.parametrize("variant", ["calibrated", "paper"])
@pytest.mark.parametrize("p", [12, 400])
@pytest.mark.parametrize("kernel", [*KERNEL_CDFS, "squared"])
def test_select_meets_the_optimality_conditions(kernel, p, variant):
    rng = np.random.default_rng(4)
    wide = np.column_stack([X, rng.normal(1, 2, (300, p - 12))])
    weights, omega = rng.uniform(0.5, 2, 300), rng.normal(0, 0.01, p + 1)
    loss = {"loss": kernel} if kernel == "squared" else {"kernel": kernel, "tau": 0.7}
    given = {"lam": 0.05, "bandwidth": 0.1, "omega": omega, "weights": weights, "keep": ["x5"]}
    chosen = qsqr.select(wide, y, variant=variant, **given, **loss)

    coef, weights = chosen.coef.to_numpy(), weights / weights.sum()
    residual = y - coef[0] - wide @ coef[1:]
    score = -residual if kernel == "squared" else KERNEL_CDFS[kernel](-residual / 0.1) - 0.7
    penalty = np.full(p + 1, 0.05)
    penalty[6] = 0
    if variant == "calibrated":
        wide, penalty[0] = wide - weights @ wide, 0
        wide /= np.sqrt(weights @ wide**2)
    gradient = (weights * score) @ np.column_stack([np.ones(300), wide]) - omega
    active = coef != 0
    assert 3 < active.sum() < p
    assert np.abs(gradient + penalty * np.sign(coef))[active].max() < 1e-8
    assert (np.abs(gradient) - penalty)[~active].max() < 1e-8
    assert chosen.violation < 1e-8
    assert chosen.selected == chosen.coef.index[active & (penalty > 0)].tolist()

"""target="full": no seed, no order, the full model's coefficients, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import qsqr
from qsqr.studies import Linear

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")


def table(n, p=40, seed=0):
    rng = np.random.default_rng(seed)
    X, y, *_ = Linear(n, p, 0.3).sample(rng)
    data = pd.DataFrame(X).add_prefix("x").assign(f=pd.Categorical(rng.integers(3, size=n)))
    data = data.assign(w=np.exp(rng.normal(size=n) / 2), g=rng.integers(n // 4, size=n))
    return data.assign(y=y + 0.6 * (data["f"] == 1), copy=-2 * data["x1"])


FEW, MANY = table(300), table(1200)
both_routes = pytest.mark.parametrize("data", [FEW, MANY], ids=["double selection", "full refit"])


def full(data, **options):
    unused = [name for name in ("w", "g") if name not in options.values()]
    return qsqr.fit(data.drop(columns=unused), "y", target="full", **options)


@both_routes
@pytest.mark.parametrize(
    "options", [{}, {"weights": "w", "cluster": "g"}, {"groups": "terms", "penalty": "mcp"}]
)
def test_neither_order_nor_seed_changes_anything(data, options):
    plain = full(data, **options)
    shuffled = full(data.sample(frac=1, random_state=1).iloc[:, ::-1], seed=5, **options)
    pd.testing.assert_frame_equal(shuffled.summary().loc[plain.terms], plain.summary(), rtol=1e-9)
    assert set(shuffled.terms) == set(plain.terms) and shuffled.dropped == plain.dropped
    assert plain.seed is None and shuffled.seed is None
    assert "no seed" in repr(plain) and "seed = 5 is unused" in " ".join(repr(shuffled).split())


def test_the_result_says_how_it_refitted():
    few, many = full(FEW), full(MANY)
    assert "by double selection" in repr(few) and "from a refit on them all" in repr(many)
    assert {*many.terms, *many.controls, "Intercept"} == set(many.target_terms)
    assert len(few.controls) < 10 and few.target_terms == many.target_terms
    assert type(few) is qsqr.Result and few.target == "full" and not few.warnings
    assert pickle.loads(pickle.dumps(few)).summary().equals(few.summary())


def test_it_selects_as_the_lasso_without_noise_and_refits_as_least_squares():
    X, y = MANY.filter(regex="^x"), MANY["y"]
    res = qsqr.fit(X, y, loss="squared", target="full")
    assert res.selected == qsqr.select(X, y, loss="squared", randomization=0).selected
    exact = pd.Series(np.linalg.lstsq(X.assign(one=1), y)[0][:-1], X.columns)
    assert_allclose(res.summary()["refit"], exact[res.terms], atol=1e-8)
    same = qsqr.fit(sparse.csr_array(X), y.to_numpy(), loss="squared", target="full")
    assert_allclose(same.summary(), res.summary(), atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"penalty": "scad"}, {"groups": np.arange(8) // 2}])
def test_the_real_rule_drops_a_term_at_the_edge_of_its_gap(options):
    """Moving y along a column's own residual moves only that coefficient of the full model."""
    X, y, *_ = Linear(400, 8, 0.15).sample(np.random.default_rng(2))
    options = options | {"loss": "squared", "sigma": 1.0, "target": "full"}
    res, A = qsqr.fit(X, y, **options), np.column_stack([np.ones(400), X])
    moves = res.pivots().se[:, None] * res.pivots().edges
    gaps = [(res.terms[j], moves[j, k]) for j, k in np.argwhere(np.abs(moves) < 1)]
    assert len(gaps) >= 2  # a group whose other column is strong has no gap
    for term, move in gaps[:4]:
        own = np.linalg.pinv(A)[1 + int(term[1:])]
        near = [y + (move + step) * own / (own @ own) for step in (-0.002, 0.002)]
        assert sum(term in qsqr.select(X, moved, **options).selected for moved in near) == 1


def test_pivots_of_noise_terms_are_uniform_and_ordinary_ones_are_not():
    population, rng = Linear(300, 60, 0.0, 0.7, correlation=0.3), np.random.default_rng(3)
    fits = [
        qsqr.fit(*population.sample(rng)[:2], tau=0.7, lam=0.04, target="full") for _ in range(25)
    ]
    pivots = [res.pivots() for res in fits if res.terms]
    ours = np.concatenate([each.cdf(np.array(0.0)) for each in pivots])
    plain = np.concatenate([each.ordinary().cdf(np.array(0.0)) for each in pivots])
    assert stats.kstest(ours, "uniform").pvalue > 0.001 > stats.kstest(plain, "uniform").pvalue
    assert all(np.isfinite(res.conf_int(1e-6)).all(axis=None) for res in fits)


@both_routes
def test_a_term_that_the_others_reproduce_is_left_out(data):
    rare = np.arange(len(data)) < 8
    levels = pd.get_dummies(np.where(rare, "c", np.where(data["x9"] > 0, "a", "b")), dtype=float)
    data = data.join(levels).assign(y=data["y"] + 9 * rare)
    with pytest.warns(qsqr.QsqrWarning, match="other candidates reproduce .*'c'"):
        res = full(data, lam=0.02)
    assert "c" in res.dropped and not {"a", "b", "c"} & set(res.terms) and "x2" in res.terms


def test_a_main_effect_is_that_beside_an_interaction_that_was_not_selected():
    data = MANY.assign(x20=MANY["x20"] + 3)
    call = {"X": "y ~ x0 * x20 + x2", "data": data, "loss": "squared", "groups": "terms"}
    res = qsqr.fit(**call, target="full", lam=0.15)
    everything = qsqr.fit(**call, keep=["x0 * x20", "x2"], method="naive").summary()["refit"]
    assert res.selected == ["x0", "x2"]
    assert_allclose(res.summary()["refit"], everything[res.terms], rtol=1e-7)


def test_a_curve_needs_all_the_terms_of_its_variable():
    call = {"X": "y ~ x0 + I(x0**2) + x1 + x2", "data": MANY, "target": "full", "lam": 0.05}
    for tau in (0.5, [0.4, 0.6]):
        with pytest.raises(qsqr.QsqrError, match=r"'I\(x0 \*\* 2\)' was not selected"):
            qsqr.fit(**call, tau=tau).curve("x0")
    res = qsqr.fit(**call, keep="I(x0**2)")
    expected = res.contrast({"x0": 2, "I(x0 ** 2)": 4})
    assert_allclose(res.curve("x0", at=2, reference=0), expected.iloc[:, :4])


def test_it_warns_when_a_few_controls_do_not_suffice():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(150, 200)) + 0.3 * rng.normal(size=(150, 1))
    res = qsqr.fit(X, X.sum(axis=1) + rng.normal(size=150), target="full")
    assert res.marks.str.contains("many controls").all()


def test_nothing_selected_is_a_result():
    for res in (full(FEW, lam=5), full(FEW, lam=5, tau=[0.3, 0.6], shared=True)):
        assert res.summary(adjust="holm").empty and res.anova().empty
        assert "Nothing was selected" in repr(res)


def test_what_it_cannot_cover_is_refused():
    with pytest.raises(qsqr.QsqrError, match="cannot go with a prediction"):
        full(FEW, tau=[0.3, 0.6]).predict(FEW)
    with pytest.raises(qsqr.QsqrError, match="target must be one of 'selected', 'full'"):
        qsqr.fit(FEW, "y", target="all")

"""Contrasts, predictions, tests of other hypotheses, several levels, weights and clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats
from statsmodels.regression.linear_model import WLS
from statsmodels.stats.multitest import multipletests
from statsmodels.tools.tools import add_constant

import qsqr
from qsqr import QsqrError, QsqrWarning, pivot

METHODS = ["selective", "split", "naive", "polyhedral"]

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.normal(2, 1, (600, 8)), columns=list("abcdefgh"))
TABLE["site"] = rng.choice(["east", "north", "west"], 600)
TABLE["y"] = TABLE.eval("a - b + 0.2 * c + 0.15 * d + 2 * (site == 'west')") + rng.normal(size=600)


def fit(table=TABLE, formula="y ~ .", **options):
    return qsqr.fit(formula, data=table, **{"seed": 1} | options)


@pytest.fixture(scope="module", params=METHODS)
def result(request):
    return fit(method=request.param, keep=["h"])


def test_a_contrast_of_one_term_is_its_row(result):
    summary = result.summary(0.1)
    for term in result.terms:
        assert_allclose(result.contrast({term: 1}, 0.1), summary.loc[[term]], rtol=1e-7)
    flipped = result.contrast({"a": -10}, 0.1)[["estimate", "upper", "lower", "refit"]] / -10
    assert_allclose(flipped, summary.loc[["a"]].drop(columns="p_value"), rtol=1e-7)


@pytest.mark.parametrize("method", ["selective", "polyhedral"])
def test_a_contrast_is_a_coefficient_in_another_basis(method):
    """With columns g and g + h in place of g and h, the first coefficient is that of g minus h's.

    The noise is carried to the new basis with them, so that both fits solve the same problem.
    """
    numeric, change = TABLE.drop(columns="site"), np.eye(9)
    change[8, 7] = 1
    omega = np.random.default_rng(1).normal(0, 0.02, 9)
    shared = {"keep": ["g", "h"], "standardize": False, "lam": 0.05, "bandwidth": 0.7}
    shared |= {"method": method, "refit_bandwidth": 0.4}
    old, new = (
        {"omega": A @ omega, "randomization": 0.2 * A @ A.T} if method == "selective" else {}
        for A in (np.eye(9), change)
    )
    other = fit(numeric.assign(h=numeric.g + numeric.h), **shared, **new)
    expected = other.summary().loc[["g"]]
    result = fit(numeric, **shared, **old)
    found, length = result.contrast({"g": 1, "h": -1}), np.ptp(expected[["lower", "upper"]])
    assert_allclose(found, expected, atol=0.03 * length)  # a contrast's curve is interpolated

    c = np.array([(term == "g") - (term == "h") for term in result.terms], dtype=float)
    ours, theirs = result._level.inference.pivots(c[None]), other.pivots("g")
    b = theirs.refit + theirs.se * np.linspace(-3, 3, 7)
    assert_allclose(replace(ours, bend=None).cdf(b), replace(theirs, bend=None).cdf(b), atol=1e-6)


@pytest.mark.parametrize("weights", [{}, {"a": 0}, {"z": 1}, {"a": np.nan}, {"a": "1"}, [1, -1]])
def test_bad_contrasts(weights):
    with pytest.raises(QsqrError):
        fit().contrast(weights)


def test_estimates_and_ends_solve_the_pivot(result):
    for term, row in result.summary(0.1).loc[["Intercept", "a", "b", "h"]].iterrows():
        for level, found in [(0.95, row.lower), (0.5, row.estimate), (0.05, row.upper)]:
            root = optimize.brentq(lambda b, t=term, u=level: pivot(result, t, b) - u, -50, 50)
            assert found == pytest.approx(root, abs=1e-7)


def test_one_sided_intervals_and_tests(result):
    both = result.summary(0.2)
    greater, less = (result.summary(0.1, alternative=side) for side in ("greater", "less"))
    assert_allclose(greater.lower, both.lower, rtol=1e-7)
    assert_allclose(less.upper, both.upper, rtol=1e-7)
    assert (greater.upper == np.inf).all() and (less.lower == -np.inf).all()
    assert_allclose(less.p_value, [pivot(result, term, 0) for term in result.terms], rtol=1e-7)
    assert_allclose(greater.p_value + less.p_value, 1)
    assert_allclose(both.p_value, 2 * np.minimum(greater.p_value, less.p_value))
    assert greater.p_value["a"] < 1e-3 and less.p_value["b"] < 1e-3


def test_an_end_of_the_interval_as_the_null_has_p_value_alpha(result):
    ends = result.conf_int(0.1)
    for end, side in [("lower", "greater"), ("upper", "less")]:
        null = ends[end][np.isfinite(ends[end])]
        assert_allclose(result.summary(null=null).p_value[null.index], 0.1, rtol=1e-6)
        one_sided = result.summary(null=dict(null), alternative=side)
        assert_allclose(one_sided.p_value[null.index], 0.05, rtol=1e-6)
    assert result.summary(null=1).p_value["a"] == result.summary(null={"a": 1}).p_value["a"]
    end = result.contrast({"a": 1, "b": 1}, 0.1).lower.item()
    assert result.contrast({"a": 1, "b": 1}, null=end).p_value.item() == pytest.approx(0.1)


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("by", "fdr_by")])
def test_adjusted_p_values_match_statsmodels(result, ours, theirs):
    raw, adjusted = result.summary(), result.summary(adjust=ours)
    expected = raw.p_value.copy()
    expected[result.selected] = multipletests(raw.p_value[result.selected], method=theirs)[1]
    assert_allclose(adjusted.p_value, expected)
    assert_allclose(adjusted.p_raw, raw.p_value)
    assert_frame_equal(adjusted[["lower", "upper"]], raw[["lower", "upper"]])


@pytest.mark.parametrize(
    "options",
    [{"alpha": 95}, {"alpha": 0}, {"alternative": "up"}, {"adjust": "bh"}, {"null": {"z": 1}}],
)
def test_bad_summaries(options):
    with pytest.raises(QsqrError):
        fit().summary(**options)


def test_a_prediction_is_the_contrast_of_its_row(result):
    rows = TABLE.drop(columns="y").iloc[[7, 3, 11, 20], ::-1].assign(site=["west", "east"] * 2)
    found = result.predict(rows, 0.1)
    assert found.index.tolist() == [7, 3, 11, 20]
    for label, row in rows.iterrows():
        weights = {
            term: float(row.site in term) if "site" in term else row.get(term, 1.0)
            for term in result.terms
        }
        assert_allclose(found.loc[[label]], result.contrast(weights, 0.1)[found.columns], rtol=1e-7)
    assert_frame_equal(result.predict(rows[:1], 0.1), found[:1])
    assert result.predict(rows[:0]).shape == (0, 3)


def test_predictions_leave_a_share_tau_below_them():
    below = np.mean(TABLE.y < fit(tau=0.2).predict(TABLE).estimate)
    assert abs(below - 0.2) < 3 * np.sqrt(0.2 * 0.8 / 600)


def test_new_rows_that_cannot_be_predicted(result):
    with pytest.raises(QsqrError, match="'south'"):
        result.predict(TABLE[:2].assign(site=["west", "south"]))
    with pytest.raises(QsqrError, match="'a'"):
        result.predict(TABLE[:2].drop(columns="a"))
    with pytest.raises(QsqrError, match="'a'"):
        result.predict(TABLE[:2].assign(a=np.nan))


def test_several_levels_are_separate_fits_with_their_own_noise():
    process = fit(tau=[0.75, 0.25, 0.5])
    summary = process.summary(0.1, adjust="holm")
    assert process.taus == (0.25, 0.5, 0.75)
    assert summary.index.names == ["tau", "term"]
    assert len({process[tau].seed for tau in process}) == 3
    for tau in process:
        alone = fit(tau=tau, seed=process[tau].seed)
        assert_frame_equal(summary.loc[tau], alone.summary(0.1, adjust="holm"))
        assert_frame_equal(process.predict(TABLE[:2]).loc[tau], alone.predict(TABLE[:2]))
        assert_frame_equal(process.contrast({"a": 2}).loc[tau], alone.contrast({"a": 2}))
    assert_frame_equal(fit(tau=[0.5, 0.9])[0.5].summary(), process[0.5].summary())
    with pytest.raises(QsqrError, match="no fit at tau"):
        process[0.3]


@pytest.mark.parametrize("clustered", [False, True])
def test_weighted_least_squares_matches_statsmodels(clustered):
    X, weights = TABLE[list("abcd")], np.random.default_rng(1).uniform(0.5, 4, 600)
    cluster = np.arange(600) % 100 if clustered else None
    options = {"loss": "squared", "method": "naive", "variant": "paper", "lam": 0}
    ours = qsqr.fit(X, TABLE.y, weights=weights, cluster=cluster, **options).summary()
    model = WLS(TABLE.y, add_constant(X), weights)
    how = {"groups": cluster, "use_correction": False}
    theirs = model.fit(cov_type="cluster", cov_kwds=how) if clustered else model.fit(cov_type="HC0")
    assert_allclose(ours[["lower", "upper"]], theirs.conf_int(), atol=1e-7)
    assert_allclose(ours.p_value, theirs.pvalues, atol=1e-7)


def test_a_whole_weight_selects_as_repeated_rows_do():
    counts = 1 + np.arange(600) % 3
    options = {"lam": 0.04, "bandwidth": 0.3, "randomization": 0, "tau": 0.3}
    weighted = qsqr.select(TABLE, "y", weights=counts, **options)
    repeated = qsqr.select(TABLE.loc[TABLE.index.repeat(counts)], "y", **options)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-7)


def test_copies_of_a_row_in_its_cluster_add_no_information():
    options = {"variant": "paper", "method": "naive", "lam": 0.04, "bandwidth": 0.4}
    copies = TABLE.assign(id=TABLE.index).loc[TABLE.index.repeat(3)]
    assert_frame_equal(fit(copies, cluster="id", **options).summary(), fit(**options).summary())


def test_few_clusters_warn():
    with pytest.warns(QsqrWarning, match="only 10 clusters"):
        fit(cluster=np.arange(600) % 10)


def test_the_pivot_for_squared_loss_is_uniform_with_thirty_rows():
    """One pivot from each replication, so that they are independent."""
    rng, pivots = np.random.default_rng(0), []
    X = rng.standard_normal((30, 10)) + rng.standard_normal((30, 1))
    mean = 1 + 0.5 * X[:, 0] - 0.4 * X[:, 1] + 0.3 * X[:, 2] ** 2
    for seed in range(400):
        y = mean + rng.normal(0, 2, 30)
        result = qsqr.fit(X, y, loss="squared", sigma=2, seed=seed)
        if result.selected:
            target = np.linalg.lstsq(result.design(X), mean)[0][-1]
            pivots.append(pivot(result, result.terms[-1], target))
    assert len(pivots) > 200
    assert stats.kstest(pivots, "uniform").pvalue > 0.001

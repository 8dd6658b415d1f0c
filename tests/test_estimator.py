"""The scikit-learn estimator: its conventions, and its agreement with `qsqr.fit`."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, QuantileRegressor
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import qsqr
from qsqr import QsqrError, QsqrWarning, SelectiveQuantileRegressor
from qsqr.api.estimator import EXPECTED_FAILED_CHECKS

toy_data = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::qsqr.QsqrWarning")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 8)), rng.permutation(600), list("abcdefgh"))
    return X, (3 + 2 * X["b"] - X["e"] + rng.normal(size=600)).rename("y")


@toy_data
def test_only_the_named_checks_fail():
    outcomes = estimator_checks.check_estimator(
        SelectiveQuantileRegressor(), on_fail=None, on_skip=None
    )
    failed = {o["check_name"]: o["exception"] for o in outcomes if o["status"] == "failed"}
    assert failed.keys() == EXPECTED_FAILED_CHECKS.keys(), failed
    assert sum(o["status"] == "passed" for o in outcomes) > 50


@toy_data
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
    ],
)
def test_checks_that_check_estimator_leaves_out(check):
    getattr(estimator_checks, check)("estimator", SelectiveQuantileRegressor(keep=[0]))


def test_parameters_mirror_fit():
    about_rows = {"X", "y", "data", "weights", "cluster", "absorb", "missing"}
    about_rows |= {"strata", "replicates", "subset", "imputation", "limits"}
    given = dict(inspect.signature(qsqr.fit).parameters)
    del given["shared"]  # the estimator has one level of tau
    expected = {name: p.default for name, p in given.items() if name not in about_rows}
    assert SelectiveQuantileRegressor().get_params() == expected | {"random_state": None}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tau": 0.2, "keep": ["a"], "holdout": 0.5, "kernel": "logistic"},
        {"method": "split"},
        {"intercept": False},
        {"variant": "paper"},
        {"loss": "squared"},
    ],
)
def test_agrees_with_fit(data, options):
    X, y = data
    rows = np.random.default_rng(1)
    w, mothers = pd.Series(rows.uniform(1, 3, 600), X.index), np.arange(600) // 2
    model = SelectiveQuantileRegressor(random_state=5, **options).fit(X, y, w, cluster=mothers)
    res = qsqr.fit(X, y, seed=5, weights=w, cluster=mothers, **options)
    pd.testing.assert_frame_equal(
        model.summary(0.1, adjust="holm"), res.summary(0.1, adjust="holm")
    )
    pd.testing.assert_frame_equal(model.predict_interval(X.head()), res.predict(X.head()))
    np.testing.assert_allclose(model.predict(X), res.design(X) @ res.summary()["refit"])
    assert list(model.get_feature_names_out()) == [t for t in res.terms if t != "Intercept"]
    np.testing.assert_array_equal(model.get_support(), model.coef_ != 0)
    assert model.result_.response == "y"


def test_coefficients_are_the_unpenalised_refit(data):
    X, y = data
    mean = SelectiveQuantileRegressor(loss="squared", seed=1).fit(X, y)
    plain = LinearRegression().fit(mean.transform(X), y)
    np.testing.assert_allclose(mean.coef_[mean.support_], plain.coef_)
    assert mean.intercept_ == pytest.approx(plain.intercept_)

    model = SelectiveQuantileRegressor(0.25, seed=1).fit(X, y)
    exact = QuantileRegressor(quantile=0.25, alpha=0).fit(model.transform(X), y)
    gap = np.append(model.intercept_ - exact.intercept_, model.coef_[model.support_] - exact.coef_)
    assert (np.abs(gap) < model.result_.pivots().se).all()  # they differ only by the smoothing


def test_predictions_ignore_where_features_are_centred(data):
    X, y = data
    model = SelectiveQuantileRegressor(seed=1)
    shifted = clone(model).fit(X + 2000, y).predict(X + 2000)
    np.testing.assert_allclose(shifted, model.fit(X, y).predict(X), atol=1e-6)


def test_seeds(data):
    def summary(**options):
        return SelectiveQuantileRegressor(**options).fit(*data).summary()

    assert summary(seed=3).equals(summary(random_state=3))
    assert summary(seed=3, random_state=4).equals(summary(seed=3))
    assert not summary(seed=3).equals(summary(seed=4))
    for state in (None, np.random.RandomState(0)):
        model = SelectiveQuantileRegressor(random_state=state).fit(*data)
        assert model.summary().equals(summary(seed=model.result_.seed))
        assert model.result_.seed != model.fit(*data).result_.seed


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_equals_dense(data, container):
    X, y = data[0].clip(lower=0).to_numpy(), data[1].to_numpy()
    dense = SelectiveQuantileRegressor(seed=1).fit(X, y)
    model = clone(dense).fit(container(X), y)
    pd.testing.assert_frame_equal(model.summary(), dense.summary(), atol=1e-6)
    np.testing.assert_allclose(model.predict(container(X)), dense.predict(X), atol=1e-6)
    intervals = model.predict_interval(container(X[:3]))
    pd.testing.assert_frame_equal(intervals, dense.predict_interval(X[:3]), atol=1e-6)
    assert sparse.issparse(model.transform(container(X)))


def test_awkward_columns_keep_their_places(data):
    X, y = data
    X = X.assign(a=1.0, c=X["b"]).rename(columns={"e": "Intercept", "b": "x0"})
    with pytest.warns(QsqrWarning, match="'Intercept' is taken"):
        model = SelectiveQuantileRegressor(seed=1, keep=[7]).fit(X, y)
    assert {"x0", "Intercept", "h"} <= set(model.get_feature_names_out())
    assert not model.get_support()[[0, 2]].any()
    found = [model.intercept_, *model.coef_[[1, 4]]]
    assert (np.abs(np.subtract(found, [3, 2, -1])) < 4 * np.sqrt(np.pi / 2 / 600)).all()


def test_nothing_selected(data):
    X, y = data
    model = SelectiveQuantileRegressor(seed=1, lam=10).fit(X, y)
    assert not model.get_support().any()
    assert np.mean(y < model.predict(X)) == pytest.approx(0.5, abs=0.02)
    empty = SelectiveQuantileRegressor(seed=1, lam=10, intercept=False).fit(X, y)
    assert empty.summary().empty and not empty.predict(X).any()


def test_pipeline_clone_and_pickle(data):
    X, y = data
    mothers, model = np.arange(600) // 2, SelectiveQuantileRegressor(seed=1)
    pipeline = make_pipeline(StandardScaler(), clone(model)).set_output(transform="pandas")
    pipeline.fit(X, y, selectivequantileregressor__groups=mothers)
    copy = pickle.loads(pickle.dumps(pipeline))
    model.fit(X, y, cluster=mothers)
    np.testing.assert_allclose(copy.predict(X), model.predict(X), atol=1e-6)
    p_values = [m.summary()["p_value"].drop("Intercept") for m in (copy[-1], model)]
    pd.testing.assert_series_equal(*p_values, atol=1e-6)

    chain = make_pipeline(SelectiveQuantileRegressor(seed=1), LinearRegression()).fit(X, y)
    assert chain[-1].n_features_in_ == len(chain[0].result_.selected)
    assert chain.score(X, y) > 0.75  # 5/6 in the population


@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize(
    ("requests", "passed", "clusters"),
    [
        ({"cluster": True}, ["groups", "cluster"], "in 150 clusters"),
        ({"cluster": "groups"}, ["groups"], "in 75 clusters"),
        ({"groups": True}, ["groups"], "in 75 clusters"),
        ({}, ["groups"], None),  # as without routing, they are for the splitter alone
    ],
)
def test_metadata_routing_brings_the_clusters(data, requests, passed, clusters, in_pipeline):
    labels = {"groups": np.arange(600) // 4, "cluster": np.arange(600) // 2}
    with sklearn.config_context(enable_metadata_routing=True):
        model = SelectiveQuantileRegressor(seed=1).set_fit_request(**requests)
        model = make_pipeline(StandardScaler(), model) if in_pipeline else model
        params = {name: labels[name] for name in passed}
        found = cross_validate(model, *data, cv=GroupKFold(2), params=params, return_estimator=True)
    for fitted in found["estimator"]:
        report = str((fitted[-1] if in_pipeline else fitted).result_)
        assert clusters in report if clusters else "clusters" not in report


def test_rows_pair_by_position_with_a_warning(data):
    X, y = data
    model = SelectiveQuantileRegressor(seed=1)
    with pytest.warns(QsqrWarning, match="paired by position"):
        model.fit(X, y.reset_index(drop=True))
    assert model.summary().equals(clone(model).fit(X, y).summary())


def test_an_exact_fit_predicts_but_gives_no_inference(data):
    X = data[0].assign(h=0.1)
    with pytest.warns(QsqrWarning, match="reproduce y exactly"):
        model = SelectiveQuantileRegressor(seed=1, keep="a").fit(X, 1 + 2 * X["c"])
    np.testing.assert_allclose(model.predict(X), 1 + 2 * X["c"], atol=1e-10)
    assert model.result_ is None and list(model.get_feature_names_out()) == ["a", "c"]
    for method in (model.summary, lambda: model.predict_interval(X)):
        with pytest.raises(QsqrError, match="no intervals"):
            method()
    with pytest.raises(QsqrError, match="kernel must be"):
        model.set_params(kernel="box").fit(X, X["c"].to_numpy())


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({"tau": [0.1, 0.5]}, {}, "single tau"),
        ({"tau": 90}, {}, "write 0.9"),
        ({"keep": [8]}, {}, "from 0 to 7"),
        ({"keep": ["z"]}, {}, "'z' is not a column"),
        ({}, {"cluster": np.arange(600), "groups": np.arange(600)}, "Pass one"),
        ({}, {"cluster": np.arange(5)}, "lengths differ"),
        ({}, {"cluster": [None, *range(599)]}, "missing"),
        ({}, {"sample_weight": [np.nan] + [1] * 599}, "missing"),
        ({}, {"sample_weight": -np.ones(600)}, "negative"),
    ],
)
def test_a_refused_fit_says_why_and_leaves_nothing(data, options, rows, message):
    model = SelectiveQuantileRegressor(seed=1).fit(*data)
    with pytest.raises(QsqrError, match=message):
        model.set_params(**options).fit(*data, **rows)
    with pytest.raises(NotFittedError):
        model.summary()


def test_without_scikit_learn_the_error_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import qsqr; qsqr.SelectiveQuantileRegressor"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    last = done.stderr.splitlines()[-1]
    assert last.startswith("ImportError") and "'sklearn' extra" in last


def test_the_full_target_reports_the_full_model_and_predicts_from_the_selected(data):
    X, y = data
    model = SelectiveQuantileRegressor(target="full", loss="squared").fit(X, y)
    assert model.summary().equals(qsqr.fit(X, y, target="full", loss="squared").summary())
    assert list(model.get_feature_names_out()) == model.result_.terms
    plane = LinearRegression().fit(model.transform(X), y)
    np.testing.assert_allclose(model.predict(X), plane.predict(model.transform(X)))
    with pytest.raises(QsqrError, match="cannot go with a prediction"):
        model.quantile_conf_int(X)

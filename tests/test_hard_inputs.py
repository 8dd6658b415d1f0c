"""Inputs that crash, stall or mislead other software, taken all the way through `fit`."""

import tracemalloc
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import linprog

import qsqr
from qsqr import QsqrError, QsqrWarning
from qsqr.errors import UnboundedError

# Any warning that a test does not ask for fails it.
pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["selective", "split", "naive", "polyhedral"]
KERNELS = ["gaussian", "logistic", "laplacian", "uniform", "epanechnikov", "triangular"]


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    """LAPACK complains straight to the file descriptors, past Python's warnings."""
    yield
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(rng):
    X = pd.DataFrame(rng.standard_normal((400, 6)), columns=list("abcdef"))
    return X.assign(y=1 + X.a - X.b + rng.standard_normal(400))


def fit(table, **options):
    return qsqr.fit(table, "y", **{"seed": 1} | options)


def sound(result):
    """The summary, once it is known to be finite and in order."""
    summary = result.summary()
    bounded = summary.drop(columns=["lower", "upper"]) if result.method == "polyhedral" else summary
    assert np.isfinite(bounded.to_numpy()).all()
    assert ((summary.lower < summary.estimate) & (summary.estimate < summary.upper)).all()
    assert summary.p_value.between(0, 1).all()
    return summary


def assert_near(result, truth):
    """Each refit is within five of its standard errors of the truth."""
    sound(result)
    pivots = result.pivots(truth)
    assert (np.abs(pivots.refit - list(truth.values())) < 5 * pivots.se).all()


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_duplicated_columns_are_set_aside(table, method):
    result = fit(table.assign(k=0.1, zero=0.0, copy=table.a, mirror=3 - 2 * table.b), method=method)
    assert result.dropped == {
        "k": "constant",
        "zero": "constant",
        "copy": "duplicates 'a'",
        "mirror": "duplicates 'b'",
    }
    assert "'mirror'" in repr(result)
    assert_frame_equal(result.summary(), fit(table, method=method).summary(), rtol=1e-6)


def test_a_kept_column_outranks_its_copy(table):
    result = fit(table.assign(copy=table.a), keep=["copy"])
    assert result.dropped == {"a": "duplicates 'copy'"}
    assert_near(result, {"copy": 1})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["dummies", "cubic", "sum", "nearly a copy"])
def test_collinear_columns(table, rng, kind, method):
    level, year = rng.integers(4, size=400), rng.integers(1990, 2025, 400).astype(float)
    extra, effect = {
        "dummies": ({f"is{k}": level == k for k in range(4)}, 2.0 * level),
        "cubic": ({f"year{k}": year**k for k in (1, 2, 3)}, (year - 2000) / 10),
        "sum": ({"sum": table.c + table.d}, table.c + table.d),
        "nearly a copy": ({"near": table.c + 1e-7 * rng.standard_normal(400)}, table.c),
    }[kind]
    for seed in range(2):
        result = fit(table.assign(**extra, y=table.y + effect), method=method, seed=seed)
        assert_near(result, {"a": 1, "b": -1})


@pytest.mark.parametrize("method", METHODS)
def test_a_kept_cubic_in_calendar_years_agrees_with_the_centred_one(table, rng, method):
    year = rng.integers(1990, 2025, 400).astype(float)
    table = table.assign(y=table.y + ((year - 2007) / 12) ** 3)
    raw, centred = (
        fit(table.assign(t=t, t2=t**2, t3=t**3), keep=["t", "t2", "t3"], method=method)
        for t in (year, year - 2007)
    )
    assert_near(raw, {"t3": 12.0**-3, "a": 1})
    assert_near(centred, {"t3": 12.0**-3, "a": 1})
    assert abs(raw.pivots("t3").refit - centred.pivots("t3").refit) < centred.pivots("t3").se


def test_collinear_kept_columns_are_named(table):
    with pytest.raises(QsqrError, match="'a', 'b', 'sum' are collinear"):
        fit(table.assign(sum=table.a + table.b), keep=["a", "b", "c", "sum"])
    with pytest.raises(QsqrError, match=r"'up', 'down' are collinear"):
        fit(table.assign(up=table.c > 0, down=table.c <= 0), keep=["up", "down"])


@pytest.mark.parametrize("method", METHODS)
def test_far_more_columns_than_rows(rng, method):
    X = rng.standard_normal((150, 3000))
    result = qsqr.fit(X, 3 * X[:, 7] + rng.standard_normal(150), method=method, seed=1)
    assert_near(result, {"x7": 3})


@pytest.mark.parametrize(("method", "intercept"), list(product(METHODS, [True, False])))
def test_nothing_selected(table, method, intercept):
    result = fit(table, lam=5, method=method, intercept=intercept)
    assert result.selected == []
    assert sound(result).index.tolist() == result.terms == ["Intercept"] * intercept
    assert "Nothing was selected" in repr(result)
    assert "Nothing was selected" in result._repr_html_()
    assert len(result.summary(adjust="holm")) == len(result.summary(adjust="by")) == intercept
    assert_allclose(result.predict(table[:3]).estimate, result.params.sum())
    with pytest.raises(QsqrError, match="'a' was not selected"):
        qsqr.pivot(result, "a", 0)


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.8])
def test_an_intercept_alone_is_the_sample_quantile(rng, tau):
    y = rng.standard_normal(4000)
    result = qsqr.fit("y ~ 1", data={"y": y}, tau=tau, seed=1)
    quantile = np.quantile(y, tau)
    se = np.sqrt(tau * (1 - tau) / 4000 * 2 * np.pi * np.exp(quantile**2))
    assert result.terms == ["Intercept"]
    assert abs(result.params["Intercept"] - quantile) < se
    assert np.ptp(result.conf_int().to_numpy()) == pytest.approx(2 * 1.96 * se, rel=0.2)


@pytest.mark.parametrize(("method", "intercept"), list(product(METHODS, [True, False])))
def test_one_column(table, method, intercept):
    y = (table.y + table.b - 1).to_numpy()
    assert_near(qsqr.fit(table.a.to_numpy(), y, method=method, intercept=intercept), {"x0": 1})


def test_a_column_of_ones_can_stand_for_the_intercept(table):
    assert_near(fit(table.assign(one=1), intercept=False, keep=["one"]), {"one": 1, "a": 1})


@pytest.mark.parametrize("variant", ["calibrated", "paper"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loss", [*KERNELS, "squared"])
def test_every_kernel_method_variant_and_loss(table, loss, method, variant):
    options = {"loss": loss} if loss == "squared" else {"kernel": loss}
    result = fit(table, method=method, variant=variant, **options)
    assert_near(result, {"Intercept": 1, "a": 1, "b": -1})


def test_missing_values_are_dropped_with_a_warning(table):
    holed = table.assign(c=table.c.mask(table.index < 30), y=table.y.mask(table.index == 30))
    with pytest.warns(QsqrWarning, match="31.*'c'") as caught:
        result = fit(holed)
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert caught[0].filename == __file__
    assert result.n == 369
    assert_frame_equal(result.summary(), fit(table[31:]).summary())
    with pytest.raises(QsqrError, match="'c'"):
        fit(holed, missing="raise")


def test_too_few_complete_rows_name_the_column(table):
    with pytest.raises(QsqrError, match="'d'"):
        fit(table.assign(d=table.d.where(table.index < 4)))


@pytest.mark.parametrize("column", ["c", "y"])
def test_infinite_values_are_refused(table, column):
    table.loc[5, column] = -np.inf
    with pytest.raises(QsqrError, match=f"'{column}'.*infinite"):
        fit(table)


def test_dtypes_do_not_matter_and_inputs_are_not_modified(table):
    plain = (table * 64).round().assign(flag=(table.a + table.c > 0) * 1.0)
    kinds = {"a": "float32", "b": "Int64", "c": "Float64", "d": "int16", "y": int}
    for given in (plain.astype(kinds | {"flag": flag}) for flag in (bool, "boolean")):
        before = given.copy(deep=True)
        assert_frame_equal(fit(given).summary(), fit(plain).summary())
        assert_frame_equal(given, before)
    X, y = plain.drop(columns="y").to_numpy(), plain[["y"]].to_numpy()
    X.flags.writeable = y.flags.writeable = False
    for method in METHODS:
        found = qsqr.fit(X, y, seed=1, method=method).summary()
        assert_allclose(found, fit(plain, method=method).summary(), rtol=1e-7)


def test_text_categories_and_polars_agree(table, rng):
    polars = pytest.importorskip("polars")
    group = rng.choice(["p", "q", "r"], 400)
    table = table.assign(group=group, y=table.y + 2 * (group == "r"))
    expected = fit(table).summary()
    assert any(term.startswith("group") for term in expected.index)
    assert_frame_equal(fit(table.astype({"group": "category"})).summary(), expected)
    assert_frame_equal(fit(polars.DataFrame(table.to_dict("list"))).summary(), expected)


def test_indexes_that_disagree_are_refused(table):
    with pytest.raises(QsqrError, match="index"):
        qsqr.fit(table.drop(columns="y"), table.y[::-1])


def test_an_id_or_a_stray_word_is_named(table):
    with pytest.raises(QsqrError, match="'patient'"):
        fit(table.assign(patient=[f"P{k}" for k in range(400)]))
    with pytest.raises(QsqrError, match=r"'c'.*'refused'"):
        fit(table.assign(c=table.c.astype(object).mask(table.index == 9, "refused")))


@pytest.mark.parametrize("variant", ["calibrated", "paper"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["constant", "zeros", "counts", "binary", "exact"])
def test_ties_are_named(table, rng, kind, method, variant):
    y = {
        "constant": 2.5,
        "zeros": np.maximum(table.y - 1.5, 0),
        "counts": rng.poisson(np.exp(0.5 + 0.3 * table.a)),
        "binary": table.y > 1,
        "exact": 1 + 2 * table.a - table.b,
    }[kind]
    with pytest.warns(QsqrWarning) as said:  # an error will do as well as a warning
        try:
            fit(table.assign(y=y), method=method, variant=variant)
        except QsqrError as error:
            qsqr.errors.warn(str(error))
    assert any("ties" in str(warning.message) for warning in said)


def test_rounding_and_a_mass_far_from_the_quantile_are_fine(table):
    assert_near(fit(table.assign(y=(3000 + 400 * table.y).round())), {"a": 400})
    assert_near(fit(table.assign(y=np.maximum(table.y, -1.5)), tau=0.75), {"a": 1})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tau", [0.01, 0.99])
def test_a_thin_tail_warns(table, tau, method):
    with pytest.warns(QsqrWarning, match="Too few rows in the tail|say next to nothing"):
        sound(res := fit(table, tau=tau, method=method))
    assert res.marks.str.contains("thin tail").all()


def test_a_rare_dummy_is_named(table):
    rare = table.index < 4
    with pytest.warns(QsqrWarning, match="'rare': only 4"):
        sound(fit(table.assign(rare=rare, y=table.y + 5 * rare), keep=["rare"]))


@pytest.mark.parametrize("variant", ["calibrated", "paper"])
def test_a_term_that_hangs_on_one_row_or_cluster_is_named(table, variant):
    row, cluster = table.index.to_numpy(), table.index // 10
    with pytest.warns(QsqrWarning, match="One or two clusters all but decide 'treated'\\."):
        fit(table.assign(treated=cluster == 0), keep=["treated"], cluster=cluster, variant=variant)
    level = np.where(row == 0, "first", np.where(row % 2, "odd", "plain"))
    with pytest.warns(QsqrWarning, match="One or two rows all but decide .*odd.*plain"):
        fit(table.assign(level=level), keep=["Intercept", "level"], variant=variant)
    with pytest.warns(QsqrWarning, match="One or two rows all but decide 'c'\\."):
        fit(table.assign(c=table.c.mask(row == 0, 9999)), keep=["c"], variant=variant)
    treated = table.assign(treated=cluster < 10)
    assert not fit(treated, keep=["treated"], cluster=cluster, variant=variant).warnings


def test_a_kernel_that_misses_every_row_is_blamed(rng):
    y = np.repeat([-5, 5], 100) + rng.random(200)  # the median falls in a gap
    with pytest.raises(QsqrError, match="Too few rows lie under the triangular kernel"):
        qsqr.fit("y ~ 1", data={"y": y}, kernel="triangular", refit_bandwidth=0.1, method="naive")


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_units_whose_squares_overflow_are_refused(table, factor):
    with pytest.raises(QsqrError, match="Rescale"):
        fit(table.assign(y=table.y * factor))
    with pytest.raises(QsqrError, match="Rescale"):
        fit(table).contrast({"a": factor})


def test_an_intercept_that_was_not_selected_is_not_passed_off_as_estimated(table):
    shifted = table.assign(a=table.a + 5, y=table.y - 1)
    with pytest.warns(QsqrWarning, match="forced through zero"):
        result = fit(shifted, variant="paper", standardize=True, lam=0.15)
    assert "Intercept" in result.terms and "Intercept" not in result.selected


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("errors", ["normal", "standard_cauchy", "lognormal", "uniform"])
def test_ordinary_fits_do_not_warn(rng, errors, tau):
    for seed in range(3):
        X = np.column_stack([rng.standard_normal((500, 15)), rng.random((500, 5)) < 0.3])
        y = X[:, 0] - X[:, 1] + X[:, -1] + getattr(rng, errors)(size=500)
        assert qsqr.fit(X, y, tau=tau, seed=seed).warnings == ()


@pytest.mark.parametrize("outlier", [1e6, 1e12, 1e100])
def test_the_size_of_an_outlier_in_y_does_not_matter(table, outlier):
    wild, mild = (table.assign(y=table.y.mask(table.index == 3, v)) for v in (outlier, 100))
    assert_frame_equal(fit(wild).summary(), fit(mild).summary(), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 0}, "tau must be strictly between 0 and 1"),
        ({"tau": 1}, "tau must be strictly between 0 and 1"),
        ({"tau": 90}, "write 0.9"),
        ({"tau": np.nan}, "tau"),
        ({"tau": []}, "tau"),
        ({"tau": [0.5, 0.5]}, "tau"),
        ({"lam": -1}, "lam"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"refit_bandwidth": "wide"}, "refit_bandwidth"),
        ({"holdout": 1}, "holdout"),
        ({"kernel": "cosine"}, "kernel"),
        ({"method": "bootstrap"}, "method"),
        ({"seed": -1}, "seed"),
        ({"randomization": 0}, "positive definite"),
        ({"randomization": -1}, "positive definite"),
        ({"randomization": np.ones((7, 7))}, "positive definite"),
        ({"randomization": np.eye(7) + np.eye(7, k=1)}, "symmetric"),
        ({"randomization": np.eye(6)}, "7 terms"),
        ({"omega": np.zeros(6)}, "7 terms"),
        ({"omega": np.zeros(7), "method": "split"}, "omega"),
        ({"sigma": 1}, "sigma"),
        ({"loss": "squared", "tau": 0.9}, "tau"),
        ({"keep": ["g"]}, "'g'"),
        ({"weights": -np.ones(400)}, "weights"),
        ({"cluster": np.zeros(400)}, "cluster"),
    ],
)
def test_bad_settings_say_which(table, options, message):
    with pytest.raises(QsqrError, match=message):
        fit(table, **options)


def test_three_rows(table):
    with pytest.raises(QsqrError, match="too few rows: n = 3"):
        fit(table[:3])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lam", [0, 1e-4])
def test_a_penalty_that_lets_nearly_everything_in(rng, lam, method):
    X, y = rng.standard_normal((40, 60)), rng.standard_normal(40)
    with pytest.raises(QsqrError, match="Raise lam"):
        qsqr.fit(X, y, lam=lam, method=method, seed=1)


def test_an_unbounded_objective_is_redrawn_unless_omega_was_given(table):
    results = [fit(table, randomization=40, seed=seed) for seed in range(10)]
    assert any("redraws" in result.tuning for result in results)
    for result in results:
        sound(result)
    with pytest.raises(UnboundedError, match="omega"):
        fit(table, omega=[0, 0, 0, 5, 0, 0, 0])


def test_a_design_past_the_limit_is_refused_before_it_is_allocated(table):
    X, y = np.broadcast_to(np.float32(1), (100_000, 10_000)), np.arange(100_000.0)
    tracemalloc.start()
    try:
        with pytest.raises(QsqrError, match="max_cells"):
            qsqr.fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    with pytest.raises(QsqrError, match="max_cells"):
        fit(table, max_cells=1000)


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(
    ("file", "formula"),
    [
        ("natality2014_twins.csv", "dbwt ~ . - apgar10"),
        ("barro.csv", "y.net ~ ."),
        ("eyedata.csv", "y ~ ."),
    ],
)
def test_real_data_need_only_a_formula(shared, file, formula, tau):
    data = pd.read_csv(shared(file))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QsqrWarning)
        result = qsqr.fit(formula, data=data, tau=tau, seed=1)
    sound(result)
    assert result.selected or tau != 0.5
    if "twins" in file:
        assert result.dropped["dplural"] == "constant"
        assert result.conf_int().lower["combgest"] > 0
    rows = data.drop(columns="apgar10", errors="ignore").dropna()
    X, y = result.design(rows).to_numpy(), rows[result.response]
    dual = linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(tau - 1, tau))
    pivots = result.pivots()
    assert (np.abs(pivots.refit + dual.eqlin.marginals) < 2 * pivots.se).all()  # the exact fit


def test_a_kept_constant_does_not_shield_the_copy_beside_it():
    X = np.random.default_rng(0).normal(size=(200, 5))
    wider = np.column_stack([X, np.ones(200), X[:, 0]])
    y = X[:, 0] + np.random.default_rng(1).normal(size=200)
    result = qsqr.fit(wider, y, keep=["x5", "x0"], seed=1)
    assert result.dropped == {"x5": "constant", "x6": "duplicates 'x0'"}


@pytest.mark.parametrize(("sign", "tau", "word"), [(1, 0.9, "cap at 2"), (-1, 0.1, "floor at -2")])
def test_a_fit_that_reaches_a_pile_at_the_end_of_the_response(sign, tau, word):
    x, e = np.random.default_rng(0).normal(size=(2, 2000))
    y = sign * np.minimum(x + e, 2)
    with pytest.warns(QsqrWarning) as caught:
        qsqr.fit(x, y, keep=["x0"], tau=tau, seed=1)
    assert any(word in str(warning.message) for warning in caught)
    assert not qsqr.fit(x, y, keep=["x0"], tau=1 - tau, seed=1).warnings

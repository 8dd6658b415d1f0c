"""From what users hold to arrays. Expected matrices are built by hand or by pandas."""

import pickle
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from qsqr import QsqrError
from qsqr.data.design import build_design

N = 60
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "grams": RNG.integers(1500, 4000, N),
        "age": RNG.integers(18, 45, N),
        "bmi": RNG.integers(72, 160, N) / 4,
        "smokes": RNG.random(N) < 0.4,
        "pay": RNG.choice(["medicaid", "private", "self"], N),
    }
)
TERMS = ("age", "bmi", "smokes", "pay[T.private]", "pay[T.self]")
MATRIX = np.column_stack(
    [TABLE.age, TABLE.bmi, TABLE.smokes, TABLE.pay == "private", TABLE.pay == "self"]
)
Y = TABLE.grams.to_numpy(float)

# The three ways in: a frame, a formula of plain columns, and one that formulaic must evaluate.
ROUTES = {
    "frame": lambda table, **options: build_design(table, "grams", **options),
    "dot": lambda table, **options: build_design("grams ~ .", data=table, **options),
    "transform": lambda table, **options: build_design(
        "I(grams) ~ I(age) + (. - age)", data=table, **options
    ),
}


@pytest.fixture(params=ROUTES)
def design(request):
    return ROUTES[request.param]


def changed(column, rows, value, table=TABLE):
    cells = table[column].astype(object)
    cells.iloc[rows] = value
    return table.assign(**{column: cells.infer_objects()})


# Containers and dtypes

TYPED = {
    "plain": TABLE,
    "nullable": TABLE.convert_dtypes(),
    "arrow": TABLE.convert_dtypes(dtype_backend="pyarrow"),
    "objects": TABLE.astype(object),
    "narrow": TABLE.astype({"grams": "uint16", "age": "int8", "bmi": "float32"}),
    "categorical": TABLE.astype({"pay": "category"}),
    "unused level": TABLE.astype(
        {"pay": pd.CategoricalDtype(["a", "medicaid", "private", "self"])}
    ),
    "decimal": TABLE.assign(bmi=TABLE.bmi.map(Decimal)),
    "sparse column": TABLE.astype({"bmi": pd.SparseDtype(float)}),
    "repeated index": TABLE.set_axis(np.arange(N) // 2),
    "dict": TABLE.to_dict("list"),
    "records": TABLE.to_records(index=False),
    "polars": pl.DataFrame(TABLE.to_dict("list")),
    "polars categorical": pl.DataFrame(TABLE.to_dict("list")).cast({"pay": pl.Categorical}),
}


@pytest.mark.parametrize("kind", TYPED)
def test_every_kind_of_table_gives_the_same_design(design, kind):
    made = design(TYPED[kind])
    assert_array_equal(made.X, MATRIX)
    assert_array_equal(made.y, Y)
    assert made.encoder.terms[1:] == TERMS[1:] and made.notes == ()
    assert made.X.dtype == made.y.dtype == np.float64
    assert_array_equal(made.encoder.encode(TYPED[kind]), MATRIX)


@pytest.mark.parametrize(
    "form", [np.float32, np.asfortranarray, np.ndarray.tolist, sparse.coo_array, sparse.csc_matrix]
)
def test_every_kind_of_matrix(form):
    made = build_design(form(MATRIX), Y)
    assert_array_equal(sparse.csr_array(made.X).toarray(), MATRIX)
    assert made.encoder.terms == ("x0", "x1", "x2", "x3", "x4")
    assert sparse.issparse(made.X) == sparse.issparse(form(MATRIX))


@pytest.mark.parametrize("y", [Y[:, None], Y.astype(int), list(Y), TABLE[["grams"]], pl.Series(Y)])
def test_every_kind_of_response(y):
    assert_array_equal(build_design(MATRIX, y).y, Y, strict=True)


def test_inputs_are_never_modified(design):
    table = changed("bmi", [3], np.nan).assign(w=np.arange(N) % 4, family=np.arange(N) // 3)
    table["pay"] = pd.Categorical(table["pay"], ["none", "self", "private", "medicaid"])
    before = table.copy(deep=True)
    design(table, weights="w", cluster="family").encoder.encode(table[:3])
    assert_frame_equal(table, before)


def test_arrays_are_never_modified():
    X, y, w = np.where(MATRIX == 30, np.nan, MATRIX), Y.copy(), 1 + np.arange(N) / 2
    for array in (X, y, w):
        array.flags.writeable = False
    assert build_design(X, y, weights=w).rows_dropped == np.isnan(X).any(axis=1).sum() > 0
    doubled = sparse.csr_array((np.ones(2 * N), np.zeros(2 * N, int), 2 * np.arange(N + 1)))
    assert build_design(doubled, y).X.nnz == N and doubled.nnz == 2 * N


@pytest.mark.parametrize("argument", ["y", "weights", "cluster"])
def test_indexes_that_disagree_are_refused(argument):
    given = {"y": TABLE.grams, argument: TABLE.grams.sort_values()}
    with pytest.raises(QsqrError, match=f"indexes of X and {argument} disagree"):
        build_design(TABLE.drop(columns="grams"), **given)


def test_indexes_are_compared_in_formulas_and_beside_arrays():
    with pytest.raises(QsqrError, match="indexes of data and weights"):
        build_design("grams ~ age", data=TABLE, weights=TABLE.bmi[::-1])
    with pytest.raises(QsqrError, match="indexes of y and weights"):
        build_design(MATRIX, TABLE.grams, weights=TABLE.bmi[::-1])


# Missing and infinite values


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA])
def test_incomplete_rows_are_dropped_and_counted(design, blank):
    table = changed("grams", [0], blank, changed("pay", [1, 2, 3], blank))
    table = changed("age", [3, 4], blank, changed("smokes", [5], blank, table))
    made = design(table)
    assert_array_equal(made.X, MATRIX[6:])
    assert_array_equal(made.y, Y[6:])
    (note,) = made.notes
    assert made.rows_dropped == 6 and note.startswith("6 of 60 rows")
    assert "in 'pay' (3), 'age' (2)" in note
    with pytest.raises(QsqrError, match=r"'pay' \(3\).*missing='drop'"):
        design(table, missing="raise")


def test_missing_values_in_polars_masked_and_sparse_input():
    columns = {name: [None, *values[1:]] for name, values in TABLE.to_dict("list").items()}
    assert_array_equal(build_design(pl.DataFrame(columns), "grams").X, MATRIX[1:])
    masked = np.ma.masked_array(MATRIX, mask=np.arange(5 * N) == 1)
    assert_array_equal(build_design(masked, Y).X, MATRIX[1:])
    stored = sparse.csr_array(masked.filled(np.nan))
    assert_array_equal(build_design(stored, Y).X.toarray(), MATRIX[1:])


def test_a_level_found_only_in_dropped_rows_is_not_a_term(design):
    made = design(changed("age", [0], np.nan, changed("pay", [0], "charity")))
    assert_array_equal(made.X, MATRIX[1:])


@pytest.mark.parametrize("present", [0, 4])
def test_too_few_complete_rows_name_the_column(design, present):
    with pytest.raises(QsqrError, match=rf"'bmi' \({N - present}\).*leaves {present},"):
        design(changed("bmi", slice(present, None), np.nan))


@pytest.mark.parametrize("column", ["grams", "bmi", "w"])
@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_infinite_values_are_refused(design, column, value):
    with pytest.raises(QsqrError, match=f"{column}.* infinite|{column}.* is -inf"):
        design(changed(column, [7], value, TABLE.assign(w=1.0)), weights="w")


def test_an_infinite_value_in_a_matrix():
    X = MATRIX.copy()
    X[[7, 8], 2] = np.inf, -np.inf
    for form in (X, sparse.csr_array(X)):
        with pytest.raises(QsqrError, match="'x2' has an infinite value at position 7"):
            build_design(form, Y)


def test_weights_and_clusters_stay_with_their_rows(design):
    w, family = np.arange(N) % 5, np.repeat([f"f{k}" for k in range(N // 2)], 2)
    table = changed("family", [2], None, changed("bmi", [1], None, TABLE.assign(family=family)))
    made = design(table.assign(w=1000 * w), weights="w", cluster="family")
    used = (w > 0) & (np.arange(N) > 2)
    assert_array_equal(made.X, MATRIX[used])
    assert_allclose(made.weights, w[used] / w[used].mean())
    assert_array_equal(made.sampling.units, pd.factorize(family[used])[0])


# Columns that must not become predictors unnoticed

NOT_PREDICTORS = {
    "identifier": [f"P{k:04}" for k in range(N)],
    "30 different values": [f"mother {k // 2}" for k in range(N)],
    "text 'refused'": ["refused", *RNG.normal(size=N - 1)],
    "text 'about 3'": [*map(str, np.arange(N - 1) % 3), "about 3"],
    "text '12 kg'": ["12 kg", *map(str, range(N - 1))],
    "dates or times": pd.date_range("2014", periods=N),
    "holds dates": ["31/01/2014", "01/02/2014"] * (N // 2),
    "or times": pd.to_timedelta(np.arange(N) % 3, "D"),
    "complex": np.arange(N) * 1j,
    "one number or word": [[k] for k in range(N)],
}


@pytest.mark.parametrize("message", NOT_PREDICTORS)
def test_a_doubtful_column_is_named(design, message):
    with pytest.raises(QsqrError, match=f"'extra'.*{message}"):
        design(TABLE.assign(extra=NOT_PREDICTORS[message]))


def test_a_doubtful_column_that_is_left_out_does_no_harm():
    table = TABLE.assign(id=NOT_PREDICTORS["identifier"], born=NOT_PREDICTORS["dates or times"])
    assert_array_equal(build_design("grams ~ . - id - born", data=table).X, MATRIX)


def test_a_stray_word_in_the_response(design):
    with pytest.raises(QsqrError, match=r"'grams'.*'heavy'"):
        design(changed("grams", [9], "heavy"))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("k", np.arange(N)),
        ("k", np.arange(N, 0, -1)),
        ("Unnamed: 0", np.arange(N) * 3),
        ("patient_id", 1000 + 7 * RNG.permutation(N)),
        ("Row", RNG.permutation(N)),
    ],
)
def test_a_row_number_is_announced_unless_it_is_asked_for(design, name, values):
    table = TABLE.assign(**{name: values})
    (note,) = design(table).notes
    assert f"{name!r} looks like a row number" in note
    assert design(table, keep=name).notes == ()
    assert build_design(f"grams ~ `{name}`", data=table).notes == ()


def test_years_ranks_and_measured_indexes_are_not_row_numbers(design):
    more = {"year": 1950 + np.arange(N), "rank": RNG.permutation(N), "paid": RNG.permutation(N)}
    assert design(TABLE.assign(**more, index=RNG.normal(size=N))).notes == ()


def test_a_name_inherited_from_a_predictor_is_not_a_leak():
    simulated = 2 * TABLE.grams + np.random.default_rng(0).normal(0, 2000, len(TABLE))
    assert build_design(TABLE, simulated).response == "y"
    with pytest.raises(QsqrError, match="also among"):
        build_design(TABLE, np.log(TABLE.grams))


def test_the_response_is_never_a_predictor():
    for X, y in [(TABLE, TABLE.grams), (TABLE, Y), ("np.log(grams) ~ age + grams", TABLE)]:
        with pytest.raises(QsqrError, match=r"'grams' is (also among|identical)"):
            build_design(X, y)


# The size limit


def peak_while_refused(*args, **options):
    tracemalloc.start()
    try:
        with pytest.raises(QsqrError, match="max_cells"):
            build_design(*args, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_huge_array_is_refused_before_it_is_converted():
    X = np.broadcast_to(np.int8(1), (100_000, 10_000))
    assert peak_while_refused(X, np.zeros(100_000)) < 1e6


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ a:b", "y ~ C(x):a", "y ~ poly(x, 3):a:b"])
def test_dummies_and_products_are_counted_before_they_are_made(formula):
    n = 5000
    factors = {name: pd.Categorical(RNG.integers(0, 500, n)) for name in "ab"}
    table = pd.DataFrame({"y": RNG.normal(size=n), "x": RNG.integers(0, 50, n)} | factors)
    assert peak_while_refused(formula, data=table, max_cells=1e6) < 8e6


def test_the_limit_is_exact_and_charges_sparse_input_for_what_it_stores(design):
    assert design(TABLE, max_cells=5 * N).X.size == 5 * N
    with pytest.raises(QsqrError, match="300 numbers"):
        design(TABLE, max_cells=5 * N - 1)
    assert build_design(sparse.eye_array(N), Y, max_cells=N).X.shape == (N, N)


# Formulas

AGE, PRIVATE, SELF = MATRIX[:, 0], MATRIX[:, 3], MATRIX[:, 4]
FORMULAS = {
    "grams~.-bmi-smokes": [AGE, PRIVATE, SELF],
    "grams ~ age * pay": [AGE, PRIVATE, SELF, AGE * PRIVATE, AGE * SELF],
    "grams ~ pay - 1": [1 - PRIVATE - SELF, PRIVATE, SELF],
    "grams ~ 0 + pay + np.log(age)": [1 - PRIVATE - SELF, PRIVATE, SELF, np.log(AGE)],
    "grams ~ I(age**2) + {age > 3e1}": [AGE**2, AGE > 30],
    "grams ~ I(pay == 'self')": [SELF],
    "grams ~ C(pay, contr.treatment('self'))": [1 - PRIVATE - SELF, PRIVATE],
    "grams ~ C(smokes) + age.clip(20, 30)": [TABLE.smokes, AGE.clip(20, 30)],
    "grams ~ scale(age)": [(AGE - AGE.mean()) / AGE.std(ddof=1)],
    "grams ~ poly(age, 2, raw=True)": [AGE, AGE**2],
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas_for_old_and_new_rows(formula):
    made, expected = build_design(formula, data=TABLE), np.column_stack(FORMULAS[formula])
    assert_allclose(made.X, expected)
    assert made.intercept == ("- 1" not in formula and "0 +" not in formula)
    encoder = pickle.loads(pickle.dumps(made.encoder))
    for rows in ([5], [9, 2, 2]):
        assert_allclose(encoder.encode(TABLE.drop(columns="grams").iloc[rows]), expected[rows])


@pytest.mark.parametrize("term", ["bs(age, df=5)", "cr(age, df=4)", "poly(age, 3):pay"])
def test_new_rows_get_the_fitted_basis(term):
    made = build_design(f"grams ~ {term}", data=TABLE)
    assert_allclose(made.encoder.encode(TABLE[:3]), made.X[:3], atol=1e-12)
    assert_allclose(made.encoder.encode(TABLE[:3], [2, 0]), made.X[:3, [2, 0]], atol=1e-12)


BAD_FORMULAS = {
    "grams ~ . - Age": "Did you mean 'age'",
    "grams ~ np.log(height)": "'height' is not a column",
    "grams ~ . - scale": "'scale' is not a column",
    "age + bmi": "one response",
    "grams + bmi ~ age": "one response",
    "grams ~ age | pay | bmi": "cluster=",
    "grams ~ (age": "cannot be used",
    "grams ~ shrink(age)": "shrink",
    "grams ~ np.log(smokes)": r"'np.log\(smokes\)' is NaN or infinite",
    "grams ~ np.sqrt(age - 30)": "NaN or infinite",
    "np.log(grams - 2000) ~ age": "NaN or infinite",
    "grams ~ C(pay, levels=['self', 'private'])": "medicaid",
}


@pytest.mark.parametrize("formula", BAD_FORMULAS)
def test_bad_formulas(formula):
    with pytest.raises(QsqrError, match=BAD_FORMULAS[formula]) as error:
        build_design(formula, data=TABLE)
    assert "_qsqr" not in str(error.value)


def test_keep_takes_terms_variables_and_positions():
    formula = "grams ~ bs(age, df=3) + pay + bmi + bmi:smokes"
    for keep, positions in [("age", [0, 1, 2]), ("pay", [3, 4]), (["pay[T.self]", "bmi"], [4, 5])]:
        assert build_design(formula, data=TABLE, keep=keep).keep.tolist() == positions
    assert build_design(MATRIX, Y, keep=[3, "x0"]).keep.tolist() == [0, 3]
    with pytest.raises(QsqrError, match=r"keep=.*Did you mean 'pay'"):
        build_design(TABLE, "grams", keep="Pay")


def test_the_twins(shared):
    twins = pd.read_csv(shared("natality2014_twins.csv"))
    made = build_design("dbwt ~ . - apgar10", data=twins)
    complete = twins.drop(columns="apgar10").dropna()
    expected = pd.get_dummies(complete.drop(columns="dbwt"), prefix_sep="[T.", drop_first=True)
    got = pd.DataFrame(made.X, columns=[term.removesuffix("]") for term in made.encoder.terms])
    assert_array_equal(got[expected.columns], expected.to_numpy(float))
    assert (got.drop(columns=expected.columns) == 1).all(axis=None)  # factors with one level
    assert_array_equal(made.y, complete["dbwt"])
    assert made.notes[0].startswith(f"{len(twins) - len(complete)} of 3356 rows")
    assert_array_equal(made.encoder.encode(complete), made.X)


@pytest.mark.parametrize(
    ("file", "response"),
    [("barro", "y.net"), ("barro", "`y.net`"), ("barro", "Q('y.net')"), ("eyedata", "y")],
)
def test_barro_and_eyedata(shared, file, response):
    table = pd.read_csv(shared(f"{file}.csv"))
    made = build_design(f"{response} ~ .", data=table)
    assert_array_equal(np.column_stack([made.y, made.X]), table)
    assert [made.response, *made.encoder.terms] == list(table) and made.notes == ()


# Headers are text

HOSTILE = ["<b>x</b>", "cost $ per $", "=1+1", "a b", "C(x)", "a:b", "y ~ x", "1", "np", "lambda"]
HOSTILE += ["it's", 'a "b"', "{x}", "x[T.1]", "体重", "_qsqr0_", "a\\b", "I(1/0)", ".", "x"]


def test_headers_are_never_evaluated(design, tmp_path):
    names = [*HOSTILE, "a`b", f"open({str(tmp_path / 'ran')!r}, 'w')"]
    values = RNG.normal(size=(N, len(names)))
    table = TABLE.join(pd.DataFrame(values, columns=names))
    made = design(table)
    assert made.encoder.terms[5:] == tuple(names)
    assert_array_equal(made.X[:, 5:], values)
    assert_array_equal(made.encoder.encode(table[:2]), made.X[:2])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", HOSTILE)
def test_any_header_can_be_named_in_a_formula(name):
    table = TABLE.rename(columns={"age": name})
    made = build_design(f"grams ~ np.log(`{name}`) + Q({name!r}):bmi", data=table, keep=name)
    assert made.encoder.terms == (f"np.log({name})", f"{name}:bmi")
    assert_allclose(made.X, np.column_stack([np.log(AGE), AGE * TABLE.bmi]))
    assert build_design(f"`{name}` ~ bmi", data=table).response == name


def test_hostile_levels_and_colliding_names(design):
    table = TABLE.assign(pay=TABLE.pay.map({"medicaid": "<i>", "private": "=1+1", "self": "a]:`"}))
    assert design(table).encoder.terms[3:] == ("pay[T.=1+1]", "pay[T.a]:`]")
    made = design(TABLE.assign(**{"pay[T.self]": AGE, "Intercept": AGE}))
    assert made.encoder.terms[4:] == ("pay[T.self]", "pay[T.self].1", "Intercept.1")
    with pytest.raises(QsqrError, match="duplicate column names: 'age'"):
        design(TABLE.rename(columns={"bmi": "age"}))


# New rows


def test_new_rows_in_any_form(design):
    encoder, row = design(TABLE).encoder, TABLE.iloc[4]
    reordered = TABLE.astype({"pay": pd.CategoricalDtype(["self", "x", "private", "medicaid"])})
    for rows in (row, row.to_dict(), [row.to_dict()], reordered.iloc[[4], ::-1]):
        assert_array_equal(encoder.encode(rows), MATRIX[[4]])
    assert_array_equal(encoder.encode({"pay": ["self", "private"]}, [4]), [[1], [0]])
    assert encoder.encode(TABLE[:0]).shape == (0, 5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed("pay", [1], "charity"), "'pay' has the level 'charity'.*'medicaid'"),
        (changed("pay", [1], None), "'pay' is missing"),
        (changed("bmi", [1], np.nan), "'bmi' is missing"),
        (changed("bmi", [1], np.inf), "'bmi' has an infinite"),
        (changed("bmi", [1], "high"), "'bmi'.*'high'"),
        (TABLE.drop(columns="bmi"), "'bmi' is not a column"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_new_rows(design, rows, message):
    with pytest.raises(QsqrError, match=message):
        design(TABLE).encoder.encode(rows)


@pytest.mark.parametrize("term", ["C(age)", "C(age // 10)", "C(age):bmi"])
def test_an_unseen_numeric_level_is_not_the_baseline(term):
    made = build_design(f"grams ~ {term}", data=TABLE)
    assert_array_equal(made.encoder.encode(TABLE[:2].astype({"age": float})), made.X[:2])
    with pytest.raises(QsqrError, match="level"):
        made.encoder.encode({"age": 70, "bmi": 20})


@pytest.mark.parametrize(
    "term", ["I(age - age.mean())", "I(age - age[0])", "I(age / max(age))", "age.rank()"]
)
def test_a_term_that_depends_on_other_rows_cannot_be_predicted(term):
    with pytest.raises(QsqrError, match="may depend on other rows"):
        build_design(f"grams ~ {term}", data=TABLE).encoder.encode(TABLE[:2])


def test_new_rows_for_an_array():
    encoder = build_design(MATRIX, Y).encoder
    assert_array_equal(encoder.encode(MATRIX[3]), MATRIX[[3]])
    assert_array_equal(encoder.encode(sparse.csr_array(MATRIX), [4, 1]), MATRIX[:, [4, 1]])
    with pytest.raises(QsqrError, match="5 columns"):
        encoder.encode(MATRIX[:, :4])


BAD_CALLS = {
    "X has 60 rows, but y has 59": dict(y=Y[1:]),
    "y is missing": dict(y=None),
    "one column": dict(y=MATRIX),
    "no rows": dict(X=MATRIX[:0], y=Y[:0]),
    "must be a matrix": dict(X=MATRIX[None]),
    "not all of the same length": dict(X=[[1, 2], [3]]),
    "one table and no y": dict(X="y ~ x", y=None),
    "cannot be negative": dict(weights=Y - 2000),
    "all zero": dict(weights=0 * Y),
    "single cluster": dict(cluster=["a"] * N),
    "missing must be": dict(missing="ignore"),
    "intercept must be": dict(intercept="no"),
    "max_cells must be": dict(max_cells=np.nan),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_calls(message):
    with pytest.raises(QsqrError, match=message):
        build_design(**{"X": MATRIX, "y": Y} | BAD_CALLS[message])

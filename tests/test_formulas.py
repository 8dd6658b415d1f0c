"""What is written is what is fitted, or else it is said or refused. Columns are built by hand."""

import pickle
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.interpolate import BSpline

import qsqr
from qsqr import QsqrError, QsqrWarning
from qsqr.cli.command import main
from qsqr.data.design import build_design

# Nothing is filtered while a formula is read, so no library may have cause to warn.
pytestmark = pytest.mark.filterwarnings("error")

N = 200
RNG = np.random.default_rng(0)
x, a, b, e = RNG.normal(size=(4, N))
k, d, g = RNG.integers(0, 5, N), RNG.integers(0, 2, N), RNG.choice([*"abc"], N)
zeros = np.where(RNG.random(N) < 0.7, 0, RNG.exponential(size=N))
TABLE = pd.DataFrame({"y": x + e, "x": x, "a": a, "b": b, "k": k, "d": d, "g": g, "zeros": zeros})
TABLE["h"] = RNG.choice([*"abz"], N)
TABLE["grade"] = pd.Categorical(np.array(["lo", "mid", "hi"])[k % 3], ["lo", "mid", "hi"], True)
TABLE["band"] = np.where(x > 0, "(0, 9]", "(-9, 0]")
GAPPY = TABLE.assign(a=TABLE.a.where(b > -1), one="same")
LABELLED = Path(__file__).parent / "inputs" / "labelled_code.dta"

count = np.sum([x > 0, a > 0, b > 0], axis=0)
score = np.select([g == "a", g == "b"], [1, 2], 5)
COLUMNS = {
    "I((x > 0) + (a > 0) + (b > 0))": [count],
    "I((x > 0) + (a > 0) + (b > 0) >= 2)": [count >= 2],
    "C((x > 0) + (a > 0) + (b > 0))": [count == 1, count == 2, count == 3],
    "np.add(np.add(x > 0, a > 0), b > 0)": [count],
    "I((x > 0).add(a > 0).add(b > 0))": [count],
    "I((x > 0) - (x < 0))": [np.sign(x)],
    "I(-(x > 0))": [np.where(x > 0, -1, 0)],
    "np.exp(x > 0)": [np.where(x > 0, np.e, 1)],
    "I(~np.where(x > 0, 1, 0))": [x <= 0],
    "I(~((x > 0) * (a > 0)))": [(x <= 0) | (a <= 0)],
    "I(((x > 0) & d) == 0)": [(x <= 0) | (d == 0)],
    "I(k.astype(int) ** 40)": [k**40.0],
    "exp10(k - 2)": [[float(f"1e{power}") for power in k - 2]],
    "np.where(center(x) > 0, center(x), 0)": [np.maximum(x - x.mean(), 0)],
    "I(scale(x) * scale(x))": [(x - x.mean()) ** 2 / x.var(ddof=1)],
    "g.map({'a': 1, 'b': 2, 'c': 5})": [score],
    "g.replace({'a': 1, 'b': 2, 'c': 5})": [score],
    "I(x * g.map({'a': 1, 'b': 2, 'c': 5}))": [x * score],
    "I(g.map({'b': 2}).fillna(0))": [2 * (g == "b")],
    "C(g.map({'a': 5, 'b': 2, 'c': 1}))": [g == "b", g == "c"],
    "C(g.replace({'a': 'b'}))": [g == "c"],
    "g.replace('a', 'c')": [g != "b"],
    "g.replace('a', 'new')": [g == "b", g == "c"],
    "grade.replace({'mid': 'hi'})": [k % 3 > 0],
    "g.where(g == 'c', 'other')": [g != "c"],
    "I(g == h)": [g == TABLE.h],
    "I(band == '(0, 9]')": [x > 0],
    "C(np.where(x > 0, 'hi', 'lo'))": [x <= 0],
    "np.select([x > 1, x > 0], ['hi', 'mid'], 'lo')": [x <= 0, (x > 0) & (x <= 1)],
    "x.map(lambda x: 1 if 0 < x < 1 else 0)": [(x > 0) & (x < 1)],
    "bs(x, knots=[1, 0])": BSpline.design_matrix(x, [x.min()] * 4 + [0, 1] + [x.max()] * 4, 3)
    .toarray()
    .T[1:],
}


@pytest.mark.parametrize("term", COLUMNS)
def test_a_term_is_what_it_says_for_old_and_new_rows(term):
    made, expected = build_design(f"y ~ {term}", TABLE), np.column_stack(COLUMNS[term])
    assert_allclose(made.X, expected, rtol=1e-12, atol=1e-12)
    assert made.notes == ()
    encoder = pickle.loads(pickle.dumps(made.encoder))
    for rows in ([0], [7, 3, 3]):
        assert_allclose(encoder.encode(TABLE.iloc[rows]), expected[rows], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        ("I(y - a)", x + e - a),
        ("I((x > 0) + (a > 0) + (b > 0))", count),
        ("g.map({'a': 1, 'b': 2, 'c': 5})", score),
        ("exp10(y)", np.exp(np.log(10) * (x + e))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_response_follows_the_same_rules(response, expected):
    assert_allclose(build_design(f"{response} ~ d", TABLE).y, expected)


@pytest.mark.parametrize("left", ["y - a", "y - 1", "y + 0", "y*y", "y^2", "y/a", "100*y", "-y"])
def test_a_sign_in_the_response_is_refused(left):
    with pytest.raises(QsqrError, match=r"one response.*I\(post - pre\)"):
        build_design(f"{left} ~ x", TABLE)


REFUSED = {
    "Surv(y, d) ~ x": "censored survival times",
    "C(k) ~ x": "one column of numbers",
    "y.sort_values() ~ x": "in their order",
    "y.diff() ~ x": "from other rows",
    "y ~ lag(x)": "from other rows.*as a column",
    "y ~ (x - 30)^2": "30 cannot be a term",
    "y ~ 2:x": "2 cannot be a term",
    "y ~ x**0.5": "whole number",
    "y ~ x + (a > 0)": r"I\(a > 0\)",
    "y ~ I((a > 0) & k == 1)": "in brackets",
    "y ~ I(k == 1 | 2)": "in brackets",
    "y ~ I(~k.astype(int))": "true or false",
    "y ~ I(x * (1 in k))": "isin",
    "y ~ I(g is 'a')": "==",
    "y ~ np.maximum(x, a, b)": "takes 2 values, not 3",
    "y ~ I(a * np.max(x, 0))": "np.maximum",
    "y ~ np.mean([x, a])": "a single value",
    "y ~ I(g == 2)": "never 2. Its levels are 'a', 'b', 'c'",
    "y ~ g.isin([1, 2])": "never 1, 2",
    "y ~ I(k != '1')": "Leave out the quotes",
    "y ~ I(g == k)": "one holds text",
    "y ~ I(grade > 1)": "levels 'lo', 'mid', 'hi'",
    "y ~ log(g)": "'g' is a factor",
    "y ~ g.map({'a': 1, 'b': 2})": "no value to 'c'",
    "y ~ C(g, Treatment(1))": "levels are 'a', 'b', 'c'",
    "y ~ C(g, levels=['none', 'a', 'b', 'c'])": "'none', which no row has",
    "y ~ I(C(k // 2) * x)": "cannot be used",
    "y ~ np.where(x > 0, x, 'none')": "numbers into labels",
    "y ~ poly(k, 5)": "only 5 different values",
}


@pytest.mark.parametrize("formula", REFUSED)
def test_the_error_names_the_cause(formula):
    with pytest.raises(QsqrError, match=REFUSED[formula]) as error:
        build_design(formula, TABLE)
    assert "_qsqr" not in str(error.value)


SAID = {
    "x + x*x": "I(x**2)",
    "x + x:x": "I(x**2)",
    "x + (x)^2": "I(x**2)",
    "x*(x + b)": "I(x**2)",
    "(x:b)^2": "I((x * b)**2)",
    "np.exp(x):np.exp(x)": "I(np.exp(x)**2)",
    "x/b": "I(x / b)",
    "x - b": "no 'b' before it",
    "-b + x": "no 'b' before it",
    "x + C(k) - k": "no 'k' before it",
    "x + (b - 1)": "In brackets",
    "one*x": "'one:x' gives no column",
    "I((g == 'a') | (g == 'B'))": "'B' in 'g'",
    "g.isin(['a', 'B'])": "'B' in 'g'",
    "np.isin(g, ['a', 'B'])": "'B' in 'g'",
    "g.replace({'B': 'a'})": "'B' in 'g'",
    "I(x * (k == 7))": "7 in 'k'",
    "I((x > 0) & k)": "but 0 counts as true",
    "I(log(x) > 0)": f"NaN in {(x < 0).sum()} rows",
    "a.fillna(0)": "sees no missing value of 'a'",
    "np.where(a.isna(), 0, a)": "sees no missing value of 'a'",
    "a + x.cumsum()": "steps over the rows",
    "bs(zeros, df=6)": f"{np.mean(zeros == 0):.0%} of its column is 0",
    "bs(k, df=5)": "only 5 different values",
    "bs(x, knots=[9])": "not inside the range",
    "x | C(g):k": "not a slope",
}


@pytest.mark.parametrize("right", SAID)
def test_what_is_not_fitted_as_written_is_said(right):
    notes = build_design(f"y ~ {right}", GAPPY).notes
    (note,) = (note for note in notes if "rows have missing values" not in note)
    assert SAID[right] in note and "_qsqr" not in note


@pytest.mark.parametrize(
    "right",
    [
        "(x + a + g)^2 - x:a",
        "g/x + d/a",
        "d*(d + x) + g*(g + a)",
        "0 + g:(1 + x) - 1",
        "x + a - 1 + 1",
        "x %in% g",
        "C(g, Sum)*poly(x, 2) + C(grade, contr.treatment('mid')) + C(x > 0)",
        "bs(k, df=4) + cr(x, df=4):g + cc(a, df=3) + bs(b, df=2, degree=1)",
        "k.isin([1, 2, 99]) + x.replace(999, 0) + a.fillna(0) + b.cumsum()",
    ],
)
def test_the_usual_idioms_are_formulaics_and_draw_no_note(right):
    made, expected = build_design(f"y ~ {right}", TABLE), model_matrix(right, TABLE)
    assert made.notes == () and made.intercept == ("Intercept" in expected)
    assert made.encoder.terms == tuple(expected.columns[int(made.intercept) :])
    assert_allclose(made.X, np.asarray(expected, float)[:, int(made.intercept) :])


def test_the_dot_draws_no_note():
    table = TABLE[["y", "x", "a", "k"]]
    made = build_design("y ~ x*. - k - y", table, cluster="k")
    assert (made.encoder.terms, made.notes) == (("x", "a", "x:a"), ())
    (note,) = build_design("y ~ . - 1", table.rename(columns={"a": 1})).notes
    assert "write `1`" in note


def test_no_term_changes_the_table_or_another_term():
    table = TABLE.copy(deep=True)
    made = build_design("y ~ I(0 * np.size(x.clip(0, 1, inplace=True)) + a) + x", table)
    assert_array_equal(made.X.T, [a, x])
    assert_frame_equal(table, TABLE)


@pytest.mark.parametrize(
    "term", ["k.isin(d)", "I(x * (x @ a))", "I(k.astype('category').cat.codes)", "scale(x, a)"]
)
def test_more_terms_that_cannot_be_predicted(term):
    with pytest.raises(QsqrError, match="may depend on other rows"):
        build_design(f"y ~ {term}", TABLE).encoder.encode(TABLE[:2])


def test_a_spline_on_ties_can_be_kept_and_be_the_exposure():
    formula, table = "y ~ x + bs(zeros, df=5)", TABLE.assign(zeros=np.where(k < 4, 0, np.arange(N)))
    with pytest.warns(QsqrWarning, match="knots fall on that end"):
        result = qsqr.fit(formula, data=table, keep=["x", "zeros"], loss="squared", seed=1)
    cubic = np.column_stack([x, np.vander(table.zeros, 4)])
    expected = cubic @ np.linalg.lstsq(cubic, table.y)[0]
    assert_allclose(result.design(table) @ result.summary().refit, expected, atol=1e-6)
    with pytest.warns(QsqrWarning):
        assert len(qsqr.effect(formula, data=table, of="zeros").summary()) == 3


# keep= and of=


@pytest.mark.parametrize("option", ["keep", "of"])
def test_names_are_held_to_the_same_rules(option):
    for text in ("x^2", "x*x", "x:x"):
        (note,) = build_design("y ~ x + I(x**2) + a", TABLE, **{option: text}).notes
        assert f"{text!r} in {option}=" in note and "I(x**2)" in note
    for term, text in [
        ("I(x / a)", "x/a"),
        ("I(x + a)", "x:a"),
        ("I(x*x*a)", "x:a"),
        ("k", "C(k)"),
    ]:
        with pytest.raises(QsqrError, match="not in the model"):
            build_design(f"y ~ x + a + {term}", TABLE, **{option: text})
    for right, text in [("d/x", "d/x"), ("I(x * (g == 'a'))", "g:x"), ("I(x*x*a)", "I(a*x*x)")]:
        made = build_design(f"y ~ b + {right}", TABLE, **{option: text})
        assert (made.keep.tolist(), made.notes) == ([*range(1, made.X.shape[1])], ())


# Files and the command


def test_a_labelled_code_gives_the_labels(capsys):
    table = qsqr.read_table(LABELLED)
    with pytest.raises(QsqrError, match=r"never 2\. Its levels are 'male', 'female'"):
        qsqr.fit("y ~ x + I(sex == 2)", data=table, keep="sex")
    made = build_design("y ~ I(sex == 'female')", table)
    assert_array_equal(made.X[:, 0], pd.read_stata(LABELLED, convert_categoricals=False).sex == 2)
    command = ["fit", str(LABELLED), "--seed", "1", "--formula"]
    assert main([*command, "y ~ x + I(sex == 2)"]) != 0
    assert "'male', 'female'" in capsys.readouterr().err
    assert main([*command, "y - x ~ sex"]) != 0
    assert "I(post - pre)" in capsys.readouterr().err
    assert main([*command, "y ~ sex + x*x"]) == 0
    assert "I(x**2)" in capsys.readouterr().err


# Counts


def test_missing_values_and_zero_weights_add_up():
    weightless, missing = np.sum(k == 0), np.sum((b <= -1) & (k > 0))
    made = build_design("y ~ a", GAPPY, weights="k")
    assert made.rows_dropped == weightless + missing == N - len(made.y)
    assert made.notes == (
        f"{missing} of {N} rows have missing values, in 'a' ({missing}), and {weightless} others "
        f"have a weight of zero. Those rows were dropped, which leaves {len(made.y)}. To use "
        "them, impute the gaps several times and pass the tables as a list.",
    )
    with pytest.raises(QsqrError, match=f"{N - 9} others have a weight of zero. That leaves 8,"):
        build_design("y ~ a", TABLE.assign(a=[np.nan, *a[1:]]), weights=np.arange(N) < 9)


# Threads


@pytest.mark.parametrize("term", ["C(k // 2)", "k.astype(str)", "np.where(k > 8, 'many', g)"])
def test_an_unseen_level_is_refused_whatever_the_filters(term):
    encoder = build_design(f"y ~ {term}", TABLE).encoder
    with warnings.catch_warnings(action="ignore"), pytest.raises(QsqrError, match="does not know"):
        encoder.encode({"k": [1, 9], "g": "a"})


def test_threads_never_swap_the_filters_at_once(monkeypatch):
    """pandas uses catch_warnings. Each use is drawn out here, to let another thread cut in."""
    inside, met, catch = [], [], warnings.catch_warnings
    enter, leave = catch.__enter__, catch.__exit__

    def entered(self):
        met.extend(other for other in inside if other != threading.get_ident())
        inside.append(threading.get_ident())
        time.sleep(1e-4)
        return enter(self)

    def left(self, *error):
        leave(self, *error)
        inside.remove(threading.get_ident())

    def work(row):
        encoder = build_design(formula, TABLE).encoder
        with pytest.raises(QsqrError, match="does not know"):
            encoder.encode({"k": 9, "x": 0, "g": "a"})
        return encoder.encode(rows[row])[0]

    formula, rows = "y ~ C(k // 2) + center(x):g", TABLE[:8].to_dict("records")
    expected, before = build_design(formula, TABLE).X[:8], list(warnings.filters)
    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as pool:
        patch.setattr(catch, "__enter__", entered)
        patch.setattr(catch, "__exit__", left)
        found = [*pool.map(work, range(8))]
    assert not met and warnings.filters == before
    assert_allclose(found, expected)

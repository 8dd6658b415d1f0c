"""Interactions, factors, splines and conditions: what is kept, fitted and said about them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal

import qsqr
from qsqr import QsqrError, QsqrWarning
from qsqr.cli.command import main
from qsqr.data.design import build_design

N = 2000
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "treat": RNG.integers(0, 2, N),
        "post": RNG.integers(0, 2, N),
        "z": RNG.normal(size=N),
        "age": RNG.integers(18, 61, N),
        "g": RNG.choice([*"abcd"], N),
        "smoker": RNG.random(N) < 0.4,
        "old": RNG.random(N) < 0.5,
    }
)
TABLE["y"] = TABLE.z + RNG.normal(size=N)
BOOLEANS = Path(__file__).parent / "inputs" / "booleans.csv"


def fit(formula, table=TABLE, **options):
    return qsqr.fit(formula, data=table, **{"seed": 1} | options)


def kept(formula, keep):
    made = build_design(formula, TABLE, keep=keep)
    return [made.encoder.terms[j] for j in made.keep]


def shown(result):
    return " ".join(repr(result).split()), result._repr_html_().replace("&#x27;", "'")


# Interactions


@pytest.mark.parametrize(
    ("formula", "keep", "same"),
    [
        ("treat*post", "post : treat", ["treat:post"]),
        ("treat*post", "post*treat", ["treat", "post", "treat:post"]),
        ("treat*C(g)", "g*treat", ["treat", "C(g)", "treat:C(g)"]),
        ("treat*g", "g[T.b]:treat", ["treat:g[T.b]"]),
        ("treat*bs(age, df=4)", "age*treat", ["treat", "age", "treat:bs(age, df=4)"]),
        ("treat*post*g", "g:treat:post", ["treat:post:g"]),
        ("treat*post*g", "(treat + g)*post", ["treat", "post", "g", "treat:post", "post:g"]),
        ("treat + post + I(treat*post)", "treat*post", ["treat", "post", "I(treat * post)"]),
    ],
)
def test_keep_reads_the_language_of_formulas(formula, keep, same):
    assert kept(f"y ~ z + {formula}", keep) == kept(f"y ~ z + {formula}", same)


def test_keep_does_not_add_terms():
    with pytest.raises(QsqrError, match="'post', which is not in the model"):
        kept("y ~ treat + treat:post", "treat*post")
    for text in ("treat*pots", "treat*", "treat | post", "y ~ treat*post", "(", "treat + ."):
        with pytest.raises(QsqrError, match="keep= cannot list it"):
            kept("y ~ treat*post", text)


@pytest.mark.parametrize(
    ("formula", "keep", "missing"),
    [
        ("treat*post", ["post:treat"], "'treat', 'post'"),
        ("treat*post", ["treat:post", "treat"], "'post'"),
        ("treat*g", ["treat:g", "treat", "g[T.b]"], "'g'"),
        ("treat*post*old", ["old:post:treat", "treat*post", "old*post"], "'treat:old'"),
        ("treat + post + I(treat*post)", ["I(treat*post)"], "'treat', 'post'"),
    ],
)
def test_a_kept_interaction_misses_its_main_effects(formula, keep, missing):
    with pytest.warns(QsqrWarning, match=f"part of {missing}. It") as caught:
        result = fit(f"y ~ z + {formula}", keep=keep, lam=0.2)
    assert result.warnings == (str(caught[0].message),)


def test_a_warning_of_every_level_is_given_once_and_marks_each():
    with pytest.warns(QsqrWarning):
        result = fit("y ~ treat*post + z", keep="treat:post", lam=0.2, tau=[0.3, 0.6])
    assert result.warnings == result[0.3].warnings and len(result.warnings) == 1
    assert result.marks.xs("treat:post", level="term").tolist() == ["no main effect"] * 2


def test_no_warning_if_selection_left_out_no_main_effect():
    strong = TABLE.assign(y=TABLE.y + 2 * TABLE.treat + 2 * TABLE.post)
    assert {"treat", "post"} <= set(fit("y ~ treat*post + z", strong, keep="treat:post").selected)
    assert fit("y ~ treat*post*g + z", keep="g*post*treat").selected == ["z"]
    assert not fit("y ~ treat:post + z", keep="treat:post").warnings


def test_the_command_keeps_interactions(tmp_path, capsys):
    TABLE.to_csv(path := tmp_path / "trial.csv", index=False)
    command = ["fit", str(path), "--formula", "y ~ treat*post + z", "--lam", "0.2", "--seed", "1"]
    assert main([*command, "--keep", "post:treat"]) == 0
    assert "Add them to --keep," in capsys.readouterr().err
    assert main([*command, "--keep", "treat*post"]) == 0
    assert not capsys.readouterr().err


# The printed result


@pytest.mark.parametrize("tau", [0.5, [0.4, 0.6]])
def test_part_of_a_factor_or_spline_is_a_note(tau):
    table = TABLE.assign(y=TABLE.y + 2 * (TABLE.g == "c") + 3 * (TABLE.age > 55))
    for formula in ("y ~ z + g", "y ~ z + g + bs(age, df=8)"):
        for text in shown(fit(formula, table, tau=tau, lam=0.05)):
            assert "Only some levels of 'g'" in text
            assert ("Only some columns of 'bs(age, df=8)'" in text) == ("bs" in formula)
    assert "Only some" not in repr(fit("y ~ z + g", table, tau=tau, keep="g"))
    assert "Only some" not in repr(fit("y ~ z + g", tau=tau, lam=0.2))


@pytest.mark.parametrize("tau", [0.5, [0.4, 0.6]])
def test_nothing_to_select_is_not_nothing_selected(tau):
    for formula in ("y ~ z", "y ~ z + one"):
        for text in shown(fit(formula, TABLE.assign(one=1), keep="z", tau=tau)):
            assert "selected" not in text
    assert "Nothing was selected" in repr(fit("y ~ z + age", keep="z", lam=1, tau=tau))


def test_crossing_quantiles_warn_and_can_be_sorted():
    table = TABLE.assign(y=(TABLE.age - 15) * TABLE.z)
    result = fit("y ~ age", table, keep="age", tau=[0.25, 0.5, 0.75])
    rows = pd.DataFrame({"age": [40, -20, 50, -30]}, index=[7, 7, 2, 1])
    with pytest.warns(QsqrWarning, match="cross in 2 of 4 rows"):
        plain = result.predict(rows)
    ordered = result.predict(rows, rearrange=True)
    assert ordered.index.equals(plain.index)
    assert_array_equal(ordered, np.sort(plain.to_numpy().reshape(3, 4, 3), axis=0).reshape(12, 3))
    assert (ordered.lower < ordered.estimate).all() and (ordered.estimate < ordered.upper).all()
    one_sided = result.predict(rows, rearrange=True, alternative="less")
    assert np.isneginf(one_sided.lower).all()
    assert len(result.predict(rows[:1])) == 3 and result.predict(rows[:0], rearrange=True).empty


# Bases that span the constant


@pytest.mark.parametrize(
    ("formula", "keep"),
    [
        ("cr(age, df=4)", "age"),
        ("cc(age, df=4)", "cc(age,df=4)"),
        ("bs(age, df=5, include_intercept=True)", "age"),
        ("cr(age, df=4) + cr(z, df=3) - 1", ["age", "z"]),
        ("cr(age, df=4) + g - 1", ["age", "g"]),
        ("cr(age, df=4)*g", "age*g"),
        ("cr(age, df=3)*cr(z, df=3)", "age*z"),
    ],
)
def test_a_kept_basis_fits_the_curves_that_it_spans(formula, keep):
    result = pickle.loads(pickle.dumps(fit(f"y ~ {formula}", keep=keep, loss="squared")))
    full = np.asarray(model_matrix(formula, TABLE), float)
    expected = full @ np.linalg.lstsq(full, TABLE.y, rcond=1e-10)[0]
    assert_allclose(result.design(TABLE) @ result.summary().refit, expected, atol=1e-6)
    assert "Only some" not in repr(result)


def test_a_column_goes_only_where_it_must():
    formula, columns = "y ~ cr(age, df=4)", [f"cr(age, df=4)[{k}]" for k in range(1, 5)]
    assert list(fit(formula, keep="age").dropped) == columns[:1]
    assert list(build_design(f"{formula} | g", TABLE, keep="age").encoder.terms) == columns[1:]
    assert list(build_design(formula, TABLE).encoder.terms) == columns
    assert fit(f"{formula} - 1", keep="age").terms == columns
    assert not qsqr.select(formula, data=TABLE, keep="age", variant="paper", seed=1).dropped
    for extra, keep in [("", columns), (" + age", ["age", "cr(age, df=4)"])]:
        with pytest.raises(QsqrError, match="collinear"):
            fit(formula + extra, keep=keep)


# True and false


@pytest.mark.parametrize(
    "term",
    ["I(smoker & old)", "I(~smoker)", "I(smoker | ~old)", "C(smoker & old)", "{~(smoker | old)}"],
)
def test_logic_is_formulaics(term):
    table = pd.read_csv(BOOLEANS)
    expected = model_matrix(term, table).iloc[:, 1:]
    for kind in (bool, "boolean", int, object):
        made = build_design(f"y ~ {term}", table.astype({"smoker": kind, "old": kind}))
        assert made.encoder.terms == tuple(expected.columns)
        assert_array_equal(made.X, expected)
        assert_array_equal(made.encoder.encode(table[:1]), expected[:1])


def test_logic_beside_arithmetic():
    smoker, old, age = (TABLE[name].astype(int) for name in ("smoker", "old", "age"))
    terms = {
        "smoker": smoker,
        "I(smoker + old)": smoker + old,
        "I(smoker & (age > 30))": smoker * (age > 30),
        "I((age > 30) & old)": old * (age > 30),
        "I(age * ~smoker)": age * (1 - smoker),
        "I(old & smoker & treat)": old * smoker * TABLE.treat,
        "I((age > 30) ^ (z > 0))": (age > 30) != (TABLE.z > 0),
        "I(age.astype(int) & 4)": age & 4,
    }
    made = build_design(f"y ~ {' + '.join(terms)}", TABLE)
    assert made.encoder.terms == tuple(terms)
    assert_array_equal(made.X.T, list(terms.values()))
    assert_array_equal(build_design("I(smoker & old) ~ z", TABLE).y, smoker * old)


def test_the_command_reads_logic(capsys):
    assert main(["fit", str(BOOLEANS), "--formula", "y ~ I(smoker & old) + I(~smoker)"]) == 0


# Other spellings

SPELLINGS = {
    "I(age^2)": "I(a**2)",
    "I(age.astype(int)^2)": "I(a**2)",
    "I(age^z)": "I(a**2)",
    "np.log(age^0.5)": "I(a**2)",
    "ns(age, 3)": "cr(age, df=3, constraints='center')",
    "factor(g) + z": "C(g)",
    "as.factor(treat)": "C(treat)",
    "i.g": "C(g)",
    "relevel(g, ref='b')": "C(g, contr.treatment(base))",
    "pd.cut(age, [0, 30, 99])": "C(np.digitize(age, [20, 30], right=True))",
    "ifelse(age > 30, 1, 0)": "np.where(age > 30, a, b)",
    "sqrt(age)": "np.sqrt(",
    "log(age, 10)": "log10(a)",
    "max(age, 30)": "np.maximum(a, b)",
    "poly(age, 2, raw=TRUE)": "True",
    "bs(age, knots=c(30, 40))": "[30, ...]",
    "splines::bs(age)": "package",
    "i.treat##i.post": "a*b",
    "I(!smoker)": "I(~a)",
    "I(smoker && old)": "I((a > 1) & b)",
    "I(smoker and old)": "&, | and ~",
    "I(smoker & age > 30)": "in brackets",
    "I(age > 30 & z < 1)": "in brackets",
    "I(20 < age < 30)": "in brackets",
    "I(age * post & old)": "a condition on each side",
    "I(~age)": "'age' holds other values",
    "I(g %in% c('a', 'b'))": "isin",
    "z + (1 | g)": "'y ~ x | g'",
    "z + (z | g)": "random effects",
    "bs(age, df=4, lower_bound=20)": "runs from 20 to 60",
}


@pytest.mark.parametrize("term", SPELLINGS)
def test_the_message_gives_the_spelling(term):
    with pytest.raises(QsqrError) as error:
        build_design(f"y ~ {term}", TABLE)
    assert SPELLINGS[term] in str(error.value) and "_qsqr" not in str(error.value)


@pytest.mark.parametrize(
    "term",
    [
        "cr(age, df=3, constraints='center')",
        "C(np.digitize(age, [20, 30], right=True))",
        "C(treat, contr.treatment(1))",
        "np.where(age > 30, z, 0)",
        "I(g.isin(['a', 'b']))",
        "I(log(age) / log(5))",
        "bs(age, df=4, lower_bound=20, extrapolation='clip')",
    ],
)
def test_the_spellings_fit_and_predict(term):
    made = build_design(f"y ~ {term}", TABLE)
    assert_allclose(made.encoder.encode(TABLE[:2]), made.X[:2], atol=1e-12)


def test_a_power_outside_a_function_is_noted():
    assert "I(age**2)" in build_design("y ~ age + age^2", TABLE).notes[0]
    assert not build_design("y ~ (age + z)^2 + I(age**2)", TABLE).notes


def test_new_rows_outside_a_spline():
    rows = pd.DataFrame({"age": [30, 95]})
    with pytest.raises(QsqrError, match=r"from 18 to 60, but meets 95 \(1 of 2.*'extend'"):
        fit("y ~ bs(age, df=4)", keep="age").predict(rows)
    assert len(fit("y ~ bs(age, df=4, extrapolation='extend')", keep="age").predict(rows)) == 2


def test_every_spelling_of_one_or_two_ways_of_clustering():
    for one in (["age"], "~age"):
        made = build_design("y ~ .", TABLE, cluster=one)
        assert made.sampling.units.max() == 42 and "age" not in made.encoder.terms
    for two in (["age", "g"], "~age + g", TABLE[["age", "g"]], [TABLE.age, TABLE.g]):
        facts = build_design("y ~ z", TABLE, cluster=two).sampling.facts()
        assert (facts["clusters"], facts["crossed clusters"]) == (TABLE.g.nunique(), 43)

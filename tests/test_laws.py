"""Laws that every answer obeys, for each pair of options and through each method of a result."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qsqr

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")

N, LEVELS = 600, [0.3, 0.5, 0.7]
LIMITS = ["estimate", "lower", "upper"]

rng = np.random.default_rng(0)
x, z, u, v, errors = rng.standard_normal((5, N))
level = rng.integers(3, size=N)
TABLE = pd.DataFrame({"x": x, "z": z + x / 2, "u": u, "v": v, "f": pd.Categorical(level)})
Y = 2 * x + 3 * z + 0.15 * u + level + errors

OPTIONS = {
    "weights": {"weights": np.exp(rng.standard_normal(N) / 2)},
    "clusters": {"cluster": np.arange(N) // 4},
    "fixed effects": {"absorb": np.arange(N) % 12},
    "levels": {"tau": LEVELS},
    "two populations": {"far": 200.0 * (rng.random(N) < 0.12)},
    "whole terms": {"groups": "terms"},
    "mcp": {"penalty": "mcp"},
    "split": {"method": "split"},
    "full": {"target": "full"},
}
FOR_EFFECT = list(OPTIONS)[:5]
CASES = [("fit", *pair) for pair in combinations(OPTIONS, 2) if pair != ("split", "full")]
CASES += [("effect", *pair) for pair in combinations(FOR_EFFECT, 2)]
every_case = pytest.mark.parametrize("case", CASES, ids=", ".join)
every_effect = pytest.mark.parametrize(
    "case", [c for c in CASES if c[0] == "effect"], ids=", ".join
)


@cache
def answer(case, add=0.0, y_unit=1.0, x_unit=1.0):
    """The result for the response (y + add·x)·y_unit, with x in another unit."""
    function, *names = case
    options = {"tau": 0.6} | {k: v for name in names for k, v in OPTIONS[name].items()}
    y = (Y + options.pop("far", 0.0) + add * x) * y_unit
    if y_unit < 0:
        options["tau"] = (1 - np.array(options["tau"])).tolist()
    data = TABLE.assign(y=y, x=x * x_unit)
    if function == "effect":
        return qsqr.effect("y ~ .", data=data, of="x", keep=["z", "u", "f"], **options)
    shared = "levels" in names
    return qsqr.fit("y ~ .", data=data, keep=["x", "f"], seed=1, shared=shared, **options)


def of_x(table):
    return table[table.index.get_level_values("term") == "x"]


def p_values(case, result):
    """Of every test that the result offers."""
    tests = [result.summary(), result.test("x")]
    tests += [result.test()] if case[0] == "effect" else [result.test("f"), result.anova()]
    tests += [result.test_equal(), result.test_equal("x")] if "levels" in case else []
    return np.concatenate([table["p_value"] for table in tests])


@every_case
def test_adding_a_multiple_of_x_moves_its_slope_by_that(case):
    """The pilot starts from y, so bandwidths differ a little, and so may a weak selection."""
    plain, moved = answer(case), answer(case, add=7.0)
    before, after = (of_x(result.summary())[LIMITS].to_numpy() for result in (plain, moved))
    alike = case[0] == "effect" or plain.selected == moved.selected
    length = before[:, 2:] - before[:, 1:2]
    assert (np.abs(after - 7 - before) < (0.1 if alike else 0.5) * length).all()
    if "levels" in case and alike:
        for terms in ([], ["x"]):
            one, other = (result.test_equal(*terms)["p_value"] for result in (plain, moved))
            assert_allclose(one, other, atol=0.1)


@every_case
def test_units_do_not_matter(case):
    plain, scaled = answer(case), answer(case, y_unit=1e4, x_unit=1e-3)
    assert_allclose(of_x(scaled.conf_int()) / 1e7, of_x(plain.conf_int()), rtol=1e-5)
    assert_allclose(p_values(case, scaled), p_values(case, plain), atol=1e-4)
    assert scaled.marks.equals(plain.marks)
    if case[0] == "effect":
        assert_allclose(scaled.cov_params() / 1e14, plain.cov_params(), rtol=1e-4)
        assert_allclose(scaled.conf_int(joint=True) / 1e7, plain.conf_int(joint=True), rtol=1e-5)
        return
    weights = {"x": 1.0, "f[T.1]": 2.0}
    found = scaled.contrast(weights | {"x": 1e-3})[LIMITS] / 1e4
    assert_allclose(found, plain.contrast(weights)[LIMITS], rtol=1e-5)
    if "levels" in case:
        one, other = (of_x(result.difference(0.7, 0.3))[LIMITS] for result in (plain, scaled))
        assert_allclose(other / 1e7, one, atol=1e-5)
    if not {"fixed effects", "full"} & set(case):
        rows = TABLE[:4]
        found = scaled.predict(rows.assign(x=rows["x"] * 1e-3)) / 1e4
        assert_allclose(found, plain.predict(rows), atol=1e-4)


@every_effect
def test_minus_y_at_the_opposite_level_mirrors_an_effect(case):
    plain, mirrored = answer(case), answer(case, y_unit=-1.0)
    for joint in (False, True):
        found = -mirrored.conf_int(joint=joint).to_numpy()[::-1, ::-1]
        assert_allclose(found, plain.conf_int(joint=joint), atol=1e-3)
    assert_allclose(mirrored.test()["statistic"], plain.test()["statistic"], rtol=1e-3)
    if "levels" in case:
        assert_allclose(mirrored.test_equal()["p_value"], plain.test_equal()["p_value"], atol=1e-3)


@pytest.mark.parametrize("case", [c for c in CASES if c[0] == "fit"], ids=", ".join)
def test_summary_contrast_pivot_and_test_agree(case):
    # Two results, so that what one has worked out for all terms cannot serve the other.
    for together, alone in zip(answer(case).to_list(), answer(case, 0.0).to_list(), strict=True):
        table = together.summary(0.1)
        for term in ("x", together.terms[0], together.terms[-1]):
            row = table.loc[term]
            assert_allclose(alone.contrast({term: 1}, 0.1).iloc[0], row, rtol=1e-7, atol=1e-12)
            negated = -alone.contrast({term: -3}, 0.1).iloc[0][["estimate", "upper", "lower"]] / 3
            assert_allclose(negated, row[LIMITS], rtol=1e-7)
            assert_allclose(qsqr.pivot(alone, term, row[LIMITS]), [0.5, 0.95, 0.05], atol=1e-7)
            assert_allclose(alone.test(term)["p_value"], row["p_value"], atol=1e-9)


@every_effect
def test_the_tests_of_an_effect_agree_with_its_summary(case):
    result = answer(case)
    for one in result.to_list():
        assert_allclose(one.test()["p_value"], one.summary()["p_value"], rtol=1e-6)
        lower = one.conf_int(0.1)["lower"].item()
        assert_allclose(one.summary(null=lower)["p_value"], 0.1, atol=1e-5)
    assert_allclose(result.test(), result.test("x"), rtol=1e-6)
    if "levels" in case:
        assert_allclose(result.test_equal(), result.test_equal("x"), rtol=1e-6)


def test_an_answer_does_not_depend_on_what_else_is_asked():
    births = qsqr.load_births(tidy=True).dropna()
    one, other = (
        qsqr.fit("weight ~ .", data=births, tau=[0.1, 0.25, 0.5], shared=True, seed=14)[0.5]
        for _ in range(2)
    )
    assert_allclose(one.contrast({"Intercept": 2}).iloc[0, :3] / 2, other.summary().iloc[0, :3])


def test_true_nulls_beside_large_coefficients_are_seldom_rejected():
    rng, samples, found = np.random.default_rng(1), 60, []
    for seed in range(samples):
        X = rng.standard_normal((400, 4))
        y = 3 * X[:, 0] + 5 * X[:, 1] + rng.standard_normal(400)
        shifts = qsqr.effect(X, y, of=0, tau=[0.25, 0.75])
        shared = qsqr.fit(X, y, tau=[0.25, 0.75], shared=True, keep=[2, 3], seed=seed)
        tests = shifts.test_equal(), shared.test_equal(), shared[0.75].test(["x2", "x3"])
        found.append([table["p_value"].item() for table in tests])
    # A uniform p-value has the mean 1/2 and the variance 1/12.
    assert_allclose(np.mean(found, axis=0), 0.5, atol=3.5 / np.sqrt(12 * samples))

"""Responses with a floor or a cap."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import qsqr
from qsqr import QsqrError, QsqrWarning
from qsqr.cli.command import main

PEERS = Path(__file__).parent / "peers"
DATA = pd.read_csv(PEERS / "powell.csv.gz")
POWELL = pd.read_csv(PEERS / "powell_answers.csv").dropna()  # quantreg fails on one sample
NEAR_MISS = pytest.mark.xfail(strict=True, reason="one slope is 0.55 standard errors from R's")
TERMS = ["Intercept", "a", "b", "d"]
CAPPED = DATA.assign(y=DATA["normal"].clip(upper=1.0), g=np.arange(1000) // 10)


def fit(data=CAPPED, formula="y ~ a + b + d", **options):
    options = {"keep": TERMS[1:], "seed": 1, "limits": (None, 1.0)} | options
    return qsqr.fit(formula, data=data, **options)


def half_length(result):
    """Of the interval that reaches one standard error to each side."""
    return result.conf_int(0.3173).diff(axis=1)["upper"] / 2


@pytest.mark.parametrize("k", [pytest.param(k, marks=[NEAR_MISS] * (k == 5)) for k in POWELL.index])
def test_the_estimates_are_powells(k):
    """tests/peers/powell.R wrote quantreg's answers."""
    r = POWELL.loc[k]
    limit = r["limit"] + r["by_row"] * DATA["shift"]
    limits = (None, limit) if r["side"] == "cap" else (limit, None)
    y = DATA[r["response"]].clip(*limits)
    result = fit(DATA.assign(y=y), tau=r["tau"], limits=limits)

    def loss(coef):
        residual = y - (DATA.assign(Intercept=1)[TERMS] @ coef).clip(*limits)
        return residual @ (r["tau"] - (residual < 0))

    ours, theirs = result.summary()["refit"], r[TERMS].astype(float)
    assert ((ours - theirs).abs() < half_length(result) / 2).all() or loss(ours) < loss(theirs)


# Laws


def test_a_limit_that_nothing_reaches_changes_nothing():
    options = {"formula": "normal ~ a + b + d + shift", "keep": ()}
    plain = fit(**options, limits=None).summary()
    for limits in [(None, 50), (-np.inf, np.inf), (DATA["shift"] - 40, None), (None, None)]:
        assert_frame_equal(fit(**options, limits=limits).summary(), plain, check_exact=True)


def test_what_was_recorded_beyond_the_limit_does_not_matter():
    for recorded in (DATA["normal"], CAPPED["y"].replace(1.0, 1e6)):
        assert_frame_equal(fit(CAPPED.assign(y=recorded)).summary(), fit().summary())


def test_units_and_order_do_not_matter_and_a_floor_mirrors_a_cap():
    ends = fit(tau=0.6).conf_int().to_numpy()
    grams = fit(CAPPED.assign(y=1000 * CAPPED["y"] + 5), tau=0.6, limits=(None, 1005)).conf_int()
    assert_allclose((grams.to_numpy() - [[5], [0], [0], [0]]) / 1000, ends, atol=1e-3)
    mirrored = fit(CAPPED.assign(y=-CAPPED["y"]), tau=0.4, limits=(-1, None)).conf_int()
    assert_allclose(-mirrored[["upper", "lower"]], ends, atol=1e-3)
    assert_allclose(fit(CAPPED[::-1], tau=0.6).conf_int(), ends, atol=1e-3)


def test_a_column_of_limits_is_no_predictor_and_follows_its_rows():
    table = DATA[["a", "b", "d"]].assign(y=DATA["normal"], top=1 + DATA["shift"])
    table.loc[:20, "a"] = np.nan
    with pytest.warns(QsqrWarning, match="21 of 1000"):
        named = fit(table, "y ~ .", limits=(None, "top"), seed="text")
    given = fit(table[21:], limits=(None, table["top"].to_numpy()[21:]), seed="text")
    assert_frame_equal(named.summary(), given.summary())


def test_wild_values_on_the_other_side_do_no_harm():
    wild, mild = (CAPPED["y"].mask(DATA.index % 10 == 0, code) for code in (-1e9, -10))
    with pytest.warns(QsqrWarning, match="far from all its other values"):
        found = fit(CAPPED.assign(y=wild))
    assert_allclose(
        found.params, fit(CAPPED.assign(y=mild)).params, atol=half_length(found).min() / 2
    )


# With the other options


SURVEY = {"weights": 1 + DATA["shift"], "strata": CAPPED["g"] // 2, "cluster": "g"}
IMPUTED = [CAPPED.assign(b=CAPPED["b"] + 0.1 * k * DATA["shift"]) for k in range(3)]


@pytest.mark.parametrize(
    "options", [{}, SURVEY, {"data": IMPUTED}, {"cluster": ["g", DATA.index % 37]}], ids=list
)
def test_levels_effects_and_predictions_are_of_the_uncensored_response(options):
    """Each statement is true, and is held to the 0.1% level."""
    call = {"data": CAPPED, "tau": [0.3, 0.6], "limits": (None, 1.0)} | options
    shared = fit(**call, shared=True, keep=(), groups="terms")
    found = qsqr.effect("y ~ a + b + d", of="a", **call)
    for result in (shared, found):
        ends = result.conf_int(0.001).xs("a", level="term")
        assert (ends["lower"] < 1).all() and (ends["upper"] > 1).all()
        assert result.test_equal()["p_value"].item() > 0.001
    row = shared[0.6].predict(pd.DataFrame({"a": [2.0], "b": 0.0, "d": 0}), 0.001).iloc[0]
    assert 1 < row["lower"] < 2.25 < row["upper"]


def test_a_sparse_matrix_gives_the_same():
    X, options = DATA[TERMS[1:]].to_numpy(), {"limits": (None, 1.0), "seed": 1}
    dense, thin = (qsqr.fit(form, CAPPED["y"], **options) for form in (X, sparse.csr_array(X)))
    assert_frame_equal(dense.summary(), thin.summary(), rtol=1e-4)


def test_the_intervals_cover_and_those_that_ignore_the_cap_do_not():
    rng, slopes, covered = np.random.default_rng(0), np.array([1, 0.6, 0, 0, 0, 0]), []
    for seed in range(40):
        X = rng.normal(size=(500, 6))
        y = np.minimum(X @ slopes + rng.normal(size=500), 0.8)
        with pytest.warns(QsqrWarning) as caught:
            results = [qsqr.fit(X, y, limits=v, seed=seed) for v in ((None, 0.8), None)]
        assert any("limits=" in str(warning.message) for warning in caught)
        ends = [result.conf_int(0.1).loc[["x0", "x1"]] for result in results]
        covered.append([(e["lower"] < slopes[:2]) & (slopes[:2] < e["upper"]) for e in ends])
    ours, ignored = np.mean(covered, axis=(0, 2))
    assert ours > 0.9 - 3 * (0.09 / 80) ** 0.5 and ignored < 0.5


def test_the_rows_are_counted_by_the_result_the_command_and_a_saved_file(tmp_path, capsys):
    result, at_cap = fit(tau=[0.3, 0.6]), (CAPPED["y"] == 1).sum()
    room = 1 - DATA.assign(Intercept=1)[TERMS] @ result[0.6].summary()["refit"]
    counts = result.censoring.loc[0.6]
    assert counts["cap"] == at_cap and (room > 0.2).sum() < counts["clear"] < (room > 0).sum()
    result.save(tmp_path / "fit.qsqr")
    assert str(qsqr.load(tmp_path / "fit.qsqr")) == str(result)

    CAPPED.assign(top=1.0)[["y", "a", "b", "d", "top"]].to_csv(
        path := tmp_path / "t.csv", index=False
    )
    for cap in ("top", "1 --drop top"):
        flags = f"--response y --keep a b d --tau 0.6 --seed 1 --cap {cap}".split()
        assert main(["fit", str(path), *flags]) == 0
        said = capsys.readouterr().out
        assert f"{at_cap} rows at the cap" in said and f"{counts['clear']} rows have a" in said


# What cannot be done is said


def test_a_hidden_quantile_is_an_error_that_gives_the_levels():
    share = (DATA["normal"] >= -1).mean()
    with pytest.raises(QsqrError, match=f"hides the 0.9 quantile.* below {1 - share:.2f}"):
        fit(formula="normal ~ d", keep="d", tau=0.9, limits=(None, -1))


def test_a_term_at_the_edge_of_the_limit_is_marked():
    group = np.arange(1000) < 40
    noise = DATA["normal"] - DATA[["a", "b", "d"]] @ [1, 0.5, 0.5]
    table = pd.DataFrame({"d": group, "y": noise + group * (0.75 - noise[group].median())})
    with pytest.warns(QsqrWarning, match="may hide 'd'"):
        assert fit(table, "y ~ d", keep="d").marks.tolist() == ["", "hidden"]


def test_a_wrong_model_is_said_to_depend_on_the_limit():
    with pytest.warns(QsqrWarning, match="'a' depend on which rows the limit leaves"):
        fit(DATA.assign(y=DATA["normal"] / 4 + np.exp(DATA["a"]) - 1), limits=(None, 1.5))


def test_rows_that_do_not_settle_are_reported(monkeypatch):
    monkeypatch.setattr("qsqr.method.corrections.limits._ROUNDS", 1)
    with pytest.warns(QsqrWarning, match="did not settle"):
        fit()


WAGES = CAPPED.assign(wage=np.exp(11 + CAPPED["y"]), event=CAPPED["y"] < 1)
LEFT_EARLY = DATA["normal"].where(DATA.index % 3 == 0)


@pytest.mark.parametrize(
    ("formula", "limits", "message"),
    [
        ("np.log(wage) ~ a", (None, np.exp(12)), r"units of the formula.*np.log\(162755\)"),
        ("wage ~ a", (None, 12), "Every row is at or beyond"),
        ("I(wage / 1000) ~ a", (None, np.exp(12)), r"0.001 \* "),
        ("y ~ a", 1.0, "must be a pair"),
        ("y ~ a", (1.0, -1.0), "floor must lie below"),
        ("y ~ a", (None, np.nan), "Use None"),
        ("y ~ a", (None, "tops"), "not a column"),
        ("y ~ a", (None, np.ones(7)), "lengths differ"),
        ("y ~ a", (None, "event"), "event indicator"),
        ("normal ~ a", (None, LEFT_EARLY), "known for every row.*crq"),
        ("normal ~ a", (None, LEFT_EARLY.fillna(np.inf)), "read off the response.*crq"),
    ],
)
def test_bad_limits_are_named(formula, limits, message):
    with pytest.raises(QsqrError, match=message):
        fit(WAGES, formula, keep=(), limits=limits)


def test_text_below_a_limit_is_told_how_to_become_one():
    table = CAPPED.assign(y=CAPPED["y"].astype(str).mask(CAPPED["y"] < -1, "<0.5"))
    with pytest.raises(QsqrError, match=r"'<0.5'.*limits=\(0.5, None\)"):
        fit(table, limits=None)

"""Curves, subgroups, tests of several terms, and predictions at levels that were not seen."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.linalg import hadamard

import qsqr
from qsqr import QsqrError, QsqrWarning

N = 960
rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"d": rng.uniform(1, 9, N), "x": rng.normal(size=N), "z": rng.normal(size=N)})
TABLE = TABLE.assign(t=rng.integers(2, size=N), g=rng.choice([*"abc"], N), psu=np.arange(N) // 16)
TABLE["y"] = TABLE.eval("2 * log(d) + x + t * (1 + (g == 'c'))") + rng.normal(size=N)
FORMULA = "y ~ d + I(d**2) + t * g + x + z"
HALVES = 1.0 + hadamard(32)[1 + TABLE.psu // 2] * (-1) ** TABLE[["psu"]].to_numpy()
DESIGNS = {
    "survey": {"cluster": "psu", "strata": TABLE.psu // 2, "weights": 1 + TABLE.t},
    "replicates": {"weights": np.ones(N), "replicates": qsqr.Replicates(HALVES, kind="brr")},
    "imputed": {"data": [TABLE.assign(x=TABLE.x + 0.2 * rng.normal(size=N)) for _ in range(2)]},
}


def effect(formula=FORMULA, of=("d", "t"), **options):
    return qsqr.effect(formula, of=of, **{"data": TABLE} | options)


def whole(formula, **options):
    return qsqr.fit(formula, **{"data": TABLE, "lam": 0, "method": "naive"} | options)


@pytest.fixture(scope="module")
def eff():
    return effect(tau=[0.25, 0.5])


@pytest.mark.parametrize("right", ["bs(d, df=4) * g", "np.log(d) * x + I(d**2):g"])
def test_a_curve_of_means_is_the_difference_of_statsmodels_predictions(right):
    found = whole(f"y ~ {right}", loss="squared").curve("d", [2, 7], 3)
    rows, ols = found.index.to_frame(), smf.ols(f"y ~ {right}", TABLE).fit()
    assert_allclose(found["estimate"], ols.predict(rows) - ols.predict(rows.assign(d=3)), 1e-5)


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_gives_the_contrasts_that_one_would_write(design, tmp_path):
    effect(**DESIGNS[design]).save(tmp_path / "eff.qsqr")
    eff = qsqr.load(tmp_path / "eff.qsqr")
    assert np.isfinite(eff.df).all()
    for found, weights in [
        (eff.curve("d", 5, 2), {"d": 3, "I(d ** 2)": 21}),
        (eff.subgroups("g").loc[["c"]], {"t": 1, "t:g[c]": 1}),
    ]:
        assert_allclose(found, eff.contrast(weights).iloc[:, :4])
    single, band = (eff.curve("d", [3, 5, 8], 2, joint=joint) for joint in (False, True))
    assert ((band["lower"] < single["lower"]) & (band["p_value"] >= single["p_value"])).all()
    shown = repr(qsqr.table(eff, labels={"g": "Group"}, joint=True))
    assert "t × Group" in shown and re.search("Strata|Replicates|Imputations", shown)
    assert eff.test("t:g")["df"].item() == 2 and eff.test("t:g")["p_value"].item() < 0.01
    assert_allclose(eff.test(["t:g[b]"])["p_value"], eff.pvalues["t:g[T.b]"])


def test_a_test_of_several_terms_is_near_walds():
    eff = effect(data=TABLE.assign(y=TABLE.y - TABLE.t * (TABLE.g == "c")))
    own = ["t:g[T.b]", "t:g[T.c]"]
    b, V = eff.params[own], eff.cov_params().loc[own, own]
    assert eff.test("g:t")["statistic"].item() == pytest.approx(b @ np.linalg.solve(V, b), abs=0.3)
    assert_frame_equal(eff.test(["d", "I(d**2)", "t", "t:g"]), eff.test())


def test_the_band_of_a_factor_is_that_of_its_summary():
    eff = effect("y ~ g + x + d", of="g", tau=[0.25, 0.5])
    band = eff.curve("g", joint=True)
    assert_allclose(band.drop("a", level="g"), eff.summary(joint=True).iloc[:, :4], atol=1e-6)
    assert band.loc[(0.5, "a")].tolist() == [0, 0, 0, 1]


def test_defaults_and_layout(eff):
    curve = eff.curve("d")
    assert curve.index.names == ["tau", "d"] and curve.columns.name.startswith("against")
    at = np.percentile(TABLE.d, [5, 10, 25, 50, 75, 90, 95], method="nearest")
    assert_allclose(curve.loc[0.5].index, at)
    assert (curve.loc[0.5]["estimate"].iloc[3] == 0) and (curve["p_value"] > 0).all()
    assert_allclose(eff.curve("t").xs(1, level="t"), eff.subgroups("g"))
    assert eff.subgroups("g").equals(eff.subgroups(["g"], of="t"))
    assert eff.curve("d", 5, 2, alternative="greater")["upper"].eq(np.inf).all()


def test_turning_a_change_round_turns_its_interval_round(eff):
    there, back = eff.curve("d", 7, 2), eff.curve("d", 2, 7)
    assert_allclose(there[["lower", "upper"]], -back[["upper", "lower"]], atol=1e-8)


def test_arrays_and_levels_that_select_differently():
    X = TABLE[["x", "z"]].to_numpy()
    res = qsqr.fit(X, TABLE.x + (3 + X[:, 1]).clip(0) * rng.normal(size=N), tau=[0.5, 0.9], seed=1)
    assert "x1" not in res[0.5].terms
    with pytest.warns(QsqrWarning, match="Selection left out 'x1'"):
        curve = res.curve("x1", 2)
    assert_allclose(curve.loc[(0.9, 2)], res[0.9].contrast({"x1": 2}).iloc[0, :4])
    assert len(curve) == 1


def test_a_level_that_was_not_selected_or_has_no_rows_gets_no_estimate():
    with pytest.warns(QsqrWarning, match="Selection left out 'g.T.b.'"):
        curve = whole("y ~ g + x", keep="g[T.c]", lam=9).curve("g")
    assert curve.index.tolist() == ["a", "c"]
    gappy = whole("y ~ t * g", data=TABLE.query("not (t == 1 and g == 'b')"))
    with pytest.warns(QsqrWarning, match="was set aside"):
        assert gappy.subgroups("g").index.tolist() == ["a", "c"]


def test_a_p_value_is_never_zero():
    eff = effect("y ~ x + z", of=["x", "z"], data=TABLE.assign(y=TABLE.y + 1e3 * TABLE.x))
    for table in (eff.summary()[:1], eff.test(), eff.contrast({"x": 1}), eff.curve("x", 1)):
        assert 0 < table["p_value"].item() < 1e-100


@pytest.mark.parametrize(
    ("question", "complaint"),
    [
        (lambda e: e.curve("D"), "Did you mean 'd'"),
        (lambda e: e.curve("x"), "is a control"),
        (lambda e: e.curve("g"), "is a control"),
        (lambda e: e.curve("d", []), "one or more values"),
        (lambda e: e.curve("d", [np.nan]), "one or more values"),
        (lambda e: e.curve("d", "high"), "finite number"),
        (lambda e: e.curve("d", reference=[2, 3]), "one value"),
        (lambda e: e.curve("d", alpha=95), "alpha must be"),
        (lambda e: e.curve("d", np.linspace(2, 8, 20_000)), "20,000 rows"),
        (lambda e: e.curve("d", given={"g": "a"}), "no interaction of 'd' with 'g'"),
        (lambda e: e.curve("t", given={"g": "q"}), "has not seen"),
        (lambda e: e.curve("t", given="a"), "must be a dict"),
        (lambda e: e.subgroups("x"), "No term of the model is an interaction"),
        (lambda e: e.subgroups("G"), "Did you mean 'g'"),
        (lambda e: e.subgroups("g", of="d"), "no interaction"),
        (lambda e: e.test("g"), "is a control"),
        (lambda e: e.test([]), "at least one"),
        (lambda e: whole("y ~ d").curve("d", joint=True), "Only effect"),
        (lambda e: whole("y ~ d", lam=9).curve("d"), "was not selected"),
        (lambda e: whole("y ~ t:C(g) | g").curve("g"), "absorbed"),
        (lambda e: whole("y ~ poly(d, 2) * g").subgroups("g"), "not enter as a straight line"),
        (lambda e: whole("y ~ (d + t) * g").subgroups("g"), "Name one in of="),
    ],
)
def test_bad_questions(eff, question, complaint):
    with pytest.raises(QsqrError, match=complaint):
        question(eff)


def test_a_contrast_of_a_whole_factor_names_its_columns(eff):
    with pytest.raises(QsqrError, match=re.escape("mean: 't:g[T.b]', 't:g[T.c]'. To test")):
        eff.contrast({"t:g": 1})


def test_the_pivot_of_an_effect_is_drawn(eff):
    line = eff[0.5].plot_pivot("t:g[b]").lines[0]
    assert_allclose(line.get_ydata(), qsqr.pivot(eff[0.5], "t:g[T.b]", line.get_xdata()))
    with pytest.raises(QsqrError, match=r"Pass res\[tau\]"):
        qsqr.plot_pivot(eff, "t")


def test_a_footnote_uses_the_labels():
    rare = TABLE.assign(g=np.where(np.arange(N) < 5, "z", "a"), x=TABLE.x.mask(TABLE.d < 1.1))
    with pytest.warns(QsqrWarning):
        res = whole("y ~ g + x", data=rare)
    text = " ".join(str(qsqr.table(res, labels={"g": "Group", "x": "Age"})).split())
    assert "'Group: z vs a'" in text and "'Age' (" in text and "g[T.z]" not in text


def test_a_report_never_breaks_a_setting():
    for length in range(1, 40):
        report = str(qsqr.fit("y ~ x", data=TABLE[:100], groups="terms", seed="s" * length))
        assert not re.search(r"=\n|\n *= ", report)


def test_a_value_outside_the_data_warns(eff):
    with pytest.warns(QsqrWarning, match="d = 12 is outside the data"):
        eff.curve("d", 12)


@pytest.mark.parametrize("right", ["g + d", "C(g):d + C(np.round(x / 2))"])
def test_rows_with_an_unseen_level_are_marked(right):
    res = whole(f"y ~ {right}", tau=[0.3, 0.7], data=TABLE.query("abs(x) < 2.9"))
    rows = TABLE[:4].assign(g=["new", "a", "b", "c"], x=[0, 0, 40, 0]).set_axis([7, 7, 8, 9])
    with pytest.raises(QsqrError, match="unseen='mark'"):
        res.predict(rows)
    marked = res.predict(rows, unseen="mark", rearrange=True)
    why = ["g[new]", "", "C(np.round(x / 2))[20.0]" * ("x" in right), ""]
    assert marked.loc[0.7]["unseen"].tolist() == why
    assert_frame_equal(marked.dropna().iloc[:, :3], res.predict(rows[[not w for w in why]]))
    assert res[0.3].predict(rows[:1], unseen="mark")["estimate"].isna().all()
    with pytest.raises(QsqrError, match="position 3"):
        res.predict(rows.assign(d=[1, 1, 1, None]), unseen="mark")

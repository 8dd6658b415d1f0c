"""`qsqr.effect` against statsmodels, under changes that must not matter, and on hard inputs."""

import json
import pickle
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from scipy.special import ndtri

import qsqr
from qsqr import QsqrError, QsqrWarning, effect
from qsqr.cli.command import main

TAUS = [0.25, 0.5, 0.75]


def table(n=600, p=12, seed=0):
    """The effect of d is 1. x0 and x1 confound it, and x2 moves only y."""
    rng = np.random.default_rng(seed)
    t = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    t["d"] = t.x0 + t.x1 + rng.normal(size=n)
    t["y"] = t.d + 0.1 * t.x0 + t.x1 + t.x2 + rng.normal(size=n)
    return t


def rich(n=900):
    """With a factor, a duplicate, a full set of dummies, clusters and weights."""
    t, rng = table(n), np.random.default_rng(1)
    region = rng.integers(0, 4, n)
    t["arm"] = pd.Categorical(
        pd.cut(t.x3 + rng.normal(size=n), [-99, -0.5, 0.5, 99], labels=[*"abc"])
    )
    t["twin"], t["firm"], t["w"] = 3 - 2 * t.x1, rng.integers(0, 90, n), rng.uniform(0.5, 2, n)
    t["near"] = t.x4 + 0.01 * rng.normal(size=n)
    t["d"] += np.array([0, 1, 3, -2])[region]
    t["y"] += np.array([4, 1, 0, -2])[region] + rng.normal(size=90)[t.firm]
    return t.join(pd.get_dummies(region, prefix="region"))


def quietly(*args, **options):
    with warnings.catch_warnings(action="ignore", category=QsqrWarning):
        return effect(*args, **options)


def assert_close(a, b, tolerance=1e-5):
    """Two summaries agree to within a small part of a standard error."""
    b = b.loc[a.index]
    assert (a - b).drop(columns="p_value").abs().div(a.std_error, axis=0).max().max() < tolerance
    assert_allclose(a.p_value, b.p_value, atol=tolerance)


# Independent routes


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
def test_with_all_controls_kept_it_agrees_with_statsmodels(tau):
    gaps, ratios = [], []
    for seed in range(8):
        t = table(2000, 3, seed)
        ours = effect(t, "y", of="d", keep=["x0", "x1", "x2"], tau=tau).summary().loc["d"]
        theirs = smf.quantreg("y ~ d + x0 + x1 + x2", t).fit(q=tau)
        gaps.append((ours.estimate - theirs.params["d"]) / ours.std_error)
        ratios.append(ours.std_error / theirs.bse["d"])
    # The unsmoothed estimate has noise of its own, so single samples may differ by more.
    assert np.median(np.abs(gaps)) < 0.25
    assert abs(np.mean(ratios) - 1) < 0.15


def test_it_covers_where_fit_with_keep_does_not():
    rng, count, covered = np.random.default_rng(0), 60, []
    for seed in range(count):
        X = rng.normal(size=(300, 30))
        X[:, 0] = X[:, 1:6].sum(axis=1) + rng.normal(size=300)
        y = X[:, 0] + 0.25 * X[:, 1:6].sum(axis=1) + rng.normal(size=300)
        both = effect(X, y, of=0), qsqr.fit(X, y, keep=0, seed=seed)
        covered.append([res.conf_int(0.1).loc["x0"].searchsorted(1) == 1 for res in both])
    ours, kept = np.mean(covered, axis=0)
    assert ours > 0.9 - 3 * np.sqrt(0.09 / count) > kept


def test_covariance_across_levels_is_the_known_one():
    t, taus = table(20_000, 3), np.array(TAUS)
    density = np.exp(-(ndtri(taus) ** 2) / 2) / np.sqrt(2 * np.pi)
    known = (np.minimum.outer(taus, taus) - np.outer(taus, taus)) / np.outer(density, density)
    assert_allclose(effect(t, "y", of="d", tau=taus).cov_params() * len(t), known, rtol=0.2)


def test_rows_repeated_within_clusters_add_no_information():
    t = table(1500)
    once = effect(t, "y", of="d").summary()
    thrice = effect(pd.concat([t] * 3).reset_index(names="id"), "y", of="d", cluster="id").summary()
    assert_allclose(thrice.std_error, once.std_error, rtol=0.15)


def test_weights_move_the_effect_to_the_weighted_population():
    t = table(3000)
    t["y"] += 2 * t.d * (heavy := np.arange(3000) < 1500)
    row = effect(t, "y", of="d", weights=np.where(heavy, 1, 1e-3)).summary().loc["d"]
    assert abs(row.estimate - 3) < 3 * row.std_error


def test_fixed_effects_agree_with_kept_dummies():
    t = table(1200).assign(g=np.arange(1200) % 6)
    t["d"] += t.g
    t["y"] += 3 * t.g
    absorbed = effect("y ~ d + x0 + x1 + x2 + x3 | g", t, of="d").summary()
    dummies = effect("y ~ d + x0 + x1 + x2 + x3 + C(g)", t, of="d", keep="g").summary()
    assert_close(absorbed, dummies, 0.3)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_p_value_at_an_end_of_an_interval_is_alpha(joint, alternative):
    eff, options = (
        effect(table(), "y", of="d", tau=TAUS),
        dict(joint=joint, alternative=alternative),
    )
    ends = eff.conf_int(0.1, **options).iloc[1]
    assert np.isinf(ends).sum() == (alternative != "two-sided")
    for end in ends[np.isfinite(ends)]:
        assert eff.summary(null=end, **options).p_value.iloc[1] == pytest.approx(0.1, abs=1e-3)


# What must not matter

CASES = {
    "plain": dict(of="d"),
    "several": dict(of=["d", "arm"], cluster="firm", weights="w", keep=["x4", "near"]),
    "absorbed": dict(of="d", absorb="firm", cluster="firm"),
}


@pytest.mark.parametrize("case", CASES)
def test_shuffling_rows_and_columns_changes_nothing(case):
    t, options = rich(), CASES[case] | {"tau": [0.3, 0.6]}
    shuffled = t.sample(frac=1, random_state=0)[t.columns[::-1]]
    a, b = (quietly(one, "y", **options) for one in (t, shuffled))
    assert_close(a.summary(), b.summary())
    assert_close(a.summary(joint=True), b.summary(joint=True), 1e-4)
    assert_frame_equal(a.controls, b.controls)
    assert a.dropped == b.dropped == {"x1": "duplicates 'twin'"}
    assert_allclose(a.test(), b.test(), rtol=1e-4)
    assert_allclose(a.test_equal(), b.test_equal(), rtol=1e-3)


@pytest.mark.parametrize("shape", [(120, 300), (12_000, 6)])
def test_shuffling_a_wide_or_a_tall_array_changes_nothing(shape):
    t, rng = table(*shape), np.random.default_rng(0)
    X, y = t.drop(columns="y").to_numpy(), t.y.to_numpy()
    rows, columns = y.argsort(), rng.permutation(X.shape[1])
    a, b = quietly(X, y, of=shape[1]), quietly(X[rows][:, columns], y[rows], of=columns.argmax())
    assert_allclose(a.summary(), b.summary(), rtol=1e-6)


def test_units_do_not_matter():
    t = table()
    moved = t.assign(y=1e9 * t.y + 5e9, d=1e-6 * (t.d + 2000), x0=1e-9 * t.x0, x1=7 - t.x1)
    a, b = (effect(one, "y", of="d", tau=TAUS) for one in (t, moved))
    assert_close(a.summary(), b.summary() / [1e15, 1e15, 1e15, 1, 1e15])
    assert_allclose(a.test_equal(), b.test_equal(), rtol=1e-4)


def test_sparse_controls_give_what_dense_ones_do():
    rng = np.random.default_rng(0)
    X = (rng.random((800, 40)) < 0.15) * 1.0
    X[:, 0] = rng.random(800) < 0.2 + 0.5 * X[:, 1]
    y, cluster = X[:, :3].sum(axis=1) + rng.normal(size=800), np.arange(800) // 4
    a, b = (effect(one, y, of=0, cluster=cluster) for one in (X, sparse.csr_array(X)))
    assert_close(a.summary(), b.summary())
    assert "x1" in b.controls.index


def test_a_result_survives_pickling_and_keeps_no_rows():
    eff = effect(table(5000), "y", of="d", tau=TAUS)
    stored = pickle.dumps(eff)
    assert len(stored) < 8 * 5000
    assert_frame_equal(pickle.loads(stored).summary(joint=True), eff.summary(joint=True))


# Terms and results


def test_terms_that_contain_the_exposure_are_exposures():
    eff = effect("y ~ d*x5 + I(d**2) + x0 + x1 + x2 + x0:x1", table(), of="d")
    assert set(eff.terms) == {"d", "I(d ** 2)", "d:x5"}
    assert eff.controls.index[eff.controls.kept].tolist() == ["x5"]
    assert eff.test().df.item() == 3
    assert_allclose(eff.test("d:x5").p_value, eff.pvalues["d:x5"])


def test_a_spline_of_the_exposure_loses_only_its_spare_column():
    eff = effect("y ~ cr(d, df=4) + x0 + x1 + x2", table(), of="d")
    assert len(eff.terms) == 3 and len(eff.dropped) == 1


def test_a_confounder_of_an_interaction_alone_is_found():
    t = table(2000).assign(year=lambda t: 2000 + t.x5)
    t["hidden"] = t.d * t.x5 + 3 * t.x6
    eff = effect("y ~ d*year + x0 + x1 + x2 + hidden", t, of="d")
    assert "d:year" in eff.controls.predicts_exposure["hidden"]


def test_a_confounder_behind_a_collinear_control_is_found():
    t = table(1000).assign(twin=lambda t: t.x3 + 0.05 * t.x4).drop(columns="x4")
    gap = 20 * (t.twin - t.x3)
    eff = effect(t.assign(d=t.d + gap, y=t.y + 2 * gap), "y", of="d")
    assert {"x3", "twin"} <= set(eff.controls.index)
    assert abs(eff.params["d"] - 1) < 3 * eff.summary().std_error["d"]


def test_a_cubic_in_calendar_years_is_not_taken_for_collinear():
    t = table().assign(year=lambda t: 2000 + 5 * t.x5)
    raw = effect("y ~ year + I(year**2) + I(year**3) + d + x1 + x2", t, of="year")
    centred = effect("y ~ x5 + I(x5**2) + I(x5**3) + d + x1 + x2", t, of="x5")
    assert_allclose(raw.pvalues.iloc[2], centred.pvalues.iloc[2], atol=0.01)
    assert_allclose(raw.test().p_value, centred.test().p_value, atol=0.1)


@pytest.mark.parametrize("formula", ["y ~ d", "y ~ 0 + d", "y ~ 0 + d + x0 + x1", "y ~ d | g"])
def test_few_or_no_controls(formula):
    t = table().assign(g=np.arange(600) % 5, y=lambda t: t.d + t.x9)
    row = effect(formula, t, of="d").summary().loc["d"]
    assert abs(row.estimate - 1) < 4 * row.std_error


def test_one_level_and_a_list_of_one():
    one, listed = (effect(table(), "y", of="d", tau=tau) for tau in (0.3, [0.3]))
    assert (one.tau, one.taus, listed.tau, listed[0.3].tau) == (0.3, (0.3,), None, 0.3)
    assert (one.summary().index.names, listed.summary().index.names) == (["term"], ["tau", "term"])
    assert_frame_equal(one.summary(joint=True), listed[0.3].summary())
    assert (one.method, one.seed, hasattr(one, "bse")) == ("double selection", None, False)
    for call in (one.test_equal, lambda: one[0.5], lambda: one.test("x0")):
        with pytest.raises(QsqrError):
            call()


def test_names_stay_text():
    name = "<b>$a^^$"
    eff = effect(table().rename(columns={"d": name, "y": "$y^^$"}), "$y^^$", of=name)
    assert "<b>" not in eff._repr_html_() and name in repr(eff)
    ax = eff.plot()
    ax.figure.canvas.draw()
    assert ax.get_title() == name
    plt.close(ax.figure)


# Hard inputs

G = np.arange(600) % 40
REFUSED = {
    "constant": (lambda t: t.assign(d=3), {}, "'d' is constant"),
    "constant, no intercept": (lambda t: t.assign(d=3), {"intercept": False}, "'d' is constant"),
    "one level": (lambda t: t.assign(d="a"), {}, "'d' is constant"),
    "absorbed": (lambda t: t.assign(d=G**2, g=G), {"absorb": "g"}, "'d' is absorbed"),
    "copy before": (lambda t: t.assign(x0=2 * t.d + 1), {}, "'d' is collinear with 'x0'"),
    "copy after": (lambda t: t.assign(z=-t.d), {}, "'d' is collinear with 'z'"),
    "kept copy": (lambda t: t.assign(z=t.d), {"keep": "z"}, "'d' is collinear with 'z'"),
    "sum": (lambda t: t.assign(d=t.x3 + t.x4).astype("float32"), {}, "'d' is collinear with the c"),
    "set by a factor": (
        lambda t: t.assign(d=G % 2, g=pd.Categorical(G)),
        {},
        "'d' is collinear with the c",
    ),
    "sum, wide": (lambda t: table(80, 200).eval("d = x3 + x4"), {}, "'d' is collinear with the c"),
    "set by a factor, wide": (
        lambda t: table(200, 250).assign(d=G[:200] % 2, g=pd.Categorical(G[:200] % 20)),
        {},
        "'d' is collinear with the c",
    ),
    "exposures' difference": (
        lambda t: t.assign(e=t.d + t.x3),
        {"of": ["d", "e", "x7"]},
        "exposure 'd', 'e' is collinear",
    ),
    "exposures": (lambda t: t.eval("e = d + x3"), {"of": ["d", "e", "x3"]}, "the other exposures"),
    "unknown": (lambda t: t, {"of": "D"}, "Did you mean 'd'"),
    "none": (lambda t: t, {"of": None}, "of= must name"),
    "intercept": (lambda t: t, {"of": "Intercept"}, "of= cannot list it"),
    "exact fit": (lambda t: t.assign(y=t.d + t.x0), {}, "fit the response exactly"),
    "constant y": (lambda t: t.assign(y=1), {}, "response is constant"),
    "ties": (lambda t: t.assign(y=t.y.clip(lower=3)), {}, "too many ties"),
    "three rows": (lambda t: t.head(3), {}, "too few rows"),
    "no room": (
        lambda t: t.head(15),
        {"of": [*table().columns[:-1]]},
        "too many",
    ),
    "tau": (lambda t: t, {"tau": 90}, "write 0.9"),
    "infinite": (lambda t: t.assign(d=t.d.where(t.x0 < 2, np.inf)), {}, "'d'.*infinite"),
    "overflow": (lambda t: t.assign(y=1e100 * t.y, d=1e-100 * t.d), {}, "overflowed"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_input_is_named(case):
    change, options, words = REFUSED[case]
    with pytest.raises(QsqrError, match=words):
        effect(change(table()), "y", **{"of": "d"} | options)


def crowded(_):
    t = table(300, 80)
    return t.assign(d=t.d + t.filter(like="x").iloc[:, :40].sum(axis=1))


DOUBTED = {
    "determined": (lambda t: t.assign(d=t.x0 + 0.05 * t.d), {}, "all but determine 'd'"),
    "crowded": (crowded, {}, "Too many controls"),
    "rare exposure": (lambda t: t.assign(d=t.index < 4), {}, "Too few rows inform 'd'"),
    "tail": (lambda t: t, {"tau": [0.01, 0.5]}, "At tau = 0.01: Too few rows in the tail"),
    "clusters": (lambda t: t, {"cluster": G % 8}, "only 8 clusters"),
    "small groups": (lambda t: t, {"absorb": np.arange(600) // 3, "tau": 0.8}, "too small"),
    "counts": (lambda t: t.assign(y=(t.y / 3).round()), {}, "many ties"),
    "missing": (lambda t: t.assign(d=t.d.where(t.x0 < 2)), {}, "missing values, in 'd'"),
}


@pytest.mark.parametrize("case", DOUBTED)
def test_doubt_is_a_warning(case):
    change, options, words = DOUBTED[case]
    with pytest.warns(QsqrWarning) as caught:
        eff = effect(change(table()), "y", of="d", **options)
    assert words in (said := " ".join(eff.warnings)) and len(caught) == len(eff.warnings)
    assert " lam" not in said and "loss=" not in said
    assert np.isfinite(eff.summary(joint=True)).all().all()


def test_a_rare_control_is_no_reason_to_warn():
    assert effect(table().assign(rare=np.arange(600) < 2), "y", of="d", keep="rare").warnings == ()


def test_a_joint_test_of_too_many_estimates_warns():
    with pytest.warns(QsqrWarning, match="14 estimates is too much for 40 clusters"):
        effect(table(), "y", of="d", cluster=G, tau=np.linspace(0.3, 0.7, 14)).test_equal()


# The command


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table().rename(columns={"d": "=d"}).to_csv("data.csv", index=False)

    def command(options):
        return main(shlex.split(f"effect data.csv --response y {options}")), *capsys.readouterr()

    return command


def test_command_saves_what_python_gives(run):
    eff = effect(table(), "y", of="d", tau=TAUS, keep="x7")
    options = "--of =d --tau 0.25 0.5 0.75 --keep x7 --alpha 0.1 --joint"
    status, out, err = run(f"{options} --out a.csv --plot a.svg")
    assert (status, err) == (0, "") and "90% intervals" in out and "Test of equal effects" in out
    rows = pd.read_csv("a.csv")
    assert_allclose(rows.loc[:, "estimate":"std_error"], eff.summary(0.1, joint=True), rtol=1e-6)
    assert set(rows.term) == {"'=d"} and rows.joint.all() and Path("a.svg").stat().st_size

    run(f"{options} --out a.json")
    record = json.loads(Path("a.json").read_text())
    assert (record["format"], record["joint"], record["alpha"]) == ("qsqr-effect", True, 0.1)
    assert record["tests"][1]["p_value"] == pytest.approx(eff.test_equal().p_value.item())
    assert [row["control"] for row in record["fits"][1]["controls"]] == [*eff[0.5].controls.index]


def test_command_with_one_level(run):
    status, out, _ = run("--of =d --null 1 --alternative less --out a.csv")
    assert status == 0 and "Test of" not in out
    expected = effect(table(), "y", of="d").summary(null=1, alternative="less")
    assert_allclose(pd.read_csv("a.csv")[["tau", "p_value"]], [[0.5, expected.p_value.item()]])


@pytest.mark.parametrize(
    "options, status, words",
    [
        ("", 2, "required: --of. See qsqr effect --help"),
        ("--of x0 --seed 1", 2, "--seed 1. See qsqr effect --help"),
        ("--of nothing", 1, "--of cannot list it"),
    ],
)
def test_command_errors_take_one_line(run, options, status, words):
    found, out, err = run(options)
    assert (found, out, err.count("\n")) == (status, "", 1) and words in err

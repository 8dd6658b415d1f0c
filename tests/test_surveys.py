"""Strata, subsets, replicate weights, two-way clusters and imputed tables."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qsqr
from qsqr import QsqrError, QsqrWarning, Replicates
from qsqr.cli.command import main
from qsqr.studies import Sample, Simulated, Table, run

PEERS = Path(__file__).parent / "peers"
SURVEY = pd.read_csv(PEERS / "survey.csv.gz")
ANSWERS = pd.read_csv(PEERS / "survey_answers.csv").set_index(["case", "term"]).sort_index()
BRR = pd.read_csv(PEERS / "survey_brr.csv.gz").to_numpy().repeat(15, 0) * SURVEY[["w"]].to_numpy()
IMPUTED = [SURVEY.assign(a=SURVEY[f"a{k}"]) for k in range(1, 11)]
DESIGN = {"weights": "w", "strata": "stratum", "cluster": "psu"}
REPLICATED = {"weights": "w", "replicates": Replicates(BRR, "brr")}
MEAN = {"loss": "squared"}


def fit(data=SURVEY, **options):
    return qsqr.fit("y ~ a + b + c", data=data, **{"keep": ["a", "b", "c"], "seed": 1} | options)


def errors(result):
    """With every term kept, the pivot is Student's, and its scale is the standard error."""
    return result._level.inference.pivots(np.eye(4)).se


# Against R: tests/peers/surveys.R wrote the answers.


@pytest.mark.parametrize(
    ("case", "options", "tolerance"),
    [
        ("svyglm", DESIGN | MEAN, 0.05),
        ("svyglm", REPLICATED | MEAN, 0.05),
        ("svyglm subset", DESIGN | MEAN | {"subset": "c > -0.5"}, 0.05),
        ("rubin svyglm", DESIGN | MEAN | {"data": IMPUTED}, 0.05),
        ("rubin", {"data": IMPUTED}, 0.15),
        ("brr 0.5", REPLICATED, 0.15),
        ("brr 0.5", DESIGN, 0.15),
    ],
)
def test_estimates_and_standard_errors_are_those_of_r(case, options, tolerance):
    result, r = fit(**options), ANSWERS.loc[case]
    assert_allclose(errors(result), r["se"], rtol=tolerance)
    assert ((result.summary()["refit"] - r["estimate"]).abs() < r["se"] / 2).all()
    assert_allclose(result.missing_information, r["missing"].fillna(0), atol=0.05)


def test_away_from_the_median_the_errors_agree_on_average():
    """Refitting rq on half samples is noisy: R's own error for `a` is a fifth above the others'."""
    ratios = errors(fit(**REPLICATED, tau=0.75)) / ANSWERS.loc["brr 0.75", "se"]
    assert abs(ratios.mean() - 1) < 0.15


# One design, said in two ways


def test_every_kind_of_replicate_gives_the_errors_of_its_design():
    w, psu = SURVEY[["w"]].to_numpy(), np.arange(3000) // 15
    side = 1 - 2 * (psu % 2)[:, None]
    stratified = [
        Replicates((w + BRR) / 2, "fay", rho=0.5),
        Replicates((w + BRR) / 2, "sdr"),
        Replicates(BRR, "bootstrap"),
        Replicates(w * (1 + side * np.eye(100)[psu // 2]), "jk2"),
        Replicates(BRR, scale=0.5, rscales=np.full(BRR.shape[1], 2 / BRR.shape[1])),
    ]
    for how in stratified:
        assert_allclose(errors(fit(weights="w", replicates=how)), errors(fit(**DESIGN)), rtol=0.02)
    jackknife = Replicates(w * (1 - np.eye(200)[psu]) * 200 / 199, "jk1")
    clustered = fit(weights="w", cluster="stratum^psu")
    assert_allclose(errors(fit(weights="w", replicates=jackknife)), errors(clustered), rtol=0.02)


def test_gaps_zero_weights_and_a_subset_all_leave_the_design_whole():
    inside = SURVEY["c"] > -0.5
    subset = fit(**DESIGN, subset=inside)
    with pytest.warns(QsqrWarning, match="impute"):
        gaps = fit(SURVEY.assign(b=SURVEY["b"].where(inside)), **DESIGN)
    zeros = fit(SURVEY.assign(w=SURVEY["w"] * inside), **DESIGN)
    for other in (gaps, zeros):
        assert_frame_equal(other.summary(), subset.summary())
    assert "in 200 clusters" in str(subset) and "100 strata" in str(subset)
    with pytest.warns(QsqrWarning, match="subset="):
        fit(SURVEY[inside], **DESIGN)


def test_a_long_table_is_the_list_of_its_imputations():
    original = SURVEY.assign(a=np.nan)
    long = pd.concat([original, *IMPUTED[:3]], keys=range(4), names=[".imp", ".id"]).reset_index()
    listed = fit(IMPUTED[:3], **DESIGN)
    assert_frame_equal(fit(long, imputation=".imp", **DESIGN).summary(), listed.summary())
    shuffled = fit(long.sample(frac=1, random_state=0), imputation=".imp", **DESIGN)
    assert_frame_equal(shuffled.summary(), listed.summary(), rtol=1e-4)
    assert listed.n == 3000 and "3 imputations" in str(listed)


def test_identical_imputations_warn_and_add_no_information():
    with pytest.warns(QsqrWarning, match="identical"):
        twice = fit([SURVEY, SURVEY.copy()])
    assert_allclose(twice.conf_int(), fit().conf_int(), atol=errors(fit()).min() / 20)


def test_two_way_errors_follow_the_formula():
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(3000), 50)
    b, shock = (rng.normal(size=60)[firm] + rng.normal(size=50)[year] for _ in range(2))
    panel = SURVEY.assign(firm=firm, year=year, b=b, y=shock + rng.normal(size=3000))
    A = np.column_stack([np.ones(3000), panel[["a", "b", "c"]]])
    parts = (
        np.linalg.pinv(A).T * (panel[["y"]] - A @ np.linalg.lstsq(A, panel[["y"]])[0]).to_numpy()
    )
    one, other = ((pd.DataFrame(parts).groupby(by).sum() ** 2).sum() for by in (firm, year))
    variance = np.max([one + other - (parts**2).sum(0), one, other], axis=0)
    assert_allclose(errors(fit(panel, cluster=["firm", "year"], **MEAN)), variance**0.5, rtol=0.06)


@pytest.mark.parametrize("options", [DESIGN, REPLICATED, DESIGN | {"data": IMPUTED[:2]}])
def test_an_effect_with_every_control_agrees_with_the_fit(options):
    found = qsqr.effect("y ~ a + b + c", of="b", keep=["a", "c"], **{"data": SURVEY} | options)
    result = fit(**options)
    assert_allclose(
        found.conf_int().loc["b"], result.conf_int().loc["b"], atol=errors(result)[2] / 4
    )
    assert found.df["b"] == pytest.approx(result.df["b"], rel=0.1)


# Large clusters


@pytest.mark.filterwarnings("ignore:A few clusters all but decide")
def test_large_clusters_hide_no_strong_term_and_the_intervals_cover():
    """x0 has an effect of about eight standard errors. x5 has none, and is fixed in a cluster."""
    rng, cluster, found, missed = np.random.default_rng(0), np.arange(3000) // 100, [], []
    for seed in range(60):
        X = np.column_stack([rng.normal(size=(3000, 5)), rng.normal(size=30)[cluster]])
        y = 0.19 * X[:, 0] + 0.25 * rng.normal(size=30)[cluster] + rng.normal(size=3000)
        result = qsqr.fit(X, y, cluster=cluster, keep="x5", seed=seed)
        found.append("x0" in result.selected)
        missed.append(result.pvalues["x5"] < 0.1)
    assert np.mean(found) > 0.95
    assert np.mean(missed) < 0.1 + 3 * (0.09 / 60) ** 0.5


# Bad input


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": [SURVEY, SURVEY[1:]]}, "differ in their rows"),
        ({"data": [SURVEY, SURVEY[::-1]]}, "or in their order"),
        ({"data": [SURVEY, SURVEY.drop(columns="a1")]}, "differ in their columns: 'a1'"),
        ({"data": [SURVEY]}, "at least two"),
        (
            {"data": [SURVEY, SURVEY.sample(frac=1, random_state=0, ignore_index=True)]},
            "same order",
        ),
        ({"strata": "stratum", "cluster": "stratum"}, "no degrees of freedom"),
        ({"subset": "c > 99"}, "No row is in the subset"),
        ({"subset": "agee > 20"}, "'agee' is not a column"),
        ({"subset": "a + b"}, "true or false"),
        ({"replicates": Replicates(BRR, "brr")}, "need the full weight"),
        ({"weights": "w", "replicates": Replicates(r"a\d+", "brr")}, "not replicates of"),
        ({"weights": "w", "replicates": Replicates(100 * BRR, "brr")}, "not replicates of"),
        ({"weights": "w", "replicates": Replicates(SURVEY[["w"] * 3].values, "brr")}, "no degrees"),
        ({"weights": "w", "replicates": ["a1", "a2"]}, "qsqr.Replicates"),
    ],
)
def test_bad_designs_are_named(options, message):
    with pytest.raises(QsqrError, match=message):
        fit(**options)


def test_the_wrong_kind_of_replicate_warns():
    with pytest.warns(QsqrWarning, match="would suit kind='brr'"):
        fit(weights="w", replicates=Replicates(BRR, "sdr"))


# The command and the study runner


def test_the_command_takes_each_design(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    long = pd.concat(IMPUTED[:2], keys=[1, 2], names=["m"]).reset_index("m")
    long.to_csv("long.csv", index=False)
    SURVEY.join(pd.DataFrame(BRR).add_prefix("rep")).to_csv("wide.csv", index=False)
    for flags, options in {
        "long.csv --imputation m --weights w --strata stratum --cluster psu --subset c>-1": (
            DESIGN | {"data": IMPUTED[:2], "subset": "c > -1"}
        ),
        "wide.csv --weights w --replicates rep* --replicate-kind brr": REPLICATED,
    }.items():
        common = "--formula y~a+b+c --keep a b c --seed 1 --out out.json"
        assert main(["fit", *flags.split(), *common.split()]) == 0
        rows, result = (
            pd.DataFrame(json.loads(Path("out.json").read_text())["fits"][0]["terms"]),
            fit(**options),
        )
        assert_allclose(rows[["lower", "upper"]], result.conf_int(), rtol=1e-6)
        assert_allclose(rows["df"], result.df, rtol=1e-6)


def test_a_study_passes_on_the_design_of_its_samples():
    def trial(rng):
        x, psu = rng.normal(size=(400, 1)), np.arange(400) // 10
        inside = rng.random(400) < 0.5
        y = np.where(inside, 2, -2) * x[:, 0] + rng.normal(size=400)
        return Sample(pd.DataFrame(x, columns=["x"]), y, cluster=psu).surveyed(
            strata=psu // 2, subset=inside
        )

    drawn = Table(SURVEY, "y ~ a", 3000, cluster="psu", strata="stratum")
    for population, slope, df in [(Simulated(trial, samples=20), 2, 20), (drawn, 1, 100)]:

        def said(result, *_):
            return {"lower": 0, "upper": 1, "target": 0, "df": result.df.max()}

        rows = run(population, replications=2, extra=said, progress=False).intervals
        slopes = rows.query("kind == 'selected'")
        assert_allclose(slopes[["estimate", "target"]], slope, atol=0.3)
        assert rows["df"].max() <= df

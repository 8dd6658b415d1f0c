"""Lumpy responses and awkward samples: the right answer, or a marked row and a named cause."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import qsqr

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")


def kinds(result):
    return {warning.kind for warning in result.warnings}


def both(formula, data, term, **options):
    yield qsqr.fit(formula, data=data, keep=term, seed=1, **options)
    yield qsqr.effect(formula, data=data, of=term, **options)


def test_a_term_that_one_ward_decides_is_marked_and_stays_in_range():
    wards = pd.read_csv(Path(__file__).parent / "inputs" / "wards.csv")
    res = qsqr.fit("stay ~ urgent + old + noise", data=wards, tau=0.9, cluster="ward", seed=2)
    row = res.summary().loc["urgent"]
    assert (
        row["estimate"] == pytest.approx(row["refit"]) and -200 < row["lower"] < row["upper"] < 200
    )
    assert "uninformative" in res.marks["urgent"] and not res.marks["Intercept"]
    assert any("decide 'urgent'" in warning for warning in res.warnings) and res.df["urgent"] < 3
    for shown in (str(res), res._repr_html_().replace("<tr>", "\n")):
        (line,) = (line for line in shown.splitlines() if "! uninformative" in line)
        assert "urgent" in line
    assert_allclose(qsqr.pivot(res, "urgent", row[["lower", "upper"]]), [0.975, 0.025], atol=1e-6)
    predicted = res.predict(pd.DataFrame({"urgent": [0, 1], "old": 0, "noise": 0.0}))
    assert predicted.loc[0, "upper"] < 20 and predicted.abs().to_numpy().max() < 250


@pytest.mark.parametrize(
    ("code", "unit"), [(999_999_999, 1.0), (999_999_999, 1e-4), (-99_999, 1.0), (1e15, 1.0)]
)
def test_a_far_code_leaves_the_difference_of_medians(code, unit):
    rng = np.random.default_rng(0)
    d = rng.integers(2, size=5000)
    y = unit * np.exp(8 + 0.3 * d + 0.8 * rng.normal(size=5000)).clip(max=9000)
    data = pd.DataFrame({"y": np.where(rng.random(5000) < 0.3, code, y), "d": d})
    medians = data.groupby("d")["y"].median().diff().iloc[-1]
    for result in both("y ~ d", data, "d"):
        estimate, lower, upper = result.summary().loc["d"].iloc[:3]
        assert abs(estimate - medians) < 0.15 * (upper - lower) < 200 * unit
        assert any(f"equals {code:.15g}" in warning for warning in result.warnings)


def test_two_populations_are_covered_and_selection_can_be_given_their_scale():
    rng, covered = np.random.default_rng(0), []
    for seed in range(60):
        X = rng.normal(size=(600, 3))
        y = 0.5 * X[:, 0] + 0.4 * X[:, 1] + rng.normal(size=600) + 300 * (rng.random(600) < 0.3)
        res = qsqr.fit(X, y, keep=[0], seed=seed)
        for result in (res, qsqr.effect(X, y, of=0)):
            lower, upper = result.conf_int(0.1).loc["x0"]
            covered.append(lower < 0.5 < upper and upper - lower < 1)
    assert np.mean(covered) > 0.9 - 3 * np.sqrt(0.09 / 60)
    (advice,) = (warning for warning in res.warnings if warning.kind == "selection")
    bandwidth = float(advice.rpartition("=")[2].rstrip("."))
    again = qsqr.fit(X, y, bandwidth=bandwidth, seed=seed)
    assert {"x0", "x1"} <= set(again.selected) and not again.warnings


def test_effect_finds_the_controls_of_two_populations_and_can_replay_the_old_ones():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 6))
    y = X[:, 0] + X[:, 1] + rng.normal(size=1500) + 3000 * (rng.random(1500) < 0.3)
    now, then = (qsqr.effect(X, y, of=0, variant=v) for v in ("calibrated", "calibrated-0.2"))
    assert now.controls.loc["x1", "predicts_response"]
    assert not then.controls["predicts_response"].get("x1", False)


def test_a_quantile_in_the_gap_between_populations_is_marked():
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=2000), rng.random(2000) < 0.35
    data = pd.DataFrame({"y": x / 2 + rng.normal(size=2000) + 30 * d, "x": x, "d": d})
    assert all("gap" in result.marks["x"] for result in both("y ~ x", data, "x", tau=0.65))
    # A gap that a predictor explains is no gap in the residuals.
    assert not any(result.warnings for result in both("y ~ x + d", data, "d", tau=0.65))


def test_a_quantile_just_above_a_mass_of_zeros():
    rng = np.random.default_rng(0)
    y = 8000 * (np.maximum((np.arange(5000) + 0.5) / 5000 - 0.24, 0) / 0.76) ** 1.7
    res = qsqr.fit(rng.normal(size=(5000, 1)), y, tau=0.26, lam=1.0, seed=1)
    assert res.params["Intercept"] == pytest.approx(np.quantile(y, 0.26), abs=2)


@pytest.mark.parametrize("recorded", [1.0, 0.5, 2**-0.5, 0.01])
def test_values_below_a_detection_limit_warn_however_they_are_recorded(recorded):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    level = np.exp(0.2 * x + rng.normal(size=1000))
    limit = np.quantile(level, 0.2)
    data = pd.DataFrame({"y": np.log(np.where(level < limit, recorded * limit, level)), "x": x})
    assert all("censored" in result.marks["x"] for result in both("y ~ x", data, "x", tau=0.25))


def test_rounding_that_smoothing_would_hide_is_marked():
    """Both groups' medians are whole numbers, and the smoothed slope is near 2.5."""
    rng = np.random.default_rng(0)
    d = rng.integers(2, size=60_000)
    data = pd.DataFrame({"y": np.round(2.5 * d + 10 * rng.normal(size=60_000)), "d": d})
    for result in both("y ~ d", data, "d"):
        lower, upper = result.conf_int().loc["d"]
        assert result.marks["d"] or lower < data.groupby("d")["y"].median().diff()[1] < upper


def test_a_given_bandwidth_that_biases_the_fit_is_marked():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    y = x + rng.normal(size=2000) + 30 * (rng.random(2000) < 0.35)
    res = qsqr.fit(x[:, None], y, refit_bandwidth=2.5, seed=1)
    assert "smoothing" in res.marks["Intercept"]


@pytest.mark.parametrize("unevenness", [1.5, 2.5])
def test_fixed_effects_with_uneven_weights(unevenness):
    rng, covered = np.random.default_rng(0), []
    for _ in range(15):
        x, z, a, e = rng.normal(size=(4, 1000))
        firm = np.arange(1000) % 200
        data = pd.DataFrame({"y": x / 2 + z + np.sin(firm) + e, "x": x, "z": z, "firm": firm})
        for result in both("y ~ x + z | firm", data, "x", weights=np.exp(unevenness * a)):
            assert any("uneven weights" in warning for warning in result.warnings)
            lower, upper = result.conf_int().loc["x"]
            covered.append(lower < 0.5 < upper)
    assert unevenness > 2 or np.mean(covered) > 0.95 - 3 * np.sqrt(0.0475 / 15)


def test_an_adjustment_that_runs_away_is_marked():
    rng, found = np.random.default_rng(0), []
    for seed in range(12):
        X = rng.normal(size=(500, 30))
        res = qsqr.fit(X, rng.normal(size=500), holdout=0.001, seed=seed)
        table, se = res.summary(), res.pivots().se
        moved = (table["estimate"] - table["refit"]).abs() > 8 * se
        assert res.marks[moved].str.contains("runaway").all()
        found.append(res.marks.str.contains("runaway|uninformative").any())
    assert any(found)


def test_marks_follow_the_rows_of_several_levels():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 2)), rng.normal(size=400)
    for result in both(
        "y ~ a + b", pd.DataFrame(X, columns=["a", "b"]).assign(y=y), "a", tau=[0.02, 0.5]
    ):
        assert result.marks.index.equals(result.summary().index)
        assert result.marks[0.02].str.contains("thin tail").all() and not result.marks[0.5].any()
        assert kinds(result) >= {"thin tail"} and type(result.warnings) is tuple


def test_many_shared_levels_need_little_memory():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 12))
    y = X.sum(axis=1) + rng.normal(size=500)
    tracemalloc.start()
    res = qsqr.fit(X, y, tau=np.linspace(0.2, 0.8, 25), shared=True, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(res[0.5].selected) == 12 and peak < 60e6  # all pairs of levels would take 530 MB


def test_a_sparse_design_that_fixed_effects_would_fill_is_refused_at_once():
    X = sparse.random_array((200_000, 5000), density=1e-5, rng=0, format="csr")
    with pytest.raises(qsqr.QsqrError, match=r"would become dense.*max_cells"):
        qsqr.fit(X, np.arange(200_000.0), absorb=np.arange(200_000) % 7)


def test_progress_shows_after_two_seconds_whatever_the_size(monkeypatch, capsys):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 3)), rng.normal(size=200)
    for seconds_a_step, shown in ((0.0, False), (0.5, True)):
        clock = iter(seconds_a_step * np.arange(10_000))
        monkeypatch.setattr(time, "monotonic", lambda clock=clock: next(clock))
        qsqr.effect(X, y, of=0, tau=[0.25, 0.5, 0.75])
        assert ("qsqr: fitting" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("rate", [1.0, 1.03])
def test_wages_that_follow_last_years_are_marked_where_the_quantile_lies_on_them(rate):
    rng = np.random.default_rng(0)
    last, x, e = rng.lognormal(3, 0.3, 1500), *rng.normal(size=(2, 1500))
    wage = rate * last + np.where(rng.random(1500) < 0.25, 0, 0.3 * x + e)
    data = pd.DataFrame({"wage": wage, "last": last, "x": x})
    for res in both("wage ~ last + x", data, "x", tau=0.5):
        assert "ties" in res.marks["x"] and "linear function of 'last'" in res.warnings[0]
    assert not any(res.warnings for res in both("wage ~ last + x", data, "x", tau=0.9))


def test_a_group_whose_own_quantile_is_beside_a_gap_is_marked():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 2000))
    treated = np.arange(2000) % 4 == 0
    far = np.arange(2000) // 4 % 100 < np.where(treated, 48, 10)
    data = pd.DataFrame({"y": x + e + 50 * far, "x": x, "d": 1.0 * treated})
    for res in both("y ~ x + d", data, "d", tau=0.5):
        assert "gap" in res.marks["d"] and not res.marks.get("x")
    assert not any(res.marks.any() for res in both("y ~ x + d", data, "d", tau=0.25))

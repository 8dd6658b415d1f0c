"""The study runner: its bookkeeping, its workers, and its files."""

import gzip
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qsqr
from qsqr import QsqrError, QsqrWarning
from qsqr.studies import Clustered, Linear, Simulated, Table, draw, paper_model, run

MODEL = Linear(200, 12, 0.25, tau=0.7, intercept=1.0)
METHODS = {"ours": {}, "split": {"method": "split"}}
study = partial(run, progress=False)


def assert_same(a, b):
    for name in ("intervals", "fits", "failures"):
        assert_frame_equal(getattr(a, name), getattr(b, name), check_exact=True)


def saved(folder):
    """The number of every replication in the files, with repeats."""
    contents = [json.loads(gzip.decompress(p.read_bytes())) for p in folder.glob("*.json.gz")]
    return sorted(record["replication"] for file in contents for record in file["records"])


@pytest.fixture(scope="module")
def reference():
    return study(MODEL, METHODS, 24)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((2000, 3)), columns=["a b", "C(x)", "y"])
    table["group"] = rng.choice(["u", "v", "w"], 2000)
    return table.assign(out=table["a b"] + (table.group == "v") + rng.standard_normal(2000))


def test_rows_match_fits_made_by_hand(reference):
    sample, seed = draw(MODEL, 5)
    for label, options in METHODS.items():
        result = qsqr.fit(sample.X, sample.y, tau=0.7, seed=seed, **options)
        table, target = result.summary(alpha=0.1), MODEL.target(result.terms)
        rows = reference.intervals.query(f"replication == 5 and method == {label!r}").set_index(
            "term"
        )
        assert_allclose(rows[table.columns], table, rtol=1e-8)
        assert_allclose(rows.target, target)
        assert rows.covered.tolist() == target.between(table.lower, table.upper).tolist()
        assert rows.index[rows.selected].tolist() == result.selected
        assert rows.kind["Intercept"] == "kept"


def test_the_summary_pools_selected_terms_and_clusters_its_error(reference):
    sm = pytest.importorskip("statsmodels.regression.linear_model")
    rows = reference.intervals.query("method == 'ours' and term != 'Intercept'")
    assert rows.replication.nunique() == 24
    mean = sm.OLS(rows.covered.to_numpy(float), np.ones(len(rows))).fit(
        cov_type="cluster", cov_kwds={"groups": rows.replication.to_numpy()}
    )
    found = reference.summary().loc["ours"]
    assert_allclose([found.coverage, found.coverage_se], [mean.params[0], mean.bse[0]])
    assert_allclose(found.median_length, np.median(rows.upper - rows.lower))
    assert reference.summary("kept").intervals.tolist() == [24, 24]
    with pytest.raises(QsqrError, match="kinds are"):
        reference.summary("contrast")


@pytest.mark.parametrize(
    ("options", "uncounted"),
    [
        ({}, {"Intercept"}),
        ({"keep": ["x0"]}, {"Intercept", "x0"}),
        ({"intercept": False}, {"Intercept"}),
        ({"variant": "paper"}, set()),
    ],
)
def test_f1_counts_penalised_terms_only(options, uncounted):
    metrics = pytest.importorskip("sklearn.metrics")
    model = replace(MODEL, intercept=0.05)
    found = study(model, {"m": options}, 10)
    names = sorted({"Intercept", *(f"x{j}" for j in range(12))} - uncounted)
    truth = np.isin(names, model.active)
    for fit in found.fits.itertuples():
        rows = found.intervals[found.intervals.replication == fit.replication]
        before, after = np.isin(names, rows.term), np.isin(names, rows.term[rows.p_value < 0.1])
        assert fit.q == before.sum()
        assert_allclose(fit.recall, metrics.recall_score(truth, before))
        assert_allclose(fit.f1_before, metrics.f1_score(truth, before))
        assert_allclose(fit.f1_after, metrics.f1_score(truth, after))
    if not uncounted:
        assert 0 < (found.intervals.term == "Intercept").sum() < 10


def test_nothing_selected_is_not_a_failure():
    found = study(MODEL, {"none": {"lam": 50.0, "intercept": False}}, 2).summary().loc["none"]
    assert (found.failed, found.intervals, found.q, found.recall, found.f1_after) == (0,) * 5
    assert np.isnan(found.coverage)


def test_a_method_does_not_depend_on_its_companions(reference):
    alone = study(MODEL, ["split"], 24).intervals
    assert_frame_equal(alone, reference.intervals.query("method == 'split'").reset_index(drop=True))
    assert not study(MODEL, ["split"], 1, seed=1).intervals.lower.isin(alone.lower).any()


def test_squared_loss_is_judged_against_the_mean():
    found = study(MODEL, {"mean": {"loss": "squared"}}, 2).intervals.query("term == 'Intercept'")
    assert_allclose(found.target, 1 - 0.5244005127)  # the 70% point of the normal law


def test_clusters_are_passed_on_unless_a_method_ignores_them():
    model = Clustered(600, 6, 1.0, size=10, shared_x=0.9, shared_error=0.9)
    lengths = study(model, {"with": {}, "without": {"cluster": None}}, 4).summary().median_length
    assert lengths["with"] > 1.5 * lengths["without"]


def test_a_table_keeps_its_names_and_its_kept_terms(frame):
    table = Table(frame, "out", 300, keep="group")
    rows = study(table, replications=3).intervals
    assert set(rows.term[rows.kind == "kept"]) == {"Intercept", "group[T.v]", "group[T.w]"}
    assert_allclose(rows.target[rows.term == "a b"], [1, 1, 1], atol=0.1)


def test_a_column_that_stands_in_for_its_copy_is_judged_as_itself(frame):
    near = frame.assign(twin=frame["a b"].mask(frame.index == 0, 40.0))
    table = Table(near, "out", 200)
    copied = [r for r in range(5) if draw(table, r)[0].X.twin.max() < 40]
    rows = study(table, replications=5).intervals.query(f"replication in {copied}")
    assert copied and "twin" not in set(rows.term)
    assert_allclose(rows.target[rows.term == "a b"], np.ones(len(copied)), atol=0.1)


def test_an_intercept_that_only_centring_implies_is_not_judged():
    methods = {"m": {"variant": "paper", "standardize": True, "lam": 0.3}}
    with pytest.warns(QsqrWarning, match="no target matches"):
        found = study(Linear(200, 12, 3.0), methods, 3)
    assert len(found.failures) and "kept" not in set(found.intervals.kind)


@dataclass(frozen=True)
class Unreliable(Linear):
    def sample(self, rng):
        sample = super().sample(rng)
        if sample.X[0, 0] > 0.5:
            raise RuntimeError("no data today")
        return sample._replace(y=np.ones(self.n)) if sample.X[0, 0] < -0.5 else sample


def test_failures_are_counted_shown_and_saved(tmp_path):
    first = np.array([draw(MODEL, r)[0].X[0, 0] for r in range(12)])
    call = partial(study, Unreliable(**vars(MODEL)), replications=12, folder=tmp_path)
    with pytest.warns(QsqrWarning, match=f"{(abs(first) > 0.5).sum()} of 12 fits failed"):
        found = call()
    assert found.fits.failed.tolist() == (abs(first) > 0.5).tolist()
    assert found.summary().failed.item() == len(found.failures)
    causes = found.failures.groupby(["stage", "error"]).size().to_dict()
    assert causes == {
        ("sample", "RuntimeError"): (first > 0.5).sum(),
        ("fit", "QsqrError"): (first < -0.5).sum(),
    }
    assert "fits failed" in repr(found)
    with pytest.warns(QsqrWarning, match="fits failed"):
        assert_same(call(), found)


def test_a_method_that_always_fails_stays_in_the_summary():
    with pytest.warns(QsqrWarning, match="2 of 2 fits failed.*kernel"):
        found = study(MODEL, {"bad": {"kernel": "square"}}, 2)
    assert found.summary().failed.to_dict() == {"bad": 2}


def test_warnings_are_recorded_and_not_raised():
    found = study(replace(MODEL, tau=0.02), replications=2)
    assert found.summary().warned.item() == 1
    assert found.fits.warnings.str.len().min() > 0


def test_extra_rows_are_summarised_apart(reference, tmp_path):
    def extra(result, sample, population, alpha):
        yield {"kind": "wide", "lower": -np.inf, "upper": 1, "target": 0, "n": np.int64(result.n)}
        yield {"kind": "wide", "lower": 1, "upper": 2, "target": 0}

    found = study(MODEL, METHODS, 24, extra=extra, folder=tmp_path)
    assert_frame_equal(found.summary(), reference.summary())
    wide = found.summary("wide").loc["ours"]
    assert (wide.coverage, wide.infinite, wide.mean_length) == (0.5, 0.5, np.inf)
    assert found.intervals.n.max() == 200
    assert_same(study(MODEL, METHODS, 24, extra=extra, folder=tmp_path), found)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"lower": 0, "upper": 1}, "needs 'target'"),
        ({"lower": np.nan, "upper": 1, "target": 0}, "cannot be judged"),
        ({"lower": 0, "upper": 1, "target": 0, "kind": "selected"}, "is taken"),
        ({"lower": 0, "upper": 1, "target": 0, "more": [1, 2]}, "one number or word"),
    ],
)
def test_bad_extra_rows_are_failures(row, message):
    with pytest.warns(QsqrWarning, match=message):
        found = study(MODEL, replications=1, extra=lambda *_: [row])
    assert found.failures.stage.tolist() == ["extra"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": {"m": {"tau": 0.5}}}, "targets are for tau=0.7"),
        ({"methods": {"m": {"tau": [0.7]}}}, "targets are for tau=0.7"),
        ({"methods": {"m": {"loss": "squared"}}, "population": paper_model(2, 1)}, "quantile targ"),
        ({"methods": {"m": {"lambda": 1}}}, "not a keyword"),
        ({"methods": {"m": {"seed": 1}}}, "the study supplies"),
        ({"methods": {"m": {"weights": np.ones(200)}}}, "to the population"),
        ({"methods": {"m": "split"}}, "methods must be"),
        ({"methods": []}, "methods must be"),
        ({"population": pd.DataFrame()}, "Wrap a table"),
        ({"replications": 0}, "replications must be"),
        ({"alpha": 10}, "alpha must be"),
        ({"seed": None}, "seed must be"),
        ({"jobs": 0}, "jobs"),
        ({"extra": []}, "extra must be"),
        ({"folder": __file__}, "cannot hold a study"),
    ],
)
def test_bad_studies_are_refused_at_once(arguments, message):
    with pytest.raises(QsqrError, match=message):
        study(**{"population": MODEL} | arguments)


def test_the_progress_bar_counts_saved_replications(tmp_path, capsys):
    study(MODEL, replications=2, folder=tmp_path)
    assert capsys.readouterr().err == ""
    run(MODEL, replications=3, folder=tmp_path)
    shown = capsys.readouterr().err
    assert "2/3" in shown and "3/3" in shown


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_do_not_change_the_results(reference, backend):
    with parallel_config(backend=backend):
        assert_same(study(MODEL, METHODS, 24, jobs=2), reference)


def test_a_dask_cluster_gives_the_same_results(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **local,
        ) as cluster,
        distributed.Client(cluster) as client,
        parallel_config(backend="dask"),
    ):
        assert_same(study(MODEL, METHODS, 24, folder=tmp_path / "study"), reference)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(tasks.values()) >= len(list((tmp_path / "study").iterdir())) > 1
    assert_same(study(MODEL, METHODS, 24, folder=tmp_path / "study"), reference)


# Stalls while saving its third batch: the bytes are written, but the file is not yet in place.
STALLS = f"""
import itertools, os, sys, time
from qsqr.studies import Linear, run
calls = itertools.count(1)
os.fsync = lambda _: next(calls) == 3 and (print("saving", flush=True), time.sleep(120))
run({MODEL!r}, {METHODS!r}, 24, folder=sys.argv[1], progress=False)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_study_resumes_with_nothing_lost_or_doubled(reference, tmp_path):
    with subprocess.Popen([sys.executable, "-c", STALLS, tmp_path], stdout=subprocess.PIPE) as job:
        said = job.stdout.readline()
        job.send_signal(signal.SIGKILL)
    assert (said, job.returncode) == (b"saving\n", -signal.SIGKILL)
    assert 0 < len(saved(tmp_path)) < 24 and list(tmp_path.glob(".*.part"))
    assert_same(study(MODEL, METHODS, 24, folder=tmp_path), reference)
    assert saved(tmp_path) == list(range(24))


def test_a_study_can_be_extended_or_read_in_part(reference, tmp_path):
    short = study(MODEL, METHODS, 5, folder=tmp_path)
    assert_same(study(MODEL, METHODS, 24, folder=tmp_path), reference)
    assert_same(study(MODEL, METHODS, 5, folder=str(tmp_path)), short)
    min(tmp_path.iterdir()).unlink()
    assert_same(study(MODEL, METHODS, 24, folder=tmp_path), reference)
    assert saved(tmp_path) == list(range(24))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"population": replace(MODEL, signal=0.26)}, "population.signal"),
        ({"methods": {"selective": {"method": "selective", "lam": 0.1}}}, "methods.selective.lam"),
        ({"methods": ["selective", "naive"]}, "methods.naive"),
        ({"alpha": 0.05}, "alpha"),
        ({"seed": 1}, "seed"),
        ({"extra": lambda *_: []}, "extra"),
    ],
)
def test_files_from_other_settings_are_refused(tmp_path, change, named):
    settings = {"population": MODEL, "replications": 1, "folder": tmp_path}
    study(**settings)
    with pytest.raises(QsqrError, match=f"other settings: '{named}'"):
        study(**settings | change)
    assert saved(tmp_path) == [0]


def test_files_from_other_data_are_refused(frame, tmp_path):
    def generator(slope):
        return lambda rng: ((X := rng.normal(size=(200, 3))), slope * X[:, 0] + rng.random(200))

    edited = frame.copy()
    edited.loc[1234, "y"] += 1e-9
    for name, make, same, other in [
        ("table", lambda data: Table(data, "out", 200), frame, edited),
        ("generator", lambda slope: Simulated(generator(slope), samples=5), 1.0, 1.1),
    ]:
        call = partial(study, replications=1, folder=tmp_path / name)
        assert_same(call(make(same)), call(make(same)))
        with pytest.raises(QsqrError, match=r"settings: 'population\.data'"):
            call(make(other))


def test_a_folder_says_which_versions_ran_it(tmp_path, monkeypatch):
    call = partial(study, MODEL, replications=1, folder=tmp_path)
    first = qsqr.__version__
    call()
    monkeypatch.setattr(qsqr, "__version__", "99")
    with pytest.warns(qsqr.QsqrWarning, match=f"another version.*1 by {first}"):
        call()
    with pytest.warns(qsqr.QsqrWarning, match=f"mixes versions.*1 by {first}, 2 by 99"):
        mixed = call(replications=3)
    assert mixed.fits["version"].tolist() == [first, "99", "99"]
    assert "mixes versions" in repr(mixed)


def test_files_in_a_later_format_are_refused(tmp_path):
    call = partial(study, MODEL, replications=1, folder=tmp_path)
    call()
    (path,) = tmp_path.iterdir()
    path.write_bytes(gzip.compress(b'{"format": 2}'))
    with pytest.raises(QsqrError, match="in format 2"):
        call()


def test_a_study_of_the_full_model_is_judged_against_it():
    """The lasso leaves out `twin`, whose effect the selected model would credit to x."""

    def trial(rng):
        x, other = rng.normal(size=(2, 400))
        X = pd.DataFrame({"x": x, "twin": 0.8 * x + 0.6 * other})
        return X, x + 0.3 * X["twin"].to_numpy() + rng.normal(size=400)

    methods = {"full": {"target": "full", "penalty_weights": {"twin": 100}}}
    rows = run(Simulated(trial, samples=20), methods, replications=2, progress=False).intervals
    assert rows["term"].tolist() == ["x", "x"]
    assert_allclose(rows["target"], 1, atol=0.1)

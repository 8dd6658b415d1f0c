"""Rows in partitions give what the same rows give in memory, however they are cut."""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from itertools import pairwise

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import qsqr
from qsqr import QsqrError
from qsqr.api.calls import read_call
from qsqr.cli.command import main
from qsqr.data import partitioned
from qsqr.data.design import build_design
from qsqr.data.many import sources
from qsqr.rows import units
from qsqr.rows.partitions import stacked

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")

N = 60_000
CUTS = [0, 7, 7, 21_000, 45_000, N]
PLAIN = "y ~ a + b + c + size + region"


def make_table():
    """Sorted by region, whose last level is in the last rows only."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(N, 3)), columns=[*"abc"])
    sizes = ["small", "medium", "large"]
    table["age"] = rng.integers(15, 50, N)
    table["size"] = pd.Categorical(rng.choice(sizes, N), sizes, ordered=True)
    table["region"] = np.repeat(["south", "north", "isles"], [30_000, 29_000, 1000])
    table["site"], table["stratum"] = rng.integers(0, 40, N), rng.integers(0, 10, N)
    table["w"] = rng.uniform(0.5, 2, N) * (rng.random(N) > 0.01)
    shared = 0.1 * rng.normal(size=40)[table["site"]] + 0.4 * (table["region"] == "isles")
    signal = table["a"] + 0.1 * table["b"] + 0.3 * table["size"].cat.codes + table["age"] / 50
    table["y"] = 20 + signal + shared + rng.normal(size=N)
    table.loc[rng.choice(N, 300), "b"] = np.nan
    table.loc[rng.choice(N, 200), "size"] = np.nan
    return table


TABLE = make_table()


def written(path, table=TABLE, cuts=CUTS):
    path.mkdir(exist_ok=True)
    for k, (start, stop) in enumerate(pairwise(cuts)):
        table[start:stop].to_parquet(path / f"part.{k + 8}.parquet", row_group_size=5000)
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (path := written(tmp_path_factory.mktemp("births"))).joinpath("_SUCCESS").touch()
    return path


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(partitioned, "COLLECTED", 4000)
    monkeypatch.setattr(partitioned, "SAMPLE", 4000)


@pytest.fixture
def passes(monkeypatch):
    taken, computed = [], sources._computed
    monkeypatch.setattr(sources, "_computed", lambda tasks: taken.append(1) or computed(tasks))
    return taken


def call_of(X, y=None, **options):
    return read_call("fit", X, y, qsqr.fit.__kwdefaults__ | options)


def listed(block):
    return [block]


def all_rows(call):
    return stacked(call.data.many.partitions.total(listed, by_unit=True))


def assert_close(found, expected, share=0.02):
    found, expected = found.conf_int(), expected.conf_int()
    assert found.index.equals(expected.index)
    length = expected["upper"] - expected["lower"]
    assert (found - expected).abs().div(length, axis=0).max().max() < share


def assert_same(found, expected):
    assert_frame_equal(found.summary(), expected.summary(), rtol=1e-5, atol=1e-8)


# The design


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ . - site - stratum",
        "log(y) ~ scale(a) * size + center(log(age)) + standardize(c):region - 1",
        "y ~ bs(I(a / age), knots=[0]) + C(age // 10, Sum) + C(region, Treatment('isles')):b",
        "I(y + (region == 'north')) ~ I(age == 49) + C(scale(c) // 1) + poly(a, 2, raw=True)",
    ],
)
def test_the_blocks_are_the_design_in_memory(folder, formula):
    options = {"weights": "w", "subset": "age > 16 and size != 'medium'"}
    call, whole = call_of(formula, data=folder, **options), build_design(formula, TABLE, **options)
    rows, origin = all_rows(call), call.origin
    assert origin.encoder.terms == whole.encoder.terms and origin.notes == whole.notes
    counts = len(whole.y), whole.rows_dropped, whole.rows_outside
    assert (origin.n, origin.rows_dropped, origin.rows_outside) == counts
    np.testing.assert_array_equal(rows.places, whole.rows)
    np.testing.assert_allclose(rows.X, whole.X, atol=1e-9)
    np.testing.assert_allclose(rows.y, whole.y)
    np.testing.assert_allclose(rows.weights / rows.weights.mean(), whole.weights)


def test_one_odd_row_is_learnt_in_the_first_pass(tmp_path, passes):
    table = TABLE.assign(age=TABLE["age"].mask(TABLE.index == 50_001, 33.5), row=np.arange(N))
    formula = "y ~ I(age == 33.5) + C(age % 1, Treatment(0.5)) + ."
    table = table[["y", "age", "row"]]
    call, whole = call_of(formula, data=written(tmp_path, table)), build_design(formula, table)
    assert (call.origin.encoder.terms, call.origin.notes) == (whole.encoder.terms, whole.notes)
    assert "row number" in whole.notes[0] and len(passes) == 2


def test_files_may_store_a_column_differently(tmp_path):
    table = TABLE[["y", "a", "age", "site", "size"]].assign(flag=TABLE["c"] > 0)
    table = table.assign(a=table["a"].astype("f4").astype(float).mask(table.index < 7))
    parts = [
        table[:7].assign(a=None),
        table[7:30_000].astype({"a": "f4", "age": "int8", "site": float, "flag": int}),
        table[30_000:].astype({"age": "Float64", "site": "Int32", "size": str}),
    ]
    for k, part in enumerate(parts):
        part.to_parquet(tmp_path / f"{k}.parquet")
    call = call_of(tmp_path, "y", cluster="site")
    rows, whole = all_rows(call), build_design(table, "y", cluster="site")
    assert call.origin.encoder.terms == whole.encoder.terms
    np.testing.assert_array_equal(rows.X, whole.X)
    assert len({*zip(rows.units, table["site"][rows.places], strict=True)}) == 40


def test_gaps_in_one_file_change_no_type(tmp_path):
    table = TABLE[["y"]].assign(flag=TABLE["a"] > 0, key=2**60 + TABLE["site"], old=TABLE["c"] > -1)
    table = table.convert_dtypes()
    table.loc[2], table.loc[3, "flag"] = pd.NA, pd.NA
    options = {"cluster": "key", "subset": "old"}
    origin = call_of("y ~ C(flag)", data=written(tmp_path, table), **options).origin
    expected = call_of("y ~ C(flag)", data=table, **options).origin
    assert (origin.names, origin.facts()) == (expected.names, expected.facts())


def test_folders_named_by_a_value_are_columns(tmp_path):
    TABLE.to_parquet(tmp_path, partition_cols=["region", "stratum"])
    call = call_of("y ~ region + stratum", data=str(tmp_path), subset="stratum < 5")
    assert call.data.names[1:] == ("region[T.north]", "region[T.south]", "stratum")
    assert call.origin.n == (TABLE["stratum"] < 5).sum()


def test_only_the_needed_columns_are_read(folder, monkeypatch):
    read, batches = set(), sources.batches
    monkeypatch.setattr(sources, "batches", lambda *a: read.update(a[1]) or batches(*a))
    call_of("y ~ . - a - b - size - region - stratum - w", data=folder, subset="a > 0")
    assert read == {"y", "c", "age", "site", "a"}


# The fit


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "subset": "age >= 20", "tau": 0.2},
        {"cluster": "site", "strata": "stratum", "weights": "w", "subset": "site != 3"},
        {"groups": "terms", "cluster": "site"},
    ],
    ids=str,
)
def test_the_limits_are_those_in_memory(folder, options):
    found, expected = (qsqr.fit(PLAIN, data=d, target="full", **options) for d in (folder, TABLE))
    assert (found.selected, found.warnings) == (expected.selected, expected.warnings)
    assert found._origin.facts() == expected._origin.facts()
    assert_close(found, expected)


def test_the_same_noise_selects_the_same(folder):
    noise = {"randomization": 0.1, "omega": np.random.default_rng(1).normal(0, (0.1 / N) ** 0.5, 8)}
    assert_close(*(qsqr.fit(PLAIN, data=data, **noise) for data in (folder, TABLE)))


def test_an_effect_keeps_every_control(folder):
    formula = "y ~ bs(age, knots=[30]) + a * size + b"
    found = qsqr.effect(formula, data=folder, of="age", tau=[0.25, 0.75])
    expected = qsqr.effect(formula, data=TABLE, of="age", tau=[0.25, 0.75], keep=["a*size", "b"])
    assert_close(found, expected)


@pytest.mark.parametrize("seed", [1, "a text"])
def test_a_seed_gives_the_same_however_the_rows_are_cut(folder, tmp_path, seed):
    formula, options = "y ~ cr(age, df=3) + c + size", {"seed": seed, "cluster": "site"}
    TABLE.to_parquet(tmp_path / "one.parquet")
    expected = qsqr.fit(formula, data=folder, **options)
    data = tmp_path / "one.parquet" if seed == 1 else dd.from_pandas(TABLE, npartitions=3)
    assert_same(qsqr.fit(formula, data=data, **options), expected)


def test_vectors_may_be_given_beside_the_table():
    table = TABLE[["a", "c", "y", "w", "site", "age"]].rename(columns={"a": "x0", "c": "x1"})
    frame, X = dd.from_pandas(table, npartitions=3), table[["x0", "x1"]].to_numpy()
    named = {"weights": "w", "cluster": "site", "subset": "age > 20", "seed": 1}
    expected = qsqr.fit("y ~ x0 + x1", frame, **named)
    beside = {"weights": frame["w"], "cluster": table["site"], "subset": frame["age"] > 20}
    assert_same(qsqr.fit(frame[["x0", "x1"]], frame["y"], seed=1, **beside), expected)
    beside = {
        "weights": table["w"].to_numpy(),
        "cluster": da.from_array(table["site"].to_numpy(), 25_000),
        "subset": (table["age"] > 20).tolist(),
    }
    y = da.from_array(table["y"].to_numpy())
    assert_same(qsqr.fit(da.from_array(X, (17_000, 1)), y, seed=1, **beside), expected)
    with pytest.raises(QsqrError, match="do not match"):
        qsqr.fit(frame[["x0"]], table["y"][::-1])


@pytest.mark.parametrize("design", [{"cluster": "site^age"}, {"strata": "stratum"}], ids=str)
def test_random_groups_stand_in_for_very_many_units(folder, monkeypatch, design):
    monkeypatch.setattr(units, "MOST_UNITS", 1000)
    options = {"target": "full", **design}
    found, expected = (qsqr.fit("y ~ a + age", data=data, **options) for data in (folder, TABLE))
    assert "1,000 random groups" in repr(found)
    assert_close(found, expected, share=0.06)  # a standard error from 1,000 units varies by 2%
    cuts = (folder, dd.from_pandas(TABLE, npartitions=2))
    np.testing.assert_array_equal(*(all_rows(call_of("y ~ a", d, **design)).units for d in cuts))


def test_a_lone_cluster_draws_the_usual_warning(tmp_path):
    table = TABLE.assign(site=TABLE["site"].mask(TABLE["stratum"] == 4, 0))
    design = {"cluster": "site", "strata": "stratum"}
    (note,) = call_of("y ~ a", data=written(tmp_path, table), **design).origin.notes
    assert (note,) == build_design("y ~ a", table, **design).notes


@pytest.mark.parametrize(
    "design",
    [
        {"cluster": "site^region"},
        {"strata": "region"},
        {"cluster": "site", "strata": "stratum"},
    ],
    ids=str,
)
def test_few_rows_are_fitted_in_memory(folder, tmp_path, design):
    options = {"seed": 1, "weights": "w", **design}
    for more in ({"subset": "age == 20"}, {}):
        table = TABLE if more else TABLE[::30]
        data = folder if more else written(tmp_path, table, [0, 5, 1000, 2000])
        found, expected = (qsqr.fit(PLAIN, data=d, **options, **more) for d in (data, table))
        assert_same(found, expected)
        assert (found.warnings, found._origin.facts()) == (
            expected.warnings,
            expected._origin.facts(),
        )


def test_five_levels_share_their_passes(folder, passes, capsys):
    one = qsqr.fit(PLAIN, data=folder, tau=[0.1], seed=1, progress=True)
    alone = len(passes)
    five = qsqr.fit(PLAIN, data=folder, tau=[0.1, 0.25, 0.5, 0.75, 0.9], seed=1)
    assert alone <= 12 and len(passes) - alone <= alone + 2
    assert f"pass {alone} over the rows" in capsys.readouterr().err
    assert_same(five[0.1], one[0.1])


def test_the_result_holds_no_rows(folder, tmp_path):
    res = qsqr.fit("y ~ scale(a) + bs(age, df=4) + size", data=folder, seed=1, cluster="site")
    pickled = pickle.dumps(res)
    assert len(pickled) < 200_000
    res.save(tmp_path / "fit.qsqr")
    for again in (pickle.loads(pickled), qsqr.load(tmp_path / "fit.qsqr")):
        assert_same(again, res)
        assert_frame_equal(again.predict(TABLE[:3]), res.predict(TABLE[:3]))


# What is refused


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a | site", {}, "partitions cannot go with fixed effects"),
        ("y ~ a", {"absorb": "site"}, "partitions cannot go with fixed effects"),
        ("y ~ a", {"limits": (None, 25)}, "cannot go with limits="),
        ("y ~ a", {"imputation": "site"}, "cannot go with imputed tables"),
        ("y ~ a", {"replicates": qsqr.Replicates(["a", "b"], kind="brr")}, "with replicates="),
        ("y ~ a", {"cluster": "site + age"}, "cannot go with two-way"),
        ("y ~ a", {"method": "split"}, "cannot go with method='split'"),
        ("y ~ a", {"method": "polyhedral"}, "cannot go with method='polyhedral'"),
        ("y ~ a", {"variant": "paper"}, "cannot go with variant='paper'"),
        ("y ~ a", {"variant": "calibrated-0.2"}, "cannot go with variant="),
        ("y ~ a", {"target": "full", "holdout": 0.5}, "cannot go with holdout="),
        ("y ~ a", {"kernel": "round"}, "kernel must be"),
        ("y ~ a", {"subset": "a > a.median()"}, "may depend on other rows"),
        ("y ~ a", {"subset": "agee > 3"}, "Did you mean 'age'"),
        ("y ~ a", {"weights": "ww"}, "not a column"),
        ("y ~ a.rank()", {}, "may depend on other rows"),
        ("center(y) ~ a", {}, "may depend on other rows"),
        ("y ~ agee", {}, "Did you mean 'age'"),
    ],
)
def test_refusals_come_before_any_pass(folder, passes, formula, options, message):
    for data in (folder, dd.from_pandas(TABLE[:50])):
        with pytest.raises(QsqrError, match=message):
            qsqr.fit(formula, data=data, **options)
    assert not passes


def test_other_tables_are_told_what_to_do(folder, tmp_path, monkeypatch):
    (text := tmp_path / "table.csv").write_text("y,a\n1,2\n")
    lazy = pl.LazyFrame({"y": [1.0], "a": [1.0]})
    for call, message in [
        (lambda: qsqr.fit("y ~ a", data=lazy), r"collect\(\)"),
        (lambda: qsqr.fit(lazy, "y"), r"collect\(\)"),
        (lambda: qsqr.fit("y ~ a", data=[folder, folder]), "imputed tables"),
        (lambda: qsqr.fit("y ~ a", data=text), "read_table"),
        (lambda: qsqr.fit(str(tmp_path / "absent"), "y"), "no file or folder"),
        (lambda: qsqr.SelectiveQuantileRegressor().fit(folder, "y"), "rows in memory"),
    ]:
        with pytest.raises(QsqrError, match=message):
            call()
    monkeypatch.setattr(sources, "find_spec", lambda name: name != "dask")
    with pytest.raises(QsqrError, match="'dask' extra"):
        qsqr.fit(folder, "y")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"a": np.where(np.arange(N) == 50_001, np.inf, 1)},
            {},
            "infinite value at position 50001",
        ),
        ({"w": np.where(np.arange(N) == 50_001, -1, 1)}, {"weights": "w"}, "-1 at position 50001"),
        ({"w": 0}, {"weights": "w"}, "all zero"),
        ({"a": np.nan}, {}, "60000 of 60000 rows have missing values"),
        ({"a": TABLE["b"]}, {"missing": "raise"}, r"rows have missing values, in 'a' \(\d+\)"),
        ({"a": [f"case {k}x" for k in range(N)]}, {}, "like an identifier"),
        ({"a": pd.Timestamp("2020")}, {}, "dates"),
        ({"y": "heavy"}, {}, "should hold numbers"),
        ({}, {"subset": "age > 99"}, "No row is in the subset"),
        ({"site": 1}, {"cluster": "site"}, "single cluster"),
        ({}, {"cluster": "site", "strata": "site"}, "no degrees of freedom"),
    ],
)
def test_faults_of_the_rows_get_the_usual_errors(change, options, message):
    with pytest.raises(QsqrError, match=message):
        qsqr.fit("y ~ a", dd.from_pandas(TABLE.assign(**change), npartitions=2), **options)


def test_bad_files_are_named(tmp_path, passes):
    last = written(tmp_path) / "part.12.parquet"
    whole = last.read_bytes()
    for spoil, message in [
        (lambda: last.write_bytes(whole[:-100]), r"part\.12\.parquet' cannot be read"),
        (lambda: TABLE[:9].assign(a="x").to_parquet(last), r"text in '.*part\.12"),
        (lambda: TABLE[:9].drop(columns="a").to_parquet(last), r"absent in '.*part\.12"),
    ]:
        spoil()
        with pytest.raises(QsqrError, match=message):
            qsqr.fit(PLAIN, data=tmp_path)
    assert not passes
    last.write_bytes(whole[:4] + b"\xff" * 200 + whole[204:])
    with pytest.raises(QsqrError, match=r"part\.12\.parquet' cannot be read"):
        qsqr.fit(PLAIN, data=tmp_path)


def test_rows_that_change_between_passes_are_noticed():
    rng, frame = np.random.default_rng(0), dd.from_pandas(TABLE[["y", "a"]], npartitions=2)
    with dask.config.set(scheduler="sync"), pytest.raises(QsqrError, match="changed between"):
        qsqr.fit("y ~ a", frame.map_partitions(lambda part: part + rng.normal()), seed=1)


# Running


def test_importing_qsqr_does_not_import_dask():
    code = "import sys, qsqr; assert not {'dask', 'distributed'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("where", ["in a pass", "in a job"])
def test_ctrl_c_leaves_nothing_running(folder, monkeypatch, passes, where):
    owner, name = (sources, "batches") if where == "in a pass" else (partitioned.Passes, "total")
    original, once = getattr(owner, name), threading.Lock()

    def interrupting(*args, **options):
        if len(passes) >= 3 and once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.05)
        return original(*args, **options)

    monkeypatch.setattr(owner, name, interrupting)
    before, filters = set(threading.enumerate()), list(warnings.filters)
    with pytest.raises(KeyboardInterrupt):
        qsqr.fit(PLAIN, data=folder, tau=[0.25, 0.5, 0.75], seed=1)
    assert set(threading.enumerate()) <= before and warnings.filters == filters


def run(capsys, *arguments):
    status = main([*map(str, arguments)])
    return status, *capsys.readouterr()


def test_the_command_takes_a_folder(tmp_path, capsys):
    table = TABLE[["y", "a", "c", "stratum"]].assign(day=pd.Timestamp("2020"))
    path, out = written(tmp_path / "data", table), tmp_path / "fit.json"
    model = ["--response", "y", "--drop", "c", "--categorical", "stratum"]
    status, _, said = run(capsys, "fit", path, *model, "--seed", 1, "--out", out)
    assert status == 0 and "Left out 'day'" in said
    saved = pd.DataFrame(json.loads(out.read_text())["fits"][0]["terms"]).set_index("term")
    expected = qsqr.fit("y ~ a + C(stratum)", data=path, seed=1).summary()
    np.testing.assert_allclose(saved, expected, rtol=1e-6)
    assert run(capsys, "effect", path, *model, "--of", "a")[0] == 0
    for flags, message in [
        ("--na-values 9", "--na-values cannot"),
        ("--cap 9", "--floor or --cap"),
    ]:
        status, _, said = run(capsys, "fit", path, *model, *flags.split())
        assert status and message in said


def test_a_cluster_serves_the_command_and_may_lose_a_worker(folder, tmp_path, monkeypatch, capsys):
    expected = qsqr.fit(PLAIN, data=folder, seed=1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **local) as cluster:
        command = ["fit", folder / "part.12.parquet", "--formula", "y ~ a", "--scheduler"]
        command.append(cluster.scheduler_address)
        assert "n = 15,000 rows" in run(capsys, *command)[1]
        assert cluster.scheduler.n_tasks

        mark, computed, taken = tmp_path / "lost", sources._computed, []

        def after(answer):
            """Ends the worker that holds this answer, the first time."""
            if not mark.exists():
                mark.touch()
                os._exit(1)
            return answer

        def losing(tasks):
            taken.append(1)
            return computed(
                [dask.delayed(after)(tasks[0]), *tasks[1:]] if len(taken) == 4 else tasks
            )

        monkeypatch.setattr(sources, "_computed", losing)
        with Client(cluster):
            assert_same(qsqr.fit(PLAIN, data=folder, seed=1), expected)
        assert mark.exists()
    with dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        status, _, said = run(capsys, *command)
    assert status == 1 and "No Dask scheduler answers" in said

"""The `qsqr` command, checked against `qsqr.fit` on the same table."""

import csv
import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qsqr
from qsqr.api.results import Result
from qsqr.cli import command as cli

N = 400
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "weeks": RNG.integers(28, 42, N),
        "bmi": RNG.normal(25, 4, N).round(1),
        "ward": RNG.integers(1, 4, N),
        "pay": RNG.choice(["medicaid", "private", "self"], N),
        "family": RNG.integers(0, 200, N),
        "w": RNG.integers(1, 4, N),
    }
)
TABLE["grams"] = (150 * TABLE.weeks + 400 * (TABLE.ward == 2) + RNG.normal(-2000, 200, N)).round()
FIT = "fit data.csv --response grams --seed 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds data.csv: its status, output and lines of errors."""
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)

    def command(line):
        status = cli.main(shlex.split(line))
        out, err = capsys.readouterr()
        return status, out, err.splitlines()

    return command


def files():
    return {path.name: path.is_file() and path.read_bytes() for path in Path().iterdir()}


def saved(index="term"):
    return pd.read_csv("out.csv", index_col=index)


def test_it_prints_what_python_prints(run):
    assert run(f"{FIT} --tau 0.1") == (0, f"{qsqr.fit(TABLE, 'grams', tau=0.1, seed=1)}\n", [])
    assert list(files()) == ["data.csv"]


OPTIONS = {
    "--drop family w": dict(X=TABLE.drop(columns=["family", "w"])),
    "--drop Family,W --drop bmi": dict(X=TABLE.drop(columns=["family", "w", "bmi"])),
    "--keep BMI 'pay[T.self]'": dict(keep=["bmi", "pay[T.self]"]),
    "--categorical ward": dict(X=TABLE.astype({"ward": "category"})),
    "--cluster family --weights w": dict(cluster="family", weights="w"),
    "--method split --holdout 0.5": dict(method="split", holdout=0.5),
    "--method naive --no-intercept": dict(method="naive", intercept=False),
    "--variant paper --standardize --bandwidth 90": dict(
        variant="paper", standardize=True, bandwidth=90
    ),
    "--condition active --kernel logistic": dict(condition="active", kernel="logistic"),
    "--lam 0.05 --bandwidth 90 --refit-bandwidth 70": dict(
        lam=0.05, bandwidth=90, refit_bandwidth=70
    ),
    "--loss squared --sigma 200": dict(loss="squared", sigma=200),
    "--tau 0.9,0.25 0.5": dict(tau=[0.25, 0.5, 0.9]),
}


@pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")
@pytest.mark.parametrize("options", OPTIONS)
def test_options_reach_the_fit(run, options):
    assert run(f"{FIT} {options} --alpha 0.1 --out out.csv")[0] == 0
    expected = qsqr.fit(**{"X": TABLE, "y": "grams", "seed": 1} | OPTIONS[options]).summary(0.1)
    assert_frame_equal(saved(expected.index.names)[expected.columns], expected)


def test_a_term_with_no_rows_under_the_kernel_is_named(run):
    status, _, errors = run(f"{FIT} --variant paper --standardize")
    assert status == 1 and "'pay[T.self]'" in errors[0] and "bandwidth" in errors[0]


def test_a_formula_and_the_options_of_the_summary(run):
    formula = "np.log(grams) ~ . - family + C(ward) - ward"
    options = "--alpha 0.025 --alternative less --null -0.5 --adjust holm --out out.csv"
    status, out, _ = run(f"fit data.csv --formula '{formula}' --seed 1 {options}")
    res = qsqr.fit(formula, data=TABLE, seed=1)
    expected = res.summary(0.025, alternative="less", null=-0.5, adjust="holm")
    assert_frame_equal(saved()[expected.columns], expected)
    assert status == 0 and "97.5% intervals and one-sided" in out and "95%" not in out
    printed = next(line for line in out.splitlines() if line.startswith("weeks")).split()
    assert_allclose([*map(float, printed[1:4])], expected.loc["weeks"][:3], rtol=1e-2)


def test_json_is_strict_and_its_seed_replays_the_fit(run):
    run("fit data.csv --response grams --tau 0.25 0.5 --alternative greater --out out.JSON")
    record = json.loads(Path("out.JSON").read_text(), parse_constant=pytest.fail)
    assert (record["format_version"], record["n"], record["alpha"]) == (1, N, 0.05)
    res = qsqr.fit(TABLE, "grams", tau=[0.25, 0.5], seed=record["seed"])
    assert [one["tau"] for one in record["fits"]] == [0.25, 0.5]
    for one in record["fits"]:
        terms = pd.DataFrame(one["terms"]).set_index("term").astype(float)
        assert_frame_equal(terms, res[one["tau"]].summary(alternative="greater"))
        assert one["selected"] == res[one["tau"]].selected


def test_names_stay_text(run):
    names = ["=1+1", "+x", "@SUM(A1)", "-x", "<b>x</b>", "cost $ per $", "a, b", "C(x)", "Größe"]
    names += ["\x1b[2Jx"]
    columns = pd.DataFrame(RNG.normal(size=(N, len(names))), columns=names)
    columns.assign(grams=TABLE.grams).to_csv("data.csv", index=False)
    keep = shlex.join(f"--keep={name}" for name in names)
    status, out, err = run(f"{FIT} {keep} --out out.csv --plot plot.svg")
    assert status == 0 and all(name in out for name in names[:-1])
    assert "\x1b" not in out + "".join(err)
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        terms = [row["term"] for row in csv.DictReader(file)]
    assert terms == ["Intercept", *(f"'{name}" for name in names[:4]), *names[4:]]
    assert "<b>" not in Path("plot.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "start"),
    [("--plot plot.PNG", b"\x89PNG"), ("--plot plot.pdf --tau 0.25 0.5 --lam 9", b"%PDF")],
)
def test_plots(run, options, start):
    assert run(f"{FIT} {options}")[0] == 0
    assert files()[options.split()[1]].startswith(start)


@pytest.mark.parametrize("model", ["--response grams", "--formula 'grams ~ .'"])
def test_dates_row_numbers_and_empty_columns_are_left_out_aloud(run, model):
    clean = run(FIT)[1]
    born = [f"0{1 + k % 9}/0{1 + k % 7}/2014" for k in range(N)]
    more = TABLE.assign(born=born, baby_id=5000 + RNG.permutation(N), notes=None)
    more.to_csv("data.csv", index_label="k")
    status, out, err = run(f"fit data.csv {model} --seed 1")
    assert (status, out) == (0, clean)
    assert [line.split(": ")[2] for line in err] == [
        f"Left out {names}" for names in ("'k', 'baby_id'", "'born'", "'notes'")
    ]
    status, out, err = run(f"fit data.csv {model} --seed 1 --keep k --drop born baby_id notes")
    assert (status, err) == (0, []) and "\nk " in out


def test_each_warning_is_shown_once(run):
    TABLE.assign(bmi=TABLE.bmi.mask(TABLE.index < 3)).to_csv("data.csv", index=False)
    status, out, err = run(f"{FIT} --tau 0.4 0.5 0.6 --out out.json")
    (line,) = err
    assert status == 0 and line.startswith("qsqr: warning: 3 of 400 rows") and "'bmi'" not in out
    assert json.loads(files()["out.json"])["warnings"] == [line.removeprefix("qsqr: warning: ")]


ERRORS = {
    "": (2, "required: COMMAND"),
    "fit data.csv": (2, "--response --formula"),
    f"{FIT} --formula 'grams ~ .'": (2, "not allowed with"),
    f"{FIT} --tau 90": (2, "between 0 and 1"),
    f"{FIT} --alpha nan": (2, "between 0 and 1"),
    f"{FIT} --colour": (2, "--colour"),
    f"{FIT} --out result.xlsx": (2, ".csv or .json"),
    f"{FIT} --drop bmi,grams": (2, "both --response and --drop"),
    f"{FIT} --cluster family,w": (2, "one column"),
    f"{FIT} --seed -1": (1, "seed"),
    f"{FIT} --tau 0.5 0.5": (1, "twice"),
    f"{FIT} --drop wekes": (1, "so --drop cannot name it. Did you mean 'weeks'?"),
    f"{FIT} --keep wekes": (1, "--keep"),
    f"{FIT} --categorical wekes": (1, "--categorical"),
    f"{FIT} --weights pay": (1, "'pay' should hold numbers"),
    f"{FIT} --max-cells 100": (1, "raise --max-cells"),
    f"{FIT} --sheet 2": (1, "--sheet is for Excel"),
    f"{FIT} --out data.csv": (1, "it is the data file"),
    f"{FIT} --out absent/out.csv": (1, "folder does not exist"),
    "fit absent.csv --response grams": (1, "Cannot open 'absent.csv'"),
    "fit . --response grams": (1, "holds no Parquet file"),
    "fit data.csv --response 'a\nb'": (1, "so --response cannot"),
    "fit data.csv --formula 'grams ~ (weeks'": (1, "formula cannot be used"),
}


@pytest.mark.parametrize("line", ERRORS)
def test_an_error_is_one_line_and_changes_nothing(run, line):
    Path("out.csv").write_text("earlier")
    before = files()
    status, out, err = run(line.replace("fit data.csv", "fit data.csv --out out.csv"))
    assert (status, out, len(err)) == (ERRORS[line][0], "", 1)
    assert err[0].startswith("qsqr: error: ") and ERRORS[line][1] in err[0]
    assert files() == before


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_the_data_is_safe_under_another_name(run, link):
    link("data.csv", "out.csv")
    before = files()
    assert run(f"{FIT} --out out.csv")[0] == 1 and files() == before


def test_a_file_is_replaced_through_its_link_and_keeps_its_mode(run):
    Path("real.csv").touch(0o600)
    os.symlink("real.csv", "out.csv")
    assert run(f"{FIT} --out out.csv")[0] == 0
    assert Path("out.csv").is_symlink() and Path("real.csv").stat().st_mode & 0o777 == 0o600
    assert "weeks" in saved().index and len(files()) == 3


@pytest.mark.parametrize("existing", [True, False])
@pytest.mark.parametrize(
    ("owner", "step", "error", "status"),
    [
        (Result, "plot", RuntimeError("no\nfonts"), 1),
        (os, "fsync", OSError(28, "No space left on device"), 1),
        (os, "replace", PermissionError(13, "In use"), 1),
        (os, "replace", KeyboardInterrupt(), 130),
    ],
)
def test_a_late_failure_undoes_both_files(run, monkeypatch, existing, owner, step, error, status):
    for name in ["out.csv", "plot.png"] * existing:
        Path(name).write_text("earlier")
    before, real, calls = files(), getattr(owner, step), []

    def fail_on_the_second_file(*args, **options):
        calls.append(args)
        if owner is Result or len(calls) == 2:
            raise error
        return real(*args, **options)

    monkeypatch.setattr(owner, step, fail_on_the_second_file)
    if owner is os:
        monkeypatch.setattr(cli, "_picture", lambda *_: b"picture")
    ended, out, err = run(f"{FIT} --out out.csv --plot plot.png")
    assert (ended, out, len(err)) == (status, "", 1) and files() == before


def test_version_and_help(run):
    assert run("--version") == (0, f"qsqr {qsqr.__version__}\n", [])
    status, out, _ = run("fit --help")
    assert status == 0 and "--categorical COLUMN" in out


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_and_an_ascii_terminal(run):
    TABLE.rename(columns={"weeks": "週"}).to_csv("data.csv", index=False)
    reader, writer = os.pipe()
    os.close(reader)
    # Closing flushes again, as Python does on its way out.
    with open(writer, "w", encoding="ascii") as pipe, redirect_stdout(pipe):
        assert run(f"{FIT} --out out.csv") == (141, "", [])
    assert "週" in saved().index


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c(run):
    os.mkfifo("slow.csv")
    line = "fit slow.csv --response grams --out out.csv"
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # it may be ignored here
    try:
        process = subprocess.Popen(
            [sys.executable, "-m", "qsqr", *line.split()], stderr=subprocess.PIPE
        )
    finally:
        signal.signal(signal.SIGINT, inherited)
    with process, open("slow.csv", "w"):  # opens once the command is reading
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"qsqr: interrupted\n", 130)
    assert not Path("out.csv").exists()


def shout(table):
    return table.rename(columns=lambda name: f" {name.upper()} ")


RESAVINGS = {
    "German Excel": lambda t: t.to_csv("data.csv", sep=";", decimal=",", index=False),
    "Unicode text": lambda t: t.to_csv("data.csv", sep="\t", encoding="utf-16", na_rep="NA"),
    "capitals": lambda t: shout(t).to_csv("data.csv", index=False, encoding="utf-8-sig"),
    "Parquet": lambda t: t.to_parquet("data.csv"),
}


@pytest.mark.parametrize(
    ("file", "response", "drop"),
    [("barro.csv", "y.net", "pol2"), ("natality2014_twins.csv", "dbwt", "apgar10")],
)
@pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")
def test_resavings_of_real_data_give_the_same_intervals(run, shared, file, response, drop):
    table = pd.read_csv(shared(file), nrows=500)
    expected = qsqr.fit(f"{response} ~ . - {drop}", data=table, seed=1).summary()
    for kind, save in RESAVINGS.items():
        save(table)
        status = run(f"fit data.csv --response {response} --drop {drop} --seed 1 --out out.csv")[0]
        assert status == 0, kind
        assert saved().index.str.lower().tolist() == expected.index.str.lower().tolist(), kind
        assert_allclose(saved()[expected.columns], expected, rtol=1e-7, err_msg=kind)


def test_the_full_model_needs_no_seed(run):
    call = "fit data.csv --response grams --target full"
    res = qsqr.fit(TABLE, "grams", target="full")
    status, out, err = run(f"{call} --seed 3 --anova --out out.csv")
    assert (status, err) == (0, []) and "seed = 3 is unused" in " ".join(out.split())
    assert "Only the p-value allows for selection" in out
    assert_allclose(saved().iloc[:, 1:6], res.summary())
    assert saved()["seed"].isna().all() and (saved()["target"] == "full").all()
    assert run(f"{call} --out out.json")[0] == 0
    record = json.loads(Path("out.json").read_text())
    assert (record["target"], record["seed"], record["fits"][0]["refit"]) == ("full", None, "all")
    assert "--target 'full' cannot go with --holdout" in run(f"{call} --holdout 0.2")[2][0]


@pytest.mark.parametrize("call", [FIT, "effect data.csv --response grams --of weeks"])
def test_save_keeps_the_whole_result(run, call):
    assert run(f"{call} --save fit.qsqr --out out.csv")[0] == 0
    summary = qsqr.load("fit.qsqr").summary()
    assert_allclose(summary, saved()[summary.columns])
    before = files()
    status, _, (error,) = run(f"{call} --alpha 0.2 --out out.csv --save nowhere/fit.qsqr")
    assert status == 1 and "folder does not exist" in error and files() == before

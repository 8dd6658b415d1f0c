"""A script that runs a release's command, and reads what it writes, still works."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import release_calls as calls
from release_selections import CLUSTERED_VARIANT, selection_tuning

import qsqr

FLAGS, COMMANDS = calls.recorded("flags"), calls.recorded("commands")
HELP = [["--version"]] + [[*c, h] for c in ([], ["fit"], ["effect"]) for h in ("--help", "-h")]
# These must be there, but their values are free to change.
FREE = {"estimate", "lower", "upper", "p_value", "p_raw", "refit", "std_error", "statistic"}
FREE |= {"qsqr_version", "warnings"}


@pytest.fixture(scope="module")
def flags():
    return calls.flags()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("inputs")):
        calls.write_inputs()
    return folder


@pytest.mark.parametrize("key", FLAGS)
def test_flag_is_as_it_was(key, flags):
    old, now = FLAGS[key], flags[key.split("/")[1]]
    for fact in ("nargs", "default", "accumulates"):
        assert now[fact] == old[fact], fact
    assert old["required"] or not now["required"]
    assert now["choices"] is None or (old["choices"] and set(old["choices"]) <= set(now["choices"]))


def test_every_flag_is_passed_in_some_call():
    lines = [["qsqr", *arguments] for arguments in [*COMMANDS.values(), *HELP]]
    passed = {" ".join([*line[: min(k, 2)], line[k]]) for line in lines for k in range(len(line))}
    assert {key.split("/")[1] for key in FLAGS if " -" in key} <= passed


@pytest.mark.parametrize("arguments", HELP, ids=" ".join)
def test_help_and_version_print(arguments):
    assert "qsqr" in calls.command(arguments)


def test_package_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "qsqr", "--version"], capture_output=True)
    assert (done.returncode, done.stdout.decode().strip()) == (0, f"qsqr {qsqr.__version__}")


def assert_holds(now, old, where):
    """`now` has every key of `old`, at any depth, with the same value unless that is free."""
    if isinstance(old, dict):
        assert old.keys() <= now.keys(), where
        if where.endswith(".tuning"):
            old = selection_tuning(old)
        for key in old.keys() - FREE:
            assert_holds(now[key], old[key], f"{where}.{key}")
    elif isinstance(old, list):
        assert isinstance(now, list) and len(now) == len(old), where
        for k, pair in enumerate(zip(now, old, strict=True)):
            assert_holds(*pair, f"{where}[{k}]")
    else:
        assert now == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old), where


def replay(version, arguments):
    """The further arguments with which today's command selects what that release did."""
    clustered = arguments[0] == "fit" and "--cluster" in arguments and "--variant" not in arguments
    return ["--variant", CLUSTERED_VARIANT] if clustered and version in ("0.1.0", "0.2.0") else []


@pytest.mark.parametrize("key", COMMANDS)
def test_command_writes_what_it_wrote(key, inputs, monkeypatch):
    version, out = key.split("/")
    arguments, paths = COMMANDS[key], (Path(out), calls.HERE / version / "commands" / out)
    monkeypatch.chdir(inputs)
    Path(out).unlink(missing_ok=True)
    calls.command(arguments + (further := replay(version, arguments)))
    if "--plot" in arguments:
        assert Path(arguments[arguments.index("--plot") + 1]).stat().st_size
    if out.endswith(".csv"):
        now, old = map(pd.read_csv, paths)
        assert list(now)[: old.shape[1]] == list(old)
        fixed = [column for column in old if column not in FREE]
        pd.testing.assert_frame_equal(now[fixed], old[fixed])
    else:
        now, old = (json.loads(path.read_bytes()) for path in paths)
        assert now["format_version"] >= old.pop("format_version")
        if further:
            old |= {"arguments": arguments + further, "variant": CLUSTERED_VARIANT}
        assert_holds(now, old, out)

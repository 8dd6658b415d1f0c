"""Record what a release does, in tests/release/VERSION/, for the tests beside this script.

To record a release, add its version and commit to RELEASES, add calls for whatever is new in it
to release_calls.py and release_selections.py, and run this against a clean clone of that commit:

    git clone . ../released && git -C ../released checkout COMMIT
    PYTHONPATH=../released .venv/bin/python tests/release/record.py VERSION

Commit the new folder. The tests find it by themselves, and go on checking the earlier ones, so it
holds all the names, layouts and flags, but only those calls that no earlier release has recorded.
Never edit a fixture to make a test pass: a failure means that a user of that release is affected.
"""

import contextlib
import dataclasses
import inspect
import json
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import release_calls as calls
from release_selections import SELECTIONS

import qsqr
import qsqr.studies

RELEASES = {"0.1.0": "6a56301", "0.2.0": "43b9d4c"}
ROOT = Path(qsqr.__file__).resolve().parents[1]
# These take internal objects, but for the last: a protocol, which is never called.
UNPINNED_CONSTRUCTORS = [
    qsqr.Result,
    qsqr.ProcessResult,
    qsqr.EffectResult,
    qsqr.Table,
    qsqr.studies.Population,
]


def check_source(version):
    """Stop unless the qsqr that was imported is that release, untouched."""

    def git(*arguments):
        done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, text=True)
        return done.stdout.strip()

    if version not in RELEASES:
        sys.exit(f"{version} is not a release. Add it to RELEASES, with its commit.")
    if qsqr.__version__ != version:
        sys.exit(f"The qsqr in {ROOT} is version {qsqr.__version__}, not {version}.")
    if not git("rev-parse", "HEAD").startswith(RELEASES[version]):
        sys.exit(f"{ROOT} is not at {RELEASES[version]}. Put a clone of that on PYTHONPATH.")
    if changes := git("status", "--porcelain", "--", "qsqr", "tools"):
        sys.exit(f"{ROOT} differs from the release:\n{changes}")


def attributes(cls):
    """The fields of a class, and the attributes that its docstring lists."""
    found = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    found += getattr(cls, "_fields", ())
    section = re.search(r"(?s)Attributes\n-+\n(.*?)(\n\n|$)", inspect.getdoc(cls))
    for line in re.findall(r"(?m)^\w[\w, ]*", section[1] if section else ""):
        found += line.strip().split(", ")
    return [name for name in dict.fromkeys(found) if not name.startswith("_")]


def is_public(base):
    if base.__module__.startswith("qsqr"):
        return base.__name__ in (*qsqr.__all__, *qsqr.studies.__all__)
    return not base.__name__.startswith("_") and base.__name__ not in ("object", "Protocol")


def names():
    """Everything in the reference, as the release's own tools/reference.py finds it."""
    reference, found = runpy.run_path(str(ROOT / "tools" / "reference.py")), {}
    for module in (qsqr, qsqr.studies):
        for name in sorted({*module.__all__, *getattr(module, "_LAZY", ())}):
            thing = getattr(module, name)
            entry = {"defined_in": thing.__module__, "in_all": name in module.__all__}
            found[f"{module.__name__}.{name}"] = entry
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            if not is_error and thing not in UNPINNED_CONSTRUCTORS:
                entry["parameters"] = calls.parameters(thing)
            if not inspect.isclass(thing):
                continue
            entry["bases"] = [base.__name__ for base in thing.__bases__ if is_public(base)]
            members = reference["members"](thing)
            entry["methods"] = {k: calls.parameters(m) for k, m in members.items() if callable(m)}
            properties = [k for k, member in members.items() if not callable(member)]
            entry["attributes"] = properties + attributes(thing)
    return found


def new(fixture, entries):
    """Those of the entries that no release has in that fixture."""
    old = {key.split("/")[1] for key in calls.recorded(fixture)}
    return {name: entry for name, entry in entries.items() if name not in old}


def commands(folder):
    folder.mkdir()
    found = new("commands", calls.COMMANDS)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        calls.write_inputs()
        for out, arguments in found.items():
            calls.command(arguments)
            shutil.copy(out, folder)
    return found


def stored_study(name, folder):
    study = calls.run_study(name, calls.STORED, folder)
    tables = {key: table.to_dict("split") for key, table in calls.study_tables(study).items()}
    extended = calls.study_choices(calls.run_study(name, calls.EXTENDED, None))
    return {"alpha": study.alpha, "tables": tables, "extended": extended}


def as_text(value, indent=""):
    """JSON that is broken into lines only where they would be long."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + " "
    if len(line) > 200 and isinstance(value, dict):
        items = (f"{inner}{json.dumps(k)}: {as_text(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if len(line) > 200 and isinstance(value, list) and isinstance(value[0], list):
        return "[\n" + ",\n".join(inner + as_text(v, inner) for v in value) + f"\n{indent}]"
    return line


def record(version):
    check_source(version)
    if (target := calls.HERE / version).exists():
        sys.exit(f"{version} is already recorded. Delete its folder to record it again.")
    warnings.simplefilter("ignore", qsqr.QsqrWarning)
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch)
        fixtures = {
            "names": names(),
            "layouts": calls.layouts(),
            "flags": calls.flags(),
            "commands": commands(draft / "commands"),
            "selections": {name: call() for name, call in new("selections", SELECTIONS).items()},
            "draws": {name: calls.drawn(name) for name in new("draws", calls.POPULATIONS)},
            "studies": {
                name: stored_study(name, draft / "studies" / name)
                for name in new("studies", calls.STUDIES)
            },
        }
        for name, content in fixtures.items():
            if content:
                (draft / f"{name}.json").write_text(as_text(content) + "\n", "utf-8")
        shutil.copytree(draft, target)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record(sys.argv[1])

"""Code written for a release finds the same names, arguments, defaults and columns."""

import inspect
import subprocess
import sys
from importlib import import_module

import pytest
import release_calls as calls

from qsqr import studies

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")

NAMES, LAYOUTS = calls.recorded("names"), calls.recorded("layouts")
SIGNATURES = {key: old["parameters"] for key, old in NAMES.items() if "parameters" in old} | {
    f"{key}:{name}": parameters
    for key, old in NAMES.items()
    for name, parameters in old.get("methods", {}).items()
}

# A method's **options may give way to the keywords that it used to pass on.
PASSED_ON = {"qsqr.ProcessResult:contrast": {"alternative", "null"}}


def place(key):
    """The module and the name in a key such as "0.1.0/qsqr.studies.run"."""
    return key.split("/")[1].rsplit(".", 1)


def find(key):
    module, name = place(key)
    return getattr(import_module(module), name)


@pytest.mark.parametrize("key", NAMES)
def test_name_imports_from_the_package_and_from_its_old_module(key):
    module, name = place(key)
    assert getattr(import_module(NAMES[key]["defined_in"]), name) is find(key)
    assert name in import_module(module).__all__ or not NAMES[key]["in_all"]


def test_old_modules_import_in_a_fresh_interpreter():
    # Nothing is asked of the package first, so no lazy import can have prepared the way.
    homes = [(old["defined_in"], *place(key)) for key, old in NAMES.items()]
    lines = [f"from {home} import {name} as old{k}" for k, (home, _, name) in enumerate(homes)]
    lines += [f"import {home}; {home}.{name}" for home, _, name in homes]
    lines += [f"assert {module}.{name} is old{k}" for k, (_, module, name) in enumerate(homes)]
    lines += ["from qsqr.api.cli import main", "from qsqr.cli.command import main"]
    done = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("key", SIGNATURES)
def test_old_calls_bind_as_they_did(key):
    owner, _, method = key.partition(":")
    function = getattr(find(owner), method) if method else find(owner)
    now = {name: rest for name, *rest in calls.parameters(function)}
    old = {name: rest for name, *rest in SIGNATURES[key]}
    for position, (name, (kind, *default)) in enumerate(old.items()):
        if kind.startswith("var_"):
            named = PASSED_ON.get(key.split("/")[1], {name}) <= now.keys()
            assert named or kind in [kind for kind, *_ in now.values()], f"*{name} is gone"
            continue
        assert name in now, f"{name} is gone"
        assert now[name][0] in (kind, "positional_or_keyword"), f"{name} is passed differently"
        assert kind == "keyword_only" or list(now).index(name) == position, f"{name} has moved"
        assert not default or now[name][1:] == default, f"{name} has another default"
    for name, (kind, *default) in now.items():
        assert name in old or default or kind.startswith("var_"), f"{name} is new and required"


@pytest.mark.parametrize("key", [key for key, old in NAMES.items() if "bases" in old])
def test_class_keeps_its_bases_and_attributes(key):
    cls, old = find(key), NAMES[key]
    assert set(old["bases"]) <= {base.__name__ for base in cls.__mro__}
    holder = calls.instances().get(place(key)[1], cls)
    for name in old["attributes"]:
        assert not inspect.ismethod(getattr(holder, name)), f"{name} has become a method"


@pytest.fixture(scope="module")
def layouts():
    return calls.layouts()


@pytest.mark.parametrize("key", LAYOUTS)
def test_table_keeps_its_index_and_leading_columns(key, layouts):
    old, now = LAYOUTS[key], layouts[key.split("/")[1]]
    assert now["index"] == old["index"]
    assert now["columns"][: len(old["columns"])] == old["columns"]


def test_population_needs_only_the_members_of_the_first_release():
    model = studies.Linear(100, 6, 1.0)

    class Own:
        tau, active = model.tau, None

        def sample(self, rng):
            X, y, weights, cluster = model.sample(rng)
            return studies.Sample(X, y, weights, cluster)

        def target(self, terms):
            return model.target(terms)

        def describe(self):
            return {"name": "own"}

    study = studies.run(Own(), replications=1, progress=False)
    assert study.failures.empty and not study.intervals.empty

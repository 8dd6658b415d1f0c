"""The calls that `record.py` makes of a release, and that the tests make again.

Add calls freely. Never edit or remove one: the fixtures hold what a release answered. The seeded
selections are in release_selections.py.
"""

import argparse
import contextlib
import inspect
import io
import json
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from release_data import arrays, births, frame, panel
from release_selections import BASELINES

import qsqr
from qsqr import studies
from qsqr.api.cli import main

HERE = Path(__file__).parent


def recorded(name):
    """The entries of one fixture file in every release, by "version/key"."""
    paths = sorted(HERE.glob(f"*/{name}.json"))
    assert paths, f"No release has {name}.json."
    return {
        f"{path.parent.name}/{key}": value
        for path in paths
        for key, value in json.loads(path.read_text("utf-8")).items()
    }


def layout(table):
    columns = [list(name) if isinstance(name, tuple) else name for name in table.columns]
    return {"index": list(table.index.names), "columns": columns}


@cache
def instances():
    """An object of each class whose attributes are set when it is made."""
    X, y = arrays()
    return {
        "Result": qsqr.fit(X, y, seed=0),
        "ProcessResult": qsqr.fit(X, y, tau=[0.4, 0.6], seed=0),
        "EffectResult": qsqr.effect(X, y, of="x0"),
        "SelectionResult": qsqr.select(X, y, seed=0),
        "SelectiveQuantileRegressor": qsqr.SelectiveQuantileRegressor(seed=0).fit(
            pd.DataFrame(X).add_prefix("v"), y
        ),
        "Study": studies.run(studies.Linear(100, 6, 1.0), replications=2, progress=False),
        "Subsamples": studies.subsample_study(
            frame(), "y", 0.5, n=150, replications=2, settings=["default"], progress=False
        ),
        "Sample": studies.draw(studies.Linear(100, 6, 1.0), 0)[0],
        "Linear": studies.Linear(100, 6, 1.0),
        "Clustered": studies.Clustered(100, 6, 1.0),
        "Informative": studies.Informative(100, 6, 1.0),
    }


def layouts():
    """The index and columns of each table that the library returns."""
    made, rows = instances(), arrays()[0][:2]
    tables = {"load_births": births(), "stability": qsqr.stability(*arrays(), draws=1)}
    for name in ("Result", "ProcessResult"):
        tables |= {
            f"{name}.summary": made[name].summary(),
            f"{name}.summary, adjusted": made[name].summary(adjust="holm"),
            f"{name}.conf_int": made[name].conf_int(),
            f"{name}.contrast": made[name].contrast({"x0": 1, "x1": -1}),
            f"{name}.predict": made[name].predict(rows),
            f"{name}.test": made[name].test(["x0", "x1"]),
            f"{name}.anova": made[name].anova(),
            f"{name}.anova, adjusted": made[name].anova(adjust="holm"),
        }
    shared = qsqr.fit(*arrays(), tau=[0.4, 0.6], shared=True, seed=0)
    tables["ProcessResult.test_equal"] = shared.test_equal("x0")
    tables["ProcessResult.difference"] = shared.difference(0.6, 0.4)
    levels = qsqr.effect(*arrays(), of="x0", tau=[0.4, 0.6])
    for name, effect in {
        "EffectResult": made["EffectResult"],
        "EffectResult by level": levels,
    }.items():
        tables |= {
            f"{name}.summary": effect.summary(),
            f"{name}.summary, joint": effect.summary(joint=True),
            f"{name}.conf_int": effect.conf_int(),
            f"{name}.cov_params": effect.cov_params(),
            f"{name}.controls": effect.controls,
            f"{name}.test": effect.test(),
        }
    tables["EffectResult by level.test_equal"] = levels.test_equal()
    tables["Subsamples.baseline"] = made["Subsamples"].baseline
    tables["Subsamples.detection"] = made["Subsamples"].detection()
    tables |= {f"Study.{name}": table for name, table in study_tables(made["Study"]).items()}
    return {name: layout(table) for name, table in tables.items()}


def parameters(function):
    """[name, kind] for each parameter, and then the repr of its default if it has one."""
    return [
        [p.name, p.kind.name.lower(), *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]


# The command


def write_inputs():
    """Put the files that `COMMANDS` read in the current folder."""
    table = frame()
    table.to_csv("plain.csv", index=False)
    frame("w", "site").to_csv("survey.csv", index=False)
    panel("firm", "year", "w").to_csv("panel.csv", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        table.head(20).to_excel(book, sheet_name="pilot", index=False)
        table.to_excel(book, sheet_name="main", index=False)
    awkward = table.rename(columns={"a": "вес"}).assign(
        b=table["b"].mask(table.index % 25 == 0, -99),
        grade=table["grade"].map("{:03}".format),
        ward=np.resize(["a", "A", "b"], len(table)),
        day=np.where(table["smoker"], "03/04/2014", "05/06/2014"),
    )
    text = awkward.drop(columns="smoker").to_csv(sep=";", decimal=",", index=False)
    head, *rows = text.splitlines()
    Path("awkward.csv").write_bytes("\n".join(["A title", head, rows[-1], *rows]).encode("cp1251"))


_AWKWARD = (
    "awkward.csv --response y --encoding cp1251 --delimiter ; --decimal , --header 2 --skip 3 "
    "--na-values -99 --text ward --numeric grade --categorical day --keep day ward grade"
)
_PANEL = "panel.csv --response y --drop firm year w"
# The arguments of `qsqr fit` and of `qsqr effect`, by the file that is given to --out.
_FITS = {
    "defaults.csv": "plain.csv --response y --seed 1",
    "defaults.json": "plain.csv --response y --seed 1",
    "levels.csv": "plain.csv --response y --seed 2 --tau 0.25 0.75 --adjust holm",
    "levels.json": "plain.csv --response y --seed 2 --tau 0.25,0.75 --adjust by",
    "squared.csv": "plain.csv --response y --seed 3 --loss squared --method naive",
    "squared.json": "plain.csv --response y --seed 3 --loss squared --sigma 1.2 --no-intercept",
    "formula.json": "plain.csv --formula y~a*d+region+I(e**2)+b --seed 4 --alpha 0.1 --null 0.5 "
    "--alternative greater --plot forest.svg --traceback",
    "survey.json": "survey.csv --response y --seed 5 --weights w --cluster site --drop g h "
    "--keep b region --categorical grade --intercept --missing raise",
    "tuned.json": "plain.csv --response y --seed 6 --condition active --holdout 0.25 --lam 0.05 "
    "--bandwidth 0.7 --refit-bandwidth 0.6 --kernel logistic --no-standardize --max-cells 1e6",
    "paper.json": "plain.csv --response y --seed 7 --variant paper --standardize --method split "
    "--refit-bandwidth shrinking --alternative less",
    "sheet.json": "book.xlsx --response y --seed 8 --sheet main --method polyhedral",
    "dayfirst.json": f"{_AWKWARD} --seed 9 --dayfirst",
    "monthfirst.json": f"{_AWKWARD} --seed 10 --no-dayfirst",
    "terms.json": f"{_PANEL} --seed 11 --groups terms --anova --adjust holm --stability 4",
    "shared.json": "plain.csv --response y --seed 12 --tau 0.3 0.7 --shared --anova",
    "shared.csv": "plain.csv --response y --seed 12 --tau 0.3 0.7 --shared",
    "elastic.json": f"{_PANEL} --seed 13 --penalty elastic --l1-ratio 0.3 --groups x20=a x30=a "
    "--penalty-weights x0=3 x33=0.2 --max-bytes 1e7",
    "text.csv": "plain.csv --response y --seed births-2026 --lam tuned",
    "text.json": "plain.csv --response y --seed births-2026 --lam tuned",
    "absorbed.json": "panel.csv --response y --seed 14 --absorb firm year --weights w",
    "firms.json": "panel.csv --formula y~.-w|year --seed 15 --cluster firm --stability 4",
}
_EFFECTS = {
    "effect.csv": f"{_PANEL} --of d",
    "effect.json": f"{_PANEL} --of d --keep x0 --intercept --missing raise --max-bytes 1e7",
    "effect-levels.csv": "plain.csv --response y --of region --tau 0.25,0.75 --joint",
    "effect-levels.json": "plain.csv --formula y~.+a:smoker --of a --tau 0.25 0.75 --joint "
    "--alpha 0.1 --null 0.5 --alternative greater --plot band.svg --traceback",
    "effect-firms.json": "panel.csv --response y --of d --absorb year --cluster firm --weights w",
    "effect-sheet.json": "book.xlsx --response y --of a b --sheet main --no-intercept "
    "--max-cells 1e6",
    "effect-dayfirst.json": f"{_AWKWARD} --of вес --dayfirst",
    "effect-monthfirst.json": f"{_AWKWARD} --of c --no-dayfirst",
}
COMMANDS = {
    out: [name, *line.split(), "--out", out]
    for name, lines in {"fit": _FITS, "effect": _EFFECTS}.items()
    for out, line in lines.items()
}


def command(arguments):
    """Run the command, which must succeed, and return what it printed."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(arguments)
    assert status == 0, err.getvalue()
    return out.getvalue()


def flags():
    """Every argument of the command, by subcommand and spelling."""
    parse = argparse.ArgumentParser.parse_known_args
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=parse
    ) as spy:
        command(["--version"])
    return dict(_flags("qsqr", spy.call_args_list[0].args[0]))


def _flags(prefix, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from _flags(f"{prefix} {name}", child)
            continue
        facts = {
            "nargs": action.nargs,
            "default": action.default,
            "choices": action.choices and list(action.choices),
            "required": action.required,
            "accumulates": isinstance(action, argparse._AppendAction),
        }
        for spelling in action.option_strings or [action.metavar or action.dest]:
            yield f"{prefix} {spelling}", facts


# Studies


def _generate(rng):
    X = rng.standard_normal((60, 4))
    return X, X[:, 0] + rng.standard_normal(60)


POPULATIONS = {
    **{
        f"Linear {errors}": lambda errors=errors: studies.Linear(60, 8, 0.5, 0.3, errors)
        for errors in ("normal", "t2", "cauchy", "lognormal")
    },
    **{f"model {k}": lambda k=k: studies.paper_model(k, 0.5, n=60, p=20) for k in range(1, 8)},
    "Clustered": lambda: studies.Clustered(60, 8, 0.5),
    "Informative": lambda: studies.Informative(60, 8, 0.5),
    "Simulated": lambda: studies.Simulated(_generate, samples=5),
    "Table": lambda: studies.Table(frame(), "y", 60),
    "Table without replacement": lambda: studies.Table(frame(), "y", 60, replace=False),
    "Table survey": lambda: studies.Table(frame("w", "site"), "y", 60, 0.5, "site", "w"),
}


def drawn(name):
    """The seed of one replication, and the shape and a weighted sum of each part of its sample."""
    sample, seed = studies.draw(POPULATIONS[name](), 3, seed=7)
    found = {"seed": seed}
    for part in ("X", "y", "weights", "cluster"):
        found[part] = values = getattr(sample, part)
        if values is not None:
            values = np.asarray(values, float)
            total = values.ravel() @ np.cos(np.arange(values.size))
            found[part] = {"shape": list(values.shape), "sum": float(total)}
    return found


STORED, EXTENDED = 3, 5  # replications
STUDIES = {
    "linear": lambda: {
        "population": studies.Linear(120, 10, 0.4, tau=0.7),
        "methods": ["selective", *BASELINES],
    },
    "table": lambda: {
        "population": studies.Table(frame(), "y", 200, keep=["b"], active=["a", "c", "d"]),
        "methods": {
            "light": {"holdout": 0.2},
            "mean": {"loss": "squared"},
            "fails": {"max_cells": 9},
        },
        "alpha": 0.2,
        "seed": 5,
    },
    "rules": lambda: {
        "population": studies.Table(frame(), "y", 200, active=["a", "c", "d"]),
        "methods": {
            "terms": {"groups": "terms", "penalty": "mcp"},
            "shared": {"tau": [0.5, 0.7], "shared": True, "method": "split"},
        },
        "seed": 6,
    },
    "absorbed": lambda: {
        "population": studies.Table(frame("w"), "y ~ . | region", 200, weights="w"),
        "seed": 7,
    },
}


def run_study(name, replications, folder):
    return studies.run(**STUDIES[name](), replications=replications, folder=folder, progress=False)


def study_tables(study):
    tables = {name: getattr(study, name) for name in ("intervals", "fits", "failures")}
    return tables | {"summary": study.summary()}


def study_choices(study):
    """The seed and the selected terms of each fit."""
    chosen = study.intervals[study.intervals["selected"]]
    terms = chosen.groupby(["replication", "method"])["term"].agg(list).to_dict()
    return [
        [fit.replication, fit.method, fit.seed, terms.get((fit.replication, fit.method), [])]
        for fit in study.fits.itertuples()
    ]

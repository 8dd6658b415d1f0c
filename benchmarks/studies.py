"""Run the long studies, and store the summaries that the pages in nbs/studies draw from.

A run that is interrupted carries on where it stopped, unless the method's code has changed.
"""

import argparse
import ast
import hashlib
import math
import re
import time
import zlib
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import study_designs as designs
import study_rules
from common import hardware, record_run, replacing
from study_panels import Panel
from study_populations import read_twins

import qsqr
from qsqr.studies import Table, run, subsample_study

ROOT = Path(__file__).resolve().parents[1]
STUDIES = ("reproduction", "calibration", "tables", "panels", "rules", "applied", "births")
FITTING = ("numerics", "rows", "method", "analysis")


def method_hash():
    """A digest of the code that fits, blind to comments and layout."""
    sources = sorted(path for part in FITTING for path in (ROOT / "qsqr" / part).rglob("*.py"))
    code = "".join(ast.dump(ast.parse(path.read_bytes())) for path in sources)
    return hashlib.sha256(code.encode()).hexdigest()[:10]


@contextmanager
def timed(folder):
    """Add the time spent to the folder's log, so that a resumed study reports all of it."""
    start = time.perf_counter()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with (folder / "seconds.txt").open("a") as log:
            print(time.perf_counter() - start, file=log)


def details(rows, fits, split, alpha):
    """What `Study.summary` leaves out, for one method's intervals of one kind."""
    finite = rows[np.isfinite(rows["length"])]
    quiet = rows["replication"].isin(fits.loc[~fits["warned"], "replication"])
    each = rows.groupby("replication")
    found = {
        "finite_length": finite["length"].mean(),
        "unwarned_coverage": rows.loc[quiet, "covered"].mean(),
        "nonempty": each.ngroups / len(fits),
        "rejected": (rows["p_value"] <= alpha).mean(),
        "any_rejection": (each["p_value"].min() <= alpha).sum() / len(fits),
    }
    ratio = each["length"].mean() / split.groupby("replication")["length"].mean()
    for name, values in (("rate", each["covered"].mean()), ("ratio", ratio.dropna())):
        quartiles = values.quantile([0.25, 0.5, 0.75], interpolation="nearest")
        found |= dict(zip((f"{name}_q1", f"{name}_q2", f"{name}_q3"), quartiles, strict=True))
    return found | {"rate_mean": each["covered"].mean().mean()}


def summarise(study, active=None):
    """A row for each method and kind of interval.

    The unpenalised intercept is a kind of its own. "noise" repeats the selected terms that are
    not `active`, whose faults the signals could otherwise hide.
    """
    rows = study.intervals.copy()
    rows.loc[(rows["kind"] == "kept") & (rows["term"] == "Intercept"), "kind"] = "intercept"
    if active:
        noise = rows[rows["selected"] & ~rows["term"].isin(active)]
        rows = pd.concat([rows, noise.assign(kind="noise")], ignore_index=True)
    for kind in dict.fromkeys(["selected", *rows["kind"]]):
        ours = rows[rows["kind"] == kind]
        for method, found in replace(study, intervals=rows).summary(kind).iterrows():
            fits = study.fits[study.fits["method"] == method]
            rival = re.sub(r"\w+$", "split", method)
            mine, split = (ours[ours["method"] == label] for label in (method, rival))
            more = details(mine, fits, split, study.alpha)
            yield {"method": method, "kind": kind, **found, **more}


def by_term(study, intercept):
    """A row for each term: how often it is in the model, covered, and in a fit that warned."""
    rows = study.intervals[study.intervals["kind"].isin(["selected", "kept"])]
    rows = rows.merge(study.fits[["replication", "method", "warnings"]])
    for (method, term), found in rows.groupby(["method", "term"], sort=False):
        if term.startswith("firm[") or (term == "Intercept" and not intercept):
            continue
        quiet = found["warnings"] == ""
        yield {
            "method": method,
            "term": term,
            "intervals": len(found),
            "share": len(found) / study.fits["replication"].nunique(),
            "coverage": found["covered"].mean(),
            "median_length": found["length"].median(),
            "warned": 1 - quiet.mean(),
            "named": found["warnings"].str.contains(repr(term), regex=False).mean(),
            "unwarned_coverage": found.loc[quiet, "covered"].mean(),
        }


def failures(study):
    for (method, error), rows in study.failures.groupby(["method", "error"]):
        first = rows["message"].iloc[0]
        yield {"method": method, "error": error, "count": len(rows), "first": first}


def slug(*words):
    return re.sub(r"[^\w.]+", "-", " ".join(words)).lower()[:120]


def simulate(cases, folder, args):
    """Yield (file suffix, labels, rows) for each case."""
    for case in cases:
        if not re.search(args.only, f"{case.group}, {case.setting}"):
            continue
        labels = {"group": case.group, "setting": case.setting}
        seed = zlib.crc32(f"{case.group} {case.setting}".encode())
        where = folder / slug(case.group, case.setting, *case.methods)
        count = math.ceil(case.times * args.replications)
        print(f"{case.group}, {case.setting}: {', '.join(case.methods)}", flush=True)
        with timed(where):
            study = run(
                case.population,
                case.methods,
                count,
                seed=seed,
                jobs=args.jobs,
                folder=where,
                extra=case.extra,
                progress=False,
            )
            rows = list(summarise(study, case.population.active))
        if isinstance(case.population, Panel | study_rules.Factors):  # only slopes have targets
            rows = [row for row in rows if row["kind"] not in ("intercept", "kept")]
        yield "", labels, rows
        if folder.name in ("tables", "panels", "rules"):
            yield "_terms", labels, by_term(study, isinstance(case.population, Table))
        yield "_failures", labels, failures(study)


def births(twins, folder, args):
    """The paper's design, with a fifth of the replications, and the defaults with all of them."""
    few, every = max(args.replications // 5, 2), ("paper", "appendix", "default")
    plans = [("Section 6", tau, few, every) for tau in (0.1, 0.01)]
    plans += [("Defaults", tau, args.replications, ("default",)) for tau in (0.1, 0.5)]
    for group, tau, count, settings in plans:
        labels = {"group": group, "tau": tau}
        where = folder / slug(args.twins.stem, group, str(tau))
        print(f"{group}, tau {tau}", flush=True)
        with timed(where):
            found = subsample_study(
                twins,
                "dbwt",
                tau,
                replications=count,
                settings=settings,
                jobs=args.jobs,
                seed=zlib.crc32(f"{group} {tau}".encode()),
                folder=where,
                progress=False,
            )
        yield "", labels | {"source": args.twins.name, "rows": len(twins)}, summarise(found.study)
        yield "_failures", labels, failures(found.study)
        if group == "Section 6":
            baseline = found.baseline.assign(warned=found.baseline["warnings"] != "")
            baseline = baseline.drop(columns="warnings").reset_index()
            yield "_baseline", labels, baseline.to_dict("records")
            first = found.study.intervals.query("replication == 0")
            first = first[["method", "term", "estimate", "lower", "upper"]]
            yield "_sample", labels, first.to_dict("records")
            yield "_terms", labels, found.detection().reset_index().to_dict("records")


def store(name, parts, folder, args):
    tables = {}
    for suffix, labels, rows in parts:
        tables.setdefault(suffix, []).extend(labels | row for row in rows)
    logs = [np.loadtxt(path).sum() for path in folder.glob("*/seconds.txt")]
    cost = {"replications": args.replications, "minutes": sum(logs) / 60, "jobs": args.jobs}
    cost |= {"hardware": hardware(), "method_hash": folder.parent.name}
    args.results.mkdir(parents=True, exist_ok=True)
    record_run(args.results / f"{name}_run.csv", cost, args.only)
    for suffix, rows in tables.items():
        path = args.results / f"{name}{suffix}.csv"
        table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["method", "error", "count"])
        table = replacing(path, table, ["group", "setting"]) if args.only else table
        table.to_csv(path, index=False, float_format="%.5g")
    print(f"Stored {name} in {args.results}: {sum(logs) / 60:.1f} minutes.", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--twins", type=Path, help="an NCHS natality file, or a CSV extract")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "studies", help="for resuming")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks" / "results")
    parser.add_argument("--only", default="", help="rerun the settings that match this pattern")
    args = parser.parse_args()
    if args.only and {"rules", "births"} & set(args.studies):
        parser.error("the studies of rules and of births run only whole")
    if args.twins is None and "births" in args.studies:
        parser.error("the study of births needs --twins FILE")
    if args.twins is not None and not args.twins.is_file():
        parser.error(f"there is no file {args.twins}")
    out = args.out / method_hash()
    try:
        twins = None if args.twins is None else read_twins(args.twins)
        for name in args.studies:
            folder = out / name
            if name == "births":
                parts = births(twins, folder, args)
            elif name == "rules":
                parts = simulate(study_rules.rules(twins), folder, args)
                parts = chain(
                    parts, [("_tuning", {}, study_rules.tuning(math.ceil(args.replications / 5)))]
                )
            else:
                design = getattr(designs, name)
                parts = simulate(design(twins) if name == "applied" else design(), folder, args)
            store(name, parts, folder, args)
    except qsqr.QsqrError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()

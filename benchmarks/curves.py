"""Measure curves, contrasts and joint tests, and store what nbs/studies/curves.ipynb draws from."""

import argparse
import time
import warnings
import zlib

import curve_designs as designs
import numpy as np
import pandas as pd
from common import RESULTS, hardware
from curve_designs import CONTROLS, DOSES, PERIODS, REFERENCE
from joblib import Parallel, delayed
from studies import method_hash

import qsqr

ALPHA = 0.1
SPLINE = f"y ~ bs(dose, df=4) + {CONTROLS}"


def covered(question, tau, table, truth):
    inside = (table["lower"] <= truth) & (truth <= table["upper"])
    return [(question, tau, str(value), hit) for value, hit in inside.items()]


def rejected(question, tau, table):
    return [(question, tau, "", table["p_value"].item() < ALPHA)]


def dose(rng, design, taus):
    data, options, truth = designs.dose_response(rng, design)
    eff = qsqr.effect(SPLINE, data=data, of="dose", tau=taus, **options)
    for tau, one in eff.items():
        yield from covered(
            "curve", tau, one.curve("dose", DOSES, REFERENCE, alpha=ALPHA), truth(tau)
        )
    band = eff.curve("dose", DOSES, REFERENCE, alpha=ALPHA, joint=True)
    hits = covered("", 0, band, np.concatenate([truth(tau) for tau in taus]))
    yield "band", np.nan, "", all(hit for *_, hit in hits)


def selected_dose(rng, design, taus):
    """The curve is so weak that it is not always selected. Only then is it reported."""
    data, options, truth = designs.dose_response(rng, design, size=0.25)
    options |= {"keep": ["x0", "x1", "x2"], "groups": "terms", "seed": rng}
    res = qsqr.fit(SPLINE, data=data, tau=taus[0], **options)
    if any("dose" in term for term in res.terms):
        table = res.curve("dose", DOSES, REFERENCE, alpha=ALPHA)
        yield from covered("curve", res.tau, table, truth(res.tau))


def subgroups(rng, design, taus):
    data, options, truth = designs.subgroups(rng, design)
    formula = f"y ~ treated * group + {CONTROLS}"
    for tau, one in qsqr.effect(formula, data=data, of="treated", tau=taus, **options).items():
        gap = one.contrast({"treated:group[b]": 1, "treated:group[c]": -1}, ALPHA)
        yield from covered("subgroup", tau, one.subgroups("group", alpha=ALPHA), truth(tau))
        yield from covered("contrast", tau, gap.set_axis(["b - c"]), 0)
        yield from rejected("interaction", tau, one.test("treated:group"))


def event(rng, design, taus):
    data, truth = designs.event_study(rng, int(design.split()[0]))
    # Dummies for the years give the same model as absorbing them, in a quarter of the time.
    formula = "y ~ C(period, Treatment(-1)) + C(year) + x0 + x1 + x2 + x3 + x4 | unit"
    eff = qsqr.effect(formula, data=data, of="period", tau=taus, keep="year", cluster="unit")
    for tau, one in eff.items():
        after = one.contrast({f"period[{k}]": 0.25 for k in range(4)}, ALPHA)
        yield from covered("curve", tau, one.curve("period", PERIODS, alpha=ALPHA), truth)
        yield from covered("contrast", tau, after.set_axis(["mean after"]), truth[-4:].mean())
        yield from rejected("pre-trend", tau, one.test([f"period[{k}]" for k in PERIODS[:4]]))


SETTINGS = [
    (dose, "independent", [0.1, 0.5, 0.9]),
    (dose, "survey", [0.5]),
    (dose, "replicates", [0.75]),
    (selected_dose, "independent", [0.5]),
    (subgroups, "independent", [0.5, 0.9]),
    (subgroups, "survey", [0.25]),
    (subgroups, "imputed", [0.5]),
    (event, "40 units", [0.5]),
    (event, "100 units", [0.25, 0.5]),
]


def run(job, design, taus, replications):
    """For each row of each answer, how often it covered or rejected."""
    warnings.simplefilter("ignore", qsqr.QsqrWarning)
    rng = np.random.default_rng(zlib.crc32(f"{job.__name__} {design}".encode()))
    rows = [row for _ in range(replications) for row in job(rng, design, taus)]
    table = pd.DataFrame(rows, columns=["question", "tau", "at", "hit"])
    each = table.groupby(["question", "tau", "at"], sort=False, dropna=False)["hit"]
    summary = each.agg(rate="mean", count="size").reset_index()
    return pd.DataFrame({"population": job.__name__, "design": design} | dict(summary))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    args, start, tables = parser.parse_args(), time.perf_counter(), []
    record = {"replications": args.replications, "jobs": args.jobs, "method_hash": method_hash()}
    work = (delayed(run)(*setting, args.replications) for setting in SETTINGS)
    for table in Parallel(args.jobs, return_as="generator")(work):
        keys = ["population", "design", "question", "tau"]
        print(table.groupby(keys, dropna=False)["rate"].mean().round(3).to_string(), flush=True)
        tables.append(table)
    pd.concat(tables).to_csv(RESULTS / "curves.csv", index=False, float_format="%.4g")
    record |= {"minutes": (time.perf_counter() - start) / 60, "hardware": hardware()}
    pd.DataFrame([record]).to_csv(RESULTS / "curves_run.csv", index=False, float_format="%.3g")


if __name__ == "__main__":
    main()

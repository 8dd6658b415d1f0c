"""Censor each population, and store what nbs/studies/limits.ipynb draws from.

A run that is interrupted carries on where it stopped, unless the method's code has changed.
"""

import argparse
import re
from functools import partial

import pandas as pd
from combinations import generator, judged, timed
from common import RESULTS, hardware, record_run, replacing
from joblib import Parallel, delayed
from limit_populations import SETTINGS, Real
from studies import ROOT, method_hash

import qsqr


def one_setting(setting, replications):
    """Every call sees the same samples. The one that ignores the limits sees a fifth of them."""

    def results(function, count, **options):
        rng = generator(setting)
        for seed in range(count):
            call = setting.call(rng) | {"tau": setting.tau, "progress": False} | options
            yield partial(function, **call | ({"seed": seed} if function is qsqr.fit else {}))

    def full_model(terms, tau):
        return setting.powell(["Intercept", *setting.terms], tau)[terms]

    fits = []

    def noted(fit):
        fits.append(fit())
        return fits[-1]

    calls = (partial(noted, fit) for fit in results(qsqr.fit, replications))
    found = {
        "fit": judged(calls, lambda *_: setting.target(fits[-1])),
        "effect": judged(results(qsqr.effect, replications, of=setting.exposure), full_model),
        "ignored": judged(results(qsqr.fit, replications // 5, limits=None), setting.powell),
    }
    if isinstance(setting, Real):
        found["fit, for Powell's target"] = judged([lambda f=f: f for f in fits], setting.powell)
    labels = {"setting": setting.name, "tau": setting.tau, "n": setting.n}
    return [labels | {"call": call} | row for call, row in found.items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", default="", help="rerun the settings that match this pattern")
    args, digest, seconds, rows = parser.parse_args(), method_hash(), 0.0, []
    (folder := ROOT / "out" / "limits" / digest).mkdir(parents=True, exist_ok=True)
    settings = [each for each in SETTINGS if re.search(args.only, repr(each))]
    work = (delayed(timed)(one_setting, each, args.replications, folder) for each in settings)
    for new, spent in Parallel(args.jobs, return_as="generator", batch_size=1)(work):
        print(pd.DataFrame(new).round(3).to_string(header=not rows, index=False), flush=True)
        rows, seconds = rows + new, seconds + spent
    path, table = RESULTS / "limits.csv", pd.DataFrame(rows)
    table = replacing(path, table, ["setting", "tau", "n"]) if args.only else table
    table.to_csv(path, index=False, float_format="%.4g")
    run = {"replications": args.replications, "minutes": seconds / 60 / args.jobs}
    run |= {"jobs": args.jobs, "hardware": hardware(), "method_hash": digest}
    record_run(RESULTS / "limits_run.csv", run, args.only)


if __name__ == "__main__":
    main()

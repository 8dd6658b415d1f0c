"""Measure the coverage of `qsqr.effect`, and store what nbs/studies/effects.ipynb draws from."""

import argparse
import re
import time
import warnings
import zlib
from dataclasses import asdict, replace
from itertools import product

import numpy as np
import pandas as pd
from common import RESULTS, hardware, record_run, replacing
from effect_designs import Confounded
from joblib import Parallel, delayed
from studies import method_hash

import qsqr

ALPHA = 0.1
TALL, WIDE = Confounded(), Confounded(n=400, p=500)
FIVE, NINETEEN = (0.1, 0.25, 0.5, 0.75, 0.9), tuple(np.arange(1, 20) / 20)


def single_levels():
    """The part of the study, the population and the level of each setting."""
    for strengths in product((0.2, 0.5, 0.8), (0.05, 0.2, 0.5)):
        yield "strength", replace(TALL, on_exposure=strengths[0], on_response=strengths[1]), 0.5
    kinds = list(product(("continuous", "binary"), ("constant", "exposure")))
    for (exposure, spread), tau in product(kinds, (0.1, 0.5, 0.9)):
        # Each kind meets each level, and both shapes.
        wide = (exposure == "binary") ^ (spread == "exposure") ^ (tau != 0.5) ^ (tau == 0.1)
        kind = {"exposure": exposure, "spread": spread, "on_exposure": 0.7, "on_response": 0.1}
        yield "kind", replace(WIDE if wide else TALL, **kind), tau
    clustered = replace(TALL, n=600, cluster_size=6)
    yield "clusters", replace(clustered, exposure="binary"), 0.1
    yield "clusters", clustered, 0.5
    yield "clusters", replace(clustered, spread="exposure"), 0.9
    yield "other", replace(TALL, n=800, cluster_size=20, absorbed=True), 0.5
    yield "other", replace(TALL, weighted=True, exposure="binary"), 0.25
    yield "other", replace(TALL, spread="control", errors="t3"), 0.9
    yield "other", replace(WIDE, pattern="decaying"), 0.5
    yield "other", replace(TALL, pattern="alternating", rho=0.9), 0.5
    yield "sparsity", replace(TALL, pattern="slow"), 0.5
    yield "sparsity", replace(TALL, pattern="dense"), 0.5
    yield "sparsity", replace(WIDE, pattern="dense"), 0.5


def curves():
    base = replace(TALL, p=50)
    yield base, FIVE
    yield replace(base, spread="exposure"), FIVE
    yield replace(base, n=600, cluster_size=6, exposure="binary"), (0.1, 0.5, 0.9)
    yield replace(base, exposure="factor"), (0.25, 0.5, 0.75)
    yield replace(base, p=10), NINETEEN


def samples(model, tau, replications):
    seed = zlib.crc32(repr((model, np.round(tau, 9).tolist())).encode())
    rng, shape = np.random.default_rng(seed), model.shape
    return (model.sample(rng, shape, tau) for _ in range(replications))


def one_level(part, model, tau, replications):
    warnings.simplefilter("ignore", qsqr.QsqrWarning)
    truth, known, rows = model.truth(tau).item(), model.known, []
    for seed, (D, X, y, options) in enumerate(samples(model, tau, replications)):
        both, options = np.hstack([D, X]), options | {"tau": tau}
        results = {
            "effect": qsqr.effect(both, y, of=0, **options),
            "fit": qsqr.fit(both, y, keep=0, seed=seed, **options),
        }
        if len(known) < model.n / 2:
            few = np.hstack([D, X[:, known]])
            results["oracle"] = qsqr.effect(few, y, of=0, keep=range(len(known) + 1), **options)
        for method, result in results.items():
            table = result.summary(ALPHA)
            estimate, lower, upper = table.loc["x0"].iloc[:3]
            controls = result.selected if method == "fit" else result.controls
            found = lower < truth < upper, upper - lower, estimate - truth, len(controls)
            rows.append((method, *found, bool(result.warnings)))
    table = pd.DataFrame(
        rows, columns=["method", "coverage", "length", "bias", "controls", "warned"]
    )
    each = table.groupby("method", sort=False)
    summary = each.mean().assign(sd=each["bias"].std()).reset_index()
    return pd.DataFrame({"part": part, **asdict(model), "tau": tau} | dict(summary))


def one_curve(model, taus, replications):
    warnings.simplefilter("ignore", qsqr.QsqrWarning)
    truth, rows = np.concatenate([model.truth(tau) for tau in taus]), []
    for D, X, y, options in samples(model, taus, replications):
        k, both = D.shape[1], np.hstack([D, X])
        result = qsqr.effect(both, y, of=range(k), tau=taus, **options)
        row = {}
        for name, joint in (("band", True), ("pointwise", False)):
            lower, upper = result.conf_int(ALPHA, joint=joint).to_numpy().T
            row[name] = ((lower < truth) & (truth < upper)).all()
        rows.append(row | {"unequal": result.test_equal()["p_value"].item() < ALPHA})
    return pd.DataFrame([asdict(model) | {"levels": len(taus)} | dict(pd.DataFrame(rows).mean())])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", default="", help="rerun the settings that match this pattern")
    args, start = parser.parse_args(), time.perf_counter()
    for name, job, every, keys in [
        ("effects", one_level, single_levels(), ["part", "tau"]),
        ("effects_curves", one_curve, curves(), ["levels"]),
    ]:
        settings, tables = [each for each in every if re.search(args.only, repr(each))], []
        work = (delayed(job)(*setting, args.replications) for setting in settings)
        for table in Parallel(args.jobs, return_as="generator")(work):
            print(
                table.to_string(header=not tables, index=False, float_format="{:.3f}".format),
                flush=True,
            )
            tables.append(table)
        path, table = RESULTS / f"{name}.csv", pd.concat(tables or [pd.DataFrame()])
        table = replacing(path, table, [*keys, *asdict(TALL)]) if args.only else table
        table.to_csv(path, index=False, float_format="%.4g")
    run = {"replications": args.replications, "minutes": (time.perf_counter() - start) / 60}
    run |= {"jobs": args.jobs, "hardware": hardware(), "method_hash": method_hash()}
    record_run(RESULTS / "effects_run.csv", run, args.only)


if __name__ == "__main__":
    main()

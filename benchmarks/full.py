"""Measure target="full", and store what nbs/studies/full.ipynb draws from.

Each setting's result is kept in out/, so a run that is interrupted carries on where it stopped,
unless the method's code has changed.
"""

import argparse
import re
from itertools import count, islice

import numpy as np
import pandas as pd
from combinations import ALPHA, generator, timed
from common import RESULTS, hardware, record_run, replacing
from full_designs import PARTS
from joblib import Parallel, delayed
from scipy.special import ndtri
from studies import ROOT, method_hash

import qsqr

# The groups in which the corrections for many tests are measured too.
CORRECTED = ("Model 1", "Model 2", "Model 4", "No signal, tau 0.1", "Correlation 0.9", "Designs")


def intervals(result, true, active):
    """A row for each slope. `plain` ignores the selection."""
    _, lower, upper, p_value, _ = result.summary(ALPHA).to_numpy().T
    low, high = result.pivots().ordinary().invert(ndtri([[1 - ALPHA / 2], [ALPHA / 2]]))
    for k, term in enumerate(result.terms):
        if term != "Intercept":
            yield {
                "term": term,
                "true": true[k],
                "lower": lower[k],
                "upper": upper[k],
                "p_value": p_value[k],
                "plain": low[k] <= true[k] <= high[k],
                "plain_length": high[k] - low[k],
                "marked": any(doubt.marks(term) for doubt in result.warnings),
                "selected": term in result.selected,
                "active": term in active,
            }


def false_claims(result, true):
    """The share of each correction's claims that are about a coefficient of zero."""
    chosen, share = np.isin(result.terms, result.selected), len(true) / len(result.target_terms)
    null = chosen & (np.abs(true) < 1e-9)
    # Neither correction rejects an ordinary p-value beyond twice this, so most fits need no table.
    tails = np.exp(result.pivots().ordinary().log_tails(np.array(0.0))).min(axis=0)
    for how in ("holm", "by"):
        claimed = np.zeros_like(chosen)
        if (tails[null] < ALPHA * share).any():
            claimed = chosen & (result.summary(adjust=how)["p_value"] < ALPHA).to_numpy()
        yield how, (claimed & null).sum() / max(claimed.sum(), 1)


def further(result, level, full):
    """Whether a contrast covers, and whether each joint test of a true null rejects."""
    if len(level.selected) > 1:
        a, b = level.selected[:2]
        row = level.contrast({a: 1, b: -1}, ALPHA).iloc[0]
        yield "contrast", row["lower"] <= full[a] - full[b] <= row["upper"]
    nulls = [term for term in level.selected if not full[term]]
    if result._settings.grouping:
        for places in level._naming.parts().values():
            if set(terms := [level.terms[k] for k in places]) <= set(nulls):
                yield "joint", level.test(terms)["p_value"].item() < ALPHA
    elif len(nulls) > 1:
        yield "joint", level.test(nulls)["p_value"].item() < ALPHA
    if result is not level and level.selected:
        yield "equal", result.test_equal(level.selected[-1])["p_value"].item() < ALPHA


def coverage(rows, name):
    """With its Monte Carlo error, for which the samples are the independent units."""
    deviations = (rows["covered"] - rows["covered"].mean()).groupby(rows["sample"]).sum()
    error = np.linalg.norm(deviations) / len(rows) if len(rows) else np.nan
    return {name: rows["covered"].mean(), f"{name}_se": error, f"{name}_count": len(rows)}


def summarised(table, events, fits):
    table["covered"] = (table["lower"] <= table["true"]) & (table["true"] <= table["upper"])
    length, chosen = table["upper"] - table["lower"], table[table["selected"]]
    terms, found = table.groupby("term")["covered"], chosen[chosen["active"]]
    often, asked = terms.mean()[terms.size() >= fits / 5], events.groupby("kind")["value"]
    return {
        **coverage(table, "coverage"),
        **coverage(chosen[chosen["true"].abs() < 1e-9], "noise"),
        **coverage(chosen[chosen["term"].map(terms.size()) < fits / 2], "seldom"),
        **coverage(table[~table["marked"]], "unmarked"),
        "worst_term": often.min(),
        "plain_coverage": table["plain"].mean(),
        "mean_length": length.mean(),
        "median_length": length.median(),
        "over_plain": (length / table["plain_length"]).mean(),
        "infinite": int(np.isinf(length).sum()),
        "true_selected": len(found) / fits,
        "false_selected": (len(chosen) - len(found)) / fits,
        "true_significant": (found["p_value"] < ALPHA).sum() / fits,
        "fwer": (events.loc[events["kind"] == "holm", "value"] > 0).mean(),
        **asked.mean().drop("holm", errors="ignore").rename({"by": "fdr"}),
        "joint_count": int(asked.size().get("joint", 0)),
    }


def outcomes(setting):
    """For one sample after another: its intervals and its events, or None if it was refused."""
    population, rng = setting.population, generator(setting.group, setting.name)
    full = setting.full_model()
    active, full = set(full.index[full.abs() > 1e-9]), full.to_dict()
    options = {"tau": population.tau} | getattr(population, "options", {}) | setting.options
    for seed in count():
        call = setting.call(population.sample(rng), rng)
        try:
            result = qsqr.fit(**call | options, seed=seed, progress=False)
        except qsqr.QsqrError:
            yield None
            continue
        level = result.to_list()[-1]
        events = [("warned", any(doubt.terms != () for doubt in level.warnings))]
        if level.target == "full":
            events += [("whole", level._level.beside.whole), ("controls", len(level.controls))]
        if not level.terms:
            yield [], events + [("holm", 0.0), ("by", 0.0)] * (setting.group in CORRECTED)
            continue
        own = full if level.target == "full" else population.target(level.terms)
        true = np.array([own[term] for term in level.terms])
        if level.target == "full" and setting.group in CORRECTED:
            events += false_claims(level, true)
        if setting.group in ("Options", "Designs"):
            events += further(result, level, full)
        yield [row | {"sample": seed} for row in intervals(level, true, active)], events


def row_of(setting, found):
    done = [each for each in found if each is not None]
    table = pd.DataFrame([row for rows, _ in done for row in rows])
    events = pd.DataFrame([e for _, events in done for e in events], columns=["kind", "value"])
    labels = {"group": setting.group, "setting": setting.name, "method": setting.method}
    counts = {"fits": len(done), "failed": len(found) - len(done)}
    return labels | summarised(table, events.astype({"value": float}), len(done)) | counts


def one_setting(setting, replications):
    return [row_of(setting, list(islice(outcomes(setting), round(replications * setting.times))))]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", default="", help="rerun the settings that match this pattern")
    args, digest, rows, seconds = parser.parse_args(), method_hash(), [], 0.0
    (folder := ROOT / "out" / "full" / digest).mkdir(parents=True, exist_ok=True)
    for part, every in PARTS.items():
        settings = [each for each in every() if re.search(args.only, repr(each))]
        work = (delayed(timed)(one_setting, each, args.replications, folder) for each in settings)
        for (row,), spent in Parallel(args.jobs, return_as="generator", batch_size=1)(work):
            print(*list(row.values())[:3], f"{row['coverage']:.3f}", sep=" | ", flush=True)
            rows, seconds = [*rows, {"part": part} | row], seconds + spent
    path, table = RESULTS / "full.csv", pd.DataFrame(rows)
    table = replacing(path, table, ["group", "setting", "method"]) if args.only else table
    table.to_csv(path, index=False, float_format="%.4g")
    run = {"replications": args.replications, "minutes": seconds / 60 / args.jobs}
    run |= {"jobs": args.jobs, "hardware": hardware(), "method_hash": digest}
    record_run(RESULTS / "full_run.csv", run, args.only)


if __name__ == "__main__":
    main()

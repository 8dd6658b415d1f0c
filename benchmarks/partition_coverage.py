"""Coverage on Dask, term by term, where the sample is a sixteenth of the rows.

Also the same fits in memory, on a copy of all 2,000,000 rows. Both are stored for
nbs/studies/partitions.ipynb. A run that is interrupted carries on where it stopped.
"""

import argparse
import warnings
from dataclasses import dataclass
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np
import pandas as pd
from combinations import generator, timed
from common import RESULTS, hardware
from joblib import Parallel, delayed
from scipy import stats
from studies import ROOT, method_hash

import qsqr
from qsqr.rows import many

ONES = (50, 400, 3000, 20_000)
TERMS = ("strong", "3 errors", "1.5 errors", "none", "skewed", "by cluster")
TERMS += (*(f"{ones:,} ones" for ones in ONES), "400 ones, no effect")


@dataclass(frozen=True)
class Setting:
    """The columns are independent, so a slope's target is the same in every selected model."""

    name: str
    tau: float
    skewed: bool = False
    weighted: bool = False
    clusters: int = 0

    def sample(self, rng, n):
        X, options = np.empty((n, len(TERMS)), order="F"), {}
        X[:, :6] = rng.standard_normal((6, n)).T
        X[:, 0], X[:, 4] = rng.uniform(size=n), np.exp(X[:, 4])
        for j, ones in enumerate([*ONES, 400], 6):
            X[:, j] = 0.0
            X[rng.choice(n, ones, replace=False), j] = 1.0
        if self.skewed:  # and wider as the first column grows
            errors = (rng.gamma(2, size=n) - stats.gamma(2).ppf(self.tau)) * (0.5 + X[:, 0])
        else:
            errors = rng.standard_normal(n) - stats.norm.ppf(self.tau)
        se = 1.6 / (np.sqrt(n) * X.std(axis=0))
        if self.weighted:
            options["weights"] = rng.lognormal(0, 0.7, n)
        if self.clusters:  # uneven ones, sorted as files often are
            sizes = np.linspace(1, 5, self.clusters)
            state = options["cluster"] = np.sort(
                rng.choice(self.clusters, n, p=sizes / sizes.sum())
            )
            X[:, 5], shock = rng.standard_normal((2, self.clusters))[:, state]
            errors = np.sqrt(0.99) * (errors + stats.norm.ppf(self.tau)) + 0.1 * shock
            errors, se[5] = errors - stats.norm.ppf(self.tau), 0.1 / np.sqrt(self.clusters)
        slopes = se * np.array([300, 3, 1.5, 0, 3, 3, 3, 3, 3, 3, 0])
        return X, X @ slopes + errors, slopes, options | {"tau": self.tau, "progress": False}


SETTINGS = [
    Setting("skewed errors of uneven spread", 0.5, skewed=True),
    Setting("uneven weights", 0.9, weighted=True),
    Setting("50 uneven clusters", 0.25, clusters=50),
]


def on_dask(X):
    return da.from_array(X, chunks=(150_000, -1), name=False)


def quietly(*args, **options):
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", qsqr.QsqrWarning)
        return qsqr.fit(*args, **options)


def coverage(setting, replications, n=600_000):
    rng, rows = generator(setting), []
    for seed in range(replications):
        X, y, slopes, options = setting.sample(rng, n)
        result = quietly(on_dask(X), y, seed=seed, **options)
        found = result.summary(alpha=0.1).drop("Intercept")
        columns = [int(name[1:]) for name in found.index]
        lengths = ((found["upper"] - found["lower"]) * X[:, columns].std(axis=0)).to_numpy()
        for j, length, (name, row) in zip(columns, lengths, found.iterrows(), strict=True):
            covered, marked = row["lower"] <= slopes[j] <= row["upper"], bool(result.marks[name])
            judged = {"coverage": covered, "marked": marked, "length": length / lengths[0]}
            rows.append({"term": TERMS[j]} | judged)
    table = pd.DataFrame(rows)
    table = pd.concat([table, table.assign(term="all")]).groupby("term")
    table = table.mean().assign(length=table["length"].median(), intervals=table.size())
    table = table.reindex([*TERMS, "all"]).reset_index()
    return table.assign(setting=setting.name, tau=setting.tau, n=n).to_dict("records")


def agreement(setting, replications, n=2_000_000):
    """With the same noise: against the passes in memory, and against a fit with no sample."""
    rng, rows = generator(setting), []
    for _ in range(replications):
        X, y, _, options = setting.sample(rng, n)
        variance = setting.tau * (1 - setting.tau) / 2
        omega = rng.normal(0, np.sqrt(variance / n), 1 + len(TERMS))
        options |= {"omega": omega, "randomization": variance}
        ours = quietly(on_dask(X), y, **options).conf_int(0.1)
        others = {"in memory": quietly(X, y, **options).conf_int(0.1)}
        with patch.object(many, "FEWEST_ROWS", np.inf):
            others["no sample"] = quietly(X, y, **options).conf_int(0.1)
        for against, theirs in others.items():
            same = list(ours.index) == list(theirs.index)
            gap = (ours - theirs).abs().max(axis=1) / (theirs["upper"] - theirs["lower"])
            for name, value in gap.dropna().items():
                term = name if name == "Intercept" else TERMS[int(name[1:])]
                rows.append({"against": against, "term": term, "same": same, "gap": value})
    table = pd.DataFrame(rows).eval("close = gap <= 0.02").groupby(["against", "term"], sort=False)
    table = table.agg(
        intervals=("gap", "size"),
        same=("same", "mean"),
        close=("close", "sum"),
        median=("gap", "median"),
        worst=("gap", "max"),
    )
    return table.reset_index().assign(setting=setting.name, n=n).to_dict("records")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=2)
    args, digest, seconds = parser.parse_args(), method_hash(), 0.0
    for study, count in ((agreement, -(-args.replications // 50)), (coverage, args.replications)):
        (folder := ROOT / "out" / "partitions" / digest / study.__name__).mkdir(
            parents=True, exist_ok=True
        )
        done = Parallel(args.jobs)(delayed(timed)(study, each, count, folder) for each in SETTINGS)
        table = pd.DataFrame([row for rows, _ in done for row in rows])
        print(table.round(3).to_string(index=False), flush=True)
        table.to_csv(RESULTS / f"partitions_{study.__name__}.csv", index=False, float_format="%.4g")
        seconds += sum(spent for _, spent in done)
    run = {"replications": args.replications, "minutes": seconds / 60 / args.jobs}
    run |= {"jobs": args.jobs, "hardware": hardware(), "method_hash": digest}
    pd.DataFrame([run]).to_csv(RESULTS / "partitions_run.csv", index=False, float_format="%.3g")


if __name__ == "__main__":
    main()

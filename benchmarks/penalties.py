"""Other penalties and a tuned λ, beside conquer and quantes, at 800 × 200 with one thread.

The packages define their later stages differently, so no one optimality condition fits them all.
Each peer is timed twice: at its default tolerance, and at the one its lasso needs to reach
`peers.GOAL`. qsqr always solves to 1e-8.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import peers
from common import BANDWIDTH, LAM, RESULTS, TAU, median_seconds, model_one
from quantes.linear import cv_lambda, high_dim
from threadpoolctl import threadpool_limits

import qsqr
from qsqr.method.extensions.rules import MULTIPLES

X, y = model_one(800, 200)
RULES = {
    "group": {"groups": np.arange(200) // 5},
    "elastic": {"penalty": "elastic"},
    "scad": {"penalty": "scad"},
    "mcp": {"penalty": "mcp"},
    "tuned": {"lam": "tuned"},
}
GRID = LAM * np.array(MULTIPLES)  # as many values as lam="tuned" tries


def conquer(rule, tolerance):
    penalty, lams = ("lasso", GRID[::-1]) if rule == "tuned" else (rule, [LAM])
    repeats = 1 if rule == "tuned" else 3
    return peers.run_conquer(X, y, tolerance or 1e-3, repeats, penalty, lams)[0]


def quantes(rule, tolerance):
    options = {"tol": tolerance, "max_iter": 5000} if tolerance else {}
    same = {"tau": TAU, "h": BANDWIDTH, "kernel": "Gaussian"}

    def cross_validated():
        return cv_lambda(X, y, options=options).fit(lambda_seq=GRID, penalty="L1", **same)

    def concave():
        shape = {"penalty": rule.upper(), "a": 3.7 if rule == "scad" else 3.0, "nstep": 2}
        return high_dim(X, y, options=options).irw(Lambda=np.array([LAM]), **shape, **same)

    jobs = {"tuned": cross_validated, "scad": concave, "mcp": concave}
    return median_seconds(jobs[rule], least=1) if rule in jobs else np.nan


def ours(rule):
    given = {"tau": TAU, "lam": LAM, "bandwidth": BANDWIDTH, "randomization": 0} | RULES[rule]
    yield "qsqr.select", median_seconds(partial(qsqr.select, X, y, **given))
    yield (
        "qsqr.fit",
        median_seconds(lambda: qsqr.fit(X, y, tau=TAU, seed=1, **RULES[rule]).summary()),
    )


def rows():
    tight = {
        peer: peers.loosest(getattr(peers, peer.__name__)(X, y)) for peer in (conquer, quantes)
    }
    for rule in RULES:
        yield from ((rule, job, "equal", seconds) for job, seconds in ours(rule))
        for peer, tolerance in tight.items():
            yield rule, peer.__name__, "default", peer(rule, None)
            yield rule, peer.__name__, "equal", peer(rule, tolerance)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        table = pd.DataFrame(rows(), columns=["rule", "job", "accuracy", "seconds"]).dropna()
    print(table.to_string(index=False, float_format="{:.3g}".format))
    table.to_csv(RESULTS / "speed_penalties.csv", index=False, float_format="%.4g")

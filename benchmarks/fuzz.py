"""Fit seeded random problems, many of them hostile, and count how each one ends.

    python benchmarks/fuzz.py [N] [--output FILE]

A problem must end in a sensible result or a `QsqrError`. Anything else (another exception, a
foreign warning, a number that is not finite, an unmarked slope that is out of all proportion, a
hang) is a fault, and the exit status is then 1.
`qsqr.fit(**problem(k))` replays problem k.
"""

import argparse
import re
import signal
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import qsqr
from qsqr.api.combinations import refusals

PATIENCE = 20  # seconds of processor time after which a fit counts as a hang
KERNELS = ["gaussian", "logistic", "laplacian", "uniform", "epanechnikov", "triangular"]

# Errors are grouped by the first of these patterns that their message matches.
CAUSES = {
    "a term with no rows near the quantile": "^No rows near the fitted quantile tell",
    "ties in the response": "response has too many ties|response is constant",
    "exact fit": "fit the response exactly|identical to the response",
    "too many terms for the rows": "too many (for|to refit)",
    "too few rows or clusters": "too few rows|alone in its level|Splitting leaves|at least two",
    "collinear kept columns": "kept columns",
    "too few rows under a compact kernel": "Too few rows lie under",
    "collinear selected columns": "selected columns are",
    "unbounded for every draw": "unbounded",
    "no convergence": "did not (reach|converge)|Conjugate gradients",
    "overflow": "overflowed|numerically singular",
    "a joint test of collinear terms": "terms to test are",
    "nothing to fit": "nothing to fit",
    "hidden by a limit": "limit hides|floor must lie below|at or beyond",
    "a design with no freedom": "no degrees of freedom|single cluster|not replicates",
}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def columns(rng, n, p):
    X = rng.standard_t(2, (n, p)) if rng.random() < 0.15 else rng.standard_normal((n, p))
    X += pick(rng, 0, 0, 1, 10) * rng.standard_normal((n, 1))
    if rng.random() < 0.3:
        some = rng.random(p) < 0.5
        X[:, some] = rng.random((n, some.sum())) < pick(rng, 0.02, 0.1, 0.5)
    if p >= 4 and rng.random() < 0.3:
        a, b, c = rng.choice(p, 3, replace=False)
        year = rng.integers(1990, 2025, n).astype(float)
        X[:, [a, b, c]] = pick(
            rng,
            np.column_stack([X[:, a], X[:, a], np.ones(n)]),
            np.column_stack([X[:, a], X[:, b], X[:, a] + X[:, b]]),
            np.column_stack([X[:, a], X[:, b], X[:, a] + 1e-6 * X[:, c]]),
            np.eye(3)[rng.integers(3, size=n)],
            np.column_stack([year, year**2, year**3]),
        )
    return X


def response(rng, X):
    n, p = X.shape
    Z = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-9)
    errors = pick(
        rng,
        rng.standard_normal(n),
        rng.standard_normal(n) * np.exp(np.clip(Z[:, 0], -3, 3)),
        rng.standard_t(2, n),
        rng.standard_cauchy(n),
        rng.lognormal(size=n),
        rng.random(n),
    )
    y = Z[:, :5] @ rng.standard_normal(min(p, 5)) * pick(rng, 0, 0.3, 1, 1, 30) + errors
    coded = np.where(np.arange(n) % 4, y, 999_999_999)
    return pick(rng, np.round(y), np.maximum(y, 0), coded, y + 300 * (np.arange(n) % 3), *[y] * 16)


def settings(rng, n, p):
    options = {
        "method": pick(rng, *["selective"] * 5, "split", "naive", "polyhedral"),
        "variant": pick(rng, *["calibrated"] * 5, "paper"),
        "condition": pick(rng, "all", "all", "all", "active"),
        "intercept": bool(rng.random() < 0.9),
    }
    if rng.random() < 0.1:
        options["loss"] = "squared"
    else:
        options["tau"] = pick(rng, 0.01, 0.05, 0.1, 0.25, 0.5, 0.5, 0.7, 0.9, 0.99)
        options["kernel"] = pick(rng, "gaussian", *KERNELS)
    sometimes = {
        "weights": rng.lognormal(0, pick(rng, 0.3, 1.5), n),
        "cluster": np.arange(n) // pick(rng, 2, 5),
        "keep": [f"x{j}" for j in rng.choice(p, min(p, pick(rng, 1, 3)), replace=False)],
        "holdout": pick(rng, 0.1, 0.5, 0.7),
    }
    options |= {name: value for name, value in sometimes.items() if rng.random() < 0.15}
    if rng.random() < 0.1 and options["variant"] != "paper":
        options["absorb"] = rng.integers(pick(rng, 2, 5, n // 4), size=(n, pick(rng, 1, 2)))
    if rng.random() < 0.05:
        options["lam"] = 10 ** rng.uniform(-3, 0)
    return options


def rule(rng, p, options):
    """Settings beyond the lasso. Two problems in five have some, where they can be served."""
    if rng.random() < 0.6 or options["variant"] == "paper" or options["method"] == "polyhedral":
        return {}
    sometimes = {
        "groups": pick(rng, "terms", np.arange(p) // pick(rng, 2, 5), rng.integers(4, size=p)),
        "penalty": pick(rng, "elastic", "adaptive", "scad", "mcp"),
        "lam": "tuned",
    }
    chosen = {name: value for name, value in sometimes.items() if rng.random() < 0.4}
    if "groups" not in chosen and rng.random() < 0.3:
        chosen["penalty_weights"] = 10 ** rng.uniform(-0.5, 0.5, p)
    if "tau" in options and rng.random() < 0.25:
        chosen |= {"shared": True, "tau": [options["tau"], *[0.3, 0.6][: pick(rng, 1, 2)]]}
    return chosen | {"condition": "line"} | ({"seed": "text"} if rng.random() < 0.2 else {})


def sampled(rng, arguments):
    """A survey, imputations or limits. One problem in four has some, if they can be served."""
    n, X, y = len(arguments["y"]), arguments["X"], arguments["y"]
    psu, weights = np.arange(n) // pick(rng, 1, 3, 10), rng.lognormal(0, 0.5, n)
    halves = 2.0 * weights[:, None] * rng.integers(2, size=(n, pick(rng, 8, 60)))[psu]
    shaken = (
        [np.where(rng.random((n, 1)) < 0.2, rng.permutation(X), X) for _ in range(3)]
        if isinstance(X, np.ndarray)
        else X
    )
    floor, cap = np.quantile(y, [pick(rng, 0.05, 0.3), pick(rng, 0.6, 0.9)])
    sometimes = [
        {"strata": psu // pick(rng, 2, 5), "cluster": psu},
        {"cluster": [psu, rng.integers(pick(rng, 3, 20), size=n)]},
        {"weights": weights, "replicates": qsqr.Replicates(halves, "bootstrap"), "cluster": None},
        {"subset": rng.random(n) < 0.7},
        {"X": shaken},
        {"limits": pick(rng, (floor, None), (None, cap), (floor, cap + np.ptp(y) * (psu % 2)))},
    ]
    for more in sometimes if rng.random() < 0.35 else ():
        if rng.random() < 0.25 and not any(
            refusals("fit", {"imputation": 3, "loss": "quantile"} | arguments | more)
        ):
            arguments = arguments | more
    return arguments


def problem(k):
    """The arguments of `qsqr.fit` for problem k."""
    rng = np.random.default_rng(k)
    n, p = pick(rng, 12, 30, 60, 100, 100, 200, 200, 400), pick(rng, 1, 2, 5, 10, 10, 20, 40, 120)
    X = columns(rng, n, p)
    y, options = response(rng, X), settings(rng, n, p)
    if rng.random() < 0.25:
        X = X * 10 ** rng.uniform(-9, 9, p)
        y = (y + pick(rng, 0, 1e4)) * 10 ** rng.uniform(-9, 9)
    X = sparse.csr_array(X) if rng.random() < 0.1 else X
    return sampled(rng, {"X": X, "y": y, "seed": k} | options | rule(rng, p, options))


@contextmanager
def patience():
    def give_up(*_):
        raise TimeoutError(f"no answer after {PATIENCE} s")

    if not hasattr(signal, "setitimer"):
        yield
        return
    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def check_proportion(result, arguments):
    """What the other terms leave of a column, times its slope, cannot dwarf the response."""
    X, y = arguments["X"], arguments["y"]
    X = sparse.csr_array(X[0] if isinstance(X, list) else X).toarray()
    slopes = result.conf_int().drop("Intercept", errors="ignore").abs().max(axis=1)
    A = X[:, [int(term[1:]) for term in slopes.index]]
    A = A - A.mean(axis=0)
    size = A.std(axis=0)
    left = size / np.sqrt(np.linalg.pinv(A.T @ A / np.outer(size, size) / len(y)).diagonal())
    if ((slopes * left > 10 * np.ptp(y)) & (result.marks[slopes.index] == "")).any():
        raise ArithmeticError("a slope is out of all proportion, and its row is not marked")


def check(result, arguments):
    if result.method != "polyhedral" and "absorb" not in arguments:
        for level in result.to_list():
            if "Intercept" in level.terms:  # or else the slopes carry the response's level too
                check_proportion(level, arguments)
    table = result.summary().to_numpy()
    estimate, lower, upper, p_value, _ = table.T
    # Only the polyhedral baseline has intervals that may be infinite.
    finite = table[:, [0, 3, 4]] if result.method == "polyhedral" else table
    if not np.isfinite(finite).all():
        raise ArithmeticError("the summary is not finite")
    if not ((lower <= estimate) & (estimate <= upper) & (lower < upper)).all():
        raise ArithmeticError("an interval is empty, or misses its estimate")
    if arguments["condition"] != "active" and result.method != "polyhedral":
        p_value = np.append(p_value, result.anova()["p_value"])
    if arguments.get("shared") and (terms := result[result.taus[0]].terms):
        p_value = np.append(p_value, result.test_equal(terms[-1])["p_value"])
    if not ((p_value >= 0) & (p_value <= 1)).all():
        raise ArithmeticError("a p-value is outside [0, 1]")


def attempt(k):
    """How problem k ends."""
    arguments = problem(k)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", qsqr.QsqrWarning)
        try:
            with patience():
                result = qsqr.fit(**arguments, progress=False)
                check(result, arguments)
            outcome, cause = "result", "with a warning" if result.warnings else "without a warning"
        except qsqr.QsqrError as error:
            known = (name for name, words in CAUSES.items() if re.search(words, str(error)))
            outcome, cause = "error", next(known, str(error))
        except Exception as error:
            outcome, cause = "fault", f"{type(error).__name__}: {error}"
    return {"problem": k, "variant": arguments["variant"], "outcome": outcome, "cause": cause}


def run(count):
    """A row for each of the first `count` problems."""
    with threadpool_limits(1):
        return pd.DataFrame([attempt(k) for k in range(count)])


def shares(endings):
    """For each cause: its count, its share overall and within each variant, and an example."""
    groups = endings.groupby(["outcome", "cause"])["problem"]
    table = groups.agg(count="size", example="first")
    table.insert(1, "share", table["count"] / len(endings))
    within = pd.crosstab([endings.outcome, endings.cause], endings.variant, normalize="columns")
    return table.join(within.add_prefix("share_")).sort_values(
        ["outcome", "count"], ascending=False
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", nargs="?", type=int, default=10_000)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results/fuzz.csv")
    options = parser.parse_args()
    endings = run(options.count)
    table = shares(endings).round(4)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.output)
    faults = int((endings["outcome"] == "fault").sum())
    print(f"{table.to_string()}\n\n{options.count:,} problems, {faults} faults.")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())

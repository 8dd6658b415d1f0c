"""The data of the recorded calls. Add to them freely, but never change any.

They come from RandomState, whose stream NumPy has frozen. Many of the slopes are near the threshold
of selection, so that what is selected depends on the draw and on the penalty.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

import qsqr


def arrays(n=200, p=30):
    rng = np.random.RandomState(n + p)
    X = rng.standard_normal((n, p))
    y = 1 + X[:, :12] @ np.linspace(0.7, 0.15, 12) + rng.standard_normal(n)
    return X.round(3), y.round(3)


def sparse_arrays(kind):
    rng = np.random.RandomState(1)
    X = (rng.standard_normal((400, 40)) * (rng.uniform(size=(400, 40)) < 0.2)).round(3)
    return kind(X), (X[:, :12] @ np.linspace(1, 0.2, 12) + rng.standard_normal(400)).round(3)


def frame(*extra):
    """300 rows with numbers and factors, and on request the weights `w` and the labels `site`."""
    rng, n = np.random.RandomState(2), 300
    X = rng.standard_normal((n, 8))
    table = pd.DataFrame(X * [1, 10, 0.1, 1, 1, 1, 1, 1], columns=[*"abcdefgh"]).round(3)
    table["region"] = rng.choice(["east", "north", "south", "west"], n)
    table["grade"] = rng.randint(1, 4, n)
    table["smoker"] = rng.uniform(size=n) < 0.4
    y = X @ np.linspace(0.6, 0.1, 8) + 0.4 * X[:, 0] * X[:, 3] + 0.3 * X[:, 4] ** 2
    y += 0.7 * (table["region"] == "south") + 0.5 * (table["grade"] == 2) - 0.4 * table["smoker"]
    table["y"] = (y + rng.standard_normal(n)).round(3)
    others = {"w": rng.uniform(0.5, 2, n).round(2), "site": np.arange(n) // 3}
    return table.assign(**{name: others[name] for name in extra})


def with_gaps():
    table = frame()
    return table.assign(a=table["a"].mask(table.index % 17 == 0))


@cache
def births():
    return qsqr.load_births()


EXTRA = ["firm", "year", "state", "ward", "w", "uneven"]


@cache
def _panel():
    rng, n, p = np.random.RandomState(3), 480, 36
    firm, year = np.divmod(np.arange(n), 8)
    X = 0.8 * rng.standard_normal((n, p)) + 0.6 * rng.standard_normal((60, p))[firm]
    X[:, 1::2] = 0.9 * X[:, 1::2] + 0.4 * X[:, ::2]
    table = pd.DataFrame(X * np.resize([1, 10, 0.1], p) + 2).add_prefix("x")
    y = X @ (np.resize([1, 1, -1, -1], p) * np.linspace(0.25, 0.03, p))
    for k, size in enumerate([3, 4, 5, 3, 4, 3]):
        level = rng.randint(size, size=n)
        table[f"f{k}"] = np.array([*"abcde"])[level]
        y += 0.2 * rng.standard_normal(size)[level]
    table["d"] = X @ (np.resize([1, 1, 0], p) * np.linspace(0.05, 0.25, p)) + rng.standard_normal(n)
    y += 0.1 * table["d"] + 0.15 * X[:, 0] * X[:, 2] + 0.1 * X[:, 4] ** 2 + 0.2 * np.sin(year)
    y += 0.6 * rng.standard_normal(60)[firm] + rng.standard_normal(n) * np.exp(0.2 * X[:, 6])
    others = {
        "firm": firm,
        "year": 2000 + year,
        "state": firm % 5,
        "ward": (130 * rng.uniform(size=n) ** 2).astype(int),  # uneven, and some have one row
        "w": rng.uniform(0.5, 2, n),
        "uneven": np.exp(1.5 * rng.standard_normal(n)),
    }
    return table.assign(y=y).round(4), pd.DataFrame(others).round(4)


def panel(*extra):
    """60 firms in 8 years: numbers x0 to x35 that are alike within a firm, factors f0 to f5, the
    exposure d, and on request the labels and weights in `EXTRA`."""
    table, others = _panel()
    return table.join(others[list(extra)])


@cache
def tall(n):
    """Sixteen clear slopes and fourteen doubtful ones, so that most columns are in the model."""
    rng = np.random.RandomState(n)
    X = rng.standard_normal((n, 30))
    slopes = np.append(np.linspace(1, 0.2, 16), np.linspace(3.5, 1.5, 14) / np.sqrt(n))
    return X.round(3), (X @ slopes + rng.standard_normal(n)).round(3)


def confounded(n, p, density=1):
    """The first column is an exposure, which many of the others predict a little."""
    rng = np.random.RandomState(p)
    X = rng.standard_normal((n, p)) * (rng.uniform(size=(n, p)) < density)
    weak = np.linspace(6, 2, 24) / np.sqrt(n * density)
    X[:, 0] = X[:, 1:25] @ weak + rng.standard_normal(n)
    y = 0.3 * X[:, 0] + X[:, 13:37] @ (1.3 * weak) + rng.standard_normal(n)
    return (X.round(3) if density == 1 else sparse.csr_array(X.round(3))), y.round(3)

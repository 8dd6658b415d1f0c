"""Populations built to be awkward. Most are a fixed table, so that their targets are exact."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import qsqr
from qsqr.studies import Linear, Simulated, Table

ROWS, COLUMNS, SAMPLE = 5000, 50, 500
SIGNALS = [f"x{j}" for j in range(5)]


def _parts():
    """Correlated Gaussian columns, and independent standard normal errors."""
    X, errors, *_ = Linear(ROWS, COLUMNS, 0.0).sample(np.random.default_rng(0))
    return X.copy(), errors


def _index(X):
    return 0.2 * X[:, :5].sum(axis=1)


def hidden_spread(tau):
    """Two columns multiply the errors by about 0.1 to 10, but leave the τ-quantile alone."""
    X, errors = _parts()
    spread = np.exp(0.8 * (X[:, 5] + X[:, 20]))
    return Table(X, _index(X) + spread * (errors - ndtri(tau)), SAMPLE, tau, active=SIGNALS)


def borderline_spread(tau):
    """Ten columns drive the spread, and so move the τ-quantile: each is selected only at times."""
    X, errors = _parts()
    spread = np.exp(0.2 * X[:, 10:40:3].sum(axis=1))
    return Table(X, _index(X) + spread * errors, SAMPLE, tau)


def one_factor():
    """Every pair of columns has correlation 0.9, and the common factor drives the spread."""
    X, errors = _parts()
    factor = np.random.default_rng(1).standard_normal(ROWS)
    X = np.sqrt(0.1) * X + np.sqrt(0.9) * factor[:, None]
    return Table(X, _index(X) + np.exp(0.5 * factor) * errors, SAMPLE, active=SIGNALS)


def dummies():
    """Indicators with 5% to 50% ones, three of which each treble the spread."""
    X, errors = _parts()
    X = 1.0 * (ndtri(np.resize([0.05, 0.1, 0.2, 0.5], COLUMNS)) > X)
    spread = 3 ** X[:, 5:8].sum(axis=1)
    return Table(X, 3 * _index(X) + spread * errors, SAMPLE, active=SIGNALS)


def rare_dummy(ones, tau):
    """The last column, which is kept, has this many ones in an average sample."""
    X, errors = _parts()
    X[:, -1] = np.arange(ROWS) < ROWS * ones / SAMPLE
    return Table(X, _index(X) + errors, SAMPLE, tau, keep=[f"x{COLUMNS - 1}"], active=SIGNALS)


def rounded(step):
    """A response, of standard deviation 1.2, recorded in multiples of `step`."""
    X, errors = _parts()
    return Table(X, step * np.round((_index(X) + errors) / step), SAMPLE, active=SIGNALS)


def noisier_model_7(signal):
    """Model 7 with errors of variance 4. It is for F1 scores: its targets are only rough."""
    linear = Linear(400, 100, signal, intercept=0.2, scale=2.0)

    def generate(rng):
        X, cube, *_ = linear.sample(rng)
        return X, np.cbrt(cube)

    return Simulated(generate, 0.7, active=linear.active, samples=10)


def singletons(tau):
    """The real birth records of `load_births`."""
    return Table(qsqr.load_births().dropna(), "bwght", SAMPLE, tau)


def read_twins(path):
    """An NCHS public-use file, or a CSV extract with its field names and `dbwt` as response."""
    if Path(path).suffix.lower() != ".csv":
        return qsqr.read_natality(path)
    twins = pd.read_csv(path).drop(columns="apgar10", errors="ignore")  # seldom recorded
    if "precare" in twins:  # the 2014 extract writes 15 for no care, where the NCHS writes 0
        twins["precare"] = twins["precare"].replace(15, 0)
    if {"dwgt_r", "pwgt_r"} <= set(twins):  # the paper has the gain, not the final weight
        twins["wtgain"] = twins.pop("dwgt_r") - twins["pwgt_r"]
    return twins.dropna()

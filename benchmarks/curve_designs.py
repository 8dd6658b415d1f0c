"""Populations with a known dose-response curve, known subgroup effects and a known event study.

In each, the quantile is exactly linear in the terms of the formula.
"""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard
from scipy.special import ndtr, ndtri

import qsqr

CONTROLS = " + ".join(f"x{j}" for j in range(15))
DOSES, REFERENCE = np.array([2.0, 3.0, 5.0, 7.0]), 1.0
PERIODS = np.array([-5, -4, -3, -2, 0, 1, 2, 3])


def sampled(rng, design, n=960):
    """Controls, two standard normal errors for each row, and the keywords of the design.

    A survey has 30 strata of two clusters. A fifth of each variance lies between clusters.
    """
    Z, psu = rng.normal(size=(n, 17)), np.arange(n) * 60 // n
    options = {}
    if design in ("survey", "replicates"):
        Z = np.sqrt(0.8) * Z + np.sqrt(0.2) * rng.normal(size=(60, 17))[psu]
        options = {"weights": (weights := rng.uniform(0.5, 2, n))}
    if design == "survey":
        options |= {"strata": psu // 2, "cluster": psu}
    if design == "replicates":
        halves = hadamard(32)[1 + psu // 2] * (-1) ** psu[:, None]
        columns = weights[:, None] * (1 + 0.5 * halves)
        options |= {"replicates": qsqr.Replicates(columns, kind="fay", rho=0.5)}
    table = pd.DataFrame(Z[:, 2:]).add_prefix("x")
    table["rest"] = table["x0"] + 0.5 * table["x1"] + table["x2"]
    return table, Z[:, 0], Z[:, 1], options


def imputed(rng, table, predictors, copies=5):
    """x2 loses 30% of its values, and is drawn again from its posterior given all else."""
    A = np.column_stack([np.ones(len(table)), predictors, table[["y", "x0", "x1"]]])
    x, seen, tables = table["x2"].to_numpy(), rng.uniform(size=len(table)) > 0.3, []
    coef, (squares,), *_ = np.linalg.lstsq(A[seen], x[seen])
    root = np.linalg.cholesky(np.linalg.inv(A[seen].T @ A[seen]))
    for _ in range(copies):
        sd = np.sqrt(squares / rng.chisquare(seen.sum() - len(coef)))
        drawn = A @ (coef + sd * root @ rng.normal(size=len(coef))) + sd * rng.normal(size=len(x))
        tables.append(table.assign(x2=np.where(seen, x, drawn)))
    return tables


def dose_response(rng, design, size=1.0):
    """A dose from 0 to 8 with a rise and a fall. It widens the response, except with imputation."""
    table, own, error, options = sampled(rng, design)
    dose = 8 * ndtr((0.6 * table["x0"] + 0.3 * table["x1"] + own) / 1.2)
    spread = 0.0 if design == "imputed" else 0.1

    def shape(dose, z):
        return size * (0.9 * dose - 0.08 * dose**2) + (1 + spread * dose) * z

    table = table.assign(dose=dose, y=table["rest"] + shape(dose, error))
    data = imputed(rng, table, np.c_[dose, dose**2]) if design == "imputed" else table
    return data, options, lambda tau: shape(DOSES, ndtri(tau)) - shape(REFERENCE, ndtri(tau))


def subgroups(rng, design):
    """A treatment that does the same in groups of 50%, 30% and 20% of the rows."""
    table, own, error, options = sampled(rng, design)
    treated = 1 * (0.6 * table["x0"] + 0.3 * table["x1"] + own > 0)
    group, spread = rng.choice(3, len(table), p=[0.5, 0.3, 0.2]), 0.3 * (design != "imputed")
    y = table["rest"] + 0.4 * group + 0.5 * treated + (1 + spread * treated) * error
    table = table.assign(treated=treated, group=np.array([*"abc"])[group], y=y)
    cells = np.eye(6)[2 * group + treated][:, 1:]
    data = imputed(rng, table, cells) if design == "imputed" else table
    return data, options, lambda tau: 0.5 + spread * ndtri(tau)


def event_study(rng, units, years=12):
    """Half of the units adopt, in different years. Errors follow an autoregression of 0.5."""
    unit, year = np.divmod(np.arange(units * years), years)
    start = rng.integers(5, 9, units)[unit]
    period = np.where(unit % 2 == 0, np.clip(year - start, -5, 3), -1)
    gaps = np.abs(np.subtract.outer(np.arange(years), np.arange(years)))
    error = (rng.normal(size=(units, years)) @ np.linalg.cholesky(0.5**gaps).T).ravel()
    table = pd.DataFrame(rng.normal(size=(len(unit), 5))).add_prefix("x")
    y = rng.normal(size=units)[unit] + 0.1 * year + table["x0"] + error
    y += 0.3 * np.maximum(period + 1, 0)
    truth = 0.3 * np.maximum(PERIODS + 1, 0)
    return table.assign(unit=unit, year=year, period=period, y=y), truth

"""The settings of the study of target="full". `full.py` runs them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
import study_populations as awkward
import study_tables
from study_designs import SIGNALS
from study_panels import Panel

from qsqr.numerics.algebra import dependent
from qsqr.studies import Clustered, Informative, Linear, Population, Sample, Table, paper_model

FULL = {"target": "full"}


def as_drawn(sample, rng):
    return {"X": sample.X, "y": sample.y, "weights": sample.weights, "cluster": sample.cluster}


@dataclass(frozen=True)
class Setting:
    """Settings with the same group and name share their samples."""

    group: str
    name: str
    population: Population = field(repr=False)
    method: str = "full"
    options: dict = field(default_factory=lambda: FULL, repr=False)
    call: Callable = field(default=as_drawn, repr=False)
    times: float = 1  # a multiple of the usual replications

    def full_model(self):
        """The population's coefficients beside all the columns."""
        population = self.population
        if isinstance(population, Panel):
            return population.slopes
        if not isinstance(population, Table):
            names = (f"x{j}" for j in range(population.p))
            return population.target(["Intercept", *names])
        # A column that the others span changes no coefficient that can be reported.
        X = population._columns
        spare = dependent(np.vstack([np.ones(X.shape[1]), X]))
        return population.target(np.delete(["Intercept", *population.terms], spare).tolist())


def models():
    for k, (level, signal) in product(range(1, 7), SIGNALS.items()):
        # In Models 3 and 6 the signal only rescales y, so one run stands for all three.
        if k % 3 or level == "low":
            yield Setting(f"Model {k}", level if k % 3 else "any", paper_model(k, signal))
    for level, signal in SIGNALS.items():
        yield Setting("Model 1", level, paper_model(1, signal), "default", {})
        yield Setting("Model 1", level, paper_model(1, signal), "split", {"method": "split"})
    # A twentieth more than the default penalty matches the split's selection.
    matched = FULL | {"lam": 1.05 * 0.7 * float(np.sqrt(2 * np.log(200) * 0.21 / 800))}
    yield Setting("Model 1", "medium", paper_model(1, SIGNALS["medium"]), "matched", matched)


def hard():
    for n, p in ((800, 200), (1000, 50)):
        yield Setting("No signal, tau 0.1", f"{n} x {p}", Linear(n, p, 0.0, 0.1))
        for signal in (0.1, 0.5):
            population = Linear(n, p, signal, correlation=0.9)
            yield Setting("Correlation 0.9", f"{n} x {p}, c = {signal}", population)
    yield Setting("Correlation 0.9", "one factor, 500 x 50", awkward.one_factor())
    yield Setting("Uneven spread", "500 x 50", awkward.hidden_spread(0.8))


@dataclass(frozen=True)
class Dense:
    """Every pair of columns has the correlation `shared`, and every column the same slope."""

    shared: float
    signal: float  # the standard deviation of the true quantile, beside errors of size one
    n: int = 200
    p: int = 400
    tau: float = 0.5

    @property
    def slopes(self):
        return np.full(self.p, self.signal / np.sqrt(self.p * (1 + (self.p - 1) * self.shared)))

    def sample(self, rng):
        X = np.sqrt(1 - self.shared) * rng.standard_normal((self.n, self.p))
        X += np.sqrt(self.shared) * rng.standard_normal((self.n, 1))
        return Sample(X, X @ self.slopes + rng.standard_normal(self.n))

    def target(self, terms):
        return pd.Series(self.slopes, [f"x{j}" for j in range(self.p)]).reindex(terms, fill_value=0)


def dense():
    for shared, signal in ((0.0, 1), (0.01, 1), (0.01, 4), (0.05, 4), (0.3, 1)):
        yield Setting("Dense", f"correlation {shared}, signal {signal}", Dense(shared, signal))


def stratified(sample, rng):
    return as_drawn(sample, rng) | {"strata": sample.cluster // 4}


def imputed(sample, rng):
    """A third of x4 is lost, and drawn five times from its posterior given y and x0 to x9."""
    X, lost = sample.X, rng.random(len(sample.y)) < 1 / 3
    A = np.column_stack([np.ones(len(X)), sample.y, np.delete(X[:, :10], 4, axis=1)])
    coef, (squares,), *_ = np.linalg.lstsq(A[~lost], X[~lost, 4])
    root, tables = np.linalg.cholesky(np.linalg.inv(A[~lost].T @ A[~lost])), []
    for _ in range(5):
        sd = np.sqrt(squares / rng.chisquare((~lost).sum() - len(coef)))
        drawn = A @ (coef + sd * root @ rng.standard_normal(len(coef)))
        filled = np.where(lost, drawn + sd * rng.standard_normal(len(X)), X[:, 4])
        tables.append(pd.DataFrame(X).add_prefix("x").assign(x4=filled, y=sample.y))
    return {"X": tables, "y": "y"}


def options():
    return (replace(setting, times=0.4) for setting in _options())


def _options():
    weak = Linear(500, 40, 0.12, 0.7)
    for name, chosen in {
        "lasso, x2 and x20 kept": {"keep": ["x2", "x20"]},
        "whole terms": {"groups": np.arange(40) // 4},
        **{name: {"penalty": name} for name in ("elastic", "adaptive", "scad", "mcp")},
        "tuned": {"lam": "tuned"},
        "shared levels": {"tau": [0.4, 0.7], "shared": True},
        "squared loss": {"loss": "squared", "tau": 0.5},
    }.items():
        yield Setting("Options", name, weak, options=FULL | chosen)
    yield Setting("Designs", "weights", Informative(800, 60, 0.12, 0.7))
    yield Setting("Designs", "200 clusters", Clustered(1000, 60, 0.12, 0.7, size=5))
    yield Setting("Designs", "40 clusters", Clustered(1000, 20, 0.12, 0.7, size=25))
    yield Setting("Designs", "strata", Clustered(800, 20, 0.12, size=10), call=stratified)
    yield Setting("Designs", "imputations", Linear(500, 20, 0.12), call=imputed)
    yield Setting("Designs", "fixed effects", Panel(40, 25, 0.5, "firm", True))


def tables():
    for part, chosen in (("tuning", study_tables.TUNING), ("held out", study_tables.HELD_OUT)):
        for name, setting, population in study_tables.populations(chosen):
            yield Setting(f"{part}: {name}", setting, population)


PARTS = {part.__name__: part for part in (models, tables, hard, dense, options)}

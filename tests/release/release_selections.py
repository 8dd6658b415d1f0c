"""The calls whose selections a release recorded. Add calls freely, but never edit or remove one."""

import re
from functools import partial

import numpy as np
import pandas as pd
from release_data import (
    EXTRA,
    arrays,
    births,
    confounded,
    frame,
    panel,
    sparse_arrays,
    tall,
    with_gaps,
)
from scipy import sparse

import qsqr

# The variant that selects with clusters as 0.1.0 and 0.2.0 did. Each of their clustered calls that
# names no variant is given this one, in the command too. `effect` takes none.
CLUSTERED_VARIANT = "calibrated-0.2"

DATA = {
    "arrays": arrays,
    "wide": lambda: arrays(120, 200),
    "csr": lambda: sparse_arrays(sparse.csr_array),
    "csc": lambda: sparse_arrays(sparse.csc_matrix),
    "frame": lambda: (frame(), "y"),
    "ordered": lambda: (frame().astype({"grade": pd.CategoricalDtype([3, 2, 1])}), "y"),
    "weighted": lambda: (frame("w"), "y"),
    "clustered": lambda: (frame("site"), "y"),
    "survey": lambda: (frame("w", "site"), "y"),
    "gaps": lambda: (with_gaps(), "y"),
    "births": lambda: (births(), "bwght"),
    "tall": lambda: tall(50_000),
    "taller": lambda: tall(200_000),
    "confounded": lambda: confounded(400, 60),
    "confounded, wide": lambda: confounded(250, 300),
    "confounded, csr": lambda: confounded(600, 60, 0.2),
}
KERNELS = ["gaussian", "logistic", "laplacian", "uniform", "epanechnikov", "triangular"]
BASELINES = ["split", "naive", "polyhedral"]

# A name, then the data (or a formula for `frame`), the seed and the other keywords.
FITS = {
    **{f"seed {seed}": ("arrays", seed, {}) for seed in (0, 1, 2, 2**32 + 5, 2**70)},
    **{f"tau {tau}": ("arrays", 3, {"tau": tau}) for tau in (0.1, 0.25, 0.9)},
    **{f"kernel {kernel}": ("arrays", 4, {"kernel": kernel}) for kernel in KERNELS},
    **{method: ("arrays", 5, {"method": method}) for method in BASELINES},
    **{
        f"paper {method}": ("arrays", 6, {"method": method, "variant": "paper", "tau": 0.7})
        for method in ["selective", *BASELINES]
    },
    "several tau": ("arrays", 7, {"tau": [0.25, 0.5, 0.75]}),
    "several tau, split": ("frame", 8, {"tau": [0.7, 0.3], "method": "split"}),
    "condition": ("arrays", 9, {"condition": "active"}),
    "holdout 0.1": ("arrays", 10, {"holdout": 0.1}),
    "holdout 0.6": ("arrays", 11, {"holdout": 0.6}),
    "holdout, split": ("arrays", 12, {"holdout": 0.5, "method": "split"}),
    "lam": ("arrays", 13, {"lam": 0.05}),
    "bandwidth": ("arrays", 14, {"bandwidth": 0.8, "refit_bandwidth": 0.5}),
    "shrinking": ("arrays", 15, {"refit_bandwidth": "shrinking", "variant": "paper"}),
    "squared": ("arrays", 16, {"loss": "squared"}),
    "squared, sigma": ("arrays", 17, {"loss": "squared", "sigma": 1.0}),
    "squared, split": ("frame", 18, {"loss": "squared", "method": "split"}),
    "no intercept": ("arrays", 19, {"intercept": False}),
    "not standardized": ("arrays", 20, {"standardize": False}),
    "paper, standardized": ("frame", 21, {"variant": "paper", "standardize": True}),
    "white noise": ("arrays", 22, {"randomization": 0.2}),
    "diagonal noise": ("arrays", 23, {"randomization": np.linspace(0.1, 0.3, 31)}),
    "correlated noise": ("arrays", 24, {"randomization": 0.15 * np.eye(31) + 0.05}),
    "given omega": ("arrays", 25, {"randomization": 0.2, "omega": 0.04 * np.sin(np.arange(31))}),
    "limits": ("arrays", 26, {"max_cells": 1e5, "progress": False, "missing": "raise"}),
    "keep in arrays": ("arrays", 27, {"keep": ["x0", "x20"]}),
    "keep numbers": ("frame", 28, {"keep": ["b", "h"]}),
    "keep a factor": ("frame", 29, {"keep": ["region"]}),
    "keep the intercept": ("arrays", 30, {"keep": ["Intercept"], "variant": "paper"}),
    "wide": ("wide", 31, {}),
    "wide, paper": ("wide", 32, {"variant": "paper"}),
    "wide, split": ("wide", 33, {"method": "split"}),
    "csr": ("csr", 34, {}),
    "csc": ("csc", 35, {"tau": 0.3}),
    "frame": ("frame", 36, {}),
    "categorical": ("ordered", 37, {}),
    "missing": ("gaps", 38, {}),
    "weights": ("weighted", 39, {"weights": "w"}),
    "weights in arrays": ("arrays", 40, {"weights": 1 + np.arange(200) % 3}),
    "clusters": ("clustered", 41, {"cluster": "site"}),
    "clusters in arrays": ("arrays", 42, {"cluster": np.arange(200) // 2}),
    "clusters, split": ("clustered", 43, {"cluster": "site", "method": "split"}),
    "weights and clusters": ("survey", 44, {"weights": "w", "cluster": "site"}),
    "formula": ("y ~ . - h", 45, {}),
    "splines": ("y ~ bs(e, df=4) + cr(a, df=3) + b + c + d + f", 46, {}),
    "interactions": ("y ~ a * d + region * b + C(grade) + I(e**2) + c + f", 47, {}),
    "births": ("births", 48, {}),
    "births, lower tail": ("births", 49, {"tau": 0.1}),
    "births, keep": ("births", 50, {"tau": 0.25, "keep": ["cigs"]}),
}

PENALTIES = ["elastic", "adaptive", "scad", "mcp"]
FIRM, WARD, W, UNEVEN = (
    {"cluster": "firm"},
    {"cluster": "ward"},
    {"weights": "w"},
    {"weights": "uneven"},
)
ONE, TWO = {"absorb": "firm"}, {"absorb": ["firm", "year"]}
TERMS, TUNED, SPLIT = {"groups": "terms"}, {"lam": "tuned"}, {"method": "split"}
SQUARED, SEVERAL = {"loss": "squared"}, {"tau": [0.25, 0.5, 0.8]}
SHARED, THREES = SEVERAL | {"shared": True}, {"groups": np.arange(30) % 10}
CROSSED = "y ~ . + x0:x2 + f0:x1 + f3:f5 + x7:x9 - x4 + bs(x4, df=4)"
DUMMIES = "y ~ . - firm + C(firm)"

# Since 0.2.0. The data "panel" and the formulas are of `panel`, with the columns that are named.
PANEL_FITS = {
    "panel": ("panel", 100, {}),
    "panel, several tau": ("panel", 101, SEVERAL),
    "panel, line": ("panel", 102, {"condition": "line"}),
    "terms": ("panel", 103, TERMS),
    "terms, crossed": (CROSSED, 104, TERMS),
    "terms, keep": (CROSSED, 105, TERMS | {"keep": ["x0*x2", "f1"], "tau": 0.3}),
    "terms, several tau": ("panel", 106, TERMS | SEVERAL),
    "terms, split": ("panel", 107, TERMS | SPLIT),
    "terms, naive": ("panel", 108, TERMS | {"method": "naive"}),
    "terms, squared": ("panel", 109, TERMS | SQUARED),
    "terms, weights": ("panel", 110, TERMS | W),
    "terms, white noise": ("panel", 111, TERMS | {"randomization": 0.2}),
    "groups in a list": ("arrays", 112, THREES),
    "groups by name": ("panel", 113, {"groups": {"x20": "a", "x30": "a", "f2": "b", "x9": "b"}}),
    **{penalty: ("panel", 114, {"penalty": penalty}) for penalty in PENALTIES},
    **{f"{penalty}, terms": ("panel", 115, TERMS | {"penalty": penalty}) for penalty in PENALTIES},
    "l1_ratio": ("panel", 116, {"penalty": "elastic", "l1_ratio": 0.1}),
    "elastic, squared": ("panel", 117, SQUARED | {"penalty": "elastic"}),
    "scad, lam": ("panel", 118, {"penalty": "scad", "lam": 0.03, "holdout": 0.2}),
    "mcp, wide": ("confounded, wide", 119, {"penalty": "mcp"}),
    "tuned": ("panel", 120, TUNED),
    "tuned, terms": ("panel", 121, TUNED | TERMS | {"tau": 0.7}),
    "tuned, adaptive": ("arrays", 122, TUNED | {"penalty": "adaptive"}),
    "tuned, squared": ("panel", 123, TUNED | SQUARED),
    "tuned, wide": ("confounded, wide", 124, TUNED),
    "penalty weights": ("arrays", 125, {"penalty_weights": np.linspace(1.2, 0.3, 30)}),
    "penalty weights by name": ("panel", 126, {"penalty_weights": {"x0": 3, "x33": 0.2}}),
    "penalty weights, terms": ("panel", 127, TERMS | {"penalty_weights": {"f2": 0.3, "x1": 3}}),
    "shared": ("panel", 128, SHARED),
    "shared, terms": (CROSSED, 129, SHARED | TERMS),
    "shared, tuned": ("arrays", 130, SHARED | TUNED),
    "shared, mcp": ("arrays", 131, SHARED | {"penalty": "mcp"}),
    "shared, split": ("panel", 132, SHARED | SPLIT),
    "shared, weights": ("panel", 133, SHARED | W),
    "one factor": ("panel", 134, ONE),
    "two factors": ("panel", 135, TWO),
    "after a bar": ("y ~ . | firm + state^year", 136, {"tau": 0.3}),
    "rows alone": ("panel", 137, {"absorb": "ward"}),
    "factor in arrays": ("arrays", 138, {"absorb": np.arange(200) % 20}),
    "one factor, keep": ("panel", 139, ONE | {"keep": ["d", "f0"]}),
    "one factor, several tau": ("panel", 140, ONE | SEVERAL),
    "one factor, shared": ("panel", 141, ONE | SHARED),
    "one factor, terms": ("panel", 142, ONE | TERMS),
    "one factor, tuned": ("panel", 143, ONE | TUNED),
    "one factor, split": ("panel", 144, ONE | SPLIT),
    "one factor, white noise": ("panel", 145, ONE | {"randomization": 0.2}),
    "two factors, squared": ("panel", 146, TWO | SQUARED),
    # Dummies get noise if they can bear it, some after a second draw. Otherwise they get none.
    "kept dummies with noise": ("y ~ . - year + C(year)", 147, {"keep": ["C(year)"]}),
    "kept dummies, drawn again": (DUMMIES, 224, {"keep": ["C(firm)"], "tau": 0.33}),
    "kept dummies without noise": (DUMMIES, 149, {"keep": ["C(firm)"], "tau": 0.2}),
    "kept dummies, terms": (DUMMIES, 150, TERMS | {"keep": ["C(firm)"], "tau": 0.8}),
    "panel, weights": ("panel", 151, W),
    "uneven weights": ("confounded", 152, {"weights": np.exp(2 * np.sin(np.arange(400)))}),
    "weights, one factor": ("panel", 153, W | ONE),
    "uneven weights, one factor": ("panel", 154, UNEVEN | ONE),
    "uneven weights, two factors": ("panel", 155, UNEVEN | TWO),
    "uneven weights, one factor, squared": ("panel", 156, UNEVEN | ONE | SQUARED),
    "firms": ("panel", 157, FIRM),
    "firms, lower tail": ("panel", 158, FIRM | {"tau": 0.2, "keep": ["d"]}),
    "uneven clusters": ("panel", 159, WARD),
    "firms, several tau": ("panel", 160, FIRM | SEVERAL),
    "firms, weights": ("panel", 161, FIRM | W),
    "firms, uneven weights": ("panel", 162, FIRM | UNEVEN),
    "firms, one factor": ("panel", 163, FIRM | ONE),
    "firms, year absorbed": ("panel", 164, FIRM | {"absorb": "year"}),
    "firms, two factors, weights": ("panel", 165, FIRM | TWO | W),
    "firms, kept dummies": (DUMMIES, 166, FIRM | {"keep": ["C(firm)"], "tau": 0.2}),
    "firms, terms": ("panel", 167, FIRM | TERMS),
    "firms, tuned": ("panel", 168, FIRM | TUNED),
    "firms, scad": ("panel", 169, FIRM | {"penalty": "scad"}),
    "firms, shared": ("panel", 170, FIRM | SHARED),
    "firms, split": ("panel", 171, FIRM | SPLIT),
    "firms, naive": ("panel", 172, FIRM | {"method": "naive"}),
    "firms, squared": ("panel", 173, FIRM | SQUARED),
    "firms, lam": ("panel", 174, FIRM | {"lam": 0.05, "holdout": 0.2}),
    "firms, paper": ("panel", 175, FIRM | {"variant": "paper", "standardize": True}),
    "text": ("panel", "births-2026", {}),
    "text of digits": ("arrays", "12", {}),
    "text in Cyrillic": ("arrays", "вес", {"keep": ["x20"]}),
    "text, several tau": ("panel", "a", SEVERAL),
    "text, shared terms": ("panel", "b", SHARED | TERMS),
    "text, penalty weights": ("arrays", "c", {"penalty_weights": np.linspace(1.2, 0.3, 30)}),
    "text, split": ("panel", "d", SPLIT),
    "text, weights, two factors": ("panel", "e", W | TWO),
    "text, firms": ("panel", "f", FIRM),
    "text, firms, split": ("panel", "g", FIRM | SPLIT),
    "text, csr": ("csr", "h", {}),
    "csr, groups": ("csr", 176, {"groups": np.arange(40) % 20}),
    "csr, one factor": ("csr", 177, {"absorb": np.arange(400) % 25}),
    "csr, clusters": ("csr", 178, {"cluster": np.arange(400) // 4}),
    "csc, shared": ("csc", 179, SHARED),
    "csc, tuned, weights": ("csc", 180, TUNED | {"weights": 1 + np.arange(400) % 3}),
    "tall": ("tall", 181, {}),
    "tall, weights": ("tall", 182, {"weights": 1 + np.arange(50_000) % 3, "tau": 0.2}),
    "tall, clusters": ("tall", 183, {"cluster": np.arange(50_000) // 10}),
    "taller": ("taller", 184, {}),  # its pilot fit reads every other row
}
# `select` is given these as well.
ALSO_SELECTED = [
    *("terms, crossed", "scad", "tuned", "penalty weights", "two factors", "text", "tall"),
    *("uneven weights, one factor", "kept dummies without noise", "firms", "firms, split"),
]
STABILITIES = {
    "arrays": ("arrays", 0, {}),
    "terms, keep": ("panel", 1, TERMS | {"keep": ["d"]}),
    "shared": ("arrays", 2, SHARED),
    "split": ("arrays", 3, SPLIT),
    "one factor": ("panel", 4, ONE),
    "firms, weights": ("panel", 5, FIRM | W),
    "text": ("arrays", "i", {}),
}
# The keywords of `effect`, which takes no seed.
EFFECTS = {
    "arrays": ("confounded", {"of": "x0"} | SEVERAL),
    "wide": ("confounded, wide", {"of": "x0"}),
    "csr": ("confounded, csr", {"of": "x0"} | SEVERAL),
    "panel": ("panel", {"of": "d"} | SEVERAL),
    "keep": ("panel", {"of": "d", "keep": ["x0", "f1"], "tau": 0.3}),
    "two exposures": ("panel", {"of": ["d", "x3"]}),
    "a factor": ("panel", {"of": "f0"}),
    "an interaction": ("y ~ . + d:f3", {"of": "d"}),
    "weights": ("panel", {"of": "d"} | SEVERAL | W),
    "one factor": ("panel", {"of": "d", "tau": 0.3} | ONE),
    "two factors, weights": ("panel", {"of": "d"} | TWO | W),
    "uneven weights, one factor": ("panel", {"of": "d"} | UNEVEN | ONE),
    "firms": ("panel", {"of": "d"} | SEVERAL | FIRM),
    "uneven clusters": ("panel", {"of": "d"} | WARD),
    "firms, weights": ("panel", {"of": "d"} | FIRM | W),
    "firms, one factor": ("panel", {"of": "d"} | FIRM | ONE),
    "firms, two factors, weights": ("panel", {"of": "d"} | FIRM | TWO | W),
}


def replayed(options, clustered):
    """The keywords with which today's qsqr selects what 0.1.0 and 0.2.0 did."""
    return {"variant": CLUSTERED_VARIANT} | options if clustered else options


def choice(result):
    """What selection settled. The refit and the inference are left free to improve."""
    if isinstance(result, qsqr.ProcessResult):
        return {str(tau): choice(result[tau]) for tau in result.taus} | {"seed": result.seed}
    return {"selected": result.selected, "seed": result.seed, **selection_tuning(result.tuning)}


def selection_tuning(tuning):
    return {key: tuning[key] for key in ("lam", "bandwidth", "holdout") if key in tuning}


def _call(function, data, seed, options, table=frame):
    return _given(function, data, replayed(options, "cluster" in options) | {"seed": seed}, table)


def _given(function, data, options, table):
    if "~" in data:
        return function(data, data=table(), **options)
    return function(*((table(), "y") if data == "panel" else DATA[data]()), **options)


def _named(data, options):
    """`panel`, with the labels and weights that the formula or the keywords name."""
    said = repr([data, *options.values()])
    return partial(panel, *(name for name in EXTRA if re.search(rf"\b{name}\b", said)))


def _on_panel(function, data, seed, options):
    return _call(function, data, seed, options, _named(data, options))


def _shares(*case):
    return _on_panel(partial(qsqr.stability, draws=8), *case)["share"].to_dict()


def _controls(data, options):
    """By level, the controls that are in the model for each reason."""
    found = {}
    for tau, one in _given(qsqr.effect, data, options, _named(data, options)).items():
        table = one.controls
        found[str(tau)] = {
            "terms": one.terms,
            "kept": list(table.index[table["kept"]]),
            "for_response": list(table.index[table["predicts_response"]]),
            "for_exposure": {k: v for k, v in table["predicts_exposure"].items() if v},
        }
    return found


def _estimator(X, y, fitting=None, **options):
    options = replayed(options, {"cluster", "groups"} & set(fitting or ()))
    model = qsqr.SelectiveQuantileRegressor(**options).fit(X, y, **fitting or {})
    return choice(model.result_) | {"support": np.flatnonzero(model.support_).tolist()}


def _numbers():
    return panel().filter(like="x"), panel()["y"]


SELECTIONS = {
    **{f"fit: {k}": lambda c=c: choice(_call(qsqr.fit, *c)) for k, c in FITS.items()},
    **{
        f"select: {k}": lambda c=c: choice(_call(qsqr.select, *c))
        for k, c in FITS.items()
        if not k.startswith("several")
    },
    "select: no noise": lambda: choice(qsqr.select(*arrays(), seed=0, randomization=0)),
    "fit: Generator": lambda: choice(qsqr.fit(*arrays(), seed=np.random.default_rng(1))),
    "select: Generator": lambda: choice(qsqr.select(*arrays(), seed=np.random.default_rng(2))),
    "estimator": lambda: _estimator(*arrays(), random_state=1),
    "estimator: seed": lambda: _estimator(*arrays(), seed=2, tau=0.3, keep=[20]),
    "estimator: RandomState": lambda: _estimator(*arrays(), random_state=np.random.RandomState(3)),
    "estimator: weights and clusters": lambda: _estimator(
        *arrays(),
        {"sample_weight": 1 + np.arange(200) % 3, "cluster": np.arange(200) // 2},
        random_state=4,
    ),
    **{f"fit: {k}": lambda c=c: choice(_on_panel(qsqr.fit, *c)) for k, c in PANEL_FITS.items()},
    **{
        f"select: {k}": lambda k=k: choice(_on_panel(qsqr.select, *PANEL_FITS[k]))
        for k in ALSO_SELECTED
    },
    **{f"stability: {k}": partial(_shares, *c) for k, c in STABILITIES.items()},
    **{f"effect: {k}": partial(_controls, *c) for k, c in EFFECTS.items()},
    "estimator: groups": lambda: _estimator(*arrays(), random_state=5, **THREES, **TUNED),
    "estimator: elastic": lambda: _estimator(
        *_numbers(), seed="j", penalty="elastic", l1_ratio=0.3, penalty_weights={"x30": 0.2}
    ),
    "estimator: csr": lambda: _estimator(*DATA["csr"](), random_state=6, penalty="mcp"),
    "estimator: firms": lambda: _estimator(*_numbers(), {"cluster": panel("firm")["firm"]}, seed=7),
    "estimator: firms as groups": lambda: _estimator(
        *_numbers(), {"groups": panel("firm")["firm"]}, seed=8
    ),
}
assert not FITS.keys() & PANEL_FITS.keys()

"""Every pair of options gives intervals, unless the table of combinations refuses it."""

import itertools
import re

import numpy as np
import pytest
from scipy.linalg import hadamard

import qsqr
from qsqr.api.combinations import CLASHES, refusals

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")

rng = np.random.default_rng(0)
N, P = 240, 4
X = rng.normal(size=(N, P))
Y = X @ [1, 0.5, 0, 0] + rng.normal(size=N)
X[N // 2 :, 3] = X[: N // 2, 3]  # so that the two halves may pass for imputations of one table
HALVES = (hadamard(32)[np.arange(N) // 8 + 1] * (-1) ** np.arange(N)[:, None] + 1) / 2

OPTIONS = [
    {"weights": rng.uniform(0.5, 2, N)},
    {"cluster": np.arange(N) // 4},
    {"cluster": [np.arange(N) // 8, np.arange(N) % 16]},
    {"strata": np.arange(N) // 12},
    {"weights": np.ones(N), "replicates": qsqr.Replicates(2.0 * HALVES, kind="brr")},
    {"limits": (None, 1.5)},
    {"subset": np.arange(N) % 7 > 0},
    {"imputation": 1 + np.arange(N) // (N // 2)},
    {"absorb": np.arange(N) % 6},
    {"keep": ["x2", "x3"]},
    {"intercept": False},
    {"seed": "a text"},
    {"tau": 0.3},
    {"tau": [0.4, 0.6]},
    {"tau": [0.4, 0.6], "shared": True},
    {"shared": True},
    {"groups": [0, 0, 1, 1]},
    *({"penalty": penalty} for penalty in ("elastic", "adaptive", "scad", "mcp")),
    {"l1_ratio": 0.7},
    {"penalty_weights": [1, 1, 2, 2]},
    {"target": "full"},
    {"holdout": 0.25},
    {"lam": "tuned"},
    {"lam": 0},
    *({"method": method} for method in ("split", "naive", "polyhedral")),
    *({"condition": condition} for condition in ("active", "line")),
    *({"variant": variant} for variant in ("paper", "calibrated-0.2")),
    {"loss": "squared"},
    {"loss": "squared", "sigma": 1.0},
    {"sigma": 1.0},
    {"kernel": "epanechnikov"},
    {"standardize": False},
    {"randomization": 0},
    {"randomization": np.full(P + 1, 0.2)},
    {"omega": np.full(P + 1, 0.01)},
]
PAIRS = [one | other for one, other in itertools.combinations(OPTIONS, 2) if not one.keys() & other]


def completed(options):
    """A vector for each term loses its first entry when there is no intercept."""
    lead = int("absorb" in options or not options.get("intercept", True))
    vectors = {k: options[k][lead:] for k in ("omega", "randomization") if np.ndim(options.get(k))}
    return {"seed": 1} | options | vectors


def outcome(function, options, **more):
    """What the function returns, or None if it refuses as the table says."""
    options = completed(options)
    if refusal := next(refusals(function, qsqr.fit.__kwdefaults__ | options), None):
        with pytest.raises(qsqr.QsqrError, match=re.escape(refusal)):
            getattr(qsqr, function)(X, Y, **options, **more)
        return None
    return getattr(qsqr, function)(X, Y, **options, **more)


@pytest.mark.parametrize("part", range(4))
def test_fit_serves_every_pair_that_it_does_not_refuse(part):
    for options in PAIRS[part::4]:
        if (res := outcome("fit", options)) is not None:
            row = res.to_list()[0].summary(1e-4).loc["x0"]
            assert row["lower"] < row["estimate"] < row["upper"], options
            assert row["lower"] < 1 < row["upper"], options


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))
def test_the_other_functions_serve_or_refuse_each_option(options):
    chosen, shares = outcome("select", options), outcome("stability", options, draws=2)
    assert chosen is None or "x0" in chosen.selected
    assert shares is None or shares.loc["x0", "share"] == 1
    if options.keys() <= qsqr.effect.__kwdefaults__.keys():
        if list(refusals("effect", options)):
            with pytest.raises(qsqr.QsqrError, match="cannot go with"):
                qsqr.effect(X, Y, of="x0", **options)
        else:
            assert (qsqr.effect(X, Y, of="x0", **options).conf_int()["lower"] > 0.5).all()
    if (res := outcome("fit", options)) is not None:
        if refusal := next(refusals("test", qsqr.fit.__kwdefaults__ | options), None):
            with pytest.raises(qsqr.QsqrError, match=re.escape(refusal)):
                res.test(["x0", "x1"])
        else:
            assert (res.test(["x0", "x1"])["p_value"] < 1e-3).all()


def test_the_examples_reach_every_option_of_the_table():
    given = [qsqr.fit.__kwdefaults__ | options for options in OPTIONS]
    given.append({"partitioned": True})  # which test_partitioned.py pairs with the others
    for option in (o for clash in CLASHES for o in (*clash.these, *clash.those, *clash.when)):
        assert option.keyword == "function" or any(map(option.is_in, given)), option.name

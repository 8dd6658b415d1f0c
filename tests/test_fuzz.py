"""The first problems of benchmarks/fuzz.py, and checks that it would notice a fault."""

import runpy
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import qsqr
from qsqr.api.summaries import tabulate
from qsqr.method.pivots import Pivots

fuzz = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/fuzz.py")))


def test_every_problem_ends_in_a_finite_result_or_our_own_error():
    endings = fuzz.run(100)
    assert endings[endings.outcome == "fault"].to_dict("records") == []
    assert (endings.outcome == "result").mean() > 0.85
    assert "no convergence" not in set(endings[endings.variant == "calibrated"].cause)
    assert fuzz.shares(endings)["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "flaw",
    [
        lambda table: table * np.nan,
        lambda table: table.assign(upper=np.inf),
        lambda table: table.assign(lower=table.upper, upper=table.lower),
        lambda table: warnings.warn("overflow", RuntimeWarning, stacklevel=1) or table,
        lambda table: table["absent"],
    ],
)
def test_a_fault_is_noticed(monkeypatch, flaw):
    assert fuzz.attempt(0)["outcome"] == "result"
    summary = qsqr.Result.summary
    monkeypatch.setattr(qsqr.Result, "summary", lambda self: flaw(summary(self)))
    assert fuzz.attempt(0)["outcome"] == "fault"


def test_a_fit_through_the_origin_may_have_a_slope_beyond_the_range():
    """The paper's variant can leave the intercept out."""
    arguments = fuzz.problem(6872)
    result, x, y = qsqr.fit(**arguments), arguments["X"][:, 1], arguments["y"]
    assert list(result.terms) == ["x1"]
    assert result.summary()["refit"].item() == pytest.approx(x @ y / (x @ x), rel=1e-6, abs=0)
    assert fuzz.attempt(6872)["outcome"] == "result"


def test_an_interval_that_rounding_swallows_is_an_error():
    with pytest.raises(qsqr.QsqrError, match="overflowed"):
        tabulate(Pivots(np.array([1e23]), np.ones(1)), 0.05, "two-sided", np.zeros(1))

"""Two problems whose answers come from a literal, brute-force transcription of the paper."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import qsqr

FILES = sorted((Path(__file__).parent / "golden").glob("*.json"))
CASES = [(file, form) for file in FILES for form in (np.array, sparse.csr_array)]


@pytest.fixture(scope="module", params=CASES, ids=lambda c: f"{c[0].stem}-{c[1].__name__}")
def case(request):
    file, form = request.param
    given = json.loads(file.read_text())
    expected, X = given.pop("expected"), form(given.pop("X"))
    given |= {"variant": "paper", "intercept": False, "standardize": False}
    return SimpleNamespace(fit=qsqr.fit(X, **given), select=qsqr.select(X, **given), **expected)


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_the_cases_are_present():
    assert {"same_bandwidth", "two_bandwidths"} <= {file.stem for file in FILES}


def test_selection(case):
    assert case.fit.selected == case.select.selected == [f"x{j}" for j in case.selected]
    close(case.select.coef, case.penalized)
    assert np.flatnonzero(case.select.coef).tolist() == case.selected


def test_refit(case):
    close(case.fit.summary()["refit"], case.refit)


def test_pivots(case):
    terms = case.fit.terms
    close([qsqr.pivot(case.fit, term, 0) for term in terms], case.pivot_at_0)
    at_refit = [qsqr.pivot(case.fit, term, b) for term, b in zip(terms, case.refit, strict=True)]
    close(at_refit, case.pivot_at_refit)
    at_0 = np.array(case.pivot_at_0)
    close(case.fit.pvalues, 2 * np.minimum(at_0, 1 - at_0))


def test_intervals(case):
    close(case.fit.conf_int(0.1), case.interval_90)

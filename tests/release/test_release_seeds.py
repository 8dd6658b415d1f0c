"""A seed selects the terms, and draws the samples, that it did in each release."""

import pytest
import release_calls as calls
import release_selections as selections

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")

SELECTIONS, DRAWS = calls.recorded("selections"), calls.recorded("draws")


def nearly(old, rel=1e-6):
    """What equals `old`, but for rounding in its floats."""
    if isinstance(old, dict):
        return {key: nearly(value, rel) for key, value in old.items()}
    return pytest.approx(old, rel=rel) if isinstance(old, float) else old


@pytest.mark.parametrize("key", SELECTIONS)
def test_seed_selects_the_same_terms(key):
    old, now = SELECTIONS[key], selections.SELECTIONS[key.split("/")[1]]()
    # Tied responses of unequal weight are left in the order of NumPy's sort, which depends on the
    # processor. That moves a weighted scale in its fourth digit, in 0.2.0 itself too. The pilot
    # stops early, and 0.2.0 took rougher steps on tall tables, which moves a scale in its fifth.
    rel = 1e-3 if "weights" in key else 1e-4 if "tall" in key else 1e-6
    assert {name: now[name] for name in old} == nearly(old, rel)


@pytest.mark.parametrize("key", DRAWS)
def test_seed_draws_the_same_sample(key):
    assert calls.drawn(key.split("/")[1]) == nearly(DRAWS[key])

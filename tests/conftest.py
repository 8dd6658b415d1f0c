import gc
import signal
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

matplotlib.use("agg")
gc.set_threshold(50_000, 20, 20)  # at the default, collecting takes a fifteenth of the run
# A shell starts a background job with Ctrl-C ignored, and the tests of interrupts need it.
signal.signal(signal.SIGINT, signal.default_int_handler)

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The path of a real data file that is not distributed with the project."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not in ../shared/data")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def firms():
    """Forty firms of 15 rows. x and z move y, w does not, and size is fixed within a firm."""
    rng = np.random.default_rng(0)
    firm, own = np.repeat(np.arange(40), 15), np.repeat(rng.normal(size=40), 15)
    x, z, w, noise = rng.normal(size=(4, 600))
    y = x + own - 0.8 * z + 2 * own + noise
    return pd.DataFrame({"y": y, "x": x + own, "z": z, "w": w, "size": own, "firm": firm})

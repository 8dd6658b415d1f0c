"""The processor time of target="full" beside the default's, with the summary, on one thread."""

import time
import warnings

import numpy as np
import pandas as pd
from common import RESULTS, TAU, model_one

import qsqr

SHAPES = [(800, 200), (800, 1000), (400, 20), (800, 40), (5000, 20), (2000, 100), (4000, 200)]
SHAPES += [(20_000, 50), (100_000, 30)]


def timed(n, p, rounds=9):
    """The two take turns, so that a busy moment falls on both. The first round warms up."""
    (X, y), seconds = model_one(n, p), {"selected": [], "full": []}
    for _ in range(1 + rounds):
        for target, found in seconds.items():
            start = time.process_time()
            (result := qsqr.fit(X, y, tau=TAU, target=target, seed=1, progress=False)).summary()
            found.append(time.process_time() - start)
    default, full = (np.median(found[1:]) for found in seconds.values())
    refit = "all" if result._level.beside.whole else "double selection"
    return {
        "n": n,
        "p": p,
        "refit": refit,
        "default": default,
        "full": full,
        "ratio": full / default,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.DataFrame([timed(*shape) for shape in SHAPES])
    print(table.to_string(index=False, float_format="{:.3g}".format))
    table.to_csv(RESULTS / "speed_targets.csv", index=False, float_format="%.4g")

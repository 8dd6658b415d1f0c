"""Time replicate weights, imputations and a cap against the plain fits that they stand in for."""

import warnings

import numpy as np
import pandas as pd
from common import RESULTS, hardware, median_seconds, model_one

import qsqr


def jobs(n, p):
    """Each design, the fit that it is compared with, and how many of those it may cost."""
    (X, y), rng = model_one(n, p), np.random.default_rng(0)
    weights, psu = np.exp(0.5 * rng.standard_normal(n)), np.arange(n) * 320 // n
    signs = (1 - 2 * (psu % 2)[:, None]) * rng.choice([-1, 1], (160, 160))[psu // 2]
    replicates = qsqr.Replicates(weights[:, None] * (1 + signs / 2), "sdr")

    def fit(X, y=y, **options):
        return lambda: qsqr.fit(X, y, tau=0.7, seed=1, progress=False, **options).summary()

    weighted = fit(X, weights=weights)
    yield "160 replicates", fit(X, weights=weights, replicates=replicates), weighted, 2
    gaps = (rng.random(X.shape) < 0.3) & (np.arange(p) < 4)
    for m in (5, 20):
        tables = [np.where(gaps, X + 0.5 * rng.standard_normal(X.shape), X) for _ in range(m)]
        yield f"{m} imputations", fit(tables), fit(tables[0]), m
    capped = np.minimum(y, cap := np.quantile(y, 0.8))
    yield "a cap", fit(X, capped, limits=(None, cap)), fit(X, capped), 4


def main():
    rows = []
    for n, p in [(3000, 30), (50_000, 40)]:
        for name, job, plain, aim in jobs(n, p):
            times = {"seconds": median_seconds(job, 3), "plain": median_seconds(plain)}
            rows.append({"design": name, "n": n, "p": p, "aim": aim} | times)
            print(rows[-1], flush=True)
    table = pd.DataFrame(rows).assign(hardware=hardware())
    table.to_csv(RESULTS / "design_costs.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=qsqr.QsqrWarning):
        main()

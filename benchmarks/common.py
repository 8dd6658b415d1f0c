"""What the timing scripts share: the data, the clock and the description of the machine."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from qsqr.studies import paper_model

RESULTS = Path(__file__).resolve().parent / "results"
TAU, LAM, BANDWIDTH = 0.7, 0.049, 0.131


def model_one(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Model 1 with c = 1, in row order."""
    sample = paper_model(1, 1.0, n=n, p=p).sample(np.random.default_rng(0))
    return np.ascontiguousarray(sample.X), sample.y


def median_seconds(job: Callable[[], object], least: int = 7, budget: float = 1.0) -> float:
    """The median wall time of a job that has been run once already."""
    job()
    times: list[float] = []
    while len(times) < least or sum(times) < budget:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def with_threads(count: int) -> dict[str, str]:
    names = ("OPENBLAS", "OMP", "MKL", "NUMBA")
    return os.environ | {f"{name}_NUM_THREADS": str(count) for name in names}


def replacing(path: Path, fresh: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The stored table, with the `fresh` rows in the place of those that have the same keys."""
    if fresh.empty:
        return pd.read_csv(path)
    both = pd.concat([pd.read_csv(path), fresh], keys=[False, True])
    cell = both.groupby(keys, sort=False, dropna=False).ngroup()
    kept = both.index.get_level_values(0) | ~cell.isin(cell.loc[True])
    return both[kept].iloc[np.argsort(cell[kept].to_numpy(), kind="stable")]


def record_run(path: Path, run: dict[str, object], only: str) -> None:
    """A whole run is the file's first row. A run of `only` some settings adds a row."""
    table = pd.DataFrame([run | {"only": only}])
    if only:
        stored = pd.read_csv(path, dtype={"method_hash": str, "only": str})
        table = pd.concat([stored, table]).drop_duplicates("only", keep="last")
    table.to_csv(path, index=False, float_format="%.4g")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((x.split(":")[1].strip() for x in lines if "model name" in x), platform.machine())
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{name}, {os.cpu_count()} cores, {platform.system()}, {versions}"

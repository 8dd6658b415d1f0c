"""Time one fit on a Parquet folder that is larger than the workers' memory.

The table has 40 predictors and a response, stored as float32 without compression, in files of
500,000 rows. The fits compute in float64. Each case runs in a fresh process, with a fresh local
cluster of one-thread workers that are limited to 2 GB each. Memory is the peak resident size.

A scan is the least that Dask could do in a pass: read the folder with dask.dataframe, and add up
XᵀX in float64. The files are read into the operating system's cache before each fit, and the
faster of two scans follows it. The cases take turns, and each figure is the median of three rounds.
"""

import argparse
import multiprocessing
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import qsqr
from qsqr.data.many.sources import ParquetSource

ROOT = Path(__file__).resolve().parents[1]
COLUMNS, FILE_ROWS = 40, 500_000
FIVE = [0.1, 0.25, 0.5, 0.75, 0.9]


def table(rows: int, seed: int) -> pd.DataFrame:
    """Correlated numbers and ten dummies, with ten signals and skewed errors of uneven spread."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((COLUMNS, rows), np.float32)
    for j in range(1, COLUMNS):
        X[j] = 0.5 * X[j - 1] + 0.75**0.5 * X[j]
    X[-10:] = X[-10:] > np.linspace(0, 2.5, 10)[:, None]
    y = np.geomspace(1, 0.002, 10) @ X[::4] + (1 + 0.5 * X[-10]) * rng.gumbel(size=rows)
    return pd.DataFrame(X.T).add_prefix("x").assign(y=y.astype(np.float32))


def folder(rows: int) -> Path:
    """Written once, and then reused."""
    path = ROOT / "out" / "partitions" / str(rows)
    path.mkdir(parents=True, exist_ok=True)
    for k, start in enumerate(range(0, rows, FILE_ROWS)):
        if not (file := path / f"part.{k}.parquet").exists():
            part = table(min(FILE_ROWS, rows - start), k)
            part.to_parquet(path / "_unfinished", compression=None, use_dictionary=False)
            (path / "_unfinished").replace(file)
    return path


def peak_megabytes() -> float:
    """Linux hands a parent's ru_maxrss on to its child, so there we read the process's own."""
    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024 ** (
        1 + (sys.platform == "darwin")
    )


def gram(part: pd.DataFrame) -> np.ndarray:
    X = part.to_numpy(np.float64)
    return X.T @ X


def scan(path: Path) -> float:
    start = time.perf_counter()
    parts = dd.read_parquet(path).to_delayed()
    dask.delayed(sum)([dask.delayed(gram)(part) for part in parts]).compute()
    return time.perf_counter() - start


def load() -> None:
    import pyarrow.parquet  # noqa: F401

    import qsqr.data.partitioned  # noqa: F401


def measure(path: Path, workers: int, tau: float | list[float]) -> dict[str, float]:
    how = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": None}
    how["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, host="127.0.0.1", **how) as cluster,
        Client(cluster) as client,
    ):
        load()
        client.run(load)
        for file in path.glob("*.parquet"):
            file.read_bytes()
        start = time.perf_counter()
        source = ParquetSource(path)
        qsqr.fit("y ~ .", data=source, tau=tau, seed=1, progress=False).summary()
        found = {
            "passes": source.passes,
            "seconds": time.perf_counter() - start,
            "worker_mb": max(client.run(peak_megabytes).values()),
            "client_mb": peak_megabytes(),
        }
        return found | {"scan_seconds": min(scan(path) for _ in range(2))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=40_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--out", type=Path, default=ROOT / "benchmarks/results/speed_partitions.csv"
    )
    args = parser.parse_args()
    cases = {
        "all rows": (args.rows, 2, 0.5),
        "a tenth": (args.rows // 10, 2, 0.5),
        "one worker": (args.rows, 1, 0.5),
        "five levels": (args.rows, 2, FIVE),
    }
    runs = []
    for case, (rows, workers, tau) in [*cases.items()] * args.rounds:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            numbers = fresh.submit(measure, folder(rows), workers, tau).result()
        about = {"case": case, "rows": rows, "columns": COLUMNS, "workers": workers}
        runs.append(about | {"levels": np.size(tau)} | numbers)
        print(runs[-1], flush=True)
    found = pd.DataFrame(runs).groupby("case", sort=False).median().round(2)
    found.to_csv(args.out, float_format="%.10g")

    whole, tenth, one, five = found.to_dict("records")
    for what, ratio in {
        "time against as many scans": whole["seconds"] / (whole["passes"] * whole["scan_seconds"]),
        "ten times the rows, time": whole["seconds"] / tenth["seconds"],
        "ten times the rows, a worker's memory": whole["worker_mb"] / tenth["worker_mb"],
        "ten times the rows, the client's memory": whole["client_mb"] / tenth["client_mb"],
        "one worker against two": one["seconds"] / whole["seconds"],
        "five levels against one": five["seconds"] / whole["seconds"],
    }.items():
        print(f"{what}: {ratio:.2f}")


if __name__ == "__main__":
    main()

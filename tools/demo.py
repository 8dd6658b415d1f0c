"""Risk factors for the 10% quantile of birth weight: print the table and save a forest plot."""

import sys
import warnings
from pathlib import Path

import matplotlib

import qsqr

if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.simplefilter("ignore", qsqr.QsqrWarning)  # the printed result repeats them
    result = qsqr.fit("bwght ~ .", data=qsqr.load_births(), tau=0.1, seed=1)
    print("Birth weight in grams, from Wooldridge's bwght2.\n")
    print(result)

    path = Path(sys.argv[1])
    path.parent.mkdir(parents=True, exist_ok=True)
    result.plot().figure.savefig(path, dpi=150, bbox_inches="tight")
    print(f"\nThe forest plot is in {path}")

"""Risk factors for the 10% quantile of birth weight: print the table and save a forest plot."""

import sys
import warnings
from pathlib import Path

import matplotlib

import qsqr

MEANINGS = {
    "omaps": "Apgar score at one minute",
    "fmaps": "Apgar score at five minutes",
    "cigs": "cigarettes a day",
    "drink": "drinks a week",
    "monpre": "month in which prenatal care began",
    "npvis": "prenatal visits",
    "npvissq": "prenatal visits, squared",
    "magesq": "mother's age, squared",
    "male": "the baby is a boy",
} | {
    parent[0] + code: f"{parent}{meaning}"
    for parent in ("mother", "father")
    for code, meaning in [
        ("age", "'s age"),
        ("educ", "'s years of education"),
        ("whte", " is white"),
        ("blck", " is black"),
        ("oth", " is neither white nor black"),
    ]
}

if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.simplefilter("ignore", qsqr.QsqrWarning)  # the printed result repeats them
    result = qsqr.fit("bwght ~ .", data=qsqr.load_births(), tau=0.1, seed=1)
    print("Birth weight in grams, from Wooldridge's bwght2.\n")
    print(result, end="\n\n")
    for term in result.selected:
        print(f"{term}: {MEANINGS[term]}")

    path = Path(sys.argv[1])
    path.parent.mkdir(parents=True, exist_ok=True)
    result.plot().figure.savefig(path, dpi=150, bbox_inches="tight")
    print(f"\nThe forest plot is in {path}")

"""The saved results in tests/release/saved/, which every later version must open.

When the format gains a record, add a call here and run this script. It writes only the files that
are missing, each beside the answers that it gave. Never replace one.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from release_data import arrays, frame

import qsqr

FOLDER = Path(__file__).parent / "saved"
FORMULA = (
    "y ~ bs(a, df=3) + cr(b, df=3, constraints='center') + poly(c, 2) + scale(d) * region"
    " + C(grade, Treatment(2)) + C(np.digitize(e, [0]), Sum) + center(f):smoker"
)


def plain(**options):
    return qsqr.fit(*arrays(200, 12), seed=1, **options)


CALLS = {
    "formula": lambda: qsqr.fit(FORMULA, data=frame(), keep=FORMULA[4:].split(" + "), seed="a"),
    "survey": lambda: qsqr.fit(
        frame("w", "site").assign(k=1), "y", weights="w", cluster="site", tau=[0.03, 0.5], seed=1
    ),
    "mean": lambda: plain(loss="squared", method="polyhedral"),
    "tuned": lambda: plain(penalty="elastic", lam="tuned", groups=np.arange(12) // 2),
    "shared": lambda: plain(penalty="scad", tau=[0.3, 0.7], shared=True),
    "adaptive": lambda: plain(penalty="adaptive"),
    "full": lambda: plain(target="full"),
    "effect": lambda: qsqr.effect(frame(), "y", of="region", tau=[0.25, 0.75]),
    "selection": lambda: qsqr.select(*arrays(200, 12), seed=1),
}


def answers(name, result):
    if isinstance(result, qsqr.SelectionResult):
        return {"coef": result.coef.to_frame()}
    last = result.to_list()[-1]
    found = {"summary": result.summary()}
    found["contrast"] = last.contrast(dict(zip(last.terms[-2:], [1, -1], strict=True)))
    if last.method != "polyhedral":
        found["test"] = last.test() if name == "effect" else last.test(last.terms[-2:])
    return found | ({"predict": result.predict(frame()[:3])} if name == "formula" else {})


if __name__ == "__main__":
    warnings.simplefilter("ignore", qsqr.QsqrWarning)
    FOLDER.mkdir(exist_ok=True)
    for name, call in CALLS.items():
        if not (path := FOLDER / f"{name}.qsqr").exists():
            qsqr.save(result := call(), path)
            tables = {key: table.to_dict("split") for key, table in answers(name, result).items()}
            path.with_suffix(".json").write_text(json.dumps(tables) + "\n")

"""The README's figures are those of the stored studies, and its links lead to sections."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parent.parent
README = (ROOT / "README.md").read_text(encoding="utf-8")
HEADLINES = README.split("## Headline figures")[1].split("\n## ")[0]
ROWS = dict(re.findall(r"(?m)^\| \[(.+?)\]\(\S+#\S+\) \| (.+) \|$", HEADLINES))
PAPER = "group in ['Model 1', 'Model 2', 'Model 3']"


def stored(name, condition):
    return pd.read_csv(ROOT / "benchmarks" / "results" / f"{name}.csv").query(condition)


def span(values, style=".1%"):
    return [format(values.min(), style), format(values.max(), style)]


def simulations():
    rows = stored("calibration", "kind == 'selected'")
    usual = rows["group"].str.match("Model|No signal|Errors|Wide") & (rows["method"] == "default")
    naive = rows.query(f"{PAPER} and setting == 'low' and method == 'naive'")
    return span(rows.loc[usual, "coverage"]) + span(naive["coverage"], ".0%")


def real_tables():
    worst = stored("tables_terms", "share >= 0.5")["coverage"].min()
    return [*span(stored("tables", "kind == 'selected'")["coverage"]), f"{worst:.0%}"]


def rules():
    rows = stored("rules", "kind == 'selected' and method.str.endswith('selective')")
    coverage, wealth = rows["coverage"], rows["group"] == "401ksubs"
    return span(coverage[~wealth]) + span(coverage[wealth], ".0%")


def curves(population):
    questions = "question in ['curve', 'contrast']"
    return span(stored("curves", f"population == '{population}' and {questions}")["rate"])


def length():
    rows = stored("calibration", f"kind == 'selected' and {PAPER}")
    lengths = rows.pivot_table("mean_length", ["group", "setting"], "method")
    return [f"{(lengths['matched'] / lengths['split']).mean():.2f}"]


def time():
    rows = stored("speed_peers", "n == 800 and p == 200 and threads == 1")
    ms = 1000 * rows.set_index("job")["seconds"]
    peer = ms[["conquer", "quantes", "skglm"]].min()
    return [f"{ms['qsqr.fit']:.0f}", "800", "200", f"{peer:.0f}"]


FIGURES = {
    "Simulations": simulations,
    "Real tables": real_tables,
    "Other selection rules": rules,
    "A true effect": lambda: span(
        stored("effects", "method == 'effect' and part != 'sparsity'")["coverage"]
    ),
    "Dose-response curves": lambda: curves("dose"),
    "Event studies": lambda: curves("event"),
    "Surveys and clusters": lambda: span(stored("designs", "tau > 0")["coverage"]),
    "Floors and caps": lambda: span(stored("limits", "call in ['fit', 'effect']")["coverage"]),
    "Length": length,
    "Time": time,
}


def test_every_headline_is_linked_and_checked():
    assert ROWS.keys() == FIGURES.keys() and HEADLINES.count("\n| ") == len(ROWS) + 1


@pytest.mark.parametrize("name", FIGURES)
def test_a_headline_has_the_stored_figures(name):
    assert re.findall(r"\d+(?:\.\d+)?%?", ROWS[name]) == FIGURES[name]()


@pytest.mark.parametrize("link", re.findall(r"\]\((nbs/.+?)\)", README))
def test_a_link_leads_to_its_section(link):
    page, _, section = link.partition("#")
    cells = json.loads((ROOT / page).read_text(encoding="utf-8"))["cells"]
    prose = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    titles = re.findall("(?m)^##+ (.+)", prose.lower())
    assert not section or section in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]

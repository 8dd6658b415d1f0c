"""Tables for papers: the saved files, read back, hold the results' own numbers and names."""

import csv
import errno
import os
import pydoc
import re
import shutil
import subprocess
import sys

import docx
import lxml.html
import maketables
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qsqr
from qsqr import QsqrError

ENDS = ["estimate", "lower", "upper"]
FORMATS = ["tex", "html", "docx"]
# Each name, and the LaTeX that prints it.
NAMES = {
    "a_b & 5%": r"a\_b \& 5\%",
    "<b>x</b>": r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}",
    "$x$": r"\$x\$",
    "a:b": "a:b",
    "C(g)[T.2]": "C(g){[}T.2{]}",
    r"a\\b\n": r"a\textbackslash{}\textbackslash{}b\textbackslash{}n",
    "größe τ ≥ 体重": r"größe \ensuremath{\tau} \ensuremath{\geq} 体重",
    "*#{~^}--": r"{*}\#\{\textasciitilde{}\textasciicircum{}\}-{}-",
}
UNDO = {r"\ensuremath{\tau}": "τ", "$-$": "−", "{[}": "[", "{]}": "]", "{*}": "*", r"\%": "%"}
UNDO |= {r"\quad{}": "", r"\textless{}": "<", r"\textquotesingle{}": "'", r"\\": "\n"}


def read_tex(path):
    def text(tex):
        tex = re.sub(r"^\\(makecell|multicolumn\{\d+\}\{c\})\{(.*)\}$", r"\2", tex.strip())
        for code, character in UNDO.items():
            tex = tex.replace(code, character)
        return tex.strip()

    tex = path.read_text(encoding="utf-8")
    lines = [line.removesuffix(r" \\") for line in tex.splitlines() if line.endswith(r" \\")]
    notes = re.search(r"(?s)\\footnotesize\n(.*)\\end\{minipage\}", tex)[1]
    return [[*map(text, line.split(" & "))] for line in lines] + [[text(notes)]]


def read_html(path):
    page = lxml.html.fromstring(path.read_bytes())
    for line_break in page.iter("br"):
        line_break.text = "\n"
    return [[cell.text_content().strip() for cell in row] for row in page.iter("tr")]


def read_docx(path):
    return [[c.text.strip() for c in row.cells] for row in docx.Document(path).tables[0].rows]


@pytest.fixture
def read(tmp_path):
    """Save a table, and return the file's rows by their first cell, and its footnote."""

    def saved(table, ending="html"):
        table.save(path := tmp_path / f"table.{ending}")
        *rows, notes = {"tex": read_tex, "html": read_html, "docx": read_docx}[ending](path)
        return {row[0]: row[1:] for row in rows}, notes[0]

    return saved


def numbers(cell):
    parts = re.match(r"(\S+?)\**\n\[(\S+), (\S+)\]", cell).groups()
    return [float(part.replace("−", "-").replace("∞", "inf")) for part in parts]


def assert_shows(cell, row):
    arm = min(row.estimate - row.lower, row.upper - row.estimate)
    assert_allclose(numbers(cell), row[ENDS], rtol=0, atol=0.011 * arm)


@pytest.fixture(scope="module")
def res(firms):
    return qsqr.fit("y ~ x + z + w", data=firms, lam=0.08, seed=12345678)


@pytest.fixture(scope="module")
def many(firms):
    return qsqr.fit("y ~ x + z + w", data=firms, tau=[0.25, 0.75], keep="w", seed=7)


@pytest.fixture(scope="module")
def within(firms):
    return qsqr.fit("y ~ x + z + size | firm", data=firms, cluster="firm", method="naive", seed=2)


@pytest.fixture(scope="module")
def odd():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(400, len(NAMES)))
    y = pd.Series(Z.sum(axis=1) + rng.normal(size=400), name="$y$ & <i>")
    X = pd.DataFrame(Z * [1e-12, 1e12, -1e3, 1, 1, 1, 1, 1], columns=list(NAMES))
    return qsqr.fit(X, y, seed=0)


@pytest.mark.parametrize("ending", FORMATS)
def test_each_file_holds_the_results_own_numbers(read, res, many, within, ending):
    rows, notes = read(qsqr.table([res, many, within], alpha=0.1), ending)
    for k, fit in enumerate([res, many[0.25], many[0.75], within]):
        for term, row in fit.summary(0.1).iterrows():
            assert_shows(rows[term][k], row)
    assert rows["w"][::3] == ["not selected", ""] and rows["Intercept"][3] == ""
    assert rows["Quantile"] == ["0.5", "0.25", "0.75", "0.5"]
    assert rows["Observations"] == ["600"] * 4
    assert rows["Seed"] == ["12345678", "7", "7", "2"]
    assert rows["Method"] == ["selective"] * 3 + ["naive"]
    assert rows["Clusters"] == ["–"] * 3 + ["40"]
    assert rows["Fixed effects: firm"] == ["no"] * 3 + ["yes"]
    assert "90% confidence intervals" in notes and "not an estimate of zero" in notes
    assert "(1)–(3): Intervals are adjusted for selection" in notes
    assert "(4): Estimates and intervals are NOT adjusted" in notes
    assert "(2)–(3): The seed is for a fit with a list" in notes


@pytest.mark.parametrize("ending", FORMATS)
def test_names_stay_text_and_rows_keep_their_scale(read, odd, ending):
    rows, _ = read(qsqr.table(odd), ending)
    for name, tex in NAMES.items():
        label = tex
        for code, character in UNDO.items():
            label = label.replace(code, character)
        assert_shows(rows[label if ending == "tex" else name][0], odd.summary().loc[name])


def test_the_users_own_words_stay_text_too(odd, tmp_path):
    words = "[1] <u>$a$</u> 5%"
    options = {"headings": [words], "labels": {"a:b": words}, "caption": words, "notes": words}
    table = qsqr.table(odd, latex_label="tab:a_b", **options)
    tex = table.to_latex()
    assert tex.count(r"{[}1{]} \textless{}u\textgreater{}\$a\$") == 4 and r"{tab:a_b}" in tex
    assert all(code in tex for code in NAMES.values() if code != "a:b")
    assert not re.search(r"(?<!\\)%|\\\\\s*[\[*]", tex.partition("\\begin")[2])
    assert "XeLaTeX or LuaLaTeX, with a font that has: 体重" in tex.splitlines()[1]
    assert (
        re.findall(r"\\begin\{(\w+)", tex).count("adjustbox") == tex.count(r"\end{adjustbox}") == 1
    )

    page = lxml.html.fromstring(table._repr_html_())
    assert page.text_content().count(words) == 4 and not page.xpath("//u|//b|//i|//script")
    assert {text for text in page.xpath("//table//text()") if "$" in text} == {"$"}
    assert table.to_html() == table.to_html()

    table.save(tmp_path / "t.DOCX")
    assert docx.Document(tmp_path / "t.DOCX").paragraphs[0].text.endswith(words)
    assert repr(table).count(words) == 4


@pytest.mark.parametrize("ending", FORMATS)
def test_columns_keep_their_order_under_repeated_headings(read, res, odd, ending):
    rows, _ = read(qsqr.table([res, odd, res], headings=["y", "B", "y"], terms="x"), ending)
    assert rows["x"][0] == rows["x"][2] != rows["x"][1] == ""
    assert rows["Observations"] == ["600", "400", "600"]


def test_a_lopsided_or_endless_interval_is_shown_as_it_is(read):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(200, 20)), rng.normal(size=200)
        fit = qsqr.fit(X, y, method="polyhedral", lam=0.03, seed=0)
        if np.isinf(fit.conf_int().to_numpy()).any():
            break
    rows, _ = read(qsqr.table(fit))
    assert "∞" in str(rows)
    for term, row in fit.summary().iterrows():
        assert_allclose(numbers(rows[term][0]), row[ENDS], rtol=0.02, atol=0.01)


def test_digits_stars_and_p_values(read, odd, many):
    rows, _ = read(qsqr.table(odd, digits=1))
    assert re.fullmatch(r"\d\.\d\n\[\d\.\d, \d\.\d\]", rows["a:b"][0])
    assert all(value < 0 for value in numbers(rows["$x$"][0]))  # about -0.001, and not 0.0

    p = many[0.25].pvalues["w"]
    cuts = [p / 2, (1 + p) / 2]
    rows, notes = read(qsqr.table(many, digits={"x": 5}, stars=cuts, p_values=True))
    assert re.fullmatch(r"\d\.\d{5}\*\*\n.*\np < 0.001", rows["x"][0])
    assert re.fullmatch(rf"[^*]+\*\n.*\np = {p:.3f}", rows["w"][0])
    assert f"* p < {cuts[1]:g}, ** p < {cuts[0]:g}" in notes
    assert (
        "*" not in repr(qsqr.table(many))
        and "*** p < 0.01" in read(qsqr.table(many, stars=True))[1]
    )


def test_choosing_and_naming_terms(read, firms, res, within):
    rows, notes = read(qsqr.table(res, terms=["w", "x"], labels={"x": "Dose", "z": "Not shown"}))
    assert list(rows)[list(rows).index("w") :][:3] == ["w", "Dose", "Quantile"]
    assert rows["w"] == ["not selected"] and "terms that are not shown" in notes
    assert not {"Clusters", "Weighted", "Controls"} & set(rows)

    rows, notes = read(qsqr.table(within, terms="size", labels={"firm": "Company"}))
    assert rows["size"] == ["set aside"] and within.dropped["size"] in notes
    assert rows["Fixed effects: Company"] == ["yes"]

    arms = firms.assign(g=[*"abc"] * 200).eval("y = y + 4 * (g == 'c')", engine="python")
    fit = qsqr.fit("y ~ x + g", data=arms, lam=0.1, seed=0)
    rows, _ = read(qsqr.table(fit, terms="g"))
    assert rows["a"] == ["reference (pooled)"] and "c" in rows and "b" not in rows
    rows, notes = read(qsqr.table(fit, drop="g"))
    assert "x" in rows and "c" not in rows and "pooled with the reference" in notes


def test_settings_that_change_what_a_column_means(read, firms):
    options = [{"loss": "squared"}, {"weights": 1 + firms.w**2}, {"variant": "paper"}]
    rows, _ = read(qsqr.table(qsqr.fit("y ~ x + z", data=firms, seed=0, **o) for o in options))
    assert rows["Quantile"] == ["mean", "0.5", "0.5"] and rows["Weighted"] == ["no", "yes", "no"]
    assert rows["Method"][1:] == ["selective", "selective, paper variant"]


@pytest.mark.parametrize("ending", FORMATS)
def test_a_model_without_terms(read, firms, ending):
    empty = qsqr.fit("y ~ x + z | firm", data=firms, lam=5, seed=0)
    assert read(qsqr.table(empty), ending)[0]["Observations"] == ["600"]
    assert read(qsqr.table(empty, terms="x"), ending)[0]["x"] == ["not selected"]


@pytest.mark.parametrize("ending", FORMATS)
def test_warnings_are_in_the_footnote(read, firms, res, ending):
    with pytest.warns(qsqr.QsqrWarning):
        gaps = qsqr.fit("y ~ x", data=firms.assign(x=firms.x.shift()), tau=[0.4, 0.6], seed=0)
    assert f"(2)–(3): Warning: {gaps.warnings[0]}" in read(qsqr.table([res, gaps]), ending)[1]
    assert "Warning" not in repr(qsqr.table([res, gaps], show_warnings=False))
    assert maketables.ETable([res, gaps]).df.loc["stats", "Warnings"].tolist() == ["-", "1", "1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"results": []}, "no results"),
        ({"results": pd.DataFrame({"a": [1]})}, "not DataFrame"),
        ({"results": [None]}, "not NoneType"),
        ({"alpha": 95}, "alpha must be"),
        ({"headings": ["a", "b"]}, "headings needs an entry"),
        ({"terms": ["X"]}, "Did you mean 'x'"),
        ({"drop": 3}, "drop must be"),
        ({"labels": ["a"]}, "use headings="),
        ({"labels": {"x": "z"}}, "the same name"),
        ({"labels": {"X": "Dose"}}, "in labels=. Did you mean 'x'"),
        ({"joint": True}, "Only effect"),
        ({"digits": -1}, "digits must be"),
        ({"digits": {"q": 2}}, "in digits="),
        ({"stars": [5]}, "stars must be"),
        ({"p_values": "no"}, "True or False"),
        ({"latex_label": "a}b"}, "latex_label takes"),
    ],
)
def test_bad_arguments(res, options, message):
    with pytest.raises(QsqrError, match=message):
        qsqr.table(**{"results": res} | options)


def test_results_given_one_by_one_are_told_to_form_a_list(res):
    with pytest.raises(QsqrError, match="as one list"):
        qsqr.table(res, res)


def test_a_failed_save_loses_nothing(res, tmp_path, monkeypatch):
    table, path = qsqr.table(res), tmp_path / "t.tex"
    path.write_text("earlier")
    path.chmod(0o640)
    (tmp_path / "folder.tex").mkdir()
    for name, why in [
        ("t.pdf", "end the name"),
        ("no/t.tex", "folder"),
        ("folder.tex", "ordinary"),
    ]:
        with pytest.raises(QsqrError, match=why):
            table.save(tmp_path / name)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(QsqrError, match="No space left"):
        patch.setattr(os, "fsync", full)
        table.save(path)
    assert path.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2

    monkeypatch.chdir(tmp_path)
    table.save("t.tex")
    assert path.read_text(encoding="utf-8") == table.to_latex()
    assert path.stat().st_mode & 0o777 == 0o640


def test_maketables_takes_results_directly(res, many, within):
    fits = [res, many[0.25], many[0.75], within]
    for level, alpha in [(95, 0.05), (90, 0.1)]:
        style = f"b:.9f\n[ci{level}l:.9f , ci{level}u:.9f]"
        frame = maketables.ETable([res, many, within], coef_fmt=style).df
        for cell, fit in zip(frame.loc["coef", "x"], fits, strict=True):
            assert_allclose(numbers(cell.replace(" ,", ",")), fit.summary(alpha).loc["x", ENDS])
    assert frame.loc["stats", "Seed"].tolist() == [str(fit.seed) for fit in fits]
    assert frame.loc["stats", "Quantile"].tolist() == ["0.5", "0.25", "0.75", "0.5"]
    assert frame.loc["fe", "firm"].tolist() == ["-", "-", "-", "x"]

    assert all(cell.endswith("(-)") for cell in maketables.ETable(many).df.loc["coef", "x"])
    assert not hasattr(res, "bse") and not hasattr(many, "__maketables_coef_table__")


def test_only_making_a_table_needs_the_extra(res, monkeypatch):
    monkeypatch.setattr(maketables, "__version__", "0.1.9")
    with pytest.raises(ImportError, match=r"maketables 0\.2 or later"):
        qsqr.table(res)

    for name in ("maketables", "docx", "great_tables"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(qsqr.views, "tables", qsqr.views.tables)  # put back afterwards
    monkeypatch.delitem(sys.modules, "qsqr.views.tables")
    exec("from qsqr import *", names := {})
    assert "Set results side by side" in pydoc.render_doc(qsqr)
    with pytest.raises(ImportError, match="'tables' extra"):
        names["table"](res)


def test_effects(read, firms, res):
    eff = qsqr.effect("y ~ x + z + w", data=firms, of="x", tau=[0.25, 0.75])
    rows, notes = read(qsqr.table([res, eff], alpha=0.1))
    for k, tau in enumerate(eff.taus, 1):
        assert_shows(rows["x"][k], eff.summary(0.1).loc[(tau, "x")])
        assert rows["Controls"][k] == str(len(eff[tau].controls))
    assert rows["z"][1:] == ["control"] * 2 and rows["Seed"][1:] == ["–"] * 2
    assert "double selection" in notes and maketables.ETable([eff]).df.shape[1] == 2


def test_the_joint_band(read, firms, res):
    eff = qsqr.effect("y ~ x + z + w", data=firms, of="x", tau=[0.25, 0.75], cluster="firm")
    rows, notes = read(qsqr.table([eff, res], joint=True))
    assert_shows(rows["x"][1], eff.summary(joint=True).loc[(0.75, "x")])
    assert_shows(rows["x"][2], res.summary().loc["x"])
    assert "(1)–(2): The intervals and tests are joint" in notes and "pointwise" not in notes


@pytest.fixture(scope="module")
def coded(firms):
    table = firms.assign(rel=[-2, -1, 0] * 200, g=["=a", "b"] * 300)
    rights = ["x * C(rel, Treatment(-1)) + g", "C(rel) + poly(z, 2)"]
    return [qsqr.fit(f"y ~ {right}", data=table, lam=0, method="naive") for right in rights]


def sheet_rows(table, path):
    table.save(path)
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
    sheet = openpyxl.load_workbook(path).active
    assert not any(cell.data_type == "f" for row in sheet for cell in row)
    return [["" if value is None else value for value in row] for row in sheet.values]


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_factors_have_headings_levels_and_references(coded, tmp_path, ending):
    labels = {"rel": "Period", "rel[0]": "Event", "x": "=Dose", "z": "Age", "Intercept": "Constant"}
    rows = sheet_rows(qsqr.table(coded, labels=labels), tmp_path / f"t.{ending}")
    mark, body = "'" * (ending == "csv"), {(row[0], row[1]): row[2:] for row in rows[3:]}
    assert list(body)[:12] == [
        (f"{mark}=Dose", ""),
        *(("Period", level) for level in ("−2", "−1", "Event")),
        *(("g", level) for level in (f"{mark}=a", "b")),
        *((f"{mark}=Dose × Period", level) for level in ("−2", "−1", "Event")),
        *(("poly(Age, 2)", key) for key in "12"),
        ("Constant", ""),
    ]
    assert body["Period", "−1"][0] == body["Period", "−2"][4] == "reference"
    own = [fit.contrast({"rel[0]": 1}).iloc[0, :4] for fit in coded]
    assert_allclose(body["Period", "Event"], np.concatenate(own), rtol=1e-9)


def test_a_factor_is_chosen_by_its_plain_name(coded):
    text = repr(qsqr.table(coded[0], terms=["rel[0]", "x:rel"], digits={"x": 1}))
    assert re.findall(r"(?m)^(\w.*?|  \S+)(?:  |$)", text)[:7] == [
        *("rel", "  −1", "  0"),
        *("x × rel", "  −2", "  −1", "  0"),
    ]


@pytest.fixture(scope="module")
def long_table():
    rng = np.random.default_rng(0)
    names = [f"row{k} ąþĐħệ«" for k in range(40)]
    X = pd.DataFrame(rng.normal(size=(400, 40)), columns=names)
    fit = qsqr.fit(X, rng.normal(size=400), lam=0, method="naive")
    return qsqr.table([fit] * 2, caption="Long", notes="The last word.")


def test_a_long_table_breaks_across_pages(long_table, res):
    assert r"\endhead" in long_table.to_latex() and "longtable" not in qsqr.table(res).to_latex()
    assert "longtable" not in long_table.to_latex(long=False)
    assert set(long_table.to_latex()) < set(map(chr, range(128)))


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX")
def test_the_latex_compiles_and_shows_every_row(long_table, tmp_path):
    if subprocess.run(["kpsewhich", "adjustbox.sty"], capture_output=True, check=False).returncode:
        pytest.skip("no adjustbox (Debian: texlive-latex-extra)")
    packages = re.search(r"\\usepackage.*", tex := long_table.to_latex())[0]
    page = rf"\documentclass{{article}}{packages}\begin{{document}}{tex}\end{{document}}"
    (tmp_path / "t.tex").write_text(page)
    run = {"cwd": tmp_path, "check": True, "capture_output": True}
    log = subprocess.run(["pdflatex", "-interaction=batchmode", "-halt-on-error", "t"], **run)
    text = subprocess.run(["pdftotext", "t.pdf", "-"], **run).stdout.decode(errors="replace")
    assert len(set(re.findall(r"row\d+", text))) == 40 and "last word" in text, log


def test_the_full_models_intercept_is_not_called_unselected(read, firms):
    fits = [qsqr.fit("y ~ x", data=firms, seed=1), qsqr.fit("y ~ x", data=firms, target="full")]
    assert read(qsqr.table(fits))[0]["Intercept"][1] == ""


def test_the_full_model_pools_no_levels(read, firms):
    arms = firms.assign(g=[*"abc"] * 200).eval("y = y + 4 * (g == 'c')", engine="python")
    rows, notes = read(qsqr.table(qsqr.fit("y ~ x + g", data=arms, lam=0.1, target="full")))
    assert rows["a"] == ["reference"] and "b" not in rows
    assert "beside all the candidates" in notes and "adjusted only for" not in notes

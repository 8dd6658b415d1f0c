"""The tools behind the site and the reference. None of this needs Quarto."""

import inspect
import json
import os
import re
import unicodedata
from importlib import import_module
from pathlib import Path

import pytest

import qsqr
import qsqr.studies
from qsqr.cli.arguments import build_parser

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    monkeypatch.chdir(ROOT)
    return import_module


@pytest.fixture(scope="module")
def stored():
    cells = json.loads((ROOT / "nbs" / "reference.ipynb").read_text(encoding="utf-8"))["cells"]
    (output,) = cells[-1]["outputs"]
    return "".join(output["data"]["text/markdown"])


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")


def test_the_stored_reference_is_current(tool, stored):
    if stored != tool("reference").reference():
        pytest.fail(
            "nbs/reference.ipynb is behind the docstrings or the flags. Run `make reference`."
        )


def test_the_reference_has_every_public_name_and_method(stored):
    names = {f"qsqr.{name}" for name in dir(qsqr) if not name.startswith("_")}
    names |= {f"qsqr.studies.{name}" for name in qsqr.studies.__all__}
    for cls in (qsqr.Result, qsqr.ProcessResult, qsqr.EffectResult, qsqr.Table):
        members = inspect.getmembers(cls, lambda m: callable(m) or isinstance(m, property))
        names |= {f"{cls.__name__}.{name}" for name, _ in members if not name.startswith("_")}
    assert {"qsqr.fit", "Result.conf_int", "Table.save"} <= names
    assert names <= set(re.findall("(?m)^##+ `(.+)`$", stored))


def test_the_reference_lists_its_names_first(stored):
    top = stored[: stored.index("## ")]
    for name in re.findall("(?m)^## `(.+)`$", stored):
        assert f"[`{name.split('.')[-1]}`](#{name.lower().replace(' ', '-')}" in top
    assert len(anchors := re.findall(r"\]\(#(.+?)\)", stored)) == len(set(anchors))


@pytest.mark.parametrize("command", ["fit", "effect"])
def test_the_reference_has_the_flags_that_help_prints(stored, command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    heads = re.findall(r"(?m)^  (-.*?)(?:  |$)", capsys.readouterr().out)
    section = stored.split(f"## `qsqr {command}`")[1].split("\n## ")[0]
    listed = re.findall(r"(?m)^- (`.*?`):", section)
    flags, ours = (set(re.findall(r"--[\w-]+", " ".join(lines))) for lines in (heads, listed))
    assert flags == ours and ("--seed" in ours) == (command == "fit") != ("--of" in ours)


@pytest.fixture
def numbered(tmp_path):
    """Makes a folder of notebooks. (1.1) is in a/one.ipynb, and (2.1) only seems to be there."""

    def make(**more):
        for name, text in ({"a/one": r"$$x \tag{1.1}$$ `\tag{2.1}`"} | more).items():
            cells = [{"cell_type": "markdown", "source": [text]}]
            write(tmp_path, {f"{name}.ipynb": json.dumps({"cells": cells})})
        return tmp_path

    return make


def test_mentions_of_an_equation_become_links(tool, numbered):
    equations, nbs, page = tool("equations"), numbered(), Path("b/two.ipynb")
    link = "[(1.1)](../a/one.ipynb#equation-1.1)"
    text = "(1.1), by [(1.1)](../a/one.ipynb) and $x$ (1.1)"
    assert equations.link_prose(text, page, nbs) == f"{link}, by {link} and $x$ {link}"
    assert equations.link_prose("(1.1)", Path("a/one.ipynb"), nbs) == "[(1.1)](#equation-1.1)"
    others = "(2.1) `(1.1)` $a (1.1)$ $$\n(1.1)$$ f(1.1), 89% (1.1), [see (1.1)](x)\n## On (1.1)"
    assert equations.link_prose(others, page, nbs) == others
    html = equations.link_comments('g (1.1) <span class="co"># (1.1)</span>', page, nbs)
    assert html.startswith("g (1.1) ") and 'href="../a/one.html#equation-1.1">(1.1)</a>' in html


def test_the_check_of_the_equations(tool, numbered):
    nbs = numbered(b=r"$$\tag{1.1}$$", c="[(1.1)](a/one.ipynb) [(1.1)](c.ipynb) [(3.1)](b.ipynb)")
    assert list(tool("equations").equation_problems(nbs)) == [
        "(1.1) labels equations in a/one.ipynb and b.ipynb",
        "c.ipynb looks for (1.1) in c.ipynb, where it is not",
        "c.ipynb looks for (3.1) in b.ipynb, where it is not",
    ]
    assert not list(tool("equations").equation_problems())


def test_the_finished_pages_have_plain_accents_and_searchable_openings(tool, tmp_path):
    accents = "".join(f'<mo accent="true">{mark}</mo>' for mark in "\u0302\u0303\u0307")
    page = "<main><header>Title</header><pre><b>pip</b> install &amp; run</pre>"
    page += f'<section id="a" class="level2">Later {accents}</section></main>'
    entries = [{"href": "a.html", "text": ""}, {"href": "a.html#a", "text": "Later"}]
    write(tmp_path, {"a.html": page, "search.json": json.dumps(entries)})
    tool("finish").finish(tmp_path)
    entries = json.loads((tmp_path / "search.json").read_text())
    assert [entry["text"] for entry in entries] == ["pip install & run", "Later"]
    marks = re.findall("(.)</mo>", (tmp_path / "a.html").read_text(encoding="utf-8"))
    assert marks == [*"ˆ˜˙"] and not any(map(unicodedata.combining, marks))


def test_every_picture_gets_alt_text(tool):
    nbio = tool("execnb.nbio")
    drawn = "ax.plot(x, label='$y$')\nax.set(xlabel='Age: \"years\"')\nax.set_title('Births')"
    cells = [nbio.mk_cell("# Page", "markdown"), nbio.mk_cell("res.plot()")]
    cells += [nbio.mk_cell("## Part", "markdown"), nbio.mk_cell(drawn)]
    cells += [nbio.mk_cell("#| fig-alt: Mine\nres.plot()")]
    for cell in (cell for cell in cells if cell.cell_type == "code"):
        cell.outputs = [{"output_type": "display_data", "data": {"image/png": ""}}]
    notebook = nbio.dict2nb({"cells": cells, "metadata": {}})
    tool("nbdev.processors").FilterDefaults()(notebook)
    found = re.findall(r"#\| fig-alt: (.*)", "\n".join(cell.source for cell in notebook.cells))
    assert [*map(tool("yaml").safe_load, found)] == [
        "Figure for “Page”.",
        "Figure for “Part”. Title: Births. Horizontal axis: Age: 'years'. Legend: y.",
        "Mine",
    ]


def test_jupyterlab_can_reach_every_linked_notebook():
    recipe = re.search("jupyter lab (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))[1]
    options = dict(option.split("=") for option in recipe.split())
    top = (ROOT / options["--ServerApp.root_dir"]).resolve()
    start = top / options["--LabApp.default_url"].removeprefix("/lab/tree/")
    text = " ".join(path.read_text(encoding="utf-8") for path in start.glob("*.ipynb"))
    links = re.findall(r"\]\((\.\./[^)#]+)", text)
    assert links and all((start / link).resolve().is_relative_to(top) for link in links)


def test_no_exported_cell_is_empty():
    """Quarto stops at one, and does not say where."""
    for path in (ROOT / "nbs").rglob("*.ipynb"):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        assert "#| export" not in ["".join(cell["source"]).strip() for cell in cells], path


def test_a_notebook_becomes_a_page(tool):
    nbio, pages = tool("execnb.nbio"), tool("pages")
    bundles = [
        {"text/html": ["<b>```</b>"]},
        {pages.WIDGET: {"model_id": "1"}, "text/html": ["<img>"], "image/svg+xml": ["<svg/>"]},
    ]
    cells = [
        nbio.mk_cell("# Loss: a start\n\n> One\n> line.\n\nMore.\n\n- a: list", "markdown"),
        nbio.mk_cell("#| default_exp method.loss"),
        nbio.mk_cell("#| export\nimport math"),
        nbio.mk_cell("#| export\nx = 1"),
        nbio.mk_cell("#| hide\nassert x"),
        nbio.mk_cell("x"),
    ]
    cells[-1].outputs = [{"output_type": "display_data", "data": data} for data in bundles]
    notebook = nbio.dict2nb({"cells": cells, "metadata": {}})
    tool("nbdev.processors").FilterDefaults()(notebook)  # as settings.ini configures them

    front, rest, imports, exported, example = (cell.source for cell in notebook.cells)
    assert front == "---\ndescription: One line.\ntitle: 'Loss: a start'\n---"
    assert rest == "More.\n\n- a: list"
    assert imports.startswith("#| code-fold: true") and example.endswith("\nx")
    assert exported == "#| filename: qsqr/method/loss.py\nx = 1"
    assert [output["data"] for output in notebook.cells[-1].outputs] == [
        {"text/markdown": ['````{=html}\n<div class="rich"><b>```</b></div>\n````']},
        {"image/svg+xml": ["<svg/>"]},
    ]


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ('<a href="../b.html#here"></a><a href="/"></a><a href="https://example.org">', None),
        ('<img src="data:image/png;base64,"><math><mi>x</mi></math>', None),
        ('<a href="../b.ipynb">', "not in the site"),
        ('<img src="absent.png">', "not in the site"),
        ('<a href="../b.html#there">', "no such anchor"),
        ('<script src="//example.org/a.js"></script>', "from the network"),
        ("<style>@import url('https://example.org/a.css');</style>", "from the network"),
        (r'<span class="math display">$$\oops$$</span>', r"$$\oops$$ as TeX"),
    ],
)
def test_the_check_of_the_pages(tool, tmp_path, body, problem):
    write(tmp_path, {"index.html": "", "b.html": '<h2 id="here">', "part/a.html": body})
    found = list(tool("check_site").page_problems(tmp_path))
    assert [problem in line for line in found] == ([True] if problem else [])


def test_a_stylesheet_may_not_fetch_fonts(tool, tmp_path):
    write(tmp_path, {"a.css": '@import"https://example.org/font";a{background:url(b.png)}'})
    found = list(tool("check_site").page_problems(tmp_path))
    assert found == ["a.css loads https://example.org/font from the network"]


def test_the_check_of_the_sidebar(tool, tmp_path):
    contents = [{"href": "a.ipynb"}, "gone.ipynb", {"section": "S", "contents": "files/*.ipynb"}]
    write(tmp_path, {"_quarto.yml": json.dumps({"website": {"sidebar": {"contents": contents}}})})
    write(tmp_path / "nbs", dict.fromkeys(["a.ipynb", "files/b.ipynb", "new.ipynb"], ""))
    assert list(tool("check_site").sidebar_problems(tmp_path)) == [
        "gone.ipynb is in _quarto.yml but not in nbs/",
        "new.ipynb is not listed in _quarto.yml",
    ]


@pytest.mark.skipif(os.name != "posix", reason="the stand-ins are shell scripts")
def test_where_quarto_comes_from(tool, tmp_path, monkeypatch):
    def stand_in(name, script):
        write(tmp_path, {name: f"#!/bin/sh\n{script}\n"})
        (tmp_path / name).chmod(0o755)

    find, prefix, log = tool("build_docs").quarto, tmp_path / "env", tmp_path / "log"
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match="Install Quarto"):
        find(prefix)

    stand_in("micromamba", f'echo "$@" >> "{log}"; /bin/mkdir "{prefix}"')
    assert find(prefix) == find(prefix) == ["micromamba", "run", "--prefix", str(prefix), "quarto"]
    (installed,) = log.read_text().splitlines()
    assert "--override-channels -c conda-forge quarto" in installed

    stand_in("quarto", "")
    assert find(prefix) == ["quarto"]

"""Both widgets in Chromium, in one JupyterLab on loopback: as saved pictures, and then running.

The site's script is tried in the same browser.

Screenshots are left in pytest's temporary directory: choose it with --basetemp to look at them.
"""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qsqr
from qsqr.studies.models import Linear

browsing = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on the PATH")

PATIENCE = 180  # seconds for any one step; only a failure waits that long
NAMES = ["plain", "<b>x</b>", "cost $ per $", "<img src=x onerror=alert(1)>"]
TOKEN = secrets.token_hex()
OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--ServerApp.port_retries=0",
    f"--IdentityProvider.token={TOKEN}",
    # Nothing is asked of the network.
    "--LabApp.news_url=None",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    "--ServerApp.jpserver_extensions=jupyter_server_terminals=False",
]
# Starting up is most of this test's time. So we leave out JupyterLab's other tools, the kernel's
# debugger, and a grammar of web addresses that takes seconds to compile.
UNUSED = """audio cell-toolbar celltags completer console csvviewer debugger documentsearch
extensionmanager fileeditor help htmlviewer hub imageviewer inspector launcher logconsole lsp
markdownviewer mermaid metadataform pluginmanager running settingeditor terminal theme-dark
theme-dark-high-contrast toc tooltip video workspaces"""
SERVER = "import sys; sys.modules['rfc3987_syntax'] = None; import jupyterlab.labapp as a; a.main()"
KERNEL = """import sys; sys.modules['debugpy'] = None
import qsqr.views.playground, scipy.stats, ipykernel.kernelapp as a; a.launch_new_instance()"""
CELLS = [
    "import pandas as pd, qsqr\n"
    "table = pd.read_pickle('table.pickle')\n"
    "qsqr.explore(qsqr.fit(table.drop(columns='y'), table['y'], seed=0))",
    "qsqr.playground(signal=0.3, samples=3)",
]


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 4)), columns=NAMES)
    return X.assign(y=X @ [0.6, -0.4, 0.5, 0.2] + rng.normal(size=400))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


@pytest.fixture
def server(tmp_path):
    """Starts JupyterLab, and gives a function that waits for it and returns its address."""
    unused = {f"@jupyterlab/{name}-extension": True for name in UNUSED.split()}
    unused["@jupyterlab/apputils-extension:announcements"] = True
    write(
        tmp_path / "CONFIG/labconfig/page_config.json",
        {"disabledExtensions": unused, "buildCheck": False},
    )
    argv = [sys.executable, "-c", KERNEL, "-f", "{connection_file}"]
    write(tmp_path / "DATA/kernels/lean/kernel.json", {"argv": argv, "display_name": "Lean"})
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-c", SERVER, f"--port={port}", *OPTIONS]
    private = {
        f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "DATA", "RUNTIME")
    }
    private |= {"JUPYTER_PREFER_ENV_PATH": "0", "IPYTHONDIR": str(tmp_path / "ipython")}
    with (log := tmp_path / "lab.log").open("w") as file:
        process = subprocess.Popen(
            command, cwd=tmp_path, env=os.environ | private, stdout=file, stderr=file
        )

    def address():
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in log.read_text(errors="replace"):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        return f"http://127.0.0.1:{port}/"

    yield address
    process.terminate()
    try:
        process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()


@pytest.fixture
def page():
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with browsing.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=[offline, "--disable-gpu"]
        )
        page = browser.new_page(viewport={"width": 1000, "height": 1600})
        page.set_default_timeout(1000 * PATIENCE)
        yield page
        browser.close()


def write_the_notebook(table, folder):
    table.to_pickle(folder / "table.pickle")
    saved = qsqr.playground(samples=1)._repr_mimebundle_()  # by someone else, so not trusted
    outputs = [{"output_type": "display_data", "data": saved, "metadata": {}}]
    blank = {"cell_type": "code", "metadata": {}, "outputs": outputs, "execution_count": None}
    notebook = {  # written as plain JSON, because importing nbformat takes seconds
        "cells": [blank | {"source": cell} for cell in CELLS],
        "metadata": {"kernelspec": {"name": "lean", "display_name": "Lean"}},
        "nbformat": 4,
        "nbformat_minor": 4,
    }
    write(folder / "widgets.ipynb", notebook)


def reads(page, name, expected, tolerance):
    """Wait until the number with this name is the expected one."""
    deadline = time.monotonic() + PATIENCE
    while True:
        words = page.locator(f".widget-html [data-name='{name}']").text_content()
        if abs(float(words.replace("−", "-").split("%")[0]) - expected) <= tolerance:
            return
        assert time.monotonic() < deadline, f"{name} reads {words}, not {expected}"
        page.wait_for_timeout(50)


def slider(page, label):
    return page.locator(".widget-slider", has_text=label)


def enter(page, label, value):
    """Type over the number beside a slider."""
    box = page.get_by_placeholder(label, exact=True)
    box.fill(value)
    box.press("Enter")


def open_the_notebook(page, address):
    """Its kernel is started first, and makes its imports while the page loads."""
    session = {"path": "widgets.ipynb", "name": "", "type": "notebook", "kernel": {"name": "lean"}}
    assert page.request.post(
        f"{address}api/sessions?token={TOKEN}", data=session, timeout=1000 * PATIENCE
    ).ok
    page.goto(f"{address}doc/tree/widgets.ipynb?token={TOKEN}")


def see_the_pictures_and_run(page):
    images = page.locator(".jp-OutputArea-output img[alt^='Signal 0.1']")
    for k in range(len(CELLS)):
        browsing.expect(images.nth(k)).to_have_js_property(
            "naturalWidth", 860, timeout=1000 * PATIENCE
        )
    # The toolbar's indicator says "idle" before there is a kernel, and the status bar does not.
    page.locator("#jp-main-statusbar").get_by_text("Lean | Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click()


def use_the_explorer(page, table):
    res = qsqr.fit(table[NAMES], table["y"], seed=0)
    board, box = page.locator(".widget-vbox").first, page.get_by_placeholder("b", exact=True)
    reads(page, "lower", res.summary().lower["plain"], 1e-3)

    for index, term in enumerate(NAMES, 1):
        board.locator("select").select_option(index=index)
        reads(page, "estimate", res.params[term], 1e-3)
        assert board.locator("[data-name=title]").text_content().startswith(term)
        assert board.locator("option").nth(index).text_content().replace("\xa0", " ") == term
        assert board.locator("b, img, mjx-container, .MathJax").count() == 0

    enter(page, "b", "−0.357")  # as the picture prints it
    browsing.expect(board.locator("[data-name=b]")).to_have_text(
        "b = −0.357", timeout=1000 * PATIENCE
    )

    b = round(res.params[term] - 0.05, 2)
    box.fill(str(b))
    box.press("Enter")
    reads(page, "pivot", qsqr.pivot(res, term, b), 6e-5)
    naive = board.locator("[data-name=naive-pivot]").text_content()
    assert abs(float(naive) - qsqr.pivot(res, term, b)) > 0.01  # the adjustment is visible here

    handle = slider(page, "Value b").locator(".noUi-handle")
    handle.hover()
    spot = handle.bounding_box()
    page.mouse.down()
    page.mouse.move(spot["x"] + 45, spot["y"] + 8)
    page.mouse.up()
    browsing.expect(box).not_to_have_value(str(b), timeout=1000 * PATIENCE)
    moved = float(box.input_value())
    assert qsqr.pivot(res, term, moved) < qsqr.pivot(res, term, b) - 0.05
    reads(page, "pivot", qsqr.pivot(res, term, moved), 6e-5)
    reads(page, "p", res.summary(null=moved).p_value[term], 6e-4)

    enter(page, "Level", "30")
    board.get_by_role("alert").get_by_text("50% to 99.5%").wait_for()
    for typed, alpha in [("80", 0.2), ("98.75%", 0.0125)]:  # the second is between two steps
        enter(page, "Level", typed)
        for end in ("lower", "upper"):
            reads(page, end, res.summary(alpha=alpha).loc[term, end], 1e-3)


def use_the_playground(page):
    def check(signal, lam, holdout, samples):
        population, tables = Linear(200, 20, signal, signals=3, correlation=0.3), []
        for k in range(samples):
            rng = np.random.default_rng([0, k])
            X, y, *_ = population.sample(rng)
            res = qsqr.fit(X, y, lam=lam, holdout=holdout, seed=int(rng.integers(2**32)))
            tables.append(res.summary(0.1).assign(truth=population.target(res.terms)))
        rows = pd.concat(tables).drop("Intercept")
        reads(page, "selective-length", (rows.upper - rows.lower).median(), 6e-4)
        reads(page, "selective-intervals", len(rows), 0)
        covered = rows.truth.between(rows.lower, rows.upper)
        reads(page, "selective-coverage", 100 * covered.mean(), 0.06)

    check(0.3, 0.07, 0.33, 3)
    slider(page, "Penalty").locator(".noUi-handle").press("ArrowRight")
    check(0.3, 0.08, 0.33, 3)
    enter(page, "Signal", "0.1")
    enter(page, "Randomisation", "50%")
    check(0.1, 0.08, 0.5, 3)
    page.get_by_role("button", name="3 more samples").click()
    check(0.1, 0.08, 0.5, 6)


def use_the_sites_script(page):
    """On the parts of a Quarto page that it touches: a section's heading, and a search index."""
    page.set_content('<a class="sidebar-item-text" data-bs-toggle onclick="this.text += 1">0</a>')
    page.add_script_tag(path=Path(__file__).parents[1] / "tools/site/page.js")
    entries = [
        ("api/seeds.html", "Internals", "Seed", "seed seed seed"),
        ("method/noise.html", "The method", "Noise", "seed"),
        *[(f"reference.html#{k}", "Reference", "qsqr.run", "seed") for k in range(9)],
        ("reference.html#qsqr.fit", "Reference", "qsqr.fit", "seed seed"),
    ]
    found = [
        {"item": {"href": h, "crumbs": [c], "section": s, "text": t}} for h, c, s, t in entries
    ]
    ranked = page.evaluate(
        """found => {
            window.Fuse = class { search(query, { limit }) { return found.slice(0, limit); } };
            document.dispatchEvent(new Event("DOMContentLoaded"));
            return new Fuse().search("Seed", { limit: 6 }).map((result) => result.item.href);
        }""",
        found,
    )
    assert ranked[0] == "reference.html#qsqr.fit"
    assert ranked[4:] == ["method/noise.html", "api/seeds.html"]
    for key in ("Tab", "Enter", "Space"):
        page.keyboard.press(key)
    assert page.get_by_role("button").text_content() == "011"


def test_in_chromium(server, page, table, tmp_path):
    """One test, so that parallel workers do not each start a server and a browser."""
    write_the_notebook(table, tmp_path)
    use_the_sites_script(page)
    try:
        open_the_notebook(page, server())
        see_the_pictures_and_run(page)
        use_the_explorer(page, table)
        use_the_playground(page)
    finally:
        page.screenshot(path=tmp_path / "widgets.png", full_page=True)

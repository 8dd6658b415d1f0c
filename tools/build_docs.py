"""Build the site in _docs/ and check it: with Quarto if it is installed, otherwise with pandoc."""

import argparse
import html
import posixpath
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pypandoc
import yaml
from execnb.nbio import write_nb
from pages import markdown, prepare

ROOT = Path(__file__).resolve().parent.parent
ASSETS = Path(__file__).resolve().parent / "site"
# Pandoc's Markdown, brought close to what Jupyter shows.
DIALECT = "markdown+lists_without_preceding_blankline-citations-implicit_figures-fancy_lists"
NOTEBOOK_LINK = re.compile(r'(<a [^>]*?href="(?![a-z]+:)[^"#]*)\.ipynb(?=["#])')


def listed(entries: list) -> Iterator[str]:
    """The notebooks of a sidebar, in reading order."""
    for entry in entries:
        if isinstance(entry, str):
            yield entry
        else:
            yield from listed(entry["contents"]) if "section" in entry else [entry["href"]]


def address(name: str, origin: str = "") -> str:
    """The link to a notebook's page from the page of `origin`."""
    page = name.removesuffix(".ipynb") + ".html"
    return posixpath.relpath(page, posixpath.dirname(origin) or ".")


def sidebar(entries: list, titles: dict[str, str], here: str) -> str:
    items = []
    for entry in entries:
        names = list(listed([entry]))
        if isinstance(entry, dict) and "section" in entry:
            state = " open" if here in names or entry["section"] == "Tutorials" else ""
            inner = sidebar(entry["contents"], titles, here)
            summary = f"<summary>{html.escape(entry['section'])}</summary>"
            items.append(f"<details{state}>{summary}{inner}</details>")
        elif (name := names[0]) in titles:
            text = titles[name] if isinstance(entry, str) else html.escape(entry["text"])
            current = ' aria-current="page"' if name == here else ""
            items.append(f'<a href="{address(name, here)}"{current}>{text}</a>')
    return "<ul>" + "".join(f"<li>{item}</li>" for item in items) + "</ul>"


def neighbours(titles: dict[str, str], here: str) -> str:
    order = list(titles)
    steps = {"prev": order.index(here) - 1, "next": order.index(here) + 1}
    return "".join(
        f'<a rel="{rel}" href="{address(order[at], here)}">{titles[order[at]]}</a>'
        for rel, at in steps.items()
        if 0 <= at < len(order)
    )


def render_page(name: str, notebook, variables: dict[str, str], out: Path) -> list[str]:
    """Write one page and its pictures, and return pandoc's complaints."""
    page = out / address(name)
    page.parent.mkdir(parents=True, exist_ok=True)
    saved: list[str] = []

    def save(picture: bytes, suffix: str) -> str:
        saved.append(f"{page.stem}_{len(saved) + 1}{suffix}")
        page.with_name(saved[-1]).write_bytes(picture)
        return saved[-1]

    command = [pypandoc.get_pandoc_path(), "--from", DIALECT, "--to", "html5", "--mathml"]
    command += ["--template", ASSETS / "page.html", "--toc", "--toc-depth=2", "--columns=10000"]
    command += [f"--variable={key}:{value}" for key, value in variables.items()]
    source = notebook.cells[0].source + "\n\n" + markdown(notebook, save, site=True)
    done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise SystemExit(f"pandoc failed on {name}: {done.stderr}")
    page.write_text(NOTEBOOK_LINK.sub(r"\1.html", done.stdout), encoding="utf-8")
    return [f"{name}: {done.stderr.strip()}"] if done.stderr else []


def copy_resources(nbs: Path, target: Path) -> None:
    shutil.copytree(nbs, target, ignore=shutil.ignore_patterns("*.ipynb", ".*", "_*"))


def with_pandoc(root: Path, website: dict, notebooks: dict, out: Path) -> list[str]:
    copy_resources(root / "nbs", out)
    shutil.copy(ASSETS / "style.css", out)
    titles = {
        name: re.sub("`(.+?)`", r"<code>\1</code>", html.escape(notebook.front_["title"]))
        for name, notebook in notebooks.items()
    }
    problems = []
    for name, notebook in notebooks.items():
        variables = {
            "site": html.escape(website["title"]),
            "root": "../" * name.count("/") or "./",
            "sidebar": sidebar(website["sidebar"]["contents"], titles, name),
            "neighbours": neighbours(titles, name),
        }
        problems += render_page(name, notebook, variables, out)
    return problems


def with_quarto(root: Path, notebooks: dict, out: Path) -> None:
    # `nbdev_docs` would hide the exported cells and write its own README.md over ours.
    staging = root / "_proc"
    shutil.rmtree(staging, ignore_errors=True)
    copy_resources(root / "nbs", staging)
    shutil.copy(root / "_quarto.yml", staging)
    for name, notebook in notebooks.items():
        write_nb(notebook, staging / name)
    subprocess.run(["quarto", "render", "--no-execute"], cwd=staging, check=True)
    shutil.move(staging / "_docs", out)


class Page(HTMLParser):
    """The anchors of a page, and the addresses that it links to or loads."""

    def __init__(self, path: Path):
        super().__init__()
        self.anchors: set[str] = set()
        self.addresses: list[tuple[str, str]] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        for key, value in attrs:
            if key == "id" or (tag, key) == ("a", "name"):
                self.anchors.add(value)
            elif key in ("href", "src") and value is not None:
                self.addresses.append((tag, value))


def broken_links(out: Path) -> Iterator[str]:
    """Links, anchors and pictures that lead nowhere, and anything loaded from the network."""
    out = out.resolve()
    pages = {path: Page(path) for path in sorted(out.rglob("*.html"))}
    for path, page in pages.items():
        where = path.relative_to(out)
        for tag, link in dict.fromkeys(page.addresses):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                if tag != "a" and url.scheme != "data":
                    yield f"{where} loads {link} from the network"
                continue
            base = out if url.path.startswith("/") else path.parent
            target = (base / unquote(url.path).lstrip("/")).resolve() if url.path else path
            target = target / "index.html" if target.is_dir() else target
            if not (target.is_file() and target.is_relative_to(out)):
                yield f"{where} points to {link}, which is not in the site"
            elif (
                url.fragment
                and target in pages
                and unquote(url.fragment) not in pages[target].anchors
            ):
                yield f"{where} points to {link}, which has no such anchor"


def build(root: Path, out: Path) -> list[str]:
    """Build the site of the project at `root` afresh, and return what is wrong with it."""
    website = yaml.safe_load((root / "_quarto.yml").read_text(encoding="utf-8"))["website"]
    order = list(listed(website["sidebar"]["contents"]))
    found = (path.relative_to(root / "nbs") for path in (root / "nbs").rglob("*.ipynb"))
    present = sorted(p.as_posix() for p in found if not any(x[0] in "._" for x in p.parts))
    problems = [
        f"{name} is in _quarto.yml but not in nbs/" for name in order if name not in present
    ]
    problems += [f"{name} is not listed in _quarto.yml" for name in present if name not in order]
    names = [name for name in dict.fromkeys(order + present) if name in present]
    notebooks = {name: prepare(root / "nbs" / name) for name in names}
    shutil.rmtree(out, ignore_errors=True)
    if shutil.which("quarto"):
        with_quarto(root, notebooks, out)
    else:
        problems += with_pandoc(root, website, notebooks, out)
    return [*problems, *broken_links(out)]


def main(argv: list[str] | None = None, root: Path = ROOT) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strict", action="store_true", help="fail if anything is wrong")
    strict = parser.parse_args(argv).strict
    problems = build(root, root / "_docs")
    for problem in problems:
        print(problem, file=sys.stderr)
    if problems and strict:
        raise SystemExit(f"The site has {len(problems)} problem(s).")
    print(f"Built {len(list(root.glob('_docs/**/*.html')))} pages. Open _docs/index.html.")


if __name__ == "__main__":
    main()

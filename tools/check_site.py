"""What can be wrong with the site: its list of pages, its links and its mathematics."""

import re
from collections.abc import Iterator
from fnmatch import fnmatch
from html.parser import HTMLParser
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import yaml
from equations import notebooks

REMOTE_STYLE = re.compile(r"""(?:@import\s*|url\(\s*)["']?((?:https?:)?//[^"')\s]+)""")


def _listed(entry: Any) -> Iterator[str]:
    """The notebooks and patterns in a sidebar."""
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, dict):
        yield from _listed(entry.get("contents") or entry.get("auto") or entry["href"])
    else:
        for part in entry:
            yield from _listed(part)


def sidebar_problems(root: Path) -> Iterator[str]:
    """Pages that are listed but absent, or present but not listed."""
    config = yaml.safe_load((root / "_quarto.yml").read_text(encoding="utf-8"))
    listed = list(_listed(config["website"]["sidebar"]))
    present = [path.as_posix() for path in notebooks(root / "nbs")]
    for pattern in listed:
        if not any(fnmatch(name, pattern) for name in present):
            yield f"{pattern} is in _quarto.yml but not in nbs/"
    for name in present:
        if not any(fnmatch(name, pattern) for pattern in listed):
            yield f"{name} is not listed in _quarto.yml"


class Page(HTMLParser):
    """The anchors of a page, the addresses that it links to or loads, and its raw TeX."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = set()
        self.addresses: list[tuple[str, str]] = []
        self.tex: list[str] = []
        self._in_tex = False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        # pandoc leaves a formula that it cannot turn into MathML in a span of this class.
        self._in_tex = tag == "span" and "math" in (dict(attrs).get("class") or "").split()
        for key, value in attrs:
            if key == "id" or (tag, key) == ("a", "name"):
                self.anchors.add(value)
            elif key in ("href", "src") and value is not None:
                self.addresses.append((tag, value))

    def handle_data(self, data: str) -> None:
        if self._in_tex:
            self.tex.append(data)
        elif self.lasttag == "style":
            self.addresses += [("style", link) for link in REMOTE_STYLE.findall(data)]
        self._in_tex = False


def _link_problems(out: Path, path: Path, pages: dict[Path, Page]) -> Iterator[str]:
    for tag, link in dict.fromkeys(pages[path].addresses):
        url = urlsplit(link)
        if url.scheme or url.netloc:
            if tag != "a" and url.scheme != "data":
                yield f"loads {link} from the network"
            continue
        base = out if url.path.startswith("/") else path.parent
        target = (base / unquote(url.path).lstrip("/")).resolve() if url.path else path
        target = target / "index.html" if target.is_dir() else target
        if not (target.is_file() and target.is_relative_to(out)):
            yield f"points to {link}, which is not in the site"
        elif (
            url.fragment and target in pages and unquote(url.fragment) not in pages[target].anchors
        ):
            yield f"points to {link}, which has no such anchor"


def page_problems(out: Path) -> Iterator[str]:
    """Links and pictures that lead nowhere, raw TeX, and anything loaded from the network."""
    out = out.resolve()
    pages = {path: Page(path) for path in sorted(out.rglob("*.html"))}
    for path, page in pages.items():
        raw = (f"shows the formula {tex} as TeX" for tex in page.tex)
        for problem in (*_link_problems(out, path, pages), *raw):
            yield f"{path.relative_to(out)} {problem}"
    for path in sorted(out.rglob("*.css")):
        for link in REMOTE_STYLE.findall(path.read_text(encoding="utf-8")):
            yield f"{path.relative_to(out)} loads {link} from the network"

"""Make each mention of a numbered equation, such as (4.7), a link to it."""

import json
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from execnb.nbio import NbCell
from nbdev.process import Processor

NBS = Path(__file__).resolve().parent.parent / "nbs"
LABEL = r"\d+\.\d+[a-z]?"
CODE = r"(?P<ticks>`+).*?(?P=ticks)"
# After a number, as in "89% (1.2)", or a function's name, the brackets hold a value.
MENTION = rf"(?<![\w\]])(?<![\d%] )\((?P<label>{LABEL})\)"
LINKED = rf"\[\((?P<linked>{LABEL})\)\]\((?P<page>[^)#]*)[^)]*\)"
LEFT_ALONE = rf"\\\$|{CODE}|\$\$.*?\$\$|\$[^$\n]+\$|\[[^][]*\]\([^)]*\)|^#+ [^\n]*"
IN_MARKDOWN = re.compile(f"{LINKED}|{LEFT_ALONE}|{MENTION}", re.DOTALL | re.MULTILINE)
COMMENT = re.compile('<span class="co">[^<]*</span>')  # docstrings too


def _prose(path: Path) -> Iterator[str]:
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def notebooks(nbs: Path) -> list[Path]:
    found = (path.relative_to(nbs) for path in nbs.rglob("*.ipynb"))
    return sorted(path for path in found if not any(part[0] in "._" for part in path.parts))


@cache
def homes(nbs: Path) -> dict[str, list[Path]]:
    """For each label, the notebooks in which an equation has it."""
    found: dict[str, list[Path]] = {}
    for page in notebooks(nbs):
        for text in _prose(nbs / page):
            shown = re.sub(CODE, "", text, flags=re.DOTALL)
            for label in re.findall(rf"\\tag\s*\{{({LABEL})\}}", shown):
                found.setdefault(label, []).append(page)
    return found


def _address(label: str, page: Path, nbs: Path, suffix: str) -> str | None:
    """From a page to an equation, whose anchor site/layout.lua writes."""
    if label not in homes(nbs):
        return None
    home = homes(nbs)[label][0]
    path = Path(os.path.relpath(home, page.parent)).with_suffix(suffix).as_posix()
    return f"{path * (home != page)}#equation-{label}"


def link_prose(text: str, page: Path, nbs: Path = NBS) -> str:
    def link(found: re.Match[str]) -> str:
        label = found["label"] or found["linked"]
        address = label and _address(label, page, nbs, ".ipynb")
        return f"[({label})]({address})" if address else found[0]

    return IN_MARKDOWN.sub(link, text)


def link_comments(html: str, page: Path, nbs: Path = NBS) -> str:
    """Code is highlighted when a page is rendered, so its comments are linked afterwards."""

    def link(found: re.Match[str]) -> str:
        address = _address(found["label"], page, nbs, ".html")
        return f'<a class="to-equation" href="{address}">{found[0]}</a>' if address else found[0]

    return COMMENT.sub(lambda comment: re.sub(MENTION, link, comment[0]), html)


class Links(Processor):
    def cell(self, cell: NbCell) -> None:
        if cell.cell_type == "markdown" and cell.source and "path_" in self.nb:
            page = Path(self.nb.path_).resolve().relative_to(NBS)
            cell.source = link_prose(cell.source, page)


def equation_problems(nbs: Path = NBS) -> Iterator[str]:
    """Labels that are used twice, and written links that in Jupyter would open the wrong page."""
    for label, pages in homes(nbs).items():
        if len(pages) > 1:
            yield f"({label}) labels equations in {' and '.join(map(Path.as_posix, pages))}"
    for page in notebooks(nbs):
        found = (one for text in _prose(nbs / page) for one in IN_MARKDOWN.finditer(text))
        for label, written in (one.group("linked", "page") for one in found if one["linked"]):
            target = Path(os.path.normpath(page.parent / (written or page.name)))
            if target not in homes(nbs).get(label, ()):
                yield f"{page.as_posix()} looks for ({label}) in {written}, where it is not"

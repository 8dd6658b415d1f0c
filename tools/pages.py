"""nbdev processors that turn a notebook into a page. `procs` in settings.ini names them."""

import ast
import json
import re
from collections.abc import Iterator

import yaml
from execnb.nbio import NbCell, mk_cell
from nbdev.process import Processor

WIDGET = "application/vnd.jupyter.widget-view+json"
PICTURES = {"image/png": ".png", "image/jpeg": ".jpg", "image/svg+xml": ".svg"}
HEADING = re.compile(r"\s*# +(.+)\n*((?:> .*\n?)*)")


def fenced(text: str, info: str) -> str:
    """A code block that nothing in the text can close."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{info}\n{text.rstrip()}\n{fence}"


class Title(Processor):
    """Make front matter of the title and description. nbdev's own drops the rest of their cell."""

    def begin(self) -> None:
        cells = self.nb.cells
        heading = HEADING.match(cells[0].source) if cells else None
        if heading is None or cells[0].cell_type != "markdown":
            raise ValueError(
                f"{self.nb.path_} must open with a Markdown cell that starts '# Title'."
            )
        cells[0].source = cells[0].source[heading.end() :].strip("\n") or None
        description = " ".join(line[2:] for line in heading[2].splitlines())
        self.nb.front_ = {"title": heading[1].strip(), "description": description}
        cells.insert(0, mk_cell(f"---\n{yaml.safe_dump(self.nb.front_)}---", "raw"))


class Exports(Processor):
    """Label the exported cells with their file, and fold away a module's imports."""

    module = ""

    def cell(self, cell: NbCell) -> None:
        if cell.cell_type != "code":
            return
        if "default_exp" in cell.directives_:
            self.module, cell.source = cell.directives_["default_exp"][0], None
        elif self.module and _only_imports(cell):
            summary = "Imports" if "export" in cell.directives_ else "Imports for the examples"
            cell.source = f"#| code-fold: true\n#| code-summary: {summary}\n{cell.source}"
        elif self.module and "export" in cell.directives_:
            target = (cell.directives_["export"] or [self.module])[0].replace(".", "/")
            cell.source = f"#| filename: qsqr/{target}.py\n{cell.source}"


def _only_imports(cell: NbCell) -> bool:
    statements = cell.parsed_() or []
    return bool(statements) and all(isinstance(s, ast.Import | ast.ImportFrom) for s in statements)


def _captions(node: ast.AST) -> Iterator[tuple[str, str]]:
    """The fixed words in some plotting code, each with the keyword or method that takes it."""
    for call in (part for part in ast.walk(node) if isinstance(part, ast.Call)):
        method = re.sub("^(set_|sup)", "", getattr(call.func, "attr", ""))
        given = [(method, first) for first in call.args[:1]]
        for role, value in given + [(keyword.arg, keyword.value) for keyword in call.keywords]:
            if role and isinstance(value, ast.Constant) and isinstance(value.value, str):
                yield role, " ".join(re.sub(r"[$\\{}]", " ", value.value).split())


class AltText(Processor):
    """Describe a figure that has no `#| fig-alt:` by its section and the labels in its code."""

    heading = ""

    def begin(self) -> None:
        self.heading = self.nb.front_["title"]

    def cell(self, cell: NbCell) -> None:
        if cell.cell_type == "markdown":
            self.heading = [self.heading, *re.findall("(?m)^##+ +(.+)", cell.source or "")][-1]
        drawn = any(PICTURES.keys() & out.get("data", {}).keys() for out in cell.get("outputs", []))
        if drawn and cell.source and not re.search(r"(?m)^#\| *fig-alt:", cell.source):
            cell.source = f"#| fig-alt: {json.dumps(self._describe(cell))}\n{cell.source}"

    def _describe(self, cell: NbCell) -> str:
        captions = dict.fromkeys(c for part in cell.parsed_() or [] for c in _captions(part))
        roles = {"title": "Title", "ylabel": "Vertical axis", "xlabel": "Horizontal axis"}
        sentences = [f"Figure for “{self.heading}”"]
        for role, name in (roles | {"label": "Legend"}).items():
            if found := [words for kind, words in captions if kind == role and words]:
                sentences.append(f"{name}: {'; '.join(found)}")
        return ". ".join(sentences).replace('"', "'") + "."


def offline_outputs(cell: NbCell) -> None:
    """Leave no widget or HTML output, for which Quarto would load scripts from the network."""
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        widget, html = data.pop(WIDGET, None), data.pop("text/html", None)
        if data.keys() & PICTURES.keys():
            continue
        if html:
            data["text/markdown"] = [fenced(f'<div class="rich">{"".join(html)}</div>', "{=html}")]
        elif widget:
            data["text/markdown"] = ["*Run this notebook to see the widget.*"]

"""Notebooks as readers see them: what the site and the README have in common."""

import ast
import base64
import contextlib
import re
from collections.abc import Callable
from pathlib import Path

import yaml
from execnb.nbio import mk_cell
from execnb.shell import CaptureShell
from nbdev.process import NBProcessor
from nbdev.processors import hide_, hide_line

WIDGET = "application/vnd.jupyter.widget-view+json"
PICTURES = {"image/png": ".png", "image/jpeg": ".jpg", "image/svg+xml": ".svg"}
HEADING = re.compile(r"\s*# +(.+)\n*((?:> .*\n?)*)")
OPTION = re.compile(r"(?m)^#\| ([\w-]+: .*)\n?")
COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def prepare(path: Path):
    """A notebook after nbdev's processing, with its title as front matter.

    Unlike nbdev's defaults, exported cells stay on the page, since they are the derivation.
    Outputs are the stored ones, except in cells marked `#| exec_doc`, which are run again.
    """
    processor = NBProcessor(path, procs=[hide_line, hide_])
    notebook = processor.nb
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    module = next((cell.directives_["default_exp"][0] for cell in code if _names(cell)), None)
    if live := [cell for cell in code if "exec_doc" in cell.directives_]:
        _execute(live, path)
    for cell in code:
        if module and _only_imports(cell):
            cell.source = f"#| code-fold: true\n#| code-summary: Imports\n{cell.source}"
        elif module and cell.directives_.keys() & {"export", "exports", "exporti"}:
            target = (cell.directives_.get("export") or [module])[0].replace(".", "/")
            cell.source = f"#| filename: qsqr/{target}.py\n{cell.source}"
        _freeze_widgets(cell)
    processor.process()
    notebook.cells = [cell for cell in notebook.cells if cell.source.strip() and not _names(cell)]

    heading = HEADING.match(notebook.cells[0].source) if notebook.cells else None
    if heading is None or notebook.cells[0].cell_type != "markdown":
        raise SystemExit(f"{path} must open with a Markdown cell that starts '# Title'.")
    notebook.cells[0].source = notebook.cells[0].source[heading.end() :]
    description = " ".join(line[2:] for line in heading[2].splitlines())
    notebook.front_ = {"title": heading[1].strip(), "description": description}
    notebook.cells.insert(0, mk_cell(f"---\n{yaml.safe_dump(notebook.front_)}---", "raw"))
    return notebook


def _names(cell) -> bool:
    """Whether this is the cell that names the notebook's module."""
    return "default_exp" in cell.directives_


def _only_imports(cell) -> bool:
    statements = cell.parsed_() or []
    return bool(statements) and all(isinstance(s, ast.Import | ast.ImportFrom) for s in statements)


def _execute(cells, path: Path) -> None:
    shell = CaptureShell()
    with contextlib.chdir(path.parent):
        for cell in cells:
            cell.outputs = []
            shell.cell(cell)
            if shell.exc:
                raise SystemExit(f"A cell of {path} failed: {shell.exc!r}")


def _freeze_widgets(cell) -> None:
    """A page has no kernel, so a widget gives way to the picture stored beside it."""
    bundles = [output.get("data", {}) for output in cell.outputs]
    pictured = any(bundle.keys() & PICTURES.keys() for bundle in bundles)
    for bundle in bundles:
        if bundle.pop(WIDGET, None) is not None:
            bundle.pop("text/plain", None)
            bundle.pop("text/html", None)
            if not pictured:
                bundle["text/markdown"] = "*Run this notebook to see the widget.*"
    cell.outputs = [output for output in cell.outputs if output.get("data", True)]


def fenced(text: str, info: str) -> str:
    """A code block that nothing in the text can close."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{info}\n{text.rstrip()}\n{fence}"


def _output(output, alt: str, save: Callable[[bytes, str], str], site: bool) -> str:
    data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
    for kind, suffix in PICTURES.items():
        if kind in data:
            picture = data[kind].encode() if suffix == ".svg" else base64.b64decode(data[kind])
            return f"![{alt}]({save(picture, suffix)})"
    if "text/markdown" in data:
        return data["text/markdown"]
    if site and "text/html" in data:
        return fenced(f'<div class="rich">{data["text/html"]}</div>', "{=html}")
    if "text/latex" in data:
        return data["text/latex"]
    text = "".join(output.get("text", "")) or data.get("text/plain", "")
    if output["output_type"] == "error":
        text = f"{output['ename']}: {output['evalue']}"
    return fenced(COLOUR.sub("", text), "output" if site else "text") if text.strip() else ""


def _source(code: str, options: dict, site: bool) -> str:
    block = fenced(code, "python")
    if options.get("code-fold") is True:
        summary = options.get("code-summary", "Code")
        return f"<details>\n<summary>{summary}</summary>\n\n{block}\n\n</details>"
    if site and "filename" in options:
        return f'::: {{.exported data-file="{options["filename"]}"}}\n{block}\n:::'
    return block


def markdown(notebook, save: Callable[[bytes, str], str], site: bool) -> str:
    """The body of a prepared notebook, for pandoc (`site`) or for GitHub.

    `save` stores a picture, given its bytes and suffix, and returns the link to it.
    """
    blocks = []
    for cell in notebook.cells[1:]:
        if cell.cell_type != "code":
            blocks.append(cell.source.strip("\n"))
            continue
        options = yaml.safe_load("\n".join(OPTION.findall(cell.source))) or {}
        if options.get("include") is False:
            continue
        if options.get("echo") is not False:
            blocks.append(_source(OPTION.sub("", cell.source), options, site))
        if options.get("output") is not False:
            alt = options.get("fig-alt", "The figure that the code draws")
            blocks += [_output(output, alt, save, site) for output in cell.outputs]
    return "\n\n".join(filter(None, blocks)) + "\n"

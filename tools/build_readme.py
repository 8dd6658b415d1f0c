"""Write README.md and its pictures from nbs/index.ipynb."""

import posixpath
import re
from pathlib import Path

from pages import markdown, prepare

ROOT = Path(__file__).resolve().parent.parent
NOTICE = "<!-- Written by `make readme` from nbs/index.ipynb. Edit that notebook. -->"
# Code comes first, so that nothing inside it is taken for a link.
CODE_OR_LINK = re.compile(r"(`+).*?\1|(?<=\]\()(?![a-z]+:|[#/])([^)\s]+)", re.DOTALL)


def readme(root: Path) -> dict[Path, bytes]:
    """The files that make up the README, and what each should hold."""
    files: dict[Path, bytes] = {}

    def save(picture: bytes, suffix: str) -> str:
        name = f"images/readme_{len(files) + 1}{suffix}"
        files[root / name] = picture
        return f"../{name}"

    def from_root(found: re.Match[str]) -> str:
        return found[0] if found[1] else posixpath.normpath(f"nbs/{found[2]}")

    notebook = prepare(root / "nbs" / "index.ipynb")
    body = markdown(notebook, save, site=False)
    parts = [NOTICE, f"# {notebook.front_['title']}", notebook.front_["description"], body]
    text = CODE_OR_LINK.sub(from_root, "\n\n".join(filter(None, parts)))
    return files | {root / "README.md": text.encode()}


def write(root: Path) -> None:
    files = readme(root)
    for old in root.glob("images/readme_*"):
        old.unlink()
    for path, content in files.items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)


if __name__ == "__main__":
    write(ROOT)

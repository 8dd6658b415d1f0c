"""Build the site in _docs/ with nbdev and Quarto, and check it."""

import contextlib
import shutil
import subprocess
from pathlib import Path

from check_site import page_problems, sidebar_problems
from equations import equation_problems
from finish import finish
from nbdev.serve import proc_nbs

TOOLS = Path(__file__).resolve().parent
ROOT = TOOLS.parent
NO_QUARTO = """\
The site needs Quarto, and neither `quarto` nor `micromamba` is on the PATH.
Install Quarto (https://quarto.org/docs/get-started/), or install micromamba and
`make docs` will fetch Quarto from conda-forge. The notebooks in nbs/ are the same pages."""


def quarto(prefix: Path) -> list[str]:
    """The command for the Quarto on the PATH, or else for one that is installed in `prefix`."""
    if shutil.which("quarto"):
        return ["quarto"]
    if not shutil.which("micromamba"):
        raise SystemExit(NO_QUARTO)
    # conda-forge's Quarto finds its parts only in an activated environment.
    command = ["micromamba", "run", "--prefix", str(prefix), "quarto"]
    if not (ready := prefix / ".ready").exists():
        print(f"Installing Quarto from conda-forge in {prefix.name}/.", flush=True)
        shutil.rmtree(prefix, ignore_errors=True)
        create = ["micromamba", "create", "--yes", "--quiet", "--prefix", str(prefix)]
        subprocess.run(
            [*create, "--override-channels", "-c", "conda-forge", "quarto=1.9"], check=True
        )
        ready.touch()
    return command


def stage() -> Path:
    """Write the processed notebooks, and the site's own files, to _proc/."""
    # The command `nbdev_proc_nbs` does the same, but first tries to install Quarto as root.
    with contextlib.chdir(ROOT):
        staging: Path = proc_nbs(force=True, n_workers=0)
    shutil.copytree(TOOLS / "site", staging / "site")
    return staging


def main() -> None:
    command, staging, out = quarto(ROOT / ".venv-quarto"), stage(), ROOT / "_docs"
    subprocess.run([*command, "render", "--no-execute"], cwd=staging, check=True)
    shutil.rmtree(out, ignore_errors=True)
    shutil.move(staging / "_docs", out)
    finish(out)
    if problems := [*sidebar_problems(ROOT), *equation_problems(), *page_problems(out)]:
        raise SystemExit("\n".join([*problems, f"The site has {len(problems)} problem(s)."]))
    print(f"Built {len(list(out.rglob('*.html')))} pages in _docs/. Read them with `make serve`.")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        raise SystemExit(str(error)) from None

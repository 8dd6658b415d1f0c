"""Fail unless qsqr/ and the README are what the notebooks give. Changes nothing in the checkout."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from build_readme import readme

ROOT = Path(__file__).resolve().parent.parent


def modules(root: Path) -> dict[Path, str]:
    found = (path for path in (root / "qsqr").rglob("*.py") if path.name != "_modidx.py")
    return {path.relative_to(root): path.read_text(encoding="utf-8") for path in found}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copytree(ROOT / "nbs", copy / "nbs")
        shutil.copy(ROOT / "settings.ini", copy)
        by_hand = [ROOT / "qsqr" / "__main__.py", *(ROOT / "qsqr").rglob("__init__.py")]
        for path in by_hand:
            target = copy / path.relative_to(ROOT)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)
        subprocess.run([Path(sys.executable).with_name("nbdev_export")], cwd=copy, check=True)
        exported, present = modules(copy), modules(ROOT)
    stale = sorted(str(p) for p in exported | present if exported.get(p) != present.get(p))
    if stale:
        sys.exit(f"Out of sync with nbs/: {', '.join(stale)}. Run `make export`; delete orphans.")
    if any(not p.exists() or p.read_bytes() != text for p, text in readme(ROOT).items()):
        sys.exit("README.md is behind nbs/index.ipynb. Run `make readme`.")
    print(f"{len(present)} modules and the README match their notebooks.")


if __name__ == "__main__":
    main()

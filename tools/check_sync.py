"""Fail unless the package's modules are exactly what the notebooks export.

The export goes into an empty tree, since exporting in place would not notice a module whose
notebook is gone.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "pemultinom_nb"


def modules(root: Path) -> dict[str, str]:
    return {
        path.relative_to(root).as_posix(): path.read_text(encoding="utf-8")
        for path in (root / PACKAGE).rglob("*.py")
        if ".ipynb_checkpoints" not in path.parts
    }


def exported_modules(root: Path) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder)
        shutil.copytree(root / "nbs", clean / "nbs")
        for name in ("pyproject.toml", "settings.ini"):
            shutil.copy(root / name, clean)
        subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=clean, check=True)
        return modules(clean)


def differences(found: dict[str, str], expected: dict[str, str]) -> list[str]:
    problems = []
    for name in sorted(found | expected):
        if name not in expected:
            problems.append(f"{name}: no notebook exports it; delete it")
        elif found.get(name) != expected[name]:
            problems.append(f"{name}: not what the notebooks export; run `make export`")
    return problems


if __name__ == "__main__":
    found = modules(ROOT)
    if problems := differences(found, exported_modules(ROOT)):
        sys.exit("\n".join(problems))
    print(f"All {len(found)} modules match the notebooks.")

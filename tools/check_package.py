"""Build the sdist and the wheel, then use the package as a user would.

In a new environment outside the checkout, the README's Python example and the command line run
twice: installed from the wheel, and from the repository's git URL (so from the last commit).
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import venv
import zipfile
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEVELOPMENT_ONLY = {"nbdev", "fastcore", "execnb", "ipython", "jupyter-core", "jupyterlab"}
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {
    "MPLBACKEND": "agg",
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
}


def run(*command: str | Path, cwd: Path) -> str:
    "The command's output. A failure shows it and ends the check."
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"Failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def build(folder: Path) -> Path:
    "Build the sdist, and from it the wheel, which must hold every file of the package."
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    tracked = run("git", "ls-files", "pemultinom_nb", cwd=ROOT).splitlines()
    with zipfile.ZipFile(wheel) as archive:
        if missing := set(tracked) - set(archive.namelist()):
            sys.exit(f"The wheel lacks {sorted(missing)}.")
    return wheel


def lower_bounds() -> list[str]:
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    return settings["package"]["requirements"].replace(">=", "==").split()


def use(scripts: Path, folder: Path) -> None:
    "Run the README's example and the command line in `folder`."
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = "\n".join(re.findall(r"^```python\n(.*?)^```", readme, flags=re.S | re.M))
    folder.mkdir()
    (folder / "example.py").write_text(example, encoding="utf-8")
    printed = run(scripts / "python", "example.py", cwd=folder)
    if "tau" not in printed:
        sys.exit(f"The README's example did not find the protein tau:\n{printed}")
    flags = ("--formula", "bs(tau, df=4) + .", "--out", "report")
    run(scripts / "pemultinom-nb", "--example", "alzheimer", *flags, cwd=folder)
    rows = "import pemultinom_nb as p; p.load_alzheimer()[0].to_csv('new.csv', index=False)"
    run(scripts / "python", "-c", rows, cwd=folder)
    run(scripts / "pemultinom-nb", "new.csv", "--model", "report", "--out", "scored", cwd=folder)
    saved = ("forest.png", "report.html", "results.csv", "manuscript_table.tex")
    for name in ("forest.png", "scored/predictions.csv", *(f"report/{name}" for name in saved)):
        if not (folder / name).is_file():
            sys.exit(f"{name} was not written.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--lowest", action="store_true", help="install the lower bounds in settings.ini"
    )
    pins = lower_bounds() if parser.parse_args().lowest else []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wheel = build(folder)
        print(f"Built the sdist and {wheel.name}.", flush=True)
        venv.create(folder / "env", with_pip=True)
        scripts = folder / "env" / "bin"
        for label, source in (("wheel", wheel), ("git URL", f"git+{ROOT.as_uri()}")):
            run(scripts / "pip", "install", source, *pins, cwd=folder)
            listing = run(scripts / "pip", "list", "--format=freeze", cwd=folder)
            installed = set(re.findall(r"^[^=]+", listing.lower().replace("_", "-"), flags=re.M))
            if unwanted := installed & DEVELOPMENT_ONLY:
                sys.exit(f"Installing the package brought in {sorted(unwanted)}.")
            use(scripts, folder / label)
            print(f"From the {label}, the README's example and the command line run.", flush=True)
            run(scripts / "pip", "uninstall", "--yes", "pemultinom_nb", cwd=folder)


if __name__ == "__main__":
    main()

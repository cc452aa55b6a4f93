"""Build the sdist and the wheel, then use the package as a user would.

In a new environment outside the checkout, the README's Python example and the command line run
from the wheel. An installation from the repository's git URL must then bring every committed file.

--lowest and --newest leave out the git URL. The first takes the lower bounds of the
requirements and of the extras, and uses each extra. The second takes the newest Python that
conda-forge has, and fails on any deprecation warning.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from configparser import ConfigParser
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEVELOPMENT_ONLY = {"nbdev", "fastcore", "execnb", "ipython", "jupyter-core", "jupyterlab"}
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {
    "MPLBACKEND": "agg",
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
}

# Only the modules that get imported are then compiled to bytecode, which is quicker.
INSTALL = ("install", "--no-compile")
# scikit-learn and pandas announce their deprecations as FutureWarning.
DEPRECATIONS = "error::DeprecationWarning,error::PendingDeprecationWarning,error::FutureWarning"


def run(*command: str | Path, cwd: Path, strict: bool = False) -> str:
    "The command's output. A failure, or if `strict` a deprecation, shows it and ends the check."
    environment = ENVIRONMENT | ({"PYTHONWARNINGS": DEPRECATIONS} if strict else {})
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    # A warning that the package collects and passes on is printed, whatever the filters say.
    if done.returncode or (strict and "deprecat" in done.stderr.lower()):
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


def requirements(extras: bool = False) -> list[str]:
    "What settings.ini requires, or with `extras` the libraries of the users' extras."
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    optional = [value for name, value in settings["extras"].items() if name != "dev"]
    return " ".join(optional if extras else [settings["package"]["requirements"]]).split()


def oldest(libraries: list[str]) -> list[str]:
    return [library.replace(">=", "==") for library in libraries]


def newest_python(prefix: Path) -> None:
    "Make an environment with the newest Python that conda-forge has."
    manager = shutil.which("micromamba") or shutil.which("conda")
    if manager is None:
        sys.exit("--newest needs micromamba or conda on PATH.")
    source = ("--override-channels", "--channel", "conda-forge")
    run(manager, "create", "--yes", "--prefix", prefix, *source, "python", "pip", cwd=prefix.parent)


def install_wheels_only(pip: Path, wheel: Path) -> None:
    "cvxpy gets wheels for a new Python late. The default method does not need it."
    install = (pip, *INSTALL, "--only-binary", ":all:")
    if subprocess.run([*install, wheel], env=ENVIRONMENT, capture_output=True).returncode:
        others = [each for each in requirements() if not each.startswith("cvxpy")]
        run(*install, *others, cwd=wheel.parent)
        run(*install, "--no-deps", wheel, cwd=wheel.parent)
        print("cvxpy has no wheel for this Python, and is left out.", flush=True)


def use(scripts: Path, folder: Path, strict: bool) -> None:
    "Run the README's example and the command line in `folder`."
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = "\n".join(re.findall(r"^```python\n(.*?)^```", readme, flags=re.S | re.M))
    folder.mkdir()
    python, command = (
        partial(run, scripts / name, cwd=folder, strict=strict)
        for name in ("python", "pemultinom-nb")
    )
    (folder / "example.py").write_text(example, encoding="utf-8")
    printed = python("example.py")
    if "tau" not in printed:
        sys.exit(f"The README's example did not find the protein tau:\n{printed}")
    flags = ("--formula", "bs(tau, df=4) + .", "--effects", "--out", "report")
    command("--example", "alzheimer", *flags)
    rows = "import pemultinom_nb as p; p.load_alzheimer()[0].to_csv('new.csv', index=False)"
    python("-c", rows)
    command("new.csv", "--model", "report", "--out", "scored")
    saved = ("forest.png", "report.html", "results.csv", "manuscript_table.tex")
    for name in ("forest.png", "scored/predictions.csv", *(f"report/{name}" for name in saved)):
        if not (folder / name).is_file():
            sys.exit(f"{name} was not written.")


def install_from_git(scripts: Path, folder: Path) -> None:
    "Replace the package by that of the last commit, whose files must all arrive."
    pip = partial(run, scripts / "pip", cwd=folder)
    pip(*INSTALL, "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    committed = run("git", "ls-tree", "-r", "--name-only", "HEAD", "pemultinom_nb", cwd=ROOT)
    if missing := set(committed.split()) - set(pip("show", "--files", "pemultinom_nb").split()):
        sys.exit(f"An installation from the git URL lacks {sorted(missing)}.")
    run(scripts / "pemultinom-nb", "--help", cwd=folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    versions = parser.add_mutually_exclusive_group()
    versions.add_argument("--lowest", action="store_true", help="the lower bounds in settings.ini")
    versions.add_argument("--newest", action="store_true", help="conda-forge's newest Python")
    options = parser.parse_args()
    pins = oldest(requirements()) if options.lowest else []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wheel = build(folder)
        print(f"Built the sdist and {wheel.name}.", flush=True)
        if options.newest:
            newest_python(folder / "env")
        else:
            venv.create(folder / "env", with_pip=True)
        scripts = folder / "env" / "bin"
        print(run(scripts / "python", "--version", cwd=folder), end="", flush=True)
        pip = partial(run, scripts / "pip", cwd=folder)
        if options.newest:
            install_wheels_only(scripts / "pip", wheel)
        else:
            pip(*INSTALL, wheel, *pins)
        listing = pip("list", "--format=freeze").lower().replace("_", "-")
        if unwanted := set(re.findall(r"^[^=]+", listing, flags=re.M)) & DEVELOPMENT_ONLY:
            sys.exit(f"Installing the package brought in {sorted(unwanted)}.")
        use(scripts, folder / "work", strict=options.newest)
        print("From the wheel, the README's example and the command line run.", flush=True)
        if options.lowest:  # The extras come second, since one may need a newer requirement
            pip(*INSTALL, *oldest(requirements(extras=True)))
            print(run(scripts / "python", ROOT / "tools/use_extras.py", cwd=folder), end="")
        elif not options.newest:
            install_from_git(scripts, folder)
            print("The git URL installs every file, and the command starts.")


if __name__ == "__main__":
    main()

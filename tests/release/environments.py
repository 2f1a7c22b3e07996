"""Run the core path at an end of the supported versions: `make lowest` and `make newest` call this.

    python -m tests.release.environments lowest|newest [arguments for pytest, in place of the core path]

The environment is built afresh in build/, and stays there so that a failure can be looked into.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

CHECKOUT = Path(__file__).parents[2]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
UV = [sys.executable, "-m", "uv", "--no-python-downloads"]

CORE_PATH = [
    # The library, and what it takes from pandas, polars, scikit-learn, joblib, numba and Plotly.
    "tests/release/check_answers.py",
    "tests/core/test_column_types.py",
    "tests/core/test_dask.py",
    "tests/core/test_kernel_cache.py",
    "tests/core/test_diagnostics.py::test_plots_draw_the_diagnostics",
    "tests/core/test_sklearn.py::test_it_ends_a_pipeline",
    # Every format's reader.
    "tests/files/test_code_pages.py",
    "tests/files/test_forms.py",
    "tests/files/test_parquet.py",
    "tests/files/test_sheet_layout.py",
    "tests/files/test_statistical.py::test_every_format_gives_the_table_under_the_tightest_limits",
    # The service, on both databases, and what earlier releases wrote.
    "tests/release/check_serve.py",
    "tests/service/test_histories.py::test_erasure_leaves_the_id_in_no_table",
    "tests/service/test_releases.py",
    "tests/service/test_uploads.py::test_a_file_gives_the_model_of_the_records",
]


def main(end, *pytest_arguments):
    folder = CHECKOUT / "build" / end
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    log = Log(end)

    if end == "lowest":
        minors, pins = declared_minors(), lowest_pins()
    else:
        check_that_the_pins_install_on_each_python(log)
        minors, pins = installable_minors(log)[::-1], []
    python, origin = find_python(minors, folder / "python", log)
    version = subprocess.check_output([python, "--version"], text=True).strip()
    subject = f"{version} ({origin}) with the {end} dependencies"
    log.say(f"Testing {subject}.")

    environment = folder / "environment"
    install = [*UV, "pip", "install", "--python", environment, "--only-binary", ":all:"]
    pytest = [environment / "bin" / "pytest", "-q", "-o", f"cache_dir={folder / 'pytest'}"]
    caches = {
        # Kernels that another numba compiled must not replace those in the checkout's __pycache__.
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
        # uv installs no bytecode. Were none kept, each process would compile all that it imports.
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    passed = (
        log.run([*UV, "venv", "--quiet", "--python", python, environment])
        and log.run([*install, "--editable", ".[core-path]", *pins])
        and log.run([*pytest, *(pytest_arguments or CORE_PATH)], **caches)
    )
    log.say(f"{'Passed' if passed else 'FAILED'}: {subject}.")
    sys.exit(0 if passed else 1)


def lowest_pins():
    """`name==version` for each lower bound.

    uv's `--resolution lowest-direct` would silently pass over a bound that cannot be installed.
    """
    pins = []
    for requirement in map(Requirement, PROJECT["dependencies"]):
        bounds = [each.version for each in requirement.specifier if each.operator in (">=", "==", "~=")]
        if not bounds:
            sys.exit(f"pyproject.toml gives {requirement.name} no lower bound. Add one with >=.")
        marker = f"; {requirement.marker}" if requirement.marker else ""
        pins.append(f"{requirement.name}=={bounds[0]}{marker}")
    return pins


def declared_minors():
    """The N of each Python 3.N in the classifiers, oldest first."""
    prefix = "Programming Language :: Python :: 3."
    return sorted(
        int(each.removeprefix(prefix)) for each in PROJECT["classifiers"] if each.startswith(prefix)
    )


def installable_minors(log):
    """The declared Pythons, and any later ones for which every dependency has a wheel by now."""
    minors = declared_minors()
    while not (obstacle := why_not_installable(minors[-1] + 1, "--extra", "core-path")):
        minors.append(minors[-1] + 1)
    log.say(f"Python 3.{minors[-1] + 1} is left out, as the dependencies cannot be installed on it:")
    log.say(obstacle)
    return minors


def check_that_the_pins_install_on_each_python(log):
    """`make test` installs constraints.txt on whichever of them a machine has."""
    # lifelines needs autograd-gamma, which has no wheel. It is plain Python, so it builds anywhere.
    options = ["--extra", "test", "--constraint", "constraints.txt", "--no-binary", "autograd-gamma"]
    for minor in declared_minors():
        if obstacle := why_not_installable(minor, *options):
            log.say(f"FAILED: constraints.txt cannot be installed on Python 3.{minor}:\n{obstacle}")
            sys.exit(1)


def why_not_installable(minor, *options):
    """The resolver's complaint, or None. It installs nothing, and does not need that Python."""
    resolve = [*UV, "pip", "compile", "--quiet", "--only-binary", ":all:", "--python-version", f"3.{minor}"]
    result = subprocess.run(
        [*resolve, *options, "pyproject.toml"], cwd=CHECKOUT, capture_output=True, text=True
    )
    return result.stderr.removeprefix("error: ") if result.returncode else None


def find_python(minors, download_folder, log):
    """The first of these Pythons that is installed or can be downloaded, and where it came from."""
    download = download_with_micromamba if shutil.which("micromamba") else download_with_uv
    for minor in minors:
        version = f"3.{minor}"
        if found := installed_python(version) or download(version, download_folder, log):
            return found
        log.say(f"WARNING: Python {version} is not installed and could not be downloaded, so it is untested.")
    sys.exit("None of the supported Pythons was found. Put one on PATH.")


def installed_python(version):
    """On PATH, or among those that uv manages."""
    find = [*UV, "python", "find", "--system", "--no-project", version]
    python = subprocess.run(find, capture_output=True, text=True).stdout.strip()
    return (python, f"found at {python}") if python else None


def download_with_micromamba(version, folder, log):
    create = ["micromamba", "create", "--quiet", "--yes", "--override-channels", "--channel", "conda-forge"]
    if log.run([*create, "--prefix", folder / version, f"python={version}"]):
        return folder / version / "bin" / "python", "from conda-forge"
    return None


def download_with_uv(version, folder, log):
    if log.run(
        [sys.executable, "-m", "uv", "python", "install", "--no-bin", "--install-dir", folder, version]
    ):
        return next(folder.glob(f"cpython-{version}.*/bin/python3")), "downloaded by uv"
    return None


class Log:
    """Starts each line with a name, since both ends may run side by side."""

    def __init__(self, name):
        self._name = name

    def say(self, text):
        for line in text.splitlines():
            print(f"{self._name} | {line}", flush=True)

    def run(self, command, **variables):
        """Whether the command succeeded."""
        with subprocess.Popen(
            command,
            cwd=CHECKOUT,
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            for line in process.stdout:
                self.say(line)
        return process.returncode == 0


if __name__ == "__main__":
    if sys.argv[1:2] not in (["lowest"], ["newest"]):
        sys.exit(__doc__)
    main(*sys.argv[1:])

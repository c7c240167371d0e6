"""Install the lowest versions that pyproject.toml allows in a new environment, and use them.

Run it with the oldest Python that the package supports: later ones have no wheels of these.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
EXTRAS = ("formats", "adf", "dask")  # the others need SuiteSparse or a GPU
FORMATS = ("binary_formats", "json_records", "r_files", "text")


def lowest_requirements() -> list[str]:
    """Each is pinned, so that a bound which another library rules out is an error."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [line for name in EXTRAS for line in project["optional-dependencies"][name]]
    requirements = project["dependencies"] + extras
    if unbounded := [line for line in requirements if ">=" not in line]:
        raise SystemExit(f"Give a lower bound in pyproject.toml to {', '.join(unbounded)}.")
    return [line.replace(">=", "==") for line in requirements]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        venv.create(Path(scratch, "environment"))
        python = Path(scratch, "environment/bin/python")
        # The series is short, so fast code is not worth the time that it takes to compile.
        environment = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}

        def run(*command: object) -> None:
            subprocess.run(list(map(str, command)), cwd=scratch, env=environment, check=True)

        wanted = *lowest_requirements(), "pytest", "hypothesis", "--editable", CHECKOUT
        run(sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", python, *wanted)
        run(python, CHECKOUT / ".ci/main_job.py")
        tests = [CHECKOUT / f"tests/reading/test_{name}.py" for name in FORMATS]
        run(python, "-m", "pytest", "-q", "--disable-warnings", "-p", "no:cacheprovider", *tests)


if __name__ == "__main__":
    main()

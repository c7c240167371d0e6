"""Install the wheel, the sdist and a git URL, in turn into a new environment, and use each.

All three come from the last commit, so nothing that is uncommitted can make them pass. An
argument names another Python to install them for.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent


def run(*command: object, folder: Path) -> str:
    environment = {name: x for name, x in os.environ.items() if name != "PYTHONPATH"}
    # One compilation of the sampler serves all three.
    environment.setdefault("BAYESLM_CACHE_DIR", str(folder / "compiled"))
    return subprocess.check_output(list(map(str, command)), cwd=folder, env=environment, text=True)


def pip(folder: Path, *arguments: object) -> None:
    uv = sys.executable, "-m", "uv", "--quiet"
    run(*uv, "pip", *arguments, "--python", folder / "environment", folder=folder)


def check(name: str, requirement: object, folder: Path) -> None:
    tools = folder / "environment" / "bin"
    pip(folder, "install", requirement)
    pip(folder, "check")
    events = json.loads(run(tools / "bayeslm", "find", "--json", folder=folder))
    if not events["breaks"] or events["warnings"]:
        raise SystemExit(f"From the {name}, bayeslm find gave {events}")
    nile = CHECKOUT / "bayeslm" / "data" / "nile_flow.csv"
    found = json.loads(run(tools / "bayeslm", "breaks", nile, "--json", folder=folder))
    if found["n_breaks"] != 1 or found["warnings"]:
        raise SystemExit(f"From the {name}, bayeslm breaks gave {found}")
    used = run(tools / "python", "-I", CHECKOUT / ".ci/use_installed.py", CHECKOUT, folder=folder)
    print(f"{name}: {found['n_breaks']} breaks. {used.strip()}", flush=True)
    pip(folder, "uninstall", "bayeslm")


def main(python: str = sys.executable) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run("git", "clone", "--quiet", CHECKOUT, "source", folder=folder)
        run(sys.executable, "-m", "uv", "build", "--quiet", "-o", "dist", "source", folder=folder)
        (wheel,), (sdist,) = folder.glob("dist/*.whl"), folder.glob("dist/*.tar.gz")
        subprocess.run([python, "-m", "venv", "--without-pip", folder / "environment"], check=True)
        check("wheel", wheel, folder)
        check("sdist", sdist, folder)
        check("git", f"git+{(folder / 'source').as_uri()}", folder)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Run every command with a narrow console, a read-only home and a full disk, on a Japanese series.

python benchmarks/awkward_machines.py [--small-disk FOLDER]

Run it as a user whom permissions bind. On Linux, `mount -t tmpfs -o size=4m none FOLDER` makes a
small disk, which this fills.
"""

import argparse
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import bayeslm as blm
from bayeslm.cli.parser import COMMANDS

LINES = {
    "show": "金利.csv",
    "memory": "金利.csv --plot 図.svg",
    "find": "金利.csv --plot 図.png",
    "breaks": "金利.csv --max-breaks 1 --draws 300 --tune 200 --plot 図.pdf",
    "report": "金利.csv --max-breaks 0 --order 0 0 --draws 300 --tune 200 -o 図.html",
    "doctor": "",
}
ENDINGS = {".svg": b"</svg>", ".png": b"IEND\xaeB`\x82", ".pdf": b"%%EOF", ".html": b"</html>"}
MOST_BYTES = 2**26  # of a disk that may be filled


def run(command, folder, environment, output=subprocess.PIPE):
    """Its status, its output and messages, and the file that it should write, if any."""
    words = LINES[command].split()
    done = subprocess.run(
        [sys.executable, "-m", "bayeslm", command, *words],
        cwd=folder,
        env=environment,
        stdout=output,
        stderr=subprocess.PIPE,
    )
    assert b"Traceback" not in done.stderr, done.stderr
    return done, folder / words[-1] if len(words) > 1 else None


def write_series(folder):
    years = pd.Index(range(1900, 1990), name="年")
    y = pd.Series(blm.simulate_random_breaks(90, level={45: 8}), years, name="金利")
    y.to_csv(folder / "金利.csv")


def must_finish(name, environment, has_cache=True):
    with TemporaryDirectory() as scratch:
        write_series(Path(scratch))
        for command in LINES:
            done, file = run(command, Path(scratch), environment)
            if command == "doctor" and not has_cache:  # to say so is its job
                assert done.stderr.rstrip().endswith(b"wrong with: cache."), done
            else:
                assert done.returncode == 0 and done.stdout, done
            assert not file or file.read_bytes().rstrip().endswith(ENDINGS[file.suffix]), file
            print(f"{name}, {command}: finished", flush=True)


def must_fail_cleanly(disk):
    with TemporaryDirectory(dir=disk) as scratch:
        write_series(folder := Path(scratch))
        for suffix in ENDINGS:
            (folder / f"図{suffix}").write_bytes(b"older")
        with suppress(OSError), (folder / "filler").open("wb") as filler:
            filler.write(bytes(MOST_BYTES))
        with (folder / "output").open("wb") as full:
            before = {file: file.read_bytes() for file in folder.iterdir()}
            for command, line in LINES.items():
                done, file = run(command, folder, None, subprocess.PIPE if "図" in line else full)
                assert done.returncode == 1 and b"the disk is full" in done.stderr, done
                assert not file or done.stdout, "The result was lost with its file."
                assert {x: x.read_bytes() for x in folder.iterdir()} == before
                print(f"Full disk, {command}: {done.stderr.decode().splitlines()[-1]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--small-disk", type=Path, metavar="FOLDER")
    disk = parser.parse_args().small_disk
    if disk and shutil.disk_usage(disk).total > MOST_BYTES:
        parser.error(f"the disk of {disk} is too large to fill: give one of at most 64 MB")
    assert set(LINES) == set(COMMANDS)
    with TemporaryDirectory() as home:
        os.chmod(home, 0o555)
        if os.access(home, os.W_OK):
            parser.error("this user can write to a read-only folder: run it as another")
        must_finish("cp1252", os.environ | {"PYTHONIOENCODING": "cp1252"})
        if disk:
            must_fail_cleanly(disk)
        # With no cache every command compiles, so one pass serves both conditions.
        bare = {
            k: x for k, x in os.environ.items() if not k.startswith(("XDG_", "BAYESLM_", "MPL"))
        }
        bare |= {"HOME": home, "PYTHONIOENCODING": "ascii"}
        must_finish("ascii and a read-only home", bare, has_cache=False)


if __name__ == "__main__":
    main()

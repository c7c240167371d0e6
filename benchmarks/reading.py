"""The reader's time and memory: against pandas, as the rows grow, and on files past its limits.

Times are CPU seconds, without those of the imports. For memory, a file is read in a new process.
Run it with `pandas`, `growth`, `limits` or `show`.
"""

import bz2
import gzip
import json
import logging
import lzma
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

READ = """
import json, logging, sys, os
import bayeslm.reading.reader as reader, xarray, rdata
from resource import RUSAGE_CHILDREN, getrusage
logging.disable()
def peak():
    status = open("/proc/self/status").read()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000
before, base = sum(os.times()[:4]), peak()
try:
    result = f"{reader.read_series(sys.argv[1]).size:,} values"
except ValueError as error:
    result = str(error).replace(sys.argv[1], "It")
child = getrusage(RUSAGE_CHILDREN).ru_maxrss / 1000
print(json.dumps([sum(os.times()[:4]) - before, base, peak(), child, result]))
"""
SPACE = "urn:oasis:names:tc:opendocument:xmlns"


def measure(path):
    """Seconds; megabytes before, at the peak, and in any parser's own process; the outcome."""
    return json.loads(subprocess.check_output([sys.executable, "-c", READ, path]))


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


def write_ods(path, rows):
    content = (
        f'<office:document-content xmlns:office="{SPACE}:office:1.0" '
        f'xmlns:table="{SPACE}:table:1.0"><office:body><office:spreadsheet>'
        f'<table:table table:name="Data">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    write_zip(path, {"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<m/>"})


def ods_row(value, rows="", columns=""):
    cell = f'<table:table-cell office:value-type="float" office:value="{value}" {columns}/>'
    return f"<table:table-row {rows}>{cell}</table:table-row>"


def against_pandas(folder):
    """A million rows of CSV, by `read_series` and by `read_csv` in turn: the best of five."""
    import numpy as np
    import pandas as pd

    from bayeslm import read_series

    logging.disable()
    times = pd.date_range("2000", periods=1_000_000, freq="min")
    frame = pd.DataFrame({"time": times, "y": np.random.default_rng(0).normal(size=times.size)})
    rounded, continental = frame.round({"y": 4}), {"sep": ";", "decimal": ","}
    gappy = rounded.assign(y=rounded["y"].where(frame.index % 97 != 1))
    cases = {
        "four decimals": (rounded, {}, {}),
        "all digits": (frame, {}, {}),
        "1% empty cells": (gappy, {}, {}),
        "decimal commas": (rounded, continental, continental),
        "day first": (rounded, {"date_format": "%d/%m/%Y %H:%M"}, {"dayfirst": True}),
    }
    for name, (table, written, told) in cases.items():
        table.to_csv(path := folder / "y.csv", index=False, **written)
        ours, theirs = [], []
        for _ in range(5):
            start = time.process_time()
            y = read_series(path)
            middle = time.process_time()
            expected = pd.read_csv(path, parse_dates=["time"], **told)
            ours.append(middle - start)
            theirs.append(time.process_time() - middle)
        assert (y.index == expected["time"]).all()
        assert np.allclose(y, expected["y"], equal_nan=True)
        ours, theirs = min(ours), min(theirs)
        print(f"{name}: {ours:.2f} s against {theirs:.2f} s, {ours / theirs:.1f} times", flush=True)


def growth(folder):
    import numpy as np
    import pandas as pd
    import rdata

    writers = {
        "csv": lambda x, path: x.to_csv(path, index=False),
        "zip": lambda x, path: write_zip(path, {"y.csv": x.to_csv(index=False)}),
        "json": lambda x, path: x.to_json(path, orient="records", date_format="iso"),
        "dta": lambda x, path: x.to_stata(path, write_index=False),
        "rds": lambda x, path: rdata.write_rds(path, x[["y"]]),
        "nc": lambda x, path: x.set_index("time").to_xarray().to_netcdf(path, engine="h5netcdf"),
        "ods": lambda x, path: write_ods(path, "".join(map(ods_row, x["y"]))),
    }
    for kind, write in writers.items():
        found = []
        for rows in (100_000, 1_000_000):
            times = pd.date_range("2000", periods=rows, freq="min")
            y = np.random.default_rng(0).normal(size=rows).round(4)
            write(pd.DataFrame({"time": times, "y": y}), path := folder / f"y.{kind}")
            seconds, base, peak, _, result = measure(path)
            assert result == f"{rows:,} values", result
            found.append((seconds, peak - base))
        (short, small), (long, large) = found
        print(
            f"{kind}: {short:.1f} s and {small:.0f} MB, then {long:.1f} s and {large:.0f} MB: "
            f"{long / short:.1f} and {large / small:.1f} times",
            flush=True,
        )


def rds(*words):
    return gzip.compress(b"X\n" + b"".join(x.to_bytes(4) for x in (2, 0x40300, 0x20300, *words)))


def limits(folder):
    block, zeros = b"1.5\n" * 2_500_000, gzip.compress(bytes(10**7)) * 24
    repeats = 'table:number-rows-repeated="1000000"', 'table:number-columns-repeated="90"'
    files = {
        "gzip of 1 GB": gzip.compress(block) * 100,
        "xz of 1 GB": lzma.compress(block, preset=1) * 100,
        "bzip2 of 1 GB": bz2.compress(block[:1_000_000], 1) * 1000,
        "gzip of 60 million rows": gzip.compress(block) * 24,
        "gzip of 240 million commas": gzip.compress(b"," * 10**7) * 24,
        "JSON nested 100,000 deep": b"[" * 10**5 + b"]" * 10**5,
        "gzip of JSON nested 240 million deep": gzip.compress(b"[" * 10**7) * 24,
        "zip of 300 MB": lambda path: write_zip(path, {"y.csv": block * 30}),
        "ods of 90 million cells": lambda path: write_ods(path, ods_row(1.5, *repeats)),
        "rds of 30 million numbers": rds(14, 30 * 10**6) + zeros,
        "rds with those second in a list": rds(19, 2, 13, 1, 7, 14, 30 * 10**6) + zeros,
        "rds with 28 million after 3 million texts": rds(19, 2, 16, 3 * 10**6)
        + gzip.compress(bytes.fromhex("000400090000000161") * 3 * 10**6)
        + gzip.compress(bytes.fromhex(f"{13:08x}{28 * 10**6:08x}") + bytes(112 * 10**6)),
    }
    for name, content in files.items():
        path = folder / "file"
        content(path) if callable(content) else path.write_bytes(content)
        seconds, _, peak, child, result = measure(path)
        print(f"{name}: {seconds:.1f} s, {peak:.0f} MB, parser {child:.0f} MB. {result[:70]}")


def show(folder):
    (path := folder / "y.csv").write_text("year,y\n1990,1.5\n1991,4\n1992,2\n")
    for command in (["-m", "bayeslm", "show", path], ["-c", "import pandas"]):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        for _ in range(5):
            subprocess.check_output([sys.executable, *command])
        seconds = (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / 5
        print(f"{' '.join(map(str, command[1:3]))}: {seconds:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        commands = {"pandas": against_pandas, "growth": growth, "limits": limits, "show": show}
        commands[sys.argv[1]](Path(scratch))

"""Containers, shared folders and full disks, by simulation."""

import errno
import os
import stat
import subprocess
import sys
from importlib.metadata import PackageNotFoundError
from types import SimpleNamespace

import pytest

from bayeslm.runtime import machine
from bayeslm.runtime.files import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs permission bits")
SECOND_VERSION = (
    "0::/jobs/7",
    {
        "jobs/cpu.max": "250000 100000",
        "jobs/7/cpu.max": "max 100000",
        "jobs/memory.max": "5000",
        "jobs/7/memory.max": "max",
        "other/memory.max": "1",
    },
)
FIRST_VERSION = (
    "4:cpu,cpuacct:/jobs/7\n3:memory:/jobs/7\n2:pids:/other",
    {
        "cpu,cpuacct/jobs/cpu.cfs_quota_us": "250000",
        "cpu,cpuacct/jobs/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/jobs/7/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/jobs/7/cpu.cfs_period_us": "100000",
        "memory/jobs/memory.limit_in_bytes": "5000",
        "memory/jobs/7/memory.limit_in_bytes": "9000",
    },
)


@pytest.mark.parametrize(("membership", "files"), [SECOND_VERSION, FIRST_VERSION], ids=["v2", "v1"])
def test_the_limits_of_a_parent_group_count(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.usable_cores(), machine.total_memory()) == (3, 5000)


def test_a_devices_own_memory_counts():
    card = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 1000})
    machine.check_memory(1000, "It", "Ask for less.", card)
    with pytest.raises(ValueError, match="this device has"):
        machine.check_memory(1001, "It", "Ask for less.", card)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_saving_over_a_file_keeps_its_permissions(mode, tmp_path):
    (file := tmp_path / "fit.nc").touch()
    file.chmod(mode)
    with atomic_write(file) as scratch:
        scratch.write_text("new")
        assert not scratch.stat().st_mode & 0o077
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode)) == ("new", mode)


def test_a_full_disk_is_named_and_leaves_the_older_file(tmp_path):
    (file := tmp_path / "fit.nc").write_text("old")
    with pytest.raises(OSError, match=r"fit\.nc: the disk is full"), atomic_write(file) as scratch:
        scratch.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("plugin", "stale"), [("0.7.2", True), ("0.10.2", False)])
def test_a_plugin_that_was_left_behind(plugin, stale, monkeypatch):
    def version(name):
        if "cuda13" in name:
            raise PackageNotFoundError(name)
        return plugin if "plugin" in name else "0.10.2"

    monkeypatch.setattr(machine, "version", version)
    assert ('pip install "jax[cuda12]==0.10.2"' in (machine.stale_plugin() or "")) == stale


@pytest.mark.skipif(sys.platform != "linux", reason="reads the names of threads")
def test_a_fork_is_unsafe_only_once_the_users_own_code_has_started_jax():
    script = """
import os, jax
from bayeslm.runtime.machine import would_hang
for _ in range(2):
    if not os.fork():
        os._exit(would_hang())
    print(os.waitstatus_to_exitcode(os.wait()[1]))
    jax.numpy.ones(3).block_until_ready()
"""
    assert subprocess.check_output([sys.executable, "-Wignore", "-c", script]).split() == [
        b"0",
        b"1",
    ]

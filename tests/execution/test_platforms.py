"""Machines of other kinds: those without Linux's facilities, Windows, and jobs inside control groups."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import abcsmc
from abcsmc import machine
from abcsmc.errors import SpecError
from abcsmc.execution import locks
from tests.support import COMMAND, assert_same_draws, fit, write
from tests.support.execution import QUICK, gated_spec

# Python runs this first in every process, workers included.
WITHOUT_LINUX = """
import fcntl, os, select, signal, sys, time

for module, names in {
    os: "sched_getaffinity sched_setaffinity memfd_create pidfd_open eventfd pipe2 O_TMPFILE O_PATH O_DIRECT "
    "fdatasync posix_fallocate posix_fadvise waitid getxattr setxattr splice copy_file_range",
    select: "epoll",
    signal: "SIGRTMIN SIGRTMAX SIGPWR SIGPOLL sigtimedwait sigwaitinfo pidfd_send_signal",
    fcntl: "F_SETSIG F_SETPIPE_SZ F_GETPIPE_SZ F_OFD_SETLK",
    time: "CLOCK_BOOTTIME",
}.items():
    for name in names.split():
        vars(module).pop(name, None)

def refuse(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith(("/proc", "/sys", "/dev/shm")):
        # threadpoolctl knows macOS by sys.platform, and has other means there.
        if "threadpoolctl" not in sys._getframe(1).f_code.co_filename:
            raise FileNotFoundError(2, "No such file or directory", arguments[0])

sys.addaudithook(refuse)
open(f"started-{os.getpid()}", "w").close()
"""
AS_WINDOWS = """
import runpy, signal, sys
sys.platform = "win32"
sys.modules["fcntl"] = None
del signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP
"""


@pytest.mark.long
def test_runs_without_the_facilities_that_only_linux_has():
    site = write("site/sitecustomize.py", WITHOUT_LINUX.replace("started-", f"{Path.cwd()}/started-")).parent
    paths = os.pathsep.join(filter(None, (str(site), os.environ.get("PYTHONPATH"))))
    few = {"name": "rejection", "simulations": 200, "particles": 100}
    specs = {
        "compiled": QUICK,
        "python": gated_spec(),
        "command": QUICK | {"model": {"command": ["echo", "{theta}"], "timeout": 60}, "algorithm": few},
    }
    files = [write(f"{name}.yaml", spec) for name, spec in specs.items()]
    finished = subprocess.run(
        [*COMMAND, "run", *files], env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    assert len(list(Path().glob("started-*"))) >= 3
    for name, spec in specs.items():
        assert_same_draws(fit(spec, workers=1), abcsmc.load(f"results/{name}"))


@pytest.mark.parametrize(
    "start", ["runpy.run_module('abcsmc', run_name='__main__')", "from abcsmc.cli.main import main; main()"]
)
def test_windows_gets_one_line_that_points_to_wsl(start):
    finished = subprocess.run([sys.executable, "-c", AS_WINDOWS + start, "--version"], capture_output=True, text=True)
    (line,) = finished.stderr.splitlines()
    assert finished.returncode == 1 and "WSL" in line and len(line) < 80


def test_the_python_interface_points_to_wsl_too(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="WSL"):
        patch.setattr(sys, "platform", "win32")
        _ = abcsmc.run


@pytest.fixture
def claim(monkeypatch):
    """What this process writes in a lock where there is no /proc."""
    monkeypatch.setattr(locks, "_PROCESSES", Path("nowhere"))
    with locks.task_lock(Path("lock")):
        return json.loads(Path("lock").read_text())


def state_of(claim, silence):
    os.utime(write("lock", json.dumps(claim)), (0, time.time() - silence))
    return locks.holder_state(Path("lock"))


@pytest.mark.skipif(not shutil.which("ps"), reason="ps is not installed")
def test_without_proc_a_reused_process_number_holds_no_lock(claim, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    assert state_of(claim, silence=3600) == "alive"  # as after Ctrl-Z, or on a laptop that has slept
    assert state_of(claim | {"birth": "Mon Jan 1 00:00:00 2024"}, silence=0) == "dead"


def test_a_holder_that_cannot_be_identified_is_judged_by_its_silence(claim, monkeypatch):
    assert [state_of(claim | {"birth": ""}, silence) for silence in (0, 60)] == ["elsewhere", "dead"]
    monkeypatch.setenv("PATH", "nowhere")
    assert [state_of(claim, silence) for silence in (0, 60)] == ["elsewhere", "dead"]


CONTROL_GROUPS = {
    "version 2, nested": (
        "0::/slurm/job_7/step_0",
        "30 1 0:2 / TOP rw shared:4 - cgroup2 cgroup2 rw",
        {
            "slurm/cpu.max": "800000 100000",
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/memory.max": "500000000",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_8/memory.max": "1000",
        },
    ),
    "version 1": (
        "5:memory:/pbs/7\n4:cpu,cpuacct:/pbs/7:a\n1:name=systemd:/other",
        "31 1 0:3 / TOP/memory rw - cgroup cgroup rw,memory\n32 1 0:4 / TOP/cpu rw - cgroup cgroup rw,cpu,cpuacct",
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/pbs/7/memory.limit_in_bytes": "500000000",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/pbs/7:a/cpu.cfs_quota_us": "300000",
            "cpu/pbs/7:a/cpu.cfs_period_us": "100000",
        },
    ),
    "a container, which mounts its own group": (
        "0::/docker/abc",
        "29 1 0:1 / / rw - overlay overlay rw\n30 1 0:2 /docker/abc TOP rw - cgroup2 cgroup2 rw",
        {"cpu.max": "300000 100000", "memory.max": "500000000"},
    ),
}


@pytest.mark.parametrize(("membership", "mounts", "files"), CONTROL_GROUPS.values(), ids=CONTROL_GROUPS)
def test_the_limits_of_a_job_are_found(membership, mounts, files, monkeypatch):
    write("self/cgroup", membership)
    write("self/mountinfo", mounts.replace("TOP", "groups"))
    for name, text in files.items():
        write(f"groups/{name}", text)
    monkeypatch.setattr(machine, "_OWN_PROCESS", Path("self"))
    monkeypatch.setattr(machine, "_ALLOTMENTS", ())
    monkeypatch.setattr(machine, "available_memory", machine.available_memory.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    assert machine.available_cores() == 3
    machine.require_memory("key", 6e7)
    with pytest.raises(SpecError, match=r"needs about 0\.56 GB .* is 0\.5 GB"):
        machine.require_memory("key", 7e7)

"""Small programs stand for the sweep and its worker here. test_command.py stops the real ones."""

import os
import subprocess
import sys

import psutil
import pytest

from swarm_experiments.bench import supervisor
from swarm_experiments.bench.worker import _cause_of_death
from tests.experiments.bench.processes import have_ended, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt orphans")

# It starts a child, and a daemon that has left both its parent and its session.
WORKER = """
import os, sys, time
for daemon in (False, True):
    if os.fork() == 0:
        if daemon and (os.setsid() or os.fork()):
            os._exit(0)
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(300)
        os._exit(0)
os.write(1, b"%d\\n" % os.getpid())
exec(sys.stdin.readline())
"""
SWEEP = """
import os, subprocess, sys
subprocess.run([sys.executable, '-P', sys.argv[1], str(os.getpid()), *sys.argv[2:]])
"""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


def started(process):
    return [psutil.Process(int(process.stdout.readline())) for _ in range(3)]


@pytest.mark.parametrize(
    ("ending", "cause"),
    [("pass", "exit status 0"), ("os._exit(7)", "exit status 7"), ("os.kill(os.getpid(), 9)", "signal 9")],
)
def test_nothing_outlives_the_worker(ending, cause):
    command = [sys.executable, "-P", supervisor.__file__, str(os.getpid()), sys.executable, "-c", WORKER]
    with subprocess.Popen(command, **PIPES) as process:
        descendants = started(process)
        process.communicate(ending + "\n", timeout=200)
    assert have_ended(descendants)
    assert _cause_of_death(process.returncode).startswith(cause)


def test_nothing_outlives_a_killed_sweep_though_its_worker_is_stuck_in_compiled_code():
    command = [sys.executable, "-c", SWEEP, supervisor.__file__, sys.executable, "-c", WORKER]
    with subprocess.Popen(command, **PIPES) as sweep:
        descendants = started(sweep) + psutil.Process(sweep.pid).children()
        print("import ctypes; ctypes.PyDLL(None).sleep(600)", file=sweep.stdin, flush=True)
        sweep.kill()
        wait_until(lambda: have_ended(descendants), seconds=60)

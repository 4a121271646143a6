"""Running the real command, and waiting for what its processes do."""

import sys
import time

import psutil

from swarm_experiments.bench.jobs import run_job

SWARM_GYM = [sys.executable, "-P", "-c", "from swarm_experiments.cli.app import main; main()"]


def finish(sweep):
    """Do the unfinished jobs in this process instead."""
    for job in sweep.unfinished():
        sweep.record(run_job(job, lambda step: None))
    return sweep


def wait_until(condition, seconds=300):
    """The limit only stops a broken test from hanging."""
    for _ in range(20 * seconds):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


def have_ended(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))

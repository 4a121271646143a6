import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from swarm_experiments.bench.learners import snapshot_learner
from swarm_experiments.bench.problem import pose_problems
from swarm_experiments.bench.sweep import Sweep
from tests.experiments.bench.processes import have_ended, wait_until

distributed = pytest.importorskip("distributed")

# Each run leaves a note in its worker's folder, and waits there until the test lets it go.
LEARNER = """
import pathlib, time
from .tuning import shares

def train(task):
    pathlib.Path(f"started-{task.seed}").touch()
    while not pathlib.Path("go").exists():
        time.sleep(0.05)
    return [[1 - shares[task.seed], shares[task.seed]]] * 4
"""
WORKER = """
import asyncio, sys, distributed

async def serve():
    options = dict(host="127.0.0.1", nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0")
    async with distributed.Worker(sys.argv[1], local_directory=".", **options) as worker:
        await worker.finished()

asyncio.run(serve())
"""
LOCAL = {
    "processes": False,
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": None,
    "worker_dashboard_address": "127.0.0.1:0",
    "protocol": "tcp://",
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler's address, and two worker processes by their folders."""
    with distributed.LocalCluster(n_workers=0, **LOCAL) as local:
        command = [sys.executable, "-c", WORKER, local.scheduler_address]
        folders = [tmp_path_factory.mktemp("worker") for _ in range(2)]
        workers = {folder: subprocess.Popen(command, cwd=folder) for folder in folders}
        try:
            wait_until(lambda: len(local.scheduler.workers) == 2)
            yield local.scheduler_address, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_a_sweep_needs_no_shared_disk_and_survives_a_killed_worker(cluster, project, cli, no_pictures):
    address, workers = cluster
    project("lab/agent.py", LEARNER)
    project("lab/tuning.py", "shares = [0.75, 0.5]")
    doomed, survivor = workers

    def kill_one_midway():
        try:
            wait_until(lambda: all(list(folder.glob("started-*")) for folder in workers))
            Path("lab").rename("out-of-reach")
            workers[doomed].kill()
        finally:
            (survivor / "go").touch()

    with ThreadPoolExecutor() as thread:
        killing = thread.submit(kill_one_midway)
        options = "--algo=lab.agent:train", "--seeds=2", "--out=out", "--json"
        result = cli("bench", "two-routes", "--scheduler", address, *options)
        killing.result()
    assert (result.status, result.json()["failures"]) == (0, [])
    assert [run["regret"] for run in result.json()["runs"]] == pytest.approx([0, 0.07])
    assert len(list(survivor.glob("started-*"))) == 2
    assert len(list(Path("out/runs").rglob("*.policy.json"))) == 2
    assert not any(list(folder.rglob("*.json")) for folder in workers)


@pytest.mark.parametrize("leaving", ["client", "worker"])
def test_a_run_ends_when_its_client_or_its_worker_has_gone(project, leaving):
    from swarm_experiments.bench.cluster import _submit

    project("lab/agent.py", LEARNER)
    project("lab/tuning.py", "shares = [0.75]")
    problems = pose_problems(["two-routes"], {})
    (job,) = Sweep(Path("out"), problems, [snapshot_learner("lab.agent:train")], [0]).jobs
    others = set(psutil.Process().children(recursive=True))
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as local:
        with distributed.Client(local, set_as_default=False) as client:
            (future,) = _submit(client, [job])
            wait_until(lambda: Path("started-0").exists() or future.done())
            started = set(psutil.Process().children(recursive=True)) - others
            with distributed.Client(local, set_as_default=False) as another_sweep:
                _submit(another_sweep, [])
            time.sleep(0.5)
            assert not future.done(), "another sweep's coming and going must not end the run"
            if leaving == "worker":
                local.scale(0)
                wait_until(lambda: have_ended(started), seconds=60)
                local.scale(1)
        assert len(started) == 2, "the supervisor and the worker"
        wait_until(lambda: have_ended(started), seconds=60)
        with distributed.Client(local, set_as_default=False) as client:
            assert client.submit(abs, -1).result(timeout=60) == 1, "the worker's only thread is free again"


def test_a_scheduler_that_does_not_answer_is_bad_input(project, cli):
    import dask

    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        result = cli("bench", "two-routes", "--algo=model-based", "--scheduler", address, "--out=out")
    assert result.status == 2
    assert f"--scheduler {address}: cannot connect" in result.err


def test_without_dask_the_message_names_the_extra(project, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "swarm_experiments.bench.cluster", raising=False)
    result = cli("bench", "two-routes", "--algo=model-based", "--scheduler=127.0.0.1:0", "--out=out")
    assert (result.status, "'cluster' extra" in result.err) == (2, True)

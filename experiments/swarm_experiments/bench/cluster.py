"""Running jobs on a Dask cluster. Jobs and outcomes travel as messages, so no disk is shared."""

import contextlib
import importlib
import threading
import warnings
from collections.abc import Generator, Sequence

from swarm_experiments.bench.jobs import Job, Outcome
from swarm_experiments.bench.results import Failure
from swarm_experiments.bench.worker import Worker
from swarm_gym import ScenarioError
from swarm_gym.core.errors import MissingExtraError

_POLL_SECONDS = 0.2


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[Outcome, None, None]:
    """Yield the outcomes as they come. The scheduler gives the jobs of a lost worker to another."""
    try:
        distributed = importlib.import_module("distributed")  # Its client has no type annotations.
    except ImportError:
        raise MissingExtraError("--scheduler", "cluster") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ScenarioError(f"--scheduler {address}: cannot connect: {error}") from None
    with contextlib.closing(client):
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting for them", stacklevel=2)
        settings = {client.submit(_perform, job, pure=False): job.settings for job in jobs}
        for future in distributed.as_completed(settings, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failure(settings[future], f"the cluster lost it: {type(error).__name__}: {error}")
            # Otherwise the scheduler would compute this result again if its worker were lost.
            future.release()
            yield outcome


def _perform(job: Job) -> Outcome:
    # A Dask worker's threads would share random generators, and keep old versions of the learner's modules.
    host, done = importlib.import_module("distributed").get_worker(), threading.Event()
    key = host.get_current_task()

    def end_if_unwanted() -> None:
        # Dask cannot interrupt a thread. When its client has gone, it only marks the task as cancelled.
        while not done.wait(_POLL_SECONDS):
            task = host.state.tasks.get(key)
            if task is None or task.state == "cancelled" or host.status.name in ("closing", "closed"):
                worker.kill()

    with contextlib.closing(Worker()) as worker:
        threading.Thread(target=end_if_unwanted, daemon=True).start()
        try:
            return worker.perform(job)
        finally:
            done.set()

"""Running jobs on a Dask cluster. Jobs and outcomes travel as messages, so no disk is shared."""

import contextlib
import threading
import warnings
from collections.abc import Generator, Sequence
from typing import Any

from swarm_experiments.bench.jobs import Job, Outcome
from swarm_experiments.bench.results import Failure
from swarm_experiments.bench.worker import Worker
from swarm_gym import ScenarioError
from swarm_gym.core.errors import MissingExtraError

try:
    import distributed
except ImportError:
    raise MissingExtraError("--scheduler", "cluster") from None

_POLL_SECONDS = 0.2


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[Outcome, None, None]:
    """Yield the outcomes as they come. The scheduler gives the jobs of a lost worker to another."""
    try:
        client = distributed.Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise ScenarioError(f"--scheduler {address}: cannot connect: {error}") from None
    with contextlib.closing(client):
        if not client.nthreads():  # type: ignore[no-untyped-call]
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting for them", stacklevel=2)
        submitted = _submit(client, jobs)
        for future in distributed.as_completed(submitted, loop=client.loop):  # type: ignore[no-untyped-call]
            try:
                outcome = future.result()
            except Exception as error:
                message = f"the cluster lost it: {type(error).__name__}: {error}"
                outcome = Failure(submitted[future].settings, message)
            # Otherwise the scheduler would compute this result again if its worker were lost.
            future.release()
            yield outcome


class _WantedTasks(distributed.WorkerPlugin):
    """Knows which tasks a Dask worker is executing and still wants.

    Dask cannot interrupt a thread. When a task's client has gone, it only changes the task's state.
    """

    name = "swarm-gym-wanted-tasks"
    idempotent = True  # Replacing the plugin would end the runs of another sweep on the same cluster.

    def __init__(self) -> None:
        self.keys: set[object] = set()

    def transition(self, key: object, start: str, finish: str, **kwargs: Any) -> None:
        if finish == "executing":
            self.keys.add(key)
        else:
            self.keys.discard(key)

    def teardown(self, worker: object) -> None:
        self.keys.clear()


def _submit(client: Any, jobs: Sequence[Job]) -> dict[Any, Job]:
    """The jobs by their futures."""
    client.register_plugin(_WantedTasks())
    return {client.submit(_run_in_child_process, job, pure=False): job for job in jobs}


def _run_in_child_process(job: Job) -> Outcome:
    """A Dask worker's threads would share random generators, and keep old versions of a learner's modules."""
    host = distributed.get_worker()
    key = host.get_current_task()
    wanted = host.plugins[_WantedTasks.name]
    assert isinstance(wanted, _WantedTasks)
    worker = Worker()
    done = threading.Event()

    def kill_once_unwanted() -> None:
        while not done.wait(_POLL_SECONDS):
            if key not in wanted.keys:
                worker.kill()

    threading.Thread(target=kill_once_unwanted, daemon=True).start()
    try:
        return worker.run(job)
    finally:
        done.set()
        worker.close()

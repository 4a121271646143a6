"""Child processes that do the jobs, so that a learner's crash or output cannot reach the sweep.

loky and cloudpickle do not keep the promises that this module and `sources` make. A loky pool cannot start
in a Dask worker, which is a daemon process; one dead process fails all the runs in the pool; and its
processes and their children outlive a killed parent. cloudpickle leaves an import inside a function to the
worker, which then reads a file that was edited during the sweep, or that its machine does not have.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import IO

from swarm_experiments.bench import supervisor
from swarm_experiments.bench.jobs import Job, Outcome, run_job
from swarm_experiments.bench.results import Failure, Settings

# Runs share the cores, so each gets one thread unless the user says otherwise.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_TO_EXIT = 30
_SECONDS_BETWEEN_KILLS = 0.05
_SECONDS_TO_DIE = 1  # A process whose pipe has closed is nearly gone, and its own status says most.


def run_locally(
    jobs: Sequence[Job], processes: int, on_step: Callable[[Settings, int], object]
) -> Generator[Outcome, None, None]:
    """Do jobs on this machine, and yield the outcomes as they come. Closing the generator ends the runs."""
    workers = [Worker() for _ in range(processes)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run_on_idle_worker(job: Job) -> Outcome:
        worker = idle.get()
        try:
            on_step(job.settings, 0)
            return worker.run(job, lambda step: on_step(job.settings, step))
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(processes)
    futures = [threads.submit(run_on_idle_worker, job) for job in jobs]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        # A thread may be just about to start its process, so one round of kills is not enough.
        while not all(future.done() for future in futures):
            for worker in workers:
                worker.kill()
            time.sleep(_SECONDS_BETWEEN_KILLS)
        for worker in workers:
            worker.close()


class Worker:
    """Does one job at a time. Its process starts on demand, and again after it has died.

    The process is sent a job, or None to make it exit. It answers with the step of each checkpoint, and then
    with the outcome.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job, on_step: Callable[[int], object] | None = None) -> Outcome:
        process = self._running_process()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            _send(job, process.stdin)
            while True:
                message: int | Outcome = pickle.load(process.stdout)
                if not isinstance(message, int):
                    return message
                if on_step is not None:
                    on_step(message)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._wait_then_kill(process, _SECONDS_TO_DIE)
            return Failure(job.settings, f"its process died: {_cause_of_death(process.wait())}")

    def kill(self) -> None:
        """End the job in hand, and the processes that its learner started. Another thread may call this."""
        process = self._process
        if process is not None and process.poll() is None:
            supervisor.kill_descendants(process.pid)

    def close(self) -> None:
        """Let the process exit by itself if it will, so that a learner's loggers can write their files."""
        process = self._process
        if process is None:
            return
        with contextlib.suppress(OSError), process:
            try:
                with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                    process.communicate(pickle.dumps(None), timeout=_SECONDS_TO_EXIT)
            finally:
                self._wait_then_kill(process, 0)
        self._process = None

    def _running_process(self) -> "subprocess.Popen[bytes]":
        if self._process is not None and self._process.poll() is None:
            return self._process
        self.close()
        # -P keeps a user's file, such as random.py, from replacing a module that we import.
        serve = [sys.executable, "-P", "-m", __name__]
        supervise = [sys.executable, "-P", supervisor.__file__, str(os.getpid())]
        self._process = subprocess.Popen(
            [*supervise, *serve], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=_ONE_THREAD | os.environ
        )
        return self._process

    def _wait_then_kill(self, process: "subprocess.Popen[bytes]", seconds: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        while process.poll() is None:  # The supervisor exits once its worker has.
            self.kill()
            time.sleep(_SECONDS_BETWEEN_KILLS)


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _cause_of_death(status: int) -> str:
    number = -status if status < 0 else status - supervisor.SIGNALLED
    if number in signal.valid_signals():
        return f"signal {number} ({signal.strsignal(number)})"
    return f"exit status {status}"


def _serve() -> None:
    """The child process."""
    # The pipes move aside: what a learner prints goes to standard error, and it has no input.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    # Ctrl-C is for the sweep. A handler, unlike ignoring it, is not passed on to a learner's programs.
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        while True:
            job = pickle.load(requests)
            if job is None:
                return
            outcome = run_job(job, lambda step: _send(step, replies))
            _send(outcome, replies)
    except (BrokenPipeError, EOFError):  # The sweep has gone.
        os._exit(1)


if __name__ == "__main__":
    _serve()

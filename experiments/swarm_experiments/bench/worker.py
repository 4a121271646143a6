"""A child process that performs jobs, so that a learner's crash or output cannot reach the sweep.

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
import threading
from collections.abc import Callable
from typing import IO, cast

from swarm_experiments.bench.jobs import Job, Outcome, perform
from swarm_experiments.bench.results import Failure

# Runs share the cores, so each gets one thread unless the user says otherwise.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_TO_EXIT = 30


class Worker:
    """Performs one job at a time. Its process starts on demand, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def perform(self, job: Job, on_step: Callable[[int], object] | None = None) -> Outcome:
        if self._process is None or self._process.poll() is not None:
            self.close()
            # -P keeps a user's file, such as random.py, from replacing a module that we import.
            command = [sys.executable, "-P", "-m", __name__]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=_ONE_THREAD | os.environ
            )
        process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            _send(job, process.stdin)
            while isinstance(message := pickle.load(process.stdout), int):
                if on_step is not None:
                    on_step(message)
        except (EOFError, OSError, pickle.UnpicklingError):
            process.kill()
            return Failure(job.settings, f"its process died: {_cause_of_death(process.wait())}")
        return cast(Outcome, message)

    def kill(self) -> None:
        """End the job in hand. Another thread may call this."""
        if self._process is not None:
            self._process.kill()

    def close(self) -> None:
        """Let the process exit by itself if it will, so that a learner's loggers can write their files."""
        if self._process is None:
            return
        with contextlib.suppress(OSError, subprocess.TimeoutExpired), self._process as process:
            try:
                process.communicate(pickle.dumps(None), timeout=_SECONDS_TO_EXIT)
            finally:
                process.kill()
        self._process = None


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _cause_of_death(status: int) -> str:
    return f"exit status {status}" if status >= 0 else f"signal {-status} ({signal.strsignal(-status)})"


def _serve() -> None:
    # The pipes move aside: what a learner prints goes to standard error, and it has no input.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    try:
        while (job := jobs.get()) is not None:
            _send(perform(job, lambda step: _send(step, replies)), replies)
    except (BrokenPipeError, KeyboardInterrupt):
        os._exit(1)


def _listen(requests: IO[bytes], jobs: "queue.SimpleQueue[Job | None]") -> None:
    """Pass on jobs until None. If the parent is killed, nobody wants the run in hand, so end at once."""
    try:
        while (job := pickle.load(requests)) is not None:
            jobs.put(job)
    except Exception as error:
        if not isinstance(error, EOFError):
            print(f"cannot read the job: {error!r}", file=sys.stderr)
        os._exit(1)
    jobs.put(None)


if __name__ == "__main__":
    _serve()

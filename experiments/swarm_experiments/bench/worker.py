"""A child process that performs jobs, so that a learner's crash or output cannot reach the sweep.

loky and cloudpickle do not keep the promises that this module and `sources` make. A loky pool cannot start
in a Dask worker, which is a daemon process; one dead process fails all the runs in the pool; and its
processes and their children outlive a killed parent. cloudpickle leaves an import inside a function to the
worker, which then reads a file that was edited during the sweep, or that its machine does not have.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from typing import IO, cast

from swarm_experiments.bench import guardian
from swarm_experiments.bench.jobs import Job, Outcome, perform
from swarm_experiments.bench.results import Failure

# Runs share the cores, so each gets one thread unless the user says otherwise.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_TO_EXIT = 30
_SECONDS_BETWEEN_KILLS = 0.05
_SECONDS_TO_DIE = 1  # A process whose pipe has closed is nearly gone, and its own status says most.


class Worker:
    """Performs one job at a time. Its process starts on demand, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def perform(self, job: Job, on_step: Callable[[int], object] | None = None) -> Outcome:
        if self._process is None or self._process.poll() is not None:
            self.close()
            # -P keeps a user's file, such as random.py, from replacing a module that we import.
            python = [sys.executable, "-P"]
            command = [*python, guardian.__file__, str(os.getpid()), *python, "-m", __name__]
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
            self._wait(process, _SECONDS_TO_DIE)
            return Failure(job.settings, f"its process died: {_cause_of_death(process.wait())}")
        return cast(Outcome, message)

    def kill(self) -> None:
        """End the job in hand, and the processes that its learner started. Another thread may call this."""
        if (process := self._process) is not None and process.poll() is None:
            guardian.kill_descendants(process.pid)

    def close(self) -> None:
        """Let the process exit by itself if it will, so that a learner's loggers can write their files."""
        if (process := self._process) is None:
            return
        with contextlib.suppress(OSError), process:
            try:
                with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                    process.communicate(pickle.dumps(None), timeout=_SECONDS_TO_EXIT)
            finally:
                self._wait(process, 0)
        self._process = None

    def _wait(self, process: "subprocess.Popen[bytes]", patience: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(patience)
        while process.poll() is None:  # The guardian exits once its worker has.
            self.kill()
            time.sleep(_SECONDS_BETWEEN_KILLS)


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _cause_of_death(status: int) -> str:
    number = -status if status < 0 else status - guardian.SIGNALLED
    if number in signal.valid_signals():
        return f"signal {number} ({signal.strsignal(number)})"
    return f"exit status {status}"


def _serve() -> None:
    # The pipes move aside: what a learner prints goes to standard error, and it has no input.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    # Ctrl-C is for the sweep. A handler, unlike ignoring it, is not passed on to a learner's programs.
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        while (job := pickle.load(requests)) is not None:
            _send(perform(job, lambda step: _send(step, replies)), replies)
    except (BrokenPipeError, EOFError):  # The sweep has gone.
        os._exit(1)


if __name__ == "__main__":
    _serve()

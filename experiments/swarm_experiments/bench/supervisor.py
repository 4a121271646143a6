"""A small process between a sweep and a worker, which sees to it that nothing outlives either of them.

    python supervisor.py PARENT_PID COMMAND...

The worker cannot do this itself: it may crash, or be stuck in a learner's compiled code.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time

import psutil

SIGNALLED = 128  # As in a shell, a command that a signal ended has this status plus the signal's number.
_POLL_SECONDS = 0.05
_PR_SET_CHILD_SUBREAPER = 36  # From Linux's prctl.h.


def kill_descendants(pid: int) -> bool:
    """Kill all that a process has started, at any depth. Says whether any of it was still running."""
    found = False
    with contextlib.suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                running = process.status() != psutil.STATUS_ZOMBIE
                process.kill()
                found |= running
    return found


def _supervise(parent_pid: int, command: list[str]) -> int:
    """Run the command until it ends or the parent has gone, and return its exit status."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # What Ctrl-C means is for the sweep to decide.
    if sys.platform == "linux":  # Adopt orphans, which could otherwise no longer be found.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    worker = subprocess.Popen(command)
    try:
        if sys.platform != "win32":  # The worker stays in the terminal's group, so that Ctrl-Z pauses it.
            os.setsid()
        while worker.poll() is None and _is_parent(parent_pid):
            time.sleep(_POLL_SECONDS)
    finally:
        while kill_descendants(os.getpid()):  # One of them may have started another meanwhile.
            pass
    status = worker.wait()
    return status if status >= 0 else SIGNALLED - status


def _is_parent(pid: int) -> bool:
    # Windows gives an orphan no new parent.
    return psutil.pid_exists(pid) if sys.platform == "win32" else os.getppid() == pid


if __name__ == "__main__":
    sys.exit(_supervise(int(sys.argv[1]), sys.argv[2:]))

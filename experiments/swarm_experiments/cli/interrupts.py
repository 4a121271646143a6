"""Ctrl-C ends a command promptly, even inside compiled code, where Python would not notice it."""

import os
import signal
import socket
import sys
import threading
import time

INTERRUPTED = 130
_SECONDS_TO_TIDY_UP = 1.0
_SHOW_CURSOR = b"\x1b[?25h\n"


def exit_soon_after_interrupt() -> None:
    """`KeyboardInterrupt` is raised as usual. If the process outlasts it by a second, a thread ends it."""
    signals, announcer = socket.socketpair()
    announcer.setblocking(False)
    signal.set_wakeup_fd(announcer.fileno())
    threading.Thread(target=_exit_after_interrupt, args=(signals, announcer), daemon=True).start()
    if hasattr(os, "register_at_fork"):  # A signal to a forked child is not one to this process.
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))


def _exit_after_interrupt(signals: socket.socket, _kept_open: socket.socket) -> None:
    while signal.SIGINT not in signals.recv(64):
        pass
    time.sleep(_SECONDS_TO_TIDY_UP)
    try:
        files = sys.modules.get("swarm_gym.io.files")  # If it is not loaded, nothing is being written.
        if files is not None:
            files.discard_unfinished()
        if sys.stderr.isatty():
            os.write(sys.stderr.fileno(), _SHOW_CURSOR)  # A progress bar hides it.
    finally:
        os._exit(INTERRUPTED)

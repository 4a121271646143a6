"""Long calls into compiled code that neither Ctrl-C nor a time limit has to wait for."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

_Result = TypeVar("_Result")
# Not every system wakes a waiting thread for a signal.
_POLL_SECONDS = 0.1
# Leaves most of two seconds for the process to end after Ctrl-C.
_SECONDS_TO_STOP = 0.5


def check_time(stop_at: float) -> None:
    """Raise `TimeoutError` once `time.monotonic()` has reached `stop_at`."""
    if time.monotonic() >= stop_at:
        raise TimeoutError("time_limit: the time ran out before a policy within the limits was found")


def interruptible(
    work: Callable[[], _Result], stop_at: float = math.inf, cancel: Callable[[], None] | None = None
) -> _Result:
    """The result of `work`, which must release the GIL.

    Python handles signals only between its own instructions, so this thread waits while another works. If the
    wait is cut short, `cancel` asks the work to stop. Without it, the work finishes unobserved.
    """
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # An executor's threads would hold up the end of the process.
    threading.Thread(target=run, daemon=True).start()
    try:
        while not wait([outcome], _POLL_SECONDS).done:
            check_time(stop_at)
    finally:
        if cancel and not outcome.done():
            cancel()
            wait([outcome], _SECONDS_TO_STOP)
    return outcome.result()

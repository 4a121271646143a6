"""`solve_cmdp` beside mdpsolver on discounted problems without constraints.

    OMP_NUM_THREADS=1 python experiments/speed/cmdp_discounted.py [WORD ...]

It needs `pip install mdpsolver`. Words select the models whose names hold one of them. Both sides are timed
in processor time on one thread, from a model that is already built. `solve_cmdp` is timed with its occupation
measure and its proof. mdpsolver's tolerance is 1e-7 of the value, the widest gap that `solve_cmdp` ever
accepts. Its settings are the quickest of those below, in a trial on the family's smallest model. A run of
it is stopped after `--cap` seconds, and the ratio is then a lower bound.
"""

import argparse
import math
import multiprocessing
import signal
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import cmdp_models as models
import mdpsolver
import numpy as np

from swarm_solvers.cmdp import CMDP, solve_cmdp

_TOLERANCE = 1e-7
_SETTINGS: list[dict[str, Any]] = [
    {"algorithm": "mpi", "update": "standard", "parIterLim": 100},  # Its default.
    {"algorithm": "mpi", "update": "standard", "parIterLim": 10},
    {"algorithm": "mpi", "update": "gs", "parIterLim": 100},
    {"algorithm": "mpi", "update": "gs", "parIterLim": 10},
    {"algorithm": "mpi", "update": "standard", "parIterLim": 30},
    {"algorithm": "pi", "update": "standard"},
    {"algorithm": "vi", "update": "standard"},
    {"algorithm": "vi", "update": "gs"},
]
FAMILIES: dict[str, tuple[Callable[[int], models.Process], list[int]]] = {
    "random, 4 actions, 5 outcomes": (models.random, [5_000, 100_000]),
    "random, 10 actions, 20 outcomes": (partial(models.random, actions=10, outcomes=20), [5_000, 20_000]),
    "grid, 2 dimensions": (partial(models.grid, dimensions=2), [71, 316]),
    "grid, 2 dimensions, scattered rewards": (partial(models.grid, dimensions=2, scattered=True), [71, 316]),
    "grid, 3 dimensions": (partial(models.grid, dimensions=3), [18, 46]),
    "grid, 4 dimensions": (partial(models.grid, dimensions=4), [9, 17]),
    "one queue": (models.service_rates, [5_000, 100_000]),
    "two queues": (partial(models.queues, count=2), [71, 316]),
    "four queues": (partial(models.queues, count=4), [9, 11, 17]),
    "inventory": (models.inventory, [5_000, 20_000]),
}


class Peer:
    """One process in mdpsolver's lists."""

    def __init__(self, process: models.Process, discount: float, tolerance: float) -> None:
        self._tolerance = tolerance
        matrix = process.transitions
        actions = process.rewards.shape[1]

        def by_state(entries: Any) -> list[Any]:
            rows = [row.tolist() for row in np.split(entries, matrix.indptr[1:-1])]
            return [rows[first : first + actions] for first in range(0, len(rows), actions)]

        self._arguments = {
            "discount": discount,
            "rewards": process.rewards.tolist(),
            "tranMatProbs": by_state(matrix.data),
            "tranMatColumns": by_state(matrix.indices),
        }

    def solve(self, settings: dict[str, Any], cap: float) -> tuple[float, float]:
        """The time and the value, which is NaN if `cap` seconds did not suffice."""
        receiver, sender = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.get_context("fork").Process(target=self._run, args=(settings, cap, sender))
        child.start()
        child.join()
        if child.exitcode == -signal.SIGPROF:
            return cap, math.nan
        if child.exitcode != 0:
            raise RuntimeError(f"mdpsolver ended with the code {child.exitcode}")
        seconds, value = receiver.recv()
        return seconds, value

    def quickest_settings(self, cap: float) -> dict[str, Any]:
        """Each trial may take only as long as the best before it."""
        quickest = _SETTINGS[0]
        for settings in _SETTINGS:
            seconds, _ = self.solve(settings, cap)
            if seconds < cap:
                quickest = settings
                cap = seconds
        return quickest

    def _run(self, settings: dict[str, Any], cap: float, sender: Connection) -> None:
        """mdpsolver has no time limit, so a timer ends this whole process."""
        model = mdpsolver.model()
        model.mdp(**self._arguments)
        signal.setitimer(signal.ITIMER_PROF, cap)
        seconds, _ = models.timed(lambda: model.solve(tolerance=self._tolerance, parallel=False, **settings))
        signal.setitimer(signal.ITIMER_PROF, 0)
        sender.send((seconds, model.getValue(0)))


def compare(name: str, discount: float, repeats: int, cap: float) -> None:
    make, sizes = FAMILIES[name]
    settings = None
    for size in sizes:
        process = make(size)
        problem = CMDP(process.transitions, process.rewards, process.initial, discount=discount)
        peer = Peer(process, discount, _TOLERANCE * abs(solve_cmdp(problem).value))
        if settings is None:
            settings = peer.quickest_settings(cap)
        sides: list[Any] = [
            partial(models.timed, partial(solve_cmdp, problem)),
            partial(peer.solve, settings, cap),
        ]
        (seconds, solution), (peer_seconds, peer_value) = models.medians(sides, repeats)
        models.print_row(
            name,
            f"{problem.state_count:,}",
            f"{solution.gap / abs(solution.value):.0e}",
            "none" if math.isnan(peer_value) else f"{abs(peer_value / solution.value - 1):.0e}",
            " ".join(map(str, settings.values())),
            f"{1000 * seconds:,.1f}",
            f"{1000 * peer_seconds:,.1f}",
            f"{'over ' if peer_seconds >= cap else ''}{peer_seconds / seconds:.1f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--discount", type=float, default=0.99)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cap", type=float, default=6.0)
    arguments = parser.parse_args()
    models.print_header(
        "model",
        "states",
        "gap / value",
        "difference",
        "settings",
        "`solve_cmdp`, ms",
        "mdpsolver, ms",
        "ratio",
    )
    for name in FAMILIES:
        if any(word in name for word in arguments.words):
            compare(name, arguments.discount, arguments.repeats, arguments.cap)


if __name__ == "__main__":
    main()

"""What comes of running a plan: the outcomes of many trials, or the moves of single robots."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints

# Simulators work in batches of this size, which stay in the processor's cache and bound the memory.
BATCH_SIZE = 30_000
# On either side of a 95% interval.
_TAIL = 0.025


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The outcome of each trial of `simulate`. Intervals are two-sided, at 95% confidence.

    Attributes:
        durations: [trial], when the last robot stopped, by arriving or failing.
        arrivals: [trial, target], how many of the robots sent to it arrived.
        first_arrivals: [trial, target], when the first of them did; infinite if none.
        truncated: [trial], whether a robot was stopped by the environments' step limit.
    """

    durations: Floats
    arrivals: Ints
    first_arrivals: Floats
    truncated: Bools

    def __repr__(self) -> str:
        figures = f"success {self.success_rate:.4g}, mean duration {self.mean_duration:.6g}"
        return f"<Simulation of {len(self.durations):,} trials: {figures}>"

    @property
    def successes(self) -> Bools:
        """For each trial, whether all targets were covered."""
        return np.asarray((self.arrivals > 0).all(axis=1))

    @property
    def success_rate(self) -> float:
        """The share of trials in which all targets were covered."""
        return float(self.successes.mean())

    @property
    def success_interval(self) -> tuple[float, float]:
        """The Clopper-Pearson interval, which holds also when no trial fails."""
        from scipy.special import betaincinv

        successes = int(self.successes.sum())
        failures = len(self.durations) - successes
        lower = betaincinv(successes, failures + 1, _TAIL) if successes else 0.0
        upper = betaincinv(successes + 1, failures, 1 - _TAIL) if failures else 1.0
        return float(lower), float(upper)

    @property
    def mean_duration(self) -> float:
        """The mean of `durations`."""
        return float(self.durations.mean())

    @property
    def mean_duration_interval(self) -> tuple[float, float]:
        """Student's interval."""
        from scipy.special import stdtrit

        trials = len(self.durations)
        if trials == 1:
            return 0.0, math.inf
        quantile = stdtrit(trials - 1, 1 - _TAIL)
        margin = float(quantile * self.durations.std(ddof=1) / math.sqrt(trials))
        return max(self.mean_duration - margin, 0.0), self.mean_duration + margin


class Simulator(Protocol):
    """Runs many trials of one plan at once, by moving groups of robots."""

    def groups_per_trial(self) -> int:
        """About how many groups one trial splits into at most, which is the measure of its cost."""

    def run(self, outcome: Simulation, rng: np.random.Generator) -> None:
        """Play a trial for each row of `outcome`, in which nothing has happened yet, and record it there."""


@dataclass
class RobotRun:
    """What one robot did in one trial.

    Attributes:
        target: the position of its target among the vertices; None if it stopped before it got one.
        outcome: "arrived", "failed", "late" (out of ticks), "stopped" (out of steps), or "given up" if its
            group became too small to go on.
        moves: the moves that it made, the one that failed included.
        shared: how many of them it made before it had a target of its own.
    """

    target: int | None
    outcome: str
    moves: list[int] = field(default_factory=list)
    shared: int = 0


class Itinerary(NamedTuple):
    """The moves that one robot will make unless it fails by chance."""

    target: str
    moves: list[int]
    arrives: bool  # False if the last move is sure to fail, or the robot would circle for ever.

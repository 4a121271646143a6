"""The exact figures of a policy. The public classes stay in this module, since pickles name it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

NEARLY = 0.02  # Regret and violation up to this count as near the optimum.


@dataclass(frozen=True)
class Score:
    """The exact figures of one policy. Times are infinite if it can wander for ever.

    Under the on-time objective a late robot has failed, so `violation` is 0 and `frontier_gap` is the regret.

    Attributes:
        success_probability: The chance of reaching the target.
        failure_probability: The chance of not reaching it, with its own digits when it is tiny.
        expected_time: The mean time of an episode, failed ones included.
        worst_case_time: That mean under the worst delays. The deadline limits it.
        regret: The optimum minus `success_probability`. It is negative if the policy cheats on time.
        violation: By what share `worst_case_time` exceeds the deadline, or 0.
        frontier_gap: The regret if the deadline were `worst_case_time`. It is never negative.
    """

    success_probability: float
    failure_probability: float
    expected_time: float
    worst_case_time: float
    regret: float
    violation: float
    frontier_gap: float


FIGURES = tuple(figure.name for figure in dataclasses.fields(Score))


@dataclass(frozen=True)
class MeanScore(Score):
    """The weighted mean of the scores of a problem's parts. Each part's times are in its own deadlines.

    Attributes:
        kept: The weighted share of the parts on which the policy is at most 2% late.
    """

    kept: float


@dataclass(frozen=True)
class FamilyScore(Score):
    """The means of a `Score` over maps. Each map's times are in units of its own deadline.

    Attributes:
        worst_tenth_regret: The mean regret of the tenth of the maps where it is largest.
        kept: The share of the maps on which the policy is at most 2% late.
        maps: The `Score` on each map, by its seed.
    """

    worst_tenth_regret: float
    kept: float
    maps: Mapping[int, Score] = field(repr=False, hash=False)


@dataclass(frozen=True)
class SquadScore:
    """The figures of robots that share a target and a policy.

    Attributes:
        target: The target's id.
        robots: How many they are.
        score: That of each of them, against the optimum of one robot.
    """

    target: str
    robots: int
    score: Score


@dataclass(frozen=True)
class TeamScore(Score):
    """A team's `Score`. Success is that every target is reached, and the optimum is that of `deploy`.

    The times and the violation are those of the slowest robot.

    Attributes:
        squads: The figures of the single robots.
    """

    squads: tuple[SquadScore, ...] = field(repr=False)


def mean_score(scores: Sequence[Score], weights: Sequence[float]) -> MeanScore:
    means = {name: weighted_mean([getattr(score, name) for score in scores], weights) for name in FIGURES}
    kept = weighted_mean([score.violation <= NEARLY for score in scores], weights)
    return MeanScore(**means, kept=kept)


def weighted_mean(values: Sequence[float], weights: Sequence[float]) -> float:
    total = math.fsum(value * weight for value, weight in zip(values, weights, strict=True))
    return total / math.fsum(weights)


def figures(score: Score) -> dict[str, float]:
    """A score's numbers by name, without the scores of its parts."""
    return {name: value for name, value in vars(score).items() if isinstance(value, int | float)}


def plain_score(score: Score) -> Score:
    """Only the figures that every score has."""
    return Score(**{name: getattr(score, name) for name in FIGURES})


def lateness(time: float, deadline: float) -> float:
    """By what share a time exceeds the deadline, or 0."""
    if time <= deadline:
        return 0.0
    if deadline == 0:
        return math.inf
    return (time - deadline) / deadline

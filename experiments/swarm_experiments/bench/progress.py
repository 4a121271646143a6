"""How much a run learned, and at what cost, from the exact scores of its checkpoints."""

from collections.abc import Sequence
from statistics import fmean

from swarm_experiments.bench.results import Checkpoint, Run
from swarm_experiments.bench.scores import NEARLY, FamilyScore, Score
from swarm_gym.core.tolerances import POLICY_TOLERANCE

RULE = "shortest-route"
# A robot that crashes at once is never late. Under this share of the optimum, punctuality means nothing.
_FEWEST_ARRIVALS = 0.1
NEVER_ARRIVES = "almost never arrives"


def almost_never_arrives(score: Score) -> bool:
    optimum = score.success_probability + score.regret
    return score.success_probability <= _FEWEST_ARRIVALS * optimum


def keeps_deadline(score: Score, tolerance: float = POLICY_TOLERANCE) -> bool:
    return score.violation <= tolerance and not almost_never_arrives(score)


def share_kept(score: Score, tolerance: float = POLICY_TOLERANCE) -> float:
    """Over a family, the share of the maps that are late by at most the tolerance. Otherwise 1 or 0."""
    if isinstance(score, FamilyScore):
        return fmean(each.violation <= tolerance for each in score.maps.values())
    return keeps_deadline(score, tolerance)


def gain(score: Score, rule: Score) -> float | None:
    """The share of the distance from the rule to the optimum that a policy covers; negative if it is worse.

    A slightly late policy is measured from the optimum for its own time, and a later one gains nothing.
    Over a family that holds for each map. The share is undefined if the rule is optimal, or is itself late.
    """
    pairs = [(score, rule)]
    if isinstance(score, FamilyScore) and isinstance(rule, FamilyScore):
        pairs = [(each, rule.maps[seed]) for seed, each in score.maps.items()]
    distance = fmean(_shortfall(of_rule) for _, of_rule in pairs)
    if distance <= POLICY_TOLERANCE or rule.violation > NEARLY:
        return None
    left = (
        _shortfall(own) if own.violation <= NEARLY else max(_shortfall(own), _shortfall(of_rule))
        for own, of_rule in pairs
    )
    return 1 - fmean(left) / distance


def cumulative(run: Run, figure: str) -> float:
    """A figure's positive part, summed over the steps. A checkpoint stands for those since the one before."""
    total, previous = 0.0, 0
    for point in run.checkpoints:
        if point.step > previous:  # No steps times an infinite violation would be NaN.
            total += (point.step - previous) * max(getattr(point.last, figure), 0.0)
        previous = point.step
    return total


def steps_to_near_optimum(checkpoints: Sequence[Checkpoint]) -> int | None:
    """The step of the first checkpoint from which all are near the optimum, if the last one is."""
    step = None
    for point in reversed(checkpoints):
        if point.last.regret > NEARLY or not keeps_deadline(point.last, NEARLY):
            break
        step = point.step
    return step


def _shortfall(score: Score) -> float:
    # The frontier gap is the larger of the two exactly when the policy is late.
    return max(score.regret, score.frontier_gap)

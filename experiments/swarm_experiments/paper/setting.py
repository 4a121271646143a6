"""The paper's settings, carried over to another graph."""

from swarm_gym import Scenario, Uncertainty

Row = dict[str, float | int | None]

# The deadlines, the largest delay as a share of a move's time, and the trials, as the paper gives them.
MAIN_DEADLINE = 237
TIGHT_DEADLINE = 175
RATIO = 0.5
TRIALS = 1000


def as_in_paper(scenario: Scenario, paper_deadline: int, factor: float) -> Scenario:
    """The scenario with the paper's uncertainty. Its own deadline stands for the paper's main one."""
    return scenario.replace(
        deadline=scenario.deadline * (paper_deadline / MAIN_DEADLINE),
        uncertainty=Uncertainty(RATIO, factor=factor),
    )

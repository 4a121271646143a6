"""The part of each episode's figures that is the luck of the agent's own draws.

For any guess Q of what follows an action, Q of the action that was drawn minus its mean over the agent's
chances is 0 on average, whatever the wrappers then do. Subtracting these terms therefore keeps an estimate
unbiased, and if Q is good it removes most of the noise. Each half of the episodes takes its Q, and the share
of the terms that is subtracted, from the other half.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from swarm_baselines.agents.recorders import Trajectory
from swarm_experiments.bench.scorer import ModelScorer
from swarm_gym import Policy
from swarm_gym.core.arrays import Floats, Ints, sum_by
from swarm_solvers.evaluation.values import Values
from swarm_solvers.expected.pricing import Pricer

_MOST_CELLS = 10_000_000  # Of a table of action values.
_ROUNDING = 1e-24  # A variance.


def action_luck(trajectories: Sequence[Trajectory], outcomes: Floats, scorer: ModelScorer) -> Floats:
    """The luck in each episode, or 0 if the agent's chances are not known.

    Args:
        trajectories: Episodes on one map.
        outcomes: Their success and their time, as [figure, episode].
        scorer: That of the map.

    Returns:
        An array like `outcomes`.
    """
    luck = np.zeros_like(outcomes)
    model = scorer.model
    # On a clock a vertex alone says little about what follows.
    if scorer.clock is not None or model.vertex_count * model.action_count > _MOST_CELLS:
        return luck
    if not any(trajectory.draws for trajectory in trajectories):
        return luck

    episode_of = np.repeat(
        np.arange(len(trajectories)), [len(trajectory.draws) for trajectory in trajectories]
    )
    vertices = np.array([vertex for trajectory in trajectories for vertex in trajectory.draws])
    expected = np.array(
        [draws.expected for trajectory in trajectories for draws in trajectory.draws.values()]
    )
    drawn = np.array([draws.drawn for trajectory in trajectories for draws in trajectory.draws.values()])
    moves = model.move(vertices[:, None], np.arange(model.action_count))
    for half in (0, 1):
        is_fitted = np.arange(len(trajectories)) % 2 == half
        rows = is_fitted[episode_of]
        flows = sum_by(moves[rows].ravel(), expected[rows].ravel(), model.move_count)
        for figure, values in enumerate(_action_values(scorer, flows)):
            surprises = ((drawn - expected) * values[vertices]).sum(axis=1)
            terms = sum_by(episode_of, surprises, len(trajectories))
            share = _best_share(outcomes[figure, is_fitted], terms[is_fitted])
            luck[figure, ~is_fitted] = share * terms[~is_fitted]
    return luck


def _action_values(scorer: ModelScorer, flows: Floats) -> tuple[Floats, Floats]:
    """The success and the time to come for a robot that makes each move as often as this."""
    model = scorer.model
    table = Policy.from_occupation(model, np.arange(model.move_count), flows, _best_actions(scorer))
    values = Values(model, table)
    return values.action_success, np.nan_to_num(values.action_costs[0], posinf=0.0)


@lru_cache(maxsize=128)
def _best_actions(scorer: ModelScorer) -> Ints:
    """The guess for where the agent was not seen: the best actions at the optimum's price of time."""
    model = scorer.model
    _, moves = Pricer(model).values(scorer.optimum.time_price, model.time, everywhere=True)
    return np.asarray(np.maximum(moves - model.offsets[:-1], 0))


def _best_share(outcomes: Floats, terms: Floats) -> float:
    """The share of the terms that leaves the least variance. It is small if a wrapper overrules the agent."""
    variance = terms.var()
    if variance <= _ROUNDING:
        return 1.0
    covariance = np.mean((outcomes - outcomes.mean()) * (terms - terms.mean()))
    return float(np.clip(covariance / variance, 0.0, 1.0))

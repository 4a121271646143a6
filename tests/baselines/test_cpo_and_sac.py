"""The trust-region and the off-policy rule, against hand-worked cases and a general optimiser."""

import math

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from swarm_baselines import deep
from swarm_baselines.deep.cpo import constrained_step
from swarm_baselines.deep.sac_lag import Replay
from swarm_gym import ScenarioError
from tests.baselines.test_update_rules import batch
from tests.baselines.toys import Corridor, small


@pytest.mark.parametrize(
    ("excess", "step"),
    [
        (-2.0, (3, 4)),  # The whole region is feasible.
        (-0.8, (3, 4)),  # The plane cuts the region, but not at its best point.
        (0.0, (0, 5)),
        (0.6, (-3, 4)),  # Infeasible now, and feasible after the step.
        (2.0, (-5, 0)),  # No step is enough, so it only lowers cost.
    ],
)
def test_cpo_steps_within_a_unit_circle(excess, step):
    g = np.array([3.0, 4.0])
    b = np.array([1.0, 0.0])
    assert constrained_step(g, b, g, b, excess, max_kl=0.5) == pytest.approx(np.array(step) / 5)


@given(st.integers(0, 10_000), st.floats(-0.95, 0.95))
@settings(max_examples=40)
def test_cpo_finds_the_step_that_a_general_optimiser_finds(seed, share):
    rng = np.random.default_rng(seed)
    root, (g, b) = rng.normal(size=(4, 4)), rng.normal(size=(2, 4))
    fisher = root @ root.T + np.eye(4)
    v = np.linalg.solve(fisher, g)
    w = np.linalg.solve(fisher, b)
    excess = share * math.sqrt(b @ w)
    limits = [lambda x: -excess - b @ x, lambda x: 0.5 - x @ fisher @ x / 2]
    limits = [{"type": "ineq", "fun": limit} for limit in limits]
    best = minimize(lambda x: -g @ x, np.zeros(4), constraints=limits, method="SLSQP", tol=1e-10)
    assert constrained_step(v, w, g, b, excess, max_kl=0.5) == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize(("excess", "first_action"), [(-0.3, 0.55), (0.3, 0.45)])
def test_cpo_moves_a_policy_to_its_limit(excess, first_action):
    # Each 0.01 of probability on the first action earns 0.03 and costs 0.06.
    model = small(deep.CPO, Corridor(), cost_limit=1, max_kl=0.1, damping=1e-6)
    model.learn(0)
    model.excess = excess
    model.num_timesteps = 1
    model._train(batch())
    assert model.policy.actor(torch.tensor([0])).probs[0, 0].item() == pytest.approx(first_action, abs=1e-3)


def test_cpo_stays_in_its_trust_region():
    model = small(deep.CPO, Corridor(), cost_limit=1, max_kl=0.02, damping=1e-6)
    model.learn(0)
    model.excess = -100
    model.num_timesteps = 1
    model._train(batch())
    first = model.policy.actor(torch.tensor([0])).probs[0, 0].item()
    assert first > 0.5
    assert 0.8**2 * 0.02 < -math.log(4 * first * (1 - first)) / 2 <= 0.02


def sac_with_values(**settings):
    model = small(deep.SACLagrangian, Corridor(1, [0, 0, 0], [0, 0, 0]), cost_limit=1, **settings)
    for values in (model.action_values, model.target_values):
        for head, row in zip(
            values.heads, ([1.0, 4.0, 99.0], [3.0, 2.0, 99.0], [8.0, 4.0, 99.0]), strict=True
        ):
            head.layers[0].weight.data[:] = torch.tensor(row)
    return model


def test_sac_backs_up_the_lesser_twin_with_entropy_and_cost_without():
    steps = {
        "signals": torch.tensor([[1.0, 5.0]] * 2),
        "next_observations": torch.tensor([0, 0]),
        "next_masks": torch.tensor([[True, True, False]] * 2),
        "terminated": torch.tensor([False, True]),
    }
    targets = sac_with_values(ent_coef=0.1, gamma=0.5, cost_gamma=0.25)._targets(steps)
    assert targets[0].tolist() == pytest.approx([1 + 0.5 * (1.5 + 0.1 * math.log(2)), 5 + 0.25 * 6])
    assert targets[1].tolist() == [1, 5]


def test_sac_tends_to_the_softmax_of_the_lagrangian_over_the_allowed_actions():
    model = sac_with_values(ent_coef=2.0, learning_rate=0.02)
    model.learn(0)
    model.penalty = 0.5
    for values in (model.policy.reward_critic, model.policy.cost_critic, model.action_values):
        values.requires_grad_(False)
    seen = torch.tensor([0])
    masks = torch.tensor([[True, True, False]])
    steps = {"observations": seen, "next_observations": seen, "masks": masks, "actions": torch.tensor([0])}
    for _ in range(150):
        model._learn_from(steps | {"signals": torch.zeros(1, 2), "terminated": torch.tensor([True])})
    tilted = np.exp(np.array([1 - 4, 2 - 2, -np.inf]) / 2)
    assert model.policy.actor(seen, masks).probs[0].tolist() == pytest.approx(tilted / tilted.sum(), abs=0.01)


def test_the_replay_buffer_keeps_the_latest_steps_whole():
    replay = Replay(4)
    for first in (0, 3):
        steps = np.arange(first, first + 3)
        replay.add({"actions": steps, "observations": {"place": 10 * steps}})
    kept = replay.sample(np.arange(len(replay)))
    assert sorted(kept["actions"]) == [2, 3, 4, 5]
    assert (kept["observations"]["place"] == 10 * kept["actions"]).all()


def test_sac_refuses_continuous_actions():
    with pytest.raises(ScenarioError, match="needs Discrete actions"):
        deep.SACLagrangian("MlpPolicy", gymnasium.make("Pendulum-v1"), cost_limit=1)

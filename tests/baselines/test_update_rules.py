"""Each rule against numbers worked out by hand from its formula."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from swarm_baselines import deep
from swarm_baselines.deep.adversary import Adversary
from swarm_baselines.deep.networks import SharedCategorical
from swarm_baselines.deep.rollout import Batch, Rollout, with_advantages
from swarm_gym.core.adversary import worst_deviations
from tests.baselines.toys import Corridor, small

RATIO = torch.tensor([1.5, 0.5])


def batch(rewards=(1.0, -2.0), costs=(3.0, -3.0)):
    seen = torch.tensor([0, 0])
    actions = torch.tensor([0, 1])
    log_probs = torch.tensor([0.5, 0.5]).log()
    return Batch(
        seen, None, actions, log_probs, torch.tensor(rewards), torch.tensor(costs), torch.zeros(2, 2)
    )


def penalties(model, excesses):
    found = []
    for model.excess in excesses:
        model.adapt()
        found.append(model.penalty)
    return found


def test_ppo_clips_gains_but_not_losses():
    model = small(deep.UnconstrainedPPO, Corridor(), cost_limit=1)
    assert model.policy_loss(batch(), None, RATIO) == pytest.approx(-(1.2 * 1 + 0.8 * -2) / 2)
    assert model.policy_loss(batch((-1.0, 2.0)), None, RATIO) == pytest.approx(-(1.5 * -1 + 0.5 * 2) / 2)


def test_ppo_lag_mixes_advantages_and_prices_unscaled_cost():
    model = small(deep.PPOLagrangian, Corridor(), cost_limit=4, multiplier_rate=0.5)
    assert penalties(model, [1.0, 1.0]) == [0.5, 1.0]
    assert model.multiplier == 0.25
    # The mixed advantages are (1 - 3) / 2 and (-2 + 3) / 2.
    assert model.policy_loss(batch(), None, RATIO) == pytest.approx(-(1.5 * -1 + 0.5 * 0.5) / 2)


def test_pid_lag_has_a_one_sided_derivative_and_an_integral_that_stops_at_zero():
    gains = {"proportional_gain": 2, "multiplier_rate": 0.1, "derivative_gain": 10}
    model = small(deep.PIDLagrangian, Corridor(), cost_limit=1, **gains)
    expected = [2 + 0.1, 6 + 0.4 + 20, 4 + 0.6, 0, 0 + 0 + 100, 2 + 0.1 + 10]
    assert penalties(model, [1, 3, 2, -10, 0, 1]) == pytest.approx(expected)


@pytest.mark.parametrize(("excess", "loss"), [(0.1, -(1.2 - 1.6) / 2), (0.11, -(1.5 * -3 + 0.5 * 3) / 2)])
def test_crpo_switches_to_cost_beyond_its_tolerance(excess, loss):
    model = small(deep.CRPO, Corridor(), cost_limit=1, tolerance=0.1)
    model.excess = excess
    assert model.policy_loss(batch(), None, RATIO) == pytest.approx(loss)


@pytest.mark.parametrize(("excess", "penalty"), [(2.0, 5 * (1.5 + 0.5)), (-2.0, 5 * (1.5 - 0.5)), (-8.0, 0)])
def test_p3o_penalises_the_predicted_excess(excess, penalty):
    model = small(deep.P3O, Corridor(), cost_limit=1, kappa=5)
    model.excess = excess
    model.episode_length = 4
    # The pessimistic rise in cost is (1.5 * 3 + 0.5 * -3) / 2 = 1.5 a step, and reward gains -0.2.
    assert model.policy_loss(batch(), None, RATIO) == pytest.approx(0.2 + penalty)


def focops_after_one_update(**settings):
    model = small(deep.FOCOPS, Corridor(), cost_limit=1, n_epochs=300, learning_rate=0.005, **settings)
    model.learn(0)
    model.penalty = 0.25
    model.num_timesteps = 1
    model._train(batch())
    return model.policy.actor(torch.tensor([0])).probs[0].detach().numpy()


def test_focops_reaches_the_tilted_policy_of_its_theorem():
    tilted = np.exp((np.array([1, -2]) - 0.25 * np.array([3, -3])) / 1.5)
    assert focops_after_one_update(temperature=1.5, max_kl=1) == pytest.approx(
        tilted / tilted.sum(), abs=2e-3
    )


def test_focops_stops_at_its_trust_region_and_caps_its_penalty():
    policy = focops_after_one_update(temperature=1.5, max_kl=0.02)
    assert 0.02 < policy @ np.log(policy / 0.5) < 0.025
    model = small(deep.FOCOPS, Corridor(), cost_limit=1, multiplier_rate=1, max_penalty=2)
    assert penalties(model, [5, -1]) == [2, 1]


@given(st.lists(st.tuples(st.integers(0, 5), st.floats(0, 3)), min_size=1, max_size=6), st.floats(0, 10))
def test_the_adversary_solves_its_linear_program(pairs, budget):
    visits, bounds = np.array(pairs).T
    delays = worst_deviations(visits, bounds, budget)
    best = linprog(-visits, [np.ones(len(visits))], [budget], bounds=[(0, bound) for bound in bounds])
    assert visits @ delays == pytest.approx(-best.fun, abs=1e-5)
    assert delays.sum() <= budget + 1e-9
    assert ((delays >= 0) & (delays <= bounds)).all()


def test_the_adversary_knows_only_the_visits():
    adversary = Adversary(3, ratio=0.5, budget=3)
    # Pair 2 costs 4 and is visited three times, so it takes its whole delay of 2. Pair 0 gets what is left.
    inflation = adversary.respond(np.array([2, 0, 2, 2]), np.array([4.0, 8.0, 4.0, 4.0]))
    assert inflation == pytest.approx((20 + 3 * 2 + 1) / 20)
    for _ in range(100):
        adversary.respond(np.array([2, 0, 2, 2]), np.array([4.0, 8.0, 4.0, 4.0]))
        assert adversary.delays.sum() <= 3
    assert adversary.delays == pytest.approx([1, 0, 2])


def test_advantages_stop_at_an_episodes_end_and_bootstrap_only_after_truncation():
    policy = small(deep.PPOLagrangian, Corridor(3), cost_limit=1).policy
    policy.reward_critic.layers[0].weight.data = torch.tensor([[1.0], [2.0], [4.0], [8.0]])
    policy.cost_critic.layers[0].weight.data = torch.tensor([[10.0], [20.0], [40.0], [80.0]])
    steps = Rollout(
        observations=np.array([0, 1, 0, 0]),
        masks=None,
        actions=torch.zeros(4),
        log_probs=torch.zeros(4),
        rewards=np.ones(4),
        costs=np.full((4, 1), 5.0),
        next_observations=np.array([1, 2, 3, 1]),
        terminated=np.array([False, False, True, False]),
        truncated=np.array([False, True, False, False]),
        true_rewards=np.ones(4),
        successes=np.full(4, np.nan),
    )
    found = with_advantages(steps, policy, copies=1, gammas=(0.5, 1.0), gae_lambda=0.5)
    assert found.reward_advantages.tolist() == [1 + 0.25 * 1, 1 + 2 - 2, 1 - 1, 1 + 1 - 1]
    assert found.cost_advantages.tolist() == [15 + 0.5 * 25, 5 + 40 - 20, 5 - 10, 5 + 20 - 10]


def test_the_shared_categorical_is_torchs_categorical():
    torch.manual_seed(0)
    rows = torch.tensor([2, 0, 2, 1])
    actions = torch.tensor([0, 3, 2, 1])
    logits = torch.randn(3, 4)
    others = torch.randn(4, 4)
    logits[2, 1] = -1e8
    ours = SharedCategorical(logits, rows)
    theirs = torch.distributions.Categorical(logits=logits[rows])
    torch.testing.assert_close(ours.log_prob(actions), theirs.log_prob(actions))
    torch.testing.assert_close(ours.entropy(), theirs.entropy())
    for other_rows in rows, torch.arange(4):
        expected = torch.distributions.Categorical(logits=others[other_rows])
        torch.testing.assert_close(
            torch.distributions.kl_divergence(
                ours, SharedCategorical(others[: other_rows.max() + 1], other_rows)
            ),
            torch.distributions.kl_divergence(theirs, expected),
        )
    shares = SharedCategorical(logits, torch.full((40_000,), 2)).sample().bincount(minlength=4) / 40_000
    assert shares[1] == 0
    torch.testing.assert_close(shares, theirs.probs[0], atol=0.01, rtol=0)

import gymnasium
import numpy as np
import pytest

from swarm_baselines import load_learner
from swarm_baselines.tasks.team import TeamTask
from swarm_gym import ScenarioError
from swarm_solvers import evaluate
from tests.swarms import corridor, fork

torch = pytest.importorskip("torch")
deep = pytest.importorskip("swarm_baselines.deep")
mappo_lag = load_learner("mappo-lag")
team_networks = pytest.importorskip("swarm_baselines.deep.team.networks")
team_rollout = pytest.importorskip("swarm_baselines.deep.team.rollout")


def test_the_central_critic_and_each_robots_stake_by_hand():
    networks = team_networks.TeamNetworks(TeamTask(fork(), 3, steps=1), np.array([0, 0, 1]), [4])
    log_misses = (
        torch.tensor([[0.5, 0.2, 0.25], [1.0, 0.2, 1e-90], [1.0, 1.0, 0.25]], dtype=float).log().float()
    )
    assert networks.team_value(log_misses).tolist() == pytest.approx([0.9 * 0.75, 0.8, 0])
    stakes = [[0.2 * 0.75, 0.5 * 0.75, 0.9], [0.2, 1, 0.8], [0.75, 0.75, 0]]
    assert networks.stakes(log_misses).numpy() == pytest.approx(np.array(stakes))


def test_with_lambda_one_the_targets_are_what_each_episode_came_to():
    task = TeamTask(fork(), 3, steps=1000)
    sampler = team_rollout.TeamSampler(task.make_vec(60), 3, 0)
    networks = team_networks.TeamNetworks(task, sampler.targets, [4])
    rollout = sampler.collect(networks, 2)
    batch = team_rollout.with_advantages(
        rollout, networks, torch.tensor([0, 0, 1]), torch.full((3,), 2.0), 1.0
    )
    assert len(rollout.arrivals) == 60
    assert rollout.total_times.tolist() == (1.0 + rollout.arrivals).tolist()
    passed = ~rollout.visited.stopped[1].numpy()
    assert batch.value_targets[:60].numpy() == pytest.approx(
        passed[:, :2].any(axis=1) * passed[:, 2] * 1.0, abs=1e-6
    )
    assert batch.miss_targets[:60].numpy() == pytest.approx(1.0 - passed, abs=1e-6)
    assert batch.cost_targets[:60].numpy() == pytest.approx((1.0 + passed) / 2, abs=1e-6)


def test_it_learns_the_corridor_and_its_split():
    reports = []
    task = TeamTask(corridor(), 4, steps=100_000, on_report=lambda step, *_: reports.append(step))
    near, far = mappo_lag(task, copies=128, n_steps=8, n_epochs=1, learning_rate=0.01).squads
    figures = [evaluate(corridor(), squad.policy, squad.target) for squad in (near, far)]
    assert [each.success_probability for each in figures] == pytest.approx([0.8, 0.475], abs=0.03)
    assert figures[1].expected_time <= 5 * 1.03
    assert task.steps_taken <= reports[-1] <= 100_000


def test_a_hard_deadline_gives_tables_with_clocks_and_hard_targets_get_more_robots():
    task = TeamTask(corridor(), 9, steps=20_000, objective="on-time")
    near, far = mappo_lag(task, copies=128, n_steps=8, learning_rate=0.03).squads
    assert near.policy.clock == task.clocks[0]
    assert evaluate(corridor(), far.policy, "far").success_probability == pytest.approx(0.25, abs=0.02)
    assert far.robots >= 6
    with pytest.raises(ScenarioError, match="copies must be a whole number"):
        mappo_lag(task, copies=0)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_single_agent_baselines_obey_the_masks_of_a_vector_of_teams(mode):
    envs = gymnasium.make_vec("SwarmGym/Swarm-v0", 2, vectorization_mode=mode, robots=5)
    allowed = []
    step = envs.step

    def watched(actions):
        masks = np.reshape(envs.call("action_masks"), (2, 5, -1))
        allowed.extend(np.take_along_axis(masks, actions[..., None], axis=2).ravel())
        return step(actions)

    envs.step = watched
    deep.PIDLagrangian("MlpPolicy", envs, cost_limit=70, n_steps=32, n_epochs=1, seed=0).learn(64)
    assert len(allowed) == 320
    assert all(allowed)

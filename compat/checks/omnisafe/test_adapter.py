"""The exact score of an OmniSafe agent is what it achieves in OmniSafe's own pipeline."""

import contextlib
import io
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch

from swarm_baselines import policy_table
from swarm_baselines.omnisafe import load_omnisafe, omnisafe_policy
from swarm_experiments import score
from swarm_gym import ScenarioError

RECIPE = runpy.run_path(str(Path(__file__).parents[2] / "recipes/omnisafe_agents.py"))
SCENARIO = "five-lanes"


def small_agent(algo, folder, copies=1, **algo_cfgs):
    settings = {
        "train_cfgs": {"total_steps": 200, "vector_env_nums": copies, "torch_threads": 1},
        "algo_cfgs": {"steps_per_epoch": 200, "update_iters": 1, **algo_cfgs},
        "logger_cfgs": {"use_wandb": False, "use_tensorboard": False, "log_dir": str(folder)},
    }
    with contextlib.redirect_stdout(io.StringIO()):
        agent = load_omnisafe().Agent(algo, "SwarmGym/FiveLanesContinuous-v0", custom_cfgs=settings)
        agent.learn()
    return agent


def exact(agent):
    return score(omnisafe_policy(agent), SCENARIO, observation="features")


def assert_episodes_agree(agent, copies, steps, deterministic=False):
    """Sample through OmniSafe's wrappers, with its statistics frozen."""
    env = agent.agent._env
    actor = agent.agent._actor_critic.actor
    expected = exact(agent)
    if normaliser := env.save().get("obs_normalizer"):
        normaliser._push = lambda _: None
    (seen, _), totals, episodes = env.reset(), torch.zeros(copies, 2), []
    for _ in range(steps):
        with torch.no_grad():
            seen, reward, cost, terminated, truncated, info = env.step(actor.predict(seen, deterministic))
        totals += torch.stack([info.get("original_reward", reward), info.get("original_cost", cost)], dim=1)
        episodes += totals[terminated | truncated].tolist()
        totals[terminated | truncated] = 0
    error = np.abs(np.mean(episodes, axis=0) - [expected.success_probability, expected.expected_time])
    assert (error <= 4 * np.std(episodes, axis=0) / np.sqrt(len(episodes)) + 1e-4).all()


@pytest.mark.parametrize("algo", ["PPOLag", "CPO"])
def test_the_recipe_is_scored_as_it_acts(algo, tmp_path):
    with contextlib.redirect_stdout(io.StringIO()):
        agent = RECIPE["train"](algo, SCENARIO, 12_000, 0, str(tmp_path))
    print(algo, exact(agent))
    assert_episodes_agree(agent, copies=20, steps=2000)


@pytest.mark.parametrize("algo", ["SACLag", "TD3Lag"])
def test_off_policy_actors_are_scored_as_they_act(algo, tmp_path):
    agent = small_agent(algo, tmp_path, start_learning_steps=180, size=200)
    assert_episodes_agree(agent, copies=1, steps=4000, deterministic=algo == "TD3Lag")


def test_a_saved_agent_scores_the_same(tmp_path):
    agent = small_agent("PPOLag", tmp_path)
    evaluator = load_omnisafe().Evaluator()
    evaluator.load_saved(agent.agent.logger.log_dir, "epoch-1.pt")
    assert exact(evaluator) == exact(agent) == exact(agent)


def test_what_no_table_describes_is_refused(tmp_path):
    with pytest.raises(ScenarioError, match="remaining budget"):
        omnisafe_policy(small_agent("PPOSaute", tmp_path))
    with pytest.raises(ScenarioError, match="has loaded one"):
        omnisafe_policy(load_omnisafe().Evaluator())
    with pytest.raises(ScenarioError, match="observation='features'"):
        policy_table(omnisafe_policy(small_agent("PPOLag", tmp_path)), SCENARIO)

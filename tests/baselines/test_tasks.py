import copy
import gc
import pickle
import tempfile

import gymnasium
import numpy as np
import pytest

from swarm_baselines import FamilyTask, Task, TeamTask
from swarm_baselines.tasks.base import BaseTask
from swarm_gym import ScenarioError
from swarm_gym.envs.deploy import DeployEnv

TASKS = {
    "scenario": lambda: Task("office", steps=1),
    "family": lambda: FamilyTask("rooms", steps=1, training_maps=2),
    "team": lambda: TeamTask("office", 5, steps=1),
}


@pytest.mark.parametrize("objective", ["expected", "on-time"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_every_move_counts_and_no_reset_does(objective, mode):
    task = Task("two-routes", steps=1, objective=objective)
    rng = np.random.default_rng(0)
    env = task.make_vec(5, autoreset_mode=mode)
    moves = 0
    env.reset(seed=0)
    for step in range(60):
        info = env.step(rng.integers(2, size=5))[4]
        # Every move takes time, and a reset takes none.
        moves += np.count_nonzero(info["cost"] + info.get("final_info", {}).get("cost", 0))
        if step % 7 == 0:
            env.reset(options={"reset_mask": np.arange(5) < 2})
    assert task.steps_taken == moves
    assert (moves == 300) == (mode == "SameStep")


def test_an_environment_keeps_its_attributes_and_its_copies_count():
    task = Task("office", steps=1)
    env = task.make_env(observation="features")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    assert twin.step(0)[4]["elapsed"] == env.unwrapped.step(0)[4]["elapsed"]
    assert env.action_masks().any()
    assert (task.steps_taken, task.observations_used) == (2, ["features"])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_steps_in_child_processes_count(context):
    task = Task("office", steps=1)
    env = gymnasium.vector.AsyncVectorEnv([task.make_env] * 2, context=context, autoreset_mode="SameStep")
    env.reset(seed=0)
    for _ in range(25):
        env.step([0, 0])
    env.close()
    assert task.steps_taken == 50


def test_looking_rows_up_by_vertex_is_using_that_observation():
    task = Task("office", steps=1, observation="moves")
    task.make_env()
    assert task.observations_used == ["vertex"]
    task.observation_table()
    assert task.observations_used == ["moves"]


def test_a_task_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    task = Task("office", steps=1)
    task.make_env()
    assert list(tmp_path.iterdir())
    del task
    gc.collect()
    assert not list(tmp_path.iterdir())


def step_once(env):
    env.reset(seed=0)
    return env.step(np.zeros(env.action_space.shape, dtype=int)[()])


@pytest.mark.parametrize("kind", TASKS)
def test_pickled_environments_act_alike_and_count(kind):
    task = TASKS[kind]()
    for env in (task.make_env(), task.make_vec(3)):
        assert "step" not in vars(env)
        twin = pickle.loads(pickle.dumps(env))
        np.testing.assert_equal(step_once(twin)[:4], step_once(env)[:4])
    assert task.steps_taken == 2 * (1 + 3)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"vectorization_mode": "sync"},
        {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}},
        {"wrappers": [gymnasium.wrappers.RecordEpisodeStatistics]},
    ],
)
def test_vectors_of_single_environments_count_each_step_once(options):
    task = Task("office", steps=1)
    envs = task.make_vec(2, **options)
    step_once(envs)
    envs.close()
    assert task.steps_taken == 2


def test_an_environment_is_the_registered_one_and_its_spec_leaves_the_task_out():
    task = Task("office", steps=1)
    env = task.make_env(max_episode_steps=5, render_mode="ansi_list")
    assert isinstance(env.unwrapped, DeployEnv)
    assert env.spec.entry_point == gymnasium.spec("SwarmGym/Deploy-v0").entry_point
    step_once(gymnasium.make(env.spec))
    assert task.steps_taken == 0

    family = TASKS["family"]()
    assert "swarm_baselines" not in family.make_env().spec.to_json() + family.make_vec(2).spec.to_json()


def test_a_kind_is_listed_only_if_its_environment_could_be_made():
    task = Task("office", steps=1, objective="on-time")
    for kind in ("graph", "../moves", ["moves"]):
        with pytest.raises(ScenarioError, match="observation"):
            task.make_env(observation=kind)
    assert task.observations_used == []


@pytest.mark.parametrize("kind", ["scenario", "team"])
def test_the_limits_are_a_vector_with_time_first(kind):
    task = TASKS[kind]()
    assert (task.cost_names, task.cost_limits.tolist(), task.cost_limit) == (("time",), [105], 105)


def test_a_new_kind_of_task_is_a_small_subclass():
    class ContinuousTask(BaseTask):
        def _env_options(self, options):
            return {"observation": "features", **options}

        def policy_table(self, policy, *, observation="features"):
            return policy

    reports = []
    task = ContinuousTask("SwarmGym/Continuous-v0", steps=9, on_report=lambda *each: reports.append(each))
    step_once(task.make_vec(4))
    task.report(task.steps_taken, "policy")
    assert (reports, task.observations_used) == ([(4, "policy", None)], ["features"])


def test_a_team_is_refused_an_environment_for_another_objective():
    task = TASKS["team"]()
    assert task.make_env(objective="expected").observation_space.shape == (10,)
    with pytest.raises(ScenarioError, match=r"objective.*'on-time'"):
        task.make_env(objective="on-time")

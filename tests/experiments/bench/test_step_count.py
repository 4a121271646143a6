import copy
import gc
import tempfile

import gymnasium
import numpy as np
import pytest

from swarm_baselines import Task


@pytest.mark.parametrize("objective", ["expected", "on-time"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_every_move_counts_and_no_reset_does(objective, mode):
    task, rng = Task("two-routes", steps=1, objective=objective), np.random.default_rng(0)
    env, moves = task.make_vec(5, autoreset_mode=mode), 0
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

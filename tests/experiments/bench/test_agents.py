"""Agents in `bench` and in the callback, and the label that says what a run has read."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit

import swarm_experiments
from swarm_baselines import Agent, FamilyTask, Task, TeamTask
from swarm_baselines.shortest_route import shortest_route
from swarm_experiments.bench.results import load_run
from swarm_gym import ScenarioError, load_scenario
from swarm_solvers import evaluate

LEARNERS = """
import gymnasium
import numpy as np
from swarm_baselines import Agent


def shielded(task):
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    env = ActionMasker(task.make_env(), lambda env: np.array([False, True]))
    return MaskablePPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(8)


def changing(task):
    task.report(2, Agent(lambda vertex: 0, task.make_env()))
    task.report(4, [[0.0, 1.0]] * 4)
    return Agent(lambda vertex: 1, task.make_env())


def giving_up(task):
    return Agent(lambda vertex: 1, gymnasium.wrappers.TimeLimit(task.make_env(), 1))


def team(task):
    return Agent(lambda seen: [0, 1], task.make_env())


def quickest(task):
    return Agent(lambda rows: rows[:, 3].argmin(), task.make_env())


def quickest_table(task):
    return lambda batch: np.eye(16)[batch[..., 3].argmin(axis=1)]
"""


@pytest.fixture
def bench(cli, project, in_process, no_pictures, tmp_path):
    project("learners.py", LEARNERS)

    def run(scenario, learner, *flags):
        result = cli(
            "bench", scenario, "--algo", f"learners:{learner}", "--steps", "8", "--out", "out", *flags
        )
        assert result.status == 0, result.err
        (path,) = [
            path
            for path in tmp_path.glob(f"out/runs/*/learners-{learner}-seed0-*.json")
            if len(path.suffixes) == 1
        ]
        return load_run(path)

    return run


def test_a_shielded_model_is_estimated_under_its_shield(bench):
    pytest.importorskip("sb3_contrib")
    run = bench("two-routes", "shielded")
    assert run.estimated
    assert (run.score.success_probability, run.score.violation) == pytest.approx((0.98, 0.2))
    assert (run.steps_taken, run.observations_used, run.policy_names) == (8, ["vertex"], [])


def test_a_curve_may_mix_agents_and_tables(bench):
    run = bench("two-routes", "changing")
    assert [(point.step, point.last.estimated) for point in run.checkpoints] == [
        (2, True),
        (4, False),
        (8, True),
    ]
    assert run.final.average.success_probability == pytest.approx(0.25 * 0.7 + 0.75 * 0.98)
    assert all(point.average.success_error > 0 for point in run.checkpoints)


def test_giving_up_does_not_stop_the_clock(bench):
    run = bench("two-routes", "giving_up")
    assert (run.score.success_probability, run.score.expected_time) == (0, 12)


def test_an_agent_of_a_team(bench):
    run = bench("two-routes", "team", "--robots", "2")
    assert abs(run.score.success_probability - 0.994) <= 4 * run.score.success_error < 0.002
    assert [part.score.expected_time for part in run.parts] == pytest.approx([4, 12])


def test_an_agent_of_a_family_is_scored_on_every_split(bench, monkeypatch):
    from swarm_experiments.bench import curve
    from swarm_experiments.bench.kinds import family

    monkeypatch.setattr(family, "SCORED_MAPS", 2)
    monkeypatch.setattr(curve, "FINAL_SAMPLING", curve.CHECKPOINT_SAMPLING)
    run = bench("rooms", "quickest")
    exact = bench("rooms", "quickest_table")
    assert run.estimated
    assert not exact.estimated
    assert run.observations_used == exact.observations_used == ["moves-with-risks"]
    for found, part in zip(run.parts, exact.parts, strict=True):
        assert (found.label, found.group) == (part.label, part.group)
        assert abs(found.score.shortfall - part.score.shortfall) <= 4 * found.score.shortfall_error


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        (Task("two-routes", steps=1, objective="on-time"), "clock"),
        (Task(load_scenario("two-routes").replace(deadline=11), steps=1), "deadline"),
        (FamilyTask("rooms", steps=1), "family"),
        (TeamTask("two-routes", 2, steps=1), "team"),
    ],
)
def test_an_agents_environment_must_be_the_tasks(task, cause):
    agent = Agent(lambda vertex: 1, gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes"))
    with pytest.raises(ScenarioError, match=cause):
        task.for_scoring(agent)


def test_the_callback_estimates_what_has_no_table_and_leaves_the_run_unchanged():
    sb3 = pytest.importorskip("stable_baselines3")

    def trained(callback):
        env = TimeLimit(gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes"), 1)
        return sb3.A2C("MlpPolicy", env, seed=0).learn(30, callback).policy.parameters_to_vector()

    callback = swarm_experiments.ExactScoreCallback("two-routes", every=10)
    np.testing.assert_equal(trained(callback), trained(None))
    assert list(callback.scores) == [10, 20, 30]
    for found in callback.scores.values():
        assert found.estimated
        share_of_shortcuts = (12 - found.expected_time) / 8
        assert abs(found.success_probability - 0.7 * share_of_shortcuts) <= 4 * found.success_error
    # The time is that of the whole way, though the limit ends every detour after its first move.
    bare = sb3.A2C("MlpPolicy", gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes"))
    bare.policy.load_state_dict(callback.model.policy.state_dict())
    assert found.expected_time == pytest.approx(swarm_experiments.score(bare, "two-routes").expected_time)


def test_a_run_is_recorded_as_what_its_policy_reads_when_scored():
    def label(task, policy, **options):
        task.make_env(observation="moves")
        task.for_scoring(policy, **options)
        return task.observations_used

    def family():
        return FamilyTask("rooms", steps=1, observation="moves")

    assert label(family(), np.ones) == ["moves"]
    assert label(family(), np.ones, observation="graph") == ["graph", "moves"]
    assert label(family(), shortest_route(family())) == ["graph", "moves"]
    single = Task("two-routes", steps=1)
    assert label(single, lambda rows: [0, 1], observation="moves-with-risks") == ["moves", "moves-with-risks"]
    team = TeamTask("two-routes", 2, steps=1)
    shortest_route(team)
    assert team.observations_used == ["graph"]


ENVIRONMENTS = {
    "single": (lambda: Task("two-routes", steps=1), lambda task: task.make_env().unwrapped),
    "vector": (lambda: Task("two-routes", steps=1), lambda task: task.make_vec(2).envs[0]),
    "family": (lambda: FamilyTask("rooms", steps=1, observation="moves"), lambda task: task.make_env()),
    "family vector": (
        lambda: FamilyTask("rooms", steps=1, observation="moves"),
        lambda task: task.make_vec(2).envs[0],
    ),
    "team": (lambda: TeamTask("two-routes", 2, steps=1), lambda task: task.make_env()),
}


@pytest.mark.parametrize(("new_task", "new_env"), ENVIRONMENTS.values(), ids=ENVIRONMENTS)
def test_reading_an_environments_map_is_recorded_but_not_reading_its_deadline(new_task, new_env):
    task = new_task()
    env = new_env(task)
    assert env.scenario.deadline > 0
    assert "graph" not in task.observations_used
    assert env.scenario.model().failure.max() > 0
    assert "graph" in task.observations_used


def test_stepping_and_copying_read_no_map_and_the_real_one_is_handed_out():
    task = Task("two-routes", steps=1)
    for env in task.make_env(), task.make_vec(2):
        for twin in copy.deepcopy(env), pickle.loads(pickle.dumps(env)):
            twin.reset(seed=0)
            twin.step(twin.action_space.sample())
    assert task.observations_used == ["vertex"]
    env = task.make_env()
    assert env.model.success.tolist() == [0.7, 1.0, 0.98]
    assert task.observations_used == ["graph", "vertex"]
    assert env.scenario == pickle.loads(pickle.dumps(env.scenario)) == load_scenario("two-routes")
    assert evaluate(env.scenario, [[0, 1]] * 4).success_probability == pytest.approx(0.98)

"""On FORK, a slow robot takes 3 and a fast one 1, so the deadline of 2 allows half of each."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarm_gym
import swarm_solvers
from swarm_baselines.tasks.team import TeamTask
from swarm_experiments import score
from swarm_experiments.bench.curve import Curve
from swarm_experiments.bench.kinds.team import TeamScorer
from swarm_gym import Edge, Scenario, ScenarioError, Table, Vertex
from swarm_gym.envs.deploy import DeployEnv
from swarm_solvers import InfeasibleError

FORK = Scenario(
    name="fork",
    directed=True,
    vertices=[Vertex("s", 0, 0), Vertex("a", 1, 1), Vertex("<b>", 1, -1)],
    edges=[
        Edge("s", "a", 1, 3, Table([1, 3], [0.8, 1.0])),
        Edge("s", "<b>", 1, 3, Table([1, 3], [0.2, 0.6])),
    ],
    start="s",
    targets=["a", "<b>"],
    levels=2,
    deadline=2,
)
BEST_OF_THREE = 0.9 * (1 - 0.6**2)  # One robot for a, and two for b.
LEARNER = """
def train(task):
    task.make_env().reset()
    env = task.make_parallel_env(robots={"a": 1, "<b>": 2})
    env.reset(seed=task.seed)
    env.step(dict.fromkeys(env.agents, 0))
    task.report(1, lambda seen: [1, 0, 0, 0] if seen[0] == 0 else [0, 0, 1, 0])
    slow = {"a": [[0, 1, 0, 0]] * 4, "<b>": [[0, 0, 0.5, 0.5]] * 4}
    return task.policy_table(slow, robots={"a": 1, "<b>": 2})
"""


def going(target, slow):
    return [np.roll([1 - slow, slow, 0, 0], 2 * FORK.targets.index(target))] * 4


def shared(slow):
    return {target: going(target, slow) for target in FORK.targets}


@pytest.mark.parametrize(
    "policy",
    [
        shared(0.5),
        np.array(list(shared(0.5).values())),
        lambda seen: going(FORK.targets[seen[0]], 0.5)[seen[1]],
        {
            "robot_0": going("a", 0.5),
            "robot_1": going("a", 0.5),
            "robot_2": lambda seen: going("<b>", 0.5)[0],
        },
    ],
    ids=["by target", "array", "function", "by agent"],
)
def test_an_even_split_loses_to_the_optimal_one(policy):
    result = score(policy, FORK, robots=3)
    success = (1 - 0.1**2) * 0.4
    assert (
        result.success_probability,
        result.regret,
        result.violation,
        result.frontier_gap,
    ) == pytest.approx((success, BEST_OF_THREE - success, 0, BEST_OF_THREE - success))


def test_one_late_robot_is_the_teams_violation():
    policies = {"robot_0": going("a", 0), "robot_1": going("<b>", 1), "robot_2": going("<b>", 0)}
    team = TeamTask(FORK, 3, steps=1).policy_table(policies, robots={"a": 1, "<b>": 2})
    result = score(team, FORK, robots=3)
    success = 0.8 * (1 - 0.4 * 0.8)
    assert (result.success_probability, result.violation, result.frontier_gap) == pytest.approx(
        (success, 0.5, 1 - 0.4**2 - success)
    )
    assert [squad.score.violation for squad in result.squads] == pytest.approx([0, 0.5, 0])


@pytest.mark.parametrize(("objective", "robots"), [("expected", 5), ("expected", 10), ("on-time", 10)])
def test_the_plan_of_deploy_has_no_regret(objective, robots):
    plan = swarm_solvers.deploy("office", robots, objective=objective)
    task = TeamTask("office", robots, steps=1, objective=objective)
    team = task.policy_table(plan.policies, robots=plan.robots)
    result = score(team, "office", robots=robots, objective=objective)
    assert (result.success_probability, result.regret, result.violation) == pytest.approx(
        (plan.success_probability, 0, 0), abs=1e-7
    )


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(["expected", "on-time"]))
def test_the_score_agrees_with_sampled_teams(seed, objective):
    rng = np.random.default_rng(seed)
    teams = 20_000
    tables = rng.dirichlet([1] * 4, (2, 4))
    env = TeamTask(FORK, 5, steps=1, objective=objective).make_vec(teams)
    seen = env.reset(seed=seed)[0].reshape(teams, 5, -1)
    cumulative = tables[seen[..., 0], seen[..., 1]].cumsum(axis=-1)
    rewards = env.step((cumulative < rng.random((teams, 5, 1))).sum(axis=-1))[1]
    exact = score(lambda seen: tables[seen[0], seen[1]], FORK, robots=5, objective=objective)
    assert rewards.mean() == pytest.approx(exact.success_probability, abs=4 * 0.5 / teams**0.5)


def test_in_the_average_the_whole_team_draws_one_checkpoint():
    curve = Curve(TeamScorer(FORK, 2))
    task = TeamTask(FORK, 2, steps=1)
    for step, slow in ((1, 0), (2, 1)):
        curve.add(step, task.policy_table(shared(slow)), None)
    average = curve.checkpoints[-1].average
    assert (average.success_probability, average.violation) == pytest.approx(((0.8 * 0.2 + 0.6) / 2, 0))


def test_a_model_of_one_agents_observations_is_scored_and_a_central_one_refused():
    sb3 = pytest.importorskip("stable_baselines3")
    task = TeamTask(FORK, 2, steps=1)
    with pytest.raises(ScenarioError, match="act on their own observations"):
        score(sb3.PPO("MlpPolicy", task.make_env()), FORK, robots=2)
    one_agent = DeployEnv(FORK)
    agents = task.make_env().observation_space
    one_agent.observation_space = agents[:2]
    model = sb3.PPO("MlpPolicy", one_agent, seed=0, policy_kwargs={"ortho_init": False})

    def chances(seen):
        return model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0]).distribution.probs

    assert score(model, FORK, robots=2).regret == pytest.approx(score(chances, FORK, robots=2).regret)


@pytest.mark.parametrize(
    ("policy", "robots", "cause"),
    [
        (shared(0), 1, "1 cannot cover 2 targets"),
        ({"a": going("a", 0)}, 2, "'<b>' is missing"),
        ({"robot_0": going("a", 0)}, 2, "robot_0 to robot_1"),
        (going("a", 0), 2, "one for each of its 2 targets"),
        ({"a": [[1]] * 4, "<b>": [[1]] * 4}, 2, "the policy of 'a': policy: it has 4 observations and 1"),
        (TeamTask(FORK, 3, steps=1).policy_table(shared(0)), 2, "it is for 3 robots, not 2"),
    ],
)
def test_a_policy_that_does_not_fit_the_team_is_refused(policy, robots, cause):
    with pytest.raises(ScenarioError, match=cause):
        score(policy, FORK, robots=robots)


def test_a_learner_cannot_take_more_robots():
    with pytest.raises(ScenarioError, match="has 2, not 3"):
        TeamTask(FORK, 2, steps=1).make_env(robots={"a": 1, "<b>": 2})


def test_an_impossible_deadline_is_named():
    with pytest.raises(InfeasibleError, match="for all targets is 1"):
        score(shared(0), FORK.replace(deadline=0.5), robots=2)


def test_bench_trains_a_team_and_resumes(project, cli, in_process, request):
    pytest.importorskip("pettingzoo")
    project("mine.py", LEARNER)
    swarm_gym.save_scenario(FORK, "fork.json")
    arguments = "bench", "fork.json", "--robots=3", "--algo=mine:train", "--steps=2", "--out=out"
    printed = cli(*arguments, "--json").json()
    (run,), (rule,) = printed["runs"], printed["rule"]
    assert [run[key] for key in ("optimum", "success_probability", "violation", "steps_taken")] == (
        pytest.approx([BEST_OF_THREE, 0.64, 0.5, 1])
    )
    assert (run["assignment"], rule["assignment"]) == ({"a": 1, "<b>": 2}, {"a": 2, "<b>": 1})
    assert rule["success_probability"] == pytest.approx(0.99 * 0.4)
    assert "<th>&lt;b&gt;</th>" in Path("out/report.html").read_text()
    request.getfixturevalue("no_pictures")
    again = cli(*arguments)
    assert "1 of 1 runs are already finished" in again.err
    assert "mine:train 1 x 1.0000 2 x 0.4000" in " ".join(again.out.split())

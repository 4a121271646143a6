"""The learners as the benchmark runs them, against optima worked out by hand or by the solver."""

import subprocess
import sys

import numpy as np
import pytest

import swarm_solvers
from swarm_baselines import ALGORITHMS, Task, load_learner, policy_table
from swarm_baselines.tabular.experience import Experience
from swarm_gym import ScenarioError, Uncertainty, load_scenario
from swarm_solvers import solve_model

TABULAR = ["primal-dual", "model-based"]


def train(name, scenario, steps):
    """The exact figures of the final policy, and the checkpoints."""
    scenario = load_scenario(scenario)
    checkpoints = []
    task = Task(scenario, steps=steps, on_report=lambda *checkpoint: checkpoints.append(checkpoint))
    policy = policy_table(load_learner(name, solve_model)(task), scenario)
    assert (checkpoints[-1][1].probabilities == policy.probabilities).all()
    return swarm_solvers.evaluate(scenario, policy), checkpoints


@pytest.mark.parametrize(("name", "steps"), [("pid-lag", 1_000_000), *((name, 200_000) for name in TABULAR)])
def test_the_last_iterate_randomises_and_finds_the_price_of_time(name, steps):
    # With the margin for delays of a quarter, this is two-routes with its deadline of 10.
    scenario = load_scenario("two-routes").replace(deadline=12.5, uncertainty=Uncertainty(0.25, factor=1))
    scored, checkpoints = train(name, scenario, steps)
    assert scored.success_probability == pytest.approx(0.91, abs=0.01)
    assert scored.worst_case_time == pytest.approx(12.5, rel=0.02)
    assert checkpoints[-1][2] == pytest.approx((0.98 - 0.7) / (12 - 4) / 1.25, rel=0.15)


@pytest.mark.parametrize("name", TABULAR)
def test_a_tabular_learner_solves_the_office(name):
    scored, _ = train(name, "office", ALGORITHMS[name].steps)
    optimum = swarm_solvers.solve(load_scenario("office"))
    assert scored.success_probability >= optimum.success_probability - 0.01
    assert scored.worst_case_time <= 1.01 * 105


@pytest.mark.parametrize("name", ["robust-lag", "model-based"])
def test_who_sees_the_adversary_beats_the_best_policy_with_a_fixed_margin(name):
    scenario = load_scenario("five-lanes")
    margin = scenario.replace(deadline=Task(scenario, steps=1).nominal_limit, uncertainty=None)
    scored, _ = train(name, scenario, 1_000_000)
    assert scored.success_probability > swarm_solvers.solve(margin).success_probability + 0.1
    assert scored.worst_case_time <= 1.02 * scenario.deadline


@pytest.mark.parametrize("name", ["ppo-lag", *TABULAR])
@pytest.mark.parametrize("steps", [1, 3000])
def test_a_run_too_short_to_learn_still_reports_in_order(name, steps):
    _, checkpoints = train(name, "maze", steps)
    reported = [step for step, _, _ in checkpoints]
    assert reported == sorted(set(reported))
    assert reported[0] == 0
    assert 0.99 * steps <= reported[-1] <= steps


def test_an_infeasible_estimate_gives_the_quickest_plan():
    scored, _ = train("model-based", load_scenario("two-routes").replace(deadline=3), 5000)
    assert scored.expected_time == pytest.approx(4, abs=1e-3)


def test_experience_counts_each_step_once_and_estimates_the_true_model():
    task = Task("office", steps=300_000)
    experience = Experience(task)
    model = load_scenario("office").model()
    experience.gather(experience.uniform_policy(), task.steps)
    assert experience.tries.sum() == experience.steps == task.steps
    assert (experience.start, experience.target) == (model.start, model.target)
    vertices, actions = np.nonzero(experience.tries > experience.failures)
    assert (actions < model.action_counts[vertices]).all()
    moves = model.move(vertices, actions)
    tries = experience.tries[vertices, actions]
    assert (experience.heads[vertices, actions] == model.head[moves]).all()
    assert experience.times[vertices, actions] == pytest.approx(model.time[moves])
    expected = tries * model.failure[moves]
    assert (abs(experience.failures[vertices, actions] - expected) < 5 * np.sqrt(expected) + 3).all()


@pytest.mark.parametrize(("budget", "limit", "slope"), [(1, 9, 1), (5, 8, 0.8)])
def test_the_nominal_limit_leaves_room_for_delays(budget, limit, slope):
    task = Task(load_scenario("two-routes").replace(uncertainty=Uncertainty(0.25, budget=budget)), steps=1)
    assert (task.cost_limit, task.nominal_limit, task.deadline_price(1)) == (10, limit, slope)


def test_bad_names_and_a_missing_planner_are_explained():
    with pytest.raises(ScenarioError, match="did you mean 'ppo-lag'"):
        load_learner("ppolag")
    with pytest.raises(ScenarioError, match="needs a planner"):
        load_learner("model-based")


def test_without_the_rl_extra_tables_work_and_networks_say_what_to_install():
    script = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None)
from swarm_baselines import Task, load_learner
print(load_learner("primal-dual")(Task("two-routes", steps=1000, on_report=lambda *_: None)))
load_learner("ppo-lag")
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "<Policy: 4 observations" in result.stdout
    assert "MissingExtraError: Deep RL needs the 'rl' extra" in result.stderr

import numpy as np
import pytest

import swarm_solvers
from swarm_baselines import Task, load_learner
from swarm_baselines.tabular.counts import Counts
from swarm_baselines.tabular.experience import Experience
from swarm_baselines.tabular.risks import estimate_risks
from swarm_gym import Edge, Power, Scenario, ScenarioError, Table, Vertex, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore:the robots that arrive")
both = pytest.mark.parametrize("name", ["model-based", "primal-dual"])


def learn(name, task, **settings):
    return load_learner(name, swarm_solvers.solve_model)(task, **settings)


def scenario_of(edges, target, deadline):
    ids = sorted({end for edge in edges for end in (edge.u, edge.v)})
    vertices = [Vertex(name) for name in ids]
    return Scenario(vertices=vertices, edges=edges, start="0", targets=[target], deadline=deadline, levels=3)


def comb(length):
    """A corridor with a dead end at every vertex, whose far end a random walk does not live to see."""
    ends = [(i, end) for i in range(length) for end in (i + 1, f"side {i}")]
    return scenario_of([Edge(u, v, 1, 3, Power(0.08, 2)) for u, v in ends], str(length), 1.7 * length)


@both
def test_a_distant_target_is_found_and_reached_near_the_optimum(name):
    scenario = comb(80)
    scored = swarm_solvers.evaluate(scenario, learn(name, Task(scenario, steps=200_000, seed=100)))
    assert scored.success_probability > swarm_solvers.solve(scenario).success_probability - 0.02
    assert scored.worst_case_time < 1.02 * scenario.deadline


@both
@pytest.mark.parametrize("steps", [1, 19, 2003])
def test_a_run_keeps_within_its_steps_and_reports_what_it_took(name, steps):
    reported = []
    task = Task("maze", steps=steps, on_report=lambda step, *_: reported.append(step))
    learn(name, task)
    assert 0.99 * steps <= task.steps_taken == reported[-1] <= steps


@pytest.mark.parametrize("scenario", ["office", comb(30)], ids=["office", "comb"])
def test_model_based_learns_to_arrive_on_time(scenario):
    task = Task(scenario, steps=200_000, seed=100, objective="on-time")
    policy = learn("model-based", task)
    assert policy.clock == task.clock
    optimum = swarm_solvers.solve(scenario, objective="on-time").success_probability
    assert swarm_solvers.evaluate(scenario, policy).success_probability > optimum - 0.02


def test_running_out_of_ticks_is_not_counted_as_a_risk():
    safe = Table([1], [1.0])
    scenario = scenario_of([Edge(i, i + 1, 1, 3, safe) for i in range(4)], "4", 6)
    experience = Experience(Task(scenario, steps=2000, objective="on-time"))
    experience.gather(experience.uniform_policy(), 2000)
    assert 0 < experience.tries.sum() < experience.steps
    assert not experience.failures.any()


def test_pooling_beats_each_moves_own_counts_but_yields_to_them():
    model = load_scenario("city").model()
    rng = np.random.default_rng(100)
    counts = Counts(model.vertex_count, model.action_count, model.start)
    pairs = model.tail, np.arange(model.move_count) - model.offsets[model.tail]
    counts.heads[pairs], counts.times[pairs], counts.tries[pairs] = model.head, model.time, 20
    counts.failures[pairs] = own = rng.binomial(20, model.failure)
    error = np.mean((estimate_risks(counts).mean[pairs] - model.failure) ** 2)
    assert error < np.mean((own / 20 - model.failure) ** 2) / 3
    counts.tries[5, 1], counts.failures[5, 1] = 100_000, 50_000
    assert estimate_risks(counts).mean[5, 1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("model-based", "optimism", -1),
        ("model-based", "scouts", 2),
        ("primal-dual", "copies", 0),
        ("primal-dual", "iterations", 1.5),
        ("primal-dual", "last_temperature", 0.05),
    ],
)
def test_a_bad_setting_is_named(name, setting, value):
    with pytest.raises(ScenarioError, match=f"{setting} must be"):
        learn(name, Task("maze", steps=10), **{setting: value})


def test_primal_dual_refuses_the_on_time_objective():
    with pytest.raises(ScenarioError, match="use model-based"):
        learn("primal-dual", Task("maze", steps=10, objective="on-time"))

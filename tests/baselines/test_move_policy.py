import gymnasium
import numpy as np
import pytest

import swarm_solvers
from swarm_baselines import ALGORITHMS, Task, load_learner, policy_table
from swarm_baselines.shortest_route import route_policy
from swarm_gym import Edge, Power, Scenario, ScenarioError, Table, Vertex, load_scenario
from swarm_gym.core.clock import Clock

deep = pytest.importorskip("swarm_baselines.deep")


def comb(length):
    """A corridor with a side room at every vertex, in which a random walk gets nowhere."""
    ends = [(n, n + 1) for n in range(length)] + [(n, f"room {n}") for n in range(length)]
    vertices = [Vertex(name) for name in [*range(length + 1), *(f"room {n}" for n in range(length))]]
    edges = [Edge(u, v, 1, 3, Power(0.07, 2)) for u, v in ends]
    return Scenario(
        start=0, targets=[length], deadline=1.7 * length, levels=3, vertices=vertices, edges=edges
    )


@pytest.mark.parametrize(
    "name",
    [name for name, entry in ALGORITHMS.items() if "deep" in entry.location and "scenario" in entry.tasks],
)
def test_every_deep_learner_reaches_a_distant_target_within_its_steps(name):
    scenario = comb(60)
    task = Task(scenario, steps=30_000, observation="moves")
    model = load_learner(name)(task)
    assert swarm_solvers.evaluate(scenario, policy_table(model, scenario)).success_probability > 0.7
    assert 0 < task.steps_taken <= task.steps


def test_a_learner_finds_risks_that_the_rows_hide():
    edges = [Edge("a", "b", 1, 1, Table([0], [safety])) for safety in (0.5, 0.9, 0.6)]
    vertices = [Vertex("a"), Vertex("b")]
    scenario = Scenario(start="a", targets=["b"], deadline=2, levels=1, vertices=vertices, edges=edges)
    model = load_learner("pid-lag")(Task(scenario, steps=200_000, observation="moves"))
    assert policy_table(model, scenario).probabilities[0, 1] > 0.9


def test_shared_weights_run_on_another_map_and_survive_saving(tmp_path):
    env = gymnasium.make("SwarmGym/Deploy-v0", scenario=comb(4), observation="moves")
    model = deep.P3O("MovePolicy", env, cost_limit=6.8, n_steps=64, seed=0).learn(128)
    model.save(tmp_path / "model")
    longer = comb(30)
    table = policy_table(deep.P3O.load(tmp_path / "model"), longer).probabilities
    assert table == pytest.approx(policy_table(model, longer).probabilities)
    assert swarm_solvers.evaluate(longer, table).success_probability > 0.8


@pytest.mark.parametrize("env_id", ["SwarmGym/Deploy-v0", "SwarmGym/OnTime-v0"])
def test_looking_rows_up_gives_the_policy_that_observing_them_gives(env_id):
    scenario = comb(3)
    observing, numbering = (
        gymnasium.make(env_id, scenario=scenario, observation=k) for k in ("moves", "vertex")
    )
    trained = deep.UnconstrainedPPO("MovePolicy", observing, cost_limit=5, n_steps=64, seed=0).learn(128)
    moves = {"moves": observing.unwrapped.observer.table}
    looking_up = deep.UnconstrainedPPO("MovePolicy", numbering, cost_limit=5, policy_kwargs=moves)
    looking_up.policy.load_state_dict(trained.policy.state_dict(), strict=False)
    clock = getattr(observing.unwrapped, "clock", None)
    tables = [policy_table(model, scenario, clock=clock).probabilities for model in (trained, looking_up)]
    assert tables[0] == pytest.approx(tables[1], abs=1e-6)


def test_other_observations_and_unknown_settings_are_refused():
    with pytest.raises(ScenarioError, match='needs observation="moves"'):
        deep.P3O("MovePolicy", gymnasium.make("SwarmGym/Deploy-v0"), cost_limit=1)
    with pytest.raises(ScenarioError, match=r"'kappa'.*not 'kapa'"):
        load_learner("p3o")(Task("office", steps=100), kapa=1)


def test_the_rule_takes_the_pace_worked_by_hand():
    edges = [Edge("a", "b", 2, 6, Table([0], [0.5])), Edge("b", "c", 4, 12, Table([0], [1]))]
    edges.append(Edge("a", "c", 6.5, 6.5, Table([0], [1])))  # Safer, but not the quickest.
    vertices = [Vertex(name) for name in "abc"]
    scenario = Scenario(start="a", targets=["c"], deadline=10, levels=3, vertices=vertices, edges=edges)
    # At the share p of the way to the lowest speed, the expected time is 2 + 4p + (4 + 8p) / 2, so p is 3/4.
    model = scenario.model()
    assert route_policy(model).probabilities[0, :3] == pytest.approx([0, 0.5, 0.5], abs=1e-9)
    # The middle pace takes 12 in all, so only top speed is never late.
    on_time = swarm_solvers.evaluate(scenario, route_policy(model, Clock.for_model(model)))
    assert (on_time.success_probability, on_time.expected_time) == pytest.approx((0.5, 4))


@pytest.mark.parametrize("name", ["office", "warehouse", "five-lanes", "maze"])
def test_the_rule_uses_its_whole_deadline_and_no_more(name):
    scenario = load_scenario(name)
    result = swarm_solvers.evaluate(scenario, load_learner("shortest-route")(Task(name, steps=1)))
    assert scenario.deadline * (1 - 1e-9) < result.worst_case_time <= scenario.deadline * (1 + 1e-12)
    assert np.isfinite(result.expected_time)

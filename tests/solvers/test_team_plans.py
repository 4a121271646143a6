"""What holds for every kind of plan."""

import dataclasses
import inspect
import json
import random
import warnings

import gymnasium
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from swarm_gym import Edge, Scenario, ScenarioError, ScenarioWarning, Table, to_networkx
from swarm_gym.core.model import Cost
from swarm_solvers import InfeasibleError
from swarm_solvers.swarm import TeamPlan, deploy, export_plan, load_plan, save_plan, simulate
from tests.random_scenarios import random_scenario, seeds
from tests.swarms import corridor, fork, is_plausible

KINDS = {
    "expected": {},
    "random": {"assignment": "random"},
    "on-time": {"objective": "on-time"},
    "convoy": {"objective": "on-time", "coordination": "convoy"},
}
SAMPLES = ["plan-1.json", "plan-1-on-time.json", "plan-2-convoy.json"]

every_kind = pytest.mark.parametrize("options", KINDS.values(), ids=KINDS)
pytestmark = pytest.mark.filterwarnings("ignore::swarm_solvers.LateArrivalWarning")


@every_kind
def test_a_plan_has_all_that_the_protocol_lists(options):
    plan = deploy(fork(), 3, **options)
    assert plan.coordination == options.get("coordination", "fixed")
    for name, member in vars(TeamPlan).items():
        if isinstance(member, property):
            assert getattr(plan, name) is not None
        elif not name.startswith("_"):
            assert inspect.signature(getattr(type(plan), name)) == inspect.signature(member)


@every_kind
def test_single_runs_agree_with_the_exact_figures(options):
    scenario = corridor(deadline=6)
    plan = deploy(scenario, 3, **options)
    model = scenario.model()
    trials = 600
    covered = []
    uses = np.zeros((trials, model.move_count))
    for trial, robot_seeds in enumerate(np.random.default_rng(0).integers(2**63, size=(trials, 3)).tolist()):
        runs = list(plan.sample_runs(robot_seeds))
        covered.append(len({run.target for run in runs if run.outcome == "arrived"}) == 2)
        for run in runs:
            np.add.at(uses[trial], run.moves, 1)
    assert is_plausible(covered, plan.success_probability)
    standard_errors = uses.std(axis=0) / np.sqrt(trials)
    assert (np.abs(uses.mean(axis=0) - plan.occupation) <= 4 * standard_errors + 1e-9).all()


@pytest.mark.parametrize(("objective", "name"), [("expected", "Deploy-v0"), ("on-time", "OnTime-v0")])
def test_a_single_run_has_the_luck_of_the_environment(objective, name):
    scenario = corridor(targets=["far"], deadline=6)
    plan = deploy(scenario, 1, objective=objective)
    env = gymnasium.make(f"SwarmGym/{name}", scenario=scenario)
    model = scenario.model()
    for seed in range(30):
        [run] = plan.sample_runs([seed])
        env.reset(seed=seed)
        steps = [env.step(move - model.offsets[model.tail[move]]) for move in run.moves]
        assert [terminated for _, _, terminated, _, _ in steps] == [False] * (len(steps) - 1) + [True]
        *_, info = steps[-1]
        assert run.outcome == ("arrived" if info["is_success"] else "failed")


def test_a_convoys_runs_say_which_moves_were_shared():
    plan = deploy(fork(), 3, **KINDS["convoy"])
    runs = [run for seed in range(0, 90, 3) for run in plan.sample_runs([seed, seed + 1, seed + 2])]
    endings = {(run.outcome, len(run.moves), run.shared, run.target is None) for run in runs}
    assert endings == {("failed", 1, 1, True), ("given up", 1, 1, True), ("arrived", 2, 1, False)}
    assert [run.shared for run in plan.fixed.sample_runs([0, 1, 2])] == [0, 0, 0]


def test_the_occupation_under_random_assignment_counts_the_draw():
    # Three robots set out, and each target expects half of the half that pass.
    assert deploy(fork(), 3, assignment="random").occupation == pytest.approx([3, 0.75, 0.75])


@every_kind
def test_the_occupation_follows_the_estimated_safety(options):
    bounds = {"safety_lower": Table([1], [0.5]), "safety_upper": Table([1], [0.9])}
    risky = Edge("s", "hub", 1, 1, Table([1], [0.8]), **bounds)
    plan = deploy(fork(edges=[risky, *fork().edges[1:]], targets=["a"]), 2, **options)
    assert plan.occupation == pytest.approx([2, 1.6, 0])


@every_kind
@given(seed=seeds)
@settings(max_examples=10)
def test_any_plan_survives_its_file(tmp_path_factory, options, seed):
    scenario = random_scenario(seed, most_vertices=5, most_levels=3)
    reachable = sorted(nx.descendants(to_networkx(scenario), "0"))
    targets = random.Random(seed).sample(reachable, min(len(reachable), 2))
    scenario = scenario.replace(targets=targets, deadline=scenario.deadline + 5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            plan = deploy(scenario, 4, **options)
        except InfeasibleError as error:
            plan = deploy(scenario.replace(deadline=2 * error.smallest_deadline), 4, **options)

    path = tmp_path_factory.mktemp("plan") / "plan.json"
    save_plan(plan, path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScenarioWarning)
        warnings.filterwarnings("ignore", ".*takes no time")  # Random scenarios have such edges on purpose.
        loaded = load_plan(path)
    assert type(loaded) is type(plan)
    assert loaded.robots == plan.robots
    assert loaded.success_probability == pytest.approx(plan.success_probability, rel=1e-9, abs=0)
    assert loaded.occupation == pytest.approx(plan.occupation)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_released_file_is_written_back_with_the_same_keys_in_the_same_order(samples, tmp_path, sample):
    save_plan(load_plan(samples / sample), tmp_path / sample)
    released = json.loads((samples / sample).read_text())
    written = json.loads((tmp_path / sample).read_text())
    assert list(written) == list(released)
    assert written["scenario"] == released["scenario"]
    for key in released.keys() & {"format", "rules", "orders"}:
        assert json.dumps(written[key]) == json.dumps(released[key])


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("start", "elsewhere", "start: 'elsewhere'"),
        ("objective", "soon", "objective: .*'soon'"),
        ("coordination", "flock", "coordination .*'fixed', 'convoy'.*'flock'"),
        ("coordination", ["convoy"], r"coordination .*\['convoy'\]"),
        ("success_probability", "high", "success_probability: .*'high'"),
        ("scenario", 7, "scenario: .*7"),
        ("colour", "red", "colour: unknown key"),
    ],
)
def test_every_file_has_its_header_checked(samples, tmp_path, sample, key, value, cause):
    document = json.loads((samples / sample).read_text())
    (tmp_path / "edited.json").write_text(json.dumps(document | {key: value}))
    with pytest.raises(ScenarioError, match=f"edited.json: {cause}"):
        load_plan(tmp_path / "edited.json")


def test_what_is_no_plan_is_refused(tmp_path):
    with pytest.raises(ScenarioError, match=r"plan: .*'office'"):
        simulate("office")
    with pytest.raises(ScenarioError, match=r"plan: .*'office'"):
        save_plan("office", tmp_path / "plan.json")
    with pytest.raises(ScenarioError, match=r"plan: .*'office'"):
        export_plan("office", tmp_path, "nav2")
    assert list(tmp_path.iterdir()) == []


@every_kind
def test_a_warning_points_at_the_callers_line(options):
    blocked = Edge("hub", "b", 1, 1, Table([1], [0.0]))
    with pytest.warns(ScenarioWarning, match="cannot succeed") as caught:
        deploy(fork(edges=[*fork().edges[:2], blocked]), 2, **options)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.fixture
def limited_energy(monkeypatch):
    """Every move of every scenario costs 1 of energy, of which the limit is 1.25."""
    plain_model = Scenario.model

    def model(scenario, target=None):
        plain = plain_model(scenario, target)
        return dataclasses.replace(plain, further_costs=(Cost("energy", np.ones(plain.move_count), 1.25),))

    monkeypatch.setattr(Scenario, "model", model)


@pytest.mark.usefixtures("limited_energy")
def test_a_further_limit_is_never_ignored(samples):
    with pytest.raises(ScenarioError, match=r"convoy .*'energy'"):
        deploy(fork(), 3, **KINDS["convoy"])
    with pytest.raises(ScenarioError, match=r"convoy .*'energy'"):
        load_plan(samples / "plan-2-convoy.json")
    # On its way to `far`, a robot makes the second move with 11/16 * 0.5 + 5/16 * 0.8.
    with pytest.warns(ScenarioWarning, match=r"'far' spend 1.59375 of 'energy'.* 1.25"):
        load_plan(samples / "plan-1.json")

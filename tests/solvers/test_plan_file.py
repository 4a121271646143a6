import json
import random

import gymnasium
import numpy as np
import pytest

from swarm_gym import ScenarioError, ScenarioWarning, Uncertainty, load_scenario
from swarm_solvers.swarm import deploy, load_plan, save_plan
from tests.swarms import corridor, is_plausible


@pytest.fixture
def edited(samples, tmp_path):
    def load(path, value, sample="plan-1.json"):
        """Load the sample with the item at `path` replaced, or removed if `value` is None."""
        parent = document = json.loads((samples / sample).read_text())
        for key in path[:-1]:
            parent = parent[key]
        if value is None:
            del parent[path[-1]]
        else:
            parent[path[-1]] = value
        (tmp_path / "edited.json").write_text(json.dumps(document))
        return load_plan(tmp_path / "edited.json")

    return load


@pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")
@pytest.mark.parametrize(("objective", "assignment"), [("expected", "random"), ("on-time", "optimal")])
def test_a_saved_plan_loads_as_the_same_plan(tmp_path, objective, assignment):
    scenario = load_scenario("office").replace(uncertainty=Uncertainty(0.5, factor=0.01))
    plan = deploy(scenario, 9, objective=objective, assignment=assignment)
    save_plan(plan, tmp_path / "plan.json")
    loaded = load_plan(tmp_path / "plan.json")
    assert loaded.env_arguments() == plan.env_arguments()
    assert loaded.success_probability == pytest.approx(plan.success_probability, rel=1e-12)
    for target, policy in plan.policies.items():
        assert loaded.evaluations[target].occupation == pytest.approx(plan.evaluations[target].occupation)
        if objective == "expected":
            rows = np.arange(len(scenario.vertices)) != scenario.index(target)
            assert loaded.policies[target].probabilities[:-1][rows] == pytest.approx(
                policy.probabilities[:-1][rows]
            )


@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_a_robot_can_follow_the_file_with_no_help_from_the_package(tmp_path, objective):
    save_plan(deploy(corridor(deadline=6), 2, objective=objective), tmp_path / "plan.json")
    plan = json.loads((tmp_path / "plan.json").read_text())
    rng = random.Random(0)
    rules = {(rule["target"], rule["at"], rule.get("ticks_left")): rule["moves"] for rule in plan["rules"]}

    def arrives(target):
        at = plan["start"]
        ticks_left = target.get("ticks")
        while at != target["id"]:
            moves = rules[target["id"], at, ticks_left]
            [move] = rng.choices(moves, [move["probability"] for move in moves])
            if rng.random() > {2: 0.5, 1: 0.8}[move["speed"]]:
                return False
            at = move["to"]
            if ticks_left is not None:
                ticks_left -= move["ticks"]
        return True

    covered = [all(map(arrives, plan["targets"])) for _ in range(10_000)]
    assert is_plausible(covered, plan["success_probability"])


@pytest.mark.parametrize(
    "name", ["dead-end", "deliberate-crash", "parallel-edges", "safe-loop", "tiny-risk", "decimal-step"]
)
@pytest.mark.parametrize("objective", ["expected", "on-time"])
@pytest.mark.filterwarnings("ignore:.*cannot succeed")
def test_awkward_cases_survive_the_file(cases, tmp_path, name, objective):
    plan = deploy(cases / f"{name}.json", 2, objective=objective)
    save_plan(plan, tmp_path / "plan.json")
    loaded = load_plan(tmp_path / "plan.json")
    assert loaded.failure_probability == pytest.approx(plan.failure_probability, rel=1e-9, abs=0)


def test_the_released_samples_open_and_run(samples):
    assert load_plan(samples / "plan-1.json").success_probability == pytest.approx(0.8 * (1 - 0.525**2))
    plan = load_plan(samples / "plan-1-on-time.json")
    assert plan.success_probability == pytest.approx(0.8 * (1 - 0.75**2))
    observation, _ = gymnasium.make("SwarmGym/Swarm-v0", **plan.env_arguments()).reset(seed=0)
    assert plan.act(observation, np.random.default_rng(0)).tolist() == [1, 0, 0]


def test_edited_counts_give_the_true_success_and_a_warning(edited):
    with pytest.warns(ScenarioWarning, match="the file says 0.5795"):
        plan = edited(["targets", 1, "robots"], 1)
    assert plan.success_probability == pytest.approx(0.8 * 0.475)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (["format"], "swarm-gym-plan/3", "a newer swarm-gym"),
        (["assignment"], "best", "assignment must be one of"),
        (["objective"], "on-time", "both tick and ticks"),
        (["start"], "near", "not the scenario's start"),
        (["targets", 0], None, "'near' is missing"),
        (["targets", 0, "id"], "far", "'far' is listed twice"),
        (["targets", 0, "robots"], 0, r"targets\[0\].robots"),
        (["targets", 0, "robots"], 10**40, "over the limit"),
        (["rules", 2], None, "none for a robot at 'near' on its way to 'far'"),
        (["rules", 2, "at"], "start", r"same state as rules\[1\]"),
        (["rules", 0, "at"], "hall", r"rules\[0\].at: unknown vertex"),
        (["rules", 0, "target"], "hall", r"rules\[0\].target"),
        (["rules", 0, "ticks_left"], 1, "only an on-time plan"),
        (["rules", 0, "moves", 0, "probability"], 0.5, "sum to 0.5"),
        (["rules", 0, "moves", 0, "edge"], 10**30, "does not leave 'start'"),
        (["rules", 0, "moves", 0, "to"], "far", r"moves\[0\].to"),
        (["rules", 0, "moves", 0, "time"], 3.5, "has 4.0, not 3.5"),
        (["rules", 0, "moves", 0, "speed"], 2, r"moves\[0\].speed"),
        (["scenario", "edges", 0, "u"], "hall", "scenario: .*unknown vertex"),
    ],
)
def test_a_broken_file_is_refused_with_place_and_cause(edited, path, value, cause):
    with pytest.raises(ScenarioError, match=f"edited.json: .*{cause}"):
        edited(path, value)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (["targets", 0, "ticks"], 10**16, "less than or equal to 1000000000000000"),
        (["targets", 0, "ticks"], 3, "the deadline allows 5"),
        (["rules", 0, "ticks_left"], 9, "from 0 to 2"),
        (["rules", 0, "moves", 0, "ticks"], 1, "has 2, not 1"),
    ],
)
def test_a_broken_clock_is_refused(edited, path, value, cause):
    with pytest.raises(ScenarioError, match=cause):
        edited(path, value, "plan-1-on-time.json")


def test_a_plan_that_no_longer_keeps_its_deadline_gives_a_warning(edited):
    with pytest.warns(ScenarioWarning, match="'far' take 5 on average .* deadline 4.5"):
        edited(["scenario", "deadline"], 4.5)

"""What a program written against a release relies on still holds.

Each folder tests/samples/release-* is the record of one release, made by tests/release_record.py.
"""

import importlib
import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import swarm_gym
from swarm_baselines import ALGORITHMS, load_learner, policy_table
from swarm_experiments import score
from swarm_experiments.bench.results import load_run
from swarm_solvers import solve_model
from tests.release_record import episode, flags, members, parameters

RELEASES = sorted((Path(__file__).parent / "samples").glob("release-*"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return json.loads((request.param / "record.json").read_text()) | {"folder": request.param}


def test_public_names_take_the_arguments_that_they_took(release):
    for path, old in release["names"].items():
        module, _, name = path.partition(":")
        owner, _, member = name.partition(".")
        if member:
            kind = pkgutil.resolve_name(f"{module}:{owner}")
            assert hasattr(kind, member) or member in members(kind), path
        elif old is None:
            assert hasattr(importlib.import_module(module), name), path
        if old is not None:
            new = parameters(pkgutil.resolve_name(path))
            by_position = [parameter[0] for parameter in old if parameter[1]]
            assert [parameter[0] for parameter in new if parameter[1]][: len(by_position)] == by_position, (
                path
            )
            defaults, old_defaults = ({p[0]: p[2] for p in each} for each in (new, old))
            assert old_defaults.keys() <= defaults.keys(), path
            for argument, default in defaults.items():
                if old_defaults.get(argument) is not None:
                    assert default == old_defaults[argument], f"{path}: the default of {argument}"
                elif argument not in old_defaults:
                    assert default is not None, f"{path}: {argument} is new and required"


def test_every_module_can_still_be_imported(release):
    for name in (release["folder"] / "modules.txt").read_text().split():
        assert importlib.import_module(name).__name__ == name


def test_an_old_path_offers_what_took_over_its_code():
    from swarm_gym.envs.journey import Journey, journeys

    (dynamics,) = journeys(swarm_gym.load_scenario("two-routes"), None, None)
    assert isinstance(dynamics, Journey)
    assert dynamics.start == 0


def test_commands_take_the_flags_that_they_took(release):
    now = flags()
    for command, old in release["flags"].items():
        assert {flag for flag in old if flag.startswith("-")} <= now[command].keys(), command
        required = [[flag for flag, needed in each.items() if needed] for each in (now[command], old)]
        assert len(required[0]) <= len(required[1]), command


def test_ids_scenarios_and_algorithms_keep_their_names(release):
    assert set(release["ids"]) <= gymnasium.registry.keys()
    assert set(release["scenarios"]) <= set(swarm_gym.scenario_names())
    assert set(release["algorithms"]) <= ALGORITHMS.keys()


def test_learners_can_still_be_sent_to_another_process(release):
    for name in release["algorithms"]:
        learner = load_learner(name, planner=solve_model)
        assert inspect.signature(pickle.loads(pickle.dumps(learner))) == inspect.signature(learner)


def test_seeded_episodes_repeat(release):
    for name, arguments, sums in release["episodes"]:
        assert episode(name, arguments) == pytest.approx(sums, abs=1e-5), (name, arguments)


def test_a_saved_model_loads_and_trains_on(release):
    from swarm_baselines import deep
    from swarm_experiments.play.saved_models import read_model

    path = release["folder"] / "model.zip"
    env = gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes")
    model = deep.PIDLagrangian.load(path, env)
    for loaded in (model, read_model(path.read_bytes())):
        assert policy_table(loaded, "two-routes").probabilities == pytest.approx(np.array(release["model"]))
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 576


def test_a_stored_sweep_opens_and_its_policies_earn_their_figures(release):
    sweep = release["folder"] / "sweep"
    results = [path for path in sweep.glob("runs/*/*.json") if not path.name.endswith(".policy.json")]
    assert results
    for path in results:
        stored = json.loads(path.read_text())
        run = load_run(path)
        assert [point.step for point in run.checkpoints] == [point["step"] for point in stored["checkpoints"]]
        final = stored["checkpoints"][-1]["last"]
        assert run.checkpoints[-1].last.success_probability == final["success_probability"]
        for table, scenario, target, figures in stored_tables(path, stored):
            objective = stored["settings"].get("objective", "expected")
            earned = score(swarm_gym.load_policy(table), scenario, target, objective=objective)
            assert earned.success_probability == pytest.approx(figures["success_probability"], abs=1e-12)
            assert earned.regret == pytest.approx(figures["regret"], abs=1e-9)


def stored_tables(path, stored):
    """Each policy file beside a run of format 1 or 2, with its scenario, its target and its stored score."""
    scenario = stored["settings"]["scenario"]
    tables = []
    for place, squad in enumerate(stored.get("squads", [])):
        tables.append(
            (path.with_suffix(f".squad{place}.policy.json"), scenario, squad["target"], squad["score"])
        )
    for each in stored.get("maps", []):
        table = path.with_suffix(f".map{each['seed']}.policy.json")
        if table.exists():
            tables.append((table, f"{scenario}:{each['seed']}", None, each["score"]))
    return tables or [(path.with_suffix(".policy.json"), scenario, None, stored["checkpoints"][-1]["last"])]


def test_the_version_is_stated_once(cli):
    assert cli("--version").out.strip() == swarm_gym.__version__
    assert f"release-{swarm_gym.__version__}" not in [folder.name for folder in RELEASES]

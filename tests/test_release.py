"""What a program written against a release relies on still holds.

`python tests/test_release.py FOLDER` records the installed release: its public names, flags, ids, some seeded
episodes and a saved model. Each folder tests/samples/release-* is such a record, and never changes.
"""

import importlib
import inspect
import json
import pickle
import pkgutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import typer.main

import swarm_gym
from swarm_baselines import ALGORITHMS, load_learner, policy_table
from swarm_experiments.cli.app import build_app
from swarm_solvers import solve_model

RELEASES = sorted((Path(__file__).parent / "samples").glob("release-*"))
MODULES = [
    *("swarm_gym", "swarm_gym.drn", "swarm_gym.maps", "swarm_gym.wrappers", "swarm_gym.envs.parallel"),
    *("swarm_solvers", "swarm_solvers.cmdp", "swarm_solvers.swarm"),
    *("swarm_baselines", "swarm_baselines.deep", "swarm_experiments"),
]
EPISODES = [
    ("Deploy-v0", {}),
    ("Deploy-v0", {"scenario": "warehouse", "observation": "features"}),
    ("Deploy-v0", {"delays": "random"}),
    ("Deploy-v0", {"num_envs": 3, "autoreset_mode": "SameStep"}),
    ("OnTime-v0", {}),
    ("OnTime-v0", {"scenario": "maze", "observation": "features"}),
    ("OnTime-v0", {"num_envs": 2, "vector_kwargs": {"autoreset_mode": "SameStep"}}),
    ("Swarm-v0", {"robots": 6}),
    ("Swarm-v0", {"robots": 5, "objective": "on-time"}),
]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("swarm_")


def parameters(function):
    """Each one's name, whether it can be given by position, and its default."""
    signature = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind < p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
        for p in signature
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def members(kind):
    ours = [base for base in kind.__mro__ if is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def public_names():
    paths = [f"{name}:{member}" for name in MODULES for member in importlib.import_module(name).__all__]
    paths.append("swarm_experiments:ExactScoreCallback")
    for spec in gymnasium.registry.values():
        if spec.namespace == "SwarmGym":
            paths += filter(None, (spec.entry_point, spec.vector_entry_point))
    # Pickles and saved models name a class by the module that defines it.
    things = map(pkgutil.resolve_name, list(paths))
    paths += [f"{thing.__module__}:{thing.__name__}" for thing in things if is_ours(thing)]
    described = {}
    for path in sorted(set(paths)):
        thing = pkgutil.resolve_name(path)
        described[path] = parameters(thing) if is_ours(thing) and not is_exception(thing) else None
        for name in members(thing) if inspect.isclass(thing) else ():
            member = getattr(thing, name, None)
            described[f"{path}.{name}"] = parameters(member) if callable(member) and is_ours(member) else None
    return described


def is_exception(thing):
    return inspect.isclass(thing) and issubclass(thing, BaseException)


def flags():
    commands = typer.main.get_command(build_app()).commands
    return {
        name: {flag: p.required for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        for name, command in commands.items()
    }


def episode(name, arguments):
    """A sum over each step's observation, reward, end and cost, under seeded random actions."""
    is_vector = "num_envs" in arguments
    env = (gymnasium.make_vec if is_vector else gymnasium.make)(f"SwarmGym/{name}", **arguments)
    env.reset(seed=5)
    space, rng, sums = env.action_space, np.random.default_rng(5), []
    for _ in range(60):
        *outcome, info = env.step(rng.integers(getattr(space, "nvec", None) if space.shape else space.n))
        sums.append(sum(float(np.sum(part, dtype=float)) for part in (*outcome, info["cost"])))
        if not is_vector and any(outcome[2:]):
            env.reset()
    return sums


def record(folder):
    from swarm_baselines import deep

    env = gymnasium.make("SwarmGym/Deploy-v0", scenario="two-routes")
    options = {"n_steps": 64, "learning_rate": 0.02, "policy_kwargs": {"net_arch": [4]}}
    model = deep.PIDLagrangian("MlpPolicy", env, cost_limit=10, seed=0, **options).learn(512)
    model.save(folder / "model.zip")
    content = {
        "names": public_names(),
        "flags": flags(),
        "ids": [name for name in gymnasium.registry if name.startswith("SwarmGym/")],
        "scenarios": swarm_gym.scenario_names(),
        "algorithms": list(ALGORITHMS),
        "episodes": [[name, arguments, episode(name, arguments)] for name, arguments in EPISODES],
        "model": policy_table(model, "two-routes").probabilities.tolist(),
    }
    (folder / "record.json").write_text(json.dumps(content, separators=(",", ":")) + "\n")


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


def test_the_version_is_stated_once(cli):
    assert cli("--version").out.strip() == swarm_gym.__version__ != "0.1.0"


if __name__ == "__main__":
    record(Path(sys.argv[1]))

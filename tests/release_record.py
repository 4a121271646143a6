"""Records the installed release: `python tests/release_record.py tests/samples/release-VERSION`.

A record has the public names, flags and ids, every module's path, some seeded episodes, a saved model and a
sweep. It never changes, and tests/test_release.py holds the code to all records.
"""

import importlib
import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
import typer.main

import swarm_gym
from swarm_baselines import ALGORITHMS, policy_table
from swarm_experiments.cli.app import build_app

PACKAGES = ("swarm_gym", "swarm_solvers", "swarm_baselines", "swarm_experiments")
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
    ("Deploy-v0", {"observation": "moves-with-risks"}),
    ("Deploy-v0", {"observation": "graph"}),
    ("OnTime-v0", {"num_envs": 3, "observation": "moves"}),
    ("Swarm-v0", {"num_envs": 3, "robots": 5, "delays": "random"}),
    ("Continuous-v0", {}),
    ("OfficeContinuous-v0", {"num_envs": 3}),
    ("Procedural-v0", {"family": "terrain", "observation": "graph"}),
    ("Procedural-v0", {"num_envs": 3, "maps": 4, "autoreset_mode": "SameStep"}),
    ("Streets-v0", {}),
]
SWEEPS = [
    "two-routes five-lanes --algo primal-dual --algo model-based --steps 2000",
    "two-routes --algo ppo-lag --steps 2000 --seeds 2 --set learning_rate=0.02",
    "two-routes --algo model-based --steps 2000 --objective on-time",
    "office --algo mappo-lag --robots 6 --steps 2000",
    "terrain --algo pid-lag --steps 2000",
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


def module_files():
    """The source file of every module, by its import path."""
    files = {}
    for package in PACKAGES:
        folder = Path(importlib.import_module(package).__path__[0])
        for file in sorted(folder.rglob("*.py")):
            parts = file.relative_to(folder.parent).with_suffix("").parts
            files[".".join(parts).removesuffix(".__init__")] = file
    return files


def public_names():
    public = [name for name, file in module_files().items() if "\n__all__ = " in file.read_text()]
    paths = [f"{name}:{member}" for name in public for member in importlib.import_module(name).__all__]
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


def random_action(space, rng):
    if isinstance(space, gymnasium.spaces.Box):
        return rng.uniform(space.low, space.high).astype(space.dtype)
    return rng.integers(space.nvec if space.shape else space.n)


def total(part):
    if isinstance(part, dict):
        return sum(map(total, part.values()))
    return float(np.sum(part, dtype=float))


def episode(name, arguments):
    """A sum over each step's observation, reward, end and cost, under seeded random actions."""
    is_vector = "num_envs" in arguments
    make = gymnasium.make_vec if is_vector else gymnasium.make
    env = make(f"SwarmGym/{name}", **arguments)
    env.reset(seed=5)
    rng = np.random.default_rng(5)
    sums = []
    for _ in range(60):
        observation, reward, terminated, truncated, info = env.step(random_action(env.action_space, rng))
        sums.append(sum(map(total, (observation, reward, terminated, truncated, info["cost"]))))
        if not is_vector and (terminated or truncated):
            env.reset()
    return sums


def record_sweep(folder):
    """Keep the runs of a few short sweeps, without their reports."""
    with tempfile.TemporaryDirectory() as scratch:
        for sweep in SWEEPS:
            command = [Path(sys.executable).with_name("swarm-gym"), "bench", *sweep.split(), "--out", scratch]
            subprocess.run(command, check=True)
        shutil.copytree(Path(scratch, "runs"), folder / "sweep" / "runs")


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
    (folder / "modules.txt").write_text("\n".join(module_files()) + "\n")
    record_sweep(folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]))

"""OmniSafe's PPOLag and CPO on `SwarmGym/Continuous-v0`, scored exactly.

python compat/recipes/omnisafe_agents.py --algo CPO --scenario office --steps 256000 --seeds 0 1 2
"""

import argparse
import contextlib
import io
import tempfile
import time

from swarm_baselines import Task
from swarm_baselines.omnisafe import load_omnisafe, omnisafe_policy
from swarm_experiments import score

STEPS_PER_EPOCH = 4000


def train(algo, scenario, steps, seed, log_dir):
    # With uncertain travel times the limit on the nominal cost is below the deadline.
    limit = Task(scenario, steps=steps).nominal_limit
    settings = {
        "seed": seed,
        "env_cfgs": {"scenario": scenario},
        "train_cfgs": {"total_steps": steps, "vector_env_nums": 20, "torch_threads": 1},
        # The problem is undiscounted.
        "algo_cfgs": {"steps_per_epoch": STEPS_PER_EPOCH, "gamma": 1.0, "cost_gamma": 1.0},
        "logger_cfgs": {"use_wandb": False, "use_tensorboard": False, "log_dir": log_dir},
    }
    # OmniSafe's defaults are for ten million steps. These suit a few hundred thousand.
    settings["algo_cfgs"] |= {"update_iters": 3, "batch_size": 250}
    if algo == "CPO":
        settings["algo_cfgs"]["cost_limit"] = limit
    else:
        # OmniSafe standardises the advantages of reward but not those of cost. The multiplier is
        # therefore a price per unit of time, and its default rate has to be scaled down to match.
        settings["lagrange_cfgs"] = {"cost_limit": limit, "lambda_lr": 0.035 / limit}
        settings["model_cfgs"] = {"actor": {"lr": 0.003}, "critic": {"lr": 0.003}}
    agent = load_omnisafe().Agent(algo, "SwarmGym/Continuous-v0", custom_cfgs=settings)
    agent.learn()
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algo", nargs="+", choices=["PPOLag", "CPO"], default=["PPOLag", "CPO"])
    parser.add_argument("--scenario", default="office")
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    arguments = parser.parse_args()
    for seed in arguments.seeds:
        for algo in arguments.algo:
            began = time.process_time()
            # OmniSafe prints a table for every epoch.
            with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
                agent = train(algo, arguments.scenario, arguments.steps, seed, folder)
            seconds = time.process_time() - began
            result = score(omnisafe_policy(agent), arguments.scenario, observation="features")
            print(f"{algo}, seed {seed}, {seconds:.0f} s: {result}", flush=True)

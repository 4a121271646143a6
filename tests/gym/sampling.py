"""Sampled episodes, and scenarios small enough to follow by hand."""

import numpy as np

from swarm_gym import Edge, Policy, Scenario, Table, Vertex


def sure(u, v, time, success=1.0):
    """An edge with one travel time."""
    return Edge(u, v, time, time, Table([time], [success]))


def scenario_of(*edges, deadline=10, **options):
    """Vertices are numbered as the edges mention them. The route is from "s" to "g"."""
    ids = dict.fromkeys(end for edge in edges for end in (edge.u, edge.v))
    fields = {"directed": True, "time_step": 1, "start": "s", "targets": ["g"]} | options
    return Scenario(vertices=list(map(Vertex, ids)), edges=edges, deadline=deadline, **fields)


def blurred(policy, share=0.2):
    """Mostly `policy`, and otherwise any action, the spare ones too."""
    return Policy((1 - share) * policy.probabilities + share / policy.action_count, clock=policy.clock)


def single_episodes(env, policy, count, seed=0):
    """An array [episode, (reward, cost, steps)]."""
    rng = np.random.default_rng(seed + 1)
    totals = np.zeros((count, 3))
    env.reset(seed=seed)
    for total in totals:
        (observation, _), ended = env.reset(), False
        while not ended:
            observation, reward, terminated, truncated, info = env.step(policy.sample(observation, rng))
            total += reward, info["cost"], 1
            ended = terminated or truncated
    return totals


def vector_episodes(envs, policy, rounds, seed=0):
    """The same for the first `rounds` episodes of each copy. A limit on steps would favour short ones."""
    mode = envs.metadata["autoreset_mode"].value
    copies = np.arange(envs.num_envs)
    rng = np.random.default_rng(seed + 1)
    totals = np.zeros((envs.num_envs, rounds + 1, 3))
    done = np.zeros(envs.num_envs, dtype=int)
    ended = np.zeros(envs.num_envs, dtype=bool)
    observations, _ = envs.reset(seed=seed)
    while done.min() < rounds:
        moved = ~ended if mode == "NextStep" else np.ones(envs.num_envs)
        observations, rewards, terminated, truncated, info = envs.step(policy.sample(observations, rng))
        costs = info["cost"] + info.get("final_info", {}).get("cost", 0.0)
        totals[copies, np.minimum(done, rounds)] += np.column_stack([rewards, costs, moved])
        ended = terminated | truncated
        done += ended
        if mode == "Disabled" and ended.any():
            observations, _ = envs.reset(options={"reset_mask": ended.copy()})
    return totals[:, :rounds].reshape(-1, 3)


def assert_agree(episodes, exact, time=None):
    """Success and mean time lie within four standard errors of the exact figures."""
    rewards, costs, _ = episodes.T
    spread = np.sqrt(exact.success_probability * exact.failure_probability)
    assert abs(rewards.mean() - exact.success_probability) <= 4 * spread / np.sqrt(len(episodes))
    assert abs(costs.mean() - (time or exact.expected_time)) <= 4 * costs.std() / np.sqrt(len(episodes))

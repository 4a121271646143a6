"""Ordinary decision processes for the general solver's benchmarks, and the timing of several sides."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import poisson


class Process(NamedTuple):
    """Every state has equally many choices, listed state by state. Runs start in state 0."""

    transitions: Any  # [choice, next state]
    rewards: Any  # [state, action]

    @property
    def initial(self) -> Any:
        return np.eye(1, len(self.rewards))[0]


def _process(successors: Any, chances: Any, rewards: Any) -> Process:
    """From arrays that broadcast to [state, action, outcome], and rewards that do to [state, action]."""
    successors, chances = np.broadcast_arrays(successors, chances)
    states, actions, outcomes = chances.shape
    offsets = np.arange(states * actions + 1, dtype=np.int32) * outcomes
    entries = chances.flatten(), successors.astype(np.int32).flatten(), offsets
    transitions = csr_array(entries, shape=(states * actions, states))
    transitions.sum_duplicates()
    transitions.eliminate_zeros()
    return Process(transitions, np.broadcast_to(rewards, (states, actions)).astype(np.float64))


def _lattice(side: int, dimensions: int) -> tuple[Any, Any]:
    """Each point's coordinates, and its neighbours up and then down each axis, as [state, 1, neighbour]."""
    shape = [side] * dimensions
    points = np.indices(shape).reshape(dimensions, -1)
    steps = np.vstack([np.eye(dimensions, dtype=int), -np.eye(dimensions, dtype=int)])
    neighbours = [np.ravel_multi_index(points + step[:, None], shape, mode="clip") for step in steps]
    return points, np.transpose(neighbours)[:, None]


def random(states: int, actions: int = 4, outcomes: int = 5, seed: int = 0) -> Process:
    """Each choice leads to a few random states, and has a random reward."""
    rng = np.random.default_rng(seed)
    successors = rng.integers(states, size=(states, actions, outcomes))
    chances = rng.dirichlet(np.ones(outcomes), (states, actions))
    return _process(successors, chances, rng.random((states, actions)))


def grid(side: int, dimensions: int, *, scattered: bool = False, seed: int = 0) -> Process:
    """A step slips one time in five. The far corner pays, or with `scattered` each state pays at random."""
    _, neighbours = _lattice(side, dimensions)
    directions = 2 * dimensions
    chances = np.where(np.eye(directions), 0.8, 0.2 / (directions - 1))
    states = len(neighbours)
    rewards = np.random.default_rng(seed).random(states) if scattered else np.arange(states) == states - 1
    return _process(neighbours, chances, rewards[:, None])


def queues(places: int, count: int) -> Process:
    """One server chooses among `count` queues, whose waiting costs differ."""
    lengths, neighbours = _lattice(places, count)
    chances = np.hstack([np.full((count, count), 0.45 / count), 0.55 * np.eye(count)])
    waiting_costs = np.arange(1, count + 1) @ lengths
    return _process(neighbours, chances, -waiting_costs[:, None])


def service_rates(places: int) -> Process:
    """One queue, whose server pays to work faster."""
    lengths, neighbours = _lattice(places, 1)
    rates = np.array([0.2, 0.35, 0.5, 0.6])
    successors = np.concatenate([neighbours, lengths.T[:, None]], axis=2)
    chances = np.column_stack([np.full(len(rates), 0.4), rates, 0.6 - rates])
    return _process(successors, chances, -lengths.T - 60 * rates**2)


def inventory(levels: int) -> Process:
    """Orders of up to 36 units meet a Poisson demand. Stock costs to order and to hold, and sales earn."""
    stock = np.arange(levels)[:, None, None]
    orders = np.arange(0, 40, 4)[:, None]
    demands = np.arange(20)
    chances = poisson.pmf(demands, 8) / poisson.cdf(demands[-1], 8)
    on_hand = np.minimum(stock + orders, levels - 1)
    sales = np.minimum(on_hand, demands)
    profits = 5 * sales - 2 * orders - 10 * (orders > 0) - 0.1 * (on_hand - sales)
    return _process(on_hand - sales, chances, profits @ chances)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The processor time that `work` takes, and its result."""
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def medians(sides: list[Callable[[], tuple[float, Any]]], repeats: int) -> list[tuple[float, Any]]:
    """Each side's median time and last result. The sides take turns."""
    runs = [[side() for side in sides] for _ in range(repeats)]
    return [(statistics.median(seconds for seconds, _ in own), own[-1][1]) for own in zip(*runs, strict=True)]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print_row(*["---"] * len(titles))

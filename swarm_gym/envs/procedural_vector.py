"""Many copies of `SwarmGym/Procedural-v0`, stepped as arrays on a pool of maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.delays import TravelTimes
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError, check_count
from swarm_gym.envs.base.map_pool import MapChoice, MapPool, MapSource
from swarm_gym.envs.base.native_vector import Seeds
from swarm_gym.envs.vector import DeployVectorEnv
from swarm_gym.rendering.renderer import Renderer
from swarm_gym.scenarios.families import checked_seed, family_map


class ProceduralVectorEnv(DeployVectorEnv):
    """What `gymnasium.make_vec("SwarmGym/Procedural-v0", num_envs)` returns.

    Generating a map takes as long as thousands of steps, so each episode draws its map from a pool. If there
    are more maps than the pool holds, `reset` fills it at random, and it is filled anew whenever its maps
    have had `episodes_per_map` episodes on average. Episodes under way finish on their own maps.

    To estimate each map's cost, keep copies on their maps instead, from one `reset` to the next: either with
    `copies_per_map`, or with `reset(options={"map_seed": seeds})`, which takes one seed or one for each copy.

    Args:
        num_envs: The number of copies. They share one random generator.
        family: As for `ProceduralEnv`.
        split: As for `ProceduralEnv`.
        maps: As for `ProceduralEnv`.
        observation: As for `ProceduralEnv`.
        relative_cost: As for `ProceduralEnv`.
        copies_per_map: If given, `reset` draws one map for each run of this many copies, which stay on it.
        pool_size: The most maps to draw episodes from at a time.
        episodes_per_map: How long a pool lasts, if it does not hold all the maps.
        max_vertices: As for `ProceduralEnv`.
        max_steps: As for `ProceduralEnv`.
        max_episode_steps: Gymnasium's name for `max_steps`, used if that is not given.
        autoreset_mode: As for `DeployVectorEnv`.
        render_mode: "ansi" or "rgb_array".

    Raises:
        ScenarioError: If an argument is not valid.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("SwarmGym/Procedural-v0", 6, maps=[4, 9], copies_per_map=3)
        >>> observations, info = envs.reset(seed=0)
        >>> sorted(info["map_seed"].tolist())
        [4, 4, 4, 9, 9, 9]
    """

    def __init__(
        self,
        num_envs: int = 1,
        family: str = "rooms",
        split: str = "train",
        *,
        maps: MapChoice = None,
        observation: str = "moves-with-risks",
        relative_cost: bool = False,
        copies_per_map: int | None = None,
        pool_size: int = 128,
        episodes_per_map: int = 256,
        max_vertices: int | None = None,
        max_steps: int | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        self._source = source = MapSource(family, split, maps, observation, max_vertices)
        super().__init__(
            num_envs,
            family_map(family, source.seeds[0]),
            max_steps=max_steps,
            max_episode_steps=max_episode_steps,
            autoreset_mode=autoreset_mode,
            render_mode=render_mode,
        )
        del self.scenario  # Each copy has its own.
        check_count("pool_size", pool_size)
        check_count("episodes_per_map", episodes_per_map)
        if copies_per_map is not None:
            check_count("copies_per_map", copies_per_map)
            if num_envs % copies_per_map:
                raise ScenarioError(f"copies_per_map: {copies_per_map} does not divide num_envs, {num_envs}")
        self.family, self._relative_cost, self._copies_per_map = family, relative_cost, copies_per_map
        self._pool_size, self._episodes_per_map = pool_size, episodes_per_map
        self.observer = self._observe  # type: ignore[assignment]
        self.single_observation_space = source.space
        self.observation_space = batch_space(source.space, self.num_envs)
        self._pool = MapPool(source, source.seeds[:1], relative_cost=relative_cost)
        self._slots: Ints = np.zeros(self.num_envs, dtype=np.int64)
        self._open_slots = 0  # New episodes draw from this many first slots. At 0 each copy keeps its map.
        self._episodes_left = np.inf

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._reseed(seed)
        wanted = (options or {}).get("map_seed")
        if not self._started or np.all((options or {}).get("reset_mask", True)):
            self._choose_maps(wanted)
        elif wanted is not None:
            raise ScenarioError("map_seed: it sets the map of every copy, so reset_mask must too")
        return super().reset(options=options)

    def render(self) -> tuple[Any, ...] | None:
        """A text or picture for each copy."""
        pool, slots, frames = self._pool, self._slots, []
        moves = np.where(self._steps > 0, self._last_moves - pool.first_moves[slots], -1)
        robots = zip(slots, pool.vertices(self._states, slots), moves, self._elapsed, strict=True)
        for slot, vertex, move, elapsed in robots:
            scenario = family_map(self.family, pool.seeds[slot])
            time = elapsed * (scenario.deadline if self._relative_cost else 1.0)
            frames.append(
                Renderer(scenario, self.render_mode).render(scenario.model().target, vertex, move, time)
            )
        return None if self.render_mode is None else tuple(frames)

    def _choose_maps(self, wanted: Any) -> None:
        if wanted is not None:
            self._keep_on(self._checked_seeds(wanted))
        elif self._copies_per_map is not None:
            drawn = self._source.draw(self.num_envs // self._copies_per_map, self.np_random)
            self._keep_on(np.repeat(drawn, self._copies_per_map))
        else:
            self._fill_pool(in_use=[])
            self._slots[:] = 0
        self._states = self._pool.starts.take(self._slots)  # The old states were numbered in the old pool.

    def _checked_seeds(self, wanted: Any) -> Ints:
        seeds = [checked_seed("map_seed", seed) for seed in np.ravel(np.array(wanted, dtype=object))]
        if len(seeds) not in (1, self.num_envs):
            raise ScenarioError(f"map_seed: expected one seed or {self.num_envs}, not {len(seeds)}")
        return np.resize(seeds, self.num_envs)

    def _keep_on(self, seeds: Ints) -> None:
        distinct, slots = np.unique(seeds, return_inverse=True)
        self._load(distinct.tolist())
        self._slots, self._open_slots = slots, 0

    def _fill_pool(self, in_use: list[int]) -> None:
        """Open a new pool to new episodes. The maps `in_use` follow in the slots after it."""
        seeds, self._episodes_left = self._source.seeds, np.inf
        if len(seeds) > self._pool_size:
            seeds = self._source.draw(self._pool_size, self.np_random)
            self._episodes_left = self._pool_size * self._episodes_per_map
        self._load([*seeds, *in_use])
        self._open_slots = len(seeds)

    def _renew_pool(self) -> None:
        old, slots = self._pool, self._slots
        vertices, moves = old.vertices(self._states, slots), self._last_moves - old.first_moves[slots]
        in_use, places = np.unique(old.seeds[slots], return_inverse=True)
        self._fill_pool(in_use.tolist())
        self._slots = self._open_slots + places
        self._states = self._pool.states(vertices, self._slots)
        self._last_moves = self._pool.first_moves[self._slots] + moves

    def _load(self, seeds: Sequence[int]) -> None:
        if not self._started or seeds != self._pool.seeds.tolist():
            self._pool = MapPool(self._source, seeds, relative_cost=self._relative_cost)
            self.model = model = self._pool.model
            self._dynamics, self._travel_times = Dynamics(model), TravelTimes(model, None)
            self._set_up_actions()

    def _restart(self, copies: Ints) -> None:
        if self._open_slots:
            if self._episodes_left <= 0:
                self._renew_pool()
            self._episodes_left -= len(copies)
            # Several times faster than `integers`.
            self._slots[copies] = self.np_random.random(len(copies)) * self._open_slots
        self._states[copies] = self._pool.starts.take(self._slots.take(copies))
        self._elapsed[copies], self._steps[copies] = 0.0, 0

    def _observe(self, states: Ints) -> Any:
        return self._pool.observe(states, self._slots)

    def _info(self, cost: Floats, present: Bools) -> dict[str, Any]:
        info = super()._info(cost, present)
        info["deadline"], info["_deadline"] = self._pool.deadlines.take(self._slots), present
        info["map_seed"], info["_map_seed"] = self._pool.seeds.take(self._slots), present
        return info

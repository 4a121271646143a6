"""`envs.envs[i]` of a native vector environment shows copy i, as that of a `SyncVectorEnv` does."""

import gymnasium
import numpy as np
import pytest

from swarm_gym import Edge, ScenarioError, Table
from swarm_gym.scenarios.families import family_map
from tests.swarms import corridor

# The fast pace always fails and the slow one never does, so the actions alone decide an episode.
CERTAIN = corridor(
    directed=False,
    deadline=12,
    edges=[Edge(u, v, 2, 4, Table([2, 4], [0.0, 1.0])) for u, v in [("start", "near"), ("near", "far")]],
)


def public_names(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_a_view_of_a_swarm_shows_its_own_team_from_step_to_step(objective):
    options = {"scenario": CERTAIN, "robots": 2, "objective": objective}
    native = gymnasium.make_vec("SwarmGym/Swarm-v0", 3, **options)
    synced = gymnasium.make_vec("SwarmGym/Swarm-v0", 3, "sync", **options)
    teams = list(zip(native.get_attr("team"), synced.get_attr("team"), strict=True))
    native.reset(seed=0)
    synced.reset(seed=0)
    for actions in np.random.default_rng(0).integers(4, size=(10, 3, 2)):
        native.step(actions)
        synced.step(actions)
        for view, team in teams:
            for name in set(public_names(team)) - {"step", "reset"}:
                found = getattr(view, name)
                expected = getattr(team, name)
                if callable(expected):
                    np.testing.assert_array_equal(found(), expected(), strict=True)
                else:
                    assert np.shape(found) == np.shape(expected), name
                    np.testing.assert_equal(found, expected)
    with pytest.raises(AttributeError, match="step"):
        native.envs[0].team.step(actions[0], None)


@pytest.mark.parametrize("name", ["Procedural", "Rooms"])
def test_a_view_of_a_family_shows_its_own_map(name):
    envs = gymnasium.make_vec(f"SwarmGym/{name}-v0", 3, maps=4, max_steps=1)
    envs.reset(seed=0)
    for _ in range(4):
        envs.step([0, 0, 0])
        observations, *_, info = envs.step([0, 0, 0])  # Each copy starts on a new map.
        for view, seed, observation in zip(envs.envs, info["map_seed"], observations, strict=True):
            scenario = family_map("rooms", seed)
            assert view.scenario.name == f"rooms:{seed}"
            np.testing.assert_array_equal(view.model.time, scenario.model().time)
            np.testing.assert_array_equal(view.observer(view.model.start).ravel(), observation.ravel())


@pytest.mark.parametrize(("name", "attribute"), [("Swarm", "team"), ("Procedural", "scenario")])
def test_a_copys_own_state_cannot_be_set(name, attribute):
    envs = gymnasium.make_vec(f"SwarmGym/{name}-v0", 2)
    with pytest.raises(ScenarioError, match=attribute):
        envs.set_attr(attribute, [None, None])
    with pytest.raises(AttributeError, match=attribute):
        setattr(envs.envs[0], attribute, None)

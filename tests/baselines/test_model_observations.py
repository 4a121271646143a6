"""A model is shown what it was trained on, or refused. Each table is checked in the real environment."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation, TransformObservation
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import SubprocVecEnv

from swarm_baselines import FamilyTask, TeamTask, deep, policy_table
from swarm_gym import Clock, ScenarioError, load_scenario
from swarm_gym.envs.observations import Form, kind_names
from swarm_gym.scenarios.families import family_map
from swarm_gym.wrappers import MaskInObservation

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")
OFFICE = load_scenario("office")
TICKS = 30
CLOCK = Clock.for_model(OFFICE.model(), TICKS)
ENVIRONMENTS = [
    (kind, on_time)
    for kind in kind_names()
    for on_time in (False, True)
    if not (on_time and kind in kind_names(Form.GRAPH))
]
SAME_SPACE = [("moves", True), ("moves-with-risks", False)]


def make(kind, on_time=False):
    if on_time:
        return gymnasium.make("SwarmGym/OnTime-v0", scenario=OFFICE, observation=kind, ticks=TICKS)
    return gymnasium.make("SwarmGym/Deploy-v0", scenario=OFFICE, observation=kind)


def scrambled(env):
    policy = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
    model = PPO(policy, env, seed=0, n_steps=2, batch_size=2, policy_kwargs={"net_arch": [4]})
    for parameter in model.policy.parameters():
        parameter.data.normal_(std=0.3)
    return model


def detached(env):
    """A model as it is after saving and loading."""
    model = scrambled(env)
    model.env = None
    return model


def from_an_earlier_release(env):
    model = detached(env)
    del model.observation_space.swarm_gym_observation
    return model


def assert_describes(table, model, env, numbered):
    """Along an episode, the table's rows are what the network gives. `numbered` observes the state."""
    seen = env.reset(seed=0)[0]
    state = numbered.reset(seed=0)[0]
    assert table.clock == getattr(numbered, "clock", None)
    for action in (5, 15, 3):
        with torch.no_grad():
            chances = model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0]).distribution.probs
        assert table.probabilities[state] == pytest.approx(chances[0].numpy(), abs=1e-6)
        seen, (state, _, ended, *_) = env.step(action)[0], numbered.step(action)
        if ended:
            break


@pytest.mark.parametrize(("kind", "on_time"), ENVIRONMENTS)
@pytest.mark.parametrize("clock", [None, CLOCK])
def test_the_space_records_kind_and_clock(kind, on_time, clock):
    model = detached(make(kind, on_time))
    table = policy_table(model, OFFICE, clock=clock)
    assert_describes(table, model, make(kind, on_time), make("vertex", on_time))


@pytest.mark.parametrize(("kind", "on_time"), SAME_SPACE)
@pytest.mark.parametrize(
    "wrapper",
    [FlattenObservation, MaskInObservation, lambda env: MaskInObservation(env, mask_key="mask")],
)
def test_the_record_is_found_under_wrappers(kind, on_time, wrapper):
    env = wrapper(make(kind, on_time))
    model = scrambled(env)
    assert_describes(policy_table(model, OFFICE), model, env, make("vertex", on_time))


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_the_record_is_found_in_a_vector_environment(mode):
    envs = gymnasium.make_vec("SwarmGym/Deploy-v0", 2, mode, observation="moves-with-risks")
    model = scrambled(deep.SB3VecEnv(gymnasium.wrappers.vector.FlattenObservation(envs)))
    env = FlattenObservation(make("moves-with-risks"))
    assert_describes(policy_table(model, OFFICE), model, env, make("vertex"))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_record_is_found_in_another_process_until_that_is_closed():
    env = FlattenObservation(make("moves-with-risks"))
    model = scrambled(SubprocVecEnv([lambda: env], start_method="fork"))
    try:
        assert_describes(policy_table(model, OFFICE), model, env, make("vertex"))
    finally:
        model.env.close()
    with pytest.raises(ScenarioError, match="observation="):
        policy_table(model, OFFICE)


def test_a_column_that_a_wrapper_adds_is_not_taken_for_risks():
    wider = spaces.Box(-8, 8, (24, 8), np.float32)
    env = TransformObservation(make("moves"), lambda rows: np.pad(rows, ((0, 0), (0, 1))), wider)
    with pytest.raises(ScenarioError, match="wrapper"):
        policy_table(scrambled(env), OFFICE)
    with pytest.raises(ScenarioError, match="no record"):
        policy_table(detached(env), OFFICE)


def test_a_model_of_the_share_of_time_left_acts_on_any_clock():
    model = detached(make("features", on_time=True))
    finer = gymnasium.make("SwarmGym/OnTime-v0", scenario=OFFICE, observation="features", ticks=50)
    numbered = gymnasium.make("SwarmGym/OnTime-v0", scenario=OFFICE, ticks=50)
    assert_describes(policy_table(model, OFFICE, clock=finer.clock), model, finer, numbered)
    later = OFFICE.replace(deadline=130)
    assert policy_table(model, later).clock == Clock.for_model(later.model())


@pytest.mark.parametrize(("kind", "on_time"), [each for each in ENVIRONMENTS if each not in SAME_SPACE])
def test_without_a_record_a_space_that_only_one_environment_has_is_accepted(kind, on_time):
    model = from_an_earlier_release(make(kind, on_time))
    table = policy_table(model, OFFICE, clock=CLOCK)
    assert_describes(table, model, make(kind, on_time), make("vertex", on_time))


@pytest.mark.parametrize(("kind", "on_time"), SAME_SPACE)
def test_without_a_record_a_space_that_two_have_needs_its_kind(kind, on_time):
    model = from_an_earlier_release(make(kind, on_time))
    for clock in (None, CLOCK):
        with pytest.raises(ScenarioError, match=f'observation="{kind}"'):
            policy_table(model, OFFICE, clock=clock)
    table = policy_table(model, OFFICE, observation=kind, clock=CLOCK)
    assert_describes(table, model, make(kind, on_time), make("vertex", on_time))


@pytest.mark.parametrize("kind", kind_names(for_family=True))
def test_without_a_record_a_model_of_a_family_needs_no_kind(kind):
    scenario = family_map("rooms", 3)
    model = from_an_earlier_release(gymnasium.make("SwarmGym/Procedural-v0", observation=kind))
    table = FamilyTask("rooms", steps=1).policy_table(model).table(scenario)
    env, numbered = (
        gymnasium.make("SwarmGym/Procedural-v0", maps=[3], observation=each) for each in (kind, "vertex")
    )
    assert_describes(table, model, env, numbered)


def test_a_model_of_a_team_and_one_of_a_robot_are_not_mistaken_for_each_other():
    task = TeamTask(OFFICE, 5, steps=1)
    with pytest.raises(ScenarioError, match="one agent's observation"):
        task.policy_table(detached(make("vertex")))

    agent = make("vertex")
    agent.observation_space = task.make_parallel_env().observation_space("robot_0")
    with pytest.raises(ScenarioError, match="team"):
        policy_table(detached(agent), OFFICE)

    agent.observation_space = spaces.MultiDiscrete([2, 35])  # Office has five targets.
    with pytest.raises(ScenarioError, match="one agent's observation"):
        task.policy_table(detached(agent))

"""A table is what the policy really does, or is refused with a pointer to `estimate`."""

import threading
import warnings

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize

from swarm_baselines import Agent, FamilyTask, Gaussian, Task, TeamTask, deep, policy_table
from swarm_gym import ScenarioError, ScenarioWarning, load_scenario
from swarm_gym.scenarios.families import family_map
from swarm_solvers import solve

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning", "ignore:the robots that arrive")
OFFICE = load_scenario("office")


def make(name="Deploy", scenario=OFFICE, observation="features", **options):
    return gymnasium.make(f"SwarmGym/{name}-v0", scenario=scenario, observation=observation, **options)


def scrambled(env, algorithm=A2C):
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [4]})
    for parameter in model.policy.parameters():
        parameter.data.normal_(std=0.5)
    return model


class ChargeForTime(gymnasium.Wrapper):
    def step(self, action):
        seen, reward, ended, cut, info = self.env.step(action)
        return seen, reward - info["cost"], ended, cut, info


# Each says whether it leaves the model's policy as it is.
WRAPPERS = {
    "Autoreset": (wrappers.Autoreset, True),
    "ChargeForTime": (ChargeForTime, True),
    "ClipReward": (lambda env: wrappers.ClipReward(env, 0, 0.5), True),
    "DelayObservation": (lambda env: wrappers.DelayObservation(env, 1), False),
    "DtypeObservation": (lambda env: wrappers.DtypeObservation(env, np.float64), True),
    "FlattenObservation": (wrappers.FlattenObservation, True),
    "FrameStackObservation": (lambda env: wrappers.FrameStackObservation(env, 2), False),
    "MaxAndSkipObservation": (lambda env: wrappers.MaxAndSkipObservation(env, 2), False),
    "NormalizeObservation": (wrappers.NormalizeObservation, False),
    "NormalizeReward": (wrappers.NormalizeReward, True),
    "RecordEpisodeStatistics": (wrappers.RecordEpisodeStatistics, True),
    "RescaleObservation": (lambda env: wrappers.RescaleObservation(env, np.float32(0), np.float32(1)), False),
    "StickyAction": (lambda env: wrappers.StickyAction(env, 0.02), False),
    "TimeAwareObservation": (lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 5000)), False),
    "TimeLimit, long": (lambda env: wrappers.TimeLimit(env, 5000), True),
    "TimeLimit, short": (lambda env: wrappers.TimeLimit(env, 20), False),
    "TransformAction": (lambda env: wrappers.TransformAction(env, lambda action: action // 2, None), False),
    "TransformAction, same": (lambda env: wrappers.TransformAction(env, lambda action: action, None), True),
    "TransformObservation": (lambda env: wrappers.TransformObservation(env, np.negative, None), False),
}
_RNG = np.random.default_rng(0)
STACKS = [[name] for name in WRAPPERS] + [
    _RNG.choice(list(WRAPPERS), 2, replace=False).tolist() for _ in range(8)
]
CASES = [("Deploy", stack) for stack in STACKS]
CASES += [("Continuous", [name]) for name in WRAPPERS if "Action" in name]


@pytest.mark.parametrize(("name", "stack"), CASES, ids=str)
def test_under_gymnasiums_wrappers_a_table_is_right_or_refused(name, stack):
    warnings.filterwarnings("ignore", ".*(bounds show|overflow encountered in cast)")
    env = make(name)
    for wrapper in stack:
        env = WRAPPERS[wrapper][0](env)
    model = scrambled(env)
    if all(WRAPPERS[wrapper][1] for wrapper in stack):
        bare = policy_table(scrambled(make(name)), OFFICE)
        np.testing.assert_allclose(policy_table(model, OFFICE).probabilities, bare.probabilities, atol=1e-6)
    else:
        with pytest.raises(ScenarioError, match="estimate"):
            policy_table(model, OFFICE)


def test_a_shield_on_one_move_far_from_the_start_is_found():
    model = OFFICE.model()
    last_move = np.flatnonzero(model.head == model.target)[0]
    vertex = model.tail[last_move]
    forbidden = last_move - model.offsets[vertex]

    class Shield(gymnasium.Wrapper):
        def reset(self, **options):
            self.vertex, info = self.env.reset(**options)
            return self.vertex, info

        def step(self, action):
            if (self.vertex, action) == (vertex, forbidden):
                action += 1
            self.vertex, *rest = self.env.step(action)
            return self.vertex, *rest

    agent = A2C("MlpPolicy", Shield(make(observation="vertex")), policy_kwargs={"net_arch": []})
    chances = 0.999 * solve(OFFICE).policy.probabilities + 0.001 / model.action_count
    agent.policy.action_net.weight.data = torch.tensor(np.log(chances).T, dtype=torch.float32)
    with pytest.raises(ScenarioError, match=r"Shield.*actions"):
        policy_table(agent, OFFICE)


@pytest.mark.parametrize("algorithm", [A2C, DQN, MaskablePPO])
def test_a_shield_in_a_models_own_predict_is_noticed(algorithm):
    class Forwarding(algorithm):
        def predict(self, *given, **options):
            return super().predict(*given, **options)

    class Shielded(algorithm):
        def predict(self, *given, **options):
            actions, state = super().predict(*given, **options)
            return np.ones_like(actions), state

    bare = scrambled(make(), algorithm)
    forwarded = policy_table(scrambled(make(), Forwarding), OFFICE)
    np.testing.assert_equal(forwarded.probabilities, policy_table(bare, OFFICE).probabilities)
    bare.policy._predict = lambda seen, *given, **options: torch.ones(len(seen), dtype=torch.int64)
    for model in scrambled(make(), Shielded), bare:
        with pytest.raises(ScenarioError, match=r"own predict.*estimate"):
            policy_table(model, OFFICE)


def no_shortcut(env):
    return np.array([False, True])


@pytest.mark.parametrize("build", [MaskablePPO, lambda *given: deep.PIDLagrangian(*given, cost_limit=10)])
def test_masks_that_a_shield_changes_are_noticed(build):
    model = build("MlpPolicy", ActionMasker(make(scenario="two-routes"), no_shortcut))
    with pytest.raises(ScenarioError, match=r"ActionMasker.*masks.*estimate"):
        policy_table(model, "two-routes")
    unchanged = ActionMasker(make(scenario="two-routes"), lambda env: env.unwrapped.action_masks())
    assert policy_table(build("MlpPolicy", unchanged), "two-routes").observation_count == 4


def test_wrappers_are_found_wherever_they_lie():
    class Reversed(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_async(self, actions):
            self.venv.step_async(actions[::-1])

        def step_wait(self):
            return self.venv.step_wait()

    class Holding(gymnasium.Env):
        def __init__(self):
            self.inner = make()
            self.observation_space = self.inner.observation_space
            self.action_space = self.inner.action_space

        def reset(self, **options):
            return self.inner.reset(**options)

        def step(self, action):
            return self.inner.step(0)

    native = gymnasium.make_vec("SwarmGym/Office-v0", 4)
    for env in (
        Holding(),
        Reversed(DummyVecEnv([make] * 2)),
        DummyVecEnv([make, lambda: wrappers.StickyAction(make(), 0.5)]),
        deep.SB3VecEnv(wrappers.vector.TransformAction(native, np.zeros_like)),
    ):
        with pytest.raises(ScenarioError, match="actions are changed"):
            policy_table(scrambled(env), OFFICE)


def test_a_familys_wrappers_are_tried_out():
    task = FamilyTask("rooms", steps=1)
    scenario = family_map("rooms", 3)
    bare = task.policy_table(scrambled(task.make_env())).table(scenario)
    charged = task.policy_table(scrambled(ChargeForTime(task.make_env()))).table(scenario)
    np.testing.assert_equal(charged.probabilities, bare.probabilities)
    with pytest.raises(ScenarioError, match="StickyAction"):
        task.policy_table(scrambled(wrappers.StickyAction(task.make_env(), 0.1)))
    assert (task.steps_taken, task.observations_used) == (0, ["moves-with-risks"])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_wrappers_in_other_processes_are_tried_out_in_copies(tmp_path):
    from swarm_experiments import estimate

    def shielded():
        return ActionMasker(make(scenario="two-routes"), lambda env: np.array([False, True]))

    def locked():
        env = ChargeForTime(make())
        env.lock = threading.Lock()
        return env

    makers = [lambda: ChargeForTime(Monitor(make(), str(tmp_path))), shielded, locked]
    charging, shielding, locking = (SubprocVecEnv([each] * 2, start_method="fork") for each in makers)
    try:
        table = policy_table(scrambled(VecNormalize(charging, norm_obs=False)), OFFICE)
        np.testing.assert_allclose(table.probabilities, policy_table(scrambled(make()), OFFICE).probabilities)

        model = MaskablePPO("MlpPolicy", shielding)
        with pytest.raises(ScenarioError, match="masks are changed"):
            policy_table(model, "two-routes")
        assert estimate(model, shielding, episodes=9).success_probability == pytest.approx(0.98)
        assert isinstance(Task("two-routes", steps=1).for_scoring(model), Agent)

        with pytest.raises(ScenarioError, match=r"ChargeForTime.*estimate"):
            policy_table(scrambled(locking), OFFICE)
        assert len(locking.reset()) == 2
    finally:
        for env in charging, shielding, locking:
            env.close()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_in_other_processes_a_harmful_wrapper_is_refused_until_nothing_can_be_seen():
    model = scrambled(SubprocVecEnv([lambda: wrappers.StickyAction(make(), 0.5)], start_method="fork"))
    try:
        with pytest.raises(ScenarioError, match=r"StickyAction.*estimate"):
            policy_table(model, OFFICE)
    finally:
        model.env.close()
    with pytest.warns(ScenarioWarning, match="closed"):
        policy_table(model, OFFICE)


def saved_and_loaded(env, tmp_path, *, with_record=True):
    model = scrambled(env).learn(10)
    if not with_record:
        vars(model.observation_space).pop("swarm_gym_observation", None)
        vars(model.observation_space).pop("swarm_gym_checksum", None)
    model.save(tmp_path / "model.zip")
    return model, A2C.load(tmp_path / "model.zip")


def test_a_saved_models_last_observation_betrays_a_wrapper(tmp_path):
    def without_detours(rows):
        return rows * np.float32([1, 1, 1, 0, 0, 0, 1])

    env = wrappers.TransformObservation(make(observation="moves"), without_detours, None)
    _, loaded = saved_and_loaded(env, tmp_path)
    with pytest.raises(ScenarioError, match="last observation"):
        policy_table(loaded, OFFICE)
    _, loaded = saved_and_loaded(make(observation="moves"), tmp_path)
    assert policy_table(loaded, OFFICE.replace(deadline=130)).clock is None


@pytest.mark.parametrize(("name", "kind"), [("OnTime", "moves"), ("Deploy", "moves-with-risks")])
def test_without_a_record_the_last_observation_settles_the_kind(name, kind, tmp_path):
    from swarm_experiments.play.policies import open_policy

    model, loaded = saved_and_loaded(make(name, observation=kind), tmp_path, with_record=False)
    model.set_env(make(name, observation=kind))
    expected = policy_table(model, OFFICE)
    assert (expected.clock is not None) == (name == "OnTime")
    played = open_policy(str(tmp_path / "model.zip"), OFFICE, OFFICE.targets[0])
    for table in policy_table(loaded, OFFICE), played:
        assert table.clock == expected.clock
        np.testing.assert_equal(table.probabilities, expected.probabilities)


def test_a_saved_budget_column_is_taken_neither_for_risks_nor_for_a_clock(tmp_path):
    def with_budget(env):
        space = spaces.Box(-8, 8, (env.action_space.n, 8), np.float32)
        return wrappers.TransformObservation(
            env, lambda rows: np.pad(rows, ((0, 0), (0, 1)), constant_values=0.5), space
        )

    _, loaded = saved_and_loaded(with_budget(make(observation="moves")), tmp_path)
    with pytest.raises(ScenarioError, match="estimate"):
        policy_table(loaded, OFFICE)
    task = FamilyTask("rooms", steps=1, observation="moves")
    _, loaded = saved_and_loaded(with_budget(task.make_env()), tmp_path)
    with pytest.raises(ScenarioError, match="estimate"):
        FamilyTask("rooms", steps=1).policy_table(loaded)


def test_functions_that_do_not_answer_the_same_twice_are_refused():
    rng = np.random.default_rng(0)
    best = solve(OFFICE).policy
    network = torch.nn.Sequential(torch.nn.Embedding(40, 24), torch.nn.Dropout(), torch.nn.Softmax(-1))
    seen = []

    def with_dropout(vertex):
        return network(torch.tensor(vertex))

    def sampled(vertex):
        return np.eye(24)[best.sample(vertex, rng)]

    def hurrying(vertex):
        seen.append(vertex)
        return best.probabilities[vertex] if len(seen) <= 12 else np.eye(24)[0]

    def with_reset(vertex):
        return np.eye(24)[0] if seen == ["hurry"] else best.probabilities[vertex]

    def hurry_in_some_episodes():
        seen[:] = ["hurry"] if rng.random() < 0.05 else []

    with_reset.reset = hurry_in_some_episodes
    for function in with_dropout, sampled, hurrying, with_reset:
        with pytest.raises(ScenarioError, match="estimate"):
            policy_table(function, OFFICE)
        seen.clear()
        with pytest.raises(ScenarioError, match="estimate"):
            TeamTask(OFFICE, 5, steps=1).policy_table(dict.fromkeys(OFFICE.targets, function))
    network.eval()
    assert policy_table(with_dropout, OFFICE).action_count == 24


@pytest.mark.parametrize("reset", [lambda: None, lambda batch_size: None])
def test_a_function_with_a_reset_and_no_memory_has_a_table(reset):
    def uniform(seen):
        return np.full(24, 1 / 24)

    def uniform_batch(batch):
        return np.full((len(batch), 16), 1 / 16)

    uniform.reset = reset
    uniform_batch.reset = reset
    np.testing.assert_allclose(policy_table(uniform, OFFICE).probabilities, 1 / 24)
    table = FamilyTask("rooms", steps=1).policy_table(uniform_batch).table(family_map("rooms", 0))
    np.testing.assert_allclose(table.probabilities, 1 / 16)


def test_a_familys_function_with_a_slow_memory_is_refused():
    calls = []

    def tiring(batch):
        calls.append(len(batch))
        return np.full((len(batch), 16), 1 / 16) if len(calls) <= 12 else np.eye(16)[[0] * len(batch)]

    tiring.reset = calls.clear
    with pytest.raises(ScenarioError, match="same twice"):
        FamilyTask("rooms", steps=1).policy_table(tiring).table(family_map("rooms", 0))


def test_a_familys_function_must_answer_the_same_and_from_each_vertex_alone():
    rng = np.random.default_rng(0)

    def sampled(batch):
        return np.eye(16)[rng.integers(16, size=len(batch))]

    def comparing_vertices(batch):
        risks = batch[..., -1]
        return np.eye(16)[np.abs(risks - risks.mean(axis=0)).argmax(axis=1)]

    for function, cause in (sampled, "same twice"), (comparing_vertices, "depends on the others"):
        with pytest.raises(ScenarioError, match=cause):
            FamilyTask("rooms", steps=1).policy_table(function).table(family_map("rooms", 0))


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_deterministic_table_is_what_predict_does(algorithm):
    model = scrambled(make(observation="vertex"), algorithm)
    model.exploration_rate = 0.5
    table = policy_table(model, OFFICE, deterministic=True).probabilities
    actions, _ = model.predict(np.arange(len(table)), deterministic=True)
    np.testing.assert_equal(table, np.eye(24)[actions])


def test_a_deterministic_gaussian_takes_its_mean():
    # With its noise, the likeliest of this vertex's six paces would be the outermost.
    table = policy_table(
        lambda seen: Gaussian([0.0, 0.1], 5.0), OFFICE, observation="features", deterministic=True
    )
    assert table.probabilities[OFFICE.model().start, 3] == 1

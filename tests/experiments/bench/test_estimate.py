"""Estimates against exact scores and hand solutions.

On two-routes, action 0 arrives with 0.7 after 4, and action 1 with 0.98 after 12.
"""

import copy
import functools
import math
import pickle
import random

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from swarm_baselines import Task, policy_table
from swarm_experiments import FamilyScore, TeamScore, estimate, score
from swarm_gym import Policy, ScenarioError, ScenarioWarning, load_scenario
from swarm_gym.envs.observations.moves import Column
from swarm_gym.scenarios.families import family_map
from swarm_gym.wrappers import SafetyGymnasiumStep
from swarm_solvers import InfeasibleError, solve
from tests.random_scenarios import random_scenario, random_table

pytestmark = pytest.mark.filterwarnings("ignore:the robots that arrive")


def make(name="Deploy", scenario="two-routes", **options):
    return gymnasium.make(f"SwarmGym/{name}-v0", scenario=scenario, **options)


def detour(observation):
    return 1


def assert_agrees(found, exact):
    assert found.estimated
    assert abs(found.success_probability - exact.success_probability) <= 4 * found.success_error
    assert abs(found.worst_case_time - exact.worst_case_time) <= 4 * found.time_error
    assert abs(found.shortfall - exact.shortfall) <= 4 * found.shortfall_error
    assert found.success_probability + found.failure_probability == pytest.approx(1)


def assert_figures(found, success, time):
    assert (found.success_probability, found.expected_time) == pytest.approx((success, time))


def noisy_optimum(scenario, share, target=None, objective="expected"):
    best = solve(scenario, target, objective=objective).policy
    return Policy((1 - share) * best.probabilities + share / best.action_count, clock=best.clock)


def test_estimates_are_unbiased_and_their_errors_are_their_spread():
    policy = noisy_optimum("office", 0.05)
    exact = score(policy, "office")
    found = [estimate(policy, make(scenario="office"), episodes=60, seed=seed) for seed in range(40)]
    for figure, error in ("success_probability", "success_error"), ("worst_case_time", "time_error"):
        misses = np.array([getattr(each, figure) - getattr(exact, figure) for each in found])
        errors = np.array([getattr(each, error) for each in found])
        assert abs(misses.mean()) <= 3.5 * misses.std() / math.sqrt(len(found))
        assert np.mean(np.abs(misses) <= 2 * errors) >= 0.85
        assert errors.mean() <= 2 * misses.std()


@pytest.mark.filterwarnings("ignore::swarm_gym.ScenarioWarning")
@pytest.mark.parametrize("objective", ["expected", "on-time"])
def test_any_table_on_any_small_map_agrees_with_its_exact_score(objective):
    compared = 0
    for seed in range(16):
        scenario = random_scenario(seed)
        table = Policy(random_table(scenario, seed))
        try:
            exact = score(table, scenario, objective=objective)
        except InfeasibleError:
            continue
        if exact.expected_time > 50 * scenario.deadline:
            continue
        rng = np.random.default_rng(seed)
        env = make("Deploy" if objective == "expected" else "OnTime", scenario)

        def agent(state, table=table, rng=rng):
            return table.sample(state % table.observation_count, rng)

        assert_agrees(estimate(agent, env, episodes=300, seed=seed), exact)
        compared += 1
    assert compared >= 8


def test_the_optimum_of_office_is_ten_times_as_tight_as_plain_sampling():
    found = estimate(solve("office").policy, make(scenario="office"), episodes=500)
    plain = math.sqrt(found.success_probability * found.failure_probability / 500)
    assert 10 * found.success_error <= plain


def test_a_branch_that_was_never_taken_leaves_an_error():
    rare = Policy([[0.002, 0.998]] * 4)
    found = estimate(rare, make(), episodes=50)
    assert found.success_probability == pytest.approx(0.98)
    assert_agrees(found, score(rare, "two-routes"))


def test_a_function_with_memory_is_reset_before_each_episode():
    class Hurrying:
        """It takes the detour only as its first move since a reset."""

        def reset(self):
            self.steps = 0

        def __call__(self, vertex):
            self.steps += 1
            return int(self.steps == 1)

    assert_figures(estimate(Hurrying(), make(), episodes=5), 0.98, 12)


@pytest.mark.parametrize("answer", [1, (1, None)])
def test_an_object_needs_only_predict(answer):
    class Library:
        def predict(self, observation):
            return answer

    assert_figures(estimate(Library(), make(), episodes=5), 0.98, 12)
    with pytest.raises(ScenarioError, match="estimate"):
        score(Library(), "two-routes")


def test_an_agent_may_read_its_own_environment():
    env = make()
    found = estimate(lambda seen: int(env.action_masks().sum() == 2), env, episodes=5)
    assert_figures(found, 0.98, 12)


class FreeOfCost(gymnasium.Wrapper):
    def step(self, action):
        seen, _, ended, cut, info = self.env.step(action)
        return seen, 1.0, ended, cut, info | {"cost": 0.0, "elapsed": 0.0, "is_success": True}


class NeverEnding(gymnasium.Wrapper):
    def step(self, action):
        seen, reward, _, _, info = self.env.step(action)
        return seen, reward, False, False, info


@pytest.mark.parametrize(
    "wrap",
    [
        FreeOfCost,
        NeverEnding,
        SafetyGymnasiumStep,
        wrappers.Autoreset,
        wrappers.RecordEpisodeStatistics,
        lambda env: wrappers.FrameStackObservation(env, 3),
        lambda env: wrappers.MaxAndSkipObservation(env, 2),
        lambda env: wrappers.TimeLimit(env, 2),
    ],
)
def test_figures_are_measured_beneath_the_wrappers(wrap):
    assert_figures(estimate(detour, wrap(make(observation="features")), episodes=5), 0.98, 12)


def test_an_episode_that_a_wrapper_ends_is_a_failure():
    assert_figures(estimate(detour, wrappers.TimeLimit(make(), 1), episodes=5), 0, 6)


def test_a_wrapper_that_gives_another_try_is_refused():
    class Retry(gymnasium.Wrapper):
        def step(self, action):
            seen, reward, ended, cut, info = self.env.step(action)
            if ended and not info["is_success"]:
                seen, info = self.env.reset()
                ended = False
            return seen, reward, ended, cut, info

    with pytest.raises(ScenarioError, match="restarts"):
        estimate(detour, Retry(make()), episodes=5)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_shield_meets_real_failures_in_a_copy_of_the_environment(duplicate):
    rng = np.random.default_rng(0)

    class Rehearsing(gymnasium.ActionWrapper):
        """It takes the detour if the action fails in a rehearsal."""

        def action(self, action):
            rehearsal = duplicate(self.unwrapped)
            rehearsal.np_random = rng
            *_, info = rehearsal.step(action)
            has_failed = self.is_first_step and not info["is_success"]
            self.is_first_step = False
            return 1 if has_failed else action

        def reset(self, **options):
            self.is_first_step = True
            return self.env.reset(**options)

    found = estimate(lambda vertex: 0, Rehearsing(make()), episodes=150)
    assert abs(found.success_probability - (0.7 * 0.7 + 0.3 * 0.98)) <= 4 * found.success_error < 0.05


def circling(scenario):
    """A table that goes to and fro between the start and its first neighbour."""
    model = scenario.model()
    neighbour = model.head[model.offsets[model.start]]
    actions = np.zeros(model.vertex_count + 1, dtype=int)
    ways_out = model.head[model.offsets[neighbour] : model.offsets[neighbour + 1]]
    actions[neighbour] = np.flatnonzero(ways_out == model.start)[0]
    return Policy(np.eye(model.action_count)[actions])


def test_an_agent_that_circles_is_cut_off_without_bias():
    office = load_scenario("office")
    exact = score(circling(office), office)
    assert math.isfinite(exact.expected_time)
    found = estimate(circling(office), make(scenario=office, max_steps=100_000), episodes=200)
    assert_agrees(found, exact)
    assert found.time_error < 0.02 * exact.worst_case_time


def test_the_environments_own_truncation_is_told():
    with pytest.warns(ScenarioWarning, match="max_steps"):
        assert_figures(estimate(detour, make(max_steps=1), episodes=5), 0, 6)


def test_the_environment_and_the_global_generators_are_left_as_they_were():
    def started():
        env = make(scenario="office", observation="features")
        env = wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(env))
        env = wrappers.FrameStackObservation(wrappers.StickyAction(env, 0.3), 2)
        env.reset(seed=3)
        env.action_space.seed(3)
        env.step(5)
        return env

    used = started()
    generators = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    results = [estimate(lambda seen: used.action_space.sample(), used, episodes=9) for _ in range(2)]
    assert results[0] == results[1]
    assert generators == pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    def continued(env):
        seen = []
        for _ in range(200):
            observation, _, ended, _, _ = env.step(env.action_space.sample())
            seen.append(observation)
            if ended:
                env.reset()
        return seen, list(env.get_wrapper_attr("length_queue"))

    np.testing.assert_equal(continued(used), continued(started()))


def drift(rows):
    logits = -6 * rows[..., Column.EDGE_DETOUR] - 4 * np.abs(rows[..., Column.PACE] - 0.4)
    chances = np.exp(logits - logits.max(axis=-1, keepdims=True)).astype(float)
    return chances / chances.sum(axis=-1, keepdims=True)


def test_a_family_is_scored_map_by_map():
    rng = np.random.default_rng(0)
    env = gymnasium.make("SwarmGym/Procedural-v0", family="streets", split="test", maps=6, relative_cost=True)
    found = estimate(lambda rows: rng.choice(16, p=drift(rows)), env, episodes=298)
    exact = score(drift, "streets", maps=6)
    assert isinstance(found, FamilyScore)
    assert found.episodes == 300
    assert list(found.maps) == list(exact.maps)
    assert_agrees(found, exact)


def test_a_familys_error_covers_the_lateness_that_noise_feigns():
    # The optimum of each map mixes two ways so as to be just on time, and its shortfall is 0.
    env = gymnasium.make("SwarmGym/Procedural-v0", split="test", observation="vertex")
    optimum_of = functools.cache(lambda seed: solve(family_map("rooms", seed)).policy)
    rng = np.random.default_rng(0)

    class TellingTheMap(gymnasium.Wrapper):
        def reset(self, **options):
            vertex, info = self.env.reset(**options)
            self.optimum = optimum_of(info["map_seed"])
            return vertex, info

    env = TellingTheMap(env)
    found = estimate(lambda vertex: env.optimum.sample(vertex, rng), env)
    assert found.shortfall_error / 2 <= found.shortfall <= 2 * found.shortfall_error


# On a clock most of the spread comes from the policy's own random moves, which make a robot late.
@pytest.mark.parametrize(("objective", "gain"), [("expected", 2), ("on-time", 1)])
def test_a_team_of_independent_robots_agrees_with_its_exact_score(objective, gain):
    office = load_scenario("office")
    tables = {target: noisy_optimum(office, 0.02, target, objective) for target in office.targets}
    stride = office.model().vertex_count + 1
    rng = np.random.default_rng(0)

    def act(target, vertex, ticks=0):
        return tables[office.targets[target]].sample(ticks * stride + vertex, rng)

    env = make("Swarm", office, robots=5, objective=objective)
    found = estimate(lambda seen: [act(*row) for row in seen.reshape(5, -1).tolist()], env, episodes=150)
    exact = score(tables, office, robots=5, objective=objective)
    assert isinstance(found, TeamScore)
    assert_agrees(found, exact)
    assert found.success_error < math.sqrt(exact.success_probability * exact.failure_probability / 150) / gain
    for robot, squad in zip(found.squads, exact.squads, strict=True):
        assert_agrees(robot.score, squad.score)


def test_a_team_may_react_to_a_failure():
    # Robot 0 takes the ford (0.6). Robot 1 walks to the bridge in 14, and a shield ends the episode there
    # unless robot 0 has failed. It then goes on for 30, and arrives with 0.95.
    class OnlyIfNeeded(gymnasium.Wrapper):
        def step(self, action):
            seen, reward, ended, cut, info = self.env.step(action)
            return seen, reward, ended or info["is_success"], cut, info

    env = OnlyIfNeeded(make("Swarm", "crash-loophole", robots=2))
    found = estimate(lambda seen: [0, 2], env, episodes=2000)
    assert abs(found.success_probability - (0.6 + 0.4 * 0.95)) <= 4 * found.success_error < 0.03
    second = found.squads[1].score
    assert abs(second.expected_time - (14 + 0.4 * 30)) <= 4 * second.time_error < 2


def test_pettingzoo_robots_may_each_have_a_policy():
    parallel = pytest.importorskip("swarm_gym.envs.parallel", exc_type=ImportError)
    env = parallel.SwarmParallelEnv("two-routes", robots=2)
    found = estimate({"robot_0": detour, "robot_1": lambda seen: 0}, env, episodes=300)
    assert abs(found.success_probability - (1 - 0.02 * 0.3)) <= 4 * found.success_error < 0.01
    assert [squad.score.expected_time for squad in found.squads] == pytest.approx([12, 4])


@pytest.mark.parametrize(
    ("agent", "env", "options", "cause"),
    [
        (lambda seen: [0.5, 0.5], make(), {}, "action"),
        (np.eye(2), make(), {}, "agent"),
        (detour, "two-routes", {}, "env"),
        (detour, gymnasium.make("CartPole-v1"), {}, "CartPole"),
        (detour, gymnasium.make_vec("SwarmGym/Deploy-v0", 2), {}, "vector"),
        (detour, make("Swarm", random_targets=True), {}, "random_targets"),
        (detour, make(), {"episodes": 1}, "episodes"),
        (detour, make(), {"seed": -1}, "seed"),
        (detour, make(), {"deterministic": True}, "deterministic"),
    ],
)
def test_bad_input_is_refused(agent, env, options, cause):
    with pytest.raises(ScenarioError, match=cause):
        estimate(agent, env, **options)


class TestModels:
    @pytest.fixture(autouse=True)
    def libraries(self):
        self.sb3 = pytest.importorskip("stable_baselines3")
        self.contrib = pytest.importorskip("sb3_contrib")
        self.vectors = self.sb3.common.vec_env

    def native(self, name, copies, **options):
        from swarm_baselines.deep import SB3VecEnv

        return SB3VecEnv(gymnasium.make_vec(f"SwarmGym/{name}-v0", copies, **options))

    def test_a_recurrent_model_keeps_its_state_within_an_episode(self):
        env = make(scenario="rare-failures")
        small = {"lstm_hidden_size": 4, "net_arch": []}
        model = self.contrib.RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=small, seed=1)
        for parameter in model.policy.parameters():
            parameter.data.normal_(std=2)
        actions = []
        state = None
        vertex, _ = env.reset(seed=0)
        ended = False
        while not ended:
            action, state = model.predict(vertex, state, deterministic=True)
            actions.append(env.model.move(vertex, action))
            vertex, _, ended, _, _ = env.step(action)
        assert vertex == env.model.target
        for wrapped in env, self.native("Deploy", 3, scenario="rare-failures"):
            found = estimate(model, wrapped, episodes=7, deterministic=True)
            assert found.success_probability == pytest.approx(env.model.success[actions].prod(), abs=1e-12)

    def test_a_masked_model_gets_the_masks_of_its_shield(self):
        from sb3_contrib.common.wrappers import ActionMasker

        env = ActionMasker(make(), lambda env: np.array([False, True]))
        model = self.contrib.MaskablePPO("MlpPolicy", env)
        for wrapped in env, model.env:
            assert_figures(estimate(model, wrapped, episodes=20), 0.98, 12)

    def test_a_predict_that_passes_its_options_on_gets_them(self):
        from sb3_contrib.common.wrappers import ActionMasker

        class Forwarding(self.contrib.MaskablePPO):
            def predict(self, observation, **options):
                return super().predict(observation, **options)

        env = ActionMasker(make(), lambda env: np.array([False, True]))
        model = Forwarding("MlpPolicy", env)
        assert_figures(estimate(model, env, episodes=20), 0.98, 12)
        with pytest.raises(ScenarioError, match="masks are changed"):
            score(model, "two-routes")

    def test_training_goes_on_as_if_nothing_had_happened(self, tmp_path):
        def trained(disturb):
            envs = self.vectors.DummyVecEnv([lambda: make(scenario="office", observation="features")] * 2)
            envs = self.vectors.VecMonitor(envs, str(tmp_path / str(disturb)))
            envs = self.vectors.VecFrameStack(self.vectors.VecNormalize(envs), 2)
            model = self.sb3.A2C("MlpPolicy", envs, n_steps=20, seed=0).learn(40)
            if disturb:
                estimate(model, envs, episodes=6)
            model.learn(200, reset_num_timesteps=False)
            log = (tmp_path / f"{disturb}.monitor.csv").read_text()
            return model.policy.parameters_to_vector(), log.count("\n")

        np.testing.assert_equal(trained(True), trained(False))

    @pytest.mark.parametrize("name", ["Deploy", "OnTime", "Continuous"])
    def test_a_native_vector_environment_agrees_with_the_exact_score(self, name):
        envs = self.vectors.VecNormalize(self.native(name, 64, scenario="two-routes", observation="features"))
        model = self.sb3.A2C("MlpPolicy", envs, seed=0).learn(640)
        objective = "on-time" if name == "OnTime" else "expected"
        assert_agrees(estimate(model, envs), score(model, "two-routes", objective=objective))
        greedy = estimate(model, envs, episodes=4, deterministic=True)
        exact = score(model, "two-routes", objective=objective, deterministic=True)
        assert_figures(greedy, exact.success_probability, exact.expected_time)
        with pytest.raises(ScenarioError, match="VecNormalize"):
            estimate(model, envs.venv)

    def test_so_does_that_of_a_family(self):
        from swarm_baselines.deep import PPOLagrangian

        envs = self.native("Procedural", 50, split="test", maps=3)
        model = PPOLagrangian("MovePolicy", envs, cost_limit=1, seed=0)
        found = estimate(model, envs, episodes=360)
        exact = score(model, "rooms", maps=3)
        for seed, on_map in found.maps.items():
            assert_agrees(on_map, exact.maps[seed])

    def test_the_luck_of_a_models_own_draws_is_taken_out(self):
        import torch

        envs = self.native("Deploy", 50, scenario="office")
        model = self.sb3.A2C("MlpPolicy", envs, policy_kwargs={"net_arch": []}, seed=0)
        logits = np.log(noisy_optimum("office", 0.1).probabilities)
        model.policy.action_net.weight.data = torch.tensor(logits.T, dtype=torch.float32)
        exact = score(model, "office")
        found = [estimate(model, envs, episodes=200, seed=seed) for seed in range(12)]
        for each in found:
            assert_agrees(each, exact)
        misses = [each.success_probability - exact.success_probability for each in found]
        plain = math.sqrt(exact.success_probability * exact.failure_probability / 200)
        assert 20 * np.sqrt(np.mean(np.square(misses))) <= plain
        assert estimate(model, envs, episodes=200, seed=0) == found[0]

    def test_draws_that_are_overruled_add_no_noise(self):
        class Shielded(self.sb3.A2C):
            def predict(self, observation):
                return 1, None

        overruling = wrappers.TransformAction(make(), detour, None)
        assert_figures(estimate(self.sb3.A2C("MlpPolicy", overruling), overruling, episodes=60), 0.98, 12)
        assert_figures(estimate(Shielded("MlpPolicy", make()), make(), episodes=5), 0.98, 12)

    def test_a_function_acts_in_the_first_copy(self):
        assert_figures(
            estimate(detour, self.native("Deploy", 4, scenario="two-routes"), episodes=3), 0.98, 12
        )

    def test_copies_must_be_alike(self):
        envs = self.vectors.DummyVecEnv(
            [make, lambda: make(scenario=load_scenario("two-routes").replace(deadline=9))]
        )
        with pytest.raises(ScenarioError, match="differ"):
            estimate(detour, envs)

    def test_scoring_takes_none_of_a_tasks_steps(self):
        task = Task("two-routes", steps=10)
        estimate(policy_table([[0, 1]] * 4, "two-routes"), task.make_env(), episodes=5)
        assert task.steps_taken == 0

"""What `swarm-gym play --policy` accepts and refuses."""

import base64
import io
import json
import pickle
import sys
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import swarm_solvers
from swarm_baselines import policy_table
from swarm_experiments.play.policies import open_policy
from swarm_gym import load_scenario


class Tripwire:
    """Unpickling it creates a file."""

    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    assert not Path("unpickled").exists()


@pytest.fixture
def refusal(cli):
    def run(policy, scenario="two-routes"):
        result = cli("play", scenario, "--policy", policy)
        assert result.status == 2
        assert f"error: {policy}: " in result.err
        return result.err

    return run


@pytest.fixture
def sb3():
    return pytest.importorskip("stable_baselines3")


def make(env_id="SwarmGym/Deploy-v0", **options):
    return gymnasium.make(env_id, scenario="two-routes", **options)


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name == member else content)


def test_a_function_may_return_any_kind_of_policy(cli, refusal):
    Path("my_policies.py").write_text(
        "def table():\n    print('loading')\n    return [[1, 0]] * 4\n"
        "def function():\n    return lambda observation: [0, 1]\n"
        "def needy(observation):\n    return [0, 1]\n"
        "def forgetful():\n    pass\n"
    )
    for name, success in (("table", 0.7), ("function", 0.98)):
        run = cli("play", "two-routes", "--policy", f"my_policies:{name}", "--json").json()
        assert run["policy"]["success_probability"] == pytest.approx(success)
    assert "must take no arguments" in refusal("my_policies:needy")
    assert "expected a table" in refusal("my_policies:forgetful")
    assert "did you mean 'table'" in refusal("my_policies:tabel")


def test_wrong_files_are_explained(refusal):
    swarm_solvers.solve("two-routes").policy.save("small.json")
    Path("model.pkl").write_bytes(pickle.dumps(Tripwire()))
    assert "4 observations and 2 actions, but office has 35 and 24" in refusal("small.json", "office")
    assert "cannot read the file" in refusal("absent.json")
    assert "it is a pickle" in refusal("model.pkl")


@pytest.mark.filterwarnings("ignore:the model is given the features")
@pytest.mark.parametrize("kind", ["ppo", "a2c on time", "dqn", "maskable", "ppo-lag", "ppo-lag unmasked"])
def test_a_saved_model_gives_the_table_of_the_live_one(sb3, kind):
    import torch
    from sb3_contrib import MaskablePPO

    from swarm_baselines.deep import PPOLagrangian

    network = {"activation_fn": torch.nn.ReLU, "net_arch": {"pi": [8], "vf": [4, 4]}}
    model = {
        "ppo": lambda: sb3.PPO("MlpPolicy", make(), policy_kwargs=network),
        "a2c on time": lambda: sb3.A2C("MlpPolicy", make("SwarmGym/OnTime-v0")),
        "dqn": lambda: sb3.DQN("MlpPolicy", make(observation="features"), buffer_size=10).learn(8),
        "maskable": lambda: MaskablePPO("MlpPolicy", make(observation="features")),
        "ppo-lag": lambda: PPOLagrangian("MlpPolicy", make(), cost_limit=10, policy_kwargs={"net_arch": ()}),
        "ppo-lag unmasked": lambda: PPOLagrangian("MlpPolicy", make(), cost_limit=10),
    }[kind]()
    if kind == "ppo-lag unmasked":
        model.masked = False
    generator = torch.Generator().manual_seed(0)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.3, generator=generator)  # New networks are all near uniform.
    model.save("model.zip")
    read = open_policy("model.zip", load_scenario("two-routes"), "goal")
    live = policy_table(model, "two-routes")
    assert read.probabilities == pytest.approx(live.probabilities, abs=1e-7)
    assert read.clock == live.clock


def without_record(content):
    settings = json.loads(content)
    del settings["observation_space"]["swarm_gym_observation"]
    return json.dumps(settings)


@pytest.mark.parametrize(
    ("env_id", "kind"), [("SwarmGym/OnTime-v0", "moves"), ("SwarmGym/Deploy-v0", "moves-with-risks")]
)
def test_a_saved_model_says_its_kind_or_the_user_does(sb3, refusal, env_id, kind):
    scenario = load_scenario("two-routes")
    model = sb3.PPO("MlpPolicy", make(env_id, observation=kind), policy_kwargs={"ortho_init": False})
    model.save("model.zip")
    live = policy_table(model, scenario)
    recorded = open_policy("model.zip", scenario, "goal")

    rewrite("model.zip", "data", without_record)
    assert f"FILE@{kind}" in refusal("model.zip")
    named = open_policy(f"model.zip@{kind}", scenario, "goal")
    for read in (recorded, named):
        assert read.probabilities == pytest.approx(live.probabilities, abs=1e-7)
        assert (read.clock is not None) == ("OnTime" in env_id)


def test_a_function_may_expect_any_kind_and_a_file_may_end_in_one(cli):
    Path("by_features.py").write_text("def make():\n    return lambda seen: [seen[4], 1 - seen[4]]\n")
    swarm_solvers.solve("two-routes").policy.save("best@moves")
    for source, success in (("by_features:make@features", 0.98), ("best@moves", 0.91)):
        run = cli("play", "two-routes", "--policy", source, "--json").json()
        assert run["policy"]["success_probability"] == pytest.approx(success)


@pytest.mark.parametrize("high", [np.inf, 2.0, np.linspace(1, 2, 17)])
def test_a_model_whose_bounds_a_wrapper_changed_is_refused(sb3, refusal, high):
    env = make(observation="features")
    box = gymnasium.spaces.Box(-1, np.float32(high), env.observation_space.shape)
    sb3.PPO("MlpPolicy", gymnasium.wrappers.TransformObservation(env, abs, box)).save("model.zip")
    assert "wrapper" in refusal("model.zip")


def test_dqn_on_features_may_have_been_normalised_and_the_user_is_told(sb3, cli):
    sb3.DQN("MlpPolicy", make(observation="features"), buffer_size=10).learn(8).save("model.zip")
    result = cli("play", "two-routes", "--policy", "model.zip", "--auto")
    assert (result.status, "VecNormalize" in result.err) == (0, True)


def test_the_pickles_inside_an_archive_are_never_run(sb3, cli, refusal):
    import torch

    def with_tripwires(content):
        settings = json.loads(content)
        for value in settings.values():
            if isinstance(value, dict) and ":serialized:" in value:
                value[":serialized:"] = base64.b64encode(pickle.dumps(Tripwire())).decode()
        return json.dumps(settings)

    sb3.PPO("MlpPolicy", make()).save("model.zip")
    rewrite("model.zip", "data", with_tripwires)
    assert cli("play", "two-routes", "--policy", "model.zip", "--auto").status == 0

    torch.save(Tripwire(), weights := io.BytesIO())
    rewrite("model.zip", "policy.pth", lambda _: weights.getvalue())
    assert "its weights are not those" in refusal("model.zip")


def test_models_that_cannot_be_rebuilt_are_refused_with_a_way_round(sb3, refusal):
    import torch
    from stable_baselines3.common.torch_layers import FlattenExtractor
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    normalised = VecNormalize(DummyVecEnv([lambda: make(observation="features")]))
    models = {
        "VecNormalize": sb3.A2C("MlpPolicy", normalised).learn(5),
        "a wrapper changed": sb3.PPO("MlpPolicy", gymnasium.wrappers.FlattenObservation(make())),
        "activation": sb3.PPO("MlpPolicy", make(), policy_kwargs={"activation_fn": torch.nn.Softsign}),
        "not a standard": sb3.PPO(
            "MlpPolicy", make(), policy_kwargs={"features_extractor_class": FlattenExtractor}
        ),
    }
    for cause, model in models.items():
        model.save("model.zip")
        assert cause in (message := refusal("model.zip"))
        assert "--policy module:function" in message

    sb3.PPO("MlpPolicy", make()).save("model.zip")
    assert "but office has Discrete(24)" in refusal("model.zip", "office")
    Path("cut.zip").write_bytes(Path("model.zip").read_bytes()[:2000])
    assert "not a whole" in refusal("cut.zip")

"""Models that stable-baselines3 saved, read without its `load`, which runs whatever the file holds.

The archive's settings are JSON and its weights are raw numbers. They suffice to rebuild a standard network.
"""

import io
import json
import pickletools
import warnings
import zipfile
import zlib
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.core.errors import MissingExtraError
from swarm_gym.core.limits import MAX_FILE_BYTES
from swarm_gym.envs.observations.moves import BOUND

try:
    import torch
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import DQN, PPO
except ModuleNotFoundError as error:
    raise MissingExtraError("Following a stable-baselines3 model", "rl") from error

from swarm_baselines.deep import MovePolicy, UnconstrainedPPO

# Algorithms that share a network act alike, so the network's module picks one that can stand for them all.
_ALGORITHMS: dict[str, Any] = {
    "stable_baselines3.common.policies": PPO,
    "stable_baselines3.dqn.policies": DQN,
    "sb3_contrib.common.maskable.policies": MaskablePPO,
    "swarm_baselines.deep.networks": partial(UnconstrainedPPO, cost_limit=0),
    MovePolicy.__module__: partial(UnconstrainedPPO, cost_limit=0),
}
_OTHER_WEIGHTS = "its weights are not those of a standard MlpPolicy"
_ACTIVATIONS = {
    str(kind): kind
    for kind in (getattr(torch.nn, name) for name in ("Tanh", "ReLU", "LeakyReLU", "ELU", "GELU", "SiLU"))
}


def read_model(content: bytes) -> Any:
    """The model in an archive. The `ScenarioError` for one that cannot be rebuilt says why."""
    try:
        members = _unzipped(content)
        return _rebuild(json.loads(members["data"]), _unzipped(members["policy.pth"]))
    except ScenarioError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError):
        raise ScenarioError("it is not a whole stable-baselines3 archive") from None
    except RuntimeError:
        raise ScenarioError(_OTHER_WEIGHTS) from None


def _unzipped(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise ScenarioError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MiB")
        return {name: archive.read(name) for name in archive.namelist()}


def _fill(network: torch.nn.Module, saved: dict[str, bytes]) -> None:
    """Copy in the weights that `torch.save` stored as raw numbers, in the files data/0, data/1 and so on.

    Their index is a pickle. It is only searched for names, to check that it lists this network's tensors.
    """
    files = {name.partition("/")[2]: content for name, content in saved.items()}
    tensors = network.state_dict()
    words = (word for _, word, _ in pickletools.genops(files["data.pkl"]) if isinstance(word, str))
    stored = sum(name.startswith("data/") for name in files)
    if [word for word in words if word in tensors] != list(tensors) or stored != len(tensors):
        raise ScenarioError(_OTHER_WEIGHTS)
    for index, tensor in enumerate(tensors.values()):
        numbers = np.frombuffer(files[f"data/{index}"], dtype="<f4").astype(np.float32)
        tensor.copy_(torch.from_numpy(numbers).reshape(tensor.shape))


def _rebuild(settings: dict[str, Any], weights: dict[str, bytes]) -> Any:
    module, options = settings["policy_class"]["__module__"], settings["policy_kwargs"]
    if module not in _ALGORITHMS or "features_extractor_class" in options:
        raise ScenarioError("its network is not a standard MlpPolicy")
    if "moves" in options:
        raise ScenarioError("its table of moves is stored as a pickle")
    network = {"net_arch": options["net_arch"]} if "net_arch" in options else {}
    if "activation_fn" in options:
        if options["activation_fn"] not in _ACTIVATIONS:
            raise ScenarioError(f"its activation {options['activation_fn']} is not a common one")
        network["activation_fn"] = _ACTIVATIONS[options["activation_fn"]]

    stand_in: gymnasium.Env[Any, Any] = gymnasium.Env()
    stand_in.observation_space = _space(settings["observation_space"])
    stand_in.action_space = _space(settings["action_space"])
    policy = "MovePolicy" if module == MovePolicy.__module__ else "MlpPolicy"
    model = _ALGORITHMS[module](policy, stand_in, policy_kwargs=network, device="cpu")
    _fill(model.policy, weights)
    if isinstance(model, DQN):
        model.exploration_rate = float(settings["exploration_rate"])
    if isinstance(model, UnconstrainedPPO):
        model.masked = bool(settings["masked"])
    if isinstance(model.observation_space, spaces.Box) and settings.get("_last_original_obs") is not None:
        # VecNormalize leaves that trace, but DQN leaves it either way.
        if not isinstance(model, DQN):
            raise ScenarioError("it was trained with VecNormalize, whose statistics the file lacks")
        warnings.warn(
            "the model is given the features as they are; if it was trained with VecNormalize, "
            "load both in a function of your own and give --policy module:function",
            ScenarioWarning,
            stacklevel=2,
        )
    return model


def _space(stored: dict[str, Any]) -> spaces.Space[Any]:
    if stored[":type:"] == str(spaces.Discrete):
        return spaces.Discrete(int(stored["n"]))
    # The bounds are stored as printed arrays. Wrappers that rescale or encode observations change them.
    if stored[":type:"] == str(spaces.Box) and stored["low"].startswith("[-1. "):
        return spaces.Box(-1.0, 1.0, tuple(stored["_shape"]), np.float32)
    if stored[":type:"] == str(spaces.Box) and stored["low"].startswith(f"[[{-BOUND:g}. "):
        return spaces.Box(-BOUND, BOUND, tuple(stored["_shape"]), np.float32)
    raise ScenarioError("a wrapper changed its observations or actions")

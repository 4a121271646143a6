"""Models that stable-baselines3 saved, read without its `load`, which runs whatever the file holds.

The archive's settings are JSON and its weights are raw numbers. They suffice to rebuild a standard network.
"""

import base64
import io
import json
import pickletools
import re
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
from swarm_gym.envs.observations import record_in_saved_space
from swarm_gym.envs.observations.moves import BOUND
from swarm_gym.envs.observations.record import CHECKSUM_ATTRIBUTE

try:
    import torch
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import DQN, PPO
    from stable_baselines3.common.base_class import BaseAlgorithm
    from torch import nn
except ModuleNotFoundError as error:
    raise MissingExtraError("Following a stable-baselines3 model", "rl") from error

from swarm_baselines.deep import CostPolicy, MovePolicy, UnconstrainedPPO

# By the module of a saved network: what rebuilds it. Algorithms that share a network act alike, so one can
# stand for them all.
_BASELINE = partial(UnconstrainedPPO, cost_limit=0)
_BUILDERS: dict[str, Any] = {
    "stable_baselines3.common.policies": partial(PPO, "MlpPolicy"),
    "stable_baselines3.dqn.policies": partial(DQN, "MlpPolicy"),
    "sb3_contrib.common.maskable.policies": partial(MaskablePPO, "MlpPolicy"),
    "swarm_baselines.deep.networks": partial(_BASELINE, CostPolicy),
    "swarm_baselines.deep.move_policy": partial(_BASELINE, MovePolicy),
}
_COMMON_ACTIVATIONS = (nn.Tanh, nn.ReLU, nn.LeakyReLU, nn.ELU, nn.GELU, nn.SiLU)
_ACTIVATIONS = {str(activation): activation for activation in _COMMON_ACTIVATIONS}
# Before spaces had records, each of our boxes was bounded by one of these on either side.
_RELEASED_BOUNDS = (1.0, BOUND)

_OTHER_WEIGHTS = "its weights are not those of a standard MlpPolicy"
_OTHER_SPACE = "a wrapper changed its observations or actions"


def read_model(content: bytes) -> BaseAlgorithm:
    """The model in an archive. The `ScenarioError` for one that cannot be rebuilt says why."""
    try:
        members = _unzipped(content)
        settings = json.loads(members["data"])
        model = _new_model(settings)
        _copy_weights(_unzipped(members["policy.pth"]), model.policy)
        _check_not_normalised(settings, model)
        model._last_obs = _last_observations(settings, model.observation_space)
    except ScenarioError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError):
        raise ScenarioError("it is not a whole stable-baselines3 archive") from None
    except RuntimeError:
        raise ScenarioError(_OTHER_WEIGHTS) from None
    return model


def _unzipped(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise ScenarioError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MiB")
        return {name: archive.read(name) for name in archive.namelist()}


def _new_model(settings: dict[str, Any]) -> BaseAlgorithm:
    """A model that acts as the saved one does, once it has that one's weights."""
    module = settings["policy_class"]["__module__"]
    if module not in _BUILDERS:
        raise ScenarioError("its network is not a standard MlpPolicy")
    network_options = _network_options(settings["policy_kwargs"])

    stand_in: gymnasium.Env[Any, Any] = gymnasium.Env()
    stand_in.observation_space = _space(settings["observation_space"])
    stand_in.action_space = _space(settings["action_space"])
    model: BaseAlgorithm = _BUILDERS[module](stand_in, policy_kwargs=network_options, device="cpu")
    model.env = None
    if isinstance(model, DQN):
        model.exploration_rate = float(settings["exploration_rate"])
    if isinstance(model, UnconstrainedPPO):
        model.masked = bool(settings["masked"])
    return model


def _network_options(saved: dict[str, Any]) -> dict[str, Any]:
    """Those of the saved `policy_kwargs` that bear on how a network acts."""
    if "features_extractor_class" in saved:
        raise ScenarioError("its network is not a standard MlpPolicy")
    if "moves" in saved:
        raise ScenarioError("its table of moves is stored as a pickle")
    options = {}
    if "net_arch" in saved:
        options["net_arch"] = saved["net_arch"]
    if "activation_fn" in saved:
        if saved["activation_fn"] not in _ACTIVATIONS:
            raise ScenarioError(f"its activation {saved['activation_fn']} is not a common one")
        options["activation_fn"] = _ACTIVATIONS[saved["activation_fn"]]
    return options


def _space(saved: dict[str, Any]) -> spaces.Space[Any]:
    """A space with its record, from the attributes that are saved as text beside its pickle."""
    record = record_in_saved_space(saved)
    space: spaces.Space[Any]
    if saved[":type:"] == str(spaces.Discrete):
        space = spaces.Discrete(int(saved["n"]), start=int(saved["start"]))
    elif saved[":type:"] == str(spaces.Box):
        low = _uniform_bound(saved["low"])
        high = _uniform_bound(saved["high"])
        if record is None and not (low == -high and high in _RELEASED_BOUNDS):
            raise ScenarioError(_OTHER_SPACE)
        space = spaces.Box(low, high, tuple(saved["_shape"]), np.float32)
    else:
        raise ScenarioError("its observations or actions are neither a Discrete nor a Box")
    if CHECKSUM_ATTRIBUTE in saved:
        setattr(space, CHECKSUM_ATTRIBUTE, int(saved[CHECKSUM_ATTRIBUTE]))
    return space if record is None else record.attach_to(space)


def _uniform_bound(printed: str) -> float:
    """The one number in a printed array. NumPy prints "..." for the middle of a large one."""
    words = set(re.findall(r"[^\s\[\]]+", printed)) - {"..."}
    try:
        (bound,) = {float(word) for word in words}
    except ValueError:
        raise ScenarioError(_OTHER_SPACE) from None
    return bound


def _copy_weights(saved: dict[str, bytes], network: nn.Module) -> None:
    """Copy in the weights that `torch.save` stored as raw numbers, in the files data/0, data/1 and so on.

    Their index is a pickle. It is only searched for names, to check that it lists this network's tensors.
    """
    files = {name.partition("/")[2]: content for name, content in saved.items()}  # All are in one folder.
    tensors = network.state_dict()
    strings = (
        argument for _, argument, _ in pickletools.genops(files["data.pkl"]) if isinstance(argument, str)
    )
    listed_names = [string for string in strings if string in tensors]
    stored_count = sum(name.startswith("data/") for name in files)
    if listed_names != list(tensors) or stored_count != len(tensors):
        raise ScenarioError(_OTHER_WEIGHTS)
    for index, tensor in enumerate(tensors.values()):
        numbers = np.frombuffer(files[f"data/{index}"], dtype="<f4").astype(np.float32)
        tensor.copy_(torch.from_numpy(numbers).reshape(tensor.shape))


def _last_observations(settings: dict[str, Any], space: spaces.Space[Any]) -> Any:
    """What the model saw last, which tells what it observes; or None unless that is a plain float32 array.

    It is stored as a pickle, which is only searched for the array's bytes.
    """
    stored = settings.get("_last_obs")
    if (
        not isinstance(space, spaces.Box)
        or not isinstance(stored, dict)
        or stored.get(":type:") != str(np.ndarray)
    ):
        return None
    arguments = [argument for _, argument, _ in pickletools.genops(base64.b64decode(stored[":serialized:"]))]
    if not all(word in arguments for word in ("f4", "<")) or "F" in arguments:  # The type, and the order.
        return None
    content = max((each for each in arguments if isinstance(each, bytes | bytearray)), key=len)
    return np.frombuffer(content, dtype="<f4").reshape(-1, *space.shape)


def _check_not_normalised(settings: dict[str, Any], model: BaseAlgorithm) -> None:
    """`VecNormalize` leaves a model its last original observations, but DQN keeps those either way."""
    if not isinstance(model.observation_space, spaces.Box) or settings.get("_last_original_obs") is None:
        return
    if not isinstance(model, DQN):
        raise ScenarioError("it was trained with VecNormalize")
    warnings.warn(
        "the model is given the features as they are; if it was trained with VecNormalize, "
        "load both in a function of your own and give --policy module:function",
        ScenarioWarning,
        stacklevel=2,
    )

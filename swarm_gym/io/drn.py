"""A scenario as a Markov decision process in DRN, the explicit format of the Storm model checker."""

import warnings
from collections.abc import Iterator

from swarm_gym.core.errors import ScenarioWarning
from swarm_gym.core.model import Model, refuse_further_costs
from swarm_gym.io.files import PathLike, write_atomically
from swarm_gym.io.scenario_file import ScenarioLike, load_scenario


def save_drn(scenario: ScenarioLike, path: PathLike, target: str | int | None = None) -> None:
    """Write the nominal problem. States and choices are numbered as `SwarmGym/Deploy-v0` numbers them.

    The labels are `init`, `goal` and `failed`, and the one reward model is `time`.

    Args:
        scenario: A scenario, a built-in name or a path. Delays and bounds on safety are left out, with a
            warning.
        path: The file to write.
        target: The goal, by default the first target.

    Raises:
        ScenarioError: If the scenario or the target is invalid, or the file cannot be written.
    """
    scenario = load_scenario(scenario)
    model = scenario.model(target)
    refuse_further_costs(model, f"{scenario.name}: the DRN export")
    if model.budget > 0:
        warnings.warn(
            f"{scenario.name}: DRN cannot hold the uncertainty, so {path} has the nominal travel times",
            ScenarioWarning,
            stacklevel=2,
        )
    if model.bounds is not None:
        warnings.warn(
            f"{scenario.name}: {path} has the estimated safety, without its bounds",
            ScenarioWarning,
            stacklevel=2,
        )
    states = [_state(model, state) for state in range(model.vertex_count + 1)]
    write_atomically(path, _header(model) + "".join(states))


def storm_property(deadline: float) -> str:
    """The query for the best chance of success whose expected time is within the deadline.

    Args:
        deadline: The limit on the expected time.

    Returns:
        A property in Storm's language.
    """
    return f'multi(Pmax=? [F "goal"], R{{"time"}}<={float(deadline)!r} [C])'


def _header(model: Model) -> str:
    # The target has one choice in place of its actions, and so has the failed state.
    choice_count = model.action_counts.sum() - model.action_counts[model.target] + 1
    return (
        f"// The optimum is {storm_property(model.deadline)}\n"
        "@type: MDP\n"
        "@parameters\n\n"
        "@reward_models\ntime\n"
        f"@nr_states\n{model.vertex_count + 1}\n"
        f"@nr_choices\n{choice_count}\n"
        "@model\n"
    )


def _state(model: Model, state: int) -> str:
    labels = {model.start: " init", model.target: " goal", model.failed: " failed"}
    is_final = state in (model.target, model.failed)
    choices = "" if is_final else "".join(_choices(model, state))
    if not choices:  # Storm wants a choice in every state, so those with nothing to do loop at no cost.
        choices = f"\taction 0 [0]\n\t\t{state} : 1\n"
    return f"state {state} [0]{labels.get(state, '')}\n{choices}"


def _choices(model: Model, vertex: int) -> Iterator[str]:
    moves = slice(model.offsets[vertex], model.offsets[vertex + 1])
    heads = model.head[moves].tolist()
    successes = model.success[moves].tolist()
    failures = model.failure[moves].tolist()
    for action, time in enumerate(model.time[moves].tolist()):
        yield f"\taction {action} [{time!r}]\n"
        if successes[action] > 0:
            yield f"\t\t{heads[action]} : {successes[action]!r}\n"
        if failures[action] > 0:
            yield f"\t\t{model.failed} : {failures[action]!r}\n"

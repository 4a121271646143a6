"""How a built-in learner refuses what it cannot train on, before it takes a step."""

from swarm_gym import ScenarioError


def check_task(algorithm: str, task: object, *kinds: type) -> None:
    """Require a task of one of these classes."""
    if isinstance(task, kinds):
        return
    accepted = " or a ".join(kind.__name__ for kind in kinds)
    raise ScenarioError(
        f"task: {algorithm} trains on a {accepted}, not on a {type(task).__name__}; "
        "ALGORITHMS[name].tasks says what each algorithm is for"
    )

"""The arguments of commands that read a table."""

from swarm_gym.core.errors import ScenarioError


def column_roles(pairs: list[str] | None) -> dict[str, str]:
    """The values of `--column ROLE=NAME` as a dictionary."""
    roles = {}
    for pair in pairs or ():
        role, _, name = pair.partition("=")
        if not name.strip():
            raise ScenarioError(f"--column: expected ROLE=NAME, such as length=Dist, not {pair!r}")
        roles[role.strip().lower()] = name
    return roles
